"""Resolving a call's column options: which columns hold its P-values, signs and ids.

The rule, in order:

1. The tests are the columns that the call names with p=, mlog10p= or z=; or else the selected ones; or else the column
   with a usual name of P, of -log10 P or of z; or else beta over se. Two equally good names are an error.
2. A group's result that was merged onto its rows is not taken for their own tests. See `merged`.
3. With one test, its sign, its standard error and its other scales are the columns that share its prefix or suffix, or
   else those with the usual names. With several tests, the signs have to be named.
4. Each test's sample sizes and frequencies are found in the same way, by `sample_sizes.study_columns`. The alleles
   are the columns with the usual names, or else those that share the first test's prefix or suffix.
5. The ids are the column that the call names, or one with a usual name, or else the index.

`engine.compatibility` then leaves out the signs and ids that a call does not use by default.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import TypeAlias

import pandas as pd

from ..columns.families import RESULT_MARKERS
from ..columns.names import (
    ALLELE_ROLES,
    DISTANCE_COLUMNS,
    EFFECT_ROLES,
    FURTHER_NAMES,
    SIGN_ROLES,
    USUAL_NAMES,
    Role,
    columns_named,
    companion_columns,
    is_result,
    normalise_name,
    role_of,
)
from ..columns.roles import Roles, companion_alleles, find_column, further_effect_alleles, roles_of
from ..columns.sample_sizes import CLASHING_SIZES, imputation_qualities, size_roles, study_columns, study_frame
from ..columns.statistics import LOGARITHMS, Scale, Trait
from ..columns.tools import KNOWN_NAMES
from ..columns.values import MOST_LISTED, column
from ..errors import PdcombineError, is_number, listing
from .grouping import Grouping, grouping_of
from .merged import (
    RESULT_PVALUES,
    USE_TRANSFORM,
    columns_inspected,
    describe_copy,
    find_copies,
    is_renamed_pvalue,
    option_for,
    shows_a_merge,
)

Column: TypeAlias = Hashable | pd.Series  # a name, or a value for each row; None if not given
Columns: TypeAlias = Column | list[Column]
_SIGNED: tuple[Role, ...] = (*SIGN_ROLES, "fold_change")  # in order of preference
_BY_NAME_ALONE: tuple[Role, ...] = ("chrom", "pos", "effect_allele", "other_allele")


@dataclass(frozen=True)
class ColumnOptions:
    """The options that name columns or say how to read them, as the caller gave them."""

    p: Columns = None
    mlog10p: Columns = None
    z: Columns = None
    sign: Columns = None
    id: Column = None
    weights: Columns = None
    n_tests: Column = None
    alternative: str = "two-sided"
    says_two_sided: bool = False  # the caller gave that as alternative=
    nan_policy: str = "omit"
    direction: str | None = None
    lead_columns: tuple[Hashable, ...] = ()

    @property
    def names_pvalues(self) -> bool:
        return any(each is not None for each in (self.p, self.mlog10p, self.z))

    @property
    def two_sided(self) -> bool:
        return self.alternative == "two-sided"

    def columns(self) -> dict[str, Columns]:
        """The column options that the caller set, by the name of the option."""
        named = {"p": self.p, "mlog10p": self.mlog10p, "z": self.z, "sign": self.sign}
        named |= {"id": self.id, "weights": self.weights, "n_tests": self.n_tests}
        return {name: value for name, value in named.items() if value is not None}

    def names(self) -> list[str]:
        """The column names in those options that name a single column."""
        return [value for value in self.columns().values() if isinstance(value, str)]

    def by_row_order(self) -> list[str]:
        """The options that were given as a value for each row, and not by name."""
        one_column = ("id", "weights", "n_tests")  # for the others, a list holds several columns

        def is_values(name: str, value: Columns) -> bool:
            if isinstance(value, list):
                return name in one_column or any(getattr(each, "ndim", 0) for each in value)
            return bool(getattr(value, "ndim", 0)) and (name in one_column or not isinstance(value, pd.Index))

        return [name for name, value in self.columns().items() if is_values(name, value)]


def find_traits(grouping: Grouping, inputs: ColumnOptions, required: bool = True) -> list[Trait]:
    """One Trait for each column of P-values or z-scores, whether the caller named it or it is found by its name.

    A table without such a column is an error if one is ``required``, and otherwise gives one Trait without P-values.
    """
    frame = grouping.frame
    if not grouping.in_callers_order and inputs.by_row_order():
        raise PdcombineError(
            f"This Grouper has lost the rows' order, as one that has been used before does, so "
            f"{inputs.by_row_order()[0]}= cannot be matched to them. Give it as the name of a column."
        )
    inferred = not inputs.names_pvalues
    if inferred:
        inputs = _with_inferred_pvalues(grouping, inputs)
    traits = _named_traits(frame, inputs)
    if len(traits) > 1:  # it is unknown to which of them a `beta` belongs
        return traits

    by_default = inferred and not grouping.selected
    trait, frame = _without_copies(traits[0], grouping, by_default)
    trait = _with_related_columns(trait, frame)
    if not trait.by_scale:
        if required:
            raise _no_pvalues(grouping)
        return [trait]
    if by_default:
        taken = {*grouping.key_columns, *inputs.names()}
        others = [name for name in _other_pvalue_columns(trait.scale, frame.columns) if name not in taken]
        trait = replace(trait, alternative_p=tuple(others))
    return [trait]


def _named_traits(frame: pd.DataFrame, inputs: ColumnOptions) -> list[Trait]:
    """A Trait for each test that the options name, with only the columns that they name. There is at least one."""
    options: dict[Scale, Columns] = {"p": inputs.p, "mlog10p": inputs.mlog10p, "z": inputs.z}
    by_scale = {scale: _columns(frame, each, scale) for scale, each in options.items() if each is not None}
    signs = [] if inputs.sign is None else _columns(frame, inputs.sign, "sign")
    counts = {name: len(columns) for name, columns in [*by_scale.items(), ("sign", signs)] if columns}
    if len(set(counts.values())) > 1:
        shown = ", ".join(f"{count} for {name}=" for name, count in counts.items())
        raise PdcombineError(f"Give the same number of columns to each argument, in the same order; got {shown}.")
    traits = []
    for i in range(max(counts.values(), default=1)):
        own = {scale: columns[i] for scale, columns in by_scale.items()}
        traits.append(Trait(own, sign=signs[i] if signs else own.get("z")))
    return traits


def _other_pvalue_columns(scale: Scale, columns: pd.Index) -> list[Hashable]:
    """The columns that may hold the P-values, where these were taken by default from a column on this scale."""
    roles = roles_of(columns)
    if scale == "p":
        return list(columns[roles.alternative_p])
    if scale == "mlog10p":  # a merge may have renamed the P-values, and left another table's mlog10p
        return list(filter(is_renamed_pvalue, columns[roles.other_p]))
    return list(columns[roles.other_p])


def _no_pvalues(grouping: Grouping) -> PdcombineError:
    """The error for a table in which no test was found."""
    columns = grouping.frame.columns
    if renamed := list(filter(is_renamed_pvalue, columns)):
        copies = find_copies(grouping, renamed[:4])
        likeliest = [name for name in renamed if name not in copies or not copies[name].repeated] or renamed
        return PdcombineError(
            f"No column has a usual name of P-values. A merge may have renamed them: {listing(renamed, 9)}. "
            f"Name the right one, as in {option_for(likeliest)}. {USE_TRANSFORM}"
        )
    return PdcombineError(
        f"Found no P-values among the columns {listing(columns, MOST_LISTED)}. "
        "Name their column with p=, mlog10p= or z=. They must be raw, not adjusted."
    )


def find_ids(grouping: Grouping, inputs: ColumnOptions) -> pd.Series | None:
    """The column that labels the rows, or None if the index does."""
    frame = grouping.frame
    if inputs.id is not None:
        return column(frame, inputs.id, "id")
    roles = roles_of(frame.columns)
    only_row_numbers = frame.index.nlevels == 1 and frame.index.name is None and frame.index.dtype.kind == "i"
    if roles.is_usual("id") or not only_row_numbers:
        return find_column(frame, "id") if roles.is_usual("id") else None
    names = [frame.columns[i] for i in roles.candidates["id"] + roles.candidates["feature"]]
    found = [name for name in names if name not in grouping.key_columns]
    return column(frame, found[0], "id") if found else None


def columns_read(grouping: Grouping, inputs: ColumnOptions) -> set[Hashable]:
    """The names of all columns that a call with these options may read. Dask drops the others before its shuffle."""
    columns = grouping.frame.columns
    roles = roles_of(columns)
    read = {columns[i] for positions in (*roles.candidates.values(), roles.other_p) for i in positions}
    read.update(name for name in columns if normalise_name(name) in KNOWN_NAMES | roles.tool.signature)
    read.update(columns_named(columns, [*DISTANCE_COLUMNS, *([roles.tool.packed.column] if roles.tool.packed else [])]))
    read.update(value for value in inputs.columns().values() if pd.api.types.is_hashable(value))
    read.update(grouping.selected or (), inputs.lead_columns, RESULT_MARKERS, columns_inspected(grouping.frame))
    read.update(further_effect_alleles(grouping.frame), CLASHING_SIZES)
    for trait in find_traits(grouping, inputs):
        read.update(trait.names, study_columns(grouping.frame, trait.source.name).values())
        read.update(
            columns[i]
            for role in (*SIGN_ROLES, *ALLELE_ROLES)
            for i in companion_columns(str(trait.source.name), columns, role)
        )
    return read


def _without_copies(trait: Trait, grouping: Grouping, by_default: bool) -> tuple[Trait, pd.DataFrame]:
    """The trait, and the frame without the other columns that are a group's P-value copied to its rows.

    If the trait's own column is a copy that is repeated within the call's groups, the trait records that for a warning.
    It is an error instead if the column was chosen ``by_default`` in a table that clearly comes from a merge.
    """
    frame, copies = grouping.frame, find_copies(grouping, trait.names)
    if not copies:
        return trait, frame
    if trait.by_scale and (copy := copies.get(name := trait.source.name)):
        guessed = by_default and name in RESULT_PVALUES and shows_a_merge(frame.columns)
        if guessed and copy.repeated and copy.own:
            raise PdcombineError(describe_copy(name, copy))
        if guessed or copy.repeated:
            trait = replace(trait, copy=copy)
    return trait, frame.drop(columns=[name for name in copies if name not in trait.names])


def _with_related_columns(trait: Trait, frame: pd.DataFrame) -> Trait:
    """The trait with the frame's related columns: effect, standard error, sign, and P on other scales."""
    names = list(frame.columns)
    named: dict[Role, int] = {
        role: names.index(each.name) for role, each in trait.by_scale.items() if each.name in names
    }
    roles = roles_of(names, named)
    signed = sorted(
        (role for role in _SIGNED if roles.candidates[role]),
        key=lambda role: (role in roles.uncertain, role == "beta" and _has_a_further_name(roles, role)),
    )
    effect = next((find_column(frame, role, roles) for role in signed if role in EFFECT_ROLES), None)
    se = find_column(frame, "se", roles)

    found: dict[Scale, pd.Series | None] = {}
    if trait.by_scale:  # beside no chosen column, these were left out of a selection
        found = {"mlog10p": find_column(frame, "mlog10p", roles), "z": find_column(frame, "z", roles)}
    if se is not None and "se" not in roles.uncertain:  # beta over se is a z
        found["beta"] = effect
    fallbacks = {
        scale: series for scale, series in found.items() if series is not None and scale not in roles.uncertain
    }
    by_scale = trait.by_scale | {scale: series for scale, series in fallbacks.items() if scale not in trait.by_scale}
    trait = replace(trait, by_scale=by_scale, effect=effect, se=se, statistic=find_column(frame, "statistic", roles))
    if not signed:
        return trait
    others = roles.candidates["fold_change"][1:] if signed[0] == "fold_change" else []
    overridden = roles.overridden if signed[0] in roles.uncertain else None
    return replace(
        trait,
        found_sign=find_column(frame, signed[0], roles),
        other_signs=tuple(names[i] for i in others),
        overridden=None if overridden is None else names[overridden],
    )


