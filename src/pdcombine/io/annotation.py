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
    names = ["gene", "chrom", "strand", *within]
    table = parts.sort_values("start", kind="stable")
    keys = [table[name] for name in names]
    reached = table["end"].groupby(keys, dropna=False).cummax().groupby(keys, dropna=False).shift()
    copy = (table["start"] > reached + gap).groupby(keys, dropna=False).cumsum()
    spans = parts.assign(copy=copy).groupby([*names, "copy"], sort=False, as_index=False, dropna=False)
    how = {"start": "min", "end": "max"} | ({"symbol": "first"} if "symbol" in parts else {})
    return spans.agg(how).drop(columns=[*within, "copy"])
