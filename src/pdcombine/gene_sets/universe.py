"""The gene universe of one analysis of ``enrich``: the background genes with which every set is compared.

This module joins the genes' P-values to their positions, covariates and correlations, leaves out the genes that
cannot be used, and warns of inputs that would make the competitive test invalid or weak.
"""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..columns.names import EXPRESSION_COLUMNS, GENE_TABLE_NAMES, columns_named
from ..columns.roles import roles_of
from ..columns.values import column, numbers
from ..diagnostics import Diagnostic, Diagnostics, warning
from ..errors import PdcombineError, id_mismatch, is_large_loss, listing
from ..frames.checks import check_filtering
from ..genomics.gene_ids import match_genes, normalise_gene_ids
from ..genomics.gene_positions import (
    POSITION_COLUMNS,
    gene_identifiers,
    gene_positions,
    overlaps_region,
    refuse_repeats,
)
from ..methods.pvalues import PValues
from ..numerics import LN2, Bools, Floats, Ints
from ..numerics.tails import log, log_smaller_tail
from .assign_pathways import match_set_genes
from .coexpression import ScoreCorrelation
from .options import MHC, EnrichOptions, ExpressionResiduals
from .regression import GenePairs, GeneScores, probit_scores, winsorise

_MIN_GENES = 10
_ROUNDING = 1e-12  # in ln P
_NORMAL_INTERDECILE_RANGE = 2.563  # in standard deviations
_MAX_SD_RATIO = 2  # of z's standard deviation to that implied by its deciles; polygenic traits stay under 1.3
_MIN_MHC_GENES = 20
_MHC_EXCESS = 1.0  # in standard deviations of the other genes' z
_CLOSE_GENES, _MANY_CLOSE = 50_000, 10  # base pairs, and pairs of adjacent genes; some of those are surely in LD
_MIN_TESTED = 0.5  # of the genes that have expression residuals


class GenePValues(NamedTuple):
    """The P-values of one analysis."""

    logp: Floats  # ln P of each row, or NaN; one-sided if the call has direction=
    name: Hashable  # of their column, for messages
    powers: tuple[int, ...]  # as in `ScoreCorrelation`


class GeneUniverse(NamedTuple):
    """The genes of one analysis. All fields have them in the same order, along the genome."""

    scores: GeneScores
    logp: Floats  # which, unlike the scores, is not truncated
    labels: pd.DataFrame  # gene, and perhaps symbol
    frame: pd.DataFrame  # the genes' rows of the user's table
    correlation: GenePairs | ScoreCorrelation | float  # as `CompetitiveTest` takes it


def gene_universe(
    frame: pd.DataFrame, p: GenePValues, options: EnrichOptions, diagnostics: Diagnostics
) -> GeneUniverse:
    """The genes of ``frame`` that have a P-value, every covariate and any residuals, and that are not excluded."""
    labels = gene_identifiers(frame)
    scored = ~np.isnan(p.logp) & labels["gene"].notna().to_numpy()
    frame, logp, labels = frame[scored], p.logp[scored], labels[scored].reset_index(drop=True)
    refuse_repeats(
        labels["gene"], 'group by the column that distinguishes the rows, as in .groupby("trait").pcomb.enrich(...)'
    )
    positions = gene_positions(frame, labels, options.genes)
    diagnostics += _check_positions(frame, positions)
    diagnostics += _check_independence(options, frame.columns, bool(positions["chrom"].notna().any()))

    # Sets may name the genes by id or by symbol. `symbol` serves only for matching, so it can hold ids instead.
    if "symbol" in positions and "symbol" not in labels:
        labels = labels.assign(symbol=positions["symbol"])
    elif "symbol" in labels and labels["gene"].equals(labels["symbol"]) and "gene" in positions:
        labels = labels.assign(symbol=positions["gene"])

    covariates = _covariates(labels, options, diagnostics)
    residual_rows = np.zeros(len(labels), dtype=np.intp)
    if isinstance(options.correlation, ExpressionResiduals):
        residual_rows = _residual_rows(labels, options.correlation, diagnostics)
    excluded = _excluded(options.exclude, labels, positions, diagnostics)
    kept = np.flatnonzero(~np.isnan(covariates).any(axis=1) & (residual_rows >= 0) & ~excluded)
    if len(kept) < _MIN_GENES or np.ptp(logp[kept]) == 0:
        raise PdcombineError(
            f"{len(kept)} genes with {len(np.unique(logp[kept]))} distinct P-values are too few to compare a set with. "
            "Give the results for all genes."
        )
    z = probit_scores(logp[kept])
    # The checks concern the user's own P-values, so those that direction= made one-sided are converted back.
    original = logp[kept] if options.inputs.direction is None else log_smaller_tail(logp[kept]) + LN2
    diagnostics += _check_distribution(original, z, p.name, frame)
    diagnostics += _check_mhc(z, positions.take(kept))

    # Sort along the genome, and then by id, so that the order of the user's rows cannot matter.
    chromosome = pd.factorize(positions["chrom"], sort=True)[0]
    by_id = pd.factorize(normalise_gene_ids(labels["gene"]), sort=True)[0]
    chromosome = np.where(chromosome < 0, len(chromosome) + by_id, chromosome)
    start, end = numbers(positions["start"]), numbers(positions["end"])
    order = kept[np.lexsort((by_id[kept], end[kept], start[kept], chromosome[kept]))]
    frame, labels = frame.take(order), labels.take(order).reset_index(drop=True)
    scores = GeneScores(
        z=probit_scores(logp[order]),
        chromosome=chromosome[order],
        start=start[order],
        end=end[order],
        sizes=winsorise(_size_covariates(frame)),
        covariates=covariates[order],
    )

    correlation: GenePairs | ScoreCorrelation | float
    if isinstance(options.correlation, pd.DataFrame):
        correlation = _correlated_pairs(labels, options.correlation, diagnostics)
        diagnostics += _check_chromosomes(scores, positions["chrom"].take(order), correlation)
    elif isinstance(options.correlation, ExpressionResiduals):
        unit_residuals = options.correlation.unit_residuals[residual_rows[order]]
        correlation = ScoreCorrelation(np.nan_to_num(unit_residuals, copy=False), p.powers)
    else:
        correlation = options.correlation or GenePairs.none()
    return GeneUniverse(scores, logp[order], labels, frame, correlation)


