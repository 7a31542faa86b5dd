"""Finding the families of tests in a table: the analyses that are each corrected for multiple testing separately.

The rule has three parts:

1. The *family columns* of a pdcombine result are ``method``, ``k``, ``tau`` and ``column``. Each combination of their
   values is a family, whichever rows were kept.
2. A result that comes straight from a call lists its family columns in its ``attrs``. After a merge or a file, they are
   known by a ``method`` that names pdcombine's methods, and by their place beside it.
3. Such a column splits a whole table only if the same groups occur under its different values. Otherwise the table is
   one family.

Wherever that is a guess, `find_families` gives a warning that says what was assumed.
"""

import re
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator
from itertools import pairwise, takewhile
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..diagnostics import Diagnostic, warning
from ..errors import listing
from ..methods import METHODS
from ..numerics import Ints
from ..numerics.ragged import Groups
from .names import RESULT_ONLY_COLUMNS, is_result, role_of
from .values import group_numbers

_FAMILY_COLUMNS = ("method", "k", "tau", "column")
_INHERITED_COLUMNS = tuple(f"{name}_group" for name in _FAMILY_COLUMNS)  # an earlier result's, used as group keys
#: Every column that `result_parameter_columns` may look at.
RESULT_MARKERS = (*_FAMILY_COLUMNS, *_INHERITED_COLUMNS, *RESULT_ONLY_COLUMNS, "statistic", "lead", "note")
_NON_KEY_COLUMNS = {  # a result's statistics, and the row numbers that pandas adds
    *("n", "n_eff", "k_best", "dependence", "direction", "statistic", "pvalue", "pvalue_se", "mlog10p", "lead", "note"),
    *("pvalue_adj", "mlog10p_adj", "reject", "index", "level_0", "Unnamed: 0", *RESULT_ONLY_COLUMNS),
    *("signal", "independent", "leading_edge", "parent"),
}
_RESULT_NAMES = {*RESULT_MARKERS, *_NON_KEY_COLUMNS}
_SUFFIXED = re.compile(f"({'|'.join(sorted(_RESULT_NAMES, key=len, reverse=True))})(?![a-z])")
_SURELY_REPEATED = 20  # among as many best rows of several methods or k, some gene occurs twice
_ROWS_INSPECTED = 1000  # a result has the families of each group side by side

# A result's attrs:
_OWN_COLUMNS = "pdcombine_families"  # its family columns
_VARYING = "pdcombine_several"  # those of them that have several values
_FAMILY_COUNT = "pdcombine_family_count"  # the rows that each group has, if they are several


def mark_families(result: pd.DataFrame, keys: list[Hashable], data: pd.DataFrame) -> pd.DataFrame:
    """Record a new result's family columns in its ``attrs``, so that a selection of columns keeps that.

    ``keys`` are the result's group keys, and ``data`` is the call's input. Returns ``result``.
    """
    own = [name for name in _FAMILY_COLUMNS if name in result.columns and name not in keys]
    candidates = [key for key in keys if key in (*_FAMILY_COLUMNS, *_INHERITED_COLUMNS)]
    inherited = result_parameter_columns(data) if candidates else []
    names = own + [key for key in candidates if str(key).removesuffix("_group") in inherited]
    first = [_codes(result[name].iloc[:_ROWS_INSPECTED]) for name in names]
    varying = [name for name, codes in zip(names, first, strict=True) if codes.any()]
    result.attrs |= {_OWN_COLUMNS: names, _VARYING: varying}
    if varying:
        result.attrs[_FAMILY_COUNT] = int(group_numbers(first).max()) + 1
    return result


def result_parameter_columns(frame: pd.DataFrame) -> list[str]:
    """The frame's columns among method, k, tau, column and their ``_group`` forms that pdcombine may have written.

    They may have become levels of the index, or have gained a suffix in a merge.
    """
    frame = with_levels_as_columns(frame)
    marked = frame.attrs.get(_OWN_COLUMNS)
    found = set(marked) if marked is not None else _infer_own_columns(frame)
    return _columns_called(frame, [name for name in (*_FAMILY_COLUMNS, *_INHERITED_COLUMNS) if name in found])


def family_marker_columns(frame: pd.DataFrame) -> list[Hashable]:
    """Every column that `find_families` may look at."""
    names = [name for name in frame.columns if _may_define_families(name)]
    markers = [name for name in frame.columns if name in RESULT_MARKERS]
    return [*names, *markers, *_possible_keys(frame, names)[0]] if names else []


class Families(NamedTuple):
    """The columns that split a frame into families, and the warnings about what was assumed."""

    columns: list[str]
    warnings: list[Diagnostic]


