"""Making each test that a method needs, under the null that it names."""

from dataclasses import dataclass, replace

import numpy as np

from .. import notes
from ..frames.table import Table
from ..methods.base import Component, Dependence, Method, MethodResult, Statistic
from ..methods.order_statistics import Bonferroni
from ..methods.pvalues import GroupedPValues
from ..numerics import Array, Bools, Ints
from ..numerics.caching import cached_property
from .gather import Gathered
from .plan import Plan


@dataclass(frozen=True)
class Tester:
    table: Table
    plan: Plan
    ld: Gathered | None
    observed: GroupedPValues  # the rows that can be used
    cells: Ints  # those that it covers, for each of which an outcome has a value
    sturdy: bool = False  # whether to leave the LD's weakest directions out of the decorrelated scores

    def outcome(self, method: Method) -> MethodResult:
        return method.combine_components([self._test(part) for part in method.components(self.plan.null)])

    def _test(self, part: Component) -> MethodResult:
        method, null = part
        if null in (Dependence.INDEPENDENT, Dependence.ANY):
            return method.test(self.observed, self.plan.resampling)
        assert self.ld is not None
        if null is Dependence.CORRELATED:
            sample = (
                replace(self.observed, correlated=self.ld.linked[self.cells]) if method.uses_spacings else self.observed
            )
            return self.ld.under_correlated_null(method, method.statistic(sample), self.cells)

        has_scores = self.ld.n_eff[self.cells] > 0
        if has_scores.all():
            return method.test(self.scores, self.plan.resampling)
        tested = method.test(self.scores, self.plan.resampling) if has_scores.any() else None
        return self._with_stand_ins(tested, has_scores)

    @cached_property
    def scores(self) -> GroupedPValues:
        """The decorrelated ones, of the cells that have any."""
        assert self.ld is not None
        z = self.ld.decorrelated - self.ld.from_weak if self.sturdy else self.ld.decorrelated
        sample, _ = self.table.sample_of_scores(z)
        return sample

    def _with_stand_ins(self, tested: MethodResult | None, has_scores: Bools) -> MethodResult:
        """A cell without scores gets Bonferroni's P-value, which holds under any LD."""

        def spread(values: Array, otherwise: float) -> Array:
            whole = np.full(len(has_scores), otherwise, dtype=values.dtype)
            whole[has_scores] = values
            return whole

        logp = Bonferroni().test(self.observed, self.plan.resampling).logp
        score = Statistic(np.full(len(logp), np.nan), notes={notes.NO_TRUSTED_SNP: ~has_scores})
        outcome = MethodResult(score, logp, untested=~has_scores)
        if tested is not None:
            logp[has_scores] = tested.logp
            score.value = spread(tested.statistic.value, np.nan)
            score.notes = {
                **score.notes,
                **{text: spread(where, False) for text, where in tested.statistic.notes.items()},
            }
            score.k_used = None if tested.statistic.k_used is None else spread(tested.statistic.k_used, 0)
            score.k_best = None if tested.statistic.k_best is None else spread(tested.statistic.k_best, 0)
            outcome.relative_se = None if tested.relative_se is None else spread(tested.relative_se, 0)
        return outcome
