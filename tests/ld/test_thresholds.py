"""Each documented threshold of the LD work, from both sides, and its checks against plain versions."""

import itertools

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.optimize
from scipy import stats
from scipy.sparse.csgraph import connected_components

import pdcombine
from pdcombine import Panel
from pdcombine.genomics.lookup import hash_ids
from pdcombine.ld.decorrelation import ld_blocks
from pdcombine.ld.matrix import Eigendecomposition
from pdcombine.ld.mismatch import contradicts_ld
from pdcombine.ld.regularisation import Regularisation
from pdcombine.ld.sources.panel import source_of_panel
from pdcombine.ld.sources.panel_checks import hudson_terms, jackknife_margin
from tests.ld.helpers import COUNTS, VARIANTS, ld_matrix_of, pair_ld, panel_of, study, warnings_of
from tests.simulation import genotypes as simulate


def test_fst_and_its_margin_are_hudsons_and_the_jackknifes():
    rng = np.random.default_rng(0)
    counts = rng.binomial(2, rng.uniform(0.1, 0.9, 60), (40, 60)).astype(float)
    counts[rng.random(counts.shape) < 0.1] = np.nan
    own, blocks = rng.uniform(0.1, 0.9, 60), np.arange(60) % 6
    found = source_of_panel(panel_of(counts)).allele_frequencies(np.arange(60))
    np.testing.assert_allclose(found, [np.nanmean(counts, axis=0) / 2, 2 * (~np.isnan(counts)).sum(axis=0)])

    def fst(kept):
        p, q, n = np.minimum(own, 1 - own)[kept], np.minimum(found[0], 1 - found[0])[kept], found[1][kept]
        return ((p - q) ** 2 - q * (1 - q) / (n - 1)).sum() / (p + q - 2 * p * q).sum()

    between, total = hudson_terms(own, *found)
    assert between.sum() / total.sum() == pytest.approx(fst(blocks >= 0))
    pseudo_values = [6 * fst(blocks >= 0) - 5 * fst(blocks != each) for each in range(6)]
    assert jackknife_margin(between, total, blocks) == pytest.approx(stats.t.ppf(0.975, 5) * stats.sem(pseudo_values))


@pytest.mark.parametrize(
    ("fst", "snps", "megabases", "warning"),
    [
        (0.033, 50, 1, "another population"),
        (0.033, 49, 1, ""),
        (0.027, 50, 4, ""),
        (0.027, 50, 5, "related population"),
        (0.0045, 50, 5, "related population"),
        (0.0035, 50, 5, ""),
    ],
)
def test_how_far_a_population_may_be(fst, snps, megabases, warning):
    counts = np.random.default_rng(0).permuted(np.tile(np.arange(4000)[:, None] < 2000, snps), axis=0)
    variants = simulate.variants(snps).assign(pos=1_000_000 * (np.arange(snps) % megabases) + np.arange(snps) + 1)
    own = scipy.optimize.brentq(lambda p: ((p - 0.25) ** 2 - 0.1875 / 7999) / (0.25 + p / 2) - fst, 0.25, 0.5)
    rows = variants.assign(z=np.linspace(-1, 1, snps), EAF=own)
    message = warnings_of(rows.pcomb.chisq, ld=panel_of(counts, variants))
    assert warning in message
    assert bool(warning) == bool(message)


@pytest.mark.parametrize(
    ("spoilt", "total", "warned"), [(10, 60, True), (9, 60, False), (12, 200, True), (10, 200, False)]
)
def test_how_many_rows_may_have_other_alleles(spoilt, total, warned):
    counts, variants = simulate.genotypes(100, total, np.random.default_rng(0)), simulate.variants(total)
    rows = study(counts, variants).assign(other_allele=np.where(np.arange(total) < spoilt, "C", "G"))
    assert ("other alleles there" in warnings_of(rows.pcomb.chisq, ld=panel_of(counts, variants))) == warned


@pytest.mark.parametrize(
    ("moved", "total", "shift", "warned"),
    [(16, 60, 2, True), (15, 60, 2, False), (60, 60, 1, False), (10, 20, -2, True), (9, 20, 2, False)],
)
def test_how_many_rows_may_lie_elsewhere(moved, total, shift, warned):
    rows = study()[:total].assign(pos=lambda rows: rows["pos"] + shift * (rows.index < moved))
    assert ("genome builds" in warnings_of(rows.pcomb.chisq, ld=panel_of())) == warned


