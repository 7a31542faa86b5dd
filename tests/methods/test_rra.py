"""Robust rank aggregation, against its known values and a slow version."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pdcombine
from tests.reference import textbook

PAPERS = [0.7, 0.07, 0.15, 0.12, 0.08, 0.09]


@pytest.mark.parametrize(
    ("options", "pvalue"), [({}, 0.00211677365), ({"k": 3}, 0.0305130909), ({"tau": 0.1}, 0.0305689653)]
)
def test_the_known_values(options, pvalue):
    assert pdcombine.combine(PAPERS, "rra", **options)["pvalue"].item() == pytest.approx(pvalue, rel=1e-8)


def test_no_p_value_reaches_tau():
    row = pdcombine.combine(PAPERS, "rra", tau=0.01).iloc[0]
    assert (row["pvalue"], row["statistic"], row["k_best"]) == (1, 1, pd.NA)


@pytest.mark.slow
@pytest.mark.parametrize("depth", [0, 2, 40, 5000])
@pytest.mark.parametrize(
    ("rows", "n", "k", "tau"), [(2, 2, None, 1), (7, 7, None, 1), (12, 12, None, 0.2), (9, 30, 6, 1), (5, 10**9, 5, 1)]
)
def test_against_mpmath(rows, n, k, tau, depth):
    mlog10p = -np.log10(np.sort(np.random.default_rng(rows).random(rows)) * rows / n) + depth / 2 * (
        np.arange(rows) < 2
    )
    found = pd.DataFrame({"mlog10p": mlog10p}).pcomb.rra(k, tau=tau, n_tests=n)["mlog10p"].item()
    truth = textbook.rra((-np.log(10) * mlog10p[:k]).tolist(), n, tau)
    assert -found * np.log(10) == pytest.approx(float(truth), rel=1e-9, abs=1e-9)


@pytest.mark.parametrize(("n", "shift"), [(300, 1.0), (300, 1.5), (1500, 1.15)])
def test_a_large_group_against_a_forward_recursion(n, shift):
    """The probability of each count that has not crossed yet, bound by bound, in a Poisson process."""
    p = np.sort(np.random.default_rng(n).random(n) ** shift)
    row, rank = pd.Series(p).pcomb.rra().iloc[0], np.arange(1, n + 1)
    bounds = np.append(0, stats.beta.ppf(row["statistic"], rank, n - rank + 1))
    counts, crossed = np.ones(1), 0.0
    for j in rank:
        counts = np.convolve(counts, stats.poisson.pmf(np.arange(120), n * (bounds[j] - bounds[j - 1])))
        rest = stats.poisson.pmf(n - np.arange(j, len(counts)), n * (1 - bounds[j]))
        crossed, counts = crossed + counts[j:] @ rest / stats.poisson.pmf(n, n), counts[:j]
    assert row["pvalue"] == pytest.approx(crossed, rel=1e-8)


def test_the_lattice_for_many_groups_changes_nothing():
    mlog10p = np.random.default_rng(0).exponential(size=(4000, 4)) * np.geomspace(1e-3, 1500, 4000)[:, None]
    together = pd.DataFrame(mlog10p).pcomb.rra(axis="columns", mlog10p=[0, 1, 2, 3])["mlog10p"]
    apart = pd.DataFrame(mlog10p[::100]).pcomb.rra(axis="columns", mlog10p=[0, 1, 2, 3])["mlog10p"]
    np.testing.assert_allclose(together[::100], apart, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("options", [{"tau": 0}, {"tau": [0.1, 0.2]}, {"k": 0}, {"k": 1001}])
def test_bad_arguments(options):
    with pytest.raises(pdcombine.PdcombineError, match=r"tau=|k="):
        pdcombine.combine(PAPERS, "rra", **options)
