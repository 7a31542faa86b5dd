"""A panel's genotypes as a source and a store of LD."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from .. import notes
from ..dependence.correlation import MAX_MATRIX, Piece, check_size
from ..dependence.estimate import Centred
from ..frames.columns import chromosomes
from ..numerics import Floats, Ints
from .alleles import FLIPPED, describe_variants, of_doubtful_strand
from .genotypes import Genotypes
from .source import Findings, Loader, Located, Rows

_MOST_SNPS = 100_000  # in one group, when the panel has fewer people than a matrix may have rows
_SHARED_READ = 1 << 22  # genotypes; each read of a file has a fixed cost, so small sets of SNPs share one
_NO_ALLELES = (
    "The data or the panel has no allele columns, so every sign is taken to refer to the allele "
    "that the panel counts. If it may not, add allele columns, or use decorrelate=False."
)


@dataclass(frozen=True)
class PanelSource:
    """A position is a variant's row in the genotypes."""

    genotypes: Genotypes
    in_sample: bool

    @property
    def reference_size(self) -> int | None:
        return None if self.in_sample else self.genotypes.people

    def locate(self, rows: Rows, findings: Findings) -> Iterator[Located]:
        reference = self.genotypes.reference
        codes = rows.grouping.codes
        variants = describe_variants(rows.grouping.frame, rows.ids)
        positions, fate = reference.match(variants)
        findings.id_examples = reference.variants["snp"].head().tolist()
        if rows.directed:
            doubtful = of_doubtful_strand(fate, codes)
            positions[doubtful] = -1
            findings.notes.append((notes.DOUBTFUL_STRAND, codes[doubtful]))
            if "effect_allele" not in variants or "effect_allele" not in reference.variants:
                findings.warnings.append(_NO_ALLELES)
        flips = np.where(np.isin(fate, FLIPPED), -1.0, 1.0)
        yield Located(np.arange(len(codes)), positions, self, flips)

    def loader(self, sets: list[Ints]) -> Loader:
        if len(sets) == 1 or sum(map(len, sets)) * self.genotypes.people > _SHARED_READ:
            return partial(self._load, self.genotypes.read)
        wanted = np.unique(np.concatenate(sets))
        counts = self.genotypes.read(wanted)
        return partial(self._load, lambda positions: counts.take(wanted.searchsorted(positions), axis=0))

    def matrix(self, positions: Ints) -> Floats:
        """All the correlations among these variants, with NaN for one that does not vary."""
        matrix = np.zeros((len(positions), len(positions)))
        for places, centred in self._by_chromosome(self.genotypes.read, positions):
            matrix[np.ix_(places, places)] = centred.matrix()
        constant = matrix.diagonal() == 0
        matrix[constant] = np.nan
        matrix[:, constant] = np.nan
        return matrix

    def _load(self, read: Callable[[Ints], Floats], positions: Ints) -> list[Piece]:
        check_size(len(positions), self._most_snps)
        return [Piece(places, centred.correlation()) for places, centred in self._by_chromosome(read, positions)]

    def _by_chromosome(self, read: Callable[[Ints], Floats], positions: Ints) -> Iterator[tuple[Ints, Centred]]:
        """For each chromosome, the places among ``positions`` of the SNPs that vary, and their genotypes."""
        chromosome = self._chromosome[positions]
        for each in dict.fromkeys(chromosome.tolist()):
            places = np.flatnonzero(chromosome == each)
            centred = Centred.of(read(positions[places]))
            varies = centred.varies
            if varies.any():
                yield places[varies], centred.where(varies)

    @property
    def _most_snps(self) -> int:
        """A group's genotypes may take as much memory as the largest matrix."""
        return min(_MOST_SNPS, max(MAX_MATRIX, MAX_MATRIX**2 // self.genotypes.people))

    @cached_property
    def _chromosome(self) -> Ints:
        variants = self.genotypes.reference.variants
        if "chrom" not in variants:
            return np.zeros(len(variants), dtype=np.intp)
        return pd.factorize(chromosomes(variants["chrom"]))[0]
