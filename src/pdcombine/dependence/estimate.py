"""Correlations from a sample of genotypes.

Genotypes come with a row for each SNP: as int8 counts with a negative number for a gap, or as doubles with NaN.
"""

import numpy as np

from ..numerics import Array, Bools, Floats, Ints
from ..numerics.caching import cached_property
from ..numerics.centring import centred
from ..numerics.ragged import chunks
from .correlation import Correlation, Kinds

_PAIRWISE_UP_TO = 2_000  # SNPs; beyond this, scaling each pair by its own people costs too much
_NO_VARIATION = 1e-9  # a sum of squares that is only rounding
_AT_ONCE = 1 << 25  # genotypes held as floats; within this many people their sums are exact in single precision


def correlation_of(genotypes: Array) -> tuple[Ints, Correlation]:
    """The SNPs that vary, and their correlations."""
    genotypes = compact(genotypes)  # whole counts may have been read together with other SNPs' dosages
    if genotypes.dtype == np.int8 and genotypes.min() >= 0:
        return _from_whole_counts(genotypes)
    dosages = _Dosages.of(as_dosages(genotypes))
    varying = np.flatnonzero(dosages.squares > _NO_VARIATION)
    return varying, Correlation.without_copies(dosages.take(varying))


def compact(genotypes: Array) -> Array:
    """As counts if all are whole, and otherwise as doubles."""
    if genotypes.dtype == np.int8:
        return genotypes
    counts = np.nan_to_num(genotypes, nan=-1)
    whole = counts.astype(np.int8, order="C")
    return whole if (whole == counts).all() else genotypes.astype(float, order="C", copy=False)


def as_dosages(genotypes: Array) -> Floats:
    return np.where(genotypes < 0, np.nan, genotypes) if genotypes.dtype == np.int8 else genotypes


def _from_whole_counts(counts: Array) -> tuple[Ints, Correlation]:
    people = counts.shape[1]
    varying = np.flatnonzero(counts.min(axis=1) < counts.max(axis=1))
    if len(varying) < len(counts):
        counts = counts[varying]
    totals = counts.sum(axis=1, dtype=np.int32)
    turned = totals > people
    minor = np.abs(counts - 2 * turned.astype(np.int8)[:, None])  # copies are then equal, whichever allele each counts
    first, kind = _distinct_rows(minor)
    signs = np.where(turned == turned[first][kind], 1.0, -1.0)
    return varying, Correlation(_Counts(counts[first], totals[first].astype(float)), kind, signs)


def _distinct_rows(counts: Array) -> tuple[Ints, Ints]:
    """The first row of each kind, in order, and each row's kind."""
    as_wholes = np.ascontiguousarray(counts).view(np.dtype((np.void, counts.shape[1]))).ravel()
    numbers: dict[object, int] = {}
    kind = np.array([numbers.setdefault(row, len(numbers)) for row in as_wholes.tolist()], dtype=np.intp)
    return np.maximum.accumulate(kind).searchsorted(np.arange(len(numbers))), kind


class _Counts(Kinds):
    """Whole allele counts without gaps. Their cross-products are exact in single precision, which is twice as quick."""

    semidefinite = True

    def __init__(self, counts: Array, totals: Floats) -> None:
        self._counts = counts
        self._totals = totals

    def __len__(self) -> int:
        return len(self._counts)

    def take(self, kinds: Ints) -> "_Counts":
        taken = _Counts(self._counts[kinds], self._totals[kinds])
        if "matrix" in vars(self):  # cut from the whole, if that has been computed
            vars(taken)["matrix"] = self.matrix.take(kinds, axis=0).take(kinds, axis=1)
        return taken

    @property
    def minor_alleles(self) -> Floats:
        return np.minimum(self._totals, 2 * self._counts.shape[1] - self._totals)

    @cached_property
    def matrix(self) -> Floats:
        count, people = self._counts.shape
        products = np.outer(self._totals, self._totals / -people)
        for part in chunks(people, max(count, 8), budget=_AT_ONCE):
            some = self._counts[:, part].astype(np.float32)
            products += some @ some.T
        scale = 1 / np.sqrt(products.diagonal())
        products *= scale
        products *= scale[:, None]
        return products

    @cached_property
    def factor(self) -> Floats | None:
        count, people = self._counts.shape
        if count <= people:
            return None
        factor = self._counts - (self._totals / people)[:, None]
        factor /= np.sqrt(np.einsum("ij,ij->i", factor, factor))[:, None]
        return factor


class _Dosages(Kinds):
    """Any numbers, less each SNP's mean, with 0 for a gap."""

    def __init__(self, deviations: Floats, called: Bools | None, means: Floats) -> None:
        self._centred = deviations
        self._called = called  # None if there is no gap
        self._means = means

    @classmethod
    def of(cls, dosages: Floats) -> "_Dosages":
        called = ~np.isnan(dosages)
        deviations, means = centred(dosages)
        return cls(np.where(called, deviations, 0), None if called.all() else called, means.ravel())

    def __len__(self) -> int:
        return len(self._centred)

    def take(self, kinds: Ints) -> "_Dosages":
        return _Dosages(self._centred[kinds], None if self._called is None else self._called[kinds], self._means[kinds])

    @property
    def squares(self) -> Floats:
        return np.einsum("ij,ij->i", self._centred, self._centred)

    @property
    def minor_alleles(self) -> Floats:
        people = self._centred.shape[1] if self._called is None else self._called.sum(axis=1)
        return np.minimum(self._means, 2 - self._means) * people

    @property
    def semidefinite(self) -> bool:
        return self._called is None

    @cached_property
    def matrix(self) -> Floats:
        """Gaps set to the mean would shrink r, so each pair is scaled by the people that it shares."""
        products = self._centred @ self._centred.T
        if self._called is None:
            scale = 1 / np.sqrt(products.diagonal())
            return products * np.outer(scale, scale)
        squares = self._centred**2 @ self._called.T
        return products / np.sqrt(np.maximum(squares * squares.T, np.finfo(float).tiny))

    @cached_property
    def factor(self) -> Floats | None:
        count, people = self._centred.shape
        if count <= people or (self._called is not None and count <= _PAIRWISE_UP_TO):
            return None
        call_rate = 1 if self._called is None else self._called.mean(axis=1)
        return self._centred / np.sqrt(self.squares * call_rate)[:, None]
