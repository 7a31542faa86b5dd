"""Conditional analysis from summary statistics: a group's z-scores and LD, conditioned on some other SNPs.

The nearest published method is GCTA-COJO. Let z_c be the z-scores of the c conditioning SNPs, R_cc = T Tᵀ the
Cholesky decomposition of their LD, and r another SNP's correlations with them. Put w = T⁻¹ z_c and b = T⁻¹ r. If only
the conditioning SNPs have effects, that SNP's z given z_c is normal, with mean rᵀ R_cc⁻¹ z_c = bᵀw and variance
1 - ‖b‖². So its conditional z is

    (z - bᵀw) / sqrt(1 - ‖b‖²) / sqrt(1 + ‖w‖² / n).

The last factor is ours, and is for a reference panel of n individuals. Each element of b then has an error with a
variance of about (1 - ‖b‖²) / n, which adds ‖w‖² times that to the variance of bᵀw. `conditional_z` extends the
formula to SNPs whose sample sizes differ, and to t statistics; those steps are ours too.

A SNP with ‖b‖² above 0.9 counts as *explained* by the conditioning SNPs, and is dropped, as under COJO's collinearity
cut-off. The conditional z-scores of the others have the LD of the residuals, `ResidualLd`.

`conditioning_snps` reads ``given=``, and chooses the SNPs on which each group is conditioned.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..numerics import Bools, Floats, Ints
from ..numerics.caching import cached_property
from .matrix import LdMatrix
from .mismatch import contradicts_prediction
from .regularisation import MIN_MAC, Regularisation

_EXPLAINED = 0.9  # a SNP with a larger ‖b‖² is dropped, since what is left of it is mostly the LD's error
_COLLINEAR = 0.99  # a conditioning SNP is left out if stronger ones explain this much of its variance


class Conditioning(NamedTuple):
    """The candidate conditioning SNPs of one group, by descending |z|. Each array is (c,)."""

    snps: Ints  # their indices in the group's LD. The group's own m SNPs come first there, and may include them
    z: Floats  # for the alleles that the LD counts
    sample_size: Floats  # NaN where unknown
    near: Bools  # a distant one is used only if its LD with the group is significant


class ConditionalAnalysis(NamedTuple):
    """One group after conditioning."""

    z: Floats  # (m,) conditional z-scores, with NaN for a SNP that the conditioning SNPs explain
    ld: list[LdMatrix]  # the residual LD of the other SNPs, for each chromosome
    collinear: bool  # some conditioning SNP was left out as collinear
    contradicted: bool  # some explained SNP has another z than the conditioning SNPs predict


def condition(
    z: Floats,
    sample_size: Floats,
    mac: Floats,
    ld: list[LdMatrix],
    conditioning: Conditioning,
    regularisation: Regularisation,
) -> ConditionalAnalysis:
    """Condition one group. ``z``, ``sample_size`` and ``mac`` are (m,), and ``ld`` covers the conditioning SNPs too."""
    z, residual_ld, collinear, contradicted = z.copy(), [], False, False
    for chromosome in ld:
        own = np.flatnonzero(chromosome.snps < len(z))
        snps = chromosome.snps[own]
        candidates = np.flatnonzero(np.isin(conditioning.snps, chromosome.snps))
        if not (len(own) and len(candidates)):
            residual_ld += [chromosome.subset(own)] if len(own) else []
            continue
        index = chromosome.snps.searchsorted(conditioning.snps[candidates])
        r = chromosome.correlations(index)

        if regularisation.sample_size is not None:
            common = own[~(mac[snps] < MIN_MAC)]  # a rare SNP has a large r with distant ones by chance
            significant = np.abs(r[:, common]).max(axis=1, initial=0) > regularisation.significant_r(len(common))
            used = conditioning.near[candidates] | significant
            candidates, index, r = candidates[used], index[used], r[used]
        if not len(candidates):
            residual_ld.append(chromosome.subset(own))
            continue

        # b = T⁻¹ r for every SNP, by a Cholesky decomposition that takes one conditioning SNP at a time.
        b, used = np.empty((0, len(chromosome))), np.zeros(len(index), dtype=bool)
        for i, snp in enumerate(index):
            earlier = b[:, snp]
            if earlier @ earlier < _COLLINEAR:
                b = np.vstack([b, (r[i] - earlier @ b) / np.sqrt(1 - earlier @ earlier)])
                used[i] = True
        candidates, index = candidates[used], index[used]
        cholesky = b[:, index].T

        z[snps], outlying = conditional_z(
            z[snps],
            sample_size[snps],
            b[:, own],
            conditioning.z[candidates],
            conditioning.sample_size[candidates],
            cholesky,
            regularisation.sampling_variance,
        )
        collinear |= not used.all()
        contradicted |= bool(outlying.any())
        if len(kept := own[~np.isnan(z[snps])]):
            basis = None
            if chromosome.tag_factor is not None:
                genotypes = chromosome.tag_factor[chromosome.tag[index]] * chromosome.sign[index, None]
                basis = np.linalg.solve(cholesky, genotypes)
            residual_ld.append(ResidualLd.after(chromosome.subset(kept), b[:, kept].T, basis))
    return ConditionalAnalysis(z, residual_ld, collinear, contradicted)


def conditional_z(
    z: Floats, gwas_n: Floats, b: Floats, z_c: Floats, gwas_n_c: Floats, cholesky: Floats, sampling_variance: float
) -> tuple[Floats, Bools]:
    """The conditional z of m SNPs, which is NaN for an explained SNP; and the explained SNPs with an outlying z.

    ``z`` and the GWAS sample sizes N, ``gwas_n``, are (m,). ``z_c`` and ``gwas_n_c`` are (c,), ``b`` is (c, m), and
    ``cholesky`` is T. ``sampling_variance`` is 1 / n for a reference panel of n individuals, and 0 for exact LD.

    Where sample sizes are equal or unknown, every ratio below is 1 and the first four steps are the module's formula.

    1. The z of an effect grows as √N. So a SNP's expected z is aᵀz_c, with aⱼ = (R_cc⁻¹ r)ⱼ sqrt(N / Nⱼ).
    2. If the smaller of two samples is a part of the larger, two z-scores have a correlation of
       r sqrt(smaller N / larger N). That gives V = Cov(z_c) and v = Cov(z_c, z).
    3. So the residual z - aᵀz_c has the variance 1 - 2aᵀv + aᵀVa. It is taken to be at least 1 - ‖b‖².
    4. ‖w‖² is the joint chi-square of the conditioning SNPs, with their z rescaled to this SNP's sample size.
    5. A t statistic is ρ sqrt(N / (1 - ρ²)), which is not linear in the SNP's correlation ρ with the trait. With one
       conditioning SNP, solving that for its t = w gives ρ_c² = w² / (N + w²). The other SNP has ρ = b ρ_c, and so
       t = b w / sqrt(1 + (1 - b²) w² / N), which falls short of the linear prediction b w. For several conditioning
       SNPs, ‖b‖ and ‖w‖ stand in for b and w. A score statistic is linear, and the input does not say which it has.
       So the prediction is kept, and the square of that shortfall is added to the variance.
    """
    explained_variance = np.einsum("ij,ij->j", b, b)  # ‖b‖²

    growth = _root_of_ratio(gwas_n, gwas_n_c[:, None])
    a = np.linalg.solve(cholesky.T, b) * growth  # step 1
    residual = z - z_c @ a

    among = _root_of_ratio(gwas_n_c, gwas_n_c[:, None])
    v_matrix = cholesky @ cholesky.T * np.minimum(among, 1 / among)  # step 2
    v = cholesky @ b * np.minimum(growth, 1 / growth)
    variance = np.maximum(1 + np.einsum("ij,ij->j", a, v_matrix @ a - 2 * v), 1 - explained_variance)  # step 3

    chisq = (np.linalg.solve(cholesky, growth * z_c[:, None]) ** 2).sum(axis=0)  # step 4

    chisq_per_individual = np.nan_to_num(chisq / np.where(gwas_n > 0, gwas_n, np.nan))
    shortfall = 1 - 1 / np.sqrt(1 + chisq_per_individual * np.maximum(1 - explained_variance, 0))  # step 5
    variance += chisq * explained_variance * shortfall**2

    explained = explained_variance > _EXPLAINED
    outlying = explained & contradicts_prediction(residual, np.maximum(variance, 0), chisq, sampling_variance)
    return residual / np.sqrt(np.where(explained, np.nan, variance) * (1 + chisq * sampling_variance)), outlying


def _root_of_ratio(sizes: Floats, others: Floats) -> Floats:
    """The square root of the ratio of two sample sizes, and 1 where either is unknown."""
    return np.sqrt(np.nan_to_num(np.where(sizes > 0, sizes, np.nan) / np.where(others > 0, others, np.nan), nan=1))


@dataclass(frozen=True, eq=False)
class ResidualLd(LdMatrix):
    """Residual LD after regressing each SNP on the conditioning SNPs: (rᵢⱼ - bᵢᵀbⱼ) / sqrt((1 - ‖bᵢ‖²)(1 - ‖bⱼ‖²)).

    ``data`` is (u, c), and holds the b of each tag.
    """

    marginal: LdMatrix  # the LD of the same SNPs before conditioning
    basis: Floats | None  # (c, n) T⁻¹ times the conditioning SNPs' rows of the marginal LD's factor, if it has one

    @classmethod
    def after(cls, marginal: LdMatrix, b: Floats, basis: Floats | None) -> "ResidualLd":
        """The residual LD of the SNPs of ``marginal``, whose (m, c) loadings are ``b``."""
        by_tag = np.zeros((len(marginal.rows), b.shape[1]))
        by_tag[marginal.tag] = b * marginal.sign[:, None]
        return cls(marginal.snps, marginal.tag, marginal.sign, by_tag, np.arange(len(by_tag)), marginal, basis)

    def subset(self, which: Ints) -> "ResidualLd":
        if len(which) == len(self):
            return self
        return self.after(self.marginal.subset(which), self.expand(self.data)[which], self.basis)

    @cached_property
    def _residual_sd(self) -> Floats:
        return np.sqrt(1 - np.einsum("ij,ij->i", self.data, self.data))

    @cached_property
    def tag_matrix(self) -> Floats:
        return (self.marginal.tag_matrix - self.data @ self.data.T) / np.outer(self._residual_sd, self._residual_sd)

    @cached_property
    def tag_factor(self) -> Floats | None:
        if self.basis is None or self.marginal.tag_factor is None:
            return None
        return (self.marginal.tag_factor - self.data @ self.basis) / self._residual_sd[:, None]

    @property
    def semidefinite(self) -> bool:
        return self.marginal.semidefinite

    def noise(self, eigenvalues: Floats) -> float:
        """Rescaling has magnified the errors of the marginal LD by up to 1 / (the smallest residual variance)."""
        least = self._residual_sd.min() ** 2
        return float(self.marginal.noise(eigenvalues * least) / least)

    def is_indefinite(self, eigenvalues: Floats) -> bool:
        return self.marginal.is_indefinite(eigenvalues * self._residual_sd.min() ** 2)
