"""A small reference panel, a study of its SNPs, and other helpers that the tests of LD share."""

import warnings

import numpy as np
import pandas as pd

from pdcombine import Panel
from pdcombine.ld.genotypes import VariantSummary, compact
from tests.simulation import genotypes as simulate
from tests.simulation.genotypes import as_genes, labelled

INDIVIDUALS, SNPS = 200, 60
COUNTS = simulate.genotypes(INDIVIDUALS, SNPS, np.random.default_rng(0))
VARIANTS = simulate.variants(SNPS)


def panel_of(counts=COUNTS, variants=VARIANTS, **options):
    """A Panel of allele counts, individuals × SNPs."""
    return Panel.from_genotypes(pd.DataFrame(counts, columns=variants["snp"]), variants=variants, **options)


def study(counts=COUNTS, variants=VARIANTS, genes=3):
    """A row for each SNP, with a gene and a null z-score that has the LD of the allele counts."""
    z = simulate.null_scores(counts, 1, np.random.default_rng(1))[0]
    return variants.assign(gene=np.arange(len(z)) * genes // len(z), z=z)


def art(snps, ld, **options):
    return snps.groupby("gene").pcomb.art(k=3, ld=ld, **options)


def swapped(snps, rows):
    """The SNPs with the two alleles exchanged, and z negated, in the masked rows."""
    other = snps.assign(effect_allele=snps["other_allele"], other_allele=snps["effect_allele"], z=-snps["z"])
    return pd.concat([snps[~rows], other[rows]])


def warnings_of(call, *arguments, **options):
    """The text of every warning that a call gives, notes included."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(*arguments, **options)
    return " ".join(str(each.message) for each in caught)


def ld_matrix_of(genotypes):
    """The LdMatrix of the polymorphic SNPs among genotypes, SNPs × individuals."""
    summary = VariantSummary(compact(genotypes))
    return summary.ld([(np.flatnonzero(summary.polymorphic),) * 2])[0]


def pair_ld(r):
    """The LD matrix of two SNPs with correlation r."""
    return np.array([[1, r], [r, 1]])


def genotypes_and_ld(individuals, snps, seed=0):
    counts = simulate.genotypes(individuals, snps, np.random.default_rng(seed))
    return counts, labelled(np.corrcoef(counts.T))


def decorrelated_z(z, ld, **options):
    return as_genes(z).groupby("gene").pcomb.decorrelate(ld=ld, **options)["z"].to_numpy().reshape(np.shape(z))


def null_z(counts, draws, seed=1):
    return simulate.null_scores(counts, draws, np.random.default_rng(seed))


def with_rare(snps, carriers):
    """COUNTS, with these SNPs carried by only a few individuals."""
    counts = COUNTS.copy()
    counts[:, snps] = np.random.default_rng(0).random((INDIVIDUALS, len(snps))).argsort(axis=0) < carriers
    return counts
