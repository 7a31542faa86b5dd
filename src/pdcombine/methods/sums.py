"""Methods that add up a transform of every P-value and refer the sum to a classical distribution."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from ..diagnostics import Diagnostic
from ..errors import check_flag
from ..numerics import LN2, Floats
from ..numerics.quadratic_form import log_weighted_chisq_sf
from ..numerics.tails import (
    log,
    log1mexp,
    log_beta_cdf,
    log_gamma_cdf,
    log_gamma_sf,
    log_hazard,
    logp_from_z,
    z_from_logp,
)
from .base import Method, NullCovariance, Statistic
from .pvalues import P_OF_ONE, GroupedPValues

_CANCELLED = 1e-8  # a sum with less variance than this is rounding error
_LOG_CENTRAL = -3  # above this ln P, Student's own function is more exact than the beta tail


@dataclass(frozen=True)
class Fisher(Method):
    r"""Fisher's method: the product of all of a group's P-values.

    Assumes P-values that are independent, or whose dependence is given by ``ld``. Under the null

    .. math::

        X = -2 \sum_i \ln p_i

    is chi-square with 2L degrees of freedom, and the result is its upper tail.

    Examples
    --------
    >>> import pandas as pd, pdcombine
    >>> pd.Series([0.01, None, 0.2]).pcomb.fisher()[["n", "n_dropped", "pvalue"]]
       n  n_dropped    pvalue
    0  2          1  0.014429

    References
    ----------
    Fisher (1932), Statistical Methods for Research Workers, as in SciPy's ``combine_pvalues``.
    """

    name = "fisher"

    def statistic(self, pvalues: GroupedPValues) -> Statistic:
        return Statistic(0.0 - 2 * pvalues.groups.sum(pvalues.logp))

    def log_tail(self, statistic: Statistic, pvalues: GroupedPValues) -> Floats:
        return log_gamma_sf(pvalues.n, statistic.value / 2)


@dataclass(frozen=True)
class Stouffer(Method):
    r"""Stouffer's method: the weighted sum of z-scores.

    Assumes P-values that are independent, or whose dependence is given by ``ld``. Under the null

    .. math::

        Z = \frac{\sum_i w_i z_i}{\sqrt{\sum_i w_i^2}}, \qquad z_i = \Phi^{-1}(1 - p_i),

    is standard normal, and the result is its upper tail. P = 1 counts as just below 1, with a note.

    Parameters
    ----------
    signed : bool, default False
        Sum the signed z-scores instead, as a meta-analysis does, so that opposite effects cancel. The
        result then follows ``alternative``, and every sign must refer to the same allele or direction.

    Examples
    --------
    >>> import pandas as pd, pdcombine
    >>> studies = pd.DataFrame({"z": [2.0, 1.5, -0.5], "root_n": [30, 20, 10]})
    >>> studies.pcomb.stouffer(weights="root_n", signed=True)[["statistic", "pvalue"]]
       statistic    pvalue
    0   2.271721  0.023103

    References
    ----------
    Stouffer and others (1949), The American Soldier, volume 1, as in SciPy's ``combine_pvalues``.
    """

    name = "stouffer"
    cancels = True
    takes_weights = True
    signed: bool = False

    def __post_init__(self) -> None:
        check_flag("signed", self.signed)

    @property
    def needs_z(self) -> bool:
        return self.signed

    @property
    def needs_signs(self) -> bool:
        return self.signed

    def pvalues_tested(self, pvalues: GroupedPValues) -> GroupedPValues:
        return pvalues if self.signed or _has_one_sided_z(pvalues) else pvalues.for_sums[0]

    def statistic(self, pvalues: GroupedPValues) -> Statistic:
        """Z = Σ w z / sqrt(Σ w²) for each group, of the signed z-scores or else of z = Φ⁻¹(1 - p)."""
        weights = pvalues.row_weights
        total = pvalues.groups.sum
        if self.signed:
            return Statistic(
                total(weights * pvalues.z) / np.sqrt(total(weights**2)), diagnostics=_z_diagnostics(pvalues)
            )
        if _has_one_sided_z(pvalues):  # P may have rounded to 1; z has not
            z = pvalues.z if pvalues.alternative == "greater" else -pvalues.z
            return Statistic(total(weights * z) / np.sqrt(total(weights**2)))
        below_one, ones = pvalues.for_sums
        z = -scipy.special.ndtri_exp(below_one.logp)
        return Statistic(total(weights * z) / np.sqrt(total(weights**2)), diagnostics=[P_OF_ONE.at(ones > 0)])

    def log_tail(self, statistic: Statistic, pvalues: GroupedPValues) -> Floats:
        return logp_from_z(statistic.value, pvalues.alternative if self.signed else "greater")

    def exact_under_ld(self, alternative: str) -> bool:
        return self.signed or alternative != "two-sided"

    def log_tail_under_ld(self, statistic: Floats, pvalues: GroupedPValues, nulls: Sequence[NullCovariance]) -> Floats:
        """ln P of Stouffer's Z under LD, where it is normal with variance wᵀRw / wᵀw."""
        weights = np.split(pvalues.row_weights, np.cumsum(pvalues.groups.sizes)[:-1])
        variance = np.array([null.variance_of_sum(w) / (w @ w) for null, w in zip(nulls, weights, strict=True)])
        z = statistic / np.sqrt(np.maximum(variance, _CANCELLED))
        logp = logp_from_z(z, pvalues.alternative if self.signed else "greater")
        return np.where(variance < _CANCELLED, 0.0, logp)  # a sum of z-scores that cancel exactly says nothing


