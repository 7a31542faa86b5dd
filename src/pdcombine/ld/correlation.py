"""The correlations among some SNPs, their checks, and their eigenvalues."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..errors import PdcombineError
from ..numerics import Floats, Ints
from ..numerics.caching import cached_property

MAX_MATRIX = 20_000  # the side of any matrix that is decomposed; 3.2 GB
UNSIGNED = "the LD matrix has no negative entry; if it holds r², give signed r instead"
_ROUNDING = 0.011  # slack for entries written with two decimals
_FLOOR = 1e-6  # a smaller eigenvalue would magnify the rounding of z a thousandfold


class LdError(PdcombineError):
    """A fault in one group's LD. Within a call it becomes that group's note."""


class Spectrum(NamedTuple):
    values: Floats  # ascending
    vectors: Floats  # in columns; fewer than the SNPs if the people are
    noise: float  # an eigenvalue up to this cannot be told from 0

    def above(self, cut: float) -> tuple[Floats, Floats]:
        first = np.searchsorted(self.values, cut, side="right")
        return self.values[first:], self.vectors[:, first:]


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
            values, vectors = Spectrum(*np.linalg.eigh(self.array.T @ self.array), _FLOOR).above(_FLOOR)
            return Spectrum(values, self.array @ (vectors / np.sqrt(values)), _FLOOR)
        values, vectors = np.linalg.eigh(self.array)
        noise = max(_FLOOR, -2 * values[0])
        if not self.from_genotypes and values[0] < _rounding_noise(len(self), 2):
            if values[0] < -1.5 * _rounding_noise(len(self), 2):
                raise LdError(
                    "the LD matrix is clearly indefinite, so it is not a correlation matrix; "
                    "look for r² in place of r, mixed allele coding, or pairs filled in with 0"
                )
            noise = max(noise, self._noise_from_decimals(indefinite=values[0] < -_FLOOR))
        return Spectrum(values, vectors, min(noise, values[-1] / 2))

    def _noise_from_decimals(self, indefinite: bool) -> float:
        """How far rounding may have moved the eigenvalues, if the entries look rounded."""
        corner = float(self.array[0, -1])  # most matrices are ruled out by one entry
        if abs(corner - round(corner, 5)) > 1e-7 or not _has_decimals(self.array, 5):
            return 0.0
        if not indefinite and len(np.unique(np.abs(self.array))) <= 3:
            return 0.0  # a pattern such as equal correlations, which is exact
        return _rounding_noise(len(self), next(d for d in range(2, 6) if _has_decimals(self.array, d)))


#: Sets of SNPs that are independent of each other, as places among those asked for, with their LD.
Pieces = list[tuple[Ints, Correlation]]
Loader = Callable[[Ints], Pieces]


def checked(matrix: Floats) -> Correlation:
    """A user's matrix, once its entries are known to be correlations."""
    if not np.abs(matrix).max() <= 1 + _ROUNDING:
        if np.isnan(matrix).any():
            raise LdError("the LD matrix has NaN for some pairs of SNPs; compute them, or drop those SNPs")
        raise LdError("the LD matrix has entries beyond ±1; give correlations, not covariances")
    if matrix.diagonal().min() < 1 - _ROUNDING:
        raise LdError("the LD matrix does not have 1 on its diagonal; give correlations")
    asymmetry = (matrix - matrix.T).max()
    if asymmetry > _ROUNDING:
        raise LdError("the LD matrix is asymmetric; give both triangles, with rows and columns in one order")
    return Correlation((matrix + matrix.T) / 2 if asymmetry > 1e-14 else matrix)


def looks_unsigned(matrix: Floats) -> bool:
    if len(matrix) < 20 or (matrix[0] < 0).any() or (matrix < 0).any():
        return False
    return bool(((matrix > 0) & (matrix < 1 - 1e-9)).any())


def check_size(count: int, limit: int = MAX_MATRIX) -> None:
    if count > limit:
        raise LdError(f"more than {limit:,} SNPs in one LD matrix; split the group into loci, or thin its SNPs")


def _rounding_noise(size: int, decimals: int) -> float:
    """Twice the spectral radius of a matrix of rounding errors; nearer to it, eigenvalues are inflated."""
    return 4 * np.sqrt(size / 12) * 10.0**-decimals


def _has_decimals(entries: Floats, decimals: int) -> bool:
    return bool(np.abs(entries - np.round(entries, decimals)).max() < 1e-7)
