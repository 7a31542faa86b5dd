"""From arrays to the tidy frames that users get, with each group's lead row and notes."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from ..columns.families import mark_families
from ..columns.names import PART_COLUMNS
from ..columns.roles import allele_columns
from ..diagnostics import Diagnostic, Diagnostics
from ..methods import METHODS
from ..methods.base import LARGEST_COUNT, Dependence, Method, MethodResult, RankMethod
from ..methods.pvalues import GroupedPValues
from ..numerics import LN2, LN10, Array, Bools, Floats, Ints
from ..numerics.ragged import Groups
from ..numerics.tails import logp_from_z
from .grouping import Grouping
from .table import Table

Values: TypeAlias = Array | ExtensionArray

REPEATED_LEAD = Diagnostic(
    "repeated_lead", "the lead id appears more than once, so the same test may have been counted twice"
)

THRESHOLD_ATTRIBUTE = "pdcombine_threshold"  # where a result of signals keeps its threshold in attrs, for the plots
RESULT_COLUMNS = (
    *("column", "method", "k", "tau", "n", "n_dropped", "n_eff", "k_used", "k_best", "dependence"),
    *("direction", "statistic", "pvalue", "pvalue_se", "mlog10p", *PART_COLUMNS, "lead", "note"),
)
_ROWS_INSPECTED = 20_000
_NULLABLE = {"i": "Int64", "u": "UInt64", "b": "boolean"}  # for each kind of dtype, one that can hold a missing value


@dataclass(frozen=True)
class Result:
    """A call's frame, with its diagnostics, which have not been reported yet."""

    frame: pd.DataFrame
    diagnostics: Diagnostics  # the notes number the frame's rows
    grouping: Grouping
    key: Ints  # for each row, the number of its group key

    def reported(self, result: str = "") -> pd.DataFrame:
        """The frame, after raising the call's error or giving its one warning. See `Diagnostics.report`."""

        def describe(rows: Ints) -> str:
            keys = np.unique(self.key[rows])
            return f"{len(keys):,} of {len(self.grouping):,} groups ({self.grouping.name_groups(keys)})"

        self.diagnostics.report(describe, result=result)
        return self.frame

    def in_stronger_direction(self, methods: int) -> "Result":
        """The result of ``direction="either"``, from one that has both directions."""
        frame, rows = stronger_direction(self.frame, methods)
        return Result(frame, self.diagnostics.take(rows), self.grouping, self.key[rows])


