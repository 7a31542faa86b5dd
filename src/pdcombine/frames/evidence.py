"""Choosing the columns that hold the evidence, and reading them as P-values with directions."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..errors import PdcombineError, listing
from ..numerics import LN10, Floats, Ints
from ..numerics.tails import log, logp_from_z
from .columns import (
    ALLELE_PAIRS,
    FAMILY_COLUMNS,
    SMALLEST_P,
    USUAL_NAMES,
    as_text,
    column,
    log_of_text,
    named_like,
    numbers,
    plain,
    refuse_rows,
    usual_column,
)
from .grouping import Grouping

SCALES = ("p", "mlog10p", "z")
LOG_OF_ZERO = float(np.log(5e-324))
_LOWEST_LOG = -1e12
_ROLE = {name: role for role, names in USUAL_NAMES.items() for name in names}
_ROLE |= {name: "allele" for pair in ALLELE_PAIRS for name in pair if name}


@dataclass
class Trait:
    """The columns that speak of one set of tests. The first of p, mlog10p and z gives their size."""

    p: pd.Series | None = None
    mlog10p: pd.Series | None = None
    z: pd.Series | None = None
    sign: pd.Series | None = None
    beta: pd.Series | None = None  # or an odds ratio
    se: pd.Series | None = None
    spare: dict[str, pd.Series] = field(default_factory=dict)  # found, not asked for: never the size
    rival: Hashable | None = None  # a usual P column that was passed over, to which those found may belong

    @property
    def scale(self) -> str:
        return next((scale for scale in SCALES if getattr(self, scale) is not None), "beta")

    @property
    def source(self) -> pd.Series:
        return getattr(self, self.scale)

    @property
    def names(self) -> set[Hashable]:
        found = self.p, self.mlog10p, self.z, self.sign, self.beta, self.se, *self.spare.values()
        return {series.name for series in found if series is not None}

    @property
    def direction(self) -> pd.Series | None:
        return next((s for s in (self.sign, self.z, self.spare.get("z"), self.beta) if s is not None), None)


@dataclass
class Evidence:
    values: Floats  # P, or ln P if `logged`; NaN where missing
    logged: bool
    zeros: Ints  # the rows where P is 0 and nothing tells its size
    complete: bool  # no value is missing

    @property
    def logp(self) -> Floats:
        return self.values if self.logged else log(self.values)


def find_traits(grouping: Grouping, options: Mapping[str, Any]) -> list[Trait]:
    """One Trait for each P column of the call."""
    frame = grouping.frame
    given = {name: _columns(frame, options[name], name) for name in (*SCALES, "sign") if name in options}
    if not given.keys() & set(SCALES):
        given |= {name: _columns(frame, names, name) for name, names in _guess(grouping, options).items()}
    counts = {len(columns) for columns in given.values()} or {1}
    if len(counts) > 1:
        shown = ", ".join(f"{len(columns)} for {name}=" for name, columns in given.items())
        raise PdcombineError(f"Give the same number of columns to each argument, in the same order; got {shown}.")
    traits = [Trait(**{name: given[name][i] for name in given}) for i in range(counts.pop())]
    if len(traits) == 1:  # with several, there is no telling to which of them a `beta` belongs
        (trait,) = traits
        found = {role: usual_column(frame, role) for role in ("mlog10p", "z", "beta", "odds_ratio", "se")}
        trait.beta, trait.se = found["odds_ratio"] if found["beta"] is None else found["beta"], found["se"]
        trait.spare = {role: found[role] for role in ("mlog10p", "z") if found[role] is not None}
        usual = named_like(frame.columns, USUAL_NAMES["p"])
        if trait.p is not None and usual and trait.p.name not in usual and trait.p.name in frame.columns:
            trait.rival = usual[0]
        if trait.scale == "beta" and (trait.beta is None or trait.se is None):
            raise PdcombineError(
                f"Found no P-values among the columns {listing(frame.columns, 30)}. "
                "Name their column with p=, mlog10p= or z=."
            )
    return traits


def columns_read(grouping: Grouping, options: Mapping[str, Any]) -> set[Hashable]:
    """The columns that a call with these options may look at."""
    usual = {name for name in grouping.frame.columns if plain(name) in _ROLE or name in (*FAMILY_COLUMNS, "n_dropped")}
    named = {options[name] for name in ("id", "n_tests", "weights") if pd.api.types.is_hashable(options.get(name, []))}
    return usual.union(named, grouping.selected or (), *(trait.names for trait in find_traits(grouping, options)))


def read_evidence(trait: Trait, alternative: str) -> Evidence:
    """P-values, on the log scale if any of them needs it."""
    if trait.scale != "p":
        return _floor(_logp_of(trait, trait.scale, trait.source, alternative))
    series = trait.source
    p = numbers(series)
    lowest, highest = p.min(initial=1.0), p.max(initial=0.0)
    complete = not np.isnan(lowest)
    if not complete:
        lowest, highest = np.fmin.reduce(p, initial=1.0), np.fmax.reduce(p, initial=0.0)
    if lowest < 0 or highest > 1:
        refuse_rows(
            series,
            (p < 0) | (p > 1 + 1e-12),
            "holds values that are not P-values",
            "If these are -log10 P pass the column as mlog10p=, and if they are z-scores as z=.",
        )
        p = np.minimum(p, 1.0)
    if lowest >= SMALLEST_P:
        return Evidence(p, False, np.empty(0, dtype=np.intp), complete)

    logp, lost = log(p), np.flatnonzero(p < SMALLEST_P)
    recovered = np.full(len(lost), np.nan) if series.dtype.kind == "f" else log_of_text(series.iloc[lost])
    others = {} if trait.rival else dict(trait.spare)
    if not trait.rival and trait.beta is not None and trait.se is not None:
        others["beta"] = trait.beta
    others |= {scale: getattr(trait, scale) for scale in ("mlog10p", "z") if getattr(trait, scale) is not None}
    for scale, other in sorted(others.items(), key=lambda item: ("mlog10p", "z", "beta").index(item[0])):
        candidate = _logp_of(trait, scale, other, alternative, lost)
        # A 0 may be a rounded 0.0004, but a denormal or clipped P can only stand for something smaller.
        believable = np.isfinite(candidate) & (candidate < np.where(p[lost] == 0, -5, -700))
        recovered = np.where(np.isnan(recovered) & believable, candidate, recovered)
    logp[lost] = np.where(np.isnan(recovered), logp[lost], recovered)
    return _floor(logp)


def read_signs(trait: Trait, evidence: Evidence, alternative: str) -> Floats | None:
    """Directions as a Sample takes them, with NaN where one is missing. None if there are none."""
    if alternative != "two-sided":
        z = _z_of(trait, trait.scale, trait.source) if trait.scale in ("z", "beta") else None
        return z if z is not None and not np.isinf(z).any() else None
    series = trait.direction
    if series is None:
        return None
    if not pd.api.types.is_numeric_dtype(series.dtype):
        series = as_text(series).map(lambda text: {"+": "1", "-": "-1", "?": ""}.get(text, text)).rename(series.name)
    signs = np.sign(effects(series))
    flat = np.flatnonzero(signs == 0)  # an effect rounded to 0 has lost its sign, unless z is about 0 too
    signs[flat] = np.where(evidence.logp[flat] > np.log(0.9), 1.0, np.nan)
    return signs


def effects(series: pd.Series) -> Floats:
    """An effect size that is 0 under the null: the column itself, or the log of an odds ratio."""
    values = numbers(series)
    if plain(series.name) not in USUAL_NAMES["odds_ratio"]:
        return values
    refuse_rows(series, values < 0, "holds negative odds ratios", "If these are log odds, call the column 'beta'.")
    return log(values)


def _columns(frame: pd.DataFrame, given: Any, argument: str) -> list[pd.Series]:
    if isinstance(given, list | pd.Index):
        if not len(given):
            raise PdcombineError(f"{argument}= is an empty list. Name at least one column.")
        return [column(frame, each, argument) for each in given]
    return [column(frame, given, argument)]


def _guess(grouping: Grouping, options: Mapping[str, Any]) -> dict[str, list[Hashable]]:
    """The evidence, among the selected columns or else by its usual names."""
    taken = [*grouping.key_columns, *(value for value in options.values() if isinstance(value, str))]
    candidates = list(grouping.selected or grouping.frame.columns)
    free = [name for name in candidates if name not in taken]
    if grouping.selected or len(free) == 1:
        picked = [name for name in free if _ROLE.get(plain(name), "p") == "p"]
        if picked:
            return {"p": picked}
    for scale in SCALES:
        found = named_like(candidates, USUAL_NAMES[scale])
        if len(found) > 1:
            raise PdcombineError(
                f"Several columns could hold the evidence: {listing(found, 30)}. "
                f"Choose with {scale}=, which also takes a list."
            )
        if found:
            return {scale: found}
    if grouping.selected and not named_like(candidates, USUAL_NAMES["se"]):
        raise PdcombineError(
            f"The selection {listing(candidates, 30)} does not look like P-values. Select the P column, "
            "or name the evidence with p=, mlog10p= or z=."
        )
    return {}


def _logp_of(trait: Trait, scale: str, series: pd.Series, alternative: str, rows: Any = slice(None)) -> Floats:
    if scale != "mlog10p":
        return logp_from_z(_z_of(trait, scale, series, rows), alternative)
    values = numbers(series.iloc[rows])
    refuse_rows(
        series.iloc[rows], values < -1e-9, "should hold -log10 P, but is negative", "If it is log10 P, negate it."
    )
    return -LN10 * np.clip(values, 0.0, 1e300)


def _z_of(trait: Trait, scale: str, series: pd.Series, rows: Any = slice(None)) -> Floats:
    if scale == "z":
        z = numbers(series.iloc[rows])
    else:
        assert trait.se is not None
        se = numbers(trait.se.iloc[rows])
        with np.errstate(over="ignore", invalid="ignore"):
            z = effects(series.iloc[rows]) / np.where(se > 0, se, np.nan)
    return np.where(np.abs(z) > 1e6, np.copysign(np.inf, z), z)


def _floor(logp: Floats) -> Evidence:
    zeros = np.flatnonzero(logp < _LOWEST_LOG)
    logp[zeros] = LOG_OF_ZERO
    return Evidence(logp, True, zeros, not np.isnan(logp).any())
