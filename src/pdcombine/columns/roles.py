"""The one place that decides which column has which role, from the names alone, for files and frames alike."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import get_args

import numpy as np
import pandas as pd

from ..numerics import Floats
from .names import (
    EFFECT_ALLELES,
    EFFECT_ROLES,
    FURTHER_NAMES,
    LIMMA_MARKS,
    P_ROLES,
    PAIRED_ALLELES,
    USUAL_NAMES,
    Role,
    column_indices,
    may_be_p,
    may_rival_p,
    normalise_name,
    siblings,
)
from .tools import Tool, tool_of
from .values import as_numbers, column, recode

#: The parts of one analysis. A table may hold several analyses, and the roles of a part say the same thing.
_PARTS: tuple[tuple[Role, ...], ...] = (P_ROLES, ("z",), (*EFFECT_ROLES, "fold_change"), ("se",))
_NUMBERED_ALLELES = ("allele1", "allele2")


@dataclass(frozen=True)
class Roles:
    """Columns go by their places in the header."""

    header: Sequence[str]
    tool: Tool
    candidates: Mapping[Role, list[int]]  # the columns that could fill each role, the best first
    chosen: frozenset[Role]  # those that the caller named, and those marked like the P-values that were named
    passed_over: int | None  # a usual column, in whose place the caller named another
    doubted: frozenset[Role]  # the roles whose columns may belong to that one
    alleles_ordered: bool  # false if nothing shows which of the two is the effect allele

    def best(self, role: Role) -> int | None:
        return next(iter(self.candidates[role]), None)

    def is_usual(self, role: Role) -> bool:
        """Whether the role's column has one of its usual names."""
        return any(normalise_name(self.header[i]) in USUAL_NAMES.get(role, ()) for i in self.candidates[role][:1])

    @property
    def other_p(self) -> list[int]:
        """The columns that have no role, and by their names may hold P-values."""
        taken = {i for places in self.candidates.values() for i in places}
        return [i for i, name in enumerate(self.header) if i not in taken and may_be_p(name)]

    @property
    def rivals_of_p(self) -> list[int]:
        """Those of them that stand beside a P of a usual name. Beside mlog10p, someone has chosen already."""
        chosen = self.chosen & set(P_ROLES) or self.candidates["mlog10p"]
        return [i for i in self.other_p if may_rival_p(self.header[i])] if self.is_usual("p") and not chosen else []


def find_roles(header: Sequence[str], named: Mapping[Role, int] = {}, usual_first: bool = False) -> Roles:
    """``named`` has the columns that the caller chose. ``usual_first`` puts the usual names before a tool's own."""
    tool = tool_of(set(map(normalise_name, header)))
    found = {role: _candidates(header, role, tool, usual_first) for role in get_args(Role)}
    if found["fold_change"] or column_indices(
        header, LIMMA_MARKS
    ):  # limma's B is the log odds of a change, of any sign
        found["beta"] = [i for i in found["beta"] if normalise_name(header[i]) != "b"]
    numbered = _numbered_alleles(header, found)
    if numbered and "effect_allele" not in named:
        found |= {"effect_allele": numbered[:1], "other_allele": numbered[1:]}
    chosen = _siblings(header, named, found) | dict(named)

    def left(role: Role) -> list[int]:
        return [i for i in found[role] if i not in chosen.values() or role in PAIRED_ALLELES]

    places = {role: [chosen[role]] if role in chosen else left(role) for role in found}
    if not places["other_allele"] and places["effect_allele"][:1] == places["alt"][:1] != []:
        places["other_allele"] = places["ref"]
    passed_over = _passed_over(header, tool, found, chosen)
    unnamed = [role for part in _PARTS for role in part if role not in chosen]
    doubted = frozenset(role for role in unnamed if passed_over is not None and places[role])
    return Roles(
        header, tool, places, frozenset(chosen), passed_over, doubted, not numbered or "effect_allele" in named
    )


def part_of(role: Role) -> tuple[Role, ...]:
    """The roles that say the same of an analysis as this one."""
    return next(part for part in _PARTS if role in part)


def _candidates(header: Sequence[str], role: Role, tool: Tool, usual_first: bool) -> list[int]:
    usual, tools, own = (each.get(role, ()) for each in (USUAL_NAMES, tool.names, tool.own))
    further = FURTHER_NAMES.get(role, ()) + tool.further.get(role, ())
    if role in ("effect_allele", "other_allele"):  # a column that is called the effect allele is beyond doubt
        usual_first = usual_first or bool(column_indices(header, EFFECT_ALLELES))
        tools, own = (), own + tools
    return column_indices(header, usual + tools + own + further if usual_first else own + usual + tools + further)


