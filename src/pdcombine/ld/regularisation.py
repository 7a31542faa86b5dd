"""Regularisation of LD that was estimated from a sample of individuals: its rules and their constants.

Decorrelation divides by the square roots of the eigenvalues, and the smallest of these reflect only a few
individuals. In a reference panel they are mostly sampling error. In the study itself they are real, but their z-scores
are as far from normal as a few phenotypes are. So once the sample size is known, decorrelation has three more steps:

1. Filters on minor allele count (MAC) and on GWAS sample size choose the SNPs, in `Regularisation.passes_filters`.
2. Eigenvalue truncation keeps 90% of the variance of each LD block, in `decorrelation.decorrelate`.
3. Variance inflation allows for the sampling error that is left, unless the LD is in-sample.

The constants were chosen on simulated studies. docs/validation.md has the false-positive rates that they give.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from ..numerics import Bools, Floats
from ..numerics.ragged import Groups

MIN_MAC = 10  # with 5, decorrelation still gave far too many false positives at 2.5e-6
MIN_SAMPLE_SIZE_RATIO = 0.7  # to the group's largest sample size, so that two SNPs share most of their individuals
_MIN_IN_SAMPLE_MAF = 0.01  # minor allele frequency; below it, a few cases among the carriers skew a z-score
_SUFFICIENT_MAC = 100  # however large the study; with 2% cases, 50 brought a false-positive rate of 0.19 to 0.054
_VARIANCE_KEPT = 0.9
_SAFE_RANK = 10  # up to this rank, a panel keeps false positives within twice nominal at 2.5e-6 without inflation
_MOST_EXCESS_RANK = 30  # at a higher rank the panel overstates its eigenvalues, which is inflation enough
LARGE_PANEL = 350  # individuals
_INFLATION_PER_INDIVIDUAL = 0.1  # times the sampling variance of r; on dense data it holds 2.5e-6 from a panel of 50
_FALSE_LINK_RATE = 0.01  # the chance that any two independent SNPs of a group are taken to be in LD


def allowing_for_coverage(groups: Groups, sample_size: Floats, coverage: Floats) -> Floats:
    """The GWAS sample sizes of the rows of some groups, without the shortfall that a mixture of populations explains.

    A meta-analysis counts only the studies in which a SNP varies. The others would have added nothing to its z-score,
    and the LD of the mixture knows that. ``coverage`` is the share of the GWAS that each SNP is expected to keep.
    """
    largest = groups.max(np.nan_to_num(sample_size, nan=0, posinf=np.inf))
    return np.minimum(sample_size / coverage, groups.spread(largest))


@dataclass(frozen=True)
class Regularisation:
    """What is known of the individuals behind some LD, and the regularisation that follows from it."""

    sample_size: float | None = None  # n, from ld_n= or from the panel
    in_sample: bool = False  # they are the individuals of the study
    keep_variance: float | None = None  # as the caller gave it
    covariates: int = 0  # on which the genotypes were regressed; each costs the precision of one individual
    feature_samples: int | None = None  # behind the correlations of measured features, which are not regularised

    @property
    def variance_kept(self) -> float:
        """The share of each LD block's variance that eigenvalue truncation keeps."""
        return self.keep_variance or (1.0 if self.sample_size is None else _VARIANCE_KEPT)

    @property
    def active(self) -> bool:
        """Whether the filters, the LD blocks and the inflation apply. ``keep_variance=1`` turns them off."""
        return self.sample_size is not None and self.variance_kept < 1

    @property
    def sampling_variance(self) -> float:
        """The largest variance of an estimated r about the study's own r: 1 / n, or 0 for in-sample or exact LD."""
        return 0.0 if self.in_sample or self.sample_size is None else 1 / (self.sample_size - self.covariates)

    @property
    def reference_size(self) -> float:
        """The number of individuals or samples whose sampling error the LD has. It is infinite if there is none."""
        return 1 / self.sampling_variance if self.sampling_variance else self.feature_samples or np.inf

    @property
    def modelled_variance(self) -> float:
        """The `sampling_variance` for which decorrelation allows, which is 0 without regularisation."""
        return self.sampling_variance if self.active else 0.0

    @property
    def min_mac(self) -> float:
        """The minor allele count that a SNP needs: 10, and for in-sample LD also a MAF of 1% or a count of 100."""
        assert self.sample_size is not None
        for_maf = 2 * self.sample_size * _MIN_IN_SAMPLE_MAF if self.in_sample else 0
        return min(max(for_maf, MIN_MAC), _SUFFICIENT_MAC)

    def passes_filters(self, groups: Groups, has_ld: Bools, mac: Floats, sample_size: Floats | None) -> Bools:
        """The MAC filter and the sample-size filter: which SNPs have z-scores that are correlated as the LD says.

        Each array has an entry for each row of the ``groups``. ``mac`` is the minor allele count in the panel. For a
        matrix it is 2 × ld_n × the row's own minor allele frequency, or NaN if the row has none, which passes.

        ``sample_size`` is that of each SNP's test. A SNP that only some cohorts of a meta-analysis measured is less
        correlated with its neighbours than the LD says. A NaN fails this filter, unless the whole group has NaN.

        Neither filter looks at z, and a group of one SNP needs none.
        """
        if not self.active:
            return has_ld
        is_alone = groups.spread(groups.sum(has_ld.astype(float))) == 1
        return np.where(is_alone, has_ld, self.well_sampled(groups, has_ld, sample_size) & ~(mac < self.min_mac))

    def well_sampled(self, groups: Groups, has_ld: Bools, sample_size: Floats | None) -> Bools:
        """The sample-size filter of `passes_filters` alone. The ridge test needs no other."""
        if sample_size is None or self.sample_size is None:
            return has_ld
        known = np.where(has_ld & (sample_size > 0), sample_size, 0)
        return has_ld & (known >= MIN_SAMPLE_SIZE_RATIO * groups.spread(groups.max(known)))

    def significant_r(self, pairs: int) -> float:
        """The smallest |r| that Fisher's z test can tell from 0, with Bonferroni's correction for so many pairs."""
        assert self.sample_size is not None
        degrees = max(self.sample_size - self.covariates - 3, 1)
        return np.tanh(-scipy.special.ndtri(_FALSE_LINK_RATE / max(2 * pairs, 1)) / np.sqrt(degrees))

    def block_inflation(self, rank: int) -> float:
        """The variance of the decorrelated z-scores of a block of this rank: 1 + clip(rank - 10, 0, 30) / 2n."""
        return 1 + min(max(rank - _SAFE_RANK, 0), _MOST_EXCESS_RANK) * self.modelled_variance / 2

    @property
    def small_panel_inflation(self) -> float:
        """A further variance factor, 1 + (350 - n) / 10n: a panel of under 350 also misses LD between its blocks."""
        shortfall = max(LARGE_PANEL - (self.sample_size or 0), 0)
        return 1 + _INFLATION_PER_INDIVIDUAL * shortfall * self.modelled_variance
