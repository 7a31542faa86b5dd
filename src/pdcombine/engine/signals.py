"""From significant genes to independent signals, by stepwise conditional analysis.

The strongest gene is the top gene of a signal, and the other significant genes are conditioned on its lead SNP. Those
that stop being significant are assigned to that signal, and the rest go on with their conditional results. Genes that
are far apart do not affect each other, so each round takes a top gene from every part of the genome.
"""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from ..columns.statistics import read_pvalues
from ..columns.values import number_rows
from ..diagnostics import Diagnostics
from ..errors import OptionError, PdcombineError, as_list, is_number, listing
from ..frames.grouping import Grouping, grouping_of
from ..frames.inputs import find_ids, find_traits
from ..frames.result import note_values, values_at
from ..genomics.coordinates import coordinates_of_rows
from ..ld.conditioning_snps import CONDITIONING_DISTANCE, GivenRows, refuse_several_studies
from ..numerics import Bools, Ints
from ..numerics.ragged import Groups
from .call import Call
from .driver import ALL_EXPLAINED, run

_ROW = "pdcombine_row"  # a column of row numbers, through which each result gives the input row of its lead
_LEAD_ROW = f"lead_{_ROW}"


def find_signals(data: object, call: Call, threshold: float, by: object) -> pd.DataFrame:
    """The result of ``signals()``."""
    grouping = grouping_of(data)
    keys = _analysis_keys(grouping, call, threshold, by)
    analysis = number_rows(keys)
    grouping = replace(grouping, frame=grouping.frame.assign(**{_ROW: np.arange(len(grouping.frame))}))
    call = replace(call, columns=replace(call.columns, lead_columns=(*call.columns.lead_columns, _ROW)))
    known = () if call.given is None else call.given.frames
    marginal = run(grouping, replace(call, given=GivenRows(known, tuple(keys.columns))) if known else call)
    frame, genes = marginal.frame, np.arange(len(grouping))
    if len(frame) != len(genes):
        raise OptionError("signals() takes one method, one k and one column of P-values. Put traits in rows, with by=.")

    # Each array has a value for each gene. The first three are updated whenever the gene is conditioned.
    level = -np.log10(threshold)
    mlog10p = np.where(frame["mlog10p"] >= level, frame["mlog10p"], np.nan)
    lead, lead_row = frame["lead"].copy(), frame[_LEAD_ROW].to_numpy(dtype=np.intp, na_value=-1).copy()
    unassigned = mlog10p >= level
    top_gene = np.full(len(genes), -1)  # that of the gene's signal
    conditional_notes = Diagnostics()

    significant = np.flatnonzero(unassigned)
    rows = _subset(grouping, significant)
    start, end = np.full((2, len(genes)), np.nan)  # NaN if the position of one of the gene's SNPs is unknown
    by_gene, coordinates = Groups(rows.codes, rows.sizes), coordinates_of_rows(rows.frame)
    with np.errstate(invalid="ignore"):
        start[significant], end[significant] = by_gene.min(coordinates), by_gene.max(coordinates)

    def within(some: Ints, others: Ints, distance: float) -> Bools:
        """(some, others): the pairs of genes of one analysis that are this close. One without positions may be."""
        apart = (start[some, None] > end[others] + distance) | (end[some, None] < start[others] - distance)
        return ~apart & (analysis[some, None] == analysis[others])

    while unassigned.any():
        # This round's top genes are so far from every stronger gene that no gene is within reach of two of them.
        ranked = np.flatnonzero(unassigned)
        ranked = ranked[np.argsort(-mlog10p[ranked], kind="stable")]
        outranked = np.tril(within(ranked, ranked, 2 * CONDITIONING_DISTANCE), -1).any(axis=1)
        tops, others = ranked[~outranked], np.sort(ranked[outranked])
        top_gene[tops], unassigned[tops] = tops, False
        near = within(others, tops, CONDITIONING_DISTANCE)
        if not near.any():
            continue
        retested, nearest = others[near.any(axis=1)], tops[near.argmax(axis=1)][near.any(axis=1)]

        # Condition those genes on the leads of all the signals so far that are within reach.
        signals = np.flatnonzero(top_gene == genes)
        signals = signals[within(signals, retested, CONDITIONING_DISTANCE).any(axis=1)]
        leads = grouping.frame.take(lead_row[signals])
        for name, values in keys.items():
            leads[name] = values.array.take(signals)
        conditioned = replace(call, given=GivenRows((*known, leads), tuple(keys.columns)), progress=False)
        result = run(_subset(rows, significant.searchsorted(retested)), conditioned)

        mlog10p[retested] = result.frame["mlog10p"]
        lead_row[retested] = result.frame[_LEAD_ROW].to_numpy(dtype=np.intp, na_value=-1)
        has_lead = result.frame["lead"].notna().to_numpy()
        lead.iloc[retested[has_lead]] = result.frame["lead"].array[has_lead]
        explained = mlog10p[retested] < level  # a gene whose test failed is NaN, and belongs to no signal
        top_gene[retested[explained]], unassigned[retested] = nearest[explained], mlog10p[retested] >= level
        conditional_notes = conditional_notes.take(np.where(np.isin(genes, retested), -1, genes))
        notes = (note for note in result.diagnostics.notes() if note.code != ALL_EXPLAINED.code)
        conditional_notes += (note.at(retested[note.groups]) for note in notes)

    diagnostics = Diagnostics(marginal.diagnostics + conditional_notes)
    added = {
        "signal": values_at(lead, top_gene),
        "independent": top_gene == genes,
        "pvalue_given": 10.0**-mlog10p,
        "mlog10p_given": mlog10p,
    }
    position = frame.columns.get_loc(_LEAD_ROW)
    frame = frame.drop(columns=_LEAD_ROW).assign(note=note_values(diagnostics, len(genes)))
    for offset, (name, values) in enumerate(added.items()):
        frame.insert(position + offset, name, values)
    return replace(marginal, frame=frame, diagnostics=diagnostics).reported()


