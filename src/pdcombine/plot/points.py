"""What there is to draw: a result's rows, their heights, and the series that they form."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..columns.families import family_columns
from ..columns.statistics import read_pvalues
from ..columns.values import numbered
from ..errors import PdcombineError, is_number, listing
from ..frames.grouping import grouping_of
from ..frames.inputs import ColumnOptions, find_traits
from ..numerics import LN10, Bools, Floats, Ints

_MOST_SERIES = 20
_MOST_UNTHINNED = 20_000
_GRID = 1000  # cells a side, which is too fine to see


class Series(NamedTuple):
    label: str
    rows: Ints


@dataclass(frozen=True)
class Points:
    frame: pd.DataFrame  # the rows that have a P-value
    height: Floats  # -log10 P

    @classmethod
    def of(cls, data: object) -> "Points":
        grouping = grouping_of(data)
        traits = find_traits(grouping, ColumnOptions())
        if grouping.keys is not None or len(traits) > 1:
            raise PdcombineError("Plots are drawn from a result, or from one column of P-values, not from a groupby.")
        height = 0.0 - read_pvalues(traits[0], "two-sided").p.log / LN10
        if np.isnan(height).all():
            raise PdcombineError("There is no P-value to plot. See the result's `note` column.")
        frame = grouping.frame
        keys_in_index = "method" in frame and {None, *frame.columns}.isdisjoint(frame.index.names)
        return cls(frame.reset_index() if keys_in_index else frame, height).where(~np.isnan(height))

    def where(self, rows: Bools) -> "Points":
        return Points(self.frame[rows], self.height[rows])

    def keys(self) -> list[Hashable]:
        """A result's group keys, which stand before its method."""
        names = list(self.frame.columns)
        if "method" not in names:
            return []
        return [name for name in names[: names.index("method")] if name not in ("k", "tau")]

    def numbered(self, keys: list[Hashable]) -> Ints:
        return numbered(self.frame[keys])

    def analyses(self) -> list[Series]:
        """Those of a long result. A key of fewer values than another, such as a trait beside genes, counts too."""
        by: list[Hashable] = [*family_columns(self.frame)]
        counts = {key: self.frame[key].nunique() for key in self.keys() if key != "column"}
        for key, count in counts.items():
            if count < max(counts.values()) and self.numbered([key, *by]).max() < _MOST_SERIES:
                by.insert(0, key)
        return self.series(by)

    def series(self, by: list[Hashable]) -> list[Series]:
        number = self.numbered(by)
        count = number.max() + 1
        if count > _MOST_SERIES:
            raise PdcombineError(f"The result has {count} analyses, by {listing(by)}. Plot up to 20 at once.")
        members = [np.flatnonzero(number == each) for each in range(count)]
        return [Series(self._label(by, rows[0]), rows) for rows in members]

    def _label(self, keys: list[Hashable], row: int) -> str:
        values = {key: self.frame[key].iloc[row] for key in keys}
        known = {key: value for key, value in values.items() if pd.notna(value)}
        return ", ".join(f"{key}={value:g}" if is_number(value) else str(value) for key, value in known.items())


def thinned(x: Floats, y: Floats) -> Ints:
    """One point in each cell of a grid, once there are many."""
    if len(x) <= _MOST_UNTHINNED:
        return np.arange(len(x))
    column, row = (np.rint((each - each.min()) / (np.ptp(each) or 1) * _GRID) for each in (x, y))
    return np.flatnonzero(~pd.Index(column * (_GRID + 1) + row).duplicated())
