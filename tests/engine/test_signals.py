"""signals(), against a reference loop of conditional analyses."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from pdcombine import PdcombineError, PdcombineWarning
from tests.ld.conditional_study import CAUSE, IN_SAMPLE, SECOND, VARIANTS, combined, study


def reference_signals(snps):
    """Each significant gene's signal, and its P when it was settled."""
    left, leads, found = combined(snps, None).query("pvalue <= 2.5e-6"), [], {}
    while len(left):
        top_gene = left.loc[left["mlog10p"].idxmax()]
        leads.append(top_gene["lead"])
        found[top_gene["gene"]] = top_gene["lead"], top_gene["pvalue"]
        others = snps[snps["gene"].isin(left["gene"]) & (snps["gene"] != top_gene["gene"])]
        left = combined(others, snps[snps["snp"].isin(leads)]) if len(others) else left[:0]
        found |= {row.gene: (top_gene["lead"], row.pvalue) for row in left.query("pvalue > 2.5e-6").itertuples()}
        left = left.query("pvalue <= 2.5e-6")
    return pd.DataFrame(found, index=["signal", "pvalue_given"]).T.sort_index()


def test_signals_are_those_of_a_reference_loop():
    snps, _ = study({CAUSE: 20, SECOND: 14})
    found = snps[::-1].groupby("gene").pcomb.signals(ld=IN_SAMPLE, workers=2)
    assert_frame_equal(found[combined(snps, None).columns], combined(snps, None))
    assert found["signal"][found["independent"]].tolist() == snps["snp"][[CAUSE, SECOND]].tolist()
    expected, significant = reference_signals(snps), found.dropna(subset="signal")
    assert len(expected) > 2
    assert significant["signal"].tolist() == expected["signal"].tolist()
    np.testing.assert_allclose(significant["pvalue_given"], expected["pvalue_given"].astype(float))


def test_a_gene_whose_second_test_fails_is_of_no_signal(monkeypatch):
    def fail(*_):
        raise np.linalg.LinAlgError("no convergence")

    monkeypatch.setattr("pdcombine.ld.group.condition", fail)
    with pytest.warns(PdcombineWarning, match="no convergence"):
        found = study({CAUSE: 20, SECOND: 14})[0].groupby("gene").pcomb.signals(ld=IN_SAMPLE)
    assert (found["pvalue"] < 2.5e-6).sum() > 2
    assert found["signal"].dropna().tolist() == [VARIANTS["snp"][CAUSE]]


def test_signals_by_trait_given_a_known_snp_and_without_any():
    traits = [study({CAUSE: 20, SECOND: 14})[0], study({SECOND: -16}, 1)[0], study({0: 0}, 2)[0]]
    by_trait = pd.concat(each.assign(trait=i) for i, each in enumerate(traits)).groupby(["trait", "gene"]).pcomb
    assert by_trait.signals(ld=IN_SAMPLE, by="trait").groupby("trait")["independent"].sum().tolist() == [2, 1, 0]
    with pytest.raises(PdcombineError, match=r"signals\(by=\)"):
        by_trait.signals(ld=IN_SAMPLE)
    found = traits[0].groupby("gene").pcomb.signals(ld=IN_SAMPLE, given=traits[0].iloc[[CAUSE]])
    assert set(found["signal"].dropna()) == {VARIANTS["snp"][SECOND]}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": [1, 2]}, "one k"),
        ({"threshold": 7.3}, "threshold"),
        ({"by": "trait"}, "group keys"),
        ({"ld": None}, "LD"),
    ],
)
def test_bad_signals_are_refused(options, message):
    with pytest.raises(PdcombineError, match=message):
        study({CAUSE: 9})[0].groupby("gene").pcomb.signals(**{"ld": IN_SAMPLE, **options})
