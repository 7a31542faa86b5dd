"""Signs that a table is not what the call takes it for. Each check raises, or gives the warnings that it has."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..errors import PdcombineError
from ..numerics import Floats
from ..numerics.ragged import Groups
from .columns import FAMILY_COLUMNS, column
from .grouping import Grouping
from .traits import Trait

_USUAL_FILTER = 0.05
_SURELY_FILTERED = 1000  # rows; fewer could all be real hits
_SURELY_UNSIGNED = 100  # rows; fewer could all be positive effects


def filtered(trait: Trait, values: Floats, logged: bool) -> Iterator[str]:
    limit = np.log(_USUAL_FILTER) if logged else _USUAL_FILTER
    if (values[:_SURELY_FILTERED] > limit).any() or (values > limit).any():  # the first test is the quick one
        return
    if np.count_nonzero(values <= limit) >= _SURELY_FILTERED:
        yield (
            f"No P-value in {trait.source.name!r} is above 0.05, so the table looks filtered and the "
            "results would be too small. Use the whole table, or give each group's full count as n_tests=."
        )


def doubts_about_signs(trait: Trait, signs: Floats) -> Iterator[str]:
    assert trait.direction is not None
    if trait.rival and trait.sign is None:
        yield (
            f"The signs for {trait.source.name!r} were taken from {trait.direction.name!r}, which may "
            f"belong to {trait.rival!r} instead. Name the right column with sign=."
        )
    if not (signs < 0).any() and np.count_nonzero(signs > 0) >= _SURELY_UNSIGNED:
        yield (
            f"No value in {trait.direction.name!r} is negative. If it is not a signed effect, name "
            "one with sign=, or use decorrelate=False."
        )


def refuse_mixed_results(grouping: Grouping) -> None:
    """A long result holds each gene several times; combining those rows would count it as many."""
    frame = grouping.frame
    if "n_dropped" not in frame.columns:
        return
    grouped = grouping.codes >= 0
    groups = Groups(grouping.codes[grouped], grouping.sizes)
    for name in FAMILY_COLUMNS:
        if name in frame.columns:
            kinds = pd.factorize(column(frame, name, name))[0][grouped].astype(float)
            mixed = np.flatnonzero(groups.min(kinds) != groups.max(kinds))
            if len(mixed):
                raise PdcombineError(
                    f"The input mixes results of several {name!r} in {grouping.name_groups(mixed)}, and these are "
                    f"not separate tests. Keep one {name!r}, or add it to the group keys."
                )
