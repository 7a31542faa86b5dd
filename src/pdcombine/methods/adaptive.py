"""The smallest of several truncated products, referred to its own null distribution: aRTP and adaptive TPM.

Let m be the smallest P-value over the truncation points, and A_j the event that point j has a P-value of at most m.
The result is the probability of the union of the A_j, each of whose own probabilities is known. Draw from the events
in turn, in proportion to those probabilities, and let N be the number of events that hold in a draw. Then

    P(∪ A_j) = Σ P(A_j) · E[1 / N],

which is the Karp-Luby form of importance sampling. E[1 / N] is bounded, so it is estimated equally well at any
depth, -ln m. It varies slowly, so it is simulated at the nodes of a fixed lattice and interpolated, and groups share
the nodes.

What is interpolated is the overlap: ln(H(∪ A_j) / Σ H(A_j)), where H = -ln(1 - P) is the cumulative hazard. It is 0
for independent events.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from ..errors import PdcombineError, check_flag
from ..numerics import Floats, Ints
from ..numerics.interpolate import MANY_ALIKE
from ..numerics.ragged import Groups, chunks
from ..numerics.tails import (
    gamma_quantile,
    log1mexp,
    log_beta,
    log_gamma_sf,
    log_hazard,
    logp_from_hazard,
)
from .base import Method, MethodResult, RankMethod, Resampling, Statistic
from .pvalues import GroupedPValues, OrderStatistics, PValues
from .rtp import log_rtp
from .tpm import Tpm, log_tpm, log_tpm_term

_OFFSET = 0.45  # the depths are evenly spaced in ln(depth + this), which lets them start near 0
_DEPTHS = 0.5 * 2 ** (np.arange(100) / 4) - _OFFSET  # -ln m
_RANKS = np.array([1, 2, 3, 4, 5, 6, 8, 10, 14, 20, 30, 50, 100, 200, 500, 1000])
_RANK_SHARES = np.array([0, 0.25, 0.5, 0.75, 1])  # k / L
_SIZES = np.array([1, 2, 3, 4, 5, 6, 8, 10, 14, 20, 30, 50, 100, 300, 1e3, 1e4, 1e5, 1e6])
_MOST_DRAWS = 5_000_000  # for a node; its error is then far below that of the interpolation
_INTERPOLATION_ERROR = 0.005  # relative; it is added to that of the simulation


@dataclass(frozen=True)
class Artp(RankMethod):
    r"""Adaptive RTP (aRTP): the smallest RTP P-value over the truncation points 1 to k.

    Assumes P-values that are independent, or whose dependence is given by ``ld``. The statistic is

    .. math::

        m = \min_{j \le k} P_{\mathrm{RTP}}(j),

    reached at j = ``k_best``, and the result is the probability of as small an m under the null. That null
    is simulated, to about 1% for independent or decorrelated P-values; see ``pvalue_se``. ``k_best`` is not the number
    of real effects, nor a lower bound on it.

    Examples
    --------
    >>> import pandas as pd, pdcombine
    >>> pd.Series([0.7, 0.07, 0.15, 0.12, 0.08, 0.09]).pcomb.artp(k=5)[["k_best", "pvalue"]].round(2)
       k_best  pvalue
    0       5    0.04

    References
    ----------
    Yu and others (2009), Genetic Epidemiology 33, 700-709, as described by Vsevolozhskaya, Hu and Zaykin (2019). The
    way in which its null is simulated is ours.
    """

    name = "artp"
    chooses_k = True
    simulated = True

    def statistic_of_smallest(self, pvalues: GroupedPValues, k: Ints) -> Statistic:
        """-ln m, where m is the smallest RTP P-value over the ranks 1 to k, and the rank that attains it."""

        def best(top: OrderStatistics) -> tuple[Floats, Ints]:
            logp = np.zeros(top.logp.shape)
            w = -np.cumsum(top.logp, axis=1)
            if len(w) >= MANY_ALIKE and top.n.min() == top.n.max():  # as in a simulation: each rank keeps a lattice
                for j, rows in enumerate(top.present.T):
                    logp[rows, j] = log_rtp(w[rows, j], np.full(rows.sum(), j + 1), top.n[rows])
            else:
                group, column = np.nonzero(top.present)
                logp[group, column] = log_rtp(w[group, column], column + 1, top.n[group])
            return logp.min(axis=1), logp.argmin(axis=1) + 1

        log_min_p, k_best = pvalues.reduce_smallest(k, best)
        return Statistic(-log_min_p, k_best=k_best)

    def tail(self, statistic: Statistic, pvalues: GroupedPValues, resampling: Resampling) -> MethodResult:
        """The P-value whose cumulative hazard is k H(m) exp(overlap), from a lattice in k, k / L and -ln m."""
        k = statistic.k_used
        assert k is not None

        def node(rank: int, share: int, depth: int) -> tuple[float, float]:
            size = round(_RANKS[rank] / max(_RANK_SHARES[share], 1e-4))
            return _rtp_node(int(_RANKS[rank]), size, 2 * depth, resampling)

        overlap, error = _interpolate(
            node,
            _lattice_position(np.log(k), np.log(_RANKS)),
            _lattice_position(k / pvalues.n, _RANK_SHARES),
            _lattice_position(np.log(statistic.value + _OFFSET), np.log(_DEPTHS[::2] + _OFFSET)),
        )
        logp = logp_from_hazard(log_hazard(-statistic.value) + np.log(k) + overlap)
        return MethodResult(statistic, logp, np.where(k > 1, error, 0.0))

    def reported_statistic(self, statistic: Floats) -> Floats:
        return np.exp(-statistic)


@dataclass(frozen=True)
class AdaptiveTpm(Method):
    """``tpm(adaptive=True)``: the smallest TPM P-value over several thresholds."""

    name = "tpm"
    takes_n_tests = True
    simulated = True
    taus: tuple[float, ...] = ()

    def statistic(self, pvalues: GroupedPValues) -> Statistic:
        return Statistic(-self._logp_by_threshold(pvalues).min(axis=0))

    def ranks_in_statistic(self, statistic: Statistic, pvalues: GroupedPValues) -> Ints:
        """The number of P-values that reach each group's best threshold."""
        counts = np.array([Tpm(tau).ranks_in_statistic(statistic, pvalues) for tau in self.taus])
        return counts[self._logp_by_threshold(pvalues).argmin(axis=0), np.arange(len(pvalues.groups))]

    def _logp_by_threshold(self, pvalues: GroupedPValues) -> Floats:
        """ln P of TPM, (thresholds, groups)."""
        return np.array([log_tpm(Tpm(tau).statistic(pvalues).value, tau, pvalues.n) for tau in self.taus])

    def tail(self, statistic: Statistic, pvalues: GroupedPValues, resampling: Resampling) -> MethodResult:
        """The P-value whose cumulative hazard is Σ H(A_j) exp(overlap), from a lattice in L and -ln m."""
        overlap, error = _interpolate(
            lambda size, depth: _tpm_node(self.taus, int(_SIZES[size]), depth, resampling),
            _lattice_position(np.log(pvalues.n), np.log(_SIZES)),
            _lattice_position(np.log(statistic.value + _OFFSET), np.log(_DEPTHS + _OFFSET)),
        )
        # A threshold cannot be significant more often than some P-value reaches it.
        log_reach_tau = log_hazard(np.log(self.taus))[:, None] + np.log(pvalues.n)
        total = np.logaddexp.reduce(np.minimum(log_hazard(-statistic.value), log_reach_tau), axis=0)
        some = statistic.value > 0
        return MethodResult(
            statistic, np.where(some, logp_from_hazard(total + overlap), 0.0), np.where(some, error, 0.0)
        )

    def reported_statistic(self, statistic: Floats) -> Floats:
        return np.exp(-statistic)


