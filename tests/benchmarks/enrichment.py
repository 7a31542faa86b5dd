"""The competitive test, simulated. Run with: python -m tests.benchmarks.enrichment [name ...]"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats
from threadpoolctl import threadpool_limits

import pdcombine
from tests.benchmarks.dense import FOLDER, genome, in_a_process, rows_of, scan
from tests.benchmarks.measure import main, report, seconds, sized


def random_sets(count, genes, rng):
    owner = np.repeat(np.arange(count), np.clip(rng.lognormal(3.8, 1.1, count), 10, 2000).astype(int))
    return pd.DataFrame({"pathway": owner, "gene": rng.integers(genes, size=len(owner))}).astype(str)


def genome_of_sets():
    """Null genes, random sets, and the genes' correlations: as pairs, and as a matrix for each chromosome."""
    count, genes = sized((10_000, 18_000), (20, 1000))
    rng = np.random.default_rng(0)
    shares = np.linspace(3.5, 1, 22)
    sizes = np.diff(np.rint(np.cumsum([0, *shares]) / shares.sum() * genes)).astype(int)
    places = [np.cumsum(rng.exponential(150_000, size)).astype(int) for size in sizes]
    gaps = [np.abs(each - each[:, None]) for each in places]
    blocks = [np.where(each < 5e6, 0.99 * np.exp(-each / 1e5) + 0.01 * np.exp(-each / 2e6), 0) for each in gaps]
    table = pd.DataFrame({"gene": np.arange(genes), "chrom": np.repeat(np.arange(22) + 1, sizes)})
    table = table.assign(start=np.concatenate(places), end=np.concatenate(places) + 30_000, pvalue=rng.random(genes))
    pairs = []
    for first, block in zip(np.cumsum(sizes) - sizes, blocks, strict=True):
        one, other = np.nonzero(np.triu(block, 1))
        pairs.append(pd.DataFrame({"gene": first + one, "neighbour": first + other, "r": block[one, other]}))
    correlation = pd.concat(pairs).astype({"gene": str, "neighbour": str})
    table = table.assign(n=rng.integers(5, 900, genes)).astype({"gene": str})
    return table, random_sets(count, genes, rng), correlation, blocks


def sets():
    """10,000 sets of 10 to 2,000 among 18,000 genes, over a bare eigh of each chromosome's correlations"""
    table, members, correlation, blocks = genome_of_sets()

    def enrich(model):
        return lambda: table.pcomb.enrich(members, correlation=correlation, model=model)

    base, *times = seconds(lambda: [np.linalg.eigh(each) for each in blocks], enrich("robust"), enrich("gls"))
    for model, taken in zip(("robust", "gls"), times, strict=True):
        report(model, taken / base, 3, detail=f"{taken:.1f} s for {len(members):,} members")
    pd.to_pickle((table, members, correlation), path := f"{FOLDER.name}/sets.pickle")
    _, memory = in_a_process(f"t, m, c = pd.read_pickle(r'{path}'); t.pcomb.enrich(m, correlation=c)")
    report("peak memory of the process", memory, 1, " GB")


def collapse():
    """collapse=True over the test alone, for 10,000 sets among which 40 true ones each have five that overlap them"""
    table, members, correlation, _ = genome_of_sets()
    rng, z, overlapping = np.random.default_rng(1), stats.norm.isf(table["pvalue"]), []
    for number in range(sized(40, 2)):
        genes = rng.permutation(len(table))
        z[genes[:50]] += 1.2
        overlapping.append(pd.DataFrame({"pathway": f"true {number}", "gene": genes[:50]}))
        for other in range(5):
            shared = np.append(rng.choice(genes[:50], 30, replace=False), rng.choice(genes, 20))
            overlapping.append(pd.DataFrame({"pathway": f"beside {number}, {other}", "gene": shared}))
    table, members = table.assign(pvalue=stats.norm.sf(z)), pd.concat([members, *overlapping]).astype(str)
    residuals = pd.DataFrame(rng.standard_normal((20, len(table))), columns=table["gene"])
    cases = {"correlations": correlation, "positions alone": None, "residuals": pdcombine.Panel.from_data(residuals)}
    for label, each in cases.items():
        call = partial(table.pcomb.enrich, members, correlation=each)
        base, taken, edges = seconds(call, partial(call, collapse=True), partial(call, leading_edge=True), repeats=2)
        parents = call(collapse=True)["parent"]
        report(label, taken / base, 3, detail=f"{base:.1f} s; {parents.count()} sets, {parents.nunique()} parents")
        report(f"{label}: leading_edge=True", edges / base)


def coexpression():
    """10,000 sets on 20,000 genes with the residuals of 500 samples, over the same call with positions"""
    count, genes, samples = sized((10_000, 20_000, 500), (20, 1000, 30))
    rng = np.random.default_rng(0)
    residuals = pd.DataFrame(rng.standard_normal((samples, genes)) + 0.3 * rng.standard_normal((samples, 1)))
    table = pd.DataFrame({"gene": range(genes), "chrom": 1, "start": 150_000 * np.arange(genes)})
    table = table.assign(end=table["start"] + 30_000, pvalue=rng.random(genes), logFC=rng.standard_normal(genes))
    table, residuals, members = (
        table.astype({"gene": str}),
        residuals.rename(columns=str),
        random_sets(count, genes, rng),
    )
    pd.to_pickle((table, members, residuals), path := f"{FOLDER.name}/coexpression.pickle")

    for direction in "up", None:
        call = partial(table.pcomb.enrich, members, direction=direction)
        base, taken = seconds(call, lambda call=call: call(correlation=pdcombine.Panel.from_data(residuals)))
        report(f"direction={direction!r}", taken / base, detail=f"{taken:.1f} s")
        options = f"direction={direction!r}, correlation=pdcombine.Panel.from_data(r)"
        _, memory = in_a_process(f"t, m, r = pd.read_pickle(r'{path}'); t.pcomb.enrich(m, {options})")
        report("peak memory of the process", memory, 1, " GB")


def correlation():
    """gene_correlation over omnibus, on 400 dense genes"""
    prefix = genome()
    rows, panel = rows_of(prefix), pdcombine.Panel.from_plink(prefix)
    base, taken = seconds(scan(prefix, rows, "omnibus"), lambda: pdcombine.gene_correlation(rows, ld=panel))
    report("time", taken / base, 1, detail=f"omnibus {base:.1f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore", pdcombine.PdcombineWarning)
    with threadpool_limits(1):
        main(sets, collapse, coexpression, correlation)
