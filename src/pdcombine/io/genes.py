"""Reading tables of genes."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import pandas as pd

from ..columns.names import FROM_ZERO, GENE_IDS, GENE_TABLE_NAMES, column_indices, normalise_name
from ..columns.values import numbers, recode, refuse_rows
from ..genomics.chromosomes import chromosome_codes_of, normalise_chromosomes
from ..genomics.tables import strands
from .annotation import is_annotation, is_ucsc, read_annotation, read_ucsc
from .formats import Format, read_as
from .text.delimited import Delimited
from .text.fields import positions
from .text.lines import Layout, find_layout, is_data, is_whole, rows_after
from .text.opening import FilePath, TextFile

_REQUIRED = ("gene", "chrom", "start", "end")
_BED = ("chrom", "start", "end", "gene", "", "strand")
_STRAND_FIELDS = ("+", "-", "−", ".", "1", "-1", "", "NA")
_ENSEMBL_GENE = r"ENS[A-Z]*G\d+.*"
_NOT_OF_A_GENE = ("transcript", "tx", "exon", "protein", "align", "probe")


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
    columns, from_zero = read_as(file, _FORMATS, format)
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


_FORMATS: tuple[Format[TextFile, _Columns], ...] = (
    Format("table", partial(find_layout, merit=_is_header), _read_table),
    Format("gtf", partial(find_layout, merit=is_annotation), _read_annotation),
    Format("gff3", partial(find_layout, merit=is_annotation), _read_annotation),
    Format("ucsc", partial(find_layout, merit=is_ucsc), _read_ucsc),
    Format("bed", _shows_bed, _read_bed),
    Format("magma", partial(find_layout, merit=_is_magma), _read_magma),
)
