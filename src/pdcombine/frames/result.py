"""Arrays by cell, as the tidy frames that users get."""

from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import pandas as pd

from ..errors import warn
from ..methods.base import Method, Outcome
from ..methods.sample import Sample
from ..numerics import LN10, Floats, Ints
from ..numerics.ragged import Groups
from .columns import FAMILY_COLUMNS, allele_columns
from .grouping import Grouping
from .notes import Notes, summarise
from .table import Table

_COLUMNS = (
    *("column", "method", "k", "tau", "n", "n_dropped", "n_eff", "k_used", "k_best", "dependence"),
    *("statistic", "pvalue", "pvalue_se", "mlog10p", "lead", "note"),
)
_REPEATED_LEAD = "the lead id appears more than once, so the same test may have been counted twice"


def pvalue_columns(logp: Floats) -> dict[str, Floats]:
    return {"pvalue": np.exp(logp), "mlog10p": 0.0 - logp / LN10}


def key_columns(grouping: Grouping, groups: Ints | None, taken: Collection[Any]) -> dict[Any, Any]:
    """The keys of these groups, or of all. A key named like one of our columns gets "_group" added."""
    columns: dict[Hashable, Any] = {}
    keys = grouping.keys
    for level in range(0 if keys is None else keys.nlevels):
        assert keys is not None
        values = keys.get_level_values(level).array
        name = keys.names[level]
        name = ("group" if keys.nlevels == 1 else f"group_{level}") if name is None else name
        while name in taken or name in columns:
            name = f"{name}_group"
        columns[name] = values.copy() if groups is None else values.take(groups, allow_fill=True)
    return columns


def family_columns(frame: pd.DataFrame) -> list[Hashable]:
    """The columns that tell apart the analyses in a long result."""
    if "method" not in frame.columns and "pvalue" not in frame.columns:
        return []
    return [name for base in FAMILY_COLUMNS for name in (base, f"{base}_group") if name in frame.columns]


def lead_ids(table: Table, sample: Sample, rows: Ints | None, cells: Ints) -> Any:
    """The id of each cell's smallest P-value. Among ties, the id that sorts first."""
    lead = np.full(len(table), -1)
    if len(cells):
        leading = sample.leading_rows()
        cell = cells[sample.groups.codes[leading]]
        row = (leading if rows is None else rows[leading]) % len(table.ids)
        lead[cell] = row
        if len(cell) > len(cells):
            tied = np.bincount(cell)[cell] > 1
            cell, row = cell[tied], row[tied]
            rank = _ranks(table.ids.take(row))
            ties = Groups.of(cell, len(table))
            first = ties.at_most(rank, ties.min(rank))
            lead[cell[first]] = row[first]
            if table.id_name is not None:
                alleles = [each.array.take(row) for each in allele_columns(table.grouping.frame) if each is not None]
                twice = pd.DataFrame(dict(enumerate([cell, rank, *alleles]))).duplicated().to_numpy()
                table.notes.add(_REPEATED_LEAD, cell[twice & (rank < np.inf)])
    found = lead >= 0
    ids = pd.Index(table.ids.take(lead[found]), tupleize_cols=False).to_flat_index()
    values = pd.array(ids.to_numpy(), dtype="Int64") if ids.dtype.kind == "i" else ids.array
    return values.copy() if found.all() else values.take(np.where(found, np.cumsum(found) - 1, -1), allow_fill=True)


def _ranks(ids: pd.Index | pd.Series) -> Floats:
    try:
        codes = pd.factorize(np.asarray(ids, dtype=object), sort=True)[0]
    except TypeError:  # labels of kinds that cannot be compared
        codes = pd.factorize(ids)[0]
    return np.where(codes < 0, np.inf, codes)


