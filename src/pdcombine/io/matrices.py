"""Reading LD from a square file or from PLINK's table of pairs."""

import os
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from .. import notes
from ..dependence.correlation import MAX_MATRIX
from ..dependence.given import looks_unsigned
from ..errors import PdcombineError, listing, warn
from ..frames.columns import MISSING_MARKS, numbers, respelt
from ..frames.roles import plain
from ..ld.alleles import FLIPPED, of_doubtful_strand
from ..ld.plink_tables import read_variants
from ..ld.reference import Reference, describe_variants
from ..numerics import Floats
from .fields import TO_POINTS, with_points
from .text import FilePath, Layout, TextFile, decimal_mark, is_data, is_decimal, split

_SQUARED = "holds r², which has lost the signs. Write it again with plink --r, or plink2 --r-unphased"


def read_ld(
    path: FilePath, ids: FilePath | Iterable[Any] | None = None, *, align_to: pd.DataFrame | None = None
) -> pd.DataFrame:
    """Read signed correlations as a labelled matrix, for ``ld=``.

    The file is a square matrix, or PLINK's table of pairs with every pair in it. If the LD is from a
    reference panel, also pass its size as ``ld_n=`` when combining.

    Parameters
    ----------
    ids : path of a .bim file, or list of ids
        The SNPs of a square file that has no labels of its own, in its order.
    align_to : DataFrame, optional
        Summary statistics with alleles. The matrix then counts their effect alleles, has their ids, and
        keeps only the SNPs that match. This needs a .bim file as ``ids``, whose first alleles are those
        that the file counts, as they are after ``plink --keep-allele-order``.
    """
    file = TextFile(path)
    bim = read_variants(ids) if isinstance(ids, str | os.PathLike) else None
    given = None if ids is None else pd.Index(list(ids) if bim is None else bim["snp"])  # type: ignore[arg-type]
    if align_to is not None and bim is None:
        raise PdcombineError("align_to= needs the alleles that the LD counts. Give the path of its .bim file as ids=.")
    pairs = file.find(lambda fields: _pair_columns(fields) is not None)
    labels, matrix = _square(file) if pairs is None else _from_pairs(file, pairs)

    if labels is None:
        if given is None:
            raise file.error("has no ids. Give them in its order as ids=, in a list or as the path of a .bim file")
        if len(given) != len(matrix):
            raise file.error(f"has {len(matrix):,} SNPs, but ids= has {len(given):,}. Give those it was made from")
        labels = given
    elif given is not None and set(labels) != set(given.astype(str)):
        differing = labels.symmetric_difference(given.astype(str))
        raise file.error(f"and ids= differ in {listing(differing)}. Give the SNPs that it was made from, or no ids")
    if not labels.is_unique:
        raise file.error(f"has the ids {listing(labels[labels.duplicated()])} more than once. Give unique ids=")
    if looks_unsigned(matrix):
        warn(f"In {file.path}, {notes.UNSIGNED}.")
    if bim is not None and align_to is not None:
        labels, matrix = _aligned(bim.set_index("snp", drop=False).loc[labels], matrix, align_to)
    return pd.DataFrame(matrix, index=labels.rename(None), columns=labels.rename(None), copy=False)


def _pair_columns(fields: list[str]) -> tuple[int, int] | None:
    names = [plain(field) for field in fields[:30]]
    found = [(names.index(a), names.index(b)) for a, b in (("snpa", "snpb"), ("ida", "idb")) if {a, b} <= set(names)]
    return found[0] if found else None


def _from_pairs(file: TextFile, layout: Layout) -> tuple[pd.Index, Floats]:
    names, places = list(map(plain, layout.fields)), _pair_columns(layout.fields)
    assert places is not None
    signed = [
        i for i, field in enumerate(layout.fields) if names[i] in ("r", "phasedr", "unphasedr") and "²" not in field
    ]
    if not signed:
        raise file.error(_SQUARED)
    table = file.table(layout, True, dict.fromkeys(places, object))
    (one, other), r = (respelt(table[i]) for i in places), numbers(with_points(table[signed[0]].rename("R")))
    codes, labels = pd.factorize(pd.concat([one, other]))
    count, (rows, columns) = len(labels), np.split(codes, 2)
    if not count or (codes < 0).any():
        raise file.error("has no pairs, or pairs without ids. Give every SNP an id, and write it again")
    _check_size(file, count)
    keys = np.minimum(rows, columns) * count + np.maximum(rows, columns)
    present, needed = len(np.unique(keys[rows != columns])), count * (count - 1) // 2
    if present < needed:
        raise file.error(
            f"has only {present:,} of the {needed:,} pairs of its {count:,} SNPs, and those left out are not 0. "
            "Write it again with plink --r square, or use Panel.from_plink()"
        )
    matrix = np.eye(count)
    matrix[rows, columns] = matrix[columns, rows] = r
    if not np.allclose(matrix[rows, columns], r, equal_nan=True) or not np.allclose(matrix, matrix.T, equal_nan=True):
        raise file.error("has two values for one pair of ids. Give every SNP an id of its own, and write it again")
    return pd.Index(labels), matrix


