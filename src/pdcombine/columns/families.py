"""Finding the families of tests in a result: the analyses that are each corrected for multiple testing separately.

Each ``method``, ``k``, ``tau`` and ``column`` of one of our results is a family, whichever rows were kept.

A user's table may have columns of the same names, so the work here is to tell ours from theirs. A frame that comes
straight from a call lists ours in its ``attrs``. In one that was merged or saved, ours stand where a call puts them,
beside a ``method`` that names our methods. Any other such column splits a table only if the group keys repeat across
its values.
"""

import re
from collections.abc import Callable, Collection, Hashable, Iterable
from itertools import pairwise, takewhile
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..methods import METHODS
from ..numerics import Ints
from ..numerics.ragged import Groups
from .names import role_of
from .values import group_numbers

_FAMILY_COLUMNS = ("method", "k", "tau", "column")
_INHERITED_COLUMNS = tuple(f"{name}_group" for name in _FAMILY_COLUMNS)  # an earlier result's, used as group keys
_RESULT_ONLY_COLUMNS = ("n_dropped", "k_used")
#: Every column that `result_parameter_columns` may look at.
RESULT_MARKERS = (*_FAMILY_COLUMNS, *_INHERITED_COLUMNS, *_RESULT_ONLY_COLUMNS)
_NON_KEY_COLUMNS = {  # a result's statistics, and the row numbers that pandas adds
    *("n", "n_eff", "k_best", "dependence", "direction", "statistic", "pvalue", "pvalue_se", "mlog10p", "lead", "note"),
    *("pvalue_adj", "mlog10p_adj", "reject", "index", "level_0", "Unnamed: 0", *_RESULT_ONLY_COLUMNS),
    *("signal", "independent"),
}
_OUR_NAMES = {*RESULT_MARKERS, *_NON_KEY_COLUMNS}
_SUFFIXED = re.compile(f"({'|'.join(sorted(_OUR_NAMES, key=len, reverse=True))})(?![a-z])")
_ROWS_INSPECTED = 100  # a result has the families of each group side by side
_ATTRIBUTE = "pdcombine_families"
_VARYING = "pdcombine_several"  # those of them that have several values in the whole result


def mark_families(result: pd.DataFrame, keys: list[Hashable], data: pd.DataFrame) -> pd.DataFrame:
    """Record in a new result's ``attrs`` which columns may define families, so that a selection of columns keeps that.

    ``keys`` are the result's group keys, and ``data`` is the call's input. Returns ``result``.
    """
    own = [name for name in _FAMILY_COLUMNS if name in result.columns and name not in keys]
    candidates = [key for key in keys if key in (*_FAMILY_COLUMNS, *_INHERITED_COLUMNS)]
    inherited = result_parameter_columns(data) if candidates else []
    result.attrs[_ATTRIBUTE] = own + [key for key in candidates if str(key).removesuffix("_group") in inherited]
    result.attrs[_VARYING] = [
        name for name in result.attrs[_ATTRIBUTE] if result[name].iloc[:_ROWS_INSPECTED].nunique(dropna=False) > 1
    ]
    return result


def result_parameter_columns(frame: pd.DataFrame) -> list[str]:
    """The frame's columns among method, k, tau, column and their ``_group`` forms that pdcombine may have written.

    They may have become levels of the index, or have gained a suffix in a merge.
    """
    frame = with_levels_as_columns(frame)
    marked = frame.attrs.get(_ATTRIBUTE)
    found = set(marked) if marked is not None else _infer_own_columns(frame)
    return _named(frame, [stem for stem in (*_FAMILY_COLUMNS, *_INHERITED_COLUMNS) if stem in found])


def family_marker_columns(frame: pd.DataFrame) -> list[Hashable]:
    """Every column that `find_families` may look at."""
    names = [name for name in frame.columns if _prefix(name) in RESULT_MARKERS]
    return [*names, *_possible_keys(frame, names)[0]] if names else []


class Families(NamedTuple):
    """The columns that split a frame into families, and those that do not although they may be meant to."""

    columns: list[str]
    uncertain: list[str]


