"""Correlations between measured features, from few samples and with gaps."""

import numpy as np

from ..numerics import Floats
from ..numerics.centring import centred
from .correlation import WholeMatrix

_FEWEST_SHARED = 3  # samples; two always give ±1
_ALLOWANCE = 0.5  # samples' worth of perfect correlation; chosen on simulated proteins
_CONSTANT = 1e-12  # a spread below this share of the values' size is rounding error


class Measured(WholeMatrix):
    semidefinite = True


def standardised(values: Floats) -> Floats:
    """Each row centred and of unit length, with its gaps kept. A row that does not vary is all NaN."""
    deviations, means = centred(values)
    lengths = np.sqrt(np.nansum(deviations**2, axis=1, keepdims=True))
    return deviations / np.where(lengths > _CONSTANT * np.abs(means), lengths, np.nan)


def pairwise_correlations(standard: Floats) -> Floats:
    """For a stack of sets of standardised rows, a stack of matrices. Each pair is over the samples that have both."""
    known = ~np.isnan(standard)
    filled = np.where(known, standard, 0)
    products = filled @ _transposed(filled)
    gappy = ~known.all(axis=(1, 2))
    if gappy.any():
        products[gappy] = _over_shared_samples(filled[gappy], known[gappy].astype(float), products[gappy])
    return products


def _over_shared_samples(filled: Floats, known: Floats, products: Floats) -> Floats:
    counts = known @ _transposed(known)
    sums = filled @ _transposed(known)  # of each row, over the samples that it shares with each other
    means = sums / np.maximum(counts, 1)
    squares = filled**2 @ _transposed(known) - sums * means
    usable = (counts >= _FEWEST_SHARED) & (np.minimum(squares, _transposed(squares)) > _CONSTANT)
    scales = np.sqrt(np.where(usable, squares * _transposed(squares), 1))
    return _nearest_valid(np.where(usable, (products - sums * _transposed(means)) / scales, products))


def cautious(matrices: Floats, samples: int) -> Floats:
    """Correlations for a test of signed scores, to which any error towards -1 makes agreement look like evidence.

    Each counts as positive, and is moved a little towards 1.
    """
    share = _ALLOWANCE / samples
    return _nearest_valid((1 - share) * np.abs(matrices) + share)


def _nearest_valid(matrices: Floats) -> Floats:
    """Pairs from different samples need not fit together. Negative eigenvalues go, and the diagonal stays 1."""
    values, vectors = np.linalg.eigh(matrices)
    root = vectors * np.sqrt(np.maximum(values, 0))[:, None]
    root /= np.linalg.norm(root, axis=2, keepdims=True)
    return root @ _transposed(root)


def _transposed(stack: Floats) -> Floats:
    return stack.swapaxes(1, 2)
