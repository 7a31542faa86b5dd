"""Eigenvalues and leading eigenvectors from LAPACK's own routines, against NumPy's."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from pdcombine.numerics.eigenvalues import Spectrum


def correlation(size, individuals, seed=0):
    return np.atleast_2d(np.corrcoef(np.random.default_rng(seed).normal(size=(size, individuals)).cumsum(axis=0)))


MATRICES = {
    "one row": correlation(1, 10),
    "small": correlation(31, 100),
    "full rank": correlation(32, 100),
    "singular": correlation(200, 40),
    "large": correlation(1001, 300),
    "independent blocks": block_diag(correlation(40, 100), correlation(25, 100, seed=1), np.eye(5)),
    "repeated eigenvalues": block_diag(*[correlation(20, 100)] * 4),
    "nearly repeated eigenvalues": block_diag(correlation(30, 100), correlation(30, 100) * (1 + 1e-6)),
    "identity": np.eye(50),
    "indefinite": np.round(correlation(80, 30), 1),
    "strided": correlation(120, 200)[::2, ::2],
}


@pytest.mark.parametrize("name", MATRICES)
def test_eigenvalues_equal_numpys_and_leave_the_matrix_alone(name):
    matrix, before = MATRICES[name], MATRICES[name].copy()
    np.testing.assert_allclose(Spectrum(matrix).values, np.linalg.eigvalsh(before), rtol=0, atol=1e-11)
    np.testing.assert_array_equal(matrix, before)


@pytest.mark.parametrize("few", [True, False])
@pytest.mark.parametrize("wanted", [1, 8, 24])
@pytest.mark.parametrize("name", MATRICES)
def test_leading_eigenvectors_are_orthonormal_and_belong_to_the_largest_eigenvalues(name, wanted, few):
    matrix, before = MATRICES[name], MATRICES[name].copy()
    rank = min(wanted, len(matrix))
    values, vectors = Spectrum(matrix).leading(lambda values: rank, few)
    np.testing.assert_allclose(values, np.linalg.eigvalsh(before), rtol=0, atol=1e-11)
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(rank), rtol=0, atol=1e-12)
    np.testing.assert_allclose(before @ vectors, vectors * values[-rank:], rtol=0, atol=1e-11)
    np.testing.assert_array_equal(matrix, before)