def combined_result(
    table: Table,
    methods: Sequence[Method],
    results: Sequence[MethodResult],
    by_group: dict[str, Values],
    dependence: Sequence[Dependence] | None,
    n_eff: Sequence[Ints] | None,
    with_se: bool,
    explained: Bools,
) -> Result:
    """A row for each group and method, group by group.

    ``by_group`` has the columns that are the same for all methods. ``dependence`` and ``n_eff`` have an entry for each
    method, or are None if that column is not shown. The ``explained`` groups have nothing left to test after
    conditioning, and get P = 1.
    """
    count = table.n_groups * len(methods)
    group, method_of_row = np.divmod(np.arange(count), len(methods))

    def interleaved(by_method: Sequence[Floats | Ints | float | None], otherwise: float = np.nan) -> Floats:
        values = np.empty((table.n_groups, len(methods)))
        for i, each in enumerate(by_method):
            values[:, i] = otherwise if each is None else each
        return values.ravel()

    def counts(by_method: Sequence[Ints | None]) -> ExtensionArray:
        values = interleaved(by_method, 0).astype(np.int64)
        return pd.arrays.IntegerArray(values, values == 0)

    by_method: dict[str, Values] = {"method": pd.Index([method.name for method in methods]).array}
    if any(method.has_k for method in methods):
        ks = [method.k if isinstance(method, RankMethod) and method.has_k else None for method in methods]
        all_counts = all(k is None or 1 <= k < LARGEST_COUNT for k in ks)
        by_method["k"] = pd.array(ks, dtype="Int64") if all_counts else np.array(ks, dtype=float)
    if any("tau" in METHODS[method.name].arguments() for method in methods):
        by_method["tau"] = np.array([getattr(method, "tau", np.nan) for method in methods], float)
    if dependence is not None:
        by_method["dependence"] = pd.Index([each.label for each in dependence]).array
    columns = {name: values.take(method_of_row) for name, values in by_method.items()}
    columns |= {name: values if len(methods) == 1 else values.take(group) for name, values in by_group.items()}

    if n_eff is not None:
        columns["n_eff"] = np.column_stack(n_eff).ravel()

    statistics = [result.statistic for result in results]
    pairs = zip(methods, statistics, strict=True)
    columns["statistic"] = interleaved([method.reported_statistic(statistic.value) for method, statistic in pairs])
    logp = interleaved([result.logp for result in results])
    if with_se:
        columns["pvalue_se"] = interleaved([result.relative_se for result in results], 0) * np.exp(logp)
    logp.reshape(-1, len(methods))[explained] = 0
    columns |= pvalue_columns(logp)
    for part in dict.fromkeys(part for method in methods for part in method.part_names):
        of_part = interleaved([result.part_logp.get(part) for result in results])
        of_part[explained[group] & np.array([part in method.part_names for method in methods])[method_of_row]] = 0
        columns[f"pvalue_{part}"] = np.exp(of_part)
    if "k" in columns:
        columns["k_used"] = counts([statistic.k_used for statistic in statistics])
    if any(method.chooses_k for method in methods):
        columns["k_best"] = counts([statistic.k_best for statistic in statistics])
    if table.n_traits > len(table.directions):
        columns["column"] = pd.Index(table.trait_names, tupleize_cols=False).array.take(group % table.n_traits)

    diagnostics = table.diagnostics.take(group)
    for i, statistic in enumerate(statistics):
        diagnostics += (note.at(note.groups * len(methods) + i) for note in statistic.diagnostics)
    columns["note"] = note_values(diagnostics, count)

    key = group // table.n_traits if table.n_traits > 1 else group
    ordered = key_columns(table.grouping, None if count == len(table.grouping) else key, columns)
    keys = list(ordered)
    ordered.update(
        (name, columns[name]) for name in (*RESULT_COLUMNS[:-1], *table.lead_columns, "note") if name in columns
    )
    frame = mark_families(pd.DataFrame(ordered, copy=False), keys, table.grouping.frame)
    return Result(frame, diagnostics, table.grouping, key)


def decorrelated_result(table: Table, z: Floats) -> Result:
    """The decorrelated z-scores, on the input's own rows and index."""
    grouping = table.grouping
    diagnostics = table.diagnostics.take(np.maximum(table.group, -1))
    columns: dict[str, Values] = {"z": z, **pvalue_columns(logp_from_z(z, table.alternative))}
    columns["note"] = note_values(diagnostics, len(z))
    frame = frame_of_rows(grouping, None if table.id_name is None else table.ids, columns, table.trait_names)
    return Result(frame, diagnostics, grouping, np.tile(grouping.codes, table.n_traits))


def frame_of_rows(
    grouping: Grouping, ids: pd.Series | None, columns: Mapping[str, Values], traits: Sequence[Hashable] = (None,)
) -> pd.DataFrame:
    """A frame on the input's index, with each row's group keys and id in front of these columns.

    The columns have a value for each input row in each of the ``traits``. Several traits are named in ``column``.
    """
    row = np.tile(np.arange(len(grouping.frame)), len(traits))
    labels: dict[Hashable, Values] = {}
    if len(traits) > 1:
        labels["column"] = pd.Index(traits, tupleize_cols=False).repeat(len(grouping.frame)).array
    if ids is not None and ids.name is not None and ids.name not in grouping.key_columns:
        labels[f"{ids.name}_id" if ids.name in columns else ids.name] = ids.array.take(row)
    labels.update(columns.items())
    return pd.DataFrame(key_columns(grouping, grouping.codes[row], labels) | labels).set_axis(
        grouping.frame.index.take(row)
    )


def stronger_direction(both: pd.DataFrame, methods: int) -> tuple[pd.DataFrame, Ints]:
    """Of the two directions, keep the one with the smaller P-value, and double that for the choice.

    For each group, ``both`` has ``methods`` rows for "up" and then as many for "down". The rows kept are returned too.
    """
    up, down = np.arange(len(both)).reshape(-1, 2, methods).transpose(1, 0, 2).reshape(2, -1)
    strength = both["mlog10p"].to_numpy()
    chosen = np.where(strength[down] > strength[up], down, up)
    result = both.take(chosen).reset_index(drop=True)
    doubled = pvalue_columns(np.minimum(LN2 - LN10 * result["mlog10p"].to_numpy(), 0))
    if "pvalue_se" in result:
        doubled["pvalue_se"] = 2 * result["pvalue_se"].to_numpy()
    doubled |= {name: np.minimum(2 * result[name].to_numpy(), 1) for name in PART_COLUMNS if name in result}
    return result.assign(**doubled, direction=result["direction"].where(result["mlog10p"].notna())), chosen


