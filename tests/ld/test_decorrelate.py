import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from pandas.testing import assert_frame_equal
from scipy.stats import norm

import pdcombine
from pdcombine import PdcombineError, PdcombineWarning
from tests.ld.helpers import decorrelated_z, genotypes_and_ld, null_z
from tests.simulation import genotypes as simulate
from tests.simulation.genotypes import as_genes, labelled


def test_full_rank_is_the_papers_transformation():
    counts, ld = genotypes_and_ld(5000, 12)
    z = null_z(counts, 5)
    np.testing.assert_allclose(
        decorrelated_z(z, ld), z @ np.linalg.inv(scipy.linalg.sqrtm(ld.to_numpy())).real, atol=1e-9
    )


@pytest.mark.parametrize(("people", "snps"), [(25, 60), (60, 50)])
def test_singular_ld_gives_as_many_independent_scores_as_its_rank(people, snps):
    counts = genotypes_and_ld(people, snps)[0]
    counts = counts[:, counts.std(axis=0) > 0]
    ld = np.corrcoef(counts.T)
    root = scipy.linalg.qr(((counts - counts.mean(axis=0)) / counts.std(axis=0)) / np.sqrt(people))[1]
    turned = decorrelated_z(root, labelled(ld))  # rootᵀ root is the LD, so turnedᵀ turned is the scores' covariance
    kept = turned[:, ~np.isnan(turned[0])]
    assert kept.shape[1] == np.linalg.matrix_rank(ld, 1e-8) < len(ld)
    np.testing.assert_allclose(kept.T @ kept, np.eye(kept.shape[1]), atol=1e-8)
    # The polar factor leaves a symmetric covariance with those SNPs' scores under the pseudo-inverse root.
    left, singular, right = np.linalg.svd(root, full_matrices=False)
    cross = kept.T @ (left[:, singular > 1e-4] @ right[singular > 1e-4])[:, ~np.isnan(turned[0])]
    np.testing.assert_allclose(cross, cross.T, atol=1e-8)


@pytest.mark.parametrize("options", [{}, {"ld_n": 40}, {"keep_variance": 0.8}])
@pytest.mark.parametrize("seed", range(6))
def test_order_and_allele_coding_do_not_matter(seed, options):
    rng = np.random.default_rng(seed)
    counts = simulate.genotypes(40, 60, rng)
    counts = counts[:, counts.std(axis=0) > 0]
    ld, z = labelled(np.corrcoef(counts.T)), null_z(counts, 3)
    flip, order = rng.choice([-1, 1], len(ld)), rng.permutation(len(ld))
    other_ld = (ld * np.outer(flip, flip)).iloc[order, rng.permutation(len(ld))]
    other = as_genes(z * flip).sample(frac=1, random_state=seed)
    results = [
        frame.groupby("gene").pcomb.art(k=3, ld=matrix, **options).drop(columns="lead")
        for frame, matrix in [(as_genes(z), ld), (other, other_ld)]
    ]
    assert_frame_equal(*results, rtol=1e-8)


def test_pivots_that_tie_by_symmetry():
    ld, z = labelled(1.25 * np.eye(5) - 0.25), np.array([2.0, -1.5, 0.3, -1.0, 0.2])
    expected = as_genes(z).pcomb.art(k=2, ld=ld)
    for order in np.random.default_rng(0).random((10, 5)).argsort():
        assert_frame_equal(as_genes(z).iloc[order].pcomb.art(k=2, ld=ld.iloc[order, order]), expected)


@pytest.mark.parametrize("method", ["fisher", "art", "rtp", "arta", "stouffer"])
def test_copies_count_once(method):
    copies = pd.DataFrame({"p": [0.04] * 5, "beta": 1.0})
    row = copies.pcomb.combine(method, ld=np.ones((5, 5))).iloc[0]
    assert (row["pvalue"], row["n"], row["n_eff"]) == (pytest.approx(0.04), 5, 1)


