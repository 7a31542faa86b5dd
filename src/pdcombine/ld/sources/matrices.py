"""LD from the user's own correlation matrices: one for all groups, or one for each from a mapping or a function."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import count, islice, repeat
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from ...columns.roles import find_column, optional_numbers
from ...columns.values import group_numbers
from ...diagnostics import Diagnostic, Diagnostics, GroupError, warning
from ...errors import PdcombineError
from ...genomics.variants import ALLELE_MARK, labels_with_alleles
from ...numerics import LN2, MAX_MATRIX, Array, Bools, Floats, Ints
from ...numerics.caching import cached_property
from ..matrix import LdMatrix, check_size
from ..mismatch import looks_estimated_from_few_samples
from ..user_matrix import UNSIGNED, UserLd, has_negative, looks_unsigned, unmasked, varying_snps
from .base import FEW_SAMPLES, Alignment, ConditioningAlignment, InputRows, LdReader, LdSource, check_conditioning_found

NO_MATRIX = Diagnostic("no_matrix", "ld= has no matrix for this group")
FUNCTION_RAISED = Diagnostic("ld_function_raised", "ld= raised {name}: {message}")
NOT_A_MATRIX = Diagnostic(
    "not_a_matrix",
    "ld= must give a square matrix of numbers, not this {name}; a file is opened with read_ld() or "
    "Panel.from_plink(), genotypes go to Panel.from_genotypes(), measurements to Panel.from_data(), and a frame "
    "needs its ids as the index",
)
WRONG_SIZE = Diagnostic(
    "ld_wrong_size",
    "the LD matrix has no ids and its size, {size}, is not the group's count of rows; give a DataFrame labelled by id",
)
MIXED_LABELS = Diagnostic(
    "ld_mixed_labels", "the LD matrix has different ids on its rows and its columns; label both alike"
)
CONDITIONING_NOT_IN_MATRIX = Diagnostic(
    "conditioning_not_in_matrix",
    "some given SNPs are not in this group's matrix, so the result is not conditional on those",
)

_EXAMPLES = 4  # one more than a message shows, so that it can end in "..."
_BY_CHANCE, _BY_CHANCE_IF_MOVED = 1e-3, 0.02  # 7 and 5 rows, or more in smaller groups
_MESSAGE_LENGTH = 200  # of the user's exception, in a note
_ROWS_INSPECTED = 400  # for signs that a matrix comes from few samples
_ENTRIES_AT_ONCE, _MATRICES_AT_ONCE = 1 << 20, 256  # that are held in memory
_UNORDERED_ROWS = (
    "On Dask the rows have no fixed order, so LD cannot be matched by position. "
    "Give DataFrames labelled by id, or a Panel."
)


class LabelledMatrix:
    """A square matrix from the user, with its SNP ids if it has any.

    Its variants are numbered in the sorted order of the ids, so the order in which the user gave them changes nothing.
    """

    def __init__(self, matrix: Any) -> None:
        is_frame = isinstance(matrix, pd.DataFrame)
        try:
            values = matrix.to_numpy() if is_frame else unmasked(matrix)
            if values.dtype.kind != "f":
                values = matrix.to_numpy(float, na_value=np.nan) if is_frame else values.astype(float)
        except (TypeError, ValueError):
            values = np.empty(0)
        if values.ndim != 2 or values.shape[0] != values.shape[1]:
            raise GroupError(NOT_A_MATRIX.format(name=type(matrix).__name__))
        self.values: Floats = values
        self.labels: list[object] | None = None
        self.has_default_labels = False  # pandas' 0, 1, 2, ...
        if not is_frame:
            return

        self.labels = rows = matrix.index.tolist()
        columns = rows if matrix.columns.equals(matrix.index) else matrix.columns.tolist()
        default = list(range(len(rows)))
        alike = rows == columns or list(map(str, rows)) == list(map(str, columns))
        self.has_default_labels = alike and rows == default
        if not (alike or columns == default):
            column_of = {label: i for i, label in enumerate(columns)}
            if len(column_of) == len(rows) and column_of.keys() == set(rows):
                self.values = values[:, [column_of[label] for label in rows]]
            elif rows == default:
                self.labels = columns
            else:
                raise GroupError(MIXED_LABELS)

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def row_of_variant(self) -> Ints:
        """Each variant's row of ``values``."""
        if self.labels is None or self.has_default_labels:
            return np.arange(len(self))
        text = list(map(str, self.labels))
        return np.array(sorted(range(len(text)), key=text.__getitem__), dtype=np.intp)

    def find(self, ids: list[object]) -> Ints:
        """Each id's variant, or -1. A label that the matrix has twice matches nothing."""
        if self.labels is None:
            return np.full(len(ids), -1)
        if ids == self.labels and len(set(ids)) == len(ids):  # as is usual for a group's own matrix
            return self.row_of_variant.argsort()
        variant = dict(zip(map(self.labels.__getitem__, self.row_of_variant.tolist()), count()))
        if len(variant) < len(self):
            variant |= {label: -1 for label, times in Counter(self.labels).items() if times > 1}
        return np.fromiter(map(variant.get, ids, repeat(-1)), np.intp, len(ids))

    def find_by_alleles(self, variant: Ints, describe: Callable[[Ints], pd.DataFrame]) -> Ints:
        """Complete the result of `find` for the SNPs that share an id, which `read_ld` labels with their alleles too.

        ``describe`` gives some of the SNPs, as `describe_variants` does.
        """
        absent = np.flatnonzero(variant < 0)
        if len(absent) and any(isinstance(label, str) and ALLELE_MARK in label for label in self.labels or ()):
            variant[absent] = self.find(labels_with_alleles(describe(absent)))
        return variant

    def find_conditioning(self, snps: pd.DataFrame) -> Ints:
        """Each conditioning SNP's variant, or -1 if it is absent or has no correlation with any other SNP."""
        variant = self.find_by_alleles(self.find(snps["snp"].tolist()), snps.take)
        distinct = np.unique(variant[variant >= 0])
        known = np.count_nonzero(~np.isnan(self.values[self.row_of_variant[distinct]]), axis=1)
        return np.where(np.isin(variant, distinct[known >= min(2, len(self))]), variant, -1)

    def matches_by_position(self, variant: Ints, rows: InputRows, ordered: bool) -> bool:
        """Whether the rows have to be matched by their order. Default labels count only if they match every row."""
        if self.labels is not None and not (self.has_default_labels and (variant < 0).any()):
            return False
        if rows.by_id:
            raise PdcombineError(
                "Conditional analysis needs LD with SNP ids. Give a DataFrame labelled by id, or a Panel."
            )
        if not ordered:
            raise PdcombineError(_UNORDERED_ROWS)
        return True

    def submatrix(self, variants: Ints) -> Floats:
        """The correlations among these variants, in double precision."""
        rows = self.row_of_variant[variants]
        if len(rows) == len(self):  # two takes are the quicker way, but copy whole rows
            return self.values.take(rows, axis=0).take(rows, axis=1).astype(float, copy=False)
        return self.values[np.ix_(rows, rows)].astype(float, copy=False)


