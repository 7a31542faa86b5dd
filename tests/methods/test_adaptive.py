"""aRTP and adaptive TPM against Monte Carlo simulation of their nulls, and against their bounds far in the tail."""

import numpy as np
import pandas as pd
import pytest

TAUS = [0.01, 0.05, 0.3]
CALLS = {
    "artp": lambda groups, k: groups.pcomb.artp(k=k),
    "tpm": lambda groups, k: groups.pcomb.tpm(tau=TAUS, adaptive=True),
}


def grouped(p):
    return pd.DataFrame({"gene": np.arange(p.size) // p.shape[1], "p": p.ravel()}).groupby("gene")


@pytest.mark.slow
@pytest.mark.parametrize("method", CALLS)
@pytest.mark.parametrize(("k", "size"), [(2, 2), (7, 9), (12, 45)])
def test_against_monte_carlo(method, k, size):
    draws = 100_000
    result = CALLS[method](grouped(np.random.default_rng(size).random((draws, size))), k).sort_values("statistic")
    for rank in 100, 1000, 5000, 25_000:
        row = result.iloc[rank - 1]
        assert abs(row["pvalue"] - rank / draws) < 4 * np.hypot(row["pvalue_se"], np.sqrt(rank) / draws)
        assert row["pvalue_se"] < 0.02 * row["pvalue"]


@pytest.mark.parametrize("method", CALLS)
def test_the_statistic_is_the_best_fixed_truncation_and_bounds_the_p_value(method):
    groups = grouped(np.random.default_rng(0).random((8, 20)) ** np.geomspace(1, 30, 8)[:, None])
    fixed = groups.pcomb.rtp(k=[1, 2, 3, 4, 5]) if method == "artp" else groups.pcomb.tpm(tau=TAUS)
    best, result = fixed.groupby("gene")["pvalue"].min(), CALLS[method](groups, 5)
    np.testing.assert_allclose(result["statistic"], best, rtol=1e-9)
    assert result["pvalue"].between(best * 0.999, best * len(fixed) / 8 * 1.001).all()
    if method == "artp":
        assert result["k_best"].tolist() == fixed.loc[fixed.groupby("gene")["pvalue"].idxmin(), "k"].tolist()
