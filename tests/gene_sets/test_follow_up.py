"""Leading edges, collapsed sets, and sets given as a mapping."""

import io

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import pdcombine
from pdcombine import Panel, PdcombineError
from pdcombine.gene_sets.follow_up import collapse

COUNT = 1500
IDS = np.array([f"G{i:04}" for i in range(COUNT)], dtype=object)
TRUE, OTHER = IDS[5::30], IDS[20::30]


@pytest.fixture
def sets():
    rng = np.random.default_rng(0)
    unrelated = rng.permutation(np.setdiff1d(IDS, [*TRUE, *OTHER]))
    named = {"true": TRUE, "twin": TRUE, "other": OTHER, "null": unrelated[:40]}
    named |= {f"beside {i}": [*rng.permutation(TRUE)[:30], *unrelated[50 * i : 50 * i + 20]] for i in (1, 2, 3)}
    return {name: list(genes) for name, genes in named.items()}


@pytest.fixture
def genes():
    z = np.random.default_rng(1).standard_normal(COUNT) + 1.6 * np.isin(IDS, TRUE) + 1.2 * np.isin(IDS, OTHER)
    frame = pd.DataFrame({"gene": IDS, "chrom": np.arange(COUNT) // 500 + 1, "start": np.arange(COUNT) * 200_000})
    return frame.assign(end=frame["start"] + 20_000, pvalue=stats.norm.sf(z))


def as_expression(genes):
    """Two-sided P-values with fold changes, in which the second true set goes down; and residuals."""
    z = stats.norm.isf(genes["pvalue"]) * np.where(genes["gene"].isin(OTHER), -1, 1)
    residuals = pd.DataFrame(np.random.default_rng(2).standard_normal((30, COUNT)), columns=IDS)
    table = genes[["gene"]].assign(pvalue=2 * stats.norm.sf(abs(z)), logFC=z)
    return table, Panel.from_data(residuals - residuals.mean())


def by_running_sum(scores, members):
    """GSEA's leading edge, step by step."""
    ranked = scores.sort_values(ascending=False)
    hit = ranked.index.isin(members)
    steps = np.where(hit, ranked.abs() / ranked[hit].abs().sum(), -1 / (~hit).sum())
    last = np.where(hit, steps.cumsum(), -np.inf).argmax()
    return ";".join(ranked.index[: last + 1][hit[: last + 1]])


@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
def test_the_leading_edge_is_that_of_the_running_sum(genes, sets, alternative):
    found = genes.sample(frac=1, random_state=0).pcomb.enrich(sets, alternative=alternative, leading_edge=True)
    z = pd.Series(stats.norm.isf(genes["pvalue"]), IDS)
    z = z.clip(lower=-3) + 1e-12 * z  # the order of the truncated ones stays
    for row in found.itertuples():
        is_down = alternative == "less" or (alternative == "two-sided" and row.beta < 0)
        assert row.leading_edge == by_running_sum(-z if is_down else z, sets[row.pathway])
    assert_frame_equal(found.drop(columns="leading_edge"), genes.pcomb.enrich(sets, alternative=alternative))


def test_a_leading_edge_has_the_sets_own_names_and_direction(genes, sets):
    table, residuals = as_expression(genes)
    table["symbol"] = "s" + table["gene"]
    by_symbol = {name: ["s" + gene for gene in members] for name, members in sets.items()}
    found = table.pcomb.enrich(by_symbol, correlation=residuals, direction="either", leading_edge=True)
    change, found = table.set_index("symbol")["logFC"], found.set_index("pathway")
    for name, sign in ("true", 1), ("other", -1):
        edge = sign * change[found["leading_edge"][name].split(";")]
        assert edge.is_monotonic_decreasing
        assert edge.iloc[0] == (sign * change[by_symbol[name]]).max()
        assert edge.iloc[-1] > 0


@pytest.mark.parametrize("route", ["positions", "neighbours", "gls", "covariates", "expression"])
def test_each_set_goes_to_the_parent_that_explains_it(genes, sets, route):
    neighbours = pd.DataFrame({"gene": IDS[:-1], "neighbour": IDS[1:], "r": 0.1})
    neighbours = neighbours[neighbours.index % 100 != 99]  # blocks of 100 genes
    options = {"neighbours": {"correlation": neighbours}, "gls": {"correlation": neighbours, "model": "gls"}}.get(
        route, {}
    )
    covariates = pd.DataFrame({"noise": np.random.default_rng(3).random(COUNT)} if route == "covariates" else {}, IDS)
    if route == "expression":
        genes, residuals = as_expression(genes)
        options = {"correlation": residuals, "direction": "either"}
    own = {"covariates": covariates} if route == "covariates" else {}
    found = genes.pcomb.enrich(sets, collapse=True, **options, **own).set_index("pathway")
    expected = dict.fromkeys(sets, "true") | {"other": "other", "null": ""}
    assert found["parent"].fillna("").to_dict() == expected

    given = genes.pcomb.enrich(
        {name: members for name, members in sets.items() if "beside" in name},
        covariates=covariates.assign(parent=np.isin(IDS, TRUE)),
        **options,
    )
    np.testing.assert_allclose(found["pvalue_given"].dropna(), given["pvalue"], rtol=1e-9)
    backwards = genes[::-1].pcomb.enrich(dict(reversed(sets.items())), collapse=True, **options, **own)
    assert_frame_equal(backwards.set_index("pathway")[::-1], found)


def test_a_set_is_explained_if_little_of_its_signal_is_left():
    p = np.array([1e-20, 1e-8, 1e-8, 0.01, 0.01, 0.9])
    given_first = np.array([np.nan, 0.02, 0.004, 0.02, 0.06])

    def given(parent, sets):
        return np.log(given_first[sets] if parent == 0 else p[sets])

    assert collapse(np.log(p), np.arange(6), given)[0].tolist() == [0, 0, 2, 3, 0, -1]


def test_each_analysis_has_its_own_parents_and_the_result_survives_a_file(genes, sets):
    null = genes.assign(pvalue=np.random.default_rng(4).random(COUNT))
    both = pd.concat({"a": genes, "b": null, "c": genes[:5]}, names=["trait"]).reset_index("trait")
    with pytest.warns(pdcombine.PdcombineWarning, match="could not be made"):
        found = both.groupby("trait").pcomb.enrich(sets, collapse=True, leading_edge=True)
    assert found.groupby("trait")["parent"].nunique().tolist() == [2, 0, 0]
    assert found.groupby("trait")["leading_edge"].count().tolist() == [7, 7, 0]
    expected = found.pcomb.adjust(by="trait")
    assert expected["reject"].tolist() == found["parent"].notna().tolist()
    for changed in pd.read_csv(io.StringIO(found.to_csv(index=False))), found[["trait", "pvalue", "pvalue_given"]]:
        np.testing.assert_allclose(changed.pcomb.adjust(by="trait")["pvalue_adj"], expected["pvalue_adj"])


def test_the_plot_shows_only_the_parents(genes, sets):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    found = genes.pcomb.enrich(sets, collapse=True)
    labels = [each.pcomb.plot.enrichment().get_yticklabels() for each in (found, found.drop(columns="parent"))]
    assert [label.get_text() for label in labels[0]] == ["true", "other"]
    assert len(labels[1]) == len(sets)
    assert len(found.replace({"pathway": {"true": "True"}}).pcomb.plot.enrichment().get_yticklabels()) == len(sets)
    pyplot.close("all")


def test_a_mapping_is_the_same_as_a_frame(genes, sets):
    frame = pd.Series(sets).explode().rename_axis("pathway").reset_index(name="gene")
    as_sets = {name: set(members) for name, members in sets.items()} | {"empty": []}
    assert_frame_equal(genes.pcomb.enrich(as_sets), genes.pcomb.enrich(frame))
    given = {"null": sets.pop("null")}, frame[frame["pathway"] == "null"]
    assert_frame_equal(*(genes.pcomb.enrich(sets, covariates=each) for each in given))
    snps = genes[["gene", "chrom"]].assign(pos=genes["start"] + 1)
    assert_frame_equal(*(pdcombine.assign_pathways(snps, each).reset_index(drop=True) for each in given))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sets": {"a": "G0001"}}, "list of its genes, but 'a' has a str"),
        ({"sets": {}}, "holds no set"),
        ({"properties": pd.Series(range(COUNT), IDS), "collapse": True}, "collapse= is for gene sets"),
        ({"sets": {"a": IDS[:20]}, "leading_edge": 5}, "leading_edge"),
    ],
)
def test_refusals(genes, options, message):
    with pytest.raises(PdcombineError, match=message):
        genes.pcomb.enrich(**options)
