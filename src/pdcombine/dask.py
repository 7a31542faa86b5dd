"""``import pdcombine.dask`` registers ``.pcomb`` on Dask's DataFrames, Series and groupbys.

Calls are lazy, and give the same columns and values as on pandas. Each group is brought into one partition
by Dask's shuffle, unless it already is, and each partition goes through the usual driver. The rows of the
result are in no set order; ``groupby(..., sort=True)`` gathers them into one sorted partition.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from . import multitest
from .accessor import Accessor, register
from .call import Call
from .engine.driver import run
from .errors import OptionError, PdcombineError, PdcombineWarning, import_extra, warn
from .frames.grouping import grouping_of
from .frames.inputs import Columns
from .frames.result import family_columns
from .frames.traits import columns_read, find_traits
from .plot import Plots

__all__: list[str] = []

_REQUIREMENT = "dask[dataframe,distributed]"
_dask = import_extra("dask", "dask", _REQUIREMENT)
_frames = import_extra("dask.dataframe", "dask", _REQUIREMENT)
_api = import_extra("dask.dataframe.api", "dask", _REQUIREMENT)
_ADJUSTED = ["pvalue_adj", "mlog10p_adj", "reject"]


@dataclass(frozen=True)
class _Keys:
    """How to group a partition as the caller grouped the whole."""

    columns: tuple[Hashable, ...] = ()
    derived: tuple[tuple[Hashable, Hashable], ...] = ()  # of these, those that we added, with the caller's names
    selection: Any = None
    dropna: bool = True

    def apply(self, frame: pd.DataFrame) -> Any:
        names = dict(self.derived)
        by = [frame[key].rename(names[key]) if key in names else key for key in self.columns]
        frame = frame.drop(columns=list(names)) if names else frame
        grouped = frame.groupby(by, observed=True, dropna=self.dropna) if by else frame
        return grouped if self.selection is None else grouped[self.selection]


class DaskAccessor(Accessor):
    """Combine P-values by group, lazily: ``ddf.groupby("gene").pcomb.art(k=5)``. See each method's help."""

    def __init__(self, data: Any) -> None:
        self._data = data

    def _run(self, call: Call) -> Any:
        _refuse_by_position(call.inputs.columns(), call.across_columns)
        frame, keys, in_place = _unpack(self._data)
        told: list[str] = []
        meta = run(keys.apply(frame._meta), call, told.append)
        for message in told:
            warn(message)

        if not call.across_columns:
            used = columns_read(grouping_of(keys.apply(frame._meta)), call.inputs) | set(keys.columns)
            frame = frame[[name for name in frame.columns if name in used]]
            if not keys.columns:
                frame = frame.repartition(npartitions=1)
            elif not in_place:
                frame = frame.shuffle(list(keys.columns), force=True)
        shared = _dask.delayed(call, traverse=False)  # one copy in the graph, however large its LD
        result = frame.map_partitions(_combine, keys, shared, told, meta=meta, clear_divisions=True)
        if keys.columns and self._data.sort and call.methods:
            result = result.repartition(npartitions=1).map_partitions(_sort, len(keys.columns), meta=meta)
        return result

    def _adjust(self, adjustment: multitest.Adjustment) -> Any:
        """One task corrects the P-values and their family keys alone, and each partition looks its own up."""
        _refuse_by_position({**adjustment.inputs.columns(), "by": adjustment.by})
        frame, keys, _ = _unpack(self._data)
        grouping = grouping_of(keys.apply(frame._meta))
        meta = multitest.adjust(grouping, adjustment)
        (trait,) = find_traits(grouping, adjustment.inputs)
        used = {
            *trait.names,
            *(grouping.selected or ()),
            *keys.columns,
            *multitest.as_keys(adjustment.by),
            *family_columns(meta),
        }
        narrow = frame[[name for name in frame.columns if name in used]]
        arguments = keys, adjustment
        table = narrow.repartition(npartitions=1).map_partitions(
            _adjusted, *arguments, meta=_adjusted(narrow._meta, *arguments)
        )
        return frame.map_partitions(_look_up, table, list(meta.columns), meta=meta, align_dataframes=False)

    @property
    def plot(self) -> Plots:
        raise PdcombineError("Plots need the result in memory. Call .compute() first.")


