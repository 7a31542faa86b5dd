"""Whether a line's second field is a description, as in GMT, or the first gene, as in MAGMA's layout.

The only measure of a gene is the file's other genes, so the ids of any species will do.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from enum import Enum, auto
from functools import cached_property, partial
from itertools import dropwhile, zip_longest
from typing import NamedTuple

import pandas as pd

from ..columns.names import MEMBER_NAMES, SET_NAMES, column_indices, normalise_name
from ..columns.values import MISSING_MARKS
from ..diagnostics import Diagnostic, Diagnostics, warning
from ..errors import listing
from ..genomics.gene_ids import dates_among
from .delimited import BLANKS, Delimited, Layout, find_layout, is_data, is_decimal, rows_after, split
from .files import File, FilePath, Format, TextFile, choose_format

_PLACEHOLDERS = (*MISSING_MARKS, "desc", "description")
_USUAL_SHAPE = 0.01  # of the genes have it
_WEIGHTED = re.compile(r"(.+),-?\d+\.\d+(?:[eE][-+]?\d+)?")  # Enrichr writes TP53,1.0
_MOSTLY = 0.9
_MOST_TITLE_LINES = 20
_WIDEST_HEADER = 50
_NO_GENE = ("NA", "N/A", "#N/A", "<NA>", "NaN", "NULL", "None", ".")  # na and nan are genes of the fly


class Second(Enum):
    DESCRIPTION = auto()
    PROBABLY_DESCRIPTION = auto()
    PROBABLY_GENE = auto()
    GENE = auto()


def is_placeholder(field: str) -> bool:
    return field.lower() in _PLACEHOLDERS or "://" in field


def second_field(lines: list[list[str]]) -> Second:
    sets = [fields for fields in lines if len(fields) > 1]
    seconds = [fields[1] for fields in sets]
    genes = {gene for fields in sets for gene in fields[2:] if gene}

    def most(truths: list[bool]) -> bool:
        return 2 * sum(truths) > len(truths)

    if not genes or most([is_placeholder(second) or " " in second for second in seconds]):
        return Second.DESCRIPTION
    counts = [str(sum(map(bool, fields[2:]))) for fields in sets], [str(i + 1) for i in range(len(sets))]
    repeats_names = most([second == name for name, second, *_ in sets])
    if repeats_names or (len(sets) > 1 and seconds in counts):
        return Second.PROBABLY_DESCRIPTION
    if most([second in genes for second in seconds]):
        return Second.GENE
    shapes = Counter(map(_shape, genes))
    like_genes = most([shapes[_shape(second)] > _USUAL_SHAPE * len(genes) for second in seconds])
    accessions = len(sets) > 1 and len(stems := set(map(_stem, seconds))) == 1 and stems.isdisjoint(map(_stem, genes))
    if len(set(map(_stem, [*seconds, *genes]))) == 1 and not seconds[0].isdigit():  # ids of one database
        return Second.GENE
    return Second.PROBABLY_GENE if like_genes and not accessions else Second.PROBABLY_DESCRIPTION


def _shape(text: str) -> tuple[bool, bool, bool]:
    return text == text.upper(), text == text.lower(), text.isalnum()


def _stem(text: str) -> str:
    return re.sub(r"\d+", "9", text)


class _SetFile(TextFile):
    def __init__(self, path: FilePath, said_gmt: bool = False) -> None:
        super().__init__(path)
        self.called_gmt = said_gmt or self.has_suffix(".gmt")
        self.diagnostics = Diagnostics()

    @cached_property
    def delimiter(self) -> str:
        """The first that half of the lines have."""
        lines = [line for line in self.head if line.strip() and not line.startswith("#")]
        return next((each for each in "\t;," if 2 * sum(each in line for line in lines) >= len(lines)), BLANKS)

    @cached_property
    def lines(self) -> list[list[str]]:
        """Without comments, and without the empty fields at their ends."""
        lines = self.read(lambda stream: [fields for line in stream if any(fields := split(line, self.delimiter))])
        first = next((i for i, fields in enumerate(lines) if is_data(fields)), 0)
        for i, fields in enumerate(lines):
            looks_like_a_set = len(list(filter(None, fields))) > 2 and re.match(r"#[^#\s]", fields[0])
            if looks_like_a_set and (i > first or fields[0].endswith(("!", "?"))):
                raise self.error(f"has a set {fields[0]!r}, which may be data or a comment. Correct or remove it")
        return [list(dropwhile(lambda field: not field, fields[::-1]))[::-1] for fields in lines if is_data(fields)]

    @cached_property
    def table(self) -> Layout | None:
        """That of a table with a header. SET is also a gene, so the rows below have to be as wide as the header."""
        layout = find_layout(self, lambda fields: _named_columns(fields) is not None)
        if layout is None or layout.line > _MOST_TITLE_LINES:
            return None
        widths = {len(row) for row in rows_after(self, layout)}
        return layout if len(widths) == 1 and widths.pop() - len(layout.fields) in (0, 1) else None

    @cached_property
    def pairs(self) -> list[list[str]]:
        """Its lines of two fields, if none has more."""
        widest = max(map(len, self.lines), default=0)
        return [fields for fields in self.lines if len(fields) == widest == 2]

    @cached_property
    def second(self) -> Second:
        return Second.GENE if self.delimiter == BLANKS else second_field(self.lines)


class Listed(NamedTuple):
    """One line's worth of a set."""

    name: str
    genes: list[str]
    description: str = ""


