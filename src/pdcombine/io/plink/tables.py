"""PLINK's tables of variants and of people: .bim and .fam, .pvar and .psam."""

import os
import warnings
from itertools import takewhile
from pathlib import Path

import pandas as pd

from ...errors import PdcombineError
from ...numerics.memory import release_after

# A .pvar without a header is a .bim, whose first allele is ALT. Its centimorgans may be left out.
_BIM_COLUMNS = {6: ["CHROM", "ID", "CM", "POS", "ALT", "REF"], 5: ["CHROM", "ID", "POS", "ALT", "REF"]}
_OUR_NAMES = {"CHROM": "chrom", "ID": "snp", "POS": "pos", "ALT": "effect_allele", "REF": "other_allele"}
_LONGEST_LINE = 1 << 20


def read_variants(path: str | os.PathLike[str]) -> pd.DataFrame:
    """chrom, snp, pos, effect_allele and other_allele, from a .bim or a .pvar file."""
    try:
        comments, first_row = _top_of(Path(path))
        header = comments[-1][1:].split() if comments and comments[-1].startswith("#CHROM") else None
        names = header or _BIM_COLUMNS.get(len(first_row.split()), [])
        if not _OUR_NAMES.keys() <= set(names):
            raise ValueError(f"it starts with {first_row[:80]!r}")
        try:
            table = _parse(path, names, len(comments), "\t" if "\t" in first_row else r"\s+")
        except ValueError:  # tabs and blanks may be mixed
            table = _parse(path, names, len(comments), r"\s+")
    except ValueError as error:
        raise PdcombineError(
            f"{path} is not a .bim or .pvar file: {error}. The columns of a .bim file are chromosome, id, "
            "centimorgans, position and two alleles."
        ) from error
    release_after(len(table))
    return table.rename(columns=_OUR_NAMES)[list(_OUR_NAMES.values())]


def read_sample_ids(path: Path) -> list[str]:
    """Each person's own id, the IID, from a .fam or a .psam file."""
    rows = [line.split() for line in path.read_text(encoding="utf-8-sig", errors="replace").splitlines()]
    rows = [row for row in rows if row]
    top = list(takewhile(lambda row: row[0].startswith("#") or row[:2] == ["FID", "IID"], rows))
    place = 0 if top and top[-1][0] == "#IID" else 1
    return [row[min(place, len(row) - 1)] for row in rows[len(top) :]]


def _top_of(path: Path) -> tuple[list[str], str]:
    """The lines above the table, and its first row."""
    comments = []
    with path.open(encoding="utf-8-sig") as file:
        while (line := file.readline(_LONGEST_LINE)).startswith("#") or line.isspace():
            comments.append(line)
    return comments, line


def _parse(path: str | os.PathLike[str], names: list[str], skipped: int, delimiter: str) -> pd.DataFrame:
    types: dict[str, object] = {"CHROM": "category", "POS": "int64", "ALT": "category", "REF": "category"}

    def parse() -> pd.DataFrame:
        wanted = list(_OUR_NAMES)
        return pd.read_csv(
            path, sep=delimiter, names=names, usecols=wanted, skiprows=skipped, dtype=types, na_filter=False
        )

    # pandas 3 is much quicker to find that the ids are text than to be told so.
    with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
        table = parse()
    if pd.api.types.infer_dtype(table["ID"]) != "string":
        types["ID"] = str
        table = parse()
    if "" in table["ALT"].cat.categories or "" in table["REF"].cat.categories:
        raise ValueError("a line has too few fields")
    return table
