"""A GWAS that is genotyped on an array and imputed by the Li-Stephens model, beside a sequenced reference panel."""

from typing import NamedTuple

import numpy as np

from tests.simulation import coalescent

SPACING = 8000  # base pairs between the SNPs of the array
REFERENCE = 1000  # haplotypes for imputation
SWITCH, ERROR = 5e-7, 1e-3  # for each base pair, and for each typed allele


class ImputedRegion(NamedTuple):
    region: coalescent.Region  # with the study's true genotypes, and the sequenced panel
    dosages: np.ndarray  # of the study

    @property
    def info(self):
        """Each SNP's estimated r² with its true genotype, as Minimac reports it."""
        frequency = self.dosages.mean(axis=0, dtype=float) / 2
        return np.minimum(self.dosages.var(axis=0, dtype=float) / (2 * frequency * (1 - frequency)), 1)


def impute(typed_alleles, typed, reference, positions):
    """The expected alleles, haplotypes × SNPs, from those at the SNPs ``typed``: the forward-backward algorithm."""
    patterns, pattern = np.unique(typed_alleles, axis=0, return_inverse=True)
    switches = -np.expm1(-SWITCH * np.diff(positions[typed])).astype(np.float32)

    def emission(i):
        return np.where(patterns[:, i, None] == reference[:, typed[i]], np.float32(1 - ERROR), np.float32(ERROR))

    def moved(weights, switch):
        return (1 - switch) * weights / weights.sum(axis=1, keepdims=True) + switch / len(reference)

    forward = [emission(0)]
    for i, switch in enumerate(switches, 1):
        forward.append(moved(forward[-1], switch) * emission(i))
    expected, backward = np.zeros((len(patterns), len(positions)), np.float32), np.float32(1)
    for i in reversed(range(len(typed))):
        posterior = forward.pop() * backward
        share = np.interp(positions, positions[typed], np.arange(len(typed)) == i)  # linear between typed SNPs
        alleles = reference[:, share > 0] * share[share > 0].astype(np.float32)
        expected[:, share > 0] += posterior @ alleles / posterior.sum(axis=1, keepdims=True)
        backward = moved(backward * emission(i), switches[i - 1])
    expected[:, typed] = patterns
    return expected[pattern.ravel()]


def imputed_region(length, seed, study, panel):
    """The SNPs that vary among the haplotypes for imputation, and have an INFO above 0.3."""
    positions, alleles = coalescent.haplotypes(length, seed, study + panel + REFERENCE // 2)
    own, sequenced, reference = np.split(alleles, [2 * study, 2 * (study + panel)])
    common = np.flatnonzero(np.abs(reference.mean(axis=0) - 0.5) < 0.45)
    typed = common[np.unique(positions[common] // SPACING, return_index=True)[1]]
    expected = impute(own[:, typed], typed, reference, positions)
    counts = [each[::2].astype(np.int8) + each[1::2] for each in (own, sequenced, sequenced)]
    varies = np.ptp(reference.astype(np.int8), axis=0) > 0
    whole = ImputedRegion(
        coalescent.Region(positions, *counts).where(varies), (expected[::2] + expected[1::2])[:, varies]
    )
    kept = whole.info > 0.3
    return ImputedRegion(whole.region.where(kept), whole.dosages[:, kept])
