"""Centring and scaling the rows of a matrix that has missing values."""

import numpy as np

from . import Floats

_CONSTANT = 1e-12  # a spread below this share of the values' size is rounding error


def centred(values: Floats) -> tuple[Floats, Floats]:
    """Each row less its mean, with NaN kept; and the means, as a column. The mean of an empty row is 0."""
    known = ~np.isnan(values)
    means = values.sum(axis=1, where=known, keepdims=True) / np.maximum(known.sum(axis=1, keepdims=True), 1)
    return values - means, means


def standardised(values: Floats) -> Floats:
    """Each row centred and scaled to unit length, with NaN kept. A row that does not vary becomes all NaN."""
    deviations, means = centred(values)
    lengths = np.sqrt(np.nansum(deviations**2, axis=1, keepdims=True))
    return deviations / np.where(lengths > _CONSTANT * np.abs(means), lengths, np.nan)
