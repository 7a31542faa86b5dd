"""A panel for each value of the first group key, such as one for each ancestry."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from .. import notes
from ..errors import LdError, PdcombineError, listing
from ..numerics import Ints
from .source import Findings, Located, Rows, Source


class PanelMapping(Source):
    def __init__(self, panels: Mapping[Hashable, Source]) -> None:
        """The panels are all of one kind."""
        self.panels = panels
        self._first = next(iter(panels.values()))
        self.wording = self._first.wording
        self.of_genotypes = self._first.of_genotypes

    @property
    def has_names(self) -> bool:
        return self._first.has_names

    def locate(self, rows: Rows, findings: Findings) -> Iterator[Located]:
        grouping = rows.grouping
        if grouping.keys is None:
            raise PdcombineError(
                f"ld= has a panel for each of {listing(self.panels)}, but the rows are not grouped. Group by the "
                'column with those values first, as in groupby(["ancestry", "gene"]).'
            )
        findings.key_examples = list(self.panels)
        value_of_group, values = pd.factorize(grouping.keys.get_level_values(0), use_na_sentinel=False)
        value_of_row = np.append(value_of_group, -1)[grouping.codes]
        for number, value in enumerate(values.tolist()):
            if value in self.panels:
                members = np.flatnonzero(value_of_row == number)
                yield from self._in_its_panel(value, rows, members, findings)
            else:
                findings.fault(np.flatnonzero(value_of_group == number), LdError(notes.NO_PANEL))

    def _in_its_panel(self, value: Hashable, rows: Rows, members: Ints, findings: Findings) -> Iterator[Located]:
        own = Findings()
        for located in self.panels[value].locate(rows.take(members), own):
            yield replace(located, rows=members[located.rows])
        findings.notes += own.notes
        findings.warnings += [f"For {value!r}: {warning}" for warning in own.warnings]
        findings.id_examples = own.id_examples
        for cause, lost in own.lost.items():
            findings.lost[cause] = np.append(findings.lost.get(cause, lost[:0]), members[lost])
