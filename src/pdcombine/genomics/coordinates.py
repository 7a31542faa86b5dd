"""Genome coordinates, which put a chromosome and a position into one number, and the merging of intervals.

A coordinate is a double: an offset for the chromosome, plus the position in base pairs. It is NaN where either is
unknown. Coordinates sort along the genome, and their difference is a distance, which between two chromosomes exceeds
BETWEEN_CHROMOSOMES.
"""

import numpy as np
import pandas as pd

from ..columns.roles import find_column, optional_numbers
from ..errors import PdcombineError
from ..numerics import Floats, Ints
from ..numerics.ragged import running
from .chromosomes import chromosome_codes_of, normalise_chromosomes

# A double holds whole numbers up to 2^53. Half of that range goes to the first 4,096 chromosomes, and the other half to
# a million more, since a draft assembly has many short contigs.
CHROMOSOME_SPAN = 2.0**40  # base pairs
_CONTIG_SPAN, _FIRST_CONTIG = 2.0**32, 2**12
BETWEEN_CHROMOSOMES = _CONTIG_SPAN / 2


def genome_coordinates(chromosome: Ints, position: Floats, clip: bool = False) -> Floats:
    """The coordinates of some positions. ``chromosome`` numbers the chromosomes from 0, with -1 for an unknown one.

    With ``clip``, a position may be an interval's end that lies anywhere beyond its chromosome's.
    """
    if clip:
        position = np.minimum(position, np.where(chromosome < _FIRST_CONTIG, CHROMOSOME_SPAN, _CONTIG_SPAN) - 1)
    elif (position[chromosome >= _FIRST_CONTIG] >= _CONTIG_SPAN).any():
        raise PdcombineError(
            f"There are over {_FIRST_CONTIG:,} chromosomes or contigs, and a position beyond {_CONTIG_SPAN:,.0f}. "
            "Correct that position, or analyse the short contigs separately."
        )
    offsets = np.append(np.arange(chromosome.max(initial=0) + 1) * CHROMOSOME_SPAN, np.nan)
    contigs = offsets[_FIRST_CONTIG:-1]
    contigs[:] = _FIRST_CONTIG * CHROMOSOME_SPAN + np.arange(len(contigs)) * _CONTIG_SPAN
    return offsets[chromosome] + position


def coordinates_of_rows(frame: pd.DataFrame, missing_position: float = np.nan) -> Floats:
    """The coordinate of each row, from the frame's own columns. They are comparable only with each other."""
    chrom, position = find_column(frame, "chrom"), optional_numbers(frame, "pos")
    if chrom is None or position is None:
        return np.full(len(frame), np.nan)
    names = normalise_chromosomes(chrom, chromosome_codes_of(chrom, position))
    return genome_coordinates(
        pd.factorize(names, sort=True)[0], np.where(np.isnan(position), missing_position, position)
    )


def merge_intervals(start: Floats, end: Floats, gap: float, within: Ints | None = None) -> Ints:
    """Merge the intervals that come within ``gap`` of each other: for each, the number of its merged interval.

    Only intervals with the same value of ``within``, such as a gene set or a chromosome, are merged. They have to be
    sorted by that and then by ``start``. The numbers rise from 0.
    """
    is_first = np.ones(len(start), dtype=bool)
    is_first[1:] = False if within is None else within[1:] != within[:-1]
    index = np.arange(len(start))
    reached = running(np.maximum, end, index - np.maximum.accumulate(index * is_first))
    is_first[1:] |= start[1:] - reached[:-1] > gap
    return np.cumsum(is_first) - 1
