"""Conditional analysis from summary statistics: a group's z-scores and LD, conditioned on some other SNPs.

The nearest published method is GCTA-COJO. Let z_c be the z-scores of the c conditioning SNPs, R_cc = T Tᵀ the
Cholesky decomposition of their LD, and r another SNP's correlations with them. Put w = T⁻¹ z_c and b = T⁻¹ r. In the
simplest case, with a reference panel of n individuals, that SNP's conditional z is

    (z - bᵀw) / sqrt(1 - ‖b‖²) / sqrt(1 + ‖w‖² / n).

docs/derivations.md derives this, and extends it to unequal sample sizes and to in-sample LD. The numbers in
the comments here are those of its equations.

With a reference panel, the last factor also allows for poorly imputed SNPs, whose dosages have other LD than their
genotypes.

A SNP with ‖b‖² above 0.9 counts as *explained* by the conditioning SNPs, and is dropped, as under COJO's collinearity
cut-off. The conditional z-scores of the others have the LD of the residuals, `ResidualLd`.

`conditioning_snps` reads ``given=``, and chooses the SNPs on which each group is conditioned.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..diagnostics import Diagnostic, GroupError
from ..numerics import Bools, Floats, Ints
from ..numerics.caching import cached_property
from .gwas_samples import (
    GwasSamples,
    contradicts_standard_errors,
    imputation_loss,
    plausible_ratios,
    root_of_ratio,
    stated_ratios,
)
from .least_squares import informative_snps, partial_t_test, regression_sizes, score_statistics
from .matrix import LdMatrix
from .mismatch import contradicts_prediction
from .regularisation import MIN_MAC, Regularisation

UNKNOWN_EFFECT = Diagnostic(
    "conditioning_on_p_of_zero",
    "the lead SNP of a nearby signal has P = 0, so this group could not be conditioned on it; "
    "give mlog10p, z, or beta and se",
)

NEAR = 1e6  # base pairs; a SNP this near is always used, as a strong one leaks through LD that is too weak to detect
_EXPLAINED = 0.9  # a SNP with a larger ‖b‖² is dropped, since what is left of it is mostly the LD's error
_COLLINEAR = 0.99  # a conditioning SNP is left out if stronger ones explain this much of its variance
_COSTLY = 0.25  # in ‖w‖² / n; it shrinks every conditional z by a tenth
_ERROR_UNLINKED, _ERROR_LINKED = 0.1, 0.4  # the error of b over the SNPs' 1 - INFO: this, plus that times ‖b‖
_USUAL_LOSS = 0.15  # 1 - INFO
_UNREMARKABLE, _MUCH_LESS = 5.0**2, 0.5  # a chi-square, and a share of one
_LINKED = 0.05  # in ‖b‖²
_SMALLER_SAMPLE = 0.9  # of a conditioning SNP's; with more, a proxy that overtakes the causal SNP leaves little of it


class Conditioning(NamedTuple):
    """The c candidate conditioning SNPs of a group of m SNPs, by descending |z|."""

    snps: Ints  # (c,) their indices in the group's LD. The group's own SNPs come first there, and may include them
    z: Floats  # (c,) for the alleles that the LD counts; infinite for P = 0
    distance: Floats  # (c,) from the group, in base pairs, or NaN if that is unknown
    samples: GwasSamples  # (c,)
    own_samples: GwasSamples  # (m,) of the group's own SNPs

    def take(self, candidates: Ints, own: Ints) -> "Conditioning":
        """Some of the conditioning SNPs, for some of the group's SNPs."""
        each = self.snps[candidates], self.z[candidates], self.distance[candidates]
        return Conditioning(*each, self.samples.take(candidates), self.own_samples.take(own))


#: What conditioning showed of a group, for the checks.
CONDITIONING_RECORD = np.dtype(
    [
        ("collinear", bool),  # some conditioning SNP was left out as collinear
        ("contradicted", bool),  # some explained SNP has another z than the conditioning SNPs predict
        ("needs_positions", bool),  # it lost power to unlinked conditioning SNPs whose distance is unknown
        ("rests_on_sizes", bool),  # other plausible sample sizes would remove half of its largest conditional z
        ("may_be_proxy", bool),  # by `_may_be_left_by_a_proxy`
        ("rests_on_imputation", bool),  # by `_rests_on_imputation`
        ("sizes_compared", np.int32),  # the SNPs whose sample sizes were checked against their standard errors
        ("sizes_contradicted", np.int32),  # those that failed
        ("z_removed", np.float32),  # the most that conditioning took from any SNP's |z|
    ]
)


