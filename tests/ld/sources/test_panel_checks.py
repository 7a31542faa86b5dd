"""The checks that a table and a panel agree in alleles, genome build and ancestry, on both sides of each threshold."""

from contextlib import nullcontext

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from pandas.testing import assert_frame_equal
from scipy import stats

from pdcombine import PdcombineWarning
from pdcombine.ld.sources.panel import source_of_panel
from pdcombine.ld.sources.panel_checks import hudson_terms, jackknife_margin
from tests.ld.helpers import COUNTS, INDIVIDUALS, art, panel_of, study, warnings_of
from tests.simulation import genotypes as simulate


def test_signs_without_alleles_draw_a_warning():
    with pytest.warns(PdcombineWarning, match="no allele columns"):
        art(study()[["gene", "snp", "z"]], panel_of())
    with pytest.warns(PdcombineWarning, match="no allele columns"):
        panel_of().align(study()[["snp"]])


def test_signs_that_may_be_another_traits_draw_a_warning():
    snps = simulate.unsigned(study()).assign(beta=study()["z"], p_bmi=lambda frame: frame["p"])
    with pytest.warns(PdcombineWarning, match="may belong to 'p'"):
        art(snps, panel_of(), p="p_bmi")


def test_another_build_and_its_remedy():
    moved = study().assign(pos=lambda snps: snps["pos"] + 12_345)
    with pytest.warns(PdcombineWarning, match="60 of 60 rows.*genome builds"):
        art(moved, panel_of())
    assert_frame_equal(art(panel_of().locate(moved), panel_of()), art(study(), panel_of()))


def test_another_populations_frequencies():
    rng, own = np.random.default_rng(0), COUNTS.mean(axis=0) / 2
    for frequencies in own, 1 - own, np.minimum(own, 1 - own):
        assert (art(study().assign(FRQ=frequencies), panel_of())["note"] == "").all()
    drifted = rng.beta(own * 4, (1 - own) * 4)
    with pytest.warns(PdcombineWarning, match="another population"):
        art(study().assign(FRQ=drifted), panel_of())


@pytest.mark.parametrize(
    ("fst", "spacing", "options", "warned"),
    [
        (0.01, 20_000, {}, True),
        (0.01, 20_000, {"decorrelate": False}, False),
        (0.01, 1000, {}, False),
        (0.001, 20_000, {}, False),
    ],
)
@pytest.mark.parametrize("placed", [True, False])
def test_a_related_population_shows_over_many_megabases(fst, spacing, options, warned, placed):
    rng, variants = np.random.default_rng(0), simulate.variants(1000).assign(pos=spacing * np.arange(1, 1001))
    theirs = rng.uniform(0.1, 0.9, 1000)
    own = theirs + rng.standard_normal(1000) * np.sqrt(2 * fst * theirs * (1 - theirs))
    panel = panel_of(rng.binomial(2, theirs, (INDIVIDUALS, 1000)), variants if placed else variants.drop(columns="pos"))
    genes = variants.assign(z=rng.standard_normal(1000), EAF=own.clip(0, 1)).groupby(np.arange(1000) // 50)
    with pytest.warns(PdcombineWarning, match="related population") if warned else nullcontext():
        genes.pcomb.chisq(ld=panel, **options)


def test_one_drifted_stretch_is_no_related_population():
    rng, variants = np.random.default_rng(0), simulate.variants(1000).assign(pos=10_000 * np.arange(1000) + 1)
    theirs = rng.uniform(0.1, 0.2, 1000)
    rows = variants.assign(z=rng.standard_normal(1000), EAF=theirs + 0.15 * (np.arange(1000) < 100))
    result = rows.groupby(np.arange(1000) // 50).pcomb.chisq(
        ld=panel_of(rng.binomial(2, theirs, (400, 1000)), variants)
    )
    assert (result["note"] == "").all()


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
    ("mismatched", "total", "warned"), [(10, 60, True), (9, 60, False), (12, 200, True), (10, 200, False)]
)
def test_how_many_rows_may_have_other_alleles(mismatched, total, warned):
    counts, variants = simulate.genotypes(100, total, np.random.default_rng(0)), simulate.variants(total)
    rows = study(counts, variants).assign(other_allele=np.where(np.arange(total) < mismatched, "C", "G"))
    assert ("other alleles there" in warnings_of(rows.pcomb.chisq, ld=panel_of(counts, variants))) == warned


@pytest.mark.parametrize(
    ("moved", "total", "shift", "warned"),
    [(16, 60, 2, True), (15, 60, 2, False), (60, 60, 1, False), (10, 20, -2, True), (9, 20, 2, False)],
)
def test_how_many_rows_may_lie_elsewhere(moved, total, shift, warned):
    rows = study()[:total].assign(pos=lambda rows: rows["pos"] + shift * (rows.index < moved))
    assert ("genome builds" in warnings_of(rows.pcomb.chisq, ld=panel_of())) == warned