class _MatrixReader(LdReader):
    """One or more matrices, whose variants are numbered end to end. A group's variants all lie in one of them."""

    def __init__(self, matrices: list[LabelledMatrix]) -> None:
        self._matrices = matrices
        self._starts = np.cumsum([0, *map(len, matrices)])

    def read(self, sets: list[Ints]) -> LdReader:
        return self

    def ld(self, variants: Ints) -> list[LdMatrix]:
        check_size(len(variants))
        which = int(self._starts.searchsorted(variants[0], side="right")) - 1
        matrix = self._matrices[which].submatrix(variants - self._starts[which])
        if len(snps := varying_snps(matrix)) < len(matrix):
            matrix = matrix[np.ix_(snps, snps)]
        return [UserLd.checked(snps, matrix)] if len(snps) else []


@dataclass(frozen=True)
class SharedMatrix(LdSource):
    """One matrix for all groups."""

    matrix: object
    ordered: bool = True  # the input rows have a fixed order

    @property
    def matches_only_names(self) -> bool:
        return _has_text_labels(self.matrix)

    def for_unordered_rows(self) -> LdSource:
        return replace(self, ordered=False)

    def align(self, rows: InputRows, diagnostics: Diagnostics) -> Iterator[Alignment]:
        matrix, grouping = LabelledMatrix(self.matrix), rows.grouping
        variant, examples = np.full(len(grouping.codes), -1), []
        has_ld = np.ones(len(variant), dtype=bool)
        if matrix.labels is not None:
            which, distinct = pd.factorize(rows.ids)
            variant, examples = np.append(matrix.find(distinct.tolist()), -1)[which], matrix.labels[:_EXAMPLES]
            variant = matrix.find_by_alleles(variant, rows.describe)
        if matrix.matches_by_position(variant, rows, self.ordered):
            order, examples = grouping.rows_by_group(), []
            variant[order] = np.arange(len(order)) - np.repeat(grouping.starts, grouping.sizes)
            wrong_size = np.flatnonzero(grouping.sizes != len(matrix))
            has_ld = ~np.isin(grouping.codes, wrong_size)
            variant[~has_ld] = -1
            diagnostics.append(WRONG_SIZE.format(size=len(matrix)).at(wrong_size))

        if matrix.labels is None or (matrix.has_default_labels and (np.diff(variant) > 0).all()):
            diagnostics += check_row_order(rows, has_ld & depends_on_order(matrix.values))
        if looks_unsigned(matrix.values):
            diagnostics.append(UNSIGNED)
        if rows.any_decorrelation and not rows.regularised:
            # Only the ids that the table has once. Others belong to several analyses, whose z need not fit each other.
            some = np.flatnonzero((variant >= 0) & ~np.isnan(rows.z))
            some = some[np.bincount(variant[some])[variant[some]] == 1]
            some = some[np.argsort(variant[some])][:: 1 + len(some) // _ROWS_INSPECTED]
            if looks_estimated_from_few_samples(matrix.submatrix(variant[some]), rows.z[some]):
                diagnostics.append(FEW_SAMPLES.at(grouping.sizes > 1))

        alignment = Alignment(np.flatnonzero(has_ld), variant[has_ld], _MatrixReader([matrix]).read, examples)
        if (candidates := rows.conditioning) is not None:
            found = matrix.find_conditioning(candidates.variants)
            diagnostics += check_conditioning_found(candidates.variants, found)

            def conditioning(key: int) -> ConditioningAlignment:
                own = candidates.of_key(key, by_distance=False)
                return _without_alleles(own, found[own])

            alignment.conditioning = conditioning
        yield alignment


@dataclass(frozen=True)
class MatrixPerGroup(LdSource):
    """A matrix for each group: from a mapping of its key, or from a function of its key and ids."""

    matrices: Mapping[Hashable, object] | Callable[[Hashable, pd.Index], object]
    ordered: bool = True  # the input rows have a fixed order

    @property
    def matches_only_names(self) -> bool:
        # Only a dict is inspected, as another mapping may read a file for each value.
        return type(self.matrices) is dict and _has_text_labels(next(iter(self.matrices.values()), None))

    @property
    def key_examples(self) -> list[object]:
        return list(islice(self.matrices, _EXAMPLES)) if isinstance(self.matrices, Mapping) else []

    def for_unordered_rows(self) -> LdSource:
        values = self.matrices.values() if isinstance(self.matrices, Mapping) else ()
        if not all(each is None or isinstance(each, pd.DataFrame) for each in values):
            raise PdcombineError(_UNORDERED_ROWS)
        return replace(self, ordered=False)

    def align(self, rows: InputRows, diagnostics: Diagnostics) -> Iterator[Alignment]:
        """The matrices are fetched as they are needed and aligned in batches, so that few are held at once."""
        grouping, candidates = rows.grouping, rows.conditioning
        keys = [None] * len(grouping) if grouping.keys is None else grouping.keys.tolist()
        ids, order = np.asarray(rows.ids, dtype=object), grouping.rows_by_group()
        examples: list[object] = []
        any_signed = any_unsigned = any_failed = False  # one matrix with signs shows that all have them
        batch: dict[int, _Fetched] = {}
        entries = 0
        by_order = np.zeros(len(ids), dtype=bool)  # a function is given the ids, and so follows their order
        for number, (key, start, size) in enumerate(zip(keys, grouping.starts, grouping.sizes, strict=True)):
            members = order[start : start + size]
            nearby = members[:0] if candidates is None else candidates.of_key(number, by_distance=True)
            conditioning_snps = None if candidates is None else candidates.variants.take(nearby)
            try:
                matrix = self._fetch(key, ids[members], conditioning_snps)
                variant = matrix.find_by_alleles(
                    matrix.find(ids[members].tolist()), partial(rows.describe, among=members)
                )
                if not matrix.matches_by_position(variant, rows, self.ordered):
                    examples = examples or (matrix.labels or [])[:_EXAMPLES]
                elif len(matrix) == size:
                    variant = np.arange(size)
                    by_order[members] = isinstance(self.matrices, Mapping) and depends_on_order(matrix.values)
                else:
                    raise GroupError(WRONG_SIZE.format(size=len(matrix)))
            except GroupError as error:
                cause = None if any_failed else error.__cause__  # one is enough, and each holds a stack
                diagnostics.append(replace(error.note, cause=cause).at(np.array([number])))
                any_failed = True
                continue
            any_signed = any_signed or has_negative(matrix.values)
            any_unsigned = not any_signed and (any_unsigned or looks_unsigned(matrix.values))
            found = variant[:0] if conditioning_snps is None else matrix.find_conditioning(conditioning_snps)
            if (found < 0).any():
                diagnostics.append(CONDITIONING_NOT_IN_MATRIX.at(np.array([number])))

            batch[number] = _Fetched(matrix, members, variant, nearby, found)
            entries += matrix.values.size
            if entries > _ENTRIES_AT_ONCE or len(batch) == _MATRICES_AT_ONCE:
                yield _joint_alignment(batch, examples)
                batch, entries = {}, 0
        if batch:
            yield _joint_alignment(batch, examples)
        diagnostics += check_row_order(rows, by_order)
        if any_unsigned:
            diagnostics.append(UNSIGNED)

    def _fetch(self, key: Hashable, ids: Array, conditioning_snps: pd.DataFrame | None) -> LabelledMatrix:
        if conditioning_snps is not None:
            further = pd.Index(conditioning_snps["snp"].unique(), dtype=object)
            ids = np.append(ids, further[~further.isin(ids)])
        if len(ids) > MAX_MATRIX and not isinstance(self.matrices, Mapping):  # before the function builds it
            check_size(pd.Index(ids, dtype=object, tupleize_cols=False).nunique())
        try:
            if isinstance(self.matrices, Mapping):
                matrix = self.matrices.get(key)
            else:
                matrix = self.matrices(key, pd.Index(ids, dtype=object, tupleize_cols=False))
        except Exception as error:
            raise GroupError(function_raised(error)) from error
        if matrix is None:
            raise GroupError(NO_MATRIX)
        return LabelledMatrix(matrix)


def depends_on_order(matrix: Floats) -> bool:
    """Whether a matrix would change if its SNPs were reordered, as it would not if all its correlations were equal."""
    corner = matrix[:_ROWS_INSPECTED, :_ROWS_INSPECTED]
    return len(matrix) > 2 and bool((corner[~np.eye(len(corner), dtype=bool)] != corner[0, 1]).any())


def check_row_order(rows: InputRows, by_order: Bools) -> Iterator[Diagnostic]:
    """Warn if the rows that are matched to a matrix ``by_order`` seem to have been sorted since it was made.

    They are then in the order of their P-values, which m different values are by chance with probability 2 / m!. LD
    makes that likelier, so less is needed if the row numbers show that the rows were moved. Or they are not in the
    order of their positions.
    """
    if not by_order.any():
        return
    order = rows.grouping.rows_by_group()
    order = order[by_order[order]]

    def steps(values: Floats, labels: Ints) -> tuple[Ints, Floats]:
        """For each change from one row to the next with the same label, that label, and the sign of the change."""
        known = order[np.isfinite(values[order])]
        change = np.sign(np.diff(values[known])) * (np.diff(labels[known]) == 0)
        return labels[known[1:]][change != 0], change[change != 0]

    index = rows.grouping.frame.index
    shows_sorting = index.dtype.kind == "i" and index.name is None and not index.is_monotonic_increasing
    causes = []
    for values in np.abs(rows.z), rows.z:
        group, change = steps(values, rows.grouping.codes)
        log_chance = LN2 - scipy.special.gammaln(np.bincount(group) + 2).sum()
        if len(np.unique(change)) == 1 and log_chance < np.log(_BY_CHANCE_IF_MOVED if shows_sorting else _BY_CHANCE):
            causes = ["are in the order of their P-values or z-scores"]
    if (position := optional_numbers(rows.grouping.frame, "pos")) is not None:
        chrom = find_column(rows.grouping.frame, "chrom")
        place = group_numbers([rows.grouping.codes, *([] if chrom is None else [pd.factorize(chrom)[0]])])
        place, change = steps(position, place)
        if len(np.intersect1d(place[change > 0], place[change < 0])):
            causes.append("are not in the order of their positions")
    if causes:
        yield warning(
            "rows_reordered",
            f"The LD has no ids, so it was matched to the rows in their order, but they {' and '.join(causes)}. If "
            "they have been sorted, the results may be far too small. Give the LD as a DataFrame labelled by id.",
        )


def function_raised(error: Exception) -> Diagnostic:
    """The note for an exception from the user's function."""
    return FUNCTION_RAISED.format(name=type(error).__name__, message=str(error)[:_MESSAGE_LENGTH])


class _Fetched(NamedTuple):
    """One group key's matrix, with the variants in it of the key's rows and conditioning SNPs."""

    matrix: LabelledMatrix
    rows: Ints
    variant: Ints
    conditioning_snps: Ints
    conditioning_variant: Ints


def _joint_alignment(batch: dict[int, _Fetched], examples: list[object]) -> Alignment:
    """One alignment for the matrices of several group keys."""
    matrices, rows, variants, _, _ = zip(*batch.values(), strict=True)
    starts = np.cumsum([0, *map(len, matrices[:-1])])
    variant = np.concatenate(variants)
    variant = np.where(variant < 0, -1, variant + starts.repeat(list(map(len, rows))))
    number = dict(zip(batch, count()))

    def conditioning(key: int) -> ConditioningAlignment:
        found = batch[key].conditioning_variant
        return _without_alleles(batch[key].conditioning_snps, np.where(found < 0, -1, found + starts[number[key]]))

    return Alignment(
        np.concatenate(rows), variant, _MatrixReader(list(matrices)).read, examples, conditioning=conditioning
    )


def _without_alleles(snps: Ints, variant: Ints) -> ConditioningAlignment:
    """Conditioning SNPs in a matrix, whose signs are taken to be those of the rows."""
    return ConditioningAlignment(snps, variant, np.ones(len(variant)), np.zeros(len(variant), dtype=bool))


def _has_text_labels(matrix: object) -> bool:
    return isinstance(matrix, pd.DataFrame) and matrix.index.inferred_type == "string"
