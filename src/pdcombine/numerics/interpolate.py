"""Local polynomial interpolation on evenly spaced nodes, to share costly work between groups."""

from collections.abc import Callable
from functools import lru_cache
from math import factorial

import numpy as np

from . import Floats, Ints
from .ragged import Groups, chunks, expand

POINTS = 8  # nodes in each local polynomial
MANY_ALIKE = 64  # this many values of one (k, n) are a simulation's, whose lattice is worth keeping
_MANY_MIXED = 256  # fewer values are quicker to compute than to sort into kinds
_LARGEST_KEPT_RANK = 1000  # the lattice grows as the root of k
_LEAST = 1e-12  # a smaller statistic is not interpolated

Statistic = Callable[[Floats, Ints, Ints], Floats]


def lagrange(table: Floats, first: Ints, offset: Floats) -> Floats:
    """The polynomial through table[first], ..., table[first + POINTS - 1], ``offset`` nodes along."""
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


def by_rank_and_size(function: Statistic, x: Floats, k: Ints, n: Ints) -> Floats:
    """``function(x, k, n)`` for a statistic x >= 0 of the k smallest among n P-values.

    Where many groups share (k, n) the function is evaluated on a lattice in ln x and interpolated.
    The nodes are a twentieth of the statistic's null spread apart, which is good to about 1e-11.
    """
    if _is_one_kind(x, k, n):
        return _from_kept_nodes(function, x, int(k[0]), int(n[0]))
    if len(x) < _MANY_MIXED:
        return function(x, k, n)
    example, kind = _classes(k * (int(n.max()) + 1) + n)
    kind_k, kind_n = k[example], n[example]
    step = _step(kind_k, kind_n)
    usable = x > _LEAST
    position = np.log(np.where(usable, x, 1.0)) / step[kind]
    below = np.floor(position) - (POINTS // 2 - 1)
    kinds = Groups.of(kind, len(example))
    lowest = kinds.min(below)
    span = (kinds.max(below) - lowest).astype(np.intp) + POINTS
    span[2 * span > kinds.sizes] = 0  # too few groups of that kind to repay its nodes
    usable &= span[kind] > 0
    if not usable.any():
        return function(x, k, n)

    owner, node = expand(lowest.astype(np.intp), span)
    table = function(np.exp(node * step[owner]), kind_k[owner], kind_n[owner])
    first = (np.cumsum(span) - span - lowest)[kind] + below
    result = np.empty(len(x))
    result[usable] = lagrange(table, first[usable].astype(np.intp), (position - below)[usable])
    if not usable.all():
        result[~usable] = function(x[~usable], k[~usable], n[~usable])
    return result


def _is_one_kind(x: Floats, k: Ints, n: Ints) -> bool:
    """Whether one kept lattice serves all these values."""
    if len(x) < MANY_ALIKE or k.min() != k.max() or n.min() != n.max():
        return False
    return bool(k[0] <= _LARGEST_KEPT_RANK and x.min() > _LEAST and x.max() < 1 / _LEAST)


def _step(k: Ints | int, n: Ints | int) -> Floats:
    return 0.05 / (np.sqrt(k) * (1 + np.log(n / k)))


def _from_kept_nodes(function: Statistic, x: Floats, k: int, n: int) -> Floats:
    """The same for one (k, n). A simulation asks for it again and again, so its nodes are kept."""
    table = _kept_nodes(function, k, n)
    step = _step(k, n)
    position = np.log(x) / step + len(table) // 2
    first = position.astype(np.intp) - (POINTS // 2 - 1)
    nodes = np.arange(first.min(), first.max() + POINTS)
    needed = np.convolve(np.bincount(first - nodes[0]), np.ones(POINTS)) > 0
    if len(new := nodes[needed & np.isnan(table[nodes])]):
        table[new] = function(np.exp((new - len(table) // 2) * step), np.full(len(new), k), np.full(len(new), n))
    return lagrange(table, first, position - first)


@lru_cache(maxsize=256)
def _kept_nodes(function: Statistic, k: int, n: int) -> Floats:
    return np.full(2 * (int(-np.log(_LEAST) / _step(k, n)) + POINTS), np.nan)


def _classes(keys: Ints) -> tuple[Ints, Ints]:
    """A row that holds each distinct key, and each row's place among those keys."""
    distinct = np.unique(keys)
    kind = np.searchsorted(distinct, keys)
    example = np.empty(len(distinct), dtype=np.intp)
    example[kind] = np.arange(len(keys))
    return example, kind
