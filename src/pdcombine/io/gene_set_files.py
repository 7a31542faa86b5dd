"""Reading gene sets from GMT, GMX, MAGMA's set file, scDRS's .gs, or a table with a row for each set and gene.

Several of these formats look alike. Each has a function that recognises it, one that reads it, and perhaps one that
warns if another format also fits. _FORMATS, at the end, lists them.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from enum import Enum, auto
from functools import cached_property, partial
from itertools import dropwhile, pairwise, zip_longest
from typing import NamedTuple

import pandas as pd

from ..columns.names import MEMBER_NAMES, SET_NAMES, column_indices, normalise_name
from ..columns.values import MISSING_MARKS
from ..diagnostics import Diagnostic, Diagnostics, warning
from ..errors import listing
from ..genomics.gene_ids import date_symbols_message
from ..genomics.tables import check_member_weights
from .delimited import (
    QUOTED_LINE_BREAK,
    WHITESPACE,
    DelimitedTable,
    Layout,
    find_layout,
    is_data,
    is_decimal,
    rows_after,
    split_fields,
)
from .files import File, FilePath, Format, TextFile, choose_format

_PLACEHOLDERS = (*MISSING_MARKS, "desc", "description")
_MIN_PATTERN_FRACTION = 0.01  # the least fraction of the genes that share a typical pattern of case and punctuation
_WEIGHTED = re.compile(r"(.+),-?\d+\.\d+(?:[eE][-+]?\d+)?")  # Enrichr writes TP53,1.0
_MIN_WEIGHTED_FRACTION = 0.9  # of the genes must end in a weight for the weights to be removed
_MAX_TITLE_LINES = 20
_MAX_HEADER_FIELDS = 50
_MISSING_GENE = ("NA", "N/A", "#N/A", "<NA>", "NaN", "NULL", "None", ".")  # na and nan are genes of the fly


def read_gmt(path: FilePath) -> pd.DataFrame:
    """Read gene sets from a GMT file, in which each line has a name, a description and then the genes.

    Returns
    -------
    DataFrame
        A row for each ``pathway`` and ``gene``, both text. Sets that share a name are distinguished by their
        descriptions, or else by a number, in brackets.
    """
    file = _SetFile(path, declared_gmt=True)
    if _matches_gmx(file):
        raise file.error("is GMX, with a set in each column. Read it with read_gene_sets()")
    if file.table_layout is not None and _set_and_gene_columns(file.lines[0] if file.lines else []) != (0, 2):
        raise file.error("is a table with a row for each set and gene. Read it with read_gene_sets()")
    if file.delimiter == WHITESPACE or not any(any(fields[2:]) for fields in file.lines):
        raise file.error(
            "holds no gene sets as GMT has them: a name, a description and genes on each line, with tabs. "
            "For MAGMA's layout, GMX or a table of two columns, use read_gene_sets()"
        )
    return _read_and_report(file, [each for each in _FORMATS if each.name in ("gmt", "magma")])


def read_gene_sets(path: FilePath, *, format: str | None = None) -> pd.DataFrame:
    """Read gene sets, with ids of any type. If a file could be read in two ways, a warning says which was used.

    Parameters
    ----------
    format : str, optional
        "gmt" has a name, a description and genes on each line, and "magma" a name and genes. "gmx" has a set in
        each column. "gs" is scDRS's. "table" has a header, and a row for each set and gene. "set_gene" and
        "gene_set" are two columns without a header. By default the file's suffix, header and delimiter decide.

    Returns
    -------
    DataFrame
        A row for each ``pathway`` and ``gene``, both text.
    """
    return _read_and_report(_SetFile(path), _FORMATS, format)


class _SecondField(Enum):
    """What the second field of a file's lines holds: a description, as in GMT, or the first gene, as for MAGMA."""

    DESCRIPTION = auto()
    PROBABLY_DESCRIPTION = auto()
    PROBABLY_GENE = auto()
    GENE = auto()


