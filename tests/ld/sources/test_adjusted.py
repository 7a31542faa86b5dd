"""Panel.residualize and Panel.mix, against least squares on the individuals; and the warning about a pooled panel."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import pdcombine
from pdcombine import Panel, PdcombineError, PdcombineWarning
from tests.ld.conditional_study import residuals_of
from tests.ld.helpers import warnings_of
from tests.simulation import genotypes as simulate

SIZES, SNPS = {"AFR": 150, "EUR": 300, "EAS": 100}, 80
GWAS = {"EUR": 600, "AFR": 100, "EAS": 300}
RNG = np.random.default_rng(0)
IDS = pd.Index([f"id{i}" for i in range(550)])
ANCESTRY = pd.Series(RNG.permutation(np.repeat(list(SIZES), list(SIZES.values()))), IDS)
VARIANTS = simulate.variants(SNPS)
COUNTS = pd.DataFrame(0, IDS, VARIANTS["snp"])
for _label, _size in SIZES.items():
    COUNTS[_label == ANCESTRY] = simulate.genotypes(_size, SNPS, RNG)
COVARIATES = pd.DataFrame({"ancestry": ANCESTRY, "age": RNG.normal(50, 9, 550), "pc": COUNTS.mean(axis=1)})
DESIGN = pd.get_dummies(COVARIATES).to_numpy(float)
SNP_ROWS = VARIANTS.assign(gene=np.arange(SNPS) // 20)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def panel_of(counts=COUNTS, **options):
    return Panel.from_genotypes(counts, variants=VARIANTS, **options)


def correlations(covariance):
    return covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))


def mixed_covariance(counts=COUNTS, covariates=COVARIATES.iloc[:, :0]):
    residuals = {
        label: residuals_of(counts[label == ANCESTRY].to_numpy(float), covariates[label == ANCESTRY].to_numpy())
        for label in GWAS
    }
    return sum(GWAS[label] * each.T @ each / len(each) for label, each in residuals.items())


@pytest.mark.parametrize("dosages", [False, True])
def test_the_ld_is_that_of_least_squares_residuals(dosages, rng):
    counts = COUNTS * rng.uniform(0.9, 1, COUNTS.shape) if dosages else COUNTS
    shuffled, ids = COVARIATES.sample(frac=1, random_state=1), VARIANTS["snp"]
    expected = np.corrcoef(residuals_of(counts.to_numpy(float), DESIGN).T)
    np.testing.assert_allclose(panel_of(counts).residualize(shuffled).ld(ids), expected, atol=1e-10)
    in_turn = panel_of(counts).residualize(shuffled[["age"]]).residualize(shuffled[["ancestry", "pc"]])
    np.testing.assert_allclose(in_turn.ld(ids), expected, atol=1e-10)

    mixed = panel_of(counts).mix(shuffled["ancestry"], GWAS)
    np.testing.assert_allclose(mixed.ld(ids), correlations(mixed_covariance(counts)), atol=1e-10)
    numeric = COVARIATES[["age", "pc"]]
    for both in mixed.residualize(numeric), panel_of(counts).residualize(numeric).mix(ANCESTRY, GWAS):
        np.testing.assert_allclose(both.ld(ids), correlations(mixed_covariance(counts, numeric)), atol=1e-10)


def test_each_snp_is_regressed_on_its_called_genotypes(rng):
    counts = COUNTS.mask(rng.random(COUNTS.shape) < 0.05).to_numpy()[:, :2]
    residuals = np.full(counts.shape, np.nan)
    for snp, called in enumerate(~np.isnan(counts.T)):
        residuals[called, snp] = residuals_of(counts[called, snp], DESIGN[called])
    one, other = residuals[~np.isnan(residuals).any(axis=1)].T
    found = Panel.from_genotypes(pd.DataFrame(counts, IDS)).residualize(COVARIATES).ld([0, 1])
    assert found.loc[0, 1] == pytest.approx(one @ other / np.sqrt((one @ one) * (other @ other)), abs=1e-5)


@pytest.mark.filterwarnings("ignore::pdcombine.PdcombineWarning")
@pytest.mark.parametrize("individuals", [550, 60])  # with fewer individuals than SNPs, the LD is held as a factor
@pytest.mark.parametrize("options", [{}, {"decorrelate": False}])
def test_a_mixture_gives_the_results_of_its_matrix_at_its_effective_size(individuals, options, rng):
    counts, ancestry = COUNTS[:individuals], ANCESTRY[:individuals]
    mixed, shares = panel_of(counts).mix(ancestry, GWAS), pd.Series(GWAS) / 1000
    frequency = (shares @ counts.groupby(ancestry).mean().loc[shares.index] / 2).to_numpy()
    size = 1 / (shares**2 / ancestry.value_counts()).sum()
    snps = SNP_ROWS.assign(z=rng.standard_normal(individuals) @ stats.zscore(counts) / individuals**0.5, EAF=frequency)
    calls = [{"ld": mixed}, {"ld": mixed.ld(snps["snp"]), "ld_n": size}]
    for given in None, snps[:1]:
        found, expected = (snps.pcomb.combine(["chisq", "omnibus"], given=given, **each, **options) for each in calls)
        assert_frame_equal(found.drop(columns="note"), expected.drop(columns="note"), rtol=1e-6)


def test_conditioning_in_a_residualized_study_is_the_multiple_regression(rng):
    y = COUNTS.iloc[:, 30] * 1.5 + DESIGN[:, -1] + rng.standard_normal(550)

    def t_tests(design):
        x, rest = residuals_of(COUNTS.to_numpy(float), design), residuals_of(y.to_numpy(), design)
        r, degrees = rest @ x / np.linalg.norm(x, axis=0) / np.linalg.norm(rest), 550 - 1 - design.shape[1]
        return r * np.sqrt(degrees / (1 - r**2)), degrees

    t, degrees = t_tests(DESIGN)
    se = np.sqrt(1 / (residuals_of(COUNTS.to_numpy(float), DESIGN) ** 2).sum(axis=0) / (degrees + t**2))
    snps = SNP_ROWS.assign(beta=t * se, se=se, N=550)
    panel = panel_of(in_sample=True).residualize(COVARIATES)
    found = snps.groupby("pos").pcomb.simes(ld=panel, given=snps[30:31]).query("n == 1")
    t, degrees = t_tests(np.column_stack([DESIGN, COUNTS.iloc[:, 30]]))
    np.testing.assert_allclose(found["pvalue"], 2 * stats.t.sf(np.abs(t[found.index]), degrees), rtol=1e-6)
    assert len(found) > 70


def test_a_snp_that_one_ancestry_lacks_keeps_its_place_despite_its_smaller_sample():
    counts = COUNTS.copy()
    counts.loc[ANCESTRY == "EUR", ["rs0", "rs1"]] = 0
    mixed = panel_of(counts).mix(ANCESTRY, GWAS)
    r = mixed.ld(VARIANTS["snp"]).to_numpy()
    snps = SNP_ROWS.assign(z=20 * r[1] + 0.1, N=np.where(SNP_ROWS.index < 2, 40_000, 100_000))
    both = snps, snps.assign(N=100_000)
    assert_frame_equal(*(each.pcomb.art(k=5, ld=mixed) for each in both))
    assert_frame_equal(*(each.pcomb.art(k=5, ld=mixed, given=each[1:2]) for each in both))
    fewer = snps[:3].assign(N=[15_000, 40_000, 100_000]).pcomb.decorrelate(ld=mixed)
    assert np.isnan(fewer["z"][0])


@pytest.mark.parametrize("adjust", [lambda panel, labels: panel.mix(labels, GWAS), Panel.residualize])
def test_gene_correlations_are_those_of_the_adjusted_ld(adjust, rng):
    def panel_from(rows):
        return adjust(panel_of(COUNTS.iloc[rows].reset_index(drop=True)), ANCESTRY.iloc[rows].reset_index(drop=True))

    panel = panel_from(rows := rng.integers(550, size=1000))
    found = pdcombine.gene_correlation(SNP_ROWS, panel)
    stored = Panel.from_matrix(panel.ld(VARIANTS["snp"]), variants=VARIANTS, sample_size=1000)
    np.testing.assert_allclose(found["r"], pdcombine.gene_correlation(SNP_ROWS, stored)["r"], atol=0.005)
    assert len(found) == 6
    # Of a larger panel, it uses 1,000 evenly spaced individuals.
    assert_frame_equal(pdcombine.gene_correlation(SNP_ROWS, panel_from(rows.repeat(2))), found, atol=1e-5)


def test_files_are_matched_by_id_whatever_their_order_and_pickle(tmp_path):
    variants, prefixes = VARIANTS.assign(chrom=np.arange(SNPS) // 40 + 1), [tmp_path / "one", tmp_path / "two"]
    for chrom, prefix in enumerate(prefixes, 1):
        counts = COUNTS.sample(frac=1, random_state=chrom).loc[:, (variants["chrom"] == chrom).to_numpy()]
        simulate.write_plink(prefix, counts.to_numpy(), variants[variants["chrom"] == chrom])
        prefix.with_suffix(".fam").write_text("".join(f"0 {each} 0 0 0 -9\n" for each in counts.index))
    panel = pickle.loads(pickle.dumps(Panel.from_plink(prefixes).mix(ANCESTRY, GWAS)))
    expected = correlations(mixed_covariance()) * (variants["chrom"].to_numpy() == variants[["chrom"]].to_numpy())
    np.testing.assert_allclose(panel.ld(variants["snp"]), expected, atol=1e-10)
    assert panel.locate(variants[["snp"]])["pos"].tolist() == variants["pos"].tolist()


def test_a_snp_that_the_covariates_determine_has_no_variation():
    panel = panel_of().residualize(COUNTS[["rs3"]])
    assert panel.align(VARIANTS[2:4])["fate"].tolist() == ["same", "no_variation"]


def test_ids_match_as_text_and_numbers_written_as_text_are_numbers():
    counts = COUNTS.set_axis([str(1000 + i) for i in range(550)])
    ids = pd.MultiIndex.from_arrays([["family"] * 550, 1000.0 + np.arange(550)], names=["FID", "IID"])
    found = panel_of(counts).residualize(COVARIATES.astype(str).set_axis(ids)).ld(VARIANTS["snp"])
    assert_frame_equal(found, panel_of().residualize(COVARIATES).ld(VARIANTS["snp"]))


@pytest.mark.parametrize(
    ("covariates", "kept", "message"),
    [
        (COVARIATES[5:], slice(5, None), "5 are not in the table"),
        (COVARIATES.assign(age=COVARIATES["age"][:-3]), slice(-3), "3 lack a value of 'age'"),
        (COVARIATES.assign(months=12 * COVARIATES["age"] + 1, one=1), slice(None), "'months', 'one' are constant, or"),
    ],
)
def test_missing_and_collinear_covariates_are_left_out_with_a_warning(covariates, kept, message):
    with pytest.warns(PdcombineWarning, match=message):
        found = panel_of().residualize(covariates).ld(VARIANTS["snp"])
    np.testing.assert_allclose(
        found, np.corrcoef(residuals_of(COUNTS[kept].to_numpy(float), DESIGN[kept]).T), atol=1e-9
    )


def test_a_small_population_draws_a_warning():
    with pytest.warns(PdcombineWarning, match="under 50 individuals of .'EAS'"):
        panel_of().mix(ANCESTRY[:200], {"EUR": 1, "EAS": 1})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda panel: panel.residualize(DESIGN), "takes a DataFrame"),
        (lambda panel: panel.residualize(COVARIATES.reset_index()), "must hold the individuals' ids"),
        (lambda panel: panel.residualize(pd.concat([COVARIATES, COVARIATES[:1]])), "'id0' more than once"),
        (lambda panel: panel.residualize(COVARIATES.assign(FID=IDS)), "'FID' has 550 categories"),
        (lambda panel: panel.residualize(COVARIATES.assign(age=np.inf)), "infinite"),
        (lambda panel: panel.residualize(COVARIATES.assign(age=np.nan)), "550 lack a value"),
        (lambda panel: panel.residualize(pd.DataFrame(np.eye(550, 548), IDS)), "too few individuals"),
        (
            lambda panel: panel.residualize(COVARIATES.astype(str).replace({str(COVARIATES["age"].max()): ">89"})),
            "'>89'",
        ),
        (lambda panel: panel.mix(ANCESTRY, GWAS).mix(ANCESTRY, GWAS), "mixture already"),
        (lambda panel: panel.mix(ANCESTRY.to_numpy(), GWAS), "takes a Series"),
        (lambda panel: panel.mix(ANCESTRY, {"EUR": 1, "SAS": 1}), "label 'SAS'. Its labels are"),
        (lambda panel: panel.mix(ANCESTRY, {"EUR": -1}), "effective sample size"),
        (lambda panel: panel.mix(ANCESTRY, [1, 2]), "effective sample size"),
        (lambda panel: panel.mix(ANCESTRY.mask(IDS == "id0", "SAS"), {"EUR": 1, "SAS": 1}), "too few individuals"),
        (lambda panel: Panel.from_data(COUNTS).mix(ANCESTRY, GWAS), "needs each individual's genotypes"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(PdcombineError, match=message):
        call(panel_of())


def test_row_numbers_are_not_taken_for_numeric_ids():
    for ids in np.arange(1, 551), np.arange(1, 551).astype(str):
        with pytest.raises(PdcombineError, match="must hold the individuals' ids"):
            panel_of(COUNTS.set_axis(ids)).residualize(COVARIATES.reset_index(drop=True))


def test_only_decorrelation_with_an_unadjusted_pooled_panel_draws_the_warning(rng):
    frequencies = rng.beta(8, 8, (2, 300)).repeat(200, axis=0)
    variants, labels = simulate.variants(300), pd.Series(["a", "b"]).repeat(200).reset_index(drop=True)
    pooled = pd.DataFrame(rng.binomial(2, frequencies), columns=variants["snp"])
    males = rng.binomial(2, frequencies[0], (400, 300))
    males[:60] = 2 * rng.binomial(1, frequencies[0], (60, 300))

    def told(counts, chrom=1, adjust=lambda panel: panel, **options):
        panel = Panel.from_genotypes(
            pd.DataFrame(counts, columns=variants["snp"]), variants=variants.assign(chrom=chrom)
        )
        return warnings_of(variants[:9].assign(z=0.5).pcomb.chisq, ld=adjust(panel), **options)

    assert "panel.mix()" in told(pooled)
    assert "panel.residualize()" in told(0.999 * pooled + 0.001)
    assert not told(pooled, decorrelate=False)
    assert not told(pooled, adjust=lambda panel: panel.residualize(labels))
    assert not told(pooled, adjust=lambda panel: panel.mix(labels, {"a": 1, "b": 2}))
    assert "panel.residualize()" in told(pooled, adjust=lambda panel: panel.residualize(pd.Series(rng.random(400))))
    assert not told(pooled[:200])
    males[:60, 0] = 1  # an error of genotyping
    assert not told(males) + told(males, "X") + told(males[:60])


def test_a_covariate_of_minus_nine_draws_a_warning_unless_it_is_an_ordinary_value():
    rng = np.random.default_rng(1)
    panel = Panel.from_genotypes(pd.DataFrame(rng.integers(3, size=(550, 3)), IDS))
    age = pd.Series(rng.integers(20, 80, 550), IDS, name="age")
    assert "'age' have values of -9" in warnings_of(panel.residualize, age.mask(IDS == "id7", -9))
    assert warnings_of(panel.residualize, age - 50) == ""
