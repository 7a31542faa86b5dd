"""The test itself: every set, or every property, against one list of scored genes."""

from typing import NamedTuple

import numpy as np

from ..numerics import LN2, Bools, Floats, Ints
from ..numerics.ragged import Groups
from .coexpression import Coexpression, Residuals
from .gene_z import Genes, clipped
from .membership import LOCUS_GAP, Members
from .regression import Fit, Regression, Tails
from .robust import Robust
from .weights import GenePairs, Weights

_ROUNDING = 1e-12  # of a property's size; a smaller range is no variation
_NOTHING_LEFT = 1e-6  # of a property's spread, once the covariates are taken out


class Findings(NamedTuple):
    """For each set or property. The numbers are NaN where the covariates leave nothing to test."""

    beta: Floats
    se: Floats
    t: Floats
    logp: Floats
    bounded: Bools  # that is only an upper bound
    lead: Ints  # the gene that adds most, or -1
    logp_without_lead: Floats


class CompetitiveTest:
    def __init__(
        self, genes: Genes, correlation: GenePairs | Residuals | float, robust: bool, alternative: str
    ) -> None:
        """``correlation`` is that of pairs of neighbours, the genes' residuals, or the mean within a set."""
        self._genes = genes
        self._alternative = alternative
        pairs = correlation if isinstance(correlation, GenePairs) else GenePairs.none()
        self._regression = Regression(genes, Weights.of(len(genes), pairs, robust), robust)
        self._model: Robust | Coexpression | None = None
        if not isinstance(correlation, GenePairs):
            self._model = Coexpression(self._regression, correlation)
        elif robust:
            self._model = Robust(genes, self._regression)

    def of_sets(self, members: Members) -> Findings:
        fit, tails = self._test_sets(members)
        adds = self._regression.residuals[members.gene] * self._directions(fit)[members.owner]
        by_set = Groups(members.owner, members.sizes)
        best = by_set.at_most(-adds, by_set.min(-adds))
        lead = best[np.unique(members.owner[best], return_index=True)[1]]
        _, without_lead = self._test_sets(members.without(np.isin(members.locus, members.locus[lead])))
        return self._findings(fit, tails, members.gene[lead], without_lead)

    def of_properties(self, values: Floats) -> Findings:
        """``values`` has a row for each gene, with NaN for a gap."""
        residuals = self._residuals(clipped(values))
        fit, tails = self._test_properties(residuals)
        lead = np.argmax(residuals * self._regression.residuals[:, None] * self._directions(fit), axis=0)
        _, without_lead = self._test_properties(self._regression.residual(np.where(self._near(lead), 0, residuals)))
        return self._findings(fit, tails, lead, without_lead)

    def _findings(self, fit: Fit, tails: Tails, lead: Ints, without_lead: Tails) -> Findings:
        untestable = np.isnan(fit.d)
        null_se = np.sqrt(self._regression.total / self._regression.degrees / fit.d)
        return Findings(
            beta=fit.beta,
            se=np.divide(fit.beta, tails.t, out=null_se, where=tails.t != 0),
            t=tails.t,
            logp=self._logp(tails),
            bounded=tails.bounded & (tails.t * self._directions(fit) > 0),
            lead=np.where(untestable, -1, lead),
            logp_without_lead=np.where(untestable, np.nan, self._logp(without_lead)),
        )

    def _test_sets(self, members: Members) -> tuple[Fit, Tails]:
        fit = self._regression.fit_sets(members.indicators())
        return fit, self._student(fit) if self._model is None else self._model.of_sets(members, fit)

    def _test_properties(self, residuals: Floats) -> tuple[Fit, Tails]:
        fit = self._regression.fit_properties(residuals)
        return fit, self._student(fit) if self._model is None else self._model.of_properties(residuals, fit)

    def _student(self, fit: Fit) -> Tails:
        return Tails(*self._regression.student(fit), bounded=np.zeros(len(fit.d), dtype=bool))

    def _logp(self, tails: Tails) -> Floats:
        both = np.minimum(np.minimum(tails.upper, tails.lower) + LN2, 0)
        logp = {"greater": tails.upper, "less": tails.lower, "two-sided": both}[self._alternative]
        return np.where(np.isnan(tails.t), np.nan, logp)

    def _directions(self, fit: Fit) -> Floats:
        """For each test, 1 if a high score adds to its evidence, and -1 if a low one does."""
        if self._alternative == "two-sided":
            return np.where(fit.beta < 0, -1.0, 1.0)
        return np.full(len(fit.beta), 1.0 if self._alternative == "greater" else -1.0)

    def _residuals(self, values: Floats) -> Floats:
        """What the covariates leave of each property. A gap gets the value that they predict, so it has no say."""
        design = self._regression.design
        for column in values.T:
            gaps = np.isnan(column)
            if gaps.any():
                column[gaps] = design[gaps] @ np.linalg.lstsq(design[~gaps], column[~gaps], rcond=None)[0]
        residuals = self._regression.residual(values - values.mean(axis=0))
        varies = np.ptp(values, axis=0) > _ROUNDING * np.abs(values).max(axis=0)
        is_left = residuals.std(axis=0) > _NOTHING_LEFT * values.std(axis=0)
        return np.where(varies & is_left, residuals, 0)

    def _near(self, leads: Ints) -> Bools:
        """Genes × leads: those within a locus's reach of each."""
        genes = self._genes
        gap = np.maximum(genes.start[:, None] - genes.end[leads], genes.start[leads] - genes.end[:, None])
        return (genes.chromosome[:, None] == genes.chromosome[leads]) & ~(gap > LOCUS_GAP)
