"""Reading gene positions from a table with a header, GTF, GFF3, a UCSC table, BED or MAGMA's gene locations.

Each format has a function that recognises it and one that reads it. _FORMATS, at the end, lists them.
"""

import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, NamedTuple, TypeAlias
from urllib.parse import unquote

import numpy as np
import pandas as pd

from ..columns.names import GENE_IDS, GENE_TABLE_NAMES, ZERO_BASED_STARTS, column_indices, normalise_name
from ..columns.values import number_rows, numbers, recode, refuse_rows
from ..errors import listing
from ..genomics.chromosomes import chromosome_codes_of, normalise_chromosomes
from ..genomics.coordinates import merge_intervals
from ..genomics.tables import strands
from .delimited import (
    WHITESPACE,
    DelimitedTable,
    Layout,
    find_layout,
    is_data,
    is_decimal,
    is_whole_number,
    parse_positions,
    rows_after,
    split_fields,
)
from .files import FilePath, Format, TextFile, choose_format

_REQUIRED_COLUMNS = ("gene", "chrom", "start", "end")
_BED_COLUMNS = ("chrom", "start", "end", "gene", "", "strand")
_STRAND_FIELDS = ("+", "-", "−", ".", "1", "-1", "", "NA")
_ENSEMBL_GENE = r"ENS[A-Z]*G\d+.*"
_NON_GENE_WORDS = ("transcript", "tx", "exon", "protein", "align", "probe")
_Row: TypeAlias = list[str | None]

