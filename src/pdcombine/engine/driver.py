"""The driver of every call: groupby → flat arrays → LD → methods → tidy frame."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..diagnostics import Diagnostic, Severity
from ..frames.checks import check_side
from ..frames.grouping import grouping_of
from ..frames.inputs import find_ids, find_traits
from ..frames.result import Result, Values, combined_result, decorrelated_result, lead_rows, values_at
from ..frames.table import Table
from ..frames.wide import to_long_form
from ..ld.analysis import LdAnalysis
from ..ld.checks import LdInputs, check_result, check_table
from ..ld.conditioning_snps import ConditioningSnps
from ..ld.passes import observed_z, run_ld
from ..methods.base import Dependence, Method, MethodResult
from ..methods.pvalues import GroupedPValues
from ..numerics import Ints
from . import compatibility
from .call import Call
from .checks import check_close_snps, check_direction, check_rank, check_sidedness
from .plan import Plan
from .rare_snps import check_rare_snps

NO_P_VALUE = Diagnostic("no_p_value", "the group has no usable P-value")
ALL_EXPLAINED = Diagnostic("all_explained", "the given SNPs explain every SNP of the group, so P is 1", Severity.INFO)
NOTHING_TO_DECORRELATE = Diagnostic(
    "nothing_to_decorrelate",
    "no SNP is common and well sampled enough to decorrelate, so the group has no decorrelated z-scores",
)


class Outcome(NamedTuple):
    """The result of a call that combines, with the arrays behind it."""

    result: Result
    table: Table  # with the P-values of any direction and conditioning
    dependence: Dependence
    analysis: LdAnalysis | None
    observed: tuple[GroupedPValues, Ints]  # of the rows that `n` counts, and the groups that have any
    results: list[MethodResult]  # for each method, and all the groups of ``table``

    def tested_by(self, method: Method) -> tuple[GroupedPValues, Ints]:
        """The P-values from which a method with one component made its statistic, and the groups that have any."""
        dependence = method.dependence_under(self.dependence)
        if self.analysis is not None and dependence is Dependence.DECORRELATED:
            return self.analysis.decorrelated
        if self.analysis is not None and dependence is Dependence.RIDGE:
            return self.analysis.partly_decorrelated
        return self.observed


def run(data: pd.DataFrame, call: Call) -> Result:
    """Carry out a call on a frame, or on anything else that has the accessor. The caller reports the diagnostics."""
    table, plan = read_table(data, call)
    if not call.methods:
        return _decorrelate(table, plan)
    result = combine_table(table, plan).result
    if call.across_columns:  # the keys are the frame's own index
        frame = result.frame.iloc[:, data.index.nlevels :].set_axis(data.index.repeat(len(call.methods)))
        result = replace(result, frame=frame)
    return result


def read_table(data: pd.DataFrame, call: Call) -> tuple[Table, Plan]:
    """A call's input as checked arrays, and its plan."""
    grouping, columns = to_long_form(data, call.columns) if call.across_columns else (grouping_of(data), call.columns)
    asked, call = call, replace(call, columns=columns, methods=compatibility.methods_to_run(call))
    found = find_traits(grouping, columns)
    traits = [compatibility.without_unused_signs(call, trait, grouping.frame.columns) for trait in found]
    plan = Plan.of(call, traits[0], compatibility.dependence_of_columns(call, traits[0], grouping.frame.columns))
    table = Table(
        grouping, traits, compatibility.ids_to_use(call, find_ids(grouping, columns)), columns, plan.needs_signs
    )
    side_is_known = call.ld is not None or columns.direction is not None or columns.says_two_sided
    if not side_is_known and any(method.cancels for method in call.methods):
        table.find_one_sided(found)
    if call.ld is None and not call.said_independent:
        table.diagnostics += check_close_snps(grouping, call.methods)
    table.diagnostics += compatibility.check_weights(asked)
    table.diagnostics += compatibility.check_default_signs(call, traits, grouping.frame.columns)
    if not columns.two_sided:
        for trait, logp in zip(found, table.by_trait(table.p.log), strict=True):
            table.diagnostics += check_side(trait, grouping.frame, logp, columns.alternative)
    return table, plan


