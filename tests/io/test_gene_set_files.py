"""Gene sets of any species, through every format."""

import warnings
from itertools import zip_longest

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import pdcombine
from pdcombine import PdcombineError, PdcombineWarning, read_gene_sets, read_genes, read_gmt


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sets")

    def read(name, text, reader=read_gene_sets, **options):
        (folder / name).write_text(text, encoding="utf-8", newline="")
        return reader(folder / name, **options).groupby("pathway", sort=False)["gene"].agg(list).to_dict()

    return read


def lines(rows, delimiter="\t"):
    return "".join(delimiter.join(row) + "\n" for row in rows)


def pairs(sets):
    return [[name, gene] for name, genes in sets.items() for gene in genes]


def described(sets, description):
    return [[name, description.format(i), *genes] for i, (name, genes) in enumerate(sets.items())]


def scdrs(sets, weight):
    return lines([["TRAIT", "GENESET"], *([name, f"{weight},".join(genes) + weight] for name, genes in sets.items())])


#: For each way to write some sets: its format, the file's name, and the text.
WRITERS = [
    *(
        ("gmt", name, lambda sets, text=text: lines(described(sets, text)))
        for name in ("x.gmt", "x.txt")
        for text in ("", "na", "WP{}", "The set {}", "https://example.org/{}", "curated")
    ),
    ("gmx", "x.gmx", lambda sets: lines(zip_longest(*described(sets, "curated"), fillvalue=""))),
    ("magma", "x.txt", lambda sets: lines([name, *genes] for name, genes in sets.items())),
    ("magma", "x.sets", lambda sets: lines(([name, *genes] for name, genes in sets.items()), " ")),
    ("gs", "x.gs", lambda sets: scdrs(sets, "")),
    ("gs", "x.gs", lambda sets: scdrs(sets, ":1.5")),
    ("table", "x.csv", lambda sets: lines([["pathway", "gene"], *pairs(sets)], ",")),
    ("set_gene", "x.txt", lambda sets: lines(pairs(sets))),
    ("gene_set", "x.txt", lambda sets: lines(pair[::-1] for pair in pairs(sets))),
]  # fmt: skip
SHAPES = [
    *("[A-Z]{3,5}[0-9]?", "[A-Z][a-z]{2,4}[0-9]{0,2}", "[1-9][0-9]{0,5}", "ENSMUSG0000[0-9]{3}", "FBgn00[0-9]{3}"),
    *("[a-z]{3}-[0-9]{1,2}", "Y[A-P][LR][0-9]{3}[WC]", "AT[1-5]G[0-9]{5}", "HGNC:[0-9]{2,4}"),
    *("si:ch[0-9]{2}-[0-9][.]1", "na|nan|dpp|N|w|Su[(]H[)]|l[(]2[)]gl|CG[0-9]{4}"),
]  # fmt: skip


@st.composite
def collections(draw):
    shapes = draw(st.lists(st.sampled_from(SHAPES), min_size=1, max_size=2))
    ids = st.from_regex("|".join(shapes), fullmatch=True)
    genes = draw(st.lists(st.lists(ids, min_size=2, max_size=6, unique=True), min_size=1, max_size=5))
    return {f"S_{i}": each for i, each in enumerate(genes)}


