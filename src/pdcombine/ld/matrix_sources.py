"""The sources that are made of the user's own matrices: one for all groups, a mapping, or a function."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd

from .. import notes
from ..dependence.given import UNSIGNED, has_negative, looks_unsigned
from ..dependence.mismatch import looks_few_sampled
from ..errors import LdError, PdcombineError
from ..numerics import Array, Floats, Ints
from .labelled_matrix import Matrix
from .source import Findings, Located, Placed, Rows, Source

_EXAMPLES = 4  # one more than a message shows, so that it can end in "..."
_MESSAGE_LENGTH = 200  # of another's exception, in a note
_ROWS_JUDGED = 400  # for signs of few samples
_BY_ROW_ORDER = (
    "On Dask the rows have no fixed order, so LD cannot be matched by position. "
    "Give DataFrames labelled by id, or a Panel."
)


@dataclass(frozen=True)
class SharedMatrix(Source):
    """One matrix for all groups."""

    given: object

    @property
    def has_names(self) -> bool:
        return _is_named(self.given)

    def locate(self, rows: Rows, findings: Findings) -> Iterator[Located]:
        matrix = Matrix(self.given)
        grouping = rows.grouping
        positions = np.full(len(grouping.codes), -1)
        if matrix.labels is not None:
            which, distinct = pd.factorize(rows.ids)
            positions = np.append(matrix.find(distinct.tolist()), -1)[which]
        if _goes_by_row_order(matrix, positions, rows, findings):
            order = grouping.rows_by_group()
            positions[order] = np.arange(len(order)) - np.repeat(grouping.starts, grouping.sizes)
            misfits = np.flatnonzero(grouping.sizes != len(matrix))
            positions[np.isin(grouping.codes, misfits)] = -1
            findings.fault(misfits, _wrong_size(matrix))
        if looks_unsigned(matrix.values):
            findings.warnings.append(UNSIGNED)
        if rows.decorrelates and not rows.guarded and _from_few_samples(matrix, positions, rows.z):
            findings.notes.append((notes.FEW_SAMPLES, np.flatnonzero(grouping.sizes > 1)))
        given = _place(rows, matrix)
        if rows.given is not None and given is not None:
            findings.given_but_absent(rows.given["snp"][given.positions < 0])
        yield Located(np.arange(len(positions)), positions, matrix, given=given)


class _MatrixForEachGroup(Source):
    def fetch(self, key: Hashable, ids: Array) -> object:
        raise NotImplementedError

    def locate(self, rows: Rows, findings: Findings) -> Iterator[Located]:
        grouping = rows.grouping
        keys = [None] * len(grouping) if grouping.keys is None else grouping.keys.tolist()
        ids = np.asarray(rows.ids, dtype=object)
        order = grouping.rows_by_group()
        signed = doubted = False  # one matrix with signs speaks for all
        for group, (key, start, size) in enumerate(zip(keys, grouping.starts, grouping.sizes, strict=True)):
            members = order[start : start + size]
            try:
                matrix = self._matrix(key, _with_given(ids[members], rows))
                positions = matrix.find(ids[members].tolist())
                if _goes_by_row_order(matrix, positions, rows, findings):
                    if len(matrix) != size:
                        raise _wrong_size(matrix)
                    positions = np.arange(size)
            except LdError as fault:
                findings.fault(np.array([group]), fault)
                continue
            signed = signed or has_negative(matrix.values)
            doubted = not signed and (doubted or looks_unsigned(matrix.values))
            given = _place(rows, matrix)
            if given is not None and (given.positions < 0).any():
                findings.notes.append((notes.GIVEN_NOT_IN_MATRIX, np.array([group])))
            yield Located(members, positions, matrix, given=given)
        if doubted:
            findings.warnings.append(UNSIGNED)

    def _matrix(self, key: Hashable, ids: Array) -> Matrix:
        try:
            found = self.fetch(key, ids)
        except Exception as error:
            message = str(error)[:_MESSAGE_LENGTH]
            raise LdError(notes.FUNCTION_RAISED.format(kind=type(error).__name__, message=message)) from error
        if found is None:
            raise LdError(notes.NO_MATRIX)
        return Matrix(found)


@dataclass(frozen=True)
class MatrixMapping(_MatrixForEachGroup):
    """A matrix under each group's key."""

    matrices: Mapping[Hashable, object]

    @property
    def has_names(self) -> bool:
        # Another kind of mapping may read a file for each value.
        return type(self.matrices) is dict and _is_named(next(iter(self.matrices.values()), None))

    def fetch(self, key: Hashable, ids: Array) -> object:
        return self.matrices.get(key)

    def locate(self, rows: Rows, findings: Findings) -> Iterator[Located]:
        if not rows.in_order and not len(rows.ids):  # Dask's dry run, which can tell before any work is done
            self._require_labels()
        findings.key_examples = list(islice(self.matrices, _EXAMPLES))
        return super().locate(rows, findings)

    def _require_labels(self) -> None:
        if not all(each is None or isinstance(each, pd.DataFrame) for each in self.matrices.values()):
            raise PdcombineError(_BY_ROW_ORDER)


@dataclass(frozen=True)
class MatrixFunction(_MatrixForEachGroup):
    """A function from a group's key and ids to its matrix."""

    function: Callable[[Hashable, pd.Index], object]

    def fetch(self, key: Hashable, ids: Array) -> object:
        return self.function(key, pd.Index(ids, dtype=object, tupleize_cols=False))


def _with_given(ids: Array, rows: Rows) -> Array:
    if rows.given is None:
        return ids
    given = pd.Index(rows.given["snp"].unique(), dtype=object)
    return np.append(ids, given[~given.isin(ids)])


def _place(rows: Rows, matrix: Matrix) -> Placed | None:
    if rows.given is None:
        return None
    positions = matrix.find(rows.given["snp"].tolist())
    found = np.flatnonzero(positions >= 0)
    positions[found[matrix.is_blank(positions[found])]] = -1
    return Placed(positions, np.ones(len(positions)))


def _is_named(given: object) -> bool:
    return isinstance(given, pd.DataFrame) and given.index.inferred_type == "string"


def _from_few_samples(matrix: Matrix, positions: Ints, z: Floats) -> bool:
    """Judged on ids that the table has once. Others belong to several analyses, whose z need not fit each other."""
    rows = np.flatnonzero((positions >= 0) & ~np.isnan(z))
    rows = rows[np.bincount(positions[rows])[positions[rows]] == 1]
    rows = rows[np.argsort(positions[rows])][:: 1 + len(rows) // _ROWS_JUDGED]
    return looks_few_sampled(matrix.at(positions[rows]), z[rows])


def _goes_by_row_order(matrix: Matrix, positions: Ints, rows: Rows, findings: Findings) -> bool:
    """Whether the matrix has no labels. Default ones are believed only if they account for every row."""
    if matrix.labels is not None and not (matrix.numbered and (positions < 0).any()):
        findings.id_examples = findings.id_examples or matrix.labels[:_EXAMPLES]
        return False
    if rows.given is not None:
        raise PdcombineError(
            "To be given other SNPs, the LD needs their ids. Give a DataFrame labelled by id, or a Panel."
        )
    if not rows.in_order:
        raise PdcombineError(_BY_ROW_ORDER)
    return True


def _wrong_size(matrix: Matrix) -> LdError:
    return LdError(notes.WRONG_SIZE.format(size=len(matrix)))
