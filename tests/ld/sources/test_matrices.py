"""LD from the user's matrices: each form of ld=, and the matching of labels to rows."""

from types import MappingProxyType

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from pandas.testing import assert_frame_equal

import pdcombine
from pdcombine import PdcombineError, PdcombineWarning
from tests.ld.helpers import COUNTS, genotypes_and_ld, null_z, panel_of, study, warnings_of
from tests.simulation import genotypes as simulate
from tests.simulation.genotypes import labelled


def test_every_form_of_ld_agrees():
    counts, ld = genotypes_and_ld(500, 8)
    genes = simulate.as_genes(null_z(counts, 3)).groupby("gene")
    expected = genes.pcomb.rtp(k=3, ld=ld)
    extra = labelled(scipy.linalg.block_diag(ld, np.eye(3))).iloc[::-1, ::-1]
    forms = [ld.to_numpy(), ld.to_numpy().tolist(), pd.DataFrame(ld.to_numpy()), ld.reset_index(drop=True), extra]
    for form in forms:
        for given in form, dict.fromkeys(range(3), form), lambda key, ids, form=form: form:
            assert_frame_equal(genes.pcomb.rtp(k=3, ld=given), expected)
    assert_frame_equal(genes.pcomb.rtp(k=3, ld=lambda key, ids: ld.loc[ids, ids].to_numpy(), workers=2), expected)


def test_snps_absent_from_the_ld():
    snps = pd.DataFrame({"gene": list("aaabb"), "snp": ["rs0", "rs1", "x", "y", None], "z": [1.0, 2, 9, 1, 1]})
    with pytest.warns(PdcombineWarning, match="none of the group's SNPs"):
        result = snps.groupby("gene").pcomb.chisq(ld=labelled(np.eye(2)))
    assert result["n_dropped"].tolist() == [1, 2]
    assert result["statistic"].tolist() == pytest.approx([5, np.nan], nan_ok=True)
    with pytest.raises(PdcombineError, match=r"'x', 'y'.*'rs0', 'rs1'"):
        snps[2:].groupby("gene").pcomb.chisq(ld=labelled(np.eye(2)))


def test_ld_that_fits_no_group_is_an_error():
    for ld in np.eye(4), {"other": np.eye(3)}:
        with pytest.raises(PdcombineError, match="fits no group"):
            simulate.as_genes(np.ones((2, 3))).groupby("gene").pcomb.fisher(ld=ld)


def test_a_snp_without_variation_is_dropped():
    ld = pdcombine.ld_from_haplotypes(["001", "011", "101", "111"], [4, 1, 1, 4])
    row = simulate.as_genes([1.0, 2.0, 3.0]).pcomb.chisq(ld=ld).iloc[0]
    assert (row["n_dropped"], row["statistic"]) == (1, pytest.approx((1 + 4 - 2 * 0.6 * 2) / (1 - 0.36)))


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


def test_labels_that_end_in_alleles_lead_to_from_matrix():
    labels = ["rs5_C_T", "rs6_GA_G"]
    with pytest.raises(PdcombineError, match=r"Do not cut them off.*from_matrix"):
        pd.DataFrame({"snp": ["rs5", "rs6"], "z": 1.0}).pcomb.chisq(ld=pd.DataFrame(np.eye(2), labels, labels))


def test_a_mapping_with_too_few_keys_says_which_it_needs():
    rows = pd.DataFrame({"cell": [*"TTBB"], "gene": "A", "z": [1.0, 2, 0, 1]}).groupby(["cell", "gene"]).pcomb
    matrices = {"A": np.eye(2)}
    with pytest.raises(PdcombineError, match=r"\('cell', 'gene'\).*matrices.get\(key\[1\]\)"):
        rows.chisq(ld=matrices)
    assert rows.chisq(ld=lambda key, ids: matrices.get(key[1]))["statistic"].tolist() == pytest.approx([1, 5])
    with pytest.raises(PdcombineError, match="first group key"):
        study().assign(cell="T").groupby(["cell", "gene"]).pcomb.chisq(ld={0: panel_of()})


def test_any_mapping_may_hold_panels():
    by_gene, panels = study().groupby("gene").pcomb, dict.fromkeys(range(3), panel_of())
    assert_frame_equal(by_gene.chisq(ld=MappingProxyType(panels)), by_gene.chisq(ld=panel_of()))


def test_sorted_rows_beside_a_matrix_without_ids_draw_a_warning():
    snps = study(genes=1)[:8]
    ld = labelled(np.corrcoef(COUNTS[:, :8].T))
    by_size = snps.drop(columns="pos").sort_values("z", key=abs, ignore_index=True)
    for rows, cause in (
        (by_size, "order of their P-values"),
        (snps.sort_values("snp").iloc[[1, 0, *range(2, 8)]], "positions"),
    ):
        for form in ld.to_numpy(), {0: ld.to_numpy()}:
            assert cause in warnings_of(rows.groupby("gene").pcomb.chisq, ld=form, decorrelate=False)
        for form in ld, lambda _, ids: ld.loc[ids, ids].to_numpy(), 0.5 + 0.5 * np.eye(8):
            assert not warnings_of(rows.groupby("gene").pcomb.chisq, ld=form, decorrelate=False)
    for rows in snps, snps[::-1], by_size[:4]:
        assert "no ids" not in warnings_of(rows.pcomb.chisq, ld=ld.to_numpy()[: len(rows), : len(rows)])
