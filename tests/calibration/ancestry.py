"""Panels for a GWAS of several ancestries: ``mix`` for a meta-analysis, and ``residualize`` for covariates.

Rates at 0.05 and power are from phenotypes. Given the genotypes, z is linear in a normal phenotype of known variance,
so the rates at 2.5e-6 come from importance sampling with that linear map.
"""

import os
import shutil
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import pdcombine
from tests.benchmarks.measure import sized
from tests.calibration.dense import JOINED, MOST_OVER_OMNIBUS, gene_tests, genes_of, rates
from tests.calibration.limits import verdict
from tests.simulation import coalescent

STUDY = sized(8000, 400)
SHARES = [(0.05, 0.85, 0.1), (0.25, 0.5, 0.25), (0, 0.5, 0.5)]  # of AFR, EUR and EAS
METHODS = ["art(k=5)", "omnibus(k=5)", JOINED]


def meta_analysis(cohorts, traits):
    """z, traits × SNPs, of least squares in each cohort and inverse-variance weights. Genotypes are centred."""
    weighted = weights = 0
    for genotypes, y in zip(cohorts, traits, strict=True):
        y, squares = y - y.mean(axis=0), (genotypes**2).sum(axis=0)
        products = y.T @ genotypes
        variance = ((y**2).sum(axis=0)[:, None] - products**2 / np.maximum(squares, 1e-9)) / (len(y) - 2)
        weighted, weights = weighted + products / variance, weights + squares / variance
    return weighted / np.sqrt(weights)


def rejected(region, z, panel, level, **columns):
    return share_below(gene_tests(genes_of(region, z, **columns), ld=panel), level)


def share_below(result, level):
    return (result["pvalue"] <= level).to_numpy().reshape(len(METHODS), -1).mean(axis=1)


def is_valid(level, tail):
    """Whether the `METHODS` meet their limits at 0.05 and at 2.5e-6."""
    return (level <= 0.06).all() and (tail <= 2).all() and tail[2] <= MOST_OVER_OMNIBUS * max(tail[1], 1)


def listed(values, digits):
    return ", ".join(f"{each:.{digits}f}" for each in values)