def _analyse_ld(table: Table, plan: Plan) -> LdAnalysis:
    """Run the LD work for every group, and check its results."""
    call, options = plan.call, plan.ld_options
    conditioning = None if call.given is None else ConditioningSnps(call.given, table, call.columns)
    z = observed_z(table, options.decorrelate or options.ridge)
    ld, matches = run_ld(table, z, options, conditioning)
    if ld.conditioned.any():
        z = np.where(ld.conditioned, ld.conditional_z, z)
        table = table.with_z(ld.conditioned, z[ld.conditioned])
    check_table(LdInputs(table, z, ld, matches, options))
    table.note_zeros(ld.used)
    return LdAnalysis(table, ld, options, matches.status)


def _decorrelate(table: Table, plan: Plan) -> Result:
    """The result of ``decorrelate()``."""
    ld = _analyse_ld(table, plan).ld
    table.diagnostics.append(NOTHING_TO_DECORRELATE.at(table.any_row(ld.used) & (ld.n_eff == 0)))
    return decorrelated_result(table, np.where(ld.decorrelated, ld.decorrelated_z, np.nan))


def combine_table(table: Table, plan: Plan) -> Outcome:
    """Apply the call's methods. The result has a row for each group and method."""
    call, methods, direction = plan.call, plan.call.methods, plan.call.columns.direction
    if direction is not None:
        table = table.towards(("up", "down") if direction == "either" else (direction,))
    dependence = [method.dependence_under(plan.dependence) for method in methods]
    by_group: dict[str, Values] = {}  # the columns that are the same for all methods
    explained = np.zeros(table.n_groups, dtype=bool)
    analysis = None
    if call.ld is None:
        used = table.valid
        table.note_zeros(used)
        observed, tested = table.grouped(used)
        results = [MethodResult.missing(table.n_groups) for _ in methods]
        if len(tested):
            results = [
                each.run_independent(observed, plan.resampling).spread(tested, table.n_groups) for each in methods
            ]
        for result in results:
            check_rare_snps(table, used, None, result)
    else:
        analysis = _analyse_ld(table, plan)
        table, used, explained = analysis.table, analysis.ld.used, analysis.fully_explained
        observed, tested = analysis.observed
        results = [analysis.run(method) for method in methods]
        for method, result in zip(methods, results, strict=True):
            check_result(analysis, method, result)
            check_rare_snps(table, analysis.rows_used_by(method), analysis.ld, result)
    if len(tested):
        for method, how, result in zip(methods, dependence, results, strict=True):
            result.statistic.diagnostics += check_direction(method, how, result, observed, tested, plan.resampling)
            result.statistic.diagnostics += check_sidedness(method, result, observed, tested, plan.resampling)
            result.statistic.diagnostics += check_rank(method, observed, tested, analysis)

    n = np.zeros(table.n_groups, dtype=np.int64)
    n[tested] = observed.groups.sizes
    table.diagnostics.append(ALL_EXPLAINED.at(explained))
    table.diagnostics.add_if_unexplained(NO_P_VALUE.at(n == 0))
    lead = lead_rows(table, observed, used, tested)
    by_group |= {"n": n, "n_dropped": table.sizes - n, "lead": values_at(table.ids, lead)}
    by_group |= {name: values_at(values, lead) for name, values in table.lead_columns.items()}
    if len(table.directions) > 1:
        by_group["direction"] = pd.Index(table.directions).array.take(np.arange(len(n)) % len(table.directions))
    shown = dependence if call.ld is not None or call.said_independent else None
    n_eff = None if analysis is None else list(map(analysis.n_eff, dependence))
    combined = combined_result(table, methods, results, by_group, shown, n_eff, plan.has_pvalue_se, explained)
    if direction == "either":
        combined = combined.in_stronger_direction(len(methods))
    return Outcome(combined, table, plan.dependence, analysis, (observed, tested), results)
