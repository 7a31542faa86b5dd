"""``Panel.residualize`` and ``Panel.mix``: matching their individuals by id, and checking their arguments.

`adjustment` has the mathematics.
"""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...columns.names import normalise_name
from ...columns.values import MISSING_MARKS, as_text
from ...diagnostics import Diagnostics, warning
from ...errors import PdcombineError, is_number, listing
from ...genomics.variants import VariantIndex
from ...numerics import Array, Floats, Ints
from ...numerics.caching import cached_property
from ..adjustment import Adjustment, orthonormal_basis
from .genotype_source import Genotypes, GenotypeSource

FEWEST_INDIVIDUALS = 4  # after those that the covariates use up
_SMALL_POPULATION = 50  # individuals; the regularisation is calibrated from this size on
_MOST_NUMBERED_CATEGORIES = 10
_MISSING_CODE, _NEAR_THE_CODE = -9, 2


class SomeIndividuals:
    """The genotypes of some of a panel's individuals, in a given order."""

    def __init__(self, genotypes: Genotypes, chosen: Ints) -> None:
        self._genotypes, self._chosen = genotypes, chosen
        self.n_individuals = len(chosen)

    def __reduce__(self) -> tuple[type["SomeIndividuals"], tuple[Genotypes, Ints]]:
        return SomeIndividuals, (self._genotypes, self._chosen)

    @property
    def index(self) -> VariantIndex:
        return self._genotypes.index

    @property
    def individuals(self) -> pd.Index:
        return self._genotypes.individuals[self._chosen]

    @property
    def read_elsewhere(self) -> Callable[[Ints], Array] | None:
        return None if self._genotypes.read_elsewhere is None else self._read

    def read(self, variants: Ints) -> Array:
        return self._read(variants)

    def reader(self, individuals: Ints) -> Callable[[Ints], Array]:
        return self._genotypes.reader(self._chosen[individuals])

    @cached_property
    def _read(self) -> Callable[[Ints], Array]:
        return self._genotypes.reader(self._chosen)


def residualized(source: GenotypeSource, covariates: object) -> GenotypeSource:
    """The source after regression on some further covariates."""
    frame = covariates.to_frame() if isinstance(covariates, pd.Series) else covariates
    if not isinstance(frame, pd.DataFrame) or not frame.shape[1]:
        raise PdcombineError(
            "residualize() takes a DataFrame with a column for each covariate, indexed by individual id."
        )
    row = _rows_of_individuals(source.genotypes.individuals, frame.index, "the covariates")
    columns = [_as_covariate(frame.iloc[row[row >= 0], i]) for i in range(frame.shape[1])]
    complete = np.logical_and.reduce([each.notna().to_numpy() for each in columns])
    kept, diagnostics = np.flatnonzero(row >= 0)[complete], Diagnostics()
    if len(kept) < len(row):
        gaps = [each.name for each in columns if each.isna().any()]
        causes = [f"{np.count_nonzero(row < 0):,} are not in the table"] * bool((row < 0).any())
        causes += [f"{np.count_nonzero(~complete):,} lack a value of {listing(gaps)}"] * bool(gaps)
        text = f"Of the panel's {len(row):,} individuals, {' and '.join(causes)}"
        if len(kept) < FEWEST_INDIVIDUALS:
            raise PdcombineError(f"{text}. Give covariates for the individuals of the panel.")
        advice = "They were left out, which is right if the GWAS left them out too."
        diagnostics.append(warning("missing_covariates", f"{text}. {advice}"))

    if coded := [each.name for each in columns if _has_missing_code(each[complete])]:
        text = (
            f"The covariates {listing(coded, 9)} have values of -9, which were taken for numbers. If that is PLINK's "
            "code for a missing value, replace it by NaN."
        )
        diagnostics.append(warning("missing_code_in_covariates", text))

    design, owner = _design_matrix([each[complete] for each in columns])
    if len(redundant := orthonormal_basis(design)[1]):
        names = listing(dict.fromkeys(frame.columns[owner[redundant]]), 9)
        text = f"The covariates {names} are constant, or collinear with earlier ones. What is redundant was left out."
        diagnostics.append(warning("collinear_covariates", text))
    old = _adjustment_of(source)
    result = _adjusted(source, kept, old.population[kept], old.shares, np.hstack([old.covariates[kept], design]))
    diagnostics.report()
    return result


