"""The leading eigenvectors of a symmetric matrix, when their number depends on its eigenvalues."""

from collections.abc import Callable

import numpy as np
import scipy

from . import Floats

_FEWEST_ROWS = 32  # a smaller matrix is decomposed whole in as little time
_SMALLEST_GAP = 1e-7  # between two eigenvalues, relative to the largest, for inverse iteration to tell them apart


def leading_eigenvectors(matrix: Floats, how_many: Callable[[Floats], int], few: bool) -> tuple[Floats, Floats]:
    """All n eigenvalues, ascending, and the (n, r) eigenvectors of the last r = ``how_many(eigenvalues)``.

    If only a ``few`` are likely to be wanted, LAPACK reduces the matrix to tridiagonal form, finds the eigenvalues, and
    then only those r eigenvectors, by inverse iteration. For the LD of a dense gene that takes two thirds of the time
    of ``eigh``, which serves all other cases.
    """
    n, lapack = len(matrix), scipy.linalg.lapack
    if few and n >= _FEWEST_ROWS:
        reflectors, diagonal, subdiagonal, tau, _ = lapack.dsytrd(matrix.T, lower=True, lwork=14 * n)
        values, failed = lapack.dsterf(diagonal, subdiagonal)
        count = n if failed else how_many(values)
        if 2 * count <= n and np.diff(values[-count - 1 :]).min() > _SMALLEST_GAP * values[-1]:
            one_block = np.ones(n, dtype=np.int32), np.full(n, n, dtype=np.int32)
            vectors, failed = lapack.dstein(diagonal, subdiagonal, values[-count:], *one_block)
            if not failed:
                vectors[1:] = lapack.dormqr("L", "N", reflectors[1:, :-1], tau, vectors[1:], 32 * count + 4160)[0]
                return values, vectors
    values, vectors = np.linalg.eigh(matrix)
    return values, vectors[:, -how_many(values) :]
