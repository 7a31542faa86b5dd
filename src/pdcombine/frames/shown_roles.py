"""``roles()``: which column a call would take for what."""

from collections.abc import Hashable

import pandas as pd

from ..columns.lookup import roles_of, size_roles
from ..columns.names import Role
from ..columns.trait import Scale
from ..columns.values import column
from ..errors import is_number
from .grouping import grouping_of
from .inputs import Inputs
from .traits import find_ids, find_traits

_BY_NAME_ALONE: tuple[Role, ...] = ("chrom", "pos", "effect_allele", "other_allele", "frequency")


def shown_roles(data: object, inputs: Inputs) -> pd.Series:
    grouping = grouping_of(data)
    frame = grouping.frame
    roles = roles_of(frame.columns)
    traits = find_traits(grouping, inputs, required=False)

    def names(*columns: pd.Series | None) -> object:
        return _one_or_several([each.name for each in columns if each is not None])

    def by_name(*wanted: Role) -> object:
        return _one_or_several([frame.columns[i] for role in wanted for i in roles.places[role][:1]])

    scales: tuple[Scale, ...] = ("p", "mlog10p", "z")
    shown: dict[str, object] = {scale: names(*(trait.sizes.get(scale) for trait in traits)) for scale in scales}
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
