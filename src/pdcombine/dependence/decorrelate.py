"""Correlated z-scores to independent ones, each of which belongs to one SNP."""

from typing import NamedTuple

import numpy as np
import scipy

from ..numerics import Bools, Floats, Ints
from .blocks import linked_blocks
from .correlation import Correlation, Spectrum
from .mismatch import contradicts
from .trust import Safeguard

_STURDY_SHARE = 0.99  # of a block's variance; the directions that hold the rest are its weakest
_EQUAL = 1e-8  # eigenvalues this close, relatively, differ only by rounding
_NUDGE_BY_LD_SCORE = 1e-4  # far above rounding, and too small to overrule a better pivot
_NUDGE_BY_ORDER = 1e-7  # smaller again, for SNPs whose LD scores tie too


class Decorrelated(NamedTuple):
    scores: Floats  # there are only as many as the LD has usable dimensions; the other SNPs get NaN
    from_weak: Floats  # the part of each that comes from the weakest directions
    weak: int  # how many of those there are
    contradicted: Bools  # the columns of z that do not fit the LD
    repaired: bool  # the LD had negative eigenvalues


def decorrelate(correlation: Correlation, z: Floats, safeguard: Safeguard, unshared: Floats) -> Decorrelated:
    """Independent scores for each column of z.

    ``unshared`` is, for each column, the largest share of its people that one SNP's test may lack.
    """
    cohort = safeguard.guarded
    blocks = [np.arange(len(z))] if cohort is None else linked_blocks(correlation, cohort.size)
    scores = z.copy()
    from_weak = np.zeros(z.shape)
    all_weak = 0
    contradicted = np.zeros(z.shape[1], dtype=bool)
    repaired = False
    for snps in blocks:
        if len(snps) > 1:
            block = correlation.subset(snps)
            values, vectors, noise = _leading(block.spectrum, safeguard.share)
            kept = Spectrum(values, block.for_each_snp(vectors), noise)
            along = kept.vectors.T @ z[snps]
            white = along / np.sqrt(values * safeguard.inflation(len(values)))[:, None]
            weak = max(len(values) - len(_leading(block.spectrum, _STURDY_SHARE).values), 0)
            only_weak = white * (np.arange(len(values)) < weak)[:, None]
            both = _rotate_onto_snps(kept, np.hstack([white, only_weak]))
            scores[snps], from_weak[snps] = both[:, : z.shape[1]], both[:, z.shape[1] :]
            all_weak += weak
            contradicted |= contradicts(kept, z[snps], along, safeguard.sampling_variance, unshared)
            repaired |= block.kinds.is_repaired(block.spectrum.values)
    several = np.count_nonzero(~np.isnan(scores[:, 0])) > 1  # a lone score owes nothing to the panel's errors
    spread = np.sqrt(safeguard.small_panel_inflation) if several else 1.0
    return Decorrelated(scores / spread, from_weak / spread, all_weak, contradicted, repaired)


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
