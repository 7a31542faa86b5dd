"""Stage-wise testing, by adjust(screening=)."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pdcombine import PdcombineError, PdcombineWarning


def transcripts(genes=60, seed=0):
    rng = np.random.default_rng(seed)
    gene = np.repeat(np.arange(genes), rng.integers(1, 7, genes))
    z = rng.normal(size=len(gene)) + 4 * ((gene % 4 == 0) & (rng.random(len(gene)) < 0.6))
    rows = pd.DataFrame({"gene": gene, "pvalue": 2 * stats.norm.sf(abs(z)), "w": rng.uniform(0.2, 3, len(gene))})
    return rows.sample(frac=1, random_state=0)


ROWS = transcripts()
BY_GENE = ROWS.groupby("gene").pcomb
GENES = BY_GENE.simes().pcomb.adjust()


def by_hand(rows, genes, method, alpha=0.05, weighted=False):
    """Each significant gene's rows in turn. Holm's procedure is that of Shaffer, with the first step repeated."""
    genes = genes.dropna(subset="pvalue_adj").set_index("gene")["pvalue_adj"]
    result = pd.Series(np.nan, rows.index)
    for gene in genes.index[genes <= alpha]:
        own = rows[rows["gene"] == gene].dropna()
        if method == "holm":
            own = own.assign(w=own["w"] if weighted else 1.0).eval("q = pvalue / w").sort_values("q")
            w = own["w"].to_numpy()
            most = w.sum() - w.min() if len(w) > 1 else w.sum()
            within = np.maximum.accumulate([q * min(w[i:].sum(), most) for i, q in enumerate(own["q"])])
        elif method == "bonferroni":
            within = own["pvalue"] * len(own)
        else:
            within = stats.false_discovery_control(own["pvalue"], method=method.lower())
        result[own.index] = np.clip(within * len(genes) / (genes <= alpha).sum(), genes[gene], 1)
    return result


@pytest.mark.filterwarnings("ignore:.* groups .* have a note")
@pytest.mark.parametrize(
    ("method", "weights"), [("holm", None), ("holm", "w"), ("bonferroni", None), ("BH", None), ("BY", None)]
)
@pytest.mark.parametrize("alpha", [0.05, 0.2])
def test_against_a_loop_over_the_significant_genes(method, weights, alpha):
    rows = ROWS.assign(pvalue=ROWS["pvalue"].mask((ROWS.index % 11 == 0) | (ROWS["gene"] == 5)))
    genes = rows.groupby("gene").pcomb.art(k=2).pcomb.adjust(alpha=alpha)
    found = rows.groupby("gene").pcomb.adjust(method, alpha, screening=genes, weights=weights)
    expected = by_hand(rows, genes, method, alpha, weights is not None)
    np.testing.assert_allclose(found["pvalue_adj"], expected)
    np.testing.assert_allclose(10 ** -found["mlog10p_adj"], expected)
    assert found["reject"].tolist() == (expected <= alpha).tolist()
    assert list(found) == [*rows, "pvalue_adj", "mlog10p_adj", "reject"]
    assert 10 < found["reject"].sum() < expected.count()


def saved(frame):
    return pd.read_csv(io.StringIO(frame.to_csv(index=False)))


@pytest.mark.parametrize(
    "key",
    [
        lambda gene: gene,
        lambda gene: gene.astype(str),
        lambda gene: ("g" + gene.astype(str)).astype("category"),
        lambda gene: gene.astype("Int64"),
        lambda gene: pd.to_datetime(gene, unit="D"),
        lambda gene: ("g" + gene.astype(str)).where(gene > 0),
    ],
)
@pytest.mark.parametrize("name", ["gene", "method", None])
def test_the_table_is_matched_by_key_whatever_was_done_to_it(key, name):
    rows = ROWS.drop(columns="gene").set_axis([7] * len(ROWS))
    by_gene = rows.groupby(key(ROWS["gene"]).rename(name).set_axis(rows.index), dropna=False, observed=True).pcomb
    genes, expected = by_gene.simes().pcomb.adjust(), by_hand(ROWS, GENES, "holm")
    shuffled = genes.sort_values("pvalue")
    for table in (
        shuffled,
        saved(shuffled),
        shuffled.set_index(genes.columns[0]),
        genes[[genes.columns[0], "pvalue_adj"]],
    ):
        np.testing.assert_allclose(by_gene.adjust("holm", screening=table)["pvalue_adj"], expected)


def test_the_rows_may_be_those_of_some_groups_or_a_series():
    expected = by_hand(ROWS, GENES, "holm")
    some = ROWS[expected.notna()]
    np.testing.assert_allclose(
        some.groupby("gene").pcomb.adjust("holm", screening=GENES)["pvalue_adj"], expected.dropna()
    )
    found = ROWS.groupby("gene")["pvalue"].pcomb.adjust("holm", screening=GENES)
    np.testing.assert_allclose(found["pvalue_adj"], expected)


def test_traits_that_were_screened_apart_are_counted_apart():
    other = transcripts(seed=1).assign(pvalue=lambda rows: rows["pvalue"].where(rows["gene"] < 9, 0.5 + rows["w"] / 7))
    both = pd.concat({"a": ROWS, "b": other}, names=["trait", "row"]).reset_index("trait")
    by_gene = both.groupby(["trait", "gene"]).pcomb
    genes = by_gene.simes().pcomb.adjust(by="trait")
    expected = [by_hand(rows, genes[genes["trait"] == trait], "holm") for trait, rows in both.groupby("trait")]
    np.testing.assert_allclose(by_gene.adjust("holm", by="trait", screening=genes)["pvalue_adj"], pd.concat(expected))
    with pytest.warns(PdcombineWarning, match=r"by=\['trait'\]"):
        by_gene.adjust("holm", screening=genes)
    assert by_gene.adjust("holm", screening=by_gene.simes().pcomb.adjust())["reject"].any()


def test_p_values_that_underflow():
    rows = pd.DataFrame({"gene": [*"AAAB"], "mlog10p": [900, 500, 0.1, 0.2]})
    by_gene = rows.groupby("gene").pcomb
    found = by_gene.adjust("holm", screening=by_gene.bonferroni().pcomb.adjust())
    np.testing.assert_allclose(found["mlog10p_adj"], [900 - np.log10(6), 500 - np.log10(4), 0, np.nan])


def test_no_significant_group_and_no_row():
    null = ROWS.assign(pvalue=0.5 + ROWS["pvalue"] / 2).groupby("gene").pcomb
    found = null.adjust("holm", screening=null.simes().pcomb.adjust())
    assert found["pvalue_adj"].isna().all()
    assert not found["reject"].any()
    assert list(ROWS[:0].groupby("gene").pcomb.adjust("holm", screening=GENES[:0])) == list(found)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (BY_GENE.simes(), "adjusted result"),
        (GENES["pvalue_adj"], "adjusted result"),
        (BY_GENE.art(k=[1, 2]).pcomb.adjust(), "several rows for a group"),
        (BY_GENE.adjust(), "several rows for a group"),
        (GENES[GENES["reject"]], r"lacks \d+ of 60 groups.*not only for the significant"),
        (GENES.rename(columns={"gene": "id"}), "lacks the group key 'gene'"),
    ],
)
def test_tables_that_are_refused(table, cause):
    with pytest.raises(PdcombineError, match=cause):
        BY_GENE.adjust("holm", screening=table)


def test_calls_that_are_refused():
    with pytest.raises(PdcombineError, match="Group them first"):
        ROWS.pcomb.adjust("holm", by="gene", screening=GENES)
    with pytest.raises(PdcombineError, match="screening= is for"):
        BY_GENE.adjust("qvalue", screening=GENES)
    with pytest.raises(PdcombineError, match="families of that table"):
        BY_GENE.adjust("holm", by="w", screening=GENES)


@pytest.mark.parametrize(
    "table",
    [
        GENES[GENES["reject"]],
        GENES[GENES["reject"]].pcomb.adjust(),
        GENES[GENES["reject"]][["gene", "pvalue_adj"]],
        GENES.nsmallest(2, "pvalue"),
        GENES.nsmallest(25, "pvalue"),
        GENES.nsmallest(15, "pvalue").pcomb.adjust(n_tests=600),
    ],
)
def test_a_table_of_only_the_best_groups_draws_a_warning(table):
    with pytest.warns(PdcombineWarning, match="only the significant groups"):
        ROWS[ROWS["gene"].isin(table["gene"])].groupby("gene").pcomb.adjust("holm", screening=table)


@pytest.mark.parametrize("method", ["BH", "BY", "qvalue", "holm", "bonferroni"])
@pytest.mark.parametrize("genes", [3, 8, 30, 500])
def test_a_whole_table_draws_none(method, genes):
    by_gene = transcripts(genes).groupby("gene").pcomb
    found = by_gene.adjust("holm", screening=by_gene.fisher().pcomb.adjust(method))
    assert found["reject"].any()


def test_filtered_rows_and_another_level_draw_warnings():
    with pytest.warns(PdcombineWarning, match="fewer rows than their n"):
        ROWS.query("pvalue < 0.05").groupby("gene").pcomb.adjust("holm", screening=GENES)
    with pytest.warns(PdcombineWarning, match="same alpha"):
        found = BY_GENE.adjust("holm", screening=GENES.pcomb.adjust(alpha=0.5))
    np.testing.assert_allclose(found["pvalue_adj"], by_hand(ROWS, GENES, "holm"))


def test_only_the_best_rows_of_each_group_need_n_tests_in_both_stages():
    p = np.random.default_rng(0).random((80, 10)) ** np.where(np.arange(800).reshape(80, 10) % 100, 1, 30)
    rows = pd.DataFrame({"gene": np.arange(800) // 10, "pvalue": p.ravel()})
    best = rows.sort_values("pvalue").groupby("gene").head(3)
    by_gene = best.groupby("gene").pcomb
    genes = by_gene.bonferroni(n_tests=10).pcomb.adjust()
    with pytest.warns(PdcombineWarning, match="only the best rows.*n_tests="):
        by_gene.adjust("holm", screening=genes)
    found = by_gene.adjust("holm", screening=genes, n_tests=10)
    np.testing.assert_allclose(found["pvalue_adj"], by_hand(rows.assign(w=1), genes, "holm")[best.index])


def test_the_result_of_another_column_draws_a_warning():
    by_gene = ROWS.assign(other=ROWS["pvalue"].to_numpy()[::-1]).groupby("gene").pcomb
    genes = by_gene.simes(p=["pvalue", "other"]).pcomb.adjust().query("column == 'other'")
    assert by_gene.adjust("holm", p="other", screening=genes)["reject"].any()
    with pytest.warns(PdcombineWarning, match="result for 'other'"):
        by_gene.adjust("holm", p="pvalue", screening=genes)


def test_keys_that_a_file_has_changed_are_named_as_the_cause():
    by_gene = ROWS.assign(gene=ROWS["gene"].map("{:04d}".format)).groupby("gene").pcomb
    with pytest.raises(PdcombineError, match="read both tables' keys as text"):
        by_gene.adjust("holm", screening=saved(by_gene.simes().pcomb.adjust()))
