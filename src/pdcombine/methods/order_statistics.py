"""Methods whose statistic is one order statistic of a group's P-values, or an extreme of the corrected ones."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..diagnostics import Diagnostic
from ..errors import PdcombineError, is_number
from ..numerics import Floats, Ints
from ..numerics.tails import log, log_beta_cdf, log_hazard, logp_from_hazard
from .base import LARGEST_COUNT, TOO_FEW_ROWS, Dependence, Method, MethodResult, Resampling, Statistic
from .pvalues import GroupedPValues, OrderStatistics

NOT_EVERY_ROW = Diagnostic(
    "not_every_row", "rows with a P-value were dropped, so berger tests only the rest; see n_dropped"
)


@dataclass(frozen=True)
class _OrderMethod(Method):
    """A method whose statistic is -ln of a P-value, by default the smallest. The result reports that P-value."""

    takes_n_tests = True

    def statistic(self, pvalues: GroupedPValues) -> Statistic:
        return Statistic(-pvalues.min_logp)

    def n_ranks_used(self, n: int) -> int:
        return 1

    def reported_statistic(self, statistic: Floats) -> Floats:
        return np.exp(-statistic)


@dataclass(frozen=True)
class Sidak(_OrderMethod):
    r"""Šidák's, or Tippett's, method: the smallest P-value, corrected for the number of tests.

    Assumes P-values that are independent, or whose dependence is given by ``ld``. The result is

    .. math::

        P = 1 - (1 - p_{(1)})^L.

    Examples
    --------
    >>> import pandas as pd, pdcombine
    >>> pd.Series([0.01, 0.2, 0.6]).pcomb.sidak()[["statistic", "pvalue"]]
       statistic    pvalue
    0       0.01  0.029701

    References
    ----------
    Šidák (1967), Journal of the American Statistical Association, as cited by Vsevolozhskaya, Hu and Zaykin (2019).
    """

    name = "sidak"
    truncates = True
    tolerates_ld = True

    def ranks_in_statistic(self, statistic: Statistic, pvalues: GroupedPValues) -> Ints:
        return np.ones_like(pvalues.n)

    def log_tail(self, statistic: Statistic, pvalues: GroupedPValues) -> Floats:
        return logp_from_hazard(log_hazard(-statistic.value) + np.log(pvalues.n))


@dataclass(frozen=True)
class Tippett(Sidak):
    __doc__ = Sidak.__doc__
    name = "tippett"


@dataclass(frozen=True)
class Bonferroni(_OrderMethod):
    r"""Bonferroni's method: the smallest P-value times the number of tests.

    Assumes nothing about dependence, and is conservative. The result is

    .. math::

        P = \min(1, L p_{(1)}).

    Examples
    --------
    >>> import pandas as pd, pdcombine
    >>> pd.Series([0.01, 0.2, 0.6]).pcomb.bonferroni()[["statistic", "pvalue"]]
       statistic  pvalue
    0       0.01    0.03

    References
    ----------
    Bonferroni (1935), as cited by Vsevolozhskaya, Hu and Zaykin (2019).
    """

    name = "bonferroni"
    truncates = True
    tolerates_ld = True

    def ranks_in_statistic(self, statistic: Statistic, pvalues: GroupedPValues) -> Ints:
        return np.ones_like(pvalues.n)

    def log_tail(self, statistic: Statistic, pvalues: GroupedPValues) -> Floats:
        return np.log(pvalues.n) - statistic.value


@dataclass(frozen=True)
class Simes(_OrderMethod):
    r"""Simes' method: the smallest of the P-values, each corrected by its rank.

    Assumes independence, under which it is exact, or positive dependence, under which it is
    conservative. The result is

    .. math::

        P = \min_i \frac{L p_{(i)}}{i}.

    With ``weights``, i / L becomes the share of the weight that the i smallest hold. With ``n_tests`` the
    minimum runs over the rows present, which can only raise it.

    Examples
    --------
    >>> import pandas as pd, pdcombine
    >>> pd.Series([0.01, 0.012, 0.6]).pcomb.simes()[["n", "pvalue"]]
       n  pvalue
    0  3   0.018

    References
    ----------
    Simes (1986), Biometrika 73, 751-754, as cited by Vsevolozhskaya, Hu and Zaykin (2019).
    """

    name = "simes"
    tolerates_ld = True
    takes_weights = True

    def statistic(self, pvalues: GroupedPValues) -> Statistic:
        """-ln min_i L p(i) / i for each group, or its weighted form."""
        if self.weighted and pvalues.weights is not None:
            logp = np.empty(len(pvalues.groups))
            for members, terms, log_total in _weighted_simes_terms(pvalues):
                logp[members] = terms.min(axis=1) + log_total
            return Statistic(-logp)

        def lowest(top: OrderStatistics) -> tuple[Floats]:
            return ((top.logp - np.log(top.rank)).min(axis=1, where=top.present, initial=0.0),)

        (log_ratio,) = pvalues.reduce_smallest(pvalues.groups.sizes, lowest)
        return Statistic(-log_ratio - np.log(pvalues.n))

    def ranks_in_statistic(self, statistic: Statistic, pvalues: GroupedPValues) -> Ints:
        """The rank at which each group's minimum is reached."""
        if self.weighted and pvalues.weights is not None:
            rank = np.empty(len(pvalues.groups), dtype=np.intp)
            for members, terms, _ in _weighted_simes_terms(pvalues):
                rank[members] = terms.argmin(axis=1) + 1
            return rank

        def best(top: OrderStatistics) -> tuple[Ints]:
            return (np.where(top.present, top.logp - np.log(top.rank), np.inf).argmin(axis=1) + 1,)

        return pvalues.reduce_smallest(pvalues.groups.sizes, best)[0]

    def log_tail(self, statistic: Statistic, pvalues: GroupedPValues) -> Floats:
        return -statistic.value

    def reported_statistic(self, statistic: Floats) -> Floats:
        return np.minimum(np.exp(-statistic), 1.0)