def mixed(source: GenotypeSource, populations: object, sample_sizes: object) -> GenotypeSource:
    """The source for a meta-analysis of some populations."""
    labels = pd.Series(populations) if isinstance(populations, Mapping) else populations
    if not isinstance(labels, pd.Series):
        raise PdcombineError(
            'mix() takes a Series from individual id to population, such as samples.set_index("sample")["super_pop"].'
        )
    if source.adjustment and source.adjustment.is_mixture:
        raise PdcombineError("This panel is a mixture already. Call mix() on the panel from which it was made.")
    sizes = _checked_sizes(sample_sizes)
    row = _rows_of_individuals(source.genotypes.individuals, labels.index, "the populations")
    found = labels.iloc[row[row >= 0]].astype(object)
    population = pd.Index(list(sizes), dtype=object, tupleize_cols=False).get_indexer(found)
    counts = dict(zip(sizes, np.bincount(population[population >= 0], minlength=len(sizes)).tolist(), strict=True))
    if unknown := [label for label, count in counts.items() if not count]:
        raise PdcombineError(
            f"No individual of the panel has the label {listing(unknown)}. Its labels are "
            f"{listing(found.dropna().unique(), 30)}. Correct the label, or use a panel that has that population."
        )
    if tiny := {label: count for label, count in counts.items() if count < FEWEST_INDIVIDUALS}:
        raise PdcombineError(f"The panel has too few individuals to give any LD of {tiny}. Use one with more of them.")

    order = np.argsort(population, kind="stable")[np.count_nonzero(population < 0) :]
    kept, shares = np.flatnonzero(row >= 0)[order], np.array(list(sizes.values()), dtype=float)
    result = _adjusted(source, kept, population[order], shares, _adjustment_of(source).covariates[kept])
    if small := {label: count for label, count in counts.items() if count < _SMALL_POPULATION}:
        text = (
            f"The panel has under {_SMALL_POPULATION} individuals of {small}, so their LD is imprecise. The mixture is "
            f"worth {result.sample_size:,.0f} individuals. Use a panel with more of them."
        )
        Diagnostics([warning("small_population", text)]).report()
    return result


def _adjustment_of(source: GenotypeSource) -> Adjustment:
    """The source's adjustment. A plain panel is one population without covariates."""
    n = len(source.genotypes.individuals)
    return source.adjustment or Adjustment(np.zeros(n, dtype=np.intp), np.ones(1), np.empty((n, 0)))


def _adjusted(
    source: GenotypeSource, kept: Ints, population: Ints, shares: Floats, covariates: Floats
) -> GenotypeSource:
    """The source for some of its individuals, who are sorted by population."""
    adjustment = Adjustment(population, shares, covariates)
    left = [len(each.basis) - each.basis.shape[1] + 1 for each in adjustment.populations]
    if len(left) < len(shares) or min(left) < FEWEST_INDIVIDUALS:
        raise PdcombineError(
            f"After {covariates.shape[1]:,} covariates, too few individuals are left to give any LD"
            f"{' in one of the populations' if adjustment.is_mixture else ''}. Use fewer covariates."
        )
    return GenotypeSource(SomeIndividuals(source.genotypes, kept), source.in_sample, adjustment)


def _checked_sizes(sample_sizes: Any) -> dict[Hashable, float]:
    """The populations that have a positive sample size, with that size."""
    sizes = dict(sample_sizes.items()) if isinstance(sample_sizes, Mapping | pd.Series) else {}
    valid = all(is_number(size) and 0 <= size < np.inf for size in sizes.values())
    if not (valid and any(sizes.values()) and len(sizes) == len(sample_sizes)):
        raise PdcombineError(
            'sample_sizes= gives each population\'s effective sample size in the GWAS, as in {"EUR": 410_000, "EAS": '
            f"170_000}}. It cannot be {sample_sizes!r}."
        )
    return {label: size for label, size in sizes.items() if size}


