"""The warning about neighbouring SNPs in a call without LD."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from pdcombine import PdcombineError, PdcombineWarning
from tests.ld.helpers import SNPS, study, warnings_of


def test_neighbouring_snps_without_ld_draw_a_warning_that_can_be_answered():
    genes = study().groupby("gene")
    with pytest.warns(PdcombineWarning, match="lie close together, and 'art', 'omnibus' took"):
        unsaid = genes.pcomb.combine(["art", "omnibus", "berger"], k=3)
    said = genes.pcomb.combine(["art", "omnibus", "berger"], k=3, ld="independent")
    assert said["dependence"][:3].tolist() == ["independent", "independent", "any"]
    assert_frame_equal(said.drop(columns="dependence"), unsaid)
    assert genes.pcomb.art(k=3, ld="independent", n_tests=500)["pvalue"].notna().all()
    with pytest.raises(PdcombineError, match="needs the correlations"):
        genes.pcomb.decorrelate(ld="independent")


def test_rows_that_need_no_ld_stay_quiet():
    snps = study()
    quiet = [
        snps.assign(pos=snps["pos"] * 500).groupby("gene"),
        snps.assign(chrom=np.arange(SNPS) % 20).groupby("gene"),
        snps.drop(columns=["effect_allele", "other_allele"]).groupby("gene"),
        snps.drop(columns="pos").groupby("gene"),
        pd.concat([snps, snps[["effect_allele", "chrom", "pos"]]], axis=1).groupby("gene"),
        snps.assign(chrom=[[i] for i in range(SNPS)]).groupby("gene"),
        pd.concat([snps, snps.assign(z=snps["z"] / 2)]).groupby("snp"),
    ]
    for groups in quiet:
        assert groups.pcomb.fisher()["pvalue"].notna().all()
    assert len(snps.pcomb.combine(["simes", "sidak", "bonferroni", "cauchy", "harmonic", "berger", "holm_min"])) == 7


@pytest.mark.parametrize(
    ("gap", "close", "warned"), [(99_999, 7, True), (100_000, 7, False), (10, 6, False), (10, 59, True)]
)
def test_how_many_snps_may_be_close_without_ld(gap, close, warned):
    rows = study().assign(pos=np.cumsum(np.where(np.arange(60) < 60 - close, 10**6, gap)))
    for frame in rows, rows.drop(columns="chrom"):
        assert ("close together" in warnings_of(frame.pcomb.fisher)) == warned
