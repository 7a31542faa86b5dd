"""Saying what a call with LD has lost: many of its rows, or the signal of a group's lead."""

from collections.abc import Iterable, Iterator

import numpy as np

from .. import notes
from ..errors import is_large_loss
from ..frames.table import Table
from ..ld.source import Findings, Wording
from ..methods.base import SUGGESTIVE, Dependence, MethodResult
from ..methods.pvalues import GroupedPValues
from ..numerics import Bools, Ints

_FAR_LARGER = np.log(100)


def lost_rows(table: Table, usable: Bools, used: Bools, findings: Findings, wording: Wording) -> Iterator[str]:
    """A warning with the counts by cause, if many of the rows that have a P-value got no LD."""
    one_side = slice(None, None, len(table.sides))
    by_trait = (usable & ~used).reshape(table.width, -1)[one_side]
    total = int(np.count_nonzero(by_trait))
    rows = int(np.count_nonzero(usable.reshape(table.width, -1)[one_side]))
    if not is_large_loss(total, rows):
        return
    counts = {cause: int(np.count_nonzero(by_trait[:, which])) for cause, which in findings.lost.items()}
    remainder = "do not vary there or have a note" if counts else "are not in the LD or have a note"
    counts[remainder] = total - sum(counts.values())
    causes = ", ".join(f"{count:,} {cause}" for cause, count in counts.items() if count)
    yield f"{total:,} of {rows:,} rows were dropped: {causes}. {wording.on_dropped_rows}"


def note_lost_leads(
    table: Table,
    used: GroupedPValues,
    cells: Ints,
    outcomes: Iterable[tuple[MethodResult, Dependence]],
    fewer_scores: Bools,
    wording: Wording,
) -> None:
    """Note the results that are dull though Bonferroni's correction of the group's best row is not.

    A method may well be dull there by its nature. So the best row has to have been dropped, or decorrelation has
    to have left fewer scores than rows.
    """
    if not len(cells):
        return
    everything, covered = table.sample(None if table.valid is None else np.flatnonzero(table.valid))
    among = np.searchsorted(covered, cells)
    best = everything.min_logp[among]
    bonferroni = best + np.log(everything.n[among])
    dropped = best < used.min_logp
    for outcome, null in outcomes:
        discarded = ~dropped & fewer_scores[cells] & (null is Dependence.DECORRELATED)
        lost = (bonferroni < SUGGESTIVE) & (outcome.logp > np.maximum(SUGGESTIVE, bonferroni + _FAR_LARGER))
        found = {wording.lead_dropped: lost & dropped, notes.LEAD_DISCARDED: lost & discarded}
        outcome.note(found)
