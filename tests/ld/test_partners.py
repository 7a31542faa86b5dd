"""A lead beside the SNPs in tight LD with it: lone spikes, and signs that disagree."""

import numpy as np
import pandas as pd
import pytest

from pdcombine import Panel, PdcombineWarning
from tests.calibration.dense import quietly
from tests.ld.helpers import COUNTS, PEOPLE, VARIANTS, panel_of
from tests.simulation import genotypes as simulate


def spiked(z, ld, decorrelate=False, **columns):
    rows = VARIANTS[: len(z)].assign(z=z, **columns)
    return "lone spike" in quietly(rows.pcomb.chisq, ld=ld, decorrelate=decorrelate)["note"].item()


def with_partners(*r):
    loadings = np.array([1, *r])
    return np.outer(loadings, loadings) + np.diag(1 - loadings**2)


@pytest.mark.parametrize("decorrelate", [True, False])
@pytest.mark.parametrize(
    ("z", "r", "expected"),
    [
        ([6.5, 0.4], [0.96], True),
        ([-6.5, 3.0], [-0.96], True),
        ([6.5, 3.3], [0.96], False),
        ([6.5, -6.1], [-0.96], False),
        ([6.5, 0.4], [0.94], False),
        ([4.2, 0.4], [0.96], False),
        ([6.5, 0.4, 6.0], [0.96, 0.96], False),
        ([6.5, 0.4, 5.0], [0.96, 0.8], True),
    ],
)
def test_a_spike_is_strong_and_all_its_partners_are_dull(z, r, expected, decorrelate):
    assert spiked(z, with_partners(*r), decorrelate) == expected


def test_a_partner_needs_most_of_the_leads_sample():
    found = [spiked([6.5, 0.4], with_partners(0.99), N=[1000, each]) for each in (600, 800, 9000, np.nan)]
    assert found == [False, True, True, True]


def test_one_carrier_in_a_reference_panel_shows_no_ld():
    for carriers, in_sample, expected in (1, False, False), (1, True, True), (2, False, True):
        counts = np.repeat(np.arange(PEOPLE)[:, None] < carriers, 2, axis=1).astype(int)
        assert spiked([6.5, 0.4], panel_of(counts, VARIANTS[:2], in_sample=in_sample)) == expected


def test_each_trait_and_chromosome_is_judged_apart():
    variants = VARIANTS[:4].assign(chrom=[1, 2, 2, 2])
    panel = panel_of(COUNTS[:, [0, 30, 59, 59]], variants)
    rows = variants.assign(a=[9, 0.1, 6.5, 6.5], b=[9, 0.1, 0.4, 6.5], c=[0.2, 0.1, 0.4, 0.4])
    result = quietly(rows.pcomb.chisq, z=list("abc"), ld=panel, decorrelate=False)
    assert result["note"].str.contains("lone spike").tolist() == [False, True, False]


def test_one_peptide_may_change_alone():
    levels = np.random.default_rng(0).standard_normal((50, 2)) @ [[1, 1], [0, 0.1]]
    assert not spiked([6.5, 0.4], Panel.from_data(pd.DataFrame(levels, columns=simulate.ids(2))))


@pytest.mark.parametrize("options", [{}, {"direction": "up"}, {"signed": True, "decorrelate": False}])
@pytest.mark.parametrize(("partner", "expected"), [(2.3, True), (-2.3, False), (1.5, False)])
def test_a_partner_of_the_wrong_sign_is_noted_wherever_signs_count(options, partner, expected):
    rows = pd.DataFrame({"z": [2.6, partner], "N": [1000, 720]})
    result = quietly(rows.pcomb.stouffer, ld=with_partners(-0.97), ld_n=400, **options)
    assert ("contradicts" in result["note"].item()) == expected


def test_an_effect_beside_a_dull_row_is_no_wrong_sign():
    result = quietly(pd.DataFrame({"z": [-12, 2.3]}).pcomb.fisher, ld=with_partners(0.96), direction="up")
    assert "contradicts" not in result["note"].item()


@pytest.mark.parametrize(("wrong", "distrusted"), [(2, False), (3, True)])
@pytest.mark.parametrize("groups", [10, 100])
def test_many_wrong_signs_cast_doubt_on_the_whole_call(wrong, distrusted, groups):
    z = np.tile([-3.0, -2.9], (groups, 1))
    z[: wrong * (1 if groups == 10 else 2), 1] *= -1
    with pytest.warns(PdcombineWarning, match="contradicts") as caught:
        simulate.as_genes(z).groupby("gene").pcomb.art(ld=with_partners(0.97), ld_n=400)
    assert ("no result of this call can be trusted" in str(caught[0].message)) == distrusted
