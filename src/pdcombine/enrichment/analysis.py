"""One analysis: sets or properties are matched to the scored genes and tested, and the findings become a frame."""

import numpy as np
import pandas as pd

from .. import notes
from ..competitive.analysis import CompetitiveTest, Findings
from ..competitive.genes import Genes
from ..competitive.members import Members
from ..dependence.correlation import Pairs
from ..errors import PdcombineError, is_much_lost, listing
from ..frames.lead import values_at
from ..frames.note_column import Notes
from ..frames.result import pvalue_columns
from ..genomics.gene_ids import gene_labels
from ..genomics.pathways import members_of
from ..numerics import Ints
from .genes import SYMBOLS, values_for
from .question import Question

_FEW_GENES = 200  # with fewer, the residuals show too little of their own tail


class Analysis:
    def __init__(self, genes: Genes, labels: pd.DataFrame, question: Question, warnings: list[str]) -> None:
        self._genes = genes
        self._labels = labels
        self._question = question
        self._warnings = warnings
        self._test = CompetitiveTest(genes, self._correlated_pairs(), question.robust, question.alternative)

    def of_sets(self, sets: pd.DataFrame) -> pd.DataFrame:
        names, members, n_dropped = self._members(sets)
        n_loci = np.bincount(members.set_of_locus, minlength=members.count)
        first = {"pathway": names, "n": members.sizes, "n_dropped": n_dropped, "n_loci": pd.array(n_loci, "Int64")}
        return self._frame(pd.DataFrame(first), self._test.of_sets(members), Notes())

    def of_properties(self, properties: pd.DataFrame) -> pd.DataFrame:
        values, own_gaps = values_for(self._labels, properties, "properties")
        n_dropped = np.isnan(values).sum(axis=0)
        noted = Notes()
        much_lost = [is_much_lost(int(count), len(values)) for count in n_dropped]
        noted.add(notes.GAPS_IN_PROPERTY, np.flatnonzero((own_gaps > 0) | much_lost))
        first = {"property": properties.columns.to_flat_index(), "n": len(values) - n_dropped, "n_dropped": n_dropped}
        counts = pd.DataFrame(first).assign(n_loci=pd.array([None] * len(n_dropped), "Int64"))
        return self._frame(counts, self._test.of_properties(values), noted)

    def _frame(self, first: pd.DataFrame, found: Findings, noted: Notes) -> pd.DataFrame:
        noted.add(notes.NO_CONTRAST, np.flatnonzero(found.lead < 0))
        noted.add(notes.BEYOND_THE_GENES, np.flatnonzero(found.bounded))
        if self._question.robust and len(self._genes) < _FEW_GENES:
            noted.add(notes.FEW_GENES, np.arange(len(first)))
        return first.assign(
            beta=found.beta,
            se=found.se,
            statistic=found.t,
            **pvalue_columns(found.logp),
            lead=values_at(self._labels["gene"], found.lead),
            pvalue_without_lead=np.exp(found.logp_without_lead),
            note=noted.column(len(first)).array,
        )

    def _members(self, sets: pd.DataFrame) -> tuple[pd.Index, Members, Ints]:
        """The sets of an allowed size, their scored genes, and how many of their genes have no score."""
        count = len(self._genes)
        place, gene = members_of(sets, self._labels, "those scored", self._warnings.append, SYMBOLS)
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
        members = Members(self._genes, int(allowed.sum()), renumbered[set_of_member[kept]], gene[kept])

        unmatched = (owner >= 0) & sets["gene"].notna().to_numpy()
        unmatched[place] = False
        repeated = sets.loc[unmatched, ["pathway", "gene"]].duplicated().to_numpy()
        n_dropped = np.bincount(owner[unmatched][~repeated], minlength=len(names))
        return names[allowed], members, n_dropped[allowed]

    def _correlated_pairs(self) -> Pairs:
        correlation = self._question.correlation
        if correlation is None:
            return Pairs(np.empty(0, dtype=np.intp), np.empty(0, dtype=np.intp), np.empty(0))
        labels = pd.Index(gene_labels(self._labels["gene"]))
        one, other = (labels.get_indexer(correlation[name]) for name in ("gene", "neighbour"))
        if len(correlation) and (one < 0).all() and (other < 0).all():
            raise PdcombineError(
                f"No gene of correlation= ({listing(correlation['gene'])}) is among those scored ({listing(labels)}). "
                "Use the same kind of id in both."
            )
        r = correlation["r"].to_numpy()
        kept = (one >= 0) & (other >= 0) & (one != other) & (r != 0)
        return Pairs(one[kept], other[kept], r[kept])