def find_families(frame: pd.DataFrame, partial: bool = False, by: Collection[Hashable] = ()) -> Families:
    """The families of a frame. ``by`` are the columns by which the caller splits it anyway.

    A ``partial`` frame has only some rows of a result, and comes with the size of each whole family. Pooling its
    families would correct too little, since each would be taken to be as large as all. So there a result's own family
    columns always split it, even if no group occurs twice.
    """
    frame = with_levels_as_columns(frame)
    known = _OWN_COLUMNS in frame.attrs or is_result(frame.columns)
    names = result_parameter_columns(frame)
    varying = [name for name in names if _codes(frame[name]).any()]  # a constant column splits nothing
    certain: set[str] = set()
    pooled: list[str] = []
    if varying:
        certain = {*frame.attrs.get(_OWN_COLUMNS, ()), *_in_result_order(frame)} if known else set()
        repeating = _across_which_groups_repeat(frame, names, known)
        pooled = [name for name in varying if name not in repeating and not (partial and name in certain)]
    columns = [name for name in names if name not in pooled]

    def warn_of(code: str, found: Iterable[str], text: str) -> Iterator[Diagnostic]:
        if unsplit := [name for name in dict.fromkeys(found) if name not in by]:
            yield warning(code, text.format(listing(unsplit, 9)))

    lost = _lost_family_columns(frame, names, partial)
    chosen = [name for name in pooled if name in certain]
    if partial and varying and len(frame) >= _SURELY_REPEATED and not _key_that_repeats(frame, []):
        chosen += [name for name in varying if name in certain and _prefix(name) != "column"]
    uncertain = [name for name in pooled if partial] + _possible_family_columns(frame, names, partial, known)
    assumed = [] if known else [name for name in varying if name in columns]
    found = [
        *warn_of("chosen_families", chosen, _CHOSEN),
        *warn_of("uncertain_families", uncertain, _POOLED),
        *warn_of("lost_families", lost, _LOST),
        *warn_of("assumed_families", assumed, _SPLIT),
    ]
    if partial and (known or names) and not found and _OWN_COLUMNS not in frame.attrs:
        found += warn_of("repeated_groups", _key_that_repeats(frame, [*columns, *by]), _REPEATED)
    return Families(columns, found)


_CHOSEN = (
    "The rows have different {}, but most groups have only one of them. If each group's smallest "
    "P-value was chosen, these P-values are not valid: use artp to choose k, or omnibus to join methods. Without "
    "n_tests= the rows were corrected together; if they are separate analyses, name that column in by=."
)
_POOLED = (
    "The rows of different {} were corrected together, as one family. If they are separate analyses, keep that column "
    "and name it in by=. If they are not, drop it."
)
_LOST = (
    "These rows are of a result with different {}, and were corrected without regard to that column, which they lack. "
    "Keep it under that name. If each group's smallest P-value was chosen, these P-values are not valid: use artp to "
    "choose k, or omnibus to join methods."
)
_SPLIT = (
    "The rows of different {} were corrected separately, as those of a pdcombine result would be. Confirm that with "
    "by=, or drop that column to correct them together."
)
_REPEATED = (
    "A value of {} occurs several times in one family, and n_tests= was taken to count all such tests together. If it "
    "is the count for each trait or method, keep their column and name it in by=."
)


def family_columns(frame: pd.DataFrame) -> list[str]:
    """The columns, or levels of the index, that split a whole table into families."""
    return find_families(frame).columns


def with_levels_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame, with the named levels of its index as columns if any of them may define families."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(levels) if any(map(_may_define_families, levels)) else frame


# Do the same groups occur under a column's different values?


def _across_which_groups_repeat(frame: pd.DataFrame, names: list[str], known: bool) -> list[str]:
    """Those of some columns under whose different values the same groups occur, in at least half of the rows.

    Unless the frame is ``known`` to be a result, the groups and these columns must also identify its rows.
    """
    codes = [_codes(frame[name]) for name in names]
    group = _group_numbers(frame, codes, names, known)
    if not (known or _identify_rows([group, *codes])):
        return []
    groups = Groups.of(group, int(group.max()) + 1)

    def rows_of_repeated_groups(values: Ints) -> int:
        return int(groups.sizes[groups.min(values.astype(float)) < groups.max(values.astype(float))].sum())

    return [name for name, each in zip(names, codes, strict=True) if 2 * rows_of_repeated_groups(each) >= len(frame)]


