"""Reading tables of genes and sets of genes."""

import re
from pathlib import Path

import pandas as pd

from ..errors import listing
from ..frames.chromosomes import chromosomes
from ..frames.columns import refuse_rows, respelt
from ..frames.roles import USUAL_NAMES, plain
from .fields import positions, strands
from .text import FilePath, Layout, TextFile, is_data, split

_FROM_ZERO = ("chromstart", "txstart")  # UCSC's names; like BED, it counts a start from 0
_SYMBOL = ("symbol", "genesymbol", "hgncsymbol", "genename", "externalgenename", "name2")
_NAMES = {
    "gene": ("gene", "geneid", "genestableid", "ensemblgeneid", "ensg", "entrez", "entrezid", "id", "name", *_SYMBOL),
    "chrom": (*USUAL_NAMES["chrom"], "chromosomename", "chromosomescaffoldname", "seqname", "seqnames"),
    "start": ("start", "genestart", "genestartbp", "startposition", "startpos", *_FROM_ZERO),
    "end": ("end", "stop", "geneend", "geneendbp", "endposition", "endpos", "stoppos", "chromend", "txend"),
    "strand": ("strand",),
    "symbol": _SYMBOL,
}
_REQUIRED = ("gene", "chrom", "start", "end")


def read_genes(path: FilePath) -> pd.DataFrame:
    """Read gene positions from MAGMA's table, a BED file, or a table with a header.

    MAGMA's columns are gene, chromosome, start, end, and optionally strand and symbol. BED's are
    chromosome, start, end, name, and optionally score and strand.

    Returns
    -------
    DataFrame
        ``gene`` and ``chrom`` as text, ``start`` and ``end``, and ``strand`` and ``symbol`` if the file has
        them. Positions count from 1 and include both ends, so a BED file's start is raised by one.
    """
    file = TextFile(path)
    from_zero = ".bed" in Path(file.path.lower()).suffixes
    layout = file.find(lambda fields: set(_REQUIRED) <= _by_name(fields).keys())
    header = layout is not None
    if layout is not None:
        places = _by_name(layout.fields)
        from_zero = from_zero or plain(layout.fields[places["start"]]) in _FROM_ZERO
    else:
        layout = file.find(lambda fields: _is_magma(fields) or _is_bed(fields))
        if layout is None:
            raise file.error(
                "is not a table of genes. Give MAGMA's columns (gene, chromosome, start, end), BED's (chromosome, "
                "start, end, name), or a header with gene, chrom, start and end"
            )
        places, from_zero = _by_position(file, layout, from_zero)

    table = file.table(layout, header, dict.fromkeys(places.values(), object)).reset_index(drop=True)
    columns = {role: table[i].rename(role) for role, i in places.items()}
    readers = {"chrom": chromosomes, "start": positions, "end": positions, "strand": strands}
    genes = pd.DataFrame({role: readers.get(role, respelt)(columns[role]) for role in _NAMES if role in columns})
    for role in _REQUIRED:
        refuse_rows(columns[role], genes[role].isna().to_numpy(), "has gaps", f"Fill them in {file.path}.")
    unnamed = genes["gene"].isin(["+", "-"]).to_numpy()
    refuse_rows(
        genes["gene"], unnamed, "holds strands", "BED has the name in its fourth column, and the strand in its sixth."
    )
    backwards = (genes["start"] > genes["end"]).to_numpy()
    refuse_rows(genes["gene"], backwards, "has genes that end before they start", "Put the lower position first.")
    return genes.assign(start=genes["start"] + from_zero)


def read_gmt(path: FilePath) -> pd.DataFrame:
    """Read gene sets from a GMT file, in which each line has a name, a description and then the genes.

    Returns
    -------
    DataFrame
        A row for each ``pathway`` and ``gene``, both text. Sets that share a name are told apart by their
        descriptions, in brackets.
    """
    file = TextFile(path)
    lines = [line for line in file.head if line.strip() and not line.startswith("#")]
    delimiter = next((each for each in "\t;," if 2 * sum(each in line for line in lines) >= len(lines)), "\t")
    sets = file.read(lambda stream: [fields for line in stream if is_data(fields := split(line, delimiter))])
    members = [(fields[0], fields[1], gene) for fields in sets for gene in fields[2:] if gene]
    if not members:
        raise file.error("holds no gene sets. Each line of a GMT file has a name, a description and genes, with tabs")
    table = pd.DataFrame(members, columns=["pathway", "description", "gene"])
    if (table["pathway"] == "").any():
        raise file.error(f"has a set without a name, that of {listing(table['gene'][table['pathway'] == ''])}. Name it")
    first = next(i for i, fields in enumerate(sets) if any(fields[2:]))
    stray = [fields[-1] for fields in sets[first:] if len(fields) == 1 or (len(fields) == 3 and "," in fields[2])]
    if stray:
        raise file.error(f"has {listing(stray, 1)} in one field. Put a tab between all names and genes")
    shared = table.groupby("pathway")["description"].transform("nunique") > 1
    table["pathway"] = table["pathway"].mask(shared, table["pathway"] + " (" + table["description"] + ")")
    return table[["pathway", "gene"]].drop_duplicates(ignore_index=True)


def _by_name(fields: list[str]) -> dict[str, int]:
    spelling = list(map(plain, fields))
    found = {role: [spelling.index(name) for name in names if name in spelling] for role, names in _NAMES.items()}
    return {role: places[0] for role, places in found.items() if places}


def _is_magma(fields: list[str]) -> bool:
    named = len(fields) > 3 and is_data(fields) and not re.fullmatch(r"\d{3,}|", fields[1])
    return named and fields[2].isdigit() and fields[3].isdigit()


def _is_bed(fields: list[str]) -> bool:
    return len(fields) > 3 and is_data(fields) and fields[1].isdigit() and fields[2].isdigit() and bool(fields[3])


def _by_position(file: TextFile, layout: Layout, named_bed: bool) -> tuple[dict[str, int], bool]:
    """The places of the columns in a file without a header, and whether it is BED."""
    rows = [layout.fields, *file.rows_after(layout)]
    # A row of MAGMA's with a numeric id also fits BED, as a feature within a chromosome's first 100 bases.
    bed = all(map(_is_bed, rows)) if named_bed else 2 * sum(map(_is_magma, rows)) <= len(rows)
    roles = ["chrom", "start", "end", "gene", "", "strand"] if bed else [*_REQUIRED, "strand", "symbol"]
    if not bed and any(len(row) > 4 and row[4] not in ("+", "-", "−", ".", "1", "-1", "", "NA") for row in rows):
        roles = [*_REQUIRED, "symbol"]
    return {role: i for i, role in enumerate(roles[: len(layout.fields)]) if role}, bed
