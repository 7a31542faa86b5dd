"""The competitive test's false-positive rates and power, on real genes' scores and on simulated GWAS.

Millions of null sets are screened by a plain sum of scores. The K highest are tested, and the one of rank i > K with
probability K / i, so that weights of i / K give the rates among all of them.
"""

import os
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse, stats

import pdcombine
from pdcombine.gene_sets.membership import SetMembership
from pdcombine.gene_sets.regression import GenePairs, GenePrecision, GeneScores, Regression, winsorise
from pdcombine.gene_sets.robust import RobustModel
from tests.benchmarks.measure import sized
from tests.calibration.dense import gene_tests, quietly, regions
from tests.calibration.limits import record, verdict
from tests.simulation import polygenic

CANDIDATES = sized(100_000, 1000)  # null sets, for each simulated trait
MODELS = ("gls", "robust")
TRAITS = sized(12, 2)


def as_sets(members, ids):
    owner = np.repeat(np.arange(len(members)), list(map(len, members)))
    return pd.DataFrame({"pathway": owner, "gene": np.asarray(ids)[np.concatenate(list(members))]})


def screened(scores, rng, kept):
    """Which candidates to test, and the share of all that each stands for."""
    order = np.argsort(-scores)
    probability = np.minimum(sized(kept, 3) / np.arange(1, len(scores) + 1), 1)
    taken = rng.random(len(scores)) < probability
    return order[taken], 1 / probability[taken] / len(scores)


def random_sets(scores, size, count, rng, kept=1500, probabilities=None):
    pool = (
        np.arange(len(scores))
        if probabilities is None
        else rng.choice(len(scores), 2_000_000, p=probabilities / probabilities.sum())
    )
    members = pool.astype(np.int16)[rng.integers(len(pool), size=(count, size), dtype=np.int32)]
    chosen, shares = screened(sum(scores[column] for column in members.T), rng, kept)
    return members[chosen], shares


def shifts(columns, scores, rng, kept):
    """Which columns to test, each moved along the gene order by how much, and their shares."""
    standard = stats.zscore(columns, axis=1)
    sums = np.fft.irfft(np.fft.rfft(scores) * np.fft.rfft(standard).conj(), len(scores))
    far = np.arange(100, len(scores) - 100)  # a small shift leaves a true signal in place
    chosen, shares = screened(sums[:, far].ravel(), rng, kept)
    return chosen // len(far), far[chosen % len(far)], shares


def shifted_sets(indicators, scores, rng, kept=1500):
    which, by, shares = shifts(indicators, scores, rng, kept)
    members = list(map(np.flatnonzero, indicators))
    return [(members[each] + shift) % len(scores) for each, shift in zip(which, by, strict=True)], shares


def adjacent_sets(count, size=10):
    return np.arange(count - size)[:, None] + np.arange(size), np.full(count - size, 1 / (count - size))


class Trait:
    def __init__(self, genes, /, **options):
        self.genes, self.options = genes, options
        alone = self.enrich(pd.DataFrame({"pathway": genes["gene"], "gene": genes["gene"]}), "robust")
        self.scores = alone["statistic"].fillna(0).to_numpy()

    def enrich(self, sets, model, **options):
        return quietly(self.genes.pcomb.enrich, sets, model=model, size=(1, None), **self.options, **options)

    def rates(self, members, shares, levels):
        sets = as_sets(members, self.genes["gene"])
        return over_nominal({model: self.enrich(sets, model) for model in MODELS}, shares, levels)


def over_nominal(results, shares, levels):
    return pd.DataFrame(
        {
            level: {model: shares @ (each["pvalue"] <= level) / level for model, each in results.items()}
            for level in levels
        }
    )


def show(label, table, most=2):
    robust = table.loc["robust"]
    met = (robust.drop(0.05) <= most).all() and (most > 2 or 0.8 <= robust[0.05] <= 1.2)
    entries = [
        f"{model} {row[0.05] * 0.05:.3f} / " + " / ".join(f"{each:.2f}" for each in row.drop(0.05))
        for model, row in table.iterrows()
    ]
    record(table * table.columns, case=label)
    print(f"{label:<40}", " | ".join(entries), verdict(met), flush=True)


