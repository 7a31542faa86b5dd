"""What every method promises."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import pdcombine
from pdcombine.methods import METHODS
from tests.reference.explained import statistic_from

CALLS = [(name, {}) for name in METHODS] + [
    ("art", {"k": 3}),
    ("rtp", {"k": 3}),
    ("arta", {"k": 4, "rule": "best", "rank_weights": "sparse"}),
    ("rank_gamma", {"k": 3, "shape": 0.3}),
    ("rra", {"k": 3}),
    ("rra", {"tau": 0.6}),
    ("tpm", {"tau": 0.5}),
    ("tpm", {"tau": [0.05, 0.2, 0.7], "adaptive": True, "n_resamples": 20_000}),
    ("stouffer", {"weights": "w", "signed": True}),
    ("cauchy", {"weights": "w"}),
    ("wilkinson", {"r": 3}),
    ("wilkinson", {"r": 0.3}),
    ("holm_min", {"r": 0.5}),
    ("simes", {"weights": "w"}),
    ("lancaster", {"weights": "w"}),
]
CONSERVATIVE = {"bonferroni", "tpm"}  # at levels near 1
OF_A_WIDER_NULL = {"berger", "holm_min"}  # so conservative at every level, when no effect is real
APPROXIMATE = {"harmonic": 0.15, "omnibus": 0.15, "mudholkar_george": 0.02}  # relative, at levels up to 0.05

pytestmark = pytest.mark.parametrize(
    ("method", "options"), CALLS, ids=[f"{m}{list(o.values()) or ''}" for m, o in CALLS]
)


def simulated(sizes, seed=0):
    rng, count = np.random.default_rng(seed), sum(sizes)
    gene = np.repeat([f"g{i}" for i in range(len(sizes))], sizes)
    columns = {"p": rng.random(count), "beta": rng.normal(size=count), "w": rng.uniform(1, 3, count)}
    return pd.DataFrame({"gene": gene, "snp": [f"rs{i}" for i in range(count)], **columns})


@pytest.fixture
def snps():
    frame = simulated([1, 2, 3, 6, 6, 20])
    return frame.assign(p=frame["p"] ** 2)


def run(frame, method, options, **more):
    return getattr(frame.groupby("gene").pcomb, method)(**options, **more)


def test_grouped_equals_one_group_at_a_time(method, options, snps):
    alone = [pdcombine.combine(rows, method, **options) for _, rows in snps.groupby("gene")]
    assert_frame_equal(run(snps, method, options).drop(columns="gene"), pd.concat(alone, ignore_index=True), rtol=1e-10)


def test_row_order_does_not_matter(method, options, snps):
    assert_frame_equal(
        run(snps.sample(frac=1, random_state=1), method, options), run(snps, method, options), rtol=1e-10
    )


def test_input_is_unchanged(method, options, snps):
    snps = snps.assign(mlog10p=-np.log10(snps["p"]))
    before = snps.copy(deep=True)
    for scale in "p", "mlog10p":
        result = run(snps, method, options, **{scale: scale})
        result.loc[:, ["gene", "lead"]] = "overwritten"
    assert_frame_equal(snps, before)


def test_log_scale_input_gives_the_same(method, options, snps):
    logged = snps.assign(mlog10p=-np.log10(snps["p"])).drop(columns="p")
    assert_frame_equal(run(logged, method, options), run(snps, method, options), rtol=1e-9)


def test_missing_values_are_dropped_and_counted(method, options, snps):
    gaps = pd.concat([snps, snps.assign(p=np.nan, snp="x" + snps["snp"])])
    expected = run(snps, method, options)
    assert_frame_equal(run(gaps, method, options), expected.assign(n_dropped=expected["n"]), rtol=1e-10)


def test_a_group_of_one_keeps_its_p_value(method, options, snps):
    singles = snps.assign(gene=range(len(snps)))
    np.testing.assert_allclose(run(singles, method, options)["pvalue"], snps["p"], rtol=1e-12)


def test_an_empty_frame_has_the_usual_columns(method, options, snps):
    assert_frame_equal(run(snps[:0], method, options), run(snps, method, options)[:0])


def test_results_stay_finite_where_p_underflows(method, options):
    frame = simulated([4]).drop(columns="p").assign(mlog10p=[900.0, 800, 700, 600], beta=1.0)
    value = run(frame, method, options)["mlog10p"].item()
    assert (40 if method == "mudholkar_george" else 500) < value < 5000


def test_identity_ld_changes_nothing(method, options, snps):
    ld = pd.DataFrame(np.eye(len(snps)), index=snps["snp"], columns=snps["snp"])
    np.testing.assert_allclose(
        run(snps, method, options, ld=ld)["pvalue"], run(snps, method, options)["pvalue"], rtol=1e-8
    )


@pytest.mark.slow
def test_p_is_uniform_under_the_null(method, options):
    result = run(simulated([4, 9, 30] * 10_000), method, options)
    for _, rows in result.groupby("n"):
        for level in [0.002, 0.01, 0.05] + [0.3, 0.7] * (method not in APPROXIMATE):
            excess = (rows["pvalue"] <= level).mean() - level
            allowed = 4 * np.sqrt(level * (1 - level) / len(rows)) + level * APPROXIMATE.get(method, 0)
            assert excess <= allowed
            assert excess >= -allowed or (method in CONSERVATIVE and level > 0.05) or method in OF_A_WIDER_NULL


def test_a_direction_is_the_method_on_one_sided_p(method, options, snps):
    signed = options.get("signed", False)
    for direction, sign in ("up", 1), ("down", -1):
        one_sided = snps.assign(p=np.where(sign * snps["beta"] > 0, snps["p"] / 2, 1 - snps["p"] / 2))
        expected = run(one_sided.drop(columns="beta"), method, options | {"signed": False} if signed else options)
        assert_frame_equal(run(snps, method, options, direction=direction), expected, rtol=1e-8)


def test_either_direction_doubles_the_smaller(method, options, snps):
    up, down, either = (run(snps, method, options, direction=each) for each in ("up", "down", "either"))
    is_up = up["pvalue"] <= down["pvalue"]
    np.testing.assert_allclose(either["pvalue"], np.minimum(2 * np.minimum(up["pvalue"], down["pvalue"]), 1))
    assert either["direction"].tolist() == np.where(is_up, "up", "down").tolist()
    assert either["lead"].tolist() == up["lead"].where(is_up, down["lead"]).tolist()
    assert list(either.drop(columns="direction")) == list(run(snps, method, options))


def test_lead_columns_are_the_lead_rows(method, options, snps):
    result = run(snps, method, options, lead_columns=["p", "beta"])
    leads = snps.loc[snps.groupby("gene")["p"].idxmin()]
    assert (
        result[["lead", "lead_p", "lead_beta"]].to_numpy().tolist() == leads[["snp", "p", "beta"]].to_numpy().tolist()
    )
    assert_frame_equal(result.drop(columns=["lead_p", "lead_beta"]), run(snps, method, options))


def test_transform_puts_each_groups_p_value_on_its_rows(method, options, snps):
    snps = snps.sample(frac=1, random_state=1)
    expected = snps["gene"].map(run(snps, method, options).set_index("gene")["pvalue"]).rename("pvalue")
    pd.testing.assert_series_equal(snps.groupby("gene").pcomb.transform(method, **options), expected, check_exact=True)


@pytest.mark.filterwarnings("ignore:.* groups .* have a note")
@pytest.mark.parametrize("route", ["independent", "either", "decorrelated", "correlated"])
def test_the_statistic_can_be_rebuilt_from_explain(method, options, snps, route):
    snps = snps.sample(frac=1, random_state=1)
    snps.loc[[7, 20], "p"] = 1, np.nan
    ids = snps["snp"].sort_values()[1:]
    factors = np.random.default_rng(0).standard_normal((len(ids), 12))  # so that the largest group is singular
    ld = pd.DataFrame(np.corrcoef(factors), index=ids, columns=ids)
    more = {
        "independent": {},
        "either": {"direction": "either"},
        "decorrelated": {"ld": ld, "ld_n": 500},
        "correlated": {"ld": ld, "decorrelate": False},
    }[route]
    if method == "omnibus":
        with pytest.raises(pdcombine.PdcombineError, match="explain its parts: 'cauchy', 'chisq', 'art'"):
            snps.groupby("gene").pcomb.explain(method, **more)
        return
    if route == "correlated" and method == "ridge":  # which takes no decorrelate=False
        more = {"ld": ld}
    if route == "correlated" and "pvalue_se" in run(snps[:0], method, options, **more):
        options = options | {"n_resamples": 100}
    result = run(snps, method, options, **more).set_index("gene").query("n > 0")
    explained = snps.groupby("gene").pcomb.explain(method, **options, **more)
    for gene, statistic in result["statistic"].items():
        rebuilt = statistic_from(explained[explained["gene"] == gene], method, options, route == "correlated")
        assert rebuilt == pytest.approx(statistic, rel=1e-6)
