"""Reading LD from a square file or from PLINK's table of pairs."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..columns.names import normalise_name
from ..columns.values import MISSING_MARKS, numbers, recode
from ..numerics import LARGEST_R, MAX_MATRIX, Floats
from .delimited import TO_POINTS, Delimited, Layout, decimal_mark, find_layout, is_data, is_decimal, split, with_points
from .files import TextFile

_FIELDS_LOOKED_AT = 200  # in a row, to tell what it holds
#: The columns in which plink2 says whose signs these are. It counts the major allele unless told ref-based.
_COUNTED = ("maj", "nonmaj", "ref", "alt", "alt1")
_SQUARED = "holds r², which has lost the signs. Write it again with plink --r, or plink2 --r-unphased"


class LdFile(NamedTuple):
    matrix: Floats
    labels: pd.Index | None
    counted: pd.Series | None = None  # each SNP's allele, if the file says; it is named after the file's column


def read_matrix(file: TextFile) -> LdFile:
    pairs = find_layout(file, lambda fields: _pair_columns(fields) is not None)
    return _square(file) if pairs is None else _from_pairs(file, pairs)


def counts_major_alleles(file: TextFile, counted: pd.Series | None) -> bool:
    """plink2's square file does not say, but the log beside it may."""
    if counted is not None:
        return str(counted.name).endswith("maj")
    if not file.has_suffix(".vcor1"):
        return False
    log = Path(file.path.rsplit(".vcor1", 1)[0]).with_suffix(".log")
    return not (log.is_file() and b"ref-based" in log.read_bytes())


def _pair_columns(fields: list[str]) -> tuple[int, int] | None:
    names = [normalise_name(field) for field in fields[:30]]
    found = [(names.index(a), names.index(b)) for a, b in (("snpa", "snpb"), ("ida", "idb")) if {a, b} <= set(names)]
    return found[0] if found else None


def _from_pairs(file: TextFile, layout: Layout) -> LdFile:
    source = Delimited(file, layout)
    names = list(map(normalise_name, source.header))
    places = _pair_columns(source.header)
    assert places is not None
    signed = [
        i for i, field in enumerate(source.header) if names[i] in ("r", "phasedr", "unphasedr") and "²" not in field
    ]
    if not signed:
        raise file.error(_SQUARED)
    allele = next((each for each in _COUNTED if {f"{each}a", f"{each}b"} <= set(names)), None)
    allele_places = [] if allele is None else [names.index(f"{allele}a"), names.index(f"{allele}b")]
    table = source.rows(dict.fromkeys([*places, *allele_places], object))
    r = numbers(with_points(table[signed[0]].rename("R")))
    codes, labels = pd.factorize(pd.concat([recode(table[i]) for i in places]))
    count = len(labels)
    rows, columns = np.split(codes, 2)
    if not count or (codes < 0).any():
        raise file.error("has no pairs, or pairs without ids. Give every SNP an id, and write it again")
    _check_size(file, count)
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
    alleles = pd.concat([recode(table[i], str.upper) for i in allele_places])
    return LdFile(matrix, pd.Index(labels), alleles.groupby(codes).first().rename(allele))


def _is_row(fields: list[str]) -> bool:
    """Whether these are correlations, perhaps after a label."""
    values = [field for field in fields[:_FIELDS_LOOKED_AT] if field.lower() not in MISSING_MARKS]
    if len(fields) > 1 and values[:1] == fields[:1]:
        values = values[1:]
    numeric = all(is_decimal(v) and abs(float(v.translate(TO_POINTS))) < LARGEST_R for v in values)
    return is_data(fields) and numeric and (bool(values) or fields[-1].lower() in ("nan", "-nan", "na"))


def _holds_labels(first: pd.Series) -> bool:
    """A first column of correlations starts with 1, but so may one of numeric ids."""
    return not np.isclose(pd.to_numeric(first[:1], errors="coerce"), 1).all() or first.str.fullmatch(r"\s*\d+\s*").all()


def _square(file: TextFile) -> LdFile:
    if ".vcor2" in file.path:
        raise file.error(_SQUARED)
    # A line of several fields is a better find than a line of one.
    layout = find_layout(file, lambda fields: min(len(fields), 2) if _is_row(fields) else 0)
    if layout is None:
        raise file.error("holds neither a square matrix of correlations nor PLINK's table of pairs. Give one of them")
    _check_size(file, len(layout.fields) - 1)
    source = Delimited(file, layout, has_header=False)
    sample = [field for row in (layout.fields, *source.sample[:3]) for field in row[:_FIELDS_LOOKED_AT]]
    table = source.rows({0: object}, decimal_mark(sample))
    count = len(table)
    if not layout.fields[-1] and table.iloc[:, -1].isna().all() and table.shape[1] > count:
        table = table.iloc[:, :-1]  # each line ends in a delimiter
    labels = None
    if table.shape[1] == count + 1 and _holds_labels(table[0]):
        labels = pd.Index(recode(table[0]))
        table = table.iloc[:, 1:]
    if table.shape[1] != count:
        raise file.error(f"has {count:,} rows and {table.shape[1]:,} columns. Give the whole square matrix")
    _check_size(file, count)
    matrix = np.empty((count, count))
    for i, (name, values) in enumerate(table.items()):
        matrix[:, i] = numbers(with_points(values.rename(name + 1)))

    columns = _column_labels(file, layout, count, has_row_labels=labels is not None)
    if columns is None or labels is None or labels.equals(columns):
        return LdFile(matrix, columns if labels is None else labels)
    if not (columns.is_unique and set(columns) == set(labels)):
        raise file.error("has different ids on its rows and its columns. Label both alike")
    return LdFile(matrix[:, columns.get_indexer(labels)], labels)


def _column_labels(file: TextFile, layout: Layout, count: int, has_row_labels: bool) -> pd.Index | None:
    """From the line above the matrix, which may also name the column of row labels."""
    above = [fields for line in file.head[: layout.line] if any(fields := split(line, layout.delimiter))]
    header = [field for field in above[-1] if field] if above and is_data(above[-1]) else []
    fits = len(header) == count or (has_row_labels and len(header) == count + 1)
    return pd.Index(header[-count:]) if fits else None


def _check_size(file: TextFile, count: int) -> None:
    if count > MAX_MATRIX:
        raise file.error(f"has {count:,} SNPs, and a matrix may have {MAX_MATRIX:,}. Use Panel.from_plink() instead")
