"""One analysis: sets or properties are matched to the scored genes and tested, and the findings become a frame."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .. import notes
from ..columns.values import column
from ..errors import PdcombineError, is_large_loss, listing
from ..frames.note_column import Notes
from ..frames.result import pvalue_columns, values_at
from ..numerics import Ints
from .coexpression import ScoreCorrelation
from .competitive_test import CompetitiveResult, CompetitiveTest
from .dependence import correlated_pairs
from .membership import SetMembership
from .options import Measured, Question
from .regression import GenePairs
from .scored_genes import Scored, members_among, values_for

_FEW_GENES = 200  # with fewer, the residuals show too little of their own tail
_MOST_OF_ONE_NAME = 2  # as a gene on X and Y has


class Analysis:
    def __init__(self, scored: Scored, question: Question, powers: tuple[int, ...], warnings: list[str]) -> None:
        """``powers`` are as `ScoreCorrelation` has them."""
        self._genes, self._labels, self._rows, residual_rows = scored
        self._question = question
        self._warnings = warnings
        given = question.correlation
        correlation: GenePairs | ScoreCorrelation | float
        if isinstance(given, pd.DataFrame):
            correlation = correlated_pairs(self._labels, given, warnings)
        elif isinstance(given, Measured):
            correlation = ScoreCorrelation(np.nan_to_num(given.units[residual_rows], copy=False), powers)
        else:
            correlation = given or GenePairs.none()
        self._test = CompetitiveTest(self._genes, correlation, question.robust, question.alternative)

    def test_sets(self, sets: pd.DataFrame) -> pd.DataFrame:
        names, members, n_dropped = self._members(sets)
        n_loci = np.bincount(members.set_of_locus, minlength=members.count)
        first = {"pathway": names, "n": members.sizes, "n_dropped": n_dropped, "n_loci": pd.array(n_loci, "Int64")}
        return self._frame(pd.DataFrame(first), self._test.test_sets(members), Notes())

    def test_properties(self, properties: pd.DataFrame) -> pd.DataFrame:
        values, own_gaps = values_for(self._labels, properties, "properties")
        n_dropped = np.isnan(values).sum(axis=0)
        noted = Notes()
        much_lost = [is_large_loss(int(count), len(values)) for count in n_dropped]
        noted.add(notes.GAPS_IN_PROPERTY, np.flatnonzero((own_gaps > 0) | much_lost))
        first = {"property": properties.columns.to_flat_index(), "n": len(values) - n_dropped, "n_dropped": n_dropped}
        counts = pd.DataFrame(first).assign(n_loci=pd.array([None] * len(n_dropped), "Int64"))
        return self._frame(counts, self._test.test_properties(values), noted)

    def _frame(self, first: pd.DataFrame, found: CompetitiveResult, noted: Notes) -> pd.DataFrame:
        noted.add(notes.NO_CONTRAST, np.flatnonzero(found.lead < 0))
        noted.add(notes.BEYOND_THE_GENES, np.flatnonzero(found.bounded))
        if self._question.robust and len(self._genes) < _FEW_GENES:
            noted.add(notes.FEW_GENES, np.arange(len(first)))
        leads = {
            f"lead_{name}": column(self._rows, name, "lead_columns") for name in self._question.inputs.lead_columns
        }
        return first.assign(
            beta=found.beta,
            se=found.se,
            statistic=found.t,
            **pvalue_columns(found.logp),
            lead=values_at(self._labels["gene"], found.lead),
            **{name: values_at(values, found.lead) for name, values in leads.items()},
            pvalue_without_lead=np.exp(found.logp_without_lead),
            note=noted.column(len(first)).array,
        )

    def _members(self, sets: pd.DataFrame) -> tuple[pd.Index, SetMembership, Ints]:
        """The sets of an allowed size, their scored genes, and how many of their genes have no score."""
        count = len(self._genes)
        place, gene = members_among(sets, self._labels, self._question, self._warnings)
        self._warnings += _shared_names(sets["gene"], place)
        owner, names = pd.factorize(sets["pathway"])
        set_of_member, gene = np.divmod(np.unique(owner[place] * count + gene), count)
        sizes = np.bincount(set_of_member, minlength=len(names))
        least, most = self._question.size
        allowed = (sizes >= least) & (sizes <= most)
        if not allowed.any():
            raise PdcombineError(
                f"No set has a number of scored genes that size= allows: they have {sizes.min(initial=count)} to "
                f"{sizes.max(initial=0)}. Give another size=, such as size=(2, None)."
            )
        kept = allowed[set_of_member]
        renumbered = np.cumsum(allowed) - 1
        members = SetMembership(self._genes, int(allowed.sum()), renumbered[set_of_member[kept]], gene[kept])

        unmatched = (owner >= 0) & sets["gene"].notna().to_numpy()
        unmatched[place] = False
        repeated = sets.loc[unmatched, ["pathway", "gene"]].duplicated().to_numpy()
        n_dropped = np.bincount(owner[unmatched][~repeated], minlength=len(names))
        return names[allowed], members, n_dropped[allowed]


def _shared_names(members: pd.Series, matched: Ints) -> Iterator[str]:
    """``matched`` has a member's place once for each gene that goes by its name."""
    counts = np.bincount(matched, minlength=len(members))
    if counts.max(initial=0) > _MOST_OF_ONE_NAME:
        shared = listing(members[counts > _MOST_OF_ONE_NAME].unique())
        yield (
            f"The sets name {shared}, which up to {counts.max():,} genes share, and all of those count as members. "
            "Use sets of ids, or drop those genes."
        )
