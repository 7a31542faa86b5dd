"""What every panel of SNPs does, with genotypes or with precomputed LD: matching variants and aligning alleles."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...diagnostics import Diagnostic, Diagnostics, warning
from ...frames.status import RowStatus
from ...genomics.alleles import (
    FLIPPED,
    AlleleMatch,
    are_palindromic,
    groups_with_strand_flips,
    has_ambiguous_strand,
    has_status,
)
from ...genomics.coordinates import genome_coordinates
from ...genomics.variants import UNKNOWN_CHROMOSOME, VariantIndex, describe_variants
from ...numerics import Bools, Floats, Ints
from ..matrix import r_with_lead
from .base import Alignment, ConditioningAlignment, InputRows, LdReader, LdSource, check_conditioning_found
from .panel_checks import check_alleles, check_ancestry, check_genome_build

AMBIGUOUS_STRAND = Diagnostic(
    "ambiguous_strand", "A/T and C/G SNPs were dropped, as other SNPs here are on the panel's other strand"
)
NO_ALLELES = warning(
    "no_alleles",
    "{table} has no allele columns, so every sign is taken to refer to the allele "
    "that the panel counts. If it may not, add allele columns, or use decorrelate=False. If neither has alleles, "
    "in_sample=True says that the GWAS was run on these very genotypes.",
)
NO_ALLELES_GIVEN = warning(
    "conditioning_without_alleles",
    "given= has no allele columns, so its signs are taken to refer to the allele that the panel counts. If they do "
    "not, the results are far too small: give the rows with their effect alleles.",
)

_CAUSES = {
    AlleleMatch.absent: RowStatus.ABSENT,
    AlleleMatch.allele_mismatch: RowStatus.OTHER_ALLELES,
    AlleleMatch.ambiguous: RowStatus.AMBIGUOUS_MATCH,
}


class PanelSource(LdSource):
    """A source whose variants have ids, and usually alleles and positions. A subclass supplies the LD."""

    in_sample: bool

    @property
    def index(self) -> VariantIndex:
        """The variants, indexed for matching. A variant's number is its row there."""
        raise NotImplementedError

    @property
    def sample_size(self) -> float:
        """The number of individuals behind the LD. If they are weighted, it is their effective number."""
        raise NotImplementedError

    def read(self, sets: list[Ints]) -> LdReader:
        """Read what the LD of these sets of variants needs."""
        raise NotImplementedError

    def is_polymorphic(self, variants: Ints) -> Bools:
        """Whether each of these variants varies in the panel. One that is -1 does not."""
        raise NotImplementedError

    def allele_frequencies(self, variants: Ints) -> tuple[Floats, Floats]:
        """For each variant, the frequency of one of its alleles or NaN, and the number of alleles observed."""
        raise NotImplementedError

    @property
    def covariates(self) -> int:
        """The number of covariates on which the genotypes were regressed, besides the mean."""
        return 0

    @property
    def genotypes_per_variant(self) -> int:
        return 0

    def check(self, rows: InputRows, variant: Ints) -> Iterator[Diagnostic]:
        """Any warnings about the panel itself, for a call whose rows have these variants."""
        yield from ()

    def align(self, rows: InputRows, diagnostics: Diagnostics) -> Iterator[Alignment]:
        index, frame, key = self.index, rows.grouping.frame, rows.grouping.codes
        described = describe_variants(frame, rows.ids)
        variant, status = index.match(described)
        diagnostics += check_alleles(status)
        diagnostics += check_genome_build(frame, variant, index)
        diagnostics += check_ancestry(frame, variant, index, self.allele_frequencies, rows.any_decorrelation)
        diagnostics += self.check(rows, variant)
        dropped = {cause: np.flatnonzero(status == each) for each, cause in _CAUSES.items()}
        if rows.signed:
            ambiguous = has_ambiguous_strand(status, key)
            variant[ambiguous] = -1
            dropped[RowStatus.AMBIGUOUS_STRAND] = np.flatnonzero(ambiguous)
            diagnostics.append(AMBIGUOUS_STRAND.at(key[ambiguous & (key >= 0)]))
            # In-sample genotypes are taken to have the coding of their own GWAS, if neither names any allele.
            lacking = ["effect_allele" not in each for each in (index.variants, described)]
            if any(lacking) and not (all(lacking) and self.in_sample):
                diagnostics.append(
                    NO_ALLELES.format(table="The data" if "effect_allele" in index.variants else "The panel")
                )

        alignment = Alignment(
            rows=np.arange(len(key), dtype=np.int32 if len(key) < 2**31 else np.int64),
            variant=variant,
            read=self.read,
            id_examples=index.variants["snp"].head().tolist(),
            flip=_flips(status),
            sample_size=self.sample_size,
            in_sample=self.in_sample,
            genotypes_per_variant=self.genotypes_per_variant,
            covariates=self.covariates,
            dropped=dropped,
            coordinates=self.coordinates,
        )
        if (candidates := rows.conditioning) is not None:
            snps = candidates.variants
            found, found_status = index.match(snps)
            found[~self.is_polymorphic(found)] = -1
            diagnostics += check_conditioning_found(snps, found)
            if "effect_allele" in index.variants and "effect_allele" in described and "effect_allele" not in snps:
                diagnostics.append(NO_ALLELES_GIVEN)
            flip, palindromic = _flips(found_status), are_palindromic(found_status)
            strand_flipped = set(groups_with_strand_flips(status, key).tolist())

            def conditioning(key: int) -> ConditioningAlignment:
                own = candidates.of_key(key, by_distance=False)  # the panel's positions decide
                return ConditioningAlignment(own, found[own], flip[own], palindromic[own] & (key in strand_flipped))

            alignment.conditioning = conditioning
        yield alignment

    def coordinates(self, variants: Ints) -> Floats:
        """The genome coordinates of these variants. PLINK writes an unknown position as 0."""
        position = self.index.positions[variants]
        return genome_coordinates(self.index.chromosome[variants], np.where(position > 0, position, np.nan))

    def locate(self, variants: pd.DataFrame) -> Floats:
        found = self.index.find(variants)
        return np.where(found < 0, np.nan, self.coordinates(found))

    def matrix(self, variants: Ints) -> Floats:
        """The LD matrix of these variants, with NaN for one that does not vary."""
        matrix = np.zeros((len(variants), len(variants)))
        for ld in self.read([variants]).ld(variants) if len(variants) else []:
            matrix[np.ix_(ld.snps, ld.snps)] = ld.expand(ld.expand(ld.tag_matrix).T)
        monomorphic = matrix.diagonal() == 0
        matrix[monomorphic] = matrix[:, monomorphic] = np.nan
        return matrix

    def r_with_lead(self, snps: pd.DataFrame, lead: int) -> Floats:
        """Each SNP's correlation with the one in row ``lead``, up to its sign, or NaN if the panel cannot give it."""
        variant, _ = self.index.match(snps)
        r, found = np.full(len(variant), np.nan), variant >= 0
        if found[lead]:
            distinct, index = np.unique(variant[found], return_inverse=True)
            r[found] = self.r_with_variant(distinct, variant[lead])[index]
        return r

    def r_with_variant(self, variants: Ints, lead: int) -> Floats:
        """The correlations of some ascending variants with one of them."""
        return r_with_lead(self.read([variants]).ld(variants), int(variants.searchsorted(lead)), len(variants))


def by_chromosome(chromosome: Ints, polymorphic: Bools) -> list[Ints]:
    """The indices of a group's polymorphic variants, for each chromosome that has any."""
    present = dict.fromkeys(chromosome.tolist())
    if len(present) == 1 or UNKNOWN_CHROMOSOME in present:  # a variant on no known chromosome may be in LD with any
        parts = [polymorphic.nonzero()[0]]
    else:
        parts = [np.flatnonzero(polymorphic & (chromosome == each)) for each in present]
    return [snps for snps in parts if len(snps)]


def _flips(status: Ints) -> Floats:
    """-1 where a row's effect allele is not the allele that the panel counts, and otherwise 1."""
    return np.where(has_status(status, *FLIPPED), np.float32(-1), np.float32(1))
