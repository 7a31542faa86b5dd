"""Every way of giving LD that the manual recommends, from null phenotypes through real regressions."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from pdcombine import Panel
from tests.benchmarks.measure import sized
from tests.calibration.dense import (
    JOINED,
    LENGTHS,
    MOST_OVER_OMNIBUS,
    REGIONS,
    gene_tests,
    genes_of,
    mean_rates,
    quietly,
    regions,
)
from tests.calibration.limits import record, verdict
from tests.simulation import genotypes as simulate
from tests.simulation import phenotypes

METHODS = ["art", "omnibus"]
LIMITS = {0.05: 0.07, 0.001: 0.002}
KEPT = 100  # individuals of the study's ancestry, in a panel of two
# It lacks the filter for in-sample SNPs below 1%, so the manual says to use from_matrix. It is shown, and not judged.
NOT_RECOMMENDED = "the study's matrix, ld_n"
# Here the SNPs' own tests are off, and cauchy is half of one test but a third of the other. So cauchy and ridge has
# about 1.5 times the false positives of omnibus, as the manual says. With the Wald test that shows in genes of 15 kb.
KNOWN_EXCESS = [(study, f"keep= of {KEPT} individuals") for study in ("10% cases, score", "2% cases, Wald")]


def routes(region, folder):
    """The options for each row of the manual's table."""
    simulate.write_plink(folder / "mixed", np.vstack([region.panel[:KEPT], region.distant_panel]), region.variants())
    kept = Panel.from_plink(folder / "mixed", keep=[f"iid{i + 1}" for i in range(KEPT)])
    own, ids = region.as_panel(region.study, in_sample=True), region.variants()["snp"]
    matrix, variants = own.ld(ids), region.variants().assign(frequency=region.frequencies)
    stored = Panel.from_matrix(matrix, variants=variants, sample_size=len(region.study), in_sample=True)
    return {
        "a reference panel": {"ld": region.as_panel()},
        f"keep= of {KEPT} individuals": {"ld": kept},
        "the study's genotypes": {"ld": own},
        "the study's, from_matrix": {"ld": stored},
        NOT_RECOMMENDED: {"ld": matrix, "ld_n": len(region.study)},
        "a panel's matrix, ld_n": {"ld": region.as_panel().ld(ids), "ld_n": len(region.panel)},
    }


def null_results(region, traits, studies, folder, rng):
    """Each route's P-values, beside those of cauchy on the same z."""
    dosages = simulate.imputed(region.study, rng)
    from_dosages = {"the study's dosages": {"ld": region.as_panel(dosages, in_sample=True)}}
    sources = [(region.study, routes(region, folder)), (dosages, from_dosages)]
    for study in studies:
        for genotypes, options in sources[: 1 if "Wald" in study else 2]:  # ours needs whole counts
            genes = genes_of(region, phenotypes.null_z(genotypes, study, traits, rng), EAF=region.frequencies)
            cauchy = quietly(genes.pcomb.cauchy)[["method", "pvalue"]]
            for route, each in options.items():
                result = gene_tests(genes, **each)[["method", "pvalue"]]
                yield pd.concat([result, cauchy]).assign(study=study, route=route)


def judge(results):
    """Where the SNPs' own tests are off, no method can be asked for fewer false positives than cauchy has."""
    for (study, route), rows in results.groupby(["study", "route"], sort=False):
        rates = {level: (rows["pvalue"] <= level).groupby(rows["method"]).mean() for level in (*LIMITS, 2.5e-6)}
        record(pd.DataFrame(rates), study=study, route=route)
        met = all(rates[level][METHODS].max() <= max(limit, rates[level]["cauchy"]) for level, limit in LIMITS.items())
        if JOINED in rates[0.05] and (study, route) not in KNOWN_EXCESS:
            highest = {level: MOST_OVER_OMNIBUS * max(rates[level]["omnibus"], level) for level in LIMITS}
            met &= all(rates[level][JOINED] <= highest[level] for level in LIMITS)
        entries = [
            f"{name} " + " / ".join(f"{each[name]:.4f}" for each in rates.values()) for name in rates[0.05].index
        ]
        print(
            f"{study:<24}{route:<26}", " | ".join(entries), "" if route == NOT_RECOMMENDED else verdict(met), flush=True
        )


def from_phenotypes(count=20, traits=1000, studies=phenotypes.STUDIES, lengths=(25_000, 80_000) * 2 + (250_000,)):
    """rates at 0.05 (limit 0.07), 0.001 (limit 0.002) and 2.5e-6, or cauchy's rates where those are higher"""
    rng, results = np.random.default_rng(0), []
    for i, whole in enumerate(regions(count)):
        with tempfile.TemporaryDirectory() as folder:
            results += null_results(
                whole.part(lengths[i % len(lengths)]), sized(traits, 10), studies, Path(folder), rng
            )
    judge(pd.concat(results))


def from_measurements(proteins=10_000, studies=5):
    """the same for Panel.from_data, from the t tests of peptides with 15% of their values missing"""
    rng, results = np.random.default_rng(0), []
    for shape in [phenotypes.normal, phenotypes.skewed] * sized(studies, 1):
        for samples in 12, 40, 300:
            peptides, residuals = simulate.proteomics(sized(proteins, 30), samples, rng, missing=0.15, shape=shape)
            groups = peptides.dropna().groupby("protein")
            panel = Panel.from_data(residuals)
            found = (
                gene_tests(groups, ld=panel)
                if samples == 300
                else quietly(groups.pcomb.combine, METHODS, k=5, ld=panel)
            )
            both = pd.concat([found, quietly(groups.pcomb.cauchy)])[["method", "pvalue"]]
            results.append(both.assign(study=f"{shape.__name__}, {samples} samples", route="from_data"))
    judge(pd.concat(results))


def small_panels(count=REGIONS, sizes=(50, 100, 200, 350), lengths=LENGTHS):
    """the rate at 0.05, and over nominal at 2.5e-6 (limit 2 under 350 individuals); then the power at 2.5e-6.

    For cauchy and ridge the limit is 1.3, from 100 individuals.
    """
    for individuals in sizes:
        for length in lengths:
            table = mean_rates(length, 0.001, count, individuals=individuals).loc[["art(k=5)", "omnibus(k=5)", JOINED]]
            entries = [f"{name} {row[0.05] * 0.05:.3f} / {row[2.5e-6]:.2f}" for name, row in table.iterrows()]
            met = individuals >= 350 or (table[2.5e-6] <= 2).all()
            judged_as = verdict(met and (individuals < 100 or table.loc[JOINED, 2.5e-6] <= 1.3))
            print(f"{individuals} individuals, {length // 1000:>3} kb ", " | ".join(entries), judged_as, flush=True)
    rng, results = np.random.default_rng(0), []
    for whole in regions(count):
        region = whole.part(80_000)
        common = region.frequencies * (1 - region.frequencies) > 0.0475
        for causal, size in (1, 6.5), (3, 4.0):
            z = phenotypes.real_z(region.study, causal, np.full(sized(100, 3), size), rng, among=common)
            for individuals in (*sizes, len(region.panel)):
                found = gene_tests(genes_of(region, z), ld=region.as_panel(region.panel[:individuals]))
                results.append(found.assign(individuals=individuals, causal=f"{causal} at z = {size}"))
    found = pd.concat(results).eval("power = pvalue <= 2.5e-6")
    print(found.pivot_table("power", "individuals", ["causal", "method"]).round(2).to_string())
