"""Reading a trait's columns as P-values, z-scores and signs.

P-values that underflow a double, or that a tool has clipped, are recovered from their text or the other columns.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..methods.pvalues import PValues
from ..numerics import LN10, Floats, Ints
from ..numerics.tails import log, logp_from_z
from .names import Role, is_odds_ratio, role_of
from .values import SMALLEST_P, as_text, log_of_text, numbers, refuse_rows

Scale: TypeAlias = Literal["p", "mlog10p", "z", "beta"]

LOG_OF_ZERO = float(np.log(5e-324))
_LOWEST_LOG = -1e12  # a smaller ln P is a tool's way to write P = 0
_LARGEST_Z = 1e6  # likewise
_ROUNDED_TO_ZERO = -5  # in ln P: a 0 may be a rounded 0.004
_CLIPPED = -700  # in ln P: a denormal or clipped P can only stand for something smaller
_LIMITS_OF_A_DOUBLE = np.log([5e-324, 2.225e-308, 1e-308])  # a P written as one of these was clipped
_USUAL_FLOOR = 1e-300  # a common replacement for a P of 0
_HIGHEST_FLOOR = 1e-15  # R's is 2.2e-16
_CLEARLY_SMALLER = np.log(2)  # more than a P written with one digit can be off
_FALLBACK_SCALES: tuple[Scale, ...] = ("mlog10p", "z", "beta")  # in order of preference
_NO_EVIDENCE = np.log(0.9)  # above this P, z is so near 0 that its sign does not matter
_NON_SIGNIFICANT = np.log(0.05)
_SIGNS_AS_TEXT = {"+": "1", "-": "-1", "?": "", "up": "1", "down": "-1"}
#: For the roles that hold a logarithm of P: what it is called, and by what it is divided to give log10 P.
LOGARITHMS: dict[Role, tuple[str, float]] = {"log10_of_p": ("log10 P", 1.0), "log_p": ("ln P", LN10)}
_ALL = slice(None)


class Copy(NamedTuple):
    """What is known of a column that is a group's P-value, copied to the group's rows."""

    own: tuple[Hashable, ...]  # the column of the rows' own test, or their beta and se, if it was recognised
    repeated: bool  # within the call's own groups


@dataclass(frozen=True)
class Trait:
    """The columns of a table that describe one set of tests: its P-values or their equivalents, and its effects."""

    by_scale: dict[Scale, pd.Series]  # the first gives the P-values; the others are fallbacks where it underflows
    sign: pd.Series | None = None  # the column that the caller named with sign=
    found_sign: pd.Series | None = None  # z or an effect, found by its column name
    effect: pd.Series | None = None  # beta or an odds ratio, found by its column name
    se: pd.Series | None = None
    statistic: pd.Series | None = None  # a signed statistic that is not a z-score
    other_signs: tuple[Hashable, ...] = ()  # columns that could give the signs as well as ``found_sign``
    alternative_p: tuple[Hashable, ...] = ()  # columns that may hold P, where another was taken by default
    overridden: Hashable | None = None  # a default column that the caller overrode, to which ``found_sign`` may belong
    copy: Copy | None = None  # if the P-values are a copy that the call has to warn of

    @property
    def scale(self) -> Scale:
        """The scale of the column from which the P-values come."""
        return next(iter(self.by_scale))

    @property
    def source(self) -> pd.Series:
        """The column from which the P-values come."""
        return self.by_scale[self.scale]

    @property
    def signed_column(self) -> pd.Series | None:
        """The column that gives the signs of the effects, or None."""
        return self.found_sign if self.sign is None else self.sign

    @property
    def names(self) -> set[Hashable]:
        """The names of all the columns that the trait uses."""
        used = *self.by_scale.values(), self.sign, self.found_sign, self.effect, self.se, self.statistic
        return {series.name for series in used if series is not None}


@dataclass
class PValueColumn:
    """A trait's P-values, one for each row of the table."""

    p: PValues  # NaN where missing
    zeros: Ints  # the rows where P is 0 and no other column gives its size
    complete: bool  # no value is missing


