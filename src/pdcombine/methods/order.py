"""Methods that rest on one ordered P-value."""

from dataclasses import dataclass

import numpy as np

from .. import notes
from ..errors import PdcombineError, is_number
from ..numerics import Floats
from ..numerics.tails import log_beta_cdf, log_hazard, logp_from_hazard
from .base import LARGEST_COUNT, Method, Score
from .sample import Sample, Smallest


@dataclass(frozen=True)
class _OrderMethod(Method):
    """Scores -ln of a P-value, by default the smallest, and reports that P-value as its statistic."""

    takes_n_tests = True

    def score(self, sample: Sample) -> Score:
        return Score(-sample.min_logp)

    def ranks_that_count(self, n: int) -> int:
        return 1

    def statistic(self, score: Floats) -> Floats:
        return np.exp(-score)


@dataclass(frozen=True)
class Sidak(_OrderMethod):
    """Šidák's, or Tippett's, method: the smallest P-value, corrected for the number of tests.

    Assumes P-values that are independent, or whose dependence is given by ``ld``. The result is

        P = 1 - (1 - p(1))^L.

    Examples
    --------
    >>> import pandas as pd, pdcombine
    >>> pd.Series([0.01, 0.2, 0.6]).pcomb.sidak()[["statistic", "pvalue"]]
       statistic    pvalue
    0       0.01  0.029701
    """

    name = "sidak"

    def log_tail(self, score: Score, sample: Sample) -> Floats:
        return logp_from_hazard(log_hazard(-score.value) + np.log(sample.n))


@dataclass(frozen=True)
class Tippett(Sidak):
    __doc__ = Sidak.__doc__
    name = "tippett"


@dataclass(frozen=True)
class Bonferroni(_OrderMethod):
    """Bonferroni's method: the smallest P-value times the number of tests.

    Assumes nothing about dependence, and is conservative. The result is

        P = min(1, L p(1)).

    Examples
    --------
    >>> import pandas as pd, pdcombine
    >>> pd.Series([0.01, 0.2, 0.6]).pcomb.bonferroni()[["statistic", "pvalue"]]
       statistic  pvalue
    0       0.01    0.03
    """

    name = "bonferroni"

    def log_tail(self, score: Score, sample: Sample) -> Floats:
        return np.log(sample.n) - score.value


@dataclass(frozen=True)
class Simes(_OrderMethod):
    """Simes' method: the smallest of the P-values, each corrected by its rank.

    Assumes independence, under which it is exact, or positive dependence, under which it is
    conservative. The result is

        P = min_i L p(i) / i.

    With ``n_tests`` the minimum runs over the rows present, which can only raise it.

    Examples
    --------
    >>> import pandas as pd, pdcombine
    >>> pd.Series([0.01, 0.012, 0.6]).pcomb.simes()[["n", "pvalue"]]
       n  pvalue
    0  3   0.018
    """

    name = "simes"

    def score(self, sample: Sample) -> Score:
        def lowest(top: Smallest) -> tuple[Floats]:
            return ((top.logp - np.log(top.rank)).min(axis=1, where=top.present, initial=0.0),)

        (log_ratio,) = sample.reduce_smallest(sample.groups.sizes, lowest)
        return Score(-log_ratio - np.log(sample.n))

    def log_tail(self, score: Score, sample: Sample) -> Floats:
        return -score.value

    def statistic(self, score: Floats) -> Floats:
        return np.minimum(np.exp(-score), 1.0)


@dataclass(frozen=True)
class Wilkinson(_OrderMethod):
    """Wilkinson's method: the r-th smallest P-value.

    Assumes P-values that are independent, or whose dependence is given by ``ld``. With B the
    Beta(r, L - r + 1) distribution function, the result is

        P = B(p(r)).

    Parameters
    ----------
    r : int, default 1
        The rank. A group with fewer rows uses its largest P-value.

    Examples
    --------
    >>> import pandas as pd, pdcombine
    >>> pd.Series([0.01, 0.1, 0.6]).pcomb.wilkinson(r=2)[["statistic", "pvalue"]]
       statistic  pvalue
    0        0.1   0.028
    """

    name = "wilkinson"
    r: int = 1

    def __post_init__(self) -> None:
        if not (is_number(self.r) and 1 <= self.r < LARGEST_COUNT and self.r % 1 == 0):
            raise PdcombineError(f"r={self.r!r} is not allowed. Give a whole number of at least 1.")

    def score(self, sample: Sample) -> Score:
        rank = np.minimum(int(self.r), sample.groups.sizes)
        (log_rth,) = sample.reduce_smallest(rank, lambda top: (top.last,))
        return Score(-log_rth, notes={notes.TOO_FEW_ROWS: rank < np.minimum(self.r, sample.n)})

    def ranks_that_count(self, n: int) -> int:
        return int(self.r)

    def log_tail(self, score: Score, sample: Sample) -> Floats:
        rank = np.minimum(int(self.r), sample.groups.sizes)
        return log_beta_cdf(rank, sample.n - rank + 1, -score.value)
