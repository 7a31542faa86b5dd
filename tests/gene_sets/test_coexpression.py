"""The test for co-expressed genes, against a dense version of its formula and its own null."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import pdcombine
from pdcombine import Panel, PdcombineError, PdcombineWarning
from tests.calibration.expression import differential, null_rates, simulated

SAMPLES, GENES = 12, 1500


class Study:
    """The genes of "up" and "down" go that way, and those of each set are co-expressed."""

    def __init__(self, missing=0.0):
        rng = np.random.default_rng(0)
        values, self.treated = rng.standard_normal((SAMPLES, GENES)), np.arange(SAMPLES) >= SAMPLES // 2
        self.gene_set = np.repeat(np.arange(4), [60, 40, 100, 8 + SAMPLES])
        values[:, : len(self.gene_set)] += 0.6 * rng.standard_normal((SAMPLES, 4))[:, self.gene_set]
        values[self.treated, :100] += np.repeat([3, -3], [60, 40])
        expression = pd.DataFrame(values).add_prefix("g").mask(rng.random(values.shape) < missing)
        self.genes, self.residuals = differential(expression, self.treated)
        names = np.array(["up", "down", "large", "small"])[self.gene_set]
        self.sets = pd.DataFrame({"pathway": names, "gene": self.genes["gene"][: len(names)]})
        self.panel = Panel.from_data(self.residuals)

    def enrich(self, genes=None, **options):
        options = {"sets": None if "properties" in options else self.sets, "correlation": self.panel, **options}
        return (self.genes if genes is None else genes).pcomb.enrich(**options)

    def dense(self, sets, power, covariates):
        """t and its degrees of freedom for each column of ``sets``, with the whole matrix of correlations."""
        p = self.genes["pvalue"]
        z = stats.norm.isf(p) if power == 2 else stats.norm.isf(p / 2) * np.sign(self.genes["logFC"])
        z = np.maximum(z, -3)
        design = np.column_stack([np.ones(GENES), *covariates])
        rest = np.eye(GENES) - design @ np.linalg.pinv(design)
        units = (self.residuals / np.sqrt((self.residuals**2).sum())).fillna(0).to_numpy()
        k, c = (units.T @ units) ** power, rest @ sets
        size = (c * c).sum(axis=0)
        factor = np.maximum(1, (c * (k @ c)).sum(axis=0) / size / np.mean((rest * k).sum(axis=1)))
        variance = z @ rest @ z / (GENES - design.shape[1]) + factor - 1
        rho = (factor - 1) / (np.count_nonzero(sets, axis=0) - 1)
        return z @ c / np.sqrt(variance * size), (SAMPLES - 2) / ((1 - rho) * factor / variance) ** 2


@pytest.fixture(scope="module")
def study():
    return Study()


@pytest.mark.parametrize("missing", [0, 0.03])
@pytest.mark.parametrize(("direction", "power"), [("up", 1), (None, 2)])
def test_the_statistic_is_that_of_the_dense_formula(missing, direction, power):
    study = Study(missing)
    indicators = pd.get_dummies(study.sets.set_index("gene")["pathway"], dtype=float)[study.sets["pathway"].unique()]
    indicators = indicators.reindex(study.genes["gene"], fill_value=0)
    covariate = pd.Series(np.linspace(0, 1, GENES), index=study.genes["gene"])
    for covariates in [], [covariate]:
        t, df = study.dense(indicators.to_numpy(), power, covariates)
        options = {"direction": direction, "covariates": covariates[0] if covariates else None}
        found = study.enrich(**options)
        np.testing.assert_allclose(found["statistic"], t, rtol=2e-3)
        assert (found["pvalue"] >= 0.95 * np.minimum(stats.t.sf(t, df), 0.5)).all()
        larger = indicators[["large"]]  # a smaller one would be clipped
        as_property = study.enrich(properties=larger, alternative="greater", **options)
        assert as_property["statistic"].item() == pytest.approx(t[2], rel=2e-3)


@pytest.mark.filterwarnings("ignore:.*equally co-expressed")
def test_a_mean_correlation_is_cameras_variance_factor(study):
    correlated = study.enrich(correlation=0.05, direction="up")
    independent = study.enrich(correlation=1e-12, direction="up")
    np.testing.assert_allclose(
        (independent["statistic"] / correlated["statistic"]) ** 2, 1 + 0.05 * (correlated["n"] - 1)
    )


def test_either_is_twice_the_better_direction(study):
    up, down, either = (study.enrich(direction=each, lead_columns="logFC") for each in ("up", "down", "either"))
    np.testing.assert_allclose(either["pvalue"], np.minimum(2 * np.minimum(up["pvalue"], down["pvalue"]), 1))
    assert either["direction"][:2].tolist() == ["up", "down"]
    assert either.pcomb.adjust()["reject"].tolist() == [True, True, False, False]
    assert either["lead_logFC"].tolist() == study.genes.set_index("gene")["logFC"][either["lead"]].tolist()


def test_a_property_and_its_negative_have_one_p_value(study):
    inside = study.genes["gene"].isin(study.sets["gene"][:100]).set_axis(study.genes["gene"])
    one, other = study.enrich(properties=pd.DataFrame({"x": 1.0 * inside, "minus": -1.0 * inside}))["mlog10p"]
    assert one == pytest.approx(other, rel=0.02)


def test_p_values_that_may_be_one_sided_are_allowed_for(study):
    one_sided = study.genes.assign(
        pvalue=np.where(study.genes["logFC"] > 0, 0, 1) + np.sign(study.genes["logFC"]) * study.genes["pvalue"] / 2
    )
    expected = study.enrich(direction="up")["statistic"]
    for genes in one_sided, one_sided[["gene", "pvalue"]]:
        assert (study.enrich(genes)["statistic"].abs() <= 1.001 * expected.abs()).all()


def test_a_named_sign_shows_that_p_is_two_sided(study):
    assert_frame_equal(study.enrich(study.genes.rename(columns={"logFC": "diff"}), sign="diff"), study.enrich())


@pytest.mark.parametrize("direction", [None, "up", "either"])
@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda s: {"genes": s.genes.assign(pvalue=s.genes["pvalue"] / 20)}, "looks filtered"),
        (lambda s: {"genes": s.genes[s.genes["logFC"].abs() > 0.5]}, "chosen by their P-values or effects"),
        (lambda s: {"genes": s.genes.rename(columns={"pvalue": "adj.P.Val"}), "p": "adj.P.Val"}, "looks adjusted"),
        (lambda s: {"correlation": Panel.from_data(s.residuals + 9)}, "like the measurements themselves"),
    ],
)
def test_common_mistakes_are_warned_of(study, mistake, message, direction):
    with pytest.warns(PdcombineWarning, match=message):
        study.enrich(direction=direction, **mistake(study))


def test_correlations_given_as_samples_warn(study):
    with pytest.warns(PdcombineWarning, match="matrix of correlations"):
        Panel.from_data(study.residuals.iloc[:, :30].corr())


def test_genes_that_were_not_measured_draw_no_warning(study):
    unmeasured = study.sets.assign(gene="not " + study.sets["gene"])
    assert study.enrich(sets=pd.concat([study.sets, unmeasured]))["n_dropped"].tolist() == [60, 40, 100, 20]


def test_names_and_order_change_nothing(study):
    renamed = study.genes.rename(columns={"pvalue": "mine", "logFC": "change"})[::-1]
    panel = Panel.from_data(study.residuals.iloc[::-1, ::-1])
    found = study.enrich(renamed, p="mine", sign="change", direction="down", correlation=panel)
    assert_frame_equal(found, study.enrich(direction="down"), rtol=1e-4)


@pytest.mark.slow
def test_shuffled_labels_control_type_i_error():
    expression, sets = simulated(20, 1500, 150)
    assert (null_rates(expression, sets, 20, 12)[:, :2] <= [0.07, 0.003]).all()


def test_genes_without_residuals_are_left_out(study):
    with pytest.warns(PdcombineWarning, match="500 of 1,500 genes have no residuals"):
        found = study.enrich(correlation=Panel.from_data(study.residuals.iloc[:, :1000]))
    assert_frame_equal(found, study.enrich(study.genes[:1000]))


@pytest.mark.parametrize("has_positions", [False, True])
def test_expression_without_correlations_is_warned_of_unless_it_is_said_to_be_independent(study, has_positions):
    genes = study.genes.assign(chrom=1, start=10**7 * np.arange(GENES), end=10**7 * np.arange(GENES) + 1)
    genes = genes.rename(columns={"logFC": "t"}) if has_positions else study.genes
    with pytest.warns(PdcombineWarning, match="taken to be independent"):
        found = study.enrich(genes, correlation=None)
    assert_frame_equal(found, study.enrich(genes, correlation=0))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda s: {"correlation": s.residuals}, r"Panel.from_data\(residuals\)"),
        (lambda s: {"correlation": 1.0}, "from 0 up to 1"),
        (lambda s: {"correlation": -0.1}, "from 0 up to 1"),
        (lambda s: {"correlation": Panel.from_data(s.residuals.add_prefix("x"))}, "a column for each gene"),
        (lambda s: {"correlation": Panel.from_data(pd.DataFrame(s.residuals.to_numpy()))}, "only numbered"),
        (lambda s: {"model": "gls"}, "table of neighbours"),
        (lambda s: {"direction": "up", "alternative": "less"}, "already sets"),
        (lambda s: {"genes": s.genes.drop(columns="logFC"), "direction": "up"}, "sign="),
        (lambda s: {"lead_columns": ["absent"]}, "absent"),
    ],
)
def test_bad_input_is_refused(study, options, message):
    with pytest.raises(PdcombineError, match=message):
        study.enrich(**options(study))


@pytest.mark.slow
def test_a_set_that_follows_one_factor_controls_type_i_error_when_two_sided():
    """Each of 1,500 sets has a factor of its own, whose square then drives the set's mean score."""
    rng = np.random.default_rng(0)
    values = np.repeat(rng.standard_normal((100, 1500)), 12, axis=1) + 0.7 * rng.standard_normal((100, 18_000))
    expression = pd.DataFrame(values).add_prefix("g")
    sets = pd.DataFrame({"pathway": np.arange(18_000) // 12, "gene": expression.columns})
    assert null_rates(expression, sets, 100, 4)[1, 1] <= 0.001


def deseq2():
    rng = np.random.default_rng(0)
    ids, symbols = [f"ENSG{i:011}" for i in range(300)], [f"S{i}" for i in range(300)]
    table = pd.DataFrame({"log2FoldChange": rng.normal(size=300), "pvalue": rng.random(300), "symbol": symbols}, ids)
    residuals = pdcombine.Panel.from_data(pd.DataFrame(rng.normal(size=(12, 300)), columns=ids))
    return table, residuals, pd.DataFrame({"pathway": "set", "gene": symbols[:30]})


def test_ensembl_ids_in_the_index_match_the_residuals_and_symbols_the_sets():
    table, residuals, sets = deseq2()
    found = table.pcomb.enrich(sets, correlation=residuals)
    pd.testing.assert_frame_equal(
        found, table.rename_axis("gene").reset_index().pcomb.enrich(sets, correlation=residuals)
    )


def test_a_fixed_correlation_and_the_weights_of_members_draw_warnings():
    table, residuals, sets = deseq2()
    with pytest.warns(pdcombine.PdcombineWarning, match="correlation=0.01 .* far too small"):
        table.pcomb.enrich(sets, correlation=0.01)
    with pytest.warns(pdcombine.PdcombineWarning, match="properties="):
        table.pcomb.enrich(sets.assign(weight=range(30)), correlation=residuals)
