"""A square root of LD with as few columns as its rank, which turns independent normals into correlated scores."""

import numpy as np
import scipy

from ..numerics import Floats, Ints
from .correlation import Correlation

_NEGLIGIBLE = 1e-9  # variance left in a SNP, once the pivots so far have explained the rest
_NUDGE = 1e-6  # makes the earlier of two equal pivots win, and changes no score that matters
LINKED = 1e-6  # a smaller loading may owe its sign to rounding
_DENSE_UP_TO = 3000  # kinds; beyond this the matrix is too large to form only to factor it


def cholesky_root(correlation: Correlation, priority: Ints) -> Floats:
    """The pivoted Cholesky factor F, with a row for each SNP, such that F Fᵀ is their LD.

    ``priority`` ranks the SNPs. Given it, the factor does not depend on their order, and the alleles that they
    count change only the signs of its rows. So the same noise always gives the same sizes of scores.
    """
    kinds = correlation.kinds
    first = np.full(len(kinds), len(correlation))
    np.minimum.at(first, correlation.kind, priority)
    nudge = 1 - _NUDGE * first / len(correlation)
    if kinds.semidefinite and len(kinds) <= _DENSE_UP_TO:
        nudged = kinds.matrix * nudge
        nudged *= nudge[:, None]
        lower, pivots = _of_matrix(nudged)
    else:
        values, vectors, _ = correlation.spectrum.above(_NEGLIGIBLE)
        lower, pivots = _of_factor(vectors * np.sqrt(values) * nudge[:, None])
    root = np.empty_like(lower)
    root[pivots] = lower * _column_signs(lower)
    root /= nudge[:, None]
    return correlation.for_each_snp(root)


def _of_matrix(matrix: Floats) -> tuple[Floats, Ints]:
    packed, pivots, rank, _ = scipy.linalg.lapack.dpstrf(matrix.T, tol=_NEGLIGIBLE, lower=True, overwrite_a=True)
    return np.tril(packed[:, :rank]), pivots - 1


def _of_factor(factor: Floats) -> tuple[Floats, Ints]:
    packed, pivots, *_ = scipy.linalg.lapack.dgeqp3(factor.T, overwrite_a=True)
    lower = np.tril(packed.T) * np.sign(packed.diagonal())
    return lower[:, lower.diagonal() ** 2 > _NEGLIGIBLE], pivots - 1


def _column_signs(lower: Floats) -> Floats:
    """Signs that give each pivot loadings of one sign on its own column and on the first that it has."""
    columns = np.arange(lower.shape[1])
    first = np.argmax(np.abs(lower[columns]) > LINKED, axis=1)
    signs = np.sign(lower[columns, first])  # relative to the sign of column `first`
    while (first != first[first]).any():
        signs = signs * signs[first]
        first = first[first]
    return signs
