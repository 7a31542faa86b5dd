"""The first stage of stage-wise testing: reading the adjusted result for all the groups, given as ``screening=``.

If R of G groups are significant at a false discovery rate q, the rows within each of those are tested at the level
qR / G (Heller and others 2009; Benjamini and Bogomolov 2014). So G has to count every group that was tested, and the
checks here are of that.
"""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..columns.names import is_result
from ..columns.statistics import Scale, Trait, read_pvalues
from ..columns.values import MOST_LISTED, column, group_numbers, numbers
from ..diagnostics import Diagnostic, Diagnostics, warning
from ..errors import PdcombineError, listing
from ..frames.grouping import Grouping
from ..frames.result import RESULT_COLUMNS, key_columns
from ..methods.multiple_testing import is_rejected
from ..methods.pvalues import PValues
from ..numerics import Bools, Floats, Ints
from ..numerics.ragged import Groups

_SELDOM_ALL_SIGNIFICANT = 5  # groups
_BY_CHANCE = 1e-3  # that the groups which are not significant all have P-values as small
_ROWS_WITH_NULLS, _FEWEST_LARGE = 50, 0.2  # half of all null P-values are above 0.5
_ROUNDING = 1.05  # the ratio of two P-values that were equal before they were saved with two digits


class Screening(NamedTuple):
    """What the first stage found. Each array has an entry for each group of the rows."""

    selected: Bools
    adjusted: PValues  # the group's own adjusted P-value
    factor: Floats  # G / R
    n: Floats | None  # the rows that the group's own test used, if the table says so


def read_screening(
    table: object, grouping: Grouping, alpha: float, by: list[Hashable], diagnostics: Diagnostics
) -> Screening:
    """Match ``screening=`` to the groups of the rows. ``by`` names its columns whose values were adjusted apart."""
    if grouping.keys is None:
        raise PdcombineError('screening= tests the rows within groups. Group them first, as in groupby("gene").')
    if hasattr(table, "npartitions"):
        raise PdcombineError("screening= needs the table in memory. Call .compute() first.")
    if not isinstance(table, pd.DataFrame) or "pvalue_adj" not in table.columns:
        raise PdcombineError(
            "screening= takes the adjusted result for all the groups, with its column pvalue_adj, as in "
            "screening=by_gene.simes().pcomb.adjust()."
        )
    keys, row = _match_groups(table, grouping)
    by_scale: dict[Scale, pd.Series] = {"p": column(table, "pvalue_adj", "screening")}
    if "mlog10p_adj" in table.columns:
        by_scale["mlog10p"] = column(table, "mlog10p_adj", "screening")
    adjusted = read_pvalues(Trait(by_scale)).p
    p_adj = adjusted.plain
    tested, selected = ~np.isnan(p_adj), is_rejected(p_adj, alpha)

    try:
        codes = [pd.factorize(column(table, name, "by"))[0] for name in by]
    except PdcombineError as error:
        raise PdcombineError(f"With screening=, by= names the families of that table. {error}") from error
    family = group_numbers([np.zeros(len(table), dtype=np.intp), *codes])
    factor = np.bincount(family, tested) / np.maximum(np.bincount(family, selected), 1)

    p = numbers(column(table, "pvalue", "screening")) if "pvalue" in table.columns else p_adj
    diagnostics += _check_level(table, selected, alpha)
    diagnostics += _check_complete(p[tested], p_adj[tested], selected[tested], family[tested])
    keys = {name: codes[tested] for name, codes in keys.items()}
    diagnostics += _check_families(p[tested], p_adj[tested], family[tested], keys)
    n = numbers(column(table, "n", "screening"))[row] if is_result(table.columns) and "n" in table.columns else None
    return Screening(selected[row], adjusted.take(row), factor[family[row]], n)


def check_rows_complete(screening: Screening, grouping: Grouping, p: Floats) -> Iterator[Diagnostic]:
    """Warn if the groups seem to have lost rows. ``p`` is each row's P-value, and NaN if it has none or no group.

    That shows in the ``n`` of a significant group. It also shows in the other groups, whose rows are mostly null, and
    so should have large P-values too.
    """
    has_pvalue = ~np.isnan(p)
    present = np.bincount(grouping.codes[has_pvalue], minlength=len(grouping))
    short = np.flatnonzero(screening.selected & (present < (0 if screening.n is None else screening.n)))
    others = p[has_pvalue & ~np.append(screening.selected, True)[grouping.codes]]
    if len(short):
        cause = f"{len(short):,} significant groups ({grouping.name_groups(short)}) have fewer rows than their n"
    elif len(others) >= _ROWS_WITH_NULLS and np.mean(others > 0.5) < _FEWEST_LARGE:
        cause = "Even outside the significant groups few P-values are above 0.5, as if only the best rows were kept"
    else:
        return
    yield warning(
        "screened_rows_absent",
        f"{cause}, so the adjusted P-values may be too small. Give all the rows, and filter afterwards. Or give each "
        "group's whole number of rows as n_tests=.",
    )


def check_same_column(table: pd.DataFrame, name: Hashable, rows: pd.DataFrame) -> Iterator[Diagnostic]:
    """Warn if the table is the result of another of the rows' P columns than ``name``."""
    if "column" in table.columns and len(table) and is_result(table.columns):
        screened = column(table, "column", "screening").iloc[0]
        if screened in rows.columns and screened != name:
            yield warning(
                "screening_other_column",
                f"screening= is the result for {screened!r}, but the rows were tested on {name!r}. Both stages need "
                "the same tests: choose them with p=.",
            )


