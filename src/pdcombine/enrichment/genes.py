"""The scored genes of one analysis, in their order along the genome."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..errors import PdcombineError, is_much_lost, listing
from ..frames.chromosomes import chromosomes, codes_in
from ..frames.columns import column, numbers
from ..frames.gene_ids import gene_labels, match_genes
from ..frames.roles import USUAL_NAMES, named_like
from ..numerics import Floats, Ints
from ..numerics.tails import log, z_from_logp
from .question import Question

_ID_NAMES = ("gene", "geneid", "ensemblgeneid", "entrez", "entrezid")
_SYMBOL_NAMES = ("symbol", "genesymbol", "genename")
_LOWEST_Z = -3  # a P near 1 says nothing more against a gene; this and the next two are MAGMA's limits
_HIGHEST_Z = 6  # standard deviations above the mean
_WIDEST = 5  # standard deviations from the mean, for covariates and properties
_FEWEST_GENES = 10
_FILTERED = np.log(0.05)


@dataclass(frozen=True)
class Genes:
    """Each array has an entry, or a row, for each gene."""

    labels: pd.DataFrame  # gene, and symbol if it is known
    z: Floats
    chromosome: Ints  # a gene without a position has one to itself
    start: Floats
    end: Floats
    sizes: Floats  # what describes the gene's test, such as its number of SNPs, and the logs of these
    covariates: Floats  # the user's

    def __len__(self) -> int:
        return len(self.z)


def labels_of(frame: pd.DataFrame) -> pd.DataFrame:
    """``gene``, and ``symbol`` if the frame has one."""
    names = [*frame.columns, *filter(None, frame.index.names)]
    ids, symbols = named_like(names, _ID_NAMES), named_like(names, _SYMBOL_NAMES)
    if ids or symbols:
        gene = column(frame, (ids or symbols)[0], "gene")
    elif frame.index.dtype.kind not in "iuf" and frame.index.nlevels == 1:
        gene = frame.index
    else:
        raise PdcombineError(
            f"enrich() needs a 'gene' or 'symbol' column. The columns are {listing(frame.columns, 12)}."
        )
    labels = pd.DataFrame({"gene": gene.array})
    return labels.assign(symbol=column(frame, symbols[0], "symbol").array) if symbols else labels


def scored_genes(frame: pd.DataFrame, logp: Floats, question: Question, warnings: list[str]) -> Genes:
    labels = labels_of(frame)
    scored = ~np.isnan(logp) & labels["gene"].notna().to_numpy()
    frame, logp, labels = frame[scored], logp[scored], labels[scored].reset_index(drop=True)
    _refuse_repeats(labels["gene"])
    places = _places(frame, labels, question.genes, warnings)
    if "symbol" in places and "symbol" not in labels:
        labels["symbol"] = places["symbol"]
    elif "gene" in places and "symbol" in labels and labels["gene"].equals(labels["symbol"]):
        labels["symbol"] = places["gene"]  # so that sets may name the genes either way

    covariates: Floats = np.empty((len(labels), 0))
    if question.covariates is not None:
        covariates, explicit_gaps = values_for(labels, question.covariates, "covariates")
        lacking = int(np.isnan(covariates).any(axis=1).sum())
        if explicit_gaps.any() or is_much_lost(lacking, len(labels)):
            warnings.append(
                f"{lacking:,} of {len(labels):,} genes lack a covariate, and were left out of the analysis."
            )
    kept = np.flatnonzero(~np.isnan(covariates).any(axis=1))
    if len(kept) < _FEWEST_GENES or np.ptp(logp[kept]) == 0:
        raise PdcombineError(
            f"{len(kept)} genes with {len(np.unique(logp[kept]))} distinct P-values are too few to compare a set with. "
            "Give the results for all genes."
        )
    if logp[kept].max() <= _FILTERED:
        warnings.append(
            "No gene has a P-value above 0.05, so the table looks filtered. Give the results for all genes."
        )

    chromosome = pd.factorize(places["chrom"], sort=True)[0]
    by_id = pd.factorize(gene_labels(labels["gene"]), sort=True)[0]
    chromosome = np.where(chromosome < 0, len(chromosome) + by_id, chromosome)
    start, end = numbers(places["start"]), numbers(places["end"])
    order = kept[np.lexsort((by_id[kept], end[kept], start[kept], chromosome[kept]))]
    return Genes(
        labels=labels.take(order).reset_index(drop=True),
        z=_probits(logp[order]),
        chromosome=chromosome[order],
        start=start[order],
        end=end[order],
        sizes=clipped(_sizes(frame.take(order))),
        covariates=clipped(covariates[order]),
    )


def values_for(labels: pd.DataFrame, table: pd.DataFrame, argument: str) -> tuple[Floats, Ints]:
    """A table's row for each gene, with NaN where it has none; and how many gaps of its own each column has there."""
    pairs = match_genes(table.index.to_series(), labels).drop_duplicates("row")
    if pairs.empty:
        raise PdcombineError(
            f"No gene of {argument}= ({listing(table.index)}) is among those scored ({listing(labels['gene'])}). "
            "Index it by the same kind of id, or by symbol."
        )
    values = np.full((len(labels), table.shape[1]), np.nan)
    values[pairs["row"]] = table.to_numpy()[pairs["place"]]
    return values, np.isnan(values[pairs["row"]]).sum(axis=0)


