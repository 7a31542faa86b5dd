"""Matching variants to a reference: by id, or else by position, and always by their alleles."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from ..columns.roles import allele_columns, find_column, roles_of
from ..columns.values import as_numbers, number_rows, numbers
from ..numerics import Bools, Floats, Ints
from ..numerics.caching import cached_property
from ..numerics.memory import release_after
from ..numerics.ragged import Groups, chunks
from .alleles import AlleleCodes, AlleleMatch, AllelePairs
from .chromosomes import chromosome_codes_of, normalise_chromosomes
from .coordinates import CHROMOSOME_SPAN
from .lookup import NO_KEY, HashIndex, Keys, hash_ids, mix_bits

UNKNOWN_CHROMOSOME = -1  # the number of a chromosome that is missing, or written as 0
ALLELE_MARK = ">"


def describe_variants(frame: pd.DataFrame, ids: pd.Index | pd.Series | None = None) -> pd.DataFrame:
    """The columns that identify each row's variant, under standard names.

    They are ``snp``, and whichever of ``chrom``, ``pos``, ``effect_allele`` and ``other_allele`` the frame has. ``snp``
    is ``ids``, or else the frame's id column, or else its index. A column ``unordered`` is added if the names of the
    alleles, Allele1 and Allele2, do not show which is the effect allele.
    """
    ids = find_column(frame, "id") if ids is None else ids
    ids = frame.index if ids is None else ids
    effect, other = allele_columns(frame)
    found = {
        "snp": ids.to_flat_index() if isinstance(ids, pd.Index) else ids,
        "chrom": find_column(frame, "chrom"),
        "pos": find_column(frame, "pos"),
        "effect_allele": effect,
        "other_allele": other,
    }
    described = pd.DataFrame({name: each.array for name, each in found.items() if each is not None}, copy=False)
    if not roles_of(frame.columns).alleles_ordered:
        described["unordered"] = True
    return described


def labels_with_alleles(variants: pd.DataFrame) -> list[object]:
    """Labels such as "rs1 G>A" for the output of `describe_variants`. The second allele is the effect allele."""
    alleles = variants.reindex(columns=["snp", "other_allele", "effect_allele"]).to_numpy().tolist()
    return [f"{snp} {str(other).upper()}{ALLELE_MARK}{str(effect).upper()}" for snp, other, effect in alleles]


def lacks_id(ids: pd.Index | pd.Series | ExtensionArray) -> Bools:
    """Which of these ids are missing, or are "." as in VCF."""
    number, distinct = ids.factorize()
    return np.append([each == "." for each in distinct.tolist()], True).astype(bool)[number]


def number_snps(frame: pd.DataFrame, ids: pd.Index | pd.Series) -> Ints:
    """Number the rows' SNPs by id, or by position for a row without a real id, or else -1. All are below 2 × rows."""
    number = pd.factorize(ids)[0]
    unnamed = lacks_id(ids) | (isinstance(ids, pd.Index) and ids.dtype.kind == "i" and ids.name is None)
    positions = describe_variants(frame).filter(["chrom", "pos"]) if unnamed.any() else pd.DataFrame()
    if "pos" in positions:
        number[unnamed] = len(ids) + number_rows(positions[unnamed])
    return number


class VariantMatch(NamedTuple):
    """For each variant, its row in a reference and how its alleles correspond to that row's."""

    row: Ints  # in the reference, or -1
    status: Ints  # an AlleleMatch


