"""The upper tails of weighted sums of chi-squares, as logarithms, for many sums at once."""

import numpy as np
from numpy.typing import NDArray

from . import Floats, Ints
from .ragged import expand
from .tails import log1mexp, log_gamma_sf

_EQUAL = 1e-12  # weights this close, relatively, give a plain chi-square
_NEGLIGIBLE = 1e-13  # a term of the integral, beside the first
_NO_LOWER_TAIL = 1e-40  # times the largest weight; the sum is below this with a probability under 1e-20
_SADDLE_TOLERANCE = 1e-3  # any point will do for the contour; near the saddle, the fewest digits cancel
_WEIGHTS_AT_ONCE = 1 << 12  # so that a batch of nodes stays in the processor's cache

# The trapezoid rule along a hyperbola of unit width, in batches of nodes.
_STEP = 0.1
_U = _STEP * np.arange(1000).reshape(-1, 10, 1)
_CONTOUR = 0.5 * (np.cosh(_U) - 1) + 1j * np.sinh(_U)
_TANGENT = np.cosh(_U) - 0.5j * np.sinh(_U)


def log_weighted_chisq_sf(weights: Floats, sizes: Ints, values: Floats) -> Floats:
    """ln P(Σ w_i X_i > value) for several sums, with positive weights and independent X_i ~ χ²(1).

    ``weights`` has those of each sum in turn. ``sizes`` counts them, and like ``values`` has an entry for each sum.

    The tail is the integral of M(s) exp(-s value) / (2πi s) up a contour, M being the moment
    generating function. Along a hyperbola through the integrand's saddle point nothing cancels, so
    the trapezoid rule keeps its relative accuracy at any depth.

    That holds only for the smaller of the two tails. So below the mean the saddle point with s < 0 is taken. The
    contour then passes to the left of the pole at 0, and the integral is minus the lower tail.
    """
    starts, logp = np.cumsum(sizes) - sizes, np.zeros(len(sizes))
    if not len(sizes):
        return logp
    largest = np.maximum.reduceat(weights, starts)
    w, q = weights / largest.repeat(sizes), values / largest
    has_tail, is_plain = ~(q <= _NO_LOWER_TAIL), np.minimum.reduceat(w, starts) > 1 - _EQUAL
    if (plain := has_tail & is_plain).any():
        logp[plain] = log_gamma_sf(sizes[plain] / 2, q[plain] / 2)
    others = np.flatnonzero(has_tail & ~is_plain)
    batch = np.cumsum(sizes[others]) // _WEIGHTS_AT_ONCE
    for sums in np.split(others, np.flatnonzero(np.diff(batch)) + 1) if len(others) else ():
        logp[sums] = _by_contour(w[expand(starts[sums], sizes[sums])[1]], sizes[sums], q[sums])
    return logp


def _by_contour(w: Floats, sizes: Ints, q: Floats) -> Floats:
    """The same for sums whose largest weight is 1."""
    starts = np.cumsum(sizes) - sizes
    gap = _saddle(w, sizes, q)
    s = (1 - gap) / 2
    factor = 1 - w + w * gap.repeat(sizes)  # 1 - 2 s w
    rate = 2 * w / factor
    curvature = np.add.reduceat(rate**2, starts) / 2 + 1 / s**2
    width = np.minimum(1 / np.sqrt(curvature), np.minimum(gap / 2, np.abs(s)))
    rate *= width.repeat(sizes)

    total = np.full(len(q), -0.5)  # the node on the real axis counts half
    left = np.arange(len(q))  # the sums whose terms are not yet negligible; ``rate`` keeps only their weights
    for contour, tangent in zip(_CONTOUR, _TANGENT, strict=True):
        offset = width[left] * contour  # (nodes, sums)
        terms = np.exp(-0.5 * _log_product(contour, rate, sizes[left]) - q[left] * offset)
        terms *= tangent / (1 + offset / s[left])
        total[left] += terms.real.cumsum(axis=0)[-1]  # sum() would add in another order for a single sum
        goes_on = np.abs(terms[-1]) >= _NEGLIGIBLE
        rate, left = rate[goes_on.repeat(sizes[left])], left[goes_on]
        if not len(left):
            break
    peak = -0.5 * np.add.reduceat(np.log(factor), starts) - s * q - np.log(np.abs(s))
    log_tail = peak + np.log(total * width * _STEP / np.pi)
    log_tail[s < 0] = log1mexp(log_tail[s < 0])
    return log_tail


def _saddle(w: Floats, sizes: Ints, q: Floats) -> Floats:
    """Each saddle point as gap = 1 - 2s, the distance to the first singularity, which is tiny in the upper tail.

    It is below 1 if q is above the mean, and otherwise above 1. Newton's method finds it, within a bracket.
    """
    starts, poles = np.cumsum(sizes) - sizes, (1 - w) / w
    is_upper = q > np.add.reduceat(w, starts)
    low, high = np.where(is_upper, 1 / (q + 4), 1.0), np.where(is_upper, 1.0, 1 + (sizes + 2) / q)
    gap, searching = np.sqrt(low * high), np.ones(len(q), dtype=bool)
    while searching.any():
        tolerance = _SADDLE_TOLERANCE * np.minimum(gap, np.abs(1 - gap))
        terms = 1 / (poles + gap.repeat(sizes))
        excess = np.add.reduceat(terms, starts) - q - 2 / (1 - gap)
        step = excess / (np.add.reduceat(terms**2, starts) + 2 / (1 - gap) ** 2)
        searching &= (high - low > tolerance) & (np.abs(step) >= tolerance)
        low, high = np.where(excess > 0, gap, low), np.where(excess > 0, high, gap)
        is_within = (low < gap + step) & (gap + step < high)
        gap = np.where(searching, np.where(is_within, gap + step, np.sqrt(low * high)), gap)
    return gap


def _log_product(nodes: NDArray[np.complex128], rate: Floats, sizes: Ints) -> NDArray[np.complex128]:
    """Σ ln(1 - node · rate) over each sum's rates, (nodes, sums), in real arithmetic, which is ten times quicker."""
    starts = np.cumsum(sizes) - sizes
    real = 1 - nodes.real * rate
    imaginary = -nodes.imag * rate
    modulus, angle = np.log(real**2 + imaginary**2), np.arctan2(imaginary, real)
    return 0.5 * np.add.reduceat(modulus, starts, axis=1) + 1j * np.add.reduceat(angle, starts, axis=1)
