"""``axis="columns"``: a wide table, with a study in each column, as groups of one row each."""

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ..columns.names import is_other_statistic, may_be_p, may_be_ratio
from ..columns.statistics import signed
from ..columns.values import MOST_LISTED, column, numbers
from ..diagnostics import warn
from ..errors import OptionError, PdcombineError, as_list, listing
from ..methods import METHODS
from ..numerics import Array
from .grouping import Grouping
from .inputs import Column, ColumnOptions, Columns


def to_long_form(data: object, inputs: ColumnOptions) -> tuple[Grouping, ColumnOptions]:
    """A wide table in long form, with a group for each of its rows, and the options that name the long columns."""
    if not isinstance(data, pd.DataFrame):
        raise OptionError('axis="columns" combines across the columns of a DataFrame. Call it on the frame itself.')
    if inputs.id is not None:
        raise OptionError('With axis="columns" the column names are the ids. Leave out id=.')
    if not inputs.names_pvalues:
        counts = inputs.n_tests if isinstance(inputs.n_tests, str | tuple) else None
        inputs = replace(inputs, p=[name for name in data.columns if counts is None or name != counts])
        _check_all_are_pvalues(_listed(inputs.p))
    studies = _listed(next(each for each in (inputs.p, inputs.mlog10p, inputs.z) if each is not None))
    long: dict[str, Array] = {}

    def stacked(argument: str, value: Columns) -> str | None:
        """Add the long column for an option, and give its name."""
        if value is None:
            return None
        long[argument] = _stack(data, argument, _listed(value), studies)
        return argument

    one_count = inputs.n_tests is None or pd.api.types.is_number(inputs.n_tests)
    inputs = replace(
        inputs,
        p=stacked("p", inputs.p),
        mlog10p=stacked("mlog10p", inputs.mlog10p),
        z=stacked("z", inputs.z),
        sign=stacked("sign", inputs.sign),
        weights=stacked("weights", _weight_columns(inputs.weights, studies, len(data))),
        n_tests=inputs.n_tests if one_count else stacked("n_tests", [inputs.n_tests] * len(studies)),
        id="id",
    )
    long["id"] = pd.Index(studies, tupleize_cols=False).array.take(np.tile(np.arange(len(studies)), len(data)))
    codes = np.repeat(np.arange(len(data)), len(studies))
    frame = pd.DataFrame(long, copy=False).set_axis(data.index.take(codes))
    return Grouping(frame, codes, np.full(len(data), len(studies)), data.index), inputs


def _check_all_are_pvalues(names: list[Column]) -> None:
    """Warn if, among columns that were all taken for P-values, some are named like other statistics or a result."""
    others = [name for name in names if is_other_statistic(name)] if any(map(may_be_p, names)) else []
    if len(names) > 2 and not all(str(name).startswith("pvalue") for name in names):  # an earlier result, put back
        others += [name for name in names if name == "pvalue" or "combined" in str(name).lower() or name in METHODS]
    if others and not set(others) >= set(names):
        warn(
            "other_columns_as_pvalues",
            f"Every column was taken for a P-value, {listing(others)} too. If they are not the studies' own, list "
            "the right ones as p=.",
        )


def _listed(value: Columns) -> list[Column]:
    """An option's list of columns, one for each study. Anything but a non-empty list is an error."""
    if not (isinstance(value, list | pd.Index) and len(value)):
        raise OptionError('With axis="columns", give p=, mlog10p=, z= and sign= as lists with a column for each study.')
    return list(value)


def _stack(data: pd.DataFrame, argument: str, each: list[Column], studies: list[Hashable]) -> Array:
    """The columns of one option, which has one for each study, as one long column that runs row by row."""
    if len(each) != len(studies):
        raise PdcombineError(f"{argument}= needs an entry for each of the columns {listing(studies, MOST_LISTED)}.")
    parts = [column(data, name, argument) for name in each]
    if argument == "sign":  # each by its own name, which shows whether it is an odds ratio
        signs = list(map(signed, parts))
        if ratios := [
            name
            for name, values in zip(each, signs, strict=True)
            if may_be_ratio(name) and len(values) and not (values < 0).any()
        ]:
            warn(
                "no_negative_effect",
                f"No value in {listing(ratios)} is negative. If they are ratios, give their logs as sign=.",
            )
        return np.stack(signs, axis=1).ravel()
    if all(part.dtype.kind in "fiu" for part in parts):
        return np.stack([numbers(part) for part in parts], axis=1).ravel()
    return np.stack([part.to_numpy(dtype=object) for part in parts], axis=1).ravel()


def _weight_columns(value: Columns, studies: list[Hashable], length: int) -> list[Column] | None:
    """For each study, the name of its column of weights, or its one weight repeated."""
    if value is None:
        return None
    if isinstance(value, Mapping | pd.Series):
        value = [value.get(study, np.nan) for study in studies]
    return [each if isinstance(each, str | tuple) else np.full(length, each) for each in as_list("weights", value)]