def result_frame(
    table: Table, methods: list[Method], outcomes: list[Outcome], cells: Ints, shared: dict[str, Any], simulated: bool
) -> pd.DataFrame:
    """A row for each cell and method. ``shared`` holds the columns that are the same for all methods."""
    width, length = len(methods), len(table) * len(methods)
    cell = np.repeat(np.arange(len(table)), width)
    which = np.tile(np.arange(width), len(table))
    columns = {name: values if width == 1 else values.take(cell) for name, values in shared.items()}
    notes = Notes()

    def gather(parts: list[Any], dtype: type = float) -> Any:
        values: Any = np.full(length, np.nan if dtype is float else 0, dtype=dtype)
        missing = np.ones(length, dtype=bool)
        for i, part in enumerate(parts):
            if part is not None:
                rows = slice(i, None, width) if len(cells) == len(table) else cells * width + i
                values[rows], missing[rows] = part, False
        return values if dtype is float else pd.arrays.IntegerArray(values, missing)

    done = list(zip(methods, outcomes, strict=False))  # there are no outcomes if no cell has data
    columns["method"] = pd.Index([method.name for method in methods]).array.take(which)
    columns["statistic"] = gather([method.statistic(outcome.score.value) for method, outcome in done])
    columns |= pvalue_columns(gather([outcome.logp for _, outcome in done]))
    if len(table.names) > 1:
        columns["column"] = pd.Index(table.names, tupleize_cols=False).array.take(cell % len(table.names))
    ks = [getattr(method, "k", None) for method in methods]
    if any(k is not None for k in ks):
        counts = all(k is None or 1 <= k < 2**62 for k in ks)
        columns["k"] = (pd.array(ks, dtype="Int64") if counts else np.array(ks, dtype=float)).take(which)
        columns["k_used"] = gather([outcome.score.k_used for _, outcome in done], np.int64)
    if any(method.chooses_k for method in methods):
        columns["k_best"] = gather([outcome.score.k_best for _, outcome in done], np.int64)
    if any(method.name == "tpm" for method in methods):
        columns["tau"] = np.array([getattr(method, "tau", np.nan) for method in methods], dtype=float)[which]
    if simulated:
        errors = [0.0 if outcome.relative_se is None else outcome.relative_se for _, outcome in done]
        columns["pvalue_se"] = gather(errors) * columns["pvalue"]

    for i, (_, outcome) in enumerate(done):
        notes.add_where(outcome.score.notes, cells * width + i)
    columns["note"] = (table.notes.repeated(width) | notes).column(length).array
    groups = None if length == len(table.grouping) else cell // len(table.names)
    keys = key_columns(table.grouping, groups, columns)
    return pd.DataFrame({**keys, **{name: columns[name] for name in _COLUMNS if name in columns}}, copy=False)


def score_frame(table: Table, scores: Floats) -> pd.DataFrame:
    """The decorrelated scores, on the input's own rows."""
    grouping, width = table.grouping, len(table.names)
    row = np.tile(np.arange(len(grouping.frame)), width)
    columns: dict[Any, Any] = {}
    if width > 1:
        columns["column"] = pd.Index(table.names, tupleize_cols=False).repeat(len(grouping.frame)).array
    if table.id_name is not None and table.id_name not in grouping.key_columns:
        columns[table.id_name] = table.ids.array.take(row)
    columns |= {"z": scores[1], **pvalue_columns(scores[0])}
    notes = table.notes.column(len(table) + 1).array  # the last, empty, is for rows without a group
    columns["note"] = notes.take(np.where(table.cells < 0, len(table), table.cells))
    frame = pd.DataFrame({**key_columns(grouping, grouping.codes[row], columns), **columns})
    return frame.set_axis(grouping.frame.index.take(row))


def warn_once(table: Table, result: pd.DataFrame, groups: Ints | None = None) -> None:
    """Sum up the call's warnings and notes. ``groups`` gives each row's group if they are not in order."""
    lines = list(table.warnings)
    noted = np.flatnonzero((result["note"] != "").to_numpy(dtype=bool))
    if len(noted):
        affected = np.unique(noted // (len(result) // len(table.grouping)) if groups is None else groups[noted])
        lines.append(
            f"{len(affected):,} of {len(table.grouping):,} groups ({table.grouping.name_groups(affected)}) "
            "have a note; see the `note` column."
        )
        lines += summarise(result["note"].iloc[noted])
    if lines:
        warn("\n".join(lines))
