"""A panel's genotypes as a source and a store of LD."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from .. import notes
from ..dependence.correlation import Piece, check_size
from ..dependence.estimate import correlation_of
from ..dependence.trust import Cohort
from ..genomics.alleles import (
    FLIPPED,
    AlleleMatch,
    are_palindromic,
    groups_with_strand_flips,
    has_ambiguous_strand,
    has_status,
)
from ..genomics.tables import SPAN
from ..genomics.variants import UNKNOWN_CHROMOSOME, describe_variants
from ..numerics import MAX_MATRIX, Array, Floats, Ints
from .agreement import disagreements
from .ancestry import other_ancestry
from .genotype_store import Genotypes
from .source import Findings, Loader, Located, Placed, Rows, Source

_MOST_SNPS = 100_000  # in one group, when the panel has fewer people than a matrix may have rows
_SHARED_READ = 1 << 22  # genotypes; each read of a file has a fixed cost, so small sets of SNPs share one
_LOSSES = {
    AlleleMatch.absent: "are not in the panel",
    AlleleMatch.allele_mismatch: "have other alleles there",
    AlleleMatch.ambiguous: "match several of its variants",
}
_NO_ALLELES = (
    "The data or the panel has no allele columns, so every sign is taken to refer to the allele "
    "that the panel counts. If it may not, add allele columns, or use decorrelate=False."
)


@dataclass(frozen=True)
class PanelSource(Source):
    """A position is a variant's row in the genotypes."""

    genotypes: Genotypes
    in_sample: bool

    def locate(self, rows: Rows, findings: Findings) -> Iterator[Located]:
        reference = self.genotypes.reference
        codes = rows.grouping.codes
        variants = describe_variants(rows.grouping.frame, rows.ids)
        positions, fate = match = reference.match(variants)
        findings.warnings += disagreements(rows.grouping.frame, match, self.genotypes)
        findings.warnings += other_ancestry(rows.grouping.frame, positions, self.genotypes, rows.decorrelates)
        findings.lost = {text: np.flatnonzero(fate == each) for each, text in _LOSSES.items()}
        findings.id_examples = reference.variants["snp"].head().tolist()
        if rows.directed:
            doubtful = has_ambiguous_strand(fate, codes)
            positions[doubtful] = -1
            findings.lost["are of doubtful strand"] = np.flatnonzero(doubtful)
            findings.notes.append((notes.DOUBTFUL_STRAND, codes[doubtful]))
            if "effect_allele" not in variants or "effect_allele" not in reference.variants:
                findings.warnings.append(_NO_ALLELES)
        given = None if rows.given is None else self._place(rows.given, groups_with_strand_flips(fate, codes), findings)
        cohort = Cohort(self.genotypes.people, self.in_sample)
        every_row = np.arange(len(codes), dtype=np.int32) if len(codes) < 2**31 else np.arange(len(codes))
        yield Located(every_row, positions, self, _flips(fate), cohort, given)

    def _place(self, given: pd.DataFrame, turned: Ints, findings: Findings) -> Placed:
        positions, fate = self.genotypes.reference.match(given)
        found = np.unique(positions[positions >= 0])
        varying = found[correlation_of(self.genotypes.read(found))[0]] if len(found) else found
        positions[~np.isin(positions, varying)] = -1
        findings.given_but_absent(given["snp"][positions < 0])
        if "effect_allele" not in given or "effect_allele" not in self.genotypes.reference.variants:
            findings.warnings.append(_NO_ALLELES)
        return Placed(positions, _flips(fate), self._on_the_genome, are_palindromic(fate), set(turned.tolist()))

    def _on_the_genome(self, positions: Ints) -> Floats:
        reference = self.genotypes.reference
        chromosome, place = reference.chromosome[positions], reference.positions[positions]
        return np.where((chromosome == UNKNOWN_CHROMOSOME) | (place <= 0), np.nan, chromosome * SPAN + place)

    def loader(self, sets: list[Ints]) -> Loader:
        if len(sets) == 1 or sum(map(len, sets)) * self.genotypes.people > _SHARED_READ:
            return partial(self._load, self.genotypes.read)
        asked = np.sort(np.concatenate(sets))
        wanted = asked[np.diff(asked, prepend=-1) > 0]  # many times as quick as np.unique
        counts = self.genotypes.read(wanted)
        return partial(self._load, lambda positions: counts.take(wanted.searchsorted(positions), axis=0))

    def matrix(self, positions: Ints) -> Floats:
        """All the correlations among these variants, with NaN for one that does not vary."""
        matrix = np.zeros((len(positions), len(positions)))
        for places, correlation in self._load(self.genotypes.read, positions):
            matrix[np.ix_(places, places)] = correlation.for_each_snp(
                correlation.for_each_snp(correlation.kinds.matrix).T
            )
        constant = matrix.diagonal() == 0
        matrix[constant] = np.nan
        matrix[:, constant] = np.nan
        return matrix

    def beside(self, variants: pd.DataFrame, lead: int) -> Floats:
        """Each variant's r with the one in row ``lead``, up to its sign, or NaN."""
        rows, _ = self.genotypes.reference.match(variants)
        found = np.unique(rows[rows >= 0])
        r = np.full(len(found) + 1, np.nan)
        for places, correlation in self._load(self.genotypes.read, found) if rows[lead] >= 0 else []:
            if len(own := np.flatnonzero(found[places] == rows[lead])):
                r[places] = correlation.rows(own)[0]
        return r[np.where(rows < 0, -1, found.searchsorted(rows))]

    def _load(self, read: Callable[[Ints], Array], positions: Ints) -> list[Piece]:
        check_size(len(positions), self._most_snps)
        pieces = []
        for places in self._by_chromosome(positions):
            varying, correlation = correlation_of(read(positions[places]))
            if len(varying):
                pieces.append(Piece(places[varying], correlation))
        return pieces

    def _by_chromosome(self, positions: Ints) -> list[Ints]:
        """The places among ``positions`` of each chromosome's SNPs. One of no known chromosome may be linked to any."""
        chromosome = self.genotypes.reference.chromosome[positions]
        present = dict.fromkeys(chromosome.tolist())
        if len(present) == 1 or UNKNOWN_CHROMOSOME in present:
            return [np.arange(len(positions))]
        return [np.flatnonzero(chromosome == each) for each in present]

    @property
    def _most_snps(self) -> int:
        """A group's genotypes may take as much memory as the largest matrix."""
        return min(_MOST_SNPS, max(MAX_MATRIX, MAX_MATRIX**2 // self.genotypes.people))


def _flips(fate: Ints) -> Floats:
    return np.where(has_status(fate, *FLIPPED), np.float32(-1), np.float32(1))
