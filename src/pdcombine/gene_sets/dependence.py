"""What is known of how the scored genes depend on each other, and what to say if it is too little."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..columns.names import OF_EXPRESSION, named_like
from ..columns.roles import roles_of
from ..errors import PdcombineError, is_large_loss, listing
from ..genomics.gene_ids import match_genes, normalise_gene_ids
from ..numerics import Ints
from .options import Measured, Question
from .regression import GenePairs

_FEW_OF_THE_MEASURED = 0.5


def doubts_about_dependence(question: Question, columns: pd.Index, placed: bool) -> Iterator[str]:
    correlation = question.correlation
    marks = roles_of(columns).candidates["fold_change"] or named_like(columns, OF_EXPRESSION)
    is_expression = question.inputs.direction is not None or bool(marks)
    if correlation is None and (is_expression or not placed):
        yield (
            "The genes were taken to be independent, so the results may be far too small. For expression, give "
            "correlation=Panel.from_data(residuals). For a GWAS, give their positions as genes=. If they are "
            "independent, say correlation=0."
        )
    elif correlation is None and not question.robust:
        yield (
            'model="gls" takes neighbouring genes to be independent unless it has correlation=, so the results may '
            "be far too small. Give that, or use the default model."
        )
    elif isinstance(correlation, pd.DataFrame) and question.robust and not placed:
        yield "The genes have no positions, so the results may be too small despite correlation=. Give genes=."


def rows_of_residuals(labels: pd.DataFrame, measured: Measured, warnings: list[str]) -> Ints:
    """For each gene its row, or -1 if it has none. An id matches before a symbol."""
    rows = np.full(len(labels), -1)
    for name in [name for name in ("symbol", "gene") if name in labels]:
        pairs = match_genes(measured.genes, labels[[name]])
        rows[pairs["row"]] = pairs["query"]
    lacking = int(np.count_nonzero(rows < 0))
    if lacking and measured.numbered:  # some would match Entrez ids by chance
        raise PdcombineError("The residuals' columns are only numbered. Name them by the same kind of id as the genes.")
    if lacking == len(labels):
        raise PdcombineError(
            f"No column of the residuals ({listing(measured.genes)}) is among the scored genes "
            f"({listing(labels['gene'])}). They need a row for each sample, and a column for each gene."
        )
    if is_large_loss(lacking, len(labels)):
        warnings.append(f"{lacking:,} of {len(labels):,} genes have no residuals that vary, and were left out.")
    if len(labels) < _FEW_OF_THE_MEASURED * len(measured.genes):
        warnings.append(
            f"The table has only {len(labels):,} genes, and the residuals {len(measured.genes):,}. If its genes were "
            "chosen by their P-values or effects, the results are far too small: give all that were tested."
        )
    if not measured.centred:
        warnings.append(
            "The residuals' means are far from 0, so they look like the measurements themselves. Real effects then "
            "pass for co-expression, which costs power. Take each arm's mean out first."
        )
    return rows


def correlated_pairs(labels: pd.DataFrame, correlation: pd.DataFrame, warnings: list[str]) -> GenePairs:
    scored = pd.Index(normalise_gene_ids(labels["gene"]))
    one, other = (scored.get_indexer(correlation[name]) for name in ("gene", "neighbour"))
    problem = (
        f"of correlation= ({listing(correlation['gene'])}) is among those scored ({listing(scored)}). "
        "Use the same kind of id in both."
    )
    if len(correlation) and (one < 0).all() and (other < 0).all():
        raise PdcombineError(f"No gene {problem}")
    r = correlation["r"].to_numpy()
    kept = (one >= 0) & (other >= 0) & (one != other) & (r != 0)
    if not kept.any():
        warnings.append(f"The genes were taken to be independent, as no correlated pair {problem}")
    return GenePairs(one[kept], other[kept], r[kept])
