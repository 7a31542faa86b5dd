"""The tail of a weighted sum of chi-squares, against a convolution of two chi-square distributions."""

import numpy as np
import pytest
from scipy import integrate, stats

from pdcombine.numerics.quadratic_form import log_weighted_chisq_sf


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
    assert np.exp(log_weighted_chisq_sf(np.append(np.ones(count), large), value)) == pytest.approx(1 - lower, abs=1e-10)
