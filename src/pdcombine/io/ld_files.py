"""Reading LD from a square file or from PLINK's table of pairs."""

import os
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..dependence.correlation import LARGEST_R, MAX_MATRIX
from ..dependence.given import UNSIGNED, looks_unsigned
from ..errors import PdcombineError, listing, warn
from ..frames.columns import MISSING_MARKS, numbers, respelt
from ..frames.roles import plain
from ..ld.alleles import FLIPPED, of_doubtful_strand
from ..ld.plink_tables import read_variants
from ..ld.reference import Reference, describe_variants
from ..numerics import Floats
from .delimited import Delimited
from .fields import TO_POINTS, with_points
from .lines import Layout, decimal_mark, find_layout, is_data, is_decimal, split
from .opening import FilePath, TextFile

_FIELDS_LOOKED_AT = 200  # in a row, to tell what it holds
#: The columns in which plink2 says whose signs these are. It counts the major allele unless told ref-based.
_COUNTED = ("maj", "nonmaj", "ref", "alt", "alt1")
_SQUARED = "holds r², which has lost the signs. Write it again with plink --r, or plink2 --r-unphased"


class _Read(NamedTuple):
    matrix: Floats
    labels: pd.Index | None
    counted: pd.Series | None = None  # each SNP's allele, if the file says; it is named after the file's column


