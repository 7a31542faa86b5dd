"""How far to trust LD that was computed from a sample of people.

Its weakest directions are those that a few people carry. In a reference panel they are mostly sampling error.
In the study itself they are real, but their scores are as far from normal as a few people's phenotypes.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..numerics import Bools, Floats
from .correlation import Piece
from .scores import Scores

_SHARE = 0.9  # of a block's variance; the rest is in its weakest directions
_FEWEST_MINOR_ALLELES = 10  # with 5, decorrelation still gave far too many false positives at 2.5e-6
_OWN_FREQUENCY = 0.01  # in the study itself a SNP needs this too, since a few cases among its carriers skew its score
_SURELY_ENOUGH_ALLELES = 100  # however large the study; with 2% cases, 50 brought a rate of 0.19 down to 0.054
LEAST_SAMPLE_SHARE = 0.7  # of the group's largest sample size; two such SNPs must share most of their people
_SAFE_RANK = 10  # up to this many scores, a panel keeps false positives within twice nominal at 2.5e-6 unaided
_LARGEST_ALLOWANCE = 30  # scores; with yet more, the panel overstates its eigenvalues, which is allowance enough
_LARGE_PANEL = 350  # people; from here on a panel needs no further allowance
_FOR_EACH_PERSON_SHORT = 0.1  # times r's sampling variance; on dense data it holds 2.5e-6 from 50 people up


class Cohort(NamedTuple):
    """The people behind some LD."""

    size: float
    own: bool = False  # they are the study's own

    @property
    def sampling_variance(self) -> float:
        """The most by which their r varies about the study's."""
        return 0.0 if self.own else 1 / self.size

    @property
    def fewest_minor_alleles(self) -> float:
        """For a SNP to be decorrelated."""
        wanted = 2 * self.size * _OWN_FREQUENCY if self.own else 0
        return min(max(wanted, _FEWEST_MINOR_ALLELES), _SURELY_ENOUGH_ALLELES)


@dataclass(frozen=True)
class Safeguard:
    cohort: Cohort | None = None
    keep_variance: float | None = None

    def knowing(self, cohort: Cohort | None) -> "Safeguard":
        """With what a source knows of its people, unless the call has said otherwise."""
        return replace(self, cohort=self.cohort or cohort)

    @property
    def share(self) -> float:
        return self.keep_variance or (1.0 if self.cohort is None else _SHARE)

    @property
    def guarded(self) -> Cohort | None:
        """The cohort, unless the safeguard is off."""
        return self.cohort if self.share < 1 else None

    @property
    def sampling_variance(self) -> float:
        """That of r, as far as it is allowed for."""
        return 0.0 if self.guarded is None else self.guarded.sampling_variance

    def inflation(self, rank: int) -> float:
        """The variance of a block's scores, which the errors of a reference sample raise above 1."""
        return 1 + min(max(rank - _SAFE_RANK, 0), _LARGEST_ALLOWANCE) * self.sampling_variance / 2

    @property
    def small_panel_inflation(self) -> float:
        """A further factor for every score: a small panel also misses correlations between its blocks."""
        people_short = 0 if self.guarded is None else max(_LARGE_PANEL - self.guarded.size, 0)
        return 1 + _FOR_EACH_PERSON_SHORT * people_short * self.sampling_variance


def trusted_snps(scores: Scores, pieces: list[Piece], cohort: Cohort | None) -> Bools:
    """For each cell, the SNPs whose z has the correlations that the LD shows. The choice never looks at z."""
    has_ld = np.zeros(scores.z.shape, dtype=bool)
    for places, _ in pieces:
        has_ld.T[places] = True
    if cohort is None or np.count_nonzero(has_ld[0]) == 1:
        return has_ld
    too_rare = minor_alleles(scores, pieces, cohort.size) < cohort.fewest_minor_alleles
    return has_ld & ~too_rare & _well_sampled(scores.sample_sizes, has_ld)


def minor_alleles(scores: Scores, pieces: list[Piece], people: float) -> Floats:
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
    return known >= LEAST_SAMPLE_SHARE * known.max(axis=1, keepdims=True)