def condition(
    z: Floats, mac: Floats, ld: list[LdMatrix], conditioning: Conditioning, regularisation: Regularisation
) -> tuple[Floats, list[LdMatrix], np.void]:
    """Condition one group. ``z`` and ``mac`` are (m,), and ``ld`` covers the conditioning SNPs too.

    It returns the conditional z-scores, with NaN for an explained SNP; the residual LD of the other SNPs, for each
    chromosome; and a CONDITIONING_RECORD.
    """
    marginal, z, residual_ld = z, z.copy(), []
    record = np.zeros(1, CONDITIONING_RECORD)[0]
    individuals = regularisation.sample_size if regularisation.in_sample and regularisation.sample_size else np.inf
    for chromosome in ld:
        own = np.flatnonzero(chromosome.snps < len(z))
        snps = chromosome.snps[own]
        candidates = np.flatnonzero(np.isin(conditioning.snps, chromosome.snps))
        if not (len(own) and len(candidates)):
            residual_ld += [chromosome.subset(own)] if len(own) else []
            continue
        index = chromosome.snps.searchsorted(conditioning.snps[candidates])
        r = chromosome.correlations(index)

        if regularisation.sample_size is not None:  # a distant SNP is used only if its LD with the group is significant
            common = own[~(mac[snps] < MIN_MAC)]  # a rare SNP has a large r with distant ones by chance
            linked = np.abs(r[:, common]).max(axis=1, initial=0) > regularisation.significant_r(len(common))
            distance, z_c = (
                conditioning.distance[candidates],
                np.nan_to_num(conditioning.z[candidates], posinf=0, neginf=0),
            )
            needless = np.sum(z_c[np.isnan(distance) & ~linked] ** 2)
            record["needs_positions"] |= needless * regularisation.sampling_variance > _COSTLY
            used = linked | ~(distance > NEAR)
            candidates, index, r = candidates[used], index[used], r[used]
        if not len(candidates):
            residual_ld.append(chromosome.subset(own))
            continue
        if np.isinf(conditioning.z[candidates]).any():
            raise GroupError(UNKNOWN_EFFECT)

        # b = T⁻¹ r for every SNP, by a Cholesky decomposition that takes one conditioning SNP at a time.
        b, used = np.empty((0, len(chromosome))), np.zeros(len(index), dtype=bool)
        for i, snp in enumerate(index):
            earlier = b[:, snp]
            if earlier @ earlier < _COLLINEAR:
                b = np.vstack([b, (r[i] - earlier @ b) / np.sqrt(1 - earlier @ earlier)])
                used[i] = True
        chosen, index = conditioning.take(candidates[used], snps), index[used]
        cholesky = b[:, index].T

        found = conditional_z(z[snps], b[:, own], cholesky, chromosome, chosen, regularisation)
        z[snps] = found.z
        compared, contradicted = contradicts_standard_errors(
            chosen.own_samples, chosen.samples, r[used][:, own], individuals
        )
        record["collinear"] |= not used.all()
        record["contradicted"] |= found.outlying.any()
        record["rests_on_sizes"] |= _rests_on_sizes(found, chosen, individuals)
        record["may_be_proxy"] |= _may_be_left_by_a_proxy(found, b[:, own], chosen)
        record["rests_on_imputation"] |= _rests_on_imputation(found)
        record["sizes_compared"] += np.count_nonzero(compared)
        record["sizes_contradicted"] += np.count_nonzero(contradicted)
        if len(kept := own[~np.isnan(found.z)]):
            basis = None
            if chromosome.tag_factor is not None:
                genotypes = chromosome.tag_factor[chromosome.tag[index]] * chromosome.sign[index, None]
                basis = np.linalg.solve(cholesky, genotypes)
            residual_ld.append(ResidualLd.after(chromosome.subset(kept), b[:, kept].T, basis))
    record["z_removed"] = np.max(np.abs(marginal) - np.abs(np.nan_to_num(z)), initial=0)
    return z, residual_ld, record


class ConditionalZ(NamedTuple):
    """The result of `conditional_z` for m SNPs."""

    z: Floats  # (m,) NaN for an explained SNP
    outlying: Bools  # (m,) its z is incompatible with those of the conditioning SNPs
    residual: Floats  # (m,) its z less the predicted one
    terms: Floats  # (c, m) each conditioning SNP's term in that prediction, if sample sizes were equal
    if_imputed: Floats  # (m,) the share by which its variance would grow, if SNPs of unknown quality were imputed


