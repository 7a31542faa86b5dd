"""Awkward input gives the right value, a note, or a clear error."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy.stats import norm

import pdcombine
from pdcombine import PdcombineError, PdcombineWarning
from tests.ld.helpers import art, panel_of, study, swapped, warnings_of


@pytest.fixture
def snps():
    rng = np.random.default_rng(0)
    z = rng.normal(size=12) * 2
    return pd.DataFrame(
        {"gene": list("aaaaabbbbccc"), "SNP": list("ABCDEFGHIJKL"), "P": 2 * norm.sf(abs(z)), "beta": z}
    )


def test_missing_values():
    grouped = pd.DataFrame({"g": list("aaabb"), "p": [0.01, np.nan, 0.2, np.nan, np.nan]}).groupby("g")
    with pytest.warns(PdcombineWarning, match="1 of 2 groups") as caught:
        result = grouped.pcomb.fisher()
    assert [warning.filename for warning in caught] == [__file__]
    assert result["pvalue"].tolist() == pytest.approx([0.014429, np.nan], abs=1e-6, nan_ok=True)
    assert result["n_dropped"].tolist() == [1, 2]
    assert result["note"].tolist() == ["", "the group has no usable P-value"]
    with pytest.warns(PdcombineWarning, match="propagate"):
        assert grouped.pcomb.fisher(nan_policy="propagate")["pvalue"].isna().all()
    with pytest.raises(PdcombineError, match=r"missing values: nan in row 1"):
        grouped.pcomb.fisher(nan_policy="raise")


def test_underflow():
    assert pdcombine.combine([1e-200, 1e-200], "fisher")["mlog10p"].item() == pytest.approx(397.035, abs=1e-3)


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"p": 0.0, "beta": 0.4, "se": 0.01}, 349.14),
        ({"p": 0.0, "OR": np.exp(-0.4), "se": 0.01}, 349.14),
        ({"p": 0.0, "z": -40}, 349.14),
        ({"p": 2.2e-308, "LOG10P": 500}, 500),
        ({"beta": 0.4, "se": 0.01}, 349.14),
        ({"p": "3e-450"}, 449.52),
    ],
)
def test_the_size_of_an_underflowed_p_is_recovered(columns, expected):
    assert pd.DataFrame([columns]).pcomb.fisher()["mlog10p"].item() == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("method", ["art", "rtp", "arta", "fisher", "stouffer", "cauchy", "simes"])
def test_a_bare_zero_gets_a_note(method):
    with pytest.warns(PdcombineWarning, match="P = 0"):
        row = pdcombine.combine([0.0, 0.3], method).iloc[0]
    assert row["n"] == 2
    assert 100 < row["mlog10p"] < 324


@pytest.mark.parametrize(("method", "own"), [("stouffer", {}), ("cauchy", {}), ("arta", {"k": 3}), ("omnibus", {})])
def test_a_one_does_not_cancel_the_rest(method, own):
    result = pdcombine.combine([1e-30, 1e-12, 1], method, **own)
    assert result["note"].item().startswith("P = 1")
    assert result["pvalue"].item() == pytest.approx(
        pdcombine.combine([1e-30, 1e-12, 0.995], method, **own)["pvalue"].item()
    )
    assert result["pvalue"].item() < 1e-15


@pytest.mark.parametrize("method", ["arta", "rank_gamma"])
def test_ties_do_not_inflate_false_positives(method):
    p = np.ceil(np.random.default_rng(0).random(200_000) * 100) / 100
    grouped = pd.Series(p).groupby(np.arange(len(p)) // 100)
    with pytest.warns(PdcombineWarning, match="tied"):
        result = pdcombine.combine(grouped, method, 50, **({"rule": "best"} if method == "arta" else {}))
    assert (result["pvalue"] < 0.05).mean() <= 0.05


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([0.01, 7.3], r"7.3 in row 1.*mlog10p="),
        ([-0.1], "row 0"),
        (["0.03", "<0.001"], "'<0.001' in row 1"),
        ([True], "row 0"),
    ],
)
def test_values_that_are_not_p_values(values, message):
    with pytest.raises(PdcombineError, match=message):
        pd.Series(values).pcomb.fisher()


def test_text_and_missing_marks():
    row = pd.Series([" 0.03", "NA", ".", None, ""]).pcomb.fisher().iloc[0]
    assert (row["pvalue"], row["n_dropped"]) == (pytest.approx(0.03), 4)


@pytest.mark.parametrize("dtype", ["float32", "Float64", "float64[pyarrow]", "object", "category", "string"])
def test_other_dtypes_and_a_repeated_index(dtype, snps):
    snps["P"] = [*(np.arange(1, 12) / 16), np.nan]
    odd = snps.astype({"P": dtype}).set_axis([0] * len(snps))
    assert_frame_equal(odd.groupby("gene").pcomb.art(k=2), snps.groupby("gene").pcomb.art(k=2))


def test_a_filtered_table():
    hits = pd.Series(np.linspace(1e-4, 0.05, 2000)).groupby(np.arange(2000) % 100)
    with pytest.warns(PdcombineWarning, match="filtered.*n_tests"):
        hits.pcomb.art(k=5)
    assert hits.pcomb.art(k=5, n_tests=400)["pvalue"].median() > 0.05


@pytest.mark.parametrize(
    "method", ["art", "rtp", "arta", "artp", "rank_gamma", "tpm", "sidak", "bonferroni", "wilkinson"]
)
def test_n_tests_stands_for_the_absent_rows(method):
    full = pd.DataFrame({"g": np.repeat([0, 1], [200, 300]), "p": np.random.default_rng(1).random(500)})
    top = full.assign(count=full.groupby("g")["p"].transform("size")).query("p < 0.1")
    own = {"k": 5} if method[0] in "ar" else {}
    expected = pdcombine.combine(full.groupby("g"), method, **own)["pvalue"]
    np.testing.assert_allclose(pdcombine.combine(top.groupby("g"), method, n_tests="count", **own)["pvalue"], expected)


def test_n_tests_with_fewer_rows_than_k():
    with pytest.warns(PdcombineWarning, match="fewer rows"):
        assert pdcombine.combine([1e-4, 1e-3], "art", k=5, n_tests=100)["k_used"].item() == 2


@pytest.mark.parametrize(
    ("k", "n", "used"), [(5, 3, 3), (0.5, 5, 2), (0.5, 7, 4), (0.7, 45, 32), (0.01, 3, 1), (5.0, 9, 5)]
)
def test_k(k, n, used):
    assert pdcombine.combine(np.linspace(0.1, 0.9, n), "art", k)["k_used"].item() == used


def test_a_share_stops_at_100_for_adaptive_methods():
    assert pdcombine.combine(np.linspace(0.001, 0.9, 500), ["art", "arta"])["k_used"].tolist() == [250, 100]


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("fisher", {"weights": "beta"}, "not an option of fisher. It is for lancaster, stouffer"),
        ("fisher", {"k": 3}, "not an option"),
        *(("art", {"k": k}, "whole count.*share") for k in (0, 2.5, 1.0, -1, "5", True, np.nan, [3, 0])),
        ("arta", {"k": 1001}, "up to 1000"),
        ("fischer", {}, "'art'.*Did you mean 'fisher'"),
        ("arta", {"rule": "any"}, "'all', 'best'"),
        ("arta", {"k": 3, "rank_weights": [1, 1]}, "a weight for each rank"),
        ("arta", {"rank_weights": [1, 0]}, "positive"),
        ("tpm", {"tau": 0}, r"\(0, 1\]"),
        ("tpm", {"adaptive": True}, "several thresholds"),
        ("fisher", {"n_tests": 100}, "cannot take n_tests"),
        ("art", {"n_tests": 4}, "4 for the 5 in 'a'"),
        ("art", {"n_tests": "P"}, "varies within"),
        ("art", {"n_tests": 100, "ld": np.eye(5)}, "cannot be used with ld"),
        ("art", {"p": "pp"}, "The columns are 'gene'"),
        ("art", {"p": pd.Series([0.1])}, "does not line up"),
        ("stouffer", {"weights": "beta"}, "not positive"),
        *(
            ("art", option, "no effect")
            for option in ({"ld_n": 500}, {"sign": "beta"}, {"alternative": "less"}, {"rng": 1})
        ),
    ],
)
def test_mistakes_in_the_call(method, options, message, snps):
    with pytest.raises(PdcombineError, match=message):
        snps.groupby("gene").pcomb.combine(method, **options)


def test_finding_the_evidence(snps):
    expected = snps.groupby("gene").pcomb.fisher()
    for renamed in snps.rename(columns={"P": "p.Value"}), snps.drop(columns="P").rename(columns={"beta": "Z"}):
        assert_frame_equal(renamed.groupby("gene").pcomb.fisher(), expected)
    assert_frame_equal(snps.drop(columns="P").groupby("gene").pcomb.fisher(p=snps["P"][::-1]), expected)
    by_z = snps.assign(z=snps["beta"]).groupby("gene")["z"].pcomb.fisher()
    np.testing.assert_allclose(by_z["pvalue"], expected["pvalue"])
    with pytest.raises(PdcombineError, match="'P', 'pval'"):
        snps.assign(pval=0.5).pcomb.fisher()
    with pytest.raises(PdcombineError, match="Found no P-values"):
        snps.drop(columns="P").pcomb.fisher()


@pytest.mark.parametrize(("alternative", "tail"), [("greater", norm.sf), ("less", norm.cdf)])
def test_one_sided_z(alternative, tail, snps):
    actual = snps.pcomb.fisher(z="beta", alternative=alternative)["pvalue"].item()
    assert actual == pytest.approx(pdcombine.combine(tail(snps["beta"]), "fisher")["pvalue"].item())


def test_several_columns_methods_and_k(snps):
    grouped = snps.assign(p_bmi=snps["P"][::-1].to_numpy()).groupby("gene")
    long = grouped.pcomb.combine(["art", "simes"], k=[2, 0.5], p=["P", "p_bmi"])
    assert len(long) == 3 * 2 * 3
    for (name, method, k), rows in long.groupby(["column", "method", "k"], dropna=False):
        alone = grouped.pcomb.combine(method, k if method == "art" else None, p=name)
        assert (
            rows[["gene", "pvalue", "lead"]].to_numpy().tolist()
            == alone[["gene", "pvalue", "lead"]].to_numpy().tolist()
        )
    assert_frame_equal(grouped[["P", "p_bmi"]].pcomb.fisher(), grouped.pcomb.fisher(p=["P", "p_bmi"]))


def test_lead(snps):
    assert snps.groupby("gene").pcomb.art()["lead"].tolist() == snps["SNP"][snps.groupby("gene")["P"].idxmin()].tolist()
    assert pd.Series([0.1, 0.1, 0.5], index=["y", "x", "a"]).pcomb.fisher()["lead"].item() == "x"
    with pytest.warns(PdcombineWarning, match="counted twice"):
        pd.concat([snps, snps]).groupby("gene").pcomb.fisher()


def test_selection_copes_with_groups_far_from_the_null():
    rng = np.random.default_rng(2)
    p = np.concatenate([rng.random(2000), rng.uniform(0.9, 1, 2000), rng.random(2000) * 1e-3])
    result = pd.Series(p).groupby(np.arange(6000) // 2000).pcomb.rtp(k=5)
    np.testing.assert_allclose(result["statistic"], -np.log(np.sort(p.reshape(3, -1))[:, :5]).sum(axis=1))
    assert result["lead"].tolist() == (p.reshape(3, -1).argmin(axis=1) + np.array([0, 2000, 4000])).tolist()


def test_a_result_is_input_for_the_next_level():
    genes = pd.DataFrame({"gene": list("aabb"), "p": 1e-200}).groupby("gene")
    assert genes.pcomb.fisher().pcomb.sidak()["mlog10p"].item() == pytest.approx(397.035 - np.log10(2), abs=1e-3)
    with pytest.raises(PdcombineError, match="mixes results of several 'method'"):
        genes.pcomb.combine(["fisher", "simes"]).pcomb.fisher()


def test_across_columns():
    wide = pd.DataFrame({"a": [0.01, 0.5, 0.2], "b": [0.02, np.nan, 0.1]}, index=["x", "y", "x"])
    result = wide.pcomb.stouffer(axis="columns", weights={"b": 2, "a": 1})
    assert result.index.equals(wide.index)
    assert result["lead"].tolist() == ["a", "a", "b"]
    expected = norm.sf(norm.isf(wide) @ [1, 2] / np.sqrt(5))
    np.testing.assert_allclose(result["pvalue"], [expected[0], 0.5, expected[2]])
    assert wide.pcomb.combine(["fisher", "simes"], axis=1).index.tolist() == list("xxyyxx")


def test_overlapping_studies_across_columns():
    wide = pd.DataFrame({"z1": [2.0, -1.0], "z2": [1.0, 3.0], "n1": 10, "n2": [20, 30]})
    overlap = pd.DataFrame([[1, 0.3], [0.3, 1]], index=["z2", "z1"], columns=["z2", "z1"])
    options = {"z": ["z1", "z2"], "weights": ["n1", "n2"], "ld": overlap, "decorrelate": False}
    result = wide.pcomb.stouffer(axis="columns", signed=True, **options)
    np.testing.assert_allclose(result["pvalue"], 2 * norm.sf([40 / np.sqrt(620), 80 / np.sqrt(1180)]))


def test_columns_with_several_levels():
    wide = pd.DataFrame([[0.01, 0.2, 3, 1]], columns=pd.MultiIndex.from_product([["p", "n"], ["a", "b"]]))
    assert wide[["p"]].pcomb.fisher(axis="columns")[["pvalue", "lead"]].iloc[0].tolist() == [
        pytest.approx(0.014429, abs=1e-6),
        ("p", "a"),
    ]
    weighted = wide.pcomb.stouffer(axis=1, p=list(wide.columns[:2]), weights=list(wide.columns[2:]))
    assert weighted["pvalue"].item() == pytest.approx(norm.sf(norm.isf([0.01, 0.2]) @ [3, 1] / np.sqrt(10)))


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"p": [1e-300, 0.1], "mlog10p": [512, 1]}, 512),
        ({"p": [2.2e-16, 0.1], "mlog10p": [40, 1]}, 40),
        ({"p": [1e-300, 0.1], "z": [40, 1.645]}, 349.14),
        ({"p": [1e-20, 0.1], "z": [40, 1.645]}, 20),  # a t test
        ({"p": [1e-20, 0.12], "mlog10p": [22, 1]}, 20),  # P was corrected, and mlog10p not
    ],
)
def test_a_clipped_p(columns, expected):
    assert pd.DataFrame(columns).pcomb.bonferroni()["mlog10p"].item() + np.log10(2) == pytest.approx(expected, abs=0.01)


def test_a_column_that_may_be_p_is_not_passed_over_in_silence():
    frame = pd.DataFrame({"z": [1.0, 2.0], "p_spa": [0.3, 0.1], "HetPVal": 0.5, "padj": 0.9})
    with pytest.warns(PdcombineWarning, match="from 'z', though 'p_spa' may"):
        frame.pcomb.fisher()
    assert frame.pcomb.fisher(z="z")["pvalue"].item() == frame.drop(columns="p_spa").pcomb.fisher()["pvalue"].item()


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (lambda z: {"beta": np.linspace(0.05, 0.9, 12)}, "No value in 'beta' is negative"),
        (lambda z: {"beta": np.exp(z / 10)}, "like odds ratios"),
        (lambda z: {"beta": np.exp(z / 10), "se": 0.1}, "like odds ratios"),
        (lambda z: {"z": z.abs()}, "'z' and 'beta' differ in sign"),
        (lambda z: {"z": z[::-1].to_numpy(), "beta": z[::-1].to_numpy()}, "'P' and 'z' disagree"),
        (lambda z: {"se": 10.0}, "'P' and 'beta' over 'se' disagree"),
    ],
)
def test_ambiguous_signs(snps, columns, message):
    with pytest.warns(PdcombineWarning, match=message):
        snps.assign(**columns(snps["beta"])).pcomb.stouffer(signed=True)
    assert snps.assign(beta=snps["beta"].abs() / 10).pcomb.stouffer(signed=True)["note"].item() == ""


def test_an_absurd_n_resamples_is_refused(snps):
    with pytest.raises(PdcombineError, match="100 to 1,000,000,000"):
        snps.pcomb.artp(n_resamples=10**12)


def test_the_signs_with_the_suffix_of_the_p_values_are_used():
    z, ld = np.array([2.5, -1.5, 0.5]), 0.4 + 0.6 * np.eye(3)
    rows = pd.DataFrame({"p_AFR": 2 * norm.sf(abs(z)), "OR_AFR": np.exp(z), "p_SAS": 0.5, "OR_SAS": 0.9})
    expected = pd.DataFrame({"z": z}).pcomb.rtp(k=2, ld=ld)
    for options in {}, {"rng": 3}:
        found = rows.pcomb.rtp(k=2, p="p_AFR", ld=ld, **options)
        assert_frame_equal(found.drop(columns="pvalue_se"), expected)
    with pytest.warns(PdcombineWarning, match="'OR_AFR', 'OR_SAS' were not used"):
        rows.pcomb.chisq(p=["p_AFR", "p_SAS"], ld=ld)


@pytest.mark.parametrize("options", [{}, {"direction": "either", "decorrelate": True}, {"given": None}])
def test_each_trait_has_the_sample_sizes_and_frequencies_with_its_suffix(options):
    snps = pd.DataFrame(
        {"snp": [*"abcd"], "z": [1.0, 4.0, -0.5, 2.0], "N": [8e3, 1e3, 8e3, 7e3], "af": [0.2, 0.2, 1e-3, 0.2]}
    )
    wide = snps.set_axis(["snp", "z_ldl", "N_ldl", "af_ldl"], axis=1).assign(z_hdl=snps["z"], N=5e3)
    ld = pd.DataFrame(0.3 + 0.7 * np.eye(4), snps["snp"], snps["snp"])

    def run(frame, **named):
        more = options | {"given": frame[3:]} if "given" in options else options
        return frame.pcomb.fisher(ld=ld, ld_n=400, **more, **named)[["n_eff", "pvalue"]].to_numpy()

    own, shared = run(snps), run(snps.drop(columns="af").assign(N=5e3))
    assert own[0, 0] == shared[0, 0] - 2
    np.testing.assert_allclose(run(wide, z="z_ldl"), own)
    np.testing.assert_allclose(run(wide, z=["z_hdl", "z_ldl"]), [*shared, *own])
    assert wide.pcomb.roles(z=["z_hdl", "z_ldl"])[["sample_size", "frequency"]].tolist() == [["N", "N_ldl"], "af_ldl"]


@pytest.mark.parametrize("size", ["N", "n"])
def test_a_users_own_n_dropped_does_not_hide_the_sample_sizes(size):
    rows = pd.DataFrame({"z": [0.5, -1.0, 4.0], size: [6e3, 6e3, 1e3]})
    call = {"ld": np.eye(3), "ld_n": 300}
    assert_frame_equal(rows.assign(n_dropped=4).pcomb.fisher(**call), rows.pcomb.fisher(**call))
    assert rows.pcomb.fisher(**call)["n_eff"].item() == 2


def test_a_column_that_counts_something_else_does_not_hide_the_sample_sizes():
    rows = pd.DataFrame({"gene": "A", "z_all": [0.5, -1.0, 4.0], "N": [6e3, 6e3, 1e3]})

    def run(frame):
        return frame.groupby("gene").pcomb.fisher(z="z_all", ld=np.eye(3), ld_n=300)

    result = run(rows)
    assert result["n_eff"].item() == 2
    frames = [rows.assign(N_cases_all=900), rows.assign(n_all=4), rows.merge(result[["gene", "n_eff"]])]
    by_status = rows.assign(N_cases=rows["N"] / 2, N_controls=rows["N"] / 2).drop(columns="N")
    frames += [by_status.assign(n_all=12), rows.assign(N=100 * rows["N"], n_all=40, n=250)]
    frames += [rows.rename(columns={"N": "n"}).merge(result[["gene", "n"]], on="gene")]
    frames += [rows.assign(N=400_000, n_eff=rows["N"] / 5)]
    frames += [result[["gene", "n"]].merge(rows), rows.rename(columns={"N": "n"}).merge(result, on="gene")]
    for frame in [*frames, rows.rename(columns={"N": "n"}).assign(n_dropped=0, note="")]:
        assert_frame_equal(run(frame), result)


def test_the_signs_refer_to_the_alleles_with_their_suffix():
    snps, panel = study(), panel_of()
    turned = swapped(snps, np.arange(len(snps)) % 2 == 0).sort_index()
    both = snps.join(turned[["effect_allele", "other_allele", "z"]].set_axis(["A1_ukb", "A2_ukb", "z_ukb"], axis=1))
    alone = both.drop(columns=["effect_allele", "other_allele"])
    assert_frame_equal(art(alone, panel, z="z_ukb"), art(snps, panel))
    assert_frame_equal(art(alone, panel, z="z_ukb", given=alone[4:5]), art(snps, panel, given=snps[4:5]))
    assert alone.pcomb.roles(z="z_ukb")["effect_allele"] == "A1_ukb"

    assert_frame_equal(art(both, panel, z="z"), art(snps, panel))
    same = snps.assign(z_b=snps["z"], A1_b=snps["effect_allele"].str.lower())
    same["ALT_gnomad"] = snps["other_allele"]
    assert_frame_equal(art(same, panel, z="z_b"), art(snps, panel))
    for z in "z_ukb", ["z_ukb", "z"], both["z_ukb"].rename(None):
        assert "in 'effect_allele', but those in 'A1_ukb'" in warnings_of(art, both, panel, z=z)
    suffixed = both.rename(columns={"effect_allele": "A1_fin", "other_allele": "A2_fin", "z": "z_fin"})
    assert_frame_equal(art(suffixed, panel, z="z_ukb"), art(snps, panel))
    assert "in 'A1_fin', but those in 'A1_ukb'" in warnings_of(art, suffixed, panel, z=["z_fin", "z_ukb"])


@pytest.mark.parametrize("effect", ["large", np.nan])
def test_a_suffixed_column_without_numbers_gives_no_signs(effect):
    rows = pd.DataFrame({"p_a": [0.02, 0.3], "effect_a": effect})
    assert rows.pcomb.chisq(p="p_a", ld=[[1, 0.5], [0.5, 1]])["dependence"].item() == "correlated"
