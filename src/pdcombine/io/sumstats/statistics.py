"""A file's effects and P-values, on the scales that the result has."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ...columns.names import Role
from ...columns.statistics import LOGARITHMS, Scale, Trait, effects, log_odds, read_pvalues
from ...columns.values import SMALLEST_P, numbers, refuse_rows
from ...numerics import LN10, Floats, Ints
from ..text.fields import with_points

_ROUNDING = 1e-9  # by which a tool's logarithm of 1 may miss 0


def statistic_columns(given: dict[Role, pd.Series], as_written: Callable[[Ints], list[str]]) -> dict[str, Floats]:
    """beta, se, z, pvalue and mlog10p, as far as ``given``, the file's columns by role, tells them."""
    values: dict[str, Floats] = {role: numbers(series) for role, series in given.items() if role in ("se", "z")}
    if "beta" in given:
        values["beta"] = effects(given["beta"])
    if "odds_ratio" in given:
        values["beta"] = _filled(values.get("beta"), log_odds(given["odds_ratio"]))
    if (logged := _minus_log10(given)) is not None:
        values["mlog10p"] = logged
    if "p" in given:
        values["pvalue"] = _p_values(given["p"])
        values["mlog10p"] = _mlog10p_beside_p(values, as_written)
    if "mlog10p" in values and ("pvalue" not in values or np.isnan(values["pvalue"]).any()):
        values["pvalue"] = _filled(values.get("pvalue"), 10.0 ** -values["mlog10p"])
    return values


def is_ratio(effect: pd.Series, lower: pd.Series, upper: pd.Series) -> bool:
    """Whether the effects lie midway between their limits on the log scale, as odds ratios do."""
    middle, low, high = numbers(effect), numbers(lower), numbers(upper)
    known = np.isfinite(middle + low + high)
    if not known.any() or (low[known] < 0).any():
        return False
    middle, low, high = middle[known], low[known], high[known]
    return bool(np.median(np.abs(np.sqrt(low * high) - middle)) < np.median(np.abs((low + high) / 2 - middle)))


def _minus_log10(given: dict[Role, pd.Series]) -> Floats | None:
    """From whichever logarithm of P the file has."""
    if "mlog10p" in given:
        values = numbers(given["mlog10p"])
        remedy = "If it is ln P, name it with log_p=. If it is log10 P, negate it."
        refuse_rows(given["mlog10p"], values < -_ROUNDING, "should hold -log10 P, but is negative", remedy)
        return values
    for role, (name, divisor) in LOGARITHMS.items():
        if role in given:
            values = numbers(given[role])
            remedy = "If it is -log10 P, name it with mlog10p=."
            refuse_rows(given[role], values > _ROUNDING, f"should hold {name}, but is positive", remedy)
            return 0.0 - np.minimum(values, 0) / divisor
    return None


def _p_values(series: pd.Series) -> Floats:
    p = numbers(series)
    problem = "holds values that are not P-values"
    refuse_rows(series, p < 0, problem, "If they are ln P, name the column with log_p=; if they are z-scores, with z=.")
    refuse_rows(series, p > 1 + 1e-12, problem, "If they are -log10 P, name the column with mlog10p=.")
    return p


def _mlog10p_beside_p(values: dict[str, Floats], as_written: Callable[[Ints], list[str]]) -> Floats:
    p = values["pvalue"]
    with np.errstate(divide="ignore"):
        own = np.log(np.minimum(p, 1))
    own /= -LN10
    mlog10p = _filled(values.get("mlog10p"), np.abs(own, out=own))

    # Only the few P-values that a double cannot hold are read again, as text and beside the other columns.
    lost = np.flatnonzero(p < SMALLEST_P)
    sizes: dict[Scale, pd.Series] = {"p": with_points(pd.Series(as_written(lost), dtype=object))}
    scales: list[Scale] = ["mlog10p", "z", "beta"] if "se" in values else ["mlog10p", "z"]
    sizes |= {scale: pd.Series(values[scale][lost]) for scale in scales if scale in values}
    recovered = read_pvalues(Trait(sizes, se=pd.Series(values["se"][lost]) if "se" in values else None))
    mlog10p[lost] = -recovered.p.log / LN10
    mlog10p[lost[recovered.zeros]] = np.inf
    return mlog10p


def _filled(values: Floats | None, fallback: Floats) -> Floats:
    return fallback if values is None else np.where(np.isnan(values), fallback, values)
