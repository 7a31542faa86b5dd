"""The genes of a result: what they are called, and where they lie."""

import numpy as np
import pandas as pd

from ..columns.names import GENE_TABLE_NAMES, SCORED_IDS, SCORED_PROTEINS, SCORED_SYMBOLS, named_like
from ..columns.values import column, numbers
from ..errors import PdcombineError, listing
from ..numerics import Bools
from .chromosomes import chromosome_codes_of, normalise_chromosomes
from .gene_ids import match_genes, normalise_gene_ids

PLACES = ["chrom", "start", "end"]


def gene_identifiers(frame: pd.DataFrame) -> pd.DataFrame:
    """``gene``, and ``symbol`` if the frame has one."""
    names = [*frame.columns, *filter(None, frame.index.names)]
    ids, symbols = named_like(names, SCORED_IDS), named_like(names, SCORED_SYMBOLS)
    if found := ids or symbols or named_like(names, SCORED_PROTEINS):
        gene = column(frame, found[0], "gene")
    elif frame.index.dtype.kind not in "iuf" and frame.index.nlevels == 1:
        gene = frame.index
    else:
        raise PdcombineError(
            f"The result needs a 'gene' or 'symbol' column. Rename the one with the ids: {listing(frame.columns, 12)}."
        )
    labels = pd.DataFrame({"gene": gene.array})
    return labels.assign(symbol=column(frame, symbols[0], "symbol").array) if symbols else labels


def refuse_repeats(ids: pd.Series, remedy: str) -> None:
    repeated = normalise_gene_ids(ids).duplicated().to_numpy()
    if repeated.any():
        raise PdcombineError(
            f"The genes {listing(ids[repeated].unique())} have more than one P-value. Keep one row for each gene, or "
            f"{remedy}."
        )


def gene_positions(frame: pd.DataFrame, labels: pd.DataFrame, table: pd.DataFrame | None) -> pd.DataFrame:
    """chrom, start and end for each gene, missing where unknown; and the table's own names for it."""
    own = {role: named_like(frame.columns, GENE_TABLE_NAMES[role]) for role in PLACES}
    own["end"] = own["end"] or own["start"]
    if table is not None:
        places = _from_table(labels, table)
    elif all(own.values()):
        places = pd.DataFrame({role: column(frame, found[0], role).array for role, found in own.items()})
    else:
        return pd.DataFrame(np.nan, index=labels.index, columns=PLACES)
    placed = ~np.isnan(numbers(places["start"]) + numbers(places["end"])) & places["chrom"].notna()
    return places.assign(chrom=spelt(places).where(placed))


def spelt(places: pd.DataFrame) -> pd.Series:
    return normalise_chromosomes(places["chrom"], chromosome_codes_of(places["chrom"], numbers(places["end"])))


def overlap(places: pd.DataFrame, chrom: object, start: float, end: float) -> Bools:
    """Which of these places, whose chromosomes are spelt, reach into a region."""
    on_it = (places["chrom"].astype(object) == chrom).to_numpy(dtype=bool, na_value=False)
    return on_it & (numbers(places["end"]) >= start) & (numbers(places["start"]) <= end)


def _from_table(labels: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    pairs = match_genes(labels["gene"], table)
    if pairs.empty and len(labels):
        raise PdcombineError(
            f"No scored gene ({listing(labels['gene'])}) is in genes= ({listing(table['gene'])}). "
            "Use the same kind of id in both."
        )
    rows = table.take(pairs["row"]).set_axis(pairs["place"])
    rows = rows.assign(start=numbers(rows["start"]), end=numbers(rows["end"]))
    # A gene with several rows spans those on its first chromosome.
    rows = rows[
        (rows["chrom"] == rows["chrom"].groupby(level=0).transform("first")).to_numpy(dtype=bool, na_value=False)
    ]
    how = {name: "first" for name in ("gene", "symbol", "chrom") if name in rows} | {"start": "min", "end": "max"}
    return rows.groupby(level=0).agg(how).reindex(labels.index)
