"""``import pdcombine.dask`` registers ``.pcomb`` on Dask's DataFrames, Series and groupbys.

Calls are lazy, and give the same columns and values as on pandas. Dask's shuffle brings each group into one
partition, and each partition goes through the usual driver. The rows of the result are in no set order;
``groupby(..., sort=True)`` gathers them into one sorted partition.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter
from typing import Any, NoReturn

import pandas as pd

from .accessor import register
from .columns.families import family_marker_columns
from .columns.names import SNP_SET_KEYS, columns_named
from .diagnostics import Diagnostics, Severity, warning
from .engine.adjust import ADDED_COLUMNS, AdjustOptions, adjust
from .engine.call import Call
from .engine.driver import run
from .errors import OptionError, PdcombineError, PdcombineWarning, import_extra, listing
from .frames.grouping import grouping_of
from .frames.inputs import columns_read, find_traits
from .frames.merged import columns_inspected

__all__: list[str] = []

_REQUIREMENT = "dask[dataframe,distributed]"
_dask = import_extra("dask", "dask", _REQUIREMENT)
_frames = import_extra("dask.dataframe", "dask", _REQUIREMENT)
_api = import_extra("dask.dataframe.api", "dask", _REQUIREMENT)
_FLAT = (pd.StringDtype, pd.CategoricalDtype)


@dataclass(frozen=True)
class _Keys:
    """How to group a partition as the caller grouped the whole."""

    columns: tuple[Hashable, ...] = ()
    derived: tuple[tuple[Hashable, Hashable], ...] = ()  # of these, those that we added, with the caller's names
    selection: Hashable | list[Hashable] = None
    dropna: bool = True

    def apply(self, frame: pd.DataFrame) -> pd.DataFrame:
        """One partition, grouped and with its columns selected as the caller did for the whole frame."""
        names = dict(self.derived)
        by = [frame[key].rename(names[key]) if key in names else key for key in self.columns]
        frame = frame.drop(columns=list(names)) if names else frame
        grouped = frame.groupby(by, observed=True, dropna=self.dropna) if by else frame
        return grouped if self.selection is None else grouped[self.selection]


class _OnDask:
    """The accessor's backend. ``data`` is a Dask DataFrame, Series or groupby."""

    def run(self, data: Any, call: Call) -> pd.DataFrame:
        """The lazy result of a call. A run on the empty metadata frame raises errors early and gives the columns."""
        by_study = ["weights"] if call.across_columns else []
        _refuse_by_position([name for name in call.columns.by_row_order() if name not in by_study])
        frame, keys = _unpack(data)
        ld = None if call.ld is None else call.ld.for_unordered_rows()
        call = replace(call, ld=ld, progress=bool(call.progress))
        dry_run = run(keys.apply(frame._meta), call)
        meta, warned = dry_run.reported(), dry_run.diagnostics.warnings()

        if not call.across_columns:
            used = columns_read(grouping_of(keys.apply(frame._meta)), call.columns) | set(keys.columns)
            frame = _with_whole_groups(_narrowed(frame, used), keys, call)
        shared = _dask.delayed(call, traverse=False)  # one copy in the graph, however large its LD
        result = frame.map_partitions(_combine, keys, shared, warned, meta=meta, clear_divisions=True)
        if keys.columns and data.sort and call.methods:
            result = result.repartition(npartitions=1).map_partitions(_sort, len(keys.columns), meta=meta)
        return result

    def adjust(self, data: Any, options: AdjustOptions) -> pd.DataFrame:
        """One task corrects the P-values and their family keys alone, and each partition looks its own up."""
        if options.screening is not None:
            self.in_memory(data, "adjust(screening=) needs")
        _refuse_by_position(options.inputs.by_row_order())
        _refuse_by_position(["by" for key in options.keys if getattr(key, "ndim", 0)])
        frame, keys = _unpack(data)
        grouping = grouping_of(keys.apply(frame._meta))
        meta = adjust(grouping, options)
        (trait,) = find_traits(grouping, options.inputs)
        used = {*trait.names, *(grouping.selected or ()), *keys.columns, *family_marker_columns(frame._meta)}
        used |= {*options.keys, *options.inputs.names(), *columns_inspected(frame._meta)}
        levels = [name for name in frame._meta.index.names if name is not None and name in used - set(frame.columns)]
        if levels:
            raise OptionError(f"On Dask, adjust() needs {listing(levels)} as a column. Call reset_index() first.")
        narrow = _narrowed(frame, used)
        # As a scalar. To Dask a frame made from two frames is not aligned even with its own columns.
        table = narrow.reduction(
            _identity, partial(_adjusted, keys=keys, options=options), meta=object, split_every=False
        )
        return frame.map_partitions(_look_up, table, list(meta.columns), meta=meta, align_dataframes=False)

    def layout(self, data: Any) -> object:
        frame, keys = _unpack(data)
        return keys.apply(frame._meta)

    def in_memory(self, data: Any, purpose: str) -> NoReturn:
        raise PdcombineError(f"{purpose} the table in memory. Call .compute() first.")


