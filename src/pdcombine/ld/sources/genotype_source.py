"""A panel of genotypes as a source of LD, which reads the variants of a few neighbouring groups at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd

from ...columns.values import numbers
from ...diagnostics import Diagnostic
from ...errors import PdcombineError, listing
from ...genomics.variants import VariantIndex, describe_variants
from ...numerics import MAX_MATRIX, Array, Bools, Floats, Ints
from ...numerics.caching import cached_property
from ...numerics.ragged import chunks
from ..adjustment import AdjustedSummary, Adjustment
from ..genotypes import VariantSummary, compact
from ..matrix import LdMatrix, check_size
from .base import InputRows, LdReader
from .panel_checks import POOLED_PANEL, heterozygote_deficit, is_pooled
from .panel_source import PanelSource, by_chromosome

_MOST_SNPS = 100_000  # in one group, if the panel has fewer individuals than a matrix may have rows
_LARGEST_DOSAGE = 2 + 1e-6  # with room for single precision


class Genotypes(Protocol):
    """A panel's genotypes. A new format implements this, and gets a constructor on Panel. It has to pickle."""

    @property
    def n_individuals(self) -> int: ...

    @property
    def index(self) -> VariantIndex:
        """The variants, indexed for matching. A variant's number is its row there."""

    def read(self, variants: Ints) -> Array:
        """(variants, individuals): int8 allele counts that are negative where missing, or float64 dosages with NaN."""

    @property
    def read_elsewhere(self) -> Callable[[Ints], Array] | None:
        """A `read` that is small when pickled, so that worker processes can read for themselves; or None."""

    @property
    def individuals(self) -> pd.Index:
        """The ids of the individuals, in any order."""

    def reader(self, individuals: Ints) -> Callable[[Ints], Array]:
        """A `read` for some of the ``individuals``, given by their indices there, in that order."""


class GenotypesInMemory:
    """The genotypes of ``Panel.from_genotypes``."""

    read_elsewhere = None

    def __init__(self, frame: pd.DataFrame, variants: pd.DataFrame | None) -> None:
        if not isinstance(frame, pd.DataFrame):
            raise PdcombineError("from_genotypes() takes a DataFrame, with individuals in rows and SNPs in columns.")
        if all(isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in frame.dtypes):
            values = frame.to_numpy().T
        else:
            values = np.array([numbers(frame.iloc[:, i]) for i in range(frame.shape[1])])
        wrong = ((values < 0) | (values > _LARGEST_DOSAGE)).any(axis=1)
        if wrong.any():
            raise PdcombineError(
                f"Genotypes must count an allele, from 0 to 2, but those of {listing(frame.columns[wrong])} do not. "
                "Mark missing ones as NaN, not -9 or -1, and keep only SNPs in the columns."
            )
        self._values = compact(values).copy()  # the caller may change the frame
        self.n_individuals, self.individuals = len(frame), frame.index
        ids = frame.columns
        self.index = VariantIndex(pd.DataFrame({"snp": ids}) if variants is None else _in_column_order(variants, ids))

    def read(self, variants: Ints) -> Array:
        return self._values[variants]

    def reader(self, individuals: Ints) -> Callable[[Ints], Array]:
        return lambda variants: self._values[variants].take(individuals, axis=1)


def _in_column_order(variants: pd.DataFrame, ids: pd.Index) -> pd.DataFrame:
    """The user's table of variants, with a row for each of the genotype columns ``ids``, in their order."""
    if not isinstance(variants, pd.DataFrame):
        raise PdcombineError("variants= must be a DataFrame with a row for each genotype column.")
    described = describe_variants(variants)
    labels = pd.Index(described["snp"])
    row_numbers = list(range(len(ids)))
    without_ids = labels.tolist() == row_numbers and sorted(ids, key=str) != row_numbers
    if without_ids or labels.tolist() == ids.tolist():
        return described.assign(snp=ids)
    if not labels.is_unique or not ids.isin(labels).all():
        raise PdcombineError(
            f"variants= must have one row for each genotype column. Its ids are like {listing(labels)}, "
            f"and the columns are like {listing(ids)}."
        )
    return described.iloc[labels.get_indexer(ids)].reset_index(drop=True)


def _summarise(genotypes: Array, adjustment: Adjustment | None) -> VariantSummary:
    return VariantSummary(genotypes) if adjustment is None else AdjustedSummary(genotypes, adjustment)


