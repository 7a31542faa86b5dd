"""A gene's results with a reference panel, step by step on the whole matrix: slow, and without any short cut.

It shares no code with the library's LD work. The methods themselves, which mpmath checks, are the library's.
"""

import numpy as np
import pandas as pd
import scipy.linalg
from scipy.sparse.csgraph import connected_components
from scipy.stats import norm

import pdcombine
from pdcombine.numerics.quadratic_form import log_weighted_chisq_sf


def block_scores(ld, z, people):
    """Whiten in the eigenvectors that hold 90% of the variance, and rotate onto as many SNPs."""
    values, vectors = np.linalg.eigh(ld)
    values, vectors = values[::-1], vectors[:, ::-1]
    needed = np.argmax(np.cumsum(values) >= 0.9 * values.sum() * (1 - 1e-10))
    rank = np.count_nonzero(values >= values[needed] * (1 - 1e-8))
    values, vectors = values[:rank], vectors[:, :rank]
    ties = 1 + (1e-4 * (vectors**2 @ values**2) - 1e-7 * np.arange(len(z))) / len(z)
    chosen = scipy.linalg.qr(vectors.T * ties, pivoting=True)[2][:rank]
    rotation = scipy.linalg.polar(vectors[chosen])[0]
    return rotation @ (vectors.T @ z / np.sqrt(values * (1 + np.clip(rank - 10, 0, 30) / (2 * people))))


def decorrelated(counts, z):
    people = len(counts)
    common = np.minimum(counts.sum(axis=0), 2 * people - counts.sum(axis=0)) >= 10
    if len(z) == 1 or common.sum() < 2:
        return z if len(z) == 1 else z[common]
    ld, z = np.corrcoef(counts[:, common].T), z[common]
    least = np.tanh(norm.isf(0.01 / (len(z) * (len(z) - 1))) / np.sqrt(people - 3))
    count, block = connected_components(np.abs(ld) > least)
    return np.concatenate([block_scores(ld[block == i][:, block == i], z[block == i], people) for i in range(count)])


def gene(counts, z, k):
    """ln P of decorrelated art(k) and of omnibus(k). ``counts`` is people × SNPs, all of which vary."""

    def logp(method, k=None, **column):
        return -np.log(10) * pdcombine.combine(pd.DataFrame(column), method, k)["mlog10p"].item()

    counts, z = np.asarray(counts, dtype=float), np.asarray(z)
    values = np.linalg.svd((counts - counts.mean(axis=0)) / counts.std(axis=0), compute_uv=False) ** 2 / len(counts)
    parts = [logp("cauchy", z=z), log_weighted_chisq_sf(values[values > 1e-9], z @ z)]
    scores = decorrelated(counts, z)
    if len(scores):
        parts.append(logp("art", k, z=scores))
    return parts[-1] if len(scores) else logp("bonferroni", z=z), logp("cauchy", mlog10p=np.array(parts) / -np.log(10))
