"""From a method's results back to the input rows: ``transform`` and ``explain``.

Both run the method as any call does, and then read the arrays that it has made.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from ..columns.statistics import PValueColumn, Trait, read_signs, read_z
from ..errors import OptionError, PdcombineError, listing
from ..frames.grouping import Grouping
from ..frames.inputs import find_ids, find_traits
from ..frames.result import Values, frame_of_rows, id_order
from ..frames.status import RowStatus, status_values
from ..frames.table import Table
from ..methods.base import Dependence, Method
from ..methods.pvalues import GroupedPValues
from ..numerics import LN10, Bools, Floats, Ints
from ..numerics.ragged import stable_order
from ..numerics.tails import z_from_logp
from .call import Call
from .driver import Outcome, combine_table, read_table
from .plan import Plan


def transform(data: pd.DataFrame, call: Call) -> pd.Series:
    """The result of ``transform()``: each row's group P-value."""
    table, plan = _read_one_analysis(data, call, "transform")
    result = combine_table(table, plan).result
    pvalue = result.reported(f" of {call.methods[0].name}()")["pvalue"].to_numpy()
    if call.across_columns:
        return pd.Series(pvalue, index=data.index, name="pvalue", copy=True)
    grouping = table.grouping
    return pd.Series(np.append(pvalue, np.nan)[grouping.codes], index=grouping.frame.index, name="pvalue", copy=False)


def explain(data: pd.DataFrame, call: Call) -> pd.DataFrame:
    """The result of ``explain()``: what the method did with each row."""
    parts = [part.method.name for part in call.methods[0].components(Dependence.INDEPENDENT)]
    if parts != [call.methods[0].name]:
        raise OptionError(
            f"{call.methods[0].name} joins several tests, so explain its parts: {listing(parts, 4)}. With ld=, add "
            "decorrelate=False for cauchy and chisq."
        )
    table, plan = _read_one_analysis(data, replace(call, explains=True), "explain")
    outcome = combine_table(table, plan)
    (method,) = plan.call.methods
    outcome.result.reported(f" of {method.name}()")

    status = outcome.table.row_status()
    if outcome.analysis is not None:
        has_value = (status == RowStatus.USED) | outcome.analysis.ld.conditioned
        status[has_value] = outcome.analysis.row_status(method.dependence_under(plan.dependence))[has_value]
    z = _z_as_read(table, find_traits(table.grouping, plan.call.columns)[0])
    tested = _tested_columns(outcome, method, status, z)

    # With direction="either" the table has each row twice. A group shows the direction that its result has.
    rows = np.arange(len(z))
    if len(table_directions := outcome.table.directions) > 1:
        is_second = outcome.result.frame["direction"].isin(table_directions[1:]).to_numpy()
        rows += len(z) * np.append(is_second, False)[table.grouping.codes]
    columns: dict[str, Values] = {"pvalue": table.p.plain, "z": z, "status": status_values(status[rows])}
    columns |= {name: values[rows] for name, values in tested.items()}
    if table.weights is not None and method.weighted:
        columns["weight"] = table.weights
    grouping = table.grouping
    if call.across_columns:  # the keys are the frame's own index
        grouping = Grouping(grouping.frame, grouping.codes, grouping.sizes)
    return frame_of_rows(grouping, find_ids(grouping, plan.call.columns), columns)


def _read_one_analysis(data: pd.DataFrame, call: Call, caller: str) -> tuple[Table, Plan]:
    """The table and the plan of a call, which has to give each group one result."""
    if len(call.methods) > 1:
        raise OptionError(f"{caller}() takes one method, with one k or tau. Make a call for each.")
    if call.columns.lead_columns:
        raise OptionError(f"lead_columns= would have no effect in {caller}(). Leave it out.")
    table, plan = read_table(data, call)
    if table.n_traits > 1:
        raise OptionError(f"{caller}() takes one column of P-values. Choose it with p=, or make a call for each.")
    if not table.grouping.in_callers_order:
        raise PdcombineError(
            f"This Grouper has lost the rows' order, as one that has been used before does, so {caller}() cannot "
            "return them in it. Make a new Grouper."
        )
    return table, plan


def _z_as_read(table: Table, trait: Trait) -> Floats:
    """Each input row's z-score, with the size of its P-value and the sign of its effect. NaN without a sign."""
    z = read_z(trait)
    if z is None:
        z = z_from_logp(table.p.log, table.alternative)
    if table.alternative != "two-sided":
        return z
    signs = table.signs
    if (
        signs is None and not trait.other_signs
    ):  # the call needs none, so a column that cannot be read as signs is no fault
        with suppress(PdcombineError):
            signs = read_signs(trait, PValueColumn(table.p, table.zeros, complete=False), directional=False)
    if signs is None:
        return np.full(len(z), np.nan)
    return np.abs(z) * np.where((signs == 0) & (z != 0), np.nan, signs)


def _tested_columns(outcome: Outcome, method: Method, status: Ints, z_as_read: Floats) -> dict[str, Values]:
    """The columns from ``pvalue_tested`` to ``in_statistic``, for each row of the outcome's table."""
    table = outcome.table
    p, logp, z = np.full((3, len(status)), np.nan)
    rank, in_statistic = np.zeros(len(status), dtype=np.int64), np.zeros(len(status), dtype=bool)

    def record(rows: Bools, pvalues: GroupedPValues, ranks_in_statistic: Ints) -> None:
        p[rows], logp[rows] = pvalues.p.plain, pvalues.logp
        rank[rows] = _ranks(table, pvalues, np.flatnonzero(rows) % len(table.ids))
        in_statistic[rows] = rank[rows] <= ranks_in_statistic[pvalues.groups.codes]

    if (used := status == RowStatus.USED).any():
        pvalues, groups = outcome.tested_by(method)
        statistic = outcome.results[0].statistic.take(groups)
        record(used, method.pvalues_tested(pvalues), method.ranks_in_statistic(statistic, pvalues))
        z[used] = pvalues.z if table.signed else z_as_read[used]
    if (fallback := status == RowStatus.BONFERRONI).any():
        pvalues, groups = table.grouped(fallback)
        record(fallback, pvalues, np.ones_like(groups))
        z[fallback] = pvalues.z
    return {
        "pvalue_tested": p,
        "mlog10p_tested": 0.0 - logp / LN10,
        "z_tested": z,
        "rank": pd.arrays.IntegerArray(rank, rank == 0),
        "in_statistic": in_statistic,
    }


def _ranks(table: Table, pvalues: GroupedPValues, input_rows: Ints) -> Ints:
    """The rank of each P-value in its group, from 1. Ties go by id, as they do for a result's ``lead``."""
    codes, values = pvalues.groups.codes, pvalues.values
    order = np.argsort(values, kind="stable")
    order = order[stable_order(codes[order])]
    same = (values[order[1:]] == values[order[:-1]]) & (codes[order[1:]] == codes[order[:-1]])
    if same.any():
        tied = np.flatnonzero(np.append(same, False) | np.append(False, same))
        tie = np.cumsum(np.append(True, ~same))[tied]
        order[tied] = order[tied][np.lexsort((id_order(table, input_rows[order[tied]]), tie))]
    rank = np.empty(len(order), dtype=np.intp)
    sizes = pvalues.groups.sizes
    rank[order] = np.arange(1, len(order) + 1) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return rank