_GFF_WIDTH = 9
_LEAF_TYPES = ("exon", "CDS")
_PART_TYPES = ("transcript", "mRNA", *_LEAF_TYPES)  # their span stands for a gene that has no line of its own
_FEATURE_TYPES = (
    "gene",
    *_PART_TYPES,
    "intron",
    "UTR",
    "five_prime_UTR",
    "three_prime_UTR",
    "start_codon",
    "stop_codon",
)
_LONGEST_INTRON = 3_000_000  # base pairs; exons further apart are of two copies that share an id
_ATTRIBUTE = re.compile(r'([\w.-]+)(?:=|\s+)("[^"]*"|[^;]*)')
_PARENT_ID = re.compile(r'(?:^|[; ])(?:gene_id|Parent)[= ]+"?([^";\s]+)')
_FEATURE_ID = re.compile(r"(?:^|;)ID=([^;\s]+)")
_OWN_IDS = ("ID", "locus_tag", "Name", "gene")  # the attributes that may name a gene in GFF3
_TRANSCRIPTS_GENE = ("geneID", "locus_tag", "gene", "ID")  # and the gene of a transcript that has no parent
_GFF_COLUMNS = ["gene", "chrom", "start", "end", "strand", "symbol"]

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
        By default the file's header, or else the layout of its rows, decides.

    Returns
    -------
    DataFrame
        ``gene`` and ``chrom`` as text, ``start`` and ``end``, and ``strand`` and ``symbol`` if the file has
        them. Positions count from 1 and include both ends, so a start from BED or UCSC is raised by one.
    """
    file = TextFile(path)
    columns, zero_based = choose_format(file, _FORMATS, format).read(file)
    readers = {"start": parse_positions, "end": parse_positions, "strand": strands}
    genes = pd.DataFrame(
        {role: readers.get(role, recode)(columns[role]) for role in GENE_TABLE_NAMES if role in columns}
    )
    genes["chrom"] = normalise_chromosomes(genes["chrom"], chromosome_codes_of(genes["chrom"], numbers(genes["end"])))
    for role in _REQUIRED_COLUMNS:
        refuse_rows(columns[role], genes[role].isna().to_numpy(), "has gaps", f"Fill them in {file.path}.")
    remedy = "BED has the name in its fourth column, and the strand in its sixth."
    refuse_rows(genes["gene"], genes["gene"].isin(["+", "-"]).to_numpy(), "holds strands", remedy)
    is_type = genes["gene"].isin(_FEATURE_TYPES).to_numpy()
    remedy = "Keep the rows of genes, and put their names in that column, which in BED is the fourth."
    refuse_rows(genes["gene"], is_type & (2 * is_type.sum() > len(genes)), "holds types of feature, not names", remedy)
    is_reversed = (genes["start"] > genes["end"]).to_numpy()
    refuse_rows(genes["gene"], is_reversed, "has genes that end before they start", "Put the lower position first.")
    return genes.assign(start=genes["start"] + 1) if zero_based else genes


class _GeneColumns(NamedTuple):
    """What a format's reader returns: the file's columns, named gene, chrom, start, end, strand and symbol."""

    by_role: pd.DataFrame
    zero_based: bool  # the starts count from 0


def _require_layout(file: TextFile, starts_table: Callable[[list[str]], bool]) -> Layout:
    """The layout of the table that starts at the first line accepted by ``starts_table``. Raises if there is none."""
    layout = find_layout(file, starts_table, every_row=True)
    if layout is None:
        raise file.error(
            "is not a table of genes, or not of that format=. Give GTF, GFF3, a UCSC table, MAGMA's columns (gene, "
            "chromosome, start, end), BED's (chromosome, start, end, name), or a header with gene, chrom, start and end"
        )
    return layout


def _select_columns(rows: pd.DataFrame, indices: dict[str, int]) -> pd.DataFrame:
    """The columns of ``rows`` at these indices, named by their roles."""
    return pd.DataFrame({role: rows[i] for role, i in indices.items()}).reset_index(drop=True)


# A table with a header


def _is_header(fields: list[str]) -> bool:
    return set(_REQUIRED_COLUMNS) <= _header_indices(fields).keys()


def _header_indices(fields: list[str]) -> dict[str, int]:
    """For each role in a gene table, the index of the header field with the most preferred name for it."""
    found = {role: column_indices(fields, names) for role, names in GENE_TABLE_NAMES.items()}
    return {role: indices[0] for role, indices in found.items() if indices}


def _read_table(file: TextFile) -> _GeneColumns:
    """Read a table by its column names. Starts count from 0 in a .bed file, or under UCSC's names."""
    source = DelimitedTable(file, _require_layout(file, _is_header))
    rows = source.rows(dict.fromkeys(range(len(source.header)), object))
    indices = _prefer_gene_ids(_header_indices(source.header), source.header, rows)
    zero_based = file.has_suffix(".bed") or normalise_name(source.header[indices["start"]]) in ZERO_BASED_STARTS
    table = _select_columns(rows, indices)
    is_ucsc = [normalise_name(source.header[indices[role]]) for role in ("gene", "start")] == ["name", "txstart"]
    if is_ucsc and "symbol" in table and not table["gene"].str.fullmatch(_ENSEMBL_GENE, na=False).any():  # transcripts
        table = table.assign(gene=recode(table["symbol"]).fillna(table["gene"])).drop(columns="symbol")
        table = _merge_parts(_with_positions(table))
    return _GeneColumns(table, zero_based)


def _prefer_gene_ids(indices: dict[str, int], header: list[str], rows: pd.DataFrame) -> dict[str, int]:
    """The column indices by role, with a column of ids as the gene if the gene names repeat.

    Genes that share a name would otherwise become one. The names then serve as the symbol. Ids of transcripts, exons,
    proteins and probes do not qualify.
    """
    names = rows[indices["gene"]]
    if names.is_unique:
        return indices
    for i, column in enumerate(map(normalise_name, header)):
        ids = rows[i]
        if i in indices.values() or ids.hasnans or any(word in column for word in _NON_GENE_WORDS):
            continue
        holds_ids = column in GENE_IDS or column.endswith("id") or ids.str.fullmatch(_ENSEMBL_GENE).all()
        of_transcripts = ids.str.match(r"ENS[A-Z]*[TP]\d|[NX][MRP]_").any()
        if holds_ids and not of_transcripts and ids.nunique() > names.nunique(dropna=False):
            return {"symbol": indices["gene"], **indices, "gene": i}
    return indices


# BED and MAGMA's gene locations, which have no header