def _rows_of_individuals(panel: pd.Index, table: pd.Index, what: str) -> Ints:
    """For each of a panel's individuals, the row of a table that has the same id, or -1."""
    own, theirs = _as_ids(panel), _as_ids(table)
    row_numbers = table.name is None and table.dtype.kind == "i" and (isinstance(table, pd.RangeIndex) or 0 in table)
    numbered_alike = panel.dtype.kind == "i" and (0 in panel or set(own) == set(theirs))
    if (row_numbers and not numbered_alike) or not own.isin(theirs).any():
        raise PdcombineError(
            f"The index of {what} must hold the individuals' ids. It is like {listing(table)}, and the panel's ids are "
            f'like {listing(panel)}. Name the column of ids, as in set_index("IID").'
        )
    for ids, where in (own, "The panel has"), (theirs[theirs.isin(own)], f"The index of {what} has"):
        if not ids.is_unique:
            raise PdcombineError(
                f"{where} the ids {listing(ids[ids.duplicated()].unique())} more than once. Make them unique."
            )
    present = np.flatnonzero(theirs.isin(own))
    return np.append(present, -1)[theirs[present].get_indexer(own)]


def _as_ids(index: pd.Index) -> pd.Index:
    """Ids as text, so that 1001 and 1001.0 match "1001". Of PLINK's pair of ids, the IID is used."""
    if levels := [i for i, name in enumerate(index.names) if normalise_name(name) == "iid"]:
        index = index.get_level_values(levels[0])
    whole = (int(each) if isinstance(each, float) and each.is_integer() else each for each in index.tolist())
    return pd.Index(list(map(str, whole)), dtype=object)


def _as_covariate(column: pd.Series) -> pd.Series:
    """A covariate as floats, or as a categorical if it is one or holds any text that is not a number."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column
    if column.dtype.kind in "mMc":
        raise PdcombineError(f"The covariate {column.name!r} is of type {column.dtype}. Give numbers or categories.")
    if column.dtype.kind in "fiub":
        values = column.astype("Float64").astype(float)
    else:
        text = as_text(column)
        text = text.mask(text.str.lower().isin(MISSING_MARKS)).rename(column.name)
        values = pd.to_numeric(text, errors="coerce")
        if values.count() < text.count():
            if values.nunique() > _MOST_NUMBERED_CATEGORIES and 2 * values.count() > text.count():
                raise PdcombineError(
                    f"The covariate {column.name!r} has text among its numbers: "
                    f"{listing(text[values.isna()].dropna().unique())}. Correct it, or make the column categorical."
                )
            return text.astype("category")
    if np.isinf(values).any():
        raise PdcombineError(f"The covariate {column.name!r} has infinite values. Correct them, or make them NaN.")
    return values


def _has_missing_code(column: pd.Series) -> bool:
    """Whether a numeric covariate has values of -9, and no other value near them."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return False
    distance = np.abs(column.to_numpy(dtype=float) - _MISSING_CODE)
    return bool((distance == 0).any() and not ((distance > 0) & (distance <= _NEAR_THE_CODE)).any())


def _design_matrix(columns: list[pd.Series]) -> tuple[Floats, Ints]:
    """The covariates as numbers, with an indicator for each category but the first; and each column's covariate."""
    parts = []
    for column in columns:
        if not isinstance(column.dtype, pd.CategoricalDtype):
            parts.append(column.to_numpy(dtype=float)[:, None])
            continue
        codes, categories = pd.factorize(column)
        if 2 * len(categories) > len(column):
            raise PdcombineError(
                f"The covariate {column.name!r} has {len(categories):,} categories for {len(column):,} individuals. "
                "If it holds ids, drop it. If it holds numbers, correct those that are text."
            )
        parts.append(codes[:, None] == np.arange(1, max(len(categories), 2)))
    return np.hstack(parts, dtype=float), np.repeat(np.arange(len(parts)), [each.shape[1] for each in parts])
