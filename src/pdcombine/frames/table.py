"""A call's input as flat, checked arrays.

Several P columns are laid end to end. A *cell* is one group in one P column, and each method gives
one result for each cell.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd

from .. import notes
from ..columns.statistics import Trait, read_pvalues, read_signs, read_z
from ..columns.values import column, numbers, positive_weights, refuse_rows
from ..errors import PdcombineError, is_number
from ..methods.pvalues import GroupedPValues, PValues
from ..numerics import Array, Bools, Floats, Ints
from ..numerics.ragged import Groups
from ..numerics.tails import log, logp_from_z, one_sided, z_from_logp
from .checks import check_filtering, check_packed_column, check_pvalue_column, check_signs, refuse_mixed_results
from .grouping import Grouping
from .inputs import Column, ColumnOptions, Columns
from .note_column import Notes

_USE_EVERY_ROW = "Use the whole table. Without ld=, art and others can take each group's full count as n_tests=."
_MOST_TESTS = 1e12  # the beta tails are checked this far


class Table:
    def __init__(
        self, grouping: Grouping, traits: list[Trait], ids: pd.Series | None, inputs: ColumnOptions, signed: bool
    ) -> None:
        refuse_mixed_results(grouping)
        frame = grouping.frame
        self.grouping = grouping
        self.names = [trait.source.name for trait in traits]
        self.alternative = inputs.alternative
        self.notes = Notes()
        self.warnings: list[str] = []

        self.id_name = None if ids is None else ids.name
        self.ids: pd.Index | pd.Series = frame.index if ids is None else ids
        #: Each row's cell, which is negative if it has no group.
        self.cells = grouping.codes
        if self.width > 1:
            self.cells = _join([grouping.codes * self.width + i for i in range(self.width)])
        self.sizes = np.repeat(grouping.sizes, self.width)

        evidence = [read_pvalues(trait, self.alternative) for trait in traits]
        self.logged = any(each.p.is_log for each in evidence)
        self.values = _join([each.p.log if self.logged else each.p.values for each in evidence])
        self.zeros = _join([each.zeros + i * len(frame) for i, each in enumerate(evidence)])
        self.signs: Floats | None = None  # this and the next as in a Sample
        self.known_z: Floats | None = None
        if signed and inputs.two_sided:
            directed = inputs.direction is not None
            self.signs = _join_if_all([read_signs(*pair, directed) for pair in zip(traits, evidence, strict=True)])
        elif signed:
            self.known_z = _join_if_all([read_z(trait) for trait in traits])
        #: The directions in which each P column is tested, if the call has any. Each makes a trait of its own.
        self.sides: tuple[str | None, ...] = (None,)

        #: The rows that can be used, or None if all can.
        self.valid: Bools | None = None
        all_grouped = self.sizes.sum() == len(self.cells)
        if self.signs is not None or not all_grouped or not all(each.complete for each in evidence):
            self.valid = self._apply_nan_policy(traits, inputs.nan_policy)
        self.weights = None if inputs.weights is None else self._read_weights(inputs.weights)
        self.n_tests = None if inputs.n_tests is None else self._read_n_tests(inputs.n_tests)
        self.lead_columns = {f"lead_{name}": column(frame, name, "lead_columns") for name in inputs.lead_columns}
        self._look_for_misuse(traits)

    def __len__(self) -> int:
        return len(self.sizes)

    @property
    def width(self) -> int:
        """The number of traits."""
        return len(self.names)

    @property
    def directed(self) -> bool:
        """Whether the signs of the rows' z-scores mean something."""
        return self.signs is not None or self.alternative != "two-sided"

    def cells_of(self, groups: Ints) -> Ints:
        """All the cells of these groups."""
        return (groups[groups >= 0, None] * self.width + np.arange(self.width)).ravel()

    def towards(self, sides: tuple[str, ...]) -> "Table":
        """The table with one-sided P-values, which are small for effects "up" or "down": a trait for each side."""
        assert self.signs is not None
        count = len(sides)

        def for_each_side(values: Array) -> Array:
            return self._by_trait(values).repeat(count, axis=0).ravel()

        side = np.tile(np.arange(count), self.width).repeat(len(self.ids))
        logp = for_each_side(self.values if self.logged else log(self.values))
        agrees = for_each_side(self.signs) * np.where(np.array(sides) == "up", 1, -1)[side] > 0
        size = z_from_logp(logp, "two-sided")
        table = copy(self)
        table.sides = sides
        table.names = [name for name in self.names for _ in sides]
        table.cells = for_each_side(self.cells) * count + side
        table.sizes = self.sizes.repeat(count)
        table.notes = self.notes.repeated(count)
        table.zeros = np.flatnonzero(for_each_side(np.isin(np.arange(len(self.cells)), self.zeros)))
        table.valid = None if self.valid is None else for_each_side(self.valid)
        table.weights = None if self.weights is None else for_each_side(self.weights)
        table.values = one_sided(logp, agrees)
        table.logged = True
        table.alternative = "greater"
        table.signs, table.known_z = None, np.where(agrees, size, -size)
        return table

    def with_scores(self, rows: Ints, z: Floats) -> "Table":
        """The table with other z-scores in these rows. NaN takes a row out."""
        table = copy(self)
        table.values, table.logged = self.values.copy() if self.logged else log(self.values), True
        table.values[rows] = logp_from_z(z, self.alternative)
        table.valid = ~np.isnan(table.values) & (True if self.valid is None else self.valid)
        if self.signs is not None:
            table.signs = self.signs.copy()
            table.signs[rows] = np.copysign(1, z)
        if self.known_z is not None:
            table.known_z = self.known_z.copy()
            table.known_z[rows] = z
        return table

    def sample(self, rows: Ints | None) -> tuple[GroupedPValues, Ints]:
        """A sample of these rows, which are ascending, or of all; and the cells that it covers."""
        if rows is not None and len(rows) == len(self.cells):
            rows = None  # they are all, and need no copy
        pick = slice(None) if rows is None else rows
        groups = Groups(self.cells, self.sizes) if rows is None else Groups.of(self.cells[rows], len(self))
        cells = np.flatnonzero(groups.sizes)
        if len(cells) < len(self):
            renumbered = np.cumsum(groups.sizes > 0) - 1
            groups = Groups(renumbered[groups.codes], groups.sizes[cells])
        sample = GroupedPValues(self.values[pick], groups, self.logged, self.alternative)
        if self.signs is not None:
            sample.signs = self.signs[pick]
        if self.known_z is not None:
            sample.known_z = self.known_z[pick]
        if self.n_tests is not None:
            sample.n_tests = self.n_tests[cells]
        if self.weights is not None:
            sample.weights = self.weights[pick]
        return sample, cells

    def sample_of_scores(self, z: Floats) -> tuple[GroupedPValues, Ints]:
        """The same for other z-scores than the table's own, with NaN in the rows that have none."""
        rows = np.flatnonzero(~np.isnan(z))
        sample, cells = self.sample(rows)
        return replace(sample, values=logp_from_z(z[rows], self.alternative), logged=True, known_z=z[rows]), cells

    def incomplete(self, used: Bools) -> Bools:
        """The cells of which a row with a P-value is not used."""
        dropped = ~used & ~np.isnan(self.values) & (self.cells >= 0)
        return np.bincount(self.cells[dropped], minlength=len(self)) > 0

    def note_zeros(self, used: Bools | None) -> None:
        zeros = self.zeros if used is None else self.zeros[used[self.zeros]]
        self.notes.add(notes.P_OF_ZERO, self.cells[zeros])

    def _by_trait(self, values: Array) -> Array:
        """A value for each row of the table, as a matrix with a row for each trait."""
        return values.reshape(self.width, -1)

    def _apply_nan_policy(self, traits: list[Trait], policy: str) -> Bools:
        grouped = self.cells >= 0
        missing = np.isnan(self.values) & grouped
        unsigned = np.zeros_like(missing) if self.signs is None else np.isnan(self.signs) & grouped & ~missing
        if policy == "raise":
            remedy = "Drop those rows, or use nan_policy='omit'."
            for i, trait in enumerate(traits):
                refuse_rows(trait.source, self._by_trait(missing)[i], "has missing values", remedy)
                refuse_rows(trait.direction, self._by_trait(unsigned)[i], "gives no direction", remedy)
        missing |= unsigned
        self.notes.add(notes.NO_DIRECTION, self.cells[unsigned])
        if policy == "propagate" and missing.any():
            spoilt = np.bincount(self.cells[missing], minlength=len(self)) > 0
            self.notes.add(notes.PROPAGATED, np.flatnonzero(spoilt))
            missing[grouped] = spoilt[self.cells[grouped]]
        return grouped & ~missing

    def _read_weights(self, given: Columns) -> Floats:
        needed = None if self.valid is None else np.logical_or.reduce(self._by_trait(self.valid))
        return np.tile(positive_weights(self.grouping.frame, given, needed), self.width)

    def _read_n_tests(self, given: Column) -> Ints:
        by_group = np.full(len(self.grouping), float(given)) if is_number(given) else self._n_tests_by_group(given)
        counts = np.repeat(by_group, self.width)
        present = self.sizes if self.valid is None else np.bincount(self.cells[self.valid], minlength=len(self))
        wrong = np.flatnonzero((counts < present) | (counts > _MOST_TESTS) | (counts != np.floor(counts)))
        if len(wrong):
            raise PdcombineError(
                f"n_tests must be a whole number from the group's count of P-values up to 1e12, but is "
                f"{counts[wrong[0]]:g} for the {present[wrong[0]]:,} in "
                f"{self.grouping.name_groups(wrong[:1] // self.width)}. Count the tests before any filter."
            )
        return counts.astype(np.intp)

    def _n_tests_by_group(self, given: Column) -> Floats:
        grouping = self.grouping
        series = column(grouping.frame, given, "n_tests")
        values = numbers(series)
        grouped = grouping.codes >= 0
        refuse_rows(series, np.isnan(values) & grouped, "has missing values", "Give n_tests in every row.")
        groups = Groups(grouping.codes[grouped], grouping.sizes)
        counts = groups.min(values[grouped])
        varying = np.flatnonzero(groups.max(values[grouped]) != counts)
        if len(varying):
            raise PdcombineError(
                f"n_tests varies within {grouping.name_groups(varying)}. Give one count for each group."
            )
        return counts

    def _look_for_misuse(self, traits: list[Trait]) -> None:
        for i, trait in enumerate(traits):
            values = self._by_trait(self.values)[i]
            p = PValues(values, self.logged)
            found = [*check_pvalue_column(trait, self.grouping.frame, p)]
            found += check_packed_column(trait, self.grouping.frame)
            if self.n_tests is None:
                found += check_filtering(p, trait.source.name, _USE_EVERY_ROW)
            if self.signs is not None:
                found += check_signs(trait, self._by_trait(self.signs)[i], p.log)
            self.warnings += [each.text for each in found]


def _join(parts: Sequence[Array]) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _join_if_all(parts: Sequence[Array | None]) -> Array | None:
    known = [each for each in parts if each is not None]
    return _join(known) if len(known) == len(parts) else None
