"""A dense genome, simulated. Run with: python -m tests.benchmarks.dense [name ...]

The baseline is a bare loop of read, cross-product on the smaller side and eigh, on one thread. Genes have a log-normal
length with a median of 27 kb and a window of 35 and 10 kb, at about 4 SNPs a kb. A tenth of them are significant.
"""

import os
import tempfile
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from bed_reader import open_bed
from scipy import special
from threadpoolctl import threadpool_limits

import pdcombine
from pdcombine.ld import passes
from pdcombine.ld.sources.panel import source_of_panel
from tests.benchmarks.measure import in_a_process, main, peak_bytes, peak_of_process, report, seconds, sized
from tests.reference import twin
from tests.simulation import coalescent
from tests.simulation import genotypes as simulate

FOLDER = tempfile.TemporaryDirectory()
REGION, REGIONS, WINDOW = 250_000, sized(40, 2), (35_000, 10_000)
STRETCHES, GENES = 5, sized(400, 10)

# Traits, as (share of the genes, the least and the largest z of their causal SNP). Their neighbours share each effect.
USUAL = ((0.035, 6, 9),)
POLYGENIC = ((0.048, 6, 14), (0.165, 3, 5))


@cache
def stretch():
    """10 Mb: the SNPs that vary in the panel, with their positions, and a function that draws their z-scores."""
    regions = [coalescent.region(REGION, seed) for seed in range(REGIONS)]
    regions = [each.where(np.ptp(each.panel, axis=0) > 0) for each in regions]
    positions = np.concatenate([each.positions + 1 + i * REGION for i, each in enumerate(regions)])
    roots = [each.root() for each in regions]
    starts = np.cumsum([0, *(root.shape[1] for root in roots)])

    def scores(causal, effects, rng):
        z = np.concatenate([rng.standard_normal(len(root)) @ root for root in roots])
        for snp, effect in zip(causal, effects, strict=True):
            i = np.searchsorted(starts, snp, side="right") - 1
            z[starts[i] : starts[i + 1]] += effect * roots[i][:, snp - starts[i]] @ roots[i]
        return z

    return positions, np.hstack([each.panel for each in regions]), scores