def note_values(diagnostics: Diagnostics, rows: int) -> ExtensionArray:
    """The ``note`` column of a result, for diagnostics whose groups are its rows."""
    texts, index = diagnostics.note_column(rows)
    return pd.Index(texts).array.take(index)


def pvalue_columns(logp: Floats) -> dict[str, Floats]:
    """The columns ``pvalue`` and ``mlog10p``."""
    return {"pvalue": np.exp(logp), "mlog10p": 0.0 - logp / LN10}


def key_columns(grouping: Grouping, groups: Ints | None, taken: Collection[Hashable]) -> dict[Hashable, Values]:
    """The key columns for these groups, or for all. A key whose name is already ``taken`` gets "_group" added."""
    columns: dict[Hashable, Values] = {}
    keys = grouping.keys
    if keys is None:
        return columns
    for level, name in enumerate(keys.names):
        if name is None:
            name = "group" if keys.nlevels == 1 else f"group_{level}"
        while name in taken or name in columns:
            name = f"{name}_group"
        values = keys.get_level_values(level).array
        columns[name] = values.copy() if groups is None else values.take(groups, allow_fill=True)
    return columns


def lead_rows(table: Table, pvalues: GroupedPValues, used: Bools | None, groups: Ints) -> Ints:
    """Each group's lead, the input row with its smallest P-value, or -1. Among ties, the id that sorts first leads.

    ``pvalues`` and ``groups`` are what `Table.grouped` gave for the rows that are ``used``. Tied leads with the same id
    and alleles are one test that was entered twice, and get a note.
    """
    lead = np.full(table.n_groups, -1)
    if not len(groups):
        return lead
    leading = pvalues.leading_rows()
    group = groups[pvalues.groups.codes[leading]]
    row = (leading if used is None or used.all() else np.flatnonzero(used)[leading]) % len(table.ids)
    lead[group] = row
    if len(group) == len(groups):
        return lead

    tied = np.bincount(group)[group] > 1
    group, row = group[tied], row[tied]
    rank = id_order(table, row)
    ties = Groups.of(group, table.n_groups)
    first = ties.at_most(rank, ties.min(rank))
    lead[group[first]] = row[first]
    if table.id_name is not None and table.id_name not in table.grouping.key_columns:
        alleles = [each.array.take(row) for each in allele_columns(table.grouping.frame) if each is not None]
        twice = pd.DataFrame(dict(enumerate([group, rank, *alleles]))).duplicated().to_numpy()
        if twice.any() and not _ids_name_the_groups(table):
            table.diagnostics.append(REPEATED_LEAD.at(group[twice & np.isfinite(rank)]))
    return lead


def _ids_name_the_groups(table: Table) -> bool:
    """Whether each of several groups has one id, as a SNP has in all the studies of a meta-analysis."""
    pairs = pd.DataFrame({"group": table.grouping.codes[:_ROWS_INSPECTED], "id": table.ids.array[:_ROWS_INSPECTED]})
    return len(table.grouping) > 1 and len(pairs.drop_duplicates()) == pairs["group"].nunique()


def id_order(table: Table, input_rows: Ints) -> Floats:
    """Numbers that sort as the ids of these rows do. A missing id is infinite."""
    ids = table.ids.take(input_rows)
    try:
        codes = pd.factorize(np.asarray(ids, dtype=object), sort=True)[0]
    except TypeError:  # ids of types that cannot be compared
        codes = pd.factorize(ids)[0]
    return np.where(codes < 0, np.inf, codes)


def values_at(values: pd.Index | pd.Series, lead: Ints) -> ExtensionArray:
    """A column's value in each of the rows ``lead``, and a missing value where that is -1."""
    found = lead >= 0
    if values.dtype == np.float16:  # which an Index cannot hold
        values = values.astype(np.float32)
    taken = pd.Index(values.take(lead[found]), tupleize_cols=False).to_flat_index()
    array = taken.astype(_NULLABLE[taken.dtype.kind]).array if taken.dtype.kind in _NULLABLE else taken.array
    if found.all():
        return array.copy()
    return array.take(np.where(found, np.cumsum(found) - 1, -1), allow_fill=True)
