"""The ridge test: a sum of squares after partial decorrelation.

Let R = Q Λ Qᵀ be the LD of a group's m SNPs, without the eigenvalues of 0. If each SNP has a small random effect of
variance τ, then z ~ N(0, R + τR²), and the likelihood ratio against z ~ N(0, R) grows with

    T = Σ (qⱼᵀz)² / (1 + τλⱼ).

Under the null, T is a sum of chi-squares with the weights λⱼ / (1 + τλⱼ). With τ = 0 it is the sum of squares under the
correlated null, and as τ grows it approaches the sum of squares after full decorrelation. No direction is magnified, so
there is no filter on rare SNPs, and no eigenvalue truncation. docs/derivations.md has the derivation.
"""

from typing import NamedTuple

import numpy as np

from ..numerics import Floats
from .matrix import LdMatrix
from .regularisation import LARGE_PANEL, Regularisation

_TOTAL_VARIANCE = 20  # mτ; a larger one gains little power, and is liberal with a reference panel
_FEWEST_TAGS = 32  # for fewer, the eigenvectors are the quicker way


class RidgeTest(NamedTuple):
    """The ridge statistic of the m SNPs of one LD matrix, in t traits. Those of several chromosomes add up."""

    statistic: Floats  # (t,)
    weights: Floats  # of the chi-squares of its null distribution, as many as the rank of the LD
    indefinite: bool  # negative eigenvalues beyond rounding were set to 0
    scores: Floats | None  # (m, t) the partly decorrelated z-scores Q (I + τΛ)^(-1/2) Qᵀ z, whose squares add up to T


def effect_variance(snps: Floats, regularisation: Regularisation) -> Floats:
    """τ for groups of so many SNPs. It is 20 / m for LD that is taken to be exact.

    Real z-scores have some noise that their LD lacks, as from unequal samples or poor imputation. It counts in full
    beside null weights of under 1 / τ, so τ is at most 1. And a reference panel's sampling error raises the
    false-positive rate with mτ / n, so a small panel gets a smaller τ.
    """
    if regularisation.sample_size is None and regularisation.feature_samples is None:
        return _TOTAL_VARIANCE / snps
    return np.minimum(_TOTAL_VARIANCE / snps, 1) * min(regularisation.reference_size / LARGE_PANEL, 1)


def ridge_test(ld: LdMatrix, z: Floats, tau: float, with_scores: bool) -> RidgeTest:
    """The statistic and its null weights for z, which is (m, t): a row for each SNP, and a column for each trait."""
    ld, scores = ld.of_z_scores, None
    if not with_scores and (found := _without_eigenvectors(ld, z, tau)):
        statistic, values, all_values = found
    else:
        values, q, _, all_values, _ = ld.eigendecomposition()
        shrunk = q.T @ z / np.sqrt(1 + tau * values)[:, None]
        statistic = (shrunk * shrunk).sum(axis=0)
        scores = q @ shrunk if with_scores else None
    return RidgeTest(statistic, values / (1 + tau * values), ld.is_indefinite(all_values), scores)


def _without_eigenvectors(ld: LdMatrix, z: Floats, tau: float) -> tuple[Floats, Floats, Floats] | None:
    """T, (t,), the positive eigenvalues and all the eigenvalues, in under half the time that the eigenvectors take.

    T = zᵀ (I + τR)⁻¹ z for a z within the span of R, and a tridiagonal system is quick to solve. It is None if the
    eigenvalues of 0 are blurred, as by rounding or missing genotypes, since only eigenvectors can then remove them.
    """
    if len(ld.rows) < _FEWEST_TAGS:
        return None
    gram = ld.spectrum.tridiagonal
    values = gram.values[gram.values > ld.zero_limit(gram.values)]
    if not gram.has_exact_zeros(len(values)):
        return None
    b = gram.rotate(ld.in_gram_basis(z))
    within_span, by_pseudoinverse = gram.project(b, values[0])
    left = within_span if ld.tag_factor is None else by_pseudoinverse  # with a factor, b has λ^(1/2) qᵀz
    return np.sum(left * gram.solve(1 / tau, within_span), axis=0) / tau, values, gram.values
