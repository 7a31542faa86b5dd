"""In which directions the latents most cheaply raise a statistic, and how far they have to go."""

import numpy as np

from ..methods.base import Method
from ..numerics import Bools, Floats
from ..numerics.normals import standard_normals
from ..numerics.quadrature import bisect
from .model import Model

_MOST_STARTS = 1000  # SNPs from which to look for a cluster
_SMALL_CLUSTER = 4  # SNPs; tried beside clusters of 1 and of as many as the statistic looks at, if that is far more
_POWER_STEPS, _POWER_STEPS_FOR_ALL = 2, 3  # a cluster of all the SNPs is slower to settle
_TRIALS = 24  # draws with which a spread is sized
_TRIALS_SHORT = 0.65  # a spread is wide enough once no more than this share of them falls short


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


def sizes_that_reach(
    observed: float, method: Method, model: Model, directions: Floats, counts: list[int]
) -> tuple[Floats, list[float]]:
    """The shift along each direction, and the factor for a spread of each count of coordinates and for a broad one."""

    def looked_at(z: Floats) -> Floats:
        return model.largest(z, method.ranks_that_count(model.snps)) if method.truncates else z

    unit = looked_at(model.scores(directions))
    variance_left = np.maximum(1 - unit**2, 0)  # to noise, by a shift
    rng = np.random.default_rng(0)
    (trials,) = standard_normals([rng.bit_generator], _TRIALS, model.rank)
    turn = rng.random(trials.shape).argsort(axis=1)  # in which each trial's coordinates are widened
    plain = model.scores(trials)
    from_widened = [model.scores(trials * (turn < count)) for count in counts]
    on_axes = trials @ model.axes[1]
    from_axes = model.scores(model.axes[1].T)
    split = len(directions)

    def falls_short(sizes: Floats) -> Bools:
        shifted = sizes[:split, None].astype(np.float32) * unit
        typical = np.sqrt(shifted**2 + variance_left) if model.two_sided else shifted + 0.5 * np.sqrt(variance_left)
        *sparse, broad = np.exp(sizes[split:]).tolist()
        widened = [plain + (spread - 1) * part for part, spread in zip(from_widened, sparse, strict=True)]
        widened.append((on_axes * BroadSpread(model, broad).widening) @ from_axes + plain)
        spread_out = looked_at(np.concatenate(widened))
        short = method.score(model.draws(np.concatenate([typical, spread_out]))).value < observed
        return np.append(short[:split], short[split:].reshape(-1, _TRIALS).mean(axis=1) > _TRIALS_SHORT)

    reach = 1.5 * float(np.linalg.norm(model.observed)) + 8  # a shift this long is more extreme than the data
    high = np.append(np.full(split, reach), np.full(len(counts) + 1, np.log(reach)))
    sizes = bisect(falls_short, np.zeros(len(high)), high, steps=int(np.log2(reach**2)) + 1)
    return sizes[:split], np.exp(sizes[split:]).tolist()