@cache
def genome(stretches=STRETCHES, genes=GENES, trait=USUAL):
    """The prefix of a panel, summary statistics and a table of genes, on copies of the stretch with new scores."""
    rng, prefix = np.random.default_rng(0), Path(tempfile.mkdtemp(dir=FOLDER.name)) / "genome"
    positions, counts, scores = stretch()
    simulate.write_plink(prefix, counts, simulate.variants(len(positions)))
    bed = prefix.with_suffix(".bed").read_bytes()
    with prefix.with_suffix(".bed").open("wb") as file:
        file.writelines([bed[:3], *[bed[3:]] * stretches])

    on = np.sort(rng.integers(stretches, size=genes))
    length = np.minimum(rng.lognormal(np.log(27_000), 1.2, genes), sized(2e6, 5e4)).astype(int)
    start = (rng.random(genes) * (REGION * REGIONS - length)).astype(int) + 1
    frequency = counts.mean(axis=0) / 2
    common = np.flatnonzero(np.abs(frequency - 0.5) < 0.45)
    causal = common[np.minimum(np.searchsorted(positions[common], start + length // 2), len(common) - 1)]
    effects = sum((rng.random(genes) < share) * rng.uniform(low, high, genes) for share, low, high in trait)
    chosen = [(effects > 0) & (on == i) for i in range(stretches)]
    z = np.concatenate([scores(causal[each], effects[each], rng) for each in chosen])

    def placed(copy, position):
        return copy * 22 // stretches + 1, copy % -(-stretches // 22) * REGION * REGIONS + position

    chrom, pos = placed(np.repeat(np.arange(stretches), len(positions)), np.tile(positions, stretches))
    snps = pd.DataFrame({"CHR": chrom, "SNP": "rs" + pd.Series(rng.permutation(len(z)) * 97).astype(str), "CM": 0})
    snps = snps.assign(POS=pos, A1="A", A2="G")
    snps.to_csv(f"{prefix}.bim", sep="\t", header=False, index=False)
    columns = {"N": 6000, "AF1": np.tile(frequency, stretches), "BETA": z / 100, "SE": 0.01}
    snps = snps.drop(columns="CM").assign(**columns, P=special.erfc(np.abs(z) / np.sqrt(2)))
    snps.to_csv(f"{prefix}.gwas", sep="\t", index=False, float_format="%.5g")
    chrom, start = placed(on, start)
    table = pd.DataFrame({"chrom": chrom, "start": start, "end": start + length, "strand": "+"})
    table.sort_values(["chrom", "start"], ignore_index=True).to_csv(f"{prefix}.genes", sep="\t", header=False)
    return prefix


def whole():
    return genome(-(-sized(8_000_000, 10_000) // len(stretch()[0])), sized(20_000, 20))


def rows_of(prefix, window=WINDOW):
    snps = pdcombine.read_sumstats(f"{prefix}.gwas").assign(row=lambda frame: frame.index)
    return pdcombine.assign_genes(snps, pdcombine.read_genes(f"{prefix}.genes"), window)


def baseline(prefix, rows):
    spans = rows.groupby("gene", sort=False)["row"].agg(["min", "max"]).to_numpy()
    bed = open_bed(f"{prefix}.bed", num_threads=1, sid_count=len(pd.read_csv(f"{prefix}.bim", sep="\t")) + 1)

    def loop():
        for first, last in spans:
            counts = bed.read(np.s_[:, first : last + 1], dtype="float64")
            counts -= counts.mean(axis=0)
            counts /= np.linalg.norm(counts, axis=0)
            np.linalg.eigh(counts.T @ counts if counts.shape[1] <= len(counts) else counts @ counts.T)

    return loop


def scan(prefix, rows, method, k=5, **options):
    panel = pdcombine.Panel.from_plink(prefix)
    return lambda: rows.groupby("gene").pcomb.combine(method, k=k, ld=panel, **options)


def genes(window=WINDOW):
    """400 genes, over the baseline"""
    prefix = genome()
    rows = rows_of(prefix, window)
    calls = {
        "art(k=5)": (scan(prefix, rows, "art"), 0.6),
        "omnibus(k=5)": (scan(prefix, rows, "omnibus"), 0.5),
        "art(k=5, decorrelate=False)": (scan(prefix, rows, "art", decorrelate=False), 6),
    }
    significant = (calls["omnibus(k=5)"][0]()["pvalue"] < 2.5e-6).mean()
    print(f"{len(rows) / GENES:.0f} SNPs a gene; {significant:.0%} of the genes are below 2.5e-6")
    base, *times = seconds(baseline(prefix, rows), *(call for call, _ in calls.values()), repeats=2)
    for (label, (_, target)), taken in zip(calls.items(), times, strict=True):
        report(label, taken / base, target, detail=f"baseline {base:.1f} s")


def no_window():
    """the same genes without their window, so that most are small"""
    genes((0, 0))


def ridge():
    """omnibus with the parts cauchy and ridge over omnibus(k=5), on 400 genes: time and peak memory"""
    cases = ("dense genes", USUAL, WINDOW), ("small genes", USUAL, 0), ("dense and polygenic", POLYGENIC, WINDOW)
    for label, trait, window in cases:
        prefix = genome(trait=trait)
        rows = rows_of(prefix, window)
        calls = scan(prefix, rows, "omnibus"), scan(prefix, rows, "omnibus", k=None, parts=["cauchy", "ridge"])
        base, taken = seconds(*calls, repeats=5)
        report(f"{label}: time", taken / base, 0.75 if label == "dense genes" else None, detail=f"omnibus {base:.2f} s")
        report(f"{label}: memory", peak_bytes(calls[1]) / peak_bytes(calls[0]), 1)


def explain():
    """explain over the method itself, on 400 genes with their window and without"""
    prefix = genome()
    panel = pdcombine.Panel.from_plink(prefix)
    for label, window in ("dense genes", WINDOW), ("small genes", 0):
        by_gene = rows_of(prefix, window).groupby("gene").pcomb
        base, taken = seconds(
            partial(by_gene.art, k=5, ld=panel), partial(by_gene.explain, "art", k=5, ld=panel), repeats=5
        )
        report(f"{label}: art(k=5)", taken / base, 1.5, detail=f"method {base:.2f} s")


def polygenic():
    """the same genes and a polygenic trait, by the simulated null, over the baseline"""
    prefix = genome(trait=POLYGENIC)
    rows = rows_of(prefix)
    art = scan(prefix, rows, "art", decorrelate=False)
    base, taken, fisher = seconds(
        baseline(prefix, rows), art, scan(prefix, rows, "fisher", k=None, decorrelate=False), repeats=2
    )
    p = art()["pvalue"]
    print(f"{(p < 0.01).mean():.0%} of the genes are below 0.01, and {(p < 1e-8).mean():.0%} below 1e-8")
    report("art(k=5, decorrelate=False)", taken / base, 4, detail=f"baseline {base:.1f} s")
    report("fisher(decorrelate=False)", fisher / base)


def large_genes():
    """the genes of over 1,500 SNPs among 2,000, over their own baseline"""
    for name, trait in ("", USUAL), (", polygenic", POLYGENIC):
        prefix = genome(5 * STRETCHES, 5 * GENES, trait)
        rows = rows_of(prefix)
        rows = rows[rows.groupby("gene")["row"].transform("size") > sized(1500, 100)]
        calls = scan(prefix, rows, "omnibus"), scan(prefix, rows, "art", decorrelate=False)
        base, omnibus, unsigned = seconds(baseline(prefix, rows), *calls, repeats=2)
        report(f"omnibus(k=5){name}", omnibus / base, detail=f"{rows['gene'].nunique()} genes; baseline {base:.1f} s")
        report(f"art(k=5, decorrelate=False){name}", unsigned / base, 4)


def workers():
    """one worker over two, on enough genes for 20 s; and the share of the work that no worker can take"""
    matrix, analyse, analysing = np.corrcoef(stretch()[1][:, :300].T), passes._analyse_tile, [0.0]

    def bare(workers):
        with ThreadPoolExecutor(workers) as pool:
            list(pool.map(lambda _: np.linalg.eigh(matrix)[0], range(sized(400, 4))))

    def timed(*arguments, **options):
        analysing[0] -= time.process_time()
        results = analyse(*arguments, **options)
        analysing[0] += time.process_time()
        return results

    def with_serial_time(call, times):
        start = time.process_time() - analysing[0]
        with mock.patch.object(passes, "_analyse_tile", timed):
            call()
        times.append(time.process_time() - analysing[0] - start)

    prefix = genome(sized(40, 5), sized(20_000, 10))
    for size, window in ("dense", WINDOW), ("60 to 300 SNPs", 0):
        every = rows_of(prefix, window)
        every = every if window else every[every.groupby("gene")["row"].transform("size").between(60, 300)]
        number = pd.factorize(every["gene"])[0]
        for label, options in ("art", {}), ("omnibus", {}), ("art, decorrelate=False", {"decorrelate": False}):
            method = label.split(",")[0]
            (trial,) = seconds(scan(prefix, every[number < 500], method, **options), repeats=2)
            copies, last = divmod(int(500 * sized(24, 0.1) / trial) + 1, number.max() + 1)
            parts = [every] * copies + [every[number < last]]  # each copy of a gene lacks another SNP
            rows = pd.concat(
                part[part.groupby("gene").cumcount() != i].assign(gene=lambda rows, i=i: rows["gene"] + f"-{i}")
                for i, part in enumerate(parts)
            )
            alone, shared = (scan(prefix, rows, method, workers=count, **options) for count in (1, 2))
            serial = []
            times = seconds(
                partial(bare, 1), partial(bare, 2), partial(with_serial_time, alone, serial), shared, repeats=2
            )
            most, gain, share = times[0] / times[1], times[2] / times[3], min(serial) / times[2]
            detail = f"{gain:.2f} of {most:.2f}; {times[2]:.0f} s; serial share {share:.1%}"
            report(f"{size}: {label}, the gain over that of eigh", gain / most, 0.85, at_least=True, detail=detail)


def signals():
    """signals over omnibus, on 400 genes"""
    prefix = genome()
    by_gene, panel = rows_of(prefix).groupby("gene").pcomb, pdcombine.Panel.from_plink(prefix)
    base, taken = seconds(lambda: by_gene.omnibus(k=5, ld=panel), lambda: by_gene.signals(k=5, ld=panel))
    found = by_gene.signals(k=5, ld=panel)
    report("time", taken / base, 1.5, detail=f"{found['signal'].count()} genes, {found['independent'].sum()} signals")


def adjusted():
    """art(k=5) with an adjusted panel over a plain one, on 400 genes with their window and without"""
    prefix, rng = genome(), np.random.default_rng(0)
    plain, ids = pdcombine.Panel.from_plink(prefix), open_bed(f"{prefix}.bed").iid
    labels = pd.Series(rng.choice(list("abc"), len(ids)), ids)
    panels = {
        "mix, of three populations": plain.mix(labels, {"a": 1, "b": 2, "c": 3}),
        "residualize, on 20 covariates": plain.residualize(pd.DataFrame(rng.standard_normal((len(ids), 20)), ids)),
    }
    for window in WINDOW, 0:
        art = partial(rows_of(prefix, window).groupby("gene").pcomb.art, k=5)
        base, *times = seconds(*(partial(art, ld=panel) for panel in (plain, *panels.values())))
        for label, taken in zip(panels, times, strict=True):
            report(f"{label}, window {window}", taken / base, 2, detail=f"plain {base:.1f} s")


def many_traits():
    """signals on traits of 500 significant genes: the peak memory for 200 traits over that for 50; run it alone"""
    genes, rng = sized(500, 20), np.random.default_rng(0)
    counts = np.hstack([simulate.genotypes(400, 50, rng, switch=0.01) for _ in range(genes // 5)])
    snp = np.arange(10 * genes)
    variants = simulate.variants(len(snp)).assign(chrom=snp // 500 + 1, pos=snp // 50 % 10 * 20_000_000 + snp % 50 + 1)
    panel = pdcombine.Panel.from_genotypes(pd.DataFrame(counts, columns=variants["snp"]), variants=variants)
    units = (counts - counts.mean(axis=0)) / counts.std(axis=0) / 20
    effects = np.concatenate([units[:, i : i + 50].T @ units[:, i + 5 : i + 50 : 10].sum(axis=1) for i in snp[::50]])
    peaks, before = [], peak_of_process()
    for traits in sized((50, 200), (1, 2)):
        z = 30 * effects + rng.standard_normal((traits, 400)) @ units
        rows = pd.concat([variants.assign(trait=i, gene=snp // 10, z=each) for i, each in enumerate(z)])
        found = rows.groupby(["trait", "gene"]).pcomb.signals("chisq", ld=panel, by="trait")
        peaks.append(max(peak_of_process() - before, 1))
        print(f"{traits} traits, {found['signal'].count():,} significant: {peaks[-1] / len(rows):.0f} bytes a row")
    report("memory", peaks[1] / peaks[0], 4.4)


def accuracy():
    """the largest relative difference in ln P from the slow twin, on those genes"""
    prefix = genome()
    rows, bed = rows_of(prefix), open_bed(f"{prefix}.bed")
    rows = rows.assign(z=np.sign(rows["beta"]) * -special.ndtri(rows["pvalue"] / 2))
    ours = scan(prefix, rows, ["art", "omnibus"])()["mlog10p"].to_numpy().reshape(-1, 2) * -np.log(10)
    slow = [twin.gene(bed.read(np.s_[:, gene["row"]], "float64"), gene["z"], 5) for _, gene in rows.groupby("gene")]
    for i, name in enumerate(["art(k=5)", "omnibus(k=5)"]):
        errors = np.abs(ours[:, i] / np.array(slow)[:, i] - 1)
        print(f"{name}: {errors.max():.1e} at most; {np.mean(errors <= 0.01):.1%} of the genes within 1%")


def growth():
    """omnibus on ten times the genes"""
    prefixes = genome(), genome(10 * STRETCHES, 10 * GENES)
    small, large = seconds(*(scan(prefix, rows_of(prefix), "omnibus") for prefix in prefixes), repeats=2)
    report("4,000 genes over 400", large / small, 12, detail=f"{small:.1f} s and {large:.1f} s")


def whole_genome():
    """8 million SNPs, from files to 20,000 adjusted genes by omnibus"""
    prefix = whole()
    for workers, limit in (1, 2), (2, 3):
        taken, memory = in_a_process(
            f"snps = pdcombine.assign_genes(pdcombine.read_sumstats(r'{prefix}.gwas'), "
            f"pdcombine.read_genes(r'{prefix}.genes'), {WINDOW}); panel = pdcombine.Panel.from_plink(r'{prefix}');"
            f"snps.groupby('gene').pcomb.omnibus(k=5, ld=panel, workers={workers}).pcomb.adjust()"
        )
        report(f"peak memory of all processes, with workers={workers}", memory, limit, " GB", detail=f"{taken:.0f} s")


def opening():
    """opening a panel of 8 million SNPs and matching as many rows, over pd.read_csv of its .bim"""
    prefix = whole()
    variants = pdcombine.read_sumstats(f"{prefix}.gwas")[["snp", "chrom", "pos", "effect_allele", "other_allele"]]

    def open_and_match():
        os.utime(f"{prefix}.bim")  # so that the files are indexed anew
        source_of_panel(pdcombine.Panel.from_plink(prefix)).genotypes.index.match(variants)

    base, ours = seconds(lambda: pd.read_csv(f"{prefix}.bim", sep="\t", header=None), open_and_match)
    report("time", ours / base, 3, detail=f"read_csv {base:.2f} s")


def large():
    """omnibus(k=5) on one gene: of 10,000 SNPs with a panel of 503, and of 1,000 SNPs with a panel of 20,000"""
    individuals = coalescent.region(REGION, 0, sized(20_000, 1000)).study
    for counts in stretch()[1][:, : sized(10_000, 600)], individuals[:, : sized(1000, 100)]:
        prefix, variants = Path(FOLDER.name) / "large", simulate.variants(counts.shape[1])
        simulate.write_plink(prefix, counts, variants)
        variants.assign(z=simulate.null_scores(counts, 1, np.random.default_rng(0))[0]).to_pickle(f"{prefix}.pickle")
        for call in "omnibus(k=5,", "art(k=5, decorrelate=False,":
            taken, memory = in_a_process(
                f"pd.read_pickle(r'{prefix}.pickle').pcomb.{call} ld=pdcombine.Panel.from_plink(r'{prefix}'))"
            )
            print(
                f"{len(counts):,} individuals, {counts.shape[1]:,} SNPs, {call[:-1]}): {taken:.1f} s, {memory:.2f} GB"
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore", pdcombine.PdcombineWarning)
    with threadpool_limits(1):
        main(
            genes,
            no_window,
            ridge,
            explain,
            polygenic,
            large_genes,
            workers,
            signals,
            adjusted,
            many_traits,
            accuracy,
            growth,
            large,
            opening,
            whole_genome,
        )
