"""Lone spikes: a strong SNP whose partners in tight LD are dull. A real effect would show in them too."""

import numpy as np

from ..numerics import Bools, Floats
from .correlation import Piece
from .scores import Scores
from .trust import LEAST_SAMPLE_SHARE, Cohort, minor_alleles

_STRONG = 4.4  # in z, which is P = 1e-5
_TIGHT = 0.9  # in r²
_DULL = 0.5  # of the z that the lead predicts; at that r² it is over six standard deviations short
_FEWEST_CARRIERS = 2  # in a reference panel; two SNPs that one person carries are in tight LD by chance


def lone_spikes(scores: Scores, pieces: list[Piece], cohort: Cohort | None) -> Bools:
    """For each cell, whether the lead of one of its pieces is one. Only the sizes of z and r count."""
    spiked = np.zeros(len(scores), dtype=bool)
    if np.abs(scores.z).max() <= _STRONG:
        return spiked
    by_chance = np.zeros(scores.z.shape, dtype=bool)
    if cohort is not None and not cohort.own:
        by_chance = minor_alleles(scores, pieces, cohort.size) < _FEWEST_CARRIERS
    for places, correlation in pieces:
        sizes = np.abs(scores.z[:, places])
        for cell in np.flatnonzero(sizes.max(axis=1) > _STRONG):
            lead = int(sizes[cell].argmax())
            if not by_chance[cell, places[lead]]:
                people = None if scores.sample_sizes is None else scores.sample_sizes[cell, places]
                spiked[cell] |= _stands_alone(lead, sizes[cell], np.abs(correlation.row(lead)), people)
    return spiked


def _stands_alone(lead: int, sizes: Floats, r: Floats, people: Floats | None) -> bool:
    partners = r**2 > _TIGHT
    partners[lead] = False
    if people is not None:  # a partner that far fewer were tested for may rightly be dull
        partners &= ~(people < LEAST_SAMPLE_SHARE * people[lead])
    return bool(partners.any() and (sizes[partners] < _DULL * r[partners] * sizes[lead]).all())
