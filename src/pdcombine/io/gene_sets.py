"""Reading sets of genes."""

import re
from collections import Counter
from itertools import zip_longest

import pandas as pd

from ..columns.names import plain
from ..columns.values import MISSING_MARKS
from ..errors import listing, warn
from ..genomics.gene_ids import dates_among
from .text.delimited import Delimited
from .text.lines import BLANKS, Layout, find_layout, is_data, rows_after, split
from .text.opening import FilePath, TextFile

Lines = list[list[str]]

_SET_NAMES = ("pathway", "set", "geneset", "setname", "gsname", "term", "termid", "pathwayid", "pathwayname", "source")
_GENE_NAMES = ("gene", "genes", "geneid", "genesymbol", "symbol", "entrez", "entrezid", "entrezgene", "target")
_WEIGHTED = re.compile(r"(.+),-?\d+\.\d+(?:[eE][-+]?\d+)?")  # Enrichr writes TP53,1.0
_GENE_LIKE = {"number": r"\d+", "Ensembl": r"ENS[A-Z]*G\d+(\.\d+)?", "symbol": r"[A-Z][A-Z0-9.-]*(orf\d+)?"}
_NO_DESCRIPTION = (*MISSING_MARKS, "desc", "description")
_SHARED = 0.5  # of the second fields are genes of other sets, in a collection that has no descriptions
_MOSTLY = 0.9
_MOST_TITLE_LINES = 20


def read_gmt(path: FilePath) -> pd.DataFrame:
    """Read gene sets from a GMT file, in which each line has a name, a description and then the genes.

    Returns
    -------
    DataFrame
        A row for each ``pathway`` and ``gene``, both text. Sets that share a name are told apart by their
        descriptions, in brackets.
    """
    file = TextFile(path)
    lines = _lines(file, _delimiter(file) or "\t")
    if _is_gmx(file, lines):
        raise file.error("is GMX, with a set in each column. Read it with read_gene_sets()")
    if _table_layout(file) is not None and _named_columns(lines[0] if lines else []) != (0, 2):
        raise file.error("is a table with a row for each set and gene. Read it with read_gene_sets()")
    if not any(any(fields[2:]) for fields in lines):
        raise file.error(
            "holds no gene sets as GMT has them: a name, a description and genes on each line, with tabs. "
            "For MAGMA's layout, GMX or a table of two columns, use read_gene_sets()"
        )
    described = _has_descriptions(lines)
    if not described:
        warn(
            f"{file.path} has genes ({listing(fields[1] for fields in lines if fields[1:])}) where GMT has a "
            "description, as in MAGMA's layout. They were kept as genes. read_gene_sets() expects that layout."
        )
    return _members(file, lines, described)


def read_gene_sets(path: FilePath) -> pd.DataFrame:
    """Read gene sets from GMT, GMX, MAGMA's layout (a name and genes on each line), or a table of two columns.

    Returns
    -------
    DataFrame
        A row for each ``pathway`` and ``gene``, both text.
    """
    file = TextFile(path)
    if layout := _table_layout(file):
        source = Delimited(file, layout)
        places = _named_columns(source.header)
        assert places is not None
        pairs = source.rows(dict.fromkeys(places, object))[list(places)].fillna("")
        return _members(file, [[name.strip(), *re.split(r"[,;\s]+", genes)] for name, genes in pairs.to_numpy()], False)
    delimiter = _delimiter(file)
    lines = _lines(file, delimiter or BLANKS)
    if _is_gmx(file, lines):
        return _members(file, [list(column) for column in zip_longest(*lines, fillvalue="")], described=True)
    lines = [fields[: max(i for i, field in enumerate(fields) if field) + 1] for fields in lines]
    if max(map(len, lines), default=0) == 2:
        return _members(file, _set_first([fields for fields in lines if len(fields) == 2]), described=False)
    return _members(file, lines, described=_has_descriptions(lines))


def _delimiter(file: TextFile) -> str | None:
    """The first that half of the lines have."""
    lines = [line for line in file.head if line.strip() and not line.startswith("#")]
    return next((each for each in "\t;," if 2 * sum(each in line for line in lines) >= len(lines)), None)


def _lines(file: TextFile, delimiter: str) -> Lines:
    lines = file.read(lambda stream: [fields for line in stream if any(fields := split(line, delimiter))])
    first = next((i for i, fields in enumerate(lines) if is_data(fields)), 0)
    for i, fields in enumerate(lines):
        looks_like_a_set = len(list(filter(None, fields))) > 2 and re.match(r"#[^#\s]", fields[0])
        if looks_like_a_set and (i > first or fields[0].endswith(("!", "?"))):
            raise file.error(f"has a set {fields[0]!r}, which may be data or a comment. Correct or remove it")
    return list(filter(is_data, lines))