@pytest.mark.parametrize(
    ("gap", "close", "warned"), [(99_999, 7, True), (100_000, 7, False), (10, 6, False), (10, 59, True)]
)
def test_how_many_snps_may_be_close_without_ld(gap, close, warned):
    rows = study().assign(pos=np.cumsum(np.where(np.arange(60) < 60 - close, 10**6, gap)))
    for frame in rows, rows.drop(columns="chrom"):
        assert ("close together" in warnings_of(frame.pcomb.fisher)) == warned


@pytest.mark.parametrize(("samples", "features", "noted"), [(39, 2, True), (40, 2, False), (5, 1, False)])
def test_decorrelation_wants_twenty_samples_for_each_feature(samples, features, noted):
    data = pd.DataFrame(np.random.default_rng(0).standard_normal((samples, features)), columns=simulate.ids(features))
    rows = simulate.as_genes(np.full(features, -0.5))
    assert ("too few samples" in warnings_of(rows.pcomb.chisq, ld=Panel.from_data(data), decorrelate=True)) == noted


@pytest.mark.parametrize("samples", [10, 199, 200])
def test_a_direction_distrusts_the_signs_of_under_200_samples(samples):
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


@pytest.mark.parametrize(
    ("matrix", "note"),
    [
        ([[1, 1.01], [1.01, 1]], ""),
        ([[1, 1.015], [1.015, 1]], "beyond"),
        ([[0.99, 0.5], [0.5, 1]], ""),
        ([[0.985, 0.5], [0.5, 1]], "diagonal"),
        ([[1, 0.5], [0.51, 1]], ""),
        ([[1, 0.5], [0.515, 1]], "asymmetric"),
        (1.51 * np.eye(3) - 0.51, ""),
        (1.52 * np.eye(3) - 0.52, "slightly indefinite"),
        (1.54 * np.eye(3) - 0.54, "slightly indefinite"),
        (1.55 * np.eye(3) - 0.55, "clearly indefinite"),
    ],
)
def test_how_far_a_matrix_may_be_from_correlations(matrix, note):
    rows = pd.DataFrame({"gene": [0] * len(matrix) + [1], "z": 0.0})
    message = warnings_of(rows.groupby("gene").pcomb.chisq, ld={0: matrix, 1: np.eye(1)})
    assert note in message
    assert bool(note) == bool(message)


def test_a_slightly_asymmetric_matrix_is_averaged():
    found = pd.DataFrame({"z": [1.0, -1.0]}).pcomb.chisq(ld=[[1, 0.6], [0.61, 1]])
    assert found["statistic"].item() == pytest.approx(2 / (1 - 0.605))


@pytest.mark.parametrize("decimals", [2, 3, 5, 6])
def test_an_eigenvalue_within_the_noise_of_rounding_counts_as_0(decimals):
    for units, rank in (2, 3 if decimals < 6 else 4), (3, 4):  # the limit is 4 sqrt(4 / 12) = 2.3 units
        ld = scipy.linalg.block_diag(pair_ld(1 - units * 10.0**-decimals), pair_ld(0.37))
        assert pd.DataFrame({"z": np.zeros(4)}).pcomb.chisq(ld=ld)["n_eff"].item() == rank


@pytest.mark.parametrize(("size", "smallest", "warned"), [(20, 0.09, True), (19, 0.09, False), (20, 0.11, False)])
def test_when_r_squared_is_plausible(size, smallest, warned):
    upper = np.triu(np.random.default_rng(0).uniform(smallest, smallest + 0.05, (size, size)), 1)
    rows = pd.DataFrame({"z": np.zeros(size)})
    assert ("r²" in warnings_of(rows.pcomb.chisq, ld=upper + upper.T + np.eye(size))) == warned


@pytest.mark.parametrize("sampling_variance", [0, 1 / 300])
def test_a_contradiction_is_what_its_formula_says(sampling_variance):
    rng = np.random.default_rng(0)
    values, vectors = np.linalg.eigh(np.corrcoef(COUNTS[:, :25].T))
    values, vectors = values[values > 0.05], vectors[:, values > 0.05]
    signal = np.corrcoef(COUNTS[:, :25].T)[:, [3]] * rng.uniform(0, 8, 3000)
    z = signal + rng.standard_normal((25, 3000)) * rng.uniform(0.1, 2.5, 3000)
    unshared = rng.choice([0, 0.1], 3000)

    def plainly(z, unshared):
        strength = np.max(z**2)
        slack = 1e-3 + (0.02**2 + 5 * sampling_variance) * (1 + strength) + unshared
        along, small = vectors.T @ z, values < 0.2
        left = 1 - vectors**2 @ values
        within = (along**2 / (values * (1 + values * strength) + slack))[small]
        outside = (z - vectors @ along) ** 2 / (left * (1 + left * strength) + slack)
        return max(within.max(), outside.max()) > 36 or stats.chi2.sf(within.sum(), small.sum()) < 1e-8

    expected = list(map(plainly, z.T, unshared))
    assert 0.02 < np.mean(expected) < 0.9
    found = contradicts_ld(Eigendecomposition(values, vectors, 1e-3), z, sampling_variance, unshared)
    assert found.tolist() == expected


