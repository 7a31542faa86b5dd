"""The correlations among some SNPs, and their decompositions.

SNPs with identical genotypes are *copies* of one *kind*. They share a row of the matrix, with a weight, which
leaves every result as it was and makes the matrix smaller.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from .. import notes
from ..errors import LdError
from ..numerics import MAX_MATRIX, Floats, Ints
from ..numerics.caching import cached_property
from ..numerics.eigenvalues import eigvalsh

FLOOR = 1e-6  # a smaller eigenvalue would magnify the rounding of z a thousandfold


def check_size(count: int, limit: int = MAX_MATRIX) -> None:
    if count > limit:
        raise LdError(notes.TOO_MANY_SNPS.format(limit=limit))


class Spectrum(NamedTuple):
    values: Floats  # ascending
    vectors: Floats  # in columns
    noise: float  # an eigenvalue up to this cannot be told from 0

    def above(self, cut: float) -> "Spectrum":
        first = self.values.searchsorted(cut, side="right")
        return Spectrum(self.values[first:], self.vectors[:, first:], self.noise)


class Kinds:
    """The correlations among SNPs of different kinds. A subclass says where they come from."""

    def __len__(self) -> int:
        raise NotImplementedError

    def take(self, kinds: Ints) -> "Kinds":
        raise NotImplementedError

    @property
    def matrix(self) -> Floats:
        raise NotImplementedError

    @property
    def factor(self) -> Floats | None:
        """An F such that the matrix is F Fᵀ, if F is the smaller of the two."""
        return None

    @property
    def minor_alleles(self) -> Floats | None:
        """How many of each kind's rarer allele the correlations rest on, if that is known."""
        return None

    @property
    def semidefinite(self) -> bool:
        """Whether it is certain that no eigenvalue is negative."""
        return False

    def noise(self, eigenvalues: Floats) -> float:
        """The size up to which these, ascending, cannot be told from 0. It may raise LdError."""
        return max(FLOOR, -2 * eigenvalues[0])

    def is_repaired(self, eigenvalues: Floats) -> bool:
        """Whether leaving out the negative ones changes the matrix by more than its user would expect."""
        return False

    def rows(self, part: slice | Ints) -> Floats:
        return self.matrix[part] if self.factor is None else self.factor[part] @ self.factor.T


class WholeMatrix(Kinds):
    """Correlations that are held as their matrix."""

    def __init__(self, matrix: Floats) -> None:
        self._matrix = matrix

    def __len__(self) -> int:
        return len(self._matrix)

    def take(self, kinds: Ints) -> Self:
        return type(self)(self._matrix.take(kinds, axis=0).take(kinds, axis=1))

    @property
    def matrix(self) -> Floats:
        return self._matrix


@dataclass(frozen=True)
class Correlation:
    kinds: Kinds
    kind: Ints  # of each SNP
    signs: Floats  # -1 for a copy that counts the other allele than its kind does

    @classmethod
    def without_copies(cls, kinds: Kinds) -> "Correlation":
        return cls(kinds, np.arange(len(kinds)), np.ones(len(kinds)))

    def __len__(self) -> int:
        return len(self.kind)

    def subset(self, snps: Ints) -> "Correlation":
        """These SNPs, which are in ascending order."""
        if len(snps) == len(self):
            return self
        kind = self.kind[snps]
        present = np.zeros(len(self.kinds), dtype=bool)
        present[kind] = True
        renumbered = np.cumsum(present) - 1
        return Correlation(self.kinds.take(np.flatnonzero(present)), renumbered[kind], self.signs[snps])

    def for_each_snp(self, by_kind: Floats) -> Floats:
        """A matrix with a row for each kind, as one with a row for each SNP."""
        return by_kind[self.kind] * self.signs[:, None]

    def rows(self, snps: Ints) -> Floats:
        """These SNPs' correlations with all."""
        return self.kinds.rows(self.kind[snps])[:, self.kind] * self.signs * self.signs[snps, None]

    def variance_of_sum(self, weights: Floats) -> float:
        """That of Σ w z."""
        by_kind = np.bincount(self.kind, weights * self.signs)
        if self.kinds.factor is not None:
            return float(np.sum((by_kind @ self.kinds.factor) ** 2))
        if self.kinds.semidefinite:
            return float(by_kind @ self.kinds.matrix @ by_kind)
        values, vectors, _ = self.spectrum.above(0)
        return float(values @ (by_kind @ vectors) ** 2)

    @cached_property
    def spectrum(self) -> Spectrum:
        """The vectors have a row for each kind: the entry that each of its copies has in the whole eigenvector."""
        values, vectors = np.linalg.eigh(self._smaller_side())
        if self.kinds.factor is not None:
            values, vectors, _ = Spectrum(values, vectors, FLOOR).above(FLOOR)
            return Spectrum(values, self.kinds.factor @ (vectors / np.sqrt(values)), FLOOR)
        vectors /= self._root_of_copies[:, None]
        return Spectrum(values, vectors, min(self.kinds.noise(values), values[-1] / 2))

    @cached_property
    def eigenvalues(self) -> Floats:
        """Ascending. Without their vectors they take under half the time."""
        values = eigvalsh(self._smaller_side())
        self.kinds.noise(values)  # for its check
        return values

    @cached_property
    def _root_of_copies(self) -> Floats:
        return np.sqrt(np.bincount(self.kind))

    def _smaller_side(self) -> Floats:
        """A matrix with the eigenvalues, other than 0, of the SNPs' whole matrix."""
        if self.kinds.factor is not None:
            weighted = self.kinds.factor * self._root_of_copies[:, None]
            return weighted.T @ weighted
        weighted = self.kinds.matrix * self._root_of_copies
        weighted *= self._root_of_copies[:, None]
        return weighted


class Piece(NamedTuple):
    """Some of a group's SNPs that are independent of its others, such as those of one chromosome."""

    places: Ints  # among the SNPs that were asked for
    correlation: Correlation
