"""The genes of many sets at once, and the loci that they form."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from ..genomics.coordinates import merge_intervals
from ..numerics import Bools, Ints
from ..numerics.caching import cached_property
from .gene_z import Genes

LOCUS_GAP = 1_000_000  # base pairs; LD rarely reaches further


@dataclass(frozen=True)
class Members:
    """A pair of a set and a gene for each member, ordered by set and then along the genome."""

    genes: Genes
    count: int  # of sets
    owner: Ints
    gene: Ints

    @property
    def sizes(self) -> Ints:
        return np.bincount(self.owner, minlength=self.count)

    def indicators(self) -> "scipy.sparse.csr_array":
        return scipy.sparse.csr_array((np.ones(len(self.gene)), (self.gene, self.owner)), (len(self.genes), self.count))

    def without(self, left_out: Bools) -> "Members":
        return Members(self.genes, self.count, self.owner[~left_out], self.gene[~left_out])

    @cached_property
    def segment(self) -> Ints:
        """A number for each set's members on one chromosome."""
        chromosome = self.genes.chromosome[self.gene]
        return np.cumsum((np.diff(self.owner, prepend=-1) != 0) | (np.diff(chromosome, prepend=-1) != 0)) - 1

    @cached_property
    def locus(self) -> Ints:
        """A number for each set's members that follow each other within LOCUS_GAP."""
        start, end = (np.nan_to_num(each[self.gene]) for each in (self.genes.start, self.genes.end))
        return merge_intervals(start, end, LOCUS_GAP, within=self.segment)

    @cached_property
    def set_of_locus(self) -> Ints:
        return self.owner[np.diff(self.locus, prepend=-1) != 0]

    def pairs(self, within: Ints, fewer_apart_than: float = np.inf) -> Iterator[tuple[Ints, Ints]]:
        """The pairs of members that share a number of ``within``: first neighbours, then those further apart."""
        first = np.arange(len(self.gene))
        for step in range(1, len(self.gene)):
            first = first[first + step < len(self.gene)]
            close = self.gene[first + step] - self.gene[first] < fewer_apart_than
            first = first[close & (within[first] == within[first + step])]
            if not len(first):
                return
            yield first, first + step