def _group_numbers(frame: pd.DataFrame, families: list[Ints], names: list[str], known: bool) -> Ints:
    """Number each row's group, such as its gene, from the columns that may be group keys.

    ``names`` are the candidate family columns, and ``families`` their codes. In a frame that is ``known`` to be a
    result, the keys are the columns in front of those, and as many more as it takes to identify the rows.
    """
    possible, in_front = _possible_keys(frame, names)
    group = np.zeros(len(frame), dtype=np.intp)
    if not frame.index.is_unique and (not possible or frame.index.dtype.kind != "i" or frame.index.name):
        group = _codes(frame.index.to_flat_index())  # a wide table's results have no other key
    for count, name in enumerate(possible):
        if known and count >= in_front and _identify_rows([group, *families]):
            break
        numbers_the_rows = known and count + 1 < in_front and frame[name].dtype.kind in "iuf" and frame[name].is_unique
        if not numbers_the_rows:
            group = group_numbers([group, _codes(frame[name])])
    return group


def _possible_keys(frame: pd.DataFrame, names: Collection[Hashable]) -> tuple[list[Hashable], int]:
    """The columns that may be group keys, in order, and how many of the first are certain.

    The certain keys are those in front of the family columns ``names``, or else the first one.
    """
    original = _names_before_merge(frame)
    anchors = [name for name in names if original[name] == "method"] or names  # a user's own k may precede the keys
    front = min((i for i, name in enumerate(frame.columns) if name in anchors), default=0)
    single = ~frame.columns.duplicated(keep=False)
    others = [
        i
        for i, name in enumerate(frame.columns)
        if single[i] and name not in names and original[name] not in _NON_KEY_COLUMNS
    ]
    labels = [i for i in others if frame.dtypes.iloc[i].kind != "f" or (i < front and not role_of(frame.columns[i]))]
    return list(frame.columns[labels]), max(sum(i < front for i in labels), 1)


def _identify_rows(keys: list[Ints]) -> bool:
    """Whether these arrays of codes together have a different combination in every row."""
    return bool(group_numbers(keys).max(initial=-1) + 1 == len(keys[0]))


def _codes(values: pd.Series | pd.Index) -> Ints:
    """An integer code for each value, with missing values as one more category."""
    try:
        return pd.factorize(values, use_na_sentinel=False)[0]
    except TypeError:  # lists, say
        return pd.factorize(values.astype(str))[0]


# Signs that a table has families which its columns do not show


def _possible_family_columns(frame: pd.DataFrame, names: list[str], partial: bool, known: bool) -> list[str]:
    """The columns, besides the recognised ``names``, that may define families too."""
    called_alike = [name for name in _columns_called(frame, _FAMILY_COLUMNS) if name not in names]
    renamed = _renamed_by_merge(frame)
    if partial:
        found = [*called_alike, *(name for name in renamed if name not in names)]
    else:  # in the place of a result's `column`, `column_a` may be that after a merge, or the last of several keys
        before = [left for left, right in pairwise(frame.columns[1:]) if right in names and _prefix(right) == "method"]
        found = [name for name in renamed if name in before]
        keys = [] if known or not called_alike else _possible_keys(frame, [*names, *called_alike])[0]
        if any(_codes(frame[key]).any() for key in keys):
            found += [
                name for name in _across_which_groups_repeat(frame, [*names, *called_alike], False) if name not in names
            ]
    return [name for name in found if _codes(frame[name]).any()]


def _lost_family_columns(frame: pd.DataFrame, names: list[str], partial: bool) -> list[str]:
    """The family columns that a selection has lost, unless its rows seem to be of one family.

    A selection keeps the result's attrs. Until its index is reset it also keeps the row numbers, which show each row's
    family, since each group's families stand in turn. Otherwise one row for each group is taken for one method or
    trait. It is not taken for one k or tau, as it is so often each group's best.
    """
    lost = [name for name in frame.attrs.get(_VARYING, ()) if not _columns_called(frame, [name])]
    if not lost:
        return []
    shown = group_numbers([np.zeros(len(frame), dtype=np.intp), *(_codes(frame[name]) for name in names)])
    has_row_numbers = frame.index.dtype.kind == "i" and frame.index.name is None
    if has_row_numbers:
        family = frame.index.to_numpy() % frame.attrs.get(_FAMILY_COUNT, len(frame) + 1)
        if group_numbers([shown, family]).max(initial=0) == shown.max(initial=0):
            return []
    keys = [_codes(frame[name]) for name in _possible_keys(frame, names)[0]]
    keys = sorted(keys, key=lambda codes: codes.max(initial=0))[-1:]  # the finest
    if not has_row_numbers:
        keys.append(_codes(frame.index.to_flat_index()))
    if partial or not keys or not _identify_rows([*keys, shown]):
        return lost
    was_not_reset = has_row_numbers and frame.index.max() >= 1.5 * len(frame)  # so its mixed families are real
    return [name for name in lost if was_not_reset or name in ("k", "tau")]


