"""The omnibus test: methods that suit different signals, as one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from ..errors import OptionError, as_list, check_choice
from ..numerics import Floats
from ..numerics.ragged import Groups
from .art import Art
from .base import Component, Dependence, Method, MethodResult, RankMethod, Resampling
from .heavy_tailed import CANCELLED, Cauchy
from .pvalues import GroupedPValues, PValues
from .ridge import Ridge
from .sums import Chisq

PARTS = ("cauchy", "chisq", "art", "ridge")
_DEFAULT_PARTS = PARTS[:3]
_SIGNIFICANT, _LEAST_DISTANCE = 0.05, 0.005
_WORTH_A_NOTE = 0.001  # the best part, if the result is over ten times that; without cancellation it is at most four


@dataclass(frozen=True)
class Omnibus(RankMethod):
    r"""The omnibus test: several methods in one, for an unknown number of effects.

    Assumes what its parts assume. By default they are ``cauchy`` on the observed P-values, ``chisq`` under the
    correlated null, and decorrelated ``art(k)``. The result is the Cauchy combination of their M P-values,

    .. math::

        T = \frac{1}{M} \sum_{m=1}^{M} \tan(\pi (1/2 - P_m)), \qquad P = \frac{1}{2} - \frac{\arctan T}{\pi}.

    With ``ld`` but no signs, or with ``decorrelate=False``, the default leaves out art. Without ``ld``, all but
    cauchy assume independence. The parts are dependent, so the result is approximate near 0.05,
    and more accurate in the tail. A P-value near 1 could cancel a significant part. So where one part is significant,
    the P-values of chisq, art and ridge are capped at about 0.995.

    Parameters
    ----------
    parts : list of str, optional
        The methods to join, out of "cauchy", "chisq", "art" and "ridge". To scan a genome, use ["cauchy", "ridge"].
        Naming them adds a column ``pvalue_<part>`` for each. That of art is NaN where no SNP could be decorrelated.

    Examples
    --------
    >>> import pandas as pd, pdcombine
    >>> snps = pd.DataFrame({"z": [2.0, -2.5]})
    >>> snps.pcomb.omnibus(k=2, ld=[[1, 0.3], [0.3, 1]])[["dependence", "pvalue"]]
         dependence  pvalue
    0  decorrelated  0.0022
    >>> snps.pcomb.omnibus(parts=["cauchy", "ridge"], ld=[[1, 0.3], [0.3, 1]]).filter(like="pvalue").round(4)
       pvalue  pvalue_cauchy  pvalue_ridge
    0  0.0016         0.0195        0.0009

    References
    ----------
    These choices of parts are ours, and unpublished. For the parts, see ``cauchy``, ``chisq``, ``art`` and ``ridge``.
    """

    parts: tuple[str, ...] | None = None
    name = "omnibus"
    squares_z = True
    takes_n_tests = False

    @classmethod
    def instances(cls, **own: Any) -> list[Method]:
        if "parts" in own:
            parts = as_list("parts", own["parts"])
            for part in parts:
                check_choice("parts", part, PARTS)
            own["parts"] = tuple(dict.fromkeys(map(str, parts)))
            if "art" not in parts:
                own.pop("k", None)
        return super().instances(**own)

    @property
    def has_k(self) -> bool:
        return self.parts is None or "art" in self.parts

    @property
    def part_names(self) -> tuple[str, ...]:
        return self.parts or ()

    @property
    def needs_z(self) -> bool:
        return True

    def reported_statistic(self, statistic: Floats) -> Floats:
        return Cauchy().reported_statistic(statistic)

    def dependence_under(self, chosen: Dependence) -> Dependence:
        """That of the part which depends most on the LD."""
        if self.has_k or chosen is Dependence.INDEPENDENT:
            return chosen
        if "ridge" in self.part_names:
            return Dependence.RIDGE
        return Dependence.CORRELATED if "chisq" in self.part_names else Dependence.ANY

    def components(self, chosen: Dependence) -> list[Component]:
        """The parts, in the order of `PARTS`. ART cannot be one if the call has chosen the correlated null."""
        ridge = Ridge(directional=self.directional)
        under_ld = Dependence.INDEPENDENT if chosen is Dependence.INDEPENDENT else Dependence.CORRELATED
        available = [
            Component(Cauchy(weighted=False), Dependence.INDEPENDENT),
            Component(Chisq(directional=self.directional), under_ld),
            Component(ridge, ridge.dependence_under(chosen)),
        ]
        if chosen is not Dependence.CORRELATED:
            available.insert(2, Component(Art(self.k), chosen))
        elif "art" in self.part_names:
            raise OptionError(
                'The part "art" needs decorrelation, which needs signs, and is off with decorrelate=False and by '
                'default with direction= or Panel.from_data. Give parts=["cauchy", "chisq"].'
            )
        return [each for each in available if each.method.name in (self.parts or _DEFAULT_PARTS)]

    def run(self, chosen: Dependence, test: Callable[[Component], MethodResult]) -> MethodResult:
        """The Cauchy combination of the parts' P-values, without ART where decorrelation left no z-scores."""
        parts = {component.method.name: test(component) for component in self.components(chosen)}
        logp = np.array([part.logp for part in parts.values()])
        notes = [note for name, part in parts.items() if name != "art" for note in part.statistic.diagnostics]
        tested = np.ones(logp.shape, dtype=bool)
        if (art := parts.get("art")) is not None:
            if len(parts) == 1:
                notes = art.statistic.diagnostics
            elif art.by_bonferroni is not None:
                tested[list(parts).index("art")] = ~art.by_bonferroni
        shown = dict(zip(parts, np.where(tested, logp, np.nan), strict=True))

        # A sum of squares or art near 1 is no evidence against another part. As the best part falls from 0.05 to 0,
        # their limit falls from 1 to 0.995. The cauchy part is near 1 only if some P-values are, and then gets a note.
        best = np.exp(np.min(logp, axis=0, where=tested, initial=0))
        limited = slice(1 if "cauchy" in parts else 0, None)
        logp[limited] = np.minimum(logp[limited], np.log1p(-_LEAST_DISTANCE * np.maximum(1 - best / _SIGNIFICANT, 0)))
        _, group = np.nonzero(tested)
        result = Cauchy().test(GroupedPValues(PValues(logp[tested]), Groups.of(group, logp.shape[1])), Resampling())

        cancelled = (best < _WORTH_A_NOTE) & (np.exp(result.logp) > 10 * best)
        result.statistic.diagnostics = [*notes, CANCELLED.at(cancelled)]
        if "chisq" in parts and (relative_se := parts["chisq"].relative_se) is not None:
            # A part's share of a small result is about that of its 1 / P.
            result.relative_se = relative_se * scipy.special.softmax(-logp, axis=0)[list(parts).index("chisq")]
        result.statistic.k_used = None if art is None else art.statistic.k_used
        result.part_logp = {name: shown[name] for name in self.part_names}
        return result
