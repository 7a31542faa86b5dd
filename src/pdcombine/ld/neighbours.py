"""Whether the rows of a call without LD are SNPs that lie close together."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..columns.roles import optional_numbers, roles_of
from ..errors import listing
from ..frames.grouping import Grouping

_CLOSE = 100_000  # base pairs; LD is usual within this
_MANY = 0.1  # of the places in a group, whose next is close; leads of separate loci seldom are
_ROWS_JUDGED = 20_000


def unheeded_ld(grouping: Grouping, methods: list[str]) -> Iterator[str]:
    """A warning, if there is cause, for these methods, which take their rows to be independent."""
    roles = roles_of(grouping.frame.columns)
    if not (methods and roles.candidates["effect_allele"] and roles.candidates["pos"]):
        return
    last_group = np.searchsorted(grouping.sizes.cumsum(), _ROWS_JUDGED)
    rows = np.flatnonzero((grouping.codes <= last_group) & (grouping.codes >= 0))[: 2 * _ROWS_JUDGED]
    some = grouping.frame.take(rows)
    pos = optional_numbers(some, "pos")
    chrom = some.iloc[:, roles.candidates["chrom"][0]].astype(str).array if roles.candidates["chrom"] else 0
    places = pd.DataFrame({"group": grouping.codes[rows], "chrom": chrom, "pos": np.nan if pos is None else pos})
    places = places.drop_duplicates().sort_values("pos")
    gaps = places.groupby(["group", "chrom"])["pos"].diff()
    if np.count_nonzero(gaps < _CLOSE) > _MANY * len(places):
        yield (
            f"The rows are SNPs that lie close together, and {listing(methods, 9)} took them to be independent, so "
            'the results may be far too small. Give their LD as ld=, or ld="independent" if they are so.'
        )
