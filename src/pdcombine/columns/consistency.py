"""Checking P, z, beta and se against each other.

They may differ by rounding, by genomic control, and because P is from a t, likelihood-ratio or saddlepoint test. A
greater difference means that they are from different analyses, or are not what their names say.
"""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from ..diagnostics import Diagnostic, warning
from ..numerics import LN10, Floats
from ..numerics.tails import log, logp_from_z, z_from_logp
from .values import numbers

_MAX_ROWS_COMPARED = 50_000  # rows that are compared, at most
_GENOMIC_CONTROL = 1.45  # the factor by which genomic control may change z; λ is rarely above 2
_MIN_DEGREES = 3  # of freedom in a t test
_Z_TOLERANCE = 0.6  # in z; two valid tests of one SNP differ by less
_MIN_INFORMATIVE_Z = 1.5  # rows in which both |z| are smaller cannot disagree, and are not counted
_MAX_SIZE_CONFLICTS = 0.2  # of the informative rows; saddlepoint tests of very rare variants make up fewer
_MAX_SIGN_CONFLICTS = 0.02  # of the rows with a clear sign
_CLEAR_SIGN = 0.5  # in z
_NEAR_ONE = (2 / 3, 1.5)  # the range of a plausible median of odds ratios
_SAME_P = 0.05  # relative error of a P-value rounded to two digits
_TWO_DECIMALS = 0.005
_MAX_DECIMALS = 6


class NamedValues(NamedTuple):
    """A column's values, with its name for messages."""

    name: Hashable
    values: Floats


class _AbsZRange(NamedTuple):
    """For each row, the bounds of the |z| that a statistic could have implied before it was rounded."""

    low: Floats
    high: Floats


def disagreements(
    mlog10p: NamedValues | None,
    z: NamedValues | None,
    beta: NamedValues | None,
    se: NamedValues | None,
    fewest_ratios: int,
) -> Iterator[Diagnostic]:
    """Warn if the statistics imply different |z| or different signs, or if the effects look like odds ratios.

    Each argument is None if the table lacks it. Without se, it takes ``fewest_ratios`` rows to suspect odds ratios.
    """
    mlog10p, z, beta, se = map(_subsample, (mlog10p, z, beta, se))
    ranges: list[tuple[str, _AbsZRange]] = []
    if mlog10p is not None:
        ranges.append((repr(mlog10p.name), _range_from_p(mlog10p.values)))
    if z is not None:
        ranges.append((repr(z.name), _AbsZRange(np.abs(z.values), np.abs(z.values))))

    if beta is not None and _look_like_ratios(beta.values, se, ranges[0][1] if ranges else None, fewest_ratios):
        yield warning(
            "odds_ratio_as_beta",
            f"{beta.name!r} is never negative and lies around 1, like odds ratios, so its signs would all be "
            "positive. If it holds odds ratios, call it 'OR', or read it with read_sumstats(odds_ratio=).",
        )
        return
    if z is not None and beta is not None:
        yield from opposite_signs(z, beta, used=z)
    if beta is not None and se is not None:
        ranges.append((f"{beta.name!r} over {se.name!r}", _range_from_effect(beta.values, se.values)))
    for name, bounds in ranges[1:]:
        conflicts, informative = _count_conflicts(ranges[0][1], bounds)
        if conflicts > _MAX_SIZE_CONFLICTS * informative:
            yield warning(
                "statistics_disagree",
                f"{ranges[0][0]} and {name} disagree in {conflicts:,} of {informative:,} rows compared, by more than "
                "rounding, genomic control or another type of test explains. They may be from different analyses, "
                "or on another scale than their names say. Name the columns that belong together.",
            )


def check_logarithm(mlog10p: NamedValues, z: Floats) -> Iterator[Diagnostic]:
    """Warn if a column that was taken for -log10 P, though its name has no base, is -ln P of the z-scores."""
    step = len(z) // _MAX_ROWS_COMPARED + 1
    clear = np.abs(z[::step]) > _CLEAR_SIGN
    ratios = mlog10p.values[::step][clear] / -logp_from_z(z[::step][clear], "two-sided")
    ratios = ratios[np.isfinite(ratios)]
    if len(ratios) and np.median(ratios) > 1 / np.sqrt(LN10):  # nearer to 1 than to 1 / ln 10
        yield warning(
            "natural_logarithm",
            f"{mlog10p.name!r} was taken for -log10 P, but the effects fit -ln P, so the P-values may be far too "
            "small. Divide it by ln 10, or drop it.",
        )


def opposite_signs(statistic: NamedValues, effect: NamedValues, used: NamedValues) -> Iterator[Diagnostic]:
    """Warn if a signed statistic and an effect often differ in sign. ``used`` is the one that gives the directions."""
    clear = (np.abs(statistic.values) > _CLEAR_SIGN) & (np.abs(effect.values) > 0)
    opposed = np.count_nonzero(clear & (np.sign(statistic.values) != np.sign(effect.values)))
    if opposed > _MAX_SIGN_CONFLICTS * np.count_nonzero(clear):
        yield warning(
            "signs_disagree",
            f"{statistic.name!r} and {effect.name!r} differ in sign in {opposed:,} of {np.count_nonzero(clear):,} rows "
            f"compared. The signs of {used.name!r} are used; if they are not the direction, choose with sign=.",
        )


