"""Decorrelation by orthogonal transformation (DOT): from correlated z-scores to independent ones.

Under the null, the signed z-scores of m SNPs are z ~ N(0, R), where R is their LD matrix. With the
eigendecomposition R = Q Λ Qᵀ, Vsevolozhskaya, Hu and Zaykin (2019) take

    y = Q Λ^(-1/2) Qᵀ z,

whose covariance is the identity. Here it is computed in two steps, which also cover an R of rank r < m:

    whitening:  w = Λ^(-1/2) Qᵀ z,  with the r largest eigenvalues and their (m, r) eigenvectors
    rotation:   y = U w,            with U = B (BᵀB)^(-1/2), where B is r rows of Q

U is the orthogonal matrix nearest to B. So the y are independent, and each stays as near as it can to the z of one of
those r SNPs. At full rank B = Q and U = Q, which is the paper's formula. The rotation at a lower rank is ours.

With regularisation, each LD block is transformed separately, r is chosen to keep 90% of its variance, and y is
divided by the root of a variance inflation factor. `regularisation` has those rules, and filters the SNPs beforehand.
Without it there is one block, r is the numerical rank of R, and the inflation factors are 1.
"""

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
    indefinite: bool  # negative eigenvalues beyond rounding were set to 0


def decorrelate(ld: LdMatrix, z: Floats, regularisation: Regularisation) -> Decorrelation:
    """Decorrelate z, which is (m, t): a row for each SNP of ``ld``, and a column for each trait."""
    y = z.copy()  # a SNP that is in LD with no other keeps its own z
    weak_part, n_weak, blocks, indefinite = np.zeros(z.shape), 0, [], False

    for snps in ld_blocks(ld, regularisation):
        block = ld.subset(snps)
        all_values, tag_vectors, noise = block.eigendecomposition
        rank = truncated_rank(all_values, noise, regularisation.variance_kept)
        values, q = all_values[-rank:], block.expand(tag_vectors[:, -rank:])  # Λ and Q

        w = q.T @ z[snps] / np.sqrt(values * regularisation.block_inflation(rank))[:, None]
        y[snps] = rotate_onto_snps(q, values, w)

        # The rest of the loop serves only the diagnostics.
        blocks.append((snps, Eigendecomposition(values, q, noise)))
        indefinite |= block.is_indefinite(all_values)
        if regularisation.variance_kept > _STABLE_VARIANCE:
            weak = rank - truncated_rank(all_values, noise, _STABLE_VARIANCE)
            if weak:
                weak_part[snps] = rotate_onto_snps(q, values, w * (np.arange(rank) < weak)[:, None])
                n_weak += weak

    if np.count_nonzero(~np.isnan(y[:, 0])) > 1:  # a single z-score owes nothing to the panel's errors
        y /= np.sqrt(regularisation.small_panel_inflation)
        weak_part /= np.sqrt(regularisation.small_panel_inflation)
    return Decorrelation(y, weak_part, n_weak, blocks, indefinite)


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
    tags = len(ld.rows)
    block = np.arange(tags, dtype=np.int32)
    for rows in chunks(tags, tags, budget=max(1 << 21, _FEWEST_ROWS * tags)):  # so that a large R is never formed
        # The graph has a node for each block so far, and one for each row, joined to the blocks that it links.
        links = np.flatnonzero(np.abs(ld.tag_rows(rows)) > threshold)
        starts = links.searchsorted(tags * np.arange(-tags, rows.stop - rows.start + 1)).astype(np.int32)
        nodes = len(starts) - 1
        graph = scipy.sparse.csr_array((np.ones(len(links)), block.take(links % tags), starts), shape=(nodes, nodes))
        block = scipy.sparse.csgraph.connected_components(graph, directed=False)[1][block]
        if not block.any():  # one block, whatever the other rows hold
            break
    block = block[ld.tag]
    return [np.flatnonzero(block == each) for each in np.flatnonzero(np.bincount(block) > 1)]


def truncated_rank(eigenvalues: Floats, noise: float, variance_kept: float) -> int:
    """Eigenvalue truncation: how many of the largest eigenvalues hold this share of the variance.

    ``eigenvalues`` are ascending. Those up to ``noise`` count as 0, and equal ones are kept or dropped together.
    """
    usable = eigenvalues[eigenvalues.searchsorted(noise, side="right") :]
    if variance_kept == 1:
        return len(usable)
    cumulative = usable.cumsum()
    dropped = cumulative.searchsorted((1 - variance_kept) * cumulative[-1] * (1 + _EQUAL / 10), side="right")
    smallest_kept = usable[min(dropped, len(usable) - 1)]
    return len(usable) - int(usable.searchsorted(smallest_kept * (1 - _EQUAL), side="right"))


def rotate_onto_snps(q: Floats, values: Floats, w: Floats) -> Floats:
    """y = U w, as an (m, t) matrix with NaN in the rows of the m - r SNPs that are not chosen.

    ``q`` is the (m, r) eigenvectors, ``values`` their eigenvalues, and ``w`` the (r, t) whitened z-scores.
    """
    count, rank = q.shape
    if rank == count:
        return q @ w

    # A pivoted QR decomposition of Qᵀ chooses the r SNPs whose rows are furthest from collinear. Rounding must not
    # decide a tie, so it is broken by LD score, Σⱼ rᵢⱼ², and then by the SNPs' order in the reference. Neither depends
    # on the order of the input, on the allele that is counted, or on z.
    ld_scores = q**2 @ values**2
    priority = 1 + (_TIE_BREAK_BY_LD_SCORE / count) * ld_scores - (_TIE_BREAK_BY_ORDER / count) * np.arange(count)
    order = scipy.linalg.lapack.dgeqp3((q * priority[:, None]).T, overwrite_a=True)[1] - 1
    b = q[order[:rank]]

    if 2 * rank <= count:
        squares, basis = np.linalg.eigh(b.T @ b)
        scaled = (basis / np.sqrt(squares)) @ (basis.T @ w)  # (BᵀB)^(-1/2) w
    else:
        # The same from a smaller matrix. The other rows D of Q have BᵀB = I - DᵀD. With D Dᵀ = V S Vᵀ and
        # c = sqrt(1 - S), the inverse square root of that is I + Dᵀ V (c (1 + c))⁻¹ Vᵀ D.
        d = q[order[rank:]]
        squares, basis = np.linalg.eigh(d @ d.T)
        c = np.sqrt(1 - squares)
        scaled = w + d.T @ ((basis / (c * (1 + c))) @ (basis.T @ (d @ w)))
    y = np.full((count, w.shape[1]), np.nan)
    y[order[:rank]] = b @ scaled
    return y
