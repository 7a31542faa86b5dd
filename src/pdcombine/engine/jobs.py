"""From located rows to jobs, so that each distinct set of SNPs is loaded and decomposed once."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .. import notes
from ..dependence.conditioning import Known
from ..dependence.scores import Scores
from ..dependence.trust import Cohort
from ..frames.table import Table
from ..ld.source import Located, Store
from ..numerics import Bools, Floats, Ints
from ..numerics.ragged import group_items, stable_order
from .conditions import Conditions

_SAME_Z = 1e-9  # two rows of one SNP agree if their z are this close, relatively


@dataclass(frozen=True)
class Job:
    """The cells that have one and the same set of SNPs."""

    cells: Ints
    rows: Ints  # of the table: cells × SNPs
    scores: Scores
    store: Store
    positions: Ints
    cohort: Cohort | None
    known: Known | None  # the SNPs to condition on; the job then has one cell

    @property
    def to_load(self) -> Ints:
        return self.positions if self.known is None else np.union1d(self.positions, self.known.positions)


class _Entries(NamedTuple):
    """Rows of the table, with each one's place in the store."""

    rows: Ints
    positions: Ints
    flips: Floats


class Observed(NamedTuple):
    """What the LD work reads from the table, beside its P-values."""

    z: Floats  # for each row of the table, with NaN where it cannot be used
    sample_sizes: Floats | None  # these two for each row of the frame
    frequencies: Floats | None


def jobs_of(located: Located, table: Table, observed: Observed, conditions: Conditions | None) -> Iterator[Job]:
    z = observed.z
    entries = _entries(located, table)
    for places, known in _by_what_is_given(_alike_cells(entries, table, z), table, entries, located, conditions):
        rows = entries.rows[places]
        in_frame = rows % len(table.ids)
        scores = Scores(
            z=z[rows],
            flips=entries.flips[places],
            values=table.values[rows],
            logged=table.logged,
            alternative=table.alternative,
            directed=table.directed,
            weights=None if table.weights is None else table.weights[rows],
            sample_sizes=None if observed.sample_sizes is None else observed.sample_sizes[in_frame].astype(float),
            frequencies=None if observed.frequencies is None else observed.frequencies[in_frame],
        )
        yield Job(
            table.cells[rows[:, 0]], rows, scores, located.store, entries.positions[places[0]], located.cohort, known
        )


def _by_what_is_given(
    alike: Iterator[Ints], table: Table, entries: _Entries, located: Located, conditions: Conditions | None
) -> Iterator[tuple[Ints, Known | None]]:
    """A cell that is given some SNPs has LD of its own."""
    for places in alike:
        if conditions is None:
            yield places, None
            continue
        cells = table.cells[entries.rows[places[:, 0]]]
        known = [conditions.known_to(cell, entries.positions[places[0]], located) for cell in cells]
        yield from ((own[None], each) for own, each in zip(places, known, strict=True) if each is not None)
        if any(each is None for each in known):
            yield places[[each is None for each in known]], None


def _entries(located: Located, table: Table) -> _Entries:
    """The located rows, in each P column."""
    flips = np.ones(len(located.rows)) if located.flips is None else located.flips
    if table.width == 1:
        return _Entries(located.rows, located.positions, flips)
    rows = (len(table.ids) * np.arange(table.width)[:, None] + located.rows).ravel()
    return _Entries(rows, np.tile(located.positions, table.width), np.tile(flips, table.width))


def _alike_cells(entries: _Entries, table: Table, z: Floats) -> Iterator[Ints]:
    """For each distinct set of positions, the places of the entries that have it, as cells × SNPs."""
    order, edges = _in_canonical_order(entries, table, z)
    sets = group_items((entries.positions[order[start:end]].tobytes(), (start, end)) for start, end in pairwise(edges))
    return (np.array([order[start:end] for start, end in cells]) for cells in sets)


def _in_canonical_order(entries: _Entries, table: Table, z: Floats) -> tuple[Ints, list[int]]:
    """The entries that have both LD and a score, by cell and then by position; and the edges of the cells."""
    usable = (entries.positions >= 0) & ~np.isnan(z[entries.rows])
    if not usable.any():
        return np.empty(0, dtype=np.intp), []
    span = int(entries.positions.max()) + 1
    key = table.cells[entries.rows].astype(np.int64, copy=False)
    key += 1  # so that the unusable ones, at 0, come first
    key *= span
    key += entries.positions
    key *= usable
    unusable = np.count_nonzero(~usable)
    order = stable_order(key)[unusable:]
    key.sort()
    key = key[unusable:]
    first = np.append(True, key[1:] != key[:-1])
    if not first.all():
        kept = _each_snp_once(entries, order, first, table, z)
        order, key = order[kept], key[kept]
    key //= span
    return order, [0, *(np.flatnonzero(key[1:] != key[:-1]) + 1).tolist(), len(key)] if len(key) else []


def _each_snp_once(entries: _Entries, order: Ints, first: Bools, table: Table, z: Floats) -> Bools:
    """Keep the first of a SNP's rows in a cell if they all agree, and none if they do not."""
    rows = entries.rows[order]
    snp = np.cumsum(first) - 1
    aligned = z[rows] * entries.flips[order] if table.directed else z[rows]
    differs = ~np.isclose(aligned, aligned[first][snp], rtol=_SAME_Z, atol=0)
    in_conflict = np.bincount(snp, differs) > 0
    table.notes.add(notes.REPEATED_ID, table.cells[rows[~first]])
    return first & ~in_conflict[snp]
