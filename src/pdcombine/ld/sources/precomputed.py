"""Precomputed LD as a panel, for ``Panel.from_matrix``. Only the entries that a group needs are read."""

import mmap
from collections.abc import Callable, Iterator
from contextlib import suppress
from threading import Lock
from typing import Any

import numpy as np
import pandas as pd
import scipy

from ...columns.roles import frequencies, optional_numbers
from ...diagnostics import Diagnostic, GroupError
from ...errors import PdcombineError, is_number, listing
from ...genomics.variants import VariantIndex, describe_variants
from ...numerics import Array, Bools, Floats, Ints
from ...numerics.ragged import chunks
from ..matrix import LdMatrix, check_size
from ..user_matrix import UNSIGNED, UserLd, has_negative, looks_unsigned, unmasked, varying_snps
from .base import InputRows, LdReader
from .matrices import NOT_A_MATRIX, function_raised
from .panel_source import PanelSource, by_chromosome

_VARIANTS_AT_ONCE = 500  # that a function is asked for, when only some of their pairs are needed
GROUPS_INSPECTED, _VARIANTS_INSPECTED = 5, 200  # for signs of r²
_ENTRIES_INSPECTED = 1_000_000  # of a sparse matrix, for signs of a threshold
_ROUNDED_TO_ZERO = 0.011  # a matrix that stores no smaller |r| has left out weak pairs, and not only those at 0
_ONE_AT_A_TIME = Lock()  # the user's function need not be safe for threads


class _Array:
    """A matrix in an array or a memory map. Each method takes ascending row numbers."""

    def __init__(self, values: Array) -> None:
        self._values = values

    def __reduce__(self) -> tuple[Callable[..., "_Array"], tuple[object, ...]]:
        """A memory map pickles as its path, unless it is a view or has private changes."""
        values = self._values
        if not (
            isinstance(values, np.memmap)
            and isinstance(values.base, mmap.mmap)
            and values.filename
            and values.mode != "c"
        ):
            return _Array, (values,)
        order = "C" if values.flags.c_contiguous else "F"
        return _mapped, (values.filename, values.dtype, "r", values.offset, values.shape, order)

    def block(self, rows: Ints, columns: Ints) -> Floats:
        """The correlations of some variants with some others."""
        return unmasked(self._values[np.ix_(rows, columns)]).astype(float, copy=False)

    def diagonal(self, variants: Ints) -> Floats:
        return unmasked(self._values[variants, variants]).astype(float, copy=False)

    def lacks_pairs(self, variants: Ints, place: Floats) -> bool:
        """Whether the matrix leaves out any pair of these variants. ``place`` orders all variants along the genome."""
        return False


def _mapped(*arguments: Any) -> _Array:
    return _Array(np.memmap(*arguments))