def _has_a_further_name(roles: Roles, role: Role) -> bool:
    """Whether the first candidate column for a role has one of the role's less usual names, in FURTHER_NAMES."""
    return normalise_name(roles.header[roles.candidates[role][0]]) in FURTHER_NAMES[role]


def _columns(frame: pd.DataFrame, value: Columns, argument: str) -> list[pd.Series]:
    """The columns of an option that takes one column or a list. ``argument`` is the option's name, for messages."""
    if isinstance(value, list | pd.Index):
        if not len(value):
            raise PdcombineError(f"{argument}= is an empty list. Name at least one column.")
        return [column(frame, each, argument) for each in value]
    return [column(frame, value, argument)]


def _with_inferred_pvalues(grouping: Grouping, inputs: ColumnOptions) -> ColumnOptions:
    """The options with p=, mlog10p= or z= filled in: from the selected columns, or else by the usual names."""
    taken = [*grouping.key_columns, *inputs.names()]
    candidates = list(grouping.selected or grouping.frame.columns)
    free = [name for name in candidates if name not in taken]
    if grouping.selected or len(free) == 1:
        picked = [name for name in free if role_of(name) in ("p", None)]
        if picked:
            return replace(inputs, p=picked)
    roles = roles_of(candidates)
    if found := _columns_on_scale(candidates, roles, "p"):
        return replace(inputs, p=found)
    if found := _columns_on_scale(candidates, roles, "mlog10p") or _log_p_column(grouping.frame, candidates, roles):
        return replace(inputs, mlog10p=found)
    if found := _columns_on_scale(candidates, roles, "z"):
        return replace(inputs, z=found)
    if grouping.selected and not roles.candidates["se"]:
        raise PdcombineError(
            f"The selection {listing(candidates, MOST_LISTED)} does not look like P-values. Select the P column, "
            "or name the evidence with p=, mlog10p= or z=."
        )
    return inputs


