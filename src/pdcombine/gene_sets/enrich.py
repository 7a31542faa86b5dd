"""``enrich``: an analysis for each group and family of a result, as one tidy frame."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from .. import notes
from ..columns.families import family_columns, mark_families
from ..columns.values import column, group_numbers
from ..errors import PdcombineError, warn
from ..frames.grouping import grouping_of
from ..frames.note_column import summarise
from ..frames.result import key_columns, stronger_direction
from ..genomics.places import gene_identifiers
from ..numerics import Floats
from .analysis import Analysis
from .options import Question
from .pvalues import log_p_values, powers_of
from .scored_genes import scored_genes


def enrich(data: object, question: Question) -> pd.DataFrame:
    grouping = grouping_of(data)
    frame = grouping.frame
    gene_identifiers(frame)  # for its check, which is the same for every analysis
    warnings: list[str] = []
    sides = log_p_values(grouping, question.inputs, warnings)
    powers = powers_of(grouping, question.inputs, sides[0])
    rows = np.flatnonzero(grouping.codes >= 0)
    if not len(rows):
        raise PdcombineError("enrich() was given no genes. Give the results for all genes.")

    families = [name for name in family_columns(frame) if name not in grouping.key_columns]
    families = [name for name in families if frame[name].nunique(dropna=False) > 1]
    rows = rows[np.argsort(grouping.codes[rows], kind="stable")]
    analysis = group_numbers([grouping.codes[rows], *(pd.factorize(frame[name])[0][rows] for name in families)])
    members = np.split(rows[np.argsort(analysis, kind="stable")], np.cumsum(np.bincount(analysis))[:-1])

    outcomes = [
        _attempt(frame.take(each), [logp[each] for logp in sides], question, powers, warnings) for each in members
    ]
    tables = _with_failures_noted(outcomes)
    result = pd.concat(tables, ignore_index=True)
    first_rows = np.repeat([each[0] for each in members], list(map(len, tables)))
    keys = key_columns(grouping, grouping.codes[first_rows], [*result.columns, *families])
    keys.update((name, column(frame, name, name).array.take(first_rows)) for name in families)
    result = pd.concat([pd.DataFrame(keys, index=result.index), result], axis=1)

    _warn_once(result, warnings)
    key_names: list[Hashable] = list(keys)
    return mark_families(result, key_names, frame)


def _attempt(
    frame: pd.DataFrame, sides: list[Floats], question: Question, powers: tuple[int, ...], warnings: list[str]
) -> pd.DataFrame | PdcombineError:
    def analyse(logp: Floats) -> pd.DataFrame:
        analysis = Analysis(scored_genes(frame, logp, question, warnings), question, powers, warnings)
        return (
            analysis.test_properties(question.properties)
            if question.sets is None
            else analysis.test_sets(question.sets)
        )

    try:
        tables = list(map(analyse, sides))
    except PdcombineError as error:
        return error
    if len(tables) == 1:
        return tables[0]
    for table, direction in zip(tables, ("up", "down"), strict=True):
        table.insert(table.columns.get_loc("beta"), "direction", direction)
    result, _ = stronger_direction(pd.concat(tables, ignore_index=True), methods=len(tables[0]))
    return result.assign(pvalue_without_lead=np.minimum(2 * result["pvalue_without_lead"], 1))


def _with_failures_noted(outcomes: list[pd.DataFrame | PdcombineError]) -> list[pd.DataFrame]:
    """An analysis that failed gets the rows of one that did not, without results. If all failed, that is an error."""
    done = [each for each in outcomes if isinstance(each, pd.DataFrame)]
    if not done:
        raise outcomes[0]
    results = [name for name in done[0].columns[1:] if name not in ("n", "n_dropped", "note")]
    blank = done[0].assign(**{name: done[0][name].mask(np.ones(len(done[0]), bool)) for name in results})
    blank = blank.assign(n=0, n_dropped=done[0]["n"] + done[0]["n_dropped"])
    return [
        blank.assign(note=notes.NOT_ANALYSED.format(reason=each)) if isinstance(each, PdcombineError) else each
        for each in outcomes
    ]


def _warn_once(result: pd.DataFrame, warnings: list[str]) -> None:
    lines = list(dict.fromkeys(warnings))
    noted = result["note"][result["note"] != ""]
    if len(noted):
        lines += [f"{len(noted):,} of {len(result):,} rows have a note; see the `note` column.", *summarise(noted)]
    if lines:
        warn("\n".join(lines))
