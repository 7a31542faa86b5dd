"""A group's result that was merged onto its rows is never taken for the rows' own tests."""

import io
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

from pdcombine import PdcombineError, PdcombineWarning

ROWS = pd.DataFrame({"gene": "A", "pvalue": [1e-9, 0.6, 0.93]})
SUFFIXES = [("_x", "_y"), ("", "_gene"), ("_row", ""), (".1", ".2"), ("Ours", "Theirs")]


def saved(frame, **options):
    return pd.read_csv(io.StringIO(frame.to_csv(index=False, **options)))


def transcripts(genes=40, sizes=(1, 6), seed=0):
    rng = np.random.default_rng(seed)
    gene = np.repeat(np.arange(genes), rng.integers(*sizes, genes))
    z = rng.normal(size=len(gene)) + 4 * (rng.random(len(gene)) < 0.1)
    frame = pd.DataFrame({"gene": gene, "transcript": np.arange(len(gene)), "z": z, "beta": z / 5, "se": 0.2})
    p = 2 * stats.norm.sf(abs(z))
    return frame.assign(pvalue=p, P=p, pval_nominal=p, mlog10p=-np.log10(p))


def test_the_error_names_the_rows_own_column_and_transform():
    merged = ROWS.merge(ROWS.groupby("gene").pcomb.fisher(), on="gene")
    for frame in merged, saved(merged):
        for call in frame.pcomb.adjust, frame.groupby("gene").pcomb.fisher, frame.pcomb.roles:
            with pytest.raises(PdcombineError, match=r'p="pvalue_x".*transform'):
                call()
        assert frame.pcomb.adjust("holm", p="pvalue_x")["pvalue_adj"].tolist() == pytest.approx([3e-9, 1, 1])


@pytest.mark.parametrize("own", ["pvalue", "P", "pval_nominal", "z", "mlog10p", "beta se", "pvalue mlog10p z"])
@pytest.mark.parametrize("kept", [None, "pvalue", "mlog10p", "pvalue mlog10p"])
def test_after_any_merge_a_call_gives_the_rows_own_result_or_says_why_not(own, kept):
    rows = transcripts()[["gene", "transcript", *own.split()]]
    result = rows.groupby("gene").pcomb.simes().pcomb.adjust()
    result = result if kept is None else result[["gene", *kept.split()]]
    expected = rows.pcomb.adjust("holm")["pvalue_adj"].to_numpy()
    for suffixes in SUFFIXES:
        merged = rows.merge(result, on="gene", suffixes=suffixes)
        backwards = result.merge(rows, on="gene", suffixes=suffixes[::-1]).set_index("gene")
        for frame in merged, saved(merged), backwards:
            with warnings.catch_warnings(action="error"):
                try:
                    found = frame.pcomb.adjust("holm")
                except (PdcombineError, PdcombineWarning) as error:
                    assert re.search("transform|Choose with p=", str(error))
                    if not (advice := re.search(r'(\w+)="(.*?)"', str(error))):
                        continue
                    found = frame.pcomb.adjust("holm", **{advice[1]: advice[2]})
            np.testing.assert_allclose(found["pvalue_adj"], expected, rtol=1e-9)


def test_a_groups_mlog10p_does_not_give_the_size_of_a_rows_zero():
    rows = pd.DataFrame({"gene": [*"AAABBB"], "pvalue": [0, 1e-200, 1e-150, 0.3, 0.01, 0.7]})
    with pytest.warns(PdcombineWarning, match="P = 0 was read"):
        result = rows.groupby("gene").pcomb.fisher()
    with pytest.warns(PdcombineWarning, match="P = 0 was read"):
        again = rows.merge(result, on="gene", suffixes=("", "_gene")).groupby("gene").pcomb.fisher()
    assert_frame_equal(again, result)


@pytest.mark.parametrize("size", ["N", "n"])
def test_the_rows_keep_their_signs_and_sample_sizes(size):
    rows = pd.DataFrame({"gene": "A", "beta": [0.5, 2.25, -0.1], "se": 0.5, size: [9000, 1500, 9000]})
    rows["pvalue"] = 2 * stats.norm.sf(abs(rows["beta"] / rows["se"]))
    options = {"k": 2, "ld": 0.3 + 0.7 * np.eye(3), "ld_n": 400}
    result = rows.groupby("gene").pcomb.art(**options)
    assert result["n_eff"].item() == 2
    merged = rows.merge(result, on="gene", suffixes=("", "_gene"))
    assert_frame_equal(merged.groupby("gene").pcomb.art(**options), result)
    if size == "N":
        for merged, p in (rows.merge(result, on="gene"), "pvalue_x"), (result.merge(rows, on="gene"), "pvalue_y"):
            assert_frame_equal(merged.groupby("gene").pcomb.art(p=p, **options), result)


