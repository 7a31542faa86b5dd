"""read_sumstats(): invented rows under each tool's header, in every encoding, delimiter and compression."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import pdcombine
from pdcombine import PdcombineError, PdcombineWarning, read_sumstats
from tests.io.example_files import FORMATS, ROWS, TEXT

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
    assert ("z" in row) == (tool == "MTAG")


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
    "a bound for a P that underflows": TEXT.replace("3e-450", "<3e-450"),
    "gzip": gzip.compress(TEXT.encode()),
    "bzip2": bz2.compress(TEXT.encode()),
    "xz": lzma.compress(TEXT.encode()),
}


@pytest.mark.parametrize("way", SAVED)
def test_encodings_delimiters_and_compression(read, way):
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
        (HEADER + "x\t" + LINES[0], "10 fields on line 2"),
        (TEXT.replace("rs2", "#rs2"), "whole row"),
        (TEXT.replace("rs3", "Total"), "row of totals"),
        ("SNP Z P_SPA HetP\nrs1 2 0.06 0.5\n", "P-values in 'P_SPA'. .*z="),
        ("SNP BETA SE Wald.Pval\nrs1 2 1 0.06\n", "'Wald.Pval'"),
        ("chr pos ref alt beta_EUR se_EUR pval_EUR beta_AFR se_AFR pval_AFR\n1 1 A G 1 1 .3 1 1 .3\n", "'pval_AFR'"),
        ("SNP P\nrs1 -2.5\n", "log_p="),
        ("#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT a b\n1 1 . A G . . . LP 1 2\n", "2 studies"),
        ("#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT a\n1 1 . A G . . . GT 0/1\n", "without GWAS-VCF"),
        (b"PAR1" + b"\0" * 99, "damaged"),
        (b"PK\3\4" + b"\0" * 99, "damaged"),
        (TEXT + MANY + "x" * 5_000_000, "line of over 2 MB"),
        (gzip.compress((TEXT + MANY * 9 + "x" * 5_000_000).encode()), "line of over 2 MB"),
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


def test_columns_named_by_the_caller(read):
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


def test_an_encrypted_archive(tmp_path):
    with zipfile.ZipFile(tmp_path / "gwas.zip", "w") as archive:
        archive.writestr("gwas.txt", TEXT)
        archive.infolist()[0].flag_bits |= 1
    with pytest.raises(PdcombineError, match="encrypted"):
        read_sumstats(tmp_path / "gwas.zip")


def test_parquet(read, tmp_path):
    text = TEXT.replace("3e-450", "0")
    pd.read_csv(io.StringIO(text), sep="\t").set_index("SNP").to_parquet(tmp_path / "x.parquet")
    assert_frame_equal(read_sumstats(tmp_path / "x.parquet"), read(text))


def test_row_names_written_by_r(read):
    text = HEADER + "".join(f"{i + 1}\t{line}" for i, line in enumerate(LINES))
    assert_frame_equal(read(text).drop(columns="column_1"), read(TEXT))


def test_a_column_that_became_known_keeps_its_own_name_too(read):
    snps = read("\n".join(FORMATS["GIANT"]))
    snps.loc[0, "beta"] = 9
    assert snps["b"].tolist() == [0.5]


def test_ln_p_and_the_columns_that_go_with_it(read):
    text = "SNP beta_EUR se_EUR pval_EUR beta se\nrs1 0.1 0.02 -14.372 -1 1\nrs2 1 0.02 -1254.1 -1 1\n"
    snps = read(text, log_p="pval_EUR")
    assert snps["mlog10p"].tolist() == pytest.approx([6.2417, 544.65], abs=0.01)
    assert snps["beta"].tolist() == [0.1, 1]
    assert "pvalue" not in read("SNP Z P_SPA\nrs1 2 0.06\n", z="Z")


def test_choosing_a_test(read):
    text = "ID TEST LOG10P\nG1 ADD 0.2\nG1 ADD-SKAT 10\nG1 AGE 50\n"
    with pytest.warns(PdcombineWarning, match="tests 'ADD-SKAT', whose 1 rows"):
        assert read(text)["mlog10p"].tolist() == [0.2]
    assert [read(text, test=each)["mlog10p"].item() for each in ("ADD", "add-skat")] == [0.2, 10]
    with pytest.raises(PdcombineError, match="Its tests are 'ADD'"):
        read(text, test="DOM")
    rvtests = "CHROM POS N_INFORMATIVE Test Pvalue\n1 10 9 1:10 0.1\n1 10 9 age 1e-9\n1 20 9 1:20 0.2\n"
    assert read(rvtests)["pvalue"].tolist() == [0.1, 0.2]


def test_each_formats_own_codes(read):
    assert read("chromosome base_pair_location p_value\n23 9 .1\n25 9 .1\n")["chrom"].tolist() == ["X", "MT"]
    assert read("CHR BP P\n23 9 .1\n25 9 .1\n")["chrom"].tolist() == ["X", "X"]
    assert read("CHR BP P\n23 9 .1\n27 9 .1\n")["chrom"].tolist() == ["23", "27"]
    saige = read("CHR POS MarkerID Allele1 Allele2 AC_Allele2 p.value\n1 9 a A C 3 .5\nUR UR b UR UR 3 .1\n")
    assert saige["pos"].tolist() == [9, pd.NA]
    snptest = read("rsid alleleA alleleB all_total frequentist_add_pvalue\na A C 9 -1\nb A C 9 .1\n")
    assert snptest["pvalue"].isna().tolist() == [True, False]


def test_positions_and_alleles_from_ids(read):
    snps = read("ID A1 P\nchr1_500_C_T_b38 C 0.1\nX:7:GA:G G 0.2\n")
    assert snps.iloc[:, 1:5].to_numpy().tolist() == [["1", 500, "C", "T"], ["X", 7, "G", "GA"]]
    assert "pos" not in read("ID P\n1:500 0.1\nrs2 0.2\n")
    with pytest.warns(PdcombineWarning, match="'major_allele' was not used"):
        read("ID major_allele Z\n1:500:C:T C 2\n")


def test_a_clipped_p_yields_to_its_logarithm(read):
    snps = read("snp pval mlogp\na 4.94066e-324 400\nb 2.22507e-308 800\nc 0 600\nd 0.1 1\n")
    assert snps["mlog10p"].tolist() == pytest.approx([400, 800, 600, 1])
    assert read("snp beta se p\na 0.4 0.01 <4.94066e-324\n")["mlog10p"].item() == pytest.approx(349.14, abs=0.01)


def statistics(rows, **changed):
    """A file whose columns agree, unless they are changed as functions of z."""
    z = np.random.default_rng(0).normal(0, 2, rows)
    columns = {"BETA": z / 20, "SE": 0.05, "Z": z, "P": 2 * stats.norm.sf(np.abs(z))}
    return pd.DataFrame(columns | {name: change(z) for name, change in changed.items()}).to_csv(index_label="SNP")


@pytest.mark.parametrize("rows", [6, 3000])
@pytest.mark.parametrize(
    "changed",
    [
        {"BETA": lambda z: np.round(z / 200, 2), "SE": lambda z: 0.005},
        {"P": lambda z: np.round(2 * stats.norm.sf(np.abs(z)), 3)},
        {"P": lambda z: 2 * stats.norm.sf(np.abs(z) / np.sqrt(1.9))},
        {"P": lambda z: 2 * stats.t.sf(np.abs(z), 4)},
        {"P": lambda z: 2 * stats.norm.sf(np.abs(z + 0.25 * np.cos(1e3 * z)))},
        {"BETA": lambda z: np.abs(z) / 2, "SE": lambda z: 0.5, "Z": np.abs},
    ],
    ids=["rounded beta", "rounded P", "genomic control", "t test", "another test", "all positive"],
)
def test_consistent_columns_give_no_warning(read, rows, changed):
    assert len(read(statistics(rows, **changed))) == rows


@pytest.mark.parametrize("rows", [8, 3000])
@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"P": lambda z: 2 * stats.norm.sf(np.abs(z[::-1]))}, "'P' and 'Z' disagree"),
        ({"BETA": lambda z: np.exp(z / 20)}, "'BETA'.*odds ratios"),
        ({"Z": np.abs}, "'Z' and 'BETA' differ in sign"),
        ({"SE": lambda z: 0.05**2}, "'BETA' over 'SE' disagree"),
    ],
)
def test_columns_that_disagree(read, rows, changed, message):
    with pytest.warns(PdcombineWarning, match=message):
        read(statistics(rows, **changed))


def test_odds_ratios_under_another_name(read):
    text = "SNP Effect P\na 1.25 0.003\nb 0.8 0.003\n"
    with pytest.warns(PdcombineWarning, match="odds_ratio="):
        read(text)
    assert read(text, odds_ratio="Effect").pcomb.stouffer(signed=True)["pvalue"].item() == pytest.approx(1)


def test_every_real_format_is_read(data):
    for path in (data / "formats/sumstats").iterdir():
        snps = read_sumstats(path)
        assert {"snp", "effect_allele"} <= set(snps)
        assert snps.pcomb.adjust()["pvalue_adj"].notna().any()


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
    assert snps.pcomb.fisher(ld="independent")["n"].item() == len(raw)


@pytest.mark.parametrize("names", [{}, {"snp": "MarkerName", "z": "Zscore"}])
def test_metals_weight_is_the_sample_size_after_reading_too(read, names):
    snps = read(
        "MarkerName Allele1 Allele2 Weight Zscore P-value Direction\na t c 900 1 0.32 ++\nb t c 90 2 0.046 ?+\n",
        **names,
    )
    assert snps.pcomb.chisq(ld=np.eye(2), ld_n=500)["n_eff"].item() == 1


def test_the_caller_names_the_sample_size_and_the_frequency(read):
    snps = read(
        "SNP Z N people MAF share\na 1 5 900 .3 .3\nb 2 5 90 .3 .3\nc 1 5 900 .3 .001\n",
        sample_size="people",
        frequency="share",
    )
    assert " ".join(snps) == "snp z sample_size frequency N_file MAF_file"
    assert snps.pcomb.chisq(ld=np.eye(3), ld_n=500)["statistic"].item() == 1


def test_naming_one_column_warns_about_its_companions(read):
    text = "SNP b se p bJ bJ_se pJ\na 0.2 0.1 0.0455 -0.21 0.1 0.0357\n"
    for names, message in (
        ({"pvalue": "pJ"}, "'b', 'se' may belong to 'p'"),
        ({"beta": "bJ"}, "'p', 'se' may belong to 'b'"),
    ):
        with pytest.warns(PdcombineWarning, match=message):
            read(text, **names)
    assert read(text, pvalue="pJ", beta="bJ", se="bJ_se")["beta"].item() == -0.21
    assert read("\n".join(FORMATS["BOLT-LMM"]), pvalue="P_BOLT_LMM_INF")["pvalue"].item() == 0.3


def test_a_second_p_value_column_warns(read):
    with pytest.warns(PdcombineWarning, match="from 'P', though 'P_SPA' may"):
        read("SNP P P_SPA\na 1e-9 1e-5\n")
    assert read("SNP P P_SPA\na 1e-9 1e-5\n", pvalue="P").pcomb.fisher()["pvalue"].item() == pytest.approx(1e-9)


def test_regenies_info_has_the_better_numbers(read):
    header = "Name Chr Pos Ref Alt Model Effect LCI_Effect UCI_Effect Pval Info\n"
    rows = "u 1 5 A C ADD 1.1 1.0 1.21 2.22507e-307 REGENIE_BETA=-0.45;REGENIE_SE=0.01;LOG10P=441.4\n"
    rows += "w 1 9 A C ADD 2 1 4 0.05 MAC=12\n"
    snps = read(header + rows)
    with pytest.warns(PdcombineWarning, match="raw table of REGENIE"):
        pd.read_csv(io.StringIO(header + rows), sep=" ").pcomb.fisher()
    assert snps["snp"].tolist() == ["u", "w"]
    assert snps["beta"].tolist() == pytest.approx([-0.45, np.log(2)])
    assert snps.pcomb.adjust("holm")["mlog10p_adj"].tolist() == pytest.approx([441.4 - np.log10(2), -np.log10(0.05)])


def test_one_trait_of_a_vcf_with_a_long_header(read):
    text = (
        '##fileformat=VCFv4.2\n##FORMAT=<ID=ES,Description="beta or OR, with SE and P">\n' + "##contig=<ID=c>\n" * 6000
    )
    text += "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT a b\n1 9 rs1 A G . . . LP 1 2\n1 10 rs2 A G . . . LP 3 .\n"
    assert read(text, trait="a")["mlog10p"].tolist() == [1, 3]
    assert read(text, trait="b")["mlog10p"].fillna(0).tolist() == [2, 0]
    for content, cause in (text, "'a', 'b'.*trait="), (TEXT, "no GWAS-VCF"):
        with pytest.raises(PdcombineError, match=cause):
            read(content, trait="c")


def test_chromosome_and_position_in_one_column(read):
    row = read("RSID CHR:POS EA NEA Effect_Beta StdErr P\nrs1 chr8:1500 A G -3 1.5 0.0455\n").iloc[0]
    assert row[["snp", "chrom", "pos", "beta"]].tolist() == ["rs1", "8", 1500, -3]


def test_text_that_parquet_stores_as_bytes_is_decoded(tmp_path):
    pytest.importorskip("pyarrow")
    frame = pd.DataFrame({"SNP": [b"rs4", b"rs5"], "CHR": b"7", "A1": [b"T", None], "A2": b"C", "P": 0.3})
    frame.to_parquet(tmp_path / "x.parquet")
    found = pdcombine.read_sumstats(tmp_path / "x.parquet")
    assert found.iloc[0].tolist()[:4] == ["rs4", "7", "T", "C"]


@pytest.mark.parametrize(
    ("header", "row", "expected"),
    [
        ("Predictor A1 A2 Wald_P Effect SD", "rs8 T G 0.0027 0.3 0.1", {"snp": "rs8", "pvalue": 0.0027, "se": 0.1}),
        ("rsid neg_log_pvalue", "rs8 3", {"pvalue": 0.001}),
        ("Region Pvalue_Burden BETA_Burden SE_Burden", "LDLR 0.0027 -0.3 0.1", {"pvalue": 0.0027, "beta": -0.3}),
        ("SNP hg19chr POS AL1 AL2 P", "rs8 7 50 t g 0.2", {"chrom": "7", "effect_allele": "T", "other_allele": "G"}),
    ],
)
def test_less_usual_names(saved, header, row, expected):
    found = read_sumstats(saved(f"{header}\n{row}\n")).iloc[0]
    assert found[list(expected)].to_dict() == pytest.approx(expected)


@pytest.mark.parametrize("counts", ["Num_Cases Num_Controls", "N_event N_censor"])
def test_counts_of_cases_or_events_give_the_note_on_a_rare_lead(saved, counts):
    snps = read_sumstats(saved(f"SNP P AAF {counts}\nrs1 1e-9 0.0004 500 2000\nrs2 0.4 0.2 500 2000\n"))
    with pytest.warns(PdcombineWarning, match="under ten minor alleles"):
        snps.pcomb.simes()


def test_a_logarithm_without_a_base_is_checked_against_the_effects(saved):
    rows = pd.DataFrame({"beta": [0.3, -0.12, 0.2], "se": 0.1})
    logp = np.log(2 * stats.norm.sf(abs(rows["beta"] / 0.1)))
    assert len(read_sumstats(saved(rows.assign(neg_log_pvalue=-logp / np.log(10)).to_csv(index=False)))) == 3
    natural = rows.assign(neg_log_pvalue=-logp)
    for call in lambda: read_sumstats(saved(natural.to_csv(index=False))), natural.pcomb.fisher:
        with pytest.warns(PdcombineWarning, match="effects fit -ln P"):
            call()
