"""Independent P-values, simulated. Run with: python -m tests.benchmarks.grouped [name ...]"""

import numpy as np
import pandas as pd
from scipy.special import chdtri
from scipy.stats import combine_pvalues

import pdcombine
from tests.benchmarks.measure import main, peak_bytes, report, seconds, sized
from tests.simulation import genotypes as simulate

ROWS, GROUPS, MANY_GROUPS = sized((10_000_000, 20_000, 1_000_000), (20_000, 200, 2000))


def lognormal_sizes(groups=GROUPS, rows=ROWS):
    sizes = np.random.default_rng(0).lognormal(0, 1, groups)
    return np.maximum(np.rint(sizes * rows / sizes.sum()), 1).astype(int)


def small_sizes(groups=MANY_GROUPS):
    return np.random.default_rng(0).integers(6, 15, groups)


def workload(sizes, shuffled):
    rng = np.random.default_rng(1)
    codes = np.repeat(np.arange(len(sizes)), sizes)
    names = pd.Index([f"GENE{i}" for i in range(len(sizes))])
    return pd.DataFrame(
        {"gene": names.take(rng.permutation(codes) if shuffled else codes), "p": rng.random(len(codes))}
    )


def call(frame, method, k=None):
    return lambda: pdcombine.combine(frame.groupby("gene", observed=True), method, k)


def against_sum(label, frame, targets, repeats=3):
    calls = [call(frame, *arguments) for arguments in targets]
    base, *times = seconds(lambda: frame.groupby("gene", observed=True)["p"].sum(), *calls, repeats=repeats)
    for ((method, k), target), taken in zip(targets.items(), times, strict=True):
        report(f"{label}: {method}{f'(k={k})' if k else ''}", taken / base, target, detail=f"sum {base:.2f} s")
    return base


