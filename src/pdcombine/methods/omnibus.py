"""The omnibus test: three methods that suit different signals, as one."""

from dataclasses import dataclass

import numpy as np
import scipy

from ..numerics import Floats
from ..numerics.ragged import Groups
from .art import Art
from .base import Component, Dependence, MethodResult, RankMethod, Resampling
from .heavy_tailed import CANCELLED, Cauchy
from .pvalues import GroupedPValues, PValues
from .sums import Chisq

_SIGNIFICANT, _LEAST_DISTANCE = 0.05, 0.005
_WORTH_A_NOTE = 0.001  # the best part, if the result is over ten times that; without cancellation it is at most three


@dataclass(frozen=True)
class Omnibus(RankMethod):
    r"""The omnibus test: three methods in one, for an unknown number of effects.

    Assumes what its three parts assume: ``cauchy`` on the observed P-values, ``chisq`` under the correlated null, and
    decorrelated ``art(k)``. The result is the Cauchy combination of their P-values,

    .. math::

        T = \frac{1}{3} \sum_{m=1}^{3} \tan(\pi (1/2 - P_m)), \qquad P = \frac{1}{2} - \frac{\arctan T}{\pi}.

    With ``ld`` but no signs, or with ``decorrelate=False``, art is left out. Without ``ld`` the last two
    assume independence. The parts are dependent, so the result is approximate near 0.05,
    and more accurate in the tail. Beside a significant part, chisq and art count as at most about 0.995,
    which limits how far they can cancel it.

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

    def reported_statistic(self, statistic: Floats) -> Floats:
        return Cauchy().reported_statistic(statistic)

    def components(self, chosen: Dependence) -> list[Component]:
        """The Cauchy combination, the sum of squares, and ART unless the call has chosen the correlated null."""
        under_ld = Dependence.INDEPENDENT if chosen is Dependence.INDEPENDENT else Dependence.CORRELATED
        components = [
            Component(Cauchy(weighted=False), Dependence.INDEPENDENT),
            Component(Chisq(directional=self.directional), under_ld),
        ]
        if chosen is not Dependence.CORRELATED:
            components.append(Component(Art(self.k), chosen))
        return components

    def combine_components(self, components: list[MethodResult]) -> MethodResult:
        """The Cauchy combination of the components' P-values, without ART where decorrelation left no z-scores."""
        logp = np.array([component.logp for component in components])
        tested = np.ones(logp.shape, dtype=bool)
        if components[-1].by_bonferroni is not None:
            tested[-1] = ~components[-1].by_bonferroni
        # A chisq or art near 1 is no evidence against another part. As the best part falls from 0.05 to 0, their limit
        # falls from 1 to 0.995. The cauchy part is near 1 only if some P-values are, and then gets a note.
        best = np.exp(np.min(logp, axis=0, where=tested, initial=0))
        logp[1:] = np.minimum(logp[1:], np.log1p(-_LEAST_DISTANCE * np.maximum(1 - best / _SIGNIFICANT, 0)))
        _, group = np.nonzero(tested)
        result = Cauchy().test(GroupedPValues(PValues(logp[tested]), Groups.of(group, logp.shape[1])), Resampling())
        cauchy, chisq = components[:2]
        result.statistic.diagnostics = [*cauchy.statistic.diagnostics, *chisq.statistic.diagnostics]
        result.statistic.diagnostics.append(CANCELLED.at((best < _WORTH_A_NOTE) & (np.exp(result.logp) > 10 * best)))
        if chisq.relative_se is not None:  # a component's share of a small result is about that of its 1 / P
            result.relative_se = chisq.relative_se * scipy.special.softmax(-logp, axis=0)[1]
        result.statistic.k_used = components[-1].statistic.k_used
        return result
