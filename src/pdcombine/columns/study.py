"""What the rows say of the study behind them, in columns of usual names: sample sizes and allele frequencies."""

import numpy as np
import pandas as pd

from ..numerics import Floats
from .names import named_like, plain
from .values import hint_column

_METAL_BY_SAMPLE_SIZE = {"weight", "zscore", "direction"}  # in this output the weight is the sample size


def sample_sizes(frame: pd.DataFrame) -> Floats | None:
    """Each row's number of people, or NaN. None if the frame does not say."""
    if "n_dropped" in frame.columns:  # one of our results, whose n counts rows
        return None
    sizes = hint_column(frame, "sample_size")
    if sizes is not None:
        return sizes
    cases, controls = hint_column(frame, "cases"), hint_column(frame, "controls")
    if cases is not None and controls is not None:
        return cases + controls
    if set(map(plain, frame.columns)) >= _METAL_BY_SAMPLE_SIZE:
        (weight, *_) = named_like(frame.columns, ["weight"])
        return hint_column(frame[[weight]].rename(columns={weight: "n"}), "sample_size")
    return None


def frequencies(frame: pd.DataFrame) -> Floats | None:
    """The frequency of one of each row's alleles, or NaN. None if the frame does not say."""
    values = hint_column(frame, "frequency")
    if values is None or np.any((values < 0) | (values > 1)):
        return None
    return values
