"""read_genes(), in every format."""

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import pdcombine
from pdcombine import (
    PdcombineError,
    assign_genes,
    read_genes,
)
from pdcombine.io import delimited
from tests.io.example_files import MAGMA

GENES = {"gene": ["7", "12"], "chrom": ["1", "X"], "start": [1001, 501], "end": [2000, 900], "strand": ["+", "-"]}


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("genes.loc", MAGMA),
        ("genes.loc", "Build 37, release 3\n\n" + MAGMA.replace("\t", ";")),
        ("genes.loc", MAGMA.replace("\t", "  ") + "# end\n"),
        ("genes.bed", "track name=genes\nchr1\t1000\t2000\t7\t0\t+\nchrX\t500\t900\t12\t0\t-\n"),
        ("genes.txt", "1\t1000\t2000\t7\t0\t+\nX\t500\t900\t12\t0\t-\n"),
        ("genes.txt", "#name\tchrom\tstrand\ttxStart\ttxEnd\n7\tchr1\t+\t1000\t2000\n12\tchrX\t-\t500\t900\n"),
        ("genes.csv", "Gene stable ID,Chromosome/scaffold name,Gene start (bp),Gene end (bp),Strand\n"
         "7,1,1001,2000,1\n12,X,501,900,-1\n"),
        ("genes.loc", "7\t1\t1001\t2e+03\t+\n12\t23\t501\t9e+02\t-\n"),
        ("genes.txt", '"gene" "chr" "start" "end" "strand"\n"1" "7" 1 1001 2000 "+"\n"2" "12" 23 501 900 "-"\n'),
        ("genes.gtf", '#!genome\n1\tx\tgene\t1001\t2000\t.\t+\t.\tgene_id "7";\n'
         '1\tx\texon\t1100\t1200\t.\t+\t.\tgene_id "7";\nX\tx\tgene\t501\t900\t.\t-\t.\tnote "a; b"; gene_id "12";\n'),
        ("exons.gtf", 'chr1\tx\texon\t1001\t1200\t.\t+\t.\tgene_id "7"; transcript_id "t";\n'
         'chr1\tx\texon\t1900\t2000\t.\t+\t.\tgene_id "7";\nchrX\tx\texon\t501\t900\t.\t-\t.\tgene_id "12";\n'),
        ("genes.gff3", "##gff-version 3\nNC_000001.11\tx\tgene\t1001\t2000\t.\t+\t.\tID=gene-A;Dbxref=GeneID:7,HGNC:1\n"
         "X\tx\tncRNA_gene\t501\t900\t.\t-\t.\tID=gene:1%32\n##FASTA\n>1\nACGT\n"),
        ("refGene.txt", "585\tNM_1\tchr1\t+\t1000\t2000\t1000\t2000\t1\t1000,\t2000,\t0\t7\tcmpl\tcmpl\t0,\n"
         "585\tNM_3\tchrX\t-\t500\t900\t500\t900\t1\t500,\t900,\t0\t12\tcmpl\tcmpl\t0,\n"),
    ],
)  # fmt: skip
def test_every_layout_of_genes(saved, name, text):
    assert_frame_equal(read_genes(saved(text, name)), pd.DataFrame(GENES))


def test_a_table_is_found_below_a_long_log_with_numbers(saved):
    log = "".join(f"step {i} took {i / 2} s\n" for i in range(300))
    genes = read_genes(saved(log + "gene chr start end strand\n7 1 1001 2000 +\n12 X 501 900 -\n"))
    assert genes.to_dict("list") == read_genes(saved(log + MAGMA)).to_dict("list") == GENES


def test_the_column_numbers_that_pandas_writes_are_no_gene(saved):
    unnamed = pd.DataFrame(GENES).set_axis(range(5), axis=1)
    assert read_genes(saved(unnamed.to_csv(sep="\t", index=False))).to_dict("list") == GENES


def test_formats_that_do_not_match_are_tried_on_few_rows(saved, monkeypatch):
    tried, split = set(), delimited.split_fields
    monkeypatch.setattr(delimited, "split_fields", lambda line, mark: tried.add(line) or split(line, mark))
    assert len(read_genes(saved("".join(f"{i}\t1\t{i}\t9000\n" for i in range(1000, 3000))))) == 2000
    assert len(tried) < 100


def test_refflat_has_a_row_for_each_copy_of_a_gene(saved):
    spans = [("A", 1000, 1500), ("B", 10, 20), ("A", 1200, 2000), ("A", 9000, 9500)]
    text = "".join(f"{gene}\tNM_1\tchr1\t+\t{a}\t{b}\t{a}\t{b}\t1\t{a},\t{b},\n" for gene, a, b in spans)
    genes = read_genes(saved(text))
    assert genes[["gene", "start", "end"]].to_numpy().tolist() == [["A", 1001, 2000], ["B", 11, 20], ["A", 9001, 9500]]


