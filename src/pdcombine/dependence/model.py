"""What a simulation draws from."""

from dataclasses import dataclass

import numpy as np

from ..methods.base import Method
from ..methods.sample import Draws
from ..numerics import Floats
from ..numerics.caching import cached_property


@dataclass(frozen=True)
class Model:
    """Scores are z = e F, where the *latent* e is standard normal. Draws are in single precision, for speed."""

    root: Floats  # F, with a row for each dimension of the LD and a column for each SNP
    two_sided: bool
    weights: Floats | None

    @property
    def rank(self) -> int:
        return len(self.root)

    @property
    def snps(self) -> int:
        return self.root.shape[1]

    @cached_property
    def axes(self) -> tuple[Floats, Floats]:
        """The LD's eigenvalues, ascending, and the direction in e of each."""
        values, vectors = np.linalg.eigh((self.root @ self.root.T).astype(float))
        return np.maximum(values, 0), vectors.astype(np.float32)

    def scores(self, e: Floats) -> Floats:
        return e.astype(np.float32, copy=False) @ self.root

    def draws(self, z: Floats) -> Draws:
        # The null is symmetric, so "less" has the same distribution as "greater".
        return Draws(z, "two-sided" if self.two_sided else "greater", self.weights)

    def statistic(self, method: Method, z: Floats) -> Floats:
        return method.score(self.draws(z)).value
