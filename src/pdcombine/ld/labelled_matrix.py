"""A matrix from the user, with or without labels, as a store of LD."""

from collections import Counter
from functools import cached_property
from itertools import count, repeat
from typing import Any

import numpy as np
import pandas as pd

from .. import notes
from ..dependence.correlation import Piece, check_size
from ..dependence.given import checked
from ..errors import LdError
from ..numerics import Bools, Floats, Ints
from .source import Loader


class Matrix:
    """Its positions follow the order of its labels, so the order in which they were given changes nothing."""

    def __init__(self, given: Any) -> None:
        self.values = _square_numbers(given)
        self.labels: list[object] | None = None
        self.numbered = False  # its labels are only pandas' default 0, 1, 2, ...
        if isinstance(given, pd.DataFrame):
            rows = given.index.tolist()
            columns = rows if given.columns.equals(given.index) else given.columns.tolist()
            self._take_labels(rows, columns)

    def __len__(self) -> int:
        return len(self.values)

    def find(self, ids: list[object]) -> Ints:
        """Each id's position, or -1. A label that the matrix has twice matches nothing."""
        if self.labels is None:
            return np.full(len(ids), -1)
        if ids == self.labels and len(set(ids)) == len(ids):  # as is usual for a group's own matrix
            return self._order.argsort()
        ordered = map(self.labels.__getitem__, self._order.tolist())
        position = dict(zip(ordered, count()))
        if len(position) < len(self):
            position |= {label: -1 for label, times in Counter(self.labels).items() if times > 1}
        return np.fromiter(map(position.get, ids, repeat(-1)), np.intp, len(ids))

    def rows_of(self, ids: list[object]) -> Ints:
        """Each id's row of ``values``, or -1."""
        return np.append(self._order, -1)[self.find(ids)]

    def is_blank(self, positions: Ints) -> Bools:
        """Whether each of these SNPs has no correlation with any other, as one without variation."""
        return np.count_nonzero(~np.isnan(self.values[self._order[positions]]), axis=1) < min(2, len(self))

    def loader(self, sets: list[Ints]) -> Loader:
        return self._load

    def _take_labels(self, rows: list[object], columns: list[object]) -> None:
        default = list(range(len(rows)))
        alike = rows == columns or list(map(str, rows)) == list(map(str, columns))
        self.labels = rows
        self.numbered = alike and rows == default
        if alike or columns == default:
            return
        place = {label: i for i, label in enumerate(columns)}
        if len(place) == len(rows) and place.keys() == set(rows):
            self.values = self.values[:, [place[label] for label in rows]]
        elif rows == default:
            self.labels = columns
        else:
            raise LdError(notes.MIXED_LABELS)

    @cached_property
    def _order(self) -> Ints:
        """The row of the matrix at each position."""
        if self.labels is None or self.numbered:
            return np.arange(len(self))
        text = list(map(str, self.labels))
        return np.array(sorted(range(len(text)), key=text.__getitem__), dtype=np.intp)

    def _load(self, positions: Ints) -> list[Piece]:
        check_size(len(positions))
        matrix = self.at(positions)
        places = np.arange(len(positions))
        if np.isnan(matrix[0]).any():  # a SNP without variation has no correlation with any other
            blank = np.isnan(matrix)
            np.fill_diagonal(blank, True)
            places = places[~(blank.all(axis=1) & blank.all(axis=0))]
            matrix = matrix[np.ix_(places, places)]
        return [Piece(places, checked(matrix))] if len(places) else []

    def at(self, positions: Ints) -> Floats:
        rows = self._order[positions]
        if len(rows) == len(self):  # two takes are the quicker way, but copy whole rows
            return self.values.take(rows, axis=0).take(rows, axis=1).astype(float, copy=False)
        return self.values[np.ix_(rows, rows)].astype(float, copy=False)


def _square_numbers(given: Any) -> Floats:
    framed = isinstance(given, pd.DataFrame)
    try:
        values = given.to_numpy() if framed else np.asarray(given)
        if values.dtype.kind != "f":
            values = given.to_numpy(float, na_value=np.nan) if framed else values.astype(float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 2 or values.shape[0] != values.shape[1]:
        raise LdError(notes.NOT_A_MATRIX.format(kind=type(given).__name__))
    return values
