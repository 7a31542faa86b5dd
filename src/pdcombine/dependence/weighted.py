"""Weighted draws from the correlated null, for a tail that plain ones reach too rarely."""

from threading import Event

import numpy as np

from ..methods.base import Method, Resampling
from ..numerics import Floats
from ..numerics.normals import standard_normals
from ..numerics.ragged import chunks
from ..numerics.tails import log
from .model import Model
from .plain import TRIAL
from .precision import Estimate, heed, precise_enough, stages, stated_error
from .proposal import Proposal

_LEAST_DRAWS = 2000  # before the error of a weighted estimate is believed
_FEWEST_HITS = 2  # effective ones; a proposal that misses the tail gives about one, of any weight at all
_GROWTH = 1 / 6  # of the draws so far, in each stage


def weighted_tail(method: Method, least: float, model: Model, resampling: Resampling, stop: Event) -> Estimate | None:
    """The chance of a score of ``least`` or more, or None if the draws cannot be trusted to tell it."""
    rng = np.random.default_rng([resampling.seed, model.fingerprint, 1])
    proposal = Proposal(model, method, least, rng)
    weights = _Weights()
    for stage in stages(TRIAL, _GROWTH, resampling):
        for part in chunks(stage, model.snps, model.at_once):
            heed(stop)
            (e,) = standard_normals([rng.bit_generator], part.stop - part.start, model.rank)
            proposal.move(e)
            z = model.scores(e)
            hit = method.statistic(model.draws(z)).value >= least
            if hit.any():
                weights.add(proposal.log_ratios(e[hit], z[hit]))
        weights.draws += stage
        if weights.effective_hits:
            if weights.draws >= _LEAST_DRAWS and precise_enough(*weights.tail(), resampling):
                break
            proposal.learn(weights.credit())
    return Estimate.simulated(*map(float, weights.tail())) if weights.effective_hits >= _FEWEST_HITS else None


class _Weights:
    """Running sums over the draws that reached the score, as logarithms."""

    def __init__(self) -> None:
        self.draws = 0
        self._log_sum = -np.inf
        self._log_sum_of_squares = -np.inf
        self._log_credit: Floats | float = -np.inf

    @property
    def effective_hits(self) -> float:
        """How many of equal weight they are worth."""
        return float(np.exp(2 * self._log_sum - self._log_sum_of_squares)) if self._log_sum > -np.inf else 0.0

    def add(self, log_ratios: Floats) -> None:
        """Those of some hits, with a row for each family of the proposal."""
        top = log_ratios.max(axis=0)
        ratios = np.exp(log_ratios - top)
        total = ratios.sum(axis=0)
        scale = -top.min()
        weights = np.exp(-top - scale) / total
        self._log_sum = np.logaddexp(self._log_sum, scale + np.log(weights.sum()))
        self._log_sum_of_squares = np.logaddexp(self._log_sum_of_squares, 2 * scale + np.log(weights @ weights))
        self._log_credit = np.logaddexp(self._log_credit, scale + log(ratios @ (weights / total)))

    def credit(self) -> Floats:
        """Each family's part in the estimate."""
        return np.exp(self._log_credit - self._log_sum)

    def tail(self) -> tuple[Floats, Floats]:
        """ln P and its relative standard error."""
        error = np.sqrt(np.maximum(1 / self.effective_hits - 1 / self.draws, 0))
        return np.minimum(self._log_sum - np.log(self.draws), 0.0), stated_error(error)
