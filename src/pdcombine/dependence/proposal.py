"""Importance sampling for the far tail of a statistic of correlated normal scores.

Scores are z = e S, with e standard normal and S the symmetric root of the LD matrix. A large statistic
comes about in a few ways, and the proposal for e mixes a family of components for each:

* a shift towards one cluster of linked SNPs,
* a wider spread in a few coordinates at random, as when the SNPs are hardly linked,
* a wider spread along all the leading eigenvectors,
* no change, which bounds the weights.

Each is sized so that it about reaches the observed statistic, and the families' shares are learnt from
the draws that do. None of this can bias the estimate, since every draw is weighted by the exact density.
"""

from collections.abc import Callable

import numpy as np

from ..numerics import Bools, Floats
from ..numerics.caching import cached_property
from ..numerics.quadrature import bisect

_TRIALS = 24  # draws with which a spread is sized
_SHIFT_SHARES = (0.98, 0.9, 0.78)  # of the distance to the observed statistic; noise covers the rest
_MOST_STARTS = 1000


class Latent:
    """The map from independent normals to correlated scores."""

    def __init__(self, values: Floats, vectors: Floats) -> None:
        self.values, self.vectors, self.size = values, vectors, len(vectors)

    def scores(self, e: Floats) -> Floats:
        if 2 * len(self.values) > self.size:
            return e @ self._root
        return ((e @ self.vectors) * np.sqrt(self.values)) @ self.vectors.T

    @cached_property
    def _root(self) -> Floats:
        return (self.vectors * np.sqrt(self.values)) @ self.vectors.T


