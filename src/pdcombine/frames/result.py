"""Arrays by cell, as the tidy frames that users get."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from .. import notes
from ..columns.families import mark_families
from ..columns.roles import allele_columns
from ..diagnostics import Diagnostics
from ..errors import warn
from ..methods import METHODS
from ..methods.base import LARGEST_COUNT, Dependence, Method, MethodResult, RankMethod
from ..methods.pvalues import GroupedPValues
from ..numerics import LN2, LN10, Array, Floats, Ints
from ..numerics.ragged import Groups
from ..numerics.tails import logp_from_z
from .grouping import Grouping
from .note_column import calls_for_a_warning, summarise
from .table import Table

Values: TypeAlias = Array | ExtensionArray

_ORDER = (
    *("column", "method", "k", "tau", "n", "n_dropped", "n_eff", "k_used", "k_best", "dependence"),
    *("direction", "statistic", "pvalue", "pvalue_se", "mlog10p", "lead"),
)
_WITH_GAPS = {"i": "Int64", "u": "UInt64", "b": "boolean"}  # dtypes that can hold a missing value


def pvalue_columns(logp: Floats) -> dict[str, Floats]:
    return {"pvalue": np.exp(logp), "mlog10p": 0.0 - logp / LN10}


def key_columns(grouping: Grouping, groups: Ints | None, taken: Collection[Hashable]) -> dict[Hashable, Values]:
    """The keys of these groups, or of all. A key named like one of our columns gets "_group" added."""
    columns: dict[Hashable, Values] = {}
    keys = grouping.keys
    if keys is None:
        return columns
    for level, name in enumerate(keys.names):
        if name is None:
            name = "group" if keys.nlevels == 1 else f"group_{level}"
        while name in taken or name in columns:
            name = f"{name}_group"
        values = keys.get_level_values(level).array
        columns[name] = values.copy() if groups is None else values.take(groups, allow_fill=True)
    return columns


@dataclass(frozen=True)
class _Layout:
    """A result has a row for each cell and method, cell by cell."""

    cells: int
    methods: int
    tested: Ints  # the cells that have an outcome

    def __len__(self) -> int:
        return self.cells * self.methods

    def rows(self, method: int) -> Ints:
        return self.tested * self.methods + method

    def of_cells(self, values: Values) -> Values:
        return values if self.methods == 1 else values.repeat(self.methods)

    def of_methods(self, values: Values) -> Values:
        return values.take(np.tile(np.arange(self.methods), self.cells))

    def floats(self, by_method: Sequence[Floats | Ints | float | None]) -> Floats:
        """Each method's values for the tested cells, and NaN in the other rows."""
        values = np.full(len(self), np.nan)
        for i, part in enumerate(by_method):
            if part is not None:
                every_cell = len(self.tested) == self.cells
                values[slice(i, None, self.methods) if every_cell else self.rows(i)] = part
        return values

    def integers(self, by_method: Sequence[Ints | None]) -> ExtensionArray:
        values = self.floats(by_method)
        missing = ~(values > 0)  # 0 is for a group that had no scores
        values[missing] = 0
        return pd.arrays.IntegerArray(values.astype(np.int64), missing)


