"""Boundary crossing: the probability that one of the k smallest of n uniform values falls below its bound.

With N(b) the count of values up to b, that is N(b_j) ≥ j for some j. At the last such j before k, N(b_j) is
exactly j. So

    P = P(N(b_k) ≥ k) + Σ_{j<k} P(N(b_j) = j) Q_j,

where Q_j is the probability of no later crossing, given N(b_j) = j. The same formula for the n - j values above b_j
gives 1 - Q_j from the later Q. Each Q is of ordinary size however small P is, so nothing underflows or cancels.
"""

import numpy as np
import scipy

from . import Floats, Ints
from .tails import log, log_beta_cdf

_BELOW_ONE = -1e-16  # ln of the largest bound


def log_crossing(log_bounds: Floats, k: Ints, n: Ints) -> Floats:
    """ln P(U(j) ≤ b_j for some j ≤ k), (groups,), for the order statistics U(j) of n independent uniforms.

    ``log_bounds`` is (groups, at least the largest k). Each row has ln of its ascending bounds b_j, of which the
    first k count. The time grows as the square of k.
    """
    width = log_bounds.shape[1]
    rank = np.arange(1, width + 1)
    before_last = rank < k[:, None]
    log_bounds = np.minimum(log_bounds, _BELOW_ONE)
    bounds = np.exp(log_bounds)
    log_last = log_bounds[np.arange(len(k)), k - 1]
    above = np.maximum(n[:, None] - rank, 0)
    log_factorial = scipy.special.gammaln(rank + 1)
    # P(N(b_j) = j) is this times b_j^j / j!
    log_ways = np.cumsum(np.log(above + 1.0), axis=1) + above * np.log1p(-bounds)

    to_last = np.clip((np.exp(log_last)[:, None] - bounds) / (1 - bounds), 0, 1)
    shortfall = np.maximum(k[:, None] - rank, 1)
    no_later_crossing = np.where(before_last, scipy.special.betaincc(shortfall, (n - k + 1)[:, None], to_last), 0)
    for j in range(width - 3, -1, -1):
        increments = rank[: width - j - 1]
        widths = np.maximum(bounds[:, j + 1 :] - bounds[:, j, None], 0)
        log_transition = (
            increments * log(widths) - log_factorial[: len(increments)] + log_ways[:, j + 1 :] - log_ways[:, j, None]
        )
        no_later_crossing[:, j] -= np.einsum(
            "ij,ij->i", np.exp(np.minimum(log_transition, 0)), no_later_crossing[:, j + 1 :]
        )

    log_terms = log_ways + rank * log_bounds - log_factorial + log(np.maximum(no_later_crossing, 0))
    return np.logaddexp(scipy.special.logsumexp(log_terms, axis=1), log_beta_cdf(k, n - k + 1, log_last))
