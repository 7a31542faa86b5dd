"""False-positive rates and power when the LD comes from a reference panel."""

import warnings

import numpy as np
import pandas as pd

import pdcombine
from tests import simulate
from tests.calibration.populations import as_genes, as_panel, draw, kinds

SIZES = (10, 30, 100, 300, 1000)


def null_results(kind, snps, regions, draws, analyse):
    """``analyse(genes, panel)`` for null genes: some draws in each of some regions, each with its own panel."""
    rng, results = np.random.default_rng(snps), []
    for _ in range(regions):
        population, sample = draw(kind, snps, rng)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pdcombine.PdcombineWarning)  # counted from the notes instead
            results.append(analyse(as_genes(simulate.null_scores(population, draws, rng)), as_panel(sample)))
    return pd.concat(results)


def show_rates(label, results, judged):
    for name, rows in results.groupby("test", sort=False):
        at_05, at_001 = (rows["pvalue"] <= 0.05).mean(), (rows["pvalue"] <= 0.001).mean()
        verdict = "met" if 0.03 <= at_05 <= 0.065 and at_001 <= 0.0025 else "MISSED"
        noted = (rows["note"] != "").mean()
        print(
            f"{label:<22}{name:<14}{at_05:8.4f}{at_001:9.5f}  {len(rows):>7,} genes, {noted:.4f} with a note  "
            f"{verdict if name.split('(')[0] in judged else ''}",
            flush=True,
        )


def settings():
    return [(kind, snps) for kind in kinds() for snps in SIZES] + [("unlinked", 100)]


def decorrelated():
    """rates at 0.05 (limits 0.03 to 0.065) and 0.001 (limit 0.0025), with signed scores"""

    def analyse(genes, panel):
        result = genes.pcomb.combine(["art", "rtp", "arta", "fisher", "omnibus"], k=[0.5, 5], ld=panel)
        return result.assign(test=result["method"] + np.where(result["k"] == 5, "(k=5)", ""))

    for kind, snps in settings():
        results = null_results(kind, snps, 40, 1000 if snps < 1000 else 500, analyse)
        show_rates(f"{kind}, {snps}", results, ("art", "rtp", "omnibus"))


def correlated():
    """the same rates under the correlated null, with unsigned P-values"""

    def analyse(genes, panel):
        unsigned = simulate.unsigned(genes.obj).groupby("gene")
        exact = unsigned.pcomb.combine(["chisq", "omnibus"], ld=panel)
        parts = [exact.assign(test=exact["method"])]
        # Simulating every gene's null would take days. A P-value falls as the statistic grows, so it is enough
        # to find, by bisection over the genes, how many of them reach each level.
        for method, k in ("art", 5), ("rtp", 5), ("art", 0.5):
            statistic = unsigned.pcomb.combine(method, k)["statistic"].to_numpy()
            order, p = np.argsort(-statistic), np.ones(len(statistic))
            for level, most in (0.05, len(order) // 6), (0.001, len(order) // 100):
                low, high = 0, most
                while low < high:
                    middle = (low + high) // 2
                    found = unsigned.get_group(order[middle]).pcomb.combine(method, k, ld=panel)["pvalue"].item()
                    low, high = (middle + 1, high) if found <= level else (low, middle)
                p[:low] = level
            parts.append(pd.DataFrame({"test": method + "(k=5)" * (k == 5), "pvalue": p, "note": ""}))
        return pd.concat(parts)

    for kind, snps in settings():
        show_rates(
            f"{kind}, {snps}",
            null_results(kind, snps, 20 if snps < 1000 else 5, 1000, analyse),
            ("art", "rtp", "chisq", "omnibus"),
        )


def pathway_rates(kind, regions, draws):
    """Rates at 0.05 for pathways of three clusters of four overlapping genes: by loci, and by genes."""
    rng, by_loci, by_genes = np.random.default_rng(0), [], []
    variants = simulate.variants(300).assign(chrom=np.repeat([1, 2, 3], 100))
    starts = np.add.outer([0, 100, 200], [0, 20, 40, 60]).ravel()
    genes = pd.DataFrame({"gene": starts, "chrom": starts // 100 + 1, "start": 1000 * starts + 1})
    genes = genes.assign(end=genes["start"] + 40_000)
    for _ in range(regions):
        populations, samples = zip(*(draw(kind, 100, rng) for _ in range(3)), strict=True)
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
    for kind in kinds():
        by_loci, by_genes = pathway_rates(kind, 30, 1000)
        print(f"{kind:<12}by loci {by_loci:.4f} {'met' if by_loci <= 0.065 else 'MISSED'}; by genes {by_genes:.4f}")


def power():
    """power at 2.5e-6 in genes of 100 SNPs; omnibus is to be within 0.10 of its best part"""
    for kind in kinds():
        for causal, size in (1, 6.0), (3, 3.4), (30, 1.15):
            rng, hits = np.random.default_rng(causal), []
            for _ in range(40):
                population, sample = draw(kind, 100, rng)
                effects = (rng.random((100, 100)).argsort(axis=1) < causal) * rng.choice([-size, size], (100, 100))
                z = effects @ np.corrcoef(population.T) + simulate.null_scores(population, 100, rng)
                genes, panel = as_genes(z), as_panel(sample)
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", pdcombine.PdcombineWarning)
                    parts = [genes.pcomb.cauchy(), genes.pcomb.chisq(ld=panel, decorrelate=False)]
                    hits += [*parts, genes.pcomb.combine(["art", "omnibus"], k=5, ld=panel)]
            results = pd.concat(each[["method", "pvalue"]] for each in hits)
            rates = (results["pvalue"] <= 2.5e-6).groupby(results["method"], sort=False).mean()
            verdict = "met" if rates["omnibus"] >= rates.drop("omnibus").max() - 0.1 else "MISSED"
            print(f"{kind}, {causal} causal of size {size}: {rates.round(2).to_dict()} {verdict}", flush=True)