def result_frame(
    table: Table,
    methods: Sequence[Method],
    outcomes: list[MethodResult],
    tested: Ints,
    shared: dict[str, Values],
    nulls: list[Dependence] | None,
    simulated: bool,
    void: Ints,
) -> pd.DataFrame:
    """A row for each cell and method. ``shared`` holds the columns that are the same for all methods.

    There are no outcomes if no cell was tested, and no nulls, one for each method, without LD.
    The cells in ``void`` have nothing left to test, and P = 1.
    """
    layout = _Layout(len(table), len(methods), tested)
    columns = {name: layout.of_cells(values) for name, values in shared.items()}
    columns |= _argument_columns(layout, methods)
    if nulls is not None:
        columns["dependence"] = layout.of_methods(pd.Index([null.value for null in nulls]).array)
    statistics = [
        method.reported_statistic(outcome.statistic.value) for method, outcome in zip(methods, outcomes, strict=False)
    ]
    columns["statistic"] = layout.floats(statistics)
    logp = layout.floats([outcome.logp for outcome in outcomes])
    logp.reshape(-1, len(methods))[void] = 0
    columns |= pvalue_columns(logp)
    if "k" in columns:
        columns["k_used"] = layout.integers([outcome.statistic.k_used for outcome in outcomes])
    if any(method.chooses_k for method in methods):
        columns["k_best"] = layout.integers([outcome.statistic.k_best for outcome in outcomes])
    if simulated:
        errors = [0.0 if outcome.relative_se is None else outcome.relative_se for outcome in outcomes]
        columns["pvalue_se"] = layout.floats(errors) * columns["pvalue"]
    if table.width > len(table.sides):
        names = pd.Index(table.names, tupleize_cols=False).array
        columns["column"] = layout.of_cells(names.take(np.arange(len(table)) % table.width))

    notes = table.notes.repeated(len(methods))
    for i, outcome in enumerate(outcomes):
        notes.add_where(outcome.statistic.notes, layout.rows(i))
    columns["note"] = notes.column(len(layout)).array

    one_row_each = len(layout) == len(table.grouping)
    groups = None if one_row_each else np.arange(len(layout)) // (len(methods) * table.width)
    ordered = key_columns(table.grouping, groups, columns)
    keys = list(ordered)
    ordered.update((name, columns[name]) for name in (*_ORDER, *table.lead_columns, "note") if name in columns)
    return mark_families(pd.DataFrame(ordered, copy=False), keys, table.grouping.frame)


def stronger_direction(both: pd.DataFrame, methods: int) -> tuple[pd.DataFrame, Ints]:
    """Of each cell's rows for up and then for down, those with the smaller P-value, which is doubled for the choice."""
    up, down = np.arange(len(both)).reshape(-1, 2, methods).transpose(1, 0, 2).reshape(2, -1)
    strength = both["mlog10p"].to_numpy()
    chosen = np.where(strength[down] > strength[up], down, up)
    result = both.take(chosen).reset_index(drop=True)
    doubled = pvalue_columns(np.minimum(LN2 - LN10 * result["mlog10p"].to_numpy(), 0))
    if "pvalue_se" in result:
        doubled["pvalue_se"] = 2 * result["pvalue_se"].to_numpy()
    return result.assign(**doubled, direction=result["direction"].where(result["mlog10p"].notna())), chosen


def note_values(diagnostics: Diagnostics, rows: int) -> ExtensionArray:
    """The ``note`` column of a result, for diagnostics whose groups are its rows."""
    texts, index = diagnostics.note_column(rows)
    return pd.Index(texts).array.take(index)


def _argument_columns(layout: _Layout, methods: Sequence[Method]) -> dict[str, Values]:
    """``method``, and ``k`` and ``tau`` if any method has them."""
    columns = {"method": pd.Index([method.name for method in methods]).array}
    ks = [method.k if isinstance(method, RankMethod) else None for method in methods]
    if any(isinstance(method, RankMethod) for method in methods):
        all_counts = all(k is None or 1 <= k < LARGEST_COUNT for k in ks)
        columns["k"] = pd.array(ks, dtype="Int64") if all_counts else np.array(ks, dtype=float)
    if any("tau" in METHODS[method.name].arguments() for method in methods):
        columns["tau"] = np.array([getattr(method, "tau", np.nan) for method in methods], float)
    return {name: layout.of_methods(values) for name, values in columns.items()}