def conditional_z(
    z: Floats, b: Floats, cholesky: Floats, ld: LdMatrix, conditioning: Conditioning, regularisation: Regularisation
) -> ConditionalZ:
    """The conditional z-scores of the first m SNPs of ``ld``. ``z`` is (m,), ``b`` is (c, m), and ``cholesky`` is T."""
    z_c, samples, samples_c = conditioning.z, conditioning.own_samples, conditioning.samples
    explained_variance = np.einsum("ij,ij->j", b, b)  # ‖b‖²
    explained = explained_variance > _EXPLAINED

    pooled, stratified = stated_ratios(samples, samples_c)
    g = (pooled + stratified) / 2
    coefficients = np.linalg.solve(cholesky.T, b)  # R_cc⁻¹ r
    a = coefficients * g  # (2)

    scores = None
    n = regression_sizes(both := samples.followed_by(samples_c), regularisation)
    if not np.isnan(n).any():
        some = informative_snps(explained_variance)
        contrasts = np.hstack([some[:, None] == np.arange(len(z)), -a[:, some].T])
        covariance = ld.correlations(some)[:, some] - b[:, some].T @ b[:, some]
        if (scores := score_statistics(np.append(z, z_c), both, n, contrasts, covariance)) is not None:
            z, z_c = np.split(scores, [len(z)])
    residual = z - z_c @ a

    g_c = root_of_ratio(samples_c.size, samples_c.size[:, None])
    v_matrix = cholesky @ cholesky.T * np.minimum(g_c, 1 / g_c)  # (3)
    v = cholesky @ b * np.minimum(g, 1 / g)
    variance = np.maximum(1 + np.einsum("ij,ij->j", a, v_matrix @ a - 2 * v), 1 - explained_variance)  # (4)
    variance += (z_c @ (coefficients * (pooled - stratified) / 2)) ** 2  # (5)

    w_squared = np.linalg.solve(cholesky, g * z_c[:, None]) ** 2  # (c, m)
    chisq = w_squared.sum(axis=0)  # (6)
    if scores is None:
        size = np.where(np.isnan(samples.size), n[: len(z)], samples.size)
        shortfall = 1 - 1 / np.sqrt(1 + np.nan_to_num(chisq / size) * np.maximum(1 - explained_variance, 0))
        variance += chisq * explained_variance * shortfall**2  # (7)

    sampling_variance, (of_imputation, if_imputed) = regularisation.sampling_variance, np.zeros((2, len(z)))
    if sampling_variance:  # a reference panel has the LD of the true genotypes, and not that of the study's dosages
        loss, is_known = imputation_loss(both)
        # Where the loss is unknown, a diagnostic asks what a usual one would do.
        losses = np.array([loss, np.where(is_known, loss, np.maximum(loss, _USUAL_LOSS))])
        of_pairs = losses[:, None, : len(z)] + losses[:, len(z) :, None]
        error = of_pairs * (_ERROR_UNLINKED + _ERROR_LINKED * np.sqrt(explained_variance))
        of_imputation, if_imputed = np.sum(w_squared * error**2, axis=1)
    outlying = explained & contradicts_prediction(
        residual, np.maximum(variance, 0) + of_imputation, chisq, sampling_variance
    )
    inflation = 1 + chisq * sampling_variance + of_imputation
    result: Floats = residual / np.sqrt(np.where(explained, np.nan, variance) * inflation)  # (8)
    if scores is not None:
        result, impossible = partial_t_test(result, chisq, n[: len(z)], len(z_c))
        outlying |= impossible
    return ConditionalZ(
        result, outlying, residual, coefficients * z_c[:, None], (if_imputed - of_imputation) / inflation
    )


def _rests_on_sizes(found: ConditionalZ, conditioning: Conditioning, individuals: float) -> bool:
    """Whether other plausible sample sizes would remove half of the residual of the strongest conditional SNP."""
    if np.isnan(found.z).all():
        return False
    lead = np.array([np.nanargmax(np.abs(found.z))])
    pair = conditioning.own_samples.take(lead), conditioning.samples
    used = np.mean(stated_ratios(*pair), axis=0)
    changes = [(ratio - used) * found.terms[:, lead] for ratio in plausible_ratios(*pair, individuals)]
    residual = found.residual[lead[0]]
    return bool(np.max(np.sign(residual) * np.array(changes), axis=0).sum() > abs(residual) / 2)


def _rests_on_imputation(found: ConditionalZ) -> bool:
    """Whether the usual errors of imputation, for which nothing was allowed, would explain the strongest SNP left."""
    chisq = np.nan_to_num(found.z**2)
    return bool(np.max(chisq / (1 + found.if_imputed)) < min(_UNREMARKABLE, _MUCH_LESS * float(chisq.max())))


def _may_be_left_by_a_proxy(found: ConditionalZ, b: Floats, conditioning: Conditioning) -> bool:
    """Whether a group may show only what a proxy leaves of a causal SNP with a smaller sample.

    A proxy tested in N individuals has the larger z if its r² exceeds N' / N, where N' is the causal SNP's sample size.
    It then leaves a chi-square of up to z² (N / N' - 1), in the groups that are in LD with it.
    """
    sizes = conditioning.own_samples.size
    if np.isnan(found.z).all() or np.isnan(sizes).all():
        return False
    ratio = np.nanquantile(sizes, 0.1) / conditioning.samples.size
    left = np.sum(conditioning.z**2 * (1 / ratio - 1), where=ratio < _SMALLER_SAMPLE)
    return bool(np.sum(b**2, axis=0).max() > _LINKED and np.nanmax(found.z**2) < left)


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
