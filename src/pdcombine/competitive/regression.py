"""Generalised least squares of the genes' z on one set or property at a time, for all of them at once.

With X the intercept and the covariates, P = W - WX (XᵀWX)⁻¹ XᵀW, and s a set's indicator or a property,

    d = sᵀPs,  beta = sᵀPy / d,  σ² = (yᵀPy - beta² d) / df,  se = sqrt(σ² / d).
"""

from typing import NamedTuple

import numpy as np
import scipy

from ..errors import PdcombineError
from ..numerics import LN2, Floats
from ..numerics.tails import log, log1mexp, log_beta_cdf
from .genes import Genes
from .weights import Weights

_COLLINEAR = 1e-9  # a column with less than this share of its variance to itself adds nothing to the others
_FEWEST_DEGREES = 3


class Fit(NamedTuple):
    """For each set or property. Both are NaN where the covariates leave nothing to test."""

    beta: Floats
    d: Floats


class Regression:
    def __init__(self, genes: Genes, weights: Weights, robust: bool) -> None:
        self.weights = weights
        y = genes.z
        if robust:  # a set of long genes is then compared with other long genes
            self.design = _design(np.hstack([genes.sizes, genes.covariates]), weights)
        else:  # MAGMA takes the sizes out of z beforehand
            sizes = _design(genes.sizes, weights)
            y = y - sizes @ (sizes.T @ weights.times(y))
            self.design = _design(genes.covariates, weights)
        self._weighted_design = weights.times(self.design)
        #: Py
        self.residuals = weights.times(y) - self._weighted_design @ (self._weighted_design.T @ y)
        #: yᵀPy
        self.total = float(y @ self.residuals)
        self.degrees = weights.rank - self.design.shape[1] - 1
        if self.degrees < _FEWEST_DEGREES or self.total < _COLLINEAR * len(genes):
            raise PdcombineError(
                f"The covariates leave nothing of these {len(genes):,} genes' scores to test. Give more genes, or "
                "fewer covariates."
            )

    def fit_sets(self, indicators: "scipy.sparse.csr_array") -> Fit:
        return self._fit(indicators, self.weights.forms(indicators))

    def fit_properties(self, columns: Floats) -> Fit:
        return self._fit(columns, np.einsum("ij,ij->j", columns, self.weights.times(columns)))

    def residual(self, columns: Floats) -> Floats:
        """What the covariates leave of each column."""
        return columns - self.design @ (self._weighted_design.T @ columns)

    def student(self, fit: Fit) -> tuple[Floats, Floats, Floats]:
        """t, and ln of its upper and lower tails."""
        variance = np.maximum(self.total - fit.beta**2 * fit.d, _COLLINEAR * self.total) / self.degrees
        t = fit.beta * np.sqrt(fit.d / variance)
        size = np.nan_to_num(np.abs(t))
        outer = log_beta_cdf(self.degrees / 2, 0.5, -np.log1p(size**2 / self.degrees)) - LN2
        outer = np.where(size < 1, log(scipy.special.stdtr(self.degrees, -size)), outer)  # the more exact there
        inner = log1mexp(outer)
        return t, np.where(t > 0, outer, inner), np.where(t > 0, inner, outer)

    def _fit(self, columns: Floats, forms: Floats) -> Fit:
        d = forms - ((columns.T @ self._weighted_design) ** 2).sum(axis=1)
        d = np.where(d > _COLLINEAR * forms, d, np.nan)
        return Fit(columns.T @ self.residuals / d, d)


def _design(covariates: Floats, weights: Weights) -> Floats:
    """A basis X of the intercept and the covariates, for which XᵀWX is the identity."""
    varying = covariates[:, np.ptp(covariates, axis=0) > 0]
    columns = np.column_stack([np.ones(len(varying)), (varying - varying.mean(axis=0)) / varying.std(axis=0)])
    values, vectors = np.linalg.eigh(columns.T @ weights.times(columns))
    kept = values > _COLLINEAR * values[-1]
    return columns @ (vectors[:, kept] / np.sqrt(values[kept]))
