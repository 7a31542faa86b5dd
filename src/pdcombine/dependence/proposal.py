"""Importance sampling for the far tail of a statistic of correlated normal scores.

Scores are z = e F, with e standard normal. A large statistic comes about in a few ways, and the proposal
for e mixes a family of components for each:

* a shift towards one cluster of linked SNPs,
* a wider spread in a few coordinates at random, as when the SNPs are hardly linked,
* a shift of several coordinates at random, for a statistic that needs more SNPs than a cluster has,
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
from .sizing import BroadSpread, cluster_directions, signs_of_shifts, sizes_that_reach

_SHIFT_SHARES = (0.98, 0.9, 0.78)  # of the distance to the observed statistic; noise covers the rest
_SPARSE_SHARES = (0.97, 0.8)  # the shorter suits a statistic that waits for the last of its SNPs
_MOST_CLUSTERS = 1000
_NEGLIGIBLE = 1e-3  # the share of the draws that all the farthest clusters would get together
_MOST_WIDENED = 0.95  # the chance for a coordinate, which has to stay below 1
_FEWEST_LEFT = 0.1  # coordinates that a draw leaves unshifted, on average, for the same reason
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
        directions = cluster_directions(model, method.n_ranks_used(model.snps))
        distances, spreads, shifts, broad = sizes_that_reach(observed, method, model, directions)
        nearest = _nearest(distances)
        self._directions = directions[nearest]
        self._families: list[_Family] = [
            *(_Shift(self._directions, share * distances[nearest], model.two_sided) for share in _SHIFT_SHARES),
            *(_SparseSpread(count / model.rank, spread) for count, spread in spreads.items()),
            *(_SparseShift(model, count, share * shift) for count, shift in shifts.items() for share in _SPARSE_SHARES),
            BroadSpread(model, broad),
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
        return _log_product_over_coordinates(log_odds, chance)


class _SparseShift:
    """Each coordinate is shifted, with the chance that makes a count of them."""

    def __init__(self, model: Model, count: int, shift: float) -> None:
        self._model = model
        self._chance = min(count / model.rank, 1 - _FEWEST_LEFT / model.rank)
        self._shift = shift

    def move(self, e: Floats, rng: np.random.Generator) -> None:
        chosen = rng.random(e.shape, dtype=np.float32) < self._chance
        e += self._shift * signs_of_shifts(self._model, e.shape, rng) * chosen

    def log_ratio(self, e: Floats, z: Floats, along: Floats) -> Floats:
        chance, shift = self._chance, self._shift
        if self._model.two_sided:
            gains = shift * np.abs(e)
            gains += _softplus(-2 * gains) - float(LN2)  # ln cosh
        else:
            gains = shift * self._model.upwards * e
        return _log_product_over_coordinates(gains + float(np.log(chance / (1 - chance)) - shift**2 / 2), chance)


def _log_product_over_coordinates(log_odds: Floats, chance: float) -> Floats:
    """ln of the density ratio, from each coordinate's odds of having been moved."""
    return _softplus(log_odds).sum(axis=1, dtype=float) + log_odds.shape[1] * np.log1p(-chance)


def _softplus(x: Floats) -> Floats:
    return np.maximum(x, 0) + np.log(1 + np.exp(np.maximum(-np.abs(x), _LOWEST_EXPONENT)))


def _log_sum_of_rows(terms: Floats) -> Floats:
    """It overwrites the terms."""
    top = terms.max(axis=1, keepdims=True)
    terms -= top
    np.maximum(terms, _LOWEST_EXPONENT, out=terms)
    np.exp(terms, out=terms)
    return top[:, 0] + np.log(np.einsum("ij->i", terms), dtype=float)
