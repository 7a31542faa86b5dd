"""Invented rows under each tool's header, and the ways in which people save them."""

import bz2
import gzip
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from pdcombine import PdcombineError, PdcombineWarning, read_sumstats

# In every format, T is the effect allele of rs7 at 3:500, with beta 0.5 and P 0.01.
FORMATS = {
    "PLINK 1.9": ("CHR SNP BP A1 F_A F_U A2 CHISQ P OR", "3 rs7 500 T 0.2 0.1 C 6.6 0.01 1.648721"),
    "PLINK 2, ALT": ("#CHROM POS ID REF ALT A1 TEST BETA SE P", "3 500 rs7 C T T ADD 0.5 0.2 0.01"),
    "PLINK 2, REF": ("#CHROM POS ID REF ALT A1 TEST OR LOG(OR)_SE LOG10_P", "3 500 rs7 T C T ADD 1.648721 0.2 2"),
    "PLINK 2, OMITTED": ("#CHROM POS ID REF ALT A1 OMITTED BETA NEG_LOG10_P", "3 500 rs7 T C T C 0.5 2"),
    "REGENIE": ("CHROM GENPOS ID ALLELE0 ALLELE1 TEST BETA SE LOG10P EXTRA", "3 500 rs7 C T ADD 0.5 0.2 2 NA"),
    "SAIGE": (
        "CHR POS MarkerID Allele1 Allele2 AF_Allele2 BETA Tstat p.value p.value.NA",
        "3 500 rs7 C T .2 .5 9 .01 .3",
    ),
    "BOLT-LMM": ("SNP CHR BP GENPOS ALLELE1 ALLELE0 BETA P_BOLT_LMM_INF P_BOLT_LMM", "rs7 3 500 7 T C 0.5 0.3 1.0E-02"),
    "METAL": ("MarkerName Allele1 Allele2 Effect StdErr P-value Direction Chr BP", "rs7 t c 0.5 0.2 0.01 +- 3 500"),
    "METAL, logs": ("MarkerName Allele1 Allele2 Effect StdErr log(P) Chr BP", "rs7 t c 0.5 0.2 -2 3 500"),
    "fastGWA": ("CHR SNP POS A1 A2 N AF1 BETA SE P", "3 rs7 500 T C 900 0.2 0.5 0.2 0.01"),
    "GCTA": ("SNP A1 A2 freq b se p N", "rs7 T C 0.2 0.5 0.2 0.01 900"),
    "GWAS Catalog": (
        "chromosome base_pair_location effect_allele other_allele beta odds_ratio p_value rsid variant_id",
        "3 500 T C NA 1.648721 0.01 rs7 3_500_C_T",
    ),
    "FinnGen": ("#chrom pos ref alt rsids pval mlogp beta sebeta", "3 500 C T rs7 0.01 2 0.5 0.2"),
    "PGC": ("hg19chrc snpid a1 a2 bp or se p", "chr3 rs7 T C 500 1.648721 0.2 0.01"),
}
ROWS = [
    ["SNP", "CHR", "BP", "A1", "A2", "BETA", "SE", "P", "INFO"],
    ["rs1", "1", "1000", "A", "G", "-0.25", "0.125", "0.0455", "0.9"],
    ["rs2", "23", "2000", "CA", "C", "0.5", "0.01", "3e-450", "0.8"],
    ["rs3", "22", "3000", "T", "C", "NA", "NA", "NA", "0.7"],
]
TEXT = "".join("\t".join(row) + "\n" for row in ROWS)
HEADER, *LINES = TEXT.splitlines(keepends=True)


@pytest.fixture
def read(tmp_path):
    def reader(content, **names):
        (tmp_path / "gwas").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_sumstats(tmp_path / "gwas", **names)

    return reader


@pytest.mark.parametrize("tool", FORMATS)
def test_each_tool(read, tool):
    row = read("\n".join(FORMATS[tool])).iloc[0]
    assert row[["snp", "effect_allele", "other_allele"]].tolist() == ["rs7", "T", "C"]
    assert row[["beta", "pvalue", "mlog10p"]].tolist() == pytest.approx([0.5, 0.01, 2], rel=1e-6)
    assert tool == "GCTA" or (row["chrom"], row["pos"]) == ("3", 500)
    assert "z" not in row


def test_the_plain_table(read):
    snps = read(TEXT)
    assert " ".join(snps) == "snp chrom pos effect_allele other_allele beta se pvalue mlog10p INFO"
    assert (snps["chrom"].tolist(), snps["pos"].dtype) == (["1", "X", "22"], np.int64)
    np.testing.assert_allclose(snps["mlog10p"], [1.341989, 449.522879, np.nan], rtol=1e-6)
    assert snps[1:2].pcomb.fisher()["mlog10p"].item() == pytest.approx(449.522879)


