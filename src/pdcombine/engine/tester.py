"""Making each test that a method needs, under the null that it names."""

from dataclasses import dataclass, replace

import numpy as np

from .. import notes
from ..frames.table import Table
from ..methods.base import Method, Null, Outcome, Part, Score
from ..methods.order_statistics import Bonferroni
from ..methods.pvalues import Sample
from ..numerics import Array, Bools, Ints
from ..numerics.caching import cached_property
from .gather import Gathered
from .plan import Plan


@dataclass(frozen=True)
class Tester:
    table: Table
    plan: Plan
    ld: Gathered | None
    observed: Sample  # the rows that can be used
    cells: Ints  # those that it covers, for each of which an outcome has a value
    sturdy: bool = False  # whether to leave the LD's weakest directions out of the decorrelated scores

    def outcome(self, method: Method) -> Outcome:
        return method.join([self._test(part) for part in method.parts(self.plan.null)])

    def _test(self, part: Part) -> Outcome:
        method, null = part
        if null in (Null.INDEPENDENT, Null.ANY):
            return method.test(self.observed, self.plan.resampling)
        assert self.ld is not None
        if null is Null.CORRELATED:
            sample = replace(self.observed, linked=self.ld.linked[self.cells]) if method.uses_gaps else self.observed
            return self.ld.under_correlated_null(method, method.score(sample), self.cells)

        has_scores = self.ld.n_eff[self.cells] > 0
        if has_scores.all():
            return method.test(self.scores, self.plan.resampling)
        tested = method.test(self.scores, self.plan.resampling) if has_scores.any() else None
        return self._with_stand_ins(tested, has_scores)

    @cached_property
    def scores(self) -> Sample:
        """The decorrelated ones, of the cells that have any."""
        assert self.ld is not None
        z = self.ld.decorrelated - self.ld.from_weak if self.sturdy else self.ld.decorrelated
        sample, _ = self.table.sample_of_scores(z)
        return sample

    def _with_stand_ins(self, tested: Outcome | None, has_scores: Bools) -> Outcome:
        """A cell without scores gets Bonferroni's P-value, which holds under any LD."""

        def spread(values: Array, otherwise: float) -> Array:
            whole = np.full(len(has_scores), otherwise, dtype=values.dtype)
            whole[has_scores] = values
            return whole

        logp = Bonferroni().test(self.observed, self.plan.resampling).logp
        score = Score(np.full(len(logp), np.nan), notes={notes.NO_TRUSTED_SNP: ~has_scores})
        outcome = Outcome(score, logp, untested=~has_scores)
        if tested is not None:
            logp[has_scores] = tested.logp
            score.value = spread(tested.score.value, np.nan)
            score.notes = {**score.notes, **{text: spread(where, False) for text, where in tested.score.notes.items()}}
            score.k_used = None if tested.score.k_used is None else spread(tested.score.k_used, 0)
            score.k_best = None if tested.score.k_best is None else spread(tested.score.k_best, 0)
            outcome.relative_se = None if tested.relative_se is None else spread(tested.relative_se, 0)
        return outcome
