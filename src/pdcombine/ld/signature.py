"""A gene's genotypes as one vector, from which its correlation with any other gene is a dot product.

The sum of r² between two genes' SNPs is the inner product of two people-by-people matrices, one for each gene.
"""

from functools import lru_cache

import numpy as np

from ..dependence.estimate import as_dosages
from ..dependence.pairwise import standardised
from ..numerics import Array, Floats, Ints
from ..numerics.ragged import chunks
from .genotypes import Genotypes

_MOST_PEOPLE = 1000  # more would cost their square in memory, and change little


def signature_of(genotypes: Genotypes, positions: Ints) -> Floats:
    """A unit vector for a gene, such that the product of two genes' is the correlation of their sums of chi-squares."""
    people = min(genotypes.people, _MOST_PEOPLE)
    kinship = np.zeros((people, people), dtype=np.float32)
    for part in chunks(len(positions), genotypes.people, budget=1 << 23):
        values = genotypes.read(positions[part])
        if people < genotypes.people:
            values = values[:, np.linspace(0, genotypes.people - 1, people).astype(np.intp)]
        standard = _standardised(values)
        kinship += standard.T @ standard
    # r² from a sample is too high by about 1 / people. Taking out what unlinked SNPs would give removes that.
    unlinked = np.trace(kinship) / (people - 1)
    kinship += unlinked / people
    diagonal = (kinship.diagonal() - unlinked) / np.float32(np.sqrt(2))  # the other entries each stand for two
    vector = np.concatenate([diagonal, kinship.take(_upper_triangle(people))])
    return vector / max(float(np.linalg.norm(vector)), 1e-6)


def _standardised(values: Array) -> Floats:
    """Each row centred and of unit length, or 0 if it does not vary. A gap counts as the mean."""
    if values.dtype != np.int8 or values.min() < 0:
        return np.nan_to_num(standardised(as_dosages(values))).astype(np.float32)
    centred = values.astype(np.float32)
    centred -= centred.mean(axis=1, keepdims=True)
    lengths = np.sqrt(np.einsum("ij,ij->i", centred, centred))
    centred /= np.where(lengths > 1e-4, lengths, np.inf)[:, None]
    return centred


@lru_cache(maxsize=1)
def _upper_triangle(size: int) -> Ints:
    return np.ravel_multi_index(np.triu_indices(size, 1), (size, size))
