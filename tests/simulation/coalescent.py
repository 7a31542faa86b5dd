"""A coalescent population as dense as a real GWAS, rare SNPs included, with a study and separate reference panels."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

import pdcombine
from tests.simulation import genotypes as simulate

STUDY, PANEL = 6000, 503
MUTATION_RATE = 1.5e-8  # gives about 4 SNPs a kb from a frequency of 0.1%


class Region(NamedTuple):
    """Allele counts, individuals × SNPs."""

    positions: np.ndarray
    study: np.ndarray
    panel: np.ndarray
    distant_panel: np.ndarray  # from a population as far from the study's as Finns are from other Europeans

    @property
    def frequencies(self):
        return self.study.mean(axis=0) / 2

    def where(self, snps):
        return Region(self.positions[snps], *(counts[:, snps] for counts in self[1:]))

    def part(self, length, lowest_frequency=0.001):
        minor = np.minimum(self.frequencies, 1 - self.frequencies)
        return self.where((self.positions < length) & (minor >= lowest_frequency))

    def variants(self):
        return simulate.variants(len(self.positions)).assign(pos=self.positions)

    def as_panel(self, counts=None, **options):
        variants = self.variants()
        frame = pd.DataFrame(self.panel if counts is None else counts, columns=variants["snp"])
        return pdcombine.Panel.from_genotypes(frame, variants=variants, **options)

    def root(self):
        """F such that Fᵀ F is the study's LD."""
        return root_of(self.study - self.study.mean(axis=0))


def root_of(residuals):
    """F such that Fᵀ F holds the correlations of these columns, whose means are 0."""
    units = residuals / np.linalg.norm(residuals, axis=0)
    values, vectors = np.linalg.eigh(units.T @ units)
    return (vectors * np.sqrt(np.maximum(values, 0))).T[values > 1e-9]


def history():
    """Much like Europe's, in generations: a bottleneck, then growth, and an isolate that left 100 ago."""
    import msprime

    demography = msprime.Demography()
    demography.add_population(name="main", initial_size=300_000, growth_rate=np.log(100) / 400, initially_active=True)
    demography.add_population(name="isolate", initial_size=2500)
    demography.add_population_split(time=100, derived=["isolate"], ancestral="main")
    demography.add_population_parameters_change(time=400, population="main", initial_size=3000, growth_rate=0)
    demography.add_population_parameters_change(time=2000, population="main", initial_size=14_000)
    return demography


def recombination(length, rng):
    """1.2 cM/Mb on average, most of it in hotspots of 2 kb that lie 50 kb apart."""
    import msprime

    edges = np.append(np.arange(0, length, 2000), length)
    hot = rng.random(len(edges) - 1) < 2 / 50
    return msprime.RateMap(position=edges, rate=np.where(hot, 2.3e-7, 3e-9))


@lru_cache(maxsize=2)
def region(length, seed, study=STUDY):
    """The SNPs that have a frequency of at least 0.1% in the study."""
    import msprime

    samples = [msprime.SampleSet(study + PANEL, "main", time=0), msprime.SampleSet(PANEL, "isolate")]
    rates = recombination(length, np.random.default_rng(seed))
    trees = msprime.sim_ancestry(samples, demography=history(), recombination_rate=rates, random_seed=seed + 1)
    trees = msprime.sim_mutations(trees, MUTATION_RATE, model="binary", random_seed=seed + 1)
    positions, counts = [], []
    for variant in trees.variants(copy=False):
        carried = variant.genotypes > 0
        if 0.001 <= np.count_nonzero(carried[: 2 * study]) / (2 * study) <= 0.999:
            positions.append(int(variant.site.position))
            counts.append(carried[::2].astype(np.int8) + carried[1::2])
    return Region(np.array(positions), *np.split(np.array(counts).T, [study, study + PANEL]))


def haplotypes(length, seed, individuals):
    """Positions and alleles, haplotypes × SNPs, of the SNPs with a frequency of at least 0.1%."""
    import msprime

    samples, rates = (
        [msprime.SampleSet(individuals, "main", time=0)],
        recombination(length, np.random.default_rng(seed)),
    )
    trees = msprime.sim_ancestry(samples, demography=history(), recombination_rate=rates, random_seed=seed + 1)
    trees = msprime.sim_mutations(trees, MUTATION_RATE, model="binary", random_seed=seed + 1)
    kept = {
        int(variant.site.position): carried
        for variant in trees.variants(copy=False)
        if abs((carried := variant.genotypes > 0).mean() - 0.5) <= 0.499
    }
    return np.array(list(kept)), np.array(list(kept.values())).T


def ancestries(length, seed, study, panel=PANEL):
    """Positions, and allele counts by ancestry: ``study`` individuals and then ``panel`` others of AFR, EUR and EAS.

    The three are about as far apart as those of 1000 Genomes. SNPs have a frequency of at least 0.1% in one of them.
    """
    import msprime

    demography = msprime.Demography()
    demography.add_population(name="AFR", initial_size=14_000, initially_active=True)
    demography.add_population(name="EUR", initial_size=60_000, growth_rate=np.log(40) / 900)
    demography.add_population(name="EAS", initial_size=60_000, growth_rate=np.log(60) / 900)
    demography.add_population(name="Eurasia", initial_size=2500)
    demography.add_population_split(time=900, derived=["EUR", "EAS"], ancestral="Eurasia")
    demography.add_population_split(time=2000, derived=["Eurasia"], ancestral="AFR")
    names = ["AFR", "EUR", "EAS"]
    samples = [msprime.SampleSet(study + panel, name, time=0) for name in names]
    rates = recombination(length, np.random.default_rng(seed))
    trees = msprime.sim_ancestry(samples, demography=demography, recombination_rate=rates, random_seed=seed + 1)
    trees = msprime.sim_mutations(trees, MUTATION_RATE, model="binary", random_seed=seed + 1)
    carried = (trees.genotype_matrix() > 0).astype(np.int8)
    counts = np.array(np.split((carried[:, ::2] + carried[:, 1::2]).T, 3))
    kept = (np.abs(counts[:, :study].mean(axis=1) - 1) <= 0.998).any(axis=0)
    return trees.tables.sites.position[kept].astype(int) + 1, dict(zip(names, counts[:, :, kept], strict=True))
