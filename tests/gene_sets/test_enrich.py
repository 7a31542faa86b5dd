"""The competitive test against a dense textbook regression, MAGMA's output and its own null."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import pdcombine
from pdcombine import PdcombineError, PdcombineWarning
from tests.gene_sets.helpers import COUNT, Study, winsorised


@pytest.fixture
def study():
    return Study()


def test_gls_is_the_textbook_regression(study):
    covariates = study.properties[["w"]]
    options = {"correlation": study.correlation, "covariates": covariates, "model": "gls"}
    found = study.genes.pcomb.enrich(study.sets, **options)
    expected = [study.textbook(study.indicator(name), covariates) for name in "abcd"]
    np.testing.assert_allclose(found[["beta", "se", "pvalue"]], expected, rtol=1e-7)
    found = study.genes.pcomb.enrich(properties=study.properties[["x", "y"]], alternative="greater", **options)
    expected = [study.textbook(winsorised(study.properties)[name], covariates) for name in "xy"]
    np.testing.assert_allclose(found[["beta", "se", "pvalue"]], expected, rtol=1e-7)


def test_gls_agrees_with_magma(data):
    folder = data / "magma"
    genes = pdcombine.read_magma(folder / "gene_pval.genes.raw")
    options = {"correlation": pdcombine.read_magma_correlation(folder / "gene_pval.genes.raw"), "model": "gls"}
    sets = genes.pcomb.enrich(pdcombine.read_gene_sets(folder / "gene_sets.txt"), size=(2, 19), **options)
    properties = genes.pcomb.enrich(properties=pd.read_table(folder / "gene_covar.txt", index_col=0), **options)
    for ours, name in (sets, "gsa_pval"), (properties, "gprop_pval"):
        theirs = pd.read_table(folder / f"{name}.gsa.out", sep=r"\s+", comment="#")
        np.testing.assert_allclose(ours[["beta", "se", "pvalue"]], theirs[["BETA", "SE", "P"]], rtol=0, atol=1e-4)


def test_bone_growth_leads_in_height(data):
    genes = pdcombine.read_magma(data / "genes/height_magma.genes.out")
    genes = genes[~((genes["chrom"] == "6") & (genes["end"] > 25e6) & (genes["start"] < 34e6))]
    best = genes.pcomb.enrich(pdcombine.read_gmt(data / "pathways/wikipathways_entrez.gmt")).nsmallest(1, "pvalue")
    assert best["pathway"].item().startswith("Endochondral Ossification")
    assert best["pvalue"].item() < 1e-8


def test_robust_controls_type_i_error_where_scores_are_skewed_and_neighbours_correlated():
    rng, count = np.random.default_rng(0), 10_000
    z = np.convolve(rng.exponential(size=count + 7) ** 1.5, np.ones(8), "valid") / 5 + rng.standard_normal(count)
    genes = pd.DataFrame({"gene": range(count), "chrom": 1, "start": 50_000 * np.arange(count)})
    genes = genes.assign(end=genes["start"] + 10_000, pvalue=stats.norm.sf(z))
    members = rng.integers(count - 3, size=(20_000, 4, 1)) + np.arange(3)
    sets = pd.DataFrame({"pathway": np.repeat(np.arange(20_000), 12), "gene": members.ravel()})
    p = {model: genes.pcomb.enrich(sets, model=model, correlation=0)["pvalue"] for model in ("robust", "gls")}
    assert 0.04 < (p["robust"] <= 0.05).mean() < 0.06
    assert (p["robust"] <= 0.001).mean() < 0.002
    assert (p["gls"] <= 0.001).mean() > 0.01


@pytest.mark.slow
@pytest.mark.parametrize("r", [0.95**1.1, 0.7], ids=["as given", "less correlated, as art is"])
def test_each_set_has_its_own_variance_under_ld(r):
    rng, count = np.random.default_rng(0), 3000
    genes = pd.DataFrame({"gene": range(count), "start": 300_000 * np.arange(count)})
    genes["chrom"] = genes["gene"] // 300 + 1
    loci = np.arange(0, count, 60)[:, None] + np.arange(5)
    one, other = (loci[:, each].ravel() for each in np.triu_indices(5, 1))
    correlation = pd.DataFrame({"gene": one, "neighbour": other, "r": 0.95})
    sets = {("whole", i): rng.permutation(loci)[:4].ravel() for i in range(50)}
    sets |= {("one of each", i): rng.permutation(loci)[:20, i % 5] for i in range(50)}
    squares = []
    for _ in range(25):
        z = rng.standard_normal(count)
        z[loci] = np.sqrt(1 - r) * z[loci] + np.sqrt(r) * rng.standard_normal((len(loci), 1))
        table = genes.assign(end=genes["start"] + 9000, pvalue=stats.norm.sf(z))
        squares.append(table.pcomb.enrich(sets, correlation=correlation)["statistic"].to_numpy().reshape(2, -1) ** 2)
    whole, one_of_each = np.mean(squares, axis=(0, 2))
    assert one_of_each == pytest.approx(1, abs=0.2)
    assert whole == pytest.approx(1 if r > 0.9 else (1 + 4 * r) / (1 + 4 * 0.95**1.1), abs=0.2)  # a cluster is safe


@pytest.mark.parametrize("model", ["robust", "gls"])
def test_correlations_that_lack_a_chromosome_warn(study, model):
    partial = study.correlation[study.correlation["gene"].isin(study.genes["gene"][study.genes["chrom"] != 2])]
    with pytest.warns(PdcombineWarning, match="no pair on the chromosomes '2', so their 200 genes"):
        study.genes.pcomb.enrich(study.sets, correlation=partial, model=model)
    apart = study.genes.assign(start=study.genes["start"].mask(study.genes["chrom"] == 2, 10**6 * np.arange(COUNT)))
    assert len(apart.assign(end=apart["start"] + 100).pcomb.enrich(study.sets, correlation=partial, model=model)) == 4


def test_an_enriched_set_is_found_and_conditioning_on_it_clears_an_overlapping_set(study):
    inside = study.indicator("b")
    genes = study.genes.assign(pvalue=study.genes["pvalue"] * np.where(inside, 1e-3, 1))
    subset = study.sets[study.sets["pathway"] == "b"][:30].assign(pathway="subset")
    assert genes.pcomb.enrich(subset)["pvalue"].item() < 1e-8
    assert genes.pcomb.enrich(subset, covariates=inside)["pvalue"].item() > 0.01
    as_rows = study.sets[study.sets["pathway"] == "b"]
    assert_frame_equal(genes.pcomb.enrich(subset, covariates=as_rows), genes.pcomb.enrich(subset, covariates=inside))


def test_a_clump_of_extreme_genes_neither_hides_a_set_nor_makes_one():
    genes = pd.DataFrame({"gene": range(4000), "pvalue": np.random.default_rng(0).random(4000)})
    sets = pd.DataFrame({"pathway": np.repeat(["top", "null"], 20), "gene": [*range(20), *range(3000, 3020)]})
    clumped = genes.assign(pvalue=genes["pvalue"].mask(genes["gene"] < 90, 1e-40))
    with pytest.warns(PdcombineWarning, match="upper bound"):
        top, null = clumped.pcomb.enrich(sets, correlation=0)["pvalue"]
    assert top < 1e-25 < 0.2 < null
    with pytest.warns(PdcombineWarning, match="Most genes have P = 1"):
        found = genes.assign(pvalue=np.where(genes["gene"] < 2, 1e-3, 1)).pcomb.enrich(sets, correlation=0)
    assert found["pvalue"][1] >= 0.5


def independent_genes(z):
    return pd.DataFrame({"gene": range(len(z)), "mlog10p": -stats.norm.logsf(z) / np.log(10)})


def test_a_skewed_covariate_that_explains_a_set_clears_it():
    rng = np.random.default_rng(0)
    covariate = pd.Series(rng.exponential(0.1, 4000) + np.where(np.arange(4000) < 20, 4, 0), index=np.arange(4000))
    genes = independent_genes(rng.standard_normal(4000) + covariate)
    sets = pd.DataFrame({"pathway": "p", "gene": range(20)})
    assert genes.pcomb.enrich(sets, covariates=covariate, correlation=0)["pvalue"].item() > 0.01


@pytest.mark.filterwarnings("ignore:.* rows have a note")
def test_huge_scores_warn_and_p_is_never_below_the_normal_one():
    rng = np.random.default_rng(0)
    genes = independent_genes(np.where(np.arange(2000) < 30, 38, rng.standard_normal(2000)))
    sets = pd.DataFrame({"pathway": np.repeat(range(200), 15), "gene": rng.integers(2000, size=3000)})
    with pytest.warns(PdcombineWarning, match="Give ranks"):
        found = genes.pcomb.enrich(sets, correlation=0)
    assert (found["statistic"] < -0.5).any()
    assert (found["pvalue"] >= stats.norm.sf(found["statistic"]) * (1 - 1e-9)).all()


def test_the_mhc_is_warned_of_and_can_be_left_out_in_three_ways():
    start = 100_000 * np.arange(2000) + 50_000
    inside = (start > 25e6) & (start < 34e6)
    genes = independent_genes(np.random.default_rng(0).standard_normal(2000) + 2 * inside)
    genes = genes.assign(chrom="chr6", start=start, end=start + 1000)
    sets = pd.DataFrame({"pathway": "p", "gene": range(0, 2000, 20)})
    with pytest.warns(PdcombineWarning, match="90 genes of the MHC"):
        genes.pcomb.enrich(sets)
    for exclude in "mhc", pd.DataFrame({"chrom": [6], "start": 25e6, "end": 34e6}), genes["gene"][inside]:
        assert_frame_equal(genes.pcomb.enrich(sets, exclude=exclude), genes[~inside].pcomb.enrich(sets))
    with pytest.warns(PdcombineWarning, match="No gene of exclude="):
        genes.pcomb.enrich(sets, exclude=["HLA-A"])
    for nothing in [], pd.DataFrame({"chrom": [6], "start": 25, "end": 34}):
        with pytest.warns(PdcombineWarning, match="No gene .*exclude="):
            genes.pcomb.enrich(sets, exclude=nothing)
    with pytest.raises(PdcombineError, match="need positions"):
        genes[["gene", "mlog10p"]].pcomb.enrich(sets, exclude="mhc")
    with pytest.raises(PdcombineError, match="or a list of genes"):
        genes.pcomb.enrich(sets, exclude="HLA-A")


def test_a_symbol_that_many_genes_share_warns(study):
    genes = study.genes.assign(symbol=["Y_RNA"] * 25 + [f"S{i}" for i in range(COUNT - 25)])
    sets = pd.DataFrame({"pathway": "p", "gene": ["Y_RNA", *genes["symbol"][100:400:20]]})
    with pytest.warns(PdcombineWarning, match="'Y_RNA', which up to 25 genes share"):
        genes.pcomb.enrich(sets)


@pytest.mark.filterwarnings("ignore:.* rows have a note")
def test_a_property_of_one_locus_is_no_more_significant_than_its_set():
    genes = pd.DataFrame({"gene": range(3000), "chrom": 1, "start": 100_000 * np.arange(3000)})
    inside = genes["gene"].between(100, 114)
    genes["pvalue"] = np.where(inside, 1e-4, np.random.default_rng(0).random(3000))
    as_set = genes.pcomb.enrich(genes.loc[inside, ["gene"]].assign(pathway="p"))
    as_property = genes.pcomb.enrich(properties=inside, alternative="greater")
    assert as_property["pvalue"].item() > as_set["pvalue"].item() / 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.genes.pcomb.enrich(s.sets, covariates=s.indicator("absent")), "condition on nothing"),
        (lambda s: s.genes.drop(columns="start").pcomb.enrich(s.sets), "taken to be independent"),
        (lambda s: s.genes[["gene", "pvalue"]].pcomb.enrich(s.sets, correlation=s.correlation), "no positions"),
        (lambda s: s.genes.pcomb.enrich(s.sets, model="gls"), "unless it has correlation="),
        (lambda s: s.genes.pcomb.enrich(s.sets, correlation=s.correlation[:0]), "no correlated pair"),
        (lambda s: s.genes.pcomb.enrich(s.sets, correlation=s.correlation.assign(neighbour="x")), "no correlated pair"),
    ],
)
def test_an_adjustment_that_cannot_be_made_warns(study, call, message):
    with pytest.warns(PdcombineWarning, match=message):
        call(study)


@pytest.mark.parametrize("cut", [0.1, 0.5, 0.8])
def test_a_table_cut_above_the_usual_level_looks_filtered(study, cut):
    filtered = study.genes.assign(pvalue=study.genes["pvalue"] * cut)
    both = pd.concat([study.genes.assign(trait="whole"), filtered.assign(trait="cut")])
    for data in filtered, both.groupby("trait"):
        with pytest.warns(
            PdcombineWarning, match=f"No P-value in 'pvalue' is above {cut}, so the table looks filtered"
        ):
            data.pcomb.enrich(study.sets)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shift", [0, 1])
def test_a_whole_table_does_not_look_filtered_even_if_polygenic(study, shift):
    z = study.rng.standard_normal(6 * COUNT) * np.sqrt(1 + shift)
    snps = pd.DataFrame({"gene": study.genes["gene"].repeat(6), "p": 2 * stats.norm.sf(np.abs(z))})
    result = snps.groupby("gene").pcomb.combine(["art", "fisher", "simes", "cauchy", "harmonic"], k=2)
    result.pcomb.enrich(study.sets, correlation=0)
    harmonic = result[result["method"] == "harmonic"]
    with pytest.warns(PdcombineWarning, match="looks filtered"):
        harmonic[harmonic["pvalue"] < 0.4].pcomb.enrich(study.sets, correlation=0)


def test_the_lead_shows_a_set_that_rests_on_one_locus(study):
    sets = pd.DataFrame({"pathway": "p", "gene": [*study.genes["gene"][[5, 6, *range(210, 600, 40)]], "absent"]})
    found = study.genes.pcomb.enrich(sets).iloc[0]
    without = study.genes.pcomb.enrich(sets[2:])["pvalue"].item()
    assert found[["n", "n_dropped", "n_loci", "lead"]].tolist() == [12, 1, 11, study.genes["gene"][5]]
    assert found["pvalue_without_lead"] == pytest.approx(without)


def test_order_scale_versions_and_the_source_of_positions_change_nothing(study):
    expected = study.genes.pcomb.enrich(study.sets, correlation=study.correlation)
    genes = study.genes.assign(mlog10p=-np.log10(study.genes["pvalue"])).sample(frac=1, random_state=0)
    genes = genes.drop(columns=["pvalue", "chrom", "start", "end"])
    sets = pd.concat([study.sets, study.sets]).assign(gene=lambda each: each["gene"] + ".7")
    found = genes.pcomb.enrich(sets, genes=study.genes[::-1], correlation=study.correlation[::-1])
    assert_frame_equal(found, expected, rtol=1e-7)


def test_a_long_result_is_analysed_and_adjusted_by_method(study):
    snps = pd.DataFrame({"gene": study.genes["gene"].repeat(4), "p": study.rng.random(4 * COUNT)})
    result = snps.groupby("gene").pcomb.combine(["fisher", "art"], k=[1, 2])
    found = result.pcomb.enrich(study.sets, correlation=0).pcomb.adjust("bonferroni")
    alone = result[result["k"] == 2].pcomb.enrich(study.sets, correlation=0).pcomb.adjust("bonferroni")
    assert len(found) == 12
    assert_frame_equal(found[-4:].drop(columns=["method", "k"]).reset_index(drop=True), alone)


def test_an_error_in_one_analysis_stops_no_other(study):
    both = pd.concat([study.genes.assign(trait="whole"), study.genes[:5].assign(trait="few")])
    with pytest.warns(PdcombineWarning, match="too few"):
        found = both.groupby("trait").pcomb.enrich(study.sets)
    assert found.groupby("trait")["pvalue"].count().to_dict() == {"few": 0, "whole": 4}


def test_notes_stay_with_their_rows_across_analyses_and_directions():
    rng = np.random.default_rng(0)
    genes = pd.DataFrame({"gene": range(4000), "pvalue": rng.random(4000), "logFC": rng.standard_normal(4000)})
    extreme = genes.copy()
    extreme.loc[:89, ["pvalue", "logFC"]] = 1e-40, 1.0
    sets = pd.DataFrame({"pathway": np.repeat(["null", "top"], 20), "gene": [*range(3000, 3020), *range(20)]})
    properties = pd.DataFrame({"x": rng.random(4000), "constant": 1.0}, index=pd.Index(range(4000), name="gene"))
    traits = pd.concat([genes[:5].assign(trait="a"), genes.assign(trait="b"), extreme.assign(trait="c")])
    by_trait = traits.groupby("trait").pcomb
    with pytest.warns(PdcombineWarning, match="3 of 6 rows have a note"):
        found = by_trait.enrich(sets, correlation=0, direction="either")
    assert found["note"].str[:12].tolist() == ["the analysis"] * 2 + [""] * 3 + ["no choice of"]
    with pytest.warns(PdcombineWarning, match="4 of 6 rows have a note"):
        found = by_trait.enrich(properties=properties, correlation=0, direction="either")
    assert found["note"].str[:11].tolist() == ["the analysi"] * 2 + ["", "it does not"] * 2


def test_what_cannot_be_tested_gets_a_note(study):
    sets = pd.concat([study.sets, study.genes[["gene"]].assign(pathway="all")])
    with pytest.warns(PdcombineWarning, match="2 × it does not vary"):
        found = study.genes.pcomb.enrich(sets, covariates=study.indicator("b"))
    assert found["pathway"][found["pvalue"].isna()].tolist() == ["b", "all"]
    incomplete = study.properties.assign(x=study.properties["x"].mask(np.arange(COUNT) < 7))
    with pytest.warns(PdcombineWarning, match="missing for some genes"):
        assert study.genes.pcomb.enrich(properties=incomplete)["n_dropped"].tolist() == [7, 0, 0]
    with pytest.warns(PdcombineWarning, match="under 200"):
        study.genes[:150].pcomb.enrich(study.sets[:50], size=(2, None))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: pd.concat([s.genes, s.genes[:1]]).pcomb.enrich(s.sets), "more than one P-value"),
        (lambda s: s.genes.pcomb.enrich(s.sets.assign(gene="TP53")), "TP53"),
        (lambda s: s.genes.pcomb.enrich(properties=s.properties.reset_index(drop=True)), "same type of id"),
        (lambda s: s.genes.pcomb.enrich(s.sets, correlation=s.correlation.assign(gene=1, neighbour=2)), "type of id"),
        (lambda s: s.genes.pcomb.enrich(properties=pd.concat([s.properties] * 2)), "more than once"),
        (lambda s: s.genes.pcomb.enrich(s.sets, properties=s.properties), "either"),
        (lambda s: s.genes.pcomb.enrich(s.sets, size=(500, None)), "10 to 150"),
        (lambda s: s.genes.pcomb.enrich(s.sets, model="ols"), "'robust', 'gls'"),
        (lambda s: s.genes.assign(gene=range(100, 700)).pcomb.enrich(properties=s.genes["n"]), "row numbers"),
        (lambda s: s.genes.pcomb.enrich(s.sets, covariates=s.sets[:0]), "holds no set"),
        (lambda s: s.genes.pcomb.enrich(s.sets, covariates=s.properties.assign(x=np.nan)), "all missing"),
        (lambda s: s.genes[:5].pcomb.enrich(s.sets), "too few"),
    ],
)
def test_bad_input_is_refused(study, call, message):
    with pytest.raises(PdcombineError, match=message):
        call(study)
