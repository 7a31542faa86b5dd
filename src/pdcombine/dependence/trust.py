"""How far to trust LD that comes from other people than the study's own."""

from dataclasses import dataclass

import numpy as np

from ..numerics import Bools, Floats
from .correlation import Piece
from .scores import Scores

_REFERENCE_SHARE = 0.9  # of a block's variance; the rest is where a panel's sampling error lies
_FEWEST_MINOR_ALLELES = 10  # with 5, decorrelation still gave far too many false positives at 2.5e-6
_LEAST_SAMPLE_SHARE = 0.7  # of the group's largest sample size; two such SNPs must share most of their people


@dataclass(frozen=True)
class Safeguard:
    people: float | None = None
    keep_variance: float | None = None

    @property
    def share(self) -> float:
        return self.keep_variance or (1.0 if self.people is None else _REFERENCE_SHARE)

    @property
    def reference_size(self) -> float | None:
        """The size of the reference sample, unless the safeguard is off."""
        return self.people if self.share < 1 else None


def trusted_snps(scores: Scores, pieces: list[Piece], people: float | None) -> Bools:
    """For each cell, the SNPs whose z has the correlations that the LD shows. The choice never looks at z."""
    has_ld = np.zeros(scores.z.shape, dtype=bool)
    for places, _ in pieces:
        has_ld.T[places] = True
    if people is None or np.count_nonzero(has_ld[0]) == 1:
        return has_ld
    too_rare = _minor_alleles(scores, pieces, people) < _FEWEST_MINOR_ALLELES
    return has_ld & ~too_rare & _well_sampled(scores.sample_sizes, has_ld)


def _minor_alleles(scores: Scores, pieces: list[Piece], people: float) -> Floats:
    """As the panel counts them, or else as the rows' own frequencies lead one to expect. NaN if neither tells."""
    counts = np.full(scores.z.shape, np.nan)
    if scores.frequencies is not None:
        counts = 2 * people * np.minimum(scores.frequencies, 1 - scores.frequencies)
    for places, correlation in pieces:
        known = correlation.kinds.minor_alleles
        if known is not None:
            counts[:, places] = np.round(known, 6)[correlation.kind]  # a mean of dosages is not exact
    return counts


def _well_sampled(sizes: Floats | None, has_ld: Bools) -> Bools:
    """A SNP that only some cohorts measured is less correlated with its neighbours than LD says."""
    if sizes is None:
        return has_ld
    known = np.where(has_ld & (sizes > 0), sizes, 0)
    return known >= _LEAST_SAMPLE_SHARE * known.max(axis=1, keepdims=True)