def read_pvalues(trait: Trait, alternative: str = "two-sided") -> PValueColumn:
    """A trait's P-values, on the log scale if any is too small for a double. Raises for a value outside [0, 1].

    ``alternative`` is the side of the test, for P-values that are computed from z or from beta and se.
    """
    if trait.scale != "p":
        return _floor_zeros(_logp_of(trait, trait.scale, alternative))
    p = numbers(trait.source)
    lowest, highest = p.min(initial=1.0), p.max(initial=0.0)
    complete = not np.isnan(lowest)
    if not complete:
        lowest, highest = np.fmin.reduce(p, initial=1.0), np.fmax.reduce(p, initial=0.0)
    if lowest < 0 or highest > 1:
        refuse_rows(
            trait.source,
            (p < 0) | (p > 1 + 1e-12),
            "holds values that are not P-values",
            "If these are -log10 P pass the column as mlog10p=, and if they are z-scores as z=. "
            "If they are ln P, divide them by -ln 10 for mlog10p=.",
        )
        p = np.minimum(p, 1.0)
    if lowest > _HIGHEST_FLOOR or (lowest >= SMALLEST_P and len(trait.by_scale) == 1):
        return PValueColumn(PValues(p, is_log=False), np.empty(0, dtype=np.intp), complete)
    rows, logp = _recover_small_pvalues(trait, p, float(lowest), alternative)
    if not len(rows):
        return PValueColumn(PValues(p, is_log=False), rows, complete)
    all_logp = log(p)
    all_logp[rows] = logp
    return _floor_zeros(all_logp)


def read_z(trait: Trait) -> Floats | None:
    """The z-scores from which the trait's P-values come. None if they come from another scale, or any z is infinite."""
    if trait.scale not in ("z", "beta"):
        return None
    z = _z_of(trait, trait.scale)
    return None if np.isinf(z).any() else z


def read_statistic(trait: Trait) -> Floats | None:
    """The test statistics as the table has them, whatever gives the P-values: beta / se, or else z, or else None."""
    scales: tuple[Scale, ...] = ("beta", "z")
    return next((_z_of(trait, scale) for scale in scales if scale in trait.by_scale), None)


def read_signs(trait: Trait, evidence: PValueColumn, directional: bool) -> Floats | None:
    """The sign of each row's effect, with NaN where it is missing. None if the trait has no signed column.

    An effect of exactly 0 is missing unless its P-value in ``evidence`` is large. It then counts as positive, or as 0
    with ``directional``, which is for a test of one direction.
    """
    series = trait.signed_column
    if series is None:
        return None
    signs = np.sign(signed(series)).astype(np.float32)
    flat = np.flatnonzero(signs == 0)  # an effect rounded to 0 has lost its sign, unless z is about 0 too
    if not directional:
        signs[flat] = np.where(evidence.p.log[flat] > _NO_EVIDENCE, 1.0, np.nan)
    else:  # a sign of 0 counts against both directions
        signs[flat] = np.where(evidence.p.log[flat] > _NON_SIGNIFICANT, 0.0, np.nan)
    return signs


def signed(series: pd.Series) -> Floats:
    """Numbers whose signs are the directions in a column of effects, or of text such as + and - or up and down."""
    if not pd.api.types.is_numeric_dtype(series.dtype):
        series = as_text(series).map(lambda text: _SIGNS_AS_TEXT.get(text, text)).rename(series.name)
    return effects(series)


def effects(series: pd.Series) -> Floats:
    """An effect size that is 0 under the null: the column itself, or the log of an odds ratio."""
    if role_of(series.name) == "odds_ratio":
        return log_odds(series)
    values = numbers(series)
    could_be_ratios = is_odds_ratio(series.name) and not (values < 0).any()
    return log(values) if could_be_ratios else values


def log_odds(series: pd.Series) -> Floats:
    """The natural logs of a column of odds ratios. Raises if any is negative."""
    values = numbers(series)
    refuse_rows(series, values < 0, "holds negative odds ratios", "If these are log odds, call the column 'beta'.")
    return log(values)


def _recover_small_pvalues(trait: Trait, p: Floats, lowest: float, alternative: str) -> tuple[Ints, Floats]:
    """The rows whose P underflows or was clipped by a tool, and their ln P from the text or the other columns.

    ``lowest`` is the smallest of ``p``.
    """
    underflowed = np.flatnonzero(p < SMALLEST_P)
    at_floor = np.flatnonzero((p == lowest) | (p == _USUAL_FLOOR))
    at_floor = at_floor[p[at_floor] >= SMALLEST_P]
    logp = _logp_of_clipped(trait, p, at_floor, alternative)
    clipped = logp < log(p[at_floor]) - _CLEARLY_SMALLER
    return np.append(underflowed, at_floor[clipped]), np.append(
        _logp_of_underflowed(trait, p, underflowed, alternative), logp[clipped]
    )


