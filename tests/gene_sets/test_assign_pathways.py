"""assign_pathways(): loci, several traits and unmatched genes."""

import pandas as pd
import pytest

from pdcombine import (
    PdcombineError,
    PdcombineWarning,
    assign_genes,
    assign_pathways,
)
from tests.genomics.helpers import NEAR, SNPS


@pytest.mark.parametrize("genes", [list("123451"), [1.0, 2, 3, 4, 5, 1], list("ABCDEA"), list("AB3DE1")])
def test_a_pathways_neighbours_share_a_locus(genes):
    pathways = pd.DataFrame({"pathway": list("PPPPPQ"), "gene": genes})
    rows = assign_pathways(assign_genes(SNPS, NEAR), pathways, distance=700)
    assert rows.groupby(["pathway", "locus"])["snp"].sum().to_dict() == {
        ("P", "1:100-900"): "abc",
        ("P", "1:5000-5000"): "d",
        ("P", "2:100-100"): "e",
        ("Q", "1:100-200"): "ab",
    }
    assert assign_pathways(assign_genes(SNPS, NEAR), pathways, distance=699)["locus"].nunique() == 4


def test_each_trait_keeps_its_rows():
    both = assign_genes(pd.concat([SNPS.assign(trait=1), SNPS.assign(trait=2)]), NEAR)
    rows = assign_pathways(both, pd.DataFrame({"pathway": "P", "gene": ["1", "2"]}))
    assert rows.groupby("trait")["snp"].sum().tolist() == ["ab", "ab"]


def test_nothing_to_assign():
    assert assign_pathways(assign_genes(SNPS[:0], NEAR), pd.DataFrame({"pathway": ["P"], "gene": "1"})).empty


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: assign_pathways(SNPS, NEAR), "assign_genes"),
        (lambda: assign_pathways(assign_genes(SNPS, NEAR), NEAR.assign(pathway=1, gene="ENSG1")), "ENSG1"),
    ],
)
def test_mistakes(call, cause):
    with pytest.raises(PdcombineError, match=cause):
        call()


def test_set_genes_without_snps_are_reported():
    for unmatched, cause in (
        (["1-Mar"], "1 of the sets' 2 genes.*dates"),
        (list("KLMNOPQRST"), "10 of the sets' 11 genes"),
    ):
        with pytest.warns(PdcombineWarning, match=cause):
            assign_pathways(assign_genes(SNPS, NEAR), pd.DataFrame({"pathway": "P", "gene": ["A", *unmatched]}))