def speed():
    """time over a fresh groupby("gene")["p"].sum(), 10 million rows, string keys"""
    for name, sizes, ranked in ("20,000 groups", lognormal_sizes(), 2), ("1,000,000 groups", small_sizes(), 4):
        for shuffled in False, True:
            frame, label = workload(sizes, shuffled), f"{name}, {'shuffled' if shuffled else 'grouped'}"
            targets = {("fisher", None): 2, ("art", 5): ranked, ("rtp", 5): ranked, ("arta", 5): ranked}
            base = against_sum(label, frame, targets | {("simes", None): 4, ("art", None): 4})
            sample = frame[frame["gene"].isin([f"GENE{i}" for i in range(GROUPS // 10)])].groupby("gene")["p"]
            (peer,) = seconds(lambda sample=sample: sample.apply(lambda p: combine_pvalues(p).pvalue), repeats=1)
            report(
                f"{label}: SciPy by apply", peer * len(sizes) / (GROUPS // 10) / base, detail="scaled from 2,000 groups"
            )


def others():
    """the slower methods and categorical keys, 20,000 groups, shuffled"""
    frame = workload(lognormal_sizes(), shuffled=True)
    # One run each, so that no table of a null distribution is left over from an earlier one.
    against_sum("first call", workload(lognormal_sizes(), False), {("artp", 10): 25, ("arta", None): None}, repeats=1)
    against_sum(
        "string keys", frame, dict.fromkeys([("rtp", None), ("tpm", None), ("stouffer", None), ("cauchy", None)])
    )
    against_sum("categorical keys", frame.astype({"gene": "category"}), {("fisher", None): None, ("art", 5): None})


def features():
    """the methods for other data than GWAS: 10 million rows in 20,000 groups, and 5,000 proteins"""
    rng = np.random.default_rng(2)
    for order in "grouped", "shuffled":
        frame = workload(lognormal_sizes(), order == "shuffled")
        frame["w"] = rng.lognormal(3, 1.5, len(frame))

        def timed(method, frame=frame, **options):
            return lambda: frame.groupby("gene").pcomb.combine(method, **options)

        calls = {"berger": timed("berger"), "simes(weights=)": timed("simes", weights="w")}
        calls |= {f"{method}(r={r})": timed(method, r=r) for method in ("holm_min", "wilkinson") for r in (2, 0.5)}
        base, *times = seconds(lambda frame=frame: frame.groupby("gene")["p"].sum(), *calls.values())
        for label, taken in zip(calls, times, strict=True):
            report(f"{order}: {label}", taken / base, 4, detail=f"sum {base:.2f} s")
    base, taken = seconds(lambda: chdtri(frame["w"], frame["p"]), timed("lancaster", weights="w"), repeats=1)
    report("lancaster, over SciPy's inverse chi-square", taken / base, 1.5, detail=f"chdtri {base:.1f} s")

    peptides, residuals = simulate.proteomics(sized(5000, 30), 12, rng, missing=0.15)
    by_protein = peptides.dropna().groupby("protein")
    base, *times = seconds(
        lambda: by_protein["peptide"].apply(lambda ids: residuals[ids].corr().sum().sum()),
        lambda: by_protein.pcomb.fisher(ld=pdcombine.Panel.from_data(residuals)),
        lambda: by_protein.pcomb.art(ld=pdcombine.Panel.from_data(residuals)),
    )
    for method, taken in zip(("fisher", "art"), times, strict=True):
        report(f"5,000 proteins by {method}, over pandas' corr() of each", taken / base, detail=f"{taken:.1f} s")


def guides():
    """rra over art(k=2), on the ranks of 20,000 groups of four"""
    ranks = (np.random.default_rng(0).permutation(80_000) + 1) / 80_001
    frame = pd.DataFrame({"gene": np.repeat(np.arange(20_000), 4).astype(str), "p": ranks})
    base, taken = seconds(lambda: frame.groupby("gene").pcomb.art(k=2), lambda: frame.groupby("gene").pcomb.rra())
    report("time", taken / base, 5, detail=f"{taken:.3f} s")


def back_to_rows():
    """transform over the method itself, and stage-wise over grouped adjust, 10 million rows"""
    for name, sizes in ("20,000 groups", lognormal_sizes()), ("1,000,000 groups", small_sizes()):
        for order in "grouped", "shuffled":
            frame = workload(sizes, order == "shuffled")

            def timed(call, *arguments, frame=frame, **options):
                return lambda: getattr(frame.groupby("gene").pcomb, call)(*arguments, **options)

            for method, k in ("fisher", None), ("art", 5):
                base, taken = seconds(timed("combine", method, k), timed("transform", method, k))
                report(f"{name}, {order}: transform of {method}", taken / base, 1.5, detail=f"method {base:.2f} s")
            for share in 0.05, 0.9:  # of the genes, with an effect in their first row
                first = np.flatnonzero(~frame["gene"].duplicated())
                frame.iloc[first[: int(share * len(first))], 1] = 1e-12
                genes = frame.groupby("gene").pcomb.simes().pcomb.adjust()
                base, taken = seconds(timed("adjust", "holm"), timed("adjust", "holm", screening=genes), repeats=2)
                label = f"{name}, {order}: stage-wise, {share:.0%} significant"
                report(label, taken / base, 2, detail=f"grouped {base:.1f} s")


def memory():
    """extra peak memory, 10 million rows, shuffled"""
    lopsided = np.append(ROWS // 2, lognormal_sizes(rows=ROWS // 2))
    for name, sizes in ("20,000", lognormal_sizes()), ("1,000,000", small_sizes()), ("half in one of 20,000", lopsided):
        frame = workload(sizes, shuffled=True)
        for method, k in ("fisher", None), ("art", 5), ("rtp", 5), ("arta", 5), ("simes", None), ("art", None):
            used = peak_bytes(call(frame, method, k)) / len(frame)
            report(f"{name} groups: {method}{f'(k={k})' if k else ''}", used, 64, unit=" B/row")


def growth():
    """art(k=5), shuffled, at ten times the size"""
    pairs = {
        "rows: 2 to 20 million in 20,000 groups": (lognormal_sizes(rows=ROWS // 5), lognormal_sizes(rows=2 * ROWS)),
        "groups: 100,000 to 1,000,000 in 10 million rows": (np.full(MANY_GROUPS // 10, 100), small_sizes()),
        "both: 100,000 to 1,000,000 groups of 6 to 14": (small_sizes(MANY_GROUPS // 10), small_sizes()),
    }
    for label, sizes in pairs.items():
        frames = [workload(each, shuffled=True) for each in sizes]
        calls = [call(frame, "art", 5) for frame in frames]
        small, large, *sums = seconds(*calls, *(lambda f=f: f.groupby("gene")["p"].sum() for f in frames))
        report(f"{label}, time", large / small, 13, detail=f"the sum grows {sums[1] / sums[0]:.1f}×")
        report(f"{label}, memory", peak_bytes(calls[1]) / peak_bytes(calls[0]), 13)


if __name__ == "__main__":
    main(speed, others, features, guides, back_to_rows, memory, growth)
