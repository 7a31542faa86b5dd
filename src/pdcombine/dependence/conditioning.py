"""A group's scores and LD, given some other SNPs.

With T the Cholesky factor of the given SNPs' LD, w = T⁻¹ z are their independent scores, and B = T⁻¹ r are another
SNP's correlations with those. That SNP's score becomes

    (z - wᵀB) / sqrt(1 - ‖B‖²) / sqrt(1 + ‖w‖² / n),

and its LD is that of the residuals. The last factor is for the error of B, when it comes from n other people.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import notes
from ..numerics import Bools, Floats, Ints
from ..numerics.caching import cached_property
from ..numerics.tails import logp_from_z
from .blocks import least_link
from .correlation import Correlation, Kinds, Piece
from .mismatch import defies_prediction
from .scores import Scores
from .trust import Cohort

_EXPLAINED = 0.9  # of a SNP's variance; what is left of it is mostly the LD's error
_COLLINEAR = 0.99  # of a given SNP's variance, that stronger ones explain
_FEWEST_MINOR_ALLELES = 10  # with fewer, a SNP has a large r with distant ones by chance


class Known(NamedTuple):
    """The SNPs that one cell may be given, the strongest first."""

    positions: Ints
    z: Floats  # for the alleles that the LD counts
    sample_sizes: Floats  # NaN where unknown
    near: Bools  # any other is used only if it is seen to be linked

    def where(self, which: Bools) -> "Known":
        return Known(self.positions[which], self.z[which], self.sample_sizes[which], self.near[which])


class Conditional(NamedTuple):
    scores: Scores  # with NaN for a SNP that is explained
    pieces: list[Piece]
    notes: list[str]


def condition(scores: Scores, positions: Ints, known: Known, pieces: list[Piece], cohort: Cohort | None) -> Conditional:
    """One cell, whose SNPs are at ``positions``. ``pieces`` are for the union of those and the known ones."""
    union = np.union1d(positions, known.positions)
    snp_at = np.full(len(union), -1)
    snp_at[union.searchsorted(positions)] = np.arange(len(positions))
    z = (scores.z * scores.flips)[0]
    sizes = np.full(len(z), np.nan) if scores.sample_sizes is None else scores.sample_sizes[0]
    left, noted = [], []
    for places, correlation in pieces:
        own = np.flatnonzero(snp_at[places] >= 0)
        if not len(own):
            continue
        snps = snp_at[places[own]]
        given = _chosen(known, union[places], own, correlation, cohort)
        if not len(given.z):
            left.append(Piece(snps, correlation.subset(own)))
            continue
        fit = _Fit(correlation, given)
        z[snps], defied = fit.scores(own, z[snps], sizes[snps], 0.0 if cohort is None else cohort.sampling_variance)
        noted += [notes.GIVEN_COLLINEAR] * fit.dropped_some + [notes.GIVEN_DEFIED] * defied
        kept = ~np.isnan(z[snps])
        if kept.any():
            left.append(Piece(snps[kept], fit.residuals(own[kept])))
    new = z * scores.flips
    return Conditional(replace(scores, z=new, values=logp_from_z(new, scores.alternative), logged=True), left, noted)


def _chosen(known: Known, positions: Ints, own: Ints, correlation: Correlation, cohort: Cohort | None) -> Known:
    """Those that one piece is given, with their places in it as their positions."""
    present = known.where(np.isin(known.positions, positions))
    present = present._replace(positions=positions.searchsorted(present.positions))
    if cohort is None or present.near.all():
        return present
    counts = correlation.kinds.minor_alleles
    common = own if counts is None else own[counts[correlation.kind[own]] >= _FEWEST_MINOR_ALLELES]
    largest = np.abs(correlation.rows(present.positions)[:, common]).max(axis=1, initial=0)
    linked = largest > least_link(len(common), cohort.size)
    return present.where(present.near | linked)


class _Fit:
    """The regression of a piece's SNPs on the given ones, which are taken one at a time."""

    def __init__(self, correlation: Correlation, given: Known) -> None:
        self._correlation = correlation
        self._b = np.empty((0, len(correlation)))
        taken = np.zeros(len(given.z), dtype=bool)
        for i, (snp, r) in enumerate(zip(given.positions, correlation.rows(given.positions), strict=True)):
            before = self._b[:, snp]
            if before @ before < _COLLINEAR:
                self._b = np.vstack([self._b, (r - before @ self._b) / np.sqrt(1 - before @ before)])
                taken[i] = True
        self._given = given.where(taken)
        self._root = self._b[:, self._given.positions]  # Tᵀ
        self.dropped_some = not taken.all()

    def scores(self, snps: Ints, z: Floats, sizes: Floats, sampling_variance: float) -> tuple[Floats, bool]:
        """The conditional z, which is NaN for an explained SNP, and whether one of those is not as predicted."""
        given, root, b = self._given, self._root, self._b[:, snps]
        share = np.einsum("ij,ij->j", b, b)
        growth = _root_of_ratio(sizes, given.sample_sizes[:, None])  # an effect's z grows as the root of its sample
        slopes = np.linalg.solve(root, b) * growth
        rest = z - given.z @ slopes

        between = root.T @ root * _overlap(_root_of_ratio(given.sample_sizes, given.sample_sizes[:, None]))
        across = root.T @ b * _overlap(growth)
        variance = np.maximum(1 + np.einsum("ij,ij->j", slopes, between @ slopes - 2 * across), 1 - share)
        strength = (np.linalg.solve(root.T, growth * given.z[:, None]) ** 2).sum(axis=0)
        variance += _bend(strength, share, sizes) ** 2

        explained = share > _EXPLAINED
        defied = defies_prediction(rest, np.maximum(variance, 0), strength, sampling_variance)[explained].any()
        return rest / np.sqrt(np.where(explained, np.nan, variance) * (1 + strength * sampling_variance)), bool(defied)

    def residuals(self, snps: Ints) -> Correlation:
        whole, part = self._correlation, self._correlation.subset(snps)
        b = np.zeros((len(part.kinds), len(self._b)))
        b[part.kind] = (self._b[:, snps] * part.signs).T
        factor = whole.kinds.factor
        if factor is None or part.kinds.factor is None:
            return replace(part, kinds=_Residuals(part.kinds, b, None))
        given = factor[whole.kind[self._given.positions]] * whole.signs[self._given.positions, None]
        return replace(part, kinds=_Residuals(part.kinds, b, np.linalg.solve(self._root.T, given)))


