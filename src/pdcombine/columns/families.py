"""Finding the families of tests in a result: the analyses that are each corrected for multiple testing separately.

A long result has a row for each group and each method, k, tau or P-value column. A user's table may have columns of the
same names, and splitting by those would correct too little. So a column defines families only if pdcombine wrote it,
and the group keys repeat across its values. A frame that comes straight from a call lists such columns in its
``attrs``. In any other, such as one that was merged or saved, they are inferred from the methods that it names.
"""

from collections.abc import Collection, Hashable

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
_ATTRIBUTE = "pdcombine_families"


def mark_families(result: pd.DataFrame, keys: list[Hashable], data: pd.DataFrame) -> pd.DataFrame:
    """Record in a new result's ``attrs`` which columns may define families, so that a selection of columns keeps that.

    ``keys`` are the result's group keys, and ``data`` is the call's input. Returns ``result``.
    """
    own = [name for name in _FAMILY_COLUMNS if name in result.columns and name not in keys]
    candidates = [key for key in keys if key in (*_FAMILY_COLUMNS, *_INHERITED_COLUMNS)]
    inherited = result_parameter_columns(data) if candidates else []
    result.attrs[_ATTRIBUTE] = own + [key for key in candidates if str(key).removesuffix("_group") in inherited]
    return result


def result_parameter_columns(frame: pd.DataFrame) -> list[str]:
    """The frame's columns among method, k, tau, column and their ``_group`` forms that pdcombine wrote."""
    marked = frame.attrs.get(_ATTRIBUTE)
    found = set(marked) if marked is not None else _infer_own_columns(frame)
    return [
        name
        for name in (*_FAMILY_COLUMNS, *_INHERITED_COLUMNS)
        if name in found and list(frame.columns).count(name) == 1
    ]


def family_marker_columns(frame: pd.DataFrame) -> list[Hashable]:
    """Every column that `family_columns` may look at."""
    names = [name for name in frame.columns if name in RESULT_MARKERS]
    return [*names, *_possible_keys(frame, names)[0]] if names else []


def family_columns(frame: pd.DataFrame) -> list[str]:
    """The columns that split a frame into families: those of `result_parameter_columns` across which keys repeat.

    A constant column is included, since it splits nothing.
    """
    names = result_parameter_columns(frame)
    codes = {name: _codes(frame[name]) for name in names}
    varying = [name for name in names if codes[name].any()]
    if not varying:
        return names
    is_result = _ATTRIBUTE in frame.attrs or any(name in frame.columns for name in _RESULT_ONLY_COLUMNS)
    units = _unit_numbers(frame, list(codes.values()), names, is_result)
    by_unit = Groups.of(units, int(units.max()) + 1)

    def repeats(values: Ints) -> bool:
        """Whether at least half of the rows are of units that occur with several of these values."""
        several = by_unit.min(values.astype(float)) < by_unit.max(values.astype(float))
        return 2 * by_unit.sizes[several].sum() >= len(frame)

    keys_are_reliable = is_result or _identify_rows([units, *codes.values()])
    return [name for name in names if name not in varying or (keys_are_reliable and repeats(codes[name]))]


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
    anchors = ["method"] if "method" in names else names  # a user's own k or column may come before the keys
    front = min(i for i, name in enumerate(frame.columns) if name in anchors)
    single = ~frame.columns.duplicated(keep=False)
    others = [
        i for i, name in enumerate(frame.columns) if single[i] and name not in names and name not in _NON_KEY_COLUMNS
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
    is_result = any(name in frame.columns for name in _RESULT_ONLY_COLUMNS)
    methods = _distinct_values(frame, "method")
    if not methods:  # it was left out, so position cannot distinguish a key from a family column
        return {"k", "tau", "column"} if is_result else set()
    if not (methods <= METHODS.keys() or is_result):
        return set()
    found = {"method", "column", *_arguments_of(methods)}
    earlier = _distinct_values(frame, "method_group")
    if earlier and earlier <= METHODS.keys():
        found |= {"method_group", "column_group"}
        found |= {name for each in _arguments_of(earlier) for name in (each, f"{each}_group")}
    return found


def _distinct_values(frame: pd.DataFrame, name: str) -> set[str]:
    """The distinct values of a column as text, or none unless exactly one column has that name."""
    return set(map(str, frame[name].dropna().unique())) if list(frame.columns).count(name) == 1 else set()


def _arguments_of(methods: set[str]) -> set[str]:
    """The columns in which these methods list their arguments."""
    return {listed for name in methods & METHODS.keys() if (listed := METHODS[name].listed)}