class _GenotypeReader(LdReader):
    """The genotypes of neighbouring groups. A variant that several of them contain is read and summarised once."""

    def __init__(self, source: "GenotypeSource", sets: list[Ints]) -> None:
        genotypes = source.genotypes
        # A group's genotypes may take as much memory as the largest matrix.
        check_size(max(map(len, sets)), min(_MOST_SNPS, max(MAX_MATRIX, MAX_MATRIX**2 // genotypes.n_individuals)))
        variants = np.sort(np.concatenate(sets))
        self._variants = variants[np.diff(variants, prepend=-1) > 0]  # many times as quick as np.unique
        self._chromosome = genotypes.index.chromosome[self._variants]
        self._adjustment, self._read = source.adjustment, genotypes.read_elsewhere
        self._genotypes = self._variants[:0] if self._read else genotypes.read(self._variants)

    @cached_property
    def _summary(self) -> VariantSummary:
        return _summarise(self._read(self._variants) if self._read else self._genotypes, self._adjustment)

    def detached(self, sets: list[Ints]) -> LdReader:
        return self

    def ld(self, variants: Ints) -> list[LdMatrix]:
        return self.ld_of_sets([variants])[0]

    def ld_of_sets(self, sets: list[Ints]) -> list[list[LdMatrix]]:
        rows = list(map(self._variants.searchsorted, sets))
        parts = [by_chromosome(self._chromosome[each], self._summary.polymorphic[each]) for each in rows]
        found = iter(
            self._summary.ld([(snps, own[snps]) for own, each in zip(rows, parts, strict=True) for snps in each])
        )
        return [[next(found) for _ in each] for each in parts]

    def mac(self, variants: Ints) -> Floats:
        return self._summary.mac[self._variants.searchsorted(variants)]

    def squares(self, variants: Ints) -> Floats:
        return self._summary.squares[self._variants.searchsorted(variants)]

    def coverage(self, variants: Ints) -> Floats | None:
        coverage = self._summary.coverage
        return None if coverage is None else coverage[self._variants.searchsorted(variants)]


@dataclass(frozen=True)
class GenotypeSource(PanelSource):
    """The source behind ``Panel.from_plink`` and ``Panel.from_genotypes``, and behind ``residualize`` and ``mix``."""

    genotypes: Genotypes
    in_sample: bool
    adjustment: Adjustment | None = None  # for the individuals of ``genotypes``, in their order

    @property
    def index(self) -> VariantIndex:
        return self.genotypes.index

    @property
    def sample_size(self) -> float:
        return self.genotypes.n_individuals if self.adjustment is None else self.adjustment.effective_size

    @property
    def covariates(self) -> int:
        return 0 if self.adjustment is None else self.adjustment.n_covariates

    @property
    def genotypes_per_variant(self) -> int:
        return self.genotypes.n_individuals

    def summary(self, variants: Ints) -> VariantSummary:
        return _summarise(self.genotypes.read(variants), self.adjustment)

    def check(self, rows: InputRows, variant: Ints) -> Iterator[Diagnostic]:
        mixed = self.adjustment is not None and self.adjustment.is_mixture
        if rows.any_decorrelation and not mixed and is_pooled(*self._heterozygote_deficit):
            yield POOLED_PANEL.format(deficit=self._heterozygote_deficit[0])

    @cached_property
    def _heterozygote_deficit(self) -> tuple[float, float]:
        return heterozygote_deficit(self.index, self.genotypes.read, self.genotypes.n_individuals, self.adjustment)

    def read(self, sets: list[Ints]) -> LdReader:
        return _GenotypeReader(self, sets)

    def is_polymorphic(self, variants: Ints) -> Bools:
        distinct = np.unique(variants[variants >= 0])
        polymorphic = np.zeros(len(distinct), dtype=bool)
        for part in self._chunks(len(distinct)):
            polymorphic[part] = self.summary(distinct[part]).polymorphic
        return np.isin(variants, distinct[polymorphic])

    def allele_frequencies(self, variants: Ints) -> tuple[Floats, Floats]:
        if self.adjustment is not None and self.adjustment.is_mixture:
            # A meta-analysis averages a frequency over the studies that have the SNP, which are unknown for a rare one.
            frequency = np.empty(len(variants))
            for part in self._chunks(len(variants)):
                by_population = self.adjustment.frequencies(self.genotypes.read(variants[part]))
                everywhere = self.adjustment.coverage(by_population) == 1
                frequency[part] = np.where(everywhere, by_population @ self.adjustment.shares, np.nan)
            return frequency, np.full(len(variants), 2 * self.sample_size)
        counted, alleles = np.empty((2, len(variants)))
        for part in self._chunks(len(variants)):
            genotypes = self.genotypes.read(variants[part])
            called = genotypes >= 0
            counted[part] = np.where(called, genotypes, 0).sum(axis=1)
            alleles[part] = np.maximum(2 * np.count_nonzero(called, axis=1), 2)
        return counted / alleles, alleles

    def _chunks(self, variants: int) -> Iterator[slice]:
        return chunks(variants, self.genotypes.n_individuals, budget=1 << 22)