def _unpack(data: Any) -> tuple[pd.DataFrame, _Keys]:
    """A Dask frame, Series or groupby as one Dask DataFrame with the keys among its columns, and those keys."""
    if not isinstance(data, _api.GroupBy):
        frame, name = _as_frame(data)
        return frame, _Keys(selection=name)
    frame, name = _as_frame(data.obj)
    selection: Any = name if data._slice is None else data._slice
    if pd.api.types.is_list_like(selection):  # as in pandas, a list of columns can still reach its siblings
        selection = list(selection)
        frame = _collection(frame.expr.frame)

    columns: list[Hashable] = []
    derived = []
    for i, key in enumerate(data.by):
        if callable(key) or isinstance(key, pd.Grouper | pd.Series | Mapping):
            raise OptionError(f"On Dask, group by columns or by the index, not by this {type(key).__name__}.")
        if not hasattr(key, "npartitions") and key in frame.columns:
            columns.append(key)
            continue
        added = f"pdcombine_key_{i}"
        frame, name = _with_key(frame, data.obj, key, added)
        columns.append(added)
        derived.append((added, name))
    return frame, _Keys(tuple(columns), tuple(derived), selection, data.dropna is not False)


def _with_key(frame: pd.DataFrame, grouped: pd.DataFrame, key: Any, added: str) -> tuple[pd.DataFrame, Hashable]:
    """The frame with a column for a key that is an index level or a Series, and that key's name."""
    if not hasattr(key, "npartitions"):
        return frame.map_partitions(_with_level, key, added), key
    values = _collection(key)
    if not isinstance(values, _frames.Index):
        return frame.assign(**{added: values}), values.name
    if values._name in (frame.index._name, grouped.index._name) and frame._meta.index.nlevels == 1:
        return frame.map_partitions(_with_level, 0, added), values.name
    raise OptionError("On Dask, group by the index itself or by a level's name. Put any other key in a column first.")


def _with_level(part: pd.DataFrame, level: Hashable, name: str) -> pd.DataFrame:
    """A partition with one level of its index copied to the column ``name``."""
    return part.assign(**{name: part.index.get_level_values(level).array})


def _narrowed(frame: pd.DataFrame, used: set[Hashable]) -> pd.DataFrame:
    """The frame with only the columns in ``used``, so that no others are read or shuffled."""
    names = [name for name in frame.columns if name in used]
    try:
        frame[names].simplify()._meta  # noqa: B018
    except KeyError:  # Dask cannot drop a column from an aggregation of a list of columns
        return frame.map_partitions(itemgetter(names))
    return frame[names]


