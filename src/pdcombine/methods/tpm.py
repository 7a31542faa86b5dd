"""The truncated product method (TPM) and its exact null distribution."""

from dataclasses import dataclass

import numpy as np
import scipy

from ..errors import PdcombineError, is_number
from ..numerics import Bools, Floats, Ints
from ..numerics.quadrature import log_sum
from ..numerics.tails import log_beta, log_gamma_sf
from .base import Method, Statistic
from .pvalues import GroupedPValues


@dataclass(frozen=True)
class Tpm(Method):
    r"""Truncated product method (TPM): the product of the P-values at or below tau.

    Assumes P-values that are independent, or whose dependence is given by ``ld``. The statistic is
    w = -Σ ln p over p ≤ τ, and with :math:`G_j` the Gamma(j) distribution function the result is

    .. math::

        P = \sum_j \binom{L}{j} \tau^j (1 - \tau)^{L - j} \, (1 - G_j(w + j \ln \tau)),

    or 1 if no P-value reaches τ. With ``n_tests``, the absent P-values are taken to be above τ.

    Parameters
    ----------
    tau : float or list of floats, default 0.05
        The threshold, in (0, 1]. A list gives a row for each.
    adaptive : bool, default False
        Give one result instead: the smallest P over the list, referred to its own simulated null.
        ``tau`` in the result is then missing.

    Examples
    --------
    >>> import pandas as pd, pdcombine
    >>> pd.Series([0.7, 0.07, 0.15, 0.12, 0.08, 0.09]).pcomb.tpm(tau=[0.1, 0.2])[["tau", "pvalue"]]
       tau    pvalue
    0  0.1  0.036944
    1  0.2  0.008271

    References
    ----------
    Zaykin, Zhivotovsky, Westfall and Weir (2002), Genetic Epidemiology 22, 170-185, as cited by Vsevolozhskaya, Hu
    and Zaykin (2019). The way in which the adaptive null is simulated is ours.
    """

    name = "tpm"
    listed = "tau"
    takes_n_tests = True
    tau: float = 0.05

    def __post_init__(self) -> None:
        if not (is_number(self.tau) and 0 < self.tau <= 1):
            raise PdcombineError(f"tau={self.tau!r} is not allowed. Give a number in (0, 1], or a list of them.")

    def statistic(self, pvalues: GroupedPValues) -> Statistic:
        return Statistic(0.0 - pvalues.groups.sum(np.where(self._reached(pvalues), pvalues.logp, 0.0)))

    def ranks_in_statistic(self, statistic: Statistic, pvalues: GroupedPValues) -> Ints:
        return np.bincount(pvalues.groups.codes[self._reached(pvalues)], minlength=len(pvalues.groups))

    def _reached(self, pvalues: GroupedPValues) -> Bools:
        return pvalues.logp <= np.log(self.tau) + 1e-12  # a P-value equal to tau counts, on any scale

    def log_tail(self, statistic: Statistic, pvalues: GroupedPValues) -> Floats:
        return log_tpm(statistic.value, self.tau, pvalues.n)


def log_tpm(w: Floats, tau: float, n: Ints) -> Floats:
    """ln P(W ≥ w), where W = -Σ ln p over those of n independent uniforms with p ≤ tau. Arrays are (groups,)."""
    if tau == 1:
        return log_gamma_sf(n, w)
    result, some = np.zeros(len(w)), w > 0
    w, n = w[some], n[some]
    result[some] = log_sum(lambda j, which: log_tpm_term(j, w[which], tau, n[which]), last=n)
    return np.minimum(result, 0.0)


def log_tpm_term(j: Floats, w: Floats | float, tau: float, n: Ints | int) -> Floats:
    """ln P(exactly j of n uniforms are at most tau, and their W = -Σ ln p is at least w).

    This is ln of Binomial(j; n, τ) (1 - G_j(w + j ln τ)), where G_j is the Gamma(j) distribution function.
    """
    log_choose = -np.log(n + 1) - log_beta(j + 1, n - j + 1)
    log_binomial = log_choose + j * np.log(tau) + scipy.special.xlog1py(n - j, -tau)
    return log_binomial + log_gamma_sf(j, w + j * np.log(tau))
