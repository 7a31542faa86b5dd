"""Deciding which column has which role, from the column names alone. Files and frames share these rules."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import get_args

import numpy as np
import pandas as pd

from ..numerics import Floats
from .names import (
    ALLELE_ROLES,
    EFFECT_ALLELES,
    EFFECT_ROLES,
    FURTHER_NAMES,
    LIMMA_COLUMNS,
    P_ROLES,
    PAIRED_ALLELES,
    SIGN_ROLES,
    STUDY_ROLES,
    USUAL_NAMES,
    Role,
    column_indices,
    companion_columns,
    counts_rows,
    may_be_main_p,
    may_be_p,
    normalise_name,
    role_of,
)
from .tools import Tool, detect_tool
from .values import as_numbers, column, recode

#: The statistics of one analysis, each with the roles that express it on different scales. A table may hold several
#: analyses.
_EQUIVALENT_ROLES: tuple[tuple[Role, ...], ...] = (P_ROLES, ("z",), (*EFFECT_ROLES, "fold_change"), ("se",))
_NUMBERED_ALLELES = ("allele1", "allele2")


@dataclass(frozen=True)
class Roles:
    """The roles of a table's columns. A column is identified by its index in ``header``."""

    header: Sequence[str]
    tool: Tool
    candidates: Mapping[Role, list[int]]  # the columns that could fill each role, the best first
    chosen: frozenset[Role]  # the roles that the caller named, and the companions of a named P-value column
    overridden: int | None  # a column with a usual name, instead of which the caller named another
    uncertain: frozenset[Role]  # the roles whose columns may belong to the analysis of ``overridden``
    alleles_ordered: bool  # false if nothing shows which of Allele1 and Allele2 is the effect allele

    def best(self, role: Role) -> int | None:
        """The index of the most preferred column for a role, or None."""
        return next(iter(self.candidates[role]), None)

    def is_usual(self, role: Role) -> bool:
        """Whether the role's column has one of its usual names."""
        return any(normalise_name(self.header[i]) in USUAL_NAMES.get(role, ()) for i in self.candidates[role][:1])

    @property
    def other_p(self) -> list[int]:
        """The indices of the columns that have no role, and whose names suggest P-values."""
        taken = {i for indices in self.candidates.values() for i in indices}
        return [i for i, name in enumerate(self.header) if i not in taken and may_be_p(name)]

    @property
    def alternative_p(self) -> list[int]:
        """The indices of the columns in `other_p` that may have been meant instead of a P column with a usual name.

        There are none if the caller named the P-values, or if the table has mlog10p, since the choice is then made.
        """
        chosen = self.chosen & set(P_ROLES) or self.candidates["mlog10p"]
        return [i for i in self.other_p if may_be_main_p(self.header[i])] if self.is_usual("p") and not chosen else []


def find_roles(header: Sequence[str], named: Mapping[Role, int] = {}, usual_first: bool = False) -> Roles:
    """Give roles to the columns of a header.

    ``named`` maps roles to the indices of the columns that the caller chose. ``usual_first`` puts the usual names
    before a tool's preferred names.
    """
    tool = detect_tool(set(map(normalise_name, header)))
    found = {role: _candidates(header, role, tool, usual_first) for role in get_args(Role)}
    # limma's B is the log odds of a change in either direction, and not an effect.
    if found["fold_change"] or column_indices(header, LIMMA_COLUMNS):
        found["beta"] = [i for i in found["beta"] if normalise_name(header[i]) != "b"]
    for size in STUDY_ROLES:
        found[size] = [i for i in found[size] if not counts_rows(header, i)]
    numbered = _numbered_alleles(header, found)
    if numbered and "effect_allele" not in named:
        found |= {"effect_allele": numbered[:1], "other_allele": numbered[1:]}

    # Naming the P-values also chooses the columns of the same analysis: beta_EUR for pval_EUR, say.
    chosen: dict[Role, int] = {}
    if (p := next((header[named[role]] for role in P_ROLES if role in named), None)) is not None:
        roles: list[Role] = ["se", "z"] if named.keys() & set(EFFECT_ROLES) else ["se", "z", *EFFECT_ROLES]
        chosen = {role: i for role in roles for i in companion_columns(p, header, role)[:1] if i not in named.values()}
    chosen |= named

    def unclaimed(role: Role) -> list[int]:
        return [i for i in found[role] if i not in chosen.values() or role in PAIRED_ALLELES]

    indices = {role: [chosen[role]] if role in chosen else unclaimed(role) for role in found}
    if not indices["other_allele"] and indices["effect_allele"][:1] == indices["alt"][:1] != []:
        indices["other_allele"] = indices["ref"]
    overridden = _overridden(header, tool, found, chosen)
    unnamed = [role for equivalents in _EQUIVALENT_ROLES for role in equivalents if role not in chosen]
    uncertain = frozenset(role for role in unnamed if overridden is not None and indices[role])
    return Roles(
        header, tool, indices, frozenset(chosen), overridden, uncertain, not numbered or "effect_allele" in named
    )


