"""Reading a trait's columns as P-values with directions."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..numerics import LN10, Floats, Ints
from ..numerics.tails import log, logp_from_z
from .columns import SMALLEST_P, as_text, log_of_text, numbers, refuse_rows
from .roles import role_of
from .traits import Scale, Trait

LOG_OF_ZERO = float(np.log(5e-324))
_LOWEST_LOG = -1e12  # a smaller ln P is a tool's way to write P = 0
_LARGEST_Z = 1e6  # likewise
_ROUNDED_TO_ZERO = -5  # in ln P: a 0 may be a rounded 0.004
_CLIPPED = -700  # in ln P: a denormal or clipped P can only stand for something smaller
_NO_EVIDENCE = np.log(0.9)  # above this P, z is so near 0 that its sign does not matter
_SIGNS_AS_TEXT = {"+": "1", "-": "-1", "?": ""}
_ALL = slice(None)


@dataclass
class Evidence:
    values: Floats  # P, or ln P if `logged`; NaN where missing
    logged: bool
    zeros: Ints  # the rows where P is 0 and nothing tells its size
    complete: bool  # no value is missing

    @property
    def logp(self) -> Floats:
        return self.values if self.logged else log(self.values)


def read_evidence(trait: Trait, alternative: str = "two-sided") -> Evidence:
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
            "If these are -log10 P pass the column as mlog10p=, and if they are z-scores as z=.",
        )
        p = np.minimum(p, 1.0)
    if lowest >= SMALLEST_P:
        return Evidence(p, False, np.empty(0, dtype=np.intp), complete)
    return _floored(_with_underflow_recovered(trait, p, alternative))


def read_signs(trait: Trait, evidence: Evidence, alternative: str) -> Floats | None:
    """Directions as a Sample takes them, with NaN where one is missing. None if there are none."""
    if alternative != "two-sided":
        if trait.scale not in ("z", "beta"):
            return None
        z = _z_of(trait, trait.scale)
        return None if np.isinf(z).any() else z
    series = trait.direction
    if series is None:
        return None
    if not pd.api.types.is_numeric_dtype(series.dtype):
        series = as_text(series).map(lambda text: _SIGNS_AS_TEXT.get(text, text)).rename(series.name)
    signs = np.sign(effects(series))
    flat = np.flatnonzero(signs == 0)  # an effect rounded to 0 has lost its sign, unless z is about 0 too
    signs[flat] = np.where(evidence.logp[flat] > _NO_EVIDENCE, 1.0, np.nan)
    return signs


def effects(series: pd.Series) -> Floats:
    """An effect size that is 0 under the null: the column itself, or the log of an odds ratio."""
    values = numbers(series)
    if role_of(series.name) != "odds_ratio":
        return values
    refuse_rows(series, values < 0, "holds negative odds ratios", "If these are log odds, call the column 'beta'.")
    return log(values)


def _with_underflow_recovered(trait: Trait, p: Floats, alternative: str) -> Floats:
    """ln P, taken from the text or from the trait's other columns where a double cannot hold P."""
    logp = log(p)
    lost = np.flatnonzero(p < SMALLEST_P)
    is_text = trait.source.dtype.kind != "f"
    recovered = log_of_text(trait.source.iloc[lost]) if is_text else np.full(len(lost), np.nan)
    at_most = np.where(p[lost] == 0, _ROUNDED_TO_ZERO, _CLIPPED)
    by_preference: list[Scale] = ["mlog10p", "z", "beta"]
    for scale in by_preference:
        if scale in trait.sizes:
            candidate = _logp_of(trait, scale, alternative, lost)
            believable = np.isfinite(candidate) & (candidate < at_most)
            recovered = np.where(np.isnan(recovered) & believable, candidate, recovered)
    logp[lost] = np.where(np.isnan(recovered), logp[lost], recovered)
    return logp


def _logp_of(trait: Trait, scale: Scale, alternative: str, rows: Ints | slice = _ALL) -> Floats:
    if scale != "mlog10p":
        return logp_from_z(_z_of(trait, scale, rows), alternative)
    series = trait.sizes[scale].iloc[rows]
    values = numbers(series)
    refuse_rows(series, values < -1e-9, "should hold -log10 P, but is negative", "If it is log10 P, negate it.")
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


def _floored(logp: Floats) -> Evidence:
    zeros = np.flatnonzero(logp < _LOWEST_LOG)
    logp[zeros] = LOG_OF_ZERO
    return Evidence(logp, True, zeros, not np.isnan(logp).any())
