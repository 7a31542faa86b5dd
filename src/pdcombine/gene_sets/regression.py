"""MAGMA's gene-set regression: generalised least squares (GLS) of the genes' z-scores on a set or a property.

Let y be the z-scores, s a set's indicator or a property, X the intercept and the covariates, and W the precision
matrix, a regularised inverse of the genes' correlation matrix. With P = W - WX (XᵀWX)⁻¹ XᵀW,

    d = sᵀPs,  beta = sᵀPy / d,  σ² = (yᵀPy - beta² d) / df,  se = sqrt(σ² / d).

Each s has a regression of its own, but Py is shared, so all of them are fitted at once.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from ..errors import PdcombineError
from ..numerics import MAX_MATRIX, Bools, Floats, Ints
from ..numerics.caching import cached_property
from ..numerics.ragged import chunks, stable_order
from ..numerics.tails import log_t_tails, z_from_logp

_MIN_Z = -3  # a P near 1 is no further evidence against a gene; this and the next two are MAGMA's limits
_MAX_Z_SD = 6  # standard deviations above the mean
_WINSOR_SD = 5  # standard deviations from the mean, for covariates and properties
_PROBIT_POWER = 1.1  # MAGMA's power, from the correlation of two sums of chi-squares to that of their probits
_MIN_EIGENVALUE = 0.1  # MAGMA truncates the eigenvalues below this
_SHRINKAGE = 0.5  # the robust model's weight of the identity matrix; chosen on simulated polygenic traits
_COLLINEAR = 1e-9  # a column is collinear with others if they leave less than this fraction of its variance
_MIN_DF = 3


@dataclass(frozen=True)
class GeneScores:
    """The genes of one analysis, sorted along the genome. Each array has an entry, or a row, for each gene."""

    z: Floats
    chromosome: Ints  # a number; each gene without a position has a number of its own
    start: Floats
    end: Floats
    sizes: Floats  # genes × technical covariates, such as the number of SNPs, and their logs
    covariates: Floats  # genes × the user's covariates

    def __len__(self) -> int:
        return len(self.z)


def probit_scores(logp: Floats) -> Floats:
    """z = Φ⁻¹(1 - P) from ln P, truncated as in MAGMA at -3 and at six standard deviations above the mean."""
    z = np.maximum(z_from_logp(logp, "greater"), _MIN_Z)
    return np.minimum(z, z.mean() + _MAX_Z_SD * z.std(ddof=1))


def winsorise(columns: Floats) -> Floats:
    """Clip each column of a genes × variables matrix at five standard deviations from its mean. NaN stays.

    This keeps a few outlying genes from making a result.
    """
    known = ~np.isnan(columns)
    counts = np.maximum(known.sum(axis=0), 2)
    mean = columns.sum(axis=0, where=known) / counts
    sd = np.sqrt(((columns - mean) ** 2).sum(axis=0, where=known) / (counts - 1))
    return np.clip(columns, mean - _WINSOR_SD * sd, mean + _WINSOR_SD * sd)


class GenePairs(NamedTuple):
    """A sparse correlation matrix: the genes with the indices ``one[i]`` and ``other[i]`` have correlation ``r[i]``."""

    one: Ints
    other: Ints
    r: Floats

    @classmethod
    def none(cls) -> "GenePairs":
        return cls(np.empty(0, dtype=np.intp), np.empty(0, dtype=np.intp), np.empty(0))


@dataclass(frozen=True)
class GenePrecision:
    """W, the regularised inverse of the genes' correlation matrix.

    W is block diagonal, with a block for each connected component of the correlated pairs. An uncorrelated gene is a
    block of one. The blocks are stored end to end in ``entries``, each row by row.
    """

    block: Ints  # of each gene
    offset: Ints  # of each gene within its block
    row_start: Ints  # of each gene's row, in entries
    entries: Floats
    blocks: list[Ints]  # the genes of each block that has several
    rank: int

    @classmethod
    def of(cls, count: int, pairs: GenePairs, robust: bool) -> "GenePrecision":
        """Invert the correlation matrix of ``count`` genes, block by block.

        As in MAGMA, a pair's r is first converted to the correlation of the z-scores, sign(r) |r|^1.1.
        """
        graph = scipy.sparse.coo_array((np.ones(len(pairs.r), dtype=bool), (pairs.one, pairs.other)), (count, count))
        _, block = scipy.sparse.csgraph.connected_components(graph, directed=False)
        sizes = np.bincount(block)
        if sizes.max() > MAX_MATRIX:
            raise PdcombineError(
                f"correlation= joins {sizes.max():,} genes in one block, and {MAX_MATRIX:,} can be decomposed. "
                "Leave out the pairs of distant genes."
            )
        order = stable_order(block)
        firsts = np.cumsum(sizes) - sizes
        offset = np.empty(count, dtype=np.intp)
        offset[order] = np.arange(count) - np.repeat(firsts, sizes)
        starts = np.cumsum(sizes**2) - sizes**2
        row_start = starts[block] + offset * sizes[block]

        entries = np.zeros(int((sizes**2).sum()))
        r = np.sign(pairs.r) * np.abs(pairs.r) ** _PROBIT_POWER
        entries[row_start[pairs.one] + offset[pairs.other]] = r
        entries[row_start[pairs.other] + offset[pairs.one]] = r
        entries[row_start + offset] = 1
        several = np.flatnonzero(sizes > 1)
        rank = count - int(sizes[several].sum())
        for each in several:
            matrix = entries[starts[each] : starts[each] + sizes[each] ** 2].reshape(sizes[each], -1)
            root = _inverse_root(matrix, robust)
            matrix[:] = root @ root.T
            rank += root.shape[1]
        return cls(block, offset, row_start, entries, [order[firsts[each] :][: sizes[each]] for each in several], rank)

    @cached_property
    def sandwich(self) -> "GenePrecision":
        """V = WCW, the covariance of Wy, where C is the whole correlation matrix and W is the robust model's.

        That W inverts (1 - a) C + a I, so V = (W - a W²) / (1 - a).
        """
        sandwich = replace(self, entries=self.entries.copy())
        for genes in self.blocks:
            w = self._matrix(genes)
            sandwich._matrix(genes)[:] = (w - _SHRINKAGE * (w @ w.T)) / (1 - _SHRINKAGE)
        return sandwich

    @property
    def trace_with_correlation(self) -> float:
        """tr(WC), for the robust model's W."""
        genes = np.arange(len(self.block))
        return float((len(genes) - _SHRINKAGE * self.at(genes, genes).sum()) / (1 - _SHRINKAGE))

    @cached_property
    def error_of_mean_square(self) -> float:
        """The standard error of ‖Wy‖² / yᵀWy for y ~ N(0, C), and the robust model's W.

        With c = tr V / tr(WC), it is about sqrt(2) ‖V - c WC‖ / tr(WC), where WC = (I - a W) / (1 - a).
        """
        genes, trace = np.arange(len(self.block)), self.trace_with_correlation
        c = self.sandwich.at(genes, genes).sum() / trace / (1 - _SHRINKAGE)
        difference = self.sandwich.entries + c * _SHRINKAGE * self.entries
        difference[self.row_start + self.offset] -= c
        return float(np.sqrt(2) * np.linalg.norm(difference) / trace)

    def at(self, one: Ints, other: Ints) -> Floats:
        """The entries W[one[i], other[i]]."""
        together = self.block[one] == self.block[other]
        column = np.where(together, self.offset[other], 0)
        return np.where(together, self.entries[self.row_start[one] + column], 0.0)

    def times(self, columns: Floats) -> Floats:
        """W times a vector, or a matrix with a row for each gene."""
        product = columns.copy()
        for genes in self.blocks:
            product[genes] = self._matrix(genes) @ columns[genes]
        return product

    def quadratic_forms(self, indicators: "scipy.sparse.csr_array") -> Floats:
        """sᵀWs for each column s of a sparse genes × sets matrix of 0s and 1s."""
        forms = np.asarray(indicators.sum(axis=0), dtype=float)  # as if W were the identity
        for genes in self.blocks:
            by_set = indicators[genes].T.tocsr()
            counts = np.diff(by_set.indptr)
            touched = np.flatnonzero(counts)
            for part in chunks(len(touched), len(genes), budget=1 << 21):
                some = by_set[touched[part]]
                row = np.repeat(np.arange(some.shape[0]), counts[touched[part]])
                at_members = (some @ self._matrix(genes))[row, some.indices]
                forms[touched[part]] += np.bincount(row, at_members - 1)
        return forms

    def _matrix(self, genes: Ints) -> Floats:
        """The block of W for one entry of ``blocks``, as a view."""
        return self.entries[self.row_start[genes[0]] :][: len(genes) ** 2].reshape(len(genes), -1)


