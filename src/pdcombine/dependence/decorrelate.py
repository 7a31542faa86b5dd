"""Correlated z-scores to independent ones, each of which belongs to one SNP."""

from dataclasses import dataclass

import numpy as np
import scipy

from ..numerics import Bools, Floats, Ints
from .blocks import linked_blocks
from .correlation import Correlation, Spectrum
from .mismatch import contradicts

_REFERENCE_SHARE = 0.9  # of a block's variance; the rest is where a panel's sampling error lies
_EQUAL = 1e-8  # eigenvalues this close, relatively, differ only by rounding
_NUDGE_BY_LD_SCORE = 1e-4  # far above rounding, and too small to overrule a better pivot
_NUDGE_BY_ORDER = 1e-7  # smaller again, for SNPs whose LD scores tie too


@dataclass(frozen=True)
class Safeguard:
    """How far to trust LD that comes from other people than the study's own."""

    people: float | None = None
    keep_variance: float | None = None

    @property
    def share(self) -> float:
        return self.keep_variance or (1.0 if self.people is None else _REFERENCE_SHARE)

    @property
    def reference_size(self) -> float | None:
        """The size of the reference sample, unless the safeguard is off."""
        return self.people if self.share < 1 else None


def decorrelate(correlation: Correlation, z: Floats, safeguard: Safeguard) -> tuple[Floats, Bools]:
    """Independent scores for each column of z, and whether that column contradicts the LD.

    There are only as many scores as the LD has usable dimensions; the other SNPs get NaN.
    """
    people = safeguard.reference_size
    blocks = [np.arange(len(z))] if people is None else linked_blocks(correlation, people)
    scores = z.copy()
    contradicted = np.zeros(z.shape[1], dtype=bool)
    for snps in blocks:
        if len(snps) > 1:
            kept = _leading(correlation.subset(snps).spectrum, safeguard.share)
            white = kept.vectors.T @ z[snps] / np.sqrt(kept.values)[:, None]
            scores[snps] = _rotate_onto_snps(kept, white)
            contradicted |= contradicts(kept, z[snps], people)
    return scores, contradicted


def _leading(spectrum: Spectrum, share: float) -> Spectrum:
    """The eigenvalues that hold this share of the variance. Equal ones stay or go together."""
    usable = spectrum.above(spectrum.noise)
    if share == 1:
        return usable
    spare = (1 - share) * usable.values.sum() * (1 + _EQUAL / 10)
    dropped = int(np.searchsorted(np.cumsum(usable.values), spare, side="right"))
    smallest_kept = usable.values[min(dropped, len(usable.values) - 1)]
    return usable.above(smallest_kept * (1 - _EQUAL))


def _rotate_onto_snps(kept: Spectrum, white: Floats) -> Floats:
    """Turn whitened scores into those nearest to the z of as many SNPs.

    With B the eigenvectors' rows for those SNPs, the scores are B (BᵀB)^(-1/2) times the whitened ones.
    At full rank this is the paper's Q Λ^(-1/2) Qᵀ z.
    """
    count, rank = kept.vectors.shape
    if rank == count:
        return kept.vectors @ white
    order = _pivots(kept)
    chosen = kept.vectors[order[:rank]]
    rest = kept.vectors[order[rank:]]
    # BᵀB = I - restᵀ rest, so decompose whichever is smaller.
    if rank <= len(rest):
        squares, basis = np.linalg.eigh(chosen.T @ chosen)
        turned = (basis / np.sqrt(squares)) @ (basis.T @ white)
    else:
        squares, basis = np.linalg.eigh(rest @ rest.T)
        root = np.sqrt(1 - squares)
        turned = white + rest.T @ ((basis / (root * (1 + root))) @ (basis.T @ (rest @ white)))
    scores = np.full((count, white.shape[1]), np.nan)
    scores[order[:rank]] = chosen @ turned
    return scores


def _pivots(kept: Spectrum) -> Ints:
    """The SNPs in the order in which a pivoted QR of the eigenvectors takes them.

    Rounding must not decide between pivots that tie. They are nudged by LD score and then by the SNPs'
    canonical order, neither of which depends on the row order, the allele counted or the data.
    """
    count = len(kept.vectors)
    ld_scores = kept.vectors**2 @ kept.values**2
    nudge = 1 + (_NUDGE_BY_LD_SCORE / count) * ld_scores - (_NUDGE_BY_ORDER / count) * np.arange(count)
    _, order, *_ = scipy.linalg.lapack.dgeqp3((kept.vectors * nudge[:, None]).T, overwrite_a=True)
    return order - 1
