"""The robust model: two corrections of MAGMA's regression (see `regression`). They are ours, and unpublished.

1. In a polygenic trait, neighbouring genes are more correlated than LD explains. With e = Py / σ the standardised
residuals, the variance of sᵀe is therefore estimated from their autocovariance γ along the gene order, much as in a
heteroskedasticity and autocorrelation consistent (HAC) estimator. With γ₀ the autocovariance that W implies,

    inflation = Σ sᵢ sⱼ γ(|i - j|) / Σ sᵢ sⱼ γ₀(|i - j|),  t = beta sqrt(d / inflation) / σ,

where s is centred, and the sums are over the pairs on one chromosome that are fewer than 60 genes apart.

2. A sum over a few loci does not have a normal tail. So t is referred to the bootstrap distribution of a sum of m
residuals, by a saddlepoint approximation (`ResampledSum`), where m is the effective number of loci.
"""

import numpy as np

from ..numerics import Floats, Ints
from ..numerics.resampled_sum import ResampledSum
from .membership import LOCUS_GAP, SetMembership
from .regression import Coefficients, GeneScores, Regression, TailProbabilities

_LAGS = 60  # genes; further apart, real traits show no autocorrelation
_NO_SKEW_DRAWS = 1e9  # draws, for a sum without skew
_MIN_INFLATION = 0.25  # in a short list of genes, noise in the autocovariances could otherwise cancel the variance


class RobustModel:
    """The residuals' autocovariance and empirical distribution, estimated once for all sets or properties."""

    def __init__(self, genes: GeneScores, regression: Regression) -> None:
        self._regression = regression
        self._precision = regression.precision
        self._sigma = np.sqrt(regression.residual_ss / (regression.df + 1))
        e = regression.residuals / self._sigma
        all_genes = np.arange(len(genes))
        chromosome = genes.chromosome
        #: For each lag l, the genes i for which gene i + l is on the same chromosome.
        self._firsts = [
            np.flatnonzero(chromosome[lag:] == chromosome[: len(chromosome) - lag])
            for lag in range(min(_LAGS, len(chromosome)))
        ]
        self._pair_counts = np.array(list(map(len, self._firsts)))
        # Dividing by the number of genes, and not of pairs, limits the noise at lags with few pairs.
        observed = [e[first] @ e[first + lag] for lag, first in enumerate(self._firsts)]
        expected = [self._precision.at(first, first + lag).sum() for lag, first in enumerate(self._firsts)]
        multiplicity = np.where(np.arange(len(self._firsts)) > 0, 2, 1)
        #: 2 × lags: the observed and the expected autocovariance, doubled at lags above 0 for (i, j) and (j, i).
        self._covariances = np.array([observed, expected]) * multiplicity / len(genes)
        self._diagonal = self._precision.at(all_genes, all_genes)
        self._windows = _window_starts(genes)
        self._sums = ResampledSum(e / np.sqrt(self._diagonal))

    def test_sets(self, members: SetMembership, fit: Coefficients) -> TailProbabilities:
        """The corrected t of each set, and its tail probabilities."""
        variances = np.outer(members.sizes, self._covariances[:, 0])
        for one, other in members.pairs(members.segment, len(self._firsts)):
            lag = members.gene[other] - members.gene[one]
            for i, covariance in enumerate(self._covariances):
                variances[:, i] += np.bincount(members.gene_set[one], covariance[lag], members.count)
        fractions = members.sizes / len(members.genes)
        variances -= np.outer(fractions**2, self._covariances @ self._pair_counts)  # as if each indicator were centred
        t = self._corrected_t(fit, variances)
        return TailProbabilities(t, *self._sums.log_tails(t, self._effective_loci(members)))

    def test_properties(self, residuals: Floats, fit: Coefficients) -> TailProbabilities:
        """The corrected t of each property, and its tail probabilities.

        ``residuals`` is genes × properties, with the covariates regressed out.
        """
        by_lag = [
            np.einsum("ij,ij->j", residuals[first], residuals[first + lag]) for lag, first in enumerate(self._firsts)
        ]
        t = self._corrected_t(fit, np.transpose(by_lag) @ self._covariances.T)
        # Windows take the role of a set's loci, but a window's weight may be negative. If the sum of the cubed
        # weights is negative, the skew is reversed and so the tails are exchanged.
        variances = np.add.reduceat(residuals**2, self._windows)
        signs = np.sign(np.add.reduceat(residuals**3, self._windows))
        cubes = (signs * variances**1.5).sum(axis=0)
        draws = np.minimum(_effective_draws(variances.sum(axis=0), cubes), len(self._windows))
        reflected = cubes < 0
        upper, lower, bounded = self._sums.log_tails(np.where(reflected, -t, t), draws)
        return TailProbabilities(t, np.where(reflected, lower, upper), np.where(reflected, upper, lower), bounded)

    def _corrected_t(self, fit: Coefficients, variances: Floats) -> Floats:
        """t for each test. ``variances`` is tests × 2: the variance of sᵀe under the observed γ and the expected γ₀."""
        observed, expected = variances.T
        inflation = np.divide(observed, expected, out=np.ones(len(observed)), where=expected > 0)
        return fit.beta * np.sqrt(fit.d / np.maximum(inflation, _MIN_INFLATION)) / self._sigma

    def _effective_loci(self, members: SetMembership) -> Floats:
        """For each set, how many loci of equal variance would give its sum the same skewness.

        A locus's variance is the sum of W over its pairs of genes.
        """
        variances = np.bincount(members.locus, self._diagonal[members.gene])
        if self._precision.blocks:  # some genes are correlated
            for one, other in members.pairs(members.locus):
                between = self._precision.at(members.gene[one], members.gene[other])
                variances += np.bincount(members.locus[one], 2 * between, len(variances))

        def sum_by_set(power: float) -> Floats | Ints:
            return np.bincount(members.set_of_locus, variances**power, members.count)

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
