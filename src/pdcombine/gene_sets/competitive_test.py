"""The competitive test: whether a set's genes, or genes with more of a property, have higher z-scores than the rest.

All models start from the GLS fit in `regression`. The P-value is then that of MAGMA's t test, of `robust`, or of
`coexpression`.
"""

from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..numerics import LN2, Bools, Floats, Ints
from ..numerics.ragged import Groups
from .coexpression import CoexpressionModel, ScoreCorrelation
from .membership import LOCUS_GAP, SetMembership
from .regression import Coefficients, GenePairs, GenePrecision, GeneScores, Regression, TailProbabilities, winsorise
from .robust import RobustModel

_ROUNDING = 1e-12  # a property is constant if its range is below this fraction of its largest value
_COLLINEAR = 1e-6  # a property is collinear if the covariates leave less than this fraction of its standard deviation


class CompetitiveResult(NamedTuple):
    """An entry for each set or property. The numbers are NaN if it is constant or collinear with the covariates."""

    beta: Floats
    se: Floats
    t: Floats
    logp: Floats
    bounded: Bools  # logp is only an upper bound
    lead: Ints  # the index of the gene that contributes most, or -1
    logp_without_lead: Floats  # with the lead gene's locus left out
    directions: Floats  # 1 if a high z-score adds to the evidence, and -1 if a low one does


class CompetitiveTest:
    """The competitive test on one list of genes, for any number of sets or properties.

    ``correlation`` chooses the model. Pairs of neighbouring genes give MAGMA's model or the ``robust`` one. A
    `ScoreCorrelation`, or a number for the mean correlation within a set, gives the model for co-expression.
    """

    def __init__(
        self, genes: GeneScores, correlation: GenePairs | ScoreCorrelation | float, robust: bool, alternative: str
    ) -> None:
        self._genes, self._correlation, self._robust, self._alternative = genes, correlation, robust, alternative
        pairs = correlation if isinstance(correlation, GenePairs) else GenePairs.none()
        self._regression = Regression(genes, GenePrecision.of(len(genes), pairs, robust), robust)
        self._model: RobustModel | CoexpressionModel | None = None
        if not isinstance(correlation, GenePairs):
            self._model = CoexpressionModel(self._regression, correlation)
        elif robust:
            self._model = RobustModel(genes, self._regression)

    def logp_given(self, parent: Ints, members: SetMembership) -> Floats:
        """Each set's ln P with one more covariate: the indicator of the genes ``parent``."""
        indicator = np.zeros((len(self._genes), 1))
        indicator[parent] = 1
        genes = replace(self._genes, covariates=np.hstack([self._genes.covariates, indicator]))
        test = copy(self)
        test._regression = Regression(genes, self._regression.precision, self._robust)
        if isinstance(self._model, RobustModel):
            test._model = self._model.with_regression(test._regression)
        elif not isinstance(self._correlation, GenePairs):
            test._model = CoexpressionModel(test._regression, self._correlation)
        return self._logp(test._fit_sets(members)[1])

    def test_sets(self, members: SetMembership) -> CompetitiveResult:
        """Test each set, and again without the locus of its lead: the gene with the most extreme residual."""
        fit, tails = self._fit_sets(members)
        contribution = self._regression.residuals[members.gene] * self._directions(fit)[members.gene_set]
        by_set = Groups(members.gene_set, members.sizes)
        best = by_set.at_most(-contribution, by_set.min(-contribution))
        lead = best[np.unique(members.gene_set[best], return_index=True)[1]]
        _, without_lead = self._fit_sets(members.without(np.isin(members.locus, members.locus[lead])))
        return self._result(fit, tails, members.gene[lead], without_lead)

    def test_properties(self, values: Floats) -> CompetitiveResult:
        """Test each column of a genes × properties matrix, which may hold NaN, and again without the lead's locus.

        The lead is the gene with the largest term of sᵀPy in the direction tested.
        """
        residuals = self._residualise_properties(winsorise(values))
        fit, tails = self._fit_properties(residuals)
        lead = np.argmax(residuals * self._regression.residuals[:, None] * self._directions(fit), axis=0)
        _, without_lead = self._fit_properties(
            self._regression.residualise(np.where(self._in_locus_of(lead), 0, residuals))
        )
        return self._result(fit, tails, lead, without_lead)

    def _result(
        self, fit: Coefficients, tails: TailProbabilities, lead: Ints, without_lead: TailProbabilities
    ) -> CompetitiveResult:
        """Assemble the result. se is beta / t, so that it includes the model's correction of the variance."""
        untestable = np.isnan(fit.d)
        null_se = np.sqrt(self._regression.residual_ss / self._regression.df / fit.d)
        return CompetitiveResult(
            beta=fit.beta,
            se=np.divide(fit.beta, tails.t, out=null_se, where=tails.t != 0),
            t=tails.t,
            logp=self._logp(tails),
            bounded=tails.bounded & (tails.t * self._directions(fit) > 0),
            lead=np.where(untestable, -1, lead),
            logp_without_lead=np.where(untestable, np.nan, self._logp(without_lead)),
            directions=self._directions(fit),
        )

    def _fit_sets(self, members: SetMembership) -> tuple[Coefficients, TailProbabilities]:
        fit = self._regression.fit_sets(members.indicators())
        return fit, self._regression.t_test(fit) if self._model is None else self._model.test_sets(members, fit)

    def _fit_properties(self, residuals: Floats) -> tuple[Coefficients, TailProbabilities]:
        fit = self._regression.fit_properties(residuals)
        return fit, self._regression.t_test(fit) if self._model is None else self._model.test_properties(residuals, fit)

    def _logp(self, tails: TailProbabilities) -> Floats:
        """ln P under the alternative. The two-sided P-value is twice the smaller tail."""
        both = np.minimum(np.minimum(tails.upper, tails.lower) + LN2, 0)
        logp = {"greater": tails.upper, "less": tails.lower, "two-sided": both}[self._alternative]
        return np.where(np.isnan(tails.t), np.nan, logp)

    def _directions(self, fit: Coefficients) -> Floats:
        """For each test, 1 if a high z-score adds to its evidence, and -1 if a low one does."""
        if self._alternative == "two-sided":
            return np.where(fit.beta < 0, -1.0, 1.0)
        return np.full(len(fit.beta), 1.0 if self._alternative == "greater" else -1.0)

    def _residualise_properties(self, values: Floats) -> Floats:
        """Regress the covariates out of each column of ``values``. A constant or collinear column becomes 0.

        A missing value is first replaced, in place, by its prediction from the covariates, so that it has no influence.
        """
        design = self._regression.design
        for column in values.T:
            missing = np.isnan(column)
            if missing.any():
                column[missing] = design[missing] @ np.linalg.lstsq(design[~missing], column[~missing], rcond=None)[0]
        residuals = self._regression.residualise(values - values.mean(axis=0))
        varies = np.ptp(values, axis=0) > _ROUNDING * np.abs(values).max(axis=0)
        not_collinear = residuals.std(axis=0) > _COLLINEAR * values.std(axis=0)
        return np.where(varies & not_collinear, residuals, 0)

    def _in_locus_of(self, leads: Ints) -> Bools:
        """A genes × leads mask of the genes within LOCUS_GAP of each lead gene."""
        genes = self._genes
        gap = np.maximum(genes.start[:, None] - genes.end[leads], genes.start[leads] - genes.end[:, None])
        return (genes.chromosome[:, None] == genes.chromosome[leads]) & ~(gap > LOCUS_GAP)
