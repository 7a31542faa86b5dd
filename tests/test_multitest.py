import numpy as np
import pandas as pd
import pytest
from statsmodels.stats import multitest

import pdcombine
from pdcombine import PdcombineError, PdcombineWarning

P = np.append(np.random.default_rng(0).random(60) ** 4, [0.01, 0.01, 0.999])


@pytest.mark.parametrize("method", sorted(multitest.multitest_alias))
def test_statsmodels_agrees_and_missing_values_do_not_count(method):
    reject, adjusted, *levels = multitest.multipletests(P, 0.1, method)
    gapped = pd.Series([np.nan, *P], index=[7] * 64)
    frame = gapped.pcomb.adjust(method, 0.1)
    np.testing.assert_allclose(frame["pvalue_adj"], [np.nan, *adjusted], rtol=1e-12)
    np.testing.assert_allclose(10 ** -frame["mlog10p_adj"], [np.nan, *adjusted], rtol=1e-12)
    assert frame["reject"].tolist() == [False, *reject]
    ours = pdcombine.multipletests(gapped, 0.1, method)
    assert ours[1].index.equals(gapped.index)
    np.testing.assert_allclose(ours[1], [np.nan, *adjusted], rtol=1e-12)
    assert (ours[0].tolist(), list(ours[2:])) == ([False, *reject], levels)


@pytest.mark.parametrize("method", ["indep", "negcorr"])
def test_fdrcorrection(method):
    np.testing.assert_allclose(pdcombine.fdrcorrection(P, method=method), multitest.fdrcorrection(P, method=method))


def test_returnsorted():
    assert pdcombine.multipletests([0.2, None, 0.01], method="b", returnsorted=True)[1][:2].tolist() == [0.02, 0.4]


@pytest.mark.parametrize(
    ("method", "factors"), [("bonferroni", [3, 3]), ("holm", [2, 3]), ("fdr_bh", [1.5, 3]), ("fdr_by", [2.75, 5.5])]
)
def test_underflow(method, factors):
    adjusted = pd.DataFrame({"pvalue": [0, 0, 0.1], "mlog10p": [400, 900, 1]}).pcomb.adjust(method)
    np.testing.assert_allclose(adjusted["mlog10p_adj"][:2], [400, 900] - np.log10(factors))


def test_other_methods_say_that_they_underflow():
    with pytest.warns(PdcombineWarning, match="below 1e-308"):
        assert pd.DataFrame({"mlog10p": [400, 1]}).pcomb.adjust("hommel")["reject"].tolist() == [True, False]


@pytest.mark.parametrize("method", ["fdr_bh", "holm", "hommel"])
def test_families(method):
    snps = pd.DataFrame({"gene": np.arange(63) // 7, "p": P})
    long = snps.groupby("gene").pcomb.combine(["art", "fisher"], k=[2, 3]).assign(arm=lambda d: d["gene"] % 2)
    families = long.groupby(["arm", "method", "k"], dropna=False)["pvalue"]
    expected = families.transform(lambda p: multitest.multipletests(p, method=method)[1])
    for adjusted in long.pcomb.adjust(method, by="arm"), long.groupby("arm").pcomb.adjust(method):
        np.testing.assert_allclose(adjusted["pvalue_adj"], expected)
    assert "reject" not in long


def test_mistakes():
    with pytest.raises(PdcombineError, match="not P-values"):
        pdcombine.multipletests([0.1, 1.5])
    with pytest.raises(PdcombineError, match="fdr_bh"):
        pd.Series(P).pcomb.adjust("bh")
    with pytest.raises(PdcombineError, match="alpha=5"):
        pd.Series(P).pcomb.adjust(alpha=5)
