"""The test for genes that are co-expressed, so that the scores of a pathway's genes rise and fall together.

With c a set's indicator or a property, less what the covariates explain, and K the correlations of the genes' scores,

    F = max(1, cᵀKc / cᵀc),  V = v + F - 1,  t = cᵀz / sqrt(V cᵀc),

where v is the variance of all the scores. F is the variance factor of limma's camera. camera takes V = v F, which
also inflates the part of v that is real effects, and gives t the d degrees of freedom of the residuals. Here only
the part F - 1 is estimated from those, so t has d / ((1 - ρ) F / V)², with ρ the mean correlation that F implies.

Two-sided scores are like squares. At worst one factor gives all of the share s = (F - 1) / V, and t is then as
skewed as a χ² with 1 / s³ degrees of freedom. Neither tail is taken to be lighter than that.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..numerics import Floats, Ints
from ..numerics.caching import cached_property
from ..numerics.ragged import Groups, chunks
from ..numerics.resampled_sum import ResampledSum
from ..numerics.tails import log_gamma_sf, log_t_tails
from .membership import Members
from .regression import Fit, Regression, Tails

_HIGHEST_RHO = 0.9
_LEAST_SHARE = 0.05  # of V, that is taken to come from co-expression
_NO_DIMENSION = 0.01  # of the median eigenvalue; the design's directions hold only rounding
_AT_ONCE = 1 << 22  # values


@dataclass(frozen=True)
class Residuals:
    """K is the product of two genes' unit residuals for signed scores, and its square for two-sided ones."""

    units: Floats  # genes × samples, with 0 for a gap
    powers: tuple[int, ...]  # both, if it is not known which kind the scores are

    @cached_property
    def degrees(self) -> int:
        """The samples, less what the design has taken out."""
        values = np.linalg.eigvalsh(_smaller_gram(self.units[None])[0])
        return int(np.count_nonzero(values > _NO_DIMENSION * np.median(values[values > 1e-9 * values[-1]])))

    def times(self, columns: Floats, power: int) -> Floats:
        """K times some columns, without K."""
        u = self.units
        if power == 1:
            return u @ (u.T @ columns)
        return np.column_stack([np.einsum("ij,ij->i", u @ (u.T @ (u * each[:, None])), u) for each in columns.T])

    def within(self, members: Members, power: int) -> Floats:
        """The sum of K over each set's pairs of genes."""
        sums = np.zeros(members.count)
        padded = np.vstack([self.units, np.zeros(self.units.shape[1])]).astype(np.float32)
        for sets, genes in _alike_sets(members, len(self.units), self.units.shape[1]):
            stack = padded[genes]
            products = stack.sum(axis=1, dtype=float) if power == 1 else _smaller_gram(stack).reshape(len(sets), -1)
            sums[sets] = np.einsum("ij,ij->i", products, products, dtype=float)
        return sums


class Coexpression:
    """``correlation`` is the residuals, or the mean correlation within a set."""

    def __init__(self, regression: Regression, correlation: Residuals | float) -> None:
        self._regression = regression
        self._correlation = correlation
        self._v = regression.total / (regression.degrees + 1)
        self._sums = ResampledSum(regression.residuals)

    def of_sets(self, members: Members, fit: Fit) -> Tails:
        indicators = members.indicators()
        along = indicators.T @ self._regression.design  # so that c = s - X along

        def form(residuals: Residuals, power: int) -> Floats:
            kx = self._k_times_design[power]
            across = 2 * (indicators.T @ kx) - along @ (self._regression.design.T @ kx)
            return residuals.within(members, power) - np.einsum("ij,ij->i", along, across)

        return self._tails(fit, np.maximum(members.sizes, 1), form)

    def of_properties(self, residuals: Floats, fit: Fit) -> Tails:
        """``residuals`` are what the covariates leave of the properties."""
        squares = residuals**2
        # For a set's indicator this is about its size.
        genes = squares.sum(axis=0) ** 2 / np.maximum((squares**2).sum(axis=0), np.finfo(float).tiny)

        def form(measured: Residuals, power: int) -> Floats:
            return np.einsum("ij,ij->j", residuals, measured.times(residuals, power))

        return self._tails(fit, np.maximum(genes, 1), form)

    @cached_property
    def _k_times_design(self) -> dict[int, Floats]:
        residuals = self._correlation
        assert isinstance(residuals, Residuals)
        return {power: residuals.times(self._regression.design, power) for power in residuals.powers}

    def _tails(self, fit: Fit, genes: Floats | Ints, form: Callable[[Residuals, int], Floats]) -> Tails:
        """``form`` gives cᵀKc."""
        given, degrees = self._correlation, np.full(len(genes), float(self._regression.degrees))
        factors: dict[int, Floats] = {}
        if isinstance(given, Residuals):
            for power in given.powers:
                factors[power] = np.fmax(form(given, power) / self._mean_of_diagonal(power) / fit.d, 1)
            factor = np.max(list(factors.values()), axis=0)
            variance = self._v + factor - 1
            rho = np.minimum((factor - 1) / np.maximum(genes - 1, 1), _HIGHEST_RHO)
            degrees = np.minimum(given.degrees / np.maximum((1 - rho) * factor / variance, _LEAST_SHARE) ** 2, degrees)
        else:  # as camera has it, since nothing then tells real effects from shared noise
            variance = self._v + max(self._v, 1) * (genes - 1) * given
        t = fit.beta * np.sqrt(fit.d / variance)
        # A few genes' sum does not have a normal tail either, if some scores lie far from the rest.
        upper, lower, bounded = self._sums.log_tails(t, genes)
        least_upper, least_lower = log_t_tails(t, degrees)
        if 2 in factors:
            share = (factors[2] - 1) / variance  # the skew is to the left if co-expressed genes have low values
            least_upper = np.maximum(least_upper, _log_skewed_tail(t, share))
            least_lower = np.maximum(least_lower, _log_skewed_tail(-t, share))
        larger = np.where(t > 0, upper > least_upper, lower > least_lower)
        return Tails(t, np.maximum(upper, least_upper), np.maximum(lower, least_lower), bounded & larger)

    def _mean_of_diagonal(self, power: int) -> float:
        """That of K, once the covariates are taken out."""
        design = self._regression.design
        explained = np.einsum("ij,ij->", design, self._k_times_design[power])
        return max(1 - float(explained) / len(design), np.finfo(float).eps)


def _log_skewed_tail(t: Floats, share: Floats) -> Floats:
    """ln of the upper tail at t of a standardised χ² with 1 / share³ degrees of freedom."""
    shape = 0.5 / np.maximum(share, _LEAST_SHARE) ** 3
    return log_gamma_sf(shape, np.maximum(shape + np.nan_to_num(t) * np.sqrt(shape), 0))


def _alike_sets(members: Members, padding: int, samples: int) -> Iterator[tuple[Ints, Ints]]:
    """Some sets of like size, and a row of genes for each."""
    for sets, genes in Groups(members.owner, members.sizes).blocks(members.gene, padding):
        for part in chunks(len(sets), genes.shape[1] * samples, budget=_AT_ONCE):
            yield sets[part], genes[part]


def _smaller_gram(stack: Floats) -> Floats:
    """AᵀA or AAᵀ for each matrix. The two have the same eigenvalues, other than 0."""
    turned = stack.transpose(0, 2, 1)
    return stack @ turned if stack.shape[1] < stack.shape[2] else turned @ stack
