import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from pdcombine import (
    PdcombineError,
    PdcombineWarning,
    assign_genes,
    assign_pathways,
    read_gene_sets,
    read_genes,
    read_gmt,
)
from pdcombine.genomics.builds import _landmarks

GENES = {"gene": ["7", "12"], "chrom": ["1", "X"], "start": [1001, 501], "end": [2000, 900], "strand": ["+", "-"]}
MAGMA = "7\t1\t1001\t2000\t+\n12\t23\t501\t900\t-\n"


@pytest.fixture
def saved(tmp_path):
    def save(text, name="file.txt"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return save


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


def test_refflat_has_a_row_for_each_place_of_a_gene(saved):
    spans = [("A", 1000, 1500), ("B", 10, 20), ("A", 1200, 2000), ("A", 9000, 9500)]
    text = "".join(f"{gene}\tNM_1\tchr1\t+\t{a}\t{b}\t{a}\t{b}\t1\t{a},\t{b},\n" for gene, a, b in spans)
    genes = read_genes(saved(text))
    assert genes[["gene", "start", "end"]].to_numpy().tolist() == [["A", 1001, 2000], ["B", 11, 20], ["A", 9001, 9500]]


def gff(*features):
    return "".join(f"c1\tx\t{kind}\t{start}\t{end}\t.\t+\t.\t{rest}\n" for kind, start, end, rest in features)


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
    ids=["other types", "no gene line", "only exons", "two places", "R's numbers", "odd first row",
         "parts of genes", "one transcript twice", "long header"],
)  # fmt: skip
def test_no_gene_of_an_annotation_is_lost_or_stretched(saved, text, expected):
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


@pytest.mark.parametrize(
    "text",
    [
        "Growth, bone\tna\t7\t12\t7\t\nRepair\t\t007\n",
        "﻿# sets\nMy sets\n\nGrowth, bone\tna\t7\t 12\r\nEmpty\tna\nRepair\t\t007",
        '"Growth, bone",na,7,12\nRepair,,007,\n',
        "Growth, bone;na;7;12\nRepair;;007;\n",
    ],
)
def test_gene_sets(saved, text):
    assert read_gmt(saved(text)).to_numpy().tolist() == [
        ["Growth, bone", "7"],
        ["Growth, bone", "12"],
        ["Repair", "007"],
    ]


def test_sets_that_share_a_name_stay_apart(saved):
    assert read_gmt(saved("A\tone\t1\nA\ttwo\t2\n"))["pathway"].tolist() == ["A (one)", "A (two)"]
    with pytest.raises(PdcombineError, match="no gene sets"):
        read_gmt(saved("A one 1 2\n"))
    for text in "A\tone\t1,2\n", "A\tone\t1\nB two 2\n":
        with pytest.raises(PdcombineError, match="in one field"):
            read_gmt(saved(text))


@pytest.mark.filterwarnings("ignore:window=.*not kilobases")
@pytest.mark.parametrize("window", [0, 30, (50, 5)])
def test_assign_genes_equals_a_join(window):
    rng = np.random.default_rng(0)
    snps = pd.DataFrame(
        {"snp": range(900), "CHR": rng.choice([1, 22.0, 23, np.nan], 900), "BP": rng.integers(999, size=900)}
    )
    start = rng.integers(1, 999, 40)
    genes = pd.DataFrame({"gene": rng.integers(30, size=40), "chrom": rng.choice(["chr1", "22", "chrX", "Y"], 40)})
    genes = genes.assign(start=start, end=start + rng.integers(80, size=40), strand=rng.choice(["+", "-"], 40))
    up, down = window if isinstance(window, tuple) else (window, window)
    pairs = genes.assign(CHR=genes["chrom"].map({"chr1": 1, "22": 22, "chrX": 23, "Y": 24}).astype(float)).merge(snps)
    below, above = np.where(pairs["strand"] == "+", up, down), np.where(pairs["strand"] == "+", down, up)
    inside = pairs[pairs["BP"].between(pairs["start"] - below, pairs["end"] + above)]
    result = assign_genes(snps, genes, window)
    assert sorted(zip(result["gene"], result["snp"], strict=True)) == sorted(
        set(zip(inside["gene"], inside["snp"], strict=True))
    )
    assert list(result) == ["gene", *snps]


