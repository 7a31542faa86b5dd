"""The correlated null. tests/calibration has the same checks at depths that take too long here."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats
from scipy.stats import norm

import pdcombine
from pdcombine.ld.monte_carlo import NullModel
from pdcombine.methods import METHODS
from tests.calibration import simulator
from tests.calibration.panels import correlated_rates, near_ties
from tests.ld.helpers import COUNTS, VARIANTS, panel_of
from tests.reference import textbook
from tests.simulation import genotypes as simulate

GENE_COUNTS = simulate.genotypes(300, 12, np.random.default_rng(0))
LD = simulate.labelled(np.corrcoef(GENE_COUNTS.T))
SNPS = simulate.as_genes(simulate.null_scores(GENE_COUNTS, 4, np.random.default_rng(1)) * [[1], [1.5], [2.5], [4]])


def assert_close(result, truth, truth_se=0.0):
    assert ((result["pvalue"] - truth).abs() <= 4 * np.hypot(result["pvalue_se"], truth_se) + 1e-9 * truth).all()


def test_against_brute_force():
    observed, draws = simulator.signals(LD.to_numpy(), [1.5, 3, 4], 2, np.random.default_rng(2)), 400_000
    truths = simulator.by_brute_force(LD.to_numpy(), observed, draws, np.random.default_rng(3))
    assert truths.min() < 1e-3
    for z, truth in zip(observed, truths, strict=True):
        assert_close(simulator.simulated(z, LD.to_numpy()), truth, np.sqrt(truth / draws))


@pytest.mark.filterwarnings("ignore:(?s).*simulated P-value is imprecise")  # which it may be at 1e-32
@pytest.mark.parametrize("depth", [3, 8, 20, 32])
def test_against_exact_answers(depth):
    for _, z, ld, truth in simulator.exact_cases(10, depth):
        result = simulator.simulated(z, ld)
        assert_close(result, truth, 0.01 * truth)
        assert (result["pvalue_se"] <= result["pvalue"] * (0.1 if depth <= 8 else 0.3)).all()


@pytest.mark.filterwarnings("ignore::pdcombine.PdcombineWarning")
@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize(
    "method", sorted(METHODS.keys() - {"omnibus", "ridge", "harmonic", "mudholkar_george", "bonferroni"})
)
def test_identity_ld_gives_the_independent_null(method, alternative):
    snps = pd.DataFrame({"z": np.array([3.2, 2.1, 1.0, -0.4, 0.7]) * (-1 if alternative == "less" else 1)})
    result = snps.pcomb.combine(method, ld=np.eye(5), decorrelate=False, alternative=alternative)
    truth = snps.pcomb.combine(method, alternative=alternative)["pvalue"]
    assert_close(result if "pvalue_se" in result else result.assign(pvalue_se=0.0), truth)


@pytest.mark.filterwarnings("ignore:(?s).*importance sampling is unreliable")
@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
@pytest.mark.parametrize(
    ("method", "p"), [("rra", [2e-4, 3e-4, 4e-4]), ("pearson", [0.08] * 7), ("fisher", [1e-6] * 7 + [0.5] * 43)]
)
def test_a_tail_that_needs_several_hardly_linked_rows(method, p, alternative):
    ld = 1e-5 + (1 - 1e-5) * np.eye(len(p))
    result = pd.Series(p).pcomb.combine(method, ld=ld, alternative=alternative, decorrelate=False)
    assert_close(result, pd.Series(p).pcomb.combine(method)["pvalue"])


@pytest.mark.filterwarnings("ignore::pdcombine.PdcombineWarning")
@pytest.mark.parametrize("draws", [4000, 50_000])
def test_a_tail_that_no_proposal_finds_is_never_far_too_small(draws):
    """Under negative correlations, Pearson's statistic is extreme where all the scores are small."""
    ld = np.corrcoef(simulate.genotypes(500, 20, np.random.default_rng(0)).T)
    z = np.random.default_rng(1).multivariate_normal(np.zeros(20), ld, 200_000)
    ranks = np.array([40, 60, 100, 200, 400, 1000, 2000])
    genes = simulate.as_genes(z[np.argsort(-norm.logcdf(z).sum(axis=1))[ranks]]).groupby("gene")
    result = genes.pcomb.pearson(ld=simulate.labelled(ld), alternative="greater", decorrelate=False, n_resamples=draws)
    assert (result["pvalue"] > ranks / len(z) / 3).all()


