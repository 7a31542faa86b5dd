"""The one place where the groups' records come together, as arrays over the whole table."""

import numpy as np

from .. import notes
from ..dependence.group import Record, Task
from ..frames.table import Table
from ..methods.base import Method, MethodResult, Statistic
from ..numerics import Bools, Floats, Ints
from .jobs import Job


class Gathered:
    """What LD gave for each row and cell. Only the calling thread adds to it."""

    def __init__(self, table: Table, task: Task) -> None:
        self._table = table
        self._methods = task.correlated
        self.used = np.zeros(len(table.cells), dtype=bool)
        self.n_eff = np.zeros(len(table), dtype=np.int64)
        self.linked = np.zeros(len(table), dtype=bool)
        self.contradicted = np.zeros(len(table), dtype=bool)
        #: Each row's z given other SNPs, if the call has any, and whether those explain it.
        self._conditional: list[tuple[Ints, Floats]] = []
        self.explained = np.zeros(len(table.cells), dtype=bool)
        #: Each row's decorrelated z, or NaN.
        self.decorrelated = np.full(len(table.cells) if task.decorrelate else 0, np.nan)
        #: The part of that which comes from the weakest directions, and each cell's count of those.
        self.from_weak = np.zeros(len(self.decorrelated))  # it takes no memory unless it is written to
        self.weak = np.zeros(len(table), dtype=np.int64)
        # For each method under the correlated null, by cell:
        self._logp = np.zeros((len(self._methods), len(table)))
        self._relative_se = np.zeros_like(self._logp)
        self._noted: list[dict[str, list[int]]] = [{} for _ in self._methods]

    def add(self, job: Job, record: Record) -> None:
        self.used[job.rows[:, record.used]] = True
        self.n_eff[job.cells] = record.n_eff
        self.linked[job.cells] = record.linked
        for text, which in record.notes:
            self._table.notes.add(text, job.cells[which])
            self.contradicted[job.cells[which]] |= text in (notes.MISMATCH, notes.MISMATCH_WITH_REFERENCE)
        if record.conditional is not None:
            self._conditional.append((job.rows[0], record.conditional[0]))
            self.explained[job.rows] = np.isnan(record.conditional)
        if record.decorrelated is not None:
            self.decorrelated[job.rows] = record.decorrelated
        if record.from_weak is not None:
            self.from_weak[job.rows] = record.from_weak
            self.weak[job.cells] = record.weak
        for (cell, method), estimate in record.estimates.items():
            self._logp[method, job.cells[cell]] = estimate.logp
            self._relative_se[method, job.cells[cell]] = estimate.relative_se
            if estimate.note:
                self._noted[method].setdefault(estimate.note, []).append(job.cells[cell])

    @property
    def wholly_explained(self) -> Bools:
        """The cells of which the given SNPs leave nothing to test."""
        cells = np.zeros(len(self._table), dtype=bool)
        if self._conditional:
            cells[self._table.cells[self.explained]] = True
            cells[self._table.cells[self.used]] = False
        return cells

    def conditional_table(self) -> Table:
        if not self._conditional:
            return self._table
        rows, z = map(np.concatenate, zip(*self._conditional, strict=True))
        return self._table.with_scores(rows, z)

    def under_correlated_null(self, method: Method, score: Statistic, cells: Ints) -> MethodResult:
        """A method's result for these cells, whose observed score this is."""
        which = self._methods.index(method)
        noted = {text: np.isin(cells, where) for text, where in self._noted[which].items()}
        score.notes = {**score.notes, **noted}
        return MethodResult(score, self._logp[which, cells], self._relative_se[which, cells])
