"""Correlated z-scores to independent ones, each of which belongs to one SNP."""

from dataclasses import dataclass

import numpy as np
import scipy

from ..numerics import Bools, Floats, Ints
from ..numerics.ragged import chunks
from .correlation import Correlation, Spectrum


@dataclass(frozen=True)
class Safeguard:
    """How far to trust LD that comes from other people than the study's own."""

    people: float | None = None
    keep_variance: float | None = None

    @property
    def share(self) -> float:
        return self.keep_variance or (1.0 if self.people is None else 0.9)

    @property
    def reference_size(self) -> float | None:
        """The size of the reference sample, unless the safeguard is off."""
        return self.people if self.share < 1 else None


def decorrelate(correlation: Correlation, z: Floats, safeguard: Safeguard) -> tuple[Floats, Bools]:
    """Independent scores for each column of z, and whether that column contradicts the LD.

    There are only as many scores as the LD has usable dimensions; the other SNPs get NaN.
    """
    people = safeguard.reference_size
    scores, contradicted = z.copy(), np.zeros(z.shape[1], dtype=bool)
    for snps in [np.arange(len(z))] if people is None else linked_blocks(correlation, people):
        if len(snps) > 1:
            spectrum, block = correlation.subset(snps).spectrum, z[snps]
            values, vectors = _leading(spectrum, safeguard.share)
            along = vectors.T @ block
            scores[snps] = _rotate_onto_snps(values, vectors, along / np.sqrt(values)[:, None])
            contradicted |= _contradicts(values, vectors, along, block, spectrum.noise, people)
    return scores, contradicted


def linked_blocks(correlation: Correlation, people: float) -> list[Ints]:
    """The sets of two or more SNPs joined by correlations that a sample of this size can tell from 0.

    The test is Fisher's z at 0.01, with Bonferroni's correction over the pairs.
    """
    count = len(correlation)
    least = np.tanh(-scipy.special.ndtri(0.01 / max(count * (count - 1), 1)) / np.sqrt(people - 3))
    label = np.arange(count)  # the first SNP of each SNP's block
    for part in chunks(count, count, budget=1 << 21):
        linked = np.abs(correlation.rows(part)) > least
        if part.start == 0:  # each SNP's first link is nearly always enough
            np.fill_diagonal(linked, True)
            label[part] = linked.argmax(axis=1)
            if not (label := _roots(label)).any():
                return [np.arange(count)]
        one, other = np.nonzero(linked)
        one += part.start
        while (apart := label[one] != label[other]).any():
            one, other = one[apart], other[apart]
            a, b = label[one], label[other]
            np.minimum.at(label, np.maximum(a, b), np.minimum(a, b))
            label = _roots(label)
    return [np.flatnonzero(label == first) for first in np.flatnonzero(np.bincount(label) > 1)]


def _roots(label: Ints) -> Ints:
    while ((root := label[label]) != label).any():
        label = root
    return label


def _leading(spectrum: Spectrum, share: float) -> tuple[Floats, Floats]:
    """The eigenvalues that hold this share of the variance. Equal ones stay or go together."""
    values, vectors = spectrum.above(spectrum.noise)
    if share == 1:
        return values, vectors
    dropped = np.searchsorted(np.cumsum(values), (1 - share) * values.sum() * (1 + 1e-9), side="right")
    return spectrum.above(max(spectrum.noise, values[min(dropped, len(values) - 1)] * (1 - 1e-8)))


def _rotate_onto_snps(values: Floats, vectors: Floats, white: Floats) -> Floats:
    """Turn whitened scores into those nearest to the z of as many SNPs, chosen by pivoted QR.

    At full rank this is the paper's Q Λ^(-1/2) Qᵀ z.
    """
    count, rank = vectors.shape
    if rank == count:
        return vectors @ white
    # Rounding must not decide between pivots that tie. Nudge them by LD score, then by the SNPs'
    # canonical order; neither depends on the row order, the allele counted or the data.
    nudge = 1 + (1e-4 / count) * ((vectors * vectors) @ (values * values)) - (1e-7 / count) * np.arange(count)
    order = scipy.linalg.lapack.dgeqp3((vectors * nudge[:, None]).T, overwrite_a=True)[1] - 1
    chosen, rest = vectors[order[:rank]], vectors[order[rank:]]
    # The polar factor is B (BᵀB)^(-1/2), and BᵀB = I - restᵀ rest: decompose whichever is smaller.
    if rank <= len(rest):
        squares, basis = np.linalg.eigh(chosen.T @ chosen)
        turned = (basis / np.sqrt(squares)) @ (basis.T @ white)
    else:
        squares, basis = np.linalg.eigh(rest @ rest.T)
        root = np.sqrt(1 - squares)
        turned = white + rest.T @ ((basis / (root * (1 + root))) @ (basis.T @ (rest @ white)))
    scores = np.full((count, white.shape[1]), np.nan)
    scores[order[:rank]] = chosen @ turned
    return scores


def _contradicts(
    values: Floats, vectors: Floats, along: Floats, z: Floats, noise: float, people: float | None
) -> Bools:
    """Whether z is far larger than the LD allows, along its small eigenvalues or outside those kept.

    With z = R b + e, a direction of variance λ holds noise of variance λ and signal of about λ max|z|.
    The slack covers rounded input and, for a reference sample, the error in its correlations.
    """
    strength = (z * z).max(axis=0)
    slack = noise + (4e-4 + (0 if people is None else 5 / people)) * (1 + strength)

    def excess(observed: Floats, variance: Floats) -> Floats:
        return observed * observed / (variance[:, None] * (1 + variance[:, None] * strength) + slack)

    contradicted = np.zeros(len(strength), dtype=bool)
    if small := int(np.searchsorted(values, 0.2)):
        terms = excess(along[:small], values[:small])
        contradicted |= (terms.max(axis=0) > 36) | (scipy.special.chdtrc(small, terms.sum(axis=0)) < 1e-8)
    if len(values) < len(z):
        left = np.maximum(1 - (vectors * vectors) @ values, 0)
        contradicted |= excess(z - vectors @ along, left).max(axis=0) > 36
    return contradicted
