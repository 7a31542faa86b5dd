"""Genes from annotation files: GTF, GFF3 and UCSC's tables of transcripts."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import IO
from urllib.parse import unquote

import pandas as pd

from ..errors import listing
from .text.delimited import Delimited
from .text.fields import positions
from .text.lines import BLANKS, Layout, is_data, split
from .text.opening import TextFile

_GFF_WIDTH = 9
_GENE_TYPES = ("gene", "ncRNA_gene", "pseudogene")
_PART_TYPES = ("transcript", "mRNA", "exon", "CDS")  # whose span stands for the gene in a file without genes
_ATTRIBUTE = re.compile(r'([\w.-]+)(?:=|\s+)("[^"]*"|[^;]*)')
_COLUMNS = ["gene", "chrom", "start", "end", "strand", "symbol"]

# After its strand, a UCSC row has five numbers and two lists; an extended one then has a score and the symbol.
_UCSC_TAIL = re.compile(r"[+-](\t[\d.eE+]+){5}(\t[\d,]+){2}")
_STRAND_TO_SYMBOL = 9
_EXTENDED_TAIL = 13


def is_annotation(fields: list[str]) -> bool:
    if len(fields) < _GFF_WIDTH or not is_data(fields):
        return False
    _, _, kind, start, end, _, strand, phase, *_ = fields
    placed = start.isdigit() and end.isdigit() and not kind.isdigit()
    return placed and strand in ("+", "-", ".", "?") and phase in (".", "0", "1", "2")


def read_annotation(file: TextFile, layout: Layout) -> pd.DataFrame:
    """A row for each gene of a GTF or GFF3 file."""
    genes = file.read(lambda stream: list(_features(file, stream, layout, _GENE_TYPES)))
    rows = genes or file.read(lambda stream: list(_features(file, stream, layout, _PART_TYPES)))
    if not rows:
        raise file.error(f"has no features of the types {listing(_GENE_TYPES + _PART_TYPES, 9)}. Give one with genes")
    table = pd.DataFrame(rows, columns=_COLUMNS)
    if not genes:
        table = table.assign(start=positions(table["start"]), end=positions(table["end"]))
        spans = table.groupby(["gene", "chrom", "strand"], sort=False, as_index=False, dropna=False)
        table = spans.agg({"start": "min", "end": "max", "symbol": "first"})
    return table if table["symbol"].notna().any() else table.drop(columns="symbol")


def _features(file: TextFile, stream: IO[str], layout: Layout, types: tuple[str, ...]) -> Iterator[list[str | None]]:
    for number, line in enumerate(islice(stream, layout.line, None), layout.line + 1):
        if line.startswith("##FASTA"):
            return
        fields = _gff_fields(line, layout.delimiter)
        if not is_data(fields):
            continue
        if len(fields) < _GFF_WIDTH:
            raise file.error(f"has {len(fields)} fields on line {number:,}, not 9. It may be cut short; fetch it again")
        chrom, _, kind, start, end, _, strand, _, text = fields
        if kind.strip() in types:
            attributes = {key: unquote(value.strip().strip('"')) for key, value in _ATTRIBUTE.findall(text)}
            symbol = attributes.get("gene_name") or attributes.get("Name") or attributes.get("gene")
            yield [_gene_id(attributes, kind.strip() in _GENE_TYPES), chrom, start, end, strand, symbol]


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


def _gene_id(attributes: dict[str, str], is_gene: bool) -> str | None:
    if "gene_id" in attributes:
        return attributes["gene_id"]
    if entrez := re.search(r"GeneID:(\d+)", attributes.get("Dbxref", "")):
        return entrez[1]
    own = attributes.get("ID") if is_gene else None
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
    table = pd.DataFrame({role: rows[i] for role, i in places.items()})
    table = table.assign(start=positions(table["start"]), end=positions(table["end"])).sort_values(
        "start", kind="stable"
    )
    keys = [table["gene"], table["chrom"], table["strand"]]
    reached = table["end"].groupby(keys, dropna=False).cummax().groupby(keys, dropna=False).shift()
    table["copy"] = (table["start"] > reached).groupby(keys, dropna=False).cumsum()
    genes = table.sort_index().groupby(["gene", "chrom", "strand", "copy"], sort=False, as_index=False, dropna=False)
    return genes.agg({"start": "min", "end": "max"}).drop(columns="copy")


def _strand_place(fields: list[str]) -> int | None:
    return next((i for i in (2, 3) if _UCSC_TAIL.match("\t".join(fields[i : i + 8]))), None)