@dataclass(frozen=True)
class TpmOrAdaptive(Tpm):
    # What the name "tpm" stands for: its `adaptive` argument chooses between two methods.
    __doc__ = Tpm.__doc__

    @classmethod
    def arguments(cls) -> list[str]:
        return [*super().arguments(), "adaptive"]

    @classmethod
    def instances(cls, adaptive: object = False, **own: object) -> list[Method]:
        """One `Tpm` for each threshold, or with ``adaptive`` one `AdaptiveTpm` over all of the thresholds."""
        check_flag("adaptive", adaptive)
        fixed = Tpm.instances(**own)
        if not adaptive:
            return fixed
        taus = sorted({float(each.tau) for each in fixed if isinstance(each, Tpm)})
        if len(taus) < 2:
            raise PdcombineError("adaptive=True needs several thresholds, such as tau=[0.01, 0.05, 0.5].")
        return [AdaptiveTpm(tuple(taus))]


def _lattice_position(values: Floats, nodes: Floats) -> Floats:
    """The fractional index of each value among ascending nodes. A value beyond an end gets that end's index."""
    return np.interp(values, nodes, np.arange(len(nodes)))


def _interpolate(node: Callable[..., tuple[float, float]], *positions: Floats) -> tuple[Floats, Floats]:
    """Multilinear interpolation of the overlap and of its relative error, each (groups,).

    Each of ``positions`` is the groups' fractional indices along one axis of the lattice. ``node`` takes a whole
    index for each axis, and is called only for the nodes that some group needs.
    """
    position = np.array(positions)
    below = np.floor(position).astype(np.intp)
    shape = below.max(axis=1) + 2
    result = np.zeros((position.shape[1], 2))
    for corner in product((0, 1), repeat=len(positions)):
        index = below + np.array(corner)[:, None]
        weight = np.prod(1 - np.abs(position - index), axis=0)
        used = weight > 1e-9
        distinct, which = np.unique(np.ravel_multi_index(tuple(index[:, used]), shape), return_inverse=True)
        values = [node(*map(int, np.unravel_index(flat, shape))) for flat in distinct]
        result[used] += weight[used, None] * np.reshape(values, (-1, 2))[which]
    return result[:, 0], np.hypot(result[:, 1], _INTERPOLATION_ERROR)