@settings(max_examples=settings().max_examples * 4 // 3)
@given(collections(), st.sampled_from(WRITERS))
def test_sets_survive_a_round_trip_or_give_a_warning(read, sets, writer):
    format, name, write = writer
    assert read(name, write(sets), format=format) == sets
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = read(name, write(sets))
    assert found == sets or "format=" in str(caught[0].message)


def test_no_first_gene_is_lost_for_not_being_human(read):
    sets = {"Wing": ["Dpp", "Wg", "Hh"], "Eye": ["Pax6", "Six3"]}
    rows = [[name, *genes] for name, genes in sets.items()]
    assert read("x.gmt", lines(rows, " ")) == sets
    for name, reader in ("x.gmt", read_gene_sets), ("x.txt", read_gene_sets), ("x.txt", read_gmt):
        with pytest.warns(PdcombineWarning, match="'Dpp', 'Pax6'.* taken for genes"):
            assert read(name, lines(rows), reader) == sets
    overlapping = {**sets, "Limb": ["Wg", "Pax6", "Dpp"]}
    assert read("x.txt", lines([name, *genes] for name, genes in overlapping.items())) == overlapping


@pytest.mark.parametrize("descriptions", [("WP12", "WP7"), ("Apoptosis", "Repair"), ("KEGG", "KEGG"), ("2", "1")])
def test_the_descriptions_of_a_gmt_file_are_quietly_left_out(read, descriptions):
    sets = {"A": ["TP53", "17"], "B": ["ATM"]}
    assert (
        read("x.gmt", lines([name, text, *sets[name]] for name, text in zip(sets, descriptions, strict=True))) == sets
    )


def test_two_sets_of_one_name_stay_apart(read):
    with pytest.warns(PdcombineWarning, match="several sets called 'T'"):
        found = read("x.gmt", "T\t\tA\tB\nU\t\tC\tD\nT\t\tE\nU\t\tD\tC\n")
    assert found == {"T (1)": ["A", "B"], "U": ["C", "D"], "T (2)": ["E"]}
    assert read("x.gmt", "T\tna\tA\nT\tna\tB\n") == {"T": ["A", "B"]}


@pytest.mark.parametrize(
    ("name", "text"),
    [("x.gmt", "A na Q1 Q2\nB na Q3\n"), ("x.gmx", "A\tB\nQR\tQS\nQT\tQU\n"), ("x.txt", "Q1\tQ1\tQ2\nQ3\tQ3\tQ4\n")],
)
def test_an_ambiguous_second_field_warns(read, name, text):
    with pytest.warns(PdcombineWarning, match="format="):
        read(name, text)


def test_a_table_of_markers(read):
    assert read("x.csv", "source,cell_type,marker\nAtlas,T,Cd3e\nAtlas,B,Cd19\n") == {"T": ["Cd3e"], "B": ["Cd19"]}
    assert read("x.gs", "TRAIT\tGENESET\nA\tQ1:0.5\nB\tQ1,Q2\n") == {"A": ["Q1"], "B": ["Q1", "Q2"]}


def test_a_format_by_name(read):
    assert read("x.txt", "A\tb\tc\n", format="gmt") == {"A": ["c"]}
    with pytest.warns(PdcombineWarning, match="1 rows.*'NA' for a gene"):
        assert read("x.txt", "set,gene\nA,nan\nA,NA\n", format="table") == {"A": ["nan"]}
    for format, cause in ("gmtt", "Did you mean 'gmt'"), ("table", "no header"), ("set_gene", "two fields"):
        with pytest.raises(PdcombineError, match=cause):
            read("x.txt", "A\tb\tc\n", format=format)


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
def test_real_gene_set_files(data):
    assert read_gene_sets(data / "magma/gene_sets.txt").groupby("pathway").size()["SetLargeGroup"] == 10
    for name in "wikipathways_entrez.gmt", "reactome_symbols.gmt":
        assert_frame_equal(read_gene_sets(data / "pathways" / name), read_gmt(data / "pathways" / name))


def test_real_gmt_files_match_the_gene_table(data):
    genes = read_genes(data / "genes/NCBI37.3.gene.loc")
    for name, label in ("wikipathways_entrez", "gene"), ("reactome_symbols", "symbol"):
        sets = read_gmt(data / f"pathways/{name}.gmt")
        assert sets["pathway"].nunique() == len((data / f"pathways/{name}.gmt").read_text().splitlines())
        assert sets["gene"].isin(genes[label]).mean() > 0.85


def test_weights_in_a_table_of_sets_draw_a_warning(tmp_path):
    (tmp_path / "net.csv").write_bytes(b"source,target,weight\nMYC,CDK4,1\nMYC,CDKN1A,-1\n")
    with pytest.warns(pdcombine.PdcombineWarning, match="'weight' is not used.*properties="):
        assert len(pdcombine.read_gene_sets(tmp_path / "net.csv")) == 2


@pytest.mark.parametrize(
    "text",
    [
        'term;gene\n"heat\nshock";HSF1\nhypoxia;HIF1A\nhypoxia;VHL\n',
        'heat\t"two\nlines"\tHSF1\tHSPA4\nhypoxia\tna\tHIF1A\tVHL\n',
    ],
)
def test_a_quoted_line_break_is_refused(read, text):
    with pytest.raises(PdcombineError, match="runs over several lines"):
        read("sets.txt", text)


def test_a_stray_quote_in_a_description_is_no_line_break(read):
    assert read("sets.gmt", 'a\t5" end\tX\tY\nb\tthe 3"\tZ\n') == {"a": ["X", "Y"], "b": ["Z"]}
