"""Reading tables of genes."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, NamedTuple, TypeAlias
from urllib.parse import unquote

import numpy as np
import pandas as pd

from ..columns.names import FROM_ZERO, GENE_IDS, GENE_TABLE_NAMES, column_indices, normalise_name
from ..columns.values import numbered, numbers, recode, refuse_rows
from ..errors import listing
from ..genomics.chromosomes import chromosome_codes_of, normalise_chromosomes
from ..genomics.coordinates import merge_intervals
from ..genomics.tables import strands
from .delimited import (
    BLANKS,
    Delimited,
    Layout,
    find_layout,
    is_data,
    is_decimal,
    is_whole,
    positions,
    rows_after,
    split,
)
from .files import FilePath, Format, TextFile, choose_format

_REQUIRED = ("gene", "chrom", "start", "end")
_BED = ("chrom", "start", "end", "gene", "", "strand")
_STRAND_FIELDS = ("+", "-", "−", ".", "1", "-1", "", "NA")
_ENSEMBL_GENE = r"ENS[A-Z]*G\d+.*"
_NOT_OF_A_GENE = ("transcript", "tx", "exon", "protein", "align", "probe")
_Row: TypeAlias = list[str | None]

_GFF_WIDTH = 9
_LEAVES = ("exon", "CDS")
_PART_TYPES = ("transcript", "mRNA", *_LEAVES)  # whose span stands for a gene that has no line of its own
_LONGEST_INTRON = 3_000_000  # base pairs; exons further apart are of two copies that share an id
_ATTRIBUTE = re.compile(r'([\w.-]+)(?:=|\s+)("[^"]*"|[^;]*)')
_OWNER = re.compile(r'(?:^|[; ])(?:gene_id|Parent)[= ]+"?([^";\s]+)')
_OWN_ID = re.compile(r"(?:^|;)ID=([^;\s]+)")
_COLUMNS = ["gene", "chrom", "start", "end", "strand", "symbol"]

# After its strand, a UCSC row has five numbers and two lists; an extended one then has a score and the symbol.
_UCSC_TAIL = re.compile(r"[+-](\t[\d.eE+]+){5}(\t[\d,]+){2}")
_STRAND_TO_SYMBOL = 9
_EXTENDED_TAIL = 13


def read_genes(path: FilePath, *, format: str | None = None) -> pd.DataFrame:
    """Read gene positions from MAGMA's table, GTF, GFF3, BED, a UCSC gene table, or a table with a header.

    MAGMA's columns are gene, chromosome, start, end, and optionally strand and symbol. BED's are
    chromosome, start, end, name, and optionally score and strand.

    Parameters
    ----------
    format : {"table", "gtf", "gff3", "ucsc", "bed", "magma"}, optional
        By default the file's header, or else the layout of its rows, tells.

    Returns
    -------
    DataFrame
        ``gene`` and ``chrom`` as text, ``start`` and ``end``, and ``strand`` and ``symbol`` if the file has
        them. Positions count from 1 and include both ends, so a start from BED or UCSC is raised by one.
    """
    file = TextFile(path)
    columns, from_zero = choose_format(file, _FORMATS, format).read(file)
    readers = {"start": positions, "end": positions, "strand": strands}
    genes = pd.DataFrame(
        {role: readers.get(role, recode)(columns[role]) for role in GENE_TABLE_NAMES if role in columns}
    )
    genes["chrom"] = normalise_chromosomes(genes["chrom"], chromosome_codes_of(genes["chrom"], numbers(genes["end"])))
    for role in _REQUIRED:
        refuse_rows(columns[role], genes[role].isna().to_numpy(), "has gaps", f"Fill them in {file.path}.")
    remedy = "BED has the name in its fourth column, and the strand in its sixth."
    refuse_rows(genes["gene"], genes["gene"].isin(["+", "-"]).to_numpy(), "holds strands", remedy)
    backwards = (genes["start"] > genes["end"]).to_numpy()
    refuse_rows(genes["gene"], backwards, "has genes that end before they start", "Put the lower position first.")
    return genes.assign(start=genes["start"] + 1) if from_zero else genes


class _Columns(NamedTuple):
    by_role: pd.DataFrame
    from_zero: bool  # its starts count from 0


def _layout(file: TextFile, starts_table: Callable[[list[str]], bool]) -> Layout:
    layout = find_layout(file, starts_table)
    if layout is None:
        raise file.error(
            "is not a table of genes, or not of that format=. Give GTF, GFF3, a UCSC table, MAGMA's columns (gene, "
            "chromosome, start, end), BED's (chromosome, start, end, name), or a header with gene, chrom, start and end"
        )
    return layout


def _is_header(fields: list[str]) -> bool:
    return set(_REQUIRED) <= _by_name(fields).keys()


def _read_table(file: TextFile) -> _Columns:
    source = Delimited(file, _layout(file, _is_header))
    rows = source.rows(dict.fromkeys(range(len(source.header)), object))
    places = _with_distinct_ids(_by_name(source.header), source.header, rows)
    from_zero = file.has_suffix(".bed") or normalise_name(source.header[places["start"]]) in FROM_ZERO
    return _Columns(_by_role(rows, places), from_zero)


def _read_annotation(file: TextFile) -> _Columns:
    return _Columns(read_annotation(file, _layout(file, is_annotation)), from_zero=False)


def _read_ucsc(file: TextFile) -> _Columns:
    return _Columns(read_ucsc(file, _layout(file, is_ucsc)), from_zero=True)


def _read_bed(file: TextFile) -> _Columns:
    return _Columns(_by_position(file, _layout(file, _is_bed), _BED), from_zero=True)


def _read_magma(file: TextFile) -> _Columns:
    layout = _layout(file, _is_magma)
    fifth = [row[len(_REQUIRED)] for row in (layout.fields, *rows_after(file, layout)) if len(row) > len(_REQUIRED)]
    further = ("strand", "symbol") if all(field in _STRAND_FIELDS for field in fifth) else ("symbol",)
    return _Columns(_by_position(file, layout, _REQUIRED + further), from_zero=False)


def _by_position(file: TextFile, layout: Layout, roles: tuple[str, ...]) -> pd.DataFrame:
    places = {role: i for i, role in enumerate(roles[: len(layout.fields)]) if role}
    return _by_role(Delimited(file, layout, has_header=False).rows(dict.fromkeys(places.values(), object)), places)


def _by_role(rows: pd.DataFrame, places: dict[str, int]) -> pd.DataFrame:
    return pd.DataFrame({role: rows[i] for role, i in places.items()}).reset_index(drop=True)


def _by_name(fields: list[str]) -> dict[str, int]:
    found = {role: column_indices(fields, names) for role, names in GENE_TABLE_NAMES.items()}
    return {role: places[0] for role, places in found.items() if places}


def _with_distinct_ids(places: dict[str, int], header: list[str], rows: pd.DataFrame) -> dict[str, int]:
    """Genes that share a name would become one. If a column of ids tells them apart, the name becomes the symbol."""
    names = rows[places["gene"]]
    if names.is_unique:
        return places
    for i, column in enumerate(map(normalise_name, header)):
        ids = rows[i]
        if i in places.values() or ids.hasnans or any(word in column for word in _NOT_OF_A_GENE):
            continue
        holds_ids = column in GENE_IDS or column.endswith("id") or ids.str.fullmatch(_ENSEMBL_GENE).all()
        of_transcripts = ids.str.match(r"ENS[A-Z]*[TP]\d|[NX][MRP]_").any()
        if holds_ids and not of_transcripts and ids.nunique() > names.nunique(dropna=False):
            return {"symbol": places["gene"], **places, "gene": i}
    return places


def _is_magma(fields: list[str]) -> bool:
    if len(fields) < len(_REQUIRED) or not is_data(fields):
        return False
    _, chrom, start, end, *_ = fields
    chrom_is_a_position = is_whole(chrom) and len(chrom) > 2
    return bool(chrom) and not chrom_is_a_position and is_whole(start) and is_whole(end)


def _is_bed(fields: list[str]) -> bool:
    if len(fields) < len(_REQUIRED) or not is_data(fields):
        return False
    _, start, end, name, *_ = fields
    return is_whole(start) and is_whole(end) and bool(name)


def _shows_bed(file: TextFile) -> bool:
    layout = find_layout(file, lambda fields: _is_magma(fields) or _is_bed(fields))
    if layout is None:
        return False
    rows = [layout.fields, *rows_after(file, layout)]
    # A row of MAGMA's with a numeric id also fits BED, as a feature within a chromosome's first 100 bases.
    return all(map(_is_bed, rows)) if file.has_suffix(".bed") else 2 * sum(map(_is_magma, rows)) <= len(rows)


def is_annotation(fields: list[str]) -> bool:
    if len(fields) < _GFF_WIDTH or not is_data(fields):
        return False
    _, _, kind, start, end, _, strand, phase, *_ = fields
    placed = is_whole(start) and is_whole(end) and not kind.isdigit()
    return placed and strand in ("+", "-", ".", "?") and phase in (".", "0", "1", "2")


def read_annotation(file: TextFile, layout: Layout) -> pd.DataFrame:
    """A row for each gene of a GTF or GFF3 file: from its own line, or else for each place of its transcripts."""
    genes, parts = file.read(lambda stream: _genes_and_parts(_features(file, stream, layout)))
    if not genes and not parts:
        raise file.error(f"has no genes, and no features of the types {listing(_PART_TYPES, 9)}. Give one with genes")
    tables = [_with_positions(pd.DataFrame(genes, columns=_COLUMNS))] if genes else []
    if parts:
        table = _with_positions(pd.DataFrame(parts, columns=[*_COLUMNS, "transcript"]))
        all_named = table["transcript"].notna().groupby(table["gene"]).transform("all")
        table["transcript"] = table["transcript"].where(all_named)  # or its introns would pass for gaps between copies
        tables.append(_by_place(_by_place(table, _LONGEST_INTRON, ("transcript",))))
    table = pd.concat(tables, ignore_index=True)
    return table if table["symbol"].notna().any() else table.drop(columns="symbol")


def _features(file: TextFile, stream: IO[str], layout: Layout) -> Iterator[list[str]]:
    """A line above the first sound one is a title only if it has fewer fields."""
    for number, line in enumerate(stream):
        if line.startswith("##FASTA"):
            return
        fields = _gff_fields(line, layout.delimiter)
        if not is_data(fields) or (number < layout.line and (len(fields) < _GFF_WIDTH or not is_decimal(fields[4]))):
            continue
        if len(fields) < _GFF_WIDTH:
            problem = f"has {len(fields)} fields on line {number + 1:,}, not 9"
            raise file.error(f"{problem}. It may be cut short; fetch it again")
        yield fields


def _genes_and_parts(features: Iterator[list[str]]) -> tuple[list[_Row], list[_Row]]:
    """The parts are those of the genes that have no line."""
    genes: list[_Row] = []
    parts: list[tuple[list[str], _Row]] = []  # each with the ids by which it names what it belongs to
    known: set[str | None] = set()  # the genes, and whatever belongs to one
    for chrom, _, written, start, end, _, strand, _, text in features:
        kind = written.strip()
        is_gene = kind.endswith("gene")  # as all of the Sequence Ontology's types of gene do
        owners = [] if is_gene else [each for found in _OWNER.findall(text) for each in found.split(",")]
        if not known.isdisjoint(owners):
            known.update(_OWN_ID.findall(text) if kind not in _LEAVES else ())
        elif is_gene or kind in _PART_TYPES:
            attributes = {key: unquote(value.strip().strip('"')) for key, value in _ATTRIBUTE.findall(text)}
            named = attributes.get("gene_name") or (is_gene and attributes.get("Name")) or attributes.get("gene")
            gene = _gene_id(attributes, "ID" if is_gene else None if kind in _LEAVES else "Parent")
            row: _Row = [gene, chrom, start, end, strand, named]
            if is_gene:
                genes.append(row)
                known.update([gene, *_OWN_ID.findall(text)])
            elif gene:
                transcript = attributes.get("transcript_id") or attributes.get("Parent" if kind in _LEAVES else "ID")
                parts.append(([gene, *owners], [*row, transcript]))
    return genes, [row for owners, row in parts if known.isdisjoint(owners)]


def _gff_fields(line: str, delimiter: str) -> list[str]:
    """The last field, the attributes, may hold any delimiter."""
    if delimiter == BLANKS or (delimiter == "\t" and not line.startswith('"')):
        fields = line.strip("\n").split(None if delimiter == BLANKS else "\t", _GFF_WIDTH - 1)
        if fields[-1:] and fields[-1].startswith('"'):  # a spreadsheet has quoted it
            fields[-1] = fields[-1].strip()[1:-1].replace('""', '"')
        return fields if line.strip() else []
    fields = split(line, delimiter)
    return (
        [*fields[: _GFF_WIDTH - 1], delimiter.join(fields[_GFF_WIDTH - 1 :])] if len(fields) >= _GFF_WIDTH else fields
    )


def _gene_id(attributes: dict[str, str], otherwise: str | None) -> str | None:
    """``otherwise`` is the attribute that has it in plain GFF3."""
    if "gene_id" in attributes:
        return attributes["gene_id"]
    if entrez := re.search(r"GeneID:(\d+)", attributes.get("Dbxref", "")):
        return entrez[1]
    own = otherwise and attributes.get(otherwise)
    return own and own.removeprefix("gene:")


def is_ucsc(fields: list[str]) -> bool:
    return is_data(fields) and _strand_place(fields) is not None


def read_ucsc(file: TextFile, layout: Layout) -> pd.DataFrame:
    """refFlat, refGene and their like. A gene's overlapping transcripts become one row, named by its symbol."""
    strand = _strand_place(layout.fields)
    assert strand is not None
    extended = len(layout.fields) == strand + _EXTENDED_TAIL
    # refFlat starts with the symbol, and knownGene has only the transcript.
    starts_with_bin = strand == 3 and layout.fields[0].isdigit()
    first_name = 1 if starts_with_bin else 0
    name = strand + _STRAND_TO_SYMBOL if extended else first_name
    places = {"gene": name, "chrom": strand - 1, "strand": strand, "start": strand + 1, "end": strand + 2}
    rows = Delimited(file, layout, has_header=False).rows(dict.fromkeys(range(len(layout.fields)), object))
    return _by_place(_with_positions(pd.DataFrame({role: rows[i] for role, i in places.items()})))