def _match_groups(table: pd.DataFrame, grouping: Grouping) -> tuple[dict[Hashable, Ints], Ints]:
    """The codes of each key in the table's rows, and the table's row for each group."""
    taken = [name for name in RESULT_COLUMNS if f"{name}_group" in [*table.columns, *table.index.names]]
    own, theirs = [], {}
    for name, values in key_columns(grouping, None, taken).items():
        if name not in table.columns and name not in table.index.names:
            raise PdcombineError(
                f"screening= lacks the group key {name!r}; its columns are {listing(table.columns, MOST_LISTED)}. "
                "Group the rows by the same keys as for that result."
            )
        sides = [pd.Index(np.asarray(values)), pd.Index(np.asarray(column(table, name, "screening")))]
        if sum(side.inferred_type == "string" for side in sides) == 1:  # a file has lost the keys' type
            sides = [side.astype(str).where(side.notna()) for side in sides]
        codes = pd.factorize(sides[0].append(sides[1]), use_na_sentinel=False)[0]
        own.append(codes)
        theirs[name] = codes[len(grouping) :]
    number, of_table = np.split(group_numbers(own), [len(grouping)])

    count = np.bincount(of_table, minlength=len(grouping) + 1)
    if (count > 1).any():
        repeated = table.reset_index([name for name in theirs if name not in table.columns])[count[of_table] > 1]
        raise PdcombineError(
            f"screening= has several rows for a group, such as {listing(repeated[list(theirs)].iloc[0], 9)}. Keep one "
            "method, k and P column, and group the rows by all the keys of that result."
        )
    if len(absent := np.flatnonzero(count[number] == 0)):
        remedy = "Give the adjusted result for all the groups, and not only for the significant ones."
        if len(table) >= len(grouping):
            first = column(table, next(iter(theirs)), "screening")
            remedy = f"Its own are like {listing(first)}. From a file, read both tables' keys as text, with dtype=."
        raise PdcombineError(
            f"screening= lacks {len(absent):,} of {len(grouping):,} groups ({grouping.name_groups(absent)}). {remedy}"
        )
    row = np.empty(len(count), dtype=np.intp)
    row[of_table] = np.arange(len(table))
    return theirs, row[number]


def _check_level(table: pd.DataFrame, selected: Bools, alpha: float) -> Iterator[Diagnostic]:
    """Warn if the table's ``reject`` is not that of this level, since both stages need the same."""
    if "reject" not in table.columns:
        return
    marked = column(table, "reject", "screening").isin([True])
    if marked.sum() != selected.sum():
        yield warning(
            "screening_level",
            f"Both stages were run at alpha={alpha:g}, where {selected.sum():,} groups are significant. The reject "
            f"column of screening= marks {marked.sum():,}, as at another level. Give both calls of adjust() the same "
            "alpha.",
        )


def _check_complete(p: Floats, p_adj: Floats, selected: Bools, family: Ints) -> Iterator[Diagnostic]:
    """Warn if some family of the table seems to have lost its groups with large P-values.

    Under Benjamini-Hochberg, a whole family's largest P-value is not changed. So a larger adjusted one shows that the
    table was cut after it was adjusted. If it was cut before, only the lack of large P-values shows it.
    """
    if not selected.any():
        return
    family = group_numbers([family])
    families = Groups.of(family, int(family.max()) + 1)
    largest, largest_adjusted = families.max(np.where(np.isnan(p), p_adj, p)), families.max(p_adj)
    others = families.sizes - families.sum(selected.astype(float))
    several = families.sizes >= _SELDOM_ALL_SIGNIFICANT
    # Among a few groups, Bonferroni's factor would explain it too.
    cut_after = (largest_adjusted < 1) & (largest_adjusted > _ROUNDING * largest * np.where(several, 1, families.sizes))
    cut_before = (several & (others == 0)) | (largest**others < _BY_CHANCE)
    if ((cut_after | cut_before) & (largest <= 0.5)).any():
        yield warning(
            "screening_filtered",
            "screening= seems to hold only the significant groups, or the best ones. That undoes the correction, which "
            "needs the number of all the groups tested. Unless it has them all, give the whole result.",
        )


def _check_families(p: Floats, p_adj: Floats, family: Ints, keys: dict[Hashable, Ints]) -> Iterator[Diagnostic]:
    """Warn if the table was adjusted apart for each value of some keys, and ``by=`` does not say so.

    Adjusted P-values rise with the raw ones within a family, but not across families.
    """

    def rises_within(names: list[Hashable]) -> bool:
        part = group_numbers([family, *(keys[name] for name in names)])
        order = np.lexsort((p_adj, p, part))
        return not ((p_adj[order[:-1]] > _ROUNDING * p_adj[order[1:]]) & (np.diff(part[order]) == 0)).any()

    coarser = sorted(keys, key=lambda name: len(pd.unique(keys[name])))[:-1]
    if not coarser or rises_within([]):
        return
    if names := next(filter(rises_within, [*([name] for name in coarser), coarser]), None):
        yield warning(
            "screening_families",
            f"screening= seems to have been adjusted separately for each {listing(names, 9)}, but its groups were "
            f"counted together. If so, give this call by={names!r} too.",
        )
