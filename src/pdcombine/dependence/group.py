"""One group in, one record out: all that a call wants to know from one set of SNPs and their LD."""

from dataclasses import dataclass, field
from threading import Event

import numpy as np

from .. import notes
from ..methods.base import Method, Resampling
from ..numerics import Bools, Floats, Ints
from .correlation import Piece
from .decorrelate import decorrelate
from .null import CorrelatedNull
from .scores import Scores
from .simulate import Estimate
from .spike import lone_spikes
from .trust import Safeguard, trusted_snps


@dataclass(frozen=True)
class Task:
    """What is wanted of every group."""

    decorrelate: bool
    correlated: tuple[Method, ...]  # the methods to refer to the correlated null
    safeguard: Safeguard
    resampling: Resampling
    finds_spikes: bool


@dataclass
class Record:
    """What was found for one set of SNPs, in each of the cells that share it."""

    used: Ints = field(default_factory=lambda: np.empty(0, dtype=np.intp))  # the places of the SNPs that have LD
    n_eff: Ints | int = 0  # by cell, if they differ
    linked: bool = False  # as a Sample has it, under the correlated null
    decorrelated: Floats | None = None  # cells × SNPs, with NaN for a SNP without a score
    from_weak: Floats | None = None  # the part of those that comes from the LD's weakest directions, if it kept any
    weak: Ints | int = 0  # how many it kept
    estimates: list[list[Estimate]] = field(default_factory=list)  # for each cell, one for each correlated method
    notes: list[tuple[str, Ints]] = field(default_factory=list)  # each with the cells that it is for


def analyse(scores: Scores, pieces: list[Piece], task: Task, stop: Event) -> Record:
    """This changes nothing that it is given, so threads can run it side by side. ``stop`` ends a simulation."""
    if not pieces:
        return Record()
    record = Record(used=np.concatenate([piece.places for piece in pieces]))
    if task.finds_spikes and (spiked := lone_spikes(scores, pieces, task.safeguard.cohort)).any():
        record.notes.append((notes.LONE_SPIKE, np.flatnonzero(spiked)))
    if task.correlated or not task.decorrelate:
        _refer_to_correlated_null(record, scores.at(record.used), pieces, task, stop)
    if task.decorrelate:
        _decorrelate(record, scores, pieces, task.safeguard)
    return record


def _refer_to_correlated_null(record: Record, scores: Scores, pieces: list[Piece], task: Task, stop: Event) -> None:
    null = CorrelatedNull([piece.correlation for piece in pieces])
    record.estimates = [null.tails(task.correlated, scores, cell, task.resampling, stop) for cell in range(len(scores))]
    record.n_eff = len(null.eigenvalues)
    record.linked = any(method.uses_gaps for method in task.correlated) and null.linked
    if null.repaired:
        record.notes.append((notes.REPAIRED, np.arange(len(scores))))


def _decorrelate(record: Record, scores: Scores, pieces: list[Piece], safeguard: Safeguard) -> None:
    mismatch = notes.MISMATCH_WITH_REFERENCE if safeguard.sampling_variance else notes.MISMATCH
    trusted = trusted_snps(scores, pieces, safeguard.people)
    unshared = np.zeros(len(scores)) if safeguard.people is None else _unshared(scores, trusted)
    aligned = scores.z * scores.flips
    independent = np.full(aligned.shape, np.nan)
    from_weak = np.zeros(aligned.shape)
    weak = np.zeros(len(scores), dtype=np.intp)
    for cells in _alike(trusted):
        for places, correlation in pieces:
            snps = trusted[cells[0]][places].nonzero()[0]
            if len(snps):
                here = cells, places[snps, None]
                result = decorrelate(correlation.subset(snps), aligned[here], safeguard, unshared[cells])
                independent[here] = result.scores
                from_weak[here] = result.from_weak
                weak[cells] += result.weak
                if result.contradicted.any():
                    record.notes.append((mismatch, cells[result.contradicted]))
                if result.repaired:
                    record.notes.append((notes.REPAIRED, cells))
    record.decorrelated = independent * scores.flips
    record.n_eff = (~np.isnan(independent)).sum(axis=1)
    if weak.any():
        record.from_weak, record.weak = from_weak * scores.flips, weak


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
    sets: dict[bytes, list[int]] = {}
    for cell, snps in enumerate(trusted):
        sets.setdefault(snps.tobytes(), []).append(cell)
    return [np.array(cells) for cells in sets.values()]
