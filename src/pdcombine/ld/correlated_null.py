"""The correlated null: each method's observed statistic is referred to its distribution when z ~ N(0, R).

This is the approach of VEGAS, and of MAGMA for the sum of chi-squares. That sum, and Stouffer's signed sum, have
closed-form tails. Any other tail is simulated: by `monte_carlo`, and then if it is small by `importance_sampling`,
or by `union_estimator` for a test of the smallest P-value.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from ..methods.base import Method, Resampling
from ..methods.pvalues import GroupedPValues
from ..numerics import LN2, Array, Bools, Floats, Ints
from ..numerics.caching import cached_property
from ..numerics.ragged import chunks, group_items
from .importance_sampling import importance_sampling
from .matrix import NEGLIGIBLE_VARIANCE, LdMatrix, check_size
from .monte_carlo import IMPRECISE_SE, PILOT_DRAWS, NullModel, monte_carlo
from .union_estimator import union_tail

_TIE_BREAK = 1e-6  # makes the earlier of two equal pivots win, and changes no z-score that matters
_RELIABLE_LOADING = 1e-6  # a smaller entry of a Cholesky factor may owe its sign to rounding
_LARGEST_CHOLESKY = 3000  # tag SNPs; a larger matrix is not worth forming only to factor it
_TIE = 1e-6  # a draw this near the observed statistic, relatively, equals it in single precision
_UNIT_VARIANCE = 1e-3  # a variance this near to 1 is left as it is
_SHARE_SCALED = 0.02  # of a group's SNPs
_MOST_WIDENING, _SIGNIFICANT = np.log(2), np.log(0.05)  # in ln P
_DECISIVE = np.log(1e-10)  # a change below this ln P alters no decision
_FAR_SMALLER = np.log(10)
_ENTRIES_AT_ONCE = 1 << 19  # in the factors of the groups that are simulated together


@dataclass(frozen=True)
class CorrelatedNull:
    """N(0, R) for one group's m SNPs, which are those of its chromosomes laid end to end."""

    ld: list[LdMatrix]
    flip: Floats  # (m,) -1 where the row's effect allele is not the allele that the LD counts, else 1
    inflation: float  # of the variance of a sum, for a small reference panel

    @cached_property
    def eigenvalues(self) -> Floats:
        """Those that are not negligible, over all the chromosomes."""
        values = np.concatenate([chromosome.eigenvalues for chromosome in self.ld])
        return values[values > NEGLIGIBLE_VARIANCE]

    @cached_property
    def excess_variance(self) -> float:
        """The mean variance of the z-scores, less 1. Missing genotypes or a repair of the matrix raise it."""
        return float(self.eigenvalues.sum() / len(self.flip) - 1)

    def variance_of_sum(self, weights: Floats) -> float:
        """Variance of the weighted sum Σ wᵢzᵢ under the null, wᵀRw, for z that are signed as in the rows."""
        parts = zip(self.ld, self._by_chromosome(weights * self.flip), strict=True)
        return sum(chromosome.variance_of_sum(each) for chromosome, each in parts) * self.inflation

    def model(self, logp: Floats, z: Floats, weights: Floats | None, two_sided: bool) -> NullModel:
        """The model from which to simulate, given the group's own (m,) arrays.

        It has the SNPs in the order of their P-values, and a factor with fixed signs. So the same seed gives the same
        result whatever the order of the input, and whichever alleles it counts.
        """
        order = logp.argsort(kind="stable")
        ranks = self._by_chromosome(order.argsort())
        factors = [_factor(ld, each.argsort().argsort()) for ld, each in zip(self.ld, ranks, strict=True)]
        if len(factors) > 1:
            check_size(int(np.sqrt(len(z) * sum(each.shape[1] for each in factors))))
        factor = factors[0] if len(factors) == 1 else scipy.linalg.block_diag(*factors)
        # Missing genotypes or negative eigenvalues leave variances above 1, and the largest dominate the far tail.
        # Scaling a SNP down also shrinks its correlations, which is liberal. So only a few are scaled.
        variances = np.einsum("ij,ij->i", factor, factor)
        if variances.max() > 1 + _UNIT_VARIANCE:
            limit = np.quantile(variances, 1 - _SHARE_SCALED, method="lower")
            factor *= np.sqrt(np.minimum(max(limit, 1) / variances, 1))[:, None]
        if not two_sided:
            factor *= self.flip[:, None]
        factor = factor.take(order, axis=0)
        # A two-sided statistic does not depend on the sign of any row, and a one-sided one on that of the whole.
        leading = factor[np.arange(len(factor)), (np.abs(factor) > _RELIABLE_LOADING).argmax(axis=1)]
        factor *= np.sign(leading)[:, None] if two_sided else np.sign(leading[0])
        observed = np.sort(np.abs(z)).astype(np.float32)
        return NullModel(factor.T.astype(np.float32), two_sided, None if weights is None else weights[order], observed)

    def is_too_wide(self, logp: Floats, variance: Floats, min_logp: float) -> Bools:
        """Whether variances above 1 may have doubled P-values that would be significant.

        ``variance`` is, for each P-value, that of the z-scores on which its tail depends. Scaling them by √v divides
        ln P by up to v, and the right ln P may be as low as the group's smallest. Also, the excess d of the trace over
        m shifts the sum of squares by about d. Its ln P then changes by at most d / 2λ₁, and by no more than that of a
        normal sum would.
        """
        excess = self.excess_variance * len(self.flip)
        shift = excess / np.sqrt(2 * np.sum(self.eigenvalues**2))  # in standard deviations
        of_sum = np.minimum(excess / (2 * self.eigenvalues.max()), shift * (np.sqrt(2 * np.abs(logp)) + shift / 2))
        lowest = np.maximum(np.minimum(variance * logp, min_logp), _DECISIVE)
        change = of_sum - (1 - 1 / variance) * lowest
        return (change > _MOST_WIDENING) & (logp - change < _SIGNIFICANT)

    def is_too_loose(self, logp: Floats, min_logp: float) -> Bools:
        """The same for the union estimator, which scales each variance to 1 and so shrinks the correlations.

        A cluster of S SNPs in tight LD then has independent noise of the excess variance d. That raises its largest z
        by about √d Φ⁻¹(S / (S + 1)), and ln P by z times as much. S is Bonferroni's P-value over the estimate.
        """
        log_cluster = np.maximum(np.log(len(self.flip)) + min_logp - logp, 0)
        z = -scipy.special.ndtri_exp(max(min_logp, _DECISIVE) - LN2)
        rise = np.sqrt(self.excess_variance) * scipy.special.ndtri(scipy.special.expit(log_cluster))
        change = np.minimum(z * rise, logp - min_logp)
        return (change > _MOST_WIDENING) & (logp - change < _SIGNIFICANT)

    def _by_chromosome(self, values: Array) -> list[Array]:
        return [values] if len(self.ld) == 1 else np.split(values, np.cumsum(list(map(len, self.ld[:-1]))))


