"""Whether a table and a panel are of one genome build and one population. Each check gives the warning that it has."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..dependence.estimate import as_dosages
from ..frames.columns import hint_column
from ..frames.study import frequencies
from ..numerics import Floats, Ints
from ..numerics.ragged import chunks
from .alleles import Fate
from .genotypes import Genotypes
from .reference import Match

_ENOUGH_ROWS = 10  # fewer can be a few odd variants
_MANY_MISMATCHES = 0.05  # of the rows found; multi-allelic sites and indels explain a percent or two
_MANY_MOVED = 0.25  # of the rows matched; between builds nearly all move
_LARGEST_SHIFT = 1  # base pairs by which two tools may differ in where they put an indel
_ENOUGH_FREQUENCIES = 50
_MOST_FREQUENCIES = 2000  # SNPs whose genotypes are read for the comparison
_ANOTHER_POPULATION = 0.03  # FST: about 0.01 within a continent, and 0.06 or more between two


def disagreements(frame: pd.DataFrame, match: Match, genotypes: Genotypes) -> Iterator[str]:
    yield from _alleles(match.fate)
    yield from _positions(hint_column(frame, "pos"), match.row, genotypes.reference.positions)
    yield from _population(frequencies(frame), match, genotypes)


def _alleles(fate: Ints) -> Iterator[str]:
    found = np.count_nonzero(fate != Fate.absent)
    mismatched = np.count_nonzero(fate == Fate.allele_mismatch)
    if mismatched >= _ENOUGH_ROWS and mismatched > _MANY_MISMATCHES * found:
        yield (
            f"{mismatched:,} of the {found:,} rows found in the panel have other alleles there, and were dropped. "
            "Check the allele columns and the genome build with panel.align()."
        )


def _positions(own: Floats | None, row: Ints, panels: Floats) -> Iterator[str]:
    if own is None or not len(panels):
        return
    compared = moved = 0
    for part in chunks(len(row)):
        theirs = panels[row[part]]
        known = (row[part] >= 0) & (theirs > 0) & (own[part] > 0)
        compared += int(np.count_nonzero(known))
        moved += int(np.count_nonzero(known & (np.abs(theirs - own[part]) > _LARGEST_SHIFT)))
    if moved >= _ENOUGH_ROWS and moved > _MANY_MOVED * compared:
        yield (
            f"{moved:,} of {compared:,} rows match the panel by id but lie elsewhere, so the two seem to be on "
            "different genome builds. If the genes are on the panel's build, the SNPs are in the wrong genes: "
            "call panel.locate(snps) before assign_genes()."
        )


def _population(own: Floats | None, match: Match, genotypes: Genotypes) -> Iterator[str]:
    if own is None:
        return
    rows = np.flatnonzero((match.row >= 0) & ~np.isnan(own))
    rows = rows[:: len(rows) // _MOST_FREQUENCIES + 1]
    if len(rows) < _ENOUGH_FREQUENCIES:
        return
    panels, alleles = _frequencies_in(genotypes, match.row[rows])
    # The column may be for the effect allele, the other or the rarer, so the rarer's frequencies are compared.
    fst = _hudson_fst(np.minimum(own[rows], 1 - own[rows]), np.minimum(panels, 1 - panels), alleles)
    if fst > _ANOTHER_POPULATION:
        yield (
            f"The rows' allele frequencies are another population's than the panel's (FST {fst:.2f} over "
            f"{len(rows):,} SNPs), so its LD does not fit and the results may be far off. Use a panel of the "
            "study's ancestry, or choose its people with keep=."
        )


def _frequencies_in(genotypes: Genotypes, rows: Ints) -> tuple[Floats, Floats]:
    """Of the allele that the panel counts, and the number of alleles that each rests on."""
    counted = np.empty(len(rows))
    alleles = np.empty(len(rows))
    for part in chunks(len(rows), genotypes.people, budget=1 << 22):
        dosages = as_dosages(genotypes.read(rows[part]))
        counted[part] = np.nansum(dosages, axis=1)
        alleles[part] = np.maximum(2 * np.count_nonzero(~np.isnan(dosages), axis=1), 2)
    return counted / alleles, alleles


def _hudson_fst(own: Floats, panels: Floats, alleles: Floats) -> float:
    """Corrected for the panel's sampling error. The study's is taken to be negligible."""
    between = (own - panels) ** 2 - panels * (1 - panels) / (alleles - 1)
    total = own * (1 - panels) + panels * (1 - own)
    return float(between.sum() / max(total.sum(), np.finfo(float).tiny))
