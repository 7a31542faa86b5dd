"""Simulating the tail of a statistic of correlated scores, in stages that stop as soon as it is known well enough."""

import zlib
from collections.abc import Sequence
from functools import partial
from threading import Event
from typing import NamedTuple

import numpy as np

from .. import notes
from ..methods.base import Method, Resampling
from ..methods.sample import Draws
from ..numerics import LN10, Floats
from ..numerics.ragged import chunks
from .model import Model
from .proposal import Proposal

_SMALLEST_STAGE = 250  # draws; a P above a half needs no more
_TRIAL = 1000  # plain draws, after which a small P turns to importance sampling
_PLAIN_HITS = 25  # with this many in the trial, plain draws are as cheap as weighted ones
_LEAST_WEIGHTED = 2000  # draws, before the error of a weighted estimate is believed
_TARGET = 0.06  # relative standard error at the default n_resamples
_DEEP = -8 * LN10  # below this ln P no decision hangs on a few percent, and the target eases
_MOST_EASING = 1.5
_IMPRECISE, _IMPRECISE_WHEN_DEEP = 0.1, 0.3  # relative standard errors that draw a note
_TIE = 1e-6  # a draw this near the observed score, relatively, equals it in single precision
_EVENTS_UNSEEN = 3  # the usual 95% limit on their expected number, when none occurred


class Estimate(NamedTuple):
    logp: float
    relative_se: float = 0.0
    note: str = ""


def simulate(
    tests: Sequence[tuple[Method, float]], model: Model, observed_z: Floats, resampling: Resampling, stop: Event
) -> list[Estimate]:
    """The tail of each (method, observed score), all from one stream of noise.

    The stream is seeded by the group's own P-values. A result therefore depends neither on the other
    groups nor on the other methods of the call, and the errors of different groups are independent.
    """
    sizes = np.sort(np.abs(observed_z)).astype(np.float32)
    seed = [resampling.seed, zlib.crc32(sizes.tobytes())]
    rng = np.random.default_rng(seed)
    reach = 1.5 * float(np.linalg.norm(sizes)) + 8  # a shift this long is more extreme than the data
    target = _TARGET * min(1.0, np.sqrt(Resampling.draws / resampling.draws))
    tails = [_Tail(method, score, model, reach, target, seed) for method, score in tests]

    active = tails
    spent = 0
    while active and spent < resampling.draws:
        stage = min(max(_SMALLEST_STAGE, spent // 3), resampling.draws - spent)
        for part in chunks(stage, model.snps, budget=1 << 19):
            if stop.is_set():
                raise KeyboardInterrupt
            noise = rng.standard_normal((part.stop - part.start, model.rank), dtype=np.float32)
            plain = model.draws(model.scores(noise)) if any(tail.proposal is None for tail in active) else None
            for tail in active:
                tail.add(noise, plain)
        spent += stage
        if spent < resampling.draws:
            active = [tail for tail in active if tail.needs_more()]
    return [tail.estimate() for tail in tails]


class _Tail:
    """The running estimate for one method: from plain draws, or from weighted ones if those hit too rarely."""

    def __init__(
        self, method: Method, score: float, model: Model, reach: float, target: float, seed: list[int]
    ) -> None:
        self._method = method
        self._model = model
        self._least = score - _TIE * (1 + abs(score))
        self._reach = reach
        self._target = target
        self._seed = seed
        self._plain_draws = 0
        self._plain_hits = 0
        self.proposal: Proposal | None = None
        self._weighted_draws = 0
        self._log_sum = -np.inf  # of the hits' weights
        self._log_sum_of_squares = -np.inf
        self._log_credit: Floats | float = -np.inf  # each family's part in that sum

    def add(self, noise: Floats, plain: Draws | None) -> None:
        if self.proposal is None:
            assert plain is not None
            self._plain_draws += len(noise)
            self._plain_hits += int(np.count_nonzero(self._method.score(plain).value >= self._least))
            return
        e = self.proposal.draw(noise)
        z = self._model.scores(e)
        hit = self._model.statistic(self._method, z) >= self._least
        self._weighted_draws += len(noise)
        if hit.any():
            log_ratios = self.proposal.log_ratios(e[hit], z[hit])
            log_weights = -np.logaddexp.reduce(log_ratios, axis=0)
            self._log_sum = np.logaddexp.reduce(log_weights, initial=self._log_sum)
            self._log_sum_of_squares = np.logaddexp.reduce(2 * log_weights, initial=self._log_sum_of_squares)
            credit = np.logaddexp.reduce(log_ratios + 2 * log_weights, axis=1)
            self._log_credit = np.logaddexp(self._log_credit, credit)

    def needs_more(self) -> bool:
        """Close a stage, and prepare the next."""
        estimate = self.estimate()
        allowed = self._target * min(max(estimate.logp / _DEEP, 1), _MOST_EASING)
        believed = self.proposal is None or self._weighted_draws >= _LEAST_WEIGHTED
        if believed and estimate.relative_se <= allowed:
            return False
        if self.proposal is None:
            if self._plain_draws >= _TRIAL and self._plain_hits < _PLAIN_HITS:
                self.proposal = self._proposal()
        elif np.isfinite(self._log_sum):
            self.proposal.learn(np.exp(self._log_credit - self._log_sum))
        return True

    def estimate(self) -> Estimate:
        if np.isfinite(self._log_sum):
            logp = min(self._log_sum - np.log(self._weighted_draws), 0.0)
            concentration = np.exp(self._log_sum_of_squares - 2 * self._log_sum)
            error = np.sqrt(max(concentration - 1 / self._weighted_draws, 0))
        elif self._plain_hits:
            p = (self._plain_hits + 1) / (self._plain_draws + 1)
            logp = np.log(p)
            error = np.sqrt((1 - p + 1 / self._plain_draws) / (p * self._plain_draws))
        else:
            return Estimate(float(np.log(min(_EVENTS_UNSEEN / self._plain_draws, 1))), 1.0, notes.UPPER_BOUND)
        error = np.expm1(2 * error) / 2  # errors are even in ln P, so two of these have to reach the upper limit
        imprecise = error > (_IMPRECISE if logp > _DEEP else _IMPRECISE_WHEN_DEEP)
        return Estimate(float(logp), float(error), notes.IMPRECISE if imprecise else "")

    def _proposal(self) -> Proposal:
        score = partial(self._model.statistic, self._method)
        ranks = self._method.ranks_that_count(self._model.snps)
        rng = np.random.default_rng([*self._seed, 1])
        return Proposal(self._model, score, self._least, ranks, self._reach, rng)
