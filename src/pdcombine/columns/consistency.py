"""Checking P, z, beta and se against each other.

They may differ by rounding, by genomic control, and because P is from a t, likelihood-ratio or saddlepoint test.
A greater difference means that they are from different analyses, or are not what their names say.
"""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from ..diagnostics import Diagnostic, warning
from ..numerics import LN10, Bools, Floats
from ..numerics.tails import log, z_from_logp
from .values import numbers

_SAMPLE = 50_000  # rows that are compared, at most
_CONTROL = 1.45  # the factor by which genomic control may change z; λ is rarely above 2
_FEWEST_DEGREES = 3  # of freedom in a t test
_NOISE = 0.6  # in z; two sound tests of one SNP differ by less
_TELLING = 1.5  # rows in which both sizes are smaller cannot disagree, and are not counted
_MANY_SIZES = 0.2  # of the telling rows; saddlepoint tests of very rare variants make up fewer
_MANY_SIGNS = 0.02  # of the rows with a clear sign
_CLEAR_SIGN = 0.5  # in z
_NEAR_ONE = (2 / 3, 1.5)  # the median of odds ratios
_SAME_P = 0.05  # relatively; what two digits leave
_TWO_DECIMALS = 0.005
_MOST_DECIMALS = 6


class Named(NamedTuple):
    name: Hashable
    values: Floats


class _Range(NamedTuple):
    """The sizes of z that a statistic could have had before it was rounded."""

    low: Floats
    high: Floats


def disagreements(
    mlog10p: Named | None, z: Named | None, beta: Named | None, se: Named | None, fewest_ratios: int
) -> Iterator[Diagnostic]:
    """Warnings. Without se, it takes ``fewest_ratios`` rows to suspect that the effects are odds ratios."""
    mlog10p, z, beta, se = map(_sampled, (mlog10p, z, beta, se))
    sizes: list[tuple[str, _Range]] = []
    if mlog10p is not None:
        sizes.append((repr(mlog10p.name), _from_p(mlog10p.values)))
    if z is not None:
        sizes.append((repr(z.name), _Range(np.abs(z.values), np.abs(z.values))))

    if beta is not None and _look_like_ratios(beta.values, se, sizes[0][1] if sizes else None, fewest_ratios):
        yield warning(
            "odds_ratio_as_beta",
            f"{beta.name!r} is never negative and lies around 1, like odds ratios, so its signs would all be "
            "positive. If it holds odds ratios, call it 'OR', or read it with read_sumstats(odds_ratio=).",
        )
        return
    if z is not None and beta is not None:
        yield from opposite_signs(z, beta, used=z)
    if beta is not None and se is not None:
        sizes.append((f"{beta.name!r} over {se.name!r}", _from_effect(beta.values, se.values)))
    for name, size in sizes[1:]:
        conflicts, telling = _conflicts(sizes[0][1], size)
        if conflicts > _MANY_SIZES * telling:
            yield warning(
                "statistics_disagree",
                f"{sizes[0][0]} and {name} disagree in {conflicts:,} of {telling:,} rows compared, by more than "
                "rounding, genomic control or another kind of test explains. They may be from different analyses, "
                "or on another scale than their names say. Name the columns that belong together.",
            )


def opposite_signs(statistic: Named, effect: Named, used: Named) -> Iterator[Diagnostic]:
    clear = (np.abs(statistic.values) > _CLEAR_SIGN) & (np.abs(effect.values) > 0)
    opposed = np.count_nonzero(clear & (np.sign(statistic.values) != np.sign(effect.values)))
    if opposed > _MANY_SIGNS * np.count_nonzero(clear):
        yield warning(
            "signs_disagree",
            f"{statistic.name!r} and {effect.name!r} differ in sign in {opposed:,} of {np.count_nonzero(clear):,} rows "
            f"compared. The signs of {used.name!r} are used; if they are not the direction, choose with sign=.",
        )