def _is_row(fields: list[str]) -> bool:
    """Whether these are correlations, perhaps after a label."""
    values = [field for field in fields[:200] if field.lower() not in MISSING_MARKS]
    values = values[1:] if len(fields) > 1 and values[:1] == fields[:1] else values
    numeric = all(is_decimal(v) and abs(float(v.translate(TO_POINTS))) < 1.02 for v in values)
    return is_data(fields) and numeric and (bool(values) or fields[-1].lower() in ("nan", "-nan", "na"))


def _holds_labels(first: pd.Series) -> bool:
    """A first column of correlations starts with 1, but so may one of numeric ids."""
    return not np.isclose(pd.to_numeric(first[:1], errors="coerce"), 1).all() or first.str.fullmatch(r"\s*\d+\s*").all()


def _square(file: TextFile) -> tuple[pd.Index | None, Floats]:
    if ".vcor2" in file.path:
        raise file.error(_SQUARED)
    layout = file.find(lambda fields: _is_row(fields) * min(len(fields), 2))
    if layout is None:
        raise file.error("holds neither a square matrix of correlations nor PLINK's table of pairs. Give one of them")
    _check_size(file, len(layout.fields) - 1)
    sample = [field for row in (layout.fields, *file.rows_after(layout)[:3]) for field in row[:200]]
    table = file.table(layout, False, {0: object}, decimal_mark(sample))
    if not layout.fields[-1] and table.iloc[:, -1].isna().all() and table.shape[1] > len(table):
        table = table.iloc[:, :-1]  # each line ends in a delimiter
    count, labels = len(table), None
    if table.shape[1] == count + 1 and _holds_labels(table[0]):
        labels, table = pd.Index(respelt(table[0])), table.iloc[:, 1:]
    if table.shape[1] != count:
        raise file.error(f"has {count:,} rows and {table.shape[1]:,} columns. Give the whole square matrix")
    matrix = np.empty((count, count))
    for i, (name, values) in enumerate(table.items()):
        matrix[:, i] = numbers(with_points(values.rename(name + 1)))

    above = [fields for line in file.head[: layout.line] if any(fields := split(line, layout.delimiter))]
    header = [field for field in above[-1] if field] if above and is_data(above[-1]) else []
    if len(header) in (count, count + (labels is not None)):
        columns = pd.Index(header[-count:])
        if labels is not None and not labels.equals(columns):
            if not (columns.is_unique and set(columns) == set(labels)):
                raise file.error("has different ids on its rows and its columns. Label both alike")
            matrix = matrix[:, columns.get_indexer(labels)]
        labels = columns if labels is None else labels
    return labels, matrix


def _check_size(file: TextFile, count: int) -> None:
    if count > MAX_MATRIX:
        raise file.error(f"has {count:,} SNPs, and a matrix may have {MAX_MATRIX:,}. Use Panel.from_plink() instead")


def _aligned(bim: pd.DataFrame, matrix: Floats, snps: pd.DataFrame) -> tuple[pd.Index, Floats]:
    variants = describe_variants(snps).drop_duplicates() if isinstance(snps, pd.DataFrame) else pd.DataFrame()
    if "effect_allele" not in variants:
        raise PdcombineError("align_to= needs a DataFrame with allele columns, such as read_sumstats() gives.")
    rows, fate = Reference(bim.reset_index(drop=True)).match(variants)
    kept = (rows >= 0) & ~of_doubtful_strand(fate, np.zeros_like(rows))
    kept[kept] = ~variants["snp"][kept].duplicated(keep=False)
    if not kept.any():
        raise PdcombineError(
            f"No SNP of align_to= ({listing(variants['snp'])}) matches the .bim file ({listing(bim['snp'])}) by id "
            "or position, and alleles. Check the genome build."
        )
    signs = np.where(np.isin(fate[kept], FLIPPED), -1.0, 1.0)
    return pd.Index(variants["snp"][kept]), matrix[np.ix_(rows[kept], rows[kept])] * signs * signs[:, None]
