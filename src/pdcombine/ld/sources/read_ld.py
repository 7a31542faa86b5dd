"""``read_ld``: a file's matrix with its labels, for the alleles that the user counts."""

import os
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from ...diagnostics import Diagnostics, warn
from ...errors import PdcombineError, listing
from ...genomics.alleles import FLIPPED, has_ambiguous_strand
from ...genomics.variants import VariantIndex, describe_variants, labels_with_alleles
from ...io.files import FilePath, TextFile
from ...io.ld_files import counts_major_alleles, read_matrix
from ...io.plink_files import read_variants
from ...numerics import Floats
from ..user_matrix import UNSIGNED, looks_unsigned


def read_ld(
    path: FilePath, ids: FilePath | Iterable[Hashable] | None = None, *, align_to: pd.DataFrame | None = None
) -> pd.DataFrame:
    """Read signed correlations as a labelled matrix, for ``ld=``.

    The file is a square matrix, or PLINK's table of pairs with every pair in it. If the LD is from a
    reference panel, also pass its size as ``ld_n=`` when combining.

    Parameters
    ----------
    ids : path of a .bim file or of plink2's .vars file, or list of ids
        The SNPs of a square file that has no labels of its own, in its order. A .vars file beside it is found.
        In a .bim file, an id that is "." or is repeated is replaced by one such as 1:1000:C:T.
    align_to : DataFrame, optional
        Summary statistics with alleles. The matrix then counts their effect alleles, has their ids, and
        keeps only the SNPs that match. This needs a .bim file as ``ids``, whose first alleles are those
        that the file counts, as they are after ``plink --keep-allele-order``. plink2's table of pairs names
        the alleles that it counts, and needs no .bim file. SNPs that share an id get labels such as "rs1 G>A", which
        ``ld=`` matches by the rows' alleles.
    """
    file = TextFile(path)
    matrix, labels, counted = read_matrix(file)
    if ids is None and labels is None and os.path.isfile(f"{file.path}.vars"):
        ids = f"{file.path}.vars"
    if isinstance(ids, str | os.PathLike) and os.fspath(ids).endswith(
        ".vars"
    ):  # plink2's list, with an id on each line
        ids = TextFile(ids).read(lambda stream: stream.read().split())
    bim = read_variants(ids) if isinstance(ids, str | os.PathLike) else None
    written = None if bim is None else bim["snp"].to_numpy()
    if bim is not None:
        bim = (bim if labels is not None else _with_distinct_ids(bim)).assign(written=written)
    given = None if ids is None else pd.Index(list(ids) if bim is None else bim["snp"])  # type: ignore[arg-type]
    labels = _checked_labels(file, labels, given, len(matrix))
    if looks_unsigned(matrix):
        Diagnostics([UNSIGNED]).report(preamble=f"In {file.path}:")

    variants = None if bim is None else bim.set_index("snp", drop=False).loc[labels]
    if counted is not None and variants is not None:
        matrix = _for_first_alleles(file, matrix, counted, variants)
    elif counted is not None and align_to is not None:
        variants = pd.DataFrame({"snp": labels, "effect_allele": counted.array})
    elif counts_major_alleles(file, counted):
        remedy = "Give align_to=" if counted is not None else "Write it with plink2's ref-based modifier"
        warn(
            "ld_counts_major_allele",
            f"plink2 counts each SNP's major allele, so the signs in {file.path} may not be yours. {remedy}.",
        )
    if align_to is not None:
        if variants is None:
            raise PdcombineError("align_to= needs the alleles that the LD counts. Give its .bim file as ids=.")
        labels, matrix = _aligned(variants.assign(snp=variants.get("written", variants["snp"])), matrix, align_to)
    return pd.DataFrame(matrix, index=labels.rename(None), columns=labels.rename(None), copy=False)


def _with_distinct_ids(bim: pd.DataFrame) -> pd.DataFrame:
    """The variants of a .bim file, with an id such as 1:1000:C:T for each whose own is "." or is not its alone."""
    unclear = bim["snp"].duplicated(keep=False) | (bim["snp"] == ".")
    made = bim.loc[unclear, ["chrom", "pos", "other_allele", "effect_allele"]].astype(str).to_numpy().tolist()
    ids = bim["snp"].to_numpy(dtype=object, copy=True)
    ids[unclear.to_numpy()] = list(map(":".join, made))
    return bim.assign(snp=ids.tolist())


def _checked_labels(file: TextFile, labels: pd.Index | None, given: pd.Index | None, count: int) -> pd.Index:
    """The ids of the matrix's ``count`` SNPs: the file's ``labels`` or those ``given``, which have to agree."""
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


def _for_first_alleles(file: TextFile, matrix: Floats, counted: pd.Series, bim: pd.DataFrame) -> Floats:
    """The matrix for the first alleles of the .bim file, given the allele of each SNP that it ``counted``."""
    first, second = (
        counted.to_numpy() == bim[name].str.upper().to_numpy() for name in ("effect_allele", "other_allele")
    )
    if not (first | second).all():
        unknown = listing(bim["snp"][~(first | second)])
        raise file.error(f"counts alleles of {unknown} that the .bim file lacks. Give the one that it was made from")
    signs = np.where(first, 1.0, -1.0)
    return matrix * signs * signs[:, None]


def _aligned(bim: pd.DataFrame, matrix: Floats, snps: pd.DataFrame) -> tuple[pd.Index, Floats]:
    """The ids of the ``snps`` that match the matrix's variants, and their correlations for their own effect alleles."""
    variants = describe_variants(snps).drop_duplicates() if isinstance(snps, pd.DataFrame) else pd.DataFrame()
    if "effect_allele" not in variants:
        raise PdcombineError("align_to= needs a DataFrame with allele columns, such as read_sumstats() gives.")
    rows, status = VariantIndex(bim.reset_index(drop=True)).match(variants)
    kept = (rows >= 0) & ~has_ambiguous_strand(status, np.zeros_like(rows))
    labels = variants["snp"]
    if (shared := kept & labels.where(kept).duplicated(keep=False).to_numpy()).any():
        labels = labels.astype(object).mask(shared, pd.Series(labels_with_alleles(variants), labels.index))
    kept &= ~labels.where(kept).duplicated(keep=False).to_numpy()
    if not kept.any():
        raise PdcombineError(
            f"No SNP of align_to= ({listing(variants['snp'])}) matches the .bim file ({listing(bim['snp'])}) by id "
            "or position, and alleles. Check the genome build."
        )
    signs = np.where(np.isin(status[kept], FLIPPED), -1.0, 1.0)
    return pd.Index(labels[kept]), matrix[np.ix_(rows[kept], rows[kept])] * signs * signs[:, None]