def _weighted_simes_terms(pvalues: GroupedPValues) -> Iterator[tuple[Ints, Floats, Floats]]:
    """The weighted Simes P-value is min_i p(i) W_L / W_i, where W_i is the weight of the i smallest.

    For each block of groups, this gives their numbers, ln(p(i) / W_i) as a row for each, and their ln W_L.
    """
    assert pvalues.weights is not None
    blocks = zip(pvalues.groups.blocks(pvalues.values, np.inf), pvalues.groups.blocks(pvalues.weights, 0), strict=True)
    for (members, values), (_, weights) in blocks:
        order = values.argsort(axis=1) + values.shape[1] * np.arange(len(members))[:, None]
        log_weight = log(np.cumsum(weights.take(order) / weights.max(axis=1, keepdims=True), axis=1))
        yield members, pvalues.to_log(values.take(order)) - log_weight, log_weight[:, -1]


@dataclass(frozen=True)
class _OfRank(_OrderMethod):
    """A method that stops at each group's r-th smallest P-value."""

    r: float = 1

    def __post_init__(self) -> None:
        r = self.r
        if not (is_number(r) and 0 < r < LARGEST_COUNT and (r < 1 or r % 1 == 0)):
            raise PdcombineError(
                f"r={r!r} is not allowed. Give a whole number of at least 1, or a share of the group between 0 and 1."
            )

    def requested_rank(self, n: Ints) -> Ints:
        """r as a count, for groups of n tests."""
        if self.r >= 1:
            return np.minimum(int(self.r), n)
        # The rounding makes 0.1 * 30 the 3 that it is.
        return np.maximum(np.ceil(np.round(self.r * n, 9)), 1).astype(np.intp)

    def rank(self, pvalues: GroupedPValues) -> Ints:
        """The rank that each group uses: r as a count, or the number of rows present if that is smaller."""
        return np.minimum(self.requested_rank(pvalues.n), pvalues.groups.sizes)

    def n_ranks_used(self, n: int) -> int:
        return int(self.requested_rank(np.array([n]))[0])

    def statistic(self, pvalues: GroupedPValues) -> Statistic:
        rank = self.rank(pvalues)
        (logp,) = pvalues.reduce_smallest(rank, lambda top: (self.log_statistic(top),))
        return Statistic(-logp, diagnostics=[TOO_FEW_ROWS.at(rank < self.requested_rank(pvalues.n))])

    def ranks_in_statistic(self, statistic: Statistic, pvalues: GroupedPValues) -> Ints:
        return self.rank(pvalues)

    def log_statistic(self, top: OrderStatistics) -> Floats:
        """ln of the P-value that is each group's statistic, (groups,), from its r smallest P-values."""
        raise NotImplementedError