class Proposal:
    def __init__(
        self,
        latent: Latent,
        score: Callable[[Floats], Floats],
        observed: float,
        ranks: int,
        two_sided: bool,
        reach: float,
    ) -> None:
        """``ranks`` is how many SNPs the statistic looks at; ``reach`` bounds the size of any shift."""
        self.latent, self.two_sided = latent, two_sided
        self.counts = sorted({1, min(ranks, latent.size)})
        directions = self._cluster_directions(ranks)
        distance, spreads = self._calibrate(directions, score, observed, reach)
        *self.sparse_spreads, self.broad_spread = spreads

        near = np.argsort(np.round(distance, 9), kind="stable")[:_MOST_STARTS]
        near = near[distance[near] ** 2 < distance.min() ** 2 + 25]
        self.directions = directions[near]
        self.shifts = [share * distance[near] for share in _SHIFT_SHARES]
        self.log_priors = [-(shift**2) / 2 - np.logaddexp.reduce(-(shift**2) / 2) for shift in self.shifts]
        families = len(self.shifts) + len(self.counts) + 2
        self.shares = np.full(families, 1 / families)

    def draw(self, noise: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Latent draws made from standard normal noise, and their scores."""
        e = noise.copy()
        parts = iter(np.split(e, np.cumsum(rng.multinomial(len(e), self.shares))[:-1]))
        for shift, log_prior in zip(self.shifts, self.log_priors, strict=True):
            part = next(parts)
            which = rng.choice(len(shift), size=len(part), p=np.exp(log_prior))
            # Two-sided statistics and weights are even in e, so shifting one way stands for both.
            part += shift[which, None] * self.directions[which]
        for count, spread in zip(self.counts, self.sparse_spreads, strict=True):
            part = next(parts)
            part[rng.random(part.shape) < self._chance(count)] *= spread
        part = next(parts)
        part += self._broadening(part, self.broad_spread)
        return e, self.latent.scores(e)

    def log_ratios(self, e: Floats, z: Floats) -> Floats:
        """ln of each family's share times its density over the null's, a row for each family."""
        along, rows = e @ self.directions.T, []
        size = np.abs(along) if self.two_sided else along
        for shift, log_prior in zip(self.shifts, self.log_priors, strict=True):
            terms = size * shift + (log_prior - shift**2 / 2)
            top = terms.max(axis=1, initial=-np.inf)
            scaled = np.exp(terms - top[:, None])
            if self.two_sided:
                scaled *= 0.5 + 0.5 * np.exp(-2 * size * shift)
            rows.append(top + np.log(scaled.sum(axis=1)))
        for count, spread in zip(self.counts, self.sparse_spreads, strict=True):
            chance = self._chance(count)
            log_odds = e * e * ((1 - spread**-2) / 2) + np.log(chance / (1 - chance) / spread)
            rows.append(np.logaddexp(0, log_odds).sum(axis=1) + self.latent.size * np.log1p(-chance))
        tilt, values = self._tilt(self.broad_spread), self.latent.values
        rows += [tilt * (z * z).sum(axis=1) / 2 + np.log1p(-tilt * values).sum() / 2, np.zeros(len(e))]
        return np.array(rows) + np.log(self.shares)[:, None]

    def learn(self, credit: Floats) -> None:
        """Move the shares towards the families that gave the estimate, keeping some of each."""
        if credit.sum() > 0:
            self.shares = 0.8 * credit / credit.sum() + 0.2 / len(credit)

    def _chance(self, count: int) -> float:
        return min(count / self.latent.size, 0.95)

    def _tilt(self, spread: float) -> float:
        """The θ of a density times exp(θ |z|² / 2) that widens the first eigenvector by this factor."""
        return (1 - spread**-2) / self.latent.values.max()

    def _broadening(self, e: Floats, spread: float) -> Floats:
        vectors = self.latent.vectors
        return ((e @ vectors) * ((1 - self._tilt(spread) * self.latent.values) ** -0.5 - 1)) @ vectors.T

    def _cluster_directions(self, ranks: int) -> Floats:
        """Unit vectors for e: from each SNP, the cheapest way to raise it and its nearest neighbours."""
        latent = self.latent
        starts = np.unique(np.linspace(0, latent.size - 1, _MOST_STARTS).astype(np.intp))
        single = latent.scores((starts[:, None] == np.arange(latent.size)).astype(float))
        found = [single]
        for count in sorted({min(ranks, latent.size), min(ranks, latent.size, 4)} - {1}):
            e = single
            for _ in range(3):  # power iteration on the `count` largest scores
                z = latent.scores(e)
                size = np.abs(z) if self.two_sided else z
                cut = np.partition(size, -count, axis=1)[:, [-count]]
                e = latent.scores(np.where(size >= np.maximum(cut * (1 - 1e-9), 0), z, 0.0))
            found.append(e)
        directions = np.concatenate(found)
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        fingerprint = directions @ np.cos(np.arange(latent.size) ** 2.0)
        _, first = np.unique(np.round(np.abs(fingerprint) if self.two_sided else fingerprint, 6), return_index=True)
        return directions[np.sort(first)]

    def _calibrate(
        self, directions: Floats, score: Callable[[Floats], Floats], observed: float, reach: float
    ) -> tuple[Floats, list[float]]:
        """The shift along each direction, and the factor for each spread, that reach the observed score."""
        latent, rng = self.latent, np.random.default_rng(0)
        unit, trials = latent.scores(directions), rng.standard_normal((_TRIALS, latent.size))
        left = np.maximum(1 - unit**2, 0)  # the variance that a shift leaves to noise
        order = rng.random(trials.shape).argsort(axis=1)
        split = len(directions)

        def falls_short(sizes: Floats) -> Bools:
            shifted, spreads = sizes[:split, None] * unit, np.exp(sizes[split:])
            typical = np.sqrt(shifted**2 + left) if self.two_sided else shifted + 0.5 * np.sqrt(left)
            widened = [
                np.where(order < count, trials * s, trials) for count, s in zip(self.counts, spreads, strict=False)
            ]
            widened.append(trials + self._broadening(trials, spreads[-1]))
            short = score(np.concatenate([typical, latent.scores(np.concatenate(widened))])) < observed
            return np.append(short[:split], short[split:].reshape(-1, _TRIALS).mean(axis=1) > 0.65)

        high = np.append(np.full(split, reach), np.full(len(self.counts) + 1, np.log(reach)))
        sizes = bisect(falls_short, np.zeros(len(high)), high, steps=int(np.log2(reach**2)) + 1)
        return sizes[:split], np.exp(sizes[split:]).tolist()
