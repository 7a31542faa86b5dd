"""The robust model: two corrections of MAGMA's regression (see `regression`). They are ours, and unpublished.

1. W inverts a shrunken correlation matrix, and in a polygenic trait neighbouring genes are more correlated than LD
explains. So with e = Py / σ the standardised residuals, the variance of sᵀe has two terms. One is the sandwich variance
that the genes' whole correlation matrix C implies. The other comes from the residuals' autocovariance γ along the gene
order, less the autocovariance γ_C that C implies, much as in a heteroskedasticity and autocorrelation consistent (HAC)
estimator:

    variance = κ sᵀPCPs + Σ sᵢ sⱼ (γ - γ_C)(|i - j|) × d / Σ sᵢ sⱼ γ_W(|i - j|),  t = sᵀe / sqrt(variance).

There s is centred, and the sums are over the pairs on one chromosome that are fewer than 60 genes apart. κ makes the
variance of z that of σ² on average. The last factor allows for the covariates, with γ_W the mean entries of W.

The given correlations are those of sums of chi-squares, and other gene tests are less correlated. So C is their matrix
moved a share 1 - θ of the way to W⁻¹, which has half of each. θ is estimated from eᵀe, as in Rao's MINQUE.

2. A sum over a few loci does not have a normal tail. So t is referred to the bootstrap distribution of a sum of m
residuals, by a saddlepoint approximation (`ResampledSum`), where m is the effective number of loci.
"""

from copy import copy

import numpy as np

from ..numerics import Floats, Ints
from ..numerics.resampled_sum import ResampledSum
from .membership import LOCUS_GAP, SetMembership
from .regression import Coefficients, GeneScores, Regression, TailProbabilities

_LAGS = 60  # genes; further apart, real traits show no autocorrelation
_NO_SKEW_DRAWS = 1e9  # draws, for a sum without skew
_ROUNDING = 1e-9
_MIN_INFLATION = 0.25  # in a short list of genes, noise in the autocovariances could otherwise cancel the variance
_LEAST_VARIANCE = 0.1  # over d; C implies less only for a contrast between genes that it takes to be identical


