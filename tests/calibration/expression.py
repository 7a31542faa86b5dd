"""Pathways from expression data with shuffled labels: real blood, and a simulated study of 200 samples."""

import os
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import pdcombine
from tests.benchmarks.measure import sized
from tests.calibration.dense import quietly
from tests.calibration.limits import verdict


def differential(expression, treated):
    """Each gene's t test, and the residuals. ``expression`` is samples × genes, and may have gaps."""
    arms = expression.groupby(treated)
    residuals = expression - arms.transform("mean")
    counts, change = arms.count(), arms.mean().diff().iloc[1]
    degrees = (counts.sum() - 2).where(counts.min() > 1)
    t = change / np.sqrt((residuals**2).sum() / degrees * (1 / counts).sum())
    table = pd.DataFrame({"gene": expression.columns, "logFC": change.to_numpy()})
    return table.assign(pvalue=2 * stats.t.sf(np.abs(t), degrees), mean=expression.mean().to_numpy()), residuals


@cache
def real(name):
    data = Path(os.environ["PDCOMBINE_DATA"])
    expression = pd.read_csv(data / f"expression/{name}.tsv.gz", sep="\t", index_col="gene").T
    sets = pdcombine.read_gmt(data / "pathways/reactome_symbols.gmt")
    return expression, sets[sets["gene"].isin(expression.columns)]


@cache
def simulated(samples=200, genes=3000, count=300):
    """Each set has a factor of its own, which some of its genes follow, and all genes follow ten broad ones."""
    rng = np.random.default_rng(0)
    members = [rng.choice(genes, size, replace=False) for size in np.geomspace(10, 300, count).astype(int)]
    loadings = np.zeros((count, genes))
    for row, each in zip(loadings, members, strict=True):
        row[each] = rng.uniform(0, 1) * rng.normal(1, 0.7, len(each)) * (rng.random(len(each)) < 0.7)
    loadings = np.vstack([loadings, rng.normal(0.1, 0.3, (10, genes))])
    values = rng.standard_normal((samples, len(loadings))) @ loadings + rng.standard_t(6, (samples, genes))
    sets = pd.DataFrame({"pathway": range(count), "gene": members}).explode("gene")
    return pd.DataFrame(values).add_prefix("g"), sets.assign(gene="g" + sets["gene"].astype(str))


def shuffled(expression, samples, rng, effects=0.0, gaps=0.0):
    """A study of some of the samples, with real effects in a share of the genes, chosen at random."""
    expression = expression.iloc[rng.permutation(len(expression))[:samples]]
    treated = np.arange(samples) < samples // 2
    sizes = rng.normal(0, 6 / np.sqrt(samples), expression.shape[1]) * (rng.random(expression.shape[1]) < effects)
    expression = expression + np.outer(treated, sizes * expression.std())
    return differential(expression.mask(rng.random(expression.shape) < gaps), treated)


def null_rates(expression, sets, samples, shuffles, ask=lambda table, sets: {"sets": sets}, **spoilt):
    """For one-sided and two-sided tests: the rates at 0.05 and 0.001, and the share of shuffles with a call."""
    rng, rates = np.random.default_rng(samples), []
    for _ in range(sized(shuffles, 1)):
        table, residuals = shuffled(expression, samples, rng, **spoilt)
        options = {**ask(table, sets), "correlation": pdcombine.Panel.from_data(residuals)}
        for direction in "up", None:
            found = quietly(table.pcomb.enrich, direction=direction, **options).pcomb.adjust()
            rates.append([*((found["pvalue"] <= level).mean() for level in (0.05, 0.001)), found["reject"].any()])
    return np.reshape(rates, (-1, 2, 3)).mean(axis=0)


def with_covariates(table, sets):
    largest = sets[sets["pathway"] == sets["pathway"].mode()[0]]
    covariates = table.set_index("gene")[["mean"]].assign(largest=table["gene"].isin(largest["gene"]).to_numpy())
    return {"sets": sets[sets["pathway"] != largest["pathway"].iloc[0]], "covariates": covariates}


