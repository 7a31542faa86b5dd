"""The quick draws and tails that a simulation rests on."""

import numpy as np
import pytest
from scipy import special, stats

from pdcombine.numerics.normals import log_cdf, standard_normals


def test_the_draws_are_independent_and_normal():
    (draws,) = standard_normals([np.random.PCG64(0)], 400_001, 5).astype(float)
    assert stats.kstest(draws.ravel(), "norm").pvalue > 1e-3
    assert stats.binomtest(int((np.abs(draws) > 4).sum()), draws.size, 2 * stats.norm.sf(4)).pvalue > 1e-3
    halves = draws.ravel()[:-1].reshape(2, -1)
    for columns in draws.T, draws.T**2, halves, halves**2, np.array([halves[0, 1:], halves[1, :-1]]) ** 2:
        assert np.abs(np.corrcoef(columns) - np.eye(len(columns))).max() < 4 / np.sqrt(columns.shape[1])


def test_a_stream_gives_the_same_beside_any_other_streams():
    together = standard_normals([np.random.PCG64(seed) for seed in range(3)], 251, 7)
    np.testing.assert_array_equal(together[1], standard_normals([np.random.PCG64(1)], 251, 7)[0])


@pytest.mark.parametrize("largest", [0.001, 6, 37, 39.999, 300])
def test_the_tabulated_tail(largest):
    z = np.linspace(-largest, largest, 100_001).astype(np.float32)
    found, truth = log_cdf(z), special.log_ndtr(z.astype(float))
    assert np.abs(found - truth).max() < 1.3e-7
    np.testing.assert_allclose(found, truth, rtol=2e-4, atol=1e-300)
