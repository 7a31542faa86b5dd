"""Centring rows that have gaps."""

import numpy as np

from . import Floats


def centred(values: Floats) -> tuple[Floats, Floats]:
    """Each row less its mean, with its gaps still NaN; and the means, as a column. An empty row's is 0."""
    known = ~np.isnan(values)
    means = values.sum(axis=1, where=known, keepdims=True) / np.maximum(known.sum(axis=1, keepdims=True), 1)
    return values - means, means
