"""What the mathematics of LD is given: the evidence at one set of SNPs."""

from dataclasses import dataclass, replace

import numpy as np

from ..methods.pvalues import GroupedPValues
from ..numerics import Floats, Ints
from ..numerics.ragged import MatrixRows


@dataclass(frozen=True)
class Scores:
    """The evidence of the cells that share a set of SNPs. Each array has a row for a cell and a column for a SNP."""

    z: Floats
    flips: Floats  # -1 where the LD counts the other allele than the row does, else 1
    directed: bool  # the signs of z mean something
    values: Floats  # this and the rest as in a Sample
    logged: bool
    alternative: str
    weights: Floats | None
    sample_sizes: Floats | None = None  # these two with NaN where unknown
    frequencies: Floats | None = None

    def __len__(self) -> int:
        return len(self.z)

    @property
    def snps(self) -> int:
        return self.z.shape[1]

    def at(self, snps: Ints) -> "Scores":
        if len(snps) == self.snps and (snps[1:] > snps[:-1]).all():
            return self
        arrays = {name: each[:, snps] for name, each in vars(self).items() if isinstance(each, np.ndarray)}
        return replace(self, **arrays)  # type: ignore[arg-type]

    def sample(self, cell: int) -> GroupedPValues:
        """One cell, as a method sees it."""
        sample = GroupedPValues(self.values[None, cell], MatrixRows(1, self.snps), self.logged, self.alternative)
        sample.known_z = self.z[None, cell]
        if self.weights is not None:
            sample.weights = self.weights[cell]
        return sample