def in_order_without_mhc(genes):
    mhc = (genes["chrom"] == "6") & (genes["end"] > 25e6) & (genes["start"] < 34e6)
    return genes[~mhc].sort_values(["chrom", "start", "end"], ignore_index=True).head(sized(len(genes), 1500))


def competitive():
    """the rate at 0.05 (limits 0.04 to 0.06), then over nominal at 0.001 and 1e-5 (limit 2; 3 for adjacent genes)"""
    if "PDCOMBINE_DATA" not in os.environ:
        print("It needs PDCOMBINE_DATA.")
        return
    data, rng, levels = Path(os.environ["PDCOMBINE_DATA"]), np.random.default_rng(0), (0.05, 0.001, 1e-5)
    raw = data / "magma/cad_nikpay2015.genes.raw.gz"
    traits = {
        "height": Trait(in_order_without_mhc(pdcombine.read_magma(data / "genes/height_magma.genes.out"))),
        "coronary": Trait(
            in_order_without_mhc(pdcombine.read_magma(raw)), correlation=pdcombine.read_magma_correlation(raw)
        ),
    }
    pathways = pdcombine.read_gmt(data / "pathways/wikipathways_entrez.gmt")
    tissues = pd.read_csv(data / "expression/gtex_29_tissues_log2tpm.tsv.gz", sep="\t", index_col=0).rename(index=str)
    tissues = tissues.drop(columns="Average").sub(tissues["Average"], axis=0)
    for name, trait in traits.items():
        ids = trait.genes["gene"]
        for size in 10, 100:
            show(
                f"{name}, {size} random genes",
                trait.rates(*random_sets(trait.scores, size, sized(3_000_000, 1000), rng), levels),
            )
        indicators = np.array([ids.isin(genes) for _, genes in pathways.groupby("pathway")["gene"]])
        indicators = indicators[indicators.sum(axis=1) >= 10]
        show(f"{name}, shifted pathways", trait.rates(*shifted_sets(indicators, trait.scores, rng), levels))
        show(f"{name}, 10 adjacent genes", trait.rates(*adjacent_sets(len(ids)), levels[:2]), most=3)

        expression = tissues.reindex(ids).fillna(0).to_numpy().T
        expression = np.vstack([expression, -expression])  # so that one tail stands for both
        which, by, shares = shifts(expression, trait.scores, rng, kept=400)
        shifted = np.array([np.roll(expression[each], shift) for each, shift in zip(which, by, strict=True)])
        options = {"properties": pd.DataFrame(shifted.T, index=ids), "alternative": "greater"}
        results = {model: trait.enrich(None, model, **options) for model in MODELS}
        show(f"{name}, shifted tissues", over_nominal(results, shares, levels[:2]))


