"""False-positive rates and power when the LD comes from a reference panel."""

import warnings
from bisect import bisect

import numpy as np
import pandas as pd

import pdcombine
from pdcombine.methods import METHODS
from pdcombine.methods.pvalues import NullDraws
from tests.benchmarks.measure import sized
from tests.calibration import dense
from tests.calibration.dense import quietly
from tests.calibration.limits import verdict
from tests.calibration.populations import as_genes, as_panel, draw, population_names
from tests.simulation import genotypes as simulate
from tests.simulation import phenotypes

SIZES = sized((10, 30, 100, 300, 1000), (10,))


def null_results(population_name, snps, regions, draws, analyse):
    """``analyse(genes, panel)`` for null genes: some draws in each of some regions, each with its own panel."""
    rng, results = np.random.default_rng(snps), []
    for _ in range(regions):
        population, sample = draw(population_name, snps, rng)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pdcombine.PdcombineWarning)  # counted from the notes instead
            results.append(analyse(as_genes(simulate.null_scores(population, draws, rng)), as_panel(sample)))
    return pd.concat(results)


def show_rates(label, results, judged, lowest=0.03):
    for name, rows in results.groupby("test", sort=False):
        at_05, at_001 = (rows["pvalue"] <= 0.05).mean(), (rows["pvalue"] <= 0.001).mean()
        met = (0.03 if name.startswith("omnibus") else lowest) <= at_05 <= 0.065 and at_001 <= 0.0025
        noted = (rows["note"] != "").mean()
        print(
            f"{label:<22}{name:<14}{at_05:8.4f}{at_001:9.5f}  {len(rows):>7,} genes, {noted:.4f} with a note  "
            f"{verdict(met) if name.split('(')[0] in judged else ''}",
            flush=True,
        )


def settings():
    return [(population_name, snps) for population_name in population_names() for snps in SIZES] + [("unlinked", 100)]


def decorrelated():
    """rates at 0.05 (limits 0.03 to 0.065) and 0.001 (limit 0.0025), with signed scores.

    Regularisation is expected to make art and rtp conservative above 100 SNPs, where their lower limit is 0.01.
    """

    def analyse(genes, panel):
        result = genes.pcomb.combine(["art", "rtp", "arta", "fisher", "omnibus"], k=[0.5, 5], ld=panel)
        result = result.assign(test=result["method"] + np.where(result["k"] == 5, "(k=5)", ""))
        return pd.concat([result, genes.pcomb.omnibus(parts=dense.PARTS, ld=panel).assign(test="omnibus(parts)")])

    for population_name, snps in settings():
        results = null_results(population_name, snps, sized(40, 1), sized(1000 if snps < 1000 else 500, 20), analyse)
        show_rates(f"{population_name}, {snps}", results, ("art", "rtp", "omnibus"), 0.03 if snps <= 100 else 0.01)