def _may_be_a_gene(fields: list[str]) -> bool:
    """Whether a line has enough fields, and is no comment, nor the header 0, 1, 2, … of unnamed columns in pandas."""
    is_header = all(field == str(i) for i, field in enumerate(fields))
    return len(fields) >= len(_REQUIRED_COLUMNS) and is_data(fields) and not is_header


def _is_bed_row(fields: list[str]) -> bool:
    """Whether a line's fields could be chromosome, start, end and name."""
    if not _may_be_a_gene(fields):
        return False
    _, start, end, name, *_ = fields
    return is_whole_number(start) and is_whole_number(end) and bool(name)


def _is_magma_row(fields: list[str]) -> bool:
    """Whether a line's fields could be gene, chromosome, start and end."""
    if not _may_be_a_gene(fields):
        return False
    _, chrom, start, end, *_ = fields
    chrom_is_a_position = is_whole_number(chrom) and len(chrom) > 2
    return bool(chrom) and not chrom_is_a_position and is_whole_number(start) and is_whole_number(end)


def _matches_bed(file: TextFile) -> bool:
    """Whether a file without a header is BED, and not MAGMA's gene locations."""
    layout = find_layout(file, lambda fields: _is_magma_row(fields) or _is_bed_row(fields), every_row=True)
    if layout is None:
        return False
    rows = [layout.fields, *rows_after(file, layout)]
    # A row of MAGMA's with a numeric id also fits BED, as a feature within a chromosome's first 100 bases.
    return all(map(_is_bed_row, rows)) if file.has_suffix(".bed") else 2 * sum(map(_is_magma_row, rows)) <= len(rows)


def _read_bed(file: TextFile) -> _GeneColumns:
    return _GeneColumns(_read_headerless(file, _require_layout(file, _is_bed_row), _BED_COLUMNS), zero_based=True)


def _read_gene_locations(file: TextFile) -> _GeneColumns:
    """Read MAGMA's gene locations. The fifth column is the strand if its values allow, and otherwise the symbol."""
    layout = _require_layout(file, _is_magma_row)
    fifth = [
        row[len(_REQUIRED_COLUMNS)]
        for row in (layout.fields, *rows_after(file, layout))
        if len(row) > len(_REQUIRED_COLUMNS)
    ]
    optional = ("strand", "symbol") if all(field in _STRAND_FIELDS for field in fifth) else ("symbol",)
    return _GeneColumns(_read_headerless(file, layout, _REQUIRED_COLUMNS + optional), zero_based=False)


def _read_headerless(file: TextFile, layout: Layout, roles: tuple[str, ...]) -> pd.DataFrame:
    """Read a table whose columns have these roles, in order. A column with the role "" is skipped."""
    indices = {role: i for i, role in enumerate(roles[: len(layout.fields)]) if role}
    return _select_columns(
        DelimitedTable(file, layout, has_header=False).rows(dict.fromkeys(indices.values(), object)), indices
    )


# GTF and GFF3


def _is_gff_row(fields: list[str]) -> bool:
    """Whether a line's fields are a feature of GTF or GFF3."""
    if len(fields) < _GFF_WIDTH or not is_data(fields):
        return False
    _, _, feature_type, start, end, _, strand, phase, *_ = fields
    has_position = is_whole_number(start) and is_whole_number(end) and not feature_type.isdigit()
    return has_position and strand in ("+", "-", ".", "?") and phase in (".", "0", "1", "2")


def _read_gff(file: TextFile) -> _GeneColumns:
    """Read the genes of a GTF or GFF3 file.

    A gene without a line of its own gets a row for each stretch of the genome that its transcripts cover.
    """
    layout = _require_layout(file, _is_gff_row)
    genes, parts = file.read(lambda stream: _genes_and_parts(_gff_features(file, stream, layout)))
    if not genes and not parts:
        raise file.error(f"has no genes, and no features of the types {listing(_PART_TYPES, 9)}. Give one with genes")
    tables = [_with_positions(pd.DataFrame(genes, columns=_GFF_COLUMNS))] if genes else []
    if parts:
        table = _with_positions(pd.DataFrame(parts, columns=[*_GFF_COLUMNS, "transcript"]))
        all_named = table["transcript"].notna().groupby(table["gene"]).transform("all")
        table["transcript"] = table["transcript"].where(all_named)  # or its introns would pass for gaps between copies
        tables.append(_merge_parts(_merge_parts(table, _LONGEST_INTRON, ("transcript",))))
    table = pd.concat(tables, ignore_index=True)
    return _GeneColumns(table if table["symbol"].notna().any() else table.drop(columns="symbol"), zero_based=False)


