"""The validation of a user's LD matrix: asymmetry, rounding, negative eigenvalues, and r² in place of r."""

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.optimize

from pdcombine import PdcombineWarning
from tests.ld.helpers import genotypes_and_ld, null_z, pair_ld, warnings_of
from tests.simulation import genotypes as simulate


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
        result = simulate.as_genes(np.ones((2, 3))).groupby("gene").pcomb.chisq(ld=ld, decorrelate=decorrelate)
    assert result["pvalue"].isna().tolist() == [False, True]
    assert [note in text for text in result["note"]] == [False, True]


def test_r_squared_draws_one_warning_and_no_note():
    ld, genes = genotypes_and_ld(500, 30)[1], simulate.as_genes(np.zeros((2, 30))).groupby("gene")
    for squared in ld**2, (ld**2).round(2), {0: ld**2, 1: ld**2}:
        with pytest.warns(PdcombineWarning, match="r²") as caught:
            assert (genes.pcomb.fisher(ld=squared)["note"] == "").all()
        assert str(caught[0].message).count("r²") == 1


def test_correlations_that_are_truly_positive_stay_quiet():
    rng, genes = np.random.default_rng(0), simulate.as_genes(np.zeros((2, 30))).groupby("gene")
    measured = np.corrcoef(rng.standard_normal((30, 300)) + rng.standard_normal(300))
    decaying = 0.8 ** np.abs(np.subtract.outer(range(30), range(30)))
    signed = genotypes_and_ld(500, 30)[1]
    for ld in measured, decaying, 0.05 + 0.95 * np.eye(30), {0: signed**2, 1: signed}:
        assert genes.pcomb.fisher(ld=ld)["pvalue"].tolist() == [1, 1]


@pytest.mark.parametrize("decimals", [2, 3])
@pytest.mark.parametrize(("individuals", "snps"), [(2000, 8), (100, 40), (2000, 100)])
def test_rounding_is_not_amplified(individuals, snps, decimals):
    counts, ld = genotypes_and_ld(individuals, snps)
    result = simulate.as_genes(null_z(counts, 4000)).groupby("gene").pcomb.fisher(ld=ld.round(decimals))
    assert 0.03 < (result["pvalue"] < 0.05).mean() < 0.065


def test_an_exact_pattern_is_not_taken_for_rounding():
    ld = np.full((200, 200), 0.95) + 0.05 * np.eye(200)
    assert simulate.as_genes(np.linspace(-0.1, 0.1, 200)).pcomb.fisher(ld=ld)["n_eff"].item() == 200


@pytest.mark.parametrize("decorrelate", [True, False])
def test_a_slightly_indefinite_matrix_is_repaired(decorrelate):
    rng = np.random.default_rng(0)
    counts, _ = genotypes_and_ld(400, 40)
    pairwise = pd.DataFrame(np.where(rng.random(counts.shape) < 0.25, np.nan, counts)).corr().to_numpy()
    values = np.linalg.eigvalsh(pairwise)
    assert 0.005 < -values[values < 0].sum() / 40 < 0.03
    with pytest.warns(PdcombineWarning, match="slightly indefinite"):
        result = (
            simulate.as_genes(null_z(counts, 3000)).groupby("gene").pcomb.chisq(ld=pairwise, decorrelate=decorrelate)
        )
    assert 0.03 < (result["pvalue"] < 0.05).mean() < 0.065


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
