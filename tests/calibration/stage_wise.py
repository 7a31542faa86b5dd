"""Stage-wise testing, on simulated genes of six rows."""

import numpy as np
import pandas as pd
from scipy import stats

import pdcombine
from tests.benchmarks.measure import sized
from tests.calibration.dense import quietly
from tests.calibration.limits import verdict

ROWS = 6
SCREENS = {"art": {"k": 3}, "simes": {}, "fisher": {}}


def error_rates(rows, genes):
    """For each study, the overall FDR of Holm, the mean FDR of Benjamini-Hochberg, and the power of Holm.

    ``rows`` has the studies' genes in order, and says which rows are ``real``. ``genes`` is their adjusted result.
    """
    shape = (rows["study"].nunique(), -1, ROWS)
    by_gene = rows.groupby(["study", "gene"]).pcomb
    holm, bh = (
        by_gene.adjust(method, by="study", screening=genes)["reject"].to_numpy().reshape(shape)
        for method in ("holm", "fdr_bh")
    )
    real, selected = rows["real"].to_numpy().reshape(shape), genes["reject"].to_numpy().reshape(shape[:2])
    wrong = selected & (~real.any(axis=2) | (holm & ~real).any(axis=2))
    share = (bh & ~real).sum(axis=2) / np.maximum(bh.sum(axis=2), 1)
    count = np.maximum(selected.sum(axis=1), 1)
    return wrong.sum(axis=1) / count, share.sum(axis=1) / count, (holm & real).sum() / max(real.sum(), 1)


def judge(label, rows, genes, judged=True):
    *rates, power = error_rates(rows, genes)
    errors = [each.std() / np.sqrt(len(each)) for each in rates]
    met = all(each.mean() <= 0.05 + 2 * error for each, error in zip(rates, errors, strict=True))
    met &= power > 0 or not rows["real"].any()
    entries = [f"{each.mean():.4f} ± {error:.4f}" for each, error in zip(rates, errors, strict=True)]
    print(f"{label:<44}", *entries, f"{power:.2f}", verdict(met) if judged else "", sep="  ", flush=True)


def layout(studies, genes, effects):
    """The rows of some studies, in each of which one gene in twenty has this many real effects."""
    study, gene, row = np.indices((studies, genes, ROWS)).reshape(3, -1)
    return pd.DataFrame({"study": study, "gene": gene, "real": (gene % 20 == 0) & (row < effects)})


def stage_wise(studies=200, genes=2000):
    """Holm's overall FDR and BH's mean FDR (limit 0.05, within two standard errors), and Holm's power, from z-scores"""
    rng = np.random.default_rng(0)
    for r in 0, 0.6:
        ld = r + (1 - r) * np.eye(ROWS)
        for effects, size in (4, 3.5), (1, 5):
            rows = layout(sized(studies, 2), sized(genes, 100), effects)
            rows["z"] = rng.multivariate_normal(np.zeros(ROWS), ld, len(rows) // ROWS).ravel() + size * rows["real"]
            by_gene = rows.groupby(["study", "gene"]).pcomb
            for method, options in SCREENS.items():
                more = {"ld": ld} if r and method != "simes" else {}
                screening = quietly(by_gene.combine, method, **options, **more).pcomb.adjust(by="study")
                judge(f"r = {r}, {effects} of z = {size}, {method}", rows, screening)
            if not r and effects > 1:
                print(f"{'  Holm at 0.05 in the significant genes':<44}  {one_level(rows):.4f}")


def one_level(rows):
    """The overall FDR of Holm's method within the genes that art selects, without the factor G / R."""
    shape = (rows["study"].nunique(), -1, ROWS)
    by_gene = rows.groupby(["study", "gene"]).pcomb
    selected = by_gene.art(k=3).pcomb.adjust(by="study")["reject"].to_numpy().reshape(shape[:2])
    real, reject = (each.to_numpy().reshape(shape) for each in (rows["real"], by_gene.adjust("holm")["reject"]))
    wrong = selected & (~real.any(axis=2) | (reject & ~real).any(axis=2))
    return np.mean(wrong.sum(axis=1) / np.maximum(selected.sum(axis=1), 1))


def stage_wise_measurements(studies=200, genes=200):
    """the same from t tests of six samples against six, with r = 0.5 within a gene"""
    rng, treated = np.random.default_rng(0), np.arange(12) >= 6
    for effects in 0, 3:
        rows = layout(sized(studies, 2), sized(genes, 40), effects)
        shared = rng.standard_normal((12, len(rows) // ROWS)).repeat(ROWS, axis=1)
        values = pd.DataFrame(shared + rng.standard_normal(shared.shape) + 5 * np.outer(treated, rows["real"]))
        rows["pvalue"] = stats.ttest_ind(values[treated], values[~treated]).pvalue
        panel = pdcombine.Panel.from_data(values - values.groupby(treated).transform("mean"))
        by_gene = rows.groupby(["study", "gene"]).pcomb
        known = {"ld": 0.5 + 0.5 * np.eye(ROWS), "decorrelate": False}
        routes = [("simes", "", {})]
        routes += [(method, ", true r", known) for method in ("art", "fisher")]
        routes += [(method, ", from_data", {"ld": panel}) for method in ("art", "fisher")]
        for method, route, more in routes:
            screening = quietly(by_gene.combine, method, **SCREENS[method], **more).pcomb.adjust(by="study")
            # With an estimated r the genes' own P-values are too small in the tail, which is a documented limit.
            judge(f"{effects} real rows, {method}{route}", rows, screening, judged=route != ", from_data")
