"""The tail of a weighted sum of chi-squares, against a convolution of two chi-square distributions."""

import numpy as np
import pytest
from scipy import integrate, stats

from pdcombine.numerics.quadratic_form import log_weighted_chisq_sf
from tests.reference.twin import log_tail


@pytest.mark.parametrize("share", [1e-300, 1e-30, 0.02, 0.3, 0.55, 0.7, 0.85, 1, 1.01, 1.3])
@pytest.mark.parametrize(("count", "large"), [(1, 3), (30, 1.5), (400, 5), (1000, 1.01), (2000, 1000)])
def test_both_sides_of_the_mean(count, large, share):
    """There are ``count`` weights of 1 and a large one, and the value is a share of the sum's mean."""
    value = share * (count + large)
    end = min(np.sqrt(value / large), 10)
    lower, _ = integrate.quad(
        lambda z: 2 * stats.norm.pdf(z) * stats.chi2.cdf(value - large * z * z, count),
        0,
        end,
        epsabs=1e-13,
        epsrel=1e-12,
    )
    assert np.exp(log_tail(np.append(np.ones(count), large), value)) == pytest.approx(1 - lower, abs=1e-10)


def test_a_sum_has_exactly_the_same_tail_alone_and_among_others():
    rng = np.random.default_rng(0)
    sizes = np.append(rng.integers(1, 40, 400), [5000, 3])
    weights = [rng.random(size) ** rng.choice([0, 1, 9]) for size in sizes]
    values = np.array(list(map(np.sum, weights))) * rng.choice([0, 0.1, 0.9, 1.1, 3, 1000], len(sizes))
    together = log_weighted_chisq_sf(np.concatenate(weights), sizes, values)
    assert together.tolist() == list(map(log_tail, weights, values))
