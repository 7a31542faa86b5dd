"""The one driver: groupby → flat arrays with group codes → (dependence) → methods → tidy frame."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from .. import notes
from ..frames.grouping import grouping_of
from ..frames.inputs import find_ids, find_traits
from ..frames.note_column import calls_for_a_warning
from ..frames.result import Values, lead_rows, result_frame, score_frame, stronger_direction, values_at, warn_once
from ..frames.table import Table
from ..frames.wide import by_row
from ..ld.neighbours import unheeded_ld
from ..methods.base import Dependence
from . import compatibility
from .call import Call
from .ld_loop import run_ld
from .losses import note_lost_leads
from .plan import Plan
from .support import note_unsupported
from .tester import Tester

_SOME_NOTES = "Some groups have a note; see the `note` column."


def run(data: pd.DataFrame, call: Call, tell: Callable[[str], None] | None = None) -> pd.DataFrame:
    """Carry out a call on a frame, or on anything else that has the accessor.

    ``tell`` marks the data as one partition of a larger table, and takes its warnings. The order of its
    rows then means nothing, and LD that matches none of them is no mistake.
    """
    whole = tell is None
    grouping, inputs = by_row(data, call.inputs) if call.across_columns else (grouping_of(data), call.inputs)
    call = replace(call, inputs=inputs, methods=compatibility.methods_of(call))
    traits = [compatibility.signs_of(call, trait, grouping.frame.columns) for trait in find_traits(grouping, inputs)]
    plan = Plan.of(call, traits[0])
    table = Table(grouping, traits, compatibility.ids_of(call, find_ids(grouping, inputs)), inputs, plan.needs_signs)

    if call.ld is None and not call.said_independent:
        names = dict.fromkeys(method.name for method in call.methods if not method.tolerates_ld)
        table.warnings += unheeded_ld(grouping, list(names))

    if not call.methods:
        result = _decorrelate(table, plan, whole)
    elif inputs.direction == "either":
        result, _ = stronger_direction(_combine(table.towards(("up", "down")), plan, whole), len(call.methods))
    else:
        result = _combine(table if inputs.direction is None else table.towards((inputs.direction,)), plan, whole)

    if tell is None:
        warn_once(table, result, None if call.methods else table.cells // table.width)
    else:
        for message in dict.fromkeys(table.warnings):
            tell(message)
        if calls_for_a_warning(result["note"]).any():
            tell(_SOME_NOTES)
    if call.across_columns:  # the keys are the frame's own index
        return result.iloc[:, data.index.nlevels :].set_axis(data.index.repeat(len(call.methods)))
    return result


def _decorrelate(table: Table, plan: Plan, whole: bool) -> pd.DataFrame:
    ld = run_ld(table, plan.call, plan.task, whole)
    table.note_zeros(ld.used)
    with_ld = np.unique(table.cells[ld.used])
    table.notes.add(notes.NO_SCORES, with_ld[ld.n_eff[with_ld] == 0])
    return score_frame(table, ld.decorrelated)


def _combine(table: Table, plan: Plan, whole: bool) -> pd.DataFrame:
    call = plan.call
    ld = None if call.ld is None else run_ld(table, call, plan.task, whole)
    table = table if ld is None else ld.conditional_table()
    used = table.valid if ld is None else ld.used
    table.note_zeros(used)
    rows = None if used is None or used.all() else np.flatnonzero(used)
    observed, cells = table.sample(rows)
    observed.incomplete = None if used is None else table.incomplete(used)[cells]
    tester = Tester(table, plan, ld, observed, cells)
    outcomes = [tester.outcome(method) for method in call.methods] if len(cells) else []

    for method, outcome in zip(call.methods, outcomes, strict=False):
        note_unsupported(tester, method, outcome)

    n = np.zeros(len(table), dtype=np.int64)
    n[cells] = observed.groups.sizes
    explained = np.empty(0, dtype=np.intp) if ld is None else np.flatnonzero(ld.wholly_explained)
    table.notes.add(notes.ALL_EXPLAINED, explained)
    table.notes.add_if_unexplained(notes.NO_P_VALUE, np.flatnonzero(n == 0))
    lead = lead_rows(table, observed, rows, cells)
    shared: dict[str, Values] = {"n": n, "n_dropped": table.sizes - n, "lead": values_at(table.ids, lead)}
    shared |= {name: values_at(values, lead) for name, values in table.lead_columns.items()}
    if len(table.sides) > 1:
        shared["direction"] = pd.Index(table.sides).array.take(np.arange(len(table)) % len(table.sides))
    nulls = [method.dependence_under(plan.null) for method in call.methods]
    if call.ld is not None and ld is not None:
        note_lost_leads(table, observed, cells, zip(outcomes, nulls, strict=False), ld.n_eff < n, call.ld.wording)
        shared["n_eff"] = ld.n_eff
    shown = nulls if call.ld is not None or call.said_independent else None
    with_errors = (Plan(call, Dependence.DECORRELATED) if compatibility.hides_errors(call) else plan).simulates
    return result_frame(table, call.methods, outcomes, cells, shared, shown, with_errors, explained)