@pytest.mark.slow
def test_two_standard_errors_cover_the_truth():
    (_, z, ld, truth), _ = simulator.exact_cases(8, 7)
    runs = pd.concat(pd.DataFrame({"z": z}).pcomb.art(k=5, ld=ld, decorrelate=False, rng=seed) for seed in range(150))
    assert ((runs["pvalue"] - truth[0]).abs() <= 2 * runs["pvalue_se"]).mean() >= 0.9
    assert runs["pvalue"].mean() == pytest.approx(truth[0], rel=0.03)


def test_unsigned_p_takes_the_correlated_null_by_default():
    result = simulate.unsigned(SNPS).groupby("gene").pcomb.art(k=3, ld=LD)
    assert_frame_equal(result, SNPS.groupby("gene").pcomb.art(k=3, ld=LD, decorrelate=False), rtol=1e-6, atol=0)
    assert set(result["dependence"]) == {"correlated"}


def test_a_result_depends_on_its_own_group_and_method_alone():
    def run(snps, methods=("rtp",), **options):
        result = simulate.unsigned(snps).groupby("gene").pcomb.combine(list(methods), k=3, ld=LD, **options)
        return result[result["method"] == "rtp"]["pvalue"].tolist()

    expected = run(SNPS)
    assert run(SNPS.sample(frac=1, random_state=0)) == run(SNPS, workers=2) == expected
    assert run(SNPS, ["sidak", "rtp", "fisher"]) == pytest.approx(expected, rel=1e-9)
    assert run(SNPS[SNPS["gene"] == 2]) == expected[2:3]
    assert run(SNPS, rng=1) != expected


@pytest.mark.filterwarnings("ignore::pdcombine.PdcombineWarning")
@pytest.mark.parametrize("options", [{}, {"direction": "either"}, {"weights": "w"}], ids=str)
def test_groups_that_are_simulated_together_get_what_they_would_alone(options):
    rng = np.random.default_rng(5)
    peptides, residuals = simulate.proteomics(30, 8, rng, missing=0.15, effects=rng.choice([0, 0, 4], 30))
    peptides = peptides.dropna().assign(w=lambda rows: rng.uniform(1, 5, len(rows)))
    methods = ["stouffer", "simes"] if "weights" in options else ["fisher", "art", "arta", "stouffer"]

    def run(rows):
        return rows.groupby("protein").pcomb.combine(methods, ld=pdcombine.Panel.from_data(residuals), **options)

    together = run(peptides)
    assert together["pvalue"].min() < 0.001
    for chosen in [3], [4, 20], range(0, 30, 7):
        apart = run(peptides[peptides["protein"].isin(chosen)])
        expected = together[together["protein"].isin(chosen)]
        np.testing.assert_allclose(apart[["pvalue", "pvalue_se"]], expected[["pvalue", "pvalue_se"]], rtol=1e-12)


def test_a_failure_in_one_simulation_stops_no_other(monkeypatch):
    snps = SNPS.drop([0, 13, 26, 39])  # so that each gene has LD of its own
    genes, axes = simulate.unsigned(snps).groupby("gene"), vars(NullModel)["principal_axes"]
    expected = genes.pcomb.art(k=3, ld=LD)

    def failing(model):
        if np.isclose(model.observed[-1], snps["z"][snps["gene"] == 3].abs().max()):
            raise np.linalg.LinAlgError("no convergence")
        return axes.__get__(model)

    monkeypatch.setattr(NullModel, "principal_axes", property(failing))
    with pytest.warns(pdcombine.PdcombineWarning, match="no convergence"):
        result = genes.pcomb.art(k=3, ld=LD)
    assert result["pvalue"].isna().tolist() == [False, False, False, True]
    np.testing.assert_array_equal(result["pvalue"][:3], expected["pvalue"][:3])