def correlated_tails(
    methods: Sequence[Method], pvalues: GroupedPValues, nulls: Sequence[CorrelatedNull], resampling: Resampling
) -> tuple[Floats, Floats, Bools, Bools]:
    """Each method's ln P under the correlated null, its relative standard error, and two flags.

    These say that it is an upper bound, and that the null `is_too_wide`. The four arrays are (groups, methods).
    ``pvalues`` has the groups one after another, each with at least two SNPs.
    ln P stays 0 for a method on spacings in a group without any correlation: near ties then count, no proposal would
    find them, and the method's own tail is exact.
    """
    logp, relative_se = np.zeros((2, len(nulls), len(methods)))
    upper_bound, too_wide, by_union = np.zeros((3, *logp.shape), dtype=bool)
    excess = np.array([null.excess_variance for null in nulls])
    variance = np.outer(1 + excess, np.ones(len(methods)))  # the mean for a closed form, the largest for a simulation
    sizes = pvalues.groups.sizes.tolist()
    rows = [slice(end - size, end) for end, size in zip(np.cumsum(sizes).tolist(), sizes, strict=True)]

    thresholds = np.full(logp.shape, np.nan)  # for the tails that have to be simulated
    for i, method in enumerate(methods):
        observed = method.statistic(pvalues).value
        if method.exact_under_ld(pvalues.alternative):
            logp[:, i] = method.log_tail_under_ld(observed, pvalues, nulls)
        else:
            thresholds[:, i] = observed - _TIE * (1 + np.abs(observed))
            if method.uses_spacings and pvalues.correlated is not None:
                thresholds[~pvalues.correlated, i] = np.nan

    def model_of(group: int) -> NullModel:
        own = rows[group]
        weights = None if pvalues.weights is None else pvalues.weights[own]
        return nulls[group].model(pvalues.logp[own], pvalues.z[own], weights, pvalues.alternative == "two-sided")

    # Small groups are simulated together if they have the same size and padded rank, and no weights.
    has_pilot = resampling.draws > PILOT_DRAWS
    simulated = np.flatnonzero(~np.isnan(thresholds).all(axis=1)).tolist()
    for alike in group_items((sizes[group] if pvalues.weights is None else group, group) for group in simulated):
        for part in chunks(len(alike), sizes[alike[0]] ** 2, _ENTRIES_AT_ONCE):
            models = {group: model_of(group) for group in alike[part]}
            for groups in group_items((model.padded_rank, group) for group, model in models.items()):
                with np.errstate(invalid="ignore"):  # BLAS can raise this flag in single precision for no cause
                    stack = [models[group] for group in groups]
                    tails = monte_carlo(methods, thresholds[groups], stack, resampling, pilot=has_pilot)
                    # Unlike Monte Carlo, the union estimator allows for each SNP's variance.
                    of_smallest = np.array([method.uses_only_smallest(stack[0].n_snps) for method in methods])
                    resample = (tails.too_rare | np.outer(excess[groups] > _UNIT_VARIANCE, of_smallest)) & has_pilot
                    for j, i in np.argwhere(resample).tolist():
                        threshold, smallest = float(thresholds[groups[j], i]), float(pvalues.min_logp[groups[j]])
                        found = _small_tail(methods[i], threshold, smallest, stack[j], resampling)
                        tails.logp[j, i], tails.relative_se[j, i], tails.upper_bound[j, i], was_sampled = found
                        by_union[groups[j], i] = of_smallest[i] and was_sampled
                wanted = ~np.isnan(thresholds[groups])
                logp[groups] = np.where(wanted, tails.logp, logp[groups])
                relative_se[groups], upper_bound[groups] = tails.relative_se * wanted, tails.upper_bound
                largest = np.array([model.variances.max() for model in stack])
                variance[groups] = np.where(wanted, largest[:, None], variance[groups])
    for group in np.flatnonzero(excess > _UNIT_VARIANCE).tolist():
        null, smallest = nulls[group], float(pvalues.min_logp[group])
        too_loose = null.is_too_loose(logp[group], smallest)
        too_wide[group] = np.where(by_union[group], too_loose, null.is_too_wide(logp[group], variance[group], smallest))
    return logp, relative_se, upper_bound, too_wide