def _with_whole_groups(frame: pd.DataFrame, keys: _Keys, call: Call) -> pd.DataFrame:
    """The frame repartitioned so that each group lies in one partition.

    Grouped rows are always shuffled: what Dask knows of its partitions can be wrong, and a split group is a wrong
    result.
    """
    if not keys.columns:
        return frame.repartition(npartitions=1)
    # With all of a gene's traits in one partition, its LD is decomposed once.
    genes = columns_named(keys.columns, SNP_SET_KEYS)[:1] if call.ld is not None else []
    return frame.shuffle(genes or list(keys.columns), force=True)


def _as_frame(data: pd.DataFrame) -> tuple[pd.DataFrame, Hashable]:
    """A Dask DataFrame or Series as a DataFrame, and the name of the Series' column or None."""
    if data.ndim == 2:
        return data, None
    name = "pvalue" if data.name is None else data.name
    return data.to_frame(name), name


def _collection(expression: object) -> pd.DataFrame:
    return _dask._collections.new_collection(expression)


def _refuse_by_position(options: list[str]) -> None:
    """Raise if any option was given as a value for each row, since a shuffle reorders the rows."""
    if options:
        raise OptionError(f"On Dask, give {options[0]}= as the name of a column.")


def _combine(part: pd.DataFrame, keys: _Keys, call: Call, warned: list[str]) -> pd.DataFrame:
    """The call on one partition. The warnings in ``warned`` have been given when the graph was built.

    That no row matches the LD is no error here, since other partitions may. Every partition words its notes alike, so
    that Python shows that warning once.
    """
    result = run(keys.apply(part), call)
    found = [each for each in result.diagnostics if each.severity is Severity.WARNING and each.text not in warned]
    if len(result.diagnostics.noted(Severity.NOTE)):
        found.append(warning("some_notes", "Some groups have a note; see the `note` column."))
    for each in {each.text: each for each in found}.values():
        try:
            import distributed

            distributed.get_worker()
        except (ImportError, ValueError):
            Diagnostics([each]).report()
        else:  # on a cluster, the warning has to be sent to the client
            distributed.warn(each.text, PdcombineWarning)
    return result.frame


def _sort(result: pd.DataFrame, keys: int) -> pd.DataFrame:
    """A result sorted by its group keys, which are its first ``keys`` columns."""
    return result.sort_values(list(result.columns[:keys]), kind="stable", ignore_index=True)


@dataclass(frozen=True)
class _Adjusted:
    """The table of adjusted P-values, wrapped so that Dask treats it as a scalar."""

    table: pd.DataFrame


def _identity(part: pd.DataFrame) -> pd.DataFrame:
    return part


def _adjusted(rows: pd.DataFrame, keys: _Keys, options: AdjustOptions) -> _Adjusted:
    """Adjust all the P-values, and keep one row for each distinct combination of the input columns."""
    adjusted = adjust(keys.apply(rows), options)
    table = _with_hashable_values(rows).assign(**{name: adjusted[name].to_numpy() for name in ADDED_COLUMNS})
    return _Adjusted(table.drop_duplicates(list(rows.columns)))


def _with_hashable_values(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with its object columns as text, so that lists, as Parquet files have them, can be merge keys."""
    nested = [name for name, dtype in frame.dtypes.items() if dtype.kind == "O" and not isinstance(dtype, _FLAT)]
    frame = frame.copy(deep=False)
    for name in nested:
        frame[name] = pd.array([str(value) for value in frame[name].tolist()], dtype=object)
    return frame


def _look_up(part: pd.DataFrame, adjusted: _Adjusted, columns: list[Hashable]) -> pd.DataFrame:
    """A partition with its adjusted P-values, looked up in the table of all of them.

    Rows are matched by value, since a partition that has to be computed again may come back in another order.
    """
    table = adjusted.table
    on = [name for name in table.columns if name not in ADDED_COLUMNS]
    found = (
        _with_hashable_values(part[on]).reset_index(drop=True).merge(table.reset_index(drop=True), how="left", on=on)
    )
    return part.assign(**{name: found[name].to_numpy() for name in ADDED_COLUMNS})[columns]


register(_OnDask(), _frames.DataFrame, _frames.Series, _api.GroupBy)
