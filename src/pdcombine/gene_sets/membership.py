"""Which genes belong to which sets, and how each set's genes cluster into loci."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from ..genomics.coordinates import merge_intervals
from ..numerics import Bools, Ints
from ..numerics.caching import cached_property
from ..numerics.ragged import expand
from .regression import GeneScores

LOCUS_GAP = 1_000_000  # base pairs; LD rarely reaches further


@dataclass(frozen=True)
class SetMembership:
    """The members of many gene sets. A member is a pair (set, gene), sorted by set and then along the genome."""

    genes: GeneScores
    count: int  # of sets
    gene_set: Ints  # each member's set, numbered from 0
    gene: Ints  # each member's index in genes

    @property
    def sizes(self) -> Ints:
        """The number of genes in each set."""
        return np.bincount(self.gene_set, minlength=self.count)

    def indicators(self) -> "scipy.sparse.csr_array":
        """The sparse genes × sets matrix with 1 for each member."""
        return scipy.sparse.csr_array(
            (np.ones(len(self.gene)), (self.gene, self.gene_set)), (len(self.genes), self.count)
        )

    def without(self, removed: Bools) -> "SetMembership":
        """The same sets without the members that the mask ``removed`` selects."""
        return SetMembership(self.genes, self.count, self.gene_set[~removed], self.gene[~removed])

    def of_sets(self, sets: Ints) -> "SetMembership":
        """Some ascending sets alone, numbered from 0."""
        first, end = (self.gene_set.searchsorted(sets, side) for side in ("left", "right"))
        gene_set, member = expand(first, end - first)
        return SetMembership(self.genes, len(sets), gene_set, self.gene[member])

    @cached_property
    def segment(self) -> Ints:
        """For each member, the number of its pair (set, chromosome)."""
        chromosome = self.genes.chromosome[self.gene]
        return np.cumsum((np.diff(self.gene_set, prepend=-1) != 0) | (np.diff(chromosome, prepend=-1) != 0)) - 1

    @cached_property
    def locus(self) -> Ints:
        """For each member, the number of its locus: a run of one set's genes with gaps of at most LOCUS_GAP."""
        start, end = (np.nan_to_num(each[self.gene]) for each in (self.genes.start, self.genes.end))
        return merge_intervals(start, end, LOCUS_GAP, within=self.segment)

    @cached_property
    def set_of_locus(self) -> Ints:
        """For each locus, the number of its set."""
        return self.gene_set[np.diff(self.locus, prepend=-1) != 0]

    def pairs(self, within: Ints, lag_limit: float = np.inf) -> Iterator[tuple[Ints, Ints]]:
        """Yield every pair of members in the same ``segment`` or ``locus``, whichever is given as ``within``.

        Each batch is two arrays of member indices: first adjacent members, then those two apart, and so on. Only genes
        that are fewer than ``lag_limit`` apart in the order of all genes are paired.
        """
        first = np.arange(len(self.gene))
        for step in range(1, len(self.gene)):
            first = first[first + step < len(self.gene)]
            close = self.gene[first + step] - self.gene[first] < lag_limit
            first = first[close & (within[first] == within[first + step])]
            if not len(first):
                return
            yield first, first + step
