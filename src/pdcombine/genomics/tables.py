"""Validating and joining the user's tables of SNPs, genes and gene correlations."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from ..columns.names import columns_named
from ..columns.roles import find_column
from ..columns.values import numbers, recode, refuse_rows
from ..diagnostics import Diagnostic, warning
from ..errors import PdcombineError, listing
from ..numerics import Floats, Ints
from ..numerics.memory import release_after
from .coordinates import CHROMOSOME_SPAN
from .gene_ids import normalise_gene_ids

_MAX_CORRELATION = 1 + 1e-4  # with room for the digits that a file keeps
GENE_COLUMNS = ["gene", "chrom", "start", "end"]
GeneSets: TypeAlias = pd.DataFrame | Mapping[Any, Iterable[Hashable]]


class SnpPositions(NamedTuple):
    """The chromosome and the position in base pairs of each row of a SNP table."""

    chrom: pd.Series  # not normalised
    pos: Floats


def require_columns(frame: object, argument: str, names: list[str], maker: str) -> None:
    """Raise unless ``frame`` is a DataFrame with each of these columns once, as the function ``maker`` gives."""
    if not isinstance(frame, pd.DataFrame) or not all(list(frame.columns).count(name) == 1 for name in names):
        raise PdcombineError(f"{argument} must be a DataFrame with {listing(names, 9)}, as {maker}() gives.")


def sets_from_mapping(sets: Mapping[Any, Iterable[Hashable]], argument: str) -> pd.DataFrame:
    """Gene sets as a frame of ``pathway`` and ``gene``, from a mapping of each set's name to its genes."""
    for name, genes in sets.items():
        if not pd.api.types.is_list_like(genes) or isinstance(genes, Mapping | pd.DataFrame):
            raise PdcombineError(
                f"{argument}= must map each set's name to a list of its genes, but {name!r} has a "
                f"{type(genes).__name__}."
            )
    members = [(name, gene) for name, genes in sets.items() for gene in genes]
    return pd.DataFrame(members, columns=["pathway", "gene"])


def snp_positions(snps: pd.DataFrame, added: list[str]) -> SnpPositions:
    """The validated positions of a SNP table, which must not yet have the columns that will be ``added``."""
    chrom, pos = (find_column(snps, role) if isinstance(snps, pd.DataFrame) else None for role in ("chrom", "pos"))
    if chrom is None or pos is None:
        raise PdcombineError(
            "snps must be a DataFrame with 'chrom' and 'pos'. Without positions, use panel.locate(snps) first."
        )
    refuse_to_overwrite(snps, added)
    values = numbers(pos)
    refuse_rows(
        pos, (values < 0) | (values >= CHROMOSOME_SPAN), "holds impossible positions", "Correct or drop those rows."
    )
    return SnpPositions(chrom, values)


def refuse_to_overwrite(snps: pd.DataFrame, added: list[str]) -> None:
    """Raise if the SNP table already has one of the columns ``added``."""
    if clash := [name for name in added if name in snps.columns]:
        raise PdcombineError(f"snps already has {listing(clash)}, which would be overwritten. Rename or drop it.")


def prepend_columns(labels: dict[str, ExtensionArray], snps: pd.DataFrame, rows: Ints) -> pd.DataFrame:
    """The new columns ``labels``, followed by these rows of the SNP table. Ids in its index become a column."""
    taken = _take_rows(snps, rows)
    named_index = any(name is not None for name in snps.index.names)
    if named_index and not set(snps.index.names) & {*snps.columns, *labels}:
        taken = taken.reset_index()
    elif find_column(snps, "id") is None and snps.index.dtype.kind not in "iu":  # the ids are the index
        labels = {**labels, "snp": taken.index.to_flat_index().array}
    return pd.concat([pd.DataFrame(labels), taken.reset_index(drop=True)], axis=1)


def _take_rows(frame: pd.DataFrame, rows: Ints) -> pd.DataFrame:
    """``frame.take(rows)`` with a lower peak of memory.

    Arrow copies a whole column to take from it, so the text columns are taken first, while the result is still small.
    """
    taken = {}
    for index in np.argsort([dtype.kind in "fiub" for dtype in frame.dtypes], kind="stable"):
        column = frame.iloc[:, index]
        taken[index] = pd.Series(column.array.take(rows), dtype=column.dtype, copy=False)
        release_after(len(rows))
    columns = pd.DataFrame(dict(sorted(taken.items())), index=pd.RangeIndex(len(rows)), copy=False)
    columns.columns = frame.columns
    columns.index = frame.index.take(rows)
    return columns


def gene_pairs(correlation: pd.DataFrame) -> pd.DataFrame:
    """The argument ``correlation``, validated: ``gene`` and ``neighbour`` as normalised ids, and ``r`` as floats."""
    require_columns(correlation, "correlation", ["gene", "neighbour", "r"], "gene_correlation")
    r = numbers(correlation["r"])
    refuse_rows(
        correlation["r"], ~(np.abs(r) <= _MAX_CORRELATION), "holds values that are not correlations", "Drop those rows."
    )
    return pd.DataFrame({name: normalise_gene_ids(correlation[name]).array for name in ("gene", "neighbour")}).assign(
        r=r
    )


def strands(series: pd.Series) -> pd.Series:
    """Each strand as "+" or "-", and missing where it is unknown."""
    known = dict.fromkeys(["+", "1", "+1", "1.0"], "+") | dict.fromkeys(["-", "−", "-1", "-1.0"], "-")
    return recode(series, known.get)


def check_member_weights(sets: pd.DataFrame) -> Iterator[Diagnostic]:
    """Warn if a table of gene sets has a column of weights that differ, since only membership is used."""
    for name in columns_named(sets.columns, ("weight", "weights", "mor")):  # mor is DoRothEA's mode of regulation
        if np.any(sets[name].nunique() > 1):
            yield warning(
                "member_weights",
                f"The sets' column {name!r} is not used: every gene counts as a full member, whatever its weight or "
                "sign. To use it, give enrich() properties=, with a row for each gene and a column for each set.",
            )
