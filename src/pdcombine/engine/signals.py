"""From significant genes to independent signals.

The strongest gene heads a signal, and its lead SNP is given to the other significant genes. Those that stop being
significant belong to that signal, and the rest go on by their conditional results. Genes that are far apart do not
affect each other, so each round takes a head from every part of the genome.
"""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from .. import notes
from ..columns.roles import find_column
from ..columns.statistics import read_pvalues
from ..columns.values import numbered, numbers
from ..errors import OptionError, PdcombineError, as_list, is_number, listing, warn
from ..frames.grouping import Grouping, grouping_of
from ..frames.inputs import find_ids, find_traits
from ..frames.note_column import calls_for_a_warning, joined_notes, summarise
from ..frames.result import values_at
from ..genomics.chromosomes import normalise_chromosomes
from ..genomics.tables import SPAN
from ..numerics import Bools, Floats, Ints
from ..numerics.ragged import Groups
from .call import Call, Given
from .conditions import REACH
from .driver import run
from .studies import refuse_several_studies

_ROW = "pdcombine_row"
_LEAD_ROW = f"lead_{_ROW}"


def find_signals(data: object, call: Call, threshold: float, by: object) -> pd.DataFrame:
    grouping = grouping_of(data)
    keys = _checked(grouping, call, threshold, by)
    _check_the_rows(grouping, call, numbered(keys))
    grouping = replace(grouping, frame=grouping.frame.assign(**{_ROW: np.arange(len(grouping.frame))}))
    call = replace(call, inputs=replace(call.inputs, lead_columns=(*call.inputs.lead_columns, _ROW)))
    if call.given is not None:
        call = replace(call, given=Given(call.given.frames, tuple(keys.columns)))
    result = run(grouping, call)
    if len(result) != len(grouping):
        raise OptionError("signals() takes one method, one k and one column of P-values. Put traits in rows, with by=.")

    search = _Search(grouping, call, keys, result, -np.log10(threshold))
    while search.open.any():
        search.take_a_round()
    noted = search.notes[calls_for_a_warning(search.notes) & (search.notes != result["note"])]
    if len(noted):
        warn(
            "\n".join(
                [
                    f"{len(noted):,} of {len(result):,} groups have a note once other signals are given.",
                    *summarise(noted),
                ]
            )
        )
    place = result.columns.get_loc(_LEAD_ROW)
    added = {
        "signal": values_at(search.leads, search.head),
        "independent": search.head == np.arange(len(result)),
        "pvalue_given": 10.0**-search.strength,
        "mlog10p_given": search.strength,
    }
    result = result.drop(columns=_LEAD_ROW).assign(note=joined_notes(result["note"], search.notes))
    for offset, (name, values) in enumerate(added.items()):
        result.insert(place + offset, name, values)
    return result


def _checked(grouping: Grouping, call: Call, threshold: float, by: object) -> pd.DataFrame:
    """Each group's values of the keys that are analysed apart."""
    if not (is_number(threshold) and 0 < threshold < 1):
        raise PdcombineError(f"threshold={threshold!r} is not allowed. Give a P-value, such as 2.5e-6.")
    if grouping.keys is None:
        raise PdcombineError('signals() compares groups. Group the SNPs first, as in groupby("gene").')
    call.check_that_it_can_be_given("signals()")
    names: list[Hashable] = [] if by is None else as_list("by", by)
    keys = grouping.named_keys()
    if not all(pd.api.types.is_hashable(name) and name in keys.columns for name in names):
        raise OptionError(f"by= takes names of the group keys, which are {listing(keys.columns)}.")
    return keys[list(dict.fromkeys(names))]


def _check_the_rows(grouping: Grouping, call: Call, analysis: Ints) -> None:
    """What conditioning would refuse, whichever groups are significant."""
    trait = find_traits(grouping, call.inputs)[0]
    if trait.direction is None and call.inputs.two_sided:
        raise PdcombineError("signals() needs the direction of each effect. Name a signed column with sign=.")
    ids = find_ids(grouping, call.inputs)
    values = read_pvalues(trait, call.inputs.alternative).p.values
    refuse_several_studies(grouping, grouping.frame.index if ids is None else ids, values, analysis)