def members(file: _SetFile, sets: Iterable[Listed]) -> pd.DataFrame:
    """Those of one name are one set, unless their descriptions differ."""
    rows = [(name, description, gene) for name, genes, description in sets for gene in genes if gene]
    if not rows:
        raise file.error("holds no gene sets. Give a name and genes on each line, or a table of pathway and gene")
    table = pd.DataFrame(rows, columns=["pathway", "description", "gene"])
    if (table["pathway"] == "").any():
        raise file.error(f"has a set without a name, that of {listing(table['gene'][table['pathway'] == ''])}. Name it")
    if table["gene"].str.fullmatch(_WEIGHTED.pattern).mean() >= _MOSTLY:
        table["gene"] = table["gene"].str.replace(f"^{_WEIGHTED.pattern}$", r"\1", regex=True)
    only_members = table["gene"][~table["pathway"].duplicated(keep=False)]
    refuse_joined(file, only_members[only_members.str.contains(",")].tolist())
    if dates := dates_among(table["gene"]):
        file.diagnostics.append(warning("dates_as_genes", f"In {file.path}, {dates}"))
    shared = table.groupby("pathway")["description"].transform("nunique") > 1
    table["pathway"] = table["pathway"].mask(shared, table["pathway"] + " (" + table["description"] + ")")
    return table[["pathway", "gene"]].drop_duplicates(ignore_index=True)


def kept_apart(file: _SetFile, sets: list[Listed]) -> list[Listed]:
    """Whole sets that share a name and a description get a number. Lines of one gene each are no whole sets."""
    genes = [frozenset(filter(None, each.genes)) for each in sets]
    if max(map(len, genes), default=0) < 2:
        return sets
    versions: dict[tuple[str, str], dict[frozenset[str], int]] = {}
    for each, own in zip(sets, genes, strict=True):
        if own:
            numbers = versions.setdefault((each.name, each.description), {})
            numbers.setdefault(own, len(numbers) + 1)
    repeated = {key: numbers for key, numbers in versions.items() if len(numbers) > 1}
    if repeated:
        text = (
            f"{file.path} has several sets called {listing(name for name, _ in repeated)}. They were kept apart, "
            "each with a number in brackets."
        )
        file.diagnostics.append(warning("repeated_set_names", text))

    def numbered(each: Listed, own: frozenset[str]) -> Listed:
        number = repeated.get((each.name, each.description), {}).get(own)
        return each if number is None else each._replace(name=f"{each.name} ({number})")

    return list(map(numbered, sets, genes))


def refuse_joined(file: File, fields: list[str]) -> None:
    if fields:
        raise file.error(f"has {listing(fields, 1)} in one field. Put a tab between all names and genes")


def read_gmt(path: FilePath) -> pd.DataFrame:
    """Read gene sets from a GMT file, in which each line has a name, a description and then the genes.

    Returns
    -------
    DataFrame
        A row for each ``pathway`` and ``gene``, both text. Sets that share a name are told apart by their
        descriptions, or else by a number, in brackets.
    """
    file = _SetFile(path, said_gmt=True)
    if _shows_gmx(file):
        raise file.error("is GMX, with a set in each column. Read it with read_gene_sets()")
    if file.table is not None and _named_columns(file.lines[0] if file.lines else []) != (0, 2):
        raise file.error("is a table with a row for each set and gene. Read it with read_gene_sets()")
    if file.delimiter == BLANKS or not any(any(fields[2:]) for fields in file.lines):
        raise file.error(
            "holds no gene sets as GMT has them: a name, a description and genes on each line, with tabs. "
            "For MAGMA's layout, GMX or a table of two columns, use read_gene_sets()"
        )
    return _read_and_report(file, [each for each in _FORMATS if each.name in ("gmt", "magma")])


