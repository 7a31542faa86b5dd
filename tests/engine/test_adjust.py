import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats import multitest
from statsmodels.stats.multitest import multitest_alias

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
    ("method", "factors"),
    [("bonferroni", [3, 3]), ("holm", [2, 3]), ("hs", [2, 3]), ("fdr_bh", [1.5, 3]), ("fdr_by", [2.75, 5.5])],
)
def test_underflow(method, factors):
    adjusted = pd.DataFrame({"pvalue": [0, 0, 0.1], "mlog10p": [400, 900, 1]}).pcomb.adjust(method)
    np.testing.assert_allclose(adjusted["mlog10p_adj"][:2], [400, 900] - np.log10(factors))


@pytest.mark.parametrize(("method", "second"), [("sidak", 1e11), ("holm-sidak", 1e11 - 1)])
def test_sidak_needs_no_memory_for_absent_tests(method, second):
    adjusted = pd.Series([1e-13, 2e-11, 1]).pcomb.adjust(method, n_tests=1e11)
    expected = [1 - np.exp(-0.01), 1 - np.exp(-2e-11 * second), 1]
    np.testing.assert_allclose([adjusted["pvalue_adj"], 10 ** -adjusted["mlog10p_adj"]], [expected] * 2, rtol=1e-10)


def test_too_many_tests_for_statsmodels(monkeypatch):
    monkeypatch.setattr("statsmodels.stats.multitest.multipletests", lambda *_, **__: np.empty(1 << 55))
    with pytest.raises(PdcombineError, match="all 1,000 tests in memory"):
        pd.Series([1e-9]).pcomb.adjust("fdr_tsbh", n_tests=1000)


@pytest.mark.skipif("lfdr" not in multitest_alias, reason="this statsmodels has no local FDR")
def test_the_local_fdr_of_a_p_of_0():
    with pytest.warns(PdcombineWarning, match="exactly 0"):
        adjusted = pd.Series([0, 0.3, 0.6, 0.9]).pcomb.adjust("lfdr")
    np.testing.assert_allclose(adjusted["pvalue_adj"], [0, 1, 1, 1], atol=1e-200)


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
        pd.Series(P).pcomb.adjust("fdr_hb")
    with pytest.raises(PdcombineError, match="alpha=5"):
        pd.Series(P).pcomb.adjust(alpha=5)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("tau", [0.1, 0.3, 0.5, 0.7]),
        ("k", range(4)),
        ("method", list("abcd")),
        ("column", list("abcd")),
        ("k_group", range(4)),
    ],
)
def test_a_users_own_column_splits_no_family(name, values):
    own = pd.DataFrame({name: values, "pvalue": 0.04})
    result = own.groupby(name).pcomb.fisher()
    for frame in own, result, own.assign(gene="A", n=3, note=""):
        assert frame.pcomb.adjust("bonferroni")["pvalue_adj"].tolist() == pytest.approx([0.16] * 4)


