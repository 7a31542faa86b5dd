"""What a simulation draws from."""

import zlib
from dataclasses import dataclass

import numpy as np

from ..methods.pvalues import NullDraws
from ..numerics import Floats
from ..numerics.caching import cached_property
from ..numerics.ragged import smallest_in_rows
from .precision import AT_ONCE

_FEWEST_ROWS = 125


@dataclass(frozen=True)
class Model:
    """Scores are z = e F, where the *latent* e is standard normal. Draws are in single precision, for speed."""

    root: Floats  # F, with a row for each dimension of the LD and a column for each SNP
    two_sided: bool
    weights: Floats | None
    observed: Floats  # the sizes of the group's own scores, ascending

    @property
    def rank(self) -> int:
        return len(self.root)

    @property
    def snps(self) -> int:
        return self.root.shape[1]

    @property
    def fingerprint(self) -> int:
        """A number that is the group's own, with which to seed its draws."""
        return zlib.crc32(self.observed.tobytes())

    @property
    def at_once(self) -> int:
        """The scores to draw in one go. A thin product with a large root would wait on memory."""
        return max(AT_ONCE, _FEWEST_ROWS * self.snps)

    @cached_property
    def axes(self) -> tuple[Floats, Floats]:
        """The LD's eigenvalues, ascending, and the direction in e of each."""
        values, vectors = np.linalg.eigh((self.root @ self.root.T).astype(float))
        return np.maximum(values, 0), vectors.astype(np.float32)

    @cached_property
    def upwards(self) -> Floats:
        """For each latent, the sign with which it raises the sum of the scores."""
        return np.where(self.root.sum(axis=1) < 0, np.float32(-1), np.float32(1))

    def scores(self, e: Floats) -> Floats:
        return e.astype(np.float32, copy=False) @ self.root

    def draws(self, z: Floats) -> NullDraws:
        """A row of z may hold only its draw's largest scores, if the method looks at no others."""
        # The null is symmetric, so "less" has the same distribution as "greater".
        alternative = "two-sided" if self.two_sided else "greater"
        return NullDraws(z, alternative, self.weights, None if z.shape[1] == self.snps else self.snps)

    def largest(self, z: Floats, count: int) -> Floats:
        """Those of each row that have the smallest P-values, without their signs if P is two-sided."""
        return -smallest_in_rows(-np.abs(z) if self.two_sided else -z, count)