def test_a_copy_that_the_call_names_draws_a_warning():
    merged = ROWS.merge(ROWS.groupby("gene").pcomb.fisher(), on="gene")
    with pytest.warns(PdcombineWarning, match='Each copy was counted.*p="pvalue_x"'):
        assert merged.pcomb.adjust(p="pvalue_y")["reject"].all()


def test_copies_draw_a_warning_where_the_rows_own_column_is_not_recognised():
    rows = transcripts(sizes=(2, 6))[["gene", "pvalue"]].rename(columns={"pvalue": "score"})
    merged = rows.merge(rows.groupby("gene").pcomb.fisher(p="score"))
    for call in merged.pcomb.adjust, merged.groupby("gene").pcomb.fisher:
        with pytest.warns(PdcombineWarning, match="Name the rows' own P-values with p="):
            call()


def test_one_row_for_each_group_cannot_be_told_from_a_result_so_the_choice_is_reported():
    rows = transcripts()[["gene", "pvalue"]]
    best = rows.sort_values("pvalue").drop_duplicates("gene").merge(rows.groupby("gene").pcomb.fisher(), on="gene")
    with pytest.warns(PdcombineWarning, match="taken from 'mlog10p', though 'pvalue_x' may hold them"):
        best.pcomb.adjust()


@pytest.mark.parametrize("keys", [["gene"], ["tissue", "stage", "gene"]])
def test_a_large_shuffled_and_rounded_table_of_small_groups(keys):
    rows = transcripts(20_000, (2, 3))[["gene", "transcript", "z"]]
    if len(keys) > 1:
        rows = rows.assign(
            tissue=(rows["gene"] % 4).astype(str), stage=(rows["gene"] // 4 % 5).astype(str), gene=rows["gene"] // 20
        )
    result = rows.groupby(keys).pcomb.fisher()[[*keys, "pvalue", "mlog10p"]].round(3)
    with pytest.warns(PdcombineWarning, match="own tests are in 'z': drop"):
        rows.merge(result).sample(frac=1, random_state=0).pcomb.adjust()


def test_a_snp_in_several_genes_is_no_copy():
    snps = transcripts(30, (4, 5))[["gene", "transcript", "pvalue"]]
    snps = pd.concat([snps, snps.assign(gene=(snps["transcript"] + 2) // 4 + 100)], ignore_index=True)
    result = snps.groupby("gene").pcomb.fisher()
    assert_frame_equal(snps.merge(result, on="gene", suffixes=("", "_gene")).groupby("gene").pcomb.fisher(), result)


def test_a_result_that_is_merged_with_pathways_or_with_its_leads_stays_the_test():
    rows = transcripts()
    genes = rows.groupby("gene").pcomb.fisher(p="pvalue", id="transcript")
    sets = pd.DataFrame({"pathway": np.repeat(range(12), 20), "gene": np.arange(240) * 7 % 40})
    expected = genes[["gene", "pvalue"]].merge(sets).groupby("pathway").pcomb.fisher()["pvalue"]
    annotated = genes.merge(rows[["transcript", "z"]], left_on="lead", right_on="transcript")
    for frame in genes, annotated:
        np.testing.assert_allclose(frame.merge(sets).groupby("pathway").pcomb.fisher()["pvalue"], expected)
        assert len(frame.merge(sets).pcomb.adjust(by="pathway")) == 240


def test_discrete_and_rounded_p_values_are_no_copies():
    rows = transcripts(3000)[["gene", "transcript", "z", "pvalue"]]
    for p in (
        np.ceil(rows["pvalue"] * 20) / 20,
        rows["pvalue"].where(rows["pvalue"] < 0.1, 1),
        rows["pvalue"].clip(0.01),
    ):
        found = rows.assign(pvalue=p).groupby("gene").pcomb.bonferroni()
        np.testing.assert_allclose(found["statistic"], p.groupby(rows["gene"]).min())


def test_a_pathways_result_on_genes_that_are_in_many_pathways():
    genes = transcripts(12).groupby("gene").pcomb.fisher(p="pvalue")
    members = genes.merge(pd.DataFrame({"pathway": np.arange(120) // 4, "gene": np.arange(120) * 5 % 12}))
    pathways = members.groupby("pathway").pcomb.fisher()
    for suffixes, own in (("_x", "_y"), "pvalue_y"), (("", "_gene"), "pvalue_gene"):
        by_pathway = pathways.merge(members, on="pathway", suffixes=suffixes).groupby("pathway").pcomb
        with pytest.raises(PdcombineError, match=f'p="{own}"'):
            by_pathway.fisher()
        np.testing.assert_allclose(by_pathway.fisher(p=own)["pvalue"], pathways["pvalue"])


@pytest.mark.parametrize("own", ["pvalue_rnaseq", "pval_case", "p.low", "rawp", "t", "score"])
def test_the_rows_own_test_may_have_any_name(own):
    rows = transcripts()[["gene", "pvalue"]]
    merged = rows.rename(columns={"pvalue": own}).merge(rows.groupby("gene").pcomb.fisher()[["gene", "pvalue"]])
    with (
        warnings.catch_warnings(action="error"),
        pytest.raises((PdcombineError, PdcombineWarning), match="whole group"),
    ):
        merged.pcomb.adjust()


def test_a_copy_without_any_other_test_in_view():
    rows = transcripts()[["gene", "pvalue"]]
    result = rows.groupby("gene").pcomb.fisher()
    merged = rows.merge(result, on="gene").groupby("gene")
    alone = rows[["gene"]].merge(result[["gene", "pvalue"]]).groupby("gene")
    for grouped, options in (merged["pvalue_y"], {}), (merged, {"p": ["pvalue_x", "pvalue_y"]}), (alone, {}):
        with pytest.warns(PdcombineWarning, match="repeats the same results"):
            grouped.pcomb.fisher(**options)


def test_a_copy_that_each_group_has_once_is_a_valid_test():
    genes = transcripts().groupby("gene").pcomb.fisher(p="pvalue")
    pairs = pd.DataFrame({"gene": np.arange(120) % 40, "tissue": np.arange(120) // 40, "z": np.linspace(-2, 3, 120)})
    merged, expected = genes.merge(pairs), genes.pcomb.fisher()["pvalue"].item()
    np.testing.assert_allclose(merged.groupby("tissue").pcomb.fisher(p="pvalue")["pvalue"], expected)
    assert len(merged.pcomb.adjust(by="tissue", p="pvalue")) == 120
    with pytest.warns(
        PdcombineWarning, match='merged result. If you meant that, say so with p="pvalue".*drop the result'
    ):
        np.testing.assert_allclose(merged.groupby("tissue").pcomb.fisher()["pvalue"], expected)


def test_a_p_value_that_follows_from_a_count_is_no_copy():
    rows = transcripts(300)[["gene", "z"]]
    rows["k"] = np.random.default_rng(1).binomial(12, 0.5, len(rows))
    assert len(rows.assign(pvalue=stats.binom.cdf(rows["k"], 12, 0.5)).pcomb.adjust()) == len(rows)


def test_a_copy_without_its_key_contradicts_the_z_scores():
    rows = transcripts(sizes=(3, 7))
    merged = (
        rows[["gene", "z"]].merge(rows.groupby("gene").pcomb.fisher(p="P")[["gene", "pvalue"]]).drop(columns="gene")
    )
    with pytest.warns(PdcombineWarning, match="own tests are in 'z'"):
        merged.pcomb.adjust()
    one_sided = rows[["z"]].assign(pvalue=stats.norm.sf(rows["z"]).round(1).clip(0.01, 0.99))
    assert len(one_sided.pcomb.adjust()) == len(rows)


def test_a_copy_without_its_key_is_seen_under_the_null_and_a_rank_test_is_no_copy():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"gene": np.arange(900) // 3, "z": rng.standard_normal(900)})
    with pytest.warns(PdcombineWarning, match="own tests are in 'z'"):
        rows[["z"]].assign(pvalue=rows.groupby("gene").pcomb.transform("fisher")).pcomb.adjust()
    for shift in 0, 3:
        x, y = rng.standard_normal((2, 900, 3))
        x[:300] += shift
        ranked = {"z": stats.ttest_ind(x, y, axis=1).statistic, "pvalue": stats.mannwhitneyu(x, y, axis=1).pvalue}
        assert len(pd.DataFrame(ranked).pcomb.adjust()) == 900


@pytest.mark.parametrize("other", ["pvalue_dna", "pvalue_bh", "quality"])
def test_a_discrete_test_beside_its_counts_is_no_copy(other):
    rng = np.random.default_rng(0)
    hits = rng.binomial(14, 0.5, 600)
    rows = pd.DataFrame({"hits": hits, "ratio": [f"{each}/14" for each in hits], other: rng.random(600)})
    assert len(rows.assign(pvalue=stats.binom.cdf(hits, 14, 0.5)).pcomb.adjust(p="pvalue")) == 600
