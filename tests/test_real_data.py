"""Public data, where PDCOMBINE_DATA says to find it."""

import numpy as np
import pandas as pd
import pytest

from tests.reference import textbook


@pytest.fixture
def tox3(data):
    return pd.read_csv(data / "tox3/z_scores.csv"), pd.read_csv(data / "tox3/ld_matrix.csv", header=None)


def test_tox3_decorrelated(tox3):
    z, ld = tox3
    result = z.pcomb.combine(["art", "rtp", "arta", "fisher", "tpm", "chisq"], k=6, ld=ld)
    expected = [6.70499445e-4, 7.28020086e-4, 3.1660326e-3, 2.70685093e-4, 7.95496148e-4, 3.736988e-4]
    assert result["pvalue"].tolist() == pytest.approx(expected, rel=1e-7)
    best = z.pcomb.arta(k=6, rule="best", ld=ld).iloc[0]
    assert (best["pvalue"], best["k_best"]) == (pytest.approx(5.76647926e-3, rel=1e-7), 5)


def test_tox3_under_the_correlated_null(tox3):
    z, ld = tox3
    chisq, rtp = z.pcomb.combine(["chisq", "rtp"], k=6, ld=ld, decorrelate=False, n_resamples=10**6).itertuples()
    assert chisq.pvalue == pytest.approx(4.58837315e-4, rel=1e-8)
    assert abs(rtp.pvalue - 3.58e-4) < 3 * np.hypot(rtp.pvalue_se, 0.04e-4)


def test_gene_p_values_to_pathways(data):
    genes = pd.read_csv(data / "genes/height_magma.genes.out", sep=r"\s+", dtype={"GENE": str})
    lines = [line.split("\t") for line in (data / "pathways/wikipathways_entrez.gmt").read_text().splitlines()]
    sets = pd.DataFrame([(line[0], gene) for line in lines for gene in set(line[2:])], columns=["pathway", "GENE"])
    merged = genes.merge(sets)
    result = merged.groupby("pathway").pcomb.art(k=5, id="GENE").pcomb.adjust()
    assert (len(genes), len(result)) == (17_850, merged["pathway"].nunique())
    assert result["mlog10p_adj"].between(0, result["mlog10p"]).all()
    for row in result[::40].itertuples():
        logp = np.log(np.sort(merged.loc[merged["pathway"] == row.pathway, "P"]))
        assert -row.mlog10p * np.log(10) == pytest.approx(float(textbook.art(logp[:5].tolist(), len(logp))), rel=1e-8)