def _root_of_ratio(sizes: Floats, others: Floats) -> Floats:
    """1 where either sample size is unknown."""
    return np.sqrt(np.nan_to_num(np.where(sizes > 0, sizes, np.nan) / np.where(others > 0, others, np.nan), nan=1))


def _overlap(root_of_ratio: Floats) -> Floats:
    """By how much two SNPs' z are less correlated than the SNPs, if the smaller sample is a part of the larger."""
    return np.minimum(root_of_ratio, 1 / root_of_ratio)


def _bend(strength: Floats, share: Floats, sizes: Floats) -> Floats:
    """How far a t statistic falls short of its prediction, when the given SNPs explain much of the trait.

    t is r sqrt(N / (1 - r²)), which is not linear in r. A score test is, and nothing says which z is.
    """
    of_the_trait = np.nan_to_num(strength / np.where(sizes > 0, sizes, np.nan))
    return np.sqrt(strength * share) * (1 - 1 / np.sqrt(1 + of_the_trait * np.maximum(1 - share, 0)))


class _Residuals(Kinds):
    """What is left of some kinds. ``basis`` has the given SNPs' orthonormal rows, if the kinds have a factor."""

    def __init__(self, kinds: Kinds, b: Floats, basis: Floats | None) -> None:
        self._kinds, self._b, self._basis = kinds, b, basis
        self._spread = np.sqrt(1 - np.einsum("ij,ij->i", b, b))

    def __len__(self) -> int:
        return len(self._kinds)

    def take(self, kinds: Ints) -> "_Residuals":
        return _Residuals(self._kinds.take(kinds), self._b[kinds], self._basis)

    @cached_property
    def matrix(self) -> Floats:
        return (self._kinds.matrix - self._b @ self._b.T) / np.outer(self._spread, self._spread)

    @cached_property
    def factor(self) -> Floats | None:
        if self._basis is None or self._kinds.factor is None:
            return None
        return (self._kinds.factor - self._b @ self._basis) / self._spread[:, None]

    @property
    def minor_alleles(self) -> Floats | None:
        return self._kinds.minor_alleles

    @property
    def semidefinite(self) -> bool:
        return self._kinds.semidefinite

    def noise(self, eigenvalues: Floats) -> float:
        """The rounding of the original entries has been magnified."""
        least = self._spread.min() ** 2
        return float(self._kinds.noise(eigenvalues * least) / least)

    def is_repaired(self, eigenvalues: Floats) -> bool:
        return self._kinds.is_repaired(eigenvalues * self._spread.min() ** 2)