def correlated_rates(z, panel, calls):
    """Each call's share of these genes at 0.05 and at 0.001, under the correlated null.

    Simulating every gene's null would take days. A P-value falls as the score grows, so it is enough to find,
    by bisection over the genes, how many of them reach each level.
    """
    varies = ~np.isnan(panel.ld(simulate.ids(z.shape[1])).to_numpy().diagonal())
    draws, rates = NullDraws(z[:, varies], "two-sided", None), {}
    for name, options in calls:
        label = name + (f"({', '.join(f'{key}={value}' for key, value in options.items())})" if options else "")
        if name == "omnibus":
            p = quietly(as_genes(z).pcomb.omnibus, ld=panel, decorrelate=False)["pvalue"]
            rates[label] = [(p <= 0.05).mean(), (p <= 0.001).mean()]
            continue
        (method,) = METHODS[name].instances(**options)
        score = method.statistic(draws).value
        order = np.argsort(-np.abs(score) if options.get("signed") else -score)

        def pvalue(place, name=name, options=options, order=order):
            gene = as_genes(z[order[place]])
            return quietly(gene.pcomb.combine, name, ld=panel, decorrelate=False, **options)["pvalue"].item()

        rates[label] = [bisect(range(len(z)), level, hi=len(z) // 2, key=pvalue) / len(z) for level in (0.05, 0.001)]
    return pd.DataFrame(rates, index=[0.05, 0.001]).T


def near_ties(draws, rng):
    """Three clusters of three SNPs, with r = 0.999 within each in the study and 1 in the panel."""
    counts = simulate.genotypes(5503, 3, rng).repeat(3, axis=1)
    z = np.sqrt(0.999) * simulate.null_scores(counts[:5000], draws, rng)
    return z + np.sqrt(0.001) * rng.standard_normal(z.shape), as_panel(counts[5000:])


def correlated():
    """every method's rates at 0.05 (limit 0.065) and 0.001 (limit 0.0025) under the correlated null"""
    regions, draws = sized((10, 4000), (1, 2))
    methods = {name: method for name, method in METHODS.items() if name not in ("tippett", "ridge")}
    calls = [(name, {"k": 5} if "k" in method.arguments() else {}) for name, method in methods.items()]
    calls += [("art", {}), ("arta", {"k": 5, "rule": "best"}), ("rank_gamma", {}), ("stouffer", {"signed": True})]
    rng = np.random.default_rng(0)

    def dense_case(length, seed):
        region = dense.regions()[seed].part(length)
        root = region.root()
        return rng.standard_normal((draws, len(root))) @ root, region.as_panel()

    def sparse_case(snps):
        population, sample = draw(population_names()[-1], snps, rng)
        return simulate.null_scores(population, draws, rng), as_panel(sample)

    cases = {
        "dense, 25 kb": lambda seed: dense_case(25_000, seed),
        "dense, 80 kb": lambda seed: dense_case(80_000, seed),
        f"{population_names()[-1]}, 30 SNPs": lambda _: sparse_case(30),
        "near ties": lambda _: near_ties(draws, rng),
    }
    for label, case in cases.items():
        rates = sum(correlated_rates(*case(seed), calls) for seed in range(regions)) / regions
        for name, (at_05, at_001) in rates.iterrows():
            judged_as = verdict(at_05 <= 0.065 and at_001 <= 0.0025)
            print(f"{label:<18}{name:<26}{at_05:8.4f}{at_001:9.5f}  {judged_as}", flush=True)


def pathway_rates(population_name, regions, draws):
    """Rates at 0.05 for pathways of three clusters of four overlapping genes: by loci, and by genes."""
    rng, by_loci, by_genes = np.random.default_rng(0), [], []
    variants = simulate.variants(300).assign(chrom=np.repeat([1, 2, 3], 100))
    starts = np.add.outer([0, 100, 200], [0, 20, 40, 60]).ravel()
    genes = pd.DataFrame({"gene": starts, "chrom": starts // 100 + 1, "start": 1000 * starts + 1})
    genes = genes.assign(end=genes["start"] + 40_000)
    for _ in range(regions):
        populations, samples = zip(*(draw(population_name, 100, rng) for _ in range(3)), strict=True)
        counts = np.hstack([sample[:378] for sample in samples])
        panel = pdcombine.Panel.from_genotypes(pd.DataFrame(counts, columns=variants["snp"]), variants=variants)
        z = np.hstack([simulate.null_scores(population, draws, rng) for population in populations])
        snps = simulate.as_genes(z).rename(columns={"gene": "trait"}).merge(variants)
        snps = pdcombine.assign_genes(snps, genes)
        rows = pdcombine.assign_pathways(snps, genes[["gene"]].assign(pathway="P"))
        for results, groups in (by_loci, rows.groupby(["trait", "locus"])), (by_genes, snps.groupby(["trait", "gene"])):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", pdcombine.PdcombineWarning)
                results.append(groups.pcomb.art(k=5, ld=panel).groupby("trait").pcomb.art(k=5)["pvalue"])
    return [(pd.concat(results) <= 0.05).mean() for results in (by_loci, by_genes)]


def pathways():
    """rate at 0.05 (limit 0.065) for pathways of clustered genes, art(k=5) at both levels"""
    for population_name in population_names():
        by_loci, by_genes = pathway_rates(population_name, sized(30, 1), sized(1000, 5))
        print(f"{population_name:<12}by loci {by_loci:.4f} {verdict(by_loci <= 0.065)}; by genes {by_genes:.4f}")


def ridge_power(count=dense.REGIONS, traits=200):
    """power at 2.5e-6 and equal size, from phenotypes: cauchy and ridge less omnibus(k=5) (limits -0.01; mean 0.03).

    Each test's threshold is the P-value below which it rejects 2.5e-6 of the null genes of that length.
    """
    rng, names, gains = np.random.default_rng(0), {"omnibus": "omnibus(k=5)", dense.JOINED: dense.JOINED}, []
    for length in dense.LENGTHS:
        null, real = [], []
        for whole in dense.regions(count):
            region = whole.part(length)
            panel, minor = region.as_panel(), np.minimum(region.frequencies, 1 - region.frequencies)
            weights, found = dense.draws_and_results(region, panel, rng, region.root())
            null.append(pd.DataFrame({"weight": weights, **found}))
            for kind, among in ("common", minor >= 0.05), ("rare", minor < 0.01):
                for causal, size in (1, 6.0), (3, 3.5), (30, 1.1 if kind == "common" else 1.9):
                    sizes = np.full(sized(traits, 3), size)
                    z = phenotypes.real_z(region.study, min(causal, among.sum()), sizes, rng, among=among)
                    real.append(dense.gene_tests(dense.genes_of(region, z), ld=panel).assign(kind=kind, causal=causal))
        null, real, limits = pd.concat(null), pd.concat(real).query("method != 'art'"), {}
        for method, name in names.items():
            ranked = null.sort_values(name, ascending=False)
            limits[method] = ranked[name].iloc[ranked["weight"].cumsum().searchsorted(2.5e-6 * len(null))]
        real["power"] = real["mlog10p"] >= real["method"].map(limits)
        table = real.pivot_table("power", ["kind", "causal"], "method")
        gains.append(table)
        print(f"{length // 1000} kb, thresholds", {name: f"{10**-each:.2g}" for name, each in limits.items()})
        print(table.T.round(3).to_string(), flush=True)
    table = sum(gains) / len(gains)
    gain = table[dense.JOINED] - table["omnibus"]
    print(table.assign(gain=gain).T.round(3).to_string(), verdict(gain.min() >= -0.01))
    print(f"mean gain {gain.mean():.3f}", verdict(gain.mean() >= 0.03))


def power():
    """power at 2.5e-6 in genes of 100 SNPs; omnibus is to be within 0.10 of its best part"""
    for population_name in population_names():
        for causal, size in (1, 6.0), (3, 3.4), (30, 1.15):
            rng, hits = np.random.default_rng(causal), []
            for _ in range(sized(40, 1)):
                population, sample = draw(population_name, 100, rng)
                effects = (rng.random((100, 100)).argsort(axis=1) < causal) * rng.choice([-size, size], (100, 100))
                z = effects @ np.corrcoef(population.T) + simulate.null_scores(population, 100, rng)
                genes, panel = as_genes(z), as_panel(sample)
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", pdcombine.PdcombineWarning)
                    parts = [genes.pcomb.cauchy(), genes.pcomb.chisq(ld=panel, decorrelate=False)]
                    hits += [*parts, genes.pcomb.combine(["art", "omnibus"], k=5, ld=panel)]
            results = pd.concat(each[["method", "pvalue"]] for each in hits)
            rates = (results["pvalue"] <= 2.5e-6).groupby(results["method"], sort=False).mean()
            judged_as = verdict(rates["omnibus"] >= rates.drop("omnibus").max() - 0.1)
            print(
                f"{population_name}, {causal} causal of size {size}: {rates.round(2).to_dict()} {judged_as}", flush=True
            )
