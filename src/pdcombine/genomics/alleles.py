"""Allele harmonisation: how a variant's effect and other allele correspond to those of a reference."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..columns.values import MISSING_MARKS
from ..numerics import Bools, Ints


class AlleleMatch(IntEnum):
    """The outcome of matching a variant to a reference. The names are the values of the ``fate`` column of ``align``.

    Among several candidates in the reference, the one with the lowest value is chosen. A palindromic SNP (A/T or C/G)
    has the same alleles on both strands, so its alleles cannot reveal a strand flip.
    """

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

# Alleles are coded as integers, these first. The complement of a base is _T minus its code.
_STANDARD_ALLELES = ("A", "C", "G", "T", "I", "D")
_T, _INSERTION, _DELETION = 3, 4, 5
_UNKNOWN = -1  # a missing allele
_NO_COLUMN = -2  # the table has no alleles, so they are not checked
_MISSING_ALLELES = {"0", "?", *(mark.upper() for mark in MISSING_MARKS)} - {"-"}  # "-" is the allele of a deletion


def has_status(status: Ints, *wanted: AlleleMatch) -> Bools:
    """Which of these `AlleleMatch` values are among ``wanted``. Faster than ``np.isin``."""
    table = np.zeros(len(AlleleMatch), dtype=bool)
    table[list(wanted)] = True
    return table[status]


def has_ambiguous_strand(status: Ints, groups: Ints) -> Bools:
    """Which variants are palindromic SNPs in a group where another SNP is on the reference's other strand.

    ``status`` has each variant's `AlleleMatch`, and ``groups`` its group number.
    """
    ambiguous = are_palindromic(status)
    ambiguous[ambiguous] = np.isin(groups[ambiguous], groups_with_strand_flips(status, groups))
    return ambiguous


def groups_with_strand_flips(status: Ints, groups: Ints) -> Ints:
    """The numbers of the groups that have a SNP on the reference's other strand, ascending."""
    return np.unique(groups[has_status(status, AlleleMatch.other_strand, AlleleMatch.other_strand_swapped)])


def are_palindromic(status: Ints) -> Bools:
    return has_status(status, AlleleMatch.palindromic, AlleleMatch.palindromic_swapped)


class AllelePairs(NamedTuple):
    """Each variant's two alleles, as codes from `AlleleCodes`. A negative code means that the allele is unknown."""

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
    def are_indel_codes(self) -> Bools:
        """Whether an indel is written as I and D, in place of its sequences."""
        return (self.effect == _INSERTION) | (self.effect == _DELETION)


class AlleleCodes:
    """An integer code for each distinct allele. It starts as a copy of ``known``, and grows as alleles are encoded."""

    def __init__(self, known: "AlleleCodes | None" = None) -> None:
        first = {allele: i for i, allele in enumerate(_STANDARD_ALLELES)}
        self._codes: dict[str, int] = first if known is None else dict(known._codes)

    def pairs(self, variants: pd.DataFrame) -> AllelePairs:
        """Encode the columns ``effect_allele`` and ``other_allele``, either of which may be absent."""
        if "effect_allele" not in variants:
            return AllelePairs(np.full(len(variants), _NO_COLUMN, np.int32), np.full(len(variants), _UNKNOWN, np.int32))
        effect = self._encode(variants["effect_allele"])
        other = self._encode(variants["other_allele"]) if "other_allele" in variants else np.full_like(effect, _UNKNOWN)
        return AllelePairs(effect, other)

    def compare(self, rows: AllelePairs, reference: AllelePairs) -> Ints:
        """The `AlleleMatch` of each row with the reference variant at the same index.

        It is same, swapped, other_strand, other_strand_swapped or allele_mismatch.
        """
        same = (rows.effect == reference.effect) & (rows.other == reference.other)
        swapped = (rows.effect == reference.other) & (rows.other == reference.effect)
        status = np.where(same, np.int8(AlleleMatch.same), np.int8(AlleleMatch.swapped))
        rest = np.flatnonzero(~((same | swapped) & (rows.effect >= 0)))  # usually few
        if len(rest):
            status[rest] = self._compare_in_full(rows.take(rest), reference.take(rest))
        return status

    def _compare_in_full(self, rows: AllelePairs, reference: AllelePairs) -> Ints:
        """`compare` for the harder cases: strand flips, missing alleles, and indels that one side writes as I and D."""
        coded = rows.are_indel_codes != reference.are_indel_codes
        if coded.any():
            rows, reference = self._as_indel_codes(rows, coded), self._as_indel_codes(reference, coded)

        def agree(first: Ints, second: Ints) -> Bools:
            """Whether a row has one of these two alleles in the same role, and the other is equal or unknown."""
            effect_same = (first >= 0) & (rows.effect == first)
            other_same = (second >= 0) & (rows.other == second)
            other_unknown = (rows.other == _UNKNOWN) | (second == _UNKNOWN)
            return (effect_same & (other_same | other_unknown)) | (
                other_same & (first == _UNKNOWN) & (rows.effect >= 0)
            )

        counted, other = reference
        unchecked = (rows.effect == _NO_COLUMN) | (counted == _NO_COLUMN)
        conditions = {
            AlleleMatch.same: unchecked | agree(counted, other),
            AlleleMatch.swapped: agree(other, counted),
            AlleleMatch.other_strand: reference.are_bases & agree(_T - counted, _T - other),
            AlleleMatch.other_strand_swapped: reference.are_bases & agree(_T - other, _T - counted),
        }
        return np.select(list(conditions.values()), list(conditions), AlleleMatch.allele_mismatch)

    def _as_indel_codes(self, pairs: AllelePairs, where: Bools) -> AllelePairs:
        """Recode the indels selected by ``where``: the longer allele as I, and the shorter as D."""
        lengths = np.array([len(allele.strip("-")) for allele in self._codes])
        longer_by = lengths[pairs.effect] - lengths[pairs.other]
        recoded = where & pairs.complete & (longer_by != 0)
        effect = np.where(longer_by > 0, _INSERTION, _DELETION)
        other = np.where(longer_by > 0, _DELETION, _INSERTION)
        return AllelePairs(np.where(recoded, effect, pairs.effect), np.where(recoded, other, pairs.other))

    def _encode(self, alleles: pd.Series) -> Ints:
        """The code of each allele of a column, ignoring case and surrounding space."""
        if isinstance(alleles.dtype, pd.CategoricalDtype):
            codes, distinct = alleles.cat.codes.to_numpy(), alleles.cat.categories
        else:
            codes, distinct = pd.factorize(alleles)
        normalised = [str(allele).strip().upper() for allele in distinct.tolist()]
        table = [
            _UNKNOWN if each in _MISSING_ALLELES else self._codes.setdefault(each, len(self._codes))
            for each in normalised
        ]
        return np.array([*table, _UNKNOWN], dtype=np.int32)[codes]