@pytest.mark.parametrize("container", [list, np.array])
def test_arguments_that_cannot_be_hashed(container):
    p = pd.Series([0.02, 0.5, 0.04, 0.7])
    result = p.pcomb.combine(["sidak", "arta"], k=2, rank_weights=container([1, 3]), ld=0.001 + 0.999 * np.eye(4))
    assert_close(result, p.pcomb.combine(["sidak", "arta"], k=2, rank_weights=[1, 3])["pvalue"], 0.004)


def test_one_draw_beyond_the_trial_is_no_estimate():
    for method in "sidak", "fisher":
        with pytest.warns(pdcombine.PdcombineWarning, match="upper bound"):
            result = pd.Series([1e-9, 0.4]).pcomb.combine(method, ld=[[1, 0.3], [0.3, 1]], n_resamples=1001)
        assert result["pvalue"].item() > 1e-6


def test_too_few_draws_are_noted():
    with pytest.warns(pdcombine.PdcombineWarning, match="upper bound"):
        bound = pd.DataFrame({"z": np.full(12, 9.0)}).pcomb.art(ld=LD.to_numpy(), decorrelate=False, n_resamples=500)
    with pytest.warns(pdcombine.PdcombineWarning, match="imprecise"):
        rough = pd.DataFrame({"z": np.full(12, 5.0)}).pcomb.art(ld=LD.to_numpy(), decorrelate=False, n_resamples=1200)
    assert 0 < rough["pvalue"].item() < bound["pvalue"].item()


def slow(*values):
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]


@pytest.mark.parametrize("mlog10p", [0.001, 0.3, 2, 9, 100, 1100])
@pytest.mark.parametrize("form", ["real", *slow("singular", "nearly equal", "one large"), "two"])
def test_chisq_is_exact(form, mlog10p):
    counts = simulate.genotypes(20, 60, np.random.default_rng(4))
    ld = {
        "real": LD.to_numpy(),
        "singular": np.corrcoef(counts[:, counts.std(axis=0) > 0].T),
        "nearly equal": 0.001 + 0.999 * np.eye(40),
        "one large": 0.99 + 0.01 * np.eye(40),
        "two": np.array([[1, 0.8], [0.8, 1]]),
    }[form]
    coding = (-1) ** np.arange(len(ld))
    ld, values = ld * coding * coding[:, None], np.linalg.eigvalsh(ld)
    total = len(ld) * min(mlog10p, 1) ** 0.3 + values.max() * 4.6 * max(mlog10p - 1, 0)
    result = pd.DataFrame({"z": np.full(len(ld), np.sqrt(total / len(ld)))}).pcomb.chisq(ld=ld, decorrelate=False)
    truth = float(textbook.weighted_chisq(values[values > 1e-9].tolist(), total))
    assert -result["mlog10p"].item() * np.log(10) == pytest.approx(truth, rel=1e-8, abs=1e-8)


def test_signed_stouffer_is_normal():
    weights, z = np.linspace(1, 2, 12), SNPS["z"][:12]
    result = SNPS[:12].pcomb.stouffer(signed=True, weights=weights, ld=LD, decorrelate=False)
    assert result["pvalue"].item() == pytest.approx(2 * norm.sf(abs(weights @ z) / np.sqrt(weights @ LD @ weights)))


def test_omnibus_is_the_cauchy_combination_of_its_parts():
    genes = SNPS.groupby("gene")
    parts = [genes.pcomb.cauchy(), genes.pcomb.chisq(ld=LD, decorrelate=False), genes.pcomb.art(k=3, ld=LD)]
    for snps, used in (SNPS, parts), (simulate.unsigned(SNPS), parts[:2]):
        expected = pd.concat(part[["gene", "pvalue"]] for part in used).groupby("gene").pcomb.cauchy()
        np.testing.assert_allclose(snps.groupby("gene").pcomb.omnibus(k=3, ld=LD)["pvalue"], expected["pvalue"])


@pytest.mark.slow
def test_methods_on_gaps_hold_their_level_where_the_panel_has_ties_and_the_study_near_ties():
    calls = [("arta", {"k": 5}), ("arta", {"k": 5, "rule": "best"}), ("rank_gamma", {"k": 5})]
    rates = correlated_rates(*near_ties(20_000, np.random.default_rng(0)), calls)
    assert rates[0.05].between(0.03, 0.065).all()
    assert (rates[0.001] <= 0.0025).all()