def _columns_on_scale(candidates: list[Hashable], roles: Roles, scale: Scale) -> list[Column]:
    """A list of at most one column whose name marks it as P, -log10 P or z (``scale``). A tie is an error."""
    usual = columns_named(candidates, USUAL_NAMES[scale])
    if roles.is_usual(scale) and len(usual) > 1:
        text = (
            f"Several columns could hold the evidence: {listing(usual, MOST_LISTED)}. "
            f"Choose with {scale}=, which also takes a list."
        )
        if "pvalue" in usual and is_result(candidates):
            text += f" 'pvalue' is the result of a whole group. {USE_TRANSFORM}"
        raise PdcombineError(text)
    return [candidates[i] for i in roles.candidates[scale][:1]]


def _log_p_column(frame: pd.DataFrame, candidates: list[Hashable], roles: Roles) -> list[Column]:
    """A list of at most one column of ln P or log10 P, converted to -log10 P."""
    for role, (_, divisor) in LOGARITHMS.items():
        for series in (column(frame, candidates[i], role) for i in roles.candidates[role]):
            if pd.api.types.is_any_real_numeric_dtype(series.dtype) and not (series > 0).any():
                return [series / -divisor]
    return []


def column_roles(data: object, inputs: ColumnOptions) -> pd.Series:
    """The result of ``roles()``: a Series from each role to the name of the column that a call would use."""
    grouping = grouping_of(data)
    frame = grouping.frame
    roles = roles_of(frame.columns)
    traits = find_traits(grouping, inputs, required=False)

    def names(*columns: pd.Series | None) -> object:
        return _one_or_several([each.name for each in columns if each is not None])

    def by_name(*wanted: Role) -> object:
        return _one_or_several([frame.columns[i] for role in wanted for i in roles.candidates[role][:1]])

    scales: tuple[Scale, ...] = ("p", "mlog10p", "z")
    shown: dict[str, object] = {scale: names(*(trait.by_scale.get(scale) for trait in traits)) for scale in scales}
    shown["beta"] = names(*(trait.effect for trait in traits))
    shown["se"] = names(*(trait.se for trait in traits))
    shown["sign"] = names(*(trait.signed_column for trait in traits))
    shown["id"] = names(find_ids(grouping, inputs))
    shown |= {role: by_name(role) for role in _BY_NAME_ALONE}
    if traits[0].by_scale and (alleles := companion_alleles(frame.columns, traits[0].source.name)):
        shown |= {role: alleles.get(role) for role in ALLELE_ROLES}
    studies = [
        (study_columns(frame, test), size_roles(study_frame(frame, test).columns))
        for test in [trait.source.name if trait.by_scale else None for trait in traits]
    ]
    frequencies = [found["frequency"] for found, _ in studies if "frequency" in found]
    shown["frequency"] = _one_or_several(list(dict.fromkeys(frequencies)))
    shown["sample_size"] = _one_or_several(list(dict.fromkeys(found[role] for found, used in studies for role in used)))
    tests = [trait.source.name if trait.by_scale else None for trait in traits]
    if qualities := [
        study_columns(frame, each)["info"]
        for each in tests
        if imputation_qualities([study_frame(frame, each)]) is not None
    ]:
        shown["info"] = _one_or_several(list(dict.fromkeys(qualities)))
    further = {name: value for name, value in inputs.columns().items() if name not in shown and not is_number(value)}
    shown |= {name: column(frame, value, name).name for name, value in further.items()}
    return pd.Series(shown, dtype=object, name="column").rename_axis("role")


def _one_or_several(names: list[Hashable]) -> object:
    return names if len(names) > 1 else next(iter(names), None)
