"""Decorrelation: the paper's transformation, singular LD, LD blocks, and invariance to order and allele coding."""

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from pandas.testing import assert_frame_equal
from scipy import stats
from scipy.sparse.csgraph import connected_components
from scipy.stats import norm

from pdcombine import PdcombineError
from pdcombine.ld.decorrelation import ld_blocks
from pdcombine.ld.regularisation import Regularisation
from tests.ld.helpers import decorrelated_z, genotypes_and_ld, ld_matrix_of, null_z
from tests.simulation import genotypes as simulate
from tests.simulation.genotypes import labelled


def test_full_rank_is_the_papers_transformation():
    counts, ld = genotypes_and_ld(5000, 12)
    z = null_z(counts, 5)
    np.testing.assert_allclose(
        decorrelated_z(z, ld), z @ np.linalg.inv(scipy.linalg.sqrtm(ld.to_numpy())).real, atol=1e-9
    )


@pytest.mark.parametrize(("individuals", "snps"), [(25, 60), (60, 50)])
def test_singular_ld_gives_as_many_independent_z_scores_as_its_rank(individuals, snps):
    counts = genotypes_and_ld(individuals, snps)[0]
    counts = counts[:, counts.std(axis=0) > 0]
    ld = np.corrcoef(counts.T)
    root = scipy.linalg.qr(((counts - counts.mean(axis=0)) / counts.std(axis=0)) / np.sqrt(individuals))[1]
    decorrelated = decorrelated_z(
        root, labelled(ld)
    )  # rootᵀ root is the LD, so turnedᵀ decorrelated is the scores' covariance
    kept = decorrelated[:, ~np.isnan(decorrelated[0])]
    assert kept.shape[1] == np.linalg.matrix_rank(ld, 1e-8) < len(ld)
    np.testing.assert_allclose(kept.T @ kept, np.eye(kept.shape[1]), atol=1e-8)
    # The polar factor leaves a symmetric covariance with those SNPs' scores under the pseudo-inverse root.
    left, singular, right = np.linalg.svd(root, full_matrices=False)
    cross = kept.T @ (left[:, singular > 1e-4] @ right[singular > 1e-4])[:, ~np.isnan(decorrelated[0])]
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
    other = simulate.as_genes(z * flip).sample(frac=1, random_state=seed)
    results = [
        frame.groupby("gene").pcomb.art(k=3, ld=matrix, **options).drop(columns="lead")
        for frame, matrix in [(simulate.as_genes(z), ld), (other, other_ld)]
    ]
    assert_frame_equal(*results, rtol=1e-8)


def test_pivots_that_tie_by_symmetry():
    ld, z = labelled(1.25 * np.eye(5) - 0.25), np.array([2.0, -1.5, 0.3, -1.0, 0.2])
    expected = simulate.as_genes(z).pcomb.art(k=2, ld=ld)
    for order in np.random.default_rng(0).random((10, 5)).argsort():
        assert_frame_equal(simulate.as_genes(z).iloc[order].pcomb.art(k=2, ld=ld.iloc[order, order]), expected)


@pytest.mark.parametrize("method", ["fisher", "art", "rtp", "arta", "stouffer"])
def test_snps_in_perfect_ld_count_once(method):
    perfect_ld = pd.DataFrame({"p": [0.04] * 5, "beta": 1.0})
    row = perfect_ld.pcomb.combine(method, ld=np.ones((5, 5))).iloc[0]
    assert (row["pvalue"], row["n"], row["n_eff"]) == (pytest.approx(0.04), 5, 1)


def test_every_form_of_direction_agrees():
    counts, ld = genotypes_and_ld(500, 8)
    frame = simulate.as_genes(null_z(counts, 1))
    z, unsigned = frame["z"], simulate.unsigned(frame)
    expected = frame.pcomb.art(k=3, ld=ld)
    for other in unsigned.assign(BETA=z / 7), unsigned.assign(OR=np.exp(z)):
        assert_frame_equal(other.pcomb.art(k=3, ld=ld), expected)
    assert_frame_equal(unsigned.assign(way=np.where(z > 0, "+", "-")).pcomb.art(k=3, ld=ld, sign="way"), expected)
    with pytest.raises(PdcombineError, match="needs the direction"):
        unsigned.pcomb.art(ld=ld, decorrelate=True)


@pytest.mark.parametrize(("alternative", "tail"), [("greater", norm.sf), ("less", norm.cdf)])
def test_one_sided_p(alternative, tail):
    counts, ld = genotypes_and_ld(500, 8)
    z = null_z(counts, 1)[0]
    rows = pd.Series(tail(z), index=ld.index).pcomb.decorrelate(ld=ld, alternative=alternative)
    np.testing.assert_allclose(rows["pvalue"], tail(decorrelated_z(z, ld)))


def test_decorrelating_first_is_the_same():
    counts, ld = genotypes_and_ld(30, 20, seed=3)
    genes = simulate.as_genes(null_z(counts, 4)).groupby("gene")
    rows = genes.pcomb.decorrelate(ld=ld)
    np.testing.assert_allclose(rows.groupby("gene").pcomb.art()["pvalue"], genes.pcomb.art(ld=ld)["pvalue"])


@pytest.mark.parametrize(("individuals", "snps"), [(60, 40), (80, 2500)])
def test_blocks_are_the_components_of_the_significant_correlations(individuals, snps):
    rng = np.random.default_rng(0)
    counts = simulate.genotypes(individuals, snps, rng, switch=0.1)[:, rng.permutation(snps)]
    correlation = ld_matrix_of(counts.T)
    varying = correlation.snps
    least = np.tanh(stats.norm.isf(0.01 / (len(varying) * (len(varying) - 1))) / np.sqrt(individuals - 3))
    _, block = connected_components(np.abs(np.corrcoef(counts[:, varying].T)) > least)
    expected = [np.flatnonzero(block == each).tolist() for each in np.flatnonzero(np.bincount(block) > 1)]
    assert sorted(each.tolist() for each in ld_blocks(correlation, Regularisation(individuals))) == sorted(expected)