def _union_overlap(log_probabilities: Floats, weights: Floats, counts: Ints) -> tuple[float, float]:
    """The overlap, ln(H(∪ A_j) / Σ H(A_j)), and the relative standard error of P(∪ A_j).

    ``log_probabilities`` is ln P(A_j), (events,). ``weights`` are the draws' importance weights, and ``counts`` the
    number of events that hold in each; both are (draws,).
    """
    weights = weights / weights.sum()
    inverse = 1 / np.maximum(counts, 1)
    mean = weights @ inverse
    log_union = np.minimum(np.logaddexp.reduce(log_probabilities) + np.log([mean]), 0.0)
    hazards = log_hazard(log_probabilities)
    total = np.logaddexp.reduce(hazards)
    share = np.clip(log_hazard(log_union)[0], hazards.max(), total) - total
    return float(share), float(np.linalg.norm(weights * (inverse - mean)) / mean)


def _truncated_gamma(shape: Floats | Ints, least: Floats, rng: np.random.Generator) -> Floats:
    """One draw of Gamma(shape) conditional on exceeding each entry of ``least``, by inverting the upper tail."""
    log_sf = log_gamma_sf(shape, least) - rng.standard_exponential(len(least))
    return gamma_quantile(shape, log_sf, log1mexp(log_sf))


