"""Whether z-scores could have come from people with this LD."""

import numpy as np
import scipy

from ..numerics import Bools, Floats
from .correlation import Spectrum

_SMALL_EIGENVALUE = 0.2  # along larger ones, real signal can explain almost any score
_OUTLIER = 6.0**2  # six standard deviations, which clean data does not reach among a million scores
_SUM_LEVEL = 1e-8  # for many mild excesses together; as strict as the outlier's limit
_ROUNDING_OF_Z = 0.02**2  # the variance, relative to z², that two digits in beta and se leave
_PANEL_ERROR = 5  # the variance of a panel's r is up to 1 / people, and a few such errors add up
_NOISE_FLOOR = 0.06  # the median size of r between unrelated features, in 125 samples
_NO_VARIANCE = 0.01  # an eigenvalue; gaps in the data scatter those that would be 0
_FEWEST_DIRECTIONS = 10
_OFF_THE_SPAN = 0.15  # of the mean z²; LD from a reference panel leaves a few hundredths there


def looks_few_sampled(matrix: Floats, z: Floats) -> bool:
    """Whether all the pairs seem correlated, and yet z varies freely in directions to which the matrix allows nothing.

    That is what correlations from fewer samples than features look like. A study's own LD is singular too, but
    its z stays within the span.
    """
    known = ~np.isnan(matrix.diagonal())
    matrix, z = np.nan_to_num(matrix[np.ix_(known, known)], posinf=0, neginf=0), z[known]
    if len(z) <= _FEWEST_DIRECTIONS or np.median(np.abs(matrix)) < _NOISE_FLOOR:
        return False
    values, vectors = np.linalg.eigh(matrix)
    outside = z @ vectors[:, values < _NO_VARIANCE]
    typical = max(float(np.mean(z**2)), 1)
    return len(outside) >= _FEWEST_DIRECTIONS and bool(np.mean(outside**2) > _OFF_THE_SPAN * typical)


def contradicts(kept: Spectrum, z: Floats, along: Floats, sampling_variance: float, unshared: Floats) -> Bools:
    """Whether each column of z is far larger than the LD allows, along small eigenvalues or outside those kept.

    ``along`` is z along the eigenvectors kept.
    With z = R b + e, a direction of variance λ holds noise of variance λ and signal of about λ max|z|.
    The slack covers rounded input and, for a reference sample, the error in its correlations. It also
    covers the noise from people that not all the SNPs share.
    """
    strength = (z * z).max(axis=0)
    slack = kept.noise + (_ROUNDING_OF_Z + _PANEL_ERROR * sampling_variance) * (1 + strength) + unshared

    def excess(observed: Floats, variance: Floats) -> Floats:
        allowed = variance[:, None] * (1 + variance[:, None] * strength) + slack
        return observed * observed / allowed

    contradicted = np.zeros(len(strength), dtype=bool)
    small = int(kept.values.searchsorted(_SMALL_EIGENVALUE))
    if small:
        terms = excess(along[:small], kept.values[:small])
        contradicted |= terms.max(axis=0) > _OUTLIER
        contradicted |= scipy.special.chdtrc(small, terms.sum(axis=0)) < _SUM_LEVEL
    if len(kept.values) < len(z):
        variance_left = np.maximum(1 - kept.vectors**2 @ kept.values, 0)
        contradicted |= excess(z - kept.vectors @ along, variance_left).max(axis=0) > _OUTLIER
    return contradicted


def defies_prediction(rest: Floats, variance: Floats, strength: Floats, sampling_variance: float) -> Bools:
    """Whether z is far from what other SNPs, whose squared scores sum to ``strength``, predict for it."""
    slack = _NO_VARIANCE + (_ROUNDING_OF_Z + _PANEL_ERROR * sampling_variance) * strength
    return rest * rest > _OUTLIER * (variance + slack)