def equivalent_roles(role: Role) -> tuple[Role, ...]:
    """The roles that express the same statistic as this one, including itself."""
    return next(equivalents for equivalents in _EQUIVALENT_ROLES if role in equivalents)


def _candidates(header: Sequence[str], role: Role, tool: Tool, usual_first: bool) -> list[int]:
    """The indices of the columns that could fill a role, the most preferred first."""
    usual, tool_names, preferred = (each.get(role, ()) for each in (USUAL_NAMES, tool.names, tool.preferred))
    further = FURTHER_NAMES.get(role, ()) + tool.further.get(role, ())
    if role in ("effect_allele", "other_allele"):  # a column that is called the effect allele is unambiguous
        usual_first = usual_first or bool(column_indices(header, EFFECT_ALLELES))
        tool_names, preferred = (), preferred + tool_names
    return column_indices(
        header, usual + tool_names + preferred + further if usual_first else preferred + usual + tool_names + further
    )


def _numbered_alleles(header: Sequence[str], found: Mapping[Role, list[int]]) -> list[int]:
    """The indices of Allele1 and Allele2, if no better name gives the alleles. Tools differ in their order."""
    pair = [index for name in _NUMBERED_ALLELES for index in column_indices(header, [name])[:1]]
    return pair if len(pair) == 2 and found["effect_allele"] == found["alt"] else []


def _overridden(
    header: Sequence[str], tool: Tool, found: Mapping[Role, list[int]], chosen: Mapping[Role, int]
) -> int | None:
    """The index of a default column instead of which the caller named another for the same statistic, or None.

    Choosing among a tool's own tests of one estimate does not count.
    """
    for equivalents in _EQUIVALENT_ROLES:
        best = [found[role][0] for role in equivalents if found[role]]
        tool_columns = column_indices(
            header, [name for role in equivalents for name in tool.names.get(role, ()) + tool.preferred.get(role, ())]
        )
        others = [chosen[role] for role in equivalents if role in chosen and chosen[role] not in best + tool_columns]
        unused = [i for i in best if i not in chosen.values()]
        if others and unused:
            return unused[0]
    return None


def roles_of(columns: pd.Index | list[Hashable], named: Mapping[Role, int] = {}) -> Roles:
    """The roles of a frame's columns, cached. ``named`` is as in `find_roles`."""
    return _cached_roles(tuple(map(str, columns)), tuple(named.items()))


@lru_cache(maxsize=32)
def _cached_roles(header: tuple[str, ...], named: tuple[tuple[Role, int], ...]) -> Roles:
    """`find_roles` for a frame, in which a column with a usual name of P outranks a tool's own."""
    # A usual P beside a tool's own columns was added by a reader or by the user, and so were its effects and z.
    edited = bool(column_indices(header, USUAL_NAMES["p"] + USUAL_NAMES["mlog10p"]))
    return find_roles(header, dict(named), usual_first=edited)


def find_column(frame: pd.DataFrame, role: Role, roles: Roles | None = None) -> pd.Series | None:
    """The frame's most preferred column for a role, or None."""
    index = (roles or roles_of(frame.columns)).best(role)
    return None if index is None else column(frame, frame.columns[index], role)