@dataclass(frozen=True)
class Chisq(Method):
    r"""The sum of squared z-scores.

    Assumes z-scores that are standard normal under the null. For independent ones

    .. math::

        X = \sum_i z_i^2

    is chi-square with L degrees of freedom; on decorrelated ones this is the DOT (decorrelation by orthogonal
    transformation) test. With ``decorrelate=False`` it is the statistic of VEGAS, fastBAT and MAGMA. Its
    null is then a sum of
    chi-squares weighted by the eigenvalues of the LD matrix, whose tail is computed without simulation.
    With ``direction``, each term is the chi-square of the one-sided P-value, and that null is simulated.

    Examples
    --------
    >>> import pandas as pd, pdcombine
    >>> snps = pd.DataFrame({"z": [2.0, 2.5]})
    >>> snps.pcomb.chisq(ld=[[1, 0.8], [0.8, 1]], decorrelate=False)[["statistic", "pvalue"]]
       statistic    pvalue
    0      10.25  0.018216

    References
    ----------
    A classical test. Its decorrelation is that of Vsevolozhskaya, Hu and Zaykin (2019).
    """

    name = "chisq"
    squares_z = True

    @property
    def needs_z(self) -> bool:
        return True

    def statistic(self, pvalues: GroupedPValues) -> Statistic:
        if self.directional:  # z² would count an effect in the other direction as evidence
            return Statistic(pvalues.groups.sum(z_from_logp(pvalues.logp, "two-sided") ** 2))
        return Statistic(pvalues.groups.sum(pvalues.z**2), diagnostics=_z_diagnostics(pvalues))

    def log_tail(self, statistic: Statistic, pvalues: GroupedPValues) -> Floats:
        return log_gamma_sf(pvalues.n / 2, statistic.value / 2)

    def exact_under_ld(self, alternative: str) -> bool:
        return not self.directional

    def log_tail_under_ld(self, statistic: Floats, pvalues: GroupedPValues, nulls: Sequence[NullCovariance]) -> Floats:
        weights = [null.eigenvalues for null in nulls]
        return log_weighted_chisq_sf(np.concatenate(weights), np.array(list(map(len, weights))), statistic)


