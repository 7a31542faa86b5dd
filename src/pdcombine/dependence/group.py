"""One group in, one record out: all that a call wants to know from one set of SNPs and their LD."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from threading import Event
from typing import NamedTuple

import numpy as np

from .. import notes
from ..methods.base import Method, Resampling
from ..numerics import Bools, Floats, Ints
from ..numerics.ragged import group_items
from .correlation import Correlation, Piece
from .decorrelate import decorrelate
from .null import CorrelatedNull
from .partners import lone_spikes, opposed_signs
from .precision import Estimate
from .scores import Scores
from .simulate import Case, simulate
from .trust import Safeguard, trusted_snps


@dataclass(frozen=True)
class Task:
    """What is wanted of every group."""

    decorrelate: bool
    correlated: tuple[Method, ...]  # the methods to refer to the correlated null
    safeguard: Safeguard
    resampling: Resampling
    of_genotypes: bool  # so that SNPs in tight LD share their effects


@dataclass
class Record:
    """What was found for one set of SNPs, in each of the cells that share it."""

    used: Ints = field(default_factory=lambda: np.empty(0, dtype=np.intp))  # the places of the SNPs that have LD
    n_eff: Ints | int = 0  # by cell, if they differ
    linked: bool = False  # as a Sample has it, under the correlated null
    conditional: Floats | None = None  # z given other SNPs, if any were, with NaN for a SNP that they explain
    decorrelated: Floats | None = None  # cells × SNPs, with NaN for a SNP without a score
    from_weak: Floats | None = None  # the part of those that comes from the LD's weakest directions, if it kept any
    weak: Ints | int = 0  # how many it kept
    estimates: dict[tuple[int, int], Estimate] = field(default_factory=dict)  # by cell and correlated method
    waiting: list[Case] = field(default_factory=list)  # for `simulate_waiting` to add to those
    notes: list[tuple[str, Ints]] = field(default_factory=list)  # each with the cells that it is for

    def note(self, text: str, cells: Ints) -> None:
        if len(cells):
            self.notes.append((text, cells))


class _Part(NamedTuple):
    """The SNPs of one piece that some cells trust."""

    cells: Ints
    snps: Ints
    correlation: Correlation
    z: Floats  # cells × SNPs, for the alleles that the LD counts
    unshared: Floats  # for each cell, the largest share of its people that one SNP's test may lack


def analyse(scores: Scores, pieces: list[Piece], task: Task) -> Record:
    """This changes nothing that it is given, so threads can run it side by side."""
    if not pieces:
        return Record()
    record = Record(used=np.concatenate([piece.places for piece in pieces]))
    if task.of_genotypes:
        record.note(notes.LONE_SPIKE, lone_spikes(scores, pieces, task.safeguard.cohort))
    if task.correlated or not task.decorrelate:
        _refer_to_correlated_null(record, scores.at(record.used), pieces, task)
    parts = _trusted_parts(scores, pieces, task.safeguard)
    if task.decorrelate:
        _decorrelate(record, scores, parts, task)
    elif scores.directed:
        for part in parts:
            _check_signs(record, part, task)
    return record


def simulate_waiting(records: list[Record], task: Task, stop: Event) -> None:
    """Complete these records, or none of them if it fails. ``stop`` ends it early."""
    waiting = [(record, case) for record in records for case in record.waiting]
    tails = simulate([case for _, case in waiting], task.correlated, task.resampling, stop)
    for (record, (null, scores, cell, wanted)), estimates in zip(waiting, tails, strict=True):
        for i, found in zip(wanted, estimates, strict=True):
            record.estimates[cell, i] = null.without_cancelling(
                found, task.correlated[i], scores, cell, task.resampling
            )
    for record in records:
        record.waiting.clear()


def _refer_to_correlated_null(record: Record, scores: Scores, pieces: list[Piece], task: Task) -> None:
    null = CorrelatedNull([piece.correlation for piece in pieces], task.safeguard)
    for cell in range(len(scores)):
        to_simulate = []
        for i, method in enumerate(task.correlated):
            found = null.without_simulation(method, scores, cell, task.resampling)
            if found is None:
                to_simulate.append(i)
            else:
                record.estimates[cell, i] = null.without_cancelling(found, method, scores, cell, task.resampling)
        if to_simulate:
            record.waiting.append(Case(null, scores, cell, tuple(to_simulate)))
    record.n_eff = len(null.eigenvalues)
    record.linked = any(method.uses_spacings for method in task.correlated) and null.linked
    if null.repaired:
        record.note(notes.REPAIRED, np.arange(len(scores)))


def _trusted_parts(scores: Scores, pieces: list[Piece], safeguard: Safeguard) -> Iterator[_Part]:
    trusted = trusted_snps(scores, pieces, safeguard.guarded)
    unshared = np.zeros(len(scores)) if safeguard.guarded is None else _unshared(scores, trusted)
    aligned = scores.z * scores.flips
    for cells in _alike(trusted):
        for places, correlation in pieces:
            snps = trusted[cells[0]][places].nonzero()[0]
            if len(snps):
                z = aligned[cells[:, None], places[snps]]
                yield _Part(cells, places[snps], correlation.subset(snps), z, unshared[cells])


def _decorrelate(record: Record, scores: Scores, parts: Iterator[_Part], task: Task) -> None:
    independent = np.full(scores.z.shape, np.nan)
    from_weak = np.zeros(scores.z.shape)
    weak = np.zeros(len(scores), dtype=np.intp)
    for part in parts:
        result = decorrelate(part.correlation, part.z.T, task.safeguard, part.unshared)
        here = part.cells, part.snps[:, None]
        independent[here] = result.scores
        from_weak[here] = result.from_weak
        weak[part.cells] += result.weak
        record.note(_mismatch(task.safeguard), part.cells[result.contradicted])
        if result.repaired:
            record.note(notes.REPAIRED, part.cells)
        _check_signs(record, part, task)
    record.decorrelated = independent * scores.flips
    record.n_eff = (~np.isnan(independent)).sum(axis=1)
    if weak.any():
        record.from_weak, record.weak = from_weak * scores.flips, weak


def _check_signs(record: Record, part: _Part, task: Task) -> None:
    if task.of_genotypes:
        record.note(_mismatch(task.safeguard), part.cells[opposed_signs(part.correlation, part.z)])


def _mismatch(safeguard: Safeguard) -> str:
    return notes.MISMATCH_WITH_REFERENCE if safeguard.sampling_variance else notes.MISMATCH


def _unshared(scores: Scores, trusted: Bools) -> Floats:
    """For each cell, by what share its smallest trusted sample falls short of its largest."""
    if scores.sample_sizes is None:
        return np.zeros(len(scores))
    known = trusted & (scores.sample_sizes > 0)
    largest = scores.sample_sizes.max(axis=1, where=known, initial=1, keepdims=True)
    return 1 - (scores.sample_sizes / largest).min(axis=1, where=known, initial=1)


def _alike(trusted: Bools) -> list[Ints]:
    """The cells, in sets that trust the same SNPs."""
    if len(trusted) == 1 or (trusted == trusted[0]).all():
        return [np.arange(len(trusted))]
    return [np.array(cells) for cells in group_items((snps.tobytes(), cell) for cell, snps in enumerate(trusted))]