def holds_other_pvalues(series: pd.Series, logp: Floats) -> bool:
    """Whether a column could hold P-values on some scale, other than those whose natural logs are ``logp``."""
    if series.ndim > 1 or not pd.api.types.is_any_real_numeric_dtype(series.dtype):
        return False
    step = len(logp) // _MAX_ROWS_COMPARED + 1
    values, logp = numbers(series.iloc[::step]), logp[::step]
    known = ~np.isnan(values + logp)
    values, logp = values[known], logp[known]
    one_sign = (values >= 0).all() or (values <= 0).all()
    same_p = np.allclose(values, np.exp(logp), rtol=_SAME_P, atol=0)
    same_log = any(np.allclose(np.abs(values), -logp / base, rtol=_SAME_P, atol=_TWO_DECIMALS) for base in (1, LN10))
    return bool(one_sign) and not (same_p or same_log or np.isin(values, (0, 1)).all())


def _subsample(column: NamedValues | None) -> NamedValues | None:
    """A column thinned to evenly spaced rows, _MAX_ROWS_COMPARED at most."""
    return (
        None
        if column is None
        else NamedValues(column.name, column.values[:: len(column.values) // _MAX_ROWS_COMPARED + 1])
    )


def _range_from_p(mlog10p: Floats) -> _AbsZRange:
    """The bounds of |z| implied by two-sided -log10 P, allowing for the rounding of P."""
    p = 10.0 ** -np.maximum(mlog10p, 0)
    slack = _rounding_error(p)
    low = z_from_logp(np.minimum(log(p + slack) if slack else -LN10 * mlog10p, 0), "two-sided")
    high = z_from_logp(np.minimum(log(np.maximum(p - slack, 0)), 0), "two-sided")
    # The smallest P may be a tool's floor, and a P of 0 is no more than that.
    at_floor = mlog10p >= max(np.fmax.reduce(mlog10p, initial=0), 15)
    return _AbsZRange(np.where(np.isfinite(low), low, 0), np.where(at_floor, np.inf, high))


def _range_from_effect(beta: Floats, se: Floats) -> _AbsZRange:
    """The bounds of |beta / se|, allowing for the rounding of both."""
    size, beta_slack, se_slack = np.abs(beta), _rounding_error(beta), _rounding_error(se)
    with np.errstate(all="ignore"):
        return _AbsZRange(
            np.maximum(size - beta_slack, 0) / (se + se_slack), (size + beta_slack) / np.maximum(se - se_slack, 0)
        )


def _rounding_error(values: Floats) -> float:
    """Half a unit of the values' last decimal, if they all have few decimals. Otherwise 0."""
    finite = values[np.abs(values) < 1e9]
    for decimals in range(1, _MAX_DECIMALS + 1):
        if np.allclose(finite, np.round(finite, decimals), rtol=1e-9, atol=0):
            return 0.5 * 10.0**-decimals
    return 0.0


def _count_conflicts(reference: _AbsZRange, statistic: _AbsZRange) -> tuple[int, int]:
    """The number of rows where ``reference`` cannot have come from ``statistic``, and of rows large enough to show it.

    The allowance covers genomic control, a t test with few degrees of freedom, and the noise between valid tests.
    """
    informative = np.maximum(reference.low, statistic.low) > _MIN_INFORMATIVE_Z
    reference, statistic = (_AbsZRange(low[informative], high[informative]) for low, high in (reference, statistic))
    as_t = z_from_logp(log(2 * scipy.special.stdtr(_MIN_DEGREES, -statistic.low)), "two-sided")
    too_small = reference.high < np.minimum(statistic.low / _GENOMIC_CONTROL, as_t) - _Z_TOLERANCE
    too_large = reference.low > np.minimum(statistic.high, 1e300) * _GENOMIC_CONTROL + _Z_TOLERANCE
    return int(np.count_nonzero(too_small | too_large)), len(too_small)


def _look_like_ratios(effects: Floats, se: NamedValues | None, abs_z: _AbsZRange | None, fewest: int) -> bool:
    """Whether the effects look like odds ratios: all positive, and on both sides of 1.

    With ``se`` and ``abs_z``, log(effect) / se must fit |z| better than effect / se does. Otherwise the median of at
    least ``fewest`` effects must be near 1. Odds ratios on one side of 1 do no harm, as their signs are all alike.
    """
    known = effects[np.isfinite(effects)]
    if not ((known > 0).all() and (known < 1).any() and (known > 1).any()):
        return False
    if se is None or abs_z is None:
        return len(known) >= fewest and bool(_NEAR_ONE[0] < np.median(known) < _NEAR_ONE[1])
    with np.errstate(all="ignore"):
        misfits = [np.abs(np.abs(each) / se.values - abs_z.low) for each in (effects, np.log(effects))]
    compared = np.isfinite(misfits[0] + misfits[1])
    return bool(compared.any() and np.median(misfits[1][compared]) < np.median(misfits[0][compared]))
