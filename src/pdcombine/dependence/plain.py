"""Plain draws from the correlated null, for many groups of one size at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from threading import Event

import numpy as np

from .. import notes
from ..methods.base import Method, Resampling
from ..numerics import Bools, Floats, Ints
from ..numerics.normals import standard_normals
from ..numerics.ragged import chunks
from .model import Model
from .precision import AT_ONCE, Estimate, heed, precise_enough, stages, stated_error

TRIAL = 1000  # draws, after which a small P turns to importance sampling; it does so sooner if it has no hit
_ENOUGH_HITS = 25  # with this many in the trial, plain draws are as cheap as weighted ones
_EVENTS_UNSEEN = 3  # the usual 95% limit on their expected number, when none occurred
_GROWTH = 1 / 3  # of the draws so far, in each stage
_RANK_STEP = 16


@dataclass(frozen=True)
class Tally:
    """How many draws there were, and how many reached the observed score: a row for a group, a column for a method."""

    draws: Ints
    hits: Ints

    @property
    def too_rare(self) -> Bools:
        return self.hits < np.where(self.draws >= TRIAL, _ENOUGH_HITS, 1)

    def tails(self) -> tuple[Floats, Floats]:
        """ln P and its relative standard error."""
        p = (self.hits + 1) / (self.draws + 1)
        return np.log(p), stated_error(np.sqrt((1 - p + 1 / self.draws) / (p * self.draws)))

    def estimates(self) -> list[list[Estimate]]:
        def estimate(draws: int, hits: int, logp: float, error: float) -> Estimate:
            if hits:
                return Estimate.simulated(logp, error)
            return Estimate(float(np.log(min(_EVENTS_UNSEEN / draws, 1))), 1.0, notes.UPPER_BOUND)

        columns = [each.tolist() for each in (self.draws, self.hits, *self.tails())]
        return [list(map(estimate, *group)) for group in zip(*columns, strict=True)]


def padded_rank(model: Model) -> int:
    """The latents in a draw. Rounding it up lets small groups of different ranks go together."""
    return min(-(-model.rank // _RANK_STEP) * _RANK_STEP, model.snps)


def count_hits(
    methods: Sequence[Method],
    least: Floats,
    models: Sequence[Model],
    resampling: Resampling,
    stop: Event,
    gives_up: bool,
) -> Tally:
    """Draw in stages, until each tail is known well enough, or proves too rare if it ``gives_up``.

    ``least`` is the score to reach, for each model and method. The models have one size and one padded rank.
    """
    like = models[0]
    width = padded_rank(like)
    roots = np.zeros((len(models), width, like.snps), dtype=np.float32)
    for root, model in zip(roots, models, strict=True):
        root[: model.rank] = model.root
    streams = [np.random.PCG64([resampling.seed, model.fingerprint]) for model in models]
    tally = Tally(np.zeros(least.shape, dtype=np.int64), np.zeros(least.shape, dtype=np.int64))
    active = np.ones(least.shape, dtype=bool)

    def draw(groups: Ints, count: int) -> None:
        heed(stop)
        noise = standard_normals([streams[group] for group in groups], count, width)
        z = noise @ (roots if len(groups) == len(roots) else roots[groups])
        draws = like.draws(z.reshape(-1, like.snps))
        for i in np.flatnonzero(active[groups].any(axis=0)).tolist():
            reached = methods[i].statistic(draws).value.reshape(len(groups), count) >= least[groups, i, None]
            tally.hits[groups, i] += reached.sum(axis=1) * active[groups, i]

    for stage in stages(0, _GROWTH, resampling):
        unsettled = np.flatnonzero(active.any(axis=1))
        if not len(unsettled):
            break
        for some in chunks(len(unsettled), stage * like.snps, AT_ONCE):
            for part in chunks(stage, like.snps, like.at_once):
                draw(unsettled[some], part.stop - part.start)
        tally.draws[active] += stage
        active &= ~precise_enough(*tally.tails(), resampling)
        if gives_up:
            active &= ~tally.too_rare
    return tally