SAVED = {
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.encode("utf-16"),
    "UTF-16 without a mark": TEXT.encode("utf-16-be"),
    "UTF-32": TEXT.encode("utf-32"),
    "CRLF": TEXT.replace("\n", "\r\n"),
    "CR": TEXT.replace("\n", "\r"),
    "commas": TEXT.replace("\t", ","),
    "semicolons and decimal commas": TEXT.replace("\t", ";").replace(".", ","),
    "tabs and decimal commas": TEXT.replace(".", ","),
    "quoted decimal commas": "".join(",".join(f'"{f.replace(".", ",")}"' for f in row) + "\n" for row in ROWS),
    "aligned": "".join("".join(f.rjust(9) for f in row) + " \n" for row in ROWS),
    "padded": TEXT.replace("\t", " \t "),
    "trailing delimiter": TEXT.replace("\n", "\t\n"),
    "trailing delimiter in the rows": HEADER + "".join(LINES).replace("\n", "\t\n"),
    "lower case": TEXT.lower().replace("info", "INFO"),
    "blank rows": "\n" + TEXT.replace("\n", "\n\n" + "\t" * 8 + "\n"),
    "title": "Height, P and beta by SNP\n\n" + TEXT,
    "comments": '##beta="effect\n# SNP is the id, P the P-value\n' + HEADER + "# chr1\n" + "".join(LINES) + "# end\n",
    "repeated header": HEADER + HEADER.join(LINES),
    "minus sign": TEXT.replace("-0", "−0"),
    "gzip": gzip.compress(TEXT.encode()),
    "bzip2": bz2.compress(TEXT.encode()),
    "xz": lzma.compress(TEXT.encode()),
}


@pytest.mark.parametrize("way", SAVED)
def test_as_people_save_it(read, way):
    assert_frame_equal(read(SAVED[way]), read(TEXT))


def test_a_zip_archive(read, tmp_path):
    with zipfile.ZipFile(tmp_path / "gwas.zip", "w") as archive:
        archive.writestr("gwas.txt", TEXT)
    assert_frame_equal(read_sumstats(tmp_path / "gwas.zip"), read(TEXT))


def test_a_legacy_encoding_is_reported(read):
    with pytest.warns(PdcombineWarning, match="Windows-1252"):
        assert_frame_equal(read(("Größe\n" + TEXT).encode("cp1252")), read(TEXT))


MANY = LINES[0] * 6000  # more than are looked at before parsing


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no header"),
        ("".join(LINES), "no header"),
        (b"\x00\x01\x02\x03" * 99, "not text"),
        (gzip.compress(TEXT.encode())[:-20], "cut short"),
        (TEXT + "rs4\t1\t4000\tA", "4 fields on line 5"),
        (TEXT + MANY + "rs4\t1\t4000\tA", "4 fields on line 6,005"),
        (TEXT + MANY + LINES[0].replace("\n", "\t1\n"), "10 fields on line 6,005"),
        ((TEXT + MANY).replace("\t", " ") + "rs4 1 4000 A G 0.1 0.5 0.9", "8 fields"),
        (TEXT.replace("\t", " ").replace("rs2 ", "rs2\N{NO-BREAK SPACE}"), "8 fields on line 3"),
        (HEADER + "1\t" + LINES[0], "10 fields on line 2"),
        (TEXT.replace("0.0455", "<0.001"), "not numbers.*<0.001"),
        (TEXT.replace("0.0455", "7.3"), "not P-values"),
        (TEXT.replace("1000", "1,000"), "not numbers"),
        (TEXT.replace("1000", "1.001"), "not base-pair positions"),
        (TEXT.replace("INFO", "pval"), "several columns that could be pvalue"),
        (TEXT.replace("A1", "Allele1").replace("A2", "Allele2"), "effect_allele="),
        ('SNP,P,NOTE\nrs1,0.1,"5 prime\nrs2,1e-9,x\nrs3,0.2,end"\n', "several lines"),
        (TEXT + TEXT.replace("A1\tA2", "A2\tA1"), "second header"),
        ("SNP REF ALT MINOR_ALLELE P\nrs1 A G A 0.1\n", "beside ALT"),
        ("SNP;CHR;POS;P\nrs1;1;12.000;0,5\n", "not base-pair positions"),
        ("MarkerName Allele1 Allele2 -log(P)\nrs1 a g 6.2\n", "mlog10p="),
        ("SNP CHR\nrs1 1\n", "no P-values"),
        ("SNP LOG10P\nrs1 -2\n", "negate"),
        ("SNP TEST P\nrs1 DOM 0.1\nrs1 REC 0.2\n", "several tests"),
    ],
    ids=lambda value: None if len(value) < 40 and isinstance(value, str) else "file",
)
def test_refusals(read, content, cause):
    with pytest.raises(PdcombineError, match=cause):
        read(content)