def find_families(frame: pd.DataFrame, cut: bool = False) -> Families:
    """The families of a frame. ``cut`` says that it has only some rows of a result, and that their number is known.

    Pooling the families of such a frame would correct too little, since each would be taken to be as large as all. In
    a whole table it is splitting that corrects less. So there a column of ours is set aside, as uncertain, if the group
    keys do not repeat across its values, as when the best method was chosen for each gene.
    """
    frame = with_levels_as_columns(frame)
    names = result_parameter_columns(frame)
    codes = {name: _codes(frame[name]) for name in names}
    varying = [name for name in names if codes[name].any()]
    unknown = []
    if cut:  # columns that may be ours, and ours that were renamed or dropped
        others = [*_named(frame, _FAMILY_COLUMNS), *_displaced(frame)]
        unknown += [name for name in others if name not in names and _codes(frame[name]).any()]
        unknown += [name for name in frame.attrs.get(_VARYING, ()) if not _named(frame, [name])]
    else:  # in the place of our `column`, `column_a` may be ours after a merge, or the last of several keys
        before = [left for left, right in pairwise(frame.columns[1:]) if right in names and _prefix(right) == "method"]
        unknown += [name for name in _displaced(frame) if name in before and _codes(frame[name]).any()]
    if not varying:  # a constant column splits nothing
        return Families(names, unknown)
    is_result = _ATTRIBUTE in frame.attrs or bool(_named(frame, _RESULT_ONLY_COLUMNS))
    units = _unit_numbers(frame, list(codes.values()), names, is_result)
    by_unit = Groups.of(units, int(units.max()) + 1)

    def repeats(values: Ints) -> bool:
        """Whether at least half of the rows are of units that occur with several of these values."""
        several = by_unit.min(values.astype(float)) < by_unit.max(values.astype(float))
        return bool(2 * by_unit.sizes[several].sum() >= len(frame))

    keys_are_reliable = is_result or _identify_rows([units, *codes.values()])
    ours = {*frame.attrs.get(_ATTRIBUTE, ()), *(_in_our_order(frame) if is_result else ())}
    pooled = [name for name in varying if not ((cut and name in ours) or (keys_are_reliable and repeats(codes[name])))]
    uncertain = [name for name in pooled if cut or name in ours] + unknown
    return Families([name for name in names if name not in pooled], uncertain)


def family_columns(frame: pd.DataFrame) -> list[str]:
    """The columns, or levels of the index, that split a whole table into families."""
    return find_families(frame).columns


def with_levels_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame, with the named levels of its index as columns if any of them may define families."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(levels) if any(_prefix(name) in RESULT_MARKERS for name in levels) else frame


def _prefix(name: Hashable) -> Hashable:
    """The result's column that this name would be if its ending were a suffix from a merge; else the name itself."""
    found = isinstance(name, str) and name not in _OUR_NAMES and _SUFFIXED.match(name)
    return found[1] if found else name


def _stems(frame: pd.DataFrame) -> dict[Hashable, Hashable]:
    """Each column's name without the suffix that a merge added.

    An ending may also be part of a name, as in ``k-mer``. It is a suffix if ``pvalue`` or our ``method`` has it too, or
    if it is pandas' own ``_x`` or ``_y``. So is that of a ``k`` or ``tau`` which follows ``method`` and had a clash.
    In front of ``method``, a lone name such as ``lead_gene`` is a group key.
    """
    names = list(frame.columns)
    prefixes = list(map(_prefix, names))
    endings = {i: name[len(str(prefixes[i])) :] for i, name in enumerate(names) if prefixes[i] is not name}
    methods = [i for i, each in enumerate(prefixes) if each == "method" and _names_methods(frame.iloc[:, i], all)]
    suffixes = {ending for i, ending in endings.items() if prefixes[i] == "pvalue" or i in methods}
    arguments = {
        i for at in methods for i in takewhile(lambda i: prefixes[i] in ("k", "tau"), range(at + 1, len(names)))
    }

    def is_suffix(i: int) -> bool:
        clashes = prefixes.count(prefixes[i]) - 1
        if endings[i] in ("_x", "_y") and (prefixes[i] not in names or clashes > 1):  # a merge renames both columns
            return True
        if i < min(methods, default=0) and prefixes[i] not in (*RESULT_MARKERS, "pvalue"):
            return sum(f"{prefixes[i]}{suffix}" in names for suffix in suffixes) > 1
        return endings[i] in suffixes or (i in arguments and clashes > 0)

    return {name: prefixes[i] if i in endings and is_suffix(i) else name for i, name in enumerate(names)}


def _named(frame: pd.DataFrame, stems: Collection[str]) -> list[str]:
    """The columns with one of these names, with or without a suffix, in that order. Repeated names do not count."""
    single, found = frame.columns[~frame.columns.duplicated(keep=False)], _stems(frame)
    return [name for stem in stems for name in single if found[name] == stem]


def _displaced(frame: pd.DataFrame) -> list[str]:
    """The columns that seem to have a suffix from a merge, where none of their kind stands in its place."""
    prefixes = list(map(_prefix, frame.columns))
    lost = [stem for stem in _FAMILY_COLUMNS if prefixes.count(stem) > 1 and not _named(frame, [stem])]
    return [name for name in frame.columns[~frame.columns.duplicated(keep=False)] if _prefix(name) in lost]