@dataclass(frozen=True)
class Wilkinson(_OfRank):
    r"""Wilkinson's method: the r-th smallest P-value.

    Assumes P-values that are independent, or whose dependence is given by ``ld``. With B the
    Beta(r, L - r + 1) distribution function, the result is

    .. math::

        P = B(p_{(r)}).

    Parameters
    ----------
    r : int or float, default 1
        The rank, or a share of the group in (0, 1), which rounds up. A group with fewer rows uses its largest.

    Examples
    --------
    >>> import pandas as pd, pdcombine
    >>> pd.Series([0.01, 0.1, 0.6]).pcomb.wilkinson(r=2)[["statistic", "pvalue"]]
       statistic  pvalue
    0        0.1   0.028

    References
    ----------
    Wilkinson (1951), as in ``groupedWilkinson`` of the R package metapod.
    """

    name = "wilkinson"
    needs_every_rank = True
    truncates = True

    def log_statistic(self, top: OrderStatistics) -> Floats:
        return top.last

    def log_tail(self, statistic: Statistic, pvalues: GroupedPValues) -> Floats:
        rank = self.rank(pvalues)
        return log_beta_cdf(rank, pvalues.n - rank + 1, -statistic.value)


@dataclass(frozen=True)
class _UnderAnyDependence(_OrderMethod):
    """A partial conjunction test, which is valid under any dependence.

    Its null hypothesis is that too few effects are real. A null distribution made from LD would assume that none is,
    so LD is not used.
    """

    tolerates_ld = True

    def dependence_under(self, chosen: Dependence) -> Dependence:
        return Dependence.ANY

    def log_tail(self, statistic: Statistic, pvalues: GroupedPValues) -> Floats:
        return -statistic.value


@dataclass(frozen=True)
class HolmMin(_OfRank, _UnderAnyDependence):
    r"""The r-th smallest P-value after Holm's correction: whether at least r of the effects are real.

    Assumes nothing about dependence, and is conservative; ``ld`` only decides which rows are used. The result is

    .. math::

        P = \min(1, \max_{i \le r} (L - i + 1) p_{(i)}).

    Parameters
    ----------
    r : int or float, default 1
        The rank, or a share of the group in (0, 1), which rounds up. A group with fewer rows uses them all.

    Examples
    --------
    >>> import pandas as pd, pdcombine
    >>> pd.Series([0.01, 0.2, 0.6]).pcomb.holm_min(r=2)[["n", "pvalue"]]
       n  pvalue
    0  3     0.4

    References
    ----------
    As in ``groupedHolmMin`` of the R package metapod.
    """

    name = "holm_min"

    def log_statistic(self, top: OrderStatistics) -> Floats:
        remaining = np.maximum(top.n[:, None] - top.rank + 1, 1)
        return np.minimum((top.logp + np.log(remaining)).max(axis=1, where=top.present, initial=-np.inf), 0)


@dataclass(frozen=True)
class Berger(_UnderAnyDependence):
    r"""Berger's intersection-union test: whether every one of the effects is real.

    Assumes nothing about dependence, and is conservative; ``ld`` only decides which rows are used. The result is

    .. math::

        P = \max_i p_i.

    Examples
    --------
    >>> import pandas as pd, pdcombine
    >>> pd.Series([0.01, 0.2, 0.6]).pcomb.berger()[["n", "pvalue"]]
       n  pvalue
    0  3     0.6

    References
    ----------
    Berger's test, as in ``groupedBerger`` of the R package metapod.
    """

    name = "berger"
    takes_n_tests = False

    def statistic(self, pvalues: GroupedPValues) -> Statistic:
        return Statistic(-pvalues.to_log(pvalues.groups.max(pvalues.values)))

    def test(self, pvalues: GroupedPValues, resampling: Resampling) -> MethodResult:
        result = super().test(pvalues, resampling)
        if pvalues.incomplete is not None:  # a row that was left out might have refuted the result
            result.statistic.diagnostics.append(NOT_EVERY_ROW.at(pvalues.incomplete))
        return result
