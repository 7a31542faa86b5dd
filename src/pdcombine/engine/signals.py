"""From significant genes to independent signals, by stepwise conditional analysis.

The strongest gene is the top gene of a signal, and the other significant genes are conditioned on its lead SNP. Those
that stop being significant are assigned to that signal, and the rest go on with their conditional results. Genes that
are far apart do not affect each other, so each round takes a top gene from every part of the genome.
"""

from collections.abc import Hashable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ..columns.statistics import read_pvalues
from ..columns.values import number_rows
from ..diagnostics import Diagnostic, Diagnostics, Severity
from ..errors import OptionError, PdcombineError, as_list, is_number, listing
from ..frames.grouping import Grouping, grouping_of
from ..frames.inputs import find_ids, find_traits
from ..frames.result import THRESHOLD_ATTRIBUTE, Result, note_values
from ..ld.conditional_analysis import NEAR
from ..ld.conditioning_snps import CONDITIONING_DISTANCE, GivenRows, refuse_several_studies
from ..numerics import LN10, Floats, Ints
from ..numerics.tails import z_from_logp
from .call import Call
from .driver import ALL_EXPLAINED, run
from .signal_snps import SignalSnps

BESIDE_A_DROPPED_SNP = Diagnostic(
    "beside_a_dropped_snp",
    "a stronger SNP nearby is not in the LD, so this signal may be only the part of its effect that an earlier signal "
    "left; see why with panel.align(), or use LD that has that SNP",
)
UNLINKED_TO_SIGNAL = Diagnostic(
    "unlinked_to_signal",
    "the gene's lead is hardly in LD with its signal, so it may be a separate effect that conditioning only weakened; "
    "see pvalue_given",
    Severity.INFO,
)

_ROW = "pdcombine_row"  # a column of row numbers, through which each result gives the row of its lead
_LEAD_ROW = f"lead_{_ROW}"
_ROUNDING = 1e-9  # in -log10 P or in z; values that differ by less are equal
_TAGGED = 0.1  # the r² with a top gene's lead that an ungrouped SNP needs, to replace it
_UNLINKED = 0.05  # r²
#: The warnings that only a conditional analysis can give. Its others are about the table, and the first run gave them.
_CONDITIONAL_WARNINGS = (
    "conditioning_without_ld_n",
    "conditioning_without_positions",
    "conditioning_sizes_contradict_se",
    "conditioning_sample_size",
)


def find_signals(data: object, call: Call, threshold: float, by: object, snps: pd.DataFrame | None) -> pd.DataFrame:
    """The result of ``signals()``."""
    if snps is not None and not isinstance(snps, pd.DataFrame):
        raise PdcombineError("snps= takes the whole table of summary statistics, from before assign_genes().")
    grouping = grouping_of(data)
    keys = _analysis_keys(grouping, call, threshold, by)
    grouping = replace(grouping, frame=grouping.frame.assign(**{_ROW: np.arange(len(grouping.frame))}))
    call = replace(call, columns=replace(call.columns, lead_columns=(*call.columns.lead_columns, _ROW)))
    given = GivenRows(() if call.given is None else call.given.frames, tuple(keys.columns))
    marginal = run(grouping, replace(call, given=given) if given.frames else call)
    frame = marginal.frame
    if len(frame) != len(grouping):
        raise OptionError("signals() takes one method, one k and one column of P-values. Put traits in rows, with by=.")

    level = -np.log10(threshold) - _ROUNDING
    mlog10p = np.where(frame["mlog10p"] >= level, frame["mlog10p"], np.nan)
    rows = SignalSnps(grouping, call, keys, mlog10p >= level, snps)
    search = _Search(rows, replace(call, given=given, progress=False), level, mlog10p, _lead_rows(marginal))
    search.run()

    diagnostics = Diagnostics([*marginal.diagnostics, *search.diagnostics, *search.check_signals()])
    added = {
        "signal": rows.labels(np.where(search.top_gene < 0, -1, search.lead[search.top_gene])),
        "independent": search.top_gene == np.arange(len(frame)),
        "pvalue_given": 10.0**-search.mlog10p,
        "mlog10p_given": search.mlog10p,
    }
    position = frame.columns.get_loc(_LEAD_ROW)
    frame = frame.drop(columns=_LEAD_ROW).assign(note=note_values(diagnostics, len(frame)))
    for offset, (name, values) in enumerate(added.items()):
        frame.insert(position + offset, name, values)
    frame.attrs[THRESHOLD_ATTRIBUTE] = float(threshold)
    return replace(marginal, frame=frame, diagnostics=diagnostics).reported()


