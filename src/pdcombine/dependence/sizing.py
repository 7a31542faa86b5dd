"""In which directions the latents most cheaply raise a statistic, and how far they have to go."""

from typing import NamedTuple

import numpy as np

from ..methods.base import Method
from ..numerics import Bools, Floats
from ..numerics.normals import standard_normals
from ..numerics.quadrature import bisect
from .model import Model

_MOST_STARTS = 1000  # SNPs from which to look for a cluster
_SMALL_CLUSTER = 4  # SNPs; tried beside clusters of 1 and of as many as the statistic looks at, if that is far more
_POWER_STEPS, _POWER_STEPS_FOR_ALL = 2, 3  # a cluster of all the SNPs is slower to settle
_LADDER = 1.45  # the most by which one count of coordinates exceeds the last
_TRIALS = 24  # draws with which a move of several coordinates is sized
_TRIALS_SHORT = 0.65  # it goes far enough once no more than this share of them falls short


class BroadSpread:
    """The null's density times exp(θ |z|² / 2), for the θ that widens the first eigenvector by a factor."""

    def __init__(self, model: Model, spread: float) -> None:
        values, self._axes = model.axes
        self._tilt = (1 - spread**-2) / values[-1]
        self._precisions = 1 - self._tilt * values
        self.widening = (self._precisions**-0.5 - 1).astype(np.float32)  # what each axis gains, as a share of itself

    def move(self, e: Floats, rng: np.random.Generator) -> None:
        if self._tilt:
            e += ((e @ self._axes) * self.widening) @ self._axes.T

    def log_ratio(self, e: Floats, z: Floats, along: Floats) -> Floats:
        return self._tilt * np.einsum("ij,ij->i", z, z).astype(float) / 2 + np.log(self._precisions).sum() / 2


def cluster_directions(model: Model, ranks: int) -> Floats:
    """Unit vectors for e: from each SNP, the cheapest way to raise it and its nearest neighbours."""
    single = _distinct(model.root.T, model.two_sided)
    single = single[np.unique(np.linspace(0, len(single) - 1, _MOST_STARTS).astype(np.intp))]
    from_single = model.scores(single)
    found = [single]
    for count in sorted({ranks, _SMALL_CLUSTER if ranks >= 2 * _SMALL_CLUSTER else ranks} - {1}):
        e = _towards_largest(model, from_single, count)
        for _ in range(1, _POWER_STEPS if count < model.snps else _POWER_STEPS_FOR_ALL):
            e = _towards_largest(model, model.scores(e), count)
        found.append(e)
    return _distinct(np.concatenate(found), model.two_sided)


def _towards_largest(model: Model, z: Floats, count: int) -> Floats:
    """A step of power iteration on the ``count`` largest scores of each row, and those that tie with them."""
    cut = np.maximum(model.largest(z, count)[:, -1:] * (1 - 1e-5), 0)
    largest = (np.abs(z) if model.two_sided else z) >= cut
    return _distinct((z * largest) @ model.root.T, model.two_sided)


def _distinct(directions: Floats, two_sided: bool) -> Floats:
    """These at unit length, without those that repeat an earlier one."""
    lengths = np.sqrt(np.einsum("ij,ij->i", directions, directions))
    fingerprint = directions @ np.cos(np.arange(directions.shape[1]) ** 2.0).astype(np.float32) / lengths
    _, first = np.unique(np.round(np.abs(fingerprint) if two_sided else fingerprint, 4), return_index=True)
    first.sort()
    return directions[first] / lengths[first, None]


class Sizes(NamedTuple):
    """How far each kind of move has to go for the score to be reached."""

    distances: Floats  # along each cluster's direction
    spreads: dict[int, float]  # the factor, by the count of coordinates that are widened
    shifts: dict[int, float]  # each coordinate's, by the count of those that are shifted
    broad: float