@pytest.mark.parametrize("name", ["column", "k", "tau"])
@pytest.mark.parametrize("methods", [["art"], ["art", "tpm"], ["fisher"]])
def test_a_column_that_was_merged_in_splits_no_family(name, methods):
    result = pd.DataFrame({"gene": np.arange(24) // 2, "p": P[:24] / 50}).groupby("gene").pcomb.combine(methods)
    own = pd.DataFrame({name: np.arange(12) % 5, "gene": range(12), "symbol": list("abcdefghijkl")})
    result = result.drop(columns=name, errors="ignore")
    for merged in result.merge(own), own.merge(result), result.merge(own).reset_index().assign(rank=range(len(result))):
        np.testing.assert_allclose(
            merged.pcomb.adjust("bonferroni")["pvalue_adj"], np.minimum(12 * merged["pvalue"], 1)
        )


def test_a_users_own_tests_that_are_called_as_ours_are_one_family():
    own = pd.DataFrame({"method": ["fisher", "chisq"] * 5, "pvalue": 0.01})
    for frame in own, own.assign(gene=range(10)), own.assign(tissue="liver"), own.assign(gene=[0, *range(9)]):
        assert frame.pcomb.adjust("bonferroni")["pvalue_adj"].tolist() == pytest.approx([0.1] * 10)


def test_one_row_for_each_gene_is_one_family_whether_or_not_it_was_saved():
    long = (
        pd.DataFrame({"gene": np.arange(24) // 2, "p": P[:24] / 50}).groupby("gene").pcomb.combine(["fisher", "simes"])
    )
    chosen = long.iloc[[0, 3, 4, 6, 8, 11]]
    own = pd.DataFrame(
        {"gene": [*"abcabc"], "method": ["fisher"] * 3 + ["chisq"] * 3, "tissue": [*"xxxyyy"], "pvalue": 0.01}
    )
    np.testing.assert_allclose(own.pcomb.adjust("bonferroni")["pvalue_adj"], 0.06)
    for frame in chosen, pd.read_csv(io.StringIO(chosen.to_csv())):
        with pytest.warns(PdcombineWarning, match="different 'method'.* were corrected together.*by="):
            np.testing.assert_allclose(frame.pcomb.adjust("bonferroni")["pvalue_adj"], 6 * frame["pvalue"])
        assert frame.pcomb.adjust("bonferroni", by="method")["pvalue_adj"].lt(6 * frame["pvalue"]).all()
    numbered = pd.read_csv(io.StringIO(long.to_csv(index_label="X")))
    np.testing.assert_allclose(numbered.pcomb.adjust("bonferroni")["pvalue_adj"], 12 * long["pvalue"])
    with pytest.raises(PdcombineError, match="mixes results"):
        numbered.pcomb.fisher()


def test_the_families_of_a_wide_table_or_of_one_group_outlast_their_mark():
    wide = pd.DataFrame({"a": [0.01, 0.02, 0.03], "b": 0.04})
    for result, size in (wide.pcomb.combine(["fisher", "simes"], axis=1), 3), (wide["a"].pcomb.art(k=[1, 2]), 1):
        result.attrs.clear()
        np.testing.assert_allclose(result.pcomb.adjust("bonferroni")["pvalue_adj"], size * result["pvalue"])


def test_our_own_families_outlast_csv_and_a_choice_of_columns():
    snps = pd.DataFrame({"gene": np.arange(63) // 7, "p": P, "q": P[::-1]})
    long = snps.groupby("gene").pcomb.combine(["art", "tpm"], k=[2, 3], tau=[0.1, 0.5], p=["p", "q"])
    ranks = snps.groupby("gene").pcomb.art(k=[2, 3])
    second = (
        long.assign(arm=long["gene"] % 3)
        .query("column == 'p' and method == 'art'")
        .groupby(["arm", "k"])
        .pcomb.fisher()
    )

    chosen = ["gene", "column", "method", "k", "tau", "pvalue"]
    with pytest.warns(PdcombineWarning, match="were corrected separately"):  # it could be the user's own table
        found = saved(long[chosen]).pcomb.adjust("bonferroni")
    np.testing.assert_allclose(found["pvalue_adj"], np.minimum(9 * long["pvalue"], 1))
    for frame in long, saved(long), long[chosen], ranks[["gene", "k", "pvalue"]], second:
        expected = np.minimum(frame["pvalue"] * (3 if frame is second else 9), 1)
        np.testing.assert_allclose(frame.pcomb.adjust("bonferroni")["pvalue_adj"], expected)


@pytest.mark.parametrize(
    ("ours", "theirs"), {"BH": "fdr_bh", "fdr": "fdr_bh", "BY": "fdr_by", "hochberg": "sh"}.items()
)
def test_rs_names(ours, theirs):
    np.testing.assert_allclose(
        pd.Series(P).pcomb.adjust(ours)["pvalue_adj"], multitest.multipletests(P, method=theirs)[1]
    )


def test_q_values():
    frame = pd.DataFrame({"arm": np.arange(64) % 2, "p": [*P, np.nan]})
    found = frame.pcomb.adjust("qvalue", by="arm")
    for _, rows in found.dropna().groupby("arm"):
        share = min(1, (1 + (rows["p"] > 0.5).sum()) / (0.5 * len(rows)))
        np.testing.assert_allclose(rows["pvalue_adj"], share * multitest.fdrcorrection(rows["p"])[1])
    deep = pd.DataFrame({"mlog10p": [900, 2, 2, 2]}).pcomb.adjust("qvalue")
    assert deep["mlog10p_adj"][0] == pytest.approx(900 - np.log10(4 * 0.5))


@pytest.mark.parametrize("method", ["bonferroni", "holm", "BH", "BY"])
def test_weights(method):
    frame = pd.DataFrame({"arm": np.arange(64) % 3, "p": [*P, np.nan], "w": [*np.geomspace(0.1, 50, 63), np.nan]})
    found = frame.pcomb.adjust(method, by="arm", weights="w")
    np.testing.assert_allclose(10 ** -found["mlog10p_adj"], found["pvalue_adj"])
    for _, rows in found.dropna().groupby("arm"):
        rows = rows.assign(w=rows["w"] / rows["w"].mean()).eval("q = p / w").sort_values("q")
        q, m = rows["q"].to_numpy(), len(rows)
        step_up = [min(q[j] * m / (j + 1) for j in range(i, m)) for i in range(m)]
        expected = {
            "bonferroni": q * m,
            "holm": [max(q[j] * rows["w"].iloc[j:].sum() for j in range(i + 1)) for i in range(m)],
            "BH": step_up,
            "BY": np.multiply(step_up, sum(1 / (i + 1) for i in range(m))),
        }[method]
        np.testing.assert_allclose(rows["pvalue_adj"], np.minimum(expected, 1))
    with pytest.raises(PdcombineError, match="weights= is for"):
        frame.pcomb.adjust("qvalue", weights="w")
    for weight, cause in (-1, "not positive"), (0, "All the weights"):
        with pytest.raises(PdcombineError, match=cause):
            frame.assign(w=weight).pcomb.adjust(method, weights="w")


@pytest.mark.parametrize(("method", "factor"), [("bonferroni", [2, 2]), ("holm", [2, 1]), ("BH", [2, 1])])
def test_a_weight_of_0_leaves_its_share_to_the_others(method, factor):
    frame = pd.DataFrame({"p": [0.001, 0.02, 1e-300, 1e-9], "w": [3, 3, 0, 0]})
    expected = np.multiply([0.001, 0.02], factor).tolist()
    assert frame.pcomb.adjust(method, weights="w")["pvalue_adj"].tolist() == pytest.approx([*expected, 1, 1])


@pytest.mark.parametrize("method", ["bonferroni", "holm", "hochberg", "BH", "BY", "hommel", "sidak"])
def test_n_tests_stands_for_the_rows_that_were_cut(method):
    whole = pd.DataFrame({"arm": np.arange(63) % 2, "p": np.where(P > 0.03, 1, P / 3)})
    expected = whole.pcomb.adjust(method, by="arm").query("p < 1")
    cut = whole.assign(tests=32 - whole["arm"]).query("p < 1")
    np.testing.assert_allclose(
        cut.pcomb.adjust(method, by="arm", n_tests="tests")["pvalue_adj"], expected["pvalue_adj"]
    )
    for options in {"n_tests": 3}, {"n_tests": 100.5}, {"n_tests": "tests"}:
        with pytest.raises(PdcombineError, match="one whole number"):
            cut.pcomb.adjust(method, **options)


def test_n_tests_answers_the_warning_on_a_filter_and_is_refused_where_it_cannot_hold():
    hits = pd.DataFrame({"p": np.linspace(1e-9, 0.04, 1500), "w": 1})
    assert hits.pcomb.adjust("bonferroni", n_tests=10**6)["pvalue_adj"][0] == pytest.approx(1e-3)
    for options in {"method": "qvalue"}, {"weights": "w"}:
        with pytest.raises(PdcombineError, match="cannot take n_tests"):
            hits.pcomb.adjust(n_tests=10**6, **options)


@pytest.mark.parametrize("method", ["fdr_bh", "bonferroni", "qvalue"])
@pytest.mark.parametrize(("rows", "cut"), [(150, 5e-8), (1200, 0.3)])
def test_adjust_and_combine_agree_that_a_table_is_filtered(method, rows, cut):
    hits = pd.DataFrame({"p": np.linspace(0.01, 0.99, rows) * cut})
    for call in hits.pcomb.fisher, lambda: hits.pcomb.adjust(method):
        with pytest.warns(PdcombineWarning, match="looks filtered"):
            call()
    whole = hits / cut
    assert whole.pcomb.fisher()["pvalue"][0] > 0.05
    assert not whole.pcomb.adjust(method)["reject"].any()


def saved(frame):
    return pd.read_csv(io.StringIO(frame.to_csv(index=any(frame.index.names))))


CHANGES = {
    "sort": lambda frame: frame.sort_values("pvalue"),
    "merge": lambda frame: frame.merge(pd.DataFrame({"gene": range(40), "symbol": [f"g{i}" for i in range(40)]})),
    "merge with clashes": lambda frame: pd.DataFrame({"gene": range(40), "method": "array", "k": 3, "column": 1}).merge(
        frame.drop(columns=[name for name in frame if name.endswith("_x")]), on="gene", suffixes=("_x", "_y")
    ),
    "merge with other suffixes": lambda frame: frame.merge(
        pd.DataFrame({"gene": range(40), "method": "array", "column": 1}), on="gene", suffixes=("_ours", "_theirs")
    ),
    "merge with R's suffixes": lambda frame: frame.merge(
        pd.DataFrame({"gene": range(40), "method": "array", "k": 1}), on="gene", suffixes=(".x", ".y")
    ),
    "save": saved,
    "reverse the columns": lambda frame: frame.iloc[:, ::-1],
    "choose columns": lambda frame: frame.filter(regex="^(gene|column|method|k|tau|pvalue|row)([_.].+)?$"),
    "drop the method": lambda frame: (
        frame.drop(columns="method") if frame.get("method", pd.Series()).nunique() == 1 else frame
    ),
}


@given(
    seed=st.integers(0, 2**32),
    call=st.sampled_from(
        [
            {"method": "fisher", "p": list("abcdef")},
            {"method": ["simes", "fisher", "cauchy"], "p": "a"},
            {"method": "art", "k": [1, 2, 3], "p": "a"},
            {"method": ["art", "tpm"], "k": [1, 3], "tau": [0.1, 0.5], "p": ["a", "b"]},
        ]
    ),
    changes=st.lists(st.sampled_from(sorted(CHANGES)), max_size=3, unique=True),
    indexed=st.booleans(),
    kept=st.integers(1, 40),
    procedure=st.sampled_from(["fdr_bh", "holm", "bonferroni", "hochberg"]),
)
def test_the_best_rows_with_n_tests_are_never_more_significant_than_in_the_whole(
    seed, call, changes, indexed, kept, procedure
):
    columns = np.random.default_rng(seed).random((120, 6)) ** 2
    whole = (
        pd.DataFrame(columns, columns=list("abcdef"))
        .groupby(pd.Series(np.arange(120) // 3, name="gene"))
        .pcomb.combine(**call)
    )
    expected = whole.pcomb.adjust(procedure)["pvalue_adj"].to_numpy()
    best = whole.assign(row=range(len(whole))).nsmallest(kept, "pvalue")
    for change in changes:
        best = CHANGES[change](best)
    if indexed:
        best = best.set_index([name for name in best if name.startswith(("gene", "method", "column"))])
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = best.pcomb.adjust(procedure, n_tests=40)
    assert set(changes) - {"sort", "merge", "save"} or not caught
    assert caught or (found["pvalue_adj"] >= expected[found["row"]] * (1 - 1e-9)).all()


def test_the_traits_of_a_cut_result_stay_apart():
    names = [f"trait{i}" for i in range(25)]
    tests = pd.DataFrame(np.random.default_rng(0).random((1500, 25)), columns=names).rename_axis("gene")
    best = tests.groupby("gene").pcomb.fisher(p=names).query("pvalue < 0.001")
    expected = best.pcomb.adjust(n_tests=1500, by="column")["pvalue_adj"].to_numpy()
    for frame in best, saved(best):
        np.testing.assert_allclose(frame.pcomb.adjust(n_tests=1500)["pvalue_adj"], expected)
    assert np.count_nonzero(expected < 0.05) < 4 < len(best)


def test_a_family_column_that_was_renamed_or_added_draws_the_warning_with_n_tests():
    by_gene = pd.DataFrame({"a": P[:20], "b": P[20:40]}).rename_axis("gene").groupby("gene").pcomb
    apart = pd.concat(by_gene.fisher(p=name).assign(column=name) for name in "ab")
    for frame in by_gene.fisher(p=["a", "b"]).rename(columns={"column": "trait"}), apart:
        with pytest.warns(PdcombineWarning, match="different 'column'"):
            frame.nsmallest(9, "pvalue").pcomb.adjust(n_tests=20)
    assert len(by_gene.fisher(p="a")[["gene", "pvalue"]][:9].pcomb.adjust(n_tests=20)) == 9


def test_methods_stay_apart_in_the_index_and_after_a_merge_that_renames_them():
    long = (
        pd.DataFrame({"gene": np.arange(24) // 2, "p": P[:24] / 50}).groupby("gene").pcomb.combine(["fisher", "simes"])
    )
    merged = long.merge(pd.DataFrame({"gene": range(12), "method": ["array", "sequencing"] * 6}), on="gene")
    for frame in long.set_index(["gene", "method"]), saved(long).set_index("method"), merged:
        np.testing.assert_allclose(frame.pcomb.adjust("bonferroni")["pvalue_adj"], 12 * frame["pvalue"])


def test_a_p_value_of_zero_draws_a_warning():
    with pytest.warns(PdcombineWarning, match="1 P-values are exactly 0"):
        assert pd.Series([0, 0.6]).pcomb.adjust()["reject"].tolist() == [True, False]


@pytest.mark.parametrize("key", ["k-mer", "k_means", "tau.level", "method.id", "method2", "column name", "index SNP"])
@pytest.mark.parametrize("keys", [[], ["gene"]])
@pytest.mark.parametrize("change", [lambda frame: frame, saved])
def test_a_key_that_begins_like_one_of_our_columns_splits_no_family(key, keys, change):
    unit = np.arange(48) // 2
    rows = pd.DataFrame({key: unit % 4 if keys else unit, "gene": unit // 4, "p": np.linspace(1e-4, 2e-3, 48)})
    result = change(rows.groupby([key, *keys]).pcomb.combine(["art", "fisher"], k=2))
    clashing = result.merge(result[[key]].drop_duplicates().assign(method="array", k=7), on=key, suffixes=(".a", ".b"))
    for frame in result, clashing:
        np.testing.assert_allclose(frame.pcomb.adjust("bonferroni")["pvalue_adj"], 24 * frame["pvalue"])


@pytest.mark.parametrize("suffixes", [("1", "2"), ("Ours", "Theirs"), (" (a)", ""), ("", ".y")])
def test_any_suffixes_of_a_merge_keep_the_families(suffixes):
    rows = pd.DataFrame({"gene": np.arange(48) // 4, "a": np.linspace(1e-4, 2e-3, 48), "b": 0.01})
    result = rows.groupby("gene").pcomb.combine(["art", "fisher"], k=[2, 3], p=["a", "b"])
    theirs = pd.DataFrame({"gene": range(12), "method": "array", "k": range(12), "column": "x"})
    merged = result.merge(theirs, on="gene", suffixes=suffixes)
    np.testing.assert_allclose(merged.pcomb.adjust("bonferroni")["pvalue_adj"], 12 * merged["pvalue"])


@pytest.mark.parametrize("suffixes", [("", "_b"), ("_a", ""), ("_a", "_b"), ("_x", "_y")])
@pytest.mark.parametrize("several", [{"method": ["simes", "stouffer"]}, {"method": "art", "k": [2, 3]}])
@pytest.mark.parametrize("side", [0, 1])
def test_a_merge_of_two_results_keeps_the_families_of_either(suffixes, several, side):
    genes = pd.DataFrame({"gene": np.arange(48) // 4, "p": np.linspace(1e-4, 2e-3, 48)}).groupby("gene").pcomb
    left, right = [genes.combine(**several), genes.art(k=4)][:: 1 - 2 * side]
    merged, p = left.merge(right, on="gene", suffixes=suffixes), "pvalue" + suffixes[side]
    frames = [merged, merged.drop(columns="method" + suffixes[1 - side])]
    if "k" in several:
        frames += [
            merged.set_index(["gene", "k" + suffixes[side]]),
            left.merge(right, on=["gene", "method"], suffixes=suffixes),
        ]
    for frame in frames:
        np.testing.assert_allclose(frame.pcomb.adjust("bonferroni", p=p)["pvalue_adj"], 12 * frame[p])


@pytest.mark.parametrize("key", ["column_id", "k_x"])
def test_a_key_that_looks_as_if_it_had_clashed_splits_no_family(key):
    result = pd.DataFrame({key: range(12), "p": 0.001}).groupby(key).pcomb.art(k=1)
    merged = result.merge(pd.DataFrame({key: range(12), "column_name": "x"}))
    np.testing.assert_allclose(merged.pcomb.adjust("bonferroni")["pvalue_adj"], 0.012)


@pytest.mark.parametrize("key", ["lead_gene", "lead_snp", "n_gene", "index_snp"])
def test_a_key_that_ends_like_the_suffix_of_a_merge_is_still_a_key(key):
    both = pd.DataFrame({key: [*"abcdefgh"] * 2, "p": 0.002}).groupby(key).pcomb.combine(["simes", "fisher"])
    chosen = both.iloc[[0, 2, 5, 7, 9, 11, 13, 15]]  # one method for each gene
    merged = chosen.merge(pd.DataFrame({key: [*"abcdefgh"], "pvalue": 0.5}), on=key, suffixes=("_gene", "_snp"))
    with pytest.warns(PdcombineWarning, match="by="):
        adjusted = merged.pcomb.adjust("bonferroni", p="pvalue_gene")
    np.testing.assert_allclose(adjusted["pvalue_adj"], 8 * merged["pvalue_gene"])


def test_a_column_that_may_hold_the_traits_after_a_merge_draws_a_warning():
    result = pd.DataFrame({"gene": range(8), "p": 0.002, "q": 0.003}).groupby("gene").pcomb.simes(p=["p", "q"])
    merged = result.merge(pd.DataFrame({"gene": range(8), "column": [*"AB"] * 4}), on="gene", suffixes=("_a", "_b"))
    with pytest.warns(PdcombineWarning, match="column_a.*by="):
        np.testing.assert_allclose(merged.pcomb.adjust("bonferroni")["pvalue_adj"], 16 * merged["pvalue"])
    np.testing.assert_allclose(merged.pcomb.adjust("bonferroni", by="column_a")["pvalue_adj"], 8 * merged["pvalue"])


def test_the_best_rows_keep_their_traits_after_a_merge_that_keeps_the_attrs():
    result = pd.DataFrame({"gene": range(8), "p": 0.002, "q": 0.003}).groupby("gene").pcomb.simes(p=["p", "q"])
    annotation = pd.DataFrame({"gene": range(8), "column": "A"})
    annotation.attrs = result.attrs
    best = result.merge(annotation, on="gene").drop_duplicates("gene").iloc[:2].assign(column_x=["p", "q"])
    np.testing.assert_allclose(best.pcomb.adjust(n_tests=8)["pvalue_adj"], 8 * best["pvalue"])


def test_an_annotation_that_begins_like_one_of_our_columns_draws_no_warning():
    result = pd.DataFrame({"gene": np.arange(48) // 4, "p": np.linspace(1e-4, 2e-3, 48)}).groupby("gene").pcomb.art(k=2)
    best = result.merge(pd.DataFrame({"gene": range(12), "k.means": range(12), "method.geno": list("ab") * 6}))[:5]
    np.testing.assert_allclose(best.pcomb.adjust("bonferroni", n_tests=12)["pvalue_adj"], 12 * best["pvalue"])


@pytest.mark.parametrize(("second", "size", "assumed"), [("chisq", 5, "separately"), ("chi2", 10, "together")])
def test_a_users_own_methods_draw_a_warning_that_says_what_was_assumed(second, size, assumed):
    own = pd.DataFrame({"gene": [*"abcde"] * 2, "method": ["simes"] * 5 + [second] * 5, "pvalue": 0.004})
    with pytest.warns(PdcombineWarning, match=f"'method' were corrected {assumed}"):
        np.testing.assert_allclose(own.pcomb.adjust("bonferroni")["pvalue_adj"], size * 0.004)
    np.testing.assert_allclose(own.pcomb.adjust("bonferroni", by="method")["pvalue_adj"], 0.02)
    np.testing.assert_allclose(own.drop(columns="method").pcomb.adjust("bonferroni")["pvalue_adj"], 0.04)


TWO_TRAITS = pd.DataFrame({"gene": np.arange(63) // 3, "a": P, "b": P[::-1]}).groupby("gene").pcomb


def test_families_that_a_series_or_a_renamed_column_hides_draw_a_warning():
    whole = TWO_TRAITS.combine(["simes", "fisher"], p=["a", "b"])
    best = whole.nsmallest(40, "pvalue")
    renamed = best.rename(columns={"column": "trait"}).merge(pd.DataFrame({"gene": range(21), "chrom": 1}))
    for data, n_tests, text in (
        (best["pvalue"], 500, "'method'"),
        (whole["pvalue"], None, "'method'"),
        (renamed, 500, "'gene' occurs"),
    ):
        with pytest.warns(PdcombineWarning, match=text):
            data.pcomb.adjust(n_tests=n_tests)
    expected = best.pcomb.adjust(n_tests=500)["pvalue_adj"]
    np.testing.assert_allclose(renamed.pcomb.adjust(n_tests=500, by="trait")["pvalue_adj"], expected)
    one = whole.query("method == 'simes' and column == 'a'")
    for data in one["pvalue"], one[["gene", "pvalue"]].reset_index(drop=True):
        np.testing.assert_allclose(data.pcomb.adjust()["pvalue_adj"], one.pcomb.adjust()["pvalue_adj"])


def test_values_of_k_without_their_method_draw_a_warning_after_saving():
    whole = TWO_TRAITS.rtp(k=[1, 2], p="a")
    with pytest.warns(PdcombineWarning, match="different 'k' were corrected together"):
        saved(whole[["gene", "k", "pvalue"]]).pcomb.adjust()
    found = saved(whole[["gene", "k", "pvalue"]]).pcomb.adjust(by="k")
    np.testing.assert_allclose(found["pvalue_adj"], whole.pcomb.adjust()["pvalue_adj"])


@pytest.mark.parametrize("call", [{"method": "rtp", "k": [1, 2, 3]}, {"method": ["simes", "stouffer"]}])
def test_each_genes_best_p_value_is_said_to_be_invalid(call):
    best = TWO_TRAITS.combine(**call, p="a").sort_values("pvalue").drop_duplicates("gene")
    for frame in best, saved(best):
        with pytest.warns(PdcombineWarning, match="not valid: use artp.*omnibus") as caught:
            frame.pcomb.adjust()
        assert "drop it" not in str(caught[0].message)


def test_a_small_table_that_was_cut_draws_a_warning():
    rng = np.random.default_rng(0)
    z, se = rng.normal(size=1500), rng.lognormal(-1, 1, 1500)
    whole = pd.DataFrame({"log2FoldChange": z * se, "pvalue": 2 * stats.norm.sf(abs(z))})
    for cut in "pvalue < 0.05", "pvalue < 0.3", "abs(log2FoldChange) > 0.6":
        rows = whole.query(cut)[: 30 if cut == "pvalue < 0.05" else 300]
        with pytest.warns(PdcombineWarning, match="looks filtered.*n_tests="):
            rows.pcomb.adjust()
        assert not rows.pcomb.adjust(n_tests=1500)["reject"].any()
    assert [len(whole[:count].pcomb.adjust()) for count in (20, 60, 300)] == [20, 60, 300]


def test_the_largest_p_value_of_a_discrete_test_is_no_threshold():
    p = np.append(np.linspace(0.001, 0.65, 300), [0.66] * 200)
    assert not pd.Series(p).pcomb.adjust("qvalue")["reject"].any()
    with pytest.warns(PdcombineWarning, match="looks filtered"):
        pd.Series(p[:300]).pcomb.adjust("qvalue")


def test_one_family_of_a_result_stays_quiet_however_it_was_taken_out():
    whole = TWO_TRAITS.combine(["simes", "fisher"], p="a")
    one = whole[whole["method"] == "fisher"]
    expected = one.pcomb.adjust()["pvalue_adj"]
    for data in one.set_index("gene")["pvalue"], whole.set_index(["method", "gene"]).loc["fisher"]:
        np.testing.assert_allclose(data.pcomb.adjust()["pvalue_adj"], expected)
    np.testing.assert_allclose(whole["pvalue"].pcomb.adjust(by=whole["method"])["pvalue_adj"][1::2], expected)
    resorted = one[["gene", "pvalue"]].reset_index(drop=True).sort_values("pvalue")
    np.testing.assert_allclose(resorted.pcomb.adjust()["pvalue_adj"].sort_index(), expected)
    annotated = pd.DataFrame({"chrom": 5, "gene": range(21)}).merge(one)
    np.testing.assert_allclose(annotated.pcomb.adjust(n_tests=21)["pvalue_adj"], expected)


def test_the_best_k_is_seen_in_a_selection_and_with_n_tests():
    best = TWO_TRAITS.rtp(k=[1, 2, 3], p="a").sort_values("pvalue").drop_duplicates("gene")
    by_method = TWO_TRAITS.combine(["simes", "fisher"], p="a").sort_values("pvalue").drop_duplicates("gene")
    with pytest.warns(PdcombineWarning, match="not valid"):
        by_method[["gene", "pvalue"]].pcomb.adjust()
    smallest = best.groupby("gene")["pvalue"].min()
    for data, n_tests in (best[["gene", "pvalue"]], None), (best["pvalue"], None), (smallest, None), (best, 21):
        with pytest.warns(PdcombineWarning, match="not valid"):
            data.pcomb.adjust(n_tests=n_tests)