SNPS = pd.DataFrame({"snp": list("abcde"), "chrom": [1, 1, 1, 1, 2], "pos": [100, 200, 900, 5000, 100], "p": 0.5})
NEAR = pd.DataFrame({"gene": list("12345"), "chrom": [1, 1, 1, 1, 2], "start": [1, 150, 800, 4000, 1]})
NEAR = NEAR.assign(end=[250, 250, 950, 6000, 200], symbol=list("ABCDE"))


def test_ids_in_the_index_survive():
    assert assign_genes(SNPS.set_index("snp"), NEAR)["snp"].tolist() == list("abbcde")
    assert assign_genes(SNPS.set_index("snp").rename_axis(None), NEAR)["snp"].tolist() == list("abbcde")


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
    assert assign_genes(SNPS, NEAR[:0]).empty
    assert assign_pathways(assign_genes(SNPS[:0], NEAR), pd.DataFrame({"pathway": ["P"], "gene": "1"})).empty


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: assign_genes(SNPS.drop(columns="pos"), NEAR), "'chrom' and 'pos'"),
        (lambda: assign_genes(SNPS, NEAR, (1000, 0)), "strand"),
        (lambda: assign_genes(SNPS, NEAR, -1), "window=-1"),
        (lambda: assign_genes(SNPS, NEAR, 35e6), "35 kb is 35_000"),
        (lambda: assign_genes(SNPS, NEAR.assign(chrom="NC_1")), "Name them alike"),
        (lambda: assign_genes(SNPS.assign(gene=1), NEAR), "already has 'gene'"),
        (lambda: assign_pathways(SNPS, NEAR), "assign_genes"),
        (lambda: assign_pathways(assign_genes(SNPS, NEAR), NEAR.assign(pathway=1, gene="ENSG1")), "ENSG1"),
    ],
)
def test_mistakes(call, cause):
    with pytest.raises(PdcombineError, match=cause):
        call()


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


def test_doubts_about_an_assignment():
    with pytest.warns(PdcombineWarning, match="No SNP lies in any gene"):
        assign_genes(SNPS.assign(pos=10**7), NEAR)
    with pytest.warns(PdcombineWarning, match="not kilobases.*35_000"):
        assign_genes(SNPS, NEAR.assign(strand="+"), (35, 10))
    with pytest.warns(PdcombineWarning, match="23 is an autosome"):
        assign_genes(SNPS.assign(chrom="X"), NEAR.assign(chrom=[23, 27, "X", 1, 1]))
    for strangers, cause in (
        (["1-Mar"], "1 of the sets' 2 genes.*dates"),
        (list("KLMNOPQRST"), "10 of the sets' 11 genes"),
    ):
        with pytest.warns(PdcombineWarning, match=cause):
            assign_pathways(assign_genes(SNPS, NEAR), pd.DataFrame({"pathway": "P", "gene": ["A", *strangers]}))


SETS = [["UP", "TP53"], ["UP", "EGFR"], ["UP", "MYC"], ["DOWN", "KRAS"], ["DOWN", "MYC"]]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("x.gmt", "UP\tR-HSA-1\tTP53\tEGFR\tMYC\nDOWN\tR-HSA-22\tKRAS\tMYC\n"),
        ("x.gmt", "UP\t\tTP53,1.0\tEGFR,0.5\tMYC,1.0\t\nDOWN\t\tKRAS,1.0\tMYC,0.25\n"),
        ("x.gs", "TRAIT\tGENESET\nUP\tTP53:3.5,EGFR:2,MYC:-1e-3\nDOWN\tKRAS:8,MYC:7\n"),
        ("x.gmx", "UP\tDOWN\n\t\nTP53\tKRAS\nEGFR\tMYC\nMYC\t\n"),
        ("x.sets", "# sets\nUP TP53 EGFR MYC\nDOWN  KRAS MYC\n"),
        ("x.gmx", "UP\tDOWN\nmore\tless\nTP53\tKRAS\nEGFR\tMYC\nMYC\t\n"),
        ("x.txt", "UP\tDOWN\nna\tna\nTP53\tKRAS\nEGFR\tMYC\nMYC\t\n"),
        ("x.txt", "".join(f"{name}\t{gene}\n" for name, gene in SETS)),
        ("x.csv", "gene_symbol,gs_name,score\n" + "".join(f"{gene},{name},1\n" for name, gene in SETS)),
    ],
)
def test_every_layout_of_gene_sets(saved, name, text):
    assert read_gene_sets(saved(text, name)).to_numpy().tolist() == SETS


