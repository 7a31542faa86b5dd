"""The simulations of Vsevolozhskaya, Hu and Zaykin (2019), through pdcombine's public interface.

    python examples/reproduce_paper.py [1 2 3 4 5 6 figures formulas] [--replicates N] [--out FOLDER]

Each cell shows our result, then the printed one in brackets. At the paper's 100,000 replicates the whole
takes about half an hour. Tables 2 and 6 simulate a null for every replicate, so they use a 25th as many.
The figures need the plot extra.
"""

import argparse
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import integrate, stats

import pdcombine

METHODS = {"rtp": "RTP", "art": "ART", "artp": "aRTP", "arta": "ART-A", "simes": "Simes"}
# The printed rates, in hundredths; 99 also stands for ">0.99".
PRINTED = {
    "1": dict.fromkeys(METHODS.values(), "5 5 5 5 5 5"),
    "2": dict.fromkeys(["RTP", "RTP(decorr)", "ART(decorr)", "aRTP", "ART-A(decorr)", "Simes"], "5 5 5 5 5"),
    "3": {"RTP": "35 43 54 49 73 94", "ART": "38 49 63 50 74 95", "aRTP": "27 33 41 41 61 86",
          "ART-A": "32 38 46 40 57 72", "Simes": "14 16 17 15 16 17"},
    "4": {"RTP": "23 28 37 30 46 72", "ART": "25 32 43 30 46 75", "aRTP": "18 22 27 25 36 57",
          "ART-A": "22 26 33 25 37 53", "Simes": "12 13 14 12 13 14"},
    "5": {"RTP": "24 48 83 29 65 97", "ART": "24 52 89 29 66 98", "aRTP": "20 40 75 25 55 93",
          "ART-A": "22 45 75 26 56 88", "Simes": "14 23 38 14 23 38"},
    "6": {"RTP": "13 12 11 17 12", "RTP(decorr)": "41 47 57 98 99", "ART(decorr)": "41 47 57 99 99",
          "aRTP": "17 16 16 20 18", "ART-A(decorr)": "38 44 52 94 98", "Simes": "35 38 41 63 64"},
}  # fmt: skip
Effects = Callable[[np.random.Generator, tuple[int, int]], np.ndarray | float]


def by_replicate(**columns: np.ndarray) -> pd.api.typing.DataFrameGroupBy:
    """Matrices with a replicate in each row, as a grouped long table."""
    count, size = next(iter(columns.values())).shape
    long = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    return long.assign(replicate=np.repeat(np.arange(count), size)).groupby("replicate")


def rates(result: pd.DataFrame, suffix: str = "") -> pd.Series:
    return (result["pvalue"] <= 0.05).groupby(result["method"].map(METHODS) + suffix).mean()


def independent(k: int, size: int, effects: Effects, replicates: int, rng: np.random.Generator) -> pd.Series:
    results = []
    for done in range(0, replicates, 10_000):
        shape = min(10_000, replicates - done), size
        z = rng.standard_normal(shape) + effects(rng, shape)
        results.append(by_replicate(p=2 * stats.norm.sf(np.abs(z))).pcomb.combine(list(METHODS), k=k))
    return rates(pd.concat(results, ignore_index=True))


