"""The tests for z-scores that contradict their LD."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pdcombine import Panel, PdcombineWarning
from pdcombine.ld.matrix import Eigendecomposition
from pdcombine.ld.mismatch import contradicts_ld
from tests.ld.helpers import COUNTS, genotypes_and_ld, warnings_of
from tests.simulation import genotypes as simulate


@pytest.mark.parametrize("r", [0.99, 1.0])
def test_a_flipped_sign_is_noticed(r):
    with pytest.warns(PdcombineWarning, match="ld_n.*alleles"):
        simulate.as_genes([2.0, -2.0]).pcomb.fisher(ld=[[1, r], [r, 1]])


@pytest.mark.parametrize("individuals", [300, 5000])
def test_real_signal_in_in_sample_ld_is_no_contradiction(individuals):
    rng = np.random.default_rng(individuals)
    counts, ld = genotypes_and_ld(individuals, 80)
    effects = rng.normal(0, 0.5, (80, 300)) * (rng.random((80, 300)) < 0.03)
    r = np.corrcoef(counts.T, (counts @ effects + rng.normal(size=(individuals, 300))).T)[80:, :80]
    t = (r * np.sqrt((individuals - 2) / (1 - r**2))).round(3)
    result = simulate.as_genes(t).groupby("gene").pcomb.art(k=5, ld=ld)
    assert result["mlog10p"].max() > 20
    assert (result["note"] == "").all()


@pytest.mark.parametrize("sampling_variance", [0, 1 / 300])
def test_a_contradiction_is_what_its_formula_says(sampling_variance):
    rng = np.random.default_rng(0)
    values, vectors = np.linalg.eigh(np.corrcoef(COUNTS[:, :25].T))
    values, vectors = values[values > 0.05], vectors[:, values > 0.05]
    signal = np.corrcoef(COUNTS[:, :25].T)[:, [3]] * rng.uniform(0, 8, 3000)
    z = signal + rng.standard_normal((25, 3000)) * rng.uniform(0.1, 2.5, 3000)
    unshared = rng.choice([0, 0.1], 3000)

    def by_formula(z, unshared):
        strength = np.max(z**2)
        slack = 1e-3 + (0.02**2 + 5 * sampling_variance) * (1 + strength) + unshared
        along, small = vectors.T @ z, values < 0.2
        left = 1 - vectors**2 @ values
        within = (along**2 / (values * (1 + values * strength) + slack))[small]
        outside = (z - vectors @ along) ** 2 / (left * (1 + left * strength) + slack)
        return max(within.max(), outside.max()) > 36 or stats.chi2.sf(within.sum(), small.sum()) < 1e-8

    expected = list(map(by_formula, z.T, unshared))
    assert 0.02 < np.mean(expected) < 0.9
    blocks = [(Eigendecomposition(values, vectors, 1e-3, values), each) for each in np.split(z, [1, 900], axis=1)]
    found = contradicts_ld(blocks, sampling_variance, unshared)
    assert found.tolist() == expected


def test_a_contradiction_in_any_block_is_reported():
    counts = simulate.genotypes(500, 12, np.random.default_rng(0), switch=0.01)
    counts = np.hstack([counts, simulate.genotypes(500, 12, np.random.default_rng(1), switch=0.01)])
    panel = Panel.from_genotypes(pd.DataFrame(counts).add_prefix("rs"))
    for contradicted in slice(12), slice(12, None):
        z = np.zeros(24)
        z[contradicted] = 9 * (-1) ** np.arange(12)
        snps = pd.DataFrame({"snp": [f"rs{i}" for i in range(24)], "z": z})
        assert "z contradicts" in warnings_of(snps.pcomb.chisq, ld=panel)
