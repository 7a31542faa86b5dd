"""Correlations that the user gave as a matrix: their checks, and how far they can be believed."""

import numpy as np

from .. import notes
from ..errors import LdError
from ..numerics import Floats
from .correlation import FLOOR, Correlation, WholeMatrix

_ROUNDING = 0.011  # slack for entries written with two decimals
_SYMMETRIC = 1e-14  # a smaller asymmetry is a double's own rounding
_FEWEST_DECIMALS, _MOST_DECIMALS = 2, 5  # of a matrix that is treated as rounded
_SINGLE_PRECISION = 1e-7  # an entry this near to a rounded number was rounded
_BEYOND_ROUNDING = 1.5  # times the noise of two decimals: an eigenvalue this negative has another cause
_REPAIRABLE = 0.03  # of the trace, in negative eigenvalues; published and pairwise matrices have about 1%
_PATTERN_VALUES = 3  # a matrix with no more distinct sizes of entry was written by hand, not rounded
_SURELY_SOME_NEGATIVE = 20  # SNPs among which real LD has a negative correlation
_WEAK = 0.1  # among as many, nearly always some r² is below this
_CORNER = 200  # SNPs whose entries are looked at

UNSIGNED = "The LD has no negative entry. If it holds r², every result is wrong: give signed r instead."


class Given(WholeMatrix):
    def noise(self, eigenvalues: Floats) -> float:
        lowest = eigenvalues[0]
        if self.is_repaired(eigenvalues) and -eigenvalues[eigenvalues < 0].sum() > _REPAIRABLE * len(self):
            raise LdError(notes.INDEFINITE)
        noise = super().noise(eigenvalues)
        if lowest < _rounding_noise(len(self), _FEWEST_DECIMALS):
            return max(noise, self._noise_from_decimals(indefinite=lowest < -FLOOR))
        return noise

    def is_repaired(self, eigenvalues: Floats) -> bool:
        return bool(eigenvalues[0] < -_BEYOND_ROUNDING * _rounding_noise(len(self), _FEWEST_DECIMALS))

    def _noise_from_decimals(self, indefinite: bool) -> float:
        """How far rounding may have moved the eigenvalues, if the entries look rounded."""
        corner = float(self.matrix[0, -1])  # most matrices are ruled out by one entry
        if abs(corner - round(corner, _MOST_DECIMALS)) > _SINGLE_PRECISION:
            return 0.0
        if not _has_decimals(self.matrix, _MOST_DECIMALS):
            return 0.0
        if not indefinite and len(np.unique(np.abs(self.matrix))) <= _PATTERN_VALUES:
            return 0.0
        decimals = next(n for n in range(_FEWEST_DECIMALS, _MOST_DECIMALS + 1) if _has_decimals(self.matrix, n))
        return _rounding_noise(len(self), decimals)


def checked(matrix: Floats) -> Correlation:
    """A user's matrix, once its entries are known to be correlations."""
    if not np.abs(matrix).max() <= 1 + _ROUNDING:
        raise LdError(notes.LD_HAS_NAN if np.isnan(matrix).any() else notes.BEYOND_ONE)
    if matrix.diagonal().min() < 1 - _ROUNDING:
        raise LdError(notes.WRONG_DIAGONAL)
    asymmetry = (matrix - matrix.T).max()
    if asymmetry > _ROUNDING:
        raise LdError(notes.ASYMMETRIC)
    return Correlation.without_copies(Given((matrix + matrix.T) / 2 if asymmetry > _SYMMETRIC else matrix))


def looks_unsigned(matrix: Floats) -> bool:
    """Whether this may be r²: entries from a sample crowd towards 0, and yet none crosses it.

    Correlations that are all well above 0 may be just that, and so may a formula's, which repeat.
    """
    if len(matrix) < _SURELY_SOME_NEGATIVE or has_negative(matrix):
        return False
    corner = matrix[:_CORNER, :_CORNER]
    values = np.unique(corner[corner > 0])
    rounded = _has_decimals(values, _MOST_DECIMALS)
    by_formula = len(values) <= (_PATTERN_VALUES if rounded else len(corner))
    return not by_formula and bool(values[0] < _WEAK)


def has_negative(matrix: Floats) -> bool:
    return bool((matrix[:1] < 0).any() or (matrix < 0).any())


def _has_decimals(values: Floats, decimals: int) -> bool:
    return bool(np.abs(values - np.round(values, decimals)).max(initial=0) < _SINGLE_PRECISION)


def _rounding_noise(size: int, decimals: int) -> float:
    """Twice the spectral radius of a matrix of rounding errors; nearer to it, eigenvalues are inflated."""
    return 4 * (size / 12) ** 0.5 * 10.0**-decimals
