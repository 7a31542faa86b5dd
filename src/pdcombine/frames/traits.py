"""Choosing the columns that hold the evidence."""

from collections.abc import Hashable
from dataclasses import replace

import pandas as pd

from ..columns.families import MARKS_OF_A_RESULT
from ..columns.names import FEATURES, FOLD_CHANGES, USUAL_NAMES, in_doubt, may_be_p, named_like, role_of
from ..columns.trait import Scale, Trait
from ..columns.values import MOST_LISTED, column, usual_column
from ..errors import PdcombineError, listing
from .grouping import Grouping
from .inputs import Columns, Inputs


def find_traits(grouping: Grouping, inputs: Inputs) -> list[Trait]:
    """One Trait for each P column of the call."""
    frame = grouping.frame
    if not grouping.in_callers_order and inputs.by_row_order():
        raise PdcombineError(
            f"This Grouper has been used before, so the rows' order is lost and {inputs.by_row_order()[0]}= cannot be "
            "matched to them. Give it as the name of a column, or make a new Grouper."
        )
    guessed = not inputs.names_the_evidence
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
        if inputs.finds_fold_changes and traits[0].direction is None:
            traits = [replace(traits[0], found_sign=_fold_change(frame))]
    if not traits[0].sizes:
        raise PdcombineError(
            f"Found no P-values among the columns {listing(frame.columns, MOST_LISTED)}. "
            "Name their column with p=, mlog10p= or z=."
        )
    if guessed and not grouping.selected and traits[0].scale in ("z", "beta"):
        suspects = [name for name in frame.columns if may_be_p(name) and name not in grouping.key_columns]
        traits = [replace(traits[0], passed_over=tuple(name for name in suspects if name not in inputs.names()))]
    return traits


def find_ids(grouping: Grouping, inputs: Inputs) -> pd.Series | None:
    """The column that labels the rows, or None if the index does."""
    frame = grouping.frame
    if inputs.id is not None:
        return column(frame, inputs.id, "id")
    ids = usual_column(frame, "id")
    only_row_numbers = frame.index.nlevels == 1 and frame.index.name is None and frame.index.dtype.kind == "i"
    if ids is None and inputs.finds_features and only_row_numbers:
        found = [name for name in named_like(frame.columns, FEATURES) if name not in grouping.key_columns]
        return column(frame, found[0], "id") if found else None
    return ids


def columns_read(grouping: Grouping, inputs: Inputs) -> set[Hashable]:
    """The columns that a call with these inputs may look at."""
    read = {name for name in grouping.frame.columns if role_of(name) or may_be_p(name) or name in MARKS_OF_A_RESULT}
    read.update(given for given in inputs.columns().values() if pd.api.types.is_hashable(given))
    read.update(grouping.selected or (), named_like(grouping.frame.columns, ["weight", "direction"]))  # METAL's N
    read.update(inputs.lead_columns, named_like(grouping.frame.columns, FEATURES) if inputs.finds_features else ())
    return read.union(*(trait.names for trait in find_traits(grouping, inputs)))


def _with_companions(trait: Trait, frame: pd.DataFrame) -> Trait:
    """The trait with the columns of usual names that go with it."""
    rival = _rival(trait, frame)
    doubted = in_doubt([] if rival is None else ["p"])
    z = usual_column(frame, "z")
    se = usual_column(frame, "se")
    effect = usual_column(frame, "beta")
    if effect is None:
        effect = usual_column(frame, "odds_ratio")

    found: dict[Scale, pd.Series | None] = {}
    if trait.sizes:  # beside no chosen column, these were left out of a selection
        found = {"mlog10p": usual_column(frame, "mlog10p"), "z": z}
    if se is not None and "z" not in doubted:  # beta over se is a z
        found["beta"] = effect
    spare = {scale: series for scale, series in found.items() if series is not None and scale not in doubted}
    sizes = trait.sizes | {scale: series for scale, series in spare.items() if scale not in trait.sizes}
    return replace(trait, sizes=sizes, found_sign=effect if z is None else z, effect=effect, se=se, rival=rival)


def _fold_change(frame: pd.DataFrame) -> pd.Series | None:
    found = named_like(frame.columns, FOLD_CHANGES)
    if len(found) > 1:
        raise PdcombineError(f"Several columns could give the direction: {listing(found)}. Choose with sign=.")
    return column(frame, found[0], "sign") if found else None


def _rival(trait: Trait, frame: pd.DataFrame) -> Hashable | None:
    chosen = trait.sizes.get("p")
    usual = named_like(frame.columns, USUAL_NAMES["p"])
    if chosen is not None and usual and chosen.name not in usual and chosen.name in frame.columns:
        return usual[0]
    return None


def _columns(frame: pd.DataFrame, given: Columns, argument: str) -> list[pd.Series]:
    if isinstance(given, list | pd.Index):
        if not len(given):
            raise PdcombineError(f"{argument}= is an empty list. Name at least one column.")
        return [column(frame, each, argument) for each in given]
    return [column(frame, given, argument)]


def _with_guess(grouping: Grouping, inputs: Inputs) -> Inputs:
    """The inputs with the evidence named: among the selected columns, or else by its usual names."""
    taken = [*grouping.key_columns, *inputs.names()]
    candidates = list(grouping.selected or grouping.frame.columns)
    free = [name for name in candidates if name not in taken]
    if grouping.selected or len(free) == 1:
        picked = [name for name in free if role_of(name) in ("p", None)]
        if picked:
            return replace(inputs, p=picked)
    if found := _usual_evidence(candidates, "p"):
        return replace(inputs, p=found)
    if found := _usual_evidence(candidates, "mlog10p"):
        return replace(inputs, mlog10p=found)
    if found := _usual_evidence(candidates, "z"):
        return replace(inputs, z=found)
    if grouping.selected and not named_like(candidates, USUAL_NAMES["se"]):
        raise PdcombineError(
            f"The selection {listing(candidates, MOST_LISTED)} does not look like P-values. Select the P column, "
            "or name the evidence with p=, mlog10p= or z=."
        )
    return inputs


def _usual_evidence(candidates: list[Hashable], scale: Scale) -> list[Hashable]:
    found = named_like(candidates, USUAL_NAMES[scale])
    if len(found) > 1:
        raise PdcombineError(
            f"Several columns could hold the evidence: {listing(found, MOST_LISTED)}. "
            f"Choose with {scale}=, which also takes a list."
        )
    return found