def correlated(k: int, size: int, effects: Effects, replicates: int, rng: np.random.Generator) -> pd.Series:
    """Each replicate has its own matrix: equal correlations of 0.5, plus u uᵀ, scaled to a unit diagonal."""
    shape = max(replicates // 25, 10), size
    u = rng.uniform(-1, 1, shape)
    shared, along_u = rng.standard_normal((2, len(u), 1))
    z = (np.sqrt(0.5) * (shared + rng.standard_normal(shape)) + u * along_u) / np.sqrt(1 + u**2)
    groups = by_replicate(z=z + effects(rng, shape))

    def ld(replicate: int, _: pd.Index) -> np.ndarray:
        scale = np.sqrt(1 + u[replicate] ** 2)
        return (0.5 + 0.5 * np.eye(size) + np.outer(u[replicate], u[replicate])) / np.outer(scale, scale)

    # With so few draws the smallest P-values are rough, and say so. That does not matter at 0.05.
    with warnings.catch_warnings(action="ignore", category=pdcombine.PdcombineWarning):
        plain = groups.pcomb.combine(["rtp", "artp"], k=k, ld=ld, decorrelate=False, n_resamples=1000)
    decorrelated = groups.pcomb.combine(["rtp", "art", "arta", "simes"], k=k, ld=ld)
    return pd.concat([rates(plain), rates(decorrelated, "(decorr)"), rates(groups.pcomb.simes())])


def table(number: str, replicates: int) -> pd.DataFrame:
    """Our rejection rates at 0.05: a row for each method and a column for each setting."""
    rng = np.random.default_rng(int(number))
    if number == "5":
        settings = {
            f"k={k}, {share:.1%}": (k, 1000, lambda _, __, share=share: 1.4 * (np.arange(1000) < 1000 * share))
            for k in (10, 50)
            for share in (0.025, 0.05, 0.1)
        }
    else:
        low, high = {"3": (0.5, 0.5), "4": (0.05, 0.45), "6": (-0.45, 1.3)}.get(number, (0, 0))
        sizes = [(k, size) for k in (10, 100) for size in (100, 200, 500)]
        sizes = [(4, 4), (6, 6), (10, 10), (10, 100), (100, 100)] if number in "26" else sizes
        settings = {f"k={k}, L={L}": (k, L, lambda rng, shape: rng.uniform(low, high, shape)) for k, L in sizes}
    simulate = correlated if number in "26" else independent
    return pd.DataFrame({name: simulate(*setting, replicates, rng) for name, setting in settings.items()})


def show_table(number: str, replicates: int) -> None:
    ours = table(number, replicates)
    printed = pd.DataFrame.from_dict(
        {name: [int(cell) / 100 for cell in row.split()] for name, row in PRINTED[number].items()},
        orient="index",
        columns=ours.columns,
    )
    print(f"\nTable {number}: the largest difference is {(ours - printed).abs().max(axis=None):.3f}\n")
    print("| |", " | ".join(ours.columns), "|\n" + "|---" * (1 + ours.shape[1]) + "|")
    for name in [*printed.index, *ours.index.difference(printed.index)]:
        beside = [f" ({cell:.2f})" for cell in printed.loc[name]] if name in printed.index else [""] * ours.shape[1]
        print("|", name, "|", " | ".join(f"{a:.3f}{b}" for a, b in zip(ours.loc[name], beside, strict=True)), "|")


def sigma(k: int, size: int) -> float:
    """Appendix A-1: scaling the k-th smallest P-value by this leaves the k smallest uncorrelated."""
    return (2 * size - k + 3 + np.sqrt((k + 1) * (size + 1) * (size - k + 1))) / (4 + 2 * size)


def smallest(k: int, size: int, replicates: int, rng: np.random.Generator) -> np.ndarray:
    return np.sort(rng.random((replicates, size)), axis=1)[:, :k]


def formulas(replicates: int) -> None:
    rng = np.random.default_rng(7)
    print("\nAppendix A-1: the correlation between two of the k smallest P-values, shuffled\n")
    print("| k | L | formula | simulated | after scaling by σ |\n|---|---|---|---|---|")
    for k, size in (2, 4), (3, 10), (10, 100):
        p = smallest(k, size, replicates, rng)
        before, after = (
            np.corrcoef(rng.permuted(p * np.append(np.ones(k - 1), scale), axis=1)[:, :2].T)[0, 1]
            for scale in (1, sigma(k, size))
        )
        print(f"| {k} | {size} | {3 * (size - k) / (2 + k * (size - 2) + 5 * size):.3f} | {before:.3f} | {after:.3f} |")

    print("\nRTP(k + 1) from the paper's integral for k, with the exponent raised by one\n")
    print("| k + 1 | the integral | rtp |\n|---|---|---|")
    p = np.array([0.07, 0.08, 0.09, 0.12, 0.15, 0.7])
    for k in 1, 2, 3, 4:
        w, kth = -np.log(p[: k + 1]).sum(), stats.beta(k + 1, len(p) - k)
        integral, _ = integrate.quad(
            lambda x, k=k, w=w, kth=kth: stats.gamma.sf(w + (k + 1) * np.log(x), k) * kth.pdf(x),
            0,
            1,
            points=[np.exp(-w / (k + 1))],
        )
        print(f"| {k + 1} | {integral:.9f} | {pdcombine.combine(p, 'rtp', k + 1)['pvalue'].item():.9f} |")


def figures(folder: Path) -> None:
    from matplotlib.figure import Figure

    rng, figure = np.random.default_rng(8), Figure(figsize=(10, 3.5), layout="constrained")
    hole, *panels = figure.subplots(1, 3)
    # Figure 1. The scaled values are put on a uniform scale by their common distribution function.
    x = rng.permuted(smallest(2, 4, 30_000, rng) * [1, sigma(2, 4)], axis=1)
    u = (stats.beta.cdf(x, 1, 4) + stats.beta.cdf(x / sigma(2, 4), 2, 3)) / 2
    hole.plot(*u.T, "k,")
    hole.set(title="Figure 1: k = 2, L = 4", xlabel="U₁", ylabel="U₂")
    for ax, k in zip(panels, (10, 15), strict=True):
        result = by_replicate(p=rng.random((2000, 20))).pcomb.combine(["rtp", "art"], k=k)
        pairs = result.pivot(index="replicate", columns="method", values="pvalue")
        ax.plot(pairs["rtp"], pairs["art"], "k.", markersize=1)
        ax.set(title=f"Figure 2: k = {k}, L = 20", xlabel="RTP", ylabel="ART")
        print(f"Figure 2, k = {k}: ART and RTP correlate at {pairs['rtp'].corr(pairs['art']):.4f}")
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "paper_figures.png", dpi=90)
    print(f"The figures are in {folder / 'paper_figures.png'}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    everything = [*PRINTED, "formulas", "figures"]
    parser.add_argument("parts", nargs="*", default=everything, help="table numbers, formulas or figures")
    parser.add_argument("--replicates", type=int, default=100_000)
    parser.add_argument("--out", type=Path, default=Path(), help="the folder for the figures")
    args = parser.parse_args()
    if not set(args.parts) <= set(everything):
        parser.error(f"choose from {', '.join(everything)}")
    for part in args.parts:
        if part == "formulas":
            formulas(args.replicates)
        elif part == "figures":
            figures(args.out)
        else:
            show_table(part, args.replicates)


if __name__ == "__main__":
    main()