def read_ld(
    path: FilePath, ids: FilePath | Iterable[Hashable] | None = None, *, align_to: pd.DataFrame | None = None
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
        that the file counts, as they are after ``plink --keep-allele-order``. plink2's table of pairs names
        the alleles that it counts, and needs no .bim file.
    """
    file = TextFile(path)
    bim = read_variants(ids) if isinstance(ids, str | os.PathLike) else None
    given = None if ids is None else pd.Index(list(ids) if bim is None else bim["snp"])  # type: ignore[arg-type]
    pairs = find_layout(file, lambda fields: _pair_columns(fields) is not None)
    matrix, labels, counted = _square(file) if pairs is None else _from_pairs(file, pairs)
    labels = _checked_labels(file, labels, given, len(matrix))
    if looks_unsigned(matrix):
        warn(f"In {file.path}:\n{UNSIGNED}")

    variants = None if bim is None else bim.set_index("snp", drop=False).loc[labels]
    if counted is not None and variants is not None:
        matrix = _for_first_alleles(file, matrix, counted, variants)
    elif counted is not None and align_to is not None:
        variants = pd.DataFrame({"snp": labels, "effect_allele": counted.array})
    elif _counts_major_alleles(file, counted):
        remedy = "Give align_to=" if counted is not None else "Write it with plink2's ref-based modifier"
        warn(f"plink2 counts each SNP's major allele, so the signs in {file.path} may not be yours. {remedy}.")
    if align_to is not None:
        if variants is None:
            raise PdcombineError("align_to= needs the alleles that the LD counts. Give its .bim file as ids=.")
        labels, matrix = _aligned(variants, matrix, align_to)
    return pd.DataFrame(matrix, index=labels.rename(None), columns=labels.rename(None), copy=False)


def _checked_labels(file: TextFile, labels: pd.Index | None, given: pd.Index | None, count: int) -> pd.Index:
    if labels is None:
        if given is None:
            raise file.error("has no ids. Give them in its order as ids=, in a list or as the path of a .bim file")
        if len(given) != count:
            raise file.error(f"has {count:,} SNPs, but ids= has {len(given):,}. Give those it was made from")
        labels = given
    elif given is not None and set(labels) != set(given.astype(str)):
        differing = labels.symmetric_difference(given.astype(str))
        raise file.error(f"and ids= differ in {listing(differing)}. Give the SNPs that it was made from, or no ids")
    if not labels.is_unique or (given is not None and not given.is_unique):
        repeated = given if labels.is_unique and given is not None else labels
        raise file.error(f"has the ids {listing(repeated[repeated.duplicated()])} more than once. Give unique ids=")
    return labels


def _counts_major_alleles(file: TextFile, counted: pd.Series | None) -> bool:
    """plink2's square file does not say, but the log beside it may."""
    if counted is not None:
        return str(counted.name).endswith("maj")
    if not file.has_suffix(".vcor1"):
        return False
    log = Path(file.path.rsplit(".vcor1", 1)[0]).with_suffix(".log")
    return not (log.is_file() and b"ref-based" in log.read_bytes())


def _for_first_alleles(file: TextFile, matrix: Floats, counted: pd.Series, bim: pd.DataFrame) -> Floats:
    first, second = (
        counted.to_numpy() == bim[name].str.upper().to_numpy() for name in ("effect_allele", "other_allele")
    )
    if not (first | second).all():
        strangers = listing(bim["snp"][~(first | second)])
        raise file.error(f"counts alleles of {strangers} that the .bim file lacks. Give the one that it was made from")
    signs = np.where(first, 1.0, -1.0)
    return matrix * signs * signs[:, None]


def _pair_columns(fields: list[str]) -> tuple[int, int] | None:
    names = [plain(field) for field in fields[:30]]
    found = [(names.index(a), names.index(b)) for a, b in (("snpa", "snpb"), ("ida", "idb")) if {a, b} <= set(names)]
    return found[0] if found else None


def _from_pairs(file: TextFile, layout: Layout) -> _Read:
    source = Delimited(file, layout)
    names = list(map(plain, source.header))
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
    codes, labels = pd.factorize(pd.concat([respelt(table[i]) for i in places]))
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
        return _Read(matrix, pd.Index(labels))
    alleles = pd.concat([respelt(table[i], str.upper) for i in allele_places])
    return _Read(matrix, pd.Index(labels), alleles.groupby(codes).first().rename(allele))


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


def _square(file: TextFile) -> _Read:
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
        labels = pd.Index(respelt(table[0]))
        table = table.iloc[:, 1:]
    if table.shape[1] != count:
        raise file.error(f"has {count:,} rows and {table.shape[1]:,} columns. Give the whole square matrix")
    _check_size(file, count)
    matrix = np.empty((count, count))
    for i, (name, values) in enumerate(table.items()):
        matrix[:, i] = numbers(with_points(values.rename(name + 1)))

    columns = _column_labels(file, layout, count, has_row_labels=labels is not None)
    if columns is None or labels is None or labels.equals(columns):
        return _Read(matrix, columns if labels is None else labels)
    if not (columns.is_unique and set(columns) == set(labels)):
        raise file.error("has different ids on its rows and its columns. Label both alike")
    return _Read(matrix[:, columns.get_indexer(labels)], labels)


def _column_labels(file: TextFile, layout: Layout, count: int, has_row_labels: bool) -> pd.Index | None:
    """From the line above the matrix, which may also name the column of row labels."""
    above = [fields for line in file.head[: layout.line] if any(fields := split(line, layout.delimiter))]
    header = [field for field in above[-1] if field] if above and is_data(above[-1]) else []
    fits = len(header) == count or (has_row_labels and len(header) == count + 1)
    return pd.Index(header[-count:]) if fits else None


def _check_size(file: TextFile, count: int) -> None:
    if count > MAX_MATRIX:
        raise file.error(f"has {count:,} SNPs, and a matrix may have {MAX_MATRIX:,}. Use Panel.from_plink() instead")


def _aligned(bim: pd.DataFrame, matrix: Floats, snps: pd.DataFrame) -> tuple[pd.Index, Floats]:
    variants = describe_variants(snps).drop_duplicates() if isinstance(snps, pd.DataFrame) else pd.DataFrame()
    if "effect_allele" not in variants:
        raise PdcombineError("align_to= needs a DataFrame with allele columns, such as read_sumstats() gives.")
    rows, fate = Reference(bim.reset_index(drop=True)).match(variants)
    kept = (rows >= 0) & ~of_doubtful_strand(fate, np.zeros_like(rows))
    kept &= ~variants["snp"].where(kept).duplicated(keep=False).to_numpy()
    if not kept.any():
        raise PdcombineError(
            f"No SNP of align_to= ({listing(variants['snp'])}) matches the .bim file ({listing(bim['snp'])}) by id "
            "or position, and alleles. Check the genome build."
        )
    signs = np.where(np.isin(fate[kept], FLIPPED), -1.0, 1.0)
    return pd.Index(variants["snp"][kept]), matrix[np.ix_(rows[kept], rows[kept])] * signs * signs[:, None]
