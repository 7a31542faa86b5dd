"""Genotypes from a haplotype-copying model, null z-scores with their LD, PLINK files of them, and peptide data."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.stats import norm


def genotypes(individuals, snps, rng, founders=12, switch=0.01):
    """Allele counts, individuals × SNPs. Each haplotype is a mosaic of a few related founders, with rare mutations."""
    # Founders lie along a line that is redrawn every 40 SNPs, and each allele is carried by one stretch of it.
    line = np.repeat(rng.random((snps // 40 + 1, founders)).argsort(axis=1), 40, axis=0)[:snps]
    start, length = rng.integers(founders, size=(snps, 1)), rng.integers(1, founders // 2 + 1, size=(snps, 1))
    alleles = (line - start) % founders < length
    counts, copying = np.empty((snps, individuals), dtype=np.int8), rng.integers(founders, size=2 * individuals)
    for snp in range(snps):
        uniform = rng.random(2 * individuals)
        switching = np.flatnonzero(uniform < switch)
        copying[switching] = rng.integers(founders, size=len(switching))
        carried = alleles[snp, copying] ^ (uniform > 0.998)
        counts[snp] = carried[:individuals].astype(np.int8) + carried[individuals:]
    return counts.T


def unlinked_genotypes(individuals, snps, rng):
    """Allele counts, individuals × SNPs, of SNPs in linkage equilibrium."""
    return rng.binomial(2, rng.uniform(0.05, 0.5, snps), size=(individuals, snps)).astype(np.int8)


def null_scores(counts, draws, rng):
    """z-scores, draws × SNPs, whose correlation is exactly that of these genotypes."""
    centred = counts - counts.mean(axis=0)
    root = np.linalg.qr(centred / np.linalg.norm(centred, axis=0), mode="r")
    return rng.standard_normal((draws, len(root))) @ root


def ids(count):
    return [f"rs{i}" for i in range(count)]


def labelled(matrix):
    """A square matrix as a frame, with the ids rs0, rs1, ... on both axes."""
    return pd.DataFrame(matrix, index=ids(len(matrix)), columns=ids(len(matrix)))


def as_genes(z):
    """A long frame with a gene for each row of z."""
    z = np.atleast_2d(z)
    snp = pd.Index(ids(z.shape[1])).take(np.tile(np.arange(z.shape[1]), len(z)))
    return pd.DataFrame({"gene": np.repeat(np.arange(len(z)), z.shape[1]), "snp": snp, "z": z.ravel()})


def unsigned(frame):
    """The frame with two-sided P-values in place of its z-scores."""
    return frame.assign(p=2 * norm.sf(frame["z"].abs())).drop(columns="z")


def variants(count, chrom=1):
    """A description of SNPs rs0, rs1, ..., 1 kb apart, that count A against G."""
    columns = {"chrom": chrom, "pos": 1000 * np.arange(1, count + 1), "effect_allele": "A", "other_allele": "G"}
    return pd.DataFrame({"snp": ids(count), **columns})


def write_plink(prefix, counts, described):
    """Write allele counts, individuals × SNPs, and their table of variants as a PLINK 1 file set."""
    from bed_reader import to_bed

    names = {
        "sid": "snp",
        "chromosome": "chrom",
        "bp_position": "pos",
        "allele_1": "effect_allele",
        "allele_2": "other_allele",
    }
    properties = {name: described[ours].tolist() for name, ours in names.items()}
    to_bed(f"{prefix}.bed", np.ascontiguousarray(counts), properties=properties)


def write_pgen(prefix, counts, described):
    """Write a PLINK 2 file set of dosages, or of allele counts in which a negative number is a missing call."""
    PgenWriter = pytest.importorskip("pgenlib").PgenWriter  # which has no wheel for Windows
    individuals, snps = counts.shape
    dosages = counts.dtype.kind == "f"
    with PgenWriter(
        f"{prefix}.pgen".encode(), individuals, variant_ct=snps, nonref_flags=False, dosage_present=dosages
    ) as file:
        append = file.append_dosages_batch if dosages else file.append_biallelic_batch
        append(np.ascontiguousarray(np.where(counts < 0, -9, counts).T, dtype=float if dosages else np.int8))
    write_pgen_tables(prefix, described, individuals)


def write_pgen_tables(prefix, described, individuals):
    names = {"chrom": "#CHROM", "pos": "POS", "snp": "ID", "other_allele": "REF", "effect_allele": "ALT"}
    table = described[list(names)].rename(columns=names).assign(INFO="AF=0.5").to_csv(sep="\t", index=False)
    Path(f"{prefix}.pvar").write_text("##fileformat=PVARv1.0\n" + table, newline="")
    Path(f"{prefix}.psam").write_text("#IID\tSEX\n" + "".join(f"iid{i + 1}\tNA\n" for i in range(individuals)))


def proteomics(proteins, samples, rng, missing=0.0, effects=0.0, shape=np.asarray):
    """Peptides' t-tests between two equal arms, 2 to 14 to a protein, and their residuals, samples × peptides."""
    protein = np.repeat(np.arange(proteins), rng.integers(2, 15, proteins))
    share = rng.uniform(0.1, 0.9, proteins)[protein]
    values = np.sqrt(share) * rng.standard_normal((samples, proteins))[:, protein]
    values += np.sqrt(1 - share) * rng.standard_normal(values.shape)
    values = shape(values)
    values[samples // 2 :] += np.broadcast_to(effects, proteins)[protein]
    values[rng.random(values.shape) < missing] = np.nan
    frame = pd.DataFrame(values, columns=[f"pep{i}" for i in range(len(protein))])
    arms = frame.groupby(np.arange(samples) >= samples // 2)
    residuals = frame - arms.transform("mean")
    change, degrees = arms.mean().diff().iloc[1], frame.count() - 2
    t = change / np.sqrt((residuals**2).sum() / degrees.where(degrees > 0) * (1 / arms.count()).sum())
    columns = {"logFC": change.to_numpy(), "pvalue": 2 * stats.t.sf(np.abs(t), degrees)}
    return pd.DataFrame({"protein": protein, "peptide": frame.columns, **columns}), residuals


def imputed(counts, rng, quality=0.92):
    """Dosages with about this r² to the counts, and errors of their own."""
    swapped = rng.permuted(counts, axis=0)
    noise = np.sqrt(1 / quality - 1)
    return np.round(1024 * (counts + noise * swapped) / (1 + noise)) / 1024
