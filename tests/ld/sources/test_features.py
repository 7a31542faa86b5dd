"""Panel.from_data, and correlation matrices from few samples."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

from pdcombine import Panel, PdcombineError, PdcombineWarning
from tests.ld.helpers import pair_ld, warnings_of
from tests.simulation import genotypes as simulate


@pytest.fixture
def study():
    return simulate.proteomics(40, 12, np.random.default_rng(0))


def test_it_is_the_correlated_null_of_the_datas_correlations(study):
    peptides, residuals = study
    by_protein = peptides.rename(columns={"logFC": "beta"}).groupby("protein")
    panel = pickle.loads(pickle.dumps(Panel.from_data(residuals.iloc[:, ::-1])))
    expected = by_protein.pcomb.chisq(ld=residuals.corr(), decorrelate=False)
    assert_frame_equal(by_protein.pcomb.chisq(ld=panel), expected, rtol=1e-6)


def test_each_pair_is_correlated_over_the_samples_that_have_both():
    _, residuals = simulate.proteomics(2, 300, np.random.default_rng(0), missing=0.2)
    assert_frame_equal(Panel.from_data(residuals).ld(residuals.columns), residuals.corr(), atol=1e-9)


def test_few_samples_with_gaps_give_every_protein_a_quiet_and_valid_result():
    peptides, residuals = simulate.proteomics(1000, 6, np.random.default_rng(0), missing=0.15)
    result = peptides.dropna().groupby("protein").pcomb.fisher(ld=Panel.from_data(residuals))
    assert result["pvalue"].notna().all()
    assert (result["pvalue"] <= 0.05).mean() <= 0.065


def test_a_chance_negative_correlation_is_no_evidence_of_a_direction():
    panel = Panel.from_data(pd.DataFrame({"a": [2, -1, 0.4, -1.4, 0], "b": [-2, 1.1, -0.5, 1.3, 0.1]}))
    peptides = pd.DataFrame({"peptide": ["a", "b"], "pvalue": [0.3, 0.4], "logFC": 1})
    assert peptides.pcomb.stouffer(ld=panel, direction="either")["pvalue"].item() > 0.3
    assert peptides.pcomb.stouffer(ld=panel, signed=True)["pvalue"].item() > 0.3


@pytest.mark.parametrize("options", [{}, {"ld_n": 120}, {"keep_variance": 0.95}])
def test_decorrelation_keeps_the_sign_of_a_correlation(options):
    values = np.random.default_rng(0).multivariate_normal([0, 0], [[1, -0.6], [-0.6, 1]], 120)
    data = pd.DataFrame(values, columns=["a", "b"])
    peptides = pd.DataFrame({"peptide": ["a", "b"], "z": [2.2, -1.8]})
    found = peptides.pcomb.chisq(ld=Panel.from_data(data), decorrelate=True, **options)
    assert_frame_equal(found, peptides.pcomb.chisq(ld=data.corr(), **options))
    assert found["pvalue"].item() > 0.05


def test_a_feature_that_is_constant_or_absent_is_dropped_and_counted(study):
    peptides, residuals = study
    panel = Panel.from_data(residuals.assign(pep0=0.1 + 0.2).drop(columns="pep1"))
    result = peptides.groupby("protein").pcomb.chisq(ld=panel)
    assert result["n_dropped"].tolist() == [2] + [0] * 39
    assert peptides[:1].pcomb.chisq(ld=panel)["pvalue"].item() == pytest.approx(peptides["pvalue"][0])


def test_messages_speak_of_features(study):
    peptides, residuals = study
    peptides.loc[len(peptides) - 1, "pvalue"] = 1e-30
    with pytest.warns(PdcombineWarning, match="features") as caught:
        peptides.groupby("protein").pcomb.chisq(ld=Panel.from_data(residuals.iloc[:, :-2].iloc[:, 100:]))
    with pytest.raises(PdcombineError, match="features in columns") as refused:
        peptides.pcomb.chisq(ld=Panel.from_data(residuals.T))
    for word in "SNP", "allele", "build", "align":
        assert word not in f"{caught[0].message} {refused.value}"


@pytest.mark.parametrize(("samples", "missing"), [(6, 0), (12, 0), (40, 0), (40, 0.15)])
def test_decorrelating_by_few_samples_draws_a_note(samples, missing):
    peptides, residuals = simulate.proteomics(60, samples, np.random.default_rng(0), missing)
    panel = Panel.from_data(residuals)
    for options in {"ld": residuals.corr()}, {"ld": panel}, {"ld": panel, "ld_n": samples}:
        with pytest.warns(PdcombineWarning, match="too few samples"):
            result = peptides.groupby("protein").pcomb.fisher(sign="logFC", decorrelate=True, **options)
        assert result["note"][result["n"] > 2].str.contains("too few samples").all()


def test_many_samples_and_in_sample_singular_ld_stay_quiet():
    rng = np.random.default_rng(0)
    peptides, residuals = simulate.proteomics(30, 2000, rng)
    for ld in residuals.corr(), Panel.from_data(residuals):
        assert (peptides.groupby("protein").pcomb.fisher(ld=ld, sign="logFC", decorrelate=True)["note"] == "").all()
    genotypes = pd.DataFrame(rng.binomial(2, 0.4, (60, 200))).add_prefix("rs")
    z = ((genotypes - genotypes.mean()) / genotypes.std() / np.sqrt(59)).T @ rng.standard_normal(60)
    assert (z.to_frame("z").groupby(np.arange(200) // 10).pcomb.fisher(ld=genotypes.corr())["note"] == "").all()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda frame: frame.to_numpy(), "takes a DataFrame"),
        (lambda frame: frame[:3], "needs 4 rows"),
        (lambda frame: frame.assign(arm="a"), "'arm' do not hold numbers"),
        (lambda frame: frame.assign(pep3=-np.inf), "'pep3' have infinite"),
        (lambda frame: frame.rename(columns={"pep1": "pep2"}), "more than once"),
    ],
)
def test_bad_data_is_refused(study, spoil, message):
    with pytest.raises(PdcombineError, match=message):
        Panel.from_data(spoil(study[1]))


@pytest.mark.parametrize(("samples", "features", "noted"), [(39, 2, True), (40, 2, False), (5, 1, False)])
def test_decorrelation_wants_twenty_samples_for_each_feature(samples, features, noted):
    data = pd.DataFrame(np.random.default_rng(0).standard_normal((samples, features)), columns=simulate.ids(features))
    rows = simulate.as_genes(np.full(features, -0.5))
    assert ("too few samples" in warnings_of(rows.pcomb.chisq, ld=Panel.from_data(data), decorrelate=True)) == noted


@pytest.mark.parametrize("samples", [10, 199, 200])
def test_a_direction_ignores_the_signs_of_under_200_samples(samples):
    data = pd.DataFrame(
        np.random.default_rng(0).multivariate_normal([0, 0], pair_ld(-0.5), samples), columns=simulate.ids(2)
    )
    r = data.corr().iloc[0, 1]
    r = r if samples >= 200 else abs(r) + 0.5 * (1 - abs(r)) / samples
    result = simulate.as_genes([1.0, 1.5]).pcomb.stouffer(direction="up", ld=Panel.from_data(data))
    assert result["pvalue"].item() == pytest.approx(stats.norm.sf(2.5 / np.sqrt(2 + 2 * r)))


def test_a_pair_of_features_needs_three_samples_in_common():
    a, b = [1.0, 2, 4, 7, np.nan, np.nan], [np.nan, 3.0, 1, 2, 9, 4]
    three = pd.DataFrame({"a": a, "b": b})
    assert Panel.from_data(three).ld(["a", "b"]).iloc[0, 1] == pytest.approx(three.corr().iloc[0, 1])
    two = three.mask(three == 3)
    standard = ((two - two.mean()) / np.sqrt(((two - two.mean()) ** 2).sum())).fillna(0)
    assert Panel.from_data(two).ld(["a", "b"]).iloc[0, 1] == pytest.approx(standard["a"] @ standard["b"])