class _Search:
    """The stepwise search. Its arrays have an entry for each gene, and a *row* is one of ``snps``."""

    def __init__(self, snps: SignalSnps, call: Call, level: float, mlog10p: Floats, input_lead: Ints) -> None:
        self.snps, self.call, self.level = snps, call, level
        snps.frame[_ROW] = np.arange(len(snps.frame))
        self.mlog10p = mlog10p  # of the gene's latest test
        self.unassigned = mlog10p >= level
        # The row of its lead in its latest significant test. For a top gene, this is the SNP of the signal.
        self.lead = np.where(self.unassigned, snps.input_rows.searchsorted(input_lead), -1)
        self.top_gene = np.full(len(mlog10p), -1)  # that of its signal
        self.signals = np.empty(0, dtype=np.intp)  # the top genes, in the order in which they were found
        self.diagnostics = Diagnostics()  # of each gene's latest test

    def run(self) -> None:
        extent = self.snps.genes
        while self.unassigned.any():
            # This round's top genes are so far from every stronger gene that no gene is within reach of two of them.
            ranked = np.flatnonzero(self.unassigned)
            ranked = ranked[np.argsort(-self.mlog10p[ranked], kind="stable")]
            outranked = np.zeros(len(ranked), dtype=bool)
            for one, other in extent[ranked].pairs(extent[ranked], 2 * CONDITIONING_DISTANCE):
                outranked[one[other < one]] = True
            tops, others = ranked[~outranked], np.sort(ranked[outranked])
            if (self.snps.gene < 0).any():
                self._prefer_ungrouped_snps(np.sort(tops))
            self.top_gene[tops], self.unassigned[tops], self.signals = tops, False, np.append(self.signals, tops)

            nearest = np.full(len(others), len(tops))
            for gene, top in extent[others].pairs(extent[tops], CONDITIONING_DISTANCE):
                np.minimum.at(nearest, gene, top)
            if not len(retested := others[nearest < len(tops)]):
                continue
            result = self._test(retested, self.signals, self.lead[self.signals])
            self.mlog10p[retested] = mlog10p = result.frame["mlog10p"].to_numpy()
            self.unassigned[retested] = significant = mlog10p >= self.level
            self.lead[retested[significant]] = _lead_rows(result)[significant]
            explained = mlog10p < self.level  # a gene whose test failed is NaN, and belongs to no signal
            self.top_gene[retested[explained]] = tops[nearest[nearest < len(tops)][explained]]

            kept = np.arange(len(self.mlog10p))
            kept[retested] = -1
            self.diagnostics = self.diagnostics.take(kept)
            notes = (note for note in result.diagnostics.notes() if note.code != ALL_EXPLAINED.code)
            self.diagnostics += (note.at(retested[note.groups]) for note in notes)
            self.diagnostics += (each for each in result.diagnostics if each.code in _CONDITIONAL_WARNINGS)

    def _prefer_ungrouped_snps(self, tops: Ints) -> None:
        """Replace a top gene's lead by a stronger ungrouped SNP in LD with it, if that SNP explains the gene."""
        snps, leads = self.snps, self.lead[tops]
        # An earlier signal may have raised the lead's marginal z, so the bar is at most the gene's conditional result.
        than = np.minimum(snps.strength[leads], z_from_logp(-LN10 * self.mlog10p[tops], "two-sided"))
        which, rows = np.hstack([np.array(pairs) for pairs in snps.stronger_nearby(tops, than, ungrouped=True)])
        linked = snps.r2(tops, leads, which, rows) > _TAGGED
        if not linked.any():
            return

        # Among each lead and its candidates, take the strongest given the earlier signals.
        contested, codes = np.unique(which[linked], return_inverse=True)
        tops, leads = tops[contested], leads[contested]
        rows, codes = np.append(leads, rows[linked]), np.append(np.arange(len(tops)), codes)
        given = self._given(tops, self.signals, self.lead[self.signals])
        strength = np.nan_to_num(snps.conditional_strength(snps.grouped(rows, codes, tops), given))
        strength[: len(tops)] += _ROUNDING  # a lead wins a tie, and otherwise the label that sorts first does
        order = np.lexsort((np.array(list(map(str, snps.labels(rows)))), -strength.round(10), codes))
        best = rows[order[codes[order].searchsorted(np.arange(len(tops)))]]
        tops, best = tops[best != leads], best[best != leads]
        if len(tops):
            result = self._test(tops, np.append(self.signals, tops), np.append(self.lead[self.signals], best))
            explained = (result.frame["mlog10p"].to_numpy() < self.level) | snps.is_zero[best]
            self.lead[tops[explained]] = best[explained]

    def _test(self, genes: Ints, top_genes: Ints, signals: Ints) -> Result:
        """The results of some ascending genes, conditioned on the rows ``signals`` of those ``top_genes``."""
        number = np.full(len(self.mlog10p) + 1, -1)
        number[genes] = np.arange(len(genes))
        rows = np.flatnonzero(number[self.snps.gene] >= 0)
        grouping = self.snps.grouped(rows, number[self.snps.gene[rows]], genes)
        return run(grouping, replace(self.call, given=self._given(genes, top_genes, signals)))

    def _given(self, genes: Ints, top_genes: Ints, signals: Ints) -> GivenRows:
        """The call's ``given=``, with those of the rows ``signals`` whose top gene is within reach of some genes."""
        assert self.call.given is not None
        near = np.zeros(len(top_genes), dtype=bool)
        for signal, _ in self.snps.genes[top_genes].pairs(self.snps.genes[genes], CONDITIONING_DISTANCE):
            near[signal] = True
        return self.call.given._replace(
            signals=self.snps.with_keys(signals[near], top_genes[near]) if near.any() else None
        )

    def check_signals(self) -> Iterator[Diagnostic]:
        """Note the signals and the assignments that may be artefacts of the LD."""
        snps, signals = self.snps, self.signals
        genes = np.flatnonzero((self.top_gene >= 0) & (self.top_gene != np.arange(len(self.top_gene))))
        r2 = snps.r2(genes, self.lead[genes], np.arange(len(genes)), self.lead[self.top_gene[genes]])
        yield UNLINKED_TO_SIGNAL.at(genes[r2 < _UNLINKED])

        # If the LD lacks a causal SNP, a weaker proxy is its signal, and what that leaves can pass for another signal.
        strength, earlier = snps.strength[self.lead[signals]], np.full(len(signals), np.inf)
        for one, other in snps.genes[signals].pairs(snps.genes[signals], NEAR):
            np.minimum.at(earlier, one[other < one], strength[other[other < one]])
        than = np.maximum(strength, earlier)
        asked = np.full(len(snps.frame), -1)  # for each SNP, one signal through whose LD to look for it
        for signal, row in snps.stronger_nearby(signals, than, ungrouped=False):
            asked[row] = signal
        rows = np.flatnonzero(asked >= 0)
        dropped = np.zeros(len(asked), dtype=bool)
        dropped[rows] = np.isnan(snps.r2(signals, self.lead[signals], asked[rows], rows))
        for signal, row in snps.stronger_nearby(signals, than, ungrouped=False):
            yield BESIDE_A_DROPPED_SNP.at(signals[np.unique(signal[dropped[row]])])


def _lead_rows(result: Result) -> Ints:
    """For each gene, the value of the column of row numbers in its lead row, or -1."""
    return result.frame[_LEAD_ROW].to_numpy(dtype=np.intp, na_value=-1)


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
    if trait.signed_column is None and call.columns.two_sided:
        raise PdcombineError("signals() needs the direction of each effect. Name a signed column with sign=.")
    ids, p = find_ids(grouping, call.columns), read_pvalues(trait, call.columns.alternative).p
    refuse_several_studies(grouping, grouping.frame.index if ids is None else ids, p.values, number_rows(keys))
    return keys
