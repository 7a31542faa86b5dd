"""The LD matrix R of some SNPs, which holds their Pearson correlations, and its eigendecomposition.

SNPs in perfect LD have the same row of R up to its sign, so each set of them is stored once, as a *tag SNP*. Let E
be the (SNPs, tags) matrix with ±1 in each SNP's tag column. Then R = E C Eᵀ, where C holds the tags' correlations,
and EᵀE = M is the diagonal matrix of their multiplicities. If V Λ Vᵀ is the eigendecomposition of M^(1/2) C M^(1/2),
then R = Q Λ Qᵀ with Q = E M^(-1/2) V. So merging these SNPs changes no result, and makes the matrix smaller.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..diagnostics import Diagnostic, GroupError
from ..numerics import MAX_MATRIX, Array, Floats, Ints
from ..numerics.caching import cached_property
from ..numerics.eigenvalues import Spectrum

TOO_MANY_SNPS = Diagnostic(
    "too_many_snps", "more than {limit:,} SNPs in one LD matrix; split the group into loci, or thin its SNPs"
)

NEGLIGIBLE_VARIANCE = 1e-9  # adds nothing to any z-score
SMALLEST_EIGENVALUE = 1e-6  # in decorrelation, a smaller one would magnify the rounding of z a thousandfold
_MOST_KEPT = 256  # tags; a larger group seldom passes the filters whole, so its decompositions would only take memory


def check_size(snps: int, limit: int = MAX_MATRIX) -> None:
    """Refuse a group that has too many SNPs, before its LD takes any memory."""
    if snps > limit:
        raise GroupError(TOO_MANY_SNPS.format(limit=limit))


class Eigendecomposition(NamedTuple):
    """The r largest eigenvalues of an LD matrix of m SNPs, with their eigenvectors."""

    values: Floats  # Λ, (r,), ascending
    vectors: Floats  # Q, (m, r)
    noise: float  # an eigenvalue up to this cannot be distinguished from 0
    all_values: Floats  # with those that were not kept
    indefinite: bool = False  # negative eigenvalues beyond rounding were set to 0


@dataclass(frozen=True, eq=False)
class LdMatrix:
    """The LD of m SNPs, stored for their u tag SNPs. Nothing is computed until it is needed.

    In this class ``data`` is a positive semidefinite correlation matrix. The subclasses compute the correlations
    from genotypes, check a user's matrix, or condition on other SNPs.

    A group's LD is a list of these, one for each chromosome, since chromosomes are independent.
    """

    snps: Ints  # (m,) the index of each SNP within its group
    tag: Ints  # (m,) each SNP's tag, from 0 to u - 1
    sign: Floats  # (m,) the correlation of each SNP with its tag, which is 1 or -1
    data: Array
    rows: Ints  # (u,) each tag's row of ``data``

    @classmethod
    def of(cls, snps: Ints, data: Array) -> Self:
        """The LD of SNPs that each have a row of ``data``, and are each their own tag."""
        return cls(snps, np.arange(len(snps)), np.ones(len(snps)), data, np.arange(len(snps)))

    def __len__(self) -> int:
        return len(self.snps)

    @cached_property
    def tag_matrix(self) -> Floats:
        """C, the (u, u) correlations of the tags."""
        return self.data if len(self.rows) == len(self.data) else self.data[np.ix_(self.rows, self.rows)]

    @cached_property
    def tag_factor(self) -> Floats | None:
        """A (u, n) matrix F with C = F Fᵀ, if there is one with n < u, as there is for more tags than individuals."""
        return None

    @property
    def semidefinite(self) -> bool:
        """Whether it is certain that no eigenvalue is negative."""
        return True

    @property
    def of_z_scores(self) -> "LdMatrix":
        """The correlations that the z-scores have, where this matrix is known to overstate them. Else itself."""
        return self

    @property
    def has_unmeasured_pairs(self) -> bool:
        """Whether some pair of SNPs was genotyped together in too few individuals to have a correlation."""
        return False

    def noise(self, eigenvalues: Floats) -> float:
        """The size up to which these ascending eigenvalues cannot be distinguished from 0. It may raise GroupError.

        Errors in the entries move a zero eigenvalue either way, so the most negative one shows their size.
        """
        return max(SMALLEST_EIGENVALUE, -2 * eigenvalues[0])

    def zero_limit(self, eigenvalues: Floats) -> float:
        """The size up to which the ascending eigenvalues of `gram_matrix` are left out. The largest never is."""
        return SMALLEST_EIGENVALUE if self.tag_factor is not None else min(self.noise(eigenvalues), eigenvalues[-1] / 2)

    def is_indefinite(self, eigenvalues: Floats) -> bool:
        """Whether setting the negative eigenvalues to 0 changes the matrix by more than its user would expect."""
        return False

    def subset(self, which: Ints) -> Self:
        """The LD of some of the m SNPs, given by their ascending indices."""
        if len(which) == len(self):
            return self
        present = np.zeros(len(self.rows), dtype=bool)
        present[tag := self.tag[which]] = True
        tags = present.nonzero()[0]
        tag = tags.searchsorted(tag)
        subset = replace(self, snps=self.snps[which], tag=tag, sign=self.sign[which], rows=self.rows[tags])
        if "tag_matrix" in vars(self):  # it has been computed, so cut it down
            vars(subset)["tag_matrix"] = self.tag_matrix.take(tags, axis=0).take(tags, axis=1)
        return subset

    def expand(self, by_tag: Floats) -> Floats:
        """Turn a matrix with a row for each tag into one with a row for each SNP. This multiplies it by E."""
        return by_tag[self.tag] * self.sign[:, None]

    def tag_rows(self, tags: slice | Ints) -> Floats:
        """Some rows of C, without forming C if it has a factor."""
        if self.tag_factor is None:
            return self.tag_matrix[tags]
        rows = self.tag_factor[tags] @ self.tag_factor.T
        # A factor that is scaled by call rate has the right r between SNPs, but a diagonal above 1.
        rows[np.arange(len(rows)), np.arange(len(self.rows))[tags]] = 1
        return rows

    def correlations(self, which: Ints) -> Floats:
        """Some rows of R: the correlations of these SNPs with all m."""
        return self.tag_rows(self.tag[which])[:, self.tag] * self.sign * self.sign[which, None]

    def variance_of_sum(self, weights: Floats) -> float:
        """Variance of the weighted sum Σ wᵢzᵢ under the null, wᵀRw, with R's negative eigenvalues set to 0."""
        by_tag = np.bincount(self.tag, weights * self.sign)
        if self.tag_factor is not None:
            return float(np.sum((by_tag @ self.tag_factor) ** 2))
        if self.semidefinite:
            return float(by_tag @ self.tag_matrix @ by_tag)
        return float(np.sum((by_tag @ self.tag_root) ** 2))

    def eigendecomposition(self, truncate: Callable[[Floats], int] | None = None) -> Eigendecomposition:
        """R = Q Λ Qᵀ, with the eigenvalues that can be distinguished from 0.

        ``truncate`` takes those, ascending, and says how many of the largest to keep. By default all are kept.
        """
        noise = 0.0

        def rank(values: Floats) -> int:
            nonlocal noise
            noise = self.zero_limit(values)
            return (truncate or len)(values[values.searchsorted(noise, side="right") :])

        values, vectors = self.spectrum.leading(rank, few=truncate is not None)
        kept = values[-vectors.shape[1] :]
        q = self.expand(self._for_tags(kept, vectors))
        return Eigendecomposition(kept, q, noise, values, self.is_indefinite(values))

    @cached_property
    def tag_root(self) -> Floats:
        """A matrix L with a row for each tag, such that L Lᵀ is C with its negative eigenvalues set to 0."""
        values, vectors = np.linalg.eigh(self.gram_matrix())
        first = values.searchsorted(NEGLIGIBLE_VARIANCE if self.tag_factor is None else SMALLEST_EIGENVALUE, "right")
        return self._for_tags(values[first:], vectors[:, first:]) * np.sqrt(values[first:])

    @cached_property
    def eigenvalues(self) -> Floats:
        """Λ, ascending. Without the eigenvectors it takes under half the time."""
        values = self.spectrum.values
        self.noise(values)  # for its check
        return values

    @property
    def spectrum(self) -> Spectrum:
        """The decompositions of `gram_matrix`. The steps of a call share those of a small matrix."""
        return self._kept_spectrum if len(self.rows) <= _MOST_KEPT else Spectrum(self.gram_matrix())

    @cached_property
    def _kept_spectrum(self) -> Spectrum:
        return Spectrum(self.gram_matrix())

    @cached_property
    def _root_of_multiplicity(self) -> Floats:
        return np.sqrt(np.bincount(self.tag))

    def gram_matrix(self) -> Floats:
        """M^(1/2) C M^(1/2), or Fᵀ M F if there is a factor. Both have the non-zero eigenvalues of R."""
        if self.tag_factor is not None:
            weighted = self.tag_factor * self._root_of_multiplicity[:, None]
            return weighted.T @ weighted
        if len(self.rows) == len(self):
            return self.tag_matrix
        weighted = self.tag_matrix * self._root_of_multiplicity
        weighted *= self._root_of_multiplicity[:, None]
        return weighted

    def in_gram_basis(self, z: Floats) -> Floats:
        """z, (m, t), for the rows of `gram_matrix`: M^(-1/2) Eᵀ z, or Fᵀ Eᵀ z if there is a factor."""
        by_tag = np.zeros((len(self.rows), z.shape[1]))
        np.add.at(by_tag, self.tag, z * self.sign[:, None])
        return by_tag / self._root_of_multiplicity[:, None] if self.tag_factor is None else self.tag_factor.T @ by_tag

    def _for_tags(self, values: Floats, vectors: Floats) -> Floats:
        """M^(-1/2) V, from some eigenvalues and eigenvectors of `gram_matrix`. `expand` turns it into Q."""
        if self.tag_factor is not None:
            return self.tag_factor @ (vectors / np.sqrt(values))
        return vectors / self._root_of_multiplicity[:, None]


def r_with_lead(ld: list[LdMatrix], lead: int, snps: int) -> Floats:
    """The correlations of a group's ``snps`` with one of them: 0 on another chromosome, and NaN without variation."""
    r = np.full(snps, np.nan)
    if any(lead in chromosome.snps for chromosome in ld):
        for chromosome in ld:
            own = np.flatnonzero(chromosome.snps == lead)
            r[chromosome.snps] = chromosome.correlations(own)[0] if len(own) else 0
    return r