def as_properties(table, sets):
    """Graded membership of the larger sets, with noise in the other genes."""
    members = pd.crosstab(sets["gene"], sets["pathway"]).reindex(table["gene"], fill_value=0)
    members = members.loc[:, members.sum() >= 30].iloc[:, ::5]
    return {
        "properties": members * np.linspace(0.5, 2, len(members))[:, None]
        + 0.05 * np.cos(np.arange(len(members)))[:, None]
    }


def by_cameras_formula(table, residuals, sets):
    """One-sided P-values of sets, with camera's variance and degrees of freedom, and estimated correlations."""
    z = pd.Series(stats.norm.isf(table["pvalue"] / 2) * np.sign(table["logFC"]).to_numpy(), index=table["gene"])
    members = pd.crosstab(sets["pathway"], sets["gene"]).reindex(columns=z.index, fill_value=0)
    members = members[members.sum(axis=1) >= 10]
    inside, outside = members.sum(axis=1), len(z) - members.sum(axis=1)
    factor = np.maximum(((members @ (residuals / np.sqrt((residuals**2).sum())).T) ** 2).sum(axis=1) / inside, 1)
    difference = (members @ z / inside - z.mean()) * len(z) / outside
    pooled = ((len(z) - 1) * z.var() - difference**2 * inside * outside / len(z)) / (len(z) - 2)
    t = difference / np.sqrt(pooled * (factor / inside + 1 / outside))
    return pd.Series(stats.t.sf(t, len(residuals) - 2), index=members.index)


def beside_camera(shuffles=100):
    """ "up" on 17 samples: shuffled, the rates at 0.05 and 0.001; then P of interferon α/β in the ill"""

    def p_values(table, residuals, sets):
        ways = {"independent": 0, "correlation=0.01": 0.01, "residuals": pdcombine.Panel.from_data(residuals)}
        found = {way: quietly(table.pcomb.enrich, sets, direction="up", correlation=each) for way, each in ways.items()}
        ours = {way: each.set_index("pathway")["pvalue"] for way, each in found.items()}
        return pd.DataFrame(ours | {"camera's formula": by_cameras_formula(table, residuals, sets)})

    if not os.environ.get("PDCOMBINE_DATA"):
        return
    rng, (expression, sets) = np.random.default_rng(0), real("flu_hour0")
    null = pd.concat([p_values(*shuffled(expression, 17, rng), sets) for _ in range(sized(shuffles, 1))])
    expression, sets = real("flu_hour77")
    ill = p_values(*differential(expression, expression.index.str.startswith("ill")), sets)
    interferon = ill["independent"].filter(regex="(?i)interferon.alpha").idxmin()
    for way, p in null.items():
        calls = np.sum(stats.false_discovery_control(ill[way]) <= 0.05)
        rates = f"{(p <= 0.05).mean():.4f} / {(p <= 0.001).mean():.5f}"
        print(f"{way:<20}{rates}   interferon {ill[way][interferon]:.1e}, and {calls} calls in the ill")


def coexpression(shuffles=100, of_blood=(6, 10, 17)):
    """rates at 0.05 (limit 0.065) and 0.001 (limit 0.002), and shuffles with a call (limit 0.1): "up" | two-sided"""
    studies = {"simulated, 200": (*simulated(), 200)}
    if os.environ.get("PDCOMBINE_DATA"):
        studies = {f"blood, {samples}": (*real("flu_hour0"), samples) for samples in of_blood} | studies
    cases = {"shuffled": {}, "real effects": {"effects": 0.2}, "15% gaps": {"gaps": 0.15}}
    further = {"covariates": {"ask": with_covariates}, "properties": {"ask": as_properties}}
    for study, (expression, sets, samples) in studies.items():
        for case, options in (cases | further if samples == 17 else cases).items():
            rates = null_rates(expression, sets, samples, shuffles, **options)
            entries = " | ".join("{:.4f} / {:.5f} / {:.2f}".format(*each) for each in rates)
            print(
                f"{study + ' samples, ' + case:<38}", entries, verdict((rates <= [0.065, 0.002, 0.1]).all()), flush=True
            )
