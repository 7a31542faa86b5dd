"""Noting the small results that the rows themselves do not support."""

from dataclasses import replace

import numpy as np

from .. import notes
from ..methods.base import SUGGESTIVE, Dependence, Method, MethodResult
from ..numerics import Bools
from ..numerics.tails import log_gamma_sf
from .plan import Plan
from .tester import Tester

_NOTABLE = np.log(0.05)
_HALF_THE_DIGITS = 0.5
_GENOME_WIDE = np.log(2.5e-6)
_MOST_OF_THE_DIGITS = 0.6  # with more, real signals in a few unlinked SNPs would be noted
_CLEARLY_LARGER = np.log(5)


def note_unsupported(tester: Tester, method: Method, outcome: MethodResult) -> None:
    decorrelated = method.dependence_under(tester.plan.null) is Dependence.DECORRELATED
    blind_to_sides = method.squares_z and not method.directional
    if tester.observed.alternative != "two-sided" and (decorrelated or blind_to_sides):
        outcome.note({notes.AGAINST_THE_EFFECTS: _against_the_effects(tester, method, outcome)})
    if decorrelated:
        outcome.note({notes.WEAK_DIRECTIONS: _rests_on_weak_directions(tester, method, outcome)})


def _against_the_effects(tester: Tester, method: Method, outcome: MethodResult) -> Bools:
    """The rows are taken as independent, which flatters them if they are positively correlated."""
    independent = replace(tester, plan=Plan(tester.plan.call, Dependence.INDEPENDENT))
    as_they_are = independent.outcome(replace(method, directional=True))
    tested = ~np.isnan(outcome.statistic.value)  # and so no stand-in
    return tested & (outcome.logp < _NOTABLE) & (as_they_are.logp > _HALF_THE_DIGITS * outcome.logp)


def _rests_on_weak_directions(tester: Tester, method: Method, outcome: MethodResult) -> Bools:
    """Whether a small result shrinks without them, and shows neither in the other directions nor in the best row."""
    assert tester.ld is not None
    weak, n_eff = tester.ld.weak[tester.cells], tester.ld.n_eff[tester.cells]
    suspect = (outcome.logp < SUGGESTIVE) & (weak > 0)
    if not suspect.any():
        return suspect
    sturdy = replace(tester, sturdy=True)
    shrinks = sturdy.outcome(method).logp > outcome.logp + _CLEARLY_LARGER
    squares = sturdy.scores.groups.sum(sturdy.scores.z**2)
    in_the_others = np.zeros(len(weak))
    in_the_others[n_eff > 0] = log_gamma_sf((n_eff - weak)[n_eff > 0] / 2, squares / 2)
    in_the_best_row = tester.observed.min_logp + np.log(tester.observed.n)
    elsewhere = np.minimum(in_the_others, in_the_best_row)
    return suspect & shrinks & (elsewhere > np.maximum(_GENOME_WIDE, _MOST_OF_THE_DIGITS * outcome.logp))
