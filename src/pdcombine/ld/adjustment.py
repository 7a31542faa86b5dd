"""LD within populations and after covariates, for ``Panel.mix`` and ``Panel.residualize``.

A GWAS removes ancestry by covariates, or by analysing each ancestry apart. Its z-scores therefore have the correlations
of the genotypes' residuals. In an inverse-variance meta-analysis, let population a have the share sₐ of the effective
sample size, and the residual covariance Cₐ. The z-scores then have the correlations of Σ sₐ Cₐ.

So both are one regression. The nₐ individuals of each population are regressed on their covariates, which include a
constant, and each gets the weight sₐ / nₐ. With Gₐ their genotypes and Qₐ an orthonormal basis of their covariates,

    covariance = Σ (sₐ / nₐ) (Gₐ Gₐᵀ - Pₐ Pₐᵀ),  where Pₐ = Gₐ Qₐ.

Such a panel estimates a correlation as precisely as 1 / Σ (sₐ² / nₐ) unweighted individuals would.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..numerics import Array, Floats, Ints
from ..numerics.caching import cached_property
from ..numerics.centring import centred
from ..numerics.ragged import chunks
from .genotypes import IN_CACHE, NO_VARIATION, HardCallLd, VariantSummary, as_dosages
from .matrix import LdMatrix

COLLINEAR = 1e-7  # a covariate is redundant if its residual on the earlier ones has this share of its length
_EXPLAINED = 1e-8  # a variant has no variation left if its residuals have this share of its sum of squares
_RARE = 0.01  # a minor allele frequency below which a study may leave the SNP out of a meta-analysis
_REFITS = 3  # for missing genotypes; each reduces the error by about the share that is missing


class Population(NamedTuple):
    """The individuals that are regressed together."""

    columns: slice  # of the genotypes
    weight: float  # of each individual; the weights average 1
    basis: Floats  # Q, (individuals, 1 + covariates)


class Adjustment:
    """The regression and the weights for n individuals, who are sorted by population."""

    def __init__(self, population: Ints, shares: Floats, covariates: Floats) -> None:
        """``population`` numbers each individual's, ``shares`` has a value for each, and ``covariates`` is (n, k)."""
        sizes = np.bincount(population, minlength=len(shares))
        self.population, self.covariates, self.shares = population, covariates, shares / shares[sizes > 0].sum()
        self.populations = [
            Population(columns, share * len(population) / size, orthonormal_basis(covariates[columns])[0])
            for share, size, end in zip(self.shares, sizes, sizes.cumsum(), strict=True)
            if size
            for columns in [slice(end - size, end)]
        ]
        self.is_mixture = len(shares) > 1
        self.effective_size = float(1 / np.sum(self.shares[sizes > 0] ** 2 / sizes[sizes > 0]))
        # The degrees of freedom that the covariates take from the effective size.
        lost = sum(each.basis.shape[1] - 1 for each in self.populations)
        self.n_covariates = round(lost * self.effective_size / len(population))

    def take(self, individuals: Ints) -> "Adjustment":
        """The adjustment for some of the individuals, by ascending index."""
        return Adjustment(self.population[individuals], self.shares, self.covariates[individuals])

    def residuals(self, genotypes: Array) -> Floats:
        """The (variants, n) residuals, each times the root of its weight, and NaN where the genotype is missing."""
        dosages, residuals = as_dosages(genotypes), np.empty(genotypes.shape)
        for columns, weight, basis in self.populations:
            for part in chunks(len(genotypes), len(basis), IN_CACHE):
                values, _ = centred(dosages[part, columns])
                missing = np.isnan(values)
                values[missing] = 0
                fitted = values @ basis @ basis.T
                for _ in range(_REFITS if basis.shape[1] > 1 and missing.any() else 0):
                    np.copyto(values, fitted, where=missing)  # so that the fit becomes that of the called genotypes
                    fitted = values @ basis @ basis.T
                values -= fitted
                values[missing] = np.nan
                np.multiply(values, np.sqrt(weight), out=residuals[part, columns])
        return residuals

    def frequencies(self, genotypes: Array) -> Floats:
        """The (variants, populations) frequencies of the counted allele. It is 0 where no genotype is called."""
        if genotypes.dtype == np.int8 and genotypes.min(initial=0) >= 0:
            means: list[Floats] = [
                genotypes[:, each.columns].sum(axis=1, dtype=np.int32) / len(each.basis) for each in self.populations
            ]
        else:
            means = [centred(as_dosages(genotypes[:, each.columns]))[1].ravel() for each in self.populations]
        return np.column_stack(means) / 2

    def coverage(self, frequencies: Floats) -> Floats:
        """For each variant, the share of the GWAS that is of the populations in which it is not rare.

        A population also counts if it has its fair share of the variant's variance, as some must.
        """
        minor = np.minimum(frequencies, 1 - frequencies)
        rare = (minor < _RARE) & (minor < (minor @ self.shares)[:, None] / 2)
        return 1 - rare @ self.shares


