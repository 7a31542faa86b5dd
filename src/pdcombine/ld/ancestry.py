"""Whether a table and a panel are of one population, to judge by their allele frequencies."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import scipy

from ..columns.roles import frequencies, optional_numbers
from ..columns.values import group_numbers
from ..dependence.estimate import as_dosages
from ..numerics import Floats, Ints
from ..numerics.ragged import chunks
from .genotype_store import Genotypes

_ENOUGH_FREQUENCIES = 50
_MOST_FREQUENCIES = 2000  # SNPs whose genotypes are read for the comparison
_ANOTHER_POPULATION = 0.03  # FST: about 0.01 within a continent, and 0.06 or more between two
_RELATED_POPULATION = 0.004  # at 0.002 decorrelation rejects up to twice the nominal rate, and at 0.01 ten times
_BLOCK = 1_000_000  # base pairs; within one, frequencies drift together
_FEWEST_BLOCKS = 5
_CONFIDENCE = 0.975


def other_ancestry(frame: pd.DataFrame, positions: Ints, genotypes: Genotypes, decorrelates: bool) -> Iterator[str]:
    """A warning, if there is cause. ``positions`` has each row's variant in the panel, or -1."""
    own = frequencies(frame)
    if own is None:
        return
    rows = np.flatnonzero((positions >= 0) & ~np.isnan(own))
    rows = rows[:: len(rows) // _MOST_FREQUENCIES + 1]
    if len(rows) < _ENOUGH_FREQUENCIES:
        return
    between, total = _hudson_terms(own[rows], *_frequencies_in(genotypes, positions[rows]))
    fst = between.sum() / total.sum()
    if fst > _ANOTHER_POPULATION:
        yield (
            f"The rows' allele frequencies are another population's than the panel's (FST {fst:.2f} over "
            f"{len(rows):,} SNPs), so its LD does not fit and the results may be far off. Use a panel of the "
            "study's ancestry, or choose its people with keep=."
        )
    elif decorrelates and fst > _RELATED_POPULATION:
        blocks = _blocks(frame, rows, positions[rows], genotypes)
        if fst - _margin(between, total, blocks) > _RELATED_POPULATION:
            yield (
                f"The panel is from a related population, not the study's (FST {fst:.3f} over {len(rows):,} SNPs). "
                "Decorrelation can then give ten times too many false positives. Use a closer panel, or "
                "decorrelate=False, which tolerates this."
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


def _hudson_terms(own: Floats, panels: Floats, alleles: Floats) -> tuple[Floats, Floats]:
    """Each SNP's part above and below the line in Hudson's FST.

    It is corrected for the panel's sampling error. The study's is taken to be negligible.
    """
    # The column may be for the effect allele, the other or the rarer, so the rarer's frequencies are compared.
    own, panels = np.minimum(own, 1 - own), np.minimum(panels, 1 - panels)
    between = (own - panels) ** 2 - panels * (1 - panels) / (alleles - 1)
    total = own * (1 - panels) + panels * (1 - own)
    return between, np.maximum(total, np.finfo(float).tiny)


def _blocks(frame: pd.DataFrame, rows: Ints, positions: Ints, genotypes: Genotypes) -> Ints:
    """A number for each row's stretch of the genome: by the panel's positions, or else by the rows' own."""
    reference = genotypes.reference
    places = reference.positions[positions]
    if not (places > 0).any() and (own := optional_numbers(frame, "pos")) is not None:
        places = own[rows]
    return group_numbers([reference.chromosome[positions], pd.factorize(places // _BLOCK)[0]])


def _margin(between: Floats, total: Floats, blocks: Ints) -> float:
    """How far FST may lie below its estimate, by a jackknife over the blocks."""
    count = blocks.max() + 1
    if count < _FEWEST_BLOCKS:
        return np.inf
    without_each = (between.sum() - np.bincount(blocks, between)) / (total.sum() - np.bincount(blocks, total))
    return float(scipy.special.stdtrit(count - 1, _CONFIDENCE) * np.sqrt((count - 1) * without_each.var()))