def _in_our_order(frame: pd.DataFrame) -> set[str]:
    """The columns that stand as a call puts them: ``column``, ``method``, ``k`` and ``tau``, side by side."""
    found, columns, stems = set(), list(frame.columns), _stems(frame)
    for method in _method_columns(frame, "method"):
        at = columns.index(method)
        before, after = (
            columns[max(at - 1, 0) : at],
            takewhile(lambda name: stems[name] in ("k", "tau"), columns[at + 1 :]),
        )
        found |= {method, *after, *(name for name in before if stems[name] == "column")}
    return found


def _unit_numbers(frame: pd.DataFrame, families: list[Ints], names: list[str], is_result: bool) -> Ints:
    """Number each row's tested unit, such as its gene, from the columns that may be group keys.

    ``names`` are the candidate family columns, and ``families`` their codes. In a pdcombine result, the keys are the
    columns in front of those, and as many more as it takes to identify the rows.
    """
    possible, in_front = _possible_keys(frame, names)
    units = np.zeros(len(frame), dtype=np.intp)
    if not frame.index.is_unique and (not possible or frame.index.dtype.kind != "i" or frame.index.name):
        units = _codes(frame.index.to_flat_index())  # a wide table's results have no other key
    for count, name in enumerate(possible):
        if is_result and count >= in_front and _identify_rows([units, *families]):
            break
        numbers_the_rows = (
            is_result and count + 1 < in_front and frame[name].dtype.kind in "iuf" and frame[name].is_unique
        )
        if not numbers_the_rows:
            units = group_numbers([units, _codes(frame[name])])
    return units


def _identify_rows(keys: list[Ints]) -> bool:
    """Whether these arrays of codes together have a different combination in every row."""
    return bool(group_numbers(keys).max() + 1 == len(keys[0]))


def _possible_keys(frame: pd.DataFrame, names: Collection[Hashable]) -> tuple[list[Hashable], int]:
    """The columns that may be group keys, in order, and how many of the first are certain.

    The certain keys are those in front of the family columns ``names``, or else the first one.
    """
    stems = _stems(frame)
    anchors = [name for name in names if stems[name] == "method"] or names  # a user's own k may precede the keys
    front = min(i for i, name in enumerate(frame.columns) if name in anchors)
    single = ~frame.columns.duplicated(keep=False)
    others = [
        i
        for i, name in enumerate(frame.columns)
        if single[i] and name not in names and stems[name] not in _NON_KEY_COLUMNS
    ]
    labels = [i for i in others if frame.dtypes.iloc[i].kind != "f" or (i < front and not role_of(frame.columns[i]))]
    return list(frame.columns[labels]), max(sum(i < front for i in labels), 1)


def _codes(values: pd.Series | pd.Index) -> Ints:
    """An integer code for each value, with missing values as one more category."""
    try:
        return pd.factorize(values, use_na_sentinel=False)[0]
    except TypeError:  # lists, say
        return pd.factorize(values.astype(str))[0]


def _infer_own_columns(frame: pd.DataFrame) -> set[str]:
    """The columns that the methods named in the frame would have written, for a frame that has lost its ``attrs``."""
    is_result = bool(_named(frame, _RESULT_ONLY_COLUMNS))
    methods = _methods_in(frame, "method")
    if not methods:
        if not is_result:
            return set()
        return {"method", "column"} if "method" in frame.columns else {"k", "tau", "column"}
    found = {"method", "column", *_arguments_of(methods)}
    if earlier := _methods_in(frame, "method_group"):
        found |= {"method_group", "column_group"}
        found |= {name for each in _arguments_of(earlier) for name in (each, f"{each}_group")}
    return found


def _method_columns(frame: pd.DataFrame, stem: str) -> list[str]:
    """The columns of this name that hold the names of our methods: only those, unless the frame is surely a result."""
    holds = any if _named(frame, _RESULT_ONLY_COLUMNS) else all
    return [name for name in _named(frame, [stem]) if _names_methods(frame[name], holds)]


def _names_methods(values: pd.Series, holds: Callable[[Iterable[bool]], bool]) -> bool:
    return holds(str(each) in METHODS for each in values.dropna().unique())


def _methods_in(frame: pd.DataFrame, stem: str) -> set[str]:
    return {str(each) for name in _method_columns(frame, stem) for each in frame[name].dropna().unique()}


def _arguments_of(methods: set[str]) -> set[str]:
    """The columns in which these methods list their arguments."""
    return {listed for name in methods & METHODS.keys() if (listed := METHODS[name].listed)}
