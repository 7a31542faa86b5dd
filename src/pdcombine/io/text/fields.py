"""A file's columns as clean text, numbers and positions."""

import numpy as np
import pandas as pd

from ...columns.values import numbers, refuse_rows
from ...numerics import Ints

_FARTHEST = 2**39  # base pairs, which leaves room for a chromosome's number in the same double
TO_POINTS = str.maketrans(",−", ".-")


def with_points(series: pd.Series) -> pd.Series:
    """Numbers that are still text, with a point for a decimal comma and a hyphen for a minus sign."""
    if series.dtype.kind in "fiu":
        return series
    return series.astype(object).map(lambda value: value.translate(TO_POINTS) if isinstance(value, str) else value)


def positions(series: pd.Series) -> Ints | pd.arrays.IntegerArray:
    """Base-pair positions as integers, which are nullable if some are missing."""
    if series.dtype == np.int64 and (series.empty or 0 <= series.min() <= series.max() < _FARTHEST):
        return series.to_numpy(copy=True)
    values = numbers(series)
    missing = np.isnan(values)
    wrong = ~missing & ~((values >= 0) & (values < _FARTHEST) & (values == np.floor(values)))
    if series.dtype.kind == "O":  # beside decimal commas, 12.000 is twelve thousand
        wrong |= series.astype(str).str.contains(r"\.\d{3}\s*$", na=False).to_numpy(dtype=bool)
    refuse_rows(series, wrong, "holds values that are not base-pair positions", "Write them as plain whole numbers.")
    whole = np.where(missing, 0, values).astype(np.int64)
    return pd.arrays.IntegerArray(whole, missing) if missing.any() else whole