def _inverse_root(matrix: Floats, robust: bool) -> Floats:
    """F such that FFᵀ is the block of W for this block R of the correlation matrix. F is genes × rank.

    MAGMA's model takes the pseudo-inverse of R, with small eigenvalues truncated. The robust model sets negative
    eigenvalues to 0 and inverts (R + I) / 2, so that a small difference between overlapping genes is not magnified.
    """
    values: Floats
    values, vectors = np.linalg.eigh(matrix)
    if robust:
        values = (1 - _SHRINKAGE) * np.maximum(values, 0) + _SHRINKAGE
    kept = values > _MIN_EIGENVALUE
    return vectors[:, kept] / np.sqrt(values[kept])


class Coefficients(NamedTuple):
    """The GLS estimate for each set or property. Both fields are NaN if it is collinear with the covariates."""

    beta: Floats
    d: Floats  # sᵀPs


class TailProbabilities(NamedTuple):
    """The test statistic t of each set or property, and its tail probabilities under the null."""

    t: Floats
    upper: Floats  # ln of the upper tail probability
    lower: Floats  # ln of the lower one
    bounded: Bools  # the smaller tail is only an upper bound


class Regression:
    """The GLS regression of the z-scores on the covariates, to which each set or property is then added.

    ``design`` is X, genes × rank, scaled so that XᵀWX = I. ``df`` is the residual degrees of freedom with one set or
    property in the model.
    """

    def __init__(self, genes: GeneScores, precision: GenePrecision, robust: bool) -> None:
        self.precision = precision
        y = genes.z
        if robust:
            # The sizes stay in the design, so that a set of long genes is compared with other long genes.
            # Each covariate enters twice: raw, as a skewed one explains most in its tail, and winsorised, as the
            # tested properties are.
            self.design = _orthonormal_design(
                np.hstack([genes.sizes, genes.covariates, winsorise(genes.covariates)]), precision
            )
        else:  # MAGMA regresses the sizes out of z beforehand
            sizes = _orthonormal_design(genes.sizes, precision)
            y = y - sizes @ (sizes.T @ precision.times(y))
            self.design = _orthonormal_design(winsorise(genes.covariates), precision)
        self._weighted_design = precision.times(self.design)
        #: Py
        self.residuals = precision.times(y) - self._weighted_design @ (self._weighted_design.T @ y)
        #: yᵀPy
        self.residual_ss = float(y @ self.residuals)
        self.df = precision.rank - self.design.shape[1] - 1
        if self.df < _MIN_DF or self.residual_ss < _COLLINEAR * len(genes):
            raise PdcombineError(
                f"The covariates leave nothing of these {len(genes):,} genes' z-scores to test. Give more genes, or "
                "fewer covariates."
            )

    def fit_sets(self, indicators: "scipy.sparse.csr_array") -> Coefficients:
        """Fit each column of a sparse genes × sets matrix of indicators."""
        return self._fit(indicators, self.precision.quadratic_forms(indicators))

    def fit_properties(self, columns: Floats) -> Coefficients:
        """Fit each column of a genes × properties matrix."""
        return self._fit(columns, np.einsum("ij,ij->j", columns, self.precision.times(columns)))

    def residualise(self, columns: Floats) -> Floats:
        """The GLS residuals (I - XXᵀW) s of each column s of a matrix with a row for each gene."""
        return columns - self.design @ (self._weighted_design.T @ columns)

    def coefficients(self, indicators: "scipy.sparse.csr_array") -> Floats:
        """XᵀWs, sets × rank: the regression of each column s of a sparse genes × sets matrix on the covariates."""
        return indicators.T @ self._weighted_design

    def t_test(self, fit: Coefficients) -> TailProbabilities:
        """MAGMA's test: t = beta / se, referred to Student's t distribution."""
        variance = np.maximum(self.residual_ss - fit.beta**2 * fit.d, _COLLINEAR * self.residual_ss) / self.df
        t = fit.beta * np.sqrt(fit.d / variance)
        return TailProbabilities(t, *log_t_tails(t, self.df), bounded=np.zeros(len(t), dtype=bool))

    def _fit(self, columns: Floats, quadratic_forms: Floats) -> Coefficients:
        """beta and d for each column s, given its sᵀWs."""
        # As XᵀWX = I, sᵀPs = sᵀWs - ‖XᵀWs‖².
        d = quadratic_forms - ((columns.T @ self._weighted_design) ** 2).sum(axis=1)
        d = np.where(d > _COLLINEAR * quadratic_forms, d, np.nan)
        return Coefficients(columns.T @ self.residuals / d, d)


def _orthonormal_design(covariates: Floats, precision: GenePrecision) -> Floats:
    """A basis X, genes × rank, of the intercept and the covariates, for which XᵀWX is the identity."""
    varying = covariates[:, np.ptp(covariates, axis=0) > 0]
    columns = np.column_stack([np.ones(len(varying)), (varying - varying.mean(axis=0)) / varying.std(axis=0)])
    values, vectors = np.linalg.eigh(columns.T @ precision.times(columns))
    kept = values > _COLLINEAR * values[-1]
    return columns @ (vectors[:, kept] / np.sqrt(values[kept]))
