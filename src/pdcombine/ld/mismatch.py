"""Tests for mismatch: whether z-scores could have come from individuals with this LD.

They find gross faults only, such as wrong alleles, another ancestry, or a reference panel that is taken to be exact.
"""

import numpy as np
import scipy

from ..numerics import Bools, Floats, Ints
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


def contradicts_ld(kept: Eigendecomposition, z: Floats, sampling_variance: float, non_overlap: Floats) -> Bools:
    """For each column of z, (m, t), whether it is far larger than the LD allows in some direction of small variance.

    ``kept`` has the eigenvalues and the (m, r) eigenvectors that decorrelation used. ``non_overlap``, (t,), is the
    largest share of a trait's individuals that one SNP's test lacks.

    With z = R b + e, a direction of variance λ holds noise of variance λ and a signal of about λ max|z|. So z² along
    it is compared with λ (1 + λ max z²) + s. The slack s covers rounded input, the sampling error of a reference
    panel, and the noise from individuals that not all the SNPs share. The directions are the eigenvectors with small
    eigenvalues, and each SNP's residual outside those that were kept.
    """
    largest = (z * z).max(axis=0)
    slack = kept.noise + (_ROUNDING_OF_Z + _PANEL_ERROR * sampling_variance) * (1 + largest) + non_overlap

    def excess(observed: Floats, variance: Floats) -> Floats:
        return observed * observed / (variance[:, None] * (1 + variance[:, None] * largest) + slack)

    along = kept.vectors.T @ z
    contradicted = np.zeros(len(largest), dtype=bool)
    if small := int(kept.values.searchsorted(_SMALL_EIGENVALUE)):
        terms = excess(along[:small], kept.values[:small])
        contradicted |= terms.max(axis=0) > _OUTLIER
        contradicted |= scipy.special.chdtrc(small, terms.sum(axis=0)) < _SUM_LEVEL
    if len(kept.values) < len(z):
        residual_variance = np.maximum(1 - kept.vectors**2 @ kept.values, 0)
        contradicted |= excess(z - kept.vectors @ along, residual_variance).max(axis=0) > _OUTLIER
    return contradicted


def contradicts_prediction(residual: Floats, variance: Floats, chisq: Floats, sampling_variance: float) -> Bools:
    """Whether each SNP's z is far from the value that the conditioning SNPs predict for it.

    ``residual`` is the difference and ``variance`` its null variance. ``chisq`` is the joint chi-square of the
    conditioning SNPs, with which the effects of rounding and of the LD's sampling error grow.
    """
    slack = _NO_VARIANCE + (_ROUNDING_OF_Z + _PANEL_ERROR * sampling_variance) * chisq
    return residual * residual > _OUTLIER * (variance + slack)


def lead_proxies(ld: LdMatrix, z: Floats, min_z: float) -> tuple[Ints, Ints, Ints, Floats]:
    """The LD proxies of each trait's lead SNP, which has the largest |z|, if that exceeds ``min_z``.

    ``z`` is (t, m). Four arrays have an entry for each proxy: the trait, the lead, the proxy, and their r.
    """
    size = np.abs(z)
    traits = (size.max(axis=1) > min_z).nonzero()[0]
    if not len(traits):
        return traits, traits, traits, np.empty(0)
    leads = size[traits].argmax(axis=1)
    r = ld.correlations(leads)
    r[np.arange(len(leads)), leads] = 0
    which, proxies = (r * r > PROXY_R2).nonzero()
    return traits[which], leads[which], proxies, r[which, proxies]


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