class _Function(_Array):
    """A function from row numbers to their square matrix. ``ids`` are those of all the variants."""

    def __init__(self, function: Callable[[Ints], object], ids: pd.Series) -> None:
        self._function, self._ids = function, ids

    def __reduce__(self) -> tuple[Callable[..., "_Array"], tuple[object, ...]]:
        return _Function, (self._function, self._ids)

    def block(self, rows: Ints, columns: Ints) -> Floats:
        if np.array_equal(rows, columns):
            return self._call(rows)
        result = np.empty((len(rows), len(columns)))
        for part in chunks(len(columns), budget=max(_VARIANTS_AT_ONCE, len(rows))):
            both = np.union1d(rows, columns[part])
            result[:, part] = self._call(both)[np.ix_(both.searchsorted(rows), both.searchsorted(columns[part]))]
        return result

    def diagonal(self, variants: Ints) -> Floats:
        """It is asked for runs of neighbours, since it may be unable to give the LD of distant variants."""
        runs = np.split(variants, np.flatnonzero(np.diff(variants // _VARIANTS_AT_ONCE)) + 1)
        return np.concatenate([np.empty(0), *(self._call(run).diagonal() for run in runs if len(run))])

    def _call(self, variants: Ints) -> Floats:
        try:
            with _ONE_AT_A_TIME:
                found: Any = self._function(variants.astype(np.intp))
            if isinstance(found, pd.DataFrame):  # it may be labelled by row number or by id
                by_number = set(found.index) == set(variants.tolist())
                found = _in_order_of(found, pd.Series(variants) if by_number else self._ids.take(variants))
        except Exception as error:
            raise GroupError(function_raised(error)) from error
        with suppress(TypeError, ValueError):
            matrix = np.array(found.toarray() if hasattr(found, "toarray") else unmasked(found), dtype=float, ndmin=2)
            if matrix.shape == (len(variants), len(variants)):
                return matrix
        raise GroupError(NOT_A_MATRIX.format(name=type(found).__name__))


class _Sparse(_Array):
    """A SciPy sparse matrix. It may store one triangle or both, and a diagonal of 1 or none.

    With a diagonal of ½, as PolyFun's has, the LD is the sum of the matrix and its transpose.
    """

    def __init__(self, matrix: Any) -> None:
        self._matrix = matrix = scipy.sparse.csr_array(matrix)
        diagonal = matrix.diagonal().astype(float)
        stored = diagonal[np.isfinite(diagonal) & (diagonal != 0)]
        self._halved = bool(len(stored)) and np.allclose(stored, 0.5, atol=0.01)
        self._diagonal = 2 * diagonal if self._halved else diagonal if len(stored) else diagonal + 1
        some = np.abs(matrix.data[:: len(matrix.data) // _ENTRIES_INSPECTED + 1])
        self._thresholded = not ((some > 0) & (some <= _ROUNDED_TO_ZERO)).any()

    def __reduce__(self) -> tuple[Callable[..., "_Array"], tuple[object, ...]]:
        return _Sparse, (self._matrix,)

    def block(self, rows: Ints, columns: Ints) -> Floats:
        one = self._matrix[rows][:, columns].toarray().astype(float)
        other = one.T if np.array_equal(rows, columns) else self._matrix[columns][:, rows].toarray().T
        result = one + other if self._halved else np.where(one == 0, other, one)
        both, row, column = np.intersect1d(rows, columns, assume_unique=True, return_indices=True)
        result[row, column] = self._diagonal[both]
        return result

    def diagonal(self, variants: Ints) -> Floats:
        return self._diagonal[variants]

    def lacks_pairs(self, variants: Ints, place: Floats) -> bool:
        """A pair that is not stored counts as a true 0 only if one of the two has stored pairs on both sides of it."""
        rows = self._matrix[variants]
        entries = rows[:, variants].tocoo()
        known = np.eye(len(variants), dtype=bool)
        known[entries.row, entries.col] |= (entries.data != 0) | (not self._thresholded)
        if (known | known.T).all() or self._thresholded:
            return not (known | known.T).all()
        first, last, filled = place[variants], place[variants], np.diff(rows.indptr) > 0
        for extreme, edge in (np.minimum, first), (np.maximum, last):
            edge[filled] = extreme(edge[filled], extreme.reduceat(place[rows.indices], rows.indptr[:-1][filled]))
        known |= (first[:, None] <= place[variants]) & (place[variants] <= last[:, None])
        return not (known | known.T).all()


class PrecomputedSource(PanelSource, LdReader):
    """The source behind ``Panel.from_matrix``. It reads nothing ahead, so it is its own reader."""

    def __init__(self, matrix: Any, variants: object, sample_size: float, in_sample: bool) -> None:
        if not isinstance(variants, pd.DataFrame):
            raise PdcombineError("variants= must be a DataFrame with a row for each row of the matrix, in its order.")
        if not (is_number(sample_size) and 4 <= sample_size < np.inf):
            raise PdcombineError(
                f"sample_size={sample_size!r} is not allowed. Give the number of individuals behind the LD."
            )
        if isinstance(matrix, pd.DataFrame):
            matrix = _in_order_of(matrix, describe_variants(variants)["snp"])
        self._index, self._sample_size = VariantIndex(describe_variants(variants).copy()), sample_size
        self._stored, self.in_sample = _opened(matrix, self._index.variants["snp"]), bool(in_sample)

        frequency = frequencies(variants)
        if frequency is None and optional_numbers(variants, "frequency") is not None:
            raise PdcombineError("The allele frequencies of variants= must lie between 0 and 1. Correct or drop them.")
        self._maf = None if frequency is None else np.minimum(frequency, 1 - frequency)
        place = self.coordinates(np.arange(len(variants)))
        self._place = np.arange(len(variants), dtype=float) if np.isnan(place).any() else place

    @property
    def index(self) -> VariantIndex:
        return self._index

    @property
    def sample_size(self) -> float:
        return self._sample_size

    def read(self, sets: list[Ints]) -> LdReader:
        return self

    def block(self, rows: Ints, columns: Ints) -> Floats:
        """The correlations of some ascending variants with some others, as stored. It may raise GroupError."""
        return self._stored.block(rows, columns)

    def ld(self, variants: Ints) -> list[LdMatrix]:
        result: list[LdMatrix] = []
        for snps in by_chromosome(self.index.chromosome[variants], np.ones(len(variants), dtype=bool)):
            check_size(len(snps))
            ascending, order = np.unique(variants[snps], return_inverse=True)
            matrix = self.block(ascending, ascending)
            if not np.array_equal(ascending, variants[snps]):
                matrix = matrix[np.ix_(order, order)]
            varying = np.intersect1d(varying_snps(matrix), np.flatnonzero(np.abs(matrix.diagonal()) > 0))
            if len(varying):
                matrix = matrix if len(varying) == len(snps) else matrix[np.ix_(varying, varying)]
                result.append(UserLd.checked(snps[varying], matrix))
        return result

    def mac(self, variants: Ints) -> Floats | None:
        return None if self._maf is None else np.round(2 * self._sample_size * self._maf[variants], 1)

    def lacks_pairs(self, variants: Ints) -> bool:
        if not isinstance(self._stored, _Sparse):
            return False
        variants = np.unique(variants)
        parts = by_chromosome(self.index.chromosome[variants], self.is_polymorphic(variants))
        check_size(max(map(len, parts), default=0))
        return any(self._stored.lacks_pairs(variants[snps], self._place) for snps in parts)

    def is_polymorphic(self, variants: Ints) -> Bools:
        distinct = np.unique(variants[variants >= 0])
        varies = np.ones(len(distinct), dtype=bool)
        for snps in by_chromosome(self.index.chromosome[distinct], varies.copy()):
            with suppress(GroupError):  # which the groups that need these variants will report
                varies[snps] = np.abs(self._stored.diagonal(distinct[snps])) > 0
        return np.isin(variants, distinct[varies])

    def allele_frequencies(self, variants: Ints) -> tuple[Floats, Floats]:
        frequency = np.full(len(variants), np.nan) if self._maf is None else self._maf[variants]
        return frequency, np.full(len(variants), 2.0 * self._sample_size)

    def check(self, rows: InputRows, variant: Ints) -> Iterator[Diagnostic]:
        """Warn if the matrices of the largest groups look like r²."""
        codes = np.where(variant >= 0, rows.grouping.codes, -1)
        largest = np.argsort(-np.bincount(codes[codes >= 0]), kind="stable")[:GROUPS_INSPECTED]
        with suppress(GroupError):  # which those groups will report
            if self.looks_unsigned([variant[codes == group] for group in largest]):
                yield UNSIGNED

    def looks_unsigned(self, sets: list[Ints]) -> bool:
        """Whether the LD of some sets of variants looks like r². It raises GroupError unless it holds correlations."""
        matrices = [ld.data for variants in sets for ld in self.ld(np.unique(variants)[:_VARIANTS_INSPECTED])]
        return not any(map(has_negative, matrices)) and any(map(looks_unsigned, matrices))

    def r_with_variant(self, variants: Ints, lead: int) -> Floats:
        r, own = np.full(len(variants), np.nan), np.array([lead])
        linked = self.is_polymorphic(variants) & (self.index.chromosome[variants] == self.index.chromosome[lead])
        if self.is_polymorphic(own)[0]:
            r[linked] = self.block(own, variants[linked])[0]
        return r


def _opened(matrix: Any, ids: pd.Series) -> _Array:
    """The user's matrix, after checking its type and shape."""
    if callable(matrix):
        return _Function(matrix, ids)
    variants = len(ids)
    values = np.asarray(matrix) if isinstance(matrix, list) else matrix
    is_sparse = not isinstance(values, np.ndarray) and scipy.sparse.issparse(values)
    if not (is_sparse or isinstance(values, np.ndarray)) or values.dtype.kind not in "fiu":
        raise PdcombineError(
            "from_matrix() takes correlations as an array, a memory map, a SciPy sparse matrix, or a function from row "
            f"numbers to their matrix, and not this {type(matrix).__name__}."
        )
    if values.shape != (variants, variants):
        raise PdcombineError(
            f"The matrix has the shape {values.shape}, but variants= has {variants:,} rows. Give one row for each row "
            "of the matrix, in its order."
        )
    return _Sparse(values) if is_sparse else _Array(values)


def _in_order_of(frame: pd.DataFrame, ids: pd.Series) -> Array:
    """The values of a matrix that is a DataFrame. If it has labels, they are put in the order of ``ids``."""
    for axis in "index", "columns":
        labels = getattr(frame, axis)
        if labels.tolist() in (ids.tolist(), list(range(len(labels)))):
            continue
        if not (labels.is_unique and ids.isin(labels).all()):
            raise PdcombineError(
                f"The matrix is labelled {listing(labels)}, but the ids of variants= are like {listing(ids)}. Give the "
                "same SNPs in both."
            )
        frame = frame.reindex(ids, axis=axis)
    return frame.to_numpy()
