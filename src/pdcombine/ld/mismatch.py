"""Tests for mismatch: whether z-scores could have come from individuals with this LD.

They find gross faults only, such as wrong alleles, another ancestry, or a reference panel that is taken to be exact.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from ..numerics import Bools, Floats, Ints
from ..numerics.ragged import Groups, expand
from .matrix import Eigendecomposition, LdMatrix

PROXY_R2 = 0.9  # two SNPs with a larger r² are LD proxies of each other
_SMALL_EIGENVALUE = 0.2  # along larger ones, real signal can explain almost any z
_OUTLIER = 6.0**2  # six standard deviations, which clean data does not reach among a million z-scores
_SUM_LEVEL = 1e-8  # for many mild excesses together; as strict as the limit for an outlier
_ROUNDING_OF_Z = 0.02**2  # the variance, relative to z², that two digits in beta and se leave
_PANEL_ERROR = 5  # times the sampling variance of r, since a few such errors add up
_NOISE_FLOOR = 0.06  # the median |r| between unrelated features, in 125 samples
_NO_VARIANCE = 0.01  # an eigenvalue; missing data scatters those that would be 0
_FEWEST_DIRECTIONS = 10
_OFF_THE_SPAN = 0.15  # of the mean z²; LD from a reference panel leaves a few hundredths there


def contradicts_ld(
    blocks: Sequence[tuple[Eigendecomposition, Floats]], sampling_variance: float, non_overlap: Floats
) -> Bools:
    """For each trait of each LD block, whether its z is far larger than the LD allows in a direction of small variance.

    A block has the eigenvalues and the (m, r) eigenvectors that decorrelation used, and its z, (m, t). Like the result,
    ``non_overlap`` has an entry for each column of z in turn: the largest share of individuals that a test lacks.

    With z = R b + e, a direction of variance λ holds noise of variance λ and a signal of about λ max|z|. So z² along
    it is compared with λ (1 + λ max z²) + s. The slack s covers rounded input, the sampling error of a reference
    panel, and the noise from individuals that not all the SNPs share. The directions are the eigenvectors with small
    eigenvalues, and each SNP's residual outside those that were kept.
    """
    decompositions, scores = zip(*blocks, strict=True)
    along = [kept.vectors.T @ z for kept, z in blocks]
    within_span = [kept.vectors @ each for kept, each in zip(decompositions, along, strict=True)]
    kept_variance = [np.square(kept.vectors) @ kept.values for kept in decompositions]

    traits = np.array([z.shape[1] for z in scores])
    by_snp, z, explained = _by_column(scores, kept_variance)
    by_vector, observed, values = _by_column(along, [kept.values for kept in decompositions])
    largest = by_snp.max(z * z)
    noise = np.repeat([kept.noise for kept in decompositions], traits)
    slack = noise + (_ROUNDING_OF_Z + _PANEL_ERROR * sampling_variance) * (1 + largest) + non_overlap

    def excess(columns: Groups, observed: Floats, variance: Floats) -> Floats:
        return observed**2 / (variance * (1 + variance * columns.spread(largest)) + columns.spread(slack))

    is_small = values < _SMALL_EIGENVALUE
    terms, small = excess(by_vector, observed, values) * is_small, by_vector.sum(is_small.astype(float))
    contradicted = by_vector.max(terms) > _OUTLIER
    contradicted |= scipy.special.chdtrc(np.maximum(small, 1), by_vector.sum(terms)) < _SUM_LEVEL
    residual = z - np.concatenate([each.T for each in within_span], axis=None)
    outside = by_snp.max(excess(by_snp, residual, np.maximum(1 - explained, 0)))
    return contradicted | ((by_vector.sizes < by_snp.sizes) & (outside > _OUTLIER))


def _by_column(matrices: Sequence[Floats], of_rows: Sequence[Floats]) -> tuple[Groups, Floats, Floats]:
    """The columns of some matrices as groups, their entries end to end, and for each entry a value of its row."""
    rows, columns = np.array([each.shape for each in matrices]).T
    sizes = rows.repeat(columns)
    column, row = expand((np.cumsum(rows) - rows).repeat(columns), sizes)
    return Groups(column, sizes), np.concatenate([each.T for each in matrices], axis=None), np.concatenate(of_rows)[row]


def contradicts_prediction(residual: Floats, variance: Floats, chisq: Floats, sampling_variance: float) -> Bools:
    """Whether each SNP's z is far from the value that the conditioning SNPs predict for it.

    ``residual`` is the difference and ``variance`` its null variance. ``chisq`` is the joint chi-square of the
    conditioning SNPs, with which the effects of rounding and of the LD's sampling error grow.
    """
    slack = _NO_VARIANCE + (_ROUNDING_OF_Z + _PANEL_ERROR * sampling_variance) * chisq
    return residual * residual > _OUTLIER * (variance + slack)


def lead_proxies(matrices: Sequence[tuple[LdMatrix, Ints]], z: Floats, min_z: float) -> tuple[Ints, Ints, Floats]:
    """The LD proxies of each trait's lead SNP in each matrix. The lead has the largest |z|, if that exceeds ``min_z``.

    Each matrix comes with the (m, t) indices of its SNPs into ``z``. Three arrays have an entry for each proxy: the
    indices of the lead and of the proxy, and their r.
    """
    snps, traits = np.array([rows.shape for _, rows in matrices]).T
    sizes, rows = snps.repeat(traits), np.concatenate([rows.T for _, rows in matrices], axis=None)
    starts, size = np.cumsum(sizes) - sizes, np.abs(z[rows])
    largest = np.maximum.reduceat(size, starts)
    strong = np.flatnonzero(largest > min_z)  # among the traits of all the matrices
    if not len(strong):
        return strong, strong, np.empty(0)
    at_largest = np.flatnonzero(size == largest.repeat(sizes))
    leads = at_largest[at_largest.searchsorted(starts[strong])]

    owners, first = np.unique(np.arange(len(matrices)).repeat(traits)[strong], return_index=True)
    within, edges = leads - starts[strong], [*first.tolist(), len(strong)]
    spans = zip(owners.tolist(), edges, edges[1:], strict=False)
    r = np.concatenate([matrices[i][0].correlations(within[start:end]) for i, start, end in spans], axis=None)
    lead, other = expand(starts[strong], sizes[strong])
    is_proxy = (r * r > PROXY_R2) & (other != leads[lead])
    return rows[leads[lead[is_proxy]]], rows[other[is_proxy]], r[is_proxy]


def looks_estimated_from_few_samples(matrix: Floats, z: Floats) -> bool:
    """Whether a correlation matrix, (m, m), seems to come from fewer samples than it has features.

    All its pairs then seem correlated, and z, (m,), varies freely in directions to which it allows no variance.
    In-sample LD is singular too, but its z stays within the span of the matrix.
    """
    known = ~np.isnan(matrix.diagonal())
    matrix, z = np.nan_to_num(matrix[np.ix_(known, known)], posinf=0, neginf=0), z[known]
    if len(z) <= _FEWEST_DIRECTIONS or np.median(np.abs(matrix)) < _NOISE_FLOOR:
        return False
    values, vectors = np.linalg.eigh(matrix)
    outside = z @ vectors[:, values < _NO_VARIANCE]
    typical = max(float(np.mean(z**2)), 1)
    return len(outside) >= _FEWEST_DIRECTIONS and bool(np.mean(outside**2) > _OFF_THE_SPAN * typical)
