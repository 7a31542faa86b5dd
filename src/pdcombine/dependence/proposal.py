"""Importance sampling for the far tail of a statistic of correlated normal scores.

Scores are z = e F, with e standard normal. A large statistic comes about in a few ways, and the proposal
for e mixes a family of components for each:

* a shift towards one cluster of linked SNPs,
* a wider spread in a few coordinates at random, as when the SNPs are hardly linked,
* a wider spread along all the leading eigenvectors,
* no change, which bounds the weights.

Each is sized so that it about reaches the observed statistic, and the families' shares are learnt from
the draws that do. None of this can bias the estimate, since every draw is weighted by the exact density.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ..numerics import Bools, Floats
from ..numerics.quadrature import bisect
from .model import Model

Statistic = Callable[[Floats], Floats]  # of each row of z

_TRIALS = 24  # draws with which a spread is sized
_TRIALS_SHORT = 0.65  # a spread is wide enough once no more than this share of them falls short
_SHIFT_SHARES = (0.98, 0.9, 0.78)  # of the distance to the observed statistic; noise covers the rest
_MOST_STARTS = 1000  # SNPs from which to look for a cluster, and clusters to keep
_SMALL_CLUSTER = 4  # SNPs; tried beside clusters of 1 and of as many as the statistic looks at
_POWER_STEPS = 3
_RARER = 25  # a cluster whose squared distance is this much greater is 250,000 times less likely
_MOST_WIDENED = 0.95  # the chance for a coordinate, which has to stay below 1
_SPARE_SHARE = 0.2  # of the draws, spread evenly over the families whatever was learnt


class _Family(Protocol):
    def move(self, e: Floats, rng: np.random.Generator) -> None:
        """Turn standard normal draws into this family's, in place."""

    def log_ratio(self, e: Floats, z: Floats) -> Floats:
        """ln of its density over the null's."""


class Proposal:
    def __init__(
        self, model: Model, statistic: Statistic, observed: float, ranks: int, reach: float, rng: np.random.Generator
    ) -> None:
        """``ranks`` is how many SNPs the statistic looks at; ``reach`` bounds the size of any shift."""
        self._rng = rng
        directions = _cluster_directions(model, ranks)
        counts = sorted({1, min(ranks, model.rank)})
        distances, spreads = _sizes(model, directions, counts, statistic, observed, reach)
        nearest = np.argsort(np.round(distances, 9), kind="stable")[:_MOST_STARTS]
        nearest = nearest[distances[nearest] ** 2 < distances.min() ** 2 + _RARER]
        self._families: list[_Family] = [
            *(_Shift(directions[nearest], share * distances[nearest], model.two_sided) for share in _SHIFT_SHARES),
            *(_SparseSpread(count / model.rank, spread) for count, spread in zip(counts, spreads, strict=False)),
            _BroadSpread(model, spreads[-1]),
            _BroadSpread(model, 1.0),  # the null itself
        ]
        self._shares = np.full(len(self._families), 1 / len(self._families))

    def draw(self, noise: Floats) -> Floats:
        """Latent draws, made from standard normal noise."""
        e = noise.copy()
        ends = np.cumsum(self._rng.multinomial(len(e), self._shares))
        for family, part in zip(self._families, np.split(e, ends[:-1]), strict=True):
            family.move(part, self._rng)
        return e

    def log_ratios(self, e: Floats, z: Floats) -> Floats:
        """ln of each family's share times its density over the null's, a row for each family."""
        return np.array([family.log_ratio(e, z) for family in self._families], float) + np.log(self._shares)[:, None]

    def learn(self, credit: Floats) -> None:
        """Move the shares towards the families that gave the estimate, keeping some of each."""
        if credit.sum() > 0:
            self._shares = (1 - _SPARE_SHARE) * credit / credit.sum() + _SPARE_SHARE / len(credit)


class _Shift:
    """Along one of some unit directions, each as often as the null would reach its distance."""

    def __init__(self, directions: Floats, distances: Floats, two_sided: bool) -> None:
        self._shifts = (directions * distances[:, None]).astype(np.float32)
        self._two_sided = two_sided
        log_reach = -(distances**2) / 2
        log_priors = log_reach - np.logaddexp.reduce(log_reach)
        self._priors = np.exp(log_priors)
        self._offsets = (log_priors + log_reach).astype(np.float32)

    def move(self, e: Floats, rng: np.random.Generator) -> None:
        # Two-sided statistics and weights are even in e, so shifting one way stands for both.
        e += self._shifts[rng.choice(len(self._priors), size=len(e), p=self._priors)]

    def log_ratio(self, e: Floats, z: Floats) -> Floats:
        along = e @ self._shifts.T
        if not self._two_sided:
            return _log_sum_of_rows(along + self._offsets)
        return np.logaddexp(_log_sum_of_rows(self._offsets + along), _log_sum_of_rows(self._offsets - along)) - np.log(
            2
        )


