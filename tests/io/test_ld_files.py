"""read_ld(): square matrices and PLINK's tables of pairs."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import pdcombine
from pdcombine import Panel, PdcombineError, PdcombineWarning, read_ld
from tests.io.example_files import LD, PAIRS
from tests.simulation import genotypes as simulate
from tests.simulation.genotypes import ids, labelled

BARE = LD.to_csv(lineterminator="\n", sep="\t", header=False, index=False)


@pytest.fixture
def read(tmp_path):
    def reader(text, *arguments, **options):
        (tmp_path / "ld").write_text(text, encoding="utf-8", newline="")
        return read_ld(tmp_path / "ld", *arguments, **options)

    return reader


@pytest.mark.parametrize(
    "text",
    [
        LD.to_csv(),
        LD.to_csv(index_label="snp"),
        LD.to_csv(index=False),
        LD.to_csv(header=False, sep="\t"),
        LD.to_csv(index_label=False, sep=" "),
        LD.to_csv(sep=";", decimal=","),
        LD[["rs2", "rs0", "rs1"]].to_csv(),
        "LD in the study\n\n" + LD.to_csv(lineterminator="\n\n"),
        PAIRS,
        "# pairs\n" + PAIRS.lower().replace(" ", ";").replace(".", ","),
        PAIRS.replace("CHR_A SNP_A CHR_B SNP_B R", "#CHROM_A ID_A CHROM_B ID_B UNPHASED_R"),
    ],
)
def test_labelled_files(read, text):
    assert_frame_equal(read(text), LD)


@pytest.mark.parametrize("text", [BARE, BARE.replace("\n", "\t\n"), BARE.replace(".", ","), "Title\n" + BARE])
def test_bare_files(read, text):
    assert_frame_equal(read(text, ids(3)), LD)


def test_alignment_to_summary_statistics(read, tmp_path):
    (tmp_path / "x.bim").write_text("1 rs0 0 10 A G\n1 rs1 0 20 C T\n1 rs2 0 30 A C\n")
    assert_frame_equal(read(BARE, tmp_path / "x.bim"), LD)
    snps = pd.DataFrame({"snp": ["rs1", "rs0", "rs2"], "a1": ["T", "A", "A"], "a2": ["C", "G", "G"]})
    aligned = read(BARE, tmp_path / "x.bim", align_to=snps)
    assert aligned.to_dict() == {"rs1": {"rs1": 1, "rs0": -0.5}, "rs0": {"rs1": -0.5, "rs0": 1}}


@pytest.mark.parametrize(
    ("text", "snp_ids", "cause"),
    [
        (BARE, None, "no ids"),
        (BARE, ids(4), "ids= has 4"),
        (BARE, ["a", "a", "b"], "more than once"),
        (BARE.rsplit("\n", 2)[0], ids(3), "2 rows and 3 columns"),
        ("1\n0.5\t1\n-0.25\t0.125\t1\n", ids(3), "whole square"),
        (LD.set_axis(list("abc")).to_csv(), None, "different ids"),
        (PAIRS.replace(" R\n", " R2\n"), None, "r²"),
        (PAIRS.rsplit("\n", 2)[0], None, "only 2 of the 3 pairs"),
        (PAIRS, ids(4), "rs3"),
        (PAIRS + "1 rs1 1 rs0 0.1\n", None, "two values"),
        ("1" + " 0" * 25_000, None, "may have 20,000"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 25 else "",
)
def test_refusals(read, text, snp_ids, cause):
    with pytest.raises(PdcombineError, match=cause):
        read(text, snp_ids)


def test_plink2_counts_the_major_allele(read, tmp_path):
    text = "#ID_A MAJ_A ID_B MAJ_B UNPHASED_R\nrs0 G rs1 C 0.5\nrs0 G rs2 A -0.25\nrs1 C rs2 A 0.125\n"
    (tmp_path / "x.bim").write_text("1 rs0 0 10 A G\n1 rs1 0 20 C T\n1 rs2 0 30 A C\n")
    snps = pd.DataFrame({"snp": ids(3), "a1": list("ACA"), "a2": list("GTC")})
    expected = LD * np.outer([-1, 1, 1], [-1, 1, 1])
    for found in (
        read(text, tmp_path / "x.bim"),
        read(text, align_to=snps),
        read(text, tmp_path / "x.bim", align_to=snps),
    ):
        assert_frame_equal(found, expected)
    with pytest.warns(PdcombineWarning, match="major allele"):
        read(text)
    (tmp_path / "x.unphased.vcor1").write_text(BARE)
    with pytest.warns(PdcombineWarning, match="ref-based"):
        read_ld(tmp_path / "x.unphased.vcor1", ids(3))
    (tmp_path / "x.log").write_text("--r-unphased square ref-based")
    assert_frame_equal(read_ld(tmp_path / "x.unphased.vcor1", ids(3)), LD)


def test_a_large_matrix_without_a_negative_entry(read):
    with pytest.warns(PdcombineWarning, match="r²"):
        read(labelled(np.corrcoef(np.random.default_rng(0).random((25, 40))) ** 2).to_csv())


def test_plinks_files_agree_with_the_panel(data):
    folder = data / "formats/ld"
    square = read_ld(folder / "COMT.plink19_r_square.ld", folder / "COMT.bim")
    assert_frame_equal(read_ld(folder / "COMT.plink19_r_table_all.ld"), square)
    assert_frame_equal(Panel.from_plink(data / "height_chr22/1000G_eur_chr22").ld(square.index), square, atol=1e-6)
    with pytest.raises(PdcombineError, match="only 55 of"):
        read_ld(folder / "COMT.plink19_r_table.ld")
    with pytest.raises(PdcombineError, match="r²"):
        read_ld(folder / "COMT.plink19_r2_table.ld")


def test_ids_come_from_a_vars_file_or_are_told_apart_by_alleles(tmp_path):
    r = np.array([[1, 0.5, -0.2], [0.5, 1, 0.1], [-0.2, 0.1, 1]])
    np.savetxt(tmp_path / "x.ld", r)
    (tmp_path / "x.bim").write_bytes(b"4 rs1 0 100 T C\n4 rs1 0 100 G C\n4 . 0 300 A G\n")
    assert pdcombine.read_ld(tmp_path / "x.ld", tmp_path / "x.bim").index.tolist() == [
        "4:100:C:T",
        "4:100:C:G",
        "4:300:G:A",
    ]
    snps = pd.DataFrame({"snp": ["rs1", "rs9"], "chrom": 4, "pos": [100, 300], "A1": ["T", "G"], "A2": ["C", "A"]})
    assert pdcombine.read_ld(tmp_path / "x.ld", tmp_path / "x.bim", align_to=snps).loc["rs1", "rs9"] == 0.2
    assert len(pdcombine.read_ld(tmp_path / "x.ld", tmp_path / "x.bim", align_to=snps[:1].drop(columns="pos"))) == 1
    (tmp_path / "x.ld.vars").write_bytes(b"a\nb\nc\n")
    for listed in None, tmp_path / "x.ld.vars":
        assert pdcombine.read_ld(tmp_path / "x.ld", listed).loc["a", "c"] == -0.2


@pytest.mark.parametrize("constant", [[0], [2], [3], [0, 3]])
@pytest.mark.parametrize("ending", ["\n", "\t\n"])
def test_the_row_of_a_snp_without_variation_is_kept(read, constant, ending):
    matrix = 0.6 * np.eye(4) + 0.4
    matrix[constant] = matrix[:, constant] = np.nan
    found = read("".join("\t".join(f"{r:g}" for r in row) + ending for row in matrix), ids(4))
    np.testing.assert_array_equal(found, matrix)
    assert pd.DataFrame({"snp": ids(4), "z": 1.0}).pcomb.chisq(ld=found)["n_dropped"].item() == len(constant)


def test_variants_that_share_an_id_are_told_apart_by_their_alleles(read, tmp_path):
    counts = simulate.genotypes(300, 4, np.random.default_rng(3), switch=0.3)
    variants = simulate.variants(4).assign(snp=["a", "b", "b", "c"], pos=[5, 9, 9, 20], effect_allele=[*"AATA"])
    simulate.write_plink(tmp_path / "x", counts, variants)
    snps = variants.assign(z=[0.3, -2.9, 1.2, 0.8])
    snps.loc[2, ["effect_allele", "other_allele"]] = "g", "t"
    text = pd.DataFrame(np.corrcoef(counts.T)).to_csv(header=False, index=False)
    ld = read(text, tmp_path / "x.bim", align_to=snps)
    assert ld.index.tolist() == ["a", "b G>A", "b T>G", "c"]
    for options in {}, {"given": snps[1:2]}:
        expected = snps.pcomb.chisq(ld=Panel.from_plink(tmp_path / "x"), **options)
        for form in ld, lambda *_: ld:
            assert_frame_equal(snps[::-1].pcomb.chisq(ld=form, ld_n=300, **options), expected)
