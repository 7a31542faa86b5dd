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

from typing import Protocol

import numpy as np

from ..methods.base import Method
from ..numerics import LN2, Floats, Ints
from .model import Model
from .sizing import BroadSpread, cluster_directions, sizes_that_reach

_SHIFT_SHARES = (0.98, 0.9, 0.78)  # of the distance to the observed statistic; noise covers the rest
_MOST_CLUSTERS = 1000
_NEGLIGIBLE = 1e-3  # the share of the draws that all the farthest clusters would get together
_MOST_WIDENED = 0.95  # the chance for a coordinate, which has to stay below 1
_SPARE_SHARE = 0.2  # of the draws, spread evenly over the families whatever was learnt
_LOWEST_EXPONENT = -60  # keeps exp out of the denormal numbers, which are very slow


class _Family(Protocol):
    def move(self, e: Floats, rng: np.random.Generator) -> None:
        """Turn standard normal draws into this family's, in place."""

    def log_ratio(self, e: Floats, z: Floats, along: Floats) -> Floats:
        """ln of its density over the null's. ``along`` is e along each cluster's direction."""


class Proposal:
    def __init__(self, model: Model, method: Method, observed: float, rng: np.random.Generator) -> None:
        self._rng = rng
        ranks = method.ranks_that_count(model.snps)
        directions = cluster_directions(model, ranks)
        counts = sorted({1, min(ranks, model.rank)})
        distances, spreads = sizes_that_reach(observed, method, model, directions, counts)
        nearest = _nearest(distances)
        self._directions = directions[nearest]
        self._families: list[_Family] = [
            *(_Shift(self._directions, share * distances[nearest], model.two_sided) for share in _SHIFT_SHARES),
            *(_SparseSpread(count / model.rank, spread) for count, spread in zip(counts, spreads, strict=False)),
            BroadSpread(model, spreads[-1]),
            BroadSpread(model, 1.0),  # the null itself
        ]
        self._shares = np.full(len(self._families), 1 / len(self._families))

    def move(self, e: Floats) -> None:
        """Turn standard normal draws into the proposal's, in place."""
        ends = np.cumsum(self._rng.multinomial(len(e), self._shares)).tolist()
        for family, start, end in zip(self._families, [0, *ends], ends, strict=False):
            family.move(e[start:end], self._rng)

    def log_ratios(self, e: Floats, z: Floats) -> Floats:
        """ln of each family's share times its density over the null's, a row for each family."""
        along = e @ self._directions.T
        ratios = [family.log_ratio(e, z, along) for family in self._families]
        return np.array(ratios, float) + np.log(self._shares)[:, None]

    def learn(self, credit: Floats) -> None:
        """Move the shares towards the families that gave the estimate, keeping some of each."""
        if credit.sum() > 0:
            self._shares = (1 - _SPARE_SHARE) * credit / credit.sum() + _SPARE_SHARE / len(credit)


def _nearest(distances: Floats) -> Ints:
    """The clusters that even the shortest shifts would be drawn along."""
    order = np.argsort(np.round(distances, 9), kind="stable")[:_MOST_CLUSTERS]
    chances = np.exp(min(_SHIFT_SHARES) ** 2 * (distances.min() ** 2 - distances[order] ** 2) / 2)
    from_here_on = np.cumsum(chances[::-1])[::-1]
    return order[from_here_on > _NEGLIGIBLE * from_here_on[0]]


class _Shift:
    """Along one of some unit directions, each as often as the null would reach its distance."""

    def __init__(self, directions: Floats, distances: Floats, two_sided: bool) -> None:
        self._directions = directions
        self._distances = distances.astype(np.float32)
        self._two_sided = two_sided
        log_reach = -(distances**2) / 2
        log_priors = log_reach - np.logaddexp.reduce(log_reach)
        self._cumulative_priors = np.cumsum(np.exp(log_priors))[:-1]
        self._offsets = (log_priors + log_reach).astype(np.float32)

    def move(self, e: Floats, rng: np.random.Generator) -> None:
        # Two-sided statistics and weights are even in e, so shifting one way stands for both.
        chosen = self._cumulative_priors.searchsorted(rng.random(len(e)))
        e += self._directions[chosen] * self._distances[chosen, None]

    def log_ratio(self, e: Floats, z: Floats, along: Floats) -> Floats:
        gains = along * self._distances
        if not self._two_sided:
            return _log_sum_of_rows(gains + self._offsets)
        return np.logaddexp(_log_sum_of_rows(self._offsets + gains), _log_sum_of_rows(self._offsets - gains)) - LN2


class _SparseSpread:
    """Each coordinate is widened by a factor, with some chance."""

    def __init__(self, chance: float, spread: float) -> None:
        self._chance = min(chance, _MOST_WIDENED)
        self._spread = spread

    def move(self, e: Floats, rng: np.random.Generator) -> None:
        e[rng.random(e.shape, dtype=np.float32) < self._chance] *= self._spread

    def log_ratio(self, e: Floats, z: Floats, along: Floats) -> Floats:
        chance, spread = self._chance, self._spread
        log_odds = e * e * ((1 - spread**-2) / 2) + float(np.log(chance / (1 - chance) / spread))
        softplus = np.maximum(log_odds, 0) + np.log(1 + np.exp(-np.minimum(np.abs(log_odds), 60)))
        return softplus.sum(axis=1, dtype=float) + e.shape[1] * np.log1p(-chance)


def _log_sum_of_rows(terms: Floats) -> Floats:
    """It overwrites the terms."""
    top = terms.max(axis=1, keepdims=True)
    terms -= top
    np.maximum(terms, _LOWEST_EXPONENT, out=terms)
    np.exp(terms, out=terms)
    return top[:, 0] + np.log(np.einsum("ij->i", terms), dtype=float)
