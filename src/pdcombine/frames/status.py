"""What a call did with each row: the values of the ``status`` column of ``explain``."""

from enum import IntEnum

import pandas as pd
from pandas.api.extensions import ExtensionArray

from ..numerics import Ints


class RowStatus(IntEnum):
    """Whether a method tested a row, or else the first step at which the row was left out."""

    USED = 0
    NO_GROUP = 1
    # A result counts these in n_dropped:
    MISSING = 2
    NO_SIGN = 3
    PROPAGATED = 4
    NO_LD = 5
    ABSENT = 6
    OTHER_ALLELES = 7
    AMBIGUOUS_MATCH = 8
    AMBIGUOUS_STRAND = 9
    REPEATED = 10
    NO_VARIATION = 11
    EXPLAINED = 12
    # It counts these in n, though they have no decorrelated z-score:
    RARE = 13
    SMALL_SAMPLE = 14
    BEYOND_RANK = 15
    BONFERRONI = 16


#: These phrases are part of the released interface, and docs/reference.md lists them.
PHRASES = {
    RowStatus.USED: "used",
    RowStatus.NO_GROUP: "no group",
    RowStatus.MISSING: "missing value",
    RowStatus.NO_SIGN: "no sign",
    RowStatus.PROPAGATED: "missing value in the group",
    RowStatus.NO_LD: "no LD for the group",
    RowStatus.ABSENT: "absent from the LD",
    RowStatus.OTHER_ALLELES: "other alleles",
    RowStatus.AMBIGUOUS_MATCH: "ambiguous match",
    RowStatus.AMBIGUOUS_STRAND: "ambiguous strand",
    RowStatus.REPEATED: "repeated id",
    RowStatus.NO_VARIATION: "no variation",
    RowStatus.EXPLAINED: "explained by given",
    RowStatus.RARE: "rare",
    RowStatus.SMALL_SAMPLE: "small sample",
    RowStatus.BEYOND_RANK: "beyond the rank of the LD",
    RowStatus.BONFERRONI: "used by Bonferroni",
}


def status_values(status: Ints) -> ExtensionArray:
    """The phrase for each of an array of `RowStatus` numbers."""
    return pd.Index([PHRASES[each] for each in RowStatus]).array.take(status)