def _gff_features(file: TextFile, stream: IO[str], layout: Layout) -> Iterator[list[str]]:
    """Yield the nine fields of each feature. Lines above the first valid one may be skipped as titles."""
    for number, line in enumerate(stream):
        if line.startswith("##FASTA") or (
            number > layout.line and line.lstrip('"').startswith(">")
        ):  # sequences follow
            return
        fields = _gff_fields(line, layout.delimiter)
        if not is_data(fields) or (number < layout.line and (len(fields) < _GFF_WIDTH or not is_decimal(fields[4]))):
            continue
        if len(fields) < _GFF_WIDTH:
            problem = f"has {len(fields)} fields on line {number + 1:,}, not 9"
            raise file.error(f"{problem}. It may be cut short; fetch it again")
        yield fields


def _gff_fields(line: str, delimiter: str) -> list[str]:
    """Split a line of GTF or GFF3 into nine fields at most. The last, the attributes, may hold any delimiter."""
    if delimiter == WHITESPACE or (delimiter == "\t" and not line.startswith('"')):
        fields = line.strip("\n").split(None if delimiter == WHITESPACE else "\t", _GFF_WIDTH - 1)
        if fields[-1:] and fields[-1].startswith('"'):  # a spreadsheet has quoted it
            fields[-1] = fields[-1].strip()[1:-1].replace('""', '"')
        return fields if line.strip() else []
    fields = split_fields(line, delimiter)
    return (
        [*fields[: _GFF_WIDTH - 1], delimiter.join(fields[_GFF_WIDTH - 1 :])] if len(fields) >= _GFF_WIDTH else fields
    )


def _genes_and_parts(features: Iterator[list[str]]) -> tuple[list[_Row], list[_Row]]:
    """The rows of the gene features, and those of the transcripts, exons and CDS whose gene has no feature.

    A row has the values of _GFF_COLUMNS. A part's row also ends in its transcript's id.
    """
    genes: list[_Row] = []
    parts: list[tuple[list[str], _Row]] = []  # each with the ids of its gene and its parent features
    known: set[str | None] = set()  # the ids of the genes, and of their descendant features
    for chrom, _, written, start, end, _, strand, _, text in features:
        feature_type = written.strip()
        is_gene = feature_type.endswith("gene")  # as all of the Sequence Ontology's types of gene do
        parents = [] if is_gene else [each for found in _PARENT_ID.findall(text) for each in found.split(",")]
        if not known.isdisjoint(parents):
            known.update(_FEATURE_ID.findall(text) if feature_type not in _LEAF_TYPES else ())
        elif is_gene or feature_type in _PART_TYPES:
            attributes = {key: unquote(value.strip().strip('"')) for key, value in _ATTRIBUTE.findall(text)}
            is_top = is_gene or not (parents or feature_type in _LEAF_TYPES)  # a transcript may be its own gene
            symbol = attributes.get("gene_name") or (is_top and attributes.get("Name")) or attributes.get("gene")
            fallbacks = _OWN_IDS if is_gene else () if feature_type in _LEAF_TYPES else ("Parent", *_TRANSCRIPTS_GENE)
            gene = _gene_id(attributes, fallbacks)
            row: _Row = [gene, chrom, start, end, strand, symbol]
            if is_gene:
                genes.append(row)
                known.update([gene, *_FEATURE_ID.findall(text)])
            elif gene:
                transcript = attributes.get("transcript_id") or attributes.get(
                    "Parent" if feature_type in _LEAF_TYPES else "ID"
                )
                parts.append(([gene, *parents], [*row, transcript]))
    return genes, [row for parents, row in parts if known.isdisjoint(parents)]