def mixed_panel(count=16, traits=1000):
    """the METHODS at 0.05 (limit 0.06), over nominal at 2.5e-6 (limit 2), and their power (EUR's, if that is valid)"""
    rng, found, traits = np.random.default_rng(0), {}, sized(traits, 20)
    for seed in range(sized(count, 1)):
        positions, counts = coalescent.ancestries(sized(50_000, 10_000), seed, int(0.85 * STUDY))
        reference = np.vstack([each[-coalescent.PANEL :] for each in counts.values()])
        labels = pd.Series(np.repeat(list(counts), coalescent.PANEL))
        for shares in SHARES:
            sizes = {name: int(share * STUDY) for name, share in zip(counts, shares, strict=True) if share}
            study = [counts[name][:size] for name, size in sizes.items()]
            n = sum(len(each) * (np.ptp(each, axis=0) > 0) for each in study)  # a cohort omits a monomorphic SNP
            region = coalescent.Region(positions, np.vstack(study), reference, reference).where(n > 0)
            cohorts, n = [(each - each.mean(axis=0))[:, n > 0] for each in study], n[n > 0]

            null = meta_analysis(cohorts, [rng.standard_normal((len(each), traits)) for each in cohorts])
            lengths = np.linalg.norm(np.vstack(cohorts), axis=0)
            causal = np.where(lengths**2 > 0.02 * STUDY, rng.random((traits // 2, len(n))), 1).argsort(axis=1)[:, :3]
            effects = np.zeros((len(n), traits // 2))
            effects[causal, np.arange(traits // 2)[:, None]] = rng.choice([-4, 4], causal.shape) / lengths[causal]
            real = meta_analysis(
                cohorts, [each @ effects + rng.normal(size=(len(each), traits // 2)) for each in cohorts]
            )

            pooled, root = region.as_panel(), coalescent.root_of(np.vstack(cohorts))
            panels = {"mix": pooled.mix(labels, sizes), "EUR": region.as_panel(region.panel[labels == "EUR"])}
            for name, panel in {**panels, "pooled": pooled}.items():
                tail = rates(region, panel, rng, root, n)[2.5e-6][METHODS]
                row = rejected(region, null, panel, 0.05, N=n), tail, rejected(region, real, panel, 2.5e-6, N=n)
                found.setdefault((shares, name), []).append(row)
    means = {key: np.mean(rows, axis=0) for key, rows in found.items()}
    for (shares, name), (level, tail, power) in means.items():
        _, its_tail, its_power = means[shares, "EUR"]  # a panel that gives too many false positives gains power by that
        met = is_valid(level, tail) and ((power >= its_power) | (its_tail > 2)).all()
        shown = f"{listed(level, 3)} | {listed(tail, 2)} | {listed(power, 3)}"
        print(f"{shares!s:<22}{name:<8}{shown}", verdict(met) if name == "mix" else "", flush=True)


def plink_glm(prefix, traits, covariates):
    """The table of ``plink2 --glm`` for each column of ``traits``. Both frames are indexed by IID."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        for file, frame in ("traits", traits), ("covariates", covariates):
            frame.rename_axis("#IID").to_csv(folder / file, sep="\t")
        command = ["plink2", "--bfile", prefix, "--pheno", folder / "traits", "--covar", folder / "covariates"]
        command += ["--glm", "hide-covar", "--threads", "1", "--memory", "2000", "--out", folder / "out"]
        subprocess.run(command, check=True, capture_output=True)
        return [pdcombine.read_sumstats(folder / f"out.{trait}.glm.linear") for trait in traits]


def residual_panel(traits=400):
    """real genotypes of five ancestries, and plink2 --glm: the METHODS at 0.05 (limit 0.06) and 2.5e-6 (limit 2)"""
    if not (os.environ.get("PDCOMBINE_DATA") and shutil.which("plink2")):
        print("This needs PDCOMBINE_DATA and plink2.")
        return
    from bed_reader import open_bed

    rng, prefix = np.random.default_rng(0), Path(os.environ["PDCOMBINE_DATA"]) / "dense/1000G_all_50Mb"
    bed, pooled = open_bed(f"{prefix}.bed"), pdcombine.Panel.from_plink(prefix, in_sample=True)
    ancestry = pd.read_table(prefix.with_name("1000G_samples.tsv"), index_col="sample").loc[bed.iid, ["super_pop"]]
    means = pd.factorize(ancestry["super_pop"])[0][:, None] / 2  # so that the covariate is needed
    y = pd.DataFrame(means + rng.standard_normal((len(ancestry), sized(traits, 2))), ancestry.index).add_prefix("y")
    rows = pd.concat(each.assign(trait=i) for i, each in enumerate(plink_glm(prefix, y, ancestry)))
    by_gene = rows.groupby([rows["trait"], (rows["pos"] // 50_000).rename("gene")])

    counts, tails = bed.read(dtype="float64"), {}
    residuals = counts - pd.DataFrame(counts).groupby(ancestry["super_pop"].array).transform("mean").to_numpy()
    gene = np.where(residuals.any(axis=0), bed.bp_position // 50_000, -1)
    for each in np.unique(gene[gene >= 0])[: sized(None, 1)]:
        region = coalescent.Region(bed.bp_position, counts, counts, counts).where(gene == each)
        plain, root = region.as_panel(in_sample=True), coalescent.root_of(residuals[:, gene == each])
        for name, panel in ("residualize", plain.residualize(ancestry.reset_index(drop=True))), ("pooled", plain):
            tails.setdefault(name, []).append(rates(region, panel, rng, root)[2.5e-6][METHODS])
    for name, panel in ("residualize", pooled.residualize(ancestry)), ("pooled", pooled):
        level, tail = share_below(gene_tests(by_gene, ld=panel), 0.05), np.mean(tails[name], axis=0)
        met = verdict(is_valid(level, tail)) if name == "residualize" else ""
        print(f"{name:<14}{listed(level, 3)} | {listed(tail, 2)} {met}", flush=True)
