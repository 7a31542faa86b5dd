"""An LD matrix that the user supplies: whether it holds correlations, and how far its small eigenvalues can be used.

Published matrices are rounded, or computed pair by pair, so they are often slightly indefinite.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..diagnostics import Diagnostic, GroupError, warning
from ..numerics import Array, Floats, Ints
from .matrix import SMALLEST_EIGENVALUE, LdMatrix

HAS_NAN = Diagnostic("ld_has_nan", "the LD matrix has NaN for some pairs of SNPs; compute them, or drop those SNPs")
BEYOND_ONE = Diagnostic("ld_beyond_one", "the LD matrix has entries beyond ±1; give correlations, not covariances")
WRONG_DIAGONAL = Diagnostic("ld_diagonal", "the LD matrix does not have 1 on its diagonal; give correlations")
ASYMMETRIC = Diagnostic(
    "ld_asymmetric", "the LD matrix is asymmetric; give both triangles, with rows and columns in one order"
)
CLEARLY_INDEFINITE = Diagnostic(
    "ld_clearly_indefinite",
    "the LD matrix is clearly indefinite, so it is not a correlation matrix; "
    "look for r² in place of r, mixed allele coding, or pairs filled in with 0",
)
UNSIGNED = warning(
    "ld_unsigned", "The LD has no negative entry. If it holds r², every result is wrong: give signed r instead."
)

_ROUNDING = 0.011  # the tolerance for entries written with two decimals
_SYMMETRIC = 1e-14  # a smaller asymmetry is a double's own rounding
_FEWEST_DECIMALS, _MOST_DECIMALS = 2, 5  # of a matrix that is treated as rounded
_SINGLE_PRECISION = 1e-7  # an entry this near to a rounded number was rounded
_BEYOND_ROUNDING = 1.5  # times the noise of two decimals: an eigenvalue this negative has another cause
_REPAIRABLE = 0.03  # of the trace, in negative eigenvalues; published and pairwise matrices have about 1%
_PATTERN_VALUES = 3  # a matrix with no more distinct absolute values was written by hand, not rounded
_SURELY_SOME_NEGATIVE = 20  # SNPs among which real LD has a negative correlation
_WEAK = 0.1  # among as many SNPs, nearly always some r² is below this
_CORNER = 200  # SNPs whose entries are inspected for signs of r²


@dataclass(frozen=True, eq=False)
class UserLd(LdMatrix):
    """LD whose ``data`` is a user's correlation matrix, which may be rounded or indefinite."""

    @classmethod
    def checked(cls, snps: Ints, matrix: Floats) -> "UserLd":
        """The LD of these SNPs. It raises GroupError unless the entries are correlations."""
        if not np.abs(matrix).max() <= 1 + _ROUNDING:
            raise GroupError(HAS_NAN if np.isnan(matrix).any() else BEYOND_ONE)
        if matrix.diagonal().min() < 1 - _ROUNDING:
            raise GroupError(WRONG_DIAGONAL)
        asymmetry = (matrix - matrix.T).max()
        if asymmetry > _ROUNDING:
            raise GroupError(ASYMMETRIC)
        return cls.of(snps, (matrix + matrix.T) / 2 if asymmetry > _SYMMETRIC else matrix)

    @property
    def semidefinite(self) -> bool:
        return False

    def noise(self, eigenvalues: Floats) -> float:
        """As for any LD, and at least as far as rounding may have moved the eigenvalues if the entries look rounded."""
        lowest, matrix = eigenvalues[0], self.tag_matrix
        if self.is_indefinite(eigenvalues) and -eigenvalues[eigenvalues < 0].sum() > _REPAIRABLE * len(self):
            raise GroupError(CLEARLY_INDEFINITE)
        noise = super().noise(eigenvalues)
        if lowest >= _rounding_noise(len(self), _FEWEST_DECIMALS):
            return noise
        if not (_has_decimals(matrix[0, -1:], _MOST_DECIMALS) and _has_decimals(matrix, _MOST_DECIMALS)):
            return noise  # one entry rules most matrices out
        if lowest >= -SMALLEST_EIGENVALUE and len(np.unique(np.abs(matrix))) <= _PATTERN_VALUES:
            return noise
        decimals = next(n for n in range(_FEWEST_DECIMALS, _MOST_DECIMALS + 1) if _has_decimals(matrix, n))
        return max(noise, _rounding_noise(len(self), decimals))

    def is_indefinite(self, eigenvalues: Floats) -> bool:
        return bool(eigenvalues[0] < -_BEYOND_ROUNDING * _rounding_noise(len(self), _FEWEST_DECIMALS))


def varying_snps(matrix: Floats) -> Ints:
    """The SNPs of a matrix, except those that have NaN with every other, as a SNP without variation has."""
    snps = np.arange(len(matrix))
    if not np.isnan(matrix[0]).any():
        return snps
    missing = np.isnan(matrix)
    np.fill_diagonal(missing, True)
    return snps[~(missing.all(axis=1) & missing.all(axis=0))]


def looks_unsigned(matrix: Floats) -> bool:
    """Whether a matrix may hold r² and not r: its entries crowd towards 0, and yet none is negative.

    Correlations that are all well above 0 may be just that, and so may those of a formula, which repeat.
    """
    if len(matrix) < _SURELY_SOME_NEGATIVE or has_negative(matrix):
        return False
    corner = matrix[:_CORNER, :_CORNER]
    values = np.unique(corner[corner > 0])
    rounded = _has_decimals(values, _MOST_DECIMALS)
    by_formula = len(values) <= (_PATTERN_VALUES if rounded else len(corner))
    return not by_formula and bool(values[0] < _WEAK)


def has_negative(matrix: Floats) -> bool:
    """Whether any entry is negative. The first row usually settles it."""
    return bool((matrix[:1] < 0).any() or (matrix < 0).any())


def _has_decimals(values: Floats, decimals: int) -> bool:
    return bool(np.abs(values - values.round(decimals)).max(initial=0) < _SINGLE_PRECISION)


def _rounding_noise(size: int, decimals: int) -> float:
    """Twice the spectral radius of a matrix of rounding errors. Eigenvalues nearer to that radius are inflated.

    The errors are uniform, with a standard deviation σ of 10^-decimals / √12, so the radius is 2σ√size.
    """
    return 4 * (size / 12) ** 0.5 * 10.0**-decimals


def unmasked(values: ArrayLike) -> Array:
    """Values as a plain array, with NaN for those that a masked array hides."""
    return np.ma.filled(values.astype(float), np.nan) if isinstance(values, np.ma.MaskedArray) else np.asarray(values)
