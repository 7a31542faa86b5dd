"""Reading a trait's columns as P-values with directions."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Literal, TypeAlias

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
_USUAL_FLOOR = 1e-300  # to which people set a P of 0
_HIGHEST_FLOOR = 1e-15  # R's is 2.2e-16
_CLEARLY_SMALLER = np.log(2)  # more than a P written with one digit can be off
_STAND_INS: tuple[Scale, ...] = ("mlog10p", "z", "beta")  # in order of preference
_NO_EVIDENCE = np.log(0.9)  # above this P, z is so near 0 that its sign does not matter
_UNREMARKABLE = np.log(0.05)
_SIGNS_AS_TEXT = {"+": "1", "-": "-1", "?": "", "up": "1", "down": "-1"}
#: For the roles that hold a logarithm of P: what it is called, and by what it is divided to give log10 P.
LOGARITHMS: dict[Role, tuple[str, float]] = {"log10_of_p": ("log10 P", 1.0), "log_p": ("ln P", LN10)}
_ALL = slice(None)


@dataclass(frozen=True)
class Trait:
    """The columns that speak of one set of tests."""

    sizes: dict[Scale, pd.Series]  # the first gives the P-values; the others stand in where it underflows
    sign: pd.Series | None = None  # as named by the caller
    found_sign: pd.Series | None = None  # z or an effect, found by its name
    effect: pd.Series | None = None  # beta or an odds ratio, likewise
    se: pd.Series | None = None
    statistic: pd.Series | None = None  # a signed one, which is no z
    other_signs: tuple[Hashable, ...] = ()  # columns that have as good a claim as the found sign
    passed_over: tuple[Hashable, ...] = ()  # columns that may hold P, where another was taken unasked
    rival: Hashable | None = None  # a usual column that was passed over, to which the found sign may belong

    @property
    def scale(self) -> Scale:
        return next(iter(self.sizes))

    @property
    def source(self) -> pd.Series:
        return self.sizes[self.scale]

    @property
    def direction(self) -> pd.Series | None:
        return self.found_sign if self.sign is None else self.sign

    @property
    def names(self) -> set[Hashable]:
        used = *self.sizes.values(), self.sign, self.found_sign, self.effect, self.se, self.statistic
        return {series.name for series in used if series is not None}


@dataclass
class PValueColumn:
    p: PValues  # NaN where missing
    zeros: Ints  # the rows where P is 0 and nothing tells its size
    complete: bool  # no value is missing


def read_pvalues(trait: Trait, alternative: str = "two-sided") -> PValueColumn:
    """P-values, on the log scale if any of them needs it."""
    if trait.scale != "p":
        return _floored(_logp_of(trait, trait.scale, alternative))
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
    if lowest > _HIGHEST_FLOOR or (lowest >= SMALLEST_P and len(trait.sizes) == 1):
        return PValueColumn(PValues(p, is_log=False), np.empty(0, dtype=np.intp), complete)
    rows, logp = _below_the_floor(trait, p, lowest, alternative)
    if not len(rows):
        return PValueColumn(PValues(p, is_log=False), rows, complete)
    everything = log(p)
    everything[rows] = logp
    return _floored(everything)


def read_z(trait: Trait) -> Floats | None:
    """The z-scores from which the trait's P-values come, if they do and all are finite."""
    if trait.scale not in ("z", "beta"):
        return None
    z = _z_of(trait, trait.scale)
    return None if np.isinf(z).any() else z


def read_signs(trait: Trait, evidence: PValueColumn, for_a_direction: bool) -> Floats | None:
    """Those of the effects, with NaN where one is missing. None if there are none."""
    series = trait.direction
    if series is None:
        return None
    signs = np.sign(signed(series)).astype(np.float32)
    flat = np.flatnonzero(signs == 0)  # an effect rounded to 0 has lost its sign, unless z is about 0 too
    if not for_a_direction:
        signs[flat] = np.where(evidence.p.log[flat] > _NO_EVIDENCE, 1.0, np.nan)
    else:  # a sign of 0 counts against both directions
        signs[flat] = np.where(evidence.p.log[flat] > _UNREMARKABLE, 0.0, np.nan)
    return signs


def signed(series: pd.Series) -> Floats:
    """Numbers whose signs are the directions that a column gives, as effects or as + and -."""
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
    values = numbers(series)
    refuse_rows(series, values < 0, "holds negative odds ratios", "If these are log odds, call the column 'beta'.")
    return log(values)