def test_columns_named_by_hand(read):
    snps = read("name first second P robust\nrs1 A G 0.5 1e-400\n", snp="name", effect_allele="second", pvalue="robust")
    assert snps.iloc[0].to_dict() == pytest.approx(
        {"snp": "rs1", "effect_allele": "G", "pvalue": 0, "mlog10p": 400, "first": "A", "P_file": 0.5}
    )
    with pytest.raises(PdcombineError, match="no one column 'Q'"):
        read(TEXT, pvalue="Q")


def test_columns_of_another_analysis_yield_to_those_named(read):
    text = "SNP Z P Z_F BETA_F P_F\nrs1 3 0.003 -2 -0.1 0.0455\n"
    for names in {"z": "Z_F"}, {"beta": "BETA_F", "pvalue": "P_F"}:
        assert read(text, **names).pcomb.stouffer(signed=True)["statistic"].item() == pytest.approx(-2, abs=1e-3)


@pytest.mark.parametrize("names", ["A1 A2 EA", "REF ALT RISK_ALLELE"])
def test_an_effect_allele_beside_a_pair(read, names):
    snps = read(f"SNP {names} P\nrs1 A G G 0.1\nrs2 A G A 0.2\n")
    assert (snps["effect_allele"] + snps["other_allele"]).tolist() == ["GA", "AG"]


def test_covariate_rows_are_left_out(read):
    snps = read("SNP A1 TEST OR P\nrs1 A ADD 0.5 0.2\nrs1 A AGE 2 1e-50\nrs2 C ADD 2 0.3\nrs2 C AGE 2 1e-50\n")
    assert snps["pvalue"].tolist() == [0.2, 0.3]
    assert snps["beta"].tolist() == pytest.approx([-np.log(2), np.log(2)])


def test_each_underflowed_p_is_its_own_rows(read):
    text = "SNP\tP\nrs1\t1e-400\n\n# note\nrs2\t0\n\t\nrs3\t1e-500\nrs4\t1e-600\n"
    assert read(text)["mlog10p"].tolist() == pytest.approx([400, np.inf, 500, 600])


def test_a_p_of_zero(read):
    snps = read("SNP BETA SE P\nrs1 0.4 0.01 0\nrs2 NA NA 0\n")
    assert snps["mlog10p"].tolist() == pytest.approx([349.14, np.inf], abs=0.005)
    with pytest.warns(PdcombineWarning, match="P = 0"):
        snps.pcomb.fisher()


def test_missing_ids_are_made_from_positions(read):
    snps = read("CHR POS ID REF ALT P\n1 10 rs1 A G 0.1\n1 20 . C T 0.2\n1 NA . C T 0.3\n")
    assert snps["snp"].fillna("").tolist() == ["rs1", "1:20:C:T", ""]
    assert read("CHR POS P\nchr2 10 0.1\n")["snp"].tolist() == ["2:10"]


def test_a_header_alone(read):
    assert list(read(HEADER)) == list(read(TEXT))


REAL = {  # the file's own names for the effect allele, the other allele, the position and P
    "bolt_lmm_genotyped.stats": ("ALLELE1", "ALLELE0", "BP", "P_BOLT_LMM"),
    "finngen_R9_AB1_ACTINOMYCOSIS.tsv": ("alt", "ref", "pos", "pval"),
    "gwas_ssf_GCST90293086.h.tsv": ("effect_allele", "other_allele", "base_pair_location", "p_value"),
    "ldsc_test.sumstats": ("A1", "A2", None, None),
    "metal_cad.tbl": ("Allele1", "Allele2", "BP", "Pvalue"),
    "pgc_scz2_2014.txt": ("a1", "a2", "bp", "p"),
    "plink19.assoc": ("A1", "A2", "BP", "P"),
    "plink19.assoc.linear": ("A1", None, "BP", "P"),
    "plink2.PHENO1.glm.logistic.hybrid": ("A1", None, "POS", "P"),
    "plink2_qmplot.glm.linear": ("A1", None, "POS", "P"),
    "regenie_example.regenie": ("ALLELE1", "ALLELE0", "GENPOS", None),
    "saige_v1.txt": ("Allele2", "Allele1", "POS", "p.value"),
}


@pytest.mark.parametrize("name", REAL)
def test_real_files(data, name):
    path = data / "formats/sumstats" / name
    snps, raw = read_sumstats(path), pd.read_csv(path, sep="\t" if "\t" in path.read_text() else r"\s+")
    for ours, theirs in zip(["effect_allele", "other_allele", "pos", "pvalue"], REAL[name], strict=True):
        if theirs is not None:
            own = raw[theirs].astype(str).str.upper().tolist() if "allele" in ours else pytest.approx(list(raw[theirs]))
            assert snps[ours].tolist() == own
    if "other_allele" in snps:
        assert (snps["other_allele"] != snps["effect_allele"]).all()
    if "se" in snps and "bolt" not in name:  # BOLT-LMM's beta is from another test than its best P
        assert snps["mlog10p"].corr((snps["beta"] / snps["se"]).abs(), "spearman") > 0.9
    assert snps.pcomb.fisher()["n"].item() == len(raw)
