"""The fast LD work against its slow twin, on dense data with copies, rare SNPs and more SNPs than people."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from pdcombine import Panel
from tests import dense, simulate
from tests.reference import twin

pytestmark = pytest.mark.filterwarnings("ignore:.* groups .* have a note")


def gene_of(length, people):
    region = dense.region(120_000, 1, 1500).part(length)
    region = region._replace(panel=region.panel[:people])
    region = region.where(np.ptp(region.panel, axis=0) > 0)
    root = region.root()
    z = np.random.default_rng(length).standard_normal(len(root)) @ root + 4 * root[:, 3] @ root
    return region, region.variants().assign(z=z)


@pytest.mark.parametrize("people", [60, 503])
@pytest.mark.parametrize("length", [3000, 30_000, 120_000])
def test_the_twin_agrees(length, people):
    region, snps = gene_of(length, people)
    ours = snps.pcomb.combine(["art", "omnibus"], k=5, ld=region.as_panel())
    np.testing.assert_allclose(-np.log(10) * ours["mlog10p"], twin.gene(region.panel, snps["z"], 5), rtol=1e-8)


@pytest.mark.parametrize("people", [60, 503])
@pytest.mark.parametrize("options", [{}, {"decorrelate": False}, {"decorrelate": False, "alternative": "greater"}])
def test_merging_copies_and_the_allele_counted_change_nothing(people, options):
    region, snps = gene_of(30_000, people)
    methods = ["art", "chisq", "stouffer"]
    options = options or {"keep_variance": 1}
    expected = snps.pcomb.combine(methods, k=5, ld=region.as_panel(in_sample=True), **options)
    matrix = simulate.labelled(np.corrcoef(region.panel.T))
    assert_frame_equal(snps.pcomb.combine(methods, k=5, ld=matrix, **options), expected, rtol=1e-4)

    turned = np.random.default_rng(0).random(len(snps)) < 0.5
    variants = region.variants()
    variants.loc[turned, ["effect_allele", "other_allele"]] = "G", "A"
    counts = pd.DataFrame(np.where(turned, 2 - region.panel, region.panel), columns=variants["snp"])
    panel = Panel.from_genotypes(counts, variants=variants, in_sample=True)
    assert_frame_equal(snps[::-1].pcomb.combine(methods, k=5, ld=panel, **options), expected, rtol=1e-6)
