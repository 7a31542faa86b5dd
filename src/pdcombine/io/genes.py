"""Reading tables of genes."""

import re

import pandas as pd

from ..columns.names import USUAL_NAMES, places_of, plain
from ..columns.values import numbers, refuse_rows, respelt
from ..genomics.chromosomes import chromosomes, codes_in
from ..genomics.tables import strands
from .annotation import is_annotation, is_ucsc, read_annotation, read_ucsc
from .text.delimited import Delimited
from .text.fields import positions
from .text.lines import Layout, find_layout, is_data, rows_after
from .text.opening import FilePath, TextFile

_FROM_ZERO = ("chromstart", "txstart")  # UCSC's names; like BED, it counts a start from 0
_SYMBOL = ("symbol", "genesymbol", "hgncsymbol", "genename", "externalgenename", "name2")
_FURTHER_IDS = ("ensgid", "ensemblid", "ensembl", "ensemblgene", "entrezgeneid", "entrezgene", "ncbigeneid")
_IDS = ("gene", "geneid", "genestableid", "ensemblgeneid", "ensg", "entrez", "entrezid", "id")
_NAMES = {
    "gene": (*_IDS, "name", *_SYMBOL, *_FURTHER_IDS),
    "chrom": (*USUAL_NAMES["chrom"], "chromosomename", "chromosomescaffoldname", "seqname", "seqnames"),
    "start": ("start", "genestart", "genestartbp", "startposition", "startpos", *_FROM_ZERO),
    "end": ("end", "stop", "geneend", "geneendbp", "endposition", "endpos", "stoppos", "chromend", "txend"),
    "strand": ("strand",),
    "symbol": _SYMBOL,
}
_REQUIRED = ("gene", "chrom", "start", "end")
_BED = ("chrom", "start", "end", "gene", "", "strand")
_STRAND_FIELDS = ("+", "-", "−", ".", "1", "-1", "", "NA")
_WHOLE = re.compile(r"\d+|\d(\.\d+)?[eE]\+?\d\d?", re.ASCII)  # R writes 100000 as 1e+05
_ENSEMBL_GENE = r"ENS[A-Z]*G\d+.*"
_NOT_OF_A_GENE = ("transcript", "tx", "exon", "protein", "align", "probe")


def read_genes(path: FilePath) -> pd.DataFrame:
    """Read gene positions from MAGMA's table, GTF, GFF3, BED, a UCSC gene table, or a table with a header.

    MAGMA's columns are gene, chromosome, start, end, and optionally strand and symbol. BED's are
    chromosome, start, end, name, and optionally score and strand.

    Returns
    -------
    DataFrame
        ``gene`` and ``chrom`` as text, ``start`` and ``end``, and ``strand`` and ``symbol`` if the file has
        them. Positions count from 1 and include both ends, so a start from BED or UCSC is raised by one.
    """
    file = TextFile(path)
    columns, from_zero = _columns(file)
    readers = {"start": positions, "end": positions, "strand": strands}
    genes = pd.DataFrame({role: readers.get(role, respelt)(columns[role]) for role in _NAMES if role in columns})
    genes["chrom"] = chromosomes(genes["chrom"], codes_in(genes["chrom"], numbers(genes["end"])))
    for role in _REQUIRED:
        refuse_rows(columns[role], genes[role].isna().to_numpy(), "has gaps", f"Fill them in {file.path}.")
    remedy = "BED has the name in its fourth column, and the strand in its sixth."
    refuse_rows(genes["gene"], genes["gene"].isin(["+", "-"]).to_numpy(), "holds strands", remedy)
    backwards = (genes["start"] > genes["end"]).to_numpy()
    refuse_rows(genes["gene"], backwards, "has genes that end before they start", "Put the lower position first.")
    return genes.assign(start=genes["start"] + 1) if from_zero else genes


