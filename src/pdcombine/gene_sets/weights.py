"""W, the matrix that stands for the inverse of the genes' correlations. It is block diagonal."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from ..errors import PdcombineError
from ..numerics import MAX_MATRIX, Floats, Ints
from ..numerics.ragged import chunks, stable_order

_TO_PROBITS = 1.1  # MAGMA's power, from the correlation of two sums of chi-squares to that of their probits
_SMALLEST_EIGENVALUE = 0.1  # MAGMA leaves out the directions below it
_RIDGE = 0.5  # the robust model's share of the identity; chosen on simulated polygenic traits


class GenePairs(NamedTuple):
    """Correlations between genes, by their places."""

    one: Ints
    other: Ints
    r: Floats

    @classmethod
    def none(cls) -> "GenePairs":
        return cls(np.empty(0, dtype=np.intp), np.empty(0, dtype=np.intp), np.empty(0))


@dataclass(frozen=True)
class Weights:
    """The blocks' matrices lie end to end in ``entries``. A gene that is correlated with none is a block of one."""

    block: Ints  # of each gene
    place: Ints  # in its block
    row_start: Ints  # of each gene's row, in entries
    entries: Floats
    members: list[Ints]  # of each block of several genes
    rank: int

    @classmethod
    def of(cls, count: int, pairs: GenePairs, robust: bool) -> "Weights":
        graph = scipy.sparse.coo_array((np.ones(len(pairs.r), dtype=bool), (pairs.one, pairs.other)), (count, count))
        _, block = scipy.sparse.csgraph.connected_components(graph, directed=False)
        sizes = np.bincount(block)
        if sizes.max() > MAX_MATRIX:
            raise PdcombineError(
                f"correlation= joins {sizes.max():,} genes in one block, and {MAX_MATRIX:,} can be decomposed. "
                "Leave out the pairs of distant genes."
            )
        order = stable_order(block)
        firsts = np.cumsum(sizes) - sizes
        place = np.empty(count, dtype=np.intp)
        place[order] = np.arange(count) - np.repeat(firsts, sizes)
        starts = np.cumsum(sizes**2) - sizes**2
        row_start = starts[block] + place * sizes[block]

        entries = np.zeros(int((sizes**2).sum()))
        r = np.sign(pairs.r) * np.abs(pairs.r) ** _TO_PROBITS
        entries[row_start[pairs.one] + place[pairs.other]] = r
        entries[row_start[pairs.other] + place[pairs.one]] = r
        entries[row_start + place] = 1
        several = np.flatnonzero(sizes > 1)
        rank = count - int(sizes[several].sum())
        for each in several:
            matrix = entries[starts[each] : starts[each] + sizes[each] ** 2].reshape(sizes[each], -1)
            root = _root_of_inverse(matrix, robust)
            matrix[:] = root @ root.T
            rank += root.shape[1]
        return cls(block, place, row_start, entries, [order[firsts[each] :][: sizes[each]] for each in several], rank)

    def at(self, one: Ints, other: Ints) -> Floats:
        """The entries for these pairs of genes."""
        together = self.block[one] == self.block[other]
        column = np.where(together, self.place[other], 0)
        return np.where(together, self.entries[self.row_start[one] + column], 0.0)

    def times(self, columns: Floats) -> Floats:
        product = columns.copy()
        for genes in self.members:
            product[genes] = self._matrix(genes) @ columns[genes]
        return product

    def forms(self, indicators: "scipy.sparse.csr_array") -> Floats:
        """sᵀWs for each column s of a sparse matrix of 0s and 1s, with a row for each gene."""
        total = np.asarray(indicators.sum(axis=0), dtype=float)  # as if W were the identity
        for genes in self.members:
            by_set = indicators[genes].T.tocsr()
            counts = np.diff(by_set.indptr)
            touched = np.flatnonzero(counts)
            for part in chunks(len(touched), len(genes), budget=1 << 21):
                some = by_set[touched[part]]
                row = np.repeat(np.arange(some.shape[0]), counts[touched[part]])
                at_members = (some @ self._matrix(genes))[row, some.indices]
                total[touched[part]] += np.bincount(row, at_members - 1)
        return total

    def _matrix(self, genes: Ints) -> Floats:
        return self.entries[self.row_start[genes[0]] :][: len(genes) ** 2].reshape(len(genes), -1)


def _root_of_inverse(matrix: Floats, robust: bool) -> Floats:
    """F such that F Fᵀ is the block of W for this block of the correlations."""
    values, vectors = np.linalg.eigh(matrix)
    if robust:
        values = (1 - _RIDGE) * np.maximum(values, 0) + _RIDGE
    kept = values > _SMALLEST_EIGENVALUE
    return vectors[:, kept] / np.sqrt(values[kept])
