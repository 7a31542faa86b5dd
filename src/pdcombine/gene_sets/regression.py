"""Generalised least squares of the genes' z on one set or property at a time, for all of them at once.

With X the intercept and the covariates, P = W - WX (XᵀWX)⁻¹ XᵀW, and s a set's indicator or a property,

    d = sᵀPs,  beta = sᵀPy / d,  σ² = (yᵀPy - beta² d) / df,  se = sqrt(σ² / d).
"""

from typing import NamedTuple

import numpy as np
import scipy

from ..errors import PdcombineError
from ..numerics import Bools, Floats
from ..numerics.tails import log_t_tails
from .gene_z import Genes, clipped
from .weights import Weights

_COLLINEAR = 1e-9  # a column with less than this share of its variance to itself adds nothing to the others
_FEWEST_DEGREES = 3


class Fit(NamedTuple):
    """For each set or property. Both are NaN where the covariates leave nothing to test."""

    beta: Floats
    d: Floats


class Tails(NamedTuple):
    t: Floats
    upper: Floats  # ln P
    lower: Floats
    bounded: Bools  # the smaller tail is only an upper bound


class Regression:
    def __init__(self, genes: Genes, weights: Weights, robust: bool) -> None:
        self.weights = weights
        y = genes.z
        if robust:  # a set of long genes is then compared with other long genes
            # A skewed covariate explains the most where it would be clipped. A property is compared as clipped.
            self.design = _design(np.hstack([genes.sizes, genes.covariates, clipped(genes.covariates)]), weights)
        else:  # MAGMA takes the sizes out of z beforehand
            sizes = _design(genes.sizes, weights)
            y = y - sizes @ (sizes.T @ weights.times(y))
            self.design = _design(clipped(genes.covariates), weights)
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
        return t, *log_t_tails(t, self.degrees)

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