def _below_the_floor(trait: Trait, p: Floats, lowest: float, alternative: str) -> tuple[Ints, Floats]:
    """The rows whose P a double cannot hold or a tool has clipped, with ln P from the text or the other columns."""
    lost = np.flatnonzero(p < SMALLEST_P)
    at_floor = np.flatnonzero((p == lowest) | (p == _USUAL_FLOOR))
    at_floor = at_floor[p[at_floor] >= SMALLEST_P]
    logp = _smaller_if_clipped(trait, p, at_floor, alternative)
    clipped = logp < log(p[at_floor]) - _CLEARLY_SMALLER
    return np.append(lost, at_floor[clipped]), np.append(_underflowed(trait, p, lost, alternative), logp[clipped])


def _underflowed(trait: Trait, p: Floats, rows: Ints, alternative: str) -> Floats:
    is_text = trait.source.dtype.kind != "f"
    written = log_of_text(trait.source.iloc[rows]) if is_text else np.full(len(rows), np.nan)
    at_a_limit = np.isclose(written[:, None], _LIMITS_OF_A_DOUBLE, rtol=0, atol=0.05).any(axis=1)
    recovered = np.where(at_a_limit, np.nan, written)
    at_most = np.where(p[rows] == 0, _ROUNDED_TO_ZERO, _CLIPPED)
    for scale in _STAND_INS:
        if scale in trait.sizes:
            candidate = _logp_of(trait, scale, alternative, rows)
            believable = np.isfinite(candidate) & (candidate < at_most)
            recovered = np.where(np.isnan(recovered) & believable, candidate, recovered)
    return np.where(np.isnan(recovered), np.where(np.isnan(written), log(p[rows]), written), recovered)


def _smaller_if_clipped(trait: Trait, p: Floats, rows: Ints, alternative: str) -> Floats:
    """What another column says of the rows at P's smallest value, if it can be believed over P. Otherwise 0."""
    logp: Floats = np.zeros(len(rows))
    if len(rows) and "mlog10p" in trait.sizes and _mlog10p_agrees(trait, p, alternative):
        logp = _logp_of(trait, "mlog10p", alternative, rows)
    for scale in _STAND_INS[1:]:  # z may rightly say less than a t or saddlepoint test, except at this round number
        if scale in trait.sizes:
            still_open = (p[rows] == _USUAL_FLOOR) & ~(logp < np.log(_USUAL_FLOOR) - _CLEARLY_SMALLER)
            logp = np.where(still_open, _logp_of(trait, scale, alternative, rows), logp)
    return np.where(logp > _LOWEST_LOG, logp, 0.0)


def _mlog10p_agrees(trait: Trait, p: Floats, alternative: str) -> bool:
    """It does not once the user has corrected P and left mlog10p as it was."""
    rows = np.flatnonzero((p > _HIGHEST_FLOOR) & (p < 0.5))[:1000]
    ratios = _logp_of(trait, "mlog10p", alternative, rows) / np.log(p[rows])
    ratios = ratios[np.isfinite(ratios)]
    return not len(ratios) or bool(abs(np.median(ratios) - 1) < 0.005)


def _logp_of(trait: Trait, scale: Scale, alternative: str, rows: Ints | slice = _ALL) -> Floats:
    if scale != "mlog10p":
        return logp_from_z(_z_of(trait, scale, rows), alternative)
    series = trait.sizes[scale].iloc[rows]
    values = numbers(series)
    refuse_rows(
        series,
        values < -1e-9,
        "should hold -log10 P, but is negative",
        "If it is log10 P, negate it. If it is ln P, divide it by -ln 10.",
    )
    return -LN10 * np.clip(values, 0.0, 1e300)


def _z_of(trait: Trait, scale: Scale, rows: Ints | slice = _ALL) -> Floats:
    series = trait.sizes[scale].iloc[rows]
    if scale == "z":
        z = numbers(series)
    else:
        assert trait.se is not None
        se = numbers(trait.se.iloc[rows])
        with np.errstate(over="ignore", invalid="ignore"):
            z = effects(series) / np.where(se > 0, se, np.nan)
    return np.where(np.abs(z) > _LARGEST_Z, np.copysign(np.inf, z), z)


def _floored(logp: Floats) -> PValueColumn:
    zeros = np.flatnonzero(logp < _LOWEST_LOG)
    logp[zeros] = LOG_OF_ZERO
    return PValueColumn(PValues(logp), zeros, not np.isnan(logp).any())
