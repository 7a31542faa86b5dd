"""Whether a table and a panel agree in alleles and genome build. Each check gives the warning that it has."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..columns.roles import optional_numbers
from ..genomics.alleles import AlleleMatch
from ..genomics.variants import Match
from ..numerics import Floats, Ints
from ..numerics.ragged import chunks
from .genotype_store import Genotypes

_ENOUGH_ROWS = 10  # fewer can be a few odd variants
_MANY_MISMATCHES = 0.05  # of the rows found; multi-allelic sites and indels explain a percent or two
_MANY_MOVED = 0.25  # of the rows matched; between builds nearly all move
_LARGEST_SHIFT = 1  # base pairs by which two tools may differ in where they put an indel


def disagreements(frame: pd.DataFrame, match: Match, genotypes: Genotypes) -> Iterator[str]:
    yield from _alleles(match.fate)
    yield from _positions(optional_numbers(frame, "pos"), match.row, genotypes.reference.positions)


def _alleles(fate: Ints) -> Iterator[str]:
    found = np.count_nonzero(fate != AlleleMatch.absent)
    mismatched = np.count_nonzero(fate == AlleleMatch.allele_mismatch)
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
