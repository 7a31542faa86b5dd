"""A gene's results with a panel, step by step on the whole matrix: slow, and without any short cut.

It shares no code with the library's LD work. The methods themselves, which mpmath checks, are the library's.
"""

import numpy as np
import pandas as pd
import scipy.linalg
from scipy.sparse.csgraph import connected_components
from scipy.stats import norm

import pdcombine
from pdcombine.numerics.quadratic_form import log_weighted_chisq_sf


def log_tail(weights, value):
    """ln P of one weighted sum of chi-squares."""
    return log_weighted_chisq_sf(weights, np.array([len(weights)]), np.array([value], dtype=float)).item()


def correlations(counts):
    """Pair by pair over the individuals who have both SNPs, about each SNP's mean in all who have it."""
    centred = counts - np.nanmean(counts, axis=0)
    if not np.isnan(counts).any():
        return np.atleast_2d(np.corrcoef(centred.T))
    ld = np.eye(counts.shape[1])
    for i, j in zip(*np.triu_indices(len(ld), 1), strict=True):
        one, other = centred[~np.isnan(centred[:, i] + centred[:, j])][:, [i, j]].T
        kept = max(np.mean(one**2) / np.nanvar(counts[:, i]), np.mean(other**2) / np.nanvar(counts[:, j]))
        if kept >= 0.25 or max(one @ one, other @ other) >= 0.5:  # else they carry neither minor allele
            ld[i, j] = ld[j, i] = one @ other / np.sqrt((one @ one) * (other @ other))
    return ld


def block_scores(ld, z, error):
    """Whiten in the eigenvectors that hold 90% of the variance, and rotate onto as many SNPs."""
    values, vectors = np.linalg.eigh(ld)
    real = values > max(1e-6, -2 * values[0])  # gaps make some negative, and as large a positive one is noise
    values, vectors = values[real][::-1], vectors[:, real][:, ::-1]
    needed = np.argmax(np.cumsum(values) >= 0.9 * values.sum() * (1 - 1e-10))
    rank = np.count_nonzero(values >= values[needed] * (1 - 1e-8))
    values, vectors = values[:rank], vectors[:, :rank]
    ties = 1 + (1e-4 * (vectors**2 @ values**2) - 1e-7 * np.arange(len(z))) / len(z)
    chosen = scipy.linalg.qr(vectors.T * ties, pivoting=True)[2][:rank]
    rotation = scipy.linalg.polar(vectors[chosen])[0]
    return rotation @ (vectors.T @ z / np.sqrt(values * (1 + np.clip(rank - 10, 0, 30) * error / 2)))


def decorrelated(counts, z, sizes, in_sample):
    individuals = len(counts)
    error = 0 if in_sample else 1 / individuals
    min_mac = np.clip(individuals / 50, 10, 100) if in_sample else 10
    passes_filters = np.minimum(np.nansum(counts, axis=0), np.nansum(2 - counts, axis=0)) >= min_mac
    if sizes is not None:
        passes_filters &= sizes >= 0.7 * sizes.max()
    if len(z) == 1 or passes_filters.sum() < 2:
        return z if len(z) == 1 else z[passes_filters]
    ld, z = correlations(counts[:, passes_filters]), z[passes_filters]
    least = np.tanh(norm.isf(0.01 / (len(z) * (len(z) - 1))) / np.sqrt(individuals - 3))
    count, block = connected_components(np.abs(ld) > least)
    scores = np.concatenate([block_scores(ld[block == i][:, block == i], z[block == i], error) for i in range(count)])
    return scores if len(scores) == 1 else scores / np.sqrt(1 + max(350 - individuals, 0) * error / 10)


def gene(counts, z, k, sizes=None, in_sample=False):
    """ln P of decorrelated art(k) and of omnibus(k). ``counts`` is individuals × SNPs, all of which vary."""

    def logp(method, k=None, **column):
        return -np.log(10) * pdcombine.combine(pd.DataFrame(column), method, k)["mlog10p"].item()

    counts, z = np.asarray(counts, dtype=float), np.asarray(z)
    values = np.linalg.eigvalsh(correlations(counts))
    parts = [logp("cauchy", z=z), log_tail(values[values > 1e-9], z @ z)]
    scores = decorrelated(counts, z, sizes, in_sample)
    if len(scores):
        parts.append(logp("art", k, z=scores))
    highest = np.log(1 - 0.005 * max(1 - np.exp(min(parts)) / 0.05, 0))
    omnibus = logp("cauchy", mlog10p=np.append(parts[0], np.minimum(parts[1:], highest)) / -np.log(10))
    return parts[-1] if len(scores) else logp("bonferroni", z=z), omnibus