class _SetFile(TextFile):
    """A gene-set file, with the views of it that the formats share, and the warnings found in reading it."""

    def __init__(self, path: FilePath, declared_gmt: bool = False) -> None:
        super().__init__(path)
        self.declared_gmt = declared_gmt or self.has_suffix(".gmt")
        self.diagnostics = Diagnostics()

    @cached_property
    def delimiter(self) -> str:
        """The first of tab, semicolon and comma that at least half of the lines contain, or else whitespace."""
        lines = [line for line in self.head if line.strip() and not line.startswith("#")]
        return next((each for each in "\t;," if 2 * sum(each in line for line in lines) >= len(lines)), WHITESPACE)

    @cached_property
    def lines(self) -> list[list[str]]:
        """The fields of each line that is not blank or a comment, without trailing empty fields."""
        lines = self.read(
            lambda stream: [fields for line in stream if any(fields := split_fields(line, self.delimiter))]
        )
        if _has_quoted_line_break(lines):
            raise self.error(QUOTED_LINE_BREAK)
        first = next((i for i, fields in enumerate(lines) if is_data(fields)), 0)
        for i, fields in enumerate(lines):
            looks_like_a_set = len(list(filter(None, fields))) > 2 and re.match(r"#[^#\s]", fields[0])
            if looks_like_a_set and (i > first or fields[0].endswith(("!", "?"))):
                raise self.error(f"has a set {fields[0]!r}, which may be data or a comment. Correct or remove it")
        return [list(dropwhile(lambda field: not field, fields[::-1]))[::-1] for fields in lines if is_data(fields)]

    @cached_property
    def table_layout(self) -> Layout | None:
        """The layout of a table whose header names a set and a gene column, or None.

        SET is also a gene symbol, so the rows below the header have to be as wide as it is.
        """
        layout = find_layout(self, lambda fields: _set_and_gene_columns(fields) is not None)
        if layout is None or layout.line > _MAX_TITLE_LINES:
            return None
        widths = {len(row) for row in rows_after(self, layout)}
        return layout if len(widths) == 1 and widths.pop() - len(layout.fields) in (0, 1) else None

    @cached_property
    def pairs(self) -> list[list[str]]:
        """The lines that have two fields, or an empty list if any line has more."""
        widest = max(map(len, self.lines), default=0)
        return [fields for fields in self.lines if len(fields) == widest == 2]

    @cached_property
    def second_field(self) -> _SecondField:
        """Whether the lines' second fields are descriptions or genes."""
        return _SecondField.GENE if self.delimiter == WHITESPACE else _classify_second_field(self.lines)


def _has_quoted_line_break(lines: list[list[str]]) -> bool:
    """Whether a field opens a quote that its line does not close, and the next quote in the file ends a field."""
    unpaired = [(number, field) for number, fields in enumerate(lines) for field in fields if field.count('"') % 2]
    return any(
        opening.startswith('"') and closing.endswith('"') and later > line
        for (line, opening), (later, closing) in pairwise(unpaired)
    )


def _read_and_report(
    file: _SetFile, formats: Sequence[Format[_SetFile, pd.DataFrame]], name: str | None = None
) -> pd.DataFrame:
    """Read the file in the named or detected format, and report its warnings together."""
    format = choose_format(file, formats, name)
    sets = format.read(file)
    if name is None:
        file.diagnostics.extend(format.check_ambiguity(file))
    file.diagnostics.report()
    return sets


# From sets to a row for each member


class _GeneSet(NamedTuple):
    """A set's name and genes, as one line of a file lists them."""

    name: str
    genes: list[str]
    description: str = ""


def _membership_table(file: _SetFile, sets: Iterable[_GeneSet]) -> pd.DataFrame:
    """A frame with a row for each distinct ``pathway`` and ``gene``.

    Entries with one name are one set, unless their descriptions differ: those are then added to the name. Enrichr's
    weights are removed from the genes.
    """
    rows = [(name, description, gene) for name, genes, description in sets for gene in genes if gene]
    if not rows:
        raise file.error("holds no gene sets. Give a name and genes on each line, or a table of pathway and gene")
    table = pd.DataFrame(rows, columns=["pathway", "description", "gene"])
    if (table["pathway"] == "").any():
        raise file.error(f"has a set without a name, that of {listing(table['gene'][table['pathway'] == ''])}. Name it")
    if table["gene"].str.fullmatch(_WEIGHTED.pattern).mean() >= _MIN_WEIGHTED_FRACTION:
        table["gene"] = table["gene"].str.replace(f"^{_WEIGHTED.pattern}$", r"\1", regex=True)
    only_members = table["gene"][~table["pathway"].duplicated(keep=False)]
    _refuse_unsplit_fields(file, only_members[only_members.str.contains(",")].tolist())
    if dates := date_symbols_message(table["gene"]):
        file.diagnostics.append(warning("dates_as_genes", f"In {file.path}, {dates}"))
    shared = table.groupby("pathway")["description"].transform("nunique") > 1
    table["pathway"] = table["pathway"].mask(shared, table["pathway"] + " (" + table["description"] + ")")
    return table[["pathway", "gene"]].drop_duplicates(ignore_index=True)


