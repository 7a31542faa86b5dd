"""How a row's alleles fit a reference's, and what that makes of the row."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..columns.values import MISSING_MARKS
from ..numerics import Bools, Ints


class AlleleMatch(IntEnum):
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


FLIPPED = (AlleleMatch.swapped, AlleleMatch.other_strand_swapped, AlleleMatch.palindromic_swapped)

# Alleles are numbered. A base's complement is _T less its number.
_FIRST_NUMBERS = ("A", "C", "G", "T", "I", "D")
_T, _INSERTION, _DELETION = 3, 4, 5
_UNKNOWN = -1  # a gap in the column
_NO_COLUMN = -2
_BLANKS = {"0", "?", *(mark.upper() for mark in MISSING_MARKS)} - {"-"}  # "-" is the allele of a deletion


def has_status(fate: Ints, *wanted: AlleleMatch) -> Bools:
    table = np.zeros(len(AlleleMatch), dtype=bool)
    table[list(wanted)] = True
    return table[fate]


def has_ambiguous_strand(fate: Ints, groups: Ints) -> Bools:
    """The A/T and C/G SNPs of the groups in which some other SNP is on the other strand."""
    doubtful = are_palindromic(fate)
    doubtful[doubtful] = np.isin(groups[doubtful], groups_with_strand_flips(fate, groups))
    return doubtful


def groups_with_strand_flips(fate: Ints, groups: Ints) -> Ints:
    return np.unique(groups[has_status(fate, AlleleMatch.other_strand, AlleleMatch.other_strand_swapped)])


def are_palindromic(fate: Ints) -> Bools:
    return has_status(fate, AlleleMatch.palindromic, AlleleMatch.palindromic_swapped)


class AllelePairs(NamedTuple):
    """Each variant's two alleles, as numbers."""

    effect: Ints
    other: Ints

    def take(self, which: Ints | Bools | slice) -> "AllelePairs":
        return AllelePairs(self.effect[which], self.other[which])

    @property
    def complete(self) -> Bools:
        return (self.effect >= 0) & (self.other >= 0)

    @property
    def are_bases(self) -> Bools:
        return self.complete & (self.effect <= _T) & (self.other <= _T)

    @property
    def are_palindromic(self) -> Bools:
        return self.complete & (self.effect + self.other == _T)

    @property
    def are_i_and_d(self) -> Bools:
        """Whether an indel is written as I and D, in place of its sequences."""
        return (self.effect == _INSERTION) | (self.effect == _DELETION)


class AlleleCodes:
    """The numbers of the alleles seen so far."""

    def __init__(self, known: "AlleleCodes | None" = None) -> None:
        first = {allele: i for i, allele in enumerate(_FIRST_NUMBERS)}
        self._numbers: dict[str, int] = first if known is None else dict(known._numbers)

    def pairs(self, variants: pd.DataFrame) -> AllelePairs:
        if "effect_allele" not in variants:
            return AllelePairs(np.full(len(variants), _NO_COLUMN, np.int32), np.full(len(variants), _UNKNOWN, np.int32))
        effect = self._numbered(variants["effect_allele"])
        other = (
            self._numbered(variants["other_allele"]) if "other_allele" in variants else np.full_like(effect, _UNKNOWN)
        )
        return AllelePairs(effect, other)

    def fit(self, rows: AllelePairs, reference: AllelePairs) -> Ints:
        """The Fate of each row beside its candidate: one of the four that match, or allele_mismatch."""
        same = (rows.effect == reference.effect) & (rows.other == reference.other)
        swapped = (rows.effect == reference.other) & (rows.other == reference.effect)
        fate = np.where(same, np.int8(AlleleMatch.same), np.int8(AlleleMatch.swapped))
        rest = np.flatnonzero(~((same | swapped) & (rows.effect >= 0)))  # few, as a rule
        if len(rest):
            fate[rest] = self._fit_with_care(rows.take(rest), reference.take(rest))
        return fate

    def _fit_with_care(self, rows: AllelePairs, reference: AllelePairs) -> Ints:
        coded = rows.are_i_and_d != reference.are_i_and_d
        if coded.any():
            rows, reference = self._as_i_and_d(rows, coded), self._as_i_and_d(reference, coded)

        def agree(first: Ints, second: Ints) -> Bools:
            """Whether one allele is the same, and the other is too or is unknown."""
            effect_same = (first >= 0) & (rows.effect == first)
            other_same = (second >= 0) & (rows.other == second)
            other_unknown = (rows.other == _UNKNOWN) | (second == _UNKNOWN)
            return (effect_same & (other_same | other_unknown)) | (
                other_same & (first == _UNKNOWN) & (rows.effect >= 0)
            )

        counted, rest = reference
        unchecked = (rows.effect == _NO_COLUMN) | (counted == _NO_COLUMN)
        ways = {
            AlleleMatch.same: unchecked | agree(counted, rest),
            AlleleMatch.swapped: agree(rest, counted),
            AlleleMatch.other_strand: reference.are_bases & agree(_T - counted, _T - rest),
            AlleleMatch.other_strand_swapped: reference.are_bases & agree(_T - rest, _T - counted),
        }
        return np.select(list(ways.values()), list(ways), AlleleMatch.allele_mismatch)

    def _as_i_and_d(self, pairs: AllelePairs, where: Bools) -> AllelePairs:
        """The longer allele of an indel as I, and the shorter as D."""
        lengths = np.array([len(allele.strip("-")) for allele in self._numbers])
        longer_by = lengths[pairs.effect] - lengths[pairs.other]
        recoded = where & pairs.complete & (longer_by != 0)
        effect = np.where(longer_by > 0, _INSERTION, _DELETION)
        other = np.where(longer_by > 0, _DELETION, _INSERTION)
        return AllelePairs(np.where(recoded, effect, pairs.effect), np.where(recoded, other, pairs.other))

    def _numbered(self, alleles: pd.Series) -> Ints:
        if isinstance(alleles.dtype, pd.CategoricalDtype):
            codes, distinct = alleles.cat.codes.to_numpy(), alleles.cat.categories
        else:
            codes, distinct = pd.factorize(alleles)
        spelt = [str(allele).strip().upper() for allele in distinct.tolist()]
        table = [_UNKNOWN if each in _BLANKS else self._numbers.setdefault(each, len(self._numbers)) for each in spelt]
        return np.array([*table, _UNKNOWN], dtype=np.int32)[codes]
