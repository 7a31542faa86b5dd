"""How long a simulation goes on, and what it says of its error."""

from collections.abc import Iterator
from threading import Event
from typing import NamedTuple

import numpy as np

from .. import notes
from ..methods.base import Resampling
from ..numerics import LN10, Bools, Floats

AT_ONCE = 1 << 19  # scores
_SMALLEST_STAGE = 250  # draws; a P above a half needs no more
_TARGET = 0.06  # relative standard error at the default n_resamples
_DEEP = -8 * LN10  # below this ln P no decision hangs on a few percent, and the target eases
_MOST_EASING = 1.5
_IMPRECISE, _IMPRECISE_WHEN_DEEP = 0.1, 0.3  # relative standard errors that draw a note


class Estimate(NamedTuple):
    logp: float
    relative_se: float = 0.0
    note: str = ""

    @classmethod
    def simulated(cls, logp: float, relative_se: float) -> "Estimate":
        imprecise = relative_se > (_IMPRECISE if logp > _DEEP else _IMPRECISE_WHEN_DEEP)
        return cls(float(logp), float(relative_se), notes.IMPRECISE if imprecise else "")


def stages(spent: int, growth: float, resampling: Resampling) -> Iterator[int]:
    """The draws in each stage that is left. They are the same for all groups, so that none depends on another."""
    while spent < resampling.draws:
        stage = min(max(_SMALLEST_STAGE, int(growth * spent)), resampling.draws - spent)
        yield stage
        spent += stage


def stated_error(error: Floats) -> Floats:
    """Errors are even in ln P, so two of those that are stated have to reach the upper limit."""
    return np.expm1(2 * error) / 2


def precise_enough(logp: Floats, relative_se: Floats, resampling: Resampling) -> Bools:
    target = _TARGET * min(1.0, np.sqrt(Resampling.draws / resampling.draws))
    return relative_se <= target * np.minimum(np.maximum(logp / _DEEP, 1), _MOST_EASING)


def heed(stop: Event) -> None:
    if stop.is_set():
        raise KeyboardInterrupt