def _key_that_repeats(frame: pd.DataFrame, families: list[Hashable]) -> list[str]:
    """The finest group key of what was a result, if one of its values occurs twice in a family. Otherwise no name."""
    families = [name for name in families if name in frame.columns]
    possible, in_front = _possible_keys(frame, [*families, *result_parameter_columns(frame)])
    key = max(possible[:in_front], key=lambda name: _codes(frame[name]).max(initial=0), default=None)
    if key is None or _identify_rows([_codes(frame[name]) for name in (key, *families)]):
        return []
    return [str(key)]


# Which columns did pdcombine write?


def _infer_own_columns(frame: pd.DataFrame) -> set[str]:
    """The columns that the methods named in the frame would have written, for a frame that has lost its ``attrs``."""
    methods = _methods_in(frame, "method")
    if not methods:
        if not is_result(frame.columns):
            return set()
        return {"method", "column"} if "method" in frame.columns else {"k", "tau", "column"}
    found = {"method", "column", *_arguments_of(methods)}
    if earlier := _methods_in(frame, "method_group"):
        found |= {"method_group", "column_group"}
        found |= {name for each in _arguments_of(earlier) for name in (each, f"{each}_group")}
    return found


def _in_result_order(frame: pd.DataFrame) -> set[str]:
    """The columns that stand as a call puts them: ``column``, ``method``, ``k`` and ``tau``, side by side."""
    found, columns, original = set(), list(frame.columns), _names_before_merge(frame)
    for method in _method_columns(frame, "method"):
        at = columns.index(method)
        before = [name for name in columns[max(at - 1, 0) : at] if original[name] == "column"]
        after = takewhile(lambda name: original[name] in ("k", "tau"), columns[at + 1 :])
        found |= {*before, method, *after}
    return found


def _method_columns(frame: pd.DataFrame, called: str) -> list[str]:
    """The columns so called that hold the names of pdcombine's methods: only those, unless the frame is a result."""
    holds = any if is_result(frame.columns) else all
    return [name for name in _columns_called(frame, [called]) if _names_methods(frame[name], holds)]


def _names_methods(values: pd.Series, holds: Callable[[Iterable[bool]], bool]) -> bool:
    return holds(str(each) in METHODS for each in values.dropna().unique())


def _methods_in(frame: pd.DataFrame, called: str) -> set[str]:
    return {str(each) for name in _method_columns(frame, called) for each in frame[name].dropna().unique()}


def _arguments_of(methods: set[str]) -> set[str]:
    """The columns in which these methods list their arguments."""
    return {listed for name in methods & METHODS.keys() if (listed := METHODS[name].listed)}


# The suffixes of a merge


def _prefix(name: Hashable) -> Hashable:
    """The result's column that this name would be if its ending were a suffix from a merge; else the name itself."""
    found = isinstance(name, str) and name not in _RESULT_NAMES and _SUFFIXED.match(name)
    return found[1] if found else name


def _may_define_families(name: Hashable) -> bool:
    return _prefix(name) in (*_FAMILY_COLUMNS, *_INHERITED_COLUMNS, *RESULT_ONLY_COLUMNS)


def _names_before_merge(frame: pd.DataFrame) -> dict[Hashable, Hashable]:
    """Each column's name without the suffix that a merge added.

    An ending may also be part of a name, as in ``k-mer``. It is a suffix if ``pvalue`` or a result's ``method`` has it
    too, or if it is pandas' own ``_x`` or ``_y``. So is that of a ``k`` or ``tau`` which follows ``method`` and had a
    clash. In front of ``method``, a lone name such as ``lead_gene`` is a group key.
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
        if i < min(methods, default=0) and not (_may_define_families(names[i]) or prefixes[i] == "pvalue"):
            return sum(f"{prefixes[i]}{suffix}" in names for suffix in suffixes) > 1
        return endings[i] in suffixes or (i in arguments and clashes > 0)

    return {name: prefixes[i] if i in endings and is_suffix(i) else name for i, name in enumerate(names)}


def _columns_called(frame: pd.DataFrame, wanted: Collection[str]) -> list[str]:
    """The columns with one of these names, with or without a suffix, in that order. Repeated names do not count."""
    single, original = frame.columns[~frame.columns.duplicated(keep=False)], _names_before_merge(frame)
    return [name for each in wanted for name in single if original[name] == each]


def _renamed_by_merge(frame: pd.DataFrame) -> list[str]:
    """The columns that begin like a family column, if two do so and `_names_before_merge` takes neither for it."""
    prefixes = list(map(_prefix, frame.columns))
    lost = [name for name in _FAMILY_COLUMNS if prefixes.count(name) > 1 and not _columns_called(frame, [name])]
    return [name for name in frame.columns[~frame.columns.duplicated(keep=False)] if _prefix(name) in lost]
