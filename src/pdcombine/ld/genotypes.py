"""LD from genotypes: what is computed once for each variant, and the correlations of a group's SNPs.

Genotypes have a row for each variant and a column for each individual. They are int8 allele counts with a negative
number where missing, or float64 dosages with NaN.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise, starmap

import numpy as np

from ..numerics import Array, Bools, Floats, Ints
from ..numerics.caching import cached_property
from ..numerics.centring import centred
from ..numerics.ragged import chunks
from .matrix import LdMatrix

_PAIRWISE_UP_TO = 2_000  # SNPs; beyond this, scaling each pair over its own individuals costs too much
_FEWEST_SHARED = 20  # individuals that have both SNPs of a pair, or a quarter of a smaller panel than 80
_LEAST_VARIANCE = 0.25  # of a SNP in the individuals that have both of a pair, over its variance in all
_ONE_CARRIER = 0.5  # a sum of squares that one minor allele of a rare SNP exceeds
NO_VARIATION = 1e-9  # a sum of squares that is only rounding
_AT_ONCE = 1 << 25  # genotypes held as floats; over this many individuals their sums are exact in single precision
IN_CACHE = 1 << 18  # genotypes


def compact(genotypes: Array) -> Array:
    """The genotypes as int8 allele counts if all are whole, and otherwise as float64 dosages."""
    if genotypes.dtype == np.int8:
        return genotypes
    counts = np.nan_to_num(genotypes, nan=-1)
    whole = counts.astype(np.int8, order="C")
    return whole if (whole == counts).all() else genotypes.astype(float, order="C", copy=False)


def as_dosages(genotypes: Array) -> Floats:
    """The genotypes as float64, with NaN where missing."""
    return np.where(genotypes < 0, np.nan, genotypes) if genotypes.dtype == np.int8 else genotypes


class VariantSummary:
    """The genotypes of v neighbouring variants, with what all the groups that contain a variant need to know of it."""

    #: (v,) For a mixture of populations, the share of the GWAS that is of those in which the variant is not rare.
    coverage: Floats | None = None

    def __init__(self, genotypes: Array) -> None:
        count, individuals = genotypes.shape
        self.genotypes = genotypes
        self.hard_called = np.empty(count, dtype=bool)  # every genotype is 0, 1 or 2
        self._sums, squares = np.empty((2, count))
        minor_counts: list[bytes] = []  # equal for variants in perfect LD, whichever allele each counts
        accumulator = np.min_scalar_type(-4 * individuals - 1)  # the narrowest is the quickest
        for part in chunks(count, individuals, IN_CACHE):
            values = genotypes[part]
            counts = values if values.dtype == np.int8 else np.nan_to_num(values, nan=-1).astype(np.int8)
            self.hard_called[part] = (counts.min(axis=1) >= 0) & (counts is values or (counts == values).all(axis=1))
            self._sums[part] = sums = counts.sum(axis=1, dtype=accumulator)
            squares[part] = (counts * counts).sum(axis=1, dtype=accumulator)
            minor = np.abs(counts - 2 * (sums > individuals).astype(np.int8)[:, None], order="C")
            minor_counts += minor.view(np.dtype((np.void, individuals))).ravel().tolist()
        squares -= self._sums * (self._sums / individuals)  # now about each variant's mean

        #: (v,) The minor allele count (MAC), over the individuals whose genotype is known.
        self.mac: Floats = np.minimum(self._sums, 2 * individuals - self._sums)
        others = np.flatnonzero(~self.hard_called)
        for part in chunks(len(others), individuals, IN_CACHE):
            dosages = as_dosages(genotypes[others[part]])
            deviations, mean = centred(dosages)
            mac = np.minimum(mean, 2 - mean).ravel() * np.count_nonzero(~np.isnan(dosages), axis=1)
            self.mac[others[part]] = np.round(mac, 6)  # a mean of dosages is not exact
            squares[others[part]] = np.nansum(deviations**2, axis=1)
        #: (v,) Whether the variant varies in these individuals. One that does not has no LD.
        self.polymorphic: Bools = squares > NO_VARIATION
        #: (v,) The sum of squares of its genotypes about their mean.
        self.squares: Floats = squares
        self._scale = 1 / np.sqrt(np.where(self.polymorphic, squares, 1))

        number = dict(zip(minor_counts, range(count), strict=True))
        self._perfect_ld = np.fromiter(map(number.__getitem__, minor_counts), np.intp, count)

    def ld(self, sets: list[tuple[Ints, Ints]]) -> list[LdMatrix]:
        """The LD of some sets of polymorphic variants, each as its indices within its group and its rows here."""
        if not sets:
            return []
        rows, sizes = np.concatenate([each for _, each in sets]), np.array([len(each) for _, each in sets])
        # Of the SNPs in perfect LD, the set's first is the tag. So no result depends on the neighbouring groups.
        ends, owner = np.cumsum(sizes), np.arange(len(sizes)).repeat(sizes)
        key = owner * len(self.mac) + self._perfect_ld[rows]
        _, first, alike = np.unique(key, return_index=True, return_inverse=True)
        first = first[alike]
        is_tag = first == np.arange(len(rows))
        tags_before = np.append(0, is_tag.cumsum())
        tag, tag_rows = tags_before[first] - tags_before[ends - sizes][owner], rows[is_tag]
        major = self._sums[rows] > self.genotypes.shape[1]  # the allele that is counted is the major one
        sign = np.where(major == major[first], 1.0, -1.0)

        has_dosages = np.bincount(owner, ~self.hard_called[rows], len(sizes)).tolist()
        spans = (starmap(slice, pairwise([0, *each.tolist()])) for each in (ends, tags_before[ends]))
        return [
            DosageLd.of(snps, self._dosages(rows[own]))
            if dosages
            else self._hard_call_ld(snps, tag[own], sign[own], tag_rows[tags])
            for (snps, _), dosages, own, tags in zip(sets, has_dosages, *spans, strict=True)
        ]

    def _dosages(self, rows: Ints) -> Floats:
        return as_dosages(self.genotypes[rows])

    def _hard_call_ld(self, snps: Ints, tag: Ints, sign: Floats, rows: Ints) -> LdMatrix:
        return HardCallLd(snps, tag, sign, self.genotypes, rows, self._sums, self._scale)


@dataclass(frozen=True, eq=False)
class HardCallLd(LdMatrix):
    """LD from allele counts of 0, 1 and 2, none of them missing. ``data`` holds the counts."""

    sums: Floats  # of each row of ``data``
    scale: Floats  # for each row, 1 over the root of its sum of squares about its mean

    @cached_property
    def tag_matrix(self) -> Floats:
        return self._correlate(slice(None))

    def tag_rows(self, tags: slice | Ints) -> Floats:
        """Some rows of C. Those of a few lead SNPs, or of a matrix that has a factor, are computed alone."""
        whole = isinstance(tags, slice) and len(self.rows) <= self.data.shape[1]
        return self.tag_matrix[tags] if whole or "tag_matrix" in vars(self) else self._correlate(tags)

    def _correlate(self, tags: slice | Ints) -> Floats:
        """Some rows of C: the covariances, scaled to a unit diagonal."""
        matrix, scale = self.covariances(tags), self.scale[self.rows]
        matrix *= scale
        matrix *= scale[tags, None]
        return matrix

    def covariances(self, tags: slice | Ints) -> Floats:
        """Some rows of GGᵀ - ssᵀ / n, where G holds the counts and s their sums."""
        n, sums = self.data.shape[1], self.sums[self.rows]
        matrix = sums[tags, None] * (sums / -n)
        for products in self.products(tags, self.data):
            matrix += products
        return matrix

    def products(self, tags: slice | Ints, counts: Array) -> Iterator[Floats]:
        """Terms that add up to some rows of GGᵀ, for some columns of ``data``.

        Sums of products of whole counts are exact in single precision, which is twice as quick.
        """
        for part in chunks(counts.shape[1], max(len(self.rows), 8), budget=_AT_ONCE):
            values = counts[self.rows, part].astype(np.float32)
            yield values[tags] @ values.T

    @cached_property
    def tag_factor(self) -> Floats | None:
        if len(self.rows) <= self.data.shape[1]:
            return None
        factor = self.deviations()
        factor /= np.sqrt(np.einsum("ij,ij->i", factor, factor))[:, None]
        return factor

    def deviations(self) -> Floats:
        """The (u, n) counts of the tags, less their means."""
        deviations = self.data[self.rows].astype(float, copy=False)
        deviations -= deviations.mean(axis=1, keepdims=True)
        return deviations


@dataclass(frozen=True, eq=False)
class DosageLd(LdMatrix):
    """LD from dosages, or from genotypes of which some are missing. ``data`` holds them, with NaN where missing.

    Setting a missing genotype to the mean would shrink r. So each pair of SNPs is scaled over the individuals that
    have both. In a group that is too large for that, each SNP is scaled by its call rate.

    If those individuals carry neither minor allele, both SNPs deviate from their means by a constant, which would give
    r = ±1. Such a pair has r = 0.
    """

    @cached_property
    def _deviations(self) -> tuple[Floats, Bools]:
        """The (u, n) genotypes less each SNP's mean, with 0 where missing; and which are not missing."""
        deviations, _ = centred(self.data[self.rows])
        called = ~np.isnan(deviations)
        deviations[~called] = 0
        return deviations, called

    @property
    def semidefinite(self) -> bool:
        return bool(self._deviations[1].all())

    @property
    def has_unmeasured_pairs(self) -> bool:
        called = self._deviations[1]
        individuals = called.shape[1]
        poor = np.flatnonzero(called.mean(axis=1) < 0.75)  # any pair of the other SNPs shares half of the individuals
        for part in chunks(len(poor), len(called), _AT_ONCE // 8):
            shared, _, invariant = self._overlap(poor[part])
            if (shared < np.where(invariant, individuals / 2, min(_FEWEST_SHARED, individuals / 4))).any():
                return True
        return False

    def _overlap(self, tags: slice | Ints) -> tuple[Array, Floats, Bools]:
        """For some tags against all, over the individuals that have both SNPs of a pair: their number, the product of
        the two sums of squares, and whether they carry neither minor allele.
        """
        deviations, called = self._deviations
        squared, present = deviations**2, called.astype(np.float32)
        shared, own = present[tags] @ present.T, squared[tags] @ called.T
        other = own.T if len(own) == len(called) else called[tags] @ squared.T
        least = _LEAST_VARIANCE * squared.sum(axis=1) / called.sum(axis=1)
        no_carrier = np.maximum(own, other) < _ONE_CARRIER  # dosages may pass this too, but then keep their variance
        return shared, own * other, no_carrier & (own < shared * least[tags, None]) & (other < shared * least)

    @cached_property
    def tag_matrix(self) -> Floats:
        deviations = self._deviations[0]
        products = deviations @ deviations.T
        if self.semidefinite:
            scale = 1 / np.sqrt(products.diagonal())
            return products * np.outer(scale, scale)
        _, squares, invariant = self._overlap(slice(None))
        products[invariant] = 0
        return products / np.sqrt(np.maximum(squares, np.finfo(float).tiny))

    @cached_property
    def tag_factor(self) -> Floats | None:
        count, individuals = len(self.rows), self.data.shape[1]
        if count <= individuals or (count <= _PAIRWISE_UP_TO and not self.semidefinite):
            return None
        deviations, called = self._deviations
        return deviations / np.sqrt(np.einsum("ij,ij->i", deviations, deviations) * called.mean(axis=1))[:, None]
