"""The columns that tell apart the analyses in a long result, each of which is corrected on its own.

A user's table may have columns of the same names, and splitting by those would correct too little. So a column
counts only if there is evidence that it is ours: a mark that the frame carries, or what its other columns hold.
"""

from collections.abc import Hashable

import pandas as pd

from ..methods import METHODS

_OWN = ("method", "k", "tau", "column")
_AS_KEYS = tuple(f"{name}_group" for name in _OWN)  # those of an earlier result, by which this one was grouped
_ONLY_OURS = ("n_dropped", "k_used")
#: Every column that `family_columns` may look at.
MARKS_OF_A_RESULT = (*_OWN, *_AS_KEYS, *_ONLY_OURS)
_ATTRIBUTE = "pdcombine_families"


def mark_families(result: pd.DataFrame, keys: list[Hashable], data: pd.DataFrame) -> pd.DataFrame:
    """Record a new result's families on it, so that they outlast a choice of columns."""
    own = [name for name in _OWN if name in result.columns and name not in keys]
    candidates = [key for key in keys if key in (*_OWN, *_AS_KEYS)]
    inherited = family_columns(data) if candidates else []
    result.attrs[_ATTRIBUTE] = own + [key for key in candidates if str(key).removesuffix("_group") in inherited]
    return result


def family_columns(frame: pd.DataFrame) -> list[str]:
    marked = frame.attrs.get(_ATTRIBUTE)
    found = set(marked) if marked is not None else _by_contents(frame)
    return [name for name in (*_OWN, *_AS_KEYS) if name in found and name in frame.columns]


def _by_contents(frame: pd.DataFrame) -> set[str]:
    """For a frame without the mark, such as one that was saved as CSV."""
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