def match_sets(
    sets: pd.DataFrame, labels: pd.DataFrame, options: EnrichOptions, diagnostics: Diagnostics
) -> tuple[Ints, Ints]:
    """Match the sets' genes to those of the analysis: for each match, the row of ``sets`` and of ``labels``."""
    remedy = "give genes= a table that has both ids and symbols, as read_genes() gives"
    partly_measured = isinstance(options.correlation, ExpressionResiduals)  # an expression study lacks many genes
    return match_set_genes(sets, labels, "those scored", diagnostics, remedy, partly_measured)


def align_values(labels: pd.DataFrame, table: pd.DataFrame, argument: str) -> tuple[Floats, Ints]:
    """Align a table of properties or covariates, indexed by gene, to the genes in ``labels``.

    Returns a genes × columns matrix, with NaN for a gene that the table lacks, and for each column the number of
    genes that are in the table but have a missing value.
    """
    pairs = match_genes(table.index.to_series(), labels).drop_duplicates("row")
    numbered = table.index.name is None and table.index.equals(pd.RangeIndex(len(table)))
    if numbered and len(pairs) < len(labels):  # some would match Entrez ids by chance
        raise PdcombineError(f"{argument}= is indexed by row numbers. Index it by the same type of id as the genes.")
    if pairs.empty:
        raise PdcombineError(
            id_mismatch(f"gene of {argument}=", table.index, "those scored", labels["gene"], "index it by symbol")
        )
    values = np.full((len(labels), table.shape[1]), np.nan)
    values[pairs["row"]] = table.to_numpy()[pairs["query"]]
    return values, np.isnan(values[pairs["row"]]).sum(axis=0)


def _covariates(labels: pd.DataFrame, options: EnrichOptions, diagnostics: Diagnostics) -> Floats:
    """The user's covariates as a genes × covariates matrix, with NaN where missing. A set becomes its indicator."""
    if options.covariate_sets is not None:
        set_row, gene = match_sets(options.covariate_sets, labels, options, diagnostics)
        gene_set, names = pd.factorize(options.covariate_sets["pathway"])
        values: Floats = np.zeros((len(labels), len(names)))
        values[gene, gene_set[set_row]] = 1
    elif options.covariates is not None:
        names = options.covariates.columns
        values, missing_in_table = align_values(labels, options.covariates, "covariates")
        lacking = int(np.isnan(values).any(axis=1).sum())
        if lacking == len(labels):
            raise PdcombineError("No gene has a value for every covariate. Look for a column that is all missing.")
        if missing_in_table.any() or is_large_loss(lacking, len(labels)):
            text = f"{lacking:,} of {len(labels):,} genes lack a covariate, and were left out of the analysis."
            diagnostics.append(warning("missing_covariates", text))
    else:
        return np.empty((len(labels), 0))
    constant = np.nanmin(values, axis=0, initial=np.inf) == np.nanmax(values, axis=0, initial=-np.inf)
    if constant.any():
        text = (
            f"The covariates {listing(names[constant])} are the same for every gene, so they condition on nothing. "
            "To condition on a set, give its rows of the sets as covariates=."
        )
        diagnostics.append(warning("constant_covariates", text))
    return values


