"""The columns that tell apart the analyses in a long result, each of which is corrected on its own.

A user's table may have columns of the same names, and splitting by those would correct too little. So a column
splits only if it is ours, and the other keys repeat across its values. A frame that comes straight from a call
lists its own columns. In any other, such as one that was merged or saved, the methods that it names tell.
"""

from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd

from ..methods import METHODS
from ..numerics import Ints
from ..numerics.ragged import Groups
from .names import role_of
from .values import group_numbers

_OWN = ("method", "k", "tau", "column")
_AS_KEYS = tuple(f"{name}_group" for name in _OWN)  # those of an earlier result, by which this one was grouped
_ONLY_OURS = ("n_dropped", "k_used")
#: Every column that `own_columns` may look at.
RESULT_MARKERS = (*_OWN, *_AS_KEYS, *_ONLY_OURS)
_NO_KEYS = {  # what a result says of a test, and the row numbers that pandas adds
    *("n", "n_eff", "k_best", "dependence", "direction", "statistic", "pvalue", "pvalue_se", "mlog10p", "lead", "note"),
    *("pvalue_adj", "mlog10p_adj", "reject", "index", "level_0", "Unnamed: 0", *_ONLY_OURS),
    *("signal", "independent"),
}
_ATTRIBUTE = "pdcombine_families"


def mark_families(result: pd.DataFrame, keys: list[Hashable], data: pd.DataFrame) -> pd.DataFrame:
    """Record a new result's families on it, so that they outlast a choice of columns."""
    own = [name for name in _OWN if name in result.columns and name not in keys]
    candidates = [key for key in keys if key in (*_OWN, *_AS_KEYS)]
    inherited = own_columns(data) if candidates else []
    result.attrs[_ATTRIBUTE] = own + [key for key in candidates if str(key).removesuffix("_group") in inherited]
    return result


def family_columns(frame: pd.DataFrame) -> list[str]:
    return _across_which_keys_repeat(frame, own_columns(frame))


def own_columns(frame: pd.DataFrame) -> list[str]:
    marked = frame.attrs.get(_ATTRIBUTE)
    found = set(marked) if marked is not None else _by_contents(frame)
    return [name for name in (*_OWN, *_AS_KEYS) if name in found and list(frame.columns).count(name) == 1]


def family_marker_columns(frame: pd.DataFrame) -> list[Hashable]:
    """Every column that `family_columns` may look at."""
    names = [name for name in frame.columns if name in RESULT_MARKERS]
    return [*names, *_possible_keys(frame, names)[0]] if names else []


def _across_which_keys_repeat(frame: pd.DataFrame, names: list[str]) -> list[str]:
    codes = {name: _codes(frame[name]) for name in names}
    varying = [name for name in names if codes[name].any()]
    if not varying:
        return names
    ours = _ATTRIBUTE in frame.attrs or any(name in frame.columns for name in _ONLY_OURS)
    units = _units(frame, list(codes.values()), names, ours)
    by_unit = Groups.of(units, int(units.max()) + 1)

    def repeats(values: Ints) -> bool:
        several = by_unit.min(values.astype(float)) < by_unit.max(values.astype(float))
        return 2 * by_unit.sizes[several].sum() >= len(frame)

    believed = ours or _tell_apart([units, *codes.values()])
    return [name for name in names if name not in varying or (believed and repeats(codes[name]))]


def _units(frame: pd.DataFrame, families: list[Ints], names: list[str], ours: bool) -> Ints:
    """A number for each row's keys: the columns that might be, or in our own results those in front of the families."""
    possible, in_front = _possible_keys(frame, names)
    units = np.zeros(len(frame), dtype=np.intp)
    if not frame.index.is_unique and (not possible or frame.index.dtype.kind != "i" or frame.index.name):
        units = _codes(frame.index.to_flat_index())  # a wide table's results have no other key
    for count, name in enumerate(possible):
        if ours and count >= in_front and _tell_apart([units, *families]):
            break
        numbers_the_rows = ours and count + 1 < in_front and frame[name].dtype.kind in "iuf" and frame[name].is_unique
        if not numbers_the_rows:
            units = group_numbers([units, _codes(frame[name])])
    return units


def _tell_apart(keys: list[Ints]) -> bool:
    return bool(group_numbers(keys).max() + 1 == len(keys[0]))


def _possible_keys(frame: pd.DataFrame, names: Collection[Hashable]) -> tuple[list[Hashable], int]:
    """In their order, and how many surely are keys: those in front of ours, or else the first."""
    ours = ["method"] if "method" in names else names  # a user's own k or column may come before the keys
    front = min(i for i, name in enumerate(frame.columns) if name in ours)
    single = ~frame.columns.duplicated(keep=False)
    others = [i for i, name in enumerate(frame.columns) if single[i] and name not in names and name not in _NO_KEYS]
    labels = [i for i in others if frame.dtypes.iloc[i].kind != "f" or (i < front and not role_of(frame.columns[i]))]
    return list(frame.columns[labels]), max(sum(i < front for i in labels), 1)


def _codes(values: pd.Series | pd.Index) -> Ints:
    try:
        return pd.factorize(values, use_na_sentinel=False)[0]
    except TypeError:  # lists, say
        return pd.factorize(values.astype(str))[0]


def _by_contents(frame: pd.DataFrame) -> set[str]:
    """The columns that the methods named in the frame would have written."""
    has_our_columns = any(name in frame.columns for name in _ONLY_OURS)
    methods = _values(frame, "method")
    if not methods:  # it was left out, so position cannot tell a key from one of ours
        return {"k", "tau", "column"} if has_our_columns else set()
    if not (methods <= METHODS.keys() or has_our_columns):
        return set()
    found = {"method", "column", *_arguments_of(methods)}
    earlier = _values(frame, "method_group")
    if earlier and earlier <= METHODS.keys():
        found |= {"method_group", "column_group"}
        found |= {name for each in _arguments_of(earlier) for name in (each, f"{each}_group")}
    return found


def _values(frame: pd.DataFrame, name: str) -> set[str]:
    return set(map(str, frame[name].dropna().unique())) if list(frame.columns).count(name) == 1 else set()


def _arguments_of(methods: set[str]) -> set[str]:
    """The columns in which these methods list their arguments."""
    return {listed for name in methods & METHODS.keys() if (listed := METHODS[name].listed)}