def holds_other_pvalues(series: pd.Series, logp: Floats) -> bool:
    """Whether these are numbers that could be P-values on some scale, and are not merely the same ones."""
    if series.ndim > 1 or not pd.api.types.is_any_real_numeric_dtype(series.dtype):
        return False
    step = len(logp) // _SAMPLE + 1
    values, logp = numbers(series.iloc[::step]), logp[::step]
    known = ~np.isnan(values + logp)
    values, logp = values[known], logp[known]
    one_sign = (values >= 0).all() or (values <= 0).all()
    same_p = np.allclose(values, np.exp(logp), rtol=_SAME_P, atol=0)
    same_log = any(np.allclose(np.abs(values), -logp / base, rtol=_SAME_P, atol=_TWO_DECIMALS) for base in (1, LN10))
    return bool(one_sign) and not (same_p or same_log or np.isin(values, (0, 1)).all())


def _sampled(column: Named | None) -> Named | None:
    return None if column is None else Named(column.name, column.values[:: len(column.values) // _SAMPLE + 1])


def _from_p(mlog10p: Floats) -> _Range:
    p = 10.0 ** -np.maximum(mlog10p, 0)
    slack = _half_unit(p)
    low = z_from_logp(np.minimum(log(p + slack) if slack else -LN10 * mlog10p, 0), "two-sided")
    high = z_from_logp(np.minimum(log(np.maximum(p - slack, 0)), 0), "two-sided")
    # The smallest P may be a tool's floor, and a P of 0 is no more than that.
    at_floor = mlog10p >= max(np.fmax.reduce(mlog10p, initial=0), 15)
    return _Range(np.where(np.isfinite(low), low, 0), np.where(at_floor, np.inf, high))


def _from_effect(beta: Floats, se: Floats) -> _Range:
    size, beta_slack, se_slack = np.abs(beta), _half_unit(beta), _half_unit(se)
    with np.errstate(all="ignore"):
        return _Range(
            np.maximum(size - beta_slack, 0) / (se + se_slack), (size + beta_slack) / np.maximum(se - se_slack, 0)
        )


def _half_unit(values: Floats) -> float:
    """How far rounding may have moved these, if they all have few decimals."""
    finite = values[np.abs(values) < 1e9]
    for decimals in range(1, _MOST_DECIMALS + 1):
        if np.allclose(finite, np.round(finite, decimals), rtol=1e-9, atol=0):
            return 0.5 * 10.0**-decimals
    return 0.0


def _conflicts(size: _Range, statistic: _Range) -> tuple[int, int]:
    """The rows in which ``size`` cannot have come from ``statistic``, and those in which that could have shown."""
    as_t = z_from_logp(log(2 * scipy.special.stdtr(_FEWEST_DEGREES, -statistic.low)), "two-sided")
    too_small = size.high < np.minimum(statistic.low / _CONTROL, as_t) - _NOISE
    too_large = size.low > np.minimum(statistic.high, 1e300) * _CONTROL + _NOISE
    telling: Bools = np.maximum(size.low, statistic.low) > _TELLING
    return int(np.count_nonzero(telling & (too_small | too_large))), int(np.count_nonzero(telling))


def _look_like_ratios(effects: Floats, se: Named | None, size: _Range | None, fewest: int) -> bool:
    """Odds ratios on one side of 1 would do no harm, since their signs are then all alike anyway."""
    known = effects[np.isfinite(effects)]
    if not ((known > 0).all() and (known < 1).any() and (known > 1).any()):
        return False
    if se is None or size is None:
        return len(known) >= fewest and bool(_NEAR_ONE[0] < np.median(known) < _NEAR_ONE[1])
    with np.errstate(all="ignore"):
        misfits = [np.abs(np.abs(each) / se.values - size.low) for each in (effects, np.log(effects))]
    compared = np.isfinite(misfits[0] + misfits[1])
    return bool(compared.any() and np.median(misfits[1][compared]) < np.median(misfits[0][compared]))
