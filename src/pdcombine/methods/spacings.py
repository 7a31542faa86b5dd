"""Methods on the independent spacings between ordered P-values: adaptive ART and its gamma form."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from ..diagnostics import Diagnostic
from ..errors import PdcombineError, check_choice, is_number
from ..numerics import Bools, Floats, Ints
from ..numerics.random_walk import SMALLEST_STEP, log_all_below, log_some_below
from ..numerics.tails import LOG_EPSILON, gamma_quantile, log1mexp, log_gamma_sf, log_hazard, logp_from_hazard
from .base import RankMethod, Statistic
from .pvalues import P_OF_ONE, GroupedPValues, OrderStatistics

TIES = Diagnostic(
    "ties", "tied P-values among the k smallest; each tied step was scored as neutral, which is conservative"
)

_TIE = 1e-12  # ordered P-values this close, relatively, differ only by rounding


def _log_spacings(top: OrderStatistics) -> tuple[Floats, Bools]:
    """ln of the normalised spacings of the smallest P-values, (groups, largest k), and the groups with a tie.

    With the exponential order statistics H_i = -ln(1 - p(i)), the i-th normalised spacing is

        -ln Z_i = (L - i + 1)(H_i - H_{i-1}),  so that  Z_i = ((1 - p(i)) / (1 - p(i-1)))^(L - i + 1).

    Under the null the Z_i are independent and uniform. A tie would make Z_i = 1, whose normal quantile is infinite,
    so a tied spacing is set to the median, ln 2. So are the spacings beyond k, which are not used.

    Among SNPs in LD the small spacings come from correlations near 1, which no panel knows exactly. There
    H_i - H_{i-1} counts as at least the mean so far, H_i / i, so that a tie and a near tie give the same statistic.
    """
    present = top.present
    log_spacing = log_hazard(np.where(present, top.logp, -1.0))
    log_ratio = log_spacing[:, :-1] - log_spacing[:, 1:]
    if top.correlated is not None:
        log_ratio = np.where(top.correlated[:, None], np.minimum(log_ratio, np.log1p(-1 / top.rank[1:])), log_ratio)
    tied = log_ratio > -_TIE * (1 + np.abs(log_spacing[:, 1:]))
    log_spacing[:, 1:] += log1mexp(np.where(tied, -1.0, log_ratio))
    log_spacing += np.log(np.maximum(top.n[:, None] - top.rank + 1, 1))
    log_spacing[:, 1:][tied | ~present[:, 1:]] = np.log(np.log(2))
    return log_spacing, np.count_nonzero(tied & present[:, 1:], axis=1) > 0


@dataclass(frozen=True)
class Arta(RankMethod):
    r"""Adaptive augmented rank truncation (ART-A): a test over all the truncation points from 1 to k.

    By default the evidence must hold at every truncation point. ``rule="best"`` instead takes the best one, and
    corrects for the search.

    Assumes P-values that are independent, or whose dependence is given by ``ld``, and that rarely tie.
    Under the null, the spacings between the L ordered P-values give independent uniform variables Z, and these give
    standard normal partial sums T:

    .. math::

        Z_i = \left(\frac{1 - p_{(i)}}{1 - p_{(i-1)}}\right)^{L - i + 1}, \qquad
        T_j = \frac{\sum_{i \le j} \lambda_i \Phi^{-1}(1 - Z_i)}{\sqrt{\sum_{i \le j} \lambda_i^2}}.

    Evidence makes T negative. ``k_best`` is the j of the smallest T. A tied spacing adds 0.

    Parameters
    ----------
    rule : {"all", "best"}, default "all"
        "all" gives P(every T ≤ the largest observed), as in the paper's tables. "best" gives
        P(some T ≤ the smallest observed), which is the stronger test of a few large effects.
    rank_weights : sequence of positive numbers or "sparse", optional
        The weights λ, one for each rank up to k. "sparse" is :math:`\lambda_j^2 = k / j`. By default all are equal.

    Examples
    --------
    >>> import pandas as pd, pdcombine
    >>> pd.Series([0.7, 0.07, 0.15, 0.12, 0.08, 0.09]).pcomb.arta(k=4)[["k_best", "pvalue"]]
       k_best    pvalue
    0       4  0.154393

    References
    ----------
    Vsevolozhskaya, Hu and Zaykin (2019), Detecting weak signals by combining small P-values in genetic association
    studies, Frontiers in Genetics 10, 1051, appendix A-4. The rule for ties is ours.
    """

    name = "arta"
    chooses_k = True
    uses_spacings = True
    rule: str = "all"
    rank_weights: Sequence[float] | str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("rule", self.rule, ["all", "best"])
        if isinstance(self.rank_weights, str):
            check_choice("rank_weights", self.rank_weights, ["sparse"])
        elif self.rank_weights is not None:
            listed = list(self.rank_weights) if np.iterable(self.rank_weights) else []
            if not listed or not all(is_number(weight) and weight > 0 for weight in listed):
                raise PdcombineError('rank_weights must be "sparse" or a sequence of positive numbers.')
            weights = self._weights(len(listed))
            if not np.all(weights > SMALLEST_STEP * np.sqrt(np.cumsum(weights**2) + 1e-100)):
                raise PdcombineError(
                    f"rank_weights has a weight under {SMALLEST_STEP} of those before it, so its rank would "
                    "add nothing. Lower k, or use weights that fall more slowly."
                )

    def pvalues_tested(self, pvalues: GroupedPValues) -> GroupedPValues:
        return pvalues.without_ones[0]

    def statistic_of_smallest(self, pvalues: GroupedPValues, k: Ints) -> Statistic:
        """-T for each group, where T is the largest partial sum T_j for the rule "all" and the smallest for "best"."""
        weights = self._weights(int(k.max()))

        def extreme_sum(top: OrderStatistics) -> tuple[Floats, Ints, Bools, Bools]:
            top, has_one = pvalues.smallest_without_ones(top)
            log_spacing, tied = _log_spacings(top)
            normal = -scipy.special.ndtri_exp(-np.exp(log_spacing))
            tiny = log_spacing < LOG_EPSILON
            normal[tiny] = scipy.special.ndtri_exp(log_spacing[tiny])
            used = weights[: log_spacing.shape[1]]
            sums = np.cumsum(normal * used, axis=1) / np.sqrt(np.cumsum(used**2))
            sums = np.where(top.present, sums, sums[:, :1])
            best = sums.argmin(axis=1)
            chosen = sums.argmax(axis=1) if self.rule == "all" else best
            return sums[np.arange(len(sums)), chosen], best + 1, tied, has_one

        t, k_best, tied, has_one = pvalues.reduce_smallest(k, extreme_sum)
        return Statistic(-t, k_best=k_best, diagnostics=[TIES.at(tied), P_OF_ONE.at(has_one)])

    def log_tail_at(self, statistic: Floats, k: Ints, n: Ints) -> Floats:
        tail = log_all_below if self.rule == "all" else log_some_below
        return tail(-statistic, k, self._weights(int(k.max())))

    def reported_statistic(self, statistic: Floats) -> Floats:
        return -statistic

    def _weights(self, count: int) -> Floats:
        """The rank weights λ_1, ..., λ_count, up to a common factor, which cancels in T_j."""
        if self.rank_weights is None:
            return np.ones(count)
        if isinstance(self.rank_weights, str):
            return 1 / np.sqrt(np.arange(1, count + 1))
        weights = np.array(list(self.rank_weights), dtype=float)
        if len(weights) < count:
            raise PdcombineError(
                f"rank_weights has {len(weights)} weights, but k={self.k!r} reaches rank {count}. "
                "Give a weight for each rank, or lower k."
            )
        return weights[:count] / weights.max()


@dataclass(frozen=True)
class RankGamma(RankMethod):
    r"""The gamma combination of the first k spacings between ordered P-values.

    Assumes P-values that are independent, or whose dependence is given by ``ld``, and that rarely tie.
    With Z as in ``arta`` and G the Gamma(shape) distribution function,

    .. math::

        Y = \sum_{i \le k} G^{-1}(Z_i)

    is Gamma(k · shape) under the null, and the result is its upper tail. A tied spacing counts as Z = ½.

    Parameters
    ----------
    shape : float, default 1.0
        A small shape favours one strong effect, and a large one many modest effects.

    Examples
    --------
    >>> import pandas as pd, pdcombine
    >>> pd.Series([0.7, 0.07, 0.15, 0.12, 0.08, 0.09]).pcomb.rank_gamma(k=4)[["k_used", "pvalue"]]
       k_used    pvalue
    0       4  0.015026

    References
    ----------
    Vsevolozhskaya, Hu and Zaykin (2019), Detecting weak signals by combining small P-values in genetic association
    studies, Frontiers in Genetics 10, 1051, appendix A-4, turned so that small P-values give a small result.
    """

    name = "rank_gamma"
    uses_spacings = True
    shape: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (is_number(self.shape) and 0.01 <= self.shape <= 1e6):
            raise PdcombineError(f"shape={self.shape!r} is not allowed. Give a number from 0.01 to 1e6.")

    def pvalues_tested(self, pvalues: GroupedPValues) -> GroupedPValues:
        return pvalues.without_ones[0]

    def statistic_of_smallest(self, pvalues: GroupedPValues, k: Ints) -> Statistic:
        """Y = Σ_{i≤k} G⁻¹(Z_i) for each group, where G is the Gamma(shape) distribution function."""

        def gamma_sum(top: OrderStatistics) -> tuple[Floats, Bools, Bools]:
            top, has_one = pvalues.smallest_without_ones(top)
            log_spacing, tied = _log_spacings(top)
            terms = gamma_quantile(self.shape, log_sf=logp_from_hazard(log_spacing), log_cdf=-np.exp(log_spacing))
            return terms.sum(axis=1, where=top.present), tied, has_one

        total, tied, has_one = pvalues.reduce_smallest(k, gamma_sum)
        return Statistic(total, diagnostics=[TIES.at(tied), P_OF_ONE.at(has_one)])

    def log_tail_at(self, statistic: Floats, k: Ints, n: Ints) -> Floats:
        return log_gamma_sf(k * self.shape, statistic)
