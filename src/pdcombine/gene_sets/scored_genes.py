"""From a result and the tables that go with it, to the scored genes of one analysis."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..columns.names import GENE_TABLE_NAMES, named_like
from ..columns.values import column, numbers
from ..errors import PdcombineError, is_large_loss, listing
from ..genomics.gene_ids import match_genes, normalise_gene_ids
from ..genomics.places import POSITION_COLUMNS, gene_identifiers, gene_positions, refuse_repeats
from ..numerics import LN2, Floats, Ints
from ..numerics.tails import log, log_smaller_tail
from .assign_pathways import members_of
from .dependence import doubts_about_dependence, rows_of_residuals
from .exclusion import doubts_about_the_mhc, excluded
from .options import Measured, Question
from .regression import GeneScores, probit_scores, winsorise

# The remedy for ids of another kind.
_SYMBOLS = "give genes= a table that has both ids and symbols, as read_genes() gives"
_FEWEST_GENES = 10
_ROUNDING = 1e-12  # in ln P
_NORMAL_DECILES = 2.563  # standard deviations from the first decile to the last
_SWAMPED = 2  # times the spread that the deciles show; polygenic traits stay under 1.3


class Scored(NamedTuple):
    """Each has an entry for each gene of the analysis, in its order."""

    genes: GeneScores
    labels: pd.DataFrame
    frame: pd.DataFrame  # the rows that they came from
    residual_rows: Ints


def scored_genes(frame: pd.DataFrame, logp: Floats, question: Question, warnings: list[str]) -> Scored:
    labels = gene_identifiers(frame)
    scored = ~np.isnan(logp) & labels["gene"].notna().to_numpy()
    frame, logp, labels = frame[scored], logp[scored], labels[scored].reset_index(drop=True)
    refuse_repeats(labels["gene"], 'group by what tells the rows apart, as in .groupby("trait").pcomb.enrich(...)')
    places = gene_positions(frame, labels, question.genes)
    warnings += _doubts_about_places(frame, places)
    labels = _with_other_names(labels, places)
    warnings += doubts_about_dependence(question, frame.columns, placed=bool(places["chrom"].notna().any()))

    covariates = _covariates(labels, question, warnings)
    residual_rows = np.zeros(len(labels), dtype=np.intp)
    if isinstance(question.correlation, Measured):
        residual_rows = rows_of_residuals(labels, question.correlation, warnings)
    left_out = excluded(question.exclude, labels, places, warnings)
    kept = np.flatnonzero(~np.isnan(covariates).any(axis=1) & (residual_rows >= 0) & ~left_out)
    if len(kept) < _FEWEST_GENES or np.ptp(logp[kept]) == 0:
        raise PdcombineError(
            f"{len(kept)} genes with {len(np.unique(logp[kept]))} distinct P-values are too few to compare a set with. "
            "Give the results for all genes."
        )
    z = probit_scores(logp[kept])
    warnings += [*_doubts_about_scores(logp[kept], z, question), *doubts_about_the_mhc(z, places.take(kept))]

    chromosome = pd.factorize(places["chrom"], sort=True)[0]
    by_id = pd.factorize(normalise_gene_ids(labels["gene"]), sort=True)[0]
    chromosome = np.where(chromosome < 0, len(chromosome) + by_id, chromosome)
    start, end = numbers(places["start"]), numbers(places["end"])
    order = kept[np.lexsort((by_id[kept], end[kept], start[kept], chromosome[kept]))]
    genes = GeneScores(
        z=probit_scores(logp[order]),
        chromosome=chromosome[order],
        start=start[order],
        end=end[order],
        sizes=winsorise(_sizes(frame.take(order))),
        covariates=covariates[order],
    )
    return Scored(genes, labels.take(order).reset_index(drop=True), frame.take(order), residual_rows[order])


def _doubts_about_scores(logp: Floats, z: Floats, question: Question) -> Iterator[str]:
    if question.inputs.direction is not None:  # back to the two-sided P-values that the caller gave
        logp = log_smaller_tail(logp) + LN2
    typical_spread = np.subtract(*np.percentile(z, [90, 10])) / _NORMAL_DECILES
    if logp.max() <= np.log(0.05) + _ROUNDING:
        yield "No gene has a P-value above 0.05, so the table looks filtered. Give the results for all genes."
    elif np.median(logp) > -_ROUNDING:
        yield "Most genes have P = 1, which leaves little to compare. If these are adjusted, give the raw ones."
    elif z.std() > _SWAMPED * typical_spread:
        yield (
            "A few huge scores make up most of the genes' variance. The results are valid, but have little power. "
            "Give ranks of the P-values instead, as P = rank / (genes + 1)."
        )


def _with_other_names(labels: pd.DataFrame, places: pd.DataFrame) -> pd.DataFrame:
    """So that sets may name the genes either way. ``symbol`` is only ever matched, so it can hold the other kind."""
    if "symbol" in places and "symbol" not in labels:
        return labels.assign(symbol=places["symbol"])
    only_symbols = "symbol" in labels and labels["gene"].equals(labels["symbol"])
    return labels.assign(symbol=places["gene"]) if only_symbols and "gene" in places else labels


def members_among(
    sets: pd.DataFrame, labels: pd.DataFrame, question: Question, warnings: list[str]
) -> tuple[Ints, Ints]:
    """An expression study measures only some genes, and its residuals say which."""
    measured = isinstance(question.correlation, Measured)
    return members_of(sets, labels, "those scored", warnings.append, _SYMBOLS, only_some_measured=measured)


def _covariates(labels: pd.DataFrame, question: Question, warnings: list[str]) -> Floats:
    """A row for each gene, with NaN where it lacks one."""
    if question.covariate_sets is not None:
        place, gene = members_among(question.covariate_sets, labels, question, warnings)
        owner, names = pd.factorize(question.covariate_sets["pathway"])
        values: Floats = np.zeros((len(labels), len(names)))
        values[gene, owner[place]] = 1
    elif question.covariates is not None:
        names = question.covariates.columns
        values, own_gaps = values_for(labels, question.covariates, "covariates")
        lacking = int(np.isnan(values).any(axis=1).sum())
        if lacking == len(labels):
            raise PdcombineError("No gene has a value for every covariate. Look for a column that is all missing.")
        if own_gaps.any() or is_large_loss(lacking, len(labels)):
            warnings.append(
                f"{lacking:,} of {len(labels):,} genes lack a covariate, and were left out of the analysis."
            )
    else:
        return np.empty((len(labels), 0))
    constant = np.nanmin(values, axis=0, initial=np.inf) == np.nanmax(values, axis=0, initial=-np.inf)
    if constant.any():
        warnings.append(
            f"The covariates {listing(names[constant])} are the same for every gene, so they condition on nothing. "
            "To condition on a set, give its rows of the sets as covariates=."
        )
    return values


def values_for(labels: pd.DataFrame, table: pd.DataFrame, argument: str) -> tuple[Floats, Ints]:
    """A table's row for each gene, with NaN where it has none; and how many gaps of its own each column has there."""
    pairs = match_genes(table.index.to_series(), labels).drop_duplicates("row")
    numbered = table.index.name is None and table.index.equals(pd.RangeIndex(len(table)))
    if numbered and len(pairs) < len(labels):  # some would match Entrez ids by chance
        raise PdcombineError(f"{argument}= is indexed by row numbers. Index it by the same kind of id as the genes.")
    if pairs.empty:
        raise PdcombineError(
            f"No gene of {argument}= ({listing(table.index)}) is among those scored ({listing(labels['gene'])}). "
            "Index it by the same kind of id, or by symbol."
        )
    values = np.full((len(labels), table.shape[1]), np.nan)
    values[pairs["row"]] = table.to_numpy()[pairs["query"]]
    return values, np.isnan(values[pairs["row"]]).sum(axis=0)


def _doubts_about_places(frame: pd.DataFrame, places: pd.DataFrame) -> Iterator[str]:
    unplaced = int(places["chrom"].isna().sum())
    if unplaced < len(places):
        if is_large_loss(unplaced, len(places)):
            yield f"{unplaced:,} of {len(places):,} genes have no position, and were taken to be independent."
    elif any(named_like(frame.columns, GENE_TABLE_NAMES[role]) for role in POSITION_COLUMNS):
        yield "The genes' positions need chrom, start and end. Rename those columns, or give genes=."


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