def read_gene_sets(path: FilePath, *, format: str | None = None) -> pd.DataFrame:
    """Read gene sets, with ids of any kind. Where a file could be read in two ways, it says which it took.

    Parameters
    ----------
    format : str, optional
        "gmt" has a name, a description and genes on each line, and "magma" a name and genes. "gmx" has a set in
        each column. "gs" is scDRS's. "table" has a header, and a row for each set and gene. "set_gene" and
        "gene_set" are two columns without a header. By default the file's suffix, header and delimiter tell.

    Returns
    -------
    DataFrame
        A row for each ``pathway`` and ``gene``, both text.
    """
    return _read_and_report(_SetFile(path), _FORMATS, format)


def _read_and_report(
    file: _SetFile, formats: Sequence[Format[_SetFile, pd.DataFrame]], name: str | None = None
) -> pd.DataFrame:
    format = choose_format(file, formats, name)
    sets = format.read(file)
    if name is None:
        file.diagnostics.extend(format.check_ambiguity(file))
    file.diagnostics.report()
    return sets


def _by_line(file: _SetFile, lines: list[list[str]], described: bool) -> pd.DataFrame:
    first_gene = 2 if described else 1
    below_titles = list(dropwhile(lambda fields: not any(fields[first_gene:]), lines))
    alone = [fields[0] for fields in below_titles if len(fields) == 1]
    refuse_joined(file, [field for field in alone if len(field.split()) > 1 or (described and "," in field)])
    sets = [Listed(fields[0], fields[first_gene:], "".join(fields[1:first_gene])) for fields in below_titles]
    return members(file, kept_apart(file, sets))


def _read_gmt(file: _SetFile) -> pd.DataFrame:
    return _by_line(file, file.lines, described=True)


def _read_magma(file: _SetFile) -> pd.DataFrame:
    return _by_line(file, file.lines, described=False)


def _read_gmx(file: _SetFile) -> pd.DataFrame:
    return _by_line(file, _columns(file), described=True)


def _columns(file: _SetFile) -> list[list[str]]:
    lines = file.lines if len(_second_line(file)) else [*file.lines[:1], [], *file.lines[1:]]
    return [list(column) for column in zip_longest(*lines, fillvalue="")]


def _second_line(file: _SetFile) -> list[str]:
    """As it is written, since a row of empty descriptions is not among the lines."""
    written = [split(line, file.delimiter) for line in file.head if not line.startswith("#")]
    second = list(dropwhile(lambda fields: not any(fields), written))[1:2]
    return second[0] if second and any(second[0]) else []


def _shows_gmx(file: _SetFile) -> bool:
    second = file.lines[1] if len(file.lines) > 2 else []
    return file.has_suffix(".gmx") or (len(second) > 1 and all(map(is_placeholder, second)))


def _doubt_gmx(file: _SetFile) -> Iterator[Diagnostic]:
    descriptions = _second_line(file)
    if descriptions and second_field(_columns(file)) in (Second.GENE, Second.PROBABLY_GENE):
        text = f"The second row of {file.path} ({listing(descriptions)}) was taken for descriptions."
        yield warning("ambiguous_format", f'{text} Confirm format="gmx".')


def _shows_gmt(file: _SetFile) -> bool:
    return file.second in (Second.DESCRIPTION, Second.PROBABLY_DESCRIPTION)


def _doubt_gmt(file: _SetFile) -> Iterator[Diagnostic]:
    if not file.called_gmt and file.second is not Second.DESCRIPTION:
        yield _two_readings(file, "descriptions, as in GMT")


def _doubt_magma(file: _SetFile) -> Iterator[Diagnostic]:
    plainly_described = file.delimiter == BLANKS and second_field(file.lines) is Second.DESCRIPTION
    sure = file.second is Second.GENE and not plainly_described and (file.delimiter == BLANKS or not file.called_gmt)
    if not sure:
        yield _two_readings(file, "genes, as in MAGMA's layout")


def _two_readings(file: _SetFile, taken_for: str) -> Diagnostic:
    seconds = listing(fields[1] for fields in file.lines if len(fields) > 1)
    return warning(
        "ambiguous_format",
        f"The second fields of {file.path} ({seconds}) were taken for {taken_for}. Settle it with "
        'read_gene_sets(format="gmt") or format="magma".',
    )