def gff(*features):
    return "".join(
        f"c1\tx\t{feature_type}\t{start}\t{end}\t.\t+\t.\t{rest}\n" for feature_type, start, end, rest in features
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            gff(("miRNA_gene", 5, 9, "ID=A"), ("transposable_element_gene", 20, 40, "ID=B"),
                ("mRNA", 20, 30, "Parent=B")),
            "A 5 9, B 20 40",
        ),
        (
            gff(("mRNA", 5, 8, "ID=t;Parent=gene:A"), ("gene", 5, 9, "ID=gene:A"), ("mRNA", 20, 30, "ID=u;Parent=B"),
                ("mRNA", 25, 44, "ID=v;Parent=B"), ("exon", 25, 26, "Parent=v")),
            "A 5 9, B 20 44",
        ),
        (
            gff(("gene", 5, 9, 'gene_id "A";'), ("exon", 5, 6, 'gene_id "A";'), ("exon", 20, 22, 'gene_id "B";')),
            "A 5 9, B 20 22",
        ),
        (
            gff(*(("exon", at, at + 5, f'gene_id "A"; transcript_id "t{at // 1000}";') for at in (10, 90, 7000, 7050))),
            "A 10 95, A 7000 7055",
        ),
        ("A title\n" + gff(("gene", "1e+05", "2e+05", "ID=A"), ("gene", 5, 9, "ID=B")), "A 100000 200000, B 5 9"),
        (gff(("gene", "5.0", 9, "ID=A"), ("gene", 20, 40, "ID=B")), "A 5 9, B 20 40"),
        (
            gff(("gene", 5, 9, "ID=A;Dbxref=GeneID:1"), ("gene", 9, 20, "ID=B"), ("mRNA", 5, 20, "ID=t;Parent=A,B"),
                ("primary_transcript", 5, 9, "ID=p;Parent=A"), ("mRNA", 5, 8, "ID=m;Parent=p"),
                ("mRNA", 5, 9, "ID=u;Parent=A;gene_id=LOC1")),
            "1 5 9, B 9 20",
        ),
        (
            gff(*(("exon", at, at, 'gene_id "A"; transcript_id "t";') for at in (5, 9, 10**7))),
            "A 5 9, A 10000000 10000000",
        ),
        ("##sequence-region c 1 9\n" * 6000 + gff(("gene", 5, 9, "ID=A")), "A 5 9"),
    ],
    ids=["other types", "no gene line", "only exons", "two copies", "R's numbers", "odd first row",
         "parts of genes", "one transcript twice", "long header"],
)  # fmt: skip
def test_no_gene_of_a_gff_file_is_lost_or_stretched(saved, text, expected):
    genes = read_genes(saved(text))
    assert ", ".join(f"{row.gene} {row.start} {row.end}" for row in genes.itertuples()) == expected


def test_the_format_of_genes_by_name(saved):
    path = saved("7\t1\t20\t30\n")
    assert read_genes(path, format="magma").iloc[0].tolist() == ["7", "1", 20, 30]
    assert read_genes(path, format="bed").iloc[0].tolist() == ["30", "7", 2, 20]
    for format, cause in ("gtf", "not of that format="), ("gff", "Did you mean 'gff3'"):
        with pytest.raises(PdcombineError, match=cause):
            read_genes(path, format=format)


def test_symbols_and_contigs(saved):
    assert read_genes(saved("E1 GL000192.1 10 20 + A\nE2 1 10 20 + B\n"))["gene"].tolist() == ["E1", "E2"]
    assert read_genes(saved("7 1 10 20 + ABC\n"))["symbol"].tolist() == ["ABC"]
    assert read_genes(saved("7 1 10 20 ABC\n"))["symbol"].tolist() == ["ABC"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("chr1\t10\t20\n", "not a table of genes"),
        ("chr1\t10\t200\t+\tA\n", "holds strands"),
        ("E1 1 1.5 200000 + A\nE2 1 100 200 + B\n", "line 1"),
        ("gene,chrom,start,end\nA,1,3,4\n#NAME?,1,5,6\n", "whole row.*#NAME"),
        ("#REF!\t1\t5\t6\t+\n" + MAGMA, "whole row.*#REF"),
        (MAGMA + "9\t1\t50\t40\t+\n", "end before"),
        (MAGMA + "9\t1\tNA\t40\t+\n", "gaps"),
        ("9\t1\t5o\t40\t+\n" + MAGMA, "line 1"),
    ],
)
def test_refused_genes(saved, text, cause):
    with pytest.raises(PdcombineError, match=cause):
        read_genes(saved(text))