def _table_layout(file: TextFile) -> Layout | None:
    """That of a table with a header. SET is also a gene, so the rows below have to be as wide as the header."""
    layout = find_layout(file, lambda fields: _named_columns(fields) is not None)
    if layout is None or layout.line > _MOST_TITLE_LINES:
        return None
    widths = {len(row) for row in rows_after(file, layout)}
    return layout if len(widths) == 1 and widths.pop() - len(layout.fields) in (0, 1) else None


def _named_columns(fields: list[str]) -> tuple[int, int] | None:
    """The places of the set and of the gene, if these are a header."""
    spelling = [plain(field) for field in fields[:50]]
    sets, genes = ([spelling.index(name) for name in names if name in spelling] for names in (_SET_NAMES, _GENE_NAMES))
    return (sets[0], genes[0]) if sets and genes else None


def _is_gmx(file: TextFile, lines: Lines) -> bool:
    second = [field.lower() for field in lines[1]] if len(lines) > 2 else []
    descriptions = len(second) > 1 and all(field in _NO_DESCRIPTION or "://" in field for field in second)
    return file.has_suffix(".gmx") or descriptions


def _set_first(pairs: Lines) -> Lines:
    """A table without a header may have the gene first."""
    first, second = zip(*pairs, strict=True)
    ids = [_kind_of(column) in ("number", "Ensembl") for column in (first, second)]
    gene_first = ids[0] if ids[0] != ids[1] else len(set(first)) > 2 * len(set(second))
    return [pair[::-1] for pair in pairs] if gene_first else pairs


def _has_descriptions(lines: Lines) -> bool:
    """Whether the second fields are anything but genes."""
    sets = [fields for fields in lines if len(fields) > 1]
    second = [fields[1] for fields in sets]
    genes = [gene for fields in sets for gene in fields[2:] if gene]
    if not genes or any(field.lower() in _NO_DESCRIPTION for field in second):
        return True
    repeats_name = all(fields[1] == fields[0] for fields in sets)
    counts_genes = all(fields[1] == str(len(list(filter(None, fields[2:])))) for fields in sets)
    counts_sets = len(sets) > 2 and second == [str(i + 1) for i in range(len(sets))]
    if repeats_name or counts_genes or counts_sets:
        return True
    known = set(genes)
    if sum(field in known for field in second) >= _SHARED * len(second):
        return False
    if _kind_of(genes) is None or _kind_of(second) != _kind_of(genes):
        return True
    # Accessions such as R-HSA-109581 could pass for symbols, but all have one shape that the genes lack.
    shapes = {_shape(field) for field in second}
    commonest, _ = Counter(map(_shape, genes)).most_common(1)[0]
    return len(sets) > 1 and len(shapes) == 1 and commonest not in shapes


def _kind_of(ids: list[str] | tuple[str, ...]) -> str | None:
    sample = ids[:1000]
    for kind, pattern in _GENE_LIKE.items():
        if sum(re.fullmatch(pattern, each) is not None for each in sample) >= _MOSTLY * len(sample):
            return kind
    return None


def _shape(text: str) -> str:
    return re.sub(r"\d+", "9", text)


def _members(file: TextFile, lines: Lines, described: bool) -> pd.DataFrame:
    first_gene = 2 if described else 1
    rows = [
        (fields[0], fields[1] if described else "", gene) for fields in lines for gene in fields[first_gene:] if gene
    ]
    if not rows:
        raise file.error("holds no gene sets. Give a name and genes on each line, or a table of pathway and gene")
    table = pd.DataFrame(rows, columns=["pathway", "description", "gene"])
    if (table["pathway"] == "").any():
        raise file.error(f"has a set without a name, that of {listing(table['gene'][table['pathway'] == ''])}. Name it")
    if table["gene"].str.fullmatch(_WEIGHTED.pattern).mean() >= _MOSTLY:
        table["gene"] = table["gene"].str.replace(f"^{_WEIGHTED.pattern}$", r"\1", regex=True)

    below_titles = lines[next(i for i, fields in enumerate(lines) if any(fields[first_gene:])) :]
    stray = [fields[0] for fields in below_titles if len(fields) == 1 and (described or " " in fields[0])]
    only_members = table["gene"][~table["pathway"].duplicated(keep=False)]
    stray += only_members[only_members.str.contains(",")].tolist()
    if stray:
        raise file.error(f"has {listing(stray, 1)} in one field. Put a tab between all names and genes")
    if dates := dates_among(table["gene"]):
        warn(f"In {file.path}, {dates}")
    shared = table.groupby("pathway")["description"].transform("nunique") > 1
    table["pathway"] = table["pathway"].mask(shared, table["pathway"] + " (" + table["description"] + ")")
    return table[["pathway", "gene"]].drop_duplicates(ignore_index=True)
