"""Matching variants to a reference: by id, or else by position, and always by their alleles."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..columns.roles import allele_columns, find_column
from ..columns.values import as_numbers, numbers
from ..numerics import Floats, Ints
from ..numerics.caching import cached_property
from ..numerics.memory import release_after
from ..numerics.ragged import Groups, chunks
from .alleles import AlleleCodes, AlleleMatch, AllelePairs
from .chromosomes import chromosome_codes_of, normalise_chromosomes
from .coordinates import CHROMOSOME_SPAN
from .lookup import NO_KEY, Keys, Lookup, fingerprints, mixed

UNKNOWN_CHROMOSOME = -1  # the number of a chromosome that is missing, or written as 0


def describe_variants(frame: pd.DataFrame, ids: pd.Index | pd.Series | None = None) -> pd.DataFrame:
    """snp, and whichever of chrom, pos, effect_allele and other_allele the frame has."""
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
    return pd.DataFrame({name: each.array for name, each in found.items() if each is not None}, copy=False)


class Match(NamedTuple):
    row: Ints  # in the reference, or -1
    fate: Ints


class VariantIndex:
    """Variants, as ``describe_variants`` gives them, indexed for matching.

    A column ``split`` may mark those that are one ALT allele of another. Only their own alleles choose them.
    """

    def __init__(self, variants: pd.DataFrame) -> None:
        self.variants = variants
        self._alphabet = AlleleCodes()
        self._alleles = self._alphabet.pairs(variants)

    def __reduce__(self) -> tuple[type["VariantIndex"], tuple[pd.DataFrame]]:
        return VariantIndex, (self.variants,)

    def match(self, variants: pd.DataFrame) -> Match:
        alphabet = AlleleCodes(self._alphabet)
        alleles = alphabet.pairs(variants)
        release_after(len(variants))
        row, fate = self._best(self._by_id, fingerprints(variants["snp"]), alleles, alphabet)

        left = np.flatnonzero((row < 0) & alleles.complete)
        if len(left) and {"chrom", "pos", "effect_allele"} <= set(variants) & set(self.variants):
            second = self._best(self._by_place, self._places_of(variants.iloc[left]), alleles.take(left), alphabet)
            better = (second.row >= 0) | (fate[left] == AlleleMatch.absent)
            row[left[better]] = second.row[better]
            fate[left[better]] = second.fate[better]

        if len(self.variants):
            palindromic = self._alleles.are_palindromic[row] & (row >= 0) & (alleles.effect >= 0)
            fate[palindromic] = np.where(
                fate[palindromic] == AlleleMatch.same, AlleleMatch.palindromic, AlleleMatch.palindromic_swapped
            )
        release_after(len(variants))
        return Match(row, fate)

    def find(self, variants: pd.DataFrame) -> Ints:
        """A row with each variant's id, or -1. Alleles only choose among rows with that id in different places."""
        keys = fingerprints(variants["snp"])
        row, owner, candidate = self._by_id.find(keys)
        alphabet = AlleleCodes(self._alphabet)
        best = self._best(self._by_id, keys[owner], alphabet.pairs(variants.iloc[owner]), alphabet).row
        place = self._own_places[candidate]
        row[owner] = candidate
        undecided = np.isin(owner, owner[place != self._own_places[row[owner]]])
        row[owner[undecided]] = best[undecided]
        return row

    @cached_property
    def positions(self) -> Floats:
        return as_numbers(self.variants["pos"]) if "pos" in self.variants else np.full(len(self.variants), np.nan)

    @cached_property
    def chromosome_names(self) -> pd.Index:
        return self._chromosomes[1]

    @property
    def chromosome(self) -> Ints:
        """Each variant's place among ``chromosome_names``, or UNPLACED."""
        return self._chromosomes[0]

    @cached_property
    def _codes(self) -> Mapping[str, str]:
        return chromosome_codes_of(self.variants["chrom"], self.positions)

    @cached_property
    def _chromosomes(self) -> tuple[Ints, pd.Index]:
        if "chrom" not in self.variants:
            return np.full(len(self.variants), UNKNOWN_CHROMOSOME, dtype=np.int32), pd.Index([])
        written = self.variants["chrom"].astype("category")
        spelt = normalise_chromosomes(written.cat.categories.to_series(), self._codes)
        number, names = pd.factorize(spelt.mask(spelt == "0"))
        return np.append(number, UNKNOWN_CHROMOSOME).astype(np.int32)[written.cat.codes], names

    @cached_property
    def _by_id(self) -> Lookup:
        keys = fingerprints(self.variants["snp"])
        keys[keys == fingerprints(pd.Series(["."]))[0]] = NO_KEY
        return Lookup(keys)

    @property
    def _own_places(self) -> Keys:
        return _place_keys(self.chromosome, self.positions)

    @cached_property
    def _by_place(self) -> Lookup:
        return Lookup(self._own_places)

    def _places_of(self, variants: pd.DataFrame) -> Keys:
        chromosome = self.chromosome_names.get_indexer(normalise_chromosomes(variants["chrom"], self._codes))
        return _place_keys(chromosome, numbers(variants["pos"]))

    def _best(self, lookup: Lookup, keys: Keys, alleles: AllelePairs, alphabet: AlleleCodes) -> Match:
        """For each key, the one candidate whose alleles fit best."""
        row, owner, candidate = lookup.find(keys)
        fate = np.full(len(keys), AlleleMatch.absent, dtype=np.int8)
        for part in chunks(len(keys) if len(self.variants) else 0):
            fit = alphabet.fit(alleles.take(part), self._alleles.take(row[part]))
            np.copyto(fate[part], fit, where=row[part] >= 0)

        # The keys that have several candidates.
        fit = alphabet.fit(alleles.take(owner), self._alleles.take(candidate))
        owners, number = np.unique(owner, return_inverse=True)
        rank = fit + (0.5 * self.variants["split"].to_numpy()[candidate] if "split" in self.variants else 0.0)
        best = rank == Groups.of(number, len(owners)).min(rank)[number]
        row[owner[best]] = candidate[best]
        fate[owner[best]] = fit[best]
        tied = np.bincount(number[best & (fit != AlleleMatch.allele_mismatch)], minlength=len(owners)) > 1
        fate[owners[tied]] = AlleleMatch.ambiguous

        row[fate >= AlleleMatch.allele_mismatch] = -1
        return Match(row, fate)


def _place_keys(chromosome: Ints, positions: Floats) -> Keys:
    """A 64-bit hash of each pair (chromosome number, position), or NO_KEY if either is unknown.

    A genome coordinate would not do as a key: as a double, it resolves single base pairs on only 8,192 contigs.
    """
    known = (chromosome >= 0) & (positions > 0) & (positions < CHROMOSOME_SPAN)
    keys = mixed(mixed(np.where(known, positions, 0).astype(np.uint64)) ^ chromosome.astype(np.uint64))
    keys[~known] = NO_KEY
    return keys
