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
from ..numerics.ragged import stable_order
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

    def take(self, which: Ints | Bools) -> "_Entries":
        return _Entries(self.rows[which], self.positions[which], self.flips[which])


class Observed(NamedTuple):
    """What the LD work reads from the table, beside its P-values."""

    z: Floats  # for each row of the table, with NaN where it cannot be used
    sample_sizes: Floats | None  # these two for each row of the frame
    frequencies: Floats | None


def jobs_of(located: Located, table: Table, observed: Observed, conditions: Conditions | None) -> Iterator[Job]:
    z = observed.z
    entries = _usable(located, table, z)
    if not len(entries.rows):
        return
    entries = _in_canonical_order(entries, table, z)
    cells = table.cells[entries.rows]
    for places, known in _by_what_is_given(_alike_cells(cells, entries.positions), cells, entries, located, conditions):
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
            sample_sizes=None if observed.sample_sizes is None else observed.sample_sizes[in_frame],
            frequencies=None if observed.frequencies is None else observed.frequencies[in_frame],
        )
        yield Job(
            table.cells[rows[:, 0]], rows, scores, located.store, entries.positions[places[0]], located.cohort, known
        )


def _by_what_is_given(
    alike: Iterator[Ints], cells: Ints, entries: _Entries, located: Located, conditions: Conditions | None
) -> Iterator[tuple[Ints, Known | None]]:
    """A cell that is given some SNPs has LD of its own."""
    for places in alike:
        if conditions is None:
            yield places, None
            continue
        known = [conditions.known_to(cell, entries.positions[places[0]], located) for cell in cells[places[:, 0]]]
        yield from ((own[None], each) for own, each in zip(places, known, strict=True) if each is not None)
        if any(each is None for each in known):
            yield places[[each is None for each in known]], None


def _usable(located: Located, table: Table, z: Floats) -> _Entries:
    """The located rows, in each P column, that have both LD and a score."""
    flips = np.ones(len(located.rows)) if located.flips is None else located.flips
    entries = _Entries(located.rows, located.positions, flips)
    if table.width > 1:
        offsets = len(table.ids) * np.arange(table.width)
        rows = (offsets[:, None] + located.rows).ravel()
        entries = _Entries(rows, np.tile(located.positions, table.width), np.tile(flips, table.width))
    usable = (entries.positions >= 0) & ~np.isnan(z[entries.rows])
    return entries if usable.all() else entries.take(usable)


def _in_canonical_order(entries: _Entries, table: Table, z: Floats) -> _Entries:
    """By cell and then by position, with each SNP once in a cell."""
    key = table.cells[entries.rows] * (int(entries.positions.max()) + 1) + entries.positions
    order = stable_order(key)
    entries = entries.take(order)
    key = key[order]
    if (key[1:] != key[:-1]).all():
        return entries

    # Keep the first of a SNP's rows in a cell if they all agree, and none if they do not.
    first = np.diff(key, prepend=-1) > 0
    snp = np.cumsum(first) - 1
    aligned = z[entries.rows] * entries.flips if table.directed else z[entries.rows]
    differs = ~np.isclose(aligned, aligned[first][snp], rtol=_SAME_Z, atol=0)
    in_conflict = np.bincount(snp, differs) > 0
    table.notes.add(notes.REPEATED_ID, table.cells[entries.rows[~first]])
    return entries.take(first & ~in_conflict[snp])


def _alike_cells(cells: Ints, positions: Ints) -> Iterator[Ints]:
    """For each distinct set of positions, the places of the entries that have it, as cells × SNPs."""
    if not len(cells):
        return
    if cells[0] == cells[-1]:
        yield np.arange(len(cells))[None]
        return
    boundaries = [0, *(np.flatnonzero(cells[1:] != cells[:-1]) + 1).tolist(), len(cells)]
    starts_by_set: dict[bytes, list[int]] = {}
    for start, end in pairwise(boundaries):
        starts_by_set.setdefault(positions[start:end].tobytes(), []).append(start)
    for snps, starts in starts_by_set.items():
        yield np.array(starts)[:, None] + np.arange(len(snps) // positions.itemsize)