def _strand_place(fields: list[str]) -> int | None:
    return next((i for i in (2, 3) if _UCSC_TAIL.match("\t".join(fields[i : i + 8]))), None)


def _with_positions(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(start=positions(table["start"]), end=positions(table["end"]))


def _by_place(parts: pd.DataFrame, gap: int = 0, within: tuple[str, ...] = ()) -> pd.DataFrame:
    """A row for each gene's parts that come within the gap of each other. A gene may have copies far apart."""
    keys = ["gene", "chrom", "strand", *within]
    group = numbered(parts[keys])
    start, end = numbers(parts["start"]), numbers(parts["end"])
    order = np.lexsort((start, group))
    group, start, end = group[order], start[order], end[order]
    merged = merge_intervals(start, np.nan_to_num(end, nan=-np.inf), gap, group)
    if pd.Int64Dtype() in (parts["start"].dtype, parts["end"].dtype):
        # The file lacks some position. Each gene's first part is then set apart, with those parts that cannot be
        # compared with their predecessor.
        apart = (np.diff(group, prepend=-1) != 0) | np.isnan(start + np.roll(end, 1))
        merged = np.where(apart, -1, np.cumsum((np.diff(merged, prepend=0) != 0) & ~apart))
    copy = np.empty_like(merged)
    copy[order] = merged
    spans = parts.assign(copy=copy).groupby([*keys, "copy"], sort=False, as_index=False, dropna=False)
    how = {"start": "min", "end": "max"} | ({"symbol": "first"} if "symbol" in parts else {})
    return spans.agg(how).drop(columns=[*within, "copy"])


_FORMATS: tuple[Format[TextFile, _Columns], ...] = (
    Format("table", partial(find_layout, merit=_is_header), _read_table),
    Format("gtf", partial(find_layout, merit=is_annotation), _read_annotation),
    Format("gff3", partial(find_layout, merit=is_annotation), _read_annotation),
    Format("ucsc", partial(find_layout, merit=is_ucsc), _read_ucsc),
    Format("bed", _shows_bed, _read_bed),
    Format("magma", partial(find_layout, merit=_is_magma), _read_magma),
)