def test_every_form_of_ld_agrees():
    counts, ld = genotypes_and_ld(500, 8)
    genes = as_genes(null_z(counts, 3)).groupby("gene")
    expected = genes.pcomb.rtp(k=3, ld=ld)
    extra = labelled(scipy.linalg.block_diag(ld, np.eye(3))).iloc[::-1, ::-1]
    forms = [ld.to_numpy(), ld.to_numpy().tolist(), pd.DataFrame(ld.to_numpy()), ld.reset_index(drop=True), extra]
    for form in forms:
        for given in form, dict.fromkeys(range(3), form), lambda key, ids, form=form: form:
            assert_frame_equal(genes.pcomb.rtp(k=3, ld=given), expected)
    assert_frame_equal(genes.pcomb.rtp(k=3, ld=lambda key, ids: ld.loc[ids, ids].to_numpy(), workers=2), expected)


def test_every_form_of_direction_agrees():
    counts, ld = genotypes_and_ld(500, 8)
    frame = as_genes(null_z(counts, 1))
    z, plain = frame["z"], simulate.unsigned(frame)
    expected = frame.pcomb.art(k=3, ld=ld)
    for other in plain.assign(BETA=z / 7), plain.assign(OR=np.exp(z)):
        assert_frame_equal(other.pcomb.art(k=3, ld=ld), expected)
    assert_frame_equal(plain.assign(way=np.where(z > 0, "+", "-")).pcomb.art(k=3, ld=ld, sign="way"), expected)
    with pytest.raises(PdcombineError, match="needs the direction"):
        plain.pcomb.art(ld=ld, decorrelate=True)


@pytest.mark.parametrize(("alternative", "tail"), [("greater", norm.sf), ("less", norm.cdf)])
def test_one_sided_p(alternative, tail):
    counts, ld = genotypes_and_ld(500, 8)
    z = null_z(counts, 1)[0]
    rows = pd.Series(tail(z), index=ld.index).pcomb.decorrelate(ld=ld, alternative=alternative)
    np.testing.assert_allclose(rows["pvalue"], tail(decorrelated_z(z, ld)))


def test_decorrelating_first_is_the_same():
    counts, ld = genotypes_and_ld(30, 20, seed=3)
    genes = as_genes(null_z(counts, 4)).groupby("gene")
    rows = genes.pcomb.decorrelate(ld=ld)
    np.testing.assert_allclose(rows.groupby("gene").pcomb.art()["pvalue"], genes.pcomb.art(ld=ld)["pvalue"])


def test_snps_absent_from_the_ld():
    snps = pd.DataFrame({"gene": list("aaabb"), "snp": ["rs0", "rs1", "x", "y", None], "z": [1.0, 2, 9, 1, 1]})
    with pytest.warns(PdcombineWarning, match="none of the group's SNPs"):
        result = snps.groupby("gene").pcomb.chisq(ld=labelled(np.eye(2)))
    assert result["n_dropped"].tolist() == [1, 2]
    assert result["statistic"].tolist() == pytest.approx([5, np.nan], nan_ok=True)
    with pytest.raises(PdcombineError, match=r"'x', 'y'.*'rs0', 'rs1'"):
        snps[2:].groupby("gene").pcomb.chisq(ld=labelled(np.eye(2)))


def failing(key, ids):
    return {0: np.eye(3)}[key]


@pytest.mark.parametrize(
    ("bad", "note"),
    [
        ([[1, 0.9, 0.9], [0.9, 1, 0.2], [0.9, 0.2, 1]], "indefinite"),
        ([[1, 0.5, 0], [0, 1, 0], [0, 0, 1]], "asymmetric"),
        ([[1, np.nan, 0], [np.nan, 1, 0], [0, 0, 1]], "NaN"),
        (2 * np.eye(3), "covariances"),
        (np.zeros((3, 3)), "diagonal"),
        (np.eye(4), "size, 4"),
        ("ld.txt", "square matrix"),
        (None, "no matrix"),
        (failing, "raised KeyError"),
    ],
)
@pytest.mark.parametrize("decorrelate", [True, False])
def test_trouble_in_one_group_spares_the_rest(bad, note, decorrelate):
    ld = bad if callable(bad) else {0: np.eye(3), 1: bad}
    with pytest.warns(PdcombineWarning, match=note):
        result = as_genes(np.ones((2, 3))).groupby("gene").pcomb.chisq(ld=ld, decorrelate=decorrelate)
    assert result["pvalue"].isna().tolist() == [False, True]
    assert [note in text for text in result["note"]] == [False, True]


