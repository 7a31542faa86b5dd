"""A call's input as flat, checked arrays.

Several P columns are laid end to end. A *cell* is one group in one P column, and each method gives
one result for each cell.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import PdcombineError
from ..methods.base import is_number
from ..methods.sample import Sample
from ..numerics import Bools, Floats, Ints
from ..numerics.ragged import Groups
from .columns import FAMILY_COLUMNS, column, numbers, refuse_rows, usual_column
from .evidence import Trait, read_evidence, read_signs
from .grouping import Grouping
from .notes import Notes

_ZERO = "P = 0 was read as 5e-324, so the result may be far off; give mlog10p, z, or beta and se"
_PROPAGATED = "a value is missing and nan_policy is 'propagate'"


class Table:
    def __init__(self, grouping: Grouping, traits: list[Trait], options: Mapping[str, Any], signed: bool) -> None:
        self.grouping, self.notes = grouping, Notes()
        self.warnings: list[str] = []
        self.alternative: str = options.get("alternative", "two-sided")
        self.names = [trait.source.name for trait in traits]
        frame, width = grouping.frame, len(traits)
        _refuse_mixed_results(grouping)

        ids = column(frame, options["id"], "id") if "id" in options else usual_column(frame, "id")
        self.id_name = None if ids is None else ids.name
        self.ids: pd.Index | pd.Series = frame.index if ids is None else ids
        self.cells = _join([grouping.codes * width + i for i in range(width)]) if width > 1 else grouping.codes
        self.sizes = np.repeat(grouping.sizes, width)

        evidence = [read_evidence(trait, self.alternative) for trait in traits]
        self.logged = any(each.logged for each in evidence)
        self.values = _join([each.logp if self.logged else each.values for each in evidence])
        self.zeros = _join([each.zeros + i * len(frame) for i, each in enumerate(evidence)])
        signs = [read_signs(*pair, self.alternative) for pair in zip(traits, evidence, strict=True) if signed]
        self.signs = _join(signs) if signed and signs[0] is not None else None

        #: The rows that can be used, or None if all can.
        self.valid: Bools | None = None
        if self.signs is not None or not all(each.complete for each in evidence) or self.sizes.sum() < len(self.cells):
            self.valid = self._apply_nan_policy(traits, options.get("nan_policy", "omit"))
        self.weights = self._read_weights(options["weights"]) if "weights" in options else None
        self.n_tests = self._read_n_tests(options["n_tests"]) if "n_tests" in options else None
        self._look_for_misuse(traits)

    def __len__(self) -> int:
        return len(self.sizes)

    def sample(self, rows: Ints | None, scores: Floats | None = None) -> tuple[Sample, Ints]:
        """A sample of these rows, or of all, and the cells that it covers.

        ``scores`` replaces the evidence by a ln P and a z-score for each row of the table.
        """
        pick = slice(None) if rows is None else rows
        groups = Groups(self.cells, self.sizes) if rows is None else Groups.of(self.cells[rows], len(self))
        cells = np.flatnonzero(groups.sizes)
        if len(cells) < len(self):
            groups = Groups((np.cumsum(groups.sizes > 0) - 1)[groups.codes], groups.sizes[cells])
        values, signs = (self.values, self.signs) if scores is None else scores
        sample = Sample(values[pick], groups, self.logged or scores is not None, self.alternative)
        sample.signs = None if signs is None else signs[pick]
        sample.n_tests = None if self.n_tests is None else self.n_tests[cells]
        if self.weights is not None:
            sample.weights = self.weights[pick] / groups.spread(groups.max(self.weights[pick]))
        return sample, cells

    def note_zeros(self, used: Bools | None) -> None:
        self.notes.add(_ZERO, self.cells[self.zeros if used is None else self.zeros[used[self.zeros]]])

    def _apply_nan_policy(self, traits: list[Trait], policy: str) -> Bools:
        grouped = self.cells >= 0
        missing = np.isnan(self.values) & grouped
        unsigned = np.zeros_like(missing) if self.signs is None else np.isnan(self.signs) & grouped & ~missing
        if policy == "raise":
            remedy = "Drop those rows, or use nan_policy='omit'."
            for trait, gaps, no_sign in zip(
                traits, *(np.split(m, len(traits)) for m in (missing, unsigned)), strict=True
            ):
                refuse_rows(trait.source, gaps, "has missing values", remedy)
                refuse_rows(trait.direction, no_sign, "gives no direction", remedy)
        missing |= unsigned
        self.notes.add("rows with a P-value but no direction of effect were dropped", self.cells[unsigned])
        if policy == "propagate" and missing.any():
            spoilt = np.bincount(self.cells[missing], minlength=len(self)) > 0
            self.notes.add(_PROPAGATED, np.flatnonzero(spoilt))
            missing[grouped] = spoilt[self.cells[grouped]]
        return grouped & ~missing

    def _read_weights(self, given: Any) -> Floats:
        series = column(self.grouping.frame, given, "weights")
        weights = numbers(series)
        needed = True if self.valid is None else self.valid.reshape(len(self.names), -1).any(axis=0)
        bad = ~((weights > 0) & (weights < np.inf)) & needed
        refuse_rows(series, bad, "holds weights that are not positive numbers", "Correct or drop those rows.")
        return np.tile(weights, len(self.names))

    def _read_n_tests(self, given: Any) -> Ints:
        grouping = self.grouping
        if is_number(given):
            counts = np.full(len(grouping), float(given))
        else:
            series, grouped = column(grouping.frame, given, "n_tests"), grouping.codes >= 0
            values, groups = numbers(series), Groups(grouping.codes[grouped], grouping.sizes)
            refuse_rows(series, np.isnan(values) & grouped, "has missing values", "Give n_tests in every row.")
            counts = groups.min(values[grouped])
            varying = np.flatnonzero(groups.max(values[grouped]) != counts)
            if len(varying):
                raise PdcombineError(
                    f"n_tests varies within {grouping.name_groups(varying)}. Give one count for each group."
                )
        counts = np.repeat(counts, len(self.names))
        present = self.sizes if self.valid is None else np.bincount(self.cells[self.valid], minlength=len(self))
        wrong = np.flatnonzero((counts < present) | (counts > 1e12) | (counts != np.floor(counts)))
        if len(wrong):
            raise PdcombineError(
                f"n_tests must be a whole number from the group's count of P-values up to 1e12, but is "
                f"{counts[wrong[0]]:g} for the {present[wrong[0]]:,} in "
                f"{grouping.name_groups(wrong[:1] // len(self.names))}. Count the tests before any filter."
            )
        return counts.astype(np.intp)

    def _look_for_misuse(self, traits: list[Trait]) -> None:
        limit = np.log(0.05) if self.logged else 0.05
        for i, (trait, values) in enumerate(zip(traits, np.split(self.values, len(traits)), strict=True)):
            small = self.n_tests is None and not (values[:1000] > limit).any() and not (values > limit).any()
            if small and np.count_nonzero(values <= limit) >= 1000:
                self.warnings.append(
                    f"No P-value in {trait.source.name!r} is above 0.05, so the table looks filtered and the "
                    "results would be too small. Use the whole table, or give each group's full count as n_tests=."
                )
            if self.signs is not None and self.alternative == "two-sided" and trait.direction is not None:
                if trait.rival and trait.sign is None and trait.z is None:
                    self.warnings.append(
                        f"The signs for {trait.source.name!r} were taken from {trait.direction.name!r}, which may "
                        f"belong to {trait.rival!r} instead. Name the right column with sign=."
                    )
                signs = np.split(self.signs, len(traits))[i]
                if not (signs < 0).any() and np.count_nonzero(signs > 0) >= 100:
                    self.warnings.append(
                        f"No value in {trait.direction.name!r} is negative. If it is not a signed effect, name "
                        "one with sign=, or use decorrelate=False."
                    )


def _join(parts: list[Any]) -> Any:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _refuse_mixed_results(grouping: Grouping) -> None:
    """A long result holds each gene several times; combining those rows would count it as many."""
    frame, grouped = grouping.frame, grouping.codes >= 0 if "n_dropped" in grouping.frame.columns else None
    for name in FAMILY_COLUMNS:
        if grouped is not None and name in frame.columns:
            kinds = pd.factorize(column(frame, name, name))[0][grouped].astype(float)
            groups = Groups(grouping.codes[grouped], grouping.sizes)
            mixed = np.flatnonzero(groups.min(kinds) != groups.max(kinds))
            if len(mixed):
                raise PdcombineError(
                    f"The input mixes results of several {name!r} in {grouping.name_groups(mixed)}, and these are "
                    f"not separate tests. Keep one {name!r}, or add it to the group keys."
                )
