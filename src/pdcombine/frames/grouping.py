"""Any groupby, frame, Series or array as one frame with a group number for each row."""

import copy
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api.typing import DataFrameGroupBy, SeriesGroupBy

from ..errors import PdcombineError, listing
from ..numerics import Ints
from ..numerics.ragged import stable_order


@dataclass(frozen=True)
class Grouping:
    """A frame with the group number of each row. ``codes`` is (rows,), and ``sizes`` and ``keys`` are (groups,)."""

    frame: pd.DataFrame
    codes: Ints  # -1 for a row whose key is missing
    sizes: Ints
    keys: pd.Index | None = None  # None when the caller did not group
    selected: tuple[Hashable, ...] | None = None  # the columns that the caller picked out
    key_columns: frozenset[Hashable] = frozenset()
    in_callers_order: bool = True  # false if pandas has reordered the rows, and that cannot be undone

    def __len__(self) -> int:
        return len(self.sizes)

    @property
    def starts(self) -> Ints:
        """Where each group begins in ``rows_by_group``."""
        return np.cumsum(self.sizes) - self.sizes

    def rows_by_group(self) -> Ints:
        """The rows that have a group, group by group and otherwise in their own order."""
        without_group = len(self.codes) - self.sizes.sum()
        return stable_order(self.codes + 1)[without_group:]

    def named_keys(self) -> pd.DataFrame:
        """A row for each group, with those of its keys that have a name."""
        keys = pd.Index([]) if self.keys is None else self.keys
        levels = {name: keys.get_level_values(i) for i, name in enumerate(keys.names) if name is not None}
        return pd.DataFrame(levels, index=range(len(self)))

    def name_groups(self, groups: Ints) -> str:
        """The keys of the first few of these groups, for a message."""
        return "all rows" if self.keys is None else listing(self.keys[groups[:4]])


def grouping_of(data: object) -> Grouping:
    """The Grouping of a groupby. A DataFrame, Series or one-dimensional array is one group."""
    if isinstance(data, Grouping):
        return data
    if isinstance(data, DataFrameGroupBy | SeriesGroupBy):
        return _from_groupby(data)
    if not isinstance(data, pd.DataFrame | pd.Series):
        data = as_series(data)
    frame, selected = _as_frame(data)
    codes = np.zeros(len(frame), dtype=np.intp)
    sizes = np.array([len(frame)] if len(frame) else [], dtype=np.intp)
    return Grouping(frame, codes, sizes, None, selected)


def as_series(data: object) -> pd.Series:
    """A one-dimensional array, list or tuple as a Series. Anything else is an error."""
    if isinstance(data, np.ndarray | pd.Index | pd.api.extensions.ExtensionArray):
        flat = data.ndim == 1
    else:
        flat = isinstance(data, list | tuple) and all(map(pd.api.types.is_scalar, data))
    if not flat:
        raise PdcombineError(
            f"Cannot read P-values from this {type(data).__name__}. Give a pandas groupby, a DataFrame, "
            "a Series or a one-dimensional array."
        )
    return pd.Series(data)


def _as_frame(data: pd.DataFrame | pd.Series) -> tuple[pd.DataFrame, tuple[Hashable, ...] | None]:
    """The data as a frame, and the selected columns: a Series' own name, or None for a DataFrame."""
    if isinstance(data, pd.DataFrame):
        return data, None
    name = "pvalue" if data.name is None else data.name
    frame = pd.DataFrame({name: data}, copy=False)
    frame.attrs = data.attrs  # which show that a result had several families
    return frame, (name,)


def _from_groupby(groupby: DataFrameGroupBy | SeriesGroupBy) -> Grouping:
    """The Grouping of a pandas groupby, without empty groups, and with its rows in the caller's order if possible."""
    # pandas' group numbers follow the order of size() but may have gaps, and size() may list empty
    # groups. Leaving out the empty ones on both sides makes the two agree.
    view = copy.copy(groupby)
    view.observed = view.as_index = True
    counted = view.size()
    keys = counted.index
    sizes = counted.to_numpy(dtype=np.intp)
    if not sizes.all():
        keys, sizes = keys[sizes > 0], sizes[sizes > 0]
    codes = _group_numbers(view)
    counts = np.bincount(codes if sizes.sum() == len(codes) else codes[codes >= 0])
    if not counts.all():
        renumbered = np.append(np.cumsum(counts > 0) - 1, -1)
        codes = renumbered[codes]
        counts = counts[counts > 0]
    if not np.array_equal(counts, sizes):
        raise PdcombineError(
            "pandas labels these groups inconsistently, so results could land under the wrong key. "
            "Put the keys in plain columns and group by those, with observed=True."
        )

    frame, selected = _as_frame(groupby.obj)
    if selected is None and groupby._selection is not None:
        selection = groupby._selection
        selected = tuple(selection) if pd.api.types.is_list_like(selection) else (selection,)
    sorter = _sorter_of(groupby.keys)
    order_is_known = (
        _could_have_sorted(sorter, frame, groupby.keys) if sorter is not None else not _hides_order(groupby.keys)
    )
    if sorter is not None and order_is_known:
        original = np.argsort(sorter)
        frame, codes = frame.take(original), codes[original]
    return Grouping(frame, codes, sizes, keys, selected, frozenset(groupby.exclusions), order_is_known)


def _sorter_of(keys: object) -> Ints | None:
    """The order into which a sorting Grouper last put some rows. It keeps that even if it is used again."""
    if not isinstance(keys, pd.Grouper):
        return None
    sorter = getattr(keys, "_indexer_deprecated", None)
    return getattr(keys, "_indexer", None) if sorter is None else sorter


def _hides_order(keys: object) -> bool:
    """Whether a Grouper may have sorted the rows, in a version of pandas that does not record how."""
    return isinstance(keys, pd.Grouper) and not any(hasattr(keys, name) for name in ("_indexer_deprecated", "_indexer"))


def _could_have_sorted(sorter: Ints, frame: pd.DataFrame, grouper: pd.Grouper) -> bool:
    """Whether ``sorter`` can be the permutation that sorted this frame, rather than one from an earlier use.

    The Grouper's sort is stable, so rows with one key must have kept their order.
    """
    if len(sorter) != len(frame):
        return False
    if grouper.key is not None and grouper.key not in frame.columns:  # one column has been picked out
        return True
    key = frame.index.get_level_values(grouper.level or 0) if grouper.key is None else frame[grouper.key]
    same_key = np.diff(pd.factorize(key)[0]) == 0
    return bool((np.diff(sorter)[same_key] > 0).all())


def _group_numbers(groupby: DataFrameGroupBy | SeriesGroupBy) -> Ints:
    """Each row's group number, or -1 if its key is missing.

    This is ``ngroup()`` before it ranks the numbers, which for categorical keys costs ten grouped sums.
    """
    grouper = getattr(groupby, "_grouper", None)
    if hasattr(grouper, "group_info"):  # pandas 2
        return np.asarray(groupby._grouper.group_info[0], dtype=np.intp)
    if hasattr(grouper, "ids"):
        return np.asarray(groupby._grouper.ids, dtype=np.intp)
    return groupby.ngroup().fillna(-1).to_numpy(dtype=np.intp)
