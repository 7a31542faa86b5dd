"""Conditional analysis of a study whose SNPs differ in imputation quality or in sample size."""

import warnings

import numpy as np
import pandas as pd
import pytest

from tests.ld.helpers import panel_of, warnings_of
from tests.simulation import genotypes as simulate

R, INFO, Z, PANEL = 0.6, 0.7, 40, 8000
LD = simulate.labelled(np.kron([[1, 0], [0, 0]], np.pad([[0, R], [R, 0]], (0, 1))) + np.eye(6))


def study(info=INFO):
    """A causal SNP, and a poorly imputed one whose dosages follow it more closely than its genotypes do."""
    quality = np.array([1, info, 1, 1, 1, 1])
    z, se = np.array([Z, Z * R / np.sqrt(info), 0, 0.5, -1, 0.2]), 1 / np.sqrt(2e7 * 0.3 * 0.7 * quality)
    return pd.DataFrame({"snp": LD.index, "beta": z * se, "se": se, "N": 1e7, "EAF": 0.3, "INFO": quality})


def conditional_z(rows, **options):
    found = rows.pcomb.explain("chisq", given=rows[:1], decorrelate=False, **{"ld": LD, "ld_n": PANEL} | options)
    return found["z_tested"][1]


def expected(loss):
    error = loss * (0.1 + 0.4 * R)
    return Z * R * (INFO**-0.5 - 1) / np.sqrt((1 - R**2) * (1 + Z**2 * (1 / PANEL + error**2)))


@pytest.mark.parametrize("name", ["INFO", "R2", "Rsq", None])
def test_the_quality_comes_from_its_column_or_from_the_standard_errors(name):
    rows = study().rename(columns={"INFO": name}) if name else study().drop(columns="INFO")
    assert conditional_z(rows) == pytest.approx(expected(1 - INFO), rel=1e-3)
    assert rows.pcomb.roles().get("info") == name
    assert expected(0) > 5 > 2 > expected(1 - INFO)


def test_a_column_with_the_tests_suffix_comes_first_and_an_r2_with_the_lead_warns():
    rows = study().eval("z_bmi = beta / se").drop(columns=["beta", "se"])
    assert conditional_z(rows.assign(INFO_bmi=rows["INFO"], INFO=1), z="z_bmi") == pytest.approx(
        expected(0.3), rel=1e-3
    )
    assert conditional_z(rows.assign(INFO="AC=3;AN=10"), z="z_bmi") == pytest.approx(expected(0), rel=1e-3)
    with_lead = rows.drop(columns="INFO").assign(r2=[1, R**2, 0.01, 0.02, 0.01, 0.01])
    assert "taken for the imputation quality" in warnings_of(conditional_z, with_lead, z="z_bmi")


@pytest.mark.parametrize(
    "change",
    [
        lambda rows: rows.assign(INFO=100 * rows["INFO"]),
        lambda rows: rows.assign(Rsq=rows["INFO"], INFO="."),
        lambda rows: rows.assign(INFO=rows["INFO"].where(rows["INFO"] < 1, 0)),
        lambda rows: pd.concat([rows, *(rows.assign(snp=rows["snp"] + each, INFO=0.1, z=0.0) for each in "abc")]),
    ],
    ids=["percent", "beside a VCF's INFO", "0 for unknown", "poor SNPs elsewhere"],
)
@pytest.mark.filterwarnings("ignore:.*rows")
def test_a_quality_counts_however_it_is_written(change):
    rows = change(study().eval("z = beta / se").drop(columns=["beta", "se"])).reset_index(drop=True)
    assert conditional_z(rows) == pytest.approx(expected(1 - INFO), rel=1e-3)


def test_what_is_no_quality_costs_no_power():
    rows = study().drop(columns="INFO").assign(EAF=[0.5, 0.4, 0.03, 0.05, 0.1, 0.04], N=[1e7] * 5 + [8e6])
    z = rows["beta"] / rows["se"]
    placeholder, standardised = (rows.assign(beta=z * se, se=se) for se in (1.0, rows["N"] ** -0.5))
    explained = rows.drop(columns=["beta", "se"]).assign(z=z, R2=z**2 / 4000)  # of the trait, 0.4 for the first
    for each in placeholder, standardised, explained, explained.assign(R2=0.35 + explained["R2"]):
        with warnings.catch_warnings(action="ignore"):
            assert conditional_z(each) == pytest.approx(expected(0), rel=1e-3)
        assert "info" not in each.pcomb.roles()


