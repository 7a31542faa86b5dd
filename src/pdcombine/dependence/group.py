"""One group in, one record out: all that a call wants to know from one set of SNPs and their LD."""

from dataclasses import dataclass, field
from threading import Event

import numpy as np

from .. import notes
from ..methods.base import Method, Resampling
from ..numerics import Bools, Floats, Ints
from .correlation import Piece
from .decorrelate import Safeguard, decorrelate
from .null import correlated_tails, joint_spectrum
from .scores import Scores
from .simulate import Estimate


@dataclass(frozen=True)
class Task:
    """What is wanted of every group."""

    decorrelate: bool
    correlated: tuple[Method, ...]  # the methods to refer to the correlated null
    safeguard: Safeguard
    resampling: Resampling


@dataclass
class Record:
    """What was found for one set of SNPs, in each of the cells that share it."""

    used: Ints = field(default_factory=lambda: np.empty(0, dtype=np.intp))  # the places of the SNPs that have LD
    n_eff: int = 0
    decorrelated: Floats | None = None  # cells × SNPs, with NaN for a SNP without a score
    estimates: list[list[Estimate]] = field(default_factory=list)  # for each cell, one for each correlated method
    notes: dict[str, Bools] = field(default_factory=dict)  # the cells to which each applies


def analyse(scores: Scores, pieces: list[Piece], task: Task, stop: Event) -> Record:
    """This changes nothing that it is given, so threads can run it side by side. ``stop`` ends a simulation."""
    if not pieces:
        return Record()
    record = Record(used=np.concatenate([piece.places for piece in pieces]))
    if task.correlated:
        spectrum = joint_spectrum(pieces)
        used = scores.at(record.used)
        record.n_eff = len(spectrum.values)
        record.estimates = [
            correlated_tails(task.correlated, used, cell, spectrum, task.resampling, stop) for cell in range(len(used))
        ]
    if task.decorrelate:
        record.decorrelated, contradicted = _decorrelate_pieces(scores, pieces, task.safeguard)
        record.n_eff = int(np.count_nonzero(~np.isnan(record.decorrelated[0])))
        mismatch = notes.MISMATCH if task.safeguard.reference_size is None else notes.MISMATCH_WITH_REFERENCE
        record.notes[mismatch] = contradicted
    return record


def _decorrelate_pieces(scores: Scores, pieces: list[Piece], safeguard: Safeguard) -> tuple[Floats, Bools]:
    """The independent scores, for the rows' own alleles, and the cells that contradict the LD."""
    aligned = (scores.z * scores.flips).T
    independent = np.full(aligned.shape, np.nan)
    contradicted = np.zeros(len(scores), dtype=bool)
    for places, correlation in pieces:
        independent[places], here = decorrelate(correlation, aligned[places], safeguard)
        contradicted |= here
    return independent.T * scores.flips, contradicted