def _small_tail(
    method: Method, threshold: float, smallest_logp: float, model: NullModel, resampling: Resampling
) -> tuple[float, float, bool, bool]:
    """One tail by importance sampling. Where that does badly Monte Carlo may do better, and at least gives a bound.

    Returns ln P, its relative standard error, whether it is an upper bound, and whether importance sampling gave it.
    """
    if method.uses_only_smallest(model.n_snps):
        sampled = union_tail(smallest_logp, model, resampling)
    else:
        sampled = importance_sampling(method, threshold, model, resampling)
    if sampled is not None and sampled[1] <= IMPRECISE_SE:
        return *sampled, False, True
    tails = monte_carlo([method], np.array([[threshold]]), [model], resampling, pilot=False)
    logp, relative_se, upper_bound = tails.logp.item(), tails.relative_se.item(), tails.upper_bound.item()
    if sampled is None:
        return logp, relative_se, upper_bound, False
    is_better = not upper_bound and (sampled[0] < logp - _FAR_SMALLER or relative_se < sampled[1])
    return (logp, relative_se, False, False) if is_better else (*sampled, False, True)


def _factor(ld: LdMatrix, priority: Ints) -> Floats:
    """An (m, r) matrix F with F Fᵀ = R. With more tag SNPs than individuals, their genotypes are one already."""
    return cholesky_factor(ld, priority) if ld.tag_factor is None else ld.expand(ld.tag_factor)


def cholesky_factor(ld: LdMatrix, priority: Ints) -> Floats:
    """The pivoted Cholesky factor F of an LD matrix of rank r: F is (m, r), and F Fᵀ = R.

    ``priority`` ranks the m SNPs, and breaks ties between pivots. Given it, F does not depend on the order of the SNPs,
    and the alleles that they count change only the signs of its rows.
    """
    first = np.full(len(ld.rows), len(ld))
    np.minimum.at(first, ld.tag, priority)
    scale = 1 - _TIE_BREAK * first / len(ld)
    if ld.semidefinite and len(scale) <= _LARGEST_CHOLESKY:
        scaled = ld.tag_matrix * scale
        scaled *= scale[:, None]
        packed, pivots, rank, _ = scipy.linalg.lapack.dpstrf(
            scaled.T, tol=NEGLIGIBLE_VARIANCE, lower=True, overwrite_a=True
        )
        lower = np.tril(packed[:, :rank])
    else:  # the same from a pivoted QR decomposition of (Q Λ^(1/2))ᵀ, which leaves out the negative eigenvalues
        workspace = 34 * (len(scale) + 1)  # with room for blocks of 32 columns
        packed, pivots, *_ = scipy.linalg.lapack.dgeqp3((ld.tag_root * scale[:, None]).T, workspace, overwrite_a=True)
        lower = np.tril(packed.T) * np.sign(packed.diagonal())
        lower = lower[:, lower.diagonal() ** 2 > NEGLIGIBLE_VARIANCE]

    # Choose each column's sign so that its pivot SNP has loadings of one sign on it and on that SNP's first column.
    columns = np.arange(lower.shape[1])
    parent = np.argmax(np.abs(lower[columns]) > _RELIABLE_LOADING, axis=1)
    signs = np.sign(lower[columns, parent])  # relative to the sign of column `parent`
    while (parent != parent[parent]).any():
        signs, parent = signs * signs[parent], parent[parent]

    factor = np.empty_like(lower)
    factor[pivots - 1] = lower * signs
    factor /= scale[:, None]
    return ld.expand(factor)
