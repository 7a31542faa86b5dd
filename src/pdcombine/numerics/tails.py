"""Tails of the normal, gamma and beta distributions, as logarithms that do not underflow.

SciPy does the work wherever it is accurate. Continued fractions take over in the far tails, which
is where they converge quickest.
"""

from collections.abc import Callable

import numpy as np
import scipy
from numpy.typing import ArrayLike

from . import LN2, Bools, Floats

_UNDERFLOW = 1e-250  # SciPy's beta tail loses digits some way above the smallest double
_FAR_FOR_AN_INVERSE = -30.0  # ln of a tail beyond which SciPy's inverse of the beta may lose digits
LOG_EPSILON = -37.0  # below exp of this, log1p(x) and expm1(x) are x


def log(x: ArrayLike) -> Floats:
    """ln x, with ln 0 = -inf and no warning."""
    with np.errstate(divide="ignore"):
        return np.log(np.asarray(x, dtype=float))


def log1mexp(x: Floats) -> Floats:
    """ln(1 - exp(x)) for x <= 0."""
    with np.errstate(divide="ignore"):
        return np.where(x > -LN2, np.log(-np.expm1(x)), np.log1p(-np.exp(x)))


def log_smaller_tail(logp: Floats) -> Floats:
    """ln min(p, 1 - p), the distance to 0 or to 1."""
    return np.minimum(logp, log1mexp(logp))


def log_hazard(logp: Floats) -> Floats:
    """ln(-ln(1 - p)), the log cumulative hazard: a uniform p as a unit exponential, on the log scale."""
    return np.where(logp < LOG_EPSILON, logp, log(-log1mexp(logp)))


def logp_from_hazard(log_h: Floats) -> Floats:
    """ln p = ln(1 - exp(-H)) from the log cumulative hazard ln H. It is the inverse of `log_hazard`."""
    return np.where(log_h < LOG_EPSILON, log_h, log1mexp(-np.exp(log_h)))


def logp_from_z(z: Floats, alternative: str) -> Floats:
    """ln P of a z-score."""
    if alternative == "two-sided":
        return np.minimum(scipy.special.log_ndtr(-np.abs(z)) + LN2, 0.0)
    return scipy.special.log_ndtr(-z if alternative == "greater" else z)


def z_from_logp(logp: Floats, alternative: str) -> Floats:
    """The z-score of ln P. A two-sided P gives only |z|."""
    if alternative == "two-sided":
        return np.abs(scipy.special.ndtri_exp(logp - LN2))
    z = scipy.special.ndtri_exp(logp)
    return -z if alternative == "greater" else z


def one_sided(logp: Floats, agrees: Bools) -> Floats:
    """ln of a two-sided P made one-sided: p / 2 where the effect agrees with the side, and otherwise 1 - p / 2."""
    return np.where(agrees, logp - LN2, log1mexp(logp - LN2))


def log_t_tails(t: Floats, degrees: Floats | float) -> tuple[Floats, Floats]:
    """ln of the upper and of the lower tail of Student's t."""
    size = np.nan_to_num(np.abs(t))
    outer = log_beta_cdf(degrees / 2, 0.5, -np.log1p(size**2 / degrees)) - LN2
    outer = np.where(size < 1, log(scipy.special.stdtr(degrees, -size)), outer)  # the more exact there
    inner = log1mexp(outer)
    return np.where(t > 0, outer, inner), np.where(t > 0, inner, outer)


def log_beta(a: ArrayLike, b: ArrayLike) -> Floats:
    """ln B(a, b), without the cancellation of three log-gammas when an argument is in the millions."""
    small, large = np.minimum(a, b).astype(float), np.maximum(a, b).astype(float)
    return (
        (small - 0.5) * np.log(small / (small + large))
        - large * np.log1p(small / large)
        + 0.5 * np.log(2 * np.pi / large)
        + _stirling_error(small)
        + _stirling_error(large)
        - _stirling_error(small + large)
    )


