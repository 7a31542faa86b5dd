"""What went wrong in which groups: the ``note`` column and the call's one warning."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from .. import notes
from ..numerics import Bools, Ints

_SEPARATOR = " | "
_HARMLESS = {"", notes.P_OF_ONE, notes.ALL_EXPLAINED, notes.GIVEN_COLLINEAR}  # clean data has these too
_MOST_SUMMARISED = 8  # kinds of note in the warning


class Notes:
    """Texts, each attached to some result rows."""

    def __init__(self) -> None:
        self._entries: list[tuple[str, Ints]] = []

    def add(self, text: str, rows: Ints) -> None:
        if len(rows):
            self._entries.append((text, rows))

    def add_where(self, found: Mapping[str, Bools], rows: Ints) -> None:
        for text, where in found.items():
            self.add(text, rows[where])

    def add_if_unexplained(self, text: str, rows: Ints) -> None:
        """Attach a general reason to those of the rows that have no note yet."""
        explained = np.concatenate([rows[:0], *(noted for _, noted in self._entries)])
        self.add(text, np.setdiff1d(rows, explained))

    def repeated(self, times: int) -> "Notes":
        """The same notes once each row has become ``times`` adjacent rows."""
        wider = Notes()
        for text, rows in self._entries:
            wider.add(text, (rows[:, None] * times + np.arange(times)).ravel())
        return wider

    def column(self, length: int) -> pd.Series:
        """Each row's texts, joined in alphabetical order."""
        by_text: dict[str, list[Ints]] = {}
        for text, rows in self._entries:
            by_text.setdefault(text, []).append(rows)
        texts = [""]
        codes = np.zeros(length, dtype=np.intp)
        for text in sorted(by_text):
            rows = np.concatenate(by_text[text])
            before, which = np.unique(codes[rows], return_inverse=True)
            codes[rows] = len(texts) + which
            texts += [texts[code] + _SEPARATOR + text if code else text for code in before]
        return pd.Series(pd.Index(texts).array.take(codes))


def calls_for_a_warning(column: pd.Series) -> Bools:
    harmless = [text for text in column.unique() if _HARMLESS.issuperset(text.split(_SEPARATOR))]
    return ~column.isin(harmless).to_numpy(dtype=bool)


def joined_notes(one: pd.Series, other: pd.Series) -> pd.Series:
    """Each row's notes from both columns, once."""
    differs = one != other
    both = (one[differs] + _SEPARATOR + other[differs]).tolist()
    joined = one.copy()
    joined[differs] = [_SEPARATOR.join(sorted(set(each.split(_SEPARATOR)) - {""})) for each in both]
    return joined


def summarise(column: pd.Series) -> list[str]:
    """The commonest notes, with how many rows have each."""
    counts: Counter[str] = Counter()
    for joined, count in column.value_counts().items():
        counts.update(dict.fromkeys(joined.split(_SEPARATOR), count))
    lines = [f"  {count:,} × {text}" for text, count in counts.most_common(_MOST_SUMMARISED)]
    if len(counts) > _MOST_SUMMARISED:
        lines.append(f"  and {len(counts) - _MOST_SUMMARISED:,} other notes")
    return lines
