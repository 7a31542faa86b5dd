"""The competitive test for co-expressed genes, whose z-scores are correlated within a pathway.

It is ours, and unpublished. The nearest published method is limma's camera (Wu and Smyth, 2012). Let c be a set's
indicator or a property with the covariates regressed out, K the correlation matrix of the genes' z-scores, and v the
variance of all the z-scores. Then

    F = max(1, cᵀKc / cᵀc),  V = v + F - 1,  t = cᵀz / sqrt(V cᵀc).

F is camera's variance inflation factor. camera takes V = v F, which also inflates the part of v that is real effects,
and gives t the d degrees of freedom of the expression residuals. Here only the part F - 1 is estimated from those, so t
has d / ((1 - ρ) F / V)² degrees of freedom, with ρ the mean correlation that F implies.

The z-scores of two-sided P-values behave like squares. At worst one latent factor gives all of the share s = (F - 1) /
V of the variance, and t is then as skewed as a χ² with 1 / s³ degrees of freedom. Neither tail is taken to be lighter
than that.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..numerics import Floats, Ints
from ..numerics.caching import cached_property
from ..numerics.ragged import Groups, chunks
from ..numerics.resampled_sum import ResampledSum
from ..numerics.tails import log_gamma_sf, log_t_tails
from .membership import SetMembership
from .regression import Coefficients, Regression, TailProbabilities

_MAX_RHO = 0.9
_MIN_SHARE = 0.05  # the smallest fraction of V that is attributed to co-expression
_RANK_TOLERANCE = (
    0.01  # of the median eigenvalue; the directions that the study's design removed hold only rounding error
)
_CHUNK_VALUES = 1 << 22  # values


@dataclass(frozen=True)
class ScoreCorrelation:
    """K, the correlation matrix of the genes' z-scores, estimated from expression residuals and never formed.

    With uᵢ the unit residuals of gene i, Kᵢⱼ = (uᵢᵀuⱼ)^power.
    """

    unit_residuals: Floats  # genes × samples, each row centred and of unit length, with 0 for a missing value
    powers: tuple[int, ...]  # 1 for signed z-scores, 2 for two-sided ones, or both if that is unknown

    @cached_property
    def df(self) -> int:
        """The residual degrees of freedom, as the numerical rank: the samples minus the terms of the design."""
        values = np.linalg.eigvalsh(_smaller_gram(self.unit_residuals[None])[0])
        return int(np.count_nonzero(values > _RANK_TOLERANCE * np.median(values[values > 1e-9 * values[-1]])))

    def times(self, columns: Floats, power: int) -> Floats:
        """K times a matrix with a row for each gene. For power 2, (Kc)ᵢ = uᵢᵀ (Σ cⱼuⱼuⱼᵀ) uᵢ."""
        u = self.unit_residuals
        if power == 1:
            return u @ (u.T @ columns)
        return np.column_stack([np.einsum("ij,ij->i", u @ (u.T @ (u * each[:, None])), u) for each in columns.T])

    def sum_within_sets(self, members: SetMembership, power: int) -> Floats:
        """sᵀKs for each set's indicator s.

        With U the rows of the set's genes, that is ‖Σ uᵢ‖² for power 1, and the squared Frobenius norm of UᵀU for power
        2.
        """
        sums = np.zeros(members.count)
        padded = np.vstack([self.unit_residuals, np.zeros(self.unit_residuals.shape[1])]).astype(np.float32)
        for sets, genes in _padded_sets(members, len(self.unit_residuals), self.unit_residuals.shape[1]):
            stack = padded[genes]
            products = stack.sum(axis=1, dtype=float) if power == 1 else _smaller_gram(stack).reshape(len(sets), -1)
            sums[sets] = np.einsum("ij,ij->i", products, products, dtype=float)
        return sums


class CoexpressionModel:
    """The competitive test with a variance inflated for co-expression. The regression must be unweighted (W = I).

    ``correlation`` is the z-scores' correlation matrix K, or one number: the mean correlation within a set.
    """

    def __init__(self, regression: Regression, correlation: ScoreCorrelation | float) -> None:
        self._regression = regression
        self._correlation = correlation
        self._v = regression.residual_ss / (regression.df + 1)
        self._sums = ResampledSum(regression.residuals)

    def test_sets(self, members: SetMembership, fit: Coefficients) -> TailProbabilities:
        """t for each set, and its tail probabilities."""
        indicators = members.indicators()
        coefficients = indicators.T @ self._regression.design  # b = Xᵀs, so that c = s - Xb

        def quadratic_form(correlation: ScoreCorrelation, power: int) -> Floats:
            # cᵀKc = sᵀKs - bᵀ(2 XᵀKs - XᵀKXb)
            kx = self._k_times_design[power]
            cross_terms = 2 * (indicators.T @ kx) - coefficients @ (self._regression.design.T @ kx)
            return correlation.sum_within_sets(members, power) - np.einsum("ij,ij->i", coefficients, cross_terms)

        return self._tails(fit, np.maximum(members.sizes, 1), quadratic_form)

    def test_properties(self, residuals: Floats, fit: Coefficients) -> TailProbabilities:
        """t for each property, and its tail probabilities.

        ``residuals`` is genes × properties, with the covariates regressed out.
        """
        squares = residuals**2
        # The effective number of genes, (Σ c²)² / Σ c⁴. For a set's indicator this is about its size.
        sizes = squares.sum(axis=0) ** 2 / np.maximum((squares**2).sum(axis=0), np.finfo(float).tiny)

        def quadratic_form(correlation: ScoreCorrelation, power: int) -> Floats:
            return np.einsum("ij,ij->j", residuals, correlation.times(residuals, power))

        return self._tails(fit, np.maximum(sizes, 1), quadratic_form)

    @cached_property
    def _k_times_design(self) -> dict[int, Floats]:
        """KX for each power, where X is the regression's design matrix."""
        correlation = self._correlation
        assert isinstance(correlation, ScoreCorrelation)
        return {power: correlation.times(self._regression.design, power) for power in correlation.powers}

    def _tails(
        self, fit: Coefficients, sizes: Floats | Ints, quadratic_form: Callable[[ScoreCorrelation, int], Floats]
    ) -> TailProbabilities:
        """t and its tail probabilities for tests of ``sizes`` genes each.

        ``quadratic_form`` gives each test's cᵀKc for one power. If both powers are possible, the larger F is used.
        """
        correlation, df = self._correlation, np.full(len(sizes), float(self._regression.df))
        factors: dict[int, Floats] = {}
        if isinstance(correlation, ScoreCorrelation):
            for power in correlation.powers:
                factors[power] = np.fmax(quadratic_form(correlation, power) / self._mean_of_diagonal(power) / fit.d, 1)
            factor = np.max(list(factors.values()), axis=0)
            variance = self._v + factor - 1
            rho = np.minimum((factor - 1) / np.maximum(sizes - 1, 1), _MAX_RHO)
            df = np.minimum(correlation.df / np.maximum((1 - rho) * factor / variance, _MIN_SHARE) ** 2, df)
        else:  # camera's variance, since without residuals real effects cannot be separated from shared noise
            variance = self._v + max(self._v, 1) * (sizes - 1) * correlation
        t = fit.beta * np.sqrt(fit.d / variance)
        # With outlying scores a sum over few genes has a heavy tail too, so the largest tail probability is used.
        upper, lower, bounded = self._sums.log_tails(t, sizes)
        min_upper, min_lower = log_t_tails(t, df)
        if 2 in factors:
            share = (factors[2] - 1) / variance  # the skew is to the left if co-expressed genes have low values
            min_upper = np.maximum(min_upper, _log_skewed_tail(t, share))
            min_lower = np.maximum(min_lower, _log_skewed_tail(-t, share))
        larger = np.where(t > 0, upper > min_upper, lower > min_lower)
        return TailProbabilities(t, np.maximum(upper, min_upper), np.maximum(lower, min_lower), bounded & larger)

    def _mean_of_diagonal(self, power: int) -> float:
        """tr((I - XXᵀ) K) / genes: the mean variance left after the covariates, by which F is normalised."""
        design = self._regression.design
        explained = np.einsum("ij,ij->", design, self._k_times_design[power])
        return max(1 - float(explained) / len(design), np.finfo(float).eps)


def _log_skewed_tail(t: Floats, share: Floats) -> Floats:
    """ln of the upper tail at t of a standardised χ² with 1 / share³ degrees of freedom."""
    shape = 0.5 / np.maximum(share, _MIN_SHARE) ** 3
    return log_gamma_sf(shape, np.maximum(shape + np.nan_to_num(t) * np.sqrt(shape), 0))


def _padded_sets(members: SetMembership, padding: int, samples: int) -> Iterator[tuple[Ints, Ints]]:
    """Yield batches of sets of similar size: their numbers, and their genes as rows filled up with ``padding``."""
    for sets, genes in Groups(members.gene_set, members.sizes).blocks(members.gene, padding):
        for part in chunks(len(sets), genes.shape[1] * samples, budget=_CHUNK_VALUES):
            yield sets[part], genes[part]


def _smaller_gram(stack: Floats) -> Floats:
    """The smaller of AᵀA and AAᵀ for each matrix A of a stack. The two have the same non-zero eigenvalues."""
    transposed = stack.transpose(0, 2, 1)
    return stack @ transposed if stack.shape[1] < stack.shape[2] else transposed @ stack
