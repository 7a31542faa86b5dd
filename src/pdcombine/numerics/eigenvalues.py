"""The eigenvalues of a symmetric matrix, and as many of its leading eigenvectors as those eigenvalues call for.

The results are those of ``np.linalg.eigvalsh`` and ``np.linalg.eigh``. LAPACK's steps are called one by one, because
eigenvalue truncation keeps few eigenvectors, the ridge test needs none, and the others need not be computed.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
import scipy

from . import Floats
from .caching import cached_property

_FEWEST_ROWS = 32  # for a smaller matrix, all the eigenvectors take no longer than a few
_SMALLEST_GAP = 1e-7  # between two eigenvalues, relative to the largest, for inverse iteration to tell them apart
_EXACT_ZERO = 1e-7  # of the smallest positive eigenvalue; a projection then keeps 1e-9 of the square outside the span
_SHIFT, _ITERATIONS = 0.02, 7  # which leave a relative error of 1e-12 within the span


class Tridiagonal(NamedTuple):
    """A symmetric matrix A of two or more rows, reduced by Householder reflections H to the tridiagonal S = Hᵀ A H."""

    diagonal: Floats
    subdiagonal: Floats
    reflectors: Floats  # H as LAPACK packs it, with ``scales``
    scales: Floats
    values: Floats  # the eigenvalues of both, ascending

    @classmethod
    def of(cls, matrix: Floats) -> Self:
        lapack = scipy.linalg.lapack
        reflectors, diagonal, subdiagonal, scales, _ = lapack.dsytrd(matrix.T, lower=1, lwork=_workspace(len(matrix)))
        values, failed = lapack.dsterf(diagonal, subdiagonal)
        return cls(diagonal, subdiagonal, reflectors, scales, np.linalg.eigvalsh(matrix) if failed else values)

    def rotate(self, vectors: Floats, back: bool = False) -> Floats:
        """Hᵀ, or to go ``back`` H, times some (n, t) vectors, in place. The reflections leave the first row alone."""
        count = vectors.shape[1]
        workspace = count if count == 1 else max(_workspace(len(vectors)), count)  # blocks do not pay for one vector
        packed = self.reflectors[1:, :-1], self.scales
        vectors[1:] = scipy.linalg.lapack.dormqr("L", "N" if back else "T", *packed, vectors[1:], workspace)[0]
        return vectors

    def solve(self, shift: float, vectors: Floats) -> Floats:
        """(S + shift I)⁻¹ times some (n, t) vectors, for a shift that makes the matrix positive definite."""
        *_, solution, failed = scipy.linalg.lapack.dptsv(self.diagonal + shift, self.subdiagonal, vectors)
        if failed:
            raise np.linalg.LinAlgError("a shifted matrix is not positive definite")
        return solution

    def has_exact_zeros(self, rank: int) -> bool:
        """Whether all but the ``rank`` largest eigenvalues are so near to 0 that `project` is accurate."""
        return bool(np.abs(self.values[:-rank]).max(initial=0) < _EXACT_ZERO * self.values[-rank])

    def project(self, vectors: Floats, smallest: float) -> tuple[Floats, Floats]:
        """The projection of some (n, t) vectors on the span of S; and S⁺ times them, if they lie within it already.

        ``smallest`` is the smallest positive eigenvalue. With a far smaller ε, each product with ε (S + εI)⁻¹ keeps
        what is outside the span, and nearly removes the rest. The solutions add up to the Neumann series of S⁺.
        """
        shift = _SHIFT * smallest
        outside, series = vectors, np.zeros(vectors.shape)
        for _ in range(_ITERATIONS):
            solution = self.solve(shift, outside)
            series += solution
            outside = shift * solution
        return vectors - outside, series


class Spectrum:
    """The decompositions of one symmetric matrix of n rows. Each is computed once, when it is first needed."""

    def __init__(self, matrix: Floats) -> None:
        self._matrix = matrix

    @cached_property
    def tridiagonal(self) -> Tridiagonal:
        return Tridiagonal.of(self._matrix)

    @cached_property
    def _whole(self) -> tuple[Floats, Floats]:
        if len(self._matrix) < _FEWEST_ROWS:  # NumPy calls the same routine, but takes longer to get there
            values, vectors, failed = scipy.linalg.lapack.dsyevd(self._matrix.T, lower=1)
            if not failed:
                return values, vectors
        return np.linalg.eigh(self._matrix)

    @property
    def values(self) -> Floats:
        """All n eigenvalues, ascending. Without the eigenvectors they take under half the time."""
        return self.tridiagonal.values if len(self._matrix) > 1 else self._matrix[0]

    def leading(self, how_many: Callable[[Floats], int], few: bool) -> tuple[Floats, Floats]:
        """All n eigenvalues, ascending, and the (n, r) eigenvectors of the last r = ``how_many(eigenvalues)``.

        If only a ``few`` are likely to be wanted, the tridiagonal form gives the eigenvalues, and inverse iteration
        then finds just those r eigenvectors. For the LD of a dense gene that takes two thirds of the time of ``eigh``,
        which serves all other cases.
        """
        n, lapack = len(self._matrix), scipy.linalg.lapack
        if few and n >= _FEWEST_ROWS:
            reduced = self.tridiagonal
            values = reduced.values
            r = int(how_many(values))
            if 2 * r <= n and (values[-r:] - values[-r - 1 : -1]).min() > _SMALLEST_GAP * values[-1]:
                one_block = np.ones(n, dtype=np.intc), np.full(n, n, dtype=np.intc)  # each value's, and its last row
                vectors, failed = lapack.dstein(reduced.diagonal, reduced.subdiagonal, values[-r:], *one_block)
                if not failed:
                    return values, reduced.rotate(vectors, back=True)
        all_values, all_vectors = self._whole
        return all_values, all_vectors[:, -how_many(all_values) :]


def _workspace(n: int) -> int:
    """Its size sets the width of LAPACK's blocks. Up to 1,000 rows, narrower ones than its default are quicker."""
    return n * (14 if n <= 1000 else 66)
