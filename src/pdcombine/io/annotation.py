"""Genes from annotation files: GTF, GFF3 and UCSC's tables of transcripts."""

import re
from collections.abc import Iterator
from typing import IO, TypeAlias
from urllib.parse import unquote

import pandas as pd

from ..errors import listing
from .text.delimited import Delimited
from .text.fields import positions
from .text.lines import BLANKS, Layout, is_data, is_decimal, is_whole, split
from .text.opening import TextFile

_Row: TypeAlias = list[str | None]

_GFF_WIDTH = 9
_TRANSCRIPT_TYPES = ("transcript", "mRNA")
_PART_TYPES = (*_TRANSCRIPT_TYPES, "exon", "CDS")  # whose span stands for a gene that has no line of its own
_ATTRIBUTE = re.compile(r'([\w.-]+)(?:=|\s+)("[^"]*"|[^;]*)')
_GENE_ID = re.compile(r'(?:^|[; ])gene_id[= ]+"?([^";]+)')
_COLUMNS = ["gene", "chrom", "start", "end", "strand", "symbol"]

# After its strand, a UCSC row has five numbers and two lists; an extended one then has a score and the symbol.
_UCSC_TAIL = re.compile(r"[+-](\t[\d.eE+]+){5}(\t[\d,]+){2}")
_STRAND_TO_SYMBOL = 9
_EXTENDED_TAIL = 13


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
        tables.append(_by_place(_spans(table, "transcript")))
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
    parts: list[_Row] = []
    seen: set[str | None] = set()  # every id by which a part may name one of the genes
    for chrom, _, written, start, end, _, strand, _, text in features:
        kind = written.strip()
        is_gene = kind.endswith("gene")  # as all of the Sequence Ontology's types of gene do
        if not is_gene and (kind not in _PART_TYPES or ((own := _GENE_ID.search(text)) and own[1] in seen)):
            continue
        attributes = {key: unquote(value.strip().strip('"')) for key, value in _ATTRIBUTE.findall(text)}
        named = attributes.get("gene_name") or (attributes.get("Name") if is_gene else None) or attributes.get("gene")
        if is_gene:
            genes.append([_gene_id(attributes, "ID"), chrom, start, end, strand, named])
            seen |= {genes[-1][0], attributes.get("ID", "").removeprefix("gene:")}
            continue
        is_transcript = kind in _TRANSCRIPT_TYPES
        gene = _gene_id(attributes, "Parent" if is_transcript else None)
        if gene and gene not in seen:
            transcript = attributes.get("transcript_id") or attributes.get("ID" if is_transcript else "Parent")
            parts.append([gene, chrom, start, end, strand, named, transcript])
    return genes, [part for part in parts if part[0] not in seen]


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


def _by_place(transcripts: pd.DataFrame) -> pd.DataFrame:
    """A row for each gene's transcripts that overlap. A gene may have copies far apart."""
    table = transcripts.sort_values("start", kind="stable")
    keys = [table["gene"], table["chrom"], table["strand"]]
    reached = table["end"].groupby(keys, dropna=False).cummax().groupby(keys, dropna=False).shift()
    copy = (table["start"] > reached).groupby(keys, dropna=False).cumsum()
    return _spans(transcripts.assign(copy=copy), "copy")


def _spans(table: pd.DataFrame, within: str) -> pd.DataFrame:
    how = {"start": "min", "end": "max"} | ({"symbol": "first"} if "symbol" in table else {})
    spans = table.groupby(["gene", "chrom", "strand", within], sort=False, as_index=False, dropna=False)
    return spans.agg(how).drop(columns=within)
