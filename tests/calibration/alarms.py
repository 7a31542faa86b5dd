"""Whether the notes and warnings about LD come when they should, and only then."""

import warnings
from itertools import product

import numpy as np
import pandas as pd

import pdcombine
from tests.benchmarks.measure import sized
from tests.calibration.dense import genes_of, quietly, regions
from tests.calibration.limits import verdict
from tests.simulation import coalescent, phenotypes
from tests.simulation import genotypes as simulate


def real_signals(region, traits, rng):
    """One, three or ten causal SNPs of any frequency, each with a z from 3 to 12."""
    return phenotypes.real_z(region.study, rng.choice([1, 3, 10], traits), rng.uniform(3, 12, traits), rng)


def parts(count):
    return [whole.part((25_000, 80_000)[i % 2]) for i, whole in enumerate(regions(count))]


def weak_directions(count=20, traits=1000):
    """with a plain matrix, the share of results below 2.5e-6 with the note: false (limit 0.9) and real (limit 0.01)"""
    rng, results, traits = np.random.default_rng(0), [], sized(traits, 100)
    for region in parts(count):
        ld = simulate.labelled(np.corrcoef(region.study.T))
        scores = {study: phenotypes.null_z(region.study, study, traits, rng) for study in phenotypes.STUDIES}
        for study, z in {**scores, "real": real_signals(region, traits // 2, rng)}.items():
            found = quietly(genes_of(region, z).pcomb.combine, ["art", "omnibus"], k=5, ld=ld).query("pvalue < 2.5e-6")
            results.append(found.assign(study=study, noted=found["note"].str.contains("weakest directions")))
    found = pd.concat(results)
    print(found.pivot_table("noted", "study", "method", ["size", "mean"]).round(3))
    for method, rows in found.groupby("method"):
        false, real = rows["noted"].groupby(rows["study"] == "real").mean()
        print(f"{method:<8} false {false:.3f}, real {real:.4f}", verdict(false >= 0.9 and real <= 0.01), flush=True)


def spikes(count=40, traits=200):
    """the share with the note: planted outlying leads of z = 6 (limit 0.9), and real signals (limit 0.01)"""
    rng, results, traits = np.random.default_rng(0), [], sized(traits, 100)
    for region in parts(count):
        real = real_signals(region, traits, rng)
        null = phenotypes.null_z(region.study, "normal, least squares", traits, rng)
        panels = {"503 others": region.as_panel(), "100 others": region.as_panel(region.panel[:100])}
        for name, panel in {**panels, "the study": region.as_panel(region.study, in_sample=True)}.items():
            partnered = np.flatnonzero((panel.ld(region.variants()["snp"]) ** 2 > 0.9).sum() > 1)
            planted = null.copy()
            planted[np.arange(traits), rng.choice(partnered, traits)] = 6
            for signal, z in ("planted", planted), ("real", real):
                noted = quietly(genes_of(region, z).pcomb.art, k=5, ld=panel)["note"].str.contains("lone spike")
                results.append({"panel": name, "signal": signal, "noted": noted.mean()})
    for name, row in pd.DataFrame(results).pivot_table("noted", "panel", "signal").iterrows():
        met = row["planted"] >= 0.9 and row["real"] <= 0.01
        print(f"{name:<12} planted {row['planted']:.3f}, real {row['real']:.4f}", verdict(met), flush=True)


def rare_snps(count=30, traits=300, individuals=500):
    """omnibus below 2.5e-6 with the note: false, on a log-normal trait (limit 0.95), and from common SNPs (0.01)"""
    rng, results, traits = np.random.default_rng(0), [], sized(traits, 50)
    for whole in parts(count):
        region = whole._replace(study=whole.study[:individuals]).part(np.inf, 1e-6)
        common = np.abs(region.frequencies - 0.5) < 0.45
        sizes = rng.uniform(3, 8, traits)
        z = {
            "false": phenotypes.least_squares(region.study, np.exp(rng.standard_normal((individuals, traits)))),
            "real": phenotypes.real_z(region.study, rng.choice([1, 3, 10], traits), sizes, rng, among=common),
        }
        routes = {
            "in-sample panel": (region.as_panel(region.study, in_sample=True), {}),
            "reference panel, N and EAF": (
                region.as_panel(),
                {"EAF": region.frequencies, "N": [individuals] * len(common)},
            ),
        }
        for (signal, scores), (route, (panel, columns)) in product(z.items(), routes.items()):
            found = quietly(genes_of(region, scores, **columns).pcomb.omnibus, k=5, ld=panel).query("pvalue < 2.5e-6")
            results.append(found.assign(route=route, signal=signal, noted=found["note"].str.contains("rests on a SNP")))
    for route, rows in pd.concat(results).groupby("route"):
        (count, false), (_, real) = rows.groupby("signal")["noted"].agg(["size", "mean"]).to_numpy()
        print(f"{route:<28}false {false:.3f} of {count:.0f}, real {real:.4f}", verdict(false >= 0.95 and real <= 0.01))


def lost_rare_variants(count=40, traits=100):
    """the share of ordinary dense genes with the note on lost rare variants (limit 0.01), null and with real signals"""
    rng, results, traits = np.random.default_rng(0), [], sized(traits, 10)
    for region in parts(count):
        z = {
            "null": phenotypes.null_z(region.study, "normal, least squares", traits, rng),
            "1 to 10 causes": real_signals(region, traits, rng),
            "30 causes": phenotypes.real_z(region.study, np.full(traits, 30), rng.uniform(1, 3, traits), rng),
        }
        panels = {"503 others": region.as_panel(), "100 others": region.as_panel(region.panel[:100])}
        panels["the study"] = region.as_panel(region.study, in_sample=True)
        for (signal, scores), (name, panel) in product(z.items(), panels.items()):
            found = quietly(genes_of(region, scores).pcomb.combine, ["art", "fisher"], k=5, ld=panel)
            noted = found["note"].str.contains("most rows were too rare")
            results.append(found[["method"]].assign(panel=name, signal=signal, noted=noted))
    for (name, method), row in pd.concat(results).pivot_table("noted", ["panel", "method"], "signal").iterrows():
        entries = ", ".join(f"{signal} {share:.4f}" for signal, share in row.items())
        print(f"{name:<12}{method:<8}{entries}", verdict(row.max() < 0.01), flush=True)


def draws_the_warning(pieces, panel, rng):
    """The regions lie end to end on one chromosome, and a gene has ten of the SNPs from a frequency of 1%."""
    pieces = [region.part(np.inf, 0.01) for region in pieces]
    positions = np.concatenate([250_000 * i + region.positions + 1 for i, region in enumerate(pieces)])
    variants = simulate.variants(len(positions)).assign(pos=positions)
    counts = pd.DataFrame(np.hstack([panel(region) for region in pieces]), columns=variants["snp"])
    rows = variants.assign(
        EAF=np.concatenate([region.frequencies for region in pieces]), z=rng.normal(0, 0.1, len(variants))
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        rows.groupby(rows.index // 10).pcomb.art(ld=pdcombine.Panel.from_genotypes(counts, variants=variants))
    return any("population" in str(each.message) for each in caught)


def related(genomes=10):
    """in how many genomes of 20 Mb a panel draws the warning: at an FST of 0.01 (limit 9 in 10), and matching (0)"""
    rng = np.random.default_rng(0)
    panels = {
        "FST 0.01": lambda region: region.distant_panel,
        "matching": lambda region: region.panel,
        "matching, 50 individuals": lambda region: region.panel[:50],
    }
    warned = dict.fromkeys(panels, 0)
    for genome in range(sized(genomes, 1)):
        pieces = [coalescent.region(250_000, 1000 + 80 * genome + i, 2000) for i in range(sized(80, 2))]
        for name, panel in panels.items():
            warned[name] += draws_the_warning(pieces, panel, rng)
    for name, count in warned.items():
        print(f"{name:<22}{count} of {genomes}", verdict(count >= 0.9 * genomes if "FST" in name else count == 0))
