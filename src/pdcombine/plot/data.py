"""The data of a plot: a result's rows, their -log10 P, and their division into series."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..columns.families import family_columns, with_levels_as_columns
from ..columns.statistics import read_pvalues
from ..columns.values import number_rows
from ..errors import PdcombineError, is_number, listing
from ..frames.grouping import grouping_of
from ..frames.inputs import ColumnOptions, find_traits
from ..frames.result import THRESHOLD_ATTRIBUTE
from ..numerics import LN10, Bools, Floats, Ints

GENE_THRESHOLD = 2.5e-6  # 0.05 over 20,000 genes
_MAX_SERIES = 20
_MAX_UNTHINNED = 20_000
_GRID = 1000  # cells on each axis; too fine to see


class PlotSeries(NamedTuple):
    """The rows of a `PlotData` that are drawn in one style, and their label in the legend."""

    label: str
    rows: Ints


@dataclass(frozen=True)
class PlotData:
    """The rows of a result that have a P-value, with their -log10 P."""

    frame: pd.DataFrame  # the rows that have a P-value
    mlog10p: Floats  # of each row

    @classmethod
    def of(cls, data: object) -> "PlotData":
        """Read a result or a column of P-values. Group keys in a result's index become columns."""
        grouping = grouping_of(data)
        traits = find_traits(grouping, ColumnOptions())
        if grouping.keys is not None or len(traits) > 1:
            raise PdcombineError("Plots are drawn from a result, or from one column of P-values, not from a groupby.")
        mlog10p = 0.0 - read_pvalues(traits[0], "two-sided").p.log / LN10
        if np.isnan(mlog10p).all():
            raise PdcombineError("There is no P-value to plot. See the result's `note` column.")
        frame = with_levels_as_columns(grouping.frame)
        keys_in_index = "method" in frame and {None, *frame.columns}.isdisjoint(frame.index.names)
        return cls(frame.reset_index() if keys_in_index else frame, mlog10p).where(~np.isnan(mlog10p))

    def where(self, rows: Bools) -> "PlotData":
        return PlotData(self.frame[rows], self.mlog10p[rows])

    def signals_threshold(self) -> float | None:
        """The threshold of a result of ``signals``, or its default if the frame has forgotten it. None for others."""
        return self.frame.attrs.get(THRESHOLD_ATTRIBUTE, GENE_THRESHOLD) if "independent" in self.frame else None

    def keys(self) -> list[Hashable]:
        """The names of a result's group keys, which are the columns before ``method``."""
        names = list(self.frame.columns)
        if "method" not in names:
            return []
        return [name for name in names[: names.index("method")] if name not in ("k", "tau")]

    def group_numbers(self, keys: list[Hashable]) -> Ints:
        """For each row, the number of its combination of values in these columns."""
        return number_rows(self.frame[keys])

    def analyses(self) -> list[PlotSeries]:
        """A series for each analysis of a long result: each method, k, tau and column.

        A group key with fewer distinct values than another, such as a trait beside genes, also separates analyses.
        """
        by: list[Hashable] = [*family_columns(self.frame)]
        counts = {key: self.frame[key].nunique() for key in self.keys() if key != "column"}
        for key, count in counts.items():
            if count < max(counts.values()) and self.group_numbers([key, *by]).max() < _MAX_SERIES:
                by.insert(0, key)
        return self.series(by)

    def series(self, by: list[Hashable]) -> list[PlotSeries]:
        """A series for each combination of values in the columns ``by``."""
        number = self.group_numbers(by)
        count = number.max() + 1
        if count > _MAX_SERIES:
            raise PdcombineError(f"The result has {count} analyses, by {listing(by)}. Plot up to 20 at once.")
        members = [np.flatnonzero(number == each) for each in range(count)]
        return [PlotSeries(self._label(by, rows[0]), rows) for rows in members]

    def _label(self, keys: list[Hashable], row: int) -> str:
        """The legend label from one row's values of ``keys``, such as "art, k=2"."""
        values = {key: self.frame[key].iloc[row] for key in keys}
        known = {key: value for key, value in values.items() if pd.notna(value)}
        return ", ".join(f"{key}={value:g}" if is_number(value) else str(value) for key, value in known.items())


def thin_points(x: Floats, y: Floats) -> Ints:
    """The indices of the points to draw: all of them, or if there are many, one in each cell of a fine grid."""
    if len(x) <= _MAX_UNTHINNED:
        return np.arange(len(x))
    column, row = (np.rint((each - each.min()) / (np.ptp(each) or 1) * _GRID) for each in (x, y))
    return np.flatnonzero(~pd.Index(column * (_GRID + 1) + row).duplicated())
