"""direction=, lead_columns=, and the names that tools for expression use."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

from pdcombine import PdcombineError, PdcombineWarning
from pdcombine.methods import METHODS
from tests.simulation import genotypes as simulate

TOOLS = {
    "DESeq2": ("transcript_id", "log2FoldChange", "pvalue", "padj"),
    "edgeR": ("genes", "logFC", "PValue", "FDR"),
    "limma": ("ID", "logFC", "P.Value", "adj.P.Val"),
    "scanpy": ("names", "logfoldchanges", "pvals", "pvals_adj"),
    "Seurat": ("gene", "avg_log2FC", "p_val", "p_val_adj"),
}


def table_of(tool):
    columns = [["a", "b", "c"], [-1.0, -2.0, 0.3], [0.02, 0.004, 0.5], [0.03, 0.012, 0.5]]
    return pd.DataFrame(dict(zip(TOOLS[tool], columns, strict=True))).assign(unit="x")


@pytest.mark.parametrize(
    ("z", "pvalue", "direction"),
    [([3, -3], 0.0205152, "up"), ([3, 3], 5.18075e-5, "up"), ([-2, -2.5, 0.5], 0.0103281, "down")],
)
def test_either_direction_has_its_known_values(z, pvalue, direction):
    result = pd.DataFrame({"z": z}).pcomb.fisher(direction="either").iloc[0]
    assert (result["pvalue"], result["direction"]) == (pytest.approx(pvalue, rel=1e-5), direction)


def test_vast_opposite_effects_cancel_in_stouffer():
    assert pd.DataFrame({"z": [60.0, -60.0]}).pcomb.stouffer(direction="up")["pvalue"].item() == pytest.approx(0.5)


@pytest.mark.parametrize("decorrelate", [True, False])
def test_no_method_takes_the_other_direction_for_evidence(decorrelate):
    ld = 0.5 + 0.5 * np.eye(4)
    rows = pd.DataFrame({"z": [-4.0, -3.3, -4.4, -3.7]})
    methods = [name for name in METHODS if name != "ridge"]  # which refuses a direction under LD
    found = {
        direction: rows.pcomb.combine(methods, ld=ld, decorrelate=decorrelate, direction=direction)
        for direction in ("up", "down", "either")
    }
    assert found["up"]["pvalue"].min() > 0.4
    assert found["down"]["pvalue"].max() < 0.1
    assert (found["either"]["direction"] == "down").all()
    np.testing.assert_allclose(found["either"]["pvalue"], 2 * found["down"]["pvalue"])


@pytest.mark.slow
def test_a_direction_under_ld_agrees_with_monte_carlo():
    ld, z = np.array([[1, 0.7, -0.3], [0.7, 1, 0], [-0.3, 0, 1]]), np.array([1.9, 2.2, -0.4])
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(3), ld, 200_000)
    for method, degrees in ("fisher", 2), ("chisq", 1):
        null, observed = (stats.chi2.isf(stats.norm.sf(each), degrees).sum(axis=-1) for each in (draws, z))
        result = pd.DataFrame({"z": z}).pcomb.combine(method, ld=ld, decorrelate=False, direction="up").iloc[0]
        assert abs(result["pvalue"] - np.mean(null >= observed)) < 4 * result["pvalue_se"]


def one_effect_down(groups, size=-9.0):
    ld = 0.7 ** np.abs(np.subtract.outer(range(4), range(4)))
    z = np.random.default_rng(0).multivariate_normal([size, 0, 0, 0], ld, groups)
    return simulate.as_genes(z).groupby("gene"), ld


def test_by_default_an_effect_down_is_no_evidence_up():
    genes, ld = one_effect_down(1000)
    result = genes.pcomb.combine(["art", "fisher", "stouffer"], k=2, ld=ld, direction="up")
    assert (result["dependence"] == "correlated").all()
    assert (result["pvalue"] <= 0.05).groupby(result["method"]).mean().max() <= 0.065


def test_a_direction_keeps_its_columns_and_its_options():
    genes, ld = one_effect_down(2, size=0)
    columns = "gene method n n_dropped n_eff dependence statistic pvalue mlog10p lead note"
    default = genes.pcomb.fisher(ld=ld, direction="up")
    assert " ".join(default) == columns
    for asking in {"decorrelate": False}, {"rng": 0}, {"n_resamples": 50_000}:
        assert_frame_equal(genes.pcomb.fisher(ld=ld, direction="up", **asking).drop(columns="pvalue_se"), default)
    assert "pvalue_se" in genes.pcomb.omnibus(ld=ld, direction="up")
    assert (genes.pcomb.fisher(ld=ld, direction="up", keep_variance=0.95)["dependence"] == "decorrelated").all()


@pytest.mark.parametrize("method", ["art", "sidak", "fisher"])
@pytest.mark.parametrize("options", [{"direction": "up", "decorrelate": True}, {"alternative": "greater"}])
def test_a_decorrelated_direction_that_the_rows_do_not_show_is_noted(method, options):
    genes, ld = one_effect_down(1000)
    with pytest.warns(PdcombineWarning, match="show little in the direction"):
        result = genes.pcomb.combine(method, ld=ld, **options)
    called, noted = result["pvalue"] <= 0.05, result["note"].str.contains("show little")
    assert (called & ~noted).mean() <= 0.065 < called.mean()
    agreeing = pd.DataFrame({"z": [4.1, 3.6, 3.9, 3.0]}).pcomb.combine(method, ld=ld, **options)
    assert agreeing["pvalue"].item() < 0.01
    assert agreeing["note"].item() == ""


@pytest.mark.parametrize("method", ["stouffer", "cauchy", "pearson", "mudholkar_george"])
def test_rows_that_nearly_cancel_are_no_evidence(method):
    rows, ld = pd.DataFrame({"z": [1.9, -1.6]}), [[1, -0.9995], [-0.9995, 1]]
    guarded = rows.pcomb.combine(method, ld=ld, ld_n=500, direction="up")["pvalue"].item()
    assert guarded >= min(rows.pcomb.combine(method, direction="up")["pvalue"].item(), 0.5) - 1e-12
    if method != "cauchy":  # which cancels only when the two agree to several digits
        with pytest.warns(PdcombineWarning, match="weakest directions"):
            rows.assign(z=[0.3, 0.1]).pcomb.combine(method, ld=ld, direction="up")


def test_a_signed_sum_allows_for_its_panel():
    def p(r, individuals):
        options = {"ld": [[1, r], [r, 1]], "ld_n": individuals, "decorrelate": False}
        return pd.DataFrame({"z": [2.0, 1.0]}).pcomb.stouffer(signed=True, **options)["pvalue"].item()

    variances = np.array([3, 3 * 1.25, 2, 1])
    expected = 2 * stats.norm.sf(3 / np.sqrt(variances))
    assert [p(0.5, 400), p(0.5, 100), p(-0.5, 400), p(-0.5, None)] == pytest.approx(expected)


@pytest.mark.parametrize("method", ["chisq", "omnibus"])
@pytest.mark.parametrize("options", [{}, {"ld": 0.3 + 0.7 * np.eye(3)}, {"ld": np.eye(3), "decorrelate": False}])
def test_squares_of_effects_on_the_other_side_are_noted(method, options):
    rows = pd.DataFrame({"z": [-5.0, -4.5, -4.8]})
    with pytest.warns(PdcombineWarning, match="show little in the direction"):
        rows.pcomb.combine(method, alternative="greater", **options)
    assert rows.pcomb.combine(method, alternative="less", **options)["note"].item() == ""


def test_an_effect_of_zero_counts_against_both_directions():
    rows = pd.DataFrame({"pvalue": [1e-7, 0.8], "logFC": [1.5, 0]})
    assert rows.pcomb.berger(direction="up")["pvalue"].item() == pytest.approx(0.6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pd.DataFrame({"z": [5.5, 5, -7]}).pcomb.cauchy(direction="up"), "cancelled a very small one"),
        (lambda: pd.DataFrame({"z": [5.5, 1, -9]}).pcomb.omnibus(direction="up"), "cancelled a very small one"),
        (lambda: pd.DataFrame({"p": [0.01, 0.2], "FC": 0.4}).pcomb.fisher(direction="up", sign="FC"), "give its log"),
        (
            lambda: pd.DataFrame({"p": [1e-4, 0.7]}, list("ab")).pcomb.berger(ld=pd.DataFrame({"a": {"a": 1.0}})),
            "the rest",
        ),
        (lambda: pd.DataFrame({"a_pval": [0.01], "a_pct.1": [0.9]}).pcomb.berger(axis="columns"), "'a_pct.1' too"),
        (lambda: pd.Series(np.geomspace(1e-20, 4e-8, 150)).pcomb.fisher(), "looks filtered"),
        (lambda: pd.Series(np.linspace(0.001, 0.04, 1500)).pcomb.adjust(), "looks filtered"),
        (lambda: pd.Series(np.linspace(0.01, 0.45, 30)).pcomb.adjust("qvalue"), "looks filtered"),
    ],
)
def test_a_result_that_would_mislead_is_reported(call, message):
    with pytest.warns(PdcombineWarning, match=message):
        call()


def test_a_group_without_a_result_has_no_direction():
    rows = pd.DataFrame({"gene": ["A", "B"], "z": [1.0, np.nan], "count": [3, 4], "flag": [True, False]})
    with pytest.warns(PdcombineWarning, match="no usable P-value"):
        result = rows.groupby("gene").pcomb.fisher(direction="either", lead_columns=["count", "flag"])
    assert result[["direction", "lead_count", "lead_flag"]].isna().to_numpy().tolist() == [[False] * 3, [True] * 3]
    assert result.dtypes[["lead_count", "lead_flag"]].tolist() == ["Int64", "boolean"]


def test_a_direction_works_across_columns():
    wide = pd.DataFrame({"a": [3.0, -2], "b": [3.0, -2.5]}, index=["x", "y"])
    result = wide.pcomb.fisher(axis="columns", z=["a", "b"], direction="either")
    assert result["direction"].to_dict() == {"x": "up", "y": "down"}


@pytest.mark.parametrize("tool", TOOLS)
def test_each_tools_columns_are_found(tool):
    result = table_of(tool).groupby("unit").pcomb.fisher(direction="either").iloc[0]
    assert result["pvalue"] == pytest.approx(2 * stats.combine_pvalues([0.01, 0.002, 0.75]).pvalue)
    assert (result["direction"], result["lead"]) == ("down", "b")
    assert table_of(tool).pcomb.stouffer(signed=True)["statistic"].item() < 0


def test_a_fold_change_or_a_features_id_does_not_change_a_call_that_asks_for_neither():
    result = table_of("scanpy").pcomb.chisq(ld=0.5 + 0.5 * np.eye(3)).iloc[0]
    assert (result["dependence"], result["lead"]) == ("correlated", 1)


def test_a_labelled_matrix_finds_the_features_ids():
    ld = pd.DataFrame(np.eye(3), index=list("abc"), columns=list("abc"))
    assert table_of("scanpy").pcomb.chisq(ld=ld)["lead"].item() == "b"


def test_simes_leaves_the_weights_to_stouffer():
    rows = pd.DataFrame({"p": [0.01, 0.2, 0.6], "w": [30, 5, 1]})
    with pytest.warns(PdcombineWarning, match="simes does not use weights="):
        assert rows.pcomb.combine(["simes", "stouffer"], weights="w")["pvalue"][0] == pytest.approx(0.03)
    weighted = rows.pcomb.combine(["simes", "lancaster"], weights="w")
    assert weighted["pvalue"].tolist() == pytest.approx([0.012, 0.0103776], rel=1e-5)


def test_a_method_of_any_dependence_ignores_the_ld():
    result = pd.DataFrame({"z": [3.0, 2.9]}).pcomb.combine(["berger", "holm_min"], ld=[[1, 0.9], [0.9, 1]])
    assert result["pvalue"].tolist() == pytest.approx([2 * stats.norm.sf(2.9), 4 * stats.norm.sf(3)])
    assert result["dependence"].tolist() == ["any", "any"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"direction": "both"}, "'up', 'down', 'either'"),
        ({"direction": "up", "alternative": "greater"}, "already is"),
        ({"direction": "up", "n_tests": 10}, "whole table"),
        ({"direction": "up"}, "sign="),
        ({"weights": "p", "n_tests": 10}, "whole table"),
        ({"lead_columns": ["pos"]}, "neither a column"),
        ({"lead_columns": [["p"]]}, "names of columns"),
        ({"lead_columns": ["p"], "axis": "columns"}, "Leave them out"),
    ],
)
def test_bad_options_name_their_remedy(options, message):
    with pytest.raises(PdcombineError, match=message):
        pd.DataFrame({"p": [0.1, 0.2]}).pcomb.simes(**options)
