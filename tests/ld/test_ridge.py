"""The ridge test under LD."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from pdcombine import Panel, PdcombineError, PdcombineWarning
from tests.ld.helpers import COUNTS, VARIANTS, panel_of, study, swapped, warnings_of
from tests.reference import textbook, twin
from tests.reference.twin import log_tail
from tests.simulation import genotypes as simulate


def ridge(snps, ld, **options):
    return snps.groupby("gene").pcomb.ridge(ld=ld, **options)


def logp(result):
    return -np.log(10) * result["mlog10p"].to_numpy()


def by_formula(ld, z, individuals=None, zero=1e-6):
    values, vectors = np.linalg.eigh(ld)
    values, along = values[values > zero], (z @ vectors)[values > zero]
    tau = 20 / len(z) if individuals is None else min(20 / len(z), 1) * min(individuals / 350, 1)
    return log_tail(values / (1 + tau * values), np.sum(along**2 / (1 + tau * values)))


def singular_counts(individuals, snps):
    """Allele counts with two SNPs in perfect LD, one with the other allele, and a SNP that is the sum of two others."""
    rng = np.random.default_rng(individuals + snps)
    counts = simulate.genotypes(individuals, snps, rng)
    counts[:, 1], counts[:, 2] = counts[:, 0], 2 - counts[:, 0]
    counts[:, 3], counts[:, 4] = np.arange(individuals) < 3, np.arange(individuals) > individuals - 4
    counts[:, 5] = counts[:, 3] + counts[:, 4]
    return counts[:, counts.std(axis=0) > 0]


@pytest.mark.filterwarnings("ignore::pdcombine.PdcombineWarning")  # z has a part that the LD contradicts
@pytest.mark.parametrize(
    ("individuals", "snps", "sizes"),
    [
        (60, 9, [1, 12]),
        (60, 22, [12]),
        pytest.param(400, 30, [0.2, 4, 25], marks=pytest.mark.slow),
        pytest.param(20, 45, [0.2, 4, 25], marks=pytest.mark.slow),
    ],
)
def test_against_mpmath(individuals, snps, sizes):
    counts, rng = singular_counts(individuals, snps), np.random.default_rng(0)
    variants = simulate.variants(counts.shape[1])
    unit = simulate.null_scores(counts, 1, rng)[0] + 0.3 * rng.standard_normal(counts.shape[1])
    for size in sizes:
        result = variants.assign(z=size * unit).pcomb.ridge(ld=panel_of(counts, variants))
        statistic, expected = textbook.ridge(counts, size * unit, individuals)
        assert result["statistic"].item() == pytest.approx(float(statistic), rel=1e-10)
        assert logp(result).item() == pytest.approx(float(expected), abs=1e-8)
    assert expected < np.log(1e-300) or size < 25


@pytest.mark.filterwarnings("ignore::pdcombine.PdcombineWarning")
@pytest.mark.parametrize("individuals", [40, 400])
@pytest.mark.parametrize(
    "form", ["calls", "dosages", "missing", "in-sample", "matrix", "rounded", "mix", "residualize"]
)
def test_every_kind_of_ld_follows_the_formula(form, individuals):
    counts, rng = singular_counts(individuals, 50), np.random.default_rng(1)
    variants, labels = simulate.variants(counts.shape[1]), pd.Series(np.arange(individuals) % 2)
    snps = variants.assign(z=simulate.null_scores(counts, 1, rng)[0] + 0.3 * rng.standard_normal(len(variants)))
    if form == "dosages":
        counts = simulate.imputed(counts, rng)
    elif form == "missing":
        counts = np.where((rng.random(counts.shape) < 0.03) & (counts.std(axis=0) > 0.5), np.nan, counts)
    panel = panel_of(counts, variants, in_sample=form == "in-sample")
    size = np.inf if form in ("in-sample", "matrix") else individuals
    if form == "mix":
        panel, size = panel.mix(labels, {0: 1, 1: 3}), individuals / 2 / (0.25**2 + 0.75**2)
    elif form == "residualize":
        panel, size = panel.residualize(labels), individuals - 1
    matrix = twin.correlations(counts) if form == "missing" else panel.ld(variants["snp"]).to_numpy()
    zero = max(1e-6, -2 * np.linalg.eigvalsh(matrix)[0])
    if form == "rounded":
        matrix, zero = matrix.round(2), 0.04 * np.sqrt(len(matrix) / 12)
        panel = Panel.from_matrix(matrix, variants=variants, sample_size=individuals)
    result = snps.pcomb.ridge(ld=simulate.labelled(matrix) if form == "matrix" else panel)
    assert logp(result).item() == pytest.approx(by_formula(matrix, snps["z"].to_numpy(), size, zero), abs=1e-8)


def test_neither_the_order_nor_the_counted_allele_matters():
    snps, turned = study(), np.arange(len(VARIANTS)) % 3 == 0
    expected = ridge(snps, panel_of())
    assert_frame_equal(ridge(swapped(snps, turned).sample(frac=1, random_state=0), panel_of()), expected, rtol=1e-10)
    other = swapped(VARIANTS.assign(z=0), turned).sort_index().drop(columns="z")
    assert_frame_equal(ridge(snps, panel_of(np.where(turned, 2 - COUNTS, COUNTS), other)), expected, rtol=1e-10)


def test_chromosomes_share_one_tau():
    variants = VARIANTS.assign(chrom=np.repeat([1, 2], [25, 35]))
    snps = study(variants=variants, genes=1)
    ld = np.corrcoef(COUNTS.T) * np.equal.outer(*[variants["chrom"].to_numpy()] * 2)
    found = logp(ridge(snps, panel_of(variants=variants))).item()
    assert found == pytest.approx(by_formula(ld, snps["z"].to_numpy(), len(COUNTS)), abs=1e-8)


def test_snps_with_a_small_sample_are_left_out_in_each_trait():
    snps = study().assign(z_a=lambda rows: rows["z"], z_b=lambda rows: rows["z"], N_b=9000).drop(columns="z")
    snps["N_a"] = np.where(snps.index % 4 == 0, 2000, 9000)
    both = ridge(snps, panel_of(), z=["z_a", "z_b"])
    well_sampled = ridge(snps[snps["N_a"] > 2000], panel_of(), z="z_a")
    np.testing.assert_allclose(both["pvalue"][::2], well_sampled["pvalue"], rtol=1e-10)
    np.testing.assert_allclose(both["pvalue"][1::2], ridge(study(), panel_of())["pvalue"], rtol=1e-10)
    explained = snps.groupby("gene").pcomb.explain("ridge", z="z_a", ld=panel_of())
    assert explained["status"].eq("small sample").tolist() == snps["N_a"].eq(2000).tolist()
    np.testing.assert_allclose((explained["z_tested"] ** 2).groupby(snps["gene"]).sum(), well_sampled["statistic"])

    snps.loc[0, "z_a"] = 7
    assert "lost most of the lead" in warnings_of(ridge, snps, panel_of(), z="z_a")


def test_conditioning_uses_the_residual_ld():
    snps, ld = study(genes=1), np.corrcoef(COUNTS.T)
    r = ld[7]
    kept = r**2 <= 0.9
    spread = np.sqrt(1 - r[kept] ** 2)
    z = (snps["z"].to_numpy() - r * snps["z"][7])[kept] / spread
    residual = (ld - np.outer(r, r))[np.ix_(kept, kept)] / np.outer(spread, spread)
    with pytest.warns(PdcombineWarning, match="Without ld_n"):
        found = ridge(snps, simulate.labelled(ld), given=snps[7:8])
    assert logp(found).item() == pytest.approx(by_formula(residual, z), abs=1e-8)


def test_its_row_is_the_same_beside_any_method():
    snps, alone = study(), ridge(study(), panel_of())
    assert alone["dependence"].eq("correlated").all()
    for others, options in (
        (["art"], {}),
        (["chisq", "berger"], {"decorrelate": False}),
        (["art"], {"keep_variance": 1}),
    ):
        beside = snps.groupby("gene").pcomb.combine(["ridge", *others], ld=panel_of(), **options)
        without = snps.groupby("gene").pcomb.combine(others, ld=panel_of(), **options)
        is_ridge = beside["method"] == "ridge"
        for found, expected in (beside[is_ridge], alone), (beside[~is_ridge], without):
            assert_frame_equal(found[list(expected)].reset_index(drop=True), expected, rtol=1e-10)


def test_wrong_signs_get_the_note_that_art_gets():
    counts = simulate.genotypes(500, len(VARIANTS), np.random.default_rng(0), switch=0.005)
    snps, panel = study(counts, genes=1), panel_of(counts)
    snps["z"] += 9 * np.corrcoef(counts.T)[30]
    assert not warnings_of(ridge, snps, panel)
    snps["z"] *= np.where(snps.index % 2, -1, 1)
    for method in "art", "ridge":
        assert "contradicts the reference LD" in warnings_of(snps.pcomb.combine, method, ld=panel)


def test_a_fold_change_gives_the_signs_of_measured_features():
    rng = np.random.default_rng(0)
    residuals = pd.DataFrame(rng.standard_normal((210, 4)) + rng.standard_normal((210, 1)) * [1, -1, 1, 1])
    residuals = residuals.set_axis([*"abcd"], axis=1)
    rows = pd.DataFrame({"peptide": [*"abcd"], "pvalue": 0.04550026389635842, "logFC": [0.1, 0.4, -0.2, 0.3]})
    expected = by_formula(residuals.corr(), 2 * np.sign(rows["logFC"].to_numpy()), 210)
    assert logp(rows.pcomb.ridge(ld=Panel.from_data(residuals))).item() == pytest.approx(expected, abs=1e-8)
    for few in residuals[:12], residuals[:12].reindex(range(210)):
        with pytest.raises(
            PdcombineError, match=r"at least 200 samples, and a typical feature has 12. Use chisq\(decorrelate"
        ):
            rows.pcomb.ridge(ld=Panel.from_data(few))


@pytest.mark.parametrize(
    ("columns", "options", "cause"),
    [
        ({"p": [0.1, 0.2]}, {}, "needs the direction of each effect"),
        ({"z": [1.0, 2.0]}, {"direction": "up"}, "takes no direction="),
        ({"z": [1.0, 2.0]}, {"decorrelate": False}, "always decorrelates in part"),
    ],
)
def test_a_refusal_names_an_alternative_that_works(columns, options, cause):
    rows, options = pd.DataFrame(columns).pcomb, options | {"ld": [[1, 0.5], [0.5, 1]]}
    for call in rows.ridge, lambda **each: rows.omnibus(parts=["cauchy", "ridge"], **each):
        with pytest.raises(PdcombineError, match=rf'{cause}.*chisq\(decorrelate=False\).*\["cauchy", "chisq"\]'):
            call(**options)
    assert 0 < rows.chisq(**options | {"decorrelate": False})["pvalue"].item() < 1
    assert 0 < rows.omnibus(parts=["cauchy", "chisq"], **options)["pvalue"].item() < 1


def test_only_an_exact_matrix_has_a_tau_above_1():
    ld, z = np.array([[1, 0.98], [0.98, 1]]), np.array([0.6, -0.6])
    rows = pd.DataFrame({"z": z, "N": [100_000, 72_000]})
    assert logp(rows.pcomb.ridge(ld=ld, ld_n=500)).item() == pytest.approx(by_formula(ld, z, 500), abs=1e-8)
    assert rows.pcomb.ridge(ld=ld, ld_n=500)["pvalue"].item() > 0.05
    assert logp(rows.assign(z=z / 3).pcomb.ridge(ld=ld)).item() == pytest.approx(by_formula(ld, z / 3), abs=1e-8)


def test_missing_measurements_keep_the_level_of_tests_on_them():
    rng, samples, groups = np.random.default_rng(0), 300, 600
    values = 3 * rng.standard_normal((samples, groups, 1)) + rng.standard_normal((samples, groups, 8))
    values = pd.DataFrame(values.reshape(samples, -1)).mask(rng.random((samples, 8 * groups)) < 0.3)
    rows = pd.DataFrame({"gene": np.arange(8 * groups) // 8, "z": values.mean() / values.sem()})
    p = ridge(rows, Panel.from_data(values - values.mean()))["pvalue"]
    assert 0.02 < (p <= 0.05).mean() < 0.085


def test_a_few_wrong_signs_in_a_scan_draw_the_warning():
    ld = 0.97 ** np.abs(np.subtract.outer(range(12), range(12)))
    z = np.random.default_rng(0).multivariate_normal(np.zeros(12), ld, 300)
    z[:6] = 5 * ld[5] * np.where(np.arange(12) % 2, -1, 1)
    told = warnings_of(ridge, simulate.as_genes(z), simulate.labelled(ld), ld_n=500)
    assert "results that were checked, so no result" in told


def test_without_ld_it_is_chisq():
    by_gene = study().assign(pos=None).groupby("gene").pcomb
    for options in {}, {"direction": "either"}:
        found, expected = (by_gene.combine(each, ld="independent", **options) for each in ("ridge", "chisq"))
        assert_frame_equal(found.assign(method="chisq"), expected)
