"""The loop over LD matrices: each distinct set of SNPs is loaded and decomposed once."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby, pairwise
from threading import Event
from typing import Any

import numpy as np
import scipy

from ..frames.table import Table
from ..methods.base import P_OF_ONE, Method, Resampling
from ..methods.sample import Sample
from ..numerics import Floats, Ints
from ..numerics.ragged import MatrixRows, stable_order
from ..numerics.tails import logp_from_z
from .correlation import LdError, Loader, Pieces, check_size
from .decorrelate import Safeguard, decorrelate
from .null import simulate
from .proposal import Latent
from .sources import Located, Locator, Source
from .threads import run_jobs

_MISMATCH = (
    "z contradicts the LD, so the result may be far too small; if the LD is from a reference panel, every "
    "group needs its size as ld_n; check too that the signs and the LD count the same alleles"
)
_MISMATCH_SAFEGUARDED = (
    "z contradicts the reference LD by more than ld_n explains; check the allele coding and the panel's ancestry"
)
_REPEATED = "an id appears more than once; identical rows were counted once, and conflicting ones dropped"
_NO_LD = "none of the group's SNPs is in the LD, or none varies there"


@dataclass
class _Job:
    """The cells that have one and the same set of SNPs."""

    cells: Ints
    rows: Ints  # of the table: cells × SNPs
    positions: Ints
    flips: Floats | None
    source: Source


class LdRun:
    """Decorrelated scores, and results under the correlated null, for all cells of a table."""

    def __init__(
        self, table: Table, safeguard: Safeguard, whiten: bool, correlated: list[Method], resampling: Resampling
    ) -> None:
        self.table, self.safeguard, self.whiten = table, safeguard, whiten
        self.correlated, self.resampling = correlated, resampling
        self.used = np.zeros(len(table.cells), dtype=bool)
        self.n_eff = np.zeros(len(table), dtype=np.int64)
        self.scores = np.full(len(table.cells) if whiten else 0, np.nan)
        self.logp, self.relative_se = np.zeros((2, len(correlated), len(table)))
        self.method_notes: list[dict[str, list[int]]] = [{} for _ in correlated]
        self._stop = Event()

        rows = np.arange(len(table.cells)) if table.valid is None else np.flatnonzero(table.valid)
        self.z = np.full(len(table.cells), np.nan)
        if len(rows):
            sample, cells = table.sample(rows)
            self.z[rows] = sample.z
            if whiten and table.alternative != "two-sided" and table.signs is None:
                table.notes.add(P_OF_ONE, cells[sample.without_ones[1] > 0])

    def run(self, ld: Any, workers: int, progress: bool | None, whole_data: bool) -> None:
        table, locator = self.table, Locator(ld, self.table, whole_data)
        jobs = (job for located in locator for job in self._jobs(located))
        run_jobs(self._work_through, self._batches(jobs), len(table), workers, progress, self._stop)
        if whole_data:
            locator.require_a_match()
        has_rows = np.bincount(table.cells[~np.isnan(self.z)], minlength=len(table)) > 0
        table.notes.add_if_unexplained(_NO_LD, np.flatnonzero(has_rows & (self.n_eff == 0)))

    def decorrelated(self) -> Floats:
        """ln P and z of the decorrelated scores, NaN for the rows that have none."""
        return np.array([logp_from_z(self.scores, self.table.alternative), self.scores])

    def _jobs(self, located: Located) -> Iterator[_Job]:
        table, width = self.table, len(self.table.names)
        rows, source = located.rows, np.arange(len(located.rows))
        if width > 1:
            rows, source = (rows + len(table.ids) * np.arange(width)[:, None]).ravel(), np.tile(source, width)
        keep = (located.positions[source] >= 0) & ~np.isnan(self.z[rows])
        rows, source = rows[keep], source[keep]
        if not len(rows):
            return
        positions = located.positions[source]
        key = table.cells[rows] * (int(positions.max()) + 1) + positions
        order = stable_order(key)
        key = key[order]
        if (key[1:] == key[:-1]).any():
            order = order[self._without_repeats(key, rows[order], source[order], located)]
        if not len(order):
            return
        rows, source, positions = rows[order], source[order], positions[order]

        cells = table.cells[rows]
        starts = [0, *(np.flatnonzero(cells[1:] != cells[:-1]) + 1).tolist(), len(cells)]
        sets: dict[bytes, list[int]] = {}
        for start, end in pairwise(starts):
            sets.setdefault(positions[start:end].tobytes(), []).append(start)
        for snps, firsts in sets.items():
            places = np.array(firsts)[:, None] + np.arange(len(snps) // positions.itemsize)
            flips = None if located.flips is None else located.flips[source[places]]
            yield _Job(cells[firsts], rows[places], positions[places[0]], flips, located.source)

    def _without_repeats(self, key: Ints, rows: Ints, source: Ints, located: Located) -> Any:
        """Keep the first of a SNP's rows in a cell if they all agree, and none if they do not."""
        z = self.z[rows]
        if located.flips is not None and self.table.signs is not None:
            z = z * located.flips[source]
        first = np.diff(key, prepend=-1) > 0
        run = np.cumsum(first) - 1
        conflict = np.bincount(run, ~np.isclose(z, z[first][run], rtol=1e-9, atol=0)) > 0
        self.table.notes.add(_REPEATED, self.table.cells[rows[~first]])
        return first & ~conflict[run]

    def _batches(self, jobs: Iterator[_Job]) -> Iterator[list[_Job]]:
        """Small jobs go together, to share a read of the genotypes and a turn on a thread."""
        batch, entries, most = [], 0, 4 if self.correlated else 32
        for job in jobs:
            batch.append(job)
            entries += len(job.positions) ** 2
            if len(batch) == most or entries > 1 << 19:
                yield batch
                batch, entries = [], 0
        if batch:
            yield batch

    def _work_through(self, batch: list[_Job]) -> int:
        for source, alike in groupby(batch, lambda job: job.source):
            jobs = list(alike)
            load = source([job.positions for job in jobs])
            for job in jobs:
                if not self._stop.is_set():
                    self._work(job, load)
        return sum(len(job.cells) for job in batch)

    def _work(self, job: _Job, load: Loader) -> None:
        try:
            pieces = load(job.positions)
            if pieces:
                if self.correlated:
                    self._correlated_null(job, pieces)
                if self.whiten:
                    self._decorrelate(job, pieces)
            for places, _ in pieces:
                self.used[job.rows[:, places]] = True
        except (LdError, np.linalg.LinAlgError, MemoryError) as fault:
            self.table.notes.add(str(fault) if isinstance(fault, LdError) else f"the LD failed: {fault!r}", job.cells)
            self.n_eff[job.cells] = 0

    def _decorrelate(self, job: _Job, pieces: Pieces) -> None:
        z = self.z[job.rows] if job.flips is None else self.z[job.rows] * job.flips
        scores, contradicted = np.full(z.shape, np.nan), np.zeros(len(z), dtype=bool)
        for places, correlation in pieces:
            piece_scores, piece_contradicted = decorrelate(correlation, z.T[places], self.safeguard)
            scores.T[places] = piece_scores
            contradicted |= piece_contradicted
        self.scores[job.rows] = scores if job.flips is None else scores * job.flips
        self.n_eff[job.cells] = np.count_nonzero(~np.isnan(scores[0]))
        note = _MISMATCH if self.safeguard.reference_size is None else _MISMATCH_SAFEGUARDED
        self.table.notes.add(note, job.cells[contradicted])

    def _correlated_null(self, job: _Job, pieces: Pieces) -> None:
        table = self.table
        places = np.concatenate([places for places, _ in pieces])
        spectra = [correlation.spectrum.above(1e-9) for _, correlation in pieces]
        values = np.concatenate([values for values, _ in spectra])
        if len(pieces) > 1:
            check_size(int(np.sqrt(len(places) * len(values))))
        vectors = spectra[0][1] if len(pieces) == 1 else scipy.linalg.block_diag(*(v for _, v in spectra))
        self.n_eff[job.cells] = len(values)

        two_sided = table.alternative == "two-sided"
        for i, (cell, rows) in enumerate(zip(job.cells, job.rows[:, places], strict=True)):
            weights = None if table.weights is None else table.weights[rows] / table.weights[rows].max()
            sample = Sample(table.values[None, rows], MatrixRows(1, len(rows)), table.logged, table.alternative)
            sample.weights, sample.signs = weights, None if table.signs is None else table.signs[None, rows]
            aligned = vectors if job.flips is None else vectors * job.flips[i, places, None]
            tests, which = [], []
            for j, method in enumerate(self.correlated):
                score = float(method.score(sample).value[0])
                if len(rows) == 1:
                    self.logp[j, cell] = sample.min_logp[0]
                elif method.exact_under_ld(table.alternative):
                    self.logp[j, cell] = method.log_tail_under_ld(score, sample, values, aligned)
                else:
                    tests.append((method, score))
                    which.append(j)
            if tests:
                # The simulation sees the SNPs in an order, and with signs, that the input's own cannot change.
                order = np.argsort(table.values[rows], kind="stable")
                latent = Latent(values, _canonical_signs(values, vectors[order]) if two_sided else aligned[order])
                ordered = None if weights is None else weights[order]
                estimates = simulate(tests, latent, self.z[rows], ordered, two_sided, self.resampling, self._stop)
                for j, estimate in zip(which, estimates, strict=True):
                    self.logp[j, cell], self.relative_se[j, cell] = estimate.logp, estimate.relative_se
                    if estimate.note:
                        self.method_notes[j].setdefault(estimate.note, []).append(cell)


def _canonical_signs(values: Floats, vectors: Floats) -> Floats:
    """Flip SNPs so that each correlates positively with the first earlier one that it is linked to."""
    signs, scaled = np.ones(len(vectors)), vectors * values
    for snp in range(1, len(vectors)):
        earlier = vectors[max(0, snp - 500) : snp] @ scaled[snp]
        first = int(np.argmax(np.abs(earlier) > 1e-6))
        if earlier[first] < -1e-6:
            signs[snp] = -signs[max(0, snp - 500) + first]
        elif earlier[first] > 1e-6:
            signs[snp] = signs[max(0, snp - 500) + first]
    return vectors * signs[:, None]