def _size_covariates(frame: pd.DataFrame) -> Floats:
    """MAGMA's technical covariates, genes × columns: those of n, n_eff, sample_size and 1 / mac that the result has.

    Each is followed by its logarithm. A value that is missing or not positive is replaced by the median.
    """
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


def _residual_rows(labels: pd.DataFrame, residuals: ExpressionResiduals, diagnostics: Diagnostics) -> Ints:
    """Each gene's row of the expression residuals, or -1. A match by id takes precedence over one by symbol."""
    rows = np.full(len(labels), -1)
    for name in [name for name in ("symbol", "gene") if name in labels]:
        pairs = match_genes(residuals.genes, labels[[name]])
        rows[pairs["row"]] = pairs["query"]
    lacking = int(np.count_nonzero(rows < 0))
    if lacking and residuals.numbered:  # some would match Entrez ids by chance
        raise PdcombineError("The residuals' columns are only numbered. Name them by the same type of id as the genes.")
    if lacking == len(labels):
        raise PdcombineError(
            f"No column of the residuals ({listing(residuals.genes)}) is among the tested genes "
            f"({listing(labels['gene'])}). They need a row for each sample, and a column for each gene."
        )
    if is_large_loss(lacking, len(labels)):
        text = f"{lacking:,} of {len(labels):,} genes have no residuals that vary, and were left out."
        diagnostics.append(warning("missing_residuals", text))
    if len(labels) < _MIN_TESTED * len(residuals.genes):
        text = (
            f"The table has only {len(labels):,} genes, and the residuals {len(residuals.genes):,}. If its genes were "
            "chosen by their P-values or effects, the results are far too small: give all that were tested."
        )
        diagnostics.append(warning("selected_genes", text))
    if not residuals.centred:
        text = (
            "The residuals' means are far from 0, so they look like the measurements themselves. Real effects then "
            "look like co-expression, which costs power. Subtract the mean of each experimental group first."
        )
        diagnostics.append(warning("uncentred_residuals", text))
    return rows


def _correlated_pairs(labels: pd.DataFrame, correlation: pd.DataFrame, diagnostics: Diagnostics) -> GenePairs:
    """The pairs of ``correlation`` whose r is not 0 and whose two genes are in ``labels``, by their rows there."""
    scored = pd.Index(normalise_gene_ids(labels["gene"]))
    one, other = (scored.get_indexer(correlation[name]) for name in ("gene", "neighbour"))
    if len(correlation) and (one < 0).all() and (other < 0).all():
        raise PdcombineError(id_mismatch("gene of correlation=", correlation["gene"], "those scored", scored))
    r = correlation["r"].to_numpy()
    kept = (one >= 0) & (other >= 0) & (one != other) & (r != 0)
    if not kept.any():
        mismatch = id_mismatch("correlated pair of correlation=", correlation["gene"], "those scored", scored)
        text = f"The genes were taken to be independent, as {mismatch[0].lower()}{mismatch[1:]}"
        diagnostics.append(warning("no_correlated_pair", text))
    return GenePairs(one[kept], other[kept], r[kept])


def _check_chromosomes(genes: GeneScores, names: pd.Series, pairs: GenePairs) -> Iterator[Diagnostic]:
    """Warn if some chromosomes have correlated pairs, and others have none although many of their genes lie close."""
    is_close = (np.diff(genes.chromosome) == 0) & (genes.start[1:] - genes.end[:-1] < _CLOSE_GENES)
    has_neighbours = np.bincount(genes.chromosome[1:][is_close], minlength=genes.chromosome.max() + 1) >= _MANY_CLOSE
    lacking = has_neighbours[genes.chromosome] & ~np.isin(genes.chromosome, genes.chromosome[pairs.one])
    if len(pairs.r) and lacking.any():
        yield warning(
            "chromosomes_without_correlations",
            f"correlation= has no pair on the chromosomes {listing(names[lacking].unique())}, so their "
            f"{lacking.sum():,} genes were taken to be independent, and the results may be far too small. Give the "
            "correlations of every chromosome, or drop those genes.",
        )


