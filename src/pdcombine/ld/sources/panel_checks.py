"""Checks that a table and a reference panel agree in alleles, genome build and ancestry. Each yields its warning."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
import scipy

from ...columns.roles import frequencies, optional_numbers
from ...columns.values import group_numbers
from ...diagnostics import Diagnostic, warning
from ...genomics.alleles import AlleleMatch
from ...genomics.variants import VariantIndex
from ...numerics import Floats, Ints
from ...numerics.ragged import chunks

_ENOUGH_ROWS = 10  # fewer can be a few odd variants
_MANY_MISMATCHES = 0.05  # of the rows found; multi-allelic sites and indels explain a percent or two
_MANY_MOVED = 0.25  # of the rows matched; between builds nearly all move
_LARGEST_SHIFT = 1  # base pairs by which two tools may differ in where they put an indel
_FEWEST_FREQUENCIES, _MOST_FREQUENCIES = 50, 2000  # SNPs that are compared
_ANOTHER_POPULATION = 0.03  # FST: about 0.01 within a continent, and 0.06 or more between two
_RELATED_POPULATION = 0.004  # at 0.002 decorrelation rejects up to twice the nominal rate, and at 0.01 ten times
_JACKKNIFE_BLOCK = 1_000_000  # base pairs; within one, frequencies drift together
_FEWEST_BLOCKS = 5
_CONFIDENCE = 0.975


def check_alleles(status: Ints) -> Iterator[Diagnostic]:
    """Warn if many rows are found in the panel with other alleles. ``status`` is each row's AlleleMatch."""
    found = np.count_nonzero(status != AlleleMatch.absent)
    mismatched = np.count_nonzero(status == AlleleMatch.allele_mismatch)
    if mismatched >= _ENOUGH_ROWS and mismatched > _MANY_MISMATCHES * found:
        yield warning(
            "allele_mismatch",
            f"{mismatched:,} of the {found:,} rows found in the panel have other alleles there, and were dropped. "
            "Check the allele columns and the genome build with panel.align().",
        )


def check_genome_build(frame: pd.DataFrame, variant: Ints, index: VariantIndex) -> Iterator[Diagnostic]:
    """Warn if many rows have another position than their ``variant`` in the panel, which is -1 for none."""
    position = optional_numbers(frame, "pos")
    if position is None or not len(index.positions):
        return
    compared = moved = 0
    for part in chunks(len(variant)):
        in_panel = index.positions[variant[part]]
        known = (variant[part] >= 0) & (in_panel > 0) & (position[part] > 0)
        compared += int(np.count_nonzero(known))
        moved += int(np.count_nonzero(known & (np.abs(in_panel - position[part]) > _LARGEST_SHIFT)))
    if moved >= _ENOUGH_ROWS and moved > _MANY_MOVED * compared:
        yield warning(
            "panel_genome_build",
            f"{moved:,} of {compared:,} rows match the panel by id but lie elsewhere, so the two seem to be on "
            "different genome builds. If the genes are on the panel's build, the SNPs are in the wrong genes: "
            "call panel.locate(snps) before assign_genes().",
        )


def check_ancestry(
    frame: pd.DataFrame,
    variant: Ints,
    index: VariantIndex,
    panel_frequencies: Callable[[Ints], tuple[Floats, Floats]],
    decorrelate: bool,
) -> Iterator[Diagnostic]:
    """Warn if Hudson's FST between the rows' allele frequencies and the panel's shows another population.

    A related population harms only decorrelation, and is reported only if a lower confidence limit of FST shows it.
    """
    frequency = frequencies(frame)
    if frequency is None:
        return
    rows = np.flatnonzero((variant >= 0) & ~np.isnan(frequency))
    rows = rows[:: len(rows) // _MOST_FREQUENCIES + 1]
    if len(rows) < _FEWEST_FREQUENCIES:
        return
    numerators, denominators = hudson_terms(frequency[rows], *panel_frequencies(variant[rows]))
    fst = numerators.sum() / denominators.sum()
    if fst > _ANOTHER_POPULATION:
        yield warning(
            "another_population",
            f"The rows' allele frequencies are another population's than the panel's (FST {fst:.2f} over "
            f"{len(rows):,} SNPs), so its LD does not fit and the results may be far off. Use a panel of the "
            "study's ancestry, or choose its people with keep=.",
        )
    elif decorrelate and fst > _RELATED_POPULATION:
        position = index.positions[variant[rows]]
        if not (position > 0).any() and (own := optional_numbers(frame, "pos")) is not None:
            position = own[rows]
        blocks = group_numbers([index.chromosome[variant[rows]], pd.factorize(position // _JACKKNIFE_BLOCK)[0]])
        if fst - jackknife_margin(numerators, denominators, blocks) > _RELATED_POPULATION:
            yield warning(
                "related_population",
                f"The panel is from a related population, not the study's (FST {fst:.3f} over {len(rows):,} SNPs). "
                "Decorrelation can then give ten times too many false positives. Use a closer panel, or "
                "decorrelate=False, which tolerates this.",
            )


def hudson_terms(study: Floats, panel: Floats, panel_alleles: Floats) -> tuple[Floats, Floats]:
    """Each SNP's term in the numerator and in the denominator of Hudson's FST, from two allele frequencies.

    The numerator is corrected for the panel's sampling error. The study's is taken to be negligible. The study's column
    may be for the effect allele, the other allele or the minor one, so minor allele frequencies are compared.
    """
    study, panel = np.minimum(study, 1 - study), np.minimum(panel, 1 - panel)
    numerators = (study - panel) ** 2 - panel * (1 - panel) / (panel_alleles - 1)
    return numerators, np.maximum(study * (1 - panel) + panel * (1 - study), np.finfo(float).tiny)


def jackknife_margin(numerators: Floats, denominators: Floats, blocks: Ints) -> float:
    """How far a ratio of sums may lie below its estimate, by a block jackknife. ``blocks`` numbers each term's."""
    count = blocks.max() + 1
    if count < _FEWEST_BLOCKS:
        return np.inf
    without_each = numerators.sum() - np.bincount(blocks, numerators)
    without_each /= denominators.sum() - np.bincount(blocks, denominators)
    return float(scipy.special.stdtrit(count - 1, _CONFIDENCE) * np.sqrt((count - 1) * without_each.var()))
