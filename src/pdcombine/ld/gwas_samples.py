"""The GWAS samples behind two z-scores: by how much one is the larger, and whether the table can be trusted on that.

An effect's z-score grows with the root of the effective sample size N. So conditional analysis needs, for each SNP and
each conditioning SNP, the ratio g = sqrt(N / N_c). Every array of such ratios here is (c, m), for c conditioning SNPs
and m others. docs/derivations.md has the derivation.
"""

from typing import Any, NamedTuple

import numpy as np

from ..numerics import Bools, Floats, Ints

_MIN_MAF = 0.01  # below it, a few carriers decide a standard error
_LINKED_R2 = 0.1  # with less, the ratio of two sample sizes hardly affects a conditional z
_GROSS_FACTOR = 1.5  # in N; on real height data the standard errors give N within a few percent
_SAME_SIZE = 0.99  # in g; sporadic missing genotypes cost no more
_SAME_VARIANCE = 1.15  # between two se², as far as two digits can tell
_WELL_MEASURED_MAF = 0.05  # with less, rounding a frequency can change f (1 - f) by over a tenth
_CLEARLY_IMPUTED, _ENOUGH_IMPUTED = 0.9, 0.05  # an INFO, and a share of the SNPs that are below it
_FAR_BETTER = 0.1  # a ratio of residual variances
_SIGMAS = 3


class GwasSamples(NamedTuple):
    """What the summary statistics say of k SNPs, besides their z-scores. Each array is (k,), and NaN where unknown."""

    size: Floats  # the effective sample size, or else the total
    case_fraction: Floats  # 0.5 where the effective size is stated as such, and NaN where the size is a total
    binary: Bools  # the trait is known to be binary
    statistic: Floats  # |beta / se|, or else |z| as it was written
    se: Floats
    frequency: Floats  # of either allele
    frequency_error: Floats  # the variance of ln f(1 - f), which is 0 for the study's own frequency
    squares: Floats  # the sum of squares of the SNP's genotypes in the study, from in-sample LD
    info: Floats  # the imputation quality: the r² of its dosages with the true genotypes

    def take(self, which: Ints) -> "GwasSamples":
        arrays: list[Any] = [each[which] for each in self]
        return GwasSamples(*arrays)

    def followed_by(self, others: "GwasSamples") -> "GwasSamples":
        arrays: list[Any] = list(map(np.append, self, others))
        return GwasSamples(*arrays)

    def with_panel_frequencies(self, mac: Floats, individuals: float, in_sample: bool) -> "GwasSamples":
        """The same, with a panel's minor allele frequency wherever the table has none."""
        unknown = np.isnan(self.frequency)
        return self._replace(
            frequency=np.where(unknown, mac / (2 * individuals), self.frequency),
            frequency_error=np.where(unknown & (not in_sample), 1 / np.maximum(mac, 1), 0),
        )


def root_of_ratio(sizes: Floats, others: Floats) -> Floats:
    """The square root of the ratio of two sample sizes, and 1 where either is unknown."""
    return np.sqrt(np.nan_to_num(sizes / others, nan=1))


def stated_ratios(own: GwasSamples, conditioning: GwasSamples) -> tuple[Floats, Floats]:
    """g if all cases and controls were pooled, and g if the individuals that only one SNP has were another study.

    The effective size of a meta-analysis is the sum of its studies' effective sizes. That is less than the effective
    size of the summed cases and controls, unless all the studies have one case fraction, when the two ratios are equal.
    """
    pooled = root_of_ratio(own.size, conditioning.size[:, None])
    counts = [
        np.array([each.size / (1 - each.case_fraction), each.size / each.case_fraction]) / 4
        for each in (own, conditioning)
    ]
    one, other = counts[0][:, None, :], counts[1][:, :, None]  # cases and controls, along the first axis
    shared = np.minimum(one, other)

    def effective(counts: Floats) -> Floats:
        return 4 * counts.prod(axis=0) / np.maximum(counts.sum(axis=0), np.finfo(float).tiny)

    stratified = np.sqrt(
        (effective(shared) + effective(one - shared)) / (effective(shared) + effective(other - shared))
    )
    return pooled, np.where(np.isnan(stratified), pooled, stratified)


def implied_ratio(own: GwasSamples, conditioning: GwasSamples, individuals: float) -> Floats:
    """g according to the standard errors, or NaN. ``individuals`` stands in for an unknown N, and may be infinite.

    A stated INFO is allowed for.
    """

    def implied_size(snps: GwasSamples) -> Floats:
        common = np.minimum(snps.frequency, 1 - snps.frequency) >= _MIN_MAF
        return np.where(common, _information(snps, individuals), np.nan) / np.where(snps.info > 0, snps.info, 1)

    return np.sqrt(implied_size(own) / implied_size(conditioning)[:, None])


