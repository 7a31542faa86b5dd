"""Correlations from a sample of genotypes."""

from typing import NamedTuple

import numpy as np

from ..numerics import Bools, Floats
from .correlation import Correlation

_PAIRWISE_UP_TO = 2_000  # SNPs; beyond this, scaling each pair by its own people costs too much
_NO_VARIATION = 1e-9  # a sum of squares that is only rounding


class Centred(NamedTuple):
    """Genotypes less each SNP's mean, a row for each SNP."""

    values: Floats  # 0 where missing
    called: Bools | None  # None if nothing is missing

    @classmethod
    def of(cls, genotypes: Floats) -> "Centred":
        """The array is reused."""
        mean = genotypes.mean(axis=1, keepdims=True)
        called = None
        if np.isnan(mean).any():
            called = ~np.isnan(genotypes)
            total = genotypes.sum(axis=1, where=called, keepdims=True)
            mean = total / np.maximum(called.sum(axis=1, keepdims=True), 1)
            genotypes = np.where(called, genotypes, mean)
        genotypes -= mean
        return cls(genotypes, called)

    @property
    def squares(self) -> Floats:
        return np.einsum("ij,ij->i", self.values, self.values)

    @property
    def varies(self) -> Bools:
        return self.squares > _NO_VARIATION

    def where(self, kept: Bools) -> "Centred":
        if kept.all():
            return self
        return Centred(self.values[kept], None if self.called is None else self.called[kept])

    def correlation(self) -> Correlation:
        """In whichever form is the smaller."""
        count, people = self.values.shape
        if count <= people or (self.called is not None and count <= _PAIRWISE_UP_TO):
            return Correlation(self.matrix(), from_genotypes=True)
        call_rate = 1 if self.called is None else self.called.mean(axis=1)
        factor = self.values / np.sqrt(self.squares * call_rate)[:, None]
        return Correlation(factor, factored=True, from_genotypes=True)

    def matrix(self) -> Floats:
        """Missing genotypes set to the mean would shrink r, so each pair is scaled by the people that it shares."""
        products = self.values @ self.values.T
        if self.called is None:
            scale = 1 / np.sqrt(products.diagonal())
            products *= scale * scale[:, None]
        else:
            squares = self.values**2 @ self.called.T
            products /= np.sqrt(np.maximum(squares * squares.T, 1e-300))
        return products
