"""Every form of ``ld=``, as the places of the table's rows in something that can be loaded."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import count, repeat
from typing import Any

import numpy as np
import pandas as pd

from ..errors import PdcombineError, listing
from ..frames.columns import allele_columns
from ..frames.table import Table
from ..numerics import Floats, Ints
from ..numerics.ragged import stable_order
from .alleles import FLIPPED, describe_variants, of_doubtful_strand
from .correlation import UNSIGNED, LdError, Loader, Pieces, check_size, checked, looks_unsigned
from .panel import Panel

#: Told which sets of positions are about to be asked for, it gives the function that loads each.
Source = Callable[[list[Ints]], Loader]

BY_ROW_ORDER = (
    "On Dask the rows have no fixed order, so LD cannot be matched by position. "
    "Give DataFrames labelled by id, or a Panel."
)


@dataclass
class Located:
    """Some rows of the frame, and where each is in an LD source."""

    rows: Ints
    positions: Ints  # -1 where absent; their order is canonical, whatever the order of the rows
    source: Source
    flips: Floats | None = None  # -1 where the source counts the other allele


class Locator:
    """Finds a table's rows in ``ld``, noting the groups for which that fails."""

    def __init__(self, ld: Any, table: Table, rows_in_order: bool) -> None:
        self.ld, self.table, self.grouping, self.rows_in_order = ld, table, table.grouping, rows_in_order
        self.matched = False
        self.first_fault: tuple[int, Exception] | None = None
        self.examples: list[Any] = []  # of the ids on the LD's side

    def __iter__(self) -> Iterator[Located]:
        if isinstance(self.ld, Panel):
            parts: Any = [self._in_panel(self.ld)]
        elif isinstance(self.ld, Mapping) or callable(self.ld):
            parts = self._by_group()
        else:
            parts = [self._in_shared(_Matrix(self.ld))]
        for located in parts:
            self.matched = self.matched or bool((located.positions >= 0).any())
            yield located

    def require_a_match(self) -> None:
        if self.matched or not len(self.grouping):
            return
        if self.first_fault is not None and not self.examples:
            group, fault = self.first_fault
            keys = f" Its keys are like {listing(self.ld)}." if isinstance(self.ld, Mapping) else ""
            where = self.grouping.name_groups(np.array([group]))
            raise PdcombineError(f"ld= fits no group. For {where}: {fault}.{keys}") from fault.__cause__
        source = "the index" if self.table.id_name is None else f"column {self.table.id_name!r}"
        raise PdcombineError(
            f"No row matches the LD. The data's ids, from {source}, are like {listing(self.table.ids)}; "
            f"the LD's are like {listing(self.examples)}. Name the matching column with id=. For a Panel, "
            "check the alleles and the genome build with panel.align()."
        )

    def _in_panel(self, panel: Panel) -> Located:
        table, codes = self.table, self.grouping.codes
        positions, fate = panel._match(describe_variants(self.grouping.frame, table.ids))
        self.examples = panel._variants["snp"].head(4).tolist()
        doubtful = of_doubtful_strand(fate, codes)
        if table.signs is not None or table.alternative != "two-sided":
            positions[doubtful] = -1
            self._note(
                "A/T and C/G SNPs were dropped, as other SNPs here are on the panel's other strand", codes[doubtful]
            )
            if allele_columns(self.grouping.frame)[0] is None or "effect_allele" not in panel._variants:
                table.warnings.append(
                    "The data or the panel has no allele columns, so every sign is taken to refer to the allele "
                    "that the panel counts. If it may not, add allele columns, or use decorrelate=False."
                )
        return Located(np.arange(len(codes)), positions, panel._loader, np.where(np.isin(fate, FLIPPED), -1.0, 1.0))

    def _in_shared(self, matrix: "_Matrix") -> Located:
        codes, sizes = self.grouping.codes, self.grouping.sizes
        positions = np.full(len(codes), -1)
        if matrix.labels is not None:
            which, distinct = pd.factorize(self.table.ids)
            positions = np.append(matrix.find(distinct.tolist()), -1)[which]
        if self._by_row_order(matrix, positions):
            order = self._rows_by_group()
            positions[order] = np.arange(len(order)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
            misfits = np.flatnonzero(sizes != len(matrix))
            positions[np.isin(codes, misfits)] = -1
            self._fault(misfits, matrix.misfit())
        else:
            self.examples = (matrix.labels or [])[:4]
        if looks_unsigned(matrix.values):
            self._note(UNSIGNED, np.arange(len(sizes)))
        return Located(np.arange(len(codes)), positions, matrix.loader)

    def _by_group(self) -> Iterator[Located]:
        grouping = self.grouping
        keys = [None] * len(grouping) if grouping.keys is None else grouping.keys.tolist()
        ids = np.asarray(self.table.ids, dtype=object)
        order, ends = self._rows_by_group(), np.cumsum(grouping.sizes)
        for group, key in enumerate(keys):
            rows = order[ends[group] - grouping.sizes[group] : ends[group]]
            try:
                matrix = _Matrix(self._fetch(key, ids[rows]))
                positions = matrix.find(ids[rows].tolist())
                if self._by_row_order(matrix, positions):
                    if len(matrix) != len(rows):
                        raise matrix.misfit()
                    positions = np.arange(len(rows))
                else:
                    self.examples = self.examples or (matrix.labels or [])[:4]
            except LdError as fault:
                self._fault(np.array([group]), fault)
                continue
            if looks_unsigned(matrix.values):
                self._note(UNSIGNED, np.array([group]))
            yield Located(rows, positions, matrix.loader)

    def _fetch(self, key: Any, ids: Any) -> Any:
        try:
            if isinstance(self.ld, Mapping):
                found = self.ld.get(key)
            else:
                found = self.ld(key, pd.Index(ids, dtype=object, tupleize_cols=False))
        except Exception as error:
            raise LdError(f"ld= raised {type(error).__name__}: {str(error)[:200]}") from error
        if found is None:
            raise LdError("ld= has no matrix for this group")
        return found

    def _by_row_order(self, matrix: "_Matrix", positions: Ints) -> bool:
        """Default labels are believed only if they account for every row."""
        unlabelled = matrix.labels is None or (matrix.numbered and bool((positions < 0).any()))
        if unlabelled and not self.rows_in_order:
            raise PdcombineError(BY_ROW_ORDER)
        return unlabelled

    def _rows_by_group(self) -> Ints:
        return stable_order(self.grouping.codes + 1)[len(self.grouping.codes) - self.grouping.sizes.sum() :]

    def _fault(self, groups: Ints, fault: LdError) -> None:
        if len(groups):
            self.first_fault = self.first_fault or (int(groups[0]), fault)
            self._note(str(fault), groups)

    def _note(self, text: str, groups: Ints) -> None:
        width = len(self.table.names)
        self.table.notes.add(text, (groups[groups >= 0, None] * width + np.arange(width)).ravel())


class _Matrix:
    """A matrix from the user, with or without labels."""

    def __init__(self, given: Any) -> None:
        self.labels: list[Any] | None = None
        self.numbered = False  # its labels are only pandas' default 0, 1, 2, ...
        try:
            framed = isinstance(given, pd.DataFrame)
            self.values = given.to_numpy() if framed else np.asarray(given)
            if self.values.dtype.kind != "f":
                self.values = given.to_numpy(float, na_value=np.nan) if framed else self.values.astype(float)
        except (TypeError, ValueError):
            self.values = np.empty(0)
        if self.values.ndim != 2 or self.values.shape[0] != self.values.shape[1]:
            raise LdError(
                f"ld= must give a square matrix of numbers, not this {type(given).__name__}; a file is opened "
                "with read_ld() or Panel.from_plink(), and a frame needs its ids as the index"
            )
        if isinstance(given, pd.DataFrame):
            rows = given.index.tolist()
            self._take_labels(rows, rows if given.columns is given.index else given.columns.tolist())

    def __len__(self) -> int:
        return len(self.values)

    def _take_labels(self, rows: list[Any], columns: list[Any]) -> None:
        default = list(range(len(rows)))
        self.labels, self.numbered = rows, rows == default and list(map(str, columns)) == list(map(str, rows))
        if rows == columns or columns == default or list(map(str, rows)) == list(map(str, columns)):
            return
        place = {label: i for i, label in enumerate(columns)}
        if len(place) == len(rows) and place.keys() == set(rows):
            self.values = self.values[:, [place[label] for label in rows]]
        elif rows == default:
            self.labels = columns
        else:
            raise LdError("the LD matrix has different ids on its rows and its columns; label both alike")

    @cached_property
    def _order(self) -> Ints:
        """The rows of the matrix in the order of their labels."""
        if self.labels is None or self.numbered:
            return np.arange(len(self))
        text = list(map(str, self.labels))
        return np.array(sorted(range(len(text)), key=text.__getitem__), dtype=np.intp)

    def find(self, ids: list[Any]) -> Ints:
        """Each id's place in the canonical order. A label that the matrix has twice matches nothing."""
        labels = self.labels
        if labels is None:
            return np.full(len(ids), -1)
        place = dict(zip(map(labels.__getitem__, self._order.tolist()), count()))
        if len(place) < len(labels):
            place |= {label: -1 for label, times in Counter(labels).items() if times > 1}
        return np.fromiter(map(place.get, ids, repeat(-1)), np.intp, len(ids))

    def misfit(self) -> LdError:
        return LdError(
            f"the LD matrix has no ids and its size, {len(self)}, is not the group's count of rows; "
            "give a DataFrame labelled by id"
        )

    def loader(self, _: list[Ints]) -> Loader:
        return self._load

    def _load(self, positions: Ints) -> Pieces:
        check_size(len(positions))
        rows, places = self._order[positions], np.arange(len(positions))
        whole = len(rows) == len(self)
        matrix = self.values.take(rows, axis=0).take(rows, axis=1) if whole else self.values[np.ix_(rows, rows)]
        matrix = matrix.astype(float, copy=False)
        if np.isnan(matrix[0]).any():  # a SNP without variation has no correlation with any other
            blank = np.isnan(matrix)
            np.fill_diagonal(blank, True)
            places = places[~(blank.all(axis=1) & blank.all(axis=0))]
            matrix = matrix[np.ix_(places, places)]
        return [(places, checked(matrix))] if len(places) else []