@pytest.mark.parametrize(("people", "snps"), [(60, 40), (80, 2500)])
def test_blocks_are_the_components_of_the_significant_correlations(people, snps):
    rng = np.random.default_rng(0)
    counts = simulate.genotypes(people, snps, rng, switch=0.1)[:, rng.permutation(snps)]
    correlation = ld_matrix_of(counts.T)
    varying = correlation.snps
    least = np.tanh(stats.norm.isf(0.01 / (len(varying) * (len(varying) - 1))) / np.sqrt(people - 3))
    _, block = connected_components(np.abs(np.corrcoef(counts[:, varying].T)) > least)
    expected = [np.flatnonzero(block == each).tolist() for each in np.flatnonzero(np.bincount(block) > 1)]
    assert sorted(each.tolist() for each in ld_blocks(correlation, Regularisation(people))) == sorted(expected)


@pytest.mark.parametrize("kind", ["counts", "dosages", "gaps"])
@pytest.mark.parametrize("snps", [10, 2001])
def test_the_smaller_side_of_the_genotypes_is_decomposed(kind, snps):
    rng = np.random.default_rng(0)
    values = rng.binomial(2, 0.5, (snps, 30)) * (1.0 if kind == "counts" else 0.9)
    values[:, 0] = np.where((np.arange(snps) % 2 == 0) & (kind == "gaps"), np.nan, values[:, 0])
    correlation = ld_matrix_of(values)
    assert len(correlation.eigenvalues) == min(snps, 30)
    if snps > 30:
        centred = np.nan_to_num(values - np.nanmean(values, axis=1, keepdims=True))
        scaled = centred / np.sqrt((centred**2).sum(axis=1) * (~np.isnan(values)).mean(axis=1))[:, None]
        np.testing.assert_allclose(correlation.eigenvalues[::-1], np.linalg.svd(scaled)[1] ** 2, atol=1e-9)
        weights = rng.random(snps)
        assert correlation.variance_of_sum(weights) == pytest.approx(np.sum((weights @ scaled) ** 2))


def test_every_pair_of_alleles_has_the_fate_that_the_rules_give():
    other_strand = str.maketrans("ACGT", "TGCA")
    pairs = list(itertools.permutations("ACGT", 2))
    cases = [(*ours, *theirs) for ours in [*pairs, *((each, None) for each in "ACGT")] for theirs in pairs]
    table = pd.DataFrame(cases, columns=["A1", "A2", "effect_allele", "other_allele"]).assign(
        snp=simulate.ids(len(cases))
    )

    def fate(effect, other, counted, rest):
        turned = counted.translate(other_strand), rest.translate(other_strand)
        names = ["palindromic", "palindromic_swapped"] if turned == (rest, counted) else ["same", "swapped"]
        ways = zip(
            [*names, "other_strand", "other_strand_swapped"],
            [(counted, rest), (rest, counted), turned, turned[::-1]],
            strict=True,
        )
        return next((name for name, way in ways if effect == way[0] and other in (None, way[1])), "allele_mismatch")

    variants = table[["snp", "effect_allele", "other_allele"]]
    panel = panel_of(np.tile([[0], [1], [2], [1]], len(table)), variants)
    assert panel.align(table[["snp", "A1", "A2"]])["fate"].tolist() == [fate(*case) for case in cases]


def test_a_row_without_an_effect_allele_matches_nothing_and_the_first_variant_is_matched_once():
    variants = VARIANTS[:3].assign(effect_allele=["A", "A", None], other_allele=["G", "G", None])
    rows = pd.DataFrame({"snp": ["rs0", "rs2"], "chrom": 1, "pos": [2000, 3000], "A1": ["A", None], "A2": ["G", None]})
    aligned = panel_of(COUNTS[:, :3], variants).align(rows)
    assert aligned["fate"].tolist() == ["same", "allele_mismatch"]
    assert aligned["panel_snp"][0] == "rs0"