def score_frame(table: Table, z: Floats) -> pd.DataFrame:
    """The decorrelated scores, on the input's own rows."""
    grouping = table.grouping
    row = np.tile(np.arange(len(grouping.frame)), table.width)
    columns: dict[Hashable, Values] = {}
    if table.width > 1:
        columns["column"] = pd.Index(table.names, tupleize_cols=False).repeat(len(grouping.frame)).array
    if table.id_name is not None and table.id_name not in grouping.key_columns:
        columns[table.id_name] = table.ids.array.take(row)
    columns["z"] = z
    columns.update(pvalue_columns(logp_from_z(z, table.alternative)).items())
    notes = table.notes.column(len(table) + 1).array  # the last, empty, is for rows without a group
    columns["note"] = notes.take(np.where(table.cells < 0, len(table), table.cells))
    frame = pd.DataFrame({**key_columns(grouping, grouping.codes[row], columns), **columns})
    return frame.set_axis(grouping.frame.index.take(row))


def warn_once(table: Table, result: pd.DataFrame, groups: Ints | None = None) -> None:
    """Sum up the call's warnings and notes. ``groups`` gives each row's group if they are not in order."""
    lines = list(dict.fromkeys(table.warnings))
    noted = np.flatnonzero(calls_for_a_warning(result["note"]))
    if len(noted):
        rows_for_each = len(result) // len(table.grouping)
        affected = np.unique(noted // rows_for_each if groups is None else groups[noted])
        lines.append(
            f"{len(affected):,} of {len(table.grouping):,} groups ({table.grouping.name_groups(affected)}) "
            "have a note; see the `note` column."
        )
        lines += summarise(result["note"].iloc[noted])
    if lines:
        warn("\n".join(lines))


def lead_rows(table: Table, sample: GroupedPValues, rows: Ints | None, cells: Ints) -> Ints:
    """Each cell's lead, as a row of the frame, or -1. Among ties, the id that sorts first leads.

    ``sample`` and ``cells`` are what the table gave for ``rows``.
    """
    lead = np.full(len(table), -1)
    if not len(cells):
        return lead
    leading = sample.leading_rows()
    cell = cells[sample.groups.codes[leading]]
    row = (leading if rows is None else rows[leading]) % len(table.ids)
    lead[cell] = row
    if len(cell) > len(cells):
        tied = np.bincount(cell)[cell] > 1
        cell, row = cell[tied], row[tied]
        rank = _ranks(table.ids.take(row))
        ties = Groups.of(cell, len(table))
        first = ties.at_most(rank, ties.min(rank))
        lead[cell[first]] = row[first]
        _note_repeats(table, cell, row, rank)
    return lead


def values_at(values: pd.Index | pd.Series, lead: Ints) -> ExtensionArray:
    """A column's value in each lead row, and missing where there is none."""
    found = lead >= 0
    if values.dtype == np.float16:  # which an Index cannot hold
        values = values.astype(np.float32)
    taken = pd.Index(values.take(lead[found]), tupleize_cols=False).to_flat_index()
    array = taken.astype(_WITH_GAPS[taken.dtype.kind]).array if taken.dtype.kind in _WITH_GAPS else taken.array
    if found.all():
        return array.copy()
    return array.take(np.where(found, np.cumsum(found) - 1, -1), allow_fill=True)


def _note_repeats(table: Table, cell: Ints, row: Ints, rank: Floats) -> None:
    """Tied leads with one id and the same alleles are one test that was entered twice."""
    if table.id_name is None:
        return
    alleles = [each.array.take(row) for each in allele_columns(table.grouping.frame) if each is not None]
    twice = pd.DataFrame(dict(enumerate([cell, rank, *alleles]))).duplicated().to_numpy()
    table.notes.add(notes.REPEATED_LEAD, cell[twice & (rank < np.inf)])


def _ranks(ids: pd.Index | pd.Series) -> Floats:
    """The ids' places in sorted order, and infinity for a missing one."""
    try:
        codes = pd.factorize(np.asarray(ids, dtype=object), sort=True)[0]
    except TypeError:  # labels of kinds that cannot be compared
        codes = pd.factorize(ids)[0]
    return np.where(codes < 0, np.inf, codes)
