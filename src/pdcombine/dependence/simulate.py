"""Simulating the tail of a statistic of correlated scores, in stages that stop as soon as it is known well enough."""

import zlib
from collections.abc import Sequence
from threading import Event
from typing import NamedTuple

import numpy as np

from .. import notes
from ..methods.base import Method, Resampling
from ..methods.sample import Draws
from ..numerics import LN10, Floats
from ..numerics.ragged import chunks
from .proposal import Latent, Proposal

_FIRST_STAGE = 1000
_PLAIN_HITS = 50  # with this many in the first stage, plain draws are as cheap as weighted ones
_TARGET = 0.06  # relative standard error at the default n_resamples, down to 1e-8


class Estimate(NamedTuple):
    logp: float
    relative_se: float = 0.0
    note: str = ""


def simulate(
    tests: Sequence[tuple[Method, float]],
    latent: Latent,
    observed_z: Floats,
    weights: Floats | None,
    two_sided: bool,
    resampling: Resampling,
    stop: Event,
) -> list[Estimate]:
    """The tail of each (method, observed score), all from one stream of noise.

    The stream is seeded by the group's own P-values. A result therefore depends neither on the other
    groups nor on the other methods of the call, and the errors of different groups are independent.
    """
    seed = [resampling.seed, zlib.crc32(np.sort(np.abs(observed_z)).astype(np.float32).tobytes())]
    reach = 1.5 * float(np.linalg.norm(observed_z)) + 8
    tails = [_Tail(method, score, latent, weights, two_sided, reach, resampling, seed) for method, score in tests]
    rng, active, spent, stage = np.random.default_rng(seed), tails, 0, _FIRST_STAGE
    while active and spent < resampling.draws:
        stage = min(stage, resampling.draws - spent)
        for part in chunks(stage, latent.size, budget=1 << 18):
            if stop.is_set():
                raise KeyboardInterrupt
            noise = rng.standard_normal((part.stop - part.start, latent.size))
            plain = tails[0].draws(latent.scores(noise)) if any(t.proposal is None for t in active) else None
            for tail in active:
                tail.add(noise, plain)
        spent += stage
        active = [tail for tail in active if tail.needs_more(last=spent == resampling.draws)]
        stage = max(_FIRST_STAGE, spent // 2)
    return [tail.estimate() for tail in tails]


class _Tail:
    """The running estimate for one method."""

    def __init__(
        self,
        method: Method,
        observed: float,
        latent: Latent,
        weights: Floats | None,
        two_sided: bool,
        reach: float,
        resampling: Resampling,
        seed: list[int],
    ) -> None:
        self.method, self.latent, self.weights, self.two_sided, self.reach = method, latent, weights, two_sided, reach
        self.observed = observed - 1e-10 * (1 + abs(observed))  # a tie counts as a hit
        self.target = _TARGET * min(1.0, np.sqrt(Resampling().draws / resampling.draws))
        self.rng = np.random.default_rng([*seed, 1])
        self.proposal: Proposal | None = None
        self.plain_draws = self.plain_hits = self.stages = 0
        self._restart()

    def _restart(self) -> None:
        self.weighted_draws, self.log_sum, self.log_sum_of_squares = 0, -np.inf, -np.inf
        self.log_credit: Floats | float = -np.inf

    def draws(self, z: Floats) -> Draws:
        # The null is symmetric, so "less" has the same distribution as "greater".
        return Draws(z, "two-sided" if self.two_sided else "greater", self.weights)

    def score(self, z: Floats) -> Floats:
        return self.method.score(self.draws(z)).value

    def add(self, noise: Floats, plain: Draws | None) -> None:
        if self.proposal is None:
            assert plain is not None
            self.plain_draws += len(noise)
            self.plain_hits += int(np.count_nonzero(self.method.score(plain).value >= self.observed))
            return
        e, z = self.proposal.draw(noise, self.rng)
        hit = self.score(z) >= self.observed
        self.weighted_draws += len(noise)
        if hit.any():
            log_ratios = self.proposal.log_ratios(e[hit], z[hit])
            log_weights = -np.logaddexp.reduce(log_ratios, axis=0)
            self.log_sum = np.logaddexp.reduce(log_weights, initial=self.log_sum)
            self.log_sum_of_squares = np.logaddexp.reduce(2 * log_weights, initial=self.log_sum_of_squares)
            credit = np.logaddexp.reduce(log_ratios + 2 * log_weights, axis=1)
            self.log_credit = np.logaddexp(self.log_credit, credit)

    def needs_more(self, last: bool) -> bool:
        """Close a stage, and prepare the next."""
        self.stages += 1
        estimate = self.estimate()
        allowed = self.target * np.clip(-estimate.logp / LN10 / 8, 1, 1.5)
        if last or (estimate.relative_se <= allowed and (self.proposal is None or self.stages > 2)):
            return False
        if self.proposal is not None:
            if np.isfinite(self.log_sum):
                self.proposal.learn(np.exp(self.log_credit - self.log_sum))
        elif self.plain_hits < _PLAIN_HITS:
            ranks = self.method.ranks_that_count(self.latent.size)
            self.proposal = Proposal(self.latent, self.score, self.observed, ranks, self.two_sided, self.reach)
        return True

    def estimate(self) -> Estimate:
        if np.isfinite(self.log_sum):
            logp = min(self.log_sum - np.log(self.weighted_draws), 0.0)
            error = np.sqrt(max(np.exp(self.log_sum_of_squares - 2 * self.log_sum) - 1 / self.weighted_draws, 0))
        elif self.plain_hits:
            p = (self.plain_hits + 1) / (self.plain_draws + 1)
            logp, error = np.log(p), np.sqrt((1 - p + 1 / self.plain_draws) / (p * self.plain_draws))
        else:  # the usual 95% limit after no events
            return Estimate(float(np.log(min(3 / self.plain_draws, 1))), 1.0, notes.UPPER_BOUND)
        error = np.expm1(2 * error) / 2  # errors are even in ln P, so two of these have to reach the upper limit
        return Estimate(
            float(logp), float(error), notes.IMPRECISE if error > (0.1 if logp > -8 * LN10 else 0.3) else ""
        )
