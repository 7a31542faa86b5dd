"""The tails that have no formula under the correlated null. Small groups of one size are simulated together.

Each group's draws are seeded by its own P-values. A result therefore depends neither on the other groups nor on
the other methods of the call, and the errors of different groups are independent.
"""

from collections.abc import Hashable, Sequence
from threading import Event
from typing import NamedTuple

import numpy as np

from ..methods.base import Method, Resampling
from ..methods.pvalues import GroupedPValues
from ..numerics import Floats
from ..numerics.ragged import MatrixRows, chunks, group_items
from .model import Model
from .null import CorrelatedNull
from .plain import TRIAL, count_hits, padded_rank
from .precision import Estimate
from .scores import Scores
from .weighted import weighted_tail

_TIE = 1e-6  # a draw this near the observed score, relatively, equals it in single precision
_FAR_SMALLER = np.log(10)
_ENTRIES_AT_ONCE = 1 << 19  # in the models' roots


class Case(NamedTuple):
    """One cell, and the methods that have to be simulated for it."""

    null: CorrelatedNull
    scores: Scores
    cell: int
    wanted: tuple[int, ...]  # their places among the call's


def simulate(
    cases: Sequence[Case], methods: Sequence[Method], resampling: Resampling, stop: Event
) -> list[list[Estimate]]:
    """For each case, the tail of each of its methods."""
    found: dict[int, list[Estimate]] = {}
    for alike in group_items((_kind(case, i), i) for i, case in enumerate(cases)):
        wanted = [methods[i] for i in cases[alike[0]].wanted]
        for part in chunks(len(alike), cases[alike[0]].scores.snps ** 2, _ENTRIES_AT_ONCE):
            models = {i: cases[i].null.model(cases[i].scores, cases[i].cell) for i in alike[part]}
            for stack in group_items((padded_rank(model), i) for i, model in models.items()):
                with np.errstate(invalid="ignore"):  # BLAS can raise this flag in single precision for no cause
                    tails = _together(wanted, [cases[i] for i in stack], [models[i] for i in stack], resampling, stop)
                found.update(zip(stack, tails, strict=True))
    return [found[i] for i in range(len(cases))]


def _kind(case: Case, number: int) -> Hashable:
    """All that the cases of a stack have to share. One with weights is of a kind of its own."""
    scores = case.scores
    return (case.wanted, scores.snps, scores.logged, scores.alternative) if scores.weights is None else number


def _together(
    methods: list[Method], cases: list[Case], models: list[Model], resampling: Resampling, stop: Event
) -> list[list[Estimate]]:
    observed = _observed(methods, cases)
    least = observed - _TIE * (1 + np.abs(observed))
    has_room = resampling.draws > TRIAL
    tally = count_hits(methods, least, models, resampling, stop, gives_up=has_room)
    estimates = tally.estimates()
    for case, i in np.argwhere(tally.too_rare & has_room).tolist():
        estimates[case][i] = _rare_tail(methods[i], float(least[case, i]), models[case], resampling, stop)
    return estimates


def _rare_tail(method: Method, least: float, model: Model, resampling: Resampling, stop: Event) -> Estimate:
    """By weighted draws. Where those do badly, plain ones may do better, and at least give a bound."""
    weighted = weighted_tail(method, least, model, resampling, stop)
    if weighted and not weighted.note:
        return weighted
    tally = count_hits([method], np.array([[least]]), [model], resampling, stop, gives_up=False)
    ((plain,),) = tally.estimates()
    if weighted is None:
        return plain
    contradicted = weighted.logp < plain.logp - _FAR_SMALLER
    return plain if tally.hits.any() and (contradicted or plain.relative_se < weighted.relative_se) else weighted


def _observed(methods: list[Method], cases: list[Case]) -> Floats:
    """A row for each case, with each method's score."""
    _, like, cell, _ = cases[0]
    values = np.array([case.scores.values[case.cell] for case in cases])
    sample = GroupedPValues(values, MatrixRows(*values.shape), like.logged, like.alternative)
    sample.known_z = np.array([case.scores.z[case.cell] for case in cases])
    sample.weights = None if like.weights is None else like.weights[cell]
    sample.correlated = np.ones(len(cases), dtype=bool)
    return np.column_stack([method.statistic(sample).value for method in methods])