class RobustModel:
    """The residuals' autocovariance and empirical distribution, estimated once for all sets or properties."""

    def __init__(self, genes: GeneScores, regression: Regression) -> None:
        self._sandwich = regression.precision.sandwich  # V = WCW
        all_genes, chromosome = np.arange(len(genes)), genes.chromosome
        self._diagonal = self._sandwich.at(all_genes, all_genes)
        self._diagonal_of_precision = regression.precision.at(all_genes, all_genes)
        self._windows = _window_starts(genes)
        #: For each lag l, the genes i for which gene i + l is on the same chromosome.
        self._firsts = [
            np.flatnonzero(chromosome[lag:] == chromosome[: len(chromosome) - lag])
            for lag in range(min(_LAGS, len(chromosome)))
        ]
        self._pair_counts = np.array(list(map(len, self._firsts)))
        #: For each lag, the sum of V, and that of W, over those pairs.
        self._of_sandwich, self._of_precision = (
            np.array([matrix.at(first, first + lag).sum() for lag, first in enumerate(self._firsts)])
            for matrix in (self._sandwich, regression.precision)
        )
        self._estimate(regression)

    def with_regression(self, regression: Regression) -> "RobustModel":
        """The model of the same genes for a regression on other covariates."""
        model = copy(self)
        model._estimate(regression)
        return model

    def _estimate(self, regression: Regression) -> None:
        self._regression = regression
        self._sandwich_design = self._sandwich.times(regression.design)
        explained = np.einsum("ij,ij->", regression.design, self._sandwich_design)
        df, trace = regression.df + 1, regression.precision.trace_with_correlation
        self._sigma = np.sqrt(regression.residual_ss / df)
        e = regression.residuals / self._sigma
        self._theta = theta = self._share_of_correlation(e @ e / df, trace / len(e))
        self._kappa = df / (theta * (trace - explained) + (1 - theta) * df)  # over tr(PC)
        # Dividing by the number of genes, and not of pairs, limits the noise at lags with few pairs.
        observed = np.array([e[first] @ e[first + lag] for lag, first in enumerate(self._firsts)])
        implied = self._kappa * (theta * self._of_sandwich + (1 - theta) * self._of_precision)
        sums = np.array([observed - implied, self._of_precision])
        #: 2 × lags: γ - γ_C and γ_W, doubled at lags above 0 for (i, j) and (j, i).
        self._covariances = sums * np.where(np.arange(len(self._firsts)) > 0, 2, 1) / len(e)
        self._sums = ResampledSum(e / np.sqrt(theta * self._diagonal + (1 - theta) * self._diagonal_of_precision))

    def _share_of_correlation(self, mean_square: float, trace: float) -> float:
        """θ, from 0 to 1, for a mean square of the residuals e. ``trace`` is tr(WC) at θ = 1, for each gene.

        With v and w the mean diagonals of V and W, the mean square is expected to be
        (θ v + (1 - θ) w) / (θ trace + 1 - θ). Only what exceeds its standard error counts against θ = 1.
        """
        v, w = float(self._diagonal.mean()), float(self._diagonal_of_precision.mean())
        square = min(mean_square - self._regression.precision.error_of_mean_square, w)
        if not self._sandwich.blocks or square <= v / trace + _ROUNDING:
            return 1.0
        return float((square - w) / (v - w - square * (trace - 1)))

    def test_sets(self, members: SetMembership, fit: Coefficients) -> TailProbabilities:
        """The corrected t of each set, and its tail probabilities."""
        variances = np.outer(members.sizes, self._covariances[:, 0])
        for one, other in members.pairs(members.segment, len(self._firsts)):
            lag = members.gene[other] - members.gene[one]
            for i, covariance in enumerate(self._covariances):
                variances[:, i] += np.bincount(members.gene_set[one], covariance[lag], members.count)
        fractions = members.sizes / len(members.genes)
        variances -= np.outer(fractions**2, self._covariances @ self._pair_counts)  # as if each indicator were centred
        # With b = XᵀWs, Ps = W (s - Xb). So sᵀPCPs = sᵀVs - bᵀ (2 XᵀVs - XᵀVXb).
        indicators = members.indicators()
        b = self._regression.coefficients(indicators)
        cross_terms = 2 * (indicators.T @ self._sandwich_design) - b @ (
            self._regression.design.T @ self._sandwich_design
        )
        sandwich = self._sandwich.quadratic_forms(indicators) - np.einsum("ij,ij->i", b, cross_terms)
        t = self._corrected_t(fit, sandwich, variances)
        return TailProbabilities(t, *self._sums.log_tails(t, self._effective_loci(members)))

    def test_properties(self, residuals: Floats, fit: Coefficients) -> TailProbabilities:
        """The corrected t of each property, and its tail probabilities.

        ``residuals`` is genes × properties, with the covariates regressed out.
        """
        by_lag = [
            np.einsum("ij,ij->j", residuals[first], residuals[first + lag]) for lag, first in enumerate(self._firsts)
        ]
        sandwich = np.einsum("ij,ij->j", residuals, self._sandwich.times(residuals))
        t = self._corrected_t(fit, sandwich, np.transpose(by_lag) @ self._covariances.T)
        # Windows take the role of a set's loci, but a window's weight may be negative. If the sum of the cubed
        # weights is negative, the skew is reversed and so the tails are exchanged.
        variances = np.add.reduceat(residuals**2, self._windows)
        signs = np.sign(np.add.reduceat(residuals**3, self._windows))
        cubes = (signs * variances**1.5).sum(axis=0)
        draws = np.minimum(_effective_draws(variances.sum(axis=0), cubes), len(self._windows))
        reflected = cubes < 0
        upper, lower, bounded = self._sums.log_tails(np.where(reflected, -t, t), draws)
        return TailProbabilities(t, np.where(reflected, lower, upper), np.where(reflected, upper, lower), bounded)

    def _corrected_t(self, fit: Coefficients, sandwich: Floats, variances: Floats) -> Floats:
        """Each test's t. ``sandwich`` is sᵀPCPs at θ = 1, and ``variances``, tests × 2, sums γ - γ_C and γ_W."""
        excess, of_precision = variances.T
        excess = np.divide(excess * fit.d, of_precision, out=np.zeros(len(excess)), where=of_precision > 0)
        # θ is an average, and a cluster of genes that share all their SNPs keeps its correlations. So θ may only add.
        sandwich = np.maximum(self._theta * sandwich + (1 - self._theta) * fit.d, sandwich)
        implied = np.maximum(self._kappa * sandwich, _LEAST_VARIANCE * fit.d)
        return fit.beta * fit.d / np.sqrt(np.maximum(implied + excess, _MIN_INFLATION * implied)) / self._sigma

    def _effective_loci(self, members: SetMembership) -> Floats:
        """For each set, how many loci of equal variance would give its sum the same skewness.

        A locus's variance is the sum of V over its pairs of genes.
        """
        variances = np.bincount(members.locus, self._diagonal[members.gene])
        if self._sandwich.blocks:  # some genes are correlated
            for one, other in members.pairs(members.locus):
                between = self._sandwich.at(members.gene[one], members.gene[other])
                variances += np.bincount(members.locus[one], 2 * between, len(variances))

        def sum_by_set(power: float) -> Floats | Ints:
            return np.bincount(members.set_of_locus, np.maximum(variances, 0) ** power, members.count)

        return _effective_draws(sum_by_set(1), sum_by_set(1.5))


def _effective_draws(variances: Floats | Ints, cubes: Floats | Ints) -> Floats:
    """The number m of equally weighted draws whose sum has the skewness of Σ wᵢxᵢ, given Σ wᵢ² and Σ wᵢ³.

    The two skewnesses are that of x times 1 / √m and times Σ wᵢ³ / (Σ wᵢ²)^1.5, so m = (Σ wᵢ²)³ / (Σ wᵢ³)².
    """
    draws = np.divide(variances**3, cubes**2, out=np.full(len(cubes), _NO_SKEW_DRAWS), where=cubes**2 > 0)
    return np.maximum(draws, 1)


def _window_starts(genes: GeneScores) -> Ints:
    """The index of the first gene in each 2 Mb window.

    Windows stand for loci when a property is tested, since it covers every gene and leaves no gaps to cut at.
    """
    window = np.nan_to_num(genes.start) // (2 * LOCUS_GAP)
    is_first = (np.diff(genes.chromosome, prepend=-1) != 0) | (np.diff(window, prepend=-1) != 0)
    return np.flatnonzero(is_first)
