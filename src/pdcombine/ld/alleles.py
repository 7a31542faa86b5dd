"""Matching variants to a reference by id, or by position and alleles, and aligning their signs."""

from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd

from ..frames.columns import MISSING_MARKS, allele_columns, chromosomes, numbers, usual_column
from ..numerics import Bools, Ints
from ..numerics.ragged import Groups, chunks, expand


class Fate(IntEnum):
    """What became of a variant. Among several candidates, the lowest wins."""

    same = 0
    swapped = 1
    other_strand = 2
    other_strand_swapped = 3
    allele_mismatch = 4
    absent = 5
    ambiguous = 6
    palindromic = 7
    palindromic_swapped = 8
    no_variation = 9


FLIPPED = (Fate.swapped, Fate.other_strand_swapped, Fate.palindromic_swapped)


def of_doubtful_strand(fate: Ints, groups: Ints) -> Bools:
    """The A/T and C/G SNPs of the groups in which some other SNP is on the other strand."""
    turned = np.unique(groups[np.isin(fate, (Fate.other_strand, Fate.other_strand_swapped))])
    return np.isin(groups, turned) & np.isin(fate, (Fate.palindromic, Fate.palindromic_swapped))


def describe_variants(frame: pd.DataFrame, ids: pd.Index | pd.Series | None = None) -> pd.DataFrame:
    """snp, and whichever of chrom, pos, effect_allele and other_allele the frame has."""
    ids = usual_column(frame, "id") if ids is None else ids
    found = {"snp": (frame.index if ids is None else ids), "chrom": usual_column(frame, "chrom")}
    found["pos"] = usual_column(frame, "pos")
    found["effect_allele"], found["other_allele"] = allele_columns(frame)
    flat = {name: each.to_flat_index() if isinstance(each, pd.Index) else each for name, each in found.items()}
    return pd.DataFrame({name: each.array for name, each in flat.items() if each is not None}, copy=False)


class Reference:
    """Variants, as ``describe_variants`` gives them, indexed for matching."""

    def __init__(self, variants: pd.DataFrame) -> None:
        self.variants = variants
        self._by_id = _Lookup(variants["snp"].mask(variants["snp"].isin(["."])))
        self._by_place: _Lookup | None = None
        self._alleles = {base: i for i, base in enumerate("ACGT")}  # a base's complement is 3 - its number
        self._counted, self._other = self._number_alleles(variants, self._alleles)

    def match(self, variants: pd.DataFrame) -> tuple[Ints, Ints]:
        """Each variant's row in the reference, or -1, and its Fate."""
        effect, other = self._number_alleles(variants, dict(self._alleles))
        row, fate = self._choose(self._by_id, self._by_id.find(variants["snp"]), effect, other)
        left = np.flatnonzero((row < 0) & (effect >= 0) & (other >= 0))
        if len(left) and {"chrom", "pos", "effect_allele"} <= set(variants) & set(self.variants):
            names = pd.Index(chromosomes(self.variants["chrom"].drop_duplicates()).dropna().unique())
            by_place = self._by_place = self._by_place or _Lookup(_places(self.variants, names))
            keys = by_place.find(_places(variants.iloc[left], names))
            second_row, second_fate = self._choose(by_place, keys, effect[left], other[left])
            better = (second_row >= 0) | (fate[left] == Fate.absent)
            row[left[better]], fate[left[better]] = second_row[better], second_fate[better]

        found = np.flatnonzero((row >= 0) & (effect >= 0))
        counted, rest = self._counted[row[found]], self._other[row[found]]
        mirrored = found[(counted + rest == 3) & (counted >= 0) & (rest >= 0)]
        fate[mirrored] = np.where(fate[mirrored] == Fate.same, Fate.palindromic, Fate.palindromic_swapped)
        return row, fate

    def _choose(self, lookup: "_Lookup", keys: Ints, effect: Ints, other: Ints) -> tuple[Ints, Ints]:
        """The one candidate whose alleles fit best."""
        row, fate = np.full(len(keys), -1), np.full(len(keys), Fate.absent, dtype=np.int8)
        for part in chunks(len(keys), budget=1 << 18):
            owner, candidate, sizes = lookup.candidates(keys[part])
            fit = _fit(effect[part][owner], other[part][owner], self._counted[candidate], self._other[candidate])
            groups = Groups(owner, sizes)
            best = groups.at_most(fit, np.minimum(groups.min(fit), Fate.other_strand_swapped))
            fate[part][sizes > 0] = Fate.allele_mismatch
            row[part][owner[best]], fate[part][owner[best]] = candidate[best], fit[best]
            rivals = np.bincount(owner[best], minlength=len(sizes)) > 1
            row[part][rivals], fate[part][rivals] = -1, Fate.ambiguous
        return row, fate

    @staticmethod
    def _number_alleles(variants: pd.DataFrame, known: dict[str, int]) -> list[Ints]:
        """Both alleles as numbers, with -1 for unknown. New alleles are added to ``known``."""
        numbered = []
        for name in "effect_allele", "other_allele":
            codes, distinct = pd.factorize(variants[name]) if name in variants else (np.full(len(variants), -1), [])
            text = [str(allele).strip().upper() for allele in list(distinct)]
            blank = {"0", *(mark.upper() for mark in MISSING_MARKS)} - {"-"}
            table = [-1 if allele in blank else known.setdefault(allele, len(known)) for allele in text]
            numbered.append(np.array([*table, -1], dtype=np.int32)[codes])
        if "effect_allele" not in variants:
            numbered[0] -= 1  # -2: there is no such column, as opposed to a gap in it
        return numbered


def _fit(effect: Ints, other: Ints, counted: Ints, rest: Ints) -> Any:
    def agree(first: Ints, second: Ints) -> Any:
        return (first >= 0) & (effect == first) & ((other == second) | (other == -1) | (second == -1))

    bases = (counted < 4) & (rest < 4) & (counted >= 0) & (rest >= 0)  # only a SNP has another strand
    unchecked = (effect == -2) | (counted == -2)
    options = [unchecked | agree(counted, rest), agree(rest, counted)]
    options += [bases & agree(3 - counted, 3 - rest), bases & agree(3 - rest, 3 - counted)]
    return np.select(options, range(4), Fate.allele_mismatch).astype(float)


def _places(variants: pd.DataFrame, names: pd.Index) -> pd.Series:
    """Chromosome and position as one number; NaN on a chromosome that is not among ``names``."""
    chromosome = names.get_indexer(chromosomes(variants["chrom"]))
    return pd.Series(np.where(chromosome < 0, np.nan, chromosome * 2.0**40 + numbers(variants["pos"])))


class _Lookup:
    """From a key to all the rows that have it."""

    def __init__(self, keys: pd.Series) -> None:
        codes, distinct = pd.factorize(keys)
        self._keys = pd.Index(np.asarray(distinct), dtype=None if keys.dtype.kind in "if" else object)
        self._rows = np.argsort(codes, kind="stable")
        counts = np.bincount(codes + 1, minlength=len(distinct) + 1)
        self._starts, self._sizes = np.cumsum(counts), np.append(counts[1:], 0)

    def find(self, keys: pd.Series) -> Ints:
        codes, distinct = pd.factorize(keys)
        wanted = np.asarray(distinct)
        return np.append(self._keys.get_indexer(pd.Index(wanted, dtype=wanted.dtype)), -1)[codes]

    def candidates(self, found: Ints) -> tuple[Ints, Ints, Ints]:
        """For the results of ``find``: whose each candidate is, its row, and how many each has."""
        owner, place = expand(self._starts[found], self._sizes[found])
        return owner, self._rows[place], self._sizes[found]