def test_ld_that_fits_no_group_is_an_error():
    for ld in np.eye(4), {"other": np.eye(3)}:
        with pytest.raises(PdcombineError, match="fits no group"):
            as_genes(np.ones((2, 3))).groupby("gene").pcomb.fisher(ld=ld)


def test_a_snp_without_variation_is_dropped():
    ld = pdcombine.ld_from_haplotypes(["001", "011", "101", "111"], [4, 1, 1, 4])
    row = as_genes([1.0, 2.0, 3.0]).pcomb.chisq(ld=ld).iloc[0]
    assert (row["n_dropped"], row["statistic"]) == (1, pytest.approx((1 + 4 - 2 * 0.6 * 2) / (1 - 0.36)))


def test_ld_from_haplotypes_is_their_correlation():
    haplotypes = pd.DataFrame(np.random.default_rng(0).integers(2, size=(9, 4)), columns=list("abcd"))
    counts = np.arange(1, 10)
    assert_frame_equal(
        pdcombine.ld_from_haplotypes(haplotypes, counts), haplotypes.iloc[np.repeat(range(9), counts)].corr()
    )
    with pytest.raises(PdcombineError, match="coded 0 and 1"):
        pdcombine.ld_from_haplotypes(haplotypes + 1, counts)


def test_a_repeated_id():
    snps, ld = as_genes([1.0, 2.0, 3.0]), labelled(np.eye(3))
    for again, statistic in (3.0, 14), (0.5, 5):
        with pytest.warns(PdcombineWarning, match="more than once"):
            result = pd.concat([snps, snps[2:].assign(z=again)]).pcomb.chisq(ld=ld)
        assert result["statistic"].item() == pytest.approx(statistic)


def test_a_group_whose_rows_all_conflict():
    with pytest.warns(pdcombine.PdcombineWarning, match="more than once"):
        result = pd.DataFrame({"snp": "rs0", "z": [1.0, 2.0]}).pcomb.art(ld=labelled(np.eye(2)))
    assert result[["n", "n_dropped"]].to_numpy().tolist() == [[0, 2]]


def test_r_squared_draws_one_warning_and_no_note():
    ld, genes = genotypes_and_ld(500, 30)[1], as_genes(np.zeros((2, 30))).groupby("gene")
    for squared in ld**2, (ld**2).round(2), {0: ld**2, 1: ld**2}:
        with pytest.warns(PdcombineWarning, match="r²") as caught:
            assert (genes.pcomb.fisher(ld=squared)["note"] == "").all()
        assert str(caught[0].message).count("r²") == 1


def test_correlations_that_are_truly_positive_stay_quiet():
    rng, genes = np.random.default_rng(0), as_genes(np.zeros((2, 30))).groupby("gene")
    measured = np.corrcoef(rng.standard_normal((30, 300)) + rng.standard_normal(300))
    decaying = 0.8 ** np.abs(np.subtract.outer(range(30), range(30)))
    signed = genotypes_and_ld(500, 30)[1]
    for ld in measured, decaying, 0.05 + 0.95 * np.eye(30), {0: signed**2, 1: signed}:
        assert genes.pcomb.fisher(ld=ld)["pvalue"].tolist() == [1, 1]


@pytest.mark.parametrize("decimals", [2, 3])
@pytest.mark.parametrize(("people", "snps"), [(2000, 8), (100, 40), (2000, 100)])
def test_rounding_is_not_amplified(people, snps, decimals):
    counts, ld = genotypes_and_ld(people, snps)
    result = as_genes(null_z(counts, 4000)).groupby("gene").pcomb.fisher(ld=ld.round(decimals))
    assert 0.03 < (result["pvalue"] < 0.05).mean() < 0.065


