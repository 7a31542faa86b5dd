"""The upper tail of a weighted sum of chi-squares, as a logarithm."""

import numpy as np

from . import Floats
from .tails import log_gamma_sf

_STEP = 0.1


def log_weighted_chisq_sf(weights: Floats, value: float) -> float:
    """ln P(Σ w_i X_i > value), for positive weights and independent X_i ~ χ²(1).

    The tail is the integral of M(s) exp(-s value) / (2πi s) up a contour, M being the moment
    generating function. Along a hyperbola through the integrand's saddle point nothing cancels, so
    the trapezoid rule keeps its relative accuracy at any depth.
    """
    if value <= 0:
        return 0.0
    w, q = weights / weights.max(), value / weights.max()
    if w.min() > 1 - 1e-12:
        return float(log_gamma_sf(len(w) / 2, q / 2)[0])

    # The unknown is gap = 1 - 2s, the distance to the first singularity, which is tiny in the tail.
    low, high = np.log(1 / (q + 4)), 0.0
    for _ in range(20):
        middle = (low + high) / 2
        gap = np.exp(middle)
        rising = np.sum(w / (1 - w + w * gap)) > q + 2 / (1 - gap)
        low, high = (middle, high) if rising else (low, middle)
    s, factor = (1 - gap) / 2, 1 - w + w * gap
    rate = 2 * w / factor
    width = min(1 / np.sqrt(np.sum(rate**2) / 2 + 1 / s**2), gap / 2, s)

    total = -0.5  # the node on the real axis counts half
    for start in range(0, 1000, 50):
        u = _STEP * np.arange(start, start + 50)
        offset = width * (0.5 * (np.cosh(u) - 1) + 1j * np.sinh(u))
        exponent = -0.5 * np.log(1 - offset[:, None] * rate).sum(axis=1) - q * offset
        terms = np.exp(exponent) / (1 + offset / s) * (np.cosh(u) - 0.5j * np.sinh(u))
        total += terms.real.sum()
        if abs(terms[-1]) < 1e-13:
            break
    peak = -0.5 * np.log(factor).sum() - s * q - np.log(s)
    return min(float(peak + np.log(total * width * _STEP / np.pi)), 0.0)
