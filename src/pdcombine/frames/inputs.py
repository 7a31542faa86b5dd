"""Where a call's rows are to be read from, and how."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import TypeAlias

import pandas as pd

from ..columns.families import RESULT_MARKERS
from ..columns.names import EFFECT_ROLES, FURTHER_NAMES, USUAL_NAMES, Role, columns_named, normalise_name, role_of
from ..columns.roles import Roles, find_column, roles_of, size_roles
from ..columns.statistics import LOGARITHMS, Scale, Trait
from ..columns.tools import KNOWN_NAMES
from ..columns.values import MOST_LISTED, column
from ..errors import PdcombineError, is_number, listing
from .grouping import Grouping, grouping_of

Column: TypeAlias = Hashable | pd.Series  # a name, or a value for each row; None if not given
Columns: TypeAlias = Column | list[Column]
_SIGNED: tuple[Role, ...] = ("z", *EFFECT_ROLES, "fold_change")  # in order of preference
_BY_NAME_ALONE: tuple[Role, ...] = ("chrom", "pos", "effect_allele", "other_allele", "frequency")


@dataclass(frozen=True)
class ColumnOptions:
    """The options that point into the data, as the caller gave them."""

    p: Columns = None
    mlog10p: Columns = None
    z: Columns = None
    sign: Columns = None
    id: Column = None
    weights: Columns = None
    n_tests: Column = None
    alternative: str = "two-sided"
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
        """Those given of the options that stand for columns, each with its name for messages."""
        named = {"p": self.p, "mlog10p": self.mlog10p, "z": self.z, "sign": self.sign}
        named |= {"id": self.id, "weights": self.weights, "n_tests": self.n_tests}
        return {name: given for name, given in named.items() if given is not None}

    def names(self) -> list[str]:
        """The columns that these options name, one each."""
        return [given for given in self.columns().values() if isinstance(given, str)]

    def by_row_order(self) -> list[str]:
        """The options that were given as a value for each row, and not by name."""
        one_column = ("id", "weights", "n_tests")  # for the others, a list holds several columns

        def is_values(name: str, given: Columns) -> bool:
            if isinstance(given, list):
                return name in one_column or any(getattr(each, "ndim", 0) for each in given)
            return bool(getattr(given, "ndim", 0)) and (name in one_column or not isinstance(given, pd.Index))

        return [name for name, given in self.columns().items() if is_values(name, given)]


def find_traits(grouping: Grouping, inputs: ColumnOptions, required: bool = True) -> list[Trait]:
    """One Trait for each P column of the call. Unless they are ``required``, it may have no P-values."""
    frame = grouping.frame
    if not grouping.in_callers_order and inputs.by_row_order():
        raise PdcombineError(
            f"This Grouper has been used before, so the rows' order is lost and {inputs.by_row_order()[0]}= cannot be "
            "matched to them. Give it as the name of a column, or make a new Grouper."
        )
    guessed = not inputs.names_pvalues
    if guessed:
        inputs = _with_guess(grouping, inputs)
    given: dict[Scale, Columns] = {"p": inputs.p, "mlog10p": inputs.mlog10p, "z": inputs.z}
    sizes = {scale: _columns(frame, each, scale) for scale, each in given.items() if each is not None}
    signs = [] if inputs.sign is None else _columns(frame, inputs.sign, "sign")

    counts = {name: len(columns) for name, columns in [*sizes.items(), ("sign", signs)] if columns}
    if len(set(counts.values())) > 1:
        shown = ", ".join(f"{count} for {name}=" for name, count in counts.items())
        raise PdcombineError(f"Give the same number of columns to each argument, in the same order; got {shown}.")
    traits = []
    for i in range(max(counts.values(), default=1)):
        own = {scale: columns[i] for scale, columns in sizes.items()}
        traits.append(Trait(own, sign=signs[i] if signs else own.get("z")))
    if len(traits) == 1:  # with several, there is no telling to which of them a `beta` belongs
        traits = [_with_companions(traits[0], frame)]
    if not traits[0].by_scale and not required:
        return traits
    if not traits[0].by_scale:
        raise PdcombineError(
            f"Found no P-values among the columns {listing(frame.columns, MOST_LISTED)}. "
            "Name their column with p=, mlog10p= or z=. They must be raw, not adjusted."
        )
    if guessed and not grouping.selected:
        roles = roles_of(frame.columns)
        places = roles.other_p if traits[0].scale in ("z", "beta") else roles.alternative_p
        taken = {*grouping.key_columns, *inputs.names()}
        traits = [replace(traits[0], alternative_p=tuple(name for name in frame.columns[places] if name not in taken))]
    return traits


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
    """The columns that a call with these inputs may look at."""
    columns = grouping.frame.columns
    roles = roles_of(columns)
    read = {columns[i] for places in (*roles.candidates.values(), roles.other_p) for i in places}
    read.update(name for name in columns if normalise_name(name) in KNOWN_NAMES | roles.tool.signature)
    read.update(columns_named(columns, [roles.tool.packed.column] if roles.tool.packed else []))
    read.update(given for given in inputs.columns().values() if pd.api.types.is_hashable(given))
    read.update(grouping.selected or (), inputs.lead_columns, RESULT_MARKERS)
    return read.union(*(trait.names for trait in find_traits(grouping, inputs)))


def _with_companions(trait: Trait, frame: pd.DataFrame) -> Trait:
    """The trait with the columns that go with it."""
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
    spare = {scale: series for scale, series in found.items() if series is not None and scale not in roles.uncertain}
    sizes = trait.by_scale | {scale: series for scale, series in spare.items() if scale not in trait.by_scale}
    trait = replace(trait, by_scale=sizes, effect=effect, se=se, statistic=find_column(frame, "statistic", roles))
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
    return normalise_name(roles.header[roles.candidates[role][0]]) in FURTHER_NAMES[role]


def _columns(frame: pd.DataFrame, given: Columns, argument: str) -> list[pd.Series]:
    if isinstance(given, list | pd.Index):
        if not len(given):
            raise PdcombineError(f"{argument}= is an empty list. Name at least one column.")
        return [column(frame, each, argument) for each in given]
    return [column(frame, given, argument)]


def _with_guess(grouping: Grouping, inputs: ColumnOptions) -> ColumnOptions:
    """The inputs with the evidence named: among the selected columns, or else by its usual names."""
    taken = [*grouping.key_columns, *inputs.names()]
    candidates = list(grouping.selected or grouping.frame.columns)
    free = [name for name in candidates if name not in taken]
    if grouping.selected or len(free) == 1:
        picked = [name for name in free if role_of(name) in ("p", None)]
        if picked:
            return replace(inputs, p=picked)
    roles = roles_of(candidates)
    if found := _evidence(candidates, roles, "p"):
        return replace(inputs, p=found)
    if found := _evidence(candidates, roles, "mlog10p") or _logarithm(grouping.frame, candidates, roles):
        return replace(inputs, mlog10p=found)
    if found := _evidence(candidates, roles, "z"):
        return replace(inputs, z=found)
    if grouping.selected and not roles.candidates["se"]:
        raise PdcombineError(
            f"The selection {listing(candidates, MOST_LISTED)} does not look like P-values. Select the P column, "
            "or name the evidence with p=, mlog10p= or z=."
        )
    return inputs


def _evidence(candidates: list[Hashable], roles: Roles, scale: Scale) -> list[Column]:
    usual = columns_named(candidates, USUAL_NAMES[scale])
    if roles.is_usual(scale) and len(usual) > 1:
        raise PdcombineError(
            f"Several columns could hold the evidence: {listing(usual, MOST_LISTED)}. "
            f"Choose with {scale}=, which also takes a list."
        )
    return [candidates[i] for i in roles.candidates[scale][:1]]


def _logarithm(frame: pd.DataFrame, candidates: list[Hashable], roles: Roles) -> list[Column]:
    """A column of ln P or log10 P, as -log10 P."""
    for role, (_, divisor) in LOGARITHMS.items():
        for series in (column(frame, candidates[i], role) for i in roles.candidates[role]):
            if pd.api.types.is_any_real_numeric_dtype(series.dtype) and not (series > 0).any():
                return [series / -divisor]
    return []


def column_roles(data: object, inputs: ColumnOptions) -> pd.Series:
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
    shown["sign"] = names(*(trait.direction for trait in traits))
    shown["id"] = names(find_ids(grouping, inputs))
    shown |= {role: by_name(role) for role in _BY_NAME_ALONE}
    shown["sample_size"] = by_name(*size_roles(frame.columns))
    further = {name: given for name, given in inputs.columns().items() if name not in shown and not is_number(given)}
    shown |= {name: column(frame, given, name).name for name, given in further.items()}
    return pd.Series(shown, dtype=object, name="column").rename_axis("role")


def _one_or_several(names: list[Hashable]) -> object:
    return names if len(names) > 1 else next(iter(names), None)