class _Search:
    """Each array has a value for each group."""

    def __init__(self, grouping: Grouping, call: Call, keys: pd.DataFrame, result: pd.DataFrame, level: float) -> None:
        self._call, self._keys, self._level = call, keys, level
        self.open = (result["mlog10p"] >= level).to_numpy(copy=True)  # significant, and of no signal yet
        self.strength = np.where(self.open, result["mlog10p"], np.nan)
        self.head = np.full(len(result), -1)  # the group that heads its signal
        self.leads = result["lead"].copy()
        self.notes = result["note"].copy()
        self._lead_rows = result[_LEAD_ROW].to_numpy(dtype=np.intp, na_value=-1).copy()
        self._frame = grouping.frame
        self._significant = np.flatnonzero(self.open)
        self._rows = _subset(grouping, self._significant)
        self._spans = np.full((2, len(result)), np.nan)
        self._spans[:, self._significant] = _spans(self._rows)
        self._analysis = numbered(keys)

    def take_a_round(self) -> None:
        groups = np.flatnonzero(self.open)
        groups = groups[np.lexsort((groups, -self.strength[groups]))]
        outranked = np.tril(self._within(groups, groups, 2 * REACH), -1).any(axis=1)  # so none is near two heads
        heads, others = groups[~outranked], np.sort(groups[outranked])
        self.head[heads], self.open[heads] = heads, False
        near = self._within(others, heads, REACH)
        again = others[near.any(axis=1)]
        if len(again):
            self._test_again(again)
            explained = self.strength[again] < self._level  # a group whose test failed is of no signal
            self.head[again[explained]] = heads[near[near.any(axis=1)].argmax(axis=1)][explained]
            self.open[again] = self.strength[again] >= self._level

    def _within(self, groups: Ints, others: Ints, distance: float) -> Bools:
        """A group without positions may be near any."""
        start, end = self._spans
        apart = (start[groups, None] > end[others] + distance) | (end[groups, None] < start[others] - distance)
        return ~apart & (self._analysis[groups, None] == self._analysis[others])

    def _test_again(self, groups: Ints) -> None:
        heads = np.flatnonzero(self.head == np.arange(len(self.head)))
        heads = heads[self._within(heads, groups, REACH).any(axis=1)]
        leads = self._frame.take(self._lead_rows[heads])
        for name, values in self._keys.items():
            leads[name] = values.array.take(heads)
        earlier = () if self._call.given is None else self._call.given.frames
        call = replace(self._call, given=Given((*earlier, leads), tuple(self._keys.columns)), progress=False)
        found = run(_subset(self._rows, self._significant.searchsorted(groups)), call, tell=lambda message: None)
        self.strength[groups] = found["mlog10p"]
        self._lead_rows[groups] = found[_LEAD_ROW].to_numpy(dtype=np.intp, na_value=-1)
        self.notes.iloc[groups] = found["note"].replace(notes.ALL_EXPLAINED, "").array
        led = found["lead"].notna().to_numpy()
        self.leads.iloc[groups[led]] = found["lead"].array[led]


def _subset(grouping: Grouping, groups: Ints) -> Grouping:
    assert grouping.keys is not None
    number = np.full(len(grouping) + 1, -1)
    number[groups] = np.arange(len(groups))
    rows = np.flatnonzero(number[grouping.codes] >= 0)
    frame, codes = grouping.frame.take(rows), number[grouping.codes[rows]]
    return replace(grouping, frame=frame, codes=codes, sizes=grouping.sizes[groups], keys=grouping.keys[groups])


def _spans(grouping: Grouping) -> Floats:
    """Each group's first and last place on the genome, or NaN if a SNP's is unknown."""
    chrom, pos = (find_column(grouping.frame, role) for role in ("chrom", "pos"))
    if chrom is None or pos is None or not len(grouping):
        return np.full((2, len(grouping)), np.nan)
    number = pd.factorize(normalise_chromosomes(chrom))[0]
    places = np.where(number < 0, np.nan, number * SPAN + numbers(pos))
    groups = Groups(grouping.codes, grouping.sizes)
    unknown = groups.sum(np.isnan(places).astype(float)) > 0
    return np.where(unknown, np.nan, [groups.min(np.nan_to_num(places)), groups.max(np.nan_to_num(places))])
