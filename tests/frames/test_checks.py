"""Tables that are not what a call takes them for."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pdcombine import PdcombineError, PdcombineWarning, assign_genes, read_sumstats

Z = np.random.default_rng(0).standard_normal(300)
TWO_SIDED = 2 * stats.norm.sf(np.abs(Z))


@pytest.mark.parametrize(
    "names", [["OR_1", "OR_2"], ["eur.or", "OddsRatio2"], ["OR", "odds_ratio"], ["HR_1", "hazard_ratio_2"]]
)
def test_odds_ratios_below_1_point_down_in_any_form(names):
    wide = pd.DataFrame([[0.01, 0.02, 0.6, 0.7]], columns=["p1", "p2", *names])
    assert (
        wide.pcomb.fisher(axis="columns", p=["p1", "p2"], sign=names, direction="either")["direction"].item() == "down"
    )
    assert wide.pcomb.fisher(p=["p1", "p2"], sign=names, direction="either")["direction"].tolist() == ["down"] * 2
    for name in "logOR_1", "score", "beta_OR":
        assert (
            wide.assign(**{name: 0.6}).pcomb.fisher(p="p1", sign=name, direction="either")["direction"].item() == "up"
        )


@pytest.mark.parametrize("tail", [stats.norm.sf, stats.norm.cdf])
def test_a_one_sided_p_is_not_halved_in_silence(tail):
    with pytest.warns(PdcombineWarning, match="looks one-sided"):
        pd.DataFrame({"p": tail(Z), "LFC": Z}).pcomb.fisher(direction="down")
    shifted = Z - 4 * (np.arange(300) < 250)
    all_one_way = pd.DataFrame({"p": 2 * stats.norm.sf(np.abs(shifted)), "LFC": shifted})
    assert all_one_way.pcomb.fisher(direction="down")["pvalue"].item() < 1e-100


def test_a_second_p_value_is_named():
    table = pd.DataFrame({"P.Value": TWO_SIDED, "adj.P.Val": 0.9, "sca.P.Value": TWO_SIDED**1.2})
    for call in table.pcomb.fisher, table.pcomb.adjust:
        with pytest.warns(PdcombineWarning, match="'P.Value', though 'sca.P.Value' may"):
            call()
        assert call(p="sca.P.Value").notna().all(axis=None)
    assert len(table.assign(**{"sca.P.Value": TWO_SIDED.round(9)}).pcomb.fisher()) == 1


def test_scanpys_scores_against_its_fold_changes():
    table = pd.DataFrame({"scores": Z, "logfoldchanges": Z / 2, "pvals": TWO_SIDED})
    assert table.pcomb.fisher(direction="up")["note"].item() == ""
    with pytest.warns(PdcombineWarning, match="'scores' and 'logfoldchanges' differ in sign"):
        table.assign(logfoldchanges=Z / 2 + 0.8).pcomb.fisher(direction="up")


@pytest.mark.parametrize("names", [("p.twosided", "LFC"), ("pval", "b"), ("pvalue", "log2fold_treated_control")])
def test_further_names(names):
    table = pd.DataFrame(dict(zip(names, [[0.02, 0.3], [-1.0, 0.4]], strict=True))).assign(other=7)
    expected = stats.combine_pvalues([0.01, 0.85]).pvalue
    assert table.pcomb.fisher(direction="down")["pvalue"].item() == pytest.approx(expected)
    assert table.pcomb.chisq(ld=np.eye(2))["dependence"].item() == "correlated"


def test_plinks_nmiss_counts_those_present_and_gemmas_those_missing():
    found = [
        pd.DataFrame({"z": 1.0, name: [900, 90]}).pcomb.chisq(ld=np.eye(2), ld_n=500) for name in ("NMISS", "n_miss")
    ]
    assert [each["n_eff"].item() for each in found] == [1, 2]


def test_snps_on_a_chromosome_without_genes():
    snps = pd.DataFrame({"chrom": ["1"] * 30 + ["LG2"] * 30, "pos": 5})
    genes = pd.DataFrame({"gene": ["A", "B"], "chrom": ["1", "2"], "start": 1, "end": 9})
    with pytest.warns(PdcombineWarning, match="30 of 60 SNPs are on chromosomes that no gene has .'LG2'"):
        assign_genes(snps, genes)
    assert len(assign_genes(snps[:33], genes)) == 30


@pytest.mark.parametrize("cut", [0.52, 0.6, 0.8])
def test_q_values_of_a_table_that_was_cut(cut):
    with pytest.warns(PdcombineWarning, match="looks filtered"):
        pd.Series(TWO_SIDED[cut > TWO_SIDED]).pcomb.adjust("qvalue")
    small = pd.DataFrame({"p": TWO_SIDED, "family": np.arange(300) % 30})
    assert small.pcomb.adjust("qvalue", by="family")["pvalue_adj"].notna().all()


def test_symbols_of_another_species():
    genes = pd.DataFrame({"symbol": [f"Abc{i}" for i in range(299)] + ["C3"], "pvalue": TWO_SIDED})
    with pytest.raises(PdcombineError, match="letter case"):
        genes.pcomb.enrich(pd.DataFrame({"pathway": "P", "gene": genes["symbol"][-40:].str.upper()}), correlation=0)


def test_a_ratio_that_may_be_one_or_not_is_reported_in_a_wide_table_too():
    wide = pd.DataFrame({"p1": [0.01], "p2": 0.02, "FC_1": 0.5, "FC_2": 0.4})
    with pytest.warns(PdcombineWarning, match="'FC_1', 'FC_2' is negative"):
        wide.pcomb.fisher(axis="columns", p=["p1", "p2"], sign=["FC_1", "FC_2"], direction="up")


def test_limmas_b_is_no_effect(tmp_path):
    table = pd.DataFrame({"logFC": Z, "SE": 1.0, "P.Value": TWO_SIDED, "B": Z**2 / 2 - 6})
    table.to_csv(tmp_path / "limma.csv", index=False)
    for frame in table, read_sumstats(tmp_path / "limma.csv"):
        assert frame.pcomb.roles()[["sign", "beta"]].tolist() == ["logFC", None]
    with pytest.raises(PdcombineError, match="none was found"):
        table.rename(columns={"logFC": "change"}).pcomb.fisher(direction="up")


@pytest.mark.parametrize(
    "beside",
    [{"P_noSPA": TWO_SIDED / 2}, {"p_holm": 1.0}, {"p_flag": 1 * (Z > 0)}, {"minus_ln_p": -np.log(TWO_SIDED).round(2)}],
)
def test_what_usually_stands_beside_a_p_value_is_no_rival(beside):
    assert pd.DataFrame({"P": TWO_SIDED, **beside}).pcomb.fisher()["n"].item() == 300