def _gene_id(attributes: dict[str, str], fallbacks: tuple[str, ...]) -> str | None:
    """A feature's gene id: its gene_id, or its Entrez id, or the first of the attributes ``fallbacks`` that it has."""
    if "gene_id" in attributes:
        return attributes["gene_id"]
    if entrez := re.search(r"GeneID:(\d+)", attributes.get("Dbxref", "")):
        return entrez[1]
    value = next(filter(None, map(attributes.get, fallbacks)), None)
    return value and value.removeprefix("gene:")


# UCSC's tables of transcripts


def _is_ucsc_row(fields: list[str]) -> bool:
    return is_data(fields) and _ucsc_strand_index(fields) is not None


def _ucsc_strand_index(fields: list[str]) -> int | None:
    """The index of the strand among the fields of a UCSC transcript row, or None if they are no such row."""
    return next((i for i in (2, 3) if _UCSC_TAIL.match("\t".join(fields[i : i + 8]))), None)


def _read_ucsc(file: TextFile) -> _GeneColumns:
    """Read refFlat, refGene and the like. A gene's overlapping transcripts become one row, named by its symbol."""
    layout = _require_layout(file, _is_ucsc_row)
    strand = _ucsc_strand_index(layout.fields)
    assert strand is not None
    extended = len(layout.fields) == strand + _EXTENDED_TAIL
    # refFlat starts with the symbol, and knownGene has only the transcript.
    starts_with_bin = strand == 3 and layout.fields[0].isdigit()
    first_name = 1 if starts_with_bin else 0
    name = strand + _STRAND_TO_SYMBOL if extended else first_name
    indices = {"gene": name, "chrom": strand - 1, "strand": strand, "start": strand + 1, "end": strand + 2}
    rows = DelimitedTable(file, layout, has_header=False).rows(dict.fromkeys(range(len(layout.fields)), object))
    transcripts = _with_positions(pd.DataFrame({role: rows[i] for role, i in indices.items()}))
    return _GeneColumns(_merge_parts(transcripts), zero_based=True)


# From transcripts and exons to genes


def _with_positions(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(start=parse_positions(table["start"]), end=parse_positions(table["end"]))


def _merge_parts(parts: pd.DataFrame, gap: int = 0, within: tuple[str, ...] = ()) -> pd.DataFrame:
    """Merge each gene's parts that lie within ``gap`` base pairs of each other into one row.

    A gene may have copies far apart, which stay separate rows. Only parts with the same chromosome, strand and values
    in the columns ``within`` are merged. The rows keep the order of their first parts.
    """
    keys = [name for name in ("gene", "chrom", "strand", *within) if name in parts]
    group = number_rows(parts[keys])
    start, end = numbers(parts["start"]), numbers(parts["end"])
    order = np.lexsort((start, group))
    group, start, end = group[order], start[order], end[order]
    merged = merge_intervals(start, np.nan_to_num(end, nan=-np.inf), gap, group)
    copy = np.empty_like(merged)
    copy[order] = merged
    spans = parts.assign(copy=copy).groupby([*keys, "copy"], sort=False, as_index=False, dropna=False)
    aggregations = {"start": "min", "end": "max"} | ({"symbol": "first"} if "symbol" in parts else {})
    return spans.agg(aggregations).drop(columns=[*within, "copy"])


_FORMATS: tuple[Format[TextFile, _GeneColumns], ...] = (
    Format("table", partial(find_layout, score=_is_header), _read_table),
    Format("gtf", partial(find_layout, score=_is_gff_row), _read_gff),
    Format("gff3", partial(find_layout, score=_is_gff_row), _read_gff),
    Format("ucsc", partial(find_layout, score=_is_ucsc_row), _read_ucsc),
    Format("bed", _matches_bed, _read_bed),
    Format("magma", partial(find_layout, score=_is_magma_row), _read_gene_locations),
)