def _shows_gs(file: _SetFile) -> bool:
    return [list(map(normalise_name, fields)) for fields in file.lines[:1]] == [["trait", "geneset"]]


def _read_gs(file: _SetFile) -> pd.DataFrame:
    sets = [Listed(name, ",".join(genes).split(",")) for name, *genes in file.lines[int(_shows_gs(file)) :]]
    return members(file, kept_apart(file, [each._replace(genes=_unweighted(each.genes)) for each in sets]))


def _unweighted(genes: list[str]) -> list[str]:
    """Each gene may have a weight behind a colon. So does an id such as HGNC:5, but its front is no gene's own."""
    fronts, _, backs = zip(*(gene.rpartition(":") for gene in genes), strict=True)
    numbered = all(fronts) and all(map(is_decimal, backs))
    differ = len(set(fronts)) == len(fronts) > 1
    return list(fronts) if numbered and (differ or not all(map(str.isdigit, backs))) else genes


def _named_columns(fields: list[str]) -> tuple[int, int] | None:
    """The places of the set and of the gene, if these are a header."""
    sets, genes = (column_indices(fields[:_WIDEST_HEADER], names) for names in (SET_NAMES, MEMBER_NAMES))
    return (sets[0], genes[0]) if sets and genes else None


def _read_table(file: _SetFile) -> pd.DataFrame:
    if file.table is None:
        raise file.error("has no header that names a set and a gene. Call those columns pathway and gene")
    source = Delimited(file, file.table, gaps=[""])
    places = _named_columns(source.header)
    assert places is not None
    rows = source.rows(dict.fromkeys(places, object))
    names, genes = (rows[i].fillna("").str.strip() for i in places)
    if (lacking := genes.isin(_NO_GENE)).any():
        marks = listing(genes[lacking].unique())
        text = f"{lacking.sum():,} rows of {file.path} have {marks} for a gene, and were left out."
        file.diagnostics.append(warning("missing_set_members", text))
    pairs = zip(names[~lacking], genes[~lacking], strict=True)
    return members(file, (Listed(name, re.split(r"[,;\s]+", listed)) for name, listed in pairs))


def _read_pairs(file: _SetFile, gene_first: bool) -> pd.DataFrame:
    if not file.pairs:
        raise file.error("does not have two fields on each line. Leave out format=")
    return members(file, (Listed(other, [one]) if gene_first else Listed(one, [other]) for one, other in file.pairs))


def _shows_gene_first(file: _SetFile) -> bool:
    """Genes far outnumber their sets, and a column of numbered ids is more likely theirs. It is always told."""
    if not file.pairs or file.called_gmt:
        return False
    first, second = map(set, zip(*file.pairs, strict=True))
    numbered = [all(re.fullmatch(r"\d+|ENS[A-Z]*G[\d.]+", each) for each in column) for column in (first, second)]
    return numbered[0] if numbered[0] != numbered[1] else len(first) > 2 * len(second)


def _doubt_pairs(file: _SetFile, gene_first: bool) -> Iterator[Diagnostic]:
    first, second = map(set, zip(*file.pairs, strict=True))
    if not gene_first and 2 * len(first) <= len(second):
        return
    yield warning(
        "ambiguous_format",
        f"The first column of {file.path} ({listing(fields[0] for fields in file.pairs)}) was taken for the "
        f'{"genes" if gene_first else "sets"}. Settle it with format="set_gene" or format="gene_set".',
    )


def _pairs(name: str, signature: Callable[[_SetFile], object]) -> Format[_SetFile, pd.DataFrame]:
    gene_first = name == "gene_set"
    return Format(
        name, signature, partial(_read_pairs, gene_first=gene_first), partial(_doubt_pairs, gene_first=gene_first)
    )


_FORMATS: tuple[Format[_SetFile, pd.DataFrame], ...] = (
    Format("table", lambda file: file.table, _read_table),
    Format("gs", _shows_gs, _read_gs),
    Format("gmx", _shows_gmx, _read_gmx, _doubt_gmx),
    _pairs("gene_set", _shows_gene_first),
    _pairs("set_gene", lambda file: file.pairs),
    Format("gmt", _shows_gmt, _read_gmt, _doubt_gmt),
    Format("magma", lambda file: file.lines, _read_magma, _doubt_magma),
)