def log_gamma_density(a: Floats, x: Floats) -> Floats:
    """ln of the Gamma(a) density."""
    return scipy.special.xlogy(a - 1, x) - x - scipy.special.gammaln(a)


def log_gamma_sf(shape: ArrayLike, value: ArrayLike) -> Floats:
    """ln P(Gamma(shape) > value)."""
    a, x = _arrays(shape, np.maximum(value, 0.0))
    tail = scipy.special.gammaincc(a, x)
    result = log(tail)
    far = (tail < _UNDERFLOW) & np.isfinite(x)
    if far.any():
        a, x = a[far], x[far]
        fraction = _continued_fraction(x + 1 - a, lambda i: (i * (a - i), x + 2 * i + 1 - a))
        result[far] = log_gamma_density(a, x) + np.log(x / fraction)
    return result


def log_gamma_cdf(shape: ArrayLike, log_value: ArrayLike) -> Floats:
    """ln P(Gamma(shape) <= exp(log_value))."""
    a, log_x = _arrays(shape, log_value)
    x = np.exp(log_x)
    tail = scipy.special.gammainc(a, x)
    result = log(tail)
    # At large shapes SciPy cuts its series short from about 4.5 standard deviations down.
    far = (tail < _UNDERFLOW) | ((tail < 1e-5) & (a > 1e4))
    if far.any():
        a, x, log_x = a[far], x[far], log_x[far]
        fraction = _continued_fraction(a, lambda i: (-(a + i // 2) * x if i % 2 else i // 2 * x, a + i))
        result[far] = a * log_x - x - scipy.special.gammaln(a) - np.log(fraction)
    return result


def gamma_quantile(shape: ArrayLike, log_sf: Floats, log_cdf: Floats) -> Floats:
    """The quantile of Gamma(shape), from ln of both tails. The smaller tail is used, for its precision."""
    shape, log_sf, log_cdf = _arrays(shape, log_sf, log_cdf)
    result = np.empty(shape.shape)
    upper = log_sf < log_cdf
    result[upper] = _upper_quantile(shape[upper], log_sf[upper])
    result[~upper] = _lower_quantile(shape[~upper], log_cdf[~upper])
    return result


def log_beta_cdf(first: ArrayLike, second: ArrayLike, log_value: ArrayLike) -> Floats:
    """ln P(Beta(first, second) <= exp(log_value))."""
    a, b, log_x = _arrays(first, second, log_value)
    x = np.exp(log_x)
    tail = scipy.special.betainc(a, b, x)
    result = log(tail)
    far = (tail < _UNDERFLOW) | (x < _UNDERFLOW)
    if far.any():
        a, b, x, log_x = a[far], b[far], x[far], log_x[far]

        def term(i: int) -> tuple[Floats, float]:
            m = i // 2
            top = -(a + m) * (a + b + m) if i % 2 else m * (b - m)
            return top * x / ((a + i - 1) * (a + i)), 1.0

        fraction = _continued_fraction(np.ones_like(x), term)
        result[far] = a * log_x + b * log1mexp(log_x) - log_beta(a, b) - np.log(a * fraction)
    return result


def log_beta_tails(first: ArrayLike, second: ArrayLike, log_value: ArrayLike) -> tuple[Floats, Floats]:
    """ln of the lower and of the upper tail of Beta(first, second) at exp(log_value)."""
    a, b, log_x = _arrays(first, second, log_value)
    lower = log_beta_cdf(a, b, log_x)
    upper = log1mexp(lower)
    lost = upper < -7
    upper[lost] = log_beta_cdf(b[lost], a[lost], log1mexp(log_x[lost]))
    return lower, upper


def log_beta_quantile(first: ArrayLike, second: ArrayLike, log_cdf: ArrayLike) -> Floats:
    """ln of the quantile of Beta(first, second) whose lower tail is exp(log_cdf)."""
    a, b, target = _arrays(first, second, log_cdf)
    result = np.empty(target.shape)
    far = target < _FAR_FOR_AN_INVERSE
    result[~far] = log(scipy.special.betaincinv(a[~far], b[~far], np.exp(target[~far])))
    a, b, target = a[far], b[far], target[far]
    log_scale = log_beta(a, b)

    def step(log_x: Floats) -> Floats:
        tail = log_beta_cdf(a, b, log_x)
        return (target - tail) * np.exp(tail + log_scale - a * log_x - (b - 1) * log1mexp(log_x))

    # The tail's first term is too large, and its logarithm is concave, so the steps rise to the root.
    result[far] = _newton((target + np.log(a) + log_scale) / a, step)
    return result


def _upper_quantile(a: Floats, target: Floats) -> Floats:
    """The x with ln P(Gamma(a) > x) = target. Newton's method continues from where SciPy's inverse underflows."""
    result = scipy.special.gammainccinv(a, np.maximum(np.exp(target), _UNDERFLOW))
    far = target < np.log(_UNDERFLOW)
    a, target = a[far], target[far]

    def step(x: Floats) -> Floats:
        tail = log_gamma_sf(a, x)
        # The ratio is at most x / (x - a); the bound guards against cancellation at vast x.
        ratio = np.minimum(np.exp(np.minimum(tail - log_gamma_density(a, x), 50)), x / (x - a))
        return (tail - target) * ratio

    result[far] = _newton(result[far], step)
    return result


def _lower_quantile(a: Floats, target: Floats) -> Floats:
    """The x with ln P(Gamma(a) <= x) = target. In the far tail, Newton's method in ln x refines SciPy's inverse."""
    result = scipy.special.gammaincinv(a, np.maximum(np.exp(target), _UNDERFLOW))
    result[np.isneginf(target)] = 0.0
    far = (target < -11) & (result > 1e-100)
    a, target = a[far], target[far]

    def step(log_x: Floats) -> Floats:
        tail = log_gamma_cdf(a, log_x)
        return (target - tail) * np.exp(tail - a * log_x + np.exp(log_x) + scipy.special.gammaln(a))

    result[far] = np.exp(_newton(np.log(result[far]), step))
    return result


def _newton(x: Floats, step: Callable[[Floats], Floats]) -> Floats:
    """Newton's method for many roots at once: add ``step(x)`` to x until every change is negligible."""
    for _ in range(50 if x.size else 0):
        change = step(x)
        x = x + change
        if np.all(np.abs(change) <= 1e-10 * (1 + np.abs(x))):
            break
    return x


def _continued_fraction(start: Floats, term: Callable[[int], tuple[Floats, Floats | float]]) -> Floats:
    """start + a1 / (b1 + a2 / (b2 + ...)) by Lentz's method, where term(i) is (ai, bi)."""
    value, c, d = start, start, np.zeros_like(start)
    settled = False
    for i in range(1, 5000):
        a, b = term(i)
        c, d = b + a / c, 1 / (b + a * d)
        value = value * c * d
        was_settled, settled = settled, bool(np.all(np.abs(c * d - 1) < 1e-14))
        if was_settled and settled:  # odd and even terms can differ greatly in size
            break
    return value


def _stirling_error(x: Floats) -> Floats:
    """The error of Stirling's formula, ln Γ(x) - (x - ½) ln x + x - ½ ln 2π, by its series for large x."""
    series = (1 / 12 - (1 / 360 - (1 / 1260 - 1 / (1680 * x**2)) / x**2) / x**2) / x
    direct = scipy.special.gammaln(x) - (x - 0.5) * np.log(x) + x - 0.5 * np.log(2 * np.pi)
    return np.where(x > 20, series, direct)


def _arrays(*values: ArrayLike) -> list[Floats]:
    """The values as float arrays of one shape, with at least one dimension."""
    return list(np.broadcast_arrays(*(np.atleast_1d(np.asarray(value, dtype=float)) for value in values)))
