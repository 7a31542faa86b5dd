"""Splitting SNPs into blocks that a reference sample cannot tell from independent."""

import numpy as np
import scipy

from ..numerics import Ints
from ..numerics.ragged import chunks
from .correlation import Correlation, Kinds

_LEVEL = 0.01  # the chance of any false link in a group
_FEWEST_ROWS = 128  # of the matrix at once; a thinner product waits on memory


def linked_blocks(correlation: Correlation, people: float) -> list[Ints]:
    """The sets of two or more SNPs joined by correlations that a sample of this size can tell from 0."""
    least = least_link(len(correlation) * (len(correlation) - 1) // 2, people)
    label = _block_of_each_kind(correlation.kinds, least)
    if not label.any():
        return [np.arange(len(correlation))]
    label = label[correlation.kind]
    return [np.flatnonzero(label == first) for first in np.flatnonzero(np.bincount(label) > 1)]


def _block_of_each_kind(kinds: Kinds, least: float) -> Ints:
    """A block goes by the number of its first kind."""
    count = len(kinds)
    label = np.arange(count)
    for part in chunks(count, count, budget=max(1 << 21, _FEWEST_ROWS * count)):
        linked = np.abs(kinds.rows(part)) > least
        if part.start == 0:  # each kind's first link joins most of them, and leaves few pairs to look at
            np.fill_diagonal(linked, True)
            label[part] = linked.argmax(axis=1)
            label = _roots(label)
        if not label.any():
            break
        linked &= label[part, None] != label
        one, other = np.nonzero(linked)
        label = _joined(label, one + part.start, other)
    return label


def least_link(pairs: int, people: float) -> float:
    """The smallest |r| that passes Fisher's z test, with Bonferroni's correction over the pairs."""
    tails = max(2 * pairs, 1)
    return np.tanh(-scipy.special.ndtri(_LEVEL / tails) / np.sqrt(people - 3))


def _joined(label: Ints, one: Ints, other: Ints) -> Ints:
    """The labels, once the two SNPs of each of these pairs are in one block."""
    while (apart := label[one] != label[other]).any():
        one, other = one[apart], other[apart]
        ends = label[one], label[other]
        np.minimum.at(label, np.maximum(*ends), np.minimum(*ends))
        label = _roots(label)
    return label


def _roots(label: Ints) -> Ints:
    while ((root := label[label]) != label).any():
        label = root
    return label