def _analysis_keys(grouping: Grouping, call: Call, threshold: float, by: object) -> pd.DataFrame:
    """Each gene's values of the keys in ``by``, after checking all that conditioning could refuse later."""
    if not (is_number(threshold) and 0 < threshold < 1):
        raise PdcombineError(f"threshold={threshold!r} is not allowed. Give a P-value, such as 2.5e-6.")
    if grouping.keys is None:
        raise PdcombineError('signals() compares groups. Group the SNPs first, as in groupby("gene").')
    call.require_conditioning("signals()")
    names: list[Hashable] = [] if by is None else as_list("by", by)
    keys = grouping.named_keys()
    if not all(pd.api.types.is_hashable(name) and name in keys.columns for name in names):
        raise OptionError(f"by= takes names of the group keys, which are {listing(keys.columns)}.")
    keys = keys[list(dict.fromkeys(names))]

    trait = find_traits(grouping, call.columns)[0]
    if trait.direction is None and call.columns.two_sided:
        raise PdcombineError("signals() needs the direction of each effect. Name a signed column with sign=.")
    ids, p = find_ids(grouping, call.columns), read_pvalues(trait, call.columns.alternative).p
    refuse_several_studies(grouping, grouping.frame.index if ids is None else ids, p.values, number_rows(keys))
    return keys


def _subset(grouping: Grouping, groups: Ints) -> Grouping:
    """The rows of these groups, which are ascending and are renumbered from 0."""
    assert grouping.keys is not None
    number = np.full(len(grouping) + 1, -1)
    number[groups] = np.arange(len(groups))
    rows = np.flatnonzero(number[grouping.codes] >= 0)
    frame, codes = grouping.frame.take(rows), number[grouping.codes[rows]]
    return replace(grouping, frame=frame, codes=codes, sizes=grouping.sizes[groups], keys=grouping.keys[groups])