def optional_numbers(frame: pd.DataFrame, role: Role) -> Floats | None:
    """The numbers in a role's column, or None if it has no single column. A value that is not a number is NaN."""
    index = roles_of(frame.columns).best(role)
    if index is None or not isinstance(series := frame[frame.columns[index]], pd.Series):
        return None
    if not pd.api.types.is_any_real_numeric_dtype(series.dtype):
        series = pd.to_numeric(series.astype(object), errors="coerce").astype(float)
    return as_numbers(series)


def allele_columns(frame: pd.DataFrame) -> tuple[pd.Series | None, pd.Series | None]:
    """The frame's effect alleles and other alleles. Both are None if it has no effect allele."""
    roles: list[Role] = ["effect_allele", "other_allele", *PAIRED_ALLELES]
    by_role = {role: series for role in roles if (series := find_column(frame, role)) is not None}
    return (by_role["effect_allele"], other_alleles(by_role)) if "effect_allele" in by_role else (None, None)


def companion_alleles(columns: pd.Index, test: Hashable) -> dict[Role, Hashable]:
    """The allele columns that share the prefix or suffix of a test, as A1_ukb does, in a table without plain ones."""
    found = {role: columns[i] for role in ALLELE_ROLES for i in companion_columns(str(test), columns, role)[:1]}
    return found if "effect_allele" in found and not roles_of(columns).candidates["effect_allele"] else {}


def with_alleles_of(frame: pd.DataFrame, test: Hashable) -> pd.DataFrame:
    """The frame with a test's `companion_alleles`, if it has any, as the only columns with usual names of alleles."""
    if not (own := companion_alleles(frame.columns, test)):
        return frame
    candidates = roles_of(frame.columns).candidates
    others = [frame.columns[i] for role in (*ALLELE_ROLES, *PAIRED_ALLELES) for i in candidates[role]]
    return frame.drop(columns=others).assign(**{role: column(frame, name, role) for role, name in own.items()})


def further_effect_alleles(frame: pd.DataFrame) -> list[Hashable]:
    """The columns of text that are named like an effect allele with a prefix or suffix, such as A1_ukb."""
    found = []
    split = [str(name).split("_") for name in frame.columns]
    studies = {word for first, *rest in split if role_of(first) in SIGN_ROLES for word in rest}  # ukb, from z_ukb
    for name, dtype in frame.dtypes[~frame.columns.duplicated(keep=False)].items():
        words = re.split(r"[\W_]+", str(name))
        stems = ["_".join(words[1:]), "_".join(words[:-1]), words[0]]
        if "alt" in map(str.lower, stems) and not studies.intersection(words):  # as an annotation such as ALT_gnomad is
            continue
        is_allele = roles_of(stems).candidates["effect_allele"] or "allele1" in map(normalise_name, stems)
        if is_allele and dtype.kind in "OU" and not role_of(name):
            found.append(name)
    return found


def other_alleles(by_role: Mapping[Role, pd.Series]) -> pd.Series | None:
    """Each row's non-effect allele, from a table's columns by role, or None.

    Beside A1 and A2, or REF and ALT, it is whichever of the pair is not the row's effect allele.
    """
    effect, other = by_role.get("effect_allele"), by_role.get("other_allele")
    if effect is None or (
        other is not None and (normalise_name(other.name) != "a2" or normalise_name(effect.name) == "a1")
    ):
        return other
    usual, alternative = (
        (by_role.get("a2"), by_role.get("a1")) if "a2" in by_role else (by_role.get("ref"), by_role.get("alt"))
    )
    if usual is None:
        return None
    other = recode(usual, str.upper)
    taken = other == recode(effect, str.upper)
    return other.mask(taken, None if alternative is None else recode(alternative, str.upper)) if taken.any() else other


def frequencies(frame: pd.DataFrame) -> Floats | None:
    """The frequency of one of each row's alleles, or NaN. None without a column for it that lies within [0, 1]."""
    values = optional_numbers(frame, "frequency")
    if values is None or np.any((values < 0) | (values > 1)):
        return None
    return values