def _logp_of_underflowed(trait: Trait, p: Floats, rows: Ints, alternative: str) -> Floats:
    """ln P for rows whose P underflows: from its text, or else the first plausible fallback column, or else P."""
    is_text = trait.source.dtype.kind != "f"
    written = log_of_text(trait.source.iloc[rows]) if is_text else np.full(len(rows), np.nan)
    at_a_limit = np.isclose(written[:, None], _LIMITS_OF_A_DOUBLE, rtol=0, atol=0.05).any(axis=1)
    recovered = np.where(at_a_limit, np.nan, written)
    at_most = np.where(p[rows] == 0, _ROUNDED_TO_ZERO, _CLIPPED)
    for scale in _FALLBACK_SCALES:
        if scale in trait.by_scale:
            candidate = _logp_of(trait, scale, alternative, rows)
            plausible = np.isfinite(candidate) & (candidate < at_most)
            recovered = np.where(np.isnan(recovered) & plausible, candidate, recovered)
    return np.where(np.isnan(recovered), np.where(np.isnan(written), log(p[rows]), written), recovered)


def _logp_of_clipped(trait: Trait, p: Floats, rows: Ints, alternative: str) -> Floats:
    """ln P from a fallback column for rows whose P may be clipped, or 0 where no column is more credible than P."""
    logp: Floats = np.zeros(len(rows))
    if len(rows) and "mlog10p" in trait.by_scale and _mlog10p_agrees(trait, p, alternative):
        logp = _logp_of(trait, "mlog10p", alternative, rows)
    for scale in _FALLBACK_SCALES[1:]:  # z may validly differ from a t or saddlepoint test, except at this round number
        if scale in trait.by_scale:
            still_open = (p[rows] == _USUAL_FLOOR) & ~(logp < np.log(_USUAL_FLOOR) - _CLEARLY_SMALLER)
            logp = np.where(still_open, _logp_of(trait, scale, alternative, rows), logp)
    return np.where(logp > _LOWEST_LOG, logp, 0.0)


def _mlog10p_agrees(trait: Trait, p: Floats, alternative: str) -> bool:
    """Whether the mlog10p column matches P. It does not if the user has corrected P and left mlog10p as it was."""
    rows = np.flatnonzero((p > _HIGHEST_FLOOR) & (p < 0.5))[:1000]
    ratios = _logp_of(trait, "mlog10p", alternative, rows) / np.log(p[rows])
    ratios = ratios[np.isfinite(ratios)]
    return not len(ratios) or bool(abs(np.median(ratios) - 1) < 0.005)


def _logp_of(trait: Trait, scale: Scale, alternative: str, rows: Ints | slice = _ALL) -> Floats:
    """ln P of some rows, from the trait's column on the scale mlog10p, z or beta."""
    if scale != "mlog10p":
        return logp_from_z(_z_of(trait, scale, rows), alternative)
    series = trait.by_scale[scale].iloc[rows]
    values = numbers(series)
    refuse_rows(
        series,
        values < -1e-9,
        "should hold -log10 P, but is negative",
        "If it is log10 P, negate it. If it is ln P, divide it by -ln 10.",
    )
    return -LN10 * np.clip(values, 0.0, 1e300)


def _z_of(trait: Trait, scale: Scale, rows: Ints | slice = _ALL) -> Floats:
    """The z-scores of some rows, from z or from beta / se. A huge z stands for P = 0, and becomes infinite."""
    series = trait.by_scale[scale].iloc[rows]
    if scale == "z":
        z = numbers(series)
    else:
        assert trait.se is not None
        se = numbers(trait.se.iloc[rows])
        with np.errstate(over="ignore", invalid="ignore"):
            z = effects(series) / np.where(se > 0, se, np.nan)
    return np.where(np.abs(z) > _LARGEST_Z, np.copysign(np.inf, z), z)


def _floor_zeros(logp: Floats) -> PValueColumn:
    """The P-values with these natural logs. Those that stand for 0 are recorded, and set in place to LOG_OF_ZERO."""
    zeros = np.flatnonzero(logp < _LOWEST_LOG)
    logp[zeros] = LOG_OF_ZERO
    return PValueColumn(PValues(logp), zeros, not np.isnan(logp).any())