def sizes_that_reach(observed: float, method: Method, model: Model, directions: Floats) -> Sizes:
    ranks = method.n_ranks_used(model.snps)

    def looked_at(z: Floats) -> Floats:
        return model.largest(z, ranks) if method.truncates else z

    unit = looked_at(model.scores(directions))
    variance_left = np.maximum(1 - unit**2, 0)  # to noise, by a shift
    trials = _Trials(model, ranks)
    split = len(directions)

    def falls_short(sizes: Floats) -> Bools:
        shifted = sizes[:split, None].astype(np.float32) * unit
        typical = np.sqrt(shifted**2 + variance_left) if model.two_sided else shifted + 0.5 * np.sqrt(variance_left)
        z = np.concatenate([typical, looked_at(trials.scores(trials.sizes(sizes[:split], sizes[split:])))])
        short = method.statistic(model.draws(z)).value < observed
        return np.append(short[:split], short[split:].reshape(-1, _TRIALS).mean(axis=1) > _TRIALS_SHORT)

    reach = 1.5 * float(np.linalg.norm(model.observed)) + 8  # a shift this long is more extreme than the data
    high = np.append(np.full(split, reach), np.full(len(trials), np.log(reach)))
    sizes = bisect(falls_short, np.zeros(len(high)), high, steps=int(np.log2(reach**2)) + 1)
    return trials.sizes(sizes[:split], sizes[split:])


class _Trials:
    """A few draws, on which each move of several coordinates is tried."""

    def __init__(self, model: Model, ranks: int) -> None:
        self._model = model
        rng = np.random.default_rng(0)
        (e,) = standard_normals([rng.bit_generator], _TRIALS, model.rank)
        turn = rng.random(e.shape).argsort(axis=1)  # in which each trial's coordinates are moved
        signs = signs_of_shifts(model, e.shape, rng)
        most = min(ranks, model.rank)
        self._plain = model.scores(e)
        self._widened = {count: model.scores(e * (turn < count)) for count in sorted({1, most})}
        self._shifted = {count: model.scores(signs * (turn < count)) for count in _beyond_a_cluster(model, most, ranks)}
        self._on_axes = e @ model.axes[1]
        self._from_axes = model.scores(model.axes[1].T)

    def __len__(self) -> int:
        return len(self._widened) + len(self._shifted) + 1

    def sizes(self, distances: Floats, logarithms: Floats) -> Sizes:
        """The moves are searched for on a logarithmic scale."""
        factors = iter(np.exp(logarithms).tolist())
        spreads = {count: next(factors) for count in self._widened}
        shifts = {count: next(factors) - 1 for count in self._shifted}
        return Sizes(distances, spreads, shifts, next(factors))

    def scores(self, sizes: Sizes) -> Floats:
        """The trials after each move, in the order of ``sizes``."""
        gains = [(spread - 1) * self._widened[count] for count, spread in sizes.spreads.items()]
        gains += [shift * self._shifted[count] for count, shift in sizes.shifts.items()]
        gains.append((self._on_axes * BroadSpread(self._model, sizes.broad).widening) @ self._from_axes)
        return (self._plain + np.array(gains)).reshape(-1, self._model.snps)


def _beyond_a_cluster(model: Model, most: int, ranks: int) -> list[int]:
    """A ladder of counts of coordinates, where the statistic looks at more SNPs than any cluster can raise."""
    least = max(model.axes[0][-1] / 2, 2)  # the largest eigenvalue is about the largest cluster's size
    if least > ranks or most < 2:
        return []
    least = min(least, most)
    steps = int(np.ceil(np.log(most / least) / np.log(_LADDER))) + 1
    return np.unique(np.rint(np.geomspace(most, least, steps)).astype(int)).tolist()


def signs_of_shifts(model: Model, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """For each coordinate of some draws: the side that raises the scores, or either if P is two-sided."""
    if model.two_sided:
        return np.where(rng.random(shape, dtype=np.float32) < 0.5, np.float32(-1), np.float32(1))
    return np.broadcast_to(model.upwards, shape)