def test_variants_are_matched_to_the_columns_by_id_or_else_by_order():
    frame, variants = pd.DataFrame(COUNTS[:, :3], columns=list("abc")), VARIANTS[:3].assign(snp=list("abc"))
    rows = pd.DataFrame({"snp": list("abc")})
    for given in variants, variants[::-1], variants.drop(columns="snp"):
        assert Panel.from_genotypes(frame, variants=given).locate(rows)["pos"].tolist() == [1000, 2000, 3000]
    numbered = Panel.from_genotypes(frame.set_axis([2, 0, 1], axis=1), variants=variants.drop(columns="snp"))
    assert numbered.locate(pd.DataFrame({"snp": [0, 1, 2]}))["pos"].tolist() == [1000, 2000, 3000]
    for wrong in variants[:2], variants.assign(snp=list("abb")), [1, 2, 3]:
        with pytest.raises(pdcombine.PdcombineError, match="variants= must"):
            Panel.from_genotypes(frame, variants=wrong)
    for dtype in "Int8", object, float:
        np.testing.assert_allclose(Panel.from_genotypes(frame.astype(dtype)).ld(list("abc")), frame.corr())
    assert "4 people" in repr(Panel.from_genotypes(frame[:4]))
    with pytest.raises(pdcombine.PdcombineError, match="3 people"):
        Panel.from_genotypes(frame[:3])


def test_a_matrixs_labels():
    ld = simulate.labelled(np.corrcoef(COUNTS[:, :4].T))
    rows = study()[:4]
    expected = rows.pcomb.chisq(ld=ld)["pvalue"].item()
    for given in ld[::-1].reset_index(drop=True).iloc[:, ::-1], ld.set_axis(range(4), axis=1):
        assert rows.pcomb.chisq(ld=given)["pvalue"].item() == pytest.approx(expected)
    twice = ld.rename(index={"rs1": "rs0"}, columns={"rs1": "rs0"})
    assert rows.pcomb.chisq(ld=twice)["n"].item() == 2
    with pytest.raises(pdcombine.PdcombineError, match="different ids"):
        rows.pcomb.chisq(ld=ld.rename(index={"rs1": "x"}))


@pytest.mark.parametrize("people", [197, 198, 199])
def test_a_bed_file_whose_last_byte_is_not_full(tmp_path, people):
    simulate.write_plink(tmp_path / "x", COUNTS[:people], VARIANTS)
    np.testing.assert_allclose(Panel.from_plink(tmp_path / "x").ld(VARIANTS["snp"]), np.corrcoef(COUNTS[:people].T))


def test_a_pgen_prefers_its_own_tables(tmp_path):
    simulate.write_plink(tmp_path / "x", COUNTS, VARIANTS.assign(snp=lambda rows: "old" + rows["snp"]))
    simulate.write_pgen(tmp_path / "x", COUNTS, VARIANTS)
    for suffix, name in (".pgen", "rs1"), (".pvar", "rs1"), ("", "oldrs1"), (".fam", "oldrs1"):
        assert Panel.from_plink(tmp_path / f"x{suffix}").ld(name).shape == (1, 1)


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


def test_a_contradiction_in_any_block_is_told():
    counts = simulate.genotypes(500, 12, np.random.default_rng(0), switch=0.01)
    counts = np.hstack([counts, simulate.genotypes(500, 12, np.random.default_rng(1), switch=0.01)])
    panel = Panel.from_genotypes(pd.DataFrame(counts).add_prefix("rs"))
    for contradicted in slice(12), slice(12, None):
        z = np.zeros(24)
        z[contradicted] = 9 * (-1) ** np.arange(12)
        snps = pd.DataFrame({"snp": [f"rs{i}" for i in range(24)], "z": z})
        assert "z contradicts" in warnings_of(snps.pcomb.chisq, ld=panel)


def test_snps_that_count_opposite_alleles_of_one_variant_are_copies():
    counts = simulate.genotypes(60, 1, np.random.default_rng(0))[:, 0]
    correlation = ld_matrix_of(np.array([counts, 2 - counts]))
    assert (correlation.tag.tolist(), correlation.sign.tolist()) == ([0, 0], [1, -1])


def test_an_id_that_holds_a_null_byte_does_not_disturb_the_others():
    ids = pd.Series(["a\0b", "rs1", "rs2"], dtype=object)
    assert hash_ids(ids)[1:].tolist() == hash_ids(ids[1:]).tolist()