def test_not_quite_gmt(saved):
    with pytest.warns(PdcombineWarning, match="MAGMA's layout"):
        assert len(read_gmt(saved("UP\t7\t12\t13\nDOWN\t99\t100\n"))) == 5
    with pytest.warns(PdcombineWarning, match="look like dates.*'7-Sep'"):
        read_gmt(saved("UP\tna\tMYC\t7-Sep\n"))
    for name, text in ("x.txt", "UP 1 2\n"), ("x.gmx", "A\tB\tC\nna\tna\tna\n1\t2\t3\n"):
        with pytest.raises(PdcombineError, match="read_gene_sets"):
            read_gmt(saved(text, name))


@pytest.mark.slow
def test_real_annotation(data):
    gtf, gff = (read_genes(data / "formats/genes" / name) for name in ("gencode_human.gtf.gz", "gencode.gff3"))
    assert (len(gtf), len(gff)) == (119, 10)
    assert_frame_equal(gtf[:3], gff[:3])
    assert read_gene_sets(data / "magma/gene_sets.txt").groupby("pathway").size()["SetLargeGroup"] == 10
    for name in "wikipathways_entrez.gmt", "reactome_symbols.gmt":
        assert_frame_equal(read_gene_sets(data / "pathways" / name), read_gmt(data / "pathways" / name))


def test_real_files(data):
    genes = read_genes(data / "genes/NCBI37.3.gene.loc")
    assert len(genes) == len((data / "genes/NCBI37.3.gene.loc").read_text().splitlines())
    assert list(genes) == ["gene", "chrom", "start", "end", "strand", "symbol"]
    assert len(read_genes(data / "genes/height_magma.genes.out")) == 17_850
    for name, label in ("wikipathways_entrez", "gene"), ("reactome_symbols", "symbol"):
        sets = read_gmt(data / f"pathways/{name}.gmt")
        assert sets["pathway"].nunique() == len((data / f"pathways/{name}.gmt").read_text().splitlines())
        assert sets["gene"].isin(genes[label]).mean() > 0.85


def on_build(build, chromosomes, rng):
    """SNPs and genes at random places, among which are the landmarks as another annotation might have them."""
    marks = _landmarks().query("chrom in @chromosomes")
    noise = pd.DataFrame({"chrom": rng.choice(chromosomes, 3000), build: rng.integers(1, 5e7, 3000)})
    noise["length"] = rng.lognormal(10, 1.3, 3000).round()
    snps, genes = (pd.concat([noise, marks[marks["kind"] == kind]], ignore_index=True) for kind in ("snp", "gene"))
    start = genes[build] + rng.integers(0, 3000, len(genes))
    genes = genes.assign(gene=genes.index, start=start, end=start + genes["length"])
    return snps[["chrom"]].assign(pos=snps[build]), genes[["gene", "chrom", "start", "end"]]


@pytest.mark.parametrize("chromosomes", [["7"], list(map(str, range(1, 23)))])
def test_snps_and_genes_on_different_builds(chromosomes):
    rng = np.random.default_rng(0)
    (snps_37, genes_37), (snps_38, genes_38) = (on_build(each, chromosomes, rng) for each in ("GRCh37", "GRCh38"))
    with pytest.warns(PdcombineWarning, match="SNPs are on the genome build GRCh37 and the genes on GRCh38"):
        assign_genes(snps_37.assign(chrom="chr" + snps_37["chrom"]), genes_38)
    with pytest.warns(PdcombineWarning, match="GRCh38 and the genes on GRCh37"):
        assign_genes(snps_38, genes_37)
    quiet = [(snps_37, genes_37), (snps_38, genes_38), (snps_37[:3001], genes_38), (snps_37, genes_38[:3000])]
    for snps, genes in [*quiet, (pd.concat([snps_37, snps_38]), genes_38)]:
        assert len(assign_genes(snps, genes))
