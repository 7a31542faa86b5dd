"""Reading a linkage disequilibrium (LD) matrix from a square text file or from PLINK's table of SNP pairs."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..columns.names import normalise_name
from ..columns.values import MISSING_MARKS, numbers, recode
from ..numerics import LARGEST_R, MAX_MATRIX, Floats
from .delimited import (
    ASCII_NUMBER_MARKS,
    DelimitedTable,
    Layout,
    decimal_mark,
    find_layout,
    is_data,
    is_decimal,
    normalise_number_text,
    split_fields,
)
from .files import TextFile

_FIELDS_SAMPLED = 200  # in a row, to decide whether it holds correlations
#: The columns in which plink2 names the counted allele. That is the major allele, except with ref-based.
_ALLELE_COLUMNS = ("maj", "nonmaj", "ref", "alt", "alt1")
_R_SQUARED_ERROR = "holds r², which has lost the signs. Write it again with plink --r, or plink2 --r-unphased"


class LdFile(NamedTuple):
    """The contents of an LD file."""

    matrix: Floats  # signed correlations, of shape (SNPs, SNPs)
    labels: pd.Index | None  # the SNP ids, if the file has them
    counted: pd.Series | None = None  # each SNP's counted allele, if known; named after the file's column


def read_matrix(file: TextFile) -> LdFile:
    """Read an LD file, as a table of pairs if it has PLINK's header, and otherwise as a square matrix."""
    pairs = find_layout(file, lambda fields: _pair_columns(fields) is not None)
    return _read_square_matrix(file) if pairs is None else _read_pair_table(file, pairs)


def counts_major_alleles(file: TextFile, counted: pd.Series | None) -> bool:
    """Whether the file's correlations are between counts of major alleles, which is plink2's default.

    ``counted`` is `LdFile.counted`. plink2's square file does not name the alleles, but the log beside it may show that
    ref-based was used.
    """
    if counted is not None:
        return str(counted.name).endswith("maj")
    if not file.has_suffix(".vcor1"):
        return False
    log = Path(file.path.rsplit(".vcor1", 1)[0]).with_suffix(".log")
    return not (log.is_file() and b"ref-based" in log.read_bytes())


def _pair_columns(fields: list[str]) -> tuple[int, int] | None:
    """The indices of the two columns of SNP ids, if the fields are the header of PLINK's table of pairs."""
    names = [normalise_name(field) for field in fields[:30]]
    found = [(names.index(a), names.index(b)) for a, b in (("snpa", "snpb"), ("ida", "idb")) if {a, b} <= set(names)]
    return found[0] if found else None


def _read_pair_table(file: TextFile, layout: Layout) -> LdFile:
    """Build the LD matrix from PLINK's table of pairs. Raises unless every pair is present with one signed r."""
    source = DelimitedTable(file, layout)
    names = list(map(normalise_name, source.header))
    id_columns = _pair_columns(source.header)
    assert id_columns is not None
    signed = [
        i for i, field in enumerate(source.header) if names[i] in ("r", "phasedr", "unphasedr") and "²" not in field
    ]
    if not signed:
        raise file.error(_R_SQUARED_ERROR)
    allele = next((each for each in _ALLELE_COLUMNS if {f"{each}a", f"{each}b"} <= set(names)), None)
    allele_columns = [] if allele is None else [names.index(f"{allele}a"), names.index(f"{allele}b")]
    table = source.rows(dict.fromkeys([*id_columns, *allele_columns], object))
    r = numbers(normalise_number_text(table[signed[0]].rename("R")))
    codes, labels = pd.factorize(pd.concat([recode(table[i]) for i in id_columns]))
    count = len(labels)
    rows, columns = np.split(codes, 2)
    if not count or (codes < 0).any():
        raise file.error("has no pairs, or pairs without ids. Give every SNP an id, and write it again")
    _refuse_large_matrix(file, count)
    keys = np.minimum(rows, columns) * count + np.maximum(rows, columns)
    present = len(np.unique(keys[rows != columns]))
    needed = count * (count - 1) // 2
    if present < needed:
        raise file.error(
            f"has only {present:,} of the {needed:,} pairs of its {count:,} SNPs, and those left out are not 0. "
            "Write it again with plink --r square, or use Panel.from_plink()"
        )
    matrix = np.eye(count)
    matrix[rows, columns] = matrix[columns, rows] = r
    if not np.allclose(matrix[rows, columns], r, equal_nan=True) or not np.allclose(matrix, matrix.T, equal_nan=True):
        raise file.error("has two values for one pair of ids. Give every SNP an id of its own, and write it again")
    if allele is None:
        return LdFile(matrix, pd.Index(labels))
    alleles = pd.concat([recode(table[i], str.upper) for i in allele_columns])
    return LdFile(matrix, pd.Index(labels), alleles.groupby(codes).first().rename(allele))