def _numbered_alleles(header: Sequence[str], found: Mapping[Role, list[int]]) -> list[int]:
    """Allele1 and Allele2, if nothing better names the alleles. Tools disagree on which has the effect."""
    pair = [place for name in _NUMBERED_ALLELES for place in column_indices(header, [name])[:1]]
    return pair if len(pair) == 2 and found["effect_allele"] == found["alt"] else []


def _siblings(header: Sequence[str], named: Mapping[Role, int], found: Mapping[Role, list[int]]) -> dict[Role, int]:
    """The columns of the analysis whose P-values were named: beta_EUR for pval_EUR, say."""
    p = next((header[named[role]] for role in P_ROLES if role in named), None)
    if p is None:
        return {}
    roles: list[Role] = ["se", "z"] if named.keys() & set(EFFECT_ROLES) else ["se", "z", *EFFECT_ROLES]
    return {role: i for role in roles for i in siblings(p, header, role)[:1] if i not in named.values()}


def _passed_over(
    header: Sequence[str], tool: Tool, found: Mapping[Role, list[int]], chosen: Mapping[Role, int]
) -> int | None:
    """Choosing among a tool's own tests of one estimate passes over nothing."""
    for part in _PARTS:
        best = [found[role][0] for role in part if found[role]]
        tools = column_indices(
            header, [name for role in part for name in tool.names.get(role, ()) + tool.own.get(role, ())]
        )
        others = [chosen[role] for role in part if role in chosen and chosen[role] not in best + tools]
        spare = [i for i in best if i not in chosen.values()]
        if others and spare:
            return spare[0]
    return None


def roles_of(columns: pd.Index | list[Hashable], named: Mapping[Role, int] = {}) -> Roles:
    return _roles(tuple(map(str, columns)), tuple(named.items()))


@lru_cache(maxsize=32)
def _roles(header: tuple[str, ...], named: tuple[tuple[Role, int], ...]) -> Roles:
    # A usual P beside a tool's own columns was added by a reader or by the user, and so were its companions.
    edited = bool(column_indices(header, USUAL_NAMES["p"] + USUAL_NAMES["mlog10p"]))
    return find_roles(header, dict(named), usual_first=edited)


def find_column(frame: pd.DataFrame, role: Role, roles: Roles | None = None) -> pd.Series | None:
    place = (roles or roles_of(frame.columns)).best(role)
    return None if place is None else column(frame, frame.columns[place], role)


def optional_numbers(frame: pd.DataFrame, role: Role) -> Floats | None:
    """The numbers in a column that the call can do without, so that what is no number is missing."""
    place = roles_of(frame.columns).best(role)
    if place is None or not isinstance(series := frame[frame.columns[place]], pd.Series):
        return None
    if not pd.api.types.is_any_real_numeric_dtype(series.dtype):
        series = pd.to_numeric(series.astype(object), errors="coerce").astype(float)
    return as_numbers(series)


def allele_columns(frame: pd.DataFrame) -> tuple[pd.Series | None, pd.Series | None]:
    roles: list[Role] = ["effect_allele", "other_allele", *PAIRED_ALLELES]
    given = {role: series for role in roles if (series := find_column(frame, role)) is not None}
    return (given["effect_allele"], other_alleles(given)) if "effect_allele" in given else (None, None)


def other_alleles(given: Mapping[Role, pd.Series]) -> pd.Series | None:
    """Beside A1 and A2, or REF and ALT, it is whichever of the pair is not the row's effect allele."""
    effect, other = given.get("effect_allele"), given.get("other_allele")
    if effect is None or (
        other is not None and (normalise_name(other.name) != "a2" or normalise_name(effect.name) == "a1")
    ):
        return other
    usual, alternative = (given.get("a2"), given.get("a1")) if "a2" in given else (given.get("ref"), given.get("alt"))
    if usual is None:
        return None
    other = recode(usual, str.upper)
    taken = other == recode(effect, str.upper)
    return other.mask(taken, None if alternative is None else recode(alternative, str.upper)) if taken.any() else other


def size_roles(columns: pd.Index) -> list[Role]:
    """The roles whose columns add up to each row's number of people."""
    roles = roles_of(columns)
    if "n_dropped" in columns:  # one of our results, whose n counts rows
        return []
    if not roles.is_usual("sample_size") and roles.candidates["cases"] and roles.candidates["controls"]:
        return ["cases", "controls"]
    return ["sample_size"] if roles.candidates["sample_size"] else []


def sample_sizes(frame: pd.DataFrame) -> Floats | None:
    """Each row's number of people, or NaN. None if the frame does not say."""
    parts = [values for role in size_roles(frame.columns) if (values := optional_numbers(frame, role)) is not None]
    return sum(parts[1:], parts[0]) if parts else None


def frequencies(frame: pd.DataFrame) -> Floats | None:
    """The frequency of one of each row's alleles, or NaN. None if the frame does not say."""
    values = optional_numbers(frame, "frequency")
    if values is None or np.any((values < 0) | (values > 1)):
        return None
    return values
