"""Following up the sets of ``enrich``: the genes that drive each set, and the set that explains an overlapping one.

The *leading edge* is that of GSEA (Subramanian and others, 2005). *Collapsing* is forward selection by conditional
tests, much as in fgsea's ``collapsePathways``. Both describe a result, and neither has an error rate of its own.
"""

from collections.abc import Callable

import numpy as np

from ..methods.multiple_testing import adjusted_p, is_rejected
from ..numerics import Array, Floats, Ints
from ..numerics.ragged import Groups
from .membership import SetMembership

_LEVEL = 0.05  # the false discovery rate of the sets to collapse, and the level of their conditional tests
_CLEARLY_SEPARATE = 0.005  # a conditional P-value
_END_OF_SET = "\x1e"  # ASCII's record separator, so that all the names can be joined at once


def leading_edges(members: SetMembership, order: Ints, directions: Floats, names: Array) -> list[str]:
    """Each set's members up to the peak of GSEA's running sum, strongest first and joined by ";".

    ``order`` lists the genes by descending z. ``directions`` is -1 for a set that is read from the other end, and
    otherwise 1. ``names`` has the text of each member.

    Along the ordered genes, the sum rises at a member by its share of the set's Σ|z|, and falls at any other gene by
    1 / (the number of other genes).
    """
    count, sizes = len(order), members.sizes
    rank = order.argsort()[members.gene]
    rank = np.where(directions[members.gene_set] > 0, rank, count - 1 - rank)
    ranked = np.lexsort((rank, members.gene_set))  # the members stay sorted by set
    by_set, starts = Groups(members.gene_set, sizes), np.cumsum(sizes) - sizes

    weights = np.abs(members.genes.z[members.gene[ranked]])
    gained = np.cumsum(weights)
    gained -= by_set.spread((gained - weights)[starts])
    place = np.arange(len(ranked)) - starts[members.gene_set]
    running = gained / by_set.spread(np.maximum(by_set.sum(weights), np.finfo(float).tiny))
    running -= (rank[ranked] - place) / np.maximum(count - sizes, 1)[members.gene_set]

    peak = by_set.min(np.where(running == by_set.spread(-by_set.min(-running)), place, np.inf))
    in_edge = place <= by_set.spread(peak)
    endings = np.where(place == by_set.spread(peak), _END_OF_SET, ";").astype(object)
    return "".join((names[ranked] + endings)[in_edge]).split(_END_OF_SET)[:-1]


def collapse(logp: Floats, tie_break: Ints, given: Callable[[int, Ints], Floats]) -> tuple[Ints, Floats]:
    """Each set's parent, or -1 if it is not significant; and its ln P given that parent, or NaN if it is its own.

    ``given(parent, sets)`` is the ln P of some ascending sets with the parent as a covariate. That is NaN for a set
    that has the parent's genes, which it explains too.

    A set is explained if its conditional P exceeds 0.05. That alone would leave one in twenty of a parent's
    overlapping sets by chance. So it is also explained if it loses half of its ln P, and what is left exceeds 0.005.
    """
    tested = np.flatnonzero(~np.isnan(logp))
    parent, conditional = np.full(len(logp), -1), np.full(len(logp), np.nan)
    if not len(tested):
        return parent, conditional
    adjusted, _ = adjusted_p("fdr_bh", np.exp(logp[tested]), logp[tested], np.zeros(len(tested), dtype=np.intp))
    significant = tested[is_rejected(adjusted, _LEVEL)]
    for strongest in significant[np.lexsort((tie_break[significant], logp[significant].round(9)))].tolist():
        if parent[strongest] >= 0:
            continue
        parent[strongest] = strongest
        if len(others := significant[parent[significant] < 0]):
            found = given(strongest, others)
            limit = np.clip(logp[others] / 2, np.log(_CLEARLY_SEPARATE), np.log(_LEVEL))
            explained = ~(found <= limit)
            parent[others[explained]], conditional[others[explained]] = strongest, found[explained]
    return parent, conditional