def _is_matrix_row(fields: list[str]) -> bool:
    """Whether a line's fields are correlations, perhaps after a row label."""
    values = [field for field in fields[:_FIELDS_SAMPLED] if field.lower() not in MISSING_MARKS]
    if len(fields) > 1 and values[:1] == fields[:1]:
        values = values[1:]
    numeric = all(is_decimal(v) and abs(float(v.translate(ASCII_NUMBER_MARKS))) < LARGEST_R for v in values)
    return is_data(fields) and numeric and (bool(values) or fields[-1].lower() in ("nan", "-nan", "na"))


def _holds_labels(first: pd.Series) -> bool:
    """Whether the first column holds SNP ids. A column of correlations starts with 1, but so may numeric ids."""
    return not np.isclose(pd.to_numeric(first[:1], errors="coerce"), 1).all() or first.str.fullmatch(r"\s*\d+\s*").all()


def _read_square_matrix(file: TextFile) -> LdFile:
    """Read a square matrix, with or without labels. If both axes have labels, the columns follow the rows' order."""
    if ".vcor2" in file.path:
        raise file.error(_R_SQUARED_ERROR)
    # A line of several fields is more likely the start of the matrix than a line of one.
    layout = find_layout(file, lambda fields: min(len(fields), 2) if _is_matrix_row(fields) else 0, every_row=True)
    if layout is None:
        raise file.error("holds neither a square matrix of correlations nor PLINK's table of pairs. Give one of them")
    _refuse_large_matrix(file, len(layout.fields) - 1)
    source = DelimitedTable(file, layout, has_header=False)
    sample = [field for row in (layout.fields, *source.sample[:3]) for field in row[:_FIELDS_SAMPLED]]
    table = source.rows({0: object}, decimal_mark(sample))
    count = len(table)
    if not layout.fields[-1] and table.iloc[:, -1].isna().all() and table.shape[1] > count:
        table = table.iloc[:, :-1]  # each line ends in a delimiter
    varies = table.notna().any().to_numpy()
    if varies.sum() == count < len(varies):  # the row of a SNP without variation is all NaN, and was dropped as blank
        table = table.set_axis(np.flatnonzero(varies)).reindex(range(len(varies)))
        count = len(table)
    labels = None
    if table.shape[1] == count + 1 and _holds_labels(table[0]):
        labels = pd.Index(recode(table[0]))
        table = table.iloc[:, 1:]
    if table.shape[1] != count:
        raise file.error(f"has {count:,} rows and {table.shape[1]:,} columns. Give the whole square matrix")
    _refuse_large_matrix(file, count)
    matrix = np.empty((count, count))
    for i, (name, values) in enumerate(table.items()):
        matrix[:, i] = numbers(normalise_number_text(values.rename(name + 1)))

    columns = _column_labels(file, layout, count, has_row_labels=labels is not None)
    if columns is None or labels is None or labels.equals(columns):
        return LdFile(matrix, columns if labels is None else labels)
    if not (columns.is_unique and set(columns) == set(labels)):
        raise file.error("has different ids on its rows and its columns. Label both alike")
    return LdFile(matrix[:, columns.get_indexer(labels)], labels)


def _column_labels(file: TextFile, layout: Layout, count: int, has_row_labels: bool) -> pd.Index | None:
    """The SNP ids in the line above the matrix, or None. That line may also name the column of row labels."""
    above = [fields for line in file.head[: layout.line] if any(fields := split_fields(line, layout.delimiter))]
    header = [field for field in above[-1] if field] if above and is_data(above[-1]) else []
    fits = len(header) == count or (has_row_labels and len(header) == count + 1)
    return pd.Index(header[-count:]) if fits else None


def _refuse_large_matrix(file: TextFile, count: int) -> None:
    if count > MAX_MATRIX:
        raise file.error(f"has {count:,} SNPs, and a matrix may have {MAX_MATRIX:,}. Use Panel.from_plink() instead")