class _SparseSpread:
    """Each coordinate is widened by a factor, with some chance."""

    def __init__(self, chance: float, spread: float) -> None:
        self._chance = min(chance, _MOST_WIDENED)
        self._spread = spread

    def move(self, e: Floats, rng: np.random.Generator) -> None:
        e[rng.random(e.shape, dtype=np.float32) < self._chance] *= self._spread

    def log_ratio(self, e: Floats, z: Floats) -> Floats:
        chance, spread = self._chance, self._spread
        log_odds = e * e * ((1 - spread**-2) / 2) + float(np.log(chance / (1 - chance) / spread))
        softplus = np.maximum(log_odds, 0) + np.log(1 + np.exp(-np.minimum(np.abs(log_odds), 60)))
        return softplus.sum(axis=1, dtype=float) + e.shape[1] * np.log1p(-chance)


class _BroadSpread:
    """The null's density times exp(θ |z|² / 2), for the θ that widens the first eigenvector by a factor."""

    def __init__(self, model: Model, spread: float) -> None:
        values, self._axes = model.axes
        self._tilt = (1 - spread**-2) / values[-1]
        self._precisions = 1 - self._tilt * values

    def move(self, e: Floats, rng: np.random.Generator | None = None) -> None:
        if self._tilt:
            widening = (self._precisions**-0.5 - 1).astype(np.float32)
            e += ((e @ self._axes) * widening) @ self._axes.T

    def log_ratio(self, e: Floats, z: Floats) -> Floats:
        return self._tilt * np.einsum("ij,ij->i", z, z).astype(float) / 2 + np.log(self._precisions).sum() / 2


def _log_sum_of_rows(terms: Floats) -> Floats:
    top = terms.max(axis=1, keepdims=True)
    # The floor keeps exp out of the denormal numbers, which are very slow.
    return top[:, 0] + np.log(np.exp(np.maximum(terms - top, -60)).sum(axis=1), dtype=float)


def _cluster_directions(model: Model, ranks: int) -> Floats:
    """Unit vectors for e: from each SNP, the cheapest way to raise it and its nearest neighbours."""
    single = _distinct(model.root.T, model.two_sided)
    single = single[np.unique(np.linspace(0, len(single) - 1, _MOST_STARTS).astype(np.intp))]
    found = [single]
    for count in sorted({min(ranks, model.snps), min(ranks, model.snps, _SMALL_CLUSTER)} - {1}):
        e = single
        for _ in range(_POWER_STEPS):  # power iteration on the `count` largest scores
            z = model.scores(e)
            size = np.abs(z) if model.two_sided else z
            cut = np.partition(size, -count, axis=1)[:, [-count]]
            largest = size >= np.maximum(cut * (1 - 1e-5), 0)  # with those that tie
            e = _distinct((z * largest) @ model.root.T, model.two_sided)
        found.append(e)
    return _distinct(np.concatenate(found), model.two_sided)


def _distinct(directions: Floats, two_sided: bool) -> Floats:
    """These at unit length, without those that repeat an earlier one."""
    directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    fingerprint = directions @ np.cos(np.arange(directions.shape[1]) ** 2.0)
    _, first = np.unique(np.round(np.abs(fingerprint) if two_sided else fingerprint, 4), return_index=True)
    return directions[np.sort(first)]


def _sizes(
    model: Model, directions: Floats, counts: list[int], statistic: Statistic, observed: float, reach: float
) -> tuple[Floats, list[float]]:
    """The shift along each direction, and the factor for each sparse spread and the broad one, that reach the score."""
    rng = np.random.default_rng(0)
    trials = rng.standard_normal((_TRIALS, model.rank), dtype=np.float32)
    turn = rng.random(trials.shape).argsort(axis=1)  # in which each trial's coordinates are widened
    unit = model.scores(directions)
    variance_left = np.maximum(1 - unit**2, 0)  # to noise, by a shift
    split = len(directions)

    def falls_short(sizes: Floats) -> Bools:
        shifted = sizes[:split, None].astype(np.float32) * unit
        typical = np.sqrt(shifted**2 + variance_left) if model.two_sided else shifted + 0.5 * np.sqrt(variance_left)
        *sparse, broad = np.exp(sizes[split:]).tolist()
        widened = [
            np.where(turn < count, trials * spread, trials) for count, spread in zip(counts, sparse, strict=True)
        ]
        widened.append(trials.copy())
        _BroadSpread(model, broad).move(widened[-1])
        short = statistic(np.concatenate([typical, model.scores(np.concatenate(widened))])) < observed
        return np.append(short[:split], short[split:].reshape(-1, _TRIALS).mean(axis=1) > _TRIALS_SHORT)

    high = np.append(np.full(split, reach), np.full(len(counts) + 1, np.log(reach)))
    sizes = bisect(falls_short, np.zeros(len(high)), high, steps=int(np.log2(reach**2)) + 1)
    return sizes[:split], np.exp(sizes[split:]).tolist()
