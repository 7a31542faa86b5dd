"""Splitting SNPs into blocks that a reference sample cannot tell from independent."""

import numpy as np
import scipy

from ..numerics import Ints
from ..numerics.ragged import chunks
from .correlation import Correlation

_LEVEL = 0.01  # the chance of any false link in a group


def linked_blocks(correlation: Correlation, people: float) -> list[Ints]:
    """The sets of two or more SNPs joined by correlations that a sample of this size can tell from 0."""
    count = len(correlation)
    least = _least_link(count, people)
    label = np.arange(count)  # the first SNP of each SNP's block
    for part in chunks(count, count, budget=1 << 21):
        linked = np.abs(correlation.rows(part)) > least
        if part.start == 0:  # each SNP's first link is nearly always enough
            np.fill_diagonal(linked, True)
            label[part] = linked.argmax(axis=1)
            label = _roots(label)
            if not label.any():
                return [np.arange(count)]
        one, other = np.nonzero(linked)
        label = _joined(label, one + part.start, other)
    return [np.flatnonzero(label == first) for first in np.flatnonzero(np.bincount(label) > 1)]


def _least_link(count: int, people: float) -> float:
    """The smallest |r| that passes Fisher's z test, with Bonferroni's correction over the pairs."""
    tails = max(count * (count - 1), 1)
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