def _information(snps: GwasSamples, individuals: float) -> Floats:
    """1 / (f (1 - f) (se² + beta² / N)), or NaN. In a linear regression it is proportional to N × INFO."""
    with np.errstate(invalid="ignore"):  # an infinite z over an infinite N
        explained = np.nan_to_num(snps.statistic**2 / np.where(np.isnan(snps.size), individuals, snps.size))
    variance = snps.frequency * (1 - snps.frequency) * snps.se**2 * (1 + explained)
    return 1 / np.where(variance > 0, variance, np.nan)


def imputation_loss(snps: GwasSamples) -> tuple[Floats, Bools]:
    """1 - INFO for each SNP, as stated, or else as its standard error implies, or else 0; and whether it is known.

    Standard errors give INFO up to a factor, so the upper quartile of the common SNPs is taken to be perfect. Where the
    frequency is a panel's, only what exceeds its sampling error counts. Standard errors say nothing if they are the
    same at every frequency, as those of standardised effects are.

    Those that were computed from N and the frequency imply a perfect quality, and after rounding they cannot be told
    from measured ones. So an implied loss is known only if it shows some common SNPs of known N to be imputed.
    """
    size = np.nan_to_num(snps.size, nan=np.fmax.reduce(snps.size, initial=1))
    log_info = np.log(_information(snps, np.inf) / size)
    maf = np.where(np.isnan(log_info), 0, np.minimum(snps.frequency, 1 - snps.frequency))
    is_common, error = maf >= _MIN_MAF, np.sqrt(snps.frequency_error)
    variances = snps.se**2 * np.array([np.ones(len(size)), size, size + snps.statistic**2])
    is_standardised = (np.fmax.reduce(variances, axis=1) < _SAME_VARIANCE * np.fmin.reduce(variances, axis=1)).any()
    if is_standardised or not is_common.any():
        return 1 - np.nan_to_num(snps.info, nan=1), ~np.isnan(snps.info)

    # The term beta² / N is that of least squares, and some formulas lack it. Dropping it can also hide a strong SNP's
    # poor quality, so it has to fit far better.
    without_effect = log_info + np.log1p(np.nan_to_num(snps.statistic**2 / snps.size))
    if np.var(without_effect[is_common]) < _FAR_BETTER * np.var(log_info[is_common]):
        log_info = without_effect
    log_info -= np.quantile((log_info - error)[is_common], 0.75)
    is_imputed = (log_info + 2 * error < np.log(_CLEARLY_IMPUTED)) & ~np.isnan(snps.size)
    is_precise = maf >= _WELL_MEASURED_MAF
    are_measured = is_imputed[is_precise].sum() > _ENOUGH_IMPUTED * is_precise.sum()

    is_stated = ~np.isnan(snps.info)
    loss = 1 - np.where(is_stated, snps.info, np.exp(np.minimum(log_info + error, 0)))
    return np.nan_to_num(loss), is_stated | (are_measured & ~np.isnan(loss))


def contradicts_standard_errors(
    own: GwasSamples, conditioning: GwasSamples, r: Floats, individuals: float
) -> tuple[Bools, Bools]:
    """The m SNPs whose sample size can be checked against a conditioning SNP's, and those that fail the check.

    ``r`` is (c, m). The margin allows for a panel's error in the frequencies, and for a large log odds ratio, which
    changes the frequency among cases and so the standard error.
    """
    stated, implied = stated_ratios(own, conditioning), implied_ratio(own, conditioning, individuals)
    discrepancy = 2 * np.abs(np.log(implied / np.clip(implied, np.minimum(*stated), np.maximum(*stated))))
    sampling_error = np.sqrt(own.frequency_error + conditioning.frequency_error[:, None])
    effect = np.minimum(np.nan_to_num(conditioning.statistic * conditioning.se), 1)[:, None]
    compared = (r * r > _LINKED_R2) & ~np.isnan(implied)
    contradicted = compared & (discrepancy > np.log(_GROSS_FACTOR) + _SIGMAS * sampling_error + effect)
    return np.logical_or.reduce(compared), np.logical_or.reduce(contradicted)


def plausible_ratios(own: GwasSamples, conditioning: GwasSamples, individuals: float) -> tuple[Floats, Floats]:
    """Two values of g between which the true one may lie, whatever the column of sample sizes says.

    With standard errors they are the stated ratio and the implied one. Without, a total size may be that of a
    case-control meta-analysis, in which the individuals that a SNP lacks may hold any share of the information. So
    may those of a SNP whose sample size is missing.
    """
    stated, implied = np.mean(stated_ratios(own, conditioning), axis=0), implied_ratio(own, conditioning, individuals)
    differs = np.minimum(stated, 1 / stated) < _SAME_SIZE
    one_sided = np.isnan(own.size) != np.isnan(conditioning.size)[:, None]
    unverified = np.isnan(implied) & (one_sided | (np.isnan(own.case_fraction) & differs))
    one = np.where(unverified & (stated <= 1), 0, stated)
    return one, np.where(unverified, 1, np.where(np.isnan(implied), stated, implied))
