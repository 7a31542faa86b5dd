"""What a panel is not trusted for, and what the call says about the rows and leads that it has lost."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from pdcombine import PdcombineWarning
from tests.calibration import dense
from tests.ld.helpers import COUNTS, PEOPLE, VARIANTS, art, panel_of, study
from tests.simulation import coalescent, phenotypes
from tests.simulation import genotypes as simulate


def with_rare(snps, copies):
    """The counts, with these SNPs carried by only a few people."""
    counts = COUNTS.copy()
    counts[:, snps] = np.random.default_rng(0).random((PEOPLE, len(snps))).argsort(axis=0) < copies
    return counts


def scored(snps, ld, **options):
    return snps.groupby("gene").pcomb.decorrelate(ld=ld, **options)["z"].notna()


def test_a_snp_needs_ten_minor_alleles_in_the_panel():
    for copies in 9, 10:
        counts = with_rare([4], copies)
        for coding in counts, 2 - counts, counts + 1e-12 * (counts == 0):
            assert scored(study(coding), panel_of(coding))[4] == (copies == 10)
    counts = with_rare([4], 9)
    result, without = art(study(counts), panel_of(counts)), art(study(counts).drop(index=4), panel_of(counts))
    assert result["n"].tolist() == [20, 20, 20]
    assert result["pvalue"].tolist() == pytest.approx(without["pvalue"].tolist())
    assert not scored(study(counts), panel_of(counts, in_sample=True))[4]
    assert scored(study(counts), panel_of(counts), keep_variance=1)[4]


@pytest.mark.parametrize(("people", "needed"), [(300, 10), (2000, 40), (8000, 100)])
def test_in_the_study_itself_a_snp_needs_one_percent_or_a_hundred_alleles(people, needed):
    counts = np.random.default_rng(0).random((people, 3)).argsort(axis=0) < [needed - 1, needed, people // 2]
    snps = VARIANTS[:3].assign(gene=0, z=[1.0, -1.0, 0.5])
    assert scored(snps, panel_of(counts, VARIANTS[:3], in_sample=True)).tolist() == [False, True, True]


def test_a_matrix_uses_the_rows_own_frequencies():
    snps = study(genes=1)[:3].assign(EAF=[0.3, 0.995, 0.02])
    assert scored(snps, np.eye(3), ld_n=500).tolist() == [True, False, True]
    assert scored(snps, np.eye(3)).all()


@pytest.mark.parametrize(
    "columns",
    [
        {"N": [900, 1000, 600]},
        {"TotalSampleSize": ["900", "1000", "NA"]},
        {"N_case": [100, 100, 100], "N_ctrl": [800, 900, 500]},
    ],
)
def test_a_snp_needs_most_of_the_groups_sample(columns):
    assert scored(study(genes=1)[:3].assign(**columns), np.eye(3), ld_n=500).tolist() == [True, True, False]


def test_each_trait_has_its_own_sample_sizes():
    traits = [study().assign(trait=i, N=np.where(np.arange(60) % 3 == i, 100, 1000)) for i in (0, 1)]
    together = pd.concat(traits).groupby(["trait", "gene"]).pcomb.art(k=3, ld=panel_of())
    alone = pd.concat([art(each, panel_of()) for each in traits], ignore_index=True)
    assert_frame_equal(together.drop(columns="trait"), alone)


def test_a_group_of_rare_snps_keeps_a_result():
    counts = with_rare([0, 1, 2, 3], 3)
    snps = study(counts)[:30].assign(gene=np.repeat([0, 1, 2], [3, 1, 26]))
    with pytest.warns(PdcombineWarning, match="1 of 3 groups.*\n.*Bonferroni"):
        result = art(snps, panel_of(counts))
    assert result["pvalue"][:2].tolist() == pytest.approx(
        snps[:4].groupby("gene").pcomb.bonferroni()["pvalue"].tolist()
    )
    assert result["n_eff"][:2].tolist() == [0, 1]
    both, unsigned = (snps[:3].pcomb.omnibus(ld=panel_of(counts), decorrelate=each) for each in (True, False))
    assert both["pvalue"].item() == pytest.approx(unsigned["pvalue"].item())
    with pytest.warns(PdcombineWarning, match="no scores"):
        assert not scored(snps[:3], panel_of(counts)).any()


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


def test_another_build_and_its_remedy():
    moved = study().assign(pos=lambda snps: snps["pos"] + 12_345)
    with pytest.warns(PdcombineWarning, match="60 of 60 rows.*genome builds"):
        art(moved, panel_of())
    assert_frame_equal(art(panel_of().locate(moved), panel_of()), art(study(), panel_of()))


def test_another_populations_frequencies():
    rng, own = np.random.default_rng(0), COUNTS.mean(axis=0) / 2
    for frequencies in own, 1 - own, np.minimum(own, 1 - own):
        assert (art(study().assign(FRQ=frequencies), panel_of())["note"] == "").all()
    drifted = rng.beta(own * 4, (1 - own) * 4)
    with pytest.warns(PdcombineWarning, match="another population"):
        art(study().assign(FRQ=drifted), panel_of())


@pytest.mark.parametrize(
    ("fst", "spacing", "options", "warned"),
    [
        (0.01, 20_000, {}, True),
        (0.01, 20_000, {"decorrelate": False}, False),
        (0.01, 1000, {}, False),
        (0.001, 20_000, {}, False),
    ],
)
@pytest.mark.parametrize("placed", [True, False])
def test_a_related_population_shows_over_many_megabases(fst, spacing, options, warned, placed):
    rng, variants = np.random.default_rng(0), simulate.variants(1000).assign(pos=spacing * np.arange(1, 1001))
    theirs = rng.uniform(0.1, 0.9, 1000)
    own = theirs + rng.standard_normal(1000) * np.sqrt(2 * fst * theirs * (1 - theirs))
    panel = panel_of(rng.binomial(2, theirs, (PEOPLE, 1000)), variants if placed else variants.drop(columns="pos"))
    genes = variants.assign(z=rng.standard_normal(1000), EAF=own.clip(0, 1)).groupby(np.arange(1000) // 50)
    with pytest.warns(PdcombineWarning, match="related population") if warned else nullcontext():
        genes.pcomb.chisq(ld=panel, **options)


def test_one_drifted_stretch_is_no_related_population():
    rng, variants = np.random.default_rng(0), simulate.variants(1000).assign(pos=10_000 * np.arange(1000) + 1)
    theirs = rng.uniform(0.1, 0.2, 1000)
    rows = variants.assign(z=rng.standard_normal(1000), EAF=theirs + 0.15 * (np.arange(1000) < 100))
    result = rows.groupby(np.arange(1000) // 50).pcomb.chisq(
        ld=panel_of(rng.binomial(2, theirs, (400, 1000)), variants)
    )
    assert (result["note"] == "").all()


@pytest.mark.slow
@pytest.mark.parametrize("varying_n", [False, True])
def test_dense_data_holds_its_level_genome_wide(varying_n):
    rates = dense.mean_rates(80_000, 0.001, count=8, varying_n=varying_n)
    assert (rates[2.5e-6] <= 2).all()
    assert (rates[0.05] <= 1.3).all()
    # SNPs that share only some of their people are less correlated than the null assumes, so it is conservative.
    conservative = ["chisq, correlated"] if varying_n else []
    assert (rates[0.05].drop(conservative) >= 0.6).all()


def test_ids_of_any_kind_are_matched():
    for ids in range(60), [float(i) for i in range(60)], [f"é{'x' * i}" for i in range(60)]:
        variants = VARIANTS.assign(snp=list(ids)).drop(columns="pos")
        found = art(study(variants=variants), panel_of(variants=variants))
        assert found["pvalue"].tolist() == art(study(), panel_of())["pvalue"].tolist()
    text = simulate.ids(60)
    for dtype in object, "string[pyarrow]", "category":
        assert panel_of().align(VARIANTS.assign(snp=pd.Series(text, dtype=dtype)))["panel_snp"].tolist() == text


@pytest.mark.parametrize("order", [[0, 1, 2], [0, 2, 1]], ids=["sign", "order"])
def test_an_untrusted_snp_leaves_nothing_behind_in_its_copy(order):
    common = COUNTS[:, np.argmax(COUNTS.std(axis=0))]
    partner = np.where(np.arange(PEOPLE) % 4 == 0, common[::-1], common)
    counts = np.column_stack([common, 2 - common, partner])[:, order]
    snps = VARIANTS[:3].assign(z=np.array([2.4, -2.4, 1.7])[order], N=[300, 900, 900])
    panel = panel_of(counts, VARIANTS[:3])
    alone = snps[1:].pcomb.chisq(ld=np.corrcoef(counts[:, 1:].T), ld_n=PEOPLE)["pvalue"].item()
    assert snps.pcomb.chisq(ld=panel)["pvalue"].item() == pytest.approx(alone)


def test_a_studys_own_panel_holds_its_level_with_few_cases():
    region = coalescent.region(120_000, 1, 1500).part(30_000)
    z = phenotypes.null_z(region.study, "10% cases, Wald", 1000, np.random.default_rng(0))
    genes, panel = dense.genes_of(region, z), region.as_panel(region.study, in_sample=True)
    guarded, plain = (dense.quietly(genes.pcomb.art, k=5, ld=panel, keep_variance=each) for each in (None, 1))
    assert (guarded["pvalue"] < 0.05).mean() <= 0.07 < (plain["pvalue"] < 0.001).mean()