def _number_repeated_names(file: _SetFile, sets: list[_GeneSet]) -> list[_GeneSet]:
    """The sets, with a number added to the names of different sets that share a name and a description.

    If no line has more than one gene, the lines are members and not whole sets, and are left as they are.
    """
    genes = [frozenset(filter(None, each.genes)) for each in sets]
    if max(map(len, genes), default=0) < 2:
        return sets
    versions: dict[tuple[str, str], dict[frozenset[str], int]] = {}
    for each, members in zip(sets, genes, strict=True):
        if members:
            numbers = versions.setdefault((each.name, each.description), {})
            numbers.setdefault(members, len(numbers) + 1)
    repeated = {key: numbers for key, numbers in versions.items() if len(numbers) > 1}
    if repeated:
        text = (
            f"{file.path} has several sets called {listing(name for name, _ in repeated)}. They were kept apart, "
            "each with a number in brackets."
        )
        file.diagnostics.append(warning("repeated_set_names", text))

    def numbered(each: _GeneSet, members: frozenset[str]) -> _GeneSet:
        number = repeated.get((each.name, each.description), {}).get(members)
        return each if number is None else each._replace(name=f"{each.name} ({number})")

    return list(map(numbered, sets, genes))


def _refuse_unsplit_fields(file: File, fields: list[str]) -> None:
    """Raise if there are any ``fields``, which each hold several names or genes."""
    if fields:
        raise file.error(f"has {listing(fields, 1)} in one field. Put a tab between all names and genes")


# A line or a column for each set: GMT, MAGMA, GMX and scDRS


def _sets_from_lines(file: _SetFile, lines: list[list[str]], has_description: bool) -> pd.DataFrame:
    """The membership table from lines of a name, perhaps a description, and genes. Leading titles are skipped."""
    first_gene = 2 if has_description else 1
    below_titles = list(dropwhile(lambda fields: not any(fields[first_gene:]), lines))
    alone = [fields[0] for fields in below_titles if len(fields) == 1]
    _refuse_unsplit_fields(
        file, [field for field in alone if len(field.split()) > 1 or (has_description and "," in field)]
    )
    sets = [_GeneSet(fields[0], fields[first_gene:], "".join(fields[1:first_gene])) for fields in below_titles]
    return _membership_table(file, _number_repeated_names(file, sets))


def _matches_gmt(file: _SetFile) -> bool:
    return file.second_field in (_SecondField.DESCRIPTION, _SecondField.PROBABLY_DESCRIPTION)


def _read_gmt(file: _SetFile) -> pd.DataFrame:
    return _sets_from_lines(file, file.lines, has_description=True)


def _check_gmt(file: _SetFile) -> Iterator[Diagnostic]:
    """Warn if the second fields, which were taken for descriptions, could be genes."""
    if not file.declared_gmt and file.second_field is not _SecondField.DESCRIPTION:
        yield _second_field_warning(file, "descriptions, as in GMT")


def _read_magma_sets(file: _SetFile) -> pd.DataFrame:
    return _sets_from_lines(file, file.lines, has_description=False)


def _check_magma_sets(file: _SetFile) -> Iterator[Diagnostic]:
    """Warn if the second fields, which were taken for genes, could be descriptions."""
    plainly_described = file.delimiter == WHITESPACE and _classify_second_field(file.lines) is _SecondField.DESCRIPTION
    sure = (
        file.second_field is _SecondField.GENE
        and not plainly_described
        and (file.delimiter == WHITESPACE or not file.declared_gmt)
    )
    if not sure:
        yield _second_field_warning(file, "genes, as in MAGMA's layout")


def _second_field_warning(file: _SetFile, taken_for: str) -> Diagnostic:
    """The warning that says how the ambiguous second fields were read."""
    seconds = listing(fields[1] for fields in file.lines if len(fields) > 1)
    return warning(
        "ambiguous_format",
        f"The second fields of {file.path} ({seconds}) were taken for {taken_for}. Choose with "
        'read_gene_sets(format="gmt") or format="magma".',
    )