def test_genes_that_share_a_name_stay_apart(saved):
    for ids in "ENSGID", "stable":
        genes = read_genes(saved(f"{ids} NAME CHR START END\nENSG1 Y_RNA 1 10 20\nENSG2 Y_RNA 3 10 20\n"))
        assert genes[["gene", "symbol"]].to_numpy().tolist() == [["ENSG1", "Y_RNA"], ["ENSG2", "Y_RNA"]]
    transcripts = read_genes(saved("tx_id NAME CHR START END\nt1 A 1 10 20\nt2 A 1 10 30\n"))
    assert transcripts["gene"].tolist() == ["A", "A"]


@pytest.mark.parametrize(
    ("names", "position", "expected"),
    [
        ("23 25 X 26", 1500, "23 25 X 26"),  # cattle
        ("23 24 29", 1500, "23 24 29"),
        ("23 24 25", 30_000_000, "23 24 25"),  # zebrafish
        ("23 24 25 26", 1500, "X Y X MT"),
        ("23 X 24 Y", 1500, "X X Y Y"),
        ("23 24 PAR1 PAR2 26", 1500, "X Y X X MT"),
    ],
)
def test_chromosomes_of_other_species_stay_apart(saved, names, position, expected):
    genes = read_genes(saved("".join(f"G{i} {name} {position} {position}\n" for i, name in enumerate(names.split()))))
    assert " ".join(genes["chrom"]) == expected
    snps = pd.DataFrame({"snp": ["v"], "chrom": names.split()[0], "pos": position})
    assert len(assign_genes(snps, genes)) == expected.split().count(expected.split()[0])


@pytest.mark.slow
def test_real_gtf_and_gff3(data):
    gtf, gff = (read_genes(data / "formats/genes" / name) for name in ("gencode_human.gtf.gz", "gencode.gff3"))
    assert (len(gtf), len(gff)) == (119, 10)
    assert_frame_equal(gtf[:3], gff[:3])


def test_real_files(data):
    genes = read_genes(data / "genes/NCBI37.3.gene.loc")
    assert len(genes) == len((data / "genes/NCBI37.3.gene.loc").read_text().splitlines())
    assert list(genes) == ["gene", "chrom", "start", "end", "strand", "symbol"]
    assert len(read_genes(data / "genes/height_magma.genes.out")) == 17_850


def test_a_missing_position_splits_no_other_gene(saved):
    spans = [("A", 0, 10), ("A", 1, 11), ("A", 2, 12), ("B", 100, 200), ("B", "NA", 210)]
    rows = [f"{gene}\tNM_{i}\tchr1\t+\t{a}\t{b}\t{a}\t{b}\t1\t{a},\t{b},\n" for i, (gene, a, b) in enumerate(spans)]
    genes = read_genes(saved("".join(rows)))
    assert genes[["gene", "start", "end"]].to_numpy().tolist() == [["A", 1, 12], ["B", 101, 210]]


@pytest.mark.parametrize("symbol", ["geneName", "name2"])
def test_the_transcripts_of_a_ucsc_table_with_a_header_become_genes(tmp_path, symbol):
    rows = [
        f"#name {symbol} chrom txStart txEnd",
        "NM_1 ALPHA chr2 100 900",
        "NM_2 ALPHA chr2 300 1200",
        "NR_3 BETA chr2 5000 5400",
    ]
    (tmp_path / "genes.txt").write_bytes("\n".join(rows).replace(" ", "\t").encode())
    found = pdcombine.read_genes(tmp_path / "genes.txt")
    assert found.to_numpy().tolist() == [["ALPHA", "2", 101, 1200], ["BETA", "2", 5001, 5400]]


@pytest.mark.parametrize(
    ("first", "second", "end", "genes"),
    [
        ("transcript ID=t7", "mRNA ID=t9;geneID=g9", "", ["t7", "g9"]),
        ("gene locus_tag=b0007", "gene Name=thrB", "", ["b0007", "thrB"]),
        ("gene ID=g7", "gene ID=g9", ">II some text\nGATTACA\n", ["g7", "g9"]),
    ],
)
def test_gff3_without_gene_lines_or_ids_or_with_sequences(saved, first, second, end, genes):
    lines = [
        "\t".join(["II", "made", each.split()[0], str(start), str(start + 70), ".", "+", ".", each.split()[1]])
        for each, start in ((first, 11), (second, 501))
    ]
    found = read_genes(saved("\n".join(["##gff-version 3", *lines, end]), "genes.gff3"))
    assert found[["gene", "start", "end"]].to_numpy().tolist() == [[genes[0], 11, 81], [genes[1], 501, 571]]


def test_types_of_feature_are_not_taken_for_names(saved):
    with pytest.raises(PdcombineError, match="types of feature"):
        read_genes(saved("chr5\t10\t900\ttranscript\tIL4\nchr5\t10\t200\tCDS\tIL4\n", "genes.bed"))
