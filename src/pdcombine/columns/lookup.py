"""A frame's columns, by their roles."""

from collections.abc import Hashable, Mapping
from functools import lru_cache

import numpy as np
import pandas as pd

from ..numerics import Floats
from .names import PAIRED_ALLELES, USUAL_NAMES, Role, places_of, plain
from .roles import Roles, find_roles
from .values import as_numbers, column, respelt


def roles_of(columns: pd.Index | list[Hashable], named: Mapping[Role, int] = {}) -> Roles:
    return _roles(tuple(map(str, columns)), tuple(named.items()))


@lru_cache(maxsize=32)
def _roles(header: tuple[str, ...], named: tuple[tuple[Role, int], ...]) -> Roles:
    # A usual P beside a tool's own columns was added by a reader or by the user, and so were its companions.
    edited = bool(places_of(header, USUAL_NAMES["p"] + USUAL_NAMES["mlog10p"]))
    return find_roles(header, dict(named), usual_first=edited)


def usual_column(frame: pd.DataFrame, role: Role, roles: Roles | None = None) -> pd.Series | None:
    place = (roles or roles_of(frame.columns)).place(role)
    return None if place is None else column(frame, frame.columns[place], role)


def hint_column(frame: pd.DataFrame, role: Role) -> Floats | None:
    """The numbers in a column that the call can do without, so that what is no number is missing."""
    place = roles_of(frame.columns).place(role)
    if place is None or not isinstance(series := frame[frame.columns[place]], pd.Series):
        return None
    if not pd.api.types.is_any_real_numeric_dtype(series.dtype):
        series = pd.to_numeric(series.astype(object), errors="coerce").astype(float)
    return as_numbers(series)


def allele_columns(frame: pd.DataFrame) -> tuple[pd.Series | None, pd.Series | None]:
    roles: list[Role] = ["effect_allele", "other_allele", *PAIRED_ALLELES]
    given = {role: series for role in roles if (series := usual_column(frame, role)) is not None}
    return (given["effect_allele"], other_alleles(given)) if "effect_allele" in given else (None, None)


def other_alleles(given: Mapping[Role, pd.Series]) -> pd.Series | None:
    """Beside A1 and A2, or REF and ALT, it is whichever of the pair is not the row's effect allele."""
    effect, other = given.get("effect_allele"), given.get("other_allele")
    if effect is None or (other is not None and (plain(other.name) != "a2" or plain(effect.name) == "a1")):
        return other
    usual, alternative = (given.get("a2"), given.get("a1")) if "a2" in given else (given.get("ref"), given.get("alt"))
    if usual is None:
        return None
    other = respelt(usual, str.upper)
    taken = other == respelt(effect, str.upper)
    return other.mask(taken, None if alternative is None else respelt(alternative, str.upper)) if taken.any() else other


def size_roles(columns: pd.Index) -> list[Role]:
    """The roles whose columns add up to each row's number of people."""
    roles = roles_of(columns)
    if "n_dropped" in columns:  # one of our results, whose n counts rows
        return []
    if not roles.is_usual("sample_size") and roles.places["cases"] and roles.places["controls"]:
        return ["cases", "controls"]
    return ["sample_size"] if roles.places["sample_size"] else []


def sample_sizes(frame: pd.DataFrame) -> Floats | None:
    """Each row's number of people, or NaN. None if the frame does not say."""
    parts = [values for role in size_roles(frame.columns) if (values := hint_column(frame, role)) is not None]
    return sum(parts[1:], parts[0]) if parts else None


def frequencies(frame: pd.DataFrame) -> Floats | None:
    """The frequency of one of each row's alleles, or NaN. None if the frame does not say."""
    values = hint_column(frame, "frequency")
    if values is None or np.any((values < 0) | (values > 1)):
        return None
    return values
