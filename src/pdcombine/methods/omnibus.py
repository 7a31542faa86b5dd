"""The omnibus test: three methods that suit different signals, as one."""

from dataclasses import dataclass

import numpy as np
import scipy

from .. import notes
from ..numerics import Floats
from ..numerics.ragged import Groups
from .art import Art
from .base import Null, Outcome, Part, RankMethod, Resampling
from .heavy_tailed import Cauchy
from .pvalues import Sample
from .sums import Chisq


@dataclass(frozen=True)
class Omnibus(RankMethod):
    """One test for when the number of effects is unknown.

    Assumes what its three parts assume. The result is the Cauchy combination of

        cauchy on the observed P-values, chisq under the correlated null, and decorrelated art(k).

    With ``ld`` but no signs, or with ``decorrelate=False``, art is left out. Without ``ld`` the last two
    assume independence. The parts are dependent, so the result is close rather than exact near 0.05,
    and ever closer in the tail.

    Examples
    --------
    >>> import pandas as pd, pdcombine
    >>> snps = pd.DataFrame({"z": [2.0, -2.5]})
    >>> snps.pcomb.omnibus(k=2, ld=[[1, 0.3], [0.3, 1]])[["dependence", "pvalue"]]
         dependence  pvalue
    0  decorrelated  0.0022

    References
    ----------
    This choice of three parts is ours, and unpublished. For the parts, see ``cauchy``, ``chisq`` and ``art``.
    """

    name = "omnibus"
    squares_z = True
    takes_n_tests = False

    @property
    def needs_z(self) -> bool:
        return True

    def statistic(self, score: Floats) -> Floats:
        return Cauchy().statistic(score)

    def parts(self, chosen: Null) -> list[Part]:
        under_ld = Null.INDEPENDENT if chosen is Null.INDEPENDENT else Null.CORRELATED
        parts = [Part(Cauchy(weighted=False), Null.INDEPENDENT), Part(Chisq(directed=self.directed), under_ld)]
        if chosen is not Null.CORRELATED:
            parts.append(Part(Art(self.k), chosen))
        return parts

    def join(self, parts: list[Outcome]) -> Outcome:
        logp = np.array([part.logp for part in parts])
        tested = np.ones(logp.shape, dtype=bool)
        if parts[-1].untested is not None:
            tested[-1] = ~parts[-1].untested
        _, group = np.nonzero(tested)
        outcome = Cauchy().test(Sample(logp[tested], Groups.of(group, logp.shape[1])), Resampling())
        cauchy, chisq = parts[:2]
        cancelled = outcome.score.notes[notes.CANCELLED] | cauchy.score.notes[notes.CANCELLED]
        outcome.score.notes = {**chisq.score.notes, **cauchy.score.notes, notes.CANCELLED: cancelled}
        if chisq.relative_se is not None:  # a part's share of a small result is about that of its 1 / P
            outcome.relative_se = chisq.relative_se * scipy.special.softmax(-logp, axis=0)[1]
        outcome.score.k_used = parts[-1].score.k_used
        return outcome
