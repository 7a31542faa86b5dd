"""Gene sets of any species, through every format."""

import warnings
from itertools import zip_longest

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pdcombine import PdcombineError, PdcombineWarning, read_gene_sets, read_gmt


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sets")

    def read(name, text, reader=read_gene_sets, **options):
        (folder / name).write_text(text, encoding="utf-8")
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


@settings(max_examples=200)
@given(collections(), st.sampled_from(WRITERS))
def test_sets_survive_a_round_trip_or_the_user_is_told(read, sets, writer):
    format, name, write = writer
    assert read(name, write(sets), format=format) == sets
    with warnings.catch_warnings(record=True, action="always") as told:
        found = read(name, write(sets))
    assert found == sets or "format=" in str(told[0].message)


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
def test_a_field_that_may_be_a_gene_or_not_is_told(read, name, text):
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
