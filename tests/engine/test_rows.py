"""transform and explain. tests/methods/test_contract.py rebuilds every method's statistic from the latter."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal
from scipy import stats

from pdcombine import Panel, PdcombineError, PdcombineWarning
from pdcombine.frames.status import PHRASES
from tests.ld.helpers import COUNTS, VARIANTS, labelled, panel_of, study, with_rare

NOTES = pytest.mark.filterwarnings("ignore:.* groups .* have a note")
IN_N = ["used", "rare", "small sample", "beyond the rank of the LD", "used by Bonferroni"]
ROWS = pd.DataFrame(
    {
        "tissue": pd.Categorical(["liver", "skin", "liver", "liver", None, "skin"], ["skin", "lung", "liver"]),
        "gene": [*"AAABAA"],
        "transcript": [*"fedcba"],
        "pvalue": [0.2, 0.03, 0.01, 0.5, 0.04, np.nan],
    },
    index=[3, 3, 1, 0, 1, 3],
)


@pytest.mark.parametrize("dropna", [True, False])
@pytest.mark.parametrize("options", [{}, {"sort": False, "as_index": False, "observed": False}])
def test_several_keys_a_repeated_index_categories_and_missing_values(dropna, options):
    by_gene = ROWS.groupby(["tissue", "gene"], **{"observed": True, "dropna": dropna, **options}).pcomb
    both = stats.combine_pvalues([0.2, 0.01]).pvalue
    expected = [both, 0.03, both, 0.5, np.nan if dropna else 0.04, 0.03]
    assert_series_equal(by_gene.transform("fisher"), pd.Series(expected, ROWS.index, name="pvalue"))

    found = by_gene.explain("art", k=1)
    columns = "tissue gene transcript pvalue z status pvalue_tested mlog10p_tested z_tested rank in_statistic"
    assert " ".join(found) == columns
    assert_frame_equal(found[["transcript", "pvalue"]], ROWS[["transcript", "pvalue"]])
    assert found["status"].tolist() == ["used"] * 4 + ["no group" if dropna else "used", "missing value"]
    assert found["rank"].fillna(0).tolist() == [2, 1, 1, 1, 0 if dropna else 1, 0]
    assert found["in_statistic"].tolist() == [False, True, True, True, not dropna, False]
    assert found[["z", "z_tested"]].isna().all(axis=None)


def test_the_column_from_transform_disturbs_no_later_call():
    rows = study()[["gene", "z"]].eval("pvalue = 1 / (1 + z ** 4)").drop(columns="z")
    by_gene, before = rows.groupby("gene").pcomb, rows.pcomb.adjust()
    rows["gene_p"] = by_gene.transform("art", k=5)
    assert_series_equal(by_gene.transform("art", k=5), rows["gene_p"], check_names=False)
    assert_frame_equal(rows.pcomb.adjust().drop(columns="gene_p"), before)
    with pytest.warns(PdcombineWarning, match="Each copy was counted"):
        rows.pcomb.adjust(p="gene_p")


def test_a_series_an_empty_frame_a_wide_table_and_a_sorting_grouper():
    assert pd.Series([0.5, 0.1], ["a", "b"]).pcomb.transform("bonferroni").to_dict() == pytest.approx(
        {"a": 0.2, "b": 0.2}
    )
    for call in "transform", "explain":
        whole, empty = (getattr(rows.groupby("gene").pcomb, call)("simes") for rows in (ROWS, ROWS[:0]))
        assert_frame_equal(pd.DataFrame(empty), pd.DataFrame(whole)[:0], check_index_type=False)
    wide = pd.DataFrame({"a": [0.1, 0.4], "b": [0.3, 0.02]}, index=["x", "x"])
    assert_series_equal(wide.pcomb.transform("simes", axis=1), wide.pcomb.simes(axis=1)["pvalue"])
    found = wide.pcomb.explain("sidak", axis=1)
    assert (found.index.tolist(), found["id"][found["in_statistic"]].tolist()) == (["x"] * 4, ["a", "b"])
    days = pd.DataFrame({"day": pd.to_datetime(["2020-01-02", "2020-01-01", "2020-01-02"]), "p": [0.1, 0.3, 0.4]})
    by_day = days.groupby(pd.Grouper(key="day", freq="D")).pcomb
    assert by_day.transform("bonferroni").tolist() == pytest.approx([0.2, 0.3, 0.2])


def test_a_note_causes_the_warning_and_says_where_it_is():
    for call in "transform", "explain":
        with pytest.warns(PdcombineWarning, match=r"see the `note` column of fisher\(\).\n.*P = 0") as caught:
            getattr(pd.Series([0, 0.4]).pcomb, call)("fisher")
        assert caught[0].filename == __file__


@pytest.mark.parametrize("call", ["transform", "explain"])
@pytest.mark.parametrize(
    ("method", "options", "cause"),
    [
        (["art", "rtp"], {}, "one method"),
        ("art", {"k": [1, 2]}, "one k"),
        ("fisher", {"p": ["pvalue", "pvalue"]}, "one column"),
        ("fisher", {"k": 2}, "not an option"),
        ("fisher", {"lead_columns": "pvalue"}, "no effect"),
        ("mean", {}, "is not one of"),
    ],
)
def test_one_analysis_at_a_time(call, method, options, cause):
    with pytest.raises(PdcombineError, match=cause):
        getattr(ROWS.groupby("gene").pcomb, call)(method, **options)


def test_ties_go_by_id_so_the_first_rank_is_the_lead():
    rows = pd.DataFrame({"gene": [*"AAAABB"], "snp": [*"dbcafe"], "p": [0.1, 0.1, 0.1, 0.7, 0.1, 0.1]})
    for frame in rows, rows[::-1]:
        found = frame.groupby("gene").pcomb.explain("rtp", k=2).sort_index()
        assert found["rank"].tolist() == [3, 1, 2, 4, 2, 1]
    assert found["snp"][found["rank"] == 1].tolist() == rows.groupby("gene").pcomb.rtp(k=2)["lead"].tolist()


def test_p_values_that_underflow_keep_their_order_and_their_z():
    found = pd.DataFrame({"z": [-40.0, 50, 1]}).pcomb.explain("art", k=1)
    assert (found["z"].tolist(), found["rank"].tolist()) == ([-40, 50, 1], [2, 1, 3])
    np.testing.assert_allclose(found["mlog10p_tested"], -(stats.norm.logsf([40, 50, 1]) + np.log(2)) / np.log(10))


def test_either_direction_shows_that_of_each_groups_result():
    rows = pd.DataFrame({"gene": [*"AABBB"], "z": [3, -1, -2.5, 0.5, np.nan]})
    found = rows.groupby("gene").pcomb.explain("fisher", direction="either")
    np.testing.assert_allclose(found["z"], rows["z"])
    np.testing.assert_allclose(found["z_tested"], [3, -1, 2.5, -0.5, np.nan])
    np.testing.assert_allclose(found["pvalue_tested"], stats.norm.sf([3, -1, 2.5, -0.5, np.nan]))


@NOTES
def test_missing_signs_and_propagation():
    rows = pd.DataFrame({"gene": [*"AAAB"], "p": [0.1, 0.2, None, 0.3], "beta": [1, None, 1, -1]})
    found = rows.groupby("gene").pcomb.explain("stouffer", signed=True, nan_policy="propagate")
    assert found["status"].tolist() == ["missing value in the group", "no sign", "missing value", "used"]


def faulty_study():
    """Gene 0 has a row for each way to be left out. Gene 1 has only rare SNPs."""
    counts = with_rare([1, 20, 21], 3)
    counts[:, 2] = 0
    snps = study().assign(N=1000.0).iloc[:22].copy()
    snps.loc[3, "N"] = 100
    snps.loc[21, "z"] = 2.5
    snps.loc[4, ["snp", "pos"]] = "elsewhere", 999_999
    snps.loc[5, ["effect_allele", "other_allele"]] = "AT", "A"
    snps = pd.concat([snps, snps.loc[[6]], snps.loc[[7]].assign(z=2.0)], ignore_index=True)
    return snps, panel_of(counts)


@pytest.mark.filterwarnings("ignore::pdcombine.PdcombineWarning")
def test_each_reason_to_leave_out_a_snp():
    snps, panel = faulty_study()
    found = snps.groupby("gene").pcomb.explain("art", k=3, ld=panel)
    status = found["status"]
    expected = {1: "rare", 2: "no variation", 3: "small sample", 4: "absent from the LD", 5: "other alleles"}
    expected |= dict.fromkeys([7, 22, 23], "repeated id") | dict.fromkeys([20, 21], "used by Bonferroni")
    assert status[list(expected)].to_dict() == expected
    assert set(status.drop(list(expected))) == {"used", "beyond the rank of the LD"}
    assert found["rank"].notna().equals(status.str.startswith("used"))

    result = snps.groupby("gene").pcomb.art(k=3, ld=panel)
    assert result["pvalue"][1] == pytest.approx(2 * found["pvalue_tested"][found["in_statistic"]].iloc[-1])
    decorrelated = snps.groupby("gene").pcomb.decorrelate(ld=panel)
    assert_series_equal(found["z_tested"].where(status == "used"), decorrelated["z"], check_names=False)
    correlated = snps.groupby("gene").pcomb.explain("chisq", ld=panel, decorrelate=False)
    assert (correlated["status"] == "used").equals(status.isin(IN_N))


@NOTES
def test_strands_and_groups_without_ld():
    variants = VARIANTS.copy()
    variants.loc[0, ["effect_allele", "other_allele"]] = "A", "T"
    variants.loc[1, ["effect_allele", "other_allele"]] = "A", "G"
    snps = study(variants=variants)
    snps.loc[1, ["effect_allele", "other_allele"]] = "T", "C"
    assert snps.pcomb.explain("art", ld=panel_of(variants=variants))["status"][0] == "ambiguous strand"

    rows = pd.DataFrame({"gene": [*"AABBBCC"], "z": 1.0})
    for ld in {"A": np.eye(2), "C": np.array([[1, 3], [3, 1]])}, np.eye(2):
        status = rows.groupby("gene").pcomb.explain("fisher", ld=ld)["status"]
        assert status[:5].tolist() == ["used"] * 2 + ["no LD for the group"] * 3
        assert status[5] == ("no LD for the group" if isinstance(ld, dict) else "used")


LD = labelled(np.corrcoef(COUNTS.T))
SOURCES = {
    "panel": {"ld": panel_of()},
    "panels": {"ld": dict.fromkeys(range(3), panel_of())},
    "stored": {
        "ld": Panel.from_matrix(LD.to_numpy(), variants=VARIANTS.assign(eaf=COUNTS.mean(axis=0) / 2), sample_size=200)
    },
    "matrix": {"ld": LD, "ld_n": 200},
    "function": {"ld": lambda gene, ids: LD.loc[ids, ids], "ld_n": 200},
    "mapping": {"ld": dict.fromkeys(range(3), LD), "ld_n": 200},
    "data": {"ld": Panel.from_data(pd.DataFrame(COUNTS, columns=LD.columns))},
}


@NOTES
@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("option", ["none", "direction", "given"])
def test_every_form_of_ld_with_a_direction_or_conditioning(source, option):
    snps = study().sample(frac=1, random_state=0)
    more = {"none": {}, "direction": {"direction": "either", "n_resamples": 200}, "given": {"given": snps.loc[[9]]}}
    options = SOURCES[source] | more[option]
    by_gene = snps.groupby("gene").pcomb
    if (source, option) == ("data", "given"):
        with pytest.raises(PdcombineError, match="rows of SNPs"):
            by_gene.explain("rtp", k=3, **options)
        return
    result, found = by_gene.rtp(k=3, **options).set_index("gene"), by_gene.explain("rtp", k=3, **options)
    np.testing.assert_array_equal(by_gene.transform("rtp", k=3, **options), result["pvalue"][snps["gene"]])
    np.testing.assert_allclose(found["z"], snps["z"])
    total = (found["mlog10p_tested"] * found["in_statistic"] * np.log(10)).groupby(found["gene"]).sum()
    np.testing.assert_allclose(total, result["statistic"])
    assert found["status"].isin(IN_N).groupby(found["gene"]).sum().tolist() == result["n"].tolist()
    assert (found["status"][9] == "explained by given") == (option == "given")


def test_a_key_or_an_id_with_the_name_of_a_column_is_kept():
    rows = pd.DataFrame({"status": ["case", "case"], "rank": [7, 8], "p": [0.3, 0.1]})
    found = rows.groupby("status").pcomb.explain("fisher", id="rank")
    assert found[["status_group", "rank_id", "rank"]].to_numpy().tolist() == [["case", 7, 2], ["case", 8, 1]]


def test_the_manual_lists_every_status():
    text = (Path(__file__).parents[2] / "docs/reference.md").read_text(encoding="utf-8")
    rows = text.partition("| status |")[2].partition("\n\n")[0].splitlines()
    listed = [each for row in rows for each in re.findall("`(.*?)`", row.split(" | ")[0])]
    assert sorted(listed) == sorted(PHRASES.values())