def clipped(columns: Floats) -> Floats:
    """So that a few outliers cannot make a result. NaN stays."""
    known = ~np.isnan(columns)
    counts = np.maximum(known.sum(axis=0), 2)
    mean = columns.sum(axis=0, where=known) / counts
    sd = np.sqrt(((columns - mean) ** 2).sum(axis=0, where=known) / (counts - 1))
    return np.clip(columns, mean - _WIDEST * sd, mean + _WIDEST * sd)


def _refuse_repeats(ids: pd.Series) -> None:
    repeated = gene_labels(ids).duplicated().to_numpy()
    if repeated.any():
        raise PdcombineError(
            f"The genes {listing(ids[repeated].unique())} have more than one P-value. Keep one row for each gene, or "
            'group by what tells the rows apart, as in .groupby("trait").pcomb.enrich(...).'
        )


def _places(frame: pd.DataFrame, labels: pd.DataFrame, table: pd.DataFrame | None, warnings: list[str]) -> pd.DataFrame:
    """chrom, start and end for each gene, missing where unknown; and the table's own names for it."""
    usual = {"chrom": USUAL_NAMES["chrom"], "start": ("start",), "end": ("end", "stop")}
    own = {role: named_like(frame.columns, names) for role, names in usual.items()}
    if table is not None:
        places = _from_table(labels, table)
    elif all(own.values()):
        places = pd.DataFrame({role: column(frame, found[0], role).array for role, found in own.items()})
    else:
        return pd.DataFrame(np.nan, index=labels.index, columns=list(usual))
    placed = ~np.isnan(numbers(places["start"]) + numbers(places["end"])) & places["chrom"].notna()
    unplaced = int((~placed).sum())
    if is_much_lost(unplaced, len(places)):
        warnings.append(f"{unplaced:,} of {len(places):,} genes have no position, and were taken to be independent.")
    return places.assign(
        chrom=chromosomes(places["chrom"], codes_in(places["chrom"], numbers(places["end"]))).where(placed)
    )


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


def _probits(logp: Floats) -> Floats:
    z = np.maximum(z_from_logp(logp, "greater"), _LOWEST_Z)
    return np.minimum(z, z.mean() + _HIGHEST_Z * z.std(ddof=1))


def _sizes(frame: pd.DataFrame) -> Floats:
    """Those of n, n_eff, sample_size and 1 / mac that the result has, and their logs. A gap counts as typical."""
    columns = []
    for name in ("n", "n_eff", "sample_size", "mac"):
        if name in frame.columns:
            values = numbers(column(frame, name, name))
            usable = np.isfinite(values) & (values > 0)
            if usable.any():
                values = np.where(usable, values, np.median(values[usable]))
                values = 1 / values if name == "mac" else values
                columns += [values, log(values)]
    return np.array(columns).reshape(-1, len(frame)).T