def _columns(file: TextFile) -> tuple[pd.DataFrame, bool]:
    """The file's columns under their roles, and whether its starts count from 0."""
    named_bed = file.has_suffix(".bed")
    if layout := find_layout(file, lambda fields: set(_REQUIRED) <= _by_name(fields).keys()):
        source = Delimited(file, layout)
        places = _by_name(source.header)
        rows = source.rows(dict.fromkeys(range(len(source.header)), object))
        places = _with_distinct_ids(places, source.header, rows)
        return _by_role(rows, places), named_bed or plain(source.header[places["start"]]) in _FROM_ZERO
    if layout := find_layout(file, is_annotation):
        return read_annotation(file, layout), False
    if layout := find_layout(file, is_ucsc):
        return read_ucsc(file, layout), True
    if layout := find_layout(file, lambda fields: _is_magma(fields) or _is_bed(fields)):
        roles = _by_position(file, layout, named_bed)
        places = {role: i for i, role in enumerate(roles[: len(layout.fields)]) if role}
        rows = Delimited(file, layout, has_header=False).rows(dict.fromkeys(places.values(), object))
        return _by_role(rows, places), roles == _BED
    raise file.error(
        "is not a table of genes. Give GTF, GFF3, a UCSC table, MAGMA's columns (gene, chromosome, start, end), "
        "BED's (chromosome, start, end, name), or a header with gene, chrom, start and end"
    )


def _by_role(rows: pd.DataFrame, places: dict[str, int]) -> pd.DataFrame:
    return pd.DataFrame({role: rows[i] for role, i in places.items()}).reset_index(drop=True)


def _by_name(fields: list[str]) -> dict[str, int]:
    found = {role: places_of(fields, names) for role, names in _NAMES.items()}
    return {role: places[0] for role, places in found.items() if places}


def _with_distinct_ids(places: dict[str, int], header: list[str], rows: pd.DataFrame) -> dict[str, int]:
    """Genes that share a name would become one. If a column of ids tells them apart, the name becomes the symbol."""
    names = rows[places["gene"]]
    if names.is_unique:
        return places
    for i, column in enumerate(map(plain, header)):
        ids = rows[i]
        if i in places.values() or ids.hasnans or any(word in column for word in _NOT_OF_A_GENE):
            continue
        holds_ids = column in (*_IDS, *_FURTHER_IDS) or column.endswith("id") or ids.str.fullmatch(_ENSEMBL_GENE).all()
        of_transcripts = ids.str.match(r"ENS[A-Z]*[TP]\d|[NX][MRP]_").any()
        if holds_ids and not of_transcripts and ids.nunique() > names.nunique(dropna=False):
            return {"symbol": places["gene"], **places, "gene": i}
    return places


def _is_magma(fields: list[str]) -> bool:
    if len(fields) < len(_REQUIRED) or not is_data(fields):
        return False
    _, chrom, start, end, *_ = fields
    chrom_is_a_position = _is_whole(chrom) and len(chrom) > 2
    return bool(chrom) and not chrom_is_a_position and _is_whole(start) and _is_whole(end)


def _is_bed(fields: list[str]) -> bool:
    if len(fields) < len(_REQUIRED) or not is_data(fields):
        return False
    _, start, end, name, *_ = fields
    return _is_whole(start) and _is_whole(end) and bool(name)


def _is_whole(field: str) -> bool:
    return _WHOLE.fullmatch(field) is not None


def _by_position(file: TextFile, layout: Layout, named_bed: bool) -> tuple[str, ...]:
    """The role of each column in a file without a header."""
    rows = [layout.fields, *rows_after(file, layout)]
    # A row of MAGMA's with a numeric id also fits BED, as a feature within a chromosome's first 100 bases.
    is_bed = all(map(_is_bed, rows)) if named_bed else 2 * sum(map(_is_magma, rows)) <= len(rows)
    if is_bed:
        return _BED
    fifth = [row[len(_REQUIRED)] for row in rows if len(row) > len(_REQUIRED)]
    has_strand = all(field in _STRAND_FIELDS for field in fifth)
    return (*_REQUIRED, "strand", "symbol") if has_strand else (*_REQUIRED, "symbol")
