"""The Cauchy combination and the harmonic mean: means of heavy-tailed transforms, robust to dependence in the tail."""

from dataclasses import dataclass

import numpy as np
import scipy

from ..diagnostics import Diagnostic
from ..numerics import LN2, Floats
from ..numerics.ragged import elementwise
from ..numerics.tails import log, log_smaller_tail
from .base import Method, Statistic
from .pvalues import P_OF_ONE, GroupedPValues

CANCELLED = Diagnostic(
    "cancelled",
    "a P-value near 1, as a strong effect in the other direction or a z near 0 has, cancelled a very small one; "
    "fisher, simes and art do not have this problem",
)

_LOG_HUGE = 30  # beyond exp of this, asinh T is ln 2T and the Cauchy tail is 1 / (π T), to a double's precision
_WORTH_A_NOTE = np.log(1e-4)  # the best row's P after Bonferroni's correction
_CANCELLED_BELOW = 0.2  # of Σ |tangent|; a smaller sum of the tangents has at least tripled the result
_LOG_TINY = -40  # below exp of this, x / tan x is 1; beyond its inverse, Landau's tail is 1 / x


@dataclass(frozen=True)
class Cauchy(Method):
    r"""The Cauchy combination (ACAT).

    Assumes independent P-values, for which it is exact. In the tail it is nearly exact under any
    correlation between z-scores. Under the null

    .. math::

        T = \frac{\sum_i w_i \tan(\pi (1/2 - p_i))}{\sum_i w_i}

    is standard Cauchy, and the result is its upper tail. P = 1 counts as just below 1, with a note.

    Examples
    --------
    >>> import pandas as pd, pdcombine
    >>> pd.Series([1e-6, 0.2, 0.6]).pcomb.cauchy()[["n", "mlog10p"]]
       n  mlog10p
    0  3  5.52288

    References
    ----------
    Liu and Xie, Journal of the American Statistical Association 115, 393-402, as in the R package ACAT. The rule for
    P = 1 is ours.
    """

    name = "cauchy"
    cancels = True
    takes_weights = True
    tolerates_ld = True

    def pvalues_tested(self, pvalues: GroupedPValues) -> GroupedPValues:
        return pvalues.without_ones[0]

    def statistic(self, pvalues: GroupedPValues) -> Statistic:
        """asinh T of each group's weighted mean of tangents T. It stays finite where T overflows."""
        below_one, ones = pvalues.without_ones
        logp = below_one.logp
        groups = pvalues.groups
        weights = pvalues.row_weights if self.weighted else np.broadcast_to(1.0, logp.shape)
        log_distance = elementwise(log_smaller_tail, logp)
        log_scale = groups.min(log_distance)
        terms = elementwise(_scaled_tangents, logp, log_distance, groups.spread(log_scale), out=log_distance)
        terms *= weights
        mean = groups.sum(terms) / groups.sum(weights)
        log_size = log(np.abs(mean)) - log_scale
        size = np.where(log_size > _LOG_HUGE, log_size + LN2, np.arcsinh(np.exp(np.minimum(log_size, _LOG_HUGE))))

        cancelled = pvalues.min_logp + np.log(pvalues.n) < _WORTH_A_NOTE
        if cancelled.any():
            cancelled &= mean < _CANCELLED_BELOW * groups.sum(np.abs(terms)) / groups.sum(weights)
        return Statistic(np.copysign(size, mean), diagnostics=[P_OF_ONE.at(ones > 0), CANCELLED.at(cancelled)])

    def log_tail(self, statistic: Statistic, pvalues: GroupedPValues) -> Floats:
        """ln of the standard Cauchy upper tail, arctan(1 / T) / π, from asinh T."""
        near = np.log(np.arctan2(1, np.sinh(np.clip(statistic.value, -_LOG_HUGE, _LOG_HUGE))) / np.pi)
        return np.where(statistic.value > _LOG_HUGE, np.log(2 / np.pi) - statistic.value, near)

    def reported_statistic(self, statistic: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.sinh(statistic)


@dataclass(frozen=True)
class Harmonic(Method):
    r"""The harmonic mean P-value, with its Landau tail.

    Assumes independent P-values, but tolerates positive dependence in the tail. With weights that sum
    to 1 the statistic is

    .. math::

        H = \frac{1}{\sum_i w_i / p_i},

    and the result is the upper tail of 1 / H in the Landau distribution with scale π / 2 and location
    0.874 - Σ w ln w, which is 0.874 + ln L for equal weights. That is the limit for many tests: close
    for small results, and rough for large results in small groups.

    Examples
    --------
    >>> import pandas as pd, pdcombine
    >>> pd.Series([0.001, 0.2, 0.6]).pcomb.harmonic()[["statistic", "pvalue"]]
       statistic    pvalue
    0    0.00298  0.003043

    References
    ----------
    Wilson (2019), Proceedings of the National Academy of Sciences 116, 1195-1200, as in the R package harmonicmeanp.
    """

    name = "harmonic"
    takes_weights = True
    tolerates_ld = True

    def statistic(self, pvalues: GroupedPValues) -> Statistic:
        """ln(1 / H) = ln Σ (w / p) for each group, with weights that sum to 1."""
        return Statistic(pvalues.groups.logsumexp(log(_normalised_weights(pvalues)) - pvalues.logp))

    def log_tail(self, statistic: Statistic, pvalues: GroupedPValues) -> Floats:
        """ln of the Landau upper tail at 1 / H, with scale π / 2 and location 1 - γ + ln(π / 2) - Σ w ln w."""
        location = (
            pvalues.groups.sum(scipy.special.entr(_normalised_weights(pvalues)))
            + 1
            - np.euler_gamma
            + np.log(np.pi / 2)
        )
        near = scipy.stats.landau.sf(np.exp(np.minimum(statistic.value, -_LOG_TINY)), loc=location, scale=np.pi / 2)
        return np.where(statistic.value > -_LOG_TINY, -statistic.value, np.log(near))

    def reported_statistic(self, statistic: Floats) -> Floats:
        return np.exp(-statistic)


def _scaled_tangents(logp: Floats, log_distance: Floats, log_scale: Floats) -> Floats:
    """tan(π (½ - p)) · exp(log_scale) for each row. All arrays have the shape of ``logp``.

    A tangent is about 1 / (π d), where d = min(p, 1 - p), and ``log_distance`` is ln d. ``log_scale`` is the
    smallest ln d in the row's group, so that no product overflows.
    """
    angle = np.pi * np.exp(np.maximum(log_distance, _LOG_TINY))
    sizes = angle / np.tan(angle) / np.pi * np.exp(log_scale - log_distance)
    return np.where(logp < -LN2, sizes, -sizes)


def _normalised_weights(pvalues: GroupedPValues) -> Floats:
    """Each row's weight divided by the sum of its group's weights."""
    return pvalues.row_weights / pvalues.groups.spread(pvalues.groups.sum(pvalues.row_weights))
