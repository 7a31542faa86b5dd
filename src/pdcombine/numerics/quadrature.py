"""Integrals and sums of log-concave functions, many at once, on the log scale."""

from collections.abc import Callable

import numpy as np

from . import Bools, Floats, Ints
from .ragged import Groups, chunks, expand

_DROP = 27.0  # a term this far below the peak, in ln, is negligible
_FEW_TERMS = 40  # so many are quicker to add up than to search for those that matter


def _one_sided_rule(count: int = 22, concentration: float = 2.0) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights on (0, 1), drawn towards 0, where the peak lies."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    t = concentration * (nodes + 1) / 2
    return np.sinh(t) / np.sinh(concentration), weights * concentration * np.cosh(t) / (2 * np.sinh(concentration))


_NODES, _WEIGHTS = _one_sided_rule()


def bisect(is_below: Callable[[Floats], Bools], low: Floats, high: Floats, steps: int) -> Floats:
    """Bisection of many brackets at once: the upper end of each, around the point where ``is_below`` turns false."""
    for _ in range(steps):
        middle = (low + high) / 2
        below = is_below(middle)
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return high


def log_integral(log_f: Callable[[Floats], Floats], peak: Floats, end: Floats) -> Floats:
    """ln of the integral of exp(log_f) from 0 to ``end``, for concave log_f with its top near ``peak``.

    ``log_f`` takes arrays whose last axis runs over the integrals.
    """
    top = log_f(peak)
    direction = np.array([[-1.0], [1.0]])
    room = np.minimum(np.stack([peak, end - peak]), 1e3)
    share = bisect(
        lambda log_share: log_f(peak + direction * room * np.exp(log_share)) > top - _DROP,
        np.full(room.shape, -20.0),
        np.zeros(room.shape),
        steps=7,
    )
    reach = room * np.exp(share)
    total = np.zeros(room.shape)
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        total += weight * np.exp(log_f(peak + direction * reach * node) - top)
    return top + np.log((total * reach).sum(axis=0))


def log_sum(log_term: Callable[[Floats, Ints], Floats], last: Ints) -> Floats:
    """ln Σ_{j=1..last} exp(log_term(j, which)) for many sums, whose terms are log-concave in j.

    ``last`` and the result are (sums,). ``which`` is the index of the sum to which each j belongs. In a long sum,
    only the terms within a factor of exp(_DROP) of the largest are added.
    """
    first, last = np.ones_like(last), last.copy()
    long = np.flatnonzero(last > _FEW_TERMS)
    if len(long):
        one, end = np.ones(len(long)), last[long].astype(float)
        steps = int(end.max()).bit_length() + 1

        def term(j: Floats) -> Floats:
            return log_term(np.clip(np.floor(j), 1, end), long)

        peak = np.floor(bisect(lambda j: term(j + 1) > term(j), one, end, steps))
        least = term(peak) - _DROP
        first[long] = np.maximum(bisect(lambda j: term(j) < least, one, peak, steps) - 1, 1)
        last[long] = bisect(lambda j: term(j) > least, peak, end, steps)
    result, count = np.empty(len(last)), last - first + 1
    for part in chunks(len(last), int(count.max(initial=1)), budget=1 << 20):
        owner, j = expand(first[part], count[part])
        result[part] = Groups(owner, count[part]).logsumexp(log_term(j.astype(float), owner + part.start))
    return result
