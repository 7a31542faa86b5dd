"""The correlations among some SNPs, their checks, and their eigenvalues."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import notes
from ..errors import LdError
from ..numerics import Floats, Ints
from ..numerics.caching import cached_property

MAX_MATRIX = 20_000  # the side of any matrix that is decomposed; 3.2 GB
_ROUNDING = 0.011  # slack for entries written with two decimals
_FLOOR = 1e-6  # a smaller eigenvalue would magnify the rounding of z a thousandfold
_FEWEST_DECIMALS, _MOST_DECIMALS = 2, 5  # of a matrix that is treated as rounded
_BEYOND_ROUNDING = 1.5  # times the noise of two decimals: an eigenvalue this negative has another cause
_PATTERN_VALUES = 3  # a matrix with no more distinct sizes of entry was written by hand, not rounded
_SURELY_SOME_NEGATIVE = 20  # SNPs among which real LD has a negative correlation


class Spectrum(NamedTuple):
    values: Floats  # ascending
    vectors: Floats  # in columns; fewer than the SNPs if the people are
    noise: float  # an eigenvalue up to this cannot be told from 0

    def above(self, cut: float) -> "Spectrum":
        first = np.searchsorted(self.values, cut, side="right")
        return Spectrum(self.values[first:], self.vectors[:, first:], self.noise)


@dataclass(frozen=True)
class Correlation:
    """A matrix, or if ``factored`` an F with a row for each SNP such that the matrix is F Fᵀ."""

    array: Floats
    factored: bool = False
    from_genotypes: bool = False

    def __len__(self) -> int:
        return len(self.array)

    def rows(self, part: slice) -> Floats:
        return self.array[part] @ self.array.T if self.factored else self.array[part]

    def subset(self, snps: Ints) -> "Correlation":
        if len(snps) == len(self):
            return self
        rows = self.array.take(snps, axis=0)
        if self.factored and len(snps) > rows.shape[1]:
            return Correlation(rows, True, self.from_genotypes)
        return Correlation(rows @ rows.T if self.factored else rows.take(snps, axis=1), False, self.from_genotypes)

    @cached_property
    def spectrum(self) -> Spectrum:
        if self.factored:  # decompose on the side of the people, which is the smaller
            values, vectors, _ = Spectrum(*np.linalg.eigh(self.array.T @ self.array), _FLOOR).above(_FLOOR)
            return Spectrum(values, self.array @ (vectors / np.sqrt(values)), _FLOOR)
        values, vectors = np.linalg.eigh(self.array)
        noise = max(_FLOOR, -2 * values[0])
        worst_rounding = _rounding_noise(len(self), _FEWEST_DECIMALS)
        if not self.from_genotypes and values[0] < worst_rounding:
            if values[0] < -_BEYOND_ROUNDING * worst_rounding:
                raise LdError(notes.INDEFINITE)
            noise = max(noise, self._noise_from_decimals(indefinite=values[0] < -_FLOOR))
        return Spectrum(values, vectors, min(noise, values[-1] / 2))

    def _noise_from_decimals(self, indefinite: bool) -> float:
        """How far rounding may have moved the eigenvalues, if the entries look rounded."""
        corner = self.array[:1, -1:]  # most matrices are ruled out by one entry
        if not (_has_decimals(corner, _MOST_DECIMALS) and _has_decimals(self.array, _MOST_DECIMALS)):
            return 0.0
        if not indefinite and len(np.unique(np.abs(self.array))) <= _PATTERN_VALUES:
            return 0.0
        candidates = range(_FEWEST_DECIMALS, _MOST_DECIMALS + 1)
        decimals = next(each for each in candidates if _has_decimals(self.array, each))
        return _rounding_noise(len(self), decimals)


class Piece(NamedTuple):
    """Some of a group's SNPs that are independent of its others, such as those of one chromosome."""

    places: Ints  # among the SNPs that were asked for
    correlation: Correlation


def checked(matrix: Floats) -> Correlation:
    """A user's matrix, once its entries are known to be correlations."""
    if not np.abs(matrix).max() <= 1 + _ROUNDING:
        if np.isnan(matrix).any():
            raise LdError(notes.LD_HAS_NAN)
        raise LdError(notes.BEYOND_ONE)
    if matrix.diagonal().min() < 1 - _ROUNDING:
        raise LdError(notes.WRONG_DIAGONAL)
    asymmetry = (matrix - matrix.T).max()
    if asymmetry > _ROUNDING:
        raise LdError(notes.ASYMMETRIC)
    return Correlation((matrix + matrix.T) / 2 if asymmetry > 1e-14 else matrix)


def looks_unsigned(matrix: Floats) -> bool:
    if len(matrix) < _SURELY_SOME_NEGATIVE or (matrix[0] < 0).any() or (matrix < 0).any():
        return False
    return bool(((matrix > 0) & (matrix < 1 - 1e-9)).any())


def check_size(count: int, limit: int = MAX_MATRIX) -> None:
    if count > limit:
        raise LdError(notes.TOO_MANY_SNPS.format(limit=limit))


def _rounding_noise(size: int, decimals: int) -> float:
    """Twice the spectral radius of a matrix of rounding errors; nearer to it, eigenvalues are inflated."""
    return 4 * np.sqrt(size / 12) * 10.0**-decimals


def _has_decimals(entries: Floats, decimals: int) -> bool:
    return bool(np.abs(entries - np.round(entries, decimals)).max() < 1e-7)
