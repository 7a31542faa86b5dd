"""Directions, a study's own correlations, and corrections for multiple testing, on simulated data."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import pdcombine
from pdcombine.methods import METHODS
from tests.benchmarks.measure import sized
from tests.calibration.dense import quietly
from tests.calibration.limits import verdict
from tests.simulation import genotypes as simulate


def either():
    """direction="either": the methods' range of rates at 0.05 (limit 0.065) and 0.005 (limit 0.009)"""
    rng = np.random.default_rng(0)
    matrices = {
        "8 independent": np.eye(8),
        "8 with r = 0.6": 0.6 + 0.4 * np.eye(8),
        "20 SNPs": np.corrcoef(simulate.genotypes(500, 20, rng).T),
    }
    for name, matrix in matrices.items():
        ld = simulate.labelled(matrix)
        nulls = {"no LD": {}} if "independent" in name else {"decorrelated": {"ld": ld, "decorrelate": True}}
        if "independent" not in name:
            nulls["correlated"] = {"ld": ld, "decorrelate": False, "n_resamples": 4000}
        for null, options in nulls.items():
            z = rng.multivariate_normal(np.zeros(len(ld)), matrix, sized(8000 if null == "correlated" else 40_000, 4))
            by_gene = simulate.as_genes(z).groupby("gene")
            methods = [each for each in METHODS if each != "ridge" or not options]  # with LD it takes no direction
            result = quietly(by_gene.pcomb.combine, methods, k=3, direction="either", **options)
            rates = [(result["pvalue"] <= level).groupby(result["method"]).mean() for level in (0.05, 0.005)]
            exact = [each.drop(["berger", "holm_min"]) for each in rates]
            entries = [
                f"{low.min():.4f} to {each.max():.4f} ({each.idxmax()})" for low, each in zip(exact, rates, strict=True)
            ]
            met = rates[0].max() <= 0.065 and rates[1].max() <= 0.009
            print(f"{name + ', ' + null:<32}", " | ".join(entries), verdict(met), flush=True)


def one_direction(groups=4000):
    """the rate of "up" at 0.05 (limit 0.065 by default) when one of six correlated rows has a real effect down"""
    rng, methods = np.random.default_rng(0), ["art", "rtp", "fisher", "stouffer", "chisq", "sidak", "omnibus"]
    for r in 0.3, 0.8:
        ld = r + (1 - r) * np.eye(6)
        for size in 3, 12:
            z = rng.multivariate_normal([-size, 0, 0, 0, 0, 0], ld, sized(groups, 5))
            combine = partial(simulate.as_genes(z).groupby("gene").pcomb.combine, methods, k=2, ld=ld, direction="up")
            default, decorrelated = quietly(combine), quietly(combine, decorrelate=True)
            called = decorrelated["pvalue"] <= 0.05
            rejections = default["pvalue"] <= 0.05, called, called & ~decorrelated["note"].str.contains("show little")
            rates = [each.groupby(default["method"]).mean().max() for each in rejections]
            entries = "by default {:.4f}; decorrelated {:.4f}, and without the note {:.4f}".format(*rates)
            print(f"r = {r}, z = -{size:<3}", entries, verdict(rates[0] <= 0.065), flush=True)


def proteins():
    """null proteins rejected at 0.05 (limit 0.065 with from_data) and 0.001, of 10,000 with 15% of values missing"""
    rng = np.random.default_rng(0)
    for samples in 6, 12, 40:
        peptides, residuals = simulate.proteomics(sized(10_000, 20), samples, rng, missing=0.15)
        panel, by_protein = pdcombine.Panel.from_data(residuals), peptides.dropna().groupby("protein")
        calls = {
            "independence": ("fisher", {}),
            "decorrelated": ("fisher", {"ld": panel, "sign": "logFC", "decorrelate": True}),
            "from_data": (["fisher", "art", "stouffer", "simes", "omnibus"], {"ld": panel}),
            "from_data, either": (["fisher", "stouffer"], {"ld": panel, "direction": "either"}),
        }
        for label, (methods, options) in calls.items():
            result = quietly(by_protein.pcomb.combine, methods, **options)
            for method, p in result.groupby("method", sort=False)["pvalue"]:
                met = (p <= 0.05).mean() <= 0.065 and p.notna().all()
                judged_as = verdict(met) if "from_data" in label else ""
                print(
                    f"{samples:>2} samples  {label:<19}{method:<10}{(p <= 0.05).mean():.4f}  {(p <= 0.001).mean():.4f}",
                    judged_as,
                    flush=True,
                )


def false_discoveries():
    """the false discovery rate (limit 0.05, within two standard errors) and power, in 500 studies of 2,000 tests"""
    rng, shape = np.random.default_rng(0), (sized(500, 3), 2000)
    for share in 0, 0.05, 0.5:
        real = rng.random(shape) < share
        p = 2 * stats.norm.sf(np.abs(rng.standard_normal(shape) + 3 * real))
        table = pd.DataFrame({"study": np.repeat(np.arange(shape[0]), shape[1]), "p": p.ravel()})
        weights = {"informative": rng.lognormal(1.5 * real, 0.7).ravel(), "random": rng.lognormal(0, 0.7, p.size)}
        calls = {"BH": {}, "qvalue": {"method": "qvalue"}}
        calls |= {f"BH, {name} weights": {"weights": each} for name, each in weights.items()}
        for label, options in calls.items():
            reject = table.pcomb.adjust(by="study", **options)["reject"].to_numpy().reshape(shape)
            false = (reject & ~real).sum(axis=1) / np.maximum(reject.sum(axis=1), 1)
            error = false.std() / np.sqrt(len(false))
            power = (reject & real).sum() / max(real.sum(), 1)
            judged_as = verdict(false.mean() <= 0.05 + 2 * error)
            print(f"{share:>4.0%} real  {label:<26}{false.mean():.4f} ± {error:.4f}  {power:.3f}", judged_as)