def test_an_exact_pattern_is_not_taken_for_rounding():
    ld = np.full((200, 200), 0.95) + 0.05 * np.eye(200)
    assert as_genes(np.linspace(-0.1, 0.1, 200)).pcomb.fisher(ld=ld)["n_eff"].item() == 200


@pytest.mark.parametrize("r", [0.99, 1.0])
def test_a_flipped_sign_is_noticed(r):
    with pytest.warns(PdcombineWarning, match="ld_n.*alleles"):
        as_genes([2.0, -2.0]).pcomb.fisher(ld=[[1, r], [r, 1]])


@pytest.mark.parametrize("people", [300, 5000])
def test_real_signal_in_the_studys_own_ld_is_no_contradiction(people):
    rng = np.random.default_rng(people)
    counts, ld = genotypes_and_ld(people, 80)
    effects = rng.normal(0, 0.5, (80, 300)) * (rng.random((80, 300)) < 0.03)
    r = np.corrcoef(counts.T, (counts @ effects + rng.normal(size=(people, 300))).T)[80:, :80]
    t = (r * np.sqrt((people - 2) / (1 - r**2))).round(3)
    result = as_genes(t).groupby("gene").pcomb.art(k=5, ld=ld)
    assert result["mlog10p"].max() > 20
    assert (result["note"] == "").all()


def test_a_lone_signal_survives_the_safeguard():
    rng = np.random.default_rng(0)
    counts = np.column_stack([simulate.genotypes(5500, 100, rng, founders=4, switch=0.001), rng.binomial(2, 0.3, 5500)])
    z = null_z(counts[:5000], 200)
    z[:, -1] = 8
    result = as_genes(z).groupby("gene").pcomb.combine(["art", "rtp"], ld=np.corrcoef(counts[5000:].T), ld_n=500)
    assert result["pvalue"].max() < 1e-6


@pytest.mark.parametrize("decorrelate", [True, False])
def test_a_slightly_indefinite_matrix_is_repaired(decorrelate):
    rng = np.random.default_rng(0)
    counts, _ = genotypes_and_ld(400, 40)
    pairwise = pd.DataFrame(np.where(rng.random(counts.shape) < 0.25, np.nan, counts)).corr().to_numpy()
    values = np.linalg.eigvalsh(pairwise)
    assert 0.005 < -values[values < 0].sum() / 40 < 0.03
    with pytest.warns(PdcombineWarning, match="slightly indefinite"):
        result = as_genes(null_z(counts, 3000)).groupby("gene").pcomb.chisq(ld=pairwise, decorrelate=decorrelate)
    assert 0.03 < (result["pvalue"] < 0.05).mean() < 0.065


@pytest.mark.parametrize("method", ["art", "chisq", "omnibus"])
def test_a_result_from_one_persons_genotype_is_noted(method):
    ld = scipy.linalg.block_diag([[1, 0.9997], [0.9997, 1]], np.eye(2))
    genes = as_genes([[1.2, 1.05, 0.3, -0.8], [1.2, 1.19, 6.5, -0.8], [7.0, 6.85, 0.3, -0.8]]).groupby("gene")
    with pytest.warns(PdcombineWarning, match="weakest directions"):
        result = genes.pcomb.combine(method, ld=ld)
    assert result["pvalue"].max() < 1e-6
    assert result["note"].str.contains("weakest").tolist() == [True, False, False]
    assert genes.pcomb.combine(method, ld=ld, ld_n=5000)["pvalue"][0] > 0.3


def test_several_modest_effects_do_not_rest_on_weak_directions():
    ld = scipy.linalg.block_diag([[1, 0.999], [0.999, 1]], np.eye(298))
    z = np.concatenate([[0.5, 0.48], np.full(5, 4.6), norm.ppf(np.linspace(0.01, 0.99, 293))])
    row = as_genes(z).pcomb.art(k=5, ld=ld).iloc[0]
    assert row["pvalue"] < 1e-8
    assert row["note"] == ""
