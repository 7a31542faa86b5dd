"""The omnibus test with named parts, and what other calls make of its result."""

import io
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import pdcombine
from pdcombine import PdcombineError
from pdcombine.columns.names import PART_COLUMNS
from pdcombine.methods.omnibus import PARTS
from tests.ld.helpers import panel_of, study, with_rare

JOINED = ["cauchy", "ridge"]
BY_GENE = study().groupby("gene").pcomb


@pytest.mark.parametrize("parts", [each for size in range(1, 5) for each in combinations(PARTS, size)], ids=" ".join)
def test_the_result_joins_each_parts_own_p_value(parts):
    ld = panel_of()
    alone = {
        "cauchy": BY_GENE.cauchy(),
        "chisq": BY_GENE.chisq(ld=ld, decorrelate=False),
        "art": BY_GENE.art(ld=ld),
        "ridge": BY_GENE.ridge(ld=ld),
    }
    result = BY_GENE.omnibus(parts=parts[::-1], ld=ld)
    p = np.array([alone[part]["pvalue"] for part in parts])
    np.testing.assert_allclose(result.filter(like="pvalue_").T, p, rtol=1e-10)
    np.testing.assert_allclose(result["pvalue"], 0.5 - np.arctan(np.tan(np.pi * (0.5 - p)).mean(axis=0)) / np.pi)
    assert list(result.filter(like="pvalue_")) == [f"pvalue_{part}" for part in parts]
    assert ("k" in result) == ("art" in parts)


def test_naming_the_default_parts_only_adds_their_columns():
    assert [f"pvalue_{part}" for part in PARTS] == list(PART_COLUMNS)
    for options in {"ld": panel_of()}, {"ld": "independent", "direction": "either"}:
        named = BY_GENE.omnibus(k=3, parts=["cauchy", "chisq", "art"], **options)
        assert_frame_equal(named.drop(columns=list(PART_COLUMNS[:3])), BY_GENE.omnibus(k=3, **options))
    is_same = named["direction"] == (chisq := BY_GENE.chisq(**options))["direction"]
    np.testing.assert_allclose(named["pvalue_chisq"][is_same], chisq["pvalue"][is_same])


def test_a_part_that_was_not_joined_has_no_p_value():
    counts = with_rare(np.arange(20), 4)
    result = study(counts).groupby("gene").pcomb.omnibus(parts=["cauchy", "art"], ld=panel_of(counts))
    assert result["pvalue_art"].isna().tolist() == [True, False, False]
    assert result["pvalue"][0] == pytest.approx(result["pvalue_cauchy"][0])


def test_beside_other_methods_k_is_theirs():
    result = BY_GENE.combine(["art", "omnibus"], k=[1, 3], parts=JOINED, ld=panel_of())
    alone = BY_GENE.omnibus(parts=JOINED, ld=panel_of())
    assert_frame_equal(result[2::3][list(alone)].reset_index(drop=True), alone)
    assert result["pvalue_ridge"].isna().tolist() == result["k"].notna().tolist() == [True, True, False] * 3


def test_a_group_that_the_given_snps_explain_has_1_in_each_part():
    snps = study()
    result = snps[:1].pcomb.omnibus(parts=JOINED, ld=panel_of(), given=snps[:1])
    assert result.filter(like="pvalue").to_numpy().tolist() == [[1, 1, 1]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parts": ["cauchy", "rigde"]}, "rigde.*ridge"),
        ({"parts": []}, "parts"),
        ({"parts": JOINED, "k": 5}, "k= would have no effect"),
        ({"parts": JOINED, "keep_variance": 0.95}, "keep_variance= would have no effect"),
        ({"parts": ["cauchy", "art"], "decorrelate": False}, 'part "art" needs decorrelation'),
    ],
)
def test_refusals(options, message):
    with pytest.raises(PdcombineError, match=message):
        BY_GENE.omnibus(ld=panel_of(), **options)


def test_explain_names_the_parts_and_signals_takes_them():
    with pytest.raises(PdcombineError, match="explain its parts: 'cauchy', 'ridge'"):
        BY_GENE.explain("omnibus", parts=JOINED, ld=panel_of())
    snps = study()
    snps["z"] += 9 * panel_of().ld(snps["snp"])["rs20"].to_numpy()
    found = snps.groupby("gene").pcomb.signals(parts=JOINED, ld=panel_of())
    assert set(found["signal"].dropna()) == {"rs20"}
    expected = snps.groupby("gene").pcomb.omnibus(parts=JOINED, ld=panel_of())
    assert_frame_equal(found[list(expected)].drop(columns="note"), expected.drop(columns="note"))


@pytest.mark.parametrize("change", ["none", "saved", "merged", "selected"])
def test_other_calls_take_the_result_without_a_warning(change, tmp_path):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"gene": [f"G{i // 3}" for i in range(600)], "z": rng.standard_normal(600)})
    table = pd.DataFrame({"gene": rows["gene"].unique(), "chrom": 1, "start": np.arange(1, 201) * 3_000_000})
    table["end"] = table["start"] + 1000
    result = rows.groupby("gene").pcomb.omnibus(parts=JOINED, ld=0.3 + 0.7 * np.eye(3))
    result = {
        "none": result,
        "saved": pd.read_csv(io.StringIO(result.to_csv(index=False))),
        "merged": table[["gene"]].assign(symbol="x").merge(result),
        "selected": result[["gene", "n", "n_eff", "pvalue", "pvalue_cauchy", "pvalue_ridge"]],
    }[change]
    plain = result.drop(columns=["pvalue_cauchy", "pvalue_ridge"])
    assert_frame_equal(result.pcomb.adjust()[[*plain, "pvalue_adj"]], plain.pcomb.adjust()[[*plain, "pvalue_adj"]])
    sets = pd.DataFrame({"pathway": "some", "gene": table["gene"][::9]})
    assert_frame_equal(*(each.pcomb.enrich(sets, genes=table) for each in (result, plain)))
    assert_frame_equal(*(each.pcomb.fisher() for each in (result, plain)))
    for name, each in ("all", result), ("plain", plain):
        pdcombine.write_magma(each, tmp_path / name, genes=table, sample_size=5000)
    assert (tmp_path / "all.genes.out").read_text() == (tmp_path / "plain.genes.out").read_text()

    pyplot = pytest.importorskip("matplotlib.pyplot")
    for plot in lambda each: each.pcomb.plot.qq(), lambda each: each.pcomb.plot.manhattan(table):
        heights = [[points.get_offsets().tolist() for points in plot(each).collections] for each in (result, plain)]
        assert heights[0] == heights[1]
    pyplot.close("all")
