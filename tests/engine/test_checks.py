"""The warning about neighbouring SNPs in a call without LD."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import pdcombine
from pdcombine import PdcombineError, PdcombineWarning
from tests.ld.helpers import SNPS, study, warnings_of


def test_neighbouring_snps_without_ld_draw_a_warning_that_can_be_answered():
    genes = study().groupby("gene")
    with pytest.warns(PdcombineWarning, match="lie close together, and 'art', 'omnibus' took"):
        unsaid = genes.pcomb.combine(["art", "omnibus", "berger"], k=3)
    said = genes.pcomb.combine(["art", "omnibus", "berger"], k=3, ld="independent")
    assert said["dependence"][:3].tolist() == ["independent", "independent", "any"]
    assert_frame_equal(said.drop(columns="dependence"), unsaid)
    assert genes.pcomb.art(k=3, ld="independent", n_tests=500)["pvalue"].notna().all()
    with pytest.raises(PdcombineError, match="needs the correlations"):
        genes.pcomb.decorrelate(ld="independent")


def test_rows_that_need_no_ld_stay_quiet():
    snps = study()
    quiet = [
        snps.assign(pos=snps["pos"] * 500).groupby("gene"),
        snps.assign(chrom=np.arange(SNPS) % 20).groupby("gene"),
        snps.drop(columns="pos").groupby("gene"),
        pd.concat([snps, snps[["effect_allele", "chrom", "pos"]]], axis=1).groupby("gene"),
        snps.assign(chrom=[[i] for i in range(SNPS)]).groupby("gene"),
        pd.concat([snps, snps.assign(z=snps["z"] / 2)]).groupby("snp"),
    ]
    for groups in quiet:
        assert groups.pcomb.fisher()["pvalue"].notna().all()
    assert len(snps.pcomb.combine(["simes", "sidak", "bonferroni", "cauchy", "harmonic", "berger", "holm_min"])) == 7


@pytest.mark.parametrize(
    ("gap", "close", "warned"), [(99_999, 7, True), (100_000, 7, False), (10, 6, False), (10, 59, True)]
)
def test_how_many_snps_may_be_close_without_ld(gap, close, warned):
    rows = study().assign(pos=np.cumsum(np.where(np.arange(60) < 60 - close, 10**6, gap)))
    for frame in rows, rows.drop(columns="chrom"):
        assert ("close together" in warnings_of(frame.pcomb.fisher)) == warned


@pytest.mark.parametrize(
    ("columns", "close"),
    [
        ({"variant_id": ["a", "b", "c"], "af": 0.2}, True),
        ({"variant_id": "a", "af": 0.2}, False),  # one SNP in three studies
        ({"start_distance": [-900, 40, 700]}, True),
        ({"variant_id": ["a", "b", "c"], "af": 0.2, "start_distance": [-900_000, 40, 700_000]}, False),
        ({"IlmnID": ["cg1", "cg2", "cg3"], "CHR": 5, "MAPINFO": [1200, 1250, 1900]}, True),
        ({"pos": [10, 20, 30]}, True),  # as along a transcript
    ],
)
def test_qtl_pairs_and_cpgs_draw_the_warning_about_neighbours(columns, close):
    rows = pd.DataFrame({"pvalue": [0.03, 0.04, 0.05], **columns})
    assert ("lie close together" in warnings_of(rows.pcomb.fisher)) == close
    assert not warnings_of(rows.pcomb.simes)


def test_a_signed_statistic_that_opposes_the_fold_change_draws_a_warning():
    z = np.linspace(-4, 4, 40)
    rows = pd.DataFrame({"pvalue": 2 * stats.norm.sf(np.abs(z)), "log2FoldChange": z / 3})
    told = [warnings_of(rows.assign(stat=stat).pcomb.fisher, direction="up") for stat in (-z, z, z**2)]
    assert ["differ in sign" in each for each in told] == [True, False, False]


@pytest.mark.parametrize("name", ["pval_nominal", "nom_pval"])
def test_the_columns_of_qtl_mappers_are_found(name):
    rows = pd.DataFrame({"variant_id": ["a"], name: 0.0, "slope": 0.9, "slope_se": 0.02})
    assert rows.pcomb.roles()[["p", "beta", "se"]].tolist() == [name, "slope", "slope_se"]
    assert rows.pcomb.simes()["mlog10p"].item() == pytest.approx(-(stats.norm.logsf(45) + np.log(2)) / np.log(10))
    with pytest.raises(pdcombine.PdcombineError, match="Found no P-values"):
        rows.assign(pval_beta=0.1).pcomb.adjust()


@pytest.mark.parametrize("name", ["cpg", "IlmnID", "probe"])
def test_the_ids_of_cpgs_are_found_and_another_column_is_suggested(name):
    ld = pd.DataFrame(np.eye(2), ["cg1", "cg2"], ["cg1", "cg2"])
    rows = pd.DataFrame({name: ["cg1", "cg2"], "p": [0.2, 0.01]})
    assert rows.pcomb.chisq(ld=ld)["lead"].item() == "cg2"
    with pytest.raises(pdcombine.PdcombineError, match="give id='site'"):
        rows.rename(columns={name: "site"}).pcomb.chisq(ld=ld)


def test_in_sample_dosages_need_no_alleles_if_the_rows_have_none():
    dosages = pd.DataFrame(np.random.default_rng(0).uniform(0, 2, (80, 2)), columns=["a", "b"])
    rows = pd.DataFrame({"snp": ["a", "b"], "z": [1, -1]})
    own, other = (pdcombine.Panel.from_genotypes(dosages, in_sample=each) for each in (True, False))
    assert not warnings_of(rows.pcomb.art, ld=own)
    assert "in_sample=True says" in warnings_of(rows.pcomb.art, ld=other)
    assert "The panel has no allele columns" in warnings_of(rows.assign(A1="G").pcomb.art, ld=own)


def test_a_function_is_not_asked_for_a_matrix_that_is_too_large():
    asked = []
    rows = pd.DataFrame({"gene": [0] * 20_001 + [1], "z": 1.0, "snp": np.arange(20_002).astype(str)})
    with pytest.warns(pdcombine.PdcombineWarning, match="more than 20,000"):
        rows.groupby("gene").pcomb.chisq(ld=lambda gene, ids: asked.append(gene) or np.eye(len(ids)))
    assert asked == [1]


@pytest.mark.parametrize("method", ["stouffer", "chisq", "cauchy"])
def test_two_sided_p_values_that_are_called_one_sided_draw_a_warning(method):
    z = np.array([-3.2, -2.5, 0.4])
    rows = pd.DataFrame({"pvalue": 2 * stats.norm.sf(abs(z)), "logFC": z})
    assert 'direction="up"' in warnings_of(rows.pcomb.combine, method, alternative="greater")
    for alternative, p in ("greater", stats.norm.sf(z)), ("less", stats.norm.cdf(z)):
        assert "opposite sign" not in warnings_of(rows.assign(pvalue=p).pcomb.combine, method, alternative=alternative)
    with pytest.raises(pdcombine.PdcombineError, match='direction="up"'):
        rows.pcomb.combine(method, alternative="greater", sign="logFC")


def test_a_method_that_is_decorrelated_only_for_another_draws_a_warning():
    rows, ld = pd.DataFrame({"pvalue": [0.03, 0.06], "logFC": [-1, 2]}), [[1, 0.5], [0.5, 1]]
    together = partial(rows.pcomb.combine, ["chisq", "stouffer"], signed=True, ld=ld)
    assert "decorrelated for 'chisq' too" in warnings_of(together)
    assert together(decorrelate=False)["pvalue"][0] == rows.pcomb.chisq(ld=ld)["pvalue"].item()
    assert not warnings_of(rows.pcomb.stouffer, signed=True, ld=ld)


@pytest.mark.parametrize("method", ["wilkinson", "holm_min"])
def test_a_group_with_fewer_rows_than_r_has_a_note(method):
    rows = pd.DataFrame({"gene": [*"ABBCCCC"], "p": [0.002, 0.1, 0.2, 0.1, 0.2, 0.3, 0.4]})
    result = rows.groupby("gene").pcomb.combine(method, r=4)
    assert result["note"].str.startswith("the group has fewer rows than r").tolist() == [True, True, False]
    assert result["pvalue"][0] == pytest.approx(0.002)
    assert not rows.groupby("gene").pcomb.combine(method, r=0.9)["note"].any()


def test_a_result_that_is_put_back_into_a_wide_table_draws_a_warning():
    wide = pd.DataFrame({"north": [0.1, 0.6], "south": [0.03, 0.4]})
    wide["pvalue"] = wide.pcomb.stouffer(axis=1)["pvalue"]
    assert "'pvalue' too" in warnings_of(wide.pcomb.stouffer, axis=1)
    assert not warnings_of(wide.set_axis(["pvalue", "pvalue_2", "pvalue_3"], axis=1).pcomb.stouffer, axis=1)


@pytest.mark.parametrize("k", [{"A": 2}, {1: 2, 2: 3}, pd.Series({"A": 2, "B": 3})])
def test_k_cannot_be_given_for_each_group(k):
    with pytest.raises(pdcombine.PdcombineError, match="a value for each group"):
        pd.Series([0.1, 0.2]).pcomb.rtp(k=k)


def test_a_group_key_is_no_id_that_could_be_repeated():
    studies = pd.DataFrame({"rsid": ["rs9", "rs9", "rs4"], "p": [0.2, 0.2, 0.5]})
    assert not studies.groupby("rsid").pcomb.fisher()["note"].any()


def test_the_side_is_checked_for_several_traits_and_against_a_t_statistic():
    rows = pd.DataFrame({"p_a": [0.001, 0.02], "beta_a": [-3, -2.3], "p_b": 0.4, "beta_b": 1})
    assert "'beta_a'" in warnings_of(rows.pcomb.stouffer, p=["p_b", "p_a"], alternative="greater")
    assert "'t'" in warnings_of(rows.iloc[:, :2].set_axis(["p", "t"], axis=1).pcomb.stouffer, alternative="greater")


def test_an_id_that_only_names_the_groups_is_not_repeated():
    studies = pd.DataFrame({"pos": [7, 7, 900_000], "rsid": ["rs9", "rs9", "rs4"], "p": [0.2, 0.2, 0.5]})
    assert not studies.groupby("pos").pcomb.fisher()["note"].any()