class VariantIndex:
    """The variants of a reference, as `describe_variants` gives them, indexed for matching.

    A boolean column ``split`` may mark the rows that are one ALT allele of a multi-allelic variant. Such a row is
    chosen only if its alleles match better than those of the other candidates.
    """

    def __init__(self, variants: pd.DataFrame) -> None:
        self.variants = variants
        self._allele_codes = AlleleCodes()
        self._alleles = self._allele_codes.pairs(variants)

    def __reduce__(self) -> tuple[type["VariantIndex"], tuple[pd.DataFrame]]:
        return VariantIndex, (self.variants,)

    def match(self, variants: pd.DataFrame) -> VariantMatch:
        """Match variants by id and alleles, and those that remain by chromosome, position and alleles.

        A match to an A/T or C/G SNP is marked as palindromic. Between an insertion and a deletion with the same two
        alleles, such as C>CA and CA>C, the exact match wins. If either table's alleles are unordered, neither does.
        """
        allele_codes = AlleleCodes(self._allele_codes)
        alleles = allele_codes.pairs(variants)
        release_after(len(variants))
        ordered = "unordered" not in variants and "unordered" not in self.variants
        row, status = self._best_match(self._by_id, hash_ids(variants["snp"]), alleles, allele_codes, ordered)

        unmatched = np.flatnonzero((row < 0) & alleles.complete)
        if len(unmatched) and {"chrom", "pos", "effect_allele"} <= set(variants) & set(self.variants):
            by_position = self._best_match(
                self._by_position,
                self._position_keys_of(variants.iloc[unmatched]),
                alleles.take(unmatched),
                allele_codes,
                ordered,
            )
            better = (by_position.row >= 0) | (status[unmatched] == AlleleMatch.absent)
            row[unmatched[better]] = by_position.row[better]
            status[unmatched[better]] = by_position.status[better]

        if len(self.variants):
            palindromic = self._alleles.are_palindromic[row] & (row >= 0) & (alleles.effect >= 0)
            status[palindromic] = np.where(
                status[palindromic] == AlleleMatch.same, AlleleMatch.palindromic, AlleleMatch.palindromic_swapped
            )
        release_after(len(variants))
        return VariantMatch(row, status)

    def find(self, variants: pd.DataFrame) -> Ints:
        """A row with each variant's id, or -1. Alleles only choose among rows with that id at different positions."""
        keys = hash_ids(variants["snp"])
        row, query, candidate = self._by_id.find(keys)
        allele_codes = AlleleCodes(self._allele_codes)
        best = self._best_match(self._by_id, keys[query], allele_codes.pairs(variants.iloc[query]), allele_codes).row
        position = self._own_position_keys[candidate]
        row[query] = candidate
        undecided = np.isin(query, query[position != self._own_position_keys[row[query]]])
        row[query[undecided]] = best[undecided]
        return row

    @cached_property
    def positions(self) -> Floats:
        return as_numbers(self.variants["pos"]) if "pos" in self.variants else np.full(len(self.variants), np.nan)

    @cached_property
    def chromosome_names(self) -> pd.Index:
        return self._chromosomes[1]

    @property
    def chromosome(self) -> Ints:
        """Each variant's index into ``chromosome_names``, or UNKNOWN_CHROMOSOME."""
        return self._chromosomes[0]

    @cached_property
    def _chromosome_codes(self) -> Mapping[str, str]:
        return chromosome_codes_of(self.variants["chrom"], self.positions)

    @cached_property
    def _chromosomes(self) -> tuple[Ints, pd.Index]:
        """Each variant's chromosome number, and the canonical name of each number."""
        if "chrom" not in self.variants:
            return np.full(len(self.variants), UNKNOWN_CHROMOSOME, dtype=np.int32), pd.Index([])
        written = self.variants["chrom"].astype("category")
        canonical = normalise_chromosomes(written.cat.categories.to_series(), self._chromosome_codes)
        number, names = pd.factorize(canonical.mask(canonical == "0"))
        return np.append(number, UNKNOWN_CHROMOSOME).astype(np.int32)[written.cat.codes], names

    @cached_property
    def _by_id(self) -> HashIndex:
        """The index of the ids. "." is a missing id, as in VCF."""
        keys = hash_ids(self.variants["snp"])
        keys[keys == hash_ids(pd.Series(["."]))[0]] = NO_KEY
        return HashIndex(keys)

    @property
    def _own_position_keys(self) -> Keys:
        return _position_keys(self.chromosome, self.positions)

    @cached_property
    def _by_position(self) -> HashIndex:
        return HashIndex(self._own_position_keys)

    def _position_keys_of(self, variants: pd.DataFrame) -> Keys:
        """The position keys of another table's variants, with its chromosomes numbered as in this reference."""
        chromosome = self.chromosome_names.get_indexer(normalise_chromosomes(variants["chrom"], self._chromosome_codes))
        return _position_keys(chromosome, numbers(variants["pos"]))

    def _best_match(
        self, lookup: HashIndex, keys: Keys, alleles: AllelePairs, allele_codes: AlleleCodes, ordered: bool = True
    ) -> VariantMatch:
        """For each key, the candidate in ``lookup`` whose alleles match best. A tie is ambiguous, and has no row."""
        row, query, candidate = lookup.find(keys)
        status = np.full(len(keys), AlleleMatch.absent, dtype=np.int8)
        for part in chunks(len(keys) if len(self.variants) else 0):
            comparison = allele_codes.compare(alleles.take(part), self._alleles.take(row[part]))
            np.copyto(status[part], comparison, where=row[part] >= 0)

        # The keys that have several candidates.
        comparison = allele_codes.compare(alleles.take(query), self._alleles.take(candidate))
        queries, number = np.unique(query, return_inverse=True)
        # Of two equally good matches, a variant that was not split from a multi-allelic one is preferred.
        rank = comparison + (0.5 * self.variants["split"].to_numpy()[candidate] if "split" in self.variants else 0.0)
        if not ordered:
            rank = rank - (comparison == AlleleMatch.swapped)  # which then ties with same
        best = rank == Groups.of(number, len(queries)).min(rank)[number]
        row[query[best]] = candidate[best]
        status[query[best]] = comparison[best]
        tied = np.bincount(number[best & (comparison != AlleleMatch.allele_mismatch)], minlength=len(queries)) > 1
        status[queries[tied]] = AlleleMatch.ambiguous

        row[status >= AlleleMatch.allele_mismatch] = -1
        return VariantMatch(row, status)


def _position_keys(chromosome: Ints, positions: Floats) -> Keys:
    """A 64-bit hash of each pair (chromosome number, position), or NO_KEY if either is unknown.

    A genome coordinate would not do as a key: as a double, it resolves single base pairs on only 8,192 contigs.
    """
    known = (chromosome >= 0) & (positions > 0) & (positions < CHROMOSOME_SPAN)
    keys = mix_bits(mix_bits(np.where(known, positions, 0).astype(np.uint64)) ^ chromosome.astype(np.uint64))
    keys[~known] = NO_KEY
    return keys