def _classify_second_field(lines: list[list[str]]) -> _SecondField:
    """Judge whether the second fields of these lines are descriptions or genes.

    They are compared only with the file's other genes, so the ids of any species will do.
    """
    sets = [fields for fields in lines if len(fields) > 1]
    seconds = [fields[1] for fields in sets]
    genes = {gene for fields in sets for gene in fields[2:] if gene}

    def most(flags: list[bool]) -> bool:
        return 2 * sum(flags) > len(flags)

    if not genes or most([_is_placeholder(second) or " " in second for second in seconds]):
        return _SecondField.DESCRIPTION
    counts = [str(sum(map(bool, fields[2:]))) for fields in sets], [str(i + 1) for i in range(len(sets))]
    repeats_names = most([second == name for name, second, *_ in sets])
    if repeats_names or (len(sets) > 1 and seconds in counts):
        return _SecondField.PROBABLY_DESCRIPTION
    if most([second in genes for second in seconds]):
        return _SecondField.GENE
    shapes = Counter(map(_case_pattern, genes))
    like_genes = most([shapes[_case_pattern(second)] > _MIN_PATTERN_FRACTION * len(genes) for second in seconds])
    accessions = (
        len(sets) > 1
        and len(stems := set(map(_id_pattern, seconds))) == 1
        and stems.isdisjoint(map(_id_pattern, genes))
    )
    if len(set(map(_id_pattern, [*seconds, *genes]))) == 1 and not seconds[0].isdigit():  # ids of one database
        return _SecondField.GENE
    return _SecondField.PROBABLY_GENE if like_genes and not accessions else _SecondField.PROBABLY_DESCRIPTION


def _is_placeholder(field: str) -> bool:
    """Whether a field is a usual filler for a description, such as "na" or a URL."""
    return field.lower() in _PLACEHOLDERS or "://" in field


def _case_pattern(text: str) -> tuple[bool, bool, bool]:
    """Whether a text is in upper case, in lower case, and alphanumeric."""
    return text == text.upper(), text == text.lower(), text.isalnum()


def _id_pattern(text: str) -> str:
    """A text with each run of digits replaced by 9, so that the ids of one database become equal."""
    return re.sub(r"\d+", "9", text)


def _matches_gmx(file: _SetFile) -> bool:
    """Whether the file has the suffix .gmx, or a second row of placeholder descriptions."""
    second = file.lines[1] if len(file.lines) > 2 else []
    return file.has_suffix(".gmx") or (len(second) > 1 and all(map(_is_placeholder, second)))


def _read_gmx(file: _SetFile) -> pd.DataFrame:
    return _sets_from_lines(file, _gmx_columns(file), has_description=True)


def _check_gmx(file: _SetFile) -> Iterator[Diagnostic]:
    """Warn if the second row, which was taken for descriptions, could be genes."""
    descriptions = _gmx_descriptions(file)
    if descriptions and _classify_second_field(_gmx_columns(file)) in (_SecondField.GENE, _SecondField.PROBABLY_GENE):
        text = f"The second row of {file.path} ({listing(descriptions)}) was taken for descriptions."
        yield warning("ambiguous_format", f'{text} Confirm format="gmx".')


def _gmx_columns(file: _SetFile) -> list[list[str]]:
    """The columns of a GMX file, each a name, a description and genes like a line of GMT."""
    lines = file.lines if len(_gmx_descriptions(file)) else [*file.lines[:1], [], *file.lines[1:]]
    return [list(column) for column in zip_longest(*lines, fillvalue="")]


def _gmx_descriptions(file: _SetFile) -> list[str]:
    """The fields of a GMX file's second row, or [] if it is blank. `_SetFile.lines` would omit a blank row."""
    written = [split_fields(line, file.delimiter) for line in file.head if not line.startswith("#")]
    second = list(dropwhile(lambda fields: not any(fields), written))[1:2]
    return second[0] if second and any(second[0]) else []


def _matches_gs(file: _SetFile) -> bool:
    return [list(map(normalise_name, fields)) for fields in file.lines[:1]] == [["trait", "geneset"]]


def _read_gs(file: _SetFile) -> pd.DataFrame:
    """Read scDRS's format, whose lines have a name and a comma-separated list of genes."""
    sets = [_GeneSet(name, ",".join(genes).split(",")) for name, *genes in file.lines[int(_matches_gs(file)) :]]
    return _membership_table(
        file, _number_repeated_names(file, [each._replace(genes=_strip_weights(each.genes)) for each in sets])
    )


