"""The one interface behind every kind of ``ld=``.

A *source* says where each row of a table is in its LD. A *store* gives the correlations at those positions.
"""

from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
import pandas as pd

from .. import notes
from ..dependence.correlation import Piece
from ..dependence.trust import Cohort
from ..errors import LdError, listing
from ..frames.grouping import Grouping
from ..numerics import Bools, Floats, Ints

#: From some positions in a store, ascending, to the LD of those that have any. It may raise LdError.
Loader: TypeAlias = Callable[[Ints], list[Piece]]


class Store(Protocol):
    def loader(self, sets: list[Ints]) -> Loader:
        """A loader for these sets of positions, which are about to be asked for and may share a read."""


@dataclass(frozen=True)
class Rows:
    """What a source may know of the table."""

    grouping: Grouping
    ids: pd.Index | pd.Series
    directed: bool  # the signs of the effects matter to this call
    in_order: bool  # false for a partition, whose rows come in no set order
    z: Floats  # of the first P column
    decorrelates: bool
    guarded: bool  # the call itself has turned the safeguard on
    given: pd.DataFrame | None  # the variants to condition on

    def take(self, rows: Ints) -> "Rows":
        """These rows, which are whole groups. The groups keep their numbers."""
        codes = self.grouping.codes[rows]
        sizes = np.bincount(codes, minlength=len(self.grouping))
        grouping = replace(self.grouping, frame=self.grouping.frame.take(rows), codes=codes, sizes=sizes)
        return replace(self, grouping=grouping, ids=self.ids.take(rows), z=self.z[rows])


class Placed(NamedTuple):
    """Where the given variants are in a store."""

    positions: Ints  # -1 where absent
    flips: Floats
    on_the_genome: Callable[[Ints], Floats] | None = None  # from any positions to base pairs, or NaN
    palindromic: Bools | None = None
    on_other_strand: Container[int] = ()  # the groups in which a palindromic SNP cannot be trusted


@dataclass
class Located:
    """Some rows of the table, and where each is in a store."""

    rows: Ints
    positions: Ints  # -1 where absent; their order is canonical, whatever the order of the rows
    store: Store
    flips: Floats | None = None  # -1 where the store counts the other allele
    cohort: Cohort | None = None  # if the source knows it
    given: Placed | None = None


@dataclass
class Findings:
    """What a source has to say about a table. Only the thread that locates the rows adds to it."""

    notes: list[tuple[str, Ints]] = field(default_factory=list)  # each with the groups that it is for
    warnings: list[str] = field(default_factory=list)
    lost: dict[str, Ints] = field(default_factory=dict)  # the rows that have no position, by what to say of them
    first_fault: tuple[int, LdError] | None = None  # the first group that got no LD at all, and why
    id_examples: list[object] = field(default_factory=list)  # from the LD's side, to show if nothing matches
    key_examples: list[object] = field(default_factory=list)  # likewise, of a mapping's keys

    def given_but_absent(self, ids: pd.Series) -> None:
        if len(ids):
            self.warnings.append(
                f"The results are not conditional on {listing(ids.unique())}, which the LD lacks, has with other "
                "alleles, or has without variation. Give a SNP in tight LD instead."
            )

    def fault(self, groups: Ints, fault: LdError) -> None:
        if len(groups):
            self.first_fault = self.first_fault or (int(groups[0]), fault)
            self.notes.append((str(fault), groups))


@dataclass(frozen=True)
class Wording:
    """What to say of rows that a source lacks."""

    none_found: str = notes.NOT_IN_LD  # this and the next are notes
    lead_dropped: str = notes.LEAD_DROPPED
    on_dropped_rows: str = (
        "Check that the ids and the genome build are the LD's, as panel.align() shows row by row, "
        "or use a denser panel."
    )
    on_no_match: str = (
        "Name the matching column with id=. For a Panel, check the alleles and the genome build with panel.align()."
    )


class Source:
    wording = Wording()
    #: False for measured features. Their correlations are too rough to invert, and do not say who shares an effect.
    of_genotypes = True

    @property
    def has_names(self) -> bool:
        """Whether it is known that only names will match it, and no row numbers."""
        return False

    def locate(self, rows: Rows, findings: Findings) -> Iterator[Located]:
        """The rows in one part or several. Parts are made as they are needed, so few matrices are held at once."""
        raise NotImplementedError
