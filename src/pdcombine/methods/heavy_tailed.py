"""Means of heavy-tailed transforms, whose far tails barely feel dependence."""

from dataclasses import dataclass

import numpy as np
import scipy

from ..numerics import LN2, Floats
from ..numerics.tails import log, log1mexp
from .base import P_OF_ONE, Method, RankMethod, Score
from .sample import Sample


@dataclass(frozen=True)
class Cauchy(Method):
    """The Cauchy combination (ACAT).

    Assumes little: it is exact for independent P-values, and nearly so in the tail under any
    correlation between normal scores. Under the null

        T = Σ w tan(π (½ - p)) / Σ w

    is standard Cauchy, and the result is its upper tail. P = 1 counts as just below 1, with a note.

    Examples
    --------
    >>> import pandas as pd, pdcombine
    >>> pd.Series([1e-6, 0.2, 0.6]).pcomb.cauchy()[["n", "mlog10p"]]
       n  mlog10p
    0  3  5.52288
    """

    name = "cauchy"
    takes_weights = True

    def score(self, sample: Sample) -> Score:
        """asinh T, which stays finite where T does not."""
        below_one, ones = sample.without_ones
        logp, groups, weights = below_one.logp, sample.groups, sample.row_weights
        log_nearer = np.minimum(logp, log1mexp(logp))  # the distance to 0 or to 1
        angle = np.pi * np.exp(np.maximum(log_nearer, -40))
        log_scale = groups.min(log_nearer)
        # Each tangent is about 1 / (π · distance), so scale them by the group's largest.
        terms = angle / np.tan(angle) / np.pi * np.exp(groups.spread(log_scale) - log_nearer)
        mean = groups.sum(weights * np.where(logp < -LN2, terms, -terms)) / groups.sum(weights)
        log_size = log(np.abs(mean)) - log_scale
        size = np.where(log_size > 30, log_size + LN2, np.arcsinh(np.exp(np.minimum(log_size, 30))))
        return Score(np.copysign(size, mean), notes={P_OF_ONE: ones > 0})

    def log_tail(self, score: Score, sample: Sample) -> Floats:
        near = np.log(np.arctan2(1, np.sinh(np.clip(score.value, -30, 30))) / np.pi)
        return np.where(score.value > 30, np.log(2 / np.pi) - score.value, near)

    def statistic(self, score: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.sinh(score)


@dataclass(frozen=True)
class Harmonic(Method):
    """The harmonic mean P-value, with its Landau tail.

    Assumes independent P-values, but tolerates positive dependence in the tail. With weights that sum
    to 1 the statistic is

        H = 1 / Σ (w / p),

    and the result is the upper tail of 1 / H in the Landau distribution with scale π / 2 and location
    0.874 - Σ w ln w, which is 0.874 + ln L for equal weights. That is the limit for many tests: close
    for small results, and rough for large results in small groups.

    Examples
    --------
    >>> import pandas as pd, pdcombine
    >>> pd.Series([0.001, 0.2, 0.6]).pcomb.harmonic()[["statistic", "pvalue"]]
       statistic    pvalue
    0    0.00298  0.003043
    """

    name = "harmonic"
    takes_weights = True

    def score(self, sample: Sample) -> Score:
        return Score(sample.groups.logsumexp(log(_shares(sample)) - sample.logp))

    def log_tail(self, score: Score, sample: Sample) -> Floats:
        location = sample.groups.sum(scipy.special.entr(_shares(sample))) + 1 - np.euler_gamma + np.log(np.pi / 2)
        near = scipy.stats.landau.sf(np.exp(np.minimum(score.value, 40)), loc=location, scale=np.pi / 2)
        return np.where(score.value > 40, -score.value, np.log(near))

    def statistic(self, score: Floats) -> Floats:
        return np.exp(-score)


def _shares(sample: Sample) -> Floats:
    return sample.row_weights / sample.groups.spread(sample.groups.sum(sample.row_weights))


@dataclass(frozen=True)
class Omnibus(RankMethod):
    """One test for when the number of effects is unknown.

    Assumes what its three parts assume. The result is the Cauchy combination of

        cauchy on the observed P-values, chisq under the correlated null, and decorrelated art(k).

    With ``ld`` but no signs, or with ``decorrelate=False``, art is left out. Without ``ld`` the last two
    assume independence. The parts are dependent, so the result is close rather than exact near 0.05,
    and ever closer in the tail.

    Examples
    --------
    >>> import pandas as pd, pdcombine
    >>> snps = pd.DataFrame({"z": [2.0, -2.5]})
    >>> snps.pcomb.omnibus(k=2, ld=[[1, 0.3], [0.3, 1]])[["dependence", "pvalue"]]
         dependence  pvalue
    0  decorrelated  0.0022
    """

    name = "omnibus"
    takes_n_tests = False

    @property
    def needs_z(self) -> bool:
        return True

    def statistic(self, score: Floats) -> Floats:
        return Cauchy().statistic(score)
