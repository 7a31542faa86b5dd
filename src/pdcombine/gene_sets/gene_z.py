"""The scored genes of one analysis, in their order along the genome."""

from dataclasses import dataclass

import numpy as np

from ..numerics import Floats, Ints
from ..numerics.tails import z_from_logp

_LOWEST_Z = -3  # a P near 1 says nothing more against a gene; this and the next two are MAGMA's limits
_HIGHEST_Z = 6  # standard deviations above the mean
_WIDEST = 5  # standard deviations from the mean, for covariates and properties


@dataclass(frozen=True)
class Genes:
    """Each array has an entry, or a row, for each gene."""

    z: Floats
    chromosome: Ints  # a gene without a position has one to itself
    start: Floats
    end: Floats
    sizes: Floats  # what describes the gene's test, such as its number of SNPs, and the logs of these
    covariates: Floats  # the user's

    def __len__(self) -> int:
        return len(self.z)


def probits(logp: Floats) -> Floats:
    """The genes' z, within MAGMA's limits."""
    z = np.maximum(z_from_logp(logp, "greater"), _LOWEST_Z)
    return np.minimum(z, z.mean() + _HIGHEST_Z * z.std(ddof=1))


def clipped(columns: Floats) -> Floats:
    """So that a few outliers cannot make a result. NaN stays."""
    known = ~np.isnan(columns)
    counts = np.maximum(known.sum(axis=0), 2)
    mean = columns.sum(axis=0, where=known) / counts
    sd = np.sqrt(((columns - mean) ** 2).sum(axis=0, where=known) / (counts - 1))
    return np.clip(columns, mean - _WIDEST * sd, mean + _WIDEST * sd)
