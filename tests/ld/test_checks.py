"""The diagnostics of a call with LD: outlying leads, signs against LD proxies, lost rows and weak directions."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from scipy.stats import norm

from pdcombine import Panel, PdcombineError, PdcombineWarning
from tests.calibration.dense import quietly
from tests.ld.helpers import COUNTS, INDIVIDUALS, SNPS, VARIANTS, art, panel_of, study, warnings_of, with_rare
from tests.simulation import genotypes as simulate


def has_outlying_lead(z, ld, decorrelate=False, **columns):
    rows = VARIANTS[: len(z)].assign(z=z, **columns)
    return "lone spike" in quietly(rows.pcomb.chisq, ld=ld, decorrelate=decorrelate)["note"].item()


def ld_with_proxies(*r):
    loadings = np.array([1, *r])
    return np.outer(loadings, loadings) + np.diag(1 - loadings**2)


@pytest.mark.parametrize("decorrelate", [True, False])
@pytest.mark.parametrize(
    ("z", "r", "expected"),
    [
        ([6.5, 0.4], [0.96], True),
        ([-6.5, 3.0], [-0.96], True),
        ([6.5, 3.3], [0.96], False),
        ([6.5, -6.1], [-0.96], False),
        ([6.5, 0.4], [0.94], False),
        ([4.2, 0.4], [0.96], False),
        ([6.5, 0.4, 6.0], [0.96, 0.96], False),
        ([6.5, 0.4, 5.0], [0.96, 0.8], True),
    ],
)
def test_an_outlying_lead_is_strong_and_all_its_proxies_are_non_significant(z, r, expected, decorrelate):
    assert has_outlying_lead(z, ld_with_proxies(*r), decorrelate) == expected


def test_an_ld_proxy_needs_most_of_the_leads_sample():
    found = [has_outlying_lead([6.5, 0.4], ld_with_proxies(0.99), N=[1000, each]) for each in (600, 800, 9000, np.nan)]
    assert found == [False, True, True, True]


def test_one_carrier_in_a_reference_panel_shows_no_ld():
    for carriers, in_sample, expected in (1, False, False), (1, True, True), (2, False, True):
        counts = np.repeat(np.arange(INDIVIDUALS)[:, None] < carriers, 2, axis=1).astype(int)
        assert has_outlying_lead([6.5, 0.4], panel_of(counts, VARIANTS[:2], in_sample=in_sample)) == expected


def test_each_trait_and_chromosome_is_judged_apart():
    variants = VARIANTS[:4].assign(chrom=[1, 2, 2, 2])
    panel = panel_of(COUNTS[:, [0, 30, 59, 59]], variants)
    rows = variants.assign(a=[9, 0.1, 6.5, 6.5], b=[9, 0.1, 0.4, 6.5], c=[0.2, 0.1, 0.4, 0.4])
    result = quietly(rows.pcomb.chisq, z=list("abc"), ld=panel, decorrelate=False)
    assert result["note"].str.contains("lone spike").tolist() == [False, True, False]


def test_one_peptide_may_change_alone():
    levels = np.random.default_rng(0).standard_normal((50, 2)) @ [[1, 1], [0, 0.1]]
    assert not has_outlying_lead([6.5, 0.4], Panel.from_data(pd.DataFrame(levels, columns=simulate.ids(2))))


@pytest.mark.parametrize("options", [{}, {"direction": "up"}, {"signed": True, "decorrelate": False}])
@pytest.mark.parametrize(("proxy", "expected"), [(2.3, True), (-2.3, False), (1.5, False)])
def test_an_ld_proxy_of_the_wrong_sign_is_noted_wherever_signs_count(options, proxy, expected):
    rows = pd.DataFrame({"z": [2.6, proxy], "N": [1000, 720]})
    result = quietly(rows.pcomb.stouffer, ld=ld_with_proxies(-0.97), ld_n=400, **options)
    assert ("contradicts" in result["note"].item()) == expected


def test_an_effect_beside_a_non_significant_row_is_no_wrong_sign():
    result = quietly(pd.DataFrame({"z": [-12, 2.3]}).pcomb.fisher, ld=ld_with_proxies(0.96), direction="up")
    assert "contradicts" not in result["note"].item()


@pytest.mark.parametrize(("wrong", "whole_call_warned"), [(2, False), (3, True)])
@pytest.mark.parametrize("groups", [10, 100])
def test_many_wrong_signs_draw_a_warning_about_the_whole_call(wrong, whole_call_warned, groups):
    z = np.tile([-3.0, -2.9], (groups, 1))
    z[: wrong * (1 if groups == 10 else 2), 1] *= -1
    with pytest.warns(PdcombineWarning, match="contradicts") as caught:
        simulate.as_genes(z).groupby("gene").pcomb.art(ld=ld_with_proxies(0.97), ld_n=400)
    assert ("no result of this call can be trusted" in str(caught[0].message)) == whole_call_warned


@pytest.mark.parametrize("method", ["art", "chisq", "omnibus"])
def test_a_result_from_one_individuals_genotype_is_noted(method):
    ld = scipy.linalg.block_diag([[1, 0.9997], [0.9997, 1]], np.eye(2))
    genes = simulate.as_genes([[1.2, 1.05, 0.3, -0.8], [1.2, 1.19, 6.5, -0.8], [7.0, 6.85, 0.3, -0.8]]).groupby("gene")
    with pytest.warns(PdcombineWarning, match="weakest directions"):
        result = genes.pcomb.combine(method, ld=ld)
    assert result["pvalue"].max() < 1e-6
    assert result["note"].str.contains("weakest").tolist() == [True, False, False]
    assert genes.pcomb.combine(method, ld=ld, ld_n=5000)["pvalue"][0] > 0.3


def test_several_modest_effects_do_not_rest_on_weak_directions():
    ld = scipy.linalg.block_diag([[1, 0.999], [0.999, 1]], np.eye(298))
    z = np.concatenate([[0.5, 0.48], np.full(5, 4.6), norm.ppf(np.linspace(0.01, 0.99, 293))])
    row = simulate.as_genes(z).pcomb.art(k=5, ld=ld).iloc[0]
    assert row["pvalue"] < 1e-8
    assert row["note"] == ""


def test_what_the_panel_cannot_use_is_counted():
    snps = study().assign(snp=lambda snps: snps["snp"].mask(snps.index >= 38, "x" + snps["snp"])).drop(columns="pos")
    with pytest.warns(PdcombineWarning, match="none of the group's SNPs"):
        result = art(snps, panel_of(COUNTS * (np.arange(SNPS) != 3)))
    assert (result["n_dropped"].tolist(), result["pvalue"].isna().tolist()) == ([1, 2, 20], [False, False, True])
    with pytest.raises(PdcombineError, match=r"'yrs0'.*'rs0'"):
        art(snps.assign(snp="y" + snps["snp"]), panel_of())


@pytest.mark.parametrize("method", ["art", "omnibus", "simes"])
@pytest.mark.parametrize("decorrelate", [True, False])
def test_a_lead_that_the_panel_lacks(method, decorrelate):
    snps = study()
    snps.loc[3, ["snp", "pos", "z"]] = "new", 1, 16.0
    with pytest.warns(PdcombineWarning, match="1 of 3 groups.*\n.*row that was dropped"):
        snps.groupby("gene").pcomb.combine(method, ld=panel_of(), decorrelate=decorrelate)


def test_a_lead_that_decorrelation_leaves_out():
    counts = with_rare([4], 3)
    snps = study(counts)
    snps.loc[4, "z"] = 9.0
    with pytest.warns(PdcombineWarning, match="lost most of the lead"):
        result = snps.groupby("gene").pcomb.combine(["art", "omnibus"], k=3, ld=panel_of(counts))
    assert (result["note"] != "").tolist() == [True, *[False] * 5]
    assert result["pvalue"][1] < 1e-15


def test_many_lost_rows_are_counted_by_cause():
    snps = study()
    snps.loc[0:47:4, ["snp", "pos"]] = "new", 1
    snps.loc[1:47:4, "other_allele"] = "C"
    with pytest.warns(PdcombineWarning) as caught:
        art(snps, panel_of())
    (warning,) = caught
    assert "24 of 60 rows were dropped: 12 are not in the panel, 12 have other alleles" in str(warning.message)
    assert "12 of the 48 rows found in the panel have other alleles" in str(warning.message)
    with pytest.warns(PdcombineWarning, match="20 of 60 rows were dropped: 20 are not in the LD"):
        art(study(), panel_of().ld(VARIANTS["snp"][np.arange(60) % 3 > 0]))


@pytest.mark.parametrize(("method", "options"), [("fisher", {}), ("stouffer", {"signed": True})])
def test_a_burden_of_rare_variants_that_the_filters_lose_has_a_note(method, options):
    rng = np.random.default_rng(0)
    counts = (rng.random((2000, 25)).argsort(axis=0) < np.append(300, rng.integers(12, 30, 24))).astype(int)
    variants = simulate.variants(25)
    panel = panel_of(counts, variants, in_sample=True)
    burden = variants.assign(z=np.append(0.2, rng.normal(2, 0.4, 24)))
    call = partial(burden.pcomb.combine, method, ld=panel, **options)
    assert "too rare or too poorly sampled to decorrelate, and together" in warnings_of(call)
    assert call(decorrelate=False)["pvalue"].item() < 1e-8
    assert not warnings_of(variants.assign(z=rng.normal(size=25)).pcomb.combine, method, ld=panel, **options)
