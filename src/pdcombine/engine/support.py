"""Noting the decorrelated results that owe their size to decorrelation alone."""

from dataclasses import replace

import numpy as np

from .. import notes
from ..methods.base import Method, Null, Outcome
from ..numerics import Bools
from .plan import Plan
from .tester import Tester

_NOTABLE = np.log(0.05)
_HALF_THE_DIGITS = 0.5


def note_unsupported(tester: Tester, method: Method, outcome: Outcome) -> None:
    if tester.observed.alternative != "two-sided":
        outcome.note({notes.AGAINST_THE_EFFECTS: _against_the_effects(tester, method, outcome)})


def _against_the_effects(tester: Tester, method: Method, outcome: Outcome) -> Bools:
    """The rows are taken as independent, which flatters them if they are positively correlated."""
    as_they_are = replace(tester, plan=Plan(tester.plan.call, Null.INDEPENDENT)).outcome(method)
    tested = ~np.isnan(outcome.score.value)  # and so no stand-in
    return tested & (outcome.logp < _NOTABLE) & (as_they_are.logp > _HALF_THE_DIGITS * outcome.logp)
