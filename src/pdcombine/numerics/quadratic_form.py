"""The upper tail of a weighted sum of chi-squares, as a logarithm."""

import math

import numpy as np
from numpy.typing import NDArray

from . import Floats
from .tails import log_gamma_sf

_EQUAL = 1e-12  # weights this close, relatively, give a plain chi-square
_NEGLIGIBLE = 1e-13  # a term of the integral, beside the first
_NO_LOWER_TAIL = 1e-40  # times the largest weight; the sum is below this with a probability under 1e-20
_SADDLE_TOLERANCE = 1e-3  # any point will do for the contour; near the saddle, the fewest digits cancel

# The trapezoid rule along a hyperbola of unit width, in batches of nodes.
_STEP = 0.1
_U = _STEP * np.arange(1000).reshape(-1, 50)
_CONTOUR = 0.5 * (np.cosh(_U) - 1) + 1j * np.sinh(_U)
_TANGENT = np.cosh(_U) - 0.5j * np.sinh(_U)


def log_weighted_chisq_sf(weights: Floats, value: float) -> float:
    """ln P(Σ w_i X_i > value), for positive weights and independent X_i ~ χ²(1).

    The tail is the integral of M(s) exp(-s value) / (2πi s) up a contour, M being the moment
    generating function. Along a hyperbola through the integrand's saddle point nothing cancels, so
    the trapezoid rule keeps its relative accuracy at any depth.

    That holds only for the smaller of the two tails. So below the mean the saddle point with s < 0 is taken. The
    contour then passes to the left of the pole at 0, and the integral is minus the lower tail.
    """
    largest = float(weights.max())
    w = weights / largest
    q = value / largest
    if q <= _NO_LOWER_TAIL:
        return 0.0
    if w.min() > 1 - _EQUAL:
        return float(log_gamma_sf(len(w) / 2, q / 2)[0])

    gap = _saddle(w, q)
    s = (1 - gap) / 2
    factor = 1 - w + w * gap  # 1 - 2 s w
    rate = 2 * w / factor
    width = min(1 / math.sqrt(rate @ rate / 2 + 1 / s**2), gap / 2, abs(s))

    total = -0.5  # the node on the real axis counts half
    for contour, tangent in zip(_CONTOUR, _TANGENT, strict=True):
        offset = width * contour
        terms = np.exp(-0.5 * _log_product(offset, rate) - q * offset) / (1 + offset / s) * tangent
        total += terms.real.sum()
        if abs(terms[-1]) < _NEGLIGIBLE:
            break
    peak = -0.5 * np.log(factor).sum() - s * q - math.log(abs(s))
    log_tail = float(peak + np.log(total * width * _STEP / np.pi))
    return log_tail if s > 0 else math.log1p(-math.exp(log_tail))


def _saddle(w: Floats, q: float) -> float:
    """The saddle point as gap = 1 - 2s, the distance to the first singularity, which is tiny in the upper tail.

    It is below 1 if q is above the mean, and otherwise above 1.
    """
    poles = (1 - w) / w
    low, high = (1 / (q + 4), 1.0) if q > w.sum() else (1.0, 1 + (len(w) + 2) / q)
    gap = math.sqrt(low * high)
    while high - low > (tolerance := _SADDLE_TOLERANCE * min(gap, abs(1 - gap))):
        terms = 1 / (poles + gap)
        excess = float(terms.sum()) - q - 2 / (1 - gap)
        step = excess / (float(terms @ terms) + 2 / (1 - gap) ** 2)  # Newton's
        if abs(step) < tolerance:
            break
        low, high = (gap, high) if excess > 0 else (low, gap)
        gap = gap + step if low < gap + step < high else math.sqrt(low * high)
    return gap


def _log_product(offset: NDArray[np.complex128], rate: Floats) -> NDArray[np.complex128]:
    """Σ ln(1 - offset · rate) for each offset, in real arithmetic, which is ten times quicker."""
    real = 1 - offset.real[:, None] * rate
    imaginary = -offset.imag[:, None] * rate
    return 0.5 * np.log(real**2 + imaginary**2).sum(axis=1) + 1j * np.arctan2(imaginary, real).sum(axis=1)