def each_set(draws=2000, clusters=5000):
    """an exact null with MAGMA's real correlations: the variance of each real pathway's statistic, and LD clusters.

    The variance is to be within 0.85 to 1.15 for 99% of the pathways. A set of eight loci, each with five genes at
    r = 0.8, is to reject at most 0.06 at 0.05, and 0.002 at 0.001.
    """
    rng = np.random.default_rng(0)
    count = sized(10_000, 1000)
    genes = pd.DataFrame({"gene": np.arange(count), "chrom": np.arange(count) * 20 // count + 1})
    genes = genes.assign(start=300_000 * genes["gene"], end=300_000 * genes["gene"] + 20_000)
    loci = np.arange(0, count, 50)[:, None] + np.arange(5)  # a tenth of the genes
    one, other = (loci[:, each].ravel() for each in np.triu_indices(5, 1))
    correlation, p = pd.DataFrame({"gene": one, "neighbour": other, "r": 0.8}), []
    for _ in range(sized(40, 1)):
        z, r = rng.standard_normal(count), 0.8**1.1
        z[loci] = np.sqrt(1 - r) * z[loci] + np.sqrt(r) * rng.standard_normal((len(loci), 1))
        chosen = rng.random((sized(clusters, 10), len(loci))).argsort(axis=1)[:, :8]
        sets = as_sets(loci[chosen].reshape(len(chosen), -1), genes["gene"])
        p.append(genes.assign(pvalue=stats.norm.sf(z)).pcomb.enrich(sets, correlation=correlation)["pvalue"])
    at_05, at_001 = (np.mean(np.array(p) <= level) for level in (0.05, 0.001))
    print(f"LD clusters: {at_05:.4f} / {at_001:.5f}", verdict(at_05 <= 0.06 and at_001 <= 0.002), flush=True)

    if "PDCOMBINE_DATA" not in os.environ:
        print("The real pathways need PDCOMBINE_DATA.")
        return
    data = Path(os.environ["PDCOMBINE_DATA"])
    raw = data / "magma/cad_nikpay2015.genes.raw.gz"
    genes, correlation = in_order_without_mhc(pdcombine.read_magma(raw)), pdcombine.read_magma_correlation(raw)
    symbols = pdcombine.read_genes(data / "genes/NCBI37.3.gene.loc").set_index("symbol")["gene"]
    reactome = pdcombine.read_gmt(data / "pathways/reactome_symbols.gmt")
    reactome = reactome.assign(gene=reactome["gene"].map(symbols[~symbols.index.duplicated()]))
    sets = pd.concat([reactome, pdcombine.read_gmt(data / "pathways/wikipathways_entrez.gmt")])
    variances = null_variances(genes, correlation, sets.dropna(subset="gene"), sized(draws, 3), rng)
    within = np.mean(np.abs(variances - 1) <= 0.15)
    summary = f"{len(variances):,} pathways: variance {variances.min():.2f} to {variances.max():.2f}"
    print(f"{summary}; {within:.3f} within 0.85 to 1.15", verdict(within >= 0.99))


def null_variances(genes, correlation, sets, draws, rng):
    """The mean square of each set's statistic, for z ~ N(0, C). The matrix is inverted once for all the draws."""
    index = pd.Index(genes["gene"])
    one, other = (index.get_indexer(correlation[name]) for name in ("gene", "neighbour"))
    kept = (one >= 0) & (other >= 0)
    pairs = GenePairs(one[kept], other[kept], correlation["r"].to_numpy()[kept])
    upper = sparse.coo_array((pairs.r**1.1, (pairs.one, pairs.other)), (len(genes),) * 2).tocsr()
    z = np.empty((len(genes), draws))
    for rows in genes.groupby("chrom").indices.values():
        block = upper[rows][:, rows].toarray()
        values, vectors = np.linalg.eigh(block + block.T + np.eye(len(rows)))
        z[rows] = vectors * np.sqrt(np.maximum(values, 0)) @ rng.standard_normal((len(rows), draws))

    sets = sets.assign(row=index.get_indexer(sets["gene"])).query("row >= 0").drop_duplicates(["pathway", "row"])
    sets = sets[sets.groupby("pathway")["row"].transform("size") >= 10].sort_values(["pathway", "row"])
    number, names = pd.factorize(sets["pathway"])
    sizes = genes[["n", "n_eff"]].to_numpy(float)
    places = pd.factorize(genes["chrom"])[0], genes["start"].to_numpy(float), genes["end"].to_numpy(float)
    scores = GeneScores(z[:, 0], *places, winsorise(np.hstack([sizes, np.log(sizes)])), np.empty((len(genes), 0)))
    members = SetMembership(scores, len(names), number, sets["row"].to_numpy())
    precision = GenePrecision.of(len(genes), pairs, robust=True)
    for matrix in precision, precision.sandwich:  # these do not depend on z either
        vars(matrix)["quadratic_forms"] = partial(lambda known, _: known, matrix.quadratic_forms(members.indicators()))
    indicators = members.indicators()
    model, squares = RobustModel(scores, Regression(scores, precision, robust=True)), 0
    for each in z.T:
        regression = Regression(replace(scores, z=each), precision, robust=True)
        squares += model.with_regression(regression).test_sets(members, regression.fit_sets(indicators)).t ** 2
    return squares / draws


def collapsing(runs=200):
    """how often a true set with five overlapping bystanders has one parent (limit 0.9), and two such sets have two"""
    rng, count = np.random.default_rng(0), sized(10_000, 1000)
    genes = pd.DataFrame({"gene": np.arange(count), "chrom": np.arange(count) * 20 // count + 1})
    genes = genes.assign(start=150_000 * genes["gene"], end=150_000 * genes["gene"] + 20_000)
    for true_sets in 1, 2:
        parents = []
        for _ in range(sized(runs, 1)):
            z, members = rng.standard_normal(count), []
            for true in rng.permutation(count)[: 60 * true_sets].reshape(true_sets, -1):
                z[true] += 1
                members += [
                    true,
                    *(np.append(rng.permutation(true)[:36], rng.integers(count, size=24)) for _ in range(5)),
                ]
            sets = as_sets([*members, *rng.integers(count, size=(200, 60))], genes["gene"])
            found = genes.assign(pvalue=stats.norm.sf(z)).pcomb.enrich(sets, collapse=True)
            parents.append(found["parent"][: len(members)].nunique())
        share = np.mean(np.array(parents) == true_sets)
        print(
            f"{true_sets} true: {share:.3f}; fewer in {np.mean(np.array(parents) < true_sets):.3f}",
            verdict(share >= 0.9),
        )


@cache
def simulated_genome():
    genome = polygenic.genome(regions(), sized(600, 50), np.random.default_rng(0))
    snps = pdcombine.assign_genes(genome.variants, genome.genes, window=10_000)
    return genome, snps, pdcombine.gene_correlation(snps, ld=genome.panel)


def scored(z_scores):
    """For each method, a Trait for each vector of z-scores."""
    genome, snps, correlation = simulated_genome()
    rows = pd.Index(genome.variants["snp"]).get_indexer(snps["snp"])
    columns = {f"z{i}": z[rows] for i, z in enumerate(z_scores)}
    by_gene = snps.assign(**columns).groupby("gene")
    result = gene_tests(by_gene, z=list(columns), ld=genome.panel)
    options = {"genes": genome.genes, "correlation": correlation}
    return {
        method: [Trait(genes.reset_index(drop=True), **options) for _, genes in each.groupby("column", sort=False)]
        for method, each in result.groupby("method")
    }


def competitive_gwas():
    """the same at 0.05 and 0.001, from simulated polygenic GWAS of 3,000 genes"""
    genome, rng, levels = simulated_genome()[0], np.random.default_rng(1), (0.05, 0.001)
    length = (genome.genes["end"] - genome.genes["start"]).to_numpy(dtype=float)
    clustered = np.zeros((50, len(length)))
    for each in clustered:  # 30 genes, half of them in runs of three
        each[rng.integers(len(length), size=15)] = 1
        each[rng.integers(len(length) - 3, size=(5, 1)) + np.arange(3)] = 1
    set_types = {
        "10 random genes": lambda scores: random_sets(scores, 10, CANDIDATES, rng, 300),
        "100 random genes": lambda scores: random_sets(scores, 100, CANDIDATES, rng, 300),
        "10 genes, drawn by length": lambda scores: random_sets(scores, 10, CANDIDATES, rng, 300, length),
        "100 genes, drawn by length": lambda scores: random_sets(scores, 100, CANDIDATES, rng, 300, length),
        "shifted clustered sets": lambda scores: shifted_sets(clustered, scores, rng, 300),
        "10 adjacent genes": lambda scores: adjacent_sets(len(scores)),
    }
    for method, traits in scored([polygenic.z_scores(genome, rng) for _ in range(TRAITS)]).items():
        print(f"{method}: {np.mean([each.genes['pvalue'] < 2.5e-6 for each in traits]):.1%} of genes are significant")
        for label, sets in set_types.items():
            table = sum(each.rates(*sets(each.scores), levels) for each in traits) / len(traits)
            show(f"{method}, {label}", table, most=3 if "adjacent" in label else 2)


def ld_scores():
    """null sets that lean towards a high LD score, in simulated polygenic GWAS; and how far real pathways lean.

    The rates are at 0.05, for sets of 100 genes. They are shown, and not judged.
    """
    (genome, snps, correlation), rng = simulated_genome(), np.random.default_rng(3)
    of_snps = np.concatenate([np.sum((root.T @ root) ** 2, axis=0) for root in genome.roots])
    of_snps = pd.Series(of_snps, genome.variants["snp"])
    score = np.log(snps["snp"].map(of_snps).groupby(snps["gene"]).mean()).rename("LD score")
    options = {"positions": {}, "correlation=": {"correlation": correlation}, "LD score": {"covariates": score}}
    rates = []
    for method, traits in scored([polygenic.z_scores(genome, rng) for _ in range(TRAITS)]).items():
        for share in 0.5, 0.6, 0.75:
            low, high = np.array_split(score.to_numpy().argsort(), 2)
            for trait in traits:
                members = [
                    np.append(
                        rng.choice(high, round(100 * share), False), rng.choice(low, round(100 - 100 * share), False)
                    )
                    for _ in range(sized(300, 3))
                ]
                for name, each in options.items():
                    found = quietly(trait.genes.pcomb.enrich, as_sets(members, score.index), genes=genome.genes, **each)
                    rates.append((method, share, name, (found["pvalue"] <= 0.05).mean()))
    table = pd.DataFrame(rates, columns=["method", "share above the median", "with", "rate"])
    print(table.pivot_table("rate", ["method", "share above the median"], "with").round(3).to_string(), flush=True)

    if "PDCOMBINE_DATA" not in os.environ:
        return
    # A real genome-wide LD score is not in the data. SNPs per independent component, at a given size, stands for it.
    data = Path(os.environ["PDCOMBINE_DATA"])
    genes = in_order_without_mhc(pdcombine.read_magma(data / "genes/height_magma.genes.out"))
    table = pdcombine.read_genes(data / "genes/NCBI37.3.gene.loc")
    redundancy = np.log(genes["n"] / genes["n_eff"])
    ranked = genes[["gene", "chrom", "start", "end", "n"]].assign(
        pvalue=redundancy.rank(ascending=False) / (len(genes) + 1)
    )
    for name in "wikipathways_entrez", "reactome_symbols":
        sets = pdcombine.read_gmt(data / f"pathways/{name}.gmt")
        found = quietly(ranked.pcomb.enrich, sets, genes=table)
        t, large = found["statistic"], found["n"] >= 100
        print(
            f"{name}: {len(found):,} sets; t for LD has mean {t.mean():.2f} and SD {t.std():.2f}; "
            f"the largest beta of a set of 100 or more is {found['beta'][large].max():.2f}"
        )


def competitive_power():
    """power for 20 genes with twenty times the causal SNPs, at the thresholds that give a true rate of 0.001"""
    (genome, snps, _), rng = simulated_genome(), np.random.default_rng(2)
    ids = genome.genes["gene"]
    enriched = [rng.permutation(len(ids))[:200].reshape(10, 20) for _ in range(2 * TRAITS)]
    inside = [genome.variants["snp"].isin(snps["snp"][snps["gene"].isin(ids[each.ravel()])]) for each in enriched]
    for method, traits in scored([polygenic.z_scores(genome, rng, np.where(each, 20, 1)) for each in inside]).items():
        found = {model: [] for model in MODELS}
        for trait, members in zip(traits, enriched, strict=True):
            null, shares = random_sets(trait.scores, 20, CANDIDATES, rng, 300)
            for model in MODELS:
                p = trait.enrich(as_sets([*members, *null], ids), model)["pvalue"].to_numpy()
                order = np.argsort(p[len(members) :])
                threshold = p[len(members) :][order][np.searchsorted(np.cumsum(shares[order]), 0.001)]
                found[model].extend(p[: len(members)] < threshold)
        power = {model: round(float(np.mean(each)), 3) for model, each in found.items()}
        print(method, power, verdict(power["robust"] >= power["gls"]), flush=True)
