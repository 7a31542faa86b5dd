"""The robust model's two corrections of the regression.

In a polygenic trait, neighbouring genes are more alike than LD explains. So the variance of sᵀe, with e = Py / σ,
is taken from how alike the residuals are at each distance in the gene order. And a sum over a few loci does not
have a normal tail. So it is referred to sums of as many draws from the residuals themselves.
"""

import numpy as np

from ..numerics import Floats, Ints
from ..numerics.resampled_sum import ResampledSum
from .gene_z import Genes
from .membership import LOCUS_GAP, Members
from .regression import Fit, Regression, Tails

_LAGS = 60  # genes; further apart, real traits show no likeness
_COUNTLESS = 1e9  # draws, for a sum without skew
_LEAST_INFLATION = 0.25  # in a short list of genes, the lags' noise could otherwise cancel the variance


class Robust:
    def __init__(self, genes: Genes, regression: Regression) -> None:
        self._regression = regression
        self._weights = regression.weights
        self._sigma = np.sqrt(regression.total / (regression.degrees + 1))
        e = regression.residuals / self._sigma
        everyone = np.arange(len(genes))
        #: For each lag, the genes that have another this far on, on their chromosome.
        on = genes.chromosome
        self._firsts = [np.flatnonzero(on[lag:] == on[: len(on) - lag]) for lag in range(min(_LAGS, len(on)))]
        self._pair_counts = np.array(list(map(len, self._firsts)))
        # Dividing by all the genes, and not by the pairs, keeps the lags' noise small where pairs are few.
        observed = [e[first] @ e[first + lag] for lag, first in enumerate(self._firsts)]
        expected = [self._weights.at(first, first + lag).sum() for lag, first in enumerate(self._firsts)]
        both_ways = np.where(np.arange(len(self._firsts)) > 0, 2, 1)
        self._covariances = np.array([observed, expected]) * both_ways / len(genes)
        self._diagonal = self._weights.at(everyone, everyone)
        self._loci = _windows(genes)
        self._sums = ResampledSum(e / np.sqrt(self._diagonal))

    def of_sets(self, members: Members, fit: Fit) -> Tails:
        products = np.outer(members.sizes, self._covariances[:, 0])
        for one, other in members.pairs(members.segment, len(self._firsts)):
            lag = members.gene[other] - members.gene[one]
            for i, covariance in enumerate(self._covariances):
                products[:, i] += np.bincount(members.owner[one], covariance[lag], members.count)
        shares = members.sizes / len(members.genes)
        products -= np.outer(shares**2, self._covariances @ self._pair_counts)  # as if each indicator were centred
        t = self._corrected(fit, products)
        return Tails(t, *self._sums.log_tails(t, self._effective_loci(members)))

    def of_properties(self, residuals: Floats, fit: Fit) -> Tails:
        """``residuals`` are what the covariates leave of the properties."""
        by_lag = [
            np.einsum("ij,ij->j", residuals[first], residuals[first + lag]) for lag, first in enumerate(self._firsts)
        ]
        t = self._corrected(fit, np.transpose(by_lag) @ self._covariances.T)
        # As for a set, but a locus may count for or against. A property that is skewed against turns the tails over.
        variances = np.add.reduceat(residuals**2, self._loci)
        sides = np.sign(np.add.reduceat(residuals**3, self._loci))
        cubes = (sides * variances**1.5).sum(axis=0)
        draws = np.minimum(_equal_draws(variances.sum(axis=0), cubes), len(self._loci))
        turned = cubes < 0
        upper, lower, bounded = self._sums.log_tails(np.where(turned, -t, t), draws)
        return Tails(t, np.where(turned, lower, upper), np.where(turned, upper, lower), bounded)

    def _corrected(self, fit: Fit, products: Floats) -> Floats:
        """t, given the variance of each sᵀe as the residuals show it and as W expects it."""
        observed, expected = products.T
        inflation = np.divide(observed, expected, out=np.ones(len(observed)), where=expected > 0)
        return fit.beta * np.sqrt(fit.d / np.maximum(inflation, _LEAST_INFLATION)) / self._sigma

    def _effective_loci(self, members: Members) -> Floats:
        """For each set, how many loci of equal variance would give its sum the same skew."""
        variances = np.bincount(members.locus, self._diagonal[members.gene])
        if self._weights.members:  # some genes are correlated
            for one, other in members.pairs(members.locus):
                between = self._weights.at(members.gene[one], members.gene[other])
                variances += np.bincount(members.locus[one], 2 * between, len(variances))

        def total(power: float) -> Floats | Ints:
            return np.bincount(members.set_of_locus, variances**power, members.count)

        return _equal_draws(total(1), total(1.5))


def _equal_draws(variances: Floats | Ints, cubes: Floats | Ints) -> Floats:
    """How many equal draws have the skew of a weighted sum, given the sums of its weights' squares and cubes."""
    draws = np.divide(variances**3, cubes**2, out=np.full(len(cubes), _COUNTLESS), where=cubes**2 > 0)
    return np.maximum(draws, 1)


def _windows(genes: Genes) -> Ints:
    """The first gene of each window that stands for a locus. A property leaves no gaps at which to cut."""
    window = np.nan_to_num(genes.start) // (2 * LOCUS_GAP)
    starts_anew = (np.diff(genes.chromosome, prepend=-1) != 0) | (np.diff(window, prepend=-1) != 0)
    return np.flatnonzero(starts_anew)