@pytest.mark.parametrize("variance", ["N", "N + z**2"])
def test_standard_errors_computed_from_z_cost_no_power_in_a_small_study(variance):
    rows = study().eval("z = beta / se")[["snp", "z"]].assign(N=4000, EAF=np.linspace(0.1, 0.5, 6))
    se = rows.eval(f"(2 * EAF * (1 - EAF) * ({variance})) ** -0.5").round(4)
    assert conditional_z(rows.assign(beta=rows["z"] * se, se=se)) == pytest.approx(conditional_z(rows), rel=0.01)


def test_a_strong_effect_does_not_hide_the_poor_quality_of_its_own_snp():
    rows = study().eval("z = beta / se").assign(N=5000, INFO=[0.72, 1, 1, 1, 0.85, 1], EAF=np.linspace(0.1, 0.5, 6))
    rows = rows.eval("se = (2 * EAF * (1 - EAF) * INFO * (N + z**2)) ** -0.5").eval("beta = z * se").drop(columns="z")
    assert conditional_z(rows.drop(columns="INFO")) == pytest.approx(conditional_z(rows), rel=1e-3)


def test_a_result_that_rests_on_an_unknown_quality_has_a_note():
    def note(rows):
        return rows.pcomb.omnibus(k=2, ld=LD, ld_n=PANEL, given=rows[:1])["note"].fillna("").item()

    rows = study().eval("z = beta / se")[["snp", "z"]].replace(0, 0.3)
    rebuilt = rows.assign(N=1e7, EAF=np.linspace(0.1, 0.5, 6)).eval("se = (2 * EAF * (1 - EAF) * (N + z**2)) ** -0.5")
    rebuilt = rebuilt.eval("beta = z * se").drop(columns="z")
    published = rebuilt.assign(EAF=rebuilt["EAF"] + [0.004, -0.004, 0, 0.003, 0, 0]).round({"beta": 5, "se": 5})
    smaller_sample = rebuilt.assign(se=rebuilt["se"] * [1, 1, 1, 1.2, 1, 1]).drop(columns="N")
    for each in rows, rebuilt, published, smaller_sample:
        assert note(each).startswith("the imputation quality is unknown")
    measured = smaller_sample.assign(N=1e7)  # which shows one SNP to be imputed, and the second to be well imputed
    assert note(measured) == ""
    assert note(rows.assign(INFO=1)) == note(rows.assign(z=[8, 8 * R + 4.7, 1, 1, 1, 1])) == ""
    assert note(rows.assign(z=[Z, Z * R + 1, 14, 1, 1, 1])) == ""


def test_marginal_tests_and_in_sample_ld_ignore_it():
    counts = simulate.genotypes(400, 6, np.random.default_rng(0))
    rows = simulate.variants(6).assign(z=[6, 3, 1, 0, 2, 1], INFO=[0.9, 0.5, 1, 1, 0.7, 1])
    for in_sample in True, False:
        ld = panel_of(counts, simulate.variants(6), in_sample=in_sample)
        tables = rows, rows.drop(columns="INFO")
        found = [each.pcomb.chisq(ld=ld, decorrelate=False, given=each[:1] if in_sample else None) for each in tables]
        pd.testing.assert_frame_equal(*found)


def test_a_stated_quality_explains_the_standard_errors_and_the_advice_is_safe():
    rows = study(info=0.5)
    assert not warnings_of(conditional_z, rows)
    assert "Do not multiply it by the imputation quality" in warnings_of(conditional_z, rows.drop(columns="INFO"))


def test_what_a_proxy_may_have_left_has_a_note():
    rows = pd.DataFrame({"snp": LD.index, "z": [25, 25 * R + 4.5, 0.3, 0.5, -1, 0.2]})
    for sizes, noted in ([100, 100, 75, 75, 100, 100], True), ([100, 100, 97, 97, 100, 100], False):
        sized = rows.assign(Neff=1000 * np.array(sizes))
        found = sized.pcomb.omnibus(parts=["cauchy", "ridge"], ld=LD, ld_n=PANEL, given=sized[:1])
        assert found["pvalue"].item() < 1e-5
        assert found["note"].str.startswith("a given SNP may be only a proxy").item() == noted