def _unpack(data: Any) -> tuple[Any, _Keys, bool]:
    """One Dask DataFrame with the keys among its columns, and whether no group spans partitions."""
    if not isinstance(data, _api.GroupBy):
        frame, selection = _as_frame(data)
        return frame, _Keys(selection=selection), False
    frame, selection = _as_frame(data.obj)
    if data._slice is not None:
        selection = list(data._slice) if pd.api.types.is_list_like(data._slice) else data._slice
        if isinstance(selection, list):  # as in pandas, a list of columns can still reach its siblings
            frame = _collection(frame.expr.frame)
    in_place = frame.npartitions == 1 or _shuffled_on(
        frame.expr, {key for key in data.by if not hasattr(key, "npartitions")}
    )

    columns, derived = [], []
    for i, key in enumerate(data.by):
        if hasattr(key, "npartitions"):
            values = _collection(key)
        elif callable(key):
            raise OptionError("On Dask, group by columns or by the index, not by a function.")
        elif key in frame.columns:
            columns.append(key)
            continue
        else:
            values = frame.index
        if isinstance(values, _frames.Index):
            own_index = values._name in (frame.index._name, data.obj.index._name)
            in_place = in_place or (own_index and frame.known_divisions)
            values = values.to_series()
        columns.append(f"pdcombine_key_{i}")
        derived.append((columns[-1], values.name))
        frame = frame.assign(**{columns[-1]: values})
    return frame, _Keys(tuple(columns), tuple(derived), selection, data.dropna is not False), in_place


def _shuffled_on(step: Any, keys: set[Hashable]) -> bool:
    """Whether the data was shuffled on some of these keys, and has since kept its partitions and those keys.

    Dask's own record of this is wrong after a broadcast join, or an assignment to a key.
    """
    while (kind := type(step).__name__) in ("Projection", "Filter", "DropnaFrame", "Drop", "Assign"):
        keys = keys - set(step.keys if kind == "Assign" else ())
        step = step.frame
    on = step.partitioning_index if kind == "RearrangeByColumn" else None
    return isinstance(on, list) and bool(on) and set(on) <= keys


def _as_frame(data: Any) -> tuple[Any, Any]:
    if data.ndim == 2:
        return data, None
    name = "pvalue" if data.name is None else data.name
    return data.to_frame(name), name


def _collection(expression: Any) -> Any:
    return _dask._collections.new_collection(expression)


def _refuse_by_position(options: Mapping[str, Columns], across_columns: bool = False) -> None:
    """A shuffle reorders the rows, so nothing can be matched to them by their order."""
    for name, given in options.items():
        listed = given if isinstance(given, list) else [given]
        by_study = name == "weights" and across_columns
        if not by_study and any(hasattr(each, "ndim") and each.ndim for each in listed):
            raise OptionError(f"On Dask, give {name}= as the name of a column.")


def _combine(part: pd.DataFrame, keys: _Keys, call: Call, told: list[str]) -> pd.DataFrame:
    return run(keys.apply(part), call, lambda message: None if message in told else _tell(message))


def _tell(message: str) -> None:
    """Warn, from a cluster's worker as well as from a thread."""
    try:
        from distributed import get_worker
        from distributed import warn as warn_the_client

        get_worker()
    except (ImportError, ValueError):
        warn(message)
    else:
        warn_the_client(message, PdcombineWarning)


def _sort(result: pd.DataFrame, keys: int) -> pd.DataFrame:
    return result.sort_values(list(result.columns[:keys]), kind="stable", ignore_index=True)


def _adjusted(rows: pd.DataFrame, keys: _Keys, *arguments: Any) -> pd.DataFrame:
    adjusted = multitest.adjust(keys.apply(rows), *arguments)
    return rows.assign(**{name: adjusted[name].to_numpy() for name in _ADJUSTED}).drop_duplicates(list(rows.columns))


def _look_up(part: pd.DataFrame, table: pd.DataFrame, columns: list[Hashable]) -> pd.DataFrame:
    """By value, since a partition that has to be computed again may come back in another order."""
    on = [name for name in table.columns if name not in _ADJUSTED]
    found = part[on].reset_index(drop=True).merge(table.reset_index(drop=True), how="left", on=on)
    return part.assign(**{name: found[name].to_numpy() for name in _ADJUSTED})[columns]


register(DaskAccessor, _frames.DataFrame, _frames.Series, _api.GroupBy)