def _excluded(
    exclude: pd.DataFrame | pd.Series | None, labels: pd.DataFrame, positions: pd.DataFrame, diagnostics: Diagnostics
) -> Bools:
    """Which genes ``exclude`` removes: those that a Series names, or those that overlap the regions of a frame."""
    excluded = np.zeros(len(labels), dtype=bool)
    if isinstance(exclude, pd.Series):
        excluded[match_genes(exclude, labels)["row"]] = True
        if not excluded.any():
            text = id_mismatch("gene of exclude=", exclude, "those scored", labels["gene"])
            diagnostics.append(warning("no_gene_excluded", text))
    elif exclude is not None:
        if positions["chrom"].isna().all():
            raise PdcombineError("To exclude a region, the genes need positions. Give genes=, as read_genes() gives.")
        for region in exclude.itertuples(index=False):
            excluded |= overlaps_region(positions, *region)
        if not excluded.any() and list(exclude.itertuples(index=False)) != [MHC]:
            text = "No gene lies in the regions of exclude=. Give them in base pairs, on the genes' build."
            diagnostics.append(warning("no_gene_excluded", text))
    return excluded


def _check_positions(frame: pd.DataFrame, positions: pd.DataFrame) -> Iterator[Diagnostic]:
    """Warn if many genes have no position, or if none has although the table has some of the columns for one."""
    lacking = int(positions["chrom"].isna().sum())
    if lacking < len(positions):
        if is_large_loss(lacking, len(positions)):
            text = f"{lacking:,} of {len(positions):,} genes have no position, and were taken to be independent."
            yield warning("missing_positions", text)
    elif any(columns_named(frame.columns, GENE_TABLE_NAMES[role]) for role in POSITION_COLUMNS):
        text = "The genes' positions need chrom, start and end. Rename those columns, or give genes=."
        yield warning("incomplete_position_columns", text)


def _check_independence(options: EnrichOptions, columns: pd.Index, has_positions: bool) -> Iterator[Diagnostic]:
    """Warn if the model lacks the information that it needs to allow for correlation between genes."""
    correlation = options.correlation
    expression_columns = roles_of(columns).candidates["fold_change"] or columns_named(columns, EXPRESSION_COLUMNS)
    is_expression = options.inputs.direction is not None or bool(expression_columns)
    if correlation is None and (is_expression or not has_positions):
        yield warning(
            "genes_taken_as_independent",
            "The genes were taken to be independent, so the results may be far too small. For expression, give "
            "correlation=Panel.from_data(residuals). For a GWAS, give their positions as genes=. If they are "
            "independent, say correlation=0.",
        )
    elif correlation is None and not options.robust:
        yield warning(
            "gls_without_correlation",
            'model="gls" takes neighbouring genes to be independent unless it has correlation=, so the results may '
            "be far too small. Give that, or use the default model.",
        )
    elif isinstance(correlation, pd.DataFrame) and options.robust and not has_positions:
        yield warning(
            "correlation_without_positions",
            "The genes have no positions, so the results may be too small despite correlation=. Give genes=.",
        )


def _check_distribution(logp: Floats, z: Floats, name: Hashable, frame: pd.DataFrame) -> Iterator[Diagnostic]:
    """Warn if the P-values of the column ``name`` look filtered or are mostly 1, or if outliers dominate z."""
    robust_sd = np.subtract(*np.percentile(z, [90, 10])) / _NORMAL_INTERDECILE_RANGE
    checked = PValues(logp)
    if "method" in frame and np.all(frame["method"].isin(["harmonic"])):
        # Its Landau approximation stops short of 1 in small groups (at 0.73 for two tests), which is not filtering.
        checked = PValues(np.where(logp > -LN2, 0, logp))
    one_family = np.zeros(len(logp), dtype=np.intp)  # the null is estimated from this analysis's own genes
    if filtered := list(check_filtering(checked, name, "Give the results for all genes.", families=one_family)):
        yield from filtered
    elif np.median(logp) > -_ROUNDING:
        text = "Most genes have P = 1, which leaves little to compare. If these are adjusted, give the raw ones."
        yield warning("most_pvalues_are_one", text)
    elif z.std() > _MAX_SD_RATIO * robust_sd:
        yield warning(
            "outlying_scores",
            "A few huge scores make up most of the genes' variance. The results are valid, but have little power. "
            "Give ranks of the P-values instead, as P = rank / (genes + 1).",
        )


def _check_mhc(z: Floats, positions: pd.DataFrame) -> Iterator[Diagnostic]:
    """Warn if the genes of the major histocompatibility complex (MHC) have a far higher mean z than the rest."""
    inside = overlaps_region(positions, *MHC)
    if _MIN_MHC_GENES <= inside.sum() < len(z) / 2:
        rest = z[~inside]
        if z[inside].mean() > rest.mean() + _MHC_EXCESS * rest.std():
            yield warning(
                "associated_mhc",
                f"The {inside.sum():,} genes of the MHC stand far above the rest, so a set may be significant through "
                'that one region. Leave them out with exclude="mhc".',
            )