def test_nearly_equal_p_values_are_no_stronger_than_equal_ones():
    equal, near = (pd.DataFrame({"p": 0.04 + step * np.arange(9)}) for step in (0, 1e-5))
    for snps in equal, near:
        assert_close(snps.pcomb.arta(k=5, rule="best", ld=np.ones((9, 9))), 0.04, 0.001)


@pytest.mark.parametrize(("size", "aim"), [(2.5, 0.06), (4.5, 0.06), (9.0, 0.09)])
def test_a_simulation_reaches_its_aim_and_then_stops(size, aim):
    ld = np.corrcoef(COUNTS[:, :30].T)
    z = size * ld[3] + 0.2 * simulate.null_scores(COUNTS[:, :30], 8, np.random.default_rng(0))
    result = simulate.as_genes(z).groupby("gene").pcomb.fisher(ld=ld, decorrelate=False, n_resamples=50_000)
    errors = result["pvalue_se"] / result["pvalue"]
    assert errors.max() <= aim
    assert errors.median() > aim / 4


def test_independent_chromosomes_are_simulated_as_one_null():
    variants = VARIANTS[:6].assign(chrom=[1, 2, 1, 2, 1, 2])
    rows, same = variants.assign(z=[2.5, -1, 2.2, 0.3, 1.9, 2.8]), np.equal.outer(*[variants["chrom"].to_numpy()] * 2)
    found = rows.pcomb.fisher(ld=panel_of(COUNTS[:, :6], variants), direction="up", decorrelate=False).iloc[0]
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(6), np.corrcoef(COUNTS[:, :6].T) * same, 400_000)
    truth = np.mean(stats.norm.logsf(draws).sum(axis=1) <= stats.norm.logsf(rows["z"]).sum())
    assert abs(found["pvalue"] - truth) < 4 * np.hypot(found["pvalue_se"], np.sqrt(truth / len(draws)))


@pytest.mark.parametrize("method", ["sidak", "rtp", *slow("simes", "cauchy")])
def test_the_far_tail_of_a_large_group_covers_every_snp(method):
    """No two of these unlinked SNPs exceed such a threshold together, so the tail is L times the smallest P-value."""
    rng = np.random.default_rng(0)
    counts = pd.DataFrame(rng.binomial(2, 0.4, (80, 3000)))
    snps = pd.DataFrame({"snp": counts.columns, "p": [1e-25, *rng.uniform(0.01, 0.9, 2999)]})
    options = {"k": 1} if method == "rtp" else {}
    result = snps.pcomb.combine(method, ld=pdcombine.Panel.from_genotypes(counts), **options).iloc[0]
    assert abs(result["pvalue"] - 3000e-25) < 3 * result["pvalue_se"] < 1000e-25


@pytest.mark.filterwarnings("ignore::pdcombine.PdcombineWarning")
@pytest.mark.parametrize(
    ("method", "options", "p", "noted"),
    [
        ("rra", {}, 0.01, True),
        ("wilkinson", {"r": 0.5}, 0.01, True),
        ("rra", {}, 0.2, False),
        ("rra", {"k": 5}, 1e-4, False),
        ("fisher", {}, 0.01, False),
    ],
)
def test_a_far_tail_that_needs_many_rows_has_a_note(method, options, p, noted):
    rows = pd.Series([*np.linspace(p / 2, p, 12), *np.linspace(0.3, 0.9, 12)])
    result = rows.pcomb.combine(method, ld=0.001 + 0.999 * np.eye(24), **options)
    assert ("is unreliable" in result["note"].item()) == noted


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pdcombine.PdcombineWarning")
def test_missing_genotypes_leave_the_far_tail_right_or_have_a_note():
    rng = np.random.default_rng(0)
    counts = pd.DataFrame(rng.binomial(2, 0.4, (60, 2050)).astype(float))
    snps = pd.DataFrame({"snp": counts.columns, "p": [1e-13, *rng.uniform(0.01, 0.9, 2049)]})
    one, many = (
        snps.pcomb.combine(["simes", "sidak"], ld=pdcombine.Panel.from_genotypes(counts.mask(missing)))
        for missing in (np.outer(counts.index < 35, counts.columns == 999), rng.random(counts.shape) < 0.08)
    )
    assert_close(one, 2050e-13, 5e-12)
    assert_close(many[1:], 2050e-13, 5e-12)
    assert pd.concat([one, many])["note"].str.contains("widen").tolist() == [False, False, True, False]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pdcombine.PdcombineWarning")