def _strip_weights(genes: list[str]) -> list[str]:
    """The genes without the weights that scDRS allows after a colon, as in TP53:3.5.

    An id such as HGNC:5 has the same form, but its prefix is shared by the other genes.
    """
    prefixes, _, suffixes = zip(*(gene.rpartition(":") for gene in genes), strict=True)
    numbered = all(prefixes) and all(map(is_decimal, suffixes))
    differ = len(set(prefixes)) == len(prefixes) > 1
    return list(prefixes) if numbered and (differ or not all(map(str.isdigit, suffixes))) else genes


# A row for each set and gene


def _set_and_gene_columns(fields: list[str]) -> tuple[int, int] | None:
    """The indices of the set column and the gene column, or None if the fields are not such a header."""
    sets, genes = (column_indices(fields[:_MAX_HEADER_FIELDS], names) for names in (SET_NAMES, MEMBER_NAMES))
    return (sets[0], genes[0]) if sets and genes else None


def _read_set_table(file: _SetFile) -> pd.DataFrame:
    """Read a table with a header. One gene field may list several genes."""
    if file.table_layout is None:
        raise file.error("has no header that names a set and a gene. Call those columns pathway and gene")
    source = DelimitedTable(file, file.table_layout, missing_marks=[""])
    indices = _set_and_gene_columns(source.header)
    assert indices is not None
    rows = source.rows(dict.fromkeys(indices, object))
    file.diagnostics += check_member_weights(rows.set_axis(source.header, axis=1))
    names, genes = (rows[i].fillna("").str.strip() for i in indices)
    if (missing := genes.isin(_MISSING_GENE)).any():
        marks = listing(genes[missing].unique())
        text = f"{missing.sum():,} rows of {file.path} have {marks} for a gene, and were left out."
        file.diagnostics.append(warning("missing_set_members", text))
    pairs = zip(names[~missing], genes[~missing], strict=True)
    return _membership_table(file, (_GeneSet(name, re.split(r"[,;\s]+", listed)) for name, listed in pairs))


def _matches_gene_first(file: _SetFile) -> bool:
    """Whether the first of two unnamed columns holds the genes. `_check_pairs` always warns of this reading.

    Genes far outnumber their sets, and a column of numeric or Ensembl ids is more likely the genes.
    """
    if not file.pairs or file.declared_gmt:
        return False
    first, second = map(set, zip(*file.pairs, strict=True))
    numbered = [all(re.fullmatch(r"\d+|ENS[A-Z]*G[\d.]+", each) for each in column) for column in (first, second)]
    return numbered[0] if numbered[0] != numbered[1] else len(first) > 2 * len(second)


def _read_pairs(file: _SetFile, gene_first: bool) -> pd.DataFrame:
    """Read two columns without a header."""
    if not file.pairs:
        raise file.error("does not have two fields on each line. Leave out format=")
    return _membership_table(
        file, (_GeneSet(other, [one]) if gene_first else _GeneSet(one, [other]) for one, other in file.pairs)
    )


def _check_pairs(file: _SetFile, gene_first: bool) -> Iterator[Diagnostic]:
    """Warn which column was taken for the sets, unless it is the first and has at most half as many distinct values."""
    first, second = map(set, zip(*file.pairs, strict=True))
    if not gene_first and 2 * len(first) <= len(second):
        return
    yield warning(
        "ambiguous_format",
        f"The first column of {file.path} ({listing(fields[0] for fields in file.pairs)}) was taken for the "
        f'{"genes" if gene_first else "sets"}. Choose with format="set_gene" or format="gene_set".',
    )


def _pair_format(name: str, matches: Callable[[_SetFile], object]) -> Format[_SetFile, pd.DataFrame]:
    """The format "set_gene" or "gene_set"."""
    gene_first = name == "gene_set"
    return Format(
        name, matches, partial(_read_pairs, gene_first=gene_first), partial(_check_pairs, gene_first=gene_first)
    )


_FORMATS: tuple[Format[_SetFile, pd.DataFrame], ...] = (
    Format("table", lambda file: file.table_layout, _read_set_table),
    Format("gs", _matches_gs, _read_gs),
    Format("gmx", _matches_gmx, _read_gmx, _check_gmx),
    _pair_format("gene_set", _matches_gene_first),
    _pair_format("set_gene", lambda file: file.pairs),
    Format("gmt", _matches_gmt, _read_gmt, _check_gmt),
    Format("magma", lambda file: file.lines, _read_magma_sets, _check_magma_sets),
)
