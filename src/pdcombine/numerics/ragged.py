"""Reductions over groups of unequal size, without a Python loop over the groups."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import TypeVar

import numpy as np

from . import Array, Floats, Ints
from .caching import cached_property

Item = TypeVar("Item")

_BLOCK = 1 << 16  # values handled at once, so that temporaries stay in the processor's cache
_LONG_ROW = 100  # values for each one that is wanted, from which a full sort is the slower way
_FEW = 500  # values, for which the number of steps costs more than the sort


def chunks(length: int, width: int = 1, budget: int = _BLOCK) -> Iterator[slice]:
    """Slices that cover ``length`` items, each item standing for ``width`` values."""
    step = max(1, budget // max(1, width))
    for start in range(0, length, step):
        yield slice(start, min(start + step, length))


def elementwise(function: Callable[..., Floats], *arrays: Array, out: Floats | None = None) -> Floats:
    """Apply an elementwise function to these arrays in chunks, so that its temporaries stay small."""
    result = np.empty(arrays[0].shape) if out is None else out
    for part in chunks(len(result), result[:1].size):
        result[part] = function(*(each[part] for each in arrays))
    return result


def group_items(pairs: Iterable[tuple[Hashable, Item]]) -> list[list[Item]]:
    """From (key, item) pairs, a list of the items that share each key, in the order of first appearance."""
    by_key: dict[Hashable, list[Item]] = {}
    for key, item in pairs:
        by_key.setdefault(key, []).append(item)
    return list(by_key.values())


def expand(starts: Ints, sizes: Ints) -> tuple[Ints, Ints]:
    """Concatenate the ranges start, ..., start + size - 1. Returns each value's range, and the values."""
    owner = np.repeat(np.arange(len(sizes)), sizes)
    return owner, np.arange(len(owner)) + (starts - np.cumsum(sizes) + sizes)[owner]


def stable_order(codes: Ints) -> Ints:
    """A stable argsort of non-negative integers. Sorting them with the row packed in is much quicker."""
    bits = len(codes).bit_length()
    if len(codes) < _FEW or int(codes.max()).bit_length() + bits > 63:
        return np.argsort(codes, kind="stable")
    packed = np.left_shift(codes, bits, dtype=np.int64)
    for part in chunks(len(codes)):
        packed[part] |= np.arange(part.start, part.stop)
    packed.sort()
    packed &= (1 << bits) - 1
    return packed


def smallest_in_rows(values: Floats, k: int) -> Floats:
    """The k smallest values in each row of a matrix, ascending.

    A long row is dealt into piles. Its k smallest values lie in the k piles with the smallest minima, so only those are
    sorted. For 5 of 3,000 values that takes a ninth of the time of a sort.
    """
    rows, length = values.shape
    if length >= _LONG_ROW * k:
        piles = int(np.sqrt(2 * k * length))
        dealt = values[:, : length - length % piles].reshape(rows, -1, piles)
        best = np.argpartition(dealt.min(axis=1), k - 1, axis=1)[:, None, :k]
        values = np.hstack([np.take_along_axis(dealt, best, axis=2).reshape(rows, -1), values[:, dealt[0].size :]])
    return np.sort(values, axis=1)[:, :k]


def running(operation: np.ufunc, values: Floats, before: Ints) -> Floats:
    """A cumulative sum or extreme within consecutive groups. ``before`` counts a row's predecessors there."""
    if np.count_nonzero(before == 0) <= 1:
        return operation.accumulate(values)
    values = values.copy()
    reach = 1
    while reach <= before.max():  # each pass doubles the rows that a value covers
        values[reach:] = np.where(before[reach:] >= reach, operation(values[reach:], values[:-reach]), values[reach:])
        reach *= 2
    return values


class Groups:
    """The rows of a flat array, in any order, each with the number of its group."""

    def __init__(self, codes: Ints, sizes: Ints) -> None:
        self.codes, self.sizes = codes, sizes

    @classmethod
    def of(cls, codes: Ints, count: int) -> "Groups":
        return cls(codes, np.bincount(codes, minlength=count))

    def __len__(self) -> int:
        return len(self.sizes)

    def sum(self, values: Floats) -> Floats:
        total = np.zeros(len(self))
        for part in chunks(len(values), budget=max(1 << 14, 8 * len(self))):  # subtotals limit the rounding
            total += np.bincount(self.codes[part], weights=values[part], minlength=len(self))
        return total

    def min(self, values: Floats) -> Floats:
        result = np.full(len(self), np.inf)
        np.minimum.at(result, self.codes, values)
        return result

    def max(self, values: Floats) -> Floats:
        return -self.min(-values)

    def spread(self, per_group: Floats) -> Floats:
        """Each row's value of its group."""
        return per_group[self.codes]

    def logsumexp(self, values: Floats) -> Floats:
        top = self.max(values)
        return top + np.log(self.sum(np.exp(values - self.spread(top))))

    def at_most(self, values: Floats, limit: Floats) -> Ints:
        """The rows whose value is at most their group's limit."""
        keep = np.empty(len(values), dtype=bool)
        for part in chunks(len(values)):
            np.less_equal(values[part], limit.take(self.codes[part]), out=keep[part])
        return np.flatnonzero(keep)

    def sorted_blocks(self, values: Floats) -> Iterator[tuple[Ints, Floats]]:
        """Groups of similar size as matrices: their numbers, and a sorted row each, padded with inf."""
        for members, block in self.blocks(values, np.inf):
            block.sort(axis=1)
            yield members, block

    def blocks(self, values: Array, padding: float) -> Iterator[tuple[Ints, Array]]:
        """Groups of similar size as matrices: their numbers, and a padded row each, in the order of the input."""
        starts, order = self._layout
        values = values if order is None else values[order]
        size_class = np.ceil(7 * np.log(np.maximum(self.sizes, 1))).astype(np.uint8)
        by_class = np.argsort(size_class, kind="stable")
        for alike in np.split(by_class, np.flatnonzero(np.diff(size_class[by_class])) + 1):
            width = int(self.sizes[alike].max(initial=0))
            columns = np.arange(width)
            for part in chunks(len(alike), width):
                members = alike[part]
                block = values.take(starts[members, None] + columns, mode="clip")
                block[columns >= self.sizes[members, None]] = padding
                yield members, block

    @cached_property
    def _layout(self) -> tuple[Ints, Ints | None]:
        """Where each group starts, and the order that brings its rows together if they are apart."""
        changes = self.codes[1:] != self.codes[:-1]
        if np.count_nonzero(changes) + 1 != np.count_nonzero(self.sizes):
            return np.cumsum(self.sizes) - self.sizes, stable_order(self.codes)
        firsts = np.append(0, np.flatnonzero(changes) + 1)
        starts = np.zeros(len(self), dtype=np.intp)
        starts[self.codes[firsts]] = firsts
        return starts, None


class MatrixRows(Groups):
    """Groups of one size, as the rows of a matrix."""

    def __init__(self, count: int, size: int) -> None:
        self.sizes = np.full(count, size)

    def sum(self, values: Floats) -> Floats:
        return np.einsum("ij->i", values.astype(float, copy=False))  # several times as quick as sum() on short rows

    def min(self, values: Floats) -> Floats:
        return values.min(axis=1)

    def spread(self, per_group: Floats) -> Floats:
        return per_group[:, None]

    def blocks(self, values: Array, padding: float) -> Iterator[tuple[Ints, Array]]:
        yield np.arange(len(self)), np.array(np.broadcast_to(values, (len(self), self.sizes[0])), order="C")