@lru_cache(maxsize=4096)
def _rtp_node(k: int, n: int, depth: int, resampling: Resampling) -> tuple[float, float]:
    """The overlap of aRTP and its relative error, for the ranks 1 to k of n P-values, at -ln m = _DEPTHS[depth].

    By Rényi's representation, -ln p(j) = Σ_{i≥j} E_i / i for independent unit exponentials E_i. So the RTP statistic
    of rank j is

        W_j = Σ_i E_i min(1, j / i) = Σ_{i≤j} E_i - j ln p(j + 1),

    and the event A_j is that W_j reaches its critical value. In the code, ``beyond_j`` is -ln p(j + 1), ``beyond_k``
    is -ln p(k + 1), and ``tilt`` is the slope of -ln P in W_j at the critical value.
    """
    if k == 1:
        return 0.0, 0.0
    rng = np.random.default_rng([resampling.seed, k, n, depth])
    rank = np.arange(1, k + 1)
    log_m = -_DEPTHS[depth]
    critical = rank * (2 + np.log(n / rank)) - log_m
    for _ in range(8):  # Newton's method, for the statistic at which each rank's P-value is m
        here, beyond = log_rtp(np.append(critical, critical + 0.01), np.tile(rank, 2), np.full(2 * k, n)).reshape(2, k)
        tilt = np.clip((here - beyond) / 0.01, 1e-3, 1.0)
        critical = np.maximum(critical + (here - log_m) / tilt, critical / 2)

    event = np.arange(max(min(resampling.draws, _MOST_DRAWS) // 4, 2 * k)) % k
    log_weights = np.empty(len(event))
    counts = np.empty(len(event), dtype=np.intp)
    for part in chunks(len(event), k, budget=1 << 20):
        j = rank[event[part]]
        scaled_tilt = (tilt * rank)[event[part]]
        # The terms beyond rank j are drawn tilted towards the event; those up to j are then made to reach it.
        later = rank > j[:, None]
        rate = np.where(later, 1 - scaled_tilt[:, None] / rank, 1.0)
        terms = rng.standard_exponential(rate.shape) / rate
        log_weight = -np.log(rate).sum(axis=1)
        beyond_k = np.zeros(len(j))
        if n > k:
            beyond_k = -np.log(rng.beta(k + 1 - scaled_tilt, n - k))
            log_weight += (log_beta(k + 1 - tilt * rank, n - k) - log_beta(k + 1, n - k))[j - 1]
        beyond_j = beyond_k + (terms / rank).sum(axis=1, where=later)
        needed = critical[j - 1] - j * beyond_j
        log_weights[part] = log_weight - scaled_tilt * beyond_j + log_gamma_sf(j, needed) - log_m
        scale = _truncated_gamma(j, needed, rng) / terms.sum(axis=1, where=~later)
        terms = np.where(later, terms, terms * scale[:, None])
        beyond = beyond_k[:, None] + (terms / rank).sum(axis=1, keepdims=True) - np.cumsum(terms / rank, axis=1)
        counts[part] = (np.cumsum(terms, axis=1) + rank * beyond >= critical).sum(axis=1)
    return _union_overlap(np.full(k, log_m), np.exp(log_weights), counts)


@lru_cache(maxsize=4096)
def _tpm_node(taus: tuple[float, ...], n: int, depth: int, resampling: Resampling) -> tuple[float, float]:
    """The overlap of adaptive TPM and its relative error, for n P-values, at -ln m = _DEPTHS[depth].

    ``taus`` are ascending. The event A_j is that the TPM statistic of the j-th threshold reaches its critical value.
    """
    rng = np.random.default_rng([resampling.seed, n, depth])
    critical_values = np.array([np.interp(_DEPTHS[depth], *_tpm_curve(tau, n)) for tau in taus])
    draws = max(int(min(resampling.draws, _MOST_DRAWS) * min(0.25, 40 / (n * taus[-1]))) // len(taus), 50)
    log_probabilities, counts = [], []
    for tau, critical in zip(taus, critical_values, strict=True):
        terms = log_tpm_term(np.arange(1.0, n + 1), critical, tau, n)
        log_probabilities.append(min(np.logaddexp.reduce(terms), -1e-12))
        shares = np.exp(terms - terms.max())
        for part in chunks(draws, int(n * taus[-1]), budget=1 << 20):
            # Those at or below tau are made to reach the limit; the others are uniform above tau.
            j = 1 + rng.choice(n, size=part.stop - part.start, p=shares / shares.sum())
            others = rng.binomial(n - j, (taus[-1] - tau) / (1 - tau) if tau < 1 else 0.0)
            low, high = (Groups(np.repeat(np.arange(len(j)), size), size) for size in (j, others))
            excess = rng.standard_exponential(j.sum())
            excess *= low.spread(_truncated_gamma(j, critical + j * np.log(tau), rng) / low.sum(excess))
            logp = np.append(np.log(tau) - excess, np.log(rng.uniform(tau, taus[-1], others.sum())))
            pvalues = GroupedPValues(PValues(logp), Groups(np.append(low.codes, high.codes), j + others))
            statistics = np.array([Tpm(other).statistic(pvalues).value for other in taus])
            counts.append((statistics >= critical_values[:, None]).sum(axis=0))
    log_p_events = np.array(log_probabilities)
    return _union_overlap(
        log_p_events, np.repeat(np.exp(log_p_events - log_p_events.max()), draws), np.concatenate(counts)
    )


@lru_cache(maxsize=256)
def _tpm_curve(tau: float, n: int) -> tuple[Floats, Floats]:
    """-ln P of TPM for n P-values, and its statistic w, on a grid that starts at the smallest w that is not 0."""
    least = max(-np.log(tau), 1e-9)
    mean, sd = n * tau * (1 + least), np.sqrt(n * tau * (1 + (1 + least) ** 2))
    w = np.unique(np.append(least, np.maximum(mean + sd * np.sinh(np.arange(-2, 18, 0.05)), least)))
    return -log_tpm(w, tau, np.full(len(w), n)), w
