"""A group's lead beside its partners, the SNPs in tight LD with it. Their z should be about r times its own."""

from typing import NamedTuple

import numpy as np

from ..numerics import Bools, Floats, Ints
from .correlation import Correlation, Piece
from .scores import Scores
from .trust import LEAST_SAMPLE_SHARE, Cohort, minor_alleles

_TIGHT = 0.9  # in r²
_STRONG = 4.4  # in z, which is P = 1e-5
_DULL = 0.5  # of the z that a strong lead predicts; at that r² it is over six standard deviations short
_CLEAR_SIGN = 2.0  # in z; partners do not reach it in opposite directions by chance
_FEWEST_CARRIERS = 2  # in a reference panel; two SNPs that one person carries are in tight LD by chance


class _Leads(NamedTuple):
    """Each array has a row for a cell whose lead is large enough."""

    cells: Ints
    leads: Ints
    partners: Bools
    shares: Floats  # each partner's z, over what the lead predicts for it

    @classmethod
    def of(cls, correlation: Correlation, z: Floats, least: float) -> "_Leads":
        sizes = np.abs(z)
        cells = np.flatnonzero(sizes.max(axis=1) > least)
        leads = sizes[cells].argmax(axis=1)
        r = correlation.rows(leads) if len(cells) else np.empty((0, z.shape[1]))
        partners = (r * r > _TIGHT) & (np.arange(z.shape[1]) != leads[:, None])
        return cls(cells, leads, partners, z[cells] / np.where(partners, r * z[cells, leads, None], 1))


def lone_spikes(scores: Scores, pieces: list[Piece], cohort: Cohort | None) -> Ints:
    """The cells in which a strong lead's partners are all dull, as those of a bad SNP are. It needs no signs."""
    spiked = np.zeros(len(scores), dtype=bool)
    for places, correlation in pieces if np.abs(scores.z).max() > _STRONG else []:
        cells, leads, partners, shares = _Leads.of(correlation, scores.z[:, places], _STRONG)
        if scores.sample_sizes is not None:  # a partner that far fewer were tested for may rightly be dull
            people = scores.sample_sizes[cells]
            partners &= ~(people[:, places] < LEAST_SAMPLE_SHARE * people[np.arange(len(cells)), places[leads], None])
        alone = partners.any(axis=1) & (np.abs(shares) < _DULL).all(axis=1, where=partners)
        if cohort is not None and not cohort.own and alone.any():
            alone &= ~(minor_alleles(scores, pieces, cohort.size)[cells, places[leads]] < _FEWEST_CARRIERS)
        spiked[cells] |= alone
    return np.flatnonzero(spiked)


def opposed_signs(correlation: Correlation, z: Floats) -> Ints:
    """The rows of z in which a partner has the size that the lead predicts, and the other sign."""
    cells, _, partners, shares = _Leads.of(correlation, z, _CLEAR_SIGN)
    return cells[(partners & (shares < -_DULL) & (np.abs(z[cells]) > _CLEAR_SIGN)).any(axis=1)]