@pytest.mark.parametrize(("count", "missing", "noted"), [(2050, 0.4, True), (2050, 0.01, False), (100, 0.1, False)])
def test_missing_genotypes_in_many_snps_never_make_a_sum_liberal(count, missing, noted):
    rng = np.random.default_rng(0)
    latent = rng.standard_normal((2, 150, 10)).repeat(count // 10, axis=2) + rng.normal(0, 0.3, (2, 150, count))
    counts = pd.DataFrame((latent > 0).sum(axis=0).astype(float))
    snps = pd.DataFrame({"snp": counts.columns, "z": 1.5})
    masked = counts.mask((rng.random(counts.shape) < missing) & (counts.columns % 9 < 4))
    complete, found = (
        snps.pcomb.combine(["fisher", "chisq"], ld=pdcombine.Panel.from_genotypes(each), decorrelate=False)
        for each in (counts, masked)
    )
    ratio = found["pvalue"] / complete["pvalue"]
    assert ratio.between(*((2, np.inf) if noted else (0.75, 1.5))).all()
    assert found["note"].str.contains("widen").tolist() == [noted, noted]


@pytest.mark.filterwarnings("ignore::pdcombine.PdcombineWarning")
def test_many_poorly_called_snps_leave_sidak_right_and_other_methods_with_a_note():
    rng = np.random.default_rng(0)
    counts = pd.DataFrame(rng.binomial(2, 0.4, (100, 2050)).astype(float))
    counts.iloc[:75, 1::10] = np.nan
    snps = pd.DataFrame({"snp": counts.columns, "p": [1e-6, *rng.uniform(0.01, 0.9, 2049)]})
    result = snps.pcomb.combine(["sidak", "simes"], ld=pdcombine.Panel.from_genotypes(counts))
    assert result["pvalue"][0] == pytest.approx(2050e-6, rel=0.05)
    assert result["note"].str.contains("widen").tolist() == [False, True]
    by_monte_carlo = snps.pcomb.sidak(ld=pdcombine.Panel.from_genotypes(counts), n_resamples=1200)
    assert "widen" in by_monte_carlo["note"].item()


@pytest.mark.filterwarnings("ignore::pdcombine.PdcombineWarning")
@pytest.mark.parametrize(("copies", "noted"), [(410, True), (2, False)])
def test_sidak_has_a_note_where_missing_genotypes_loosen_tight_ld(copies, noted):
    rng = np.random.default_rng(0)
    counts = pd.DataFrame(rng.binomial(2, 0.4, (150, 2050 // copies)).repeat(copies, axis=1).astype(float))
    snps = pd.DataFrame({"snp": counts.columns, "p": 1e-5})
    result = snps.pcomb.sidak(ld=pdcombine.Panel.from_genotypes(counts.mask(rng.random(counts.shape) < 0.06)))
    assert (result["pvalue"].item() > 2 * 1e-5 * 2050 / copies) == noted  # the clusters are nearly independent
    assert ("widen" in result["note"].item()) == noted


@pytest.mark.filterwarnings("ignore::pdcombine.PdcombineWarning")
@pytest.mark.parametrize("decorrelate", [False, True])
@pytest.mark.parametrize(("shared", "noted"), [(0, True), (5, True), (40, False)])
def test_a_panel_merged_from_two_arrays_has_a_note(shared, noted, decorrelate):
    counts = pd.DataFrame(np.random.default_rng(0).binomial(2, 0.4, (200, 6)).astype(float))
    counts.iloc[:100, ::2] = counts.iloc[100 + shared :, 1::2] = np.nan
    snps = pd.DataFrame({"snp": counts.columns, "z": 1.0})
    result = snps.pcomb.chisq(ld=pdcombine.Panel.from_genotypes(counts), decorrelate=decorrelate)
    assert ("hardly ever genotyped" in result["note"].item()) == noted
