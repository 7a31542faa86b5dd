"""The row that leads each cell: the one with the smallest P-value."""

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from .. import notes
from ..columns.lookup import allele_columns
from ..methods.sample import Sample
from ..numerics import Floats, Ints
from ..numerics.ragged import Groups
from .table import Table

_WITH_GAPS = {"i": "Int64", "u": "UInt64", "b": "boolean"}  # dtypes that can hold a missing value


def lead_rows(table: Table, sample: Sample, rows: Ints | None, cells: Ints) -> Ints:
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