def orthonormal_basis(covariates: Floats) -> tuple[Floats, Ints]:
    """An orthonormal basis of a constant and the (n, k) covariates; and the covariates that earlier ones determine."""
    n, count = covariates.shape
    basis, rank, redundant = np.empty((count + 1, n)), 1, []
    basis[0] = 1 / np.sqrt(n)
    for i, column in enumerate(covariates.T):
        residual = deviations = column - column.mean()
        for _ in range(2):  # Gram-Schmidt needs a second pass to stay orthogonal
            residual = residual - basis[:rank] @ residual @ basis[:rank]
        if (length := np.linalg.norm(residual)) > COLLINEAR * np.linalg.norm(deviations) and np.ptp(column) > 0:
            basis[rank], rank = residual / length, rank + 1
        else:
            redundant.append(i)
    return np.ascontiguousarray(basis[:rank].T), np.array(redundant, dtype=np.intp)


class AdjustedSummary(VariantSummary):
    """A `VariantSummary` whose LD is that of the weighted residuals."""

    def __init__(self, genotypes: Array, adjustment: Adjustment) -> None:
        super().__init__(genotypes)
        self._adjustment = adjustment
        squares, projections = np.zeros(len(genotypes)), []
        for columns, weight, basis in adjustment.populations if self.hard_called.any() else ():
            projections.append(projected := np.empty((len(genotypes), basis.shape[1])))
            for part in chunks(len(genotypes), len(basis), IN_CACHE // 8):
                values = genotypes[part, columns].astype(float)
                projected[part] = np.sqrt(weight) * (values @ basis)
                squares[part] += weight * np.einsum("ij,ij->i", values, values)
        #: (v, k) The P of all the populations, side by side and times the roots of their weights. Hard calls only.
        self._projections = np.hstack([np.empty((len(genotypes), 0)), *projections])
        left = squares - np.einsum("ij,ij->i", self._projections, self._projections)
        if not self.hard_called.all():
            others = ~self.hard_called
            left[others] = np.nansum(self._residuals[others] ** 2, axis=1)
            squares[others] = genotypes.shape[1]
        self.polymorphic &= left > np.maximum(_EXPLAINED * squares, NO_VARIATION)
        self.squares = left
        self._residual_scale = 1 / np.sqrt(np.where(self.polymorphic, left, 1))

        if adjustment.is_mixture:
            by_population = adjustment.frequencies(genotypes)
            frequency = by_population @ adjustment.shares
            self.mac = np.round(2 * adjustment.effective_size * np.minimum(frequency, 1 - frequency), 6)
            self.coverage = adjustment.coverage(by_population)

    def _dosages(self, rows: Ints) -> Floats:
        return self._residuals[rows]

    def _hard_call_ld(self, snps: Ints, tag: Ints, sign: Floats, rows: Ints) -> LdMatrix:
        return AdjustedLd(
            snps, tag, sign, self.genotypes, rows, self._projections, self._residual_scale, self._adjustment
        )

    @cached_property
    def _residuals(self) -> Floats:
        return self._adjustment.residuals(self.genotypes)


@dataclass(frozen=True, eq=False)
class AdjustedLd(HardCallLd):
    """The LD of the weighted residuals of hard calls. ``sums`` holds the projections P, and has a column for each."""

    adjustment: Adjustment

    def covariances(self, tags: slice | Ints) -> Floats:
        projections = self.sums[self.rows]
        matrix = -projections[tags] @ projections.T
        for columns, weight, _ in self.adjustment.populations:
            for products in self.products(tags, self.data[:, columns]):
                matrix += products if weight == 1 else np.multiply(products, weight, dtype=float)
        return matrix

    def deviations(self) -> Floats:
        return self.adjustment.residuals(self.data[self.rows])