@dataclass(frozen=True)
class Pearson(Method):
    r"""Pearson's method, which is driven by a group's largest P-values.

    Assumes P-values that are independent, or whose dependence is given by ``ld``. The statistic is

    .. math::

        X = 2 \sum_i \ln(1 - p_i),

    as in SciPy. Under the null -X is chi-square with 2L degrees of freedom, and the result is its lower
    tail. P = 1 counts as just below 1, with a note.

    Examples
    --------
    >>> import pandas as pd, pdcombine
    >>> pd.Series([0.1, 0.2, 0.15]).pcomb.pearson()[["statistic", "pvalue"]]
       statistic    pvalue
    0  -0.982046  0.013716

    References
    ----------
    Karl Pearson's method, as in SciPy's ``combine_pvalues``.
    """

    name = "pearson"
    needs_every_rank = True
    cancels = True

    def pvalues_tested(self, pvalues: GroupedPValues) -> GroupedPValues:
        return pvalues.for_sums[0]

    def statistic(self, pvalues: GroupedPValues) -> Statistic:
        """-ln(-Σ ln(1 - p)) for each group. The outer logarithm keeps tiny P-values from underflowing."""
        below_one, ones = pvalues.for_sums
        return Statistic(-pvalues.groups.logsumexp(log_hazard(below_one.logp)), diagnostics=[P_OF_ONE.at(ones > 0)])

    def log_tail(self, statistic: Statistic, pvalues: GroupedPValues) -> Floats:
        return log_gamma_cdf(pvalues.n, -statistic.value)

    def reported_statistic(self, statistic: Floats) -> Floats:
        return -2 * np.exp(-statistic)


@dataclass(frozen=True)
class MudholkarGeorge(Method):
    r"""The logit method of Mudholkar and George.

    Assumes P-values that are independent, or whose dependence is given by ``ld``. The statistic is

    .. math::

        X = \sum_i \ln \frac{1 - p_i}{p_i}, \qquad t = X \sqrt{\frac{3 (5L + 4)}{\pi^2 L (5L + 2)}},

    and the result is the upper tail of t in Student's distribution with 5L + 4 degrees of freedom.
    This approximation, which is SciPy's too, grows conservative in the far tail.
    P = 1 counts as just below 1, with a note.

    Examples
    --------
    >>> import pandas as pd, pdcombine
    >>> pd.Series([0.1, 0.2, 0.15]).pcomb.mudholkar_george()[["statistic", "pvalue"]]
       statistic    pvalue
    0    5.31812  0.044734

    References
    ----------
    George and Mudholkar (1983), Metrika 30, 1-13, as in SciPy's ``combine_pvalues``.
    """

    name = "mudholkar_george"
    cancels = True

    def pvalues_tested(self, pvalues: GroupedPValues) -> GroupedPValues:
        return pvalues.for_sums[0]

    def statistic(self, pvalues: GroupedPValues) -> Statistic:
        below_one, ones = pvalues.for_sums
        logits = log1mexp(below_one.logp) - below_one.logp
        return Statistic(pvalues.groups.sum(logits), diagnostics=[P_OF_ONE.at(ones > 0)])

    def log_tail(self, statistic: Statistic, pvalues: GroupedPValues) -> Floats:
        """ln of the upper tail of Student's t with 5L + 4 degrees of freedom, at the scaled sum of logits."""
        n = pvalues.n
        ratio = 3 * statistic.value**2 / (np.pi**2 * n * (5.0 * n + 2))  # t² over its degrees of freedom
        outer = log_beta_cdf((5 * n + 4) / 2, 0.5, -np.log1p(ratio)) - LN2
        central = log(scipy.special.stdtr(5 * n + 4, -np.sqrt(ratio * (5 * n + 4))))
        outer = np.where(central > _LOG_CENTRAL, central, outer)
        return np.where(statistic.value > 0, outer, log1mexp(outer))


def _has_one_sided_z(pvalues: GroupedPValues) -> bool:
    return pvalues.alternative != "two-sided" and pvalues.known_z is not None


def _z_diagnostics(pvalues: GroupedPValues) -> list[Diagnostic]:
    """The note for groups in which a one-sided P of 1, which has no finite z-score, was moved below 1."""
    from_p = pvalues.alternative != "two-sided" and pvalues.known_z is None
    return [P_OF_ONE.at(pvalues.without_ones[1] > 0)] if from_p else []
