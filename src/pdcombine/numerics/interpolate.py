"""Local polynomial interpolation on evenly spaced nodes, to share costly work between groups."""

from collections.abc import Callable
from functools import lru_cache
from math import factorial

import numpy as np

from . import Floats, Ints
from .ragged import Groups, chunks, expand

POINTS = 8  # nodes in each local polynomial
MANY_ALIKE = 64  # this many values of one (k, n) are a simulation's, whose lattice is worth keeping
_MANY_MIXED = 256  # fewer values are quicker to compute than to group by (k, n)
_LARGEST_CACHED_RANK = 1000  # the lattice grows as the root of k
_LEAST = 1e-12  # a smaller statistic is not interpolated

RankFunction = Callable[[Floats, Ints, Ints], Floats]


def lagrange(table: Floats, first: Ints, offset: Floats) -> Floats:
    """Lagrange interpolation through table[first], ..., table[first + POINTS - 1], at index first + offset.

    ``table`` is flat. ``first``, ``offset`` and the result have an entry for each point to be interpolated.
    """
    result = np.empty(len(offset))
    for part in chunks(len(offset), 4):
        gaps = [offset[part] - node for node in range(POINTS)]
        total, before = np.zeros(len(gaps[0])), np.ones(len(gaps[0]))
        for node, gap in enumerate(gaps):  # Horner's rule over the products of the other gaps
            scale = (-1) ** (POINTS - 1 - node) / (factorial(node) * factorial(POINTS - 1 - node))
            total = total * gap + table.take(first[part] + node) * before * scale
            before = before * gap
        result[part] = total
    return result


def by_rank_and_size(function: RankFunction, x: Floats, k: Ints, n: Ints) -> Floats:
    """``function(x, k, n)`` for a statistic x >= 0 of the k smallest among n P-values. Arrays are (groups,).

    Where many groups share (k, n) the function is evaluated on a lattice in ln x and interpolated.
    The nodes are a twentieth of the statistic's null spread apart, which is good to about 1e-11.
    """
    if _fits_one_lattice(x, k, n):
        return _from_cached_nodes(function, x, int(k[0]), int(n[0]))
    if len(x) < _MANY_MIXED:
        return function(x, k, n)
    representative, pair = _factorise(k * (int(n.max()) + 1) + n)
    pair_k, pair_n = k[representative], n[representative]
    step = _node_spacing(pair_k, pair_n)
    usable = x > _LEAST
    position = np.log(np.where(usable, x, 1.0)) / step[pair]
    below = np.floor(position) - (POINTS // 2 - 1)
    pairs = Groups.of(pair, len(representative))
    lowest = pairs.min(below)
    span = (pairs.max(below) - lowest).astype(np.intp) + POINTS
    span[2 * span > pairs.sizes] = 0  # too few groups with that (k, n) to repay its nodes
    usable &= span[pair] > 0
    if not usable.any():
        return function(x, k, n)

    owner, node = expand(lowest.astype(np.intp), span)
    table = function(np.exp(node * step[owner]), pair_k[owner], pair_n[owner])
    first = (np.cumsum(span) - span - lowest)[pair] + below
    result = np.empty(len(x))
    result[usable] = lagrange(table, first[usable].astype(np.intp), (position - below)[usable])
    if not usable.all():
        result[~usable] = function(x[~usable], k[~usable], n[~usable])
    return result


def _fits_one_lattice(x: Floats, k: Ints, n: Ints) -> bool:
    """Whether the statistics x are many, share one pair (k, n), and lie within the range of a cached lattice."""
    if len(x) < MANY_ALIKE or k.min() != k.max() or n.min() != n.max():
        return False
    return bool(k[0] <= _LARGEST_CACHED_RANK and x.min() > _LEAST and x.max() < 1 / _LEAST)


def _node_spacing(k: Ints | int, n: Ints | int) -> Floats:
    """The distance between nodes in ln x: a twentieth of the null spread of a statistic of the k smallest of n."""
    return 0.05 / (np.sqrt(k) * (1 + np.log(n / k)))


def _from_cached_nodes(function: RankFunction, x: Floats, k: int, n: int) -> Floats:
    """``function(x, k, n)`` by interpolation, for one pair (k, n).

    A simulation asks for the same pair repeatedly, so each node is computed when first needed and then cached.
    """
    table = _cached_nodes(function, k, n)
    step = _node_spacing(k, n)
    position = np.log(x) / step + len(table) // 2
    first = position.astype(np.intp) - (POINTS // 2 - 1)
    nodes = np.arange(first.min(), first.max() + POINTS)
    needed = np.convolve(np.bincount(first - nodes[0]), np.ones(POINTS)) > 0
    if len(new := nodes[needed & np.isnan(table[nodes])]):
        table[new] = function(np.exp((new - len(table) // 2) * step), np.full(len(new), k), np.full(len(new), n))
    return lagrange(table, first, position - first)


@lru_cache(maxsize=256)
def _cached_nodes(function: RankFunction, k: int, n: int) -> Floats:
    """The values of ``function`` on the lattice of (k, n), centred on x = 1. The caller fills in the NaN entries."""
    return np.full(2 * (int(-np.log(_LEAST) / _node_spacing(k, n)) + POINTS), np.nan)


def _factorise(keys: Ints) -> tuple[Ints, Ints]:
    """For each distinct key, a row that holds it; and for each row, the index of its key among the distinct keys."""
    distinct = np.unique(keys)
    pair = np.searchsorted(distinct, keys)
    representative = np.empty(len(distinct), dtype=np.intp)
    representative[pair] = np.arange(len(keys))
    return representative, pair
