"""Decorrelation by orthogonal transformation (DOT): from correlated z-scores to independent ones.

Under the null, the signed z-scores of m SNPs are z ~ N(0, R), where R is their LD matrix. With the
eigendecomposition R = Q Λ Qᵀ, Vsevolozhskaya, Hu and Zaykin (2019) take

    y = Q Λ^(-1/2) Qᵀ z,

whose covariance is the identity. Here it is computed in two steps, which also cover an R of rank r < m:

    whitening:  w = Λ^(-1/2) Qᵀ z,  with the r largest eigenvalues and their (m, r) eigenvectors
    rotation:   y = U w,            with U = B (BᵀB)^(-1/2), where B is r rows of Q

U is the orthogonal matrix nearest to B. So the y are independent, and each stays as near as it can to the z of one of
those r SNPs. At full rank B = Q and U = Q, which is the paper's formula. The rotation at a lower rank is ours.

The methods then get the P-values 2Φ(-|y|), or 1 - Φ(y) in a one-sided test. The paper misprints that as 1 - Φ⁻¹(y).

A `Panel` or ``ld_n=`` turns on regularisation, and ``keep_variance=1`` turns it off. With it, each LD block is
transformed separately, r is chosen to keep 90% of its variance, and y is divided by the root of a variance inflation
factor. `regularisation` has those rules, and filters the SNPs beforehand. Without it there is one block, the inflation
factors are 1, and r is the numerical rank of R, unless ``keep_variance`` asks for less.

The *weak directions* of a block are the eigenvectors that hold the last 1% of its variance. Errors in z or R are
magnified most along them, so their part of y is kept for a diagnostic.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from ..numerics import Floats, Ints
from ..numerics.ragged import chunks
from .matrix import Eigendecomposition, LdMatrix
from .regularisation import Regularisation

_STABLE_VARIANCE = 0.99  # of a block; the eigenvectors that hold the rest are its weak directions
_EQUAL = 1e-8  # eigenvalues this close, relatively, differ only by rounding
_TIE_BREAK_BY_LD_SCORE = 1e-4  # far above rounding, and too small to overrule a better pivot
_TIE_BREAK_BY_ORDER = 1e-7  # smaller again, for SNPs whose LD scores tie too
_FEWEST_ROWS = 128  # of the LD matrix at once; a thinner product waits on memory


class Decorrelation(NamedTuple):
    """The decorrelated z-scores of m SNPs in t traits, and what the diagnostics need to know of them."""

    y: Floats  # (m, t), with NaN for the SNPs beyond the rank
    weak_part: Floats  # (m, t), the part of y that comes from weak directions
    n_weak: int  # how many weak directions were kept, which is none with the default regularisation
    blocks: list[tuple[Ints, Eigendecomposition]]  # each block's SNPs, with its Λ and Q as they were used


def decorrelate(ld: LdMatrix, z: Floats, regularisation: Regularisation) -> Decorrelation:
    """Decorrelate z, which is (m, t): a row for each SNP of ``ld``, and a column for each trait."""
    y = z.copy()  # a SNP that is in LD with no other is in no block, and gets only the small-panel inflation
    weak_part, n_weak = np.zeros(z.shape), 0

    for snps, eigen in (blocks := decomposed_blocks(ld, regularisation)):
        values, q, noise, all_values, _ = eigen  # Λ and Q
        rank = len(values)
        w = q.T @ z[snps] / np.sqrt(values * regularisation.block_inflation(rank))[:, None]
        chosen, rotate = rotation(q, values)
        y[snps] = np.nan
        y[snps[chosen]] = rotate(w)

        # The rest of the loop serves only the diagnostics.
        if regularisation.variance_kept > _STABLE_VARIANCE and (
            weak := rank - truncated_rank(all_values[all_values > noise], _STABLE_VARIANCE)
        ):
            weak_part[snps[chosen]] = rotate(w * (np.arange(rank) < weak)[:, None])
            n_weak += weak

    if np.count_nonzero(~np.isnan(y[:, 0])) > 1:  # a single z-score owes nothing to the panel's errors
        y /= np.sqrt(regularisation.small_panel_inflation)
        weak_part /= np.sqrt(regularisation.small_panel_inflation)
    return Decorrelation(y, weak_part, n_weak, blocks)


def decomposed_blocks(ld: LdMatrix, regularisation: Regularisation) -> list[tuple[Ints, Eigendecomposition]]:
    """The SNPs of each LD block, with its Λ and Q after eigenvalue truncation."""
    share = regularisation.variance_kept
    truncate = partial(truncated_rank, variance_kept=share) if share < 1 else None
    return [(snps, ld.subset(snps).eigendecomposition(truncate)) for snps in ld_blocks(ld, regularisation)]


def ld_blocks(ld: LdMatrix, regularisation: Regularisation) -> list[Ints]:
    """The LD blocks of two or more SNPs, each as indices into the m SNPs.

    With regularisation, they are the connected components of the graph that links two SNPs if their r differs
    significantly from 0. Without it, all the SNPs are one block.
    """
    if len(ld) == 1:
        return []
    if not regularisation.active:
        return [np.arange(len(ld))]
    threshold = regularisation.significant_r(len(ld) * (len(ld) - 1) // 2)
    tags = len(ld.rows)  # SNPs in perfect LD are linked alike, so one tag SNP stands for them
    links = np.empty((tags, (tags + 7) // 8), dtype=np.uint8)  # a bit for each pair, since a large R does not fit
    for rows in chunks(tags, tags, budget=max(1 << 21, _FEWEST_ROWS * tags)):
        linked = np.greater(np.abs(ld.tag_rows(rows)), threshold, order="C")
        linked.ravel()[rows.start :: tags + 1] = False  # the diagonal
        links[rows] = np.packbits(linked, axis=1)

    # Breadth-first search. SciPy's needs a sparse matrix, which takes longer to build than this takes to run.
    block, unseen = np.arange(tags), links.max(axis=1) > 0
    while unseen[first := unseen.argmax()]:
        reached = np.array([first])
        while len(reached):
            block[reached], unseen[reached] = first, False
            neighbours = np.unpackbits(np.bitwise_or.reduce(links.take(reached, axis=0)), count=tags).view(bool)
            reached = (neighbours & unseen).nonzero()[0]
    block = block[ld.tag]
    return [(block == each).nonzero()[0] for each in (np.bincount(block) > 1).nonzero()[0]]


def truncated_rank(eigenvalues: Floats, variance_kept: float) -> int:
    """Eigenvalue truncation: how many of the largest eigenvalues hold this share of the variance.

    ``eigenvalues`` are positive and ascending. Equal ones are kept or dropped together.
    """
    cumulative = eigenvalues.cumsum()
    dropped = cumulative.searchsorted((1 - variance_kept) * cumulative[-1] * (1 + _EQUAL / 10), side="right")
    smallest_kept = eigenvalues[min(dropped, len(eigenvalues) - 1)]
    return len(eigenvalues) - int(eigenvalues.searchsorted(smallest_kept * (1 - _EQUAL), side="right"))


def rotation(q: Floats, values: Floats) -> tuple[Ints, Callable[[Floats], Floats]]:
    """The r SNPs that get a decorrelated z-score, and the function that turns whitened z-scores w into y = U w.

    ``q`` is the (m, r) eigenvectors, and ``values`` their eigenvalues.
    """
    count, rank = q.shape
    if rank == count:
        return np.arange(count), lambda w: q @ w

    # A pivoted QR decomposition of Qᵀ chooses the r SNPs whose rows are furthest from collinear. Rounding must not
    # decide a tie, so it is broken by LD score, Σⱼ rᵢⱼ², and then by the SNPs' order in the reference. Neither depends
    # on the order of the input, on the allele that is counted, or on z.
    ld_scores = q**2 @ values**2
    priority = 1 + (_TIE_BREAK_BY_LD_SCORE / count) * ld_scores - (_TIE_BREAK_BY_ORDER / count) * np.arange(count)
    order = scipy.linalg.lapack.dgeqp3((q * priority[:, None]).T, overwrite_a=True)[1] - 1
    chosen, b = order[:rank], q[order[:rank]]

    if 2 * rank <= count:  # with BᵀB = V S Vᵀ, its inverse square root is V S^(-1/2) Vᵀ
        s, v = np.linalg.eigh(b.T @ b)
        return chosen, lambda w: b @ ((v / np.sqrt(s)) @ (v.T @ w))

    # The same from a smaller matrix. The other rows D of Q have BᵀB = I - DᵀD. With D Dᵀ = V S Vᵀ and c = sqrt(1 - S),
    # the inverse square root of that is I + Dᵀ V (c (1 + c))⁻¹ Vᵀ D.
    d = q[order[rank:]]
    s, v = np.linalg.eigh(d @ d.T)
    c = np.sqrt(1 - s)
    return chosen, lambda w: b @ (w + d.T @ ((v / (c * (1 + c))) @ (v.T @ (d @ w))))
