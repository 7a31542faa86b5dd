"""The one driver: groupby → flat arrays with group codes → (dependence) → methods → tidy frame."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .. import notes
from ..call import Call
from ..frames.grouping import grouping_of
from ..frames.lead import lead_rows, values_at
from ..frames.result import Values, result_frame, score_frame, warn_once
from ..frames.table import Table
from ..frames.traits import find_traits
from ..frames.wide import by_row
from ..methods.base import Method, Null, Outcome, Part
from ..methods.sample import Sample
from ..numerics import Ints
from ..numerics.caching import cached_property
from .gather import Gathered
from .ld_loop import run_ld
from .plan import Plan

_SOME_NOTES = "Some groups have a note; see the `note` column."


def run(data: pd.DataFrame, call: Call, tell: Callable[[str], None] | None = None) -> pd.DataFrame:
    """Carry out a call on a frame, or on anything else that has the accessor.

    ``tell`` marks the data as one partition of a larger table, and takes its warnings. The order of its
    rows then means nothing, and LD that matches none of them is no mistake.
    """
    whole = tell is None
    grouping, inputs = by_row(data, call.inputs) if call.across_columns else (grouping_of(data), call.inputs)
    traits = find_traits(grouping, inputs)
    plan = Plan.of(call, traits[0])
    table = Table(grouping, traits, inputs, plan.needs_signs)

    ld = None
    if call.ld is not None:
        progress = call.progress if whole else bool(call.progress)
        ld = run_ld(table, call.ld, plan.task, call.workers, progress, whole)
    table.note_zeros(table.valid if ld is None else ld.used)

    if call.methods:
        result = _combine(table, plan, ld)
        groups = None
    else:
        assert ld is not None
        result = score_frame(table, ld.decorrelated)
        groups = table.cells // table.width

    if tell is None:
        warn_once(table, result, groups)
    else:
        for message in table.warnings:
            tell(message)
        if (result["note"] != "").any():
            tell(_SOME_NOTES)
    if call.across_columns:  # the keys are the frame's own index
        return result.iloc[:, data.index.nlevels :].set_axis(data.index.repeat(len(call.methods)))
    return result


def _combine(table: Table, plan: Plan, ld: Gathered | None) -> pd.DataFrame:
    used = table.valid if ld is None else ld.used
    rows = None if used is None else np.flatnonzero(used)
    observed, cells = table.sample(rows)
    tester = _Tester(table, plan, ld, observed, cells)
    outcomes = [tester.outcome(method) for method in plan.call.methods] if len(cells) else []

    n = np.zeros(len(table), dtype=np.int64)
    n[cells] = observed.groups.sizes
    table.notes.add_if_unexplained(notes.NO_P_VALUE, np.flatnonzero(n == 0))
    lead = lead_rows(table, observed, rows, cells)
    shared: dict[str, Values] = {"n": n, "n_dropped": table.sizes - n, "lead": values_at(table.ids, lead)}
    if ld is not None:
        shared["n_eff"] = ld.n_eff
        shared["dependence"] = pd.Index([plan.null.value]).array.repeat(len(table))
    return result_frame(table, plan.call.methods, outcomes, cells, shared, plan.simulates)


@dataclass(frozen=True)
class _Tester:
    """Makes each test that a method needs, under the null that it names."""

    table: Table
    plan: Plan
    ld: Gathered | None
    observed: Sample
    cells: Ints

    def outcome(self, method: Method) -> Outcome:
        return method.join([self._test(part) for part in method.parts(self.plan.null)])

    def _test(self, part: Part) -> Outcome:
        method, null = part
        if null is Null.CORRELATED:
            assert self.ld is not None
            return self.ld.under_correlated_null(method, method.score(self.observed), self.cells)
        sample = self._decorrelated if null is Null.DECORRELATED else self.observed
        return method.test(sample, self.plan.resampling)

    @cached_property
    def _decorrelated(self) -> Sample:
        assert self.ld is not None
        sample, _ = self.table.sample_of_scores(self.ld.decorrelated)
        return sample
