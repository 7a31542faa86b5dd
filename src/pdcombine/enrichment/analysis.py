"""One analysis: every set, or every property, against one list of scored genes."""

import numpy as np
import pandas as pd

from .. import notes
from ..dependence.correlation import Pairs
from ..errors import PdcombineError, is_much_lost, listing
from ..frames.lead import values_at
from ..frames.note_column import Notes
from ..frames.result import pvalue_columns
from ..genomics.gene_ids import gene_labels
from ..genomics.pathways import members_of
from ..numerics import LN2, Bools, Floats, Ints
from ..numerics.ragged import Groups
from .genes import SYMBOLS, Genes, clipped, values_for
from .members import LOCUS_GAP, Members
from .question import Question
from .regression import Fit, Regression
from .robust import Robust, Tails
from .weights import Weights

_FEW_GENES = 200  # with fewer, the residuals show too little of their own tail
_ROUNDING = 1e-12  # of a property's size; a smaller range is no variation
_NOTHING_LEFT = 1e-6  # of a property's spread, once the covariates are taken out


class Analysis:
    def __init__(self, genes: Genes, question: Question, warnings: list[str]) -> None:
        self._genes = genes
        self._question = question
        self._warnings = warnings
        weights = Weights.of(len(genes), self._correlated_pairs(), question.robust)
        self._regression = Regression(genes, weights, question.robust)
        self._robust = Robust(genes, self._regression) if question.robust else None

    def of_sets(self, sets: pd.DataFrame) -> pd.DataFrame:
        names, members, n_dropped = self._members(sets)
        fit, tails = self._test_sets(members)
        adds = self._regression.residuals[members.gene] * self._directions(fit)[members.owner]
        by_set = Groups(members.owner, members.sizes)
        best = by_set.at_most(-adds, by_set.min(-adds))
        lead = best[np.unique(members.owner[best], return_index=True)[1]]
        _, without_lead = self._test_sets(members.without(np.isin(members.locus, members.locus[lead])))
        n_loci = np.bincount(members.set_of_locus, minlength=members.count)
        first = {"pathway": names, "n": members.sizes, "n_dropped": n_dropped, "n_loci": pd.array(n_loci, "Int64")}
        return self._frame(pd.DataFrame(first), fit, tails, members.gene[lead], without_lead, Notes())

    def of_properties(self, properties: pd.DataFrame) -> pd.DataFrame:
        values, own_gaps = values_for(self._genes.labels, properties, "properties")
        n_dropped = np.isnan(values).sum(axis=0)
        residuals = self._residuals(clipped(values))
        fit, tails = self._test_properties(residuals)
        lead = np.argmax(residuals * self._regression.residuals[:, None] * self._directions(fit), axis=0)
        _, without_lead = self._test_properties(self._regression.residual(np.where(self._near(lead), 0, residuals)))
        noted = Notes()
        much_lost = [is_much_lost(int(count), len(values)) for count in n_dropped]
        noted.add(notes.GAPS_IN_PROPERTY, np.flatnonzero((own_gaps > 0) | much_lost))
        first = {"property": properties.columns.to_flat_index(), "n": len(values) - n_dropped, "n_dropped": n_dropped}
        counts = pd.DataFrame(first).assign(n_loci=pd.array([None] * len(n_dropped), "Int64"))
        return self._frame(counts, fit, tails, lead, without_lead, noted)

    def _test_sets(self, members: Members) -> tuple[Fit, Tails]:
        fit = self._regression.fit_sets(members.indicators())
        return fit, self._student(fit) if self._robust is None else self._robust.of_sets(members, fit)

    def _test_properties(self, residuals: Floats) -> tuple[Fit, Tails]:
        fit = self._regression.fit_properties(residuals)
        return fit, self._student(fit) if self._robust is None else self._robust.of_properties(residuals, fit)

    def _student(self, fit: Fit) -> Tails:
        return Tails(*self._regression.student(fit), bounded=np.zeros(len(fit.d), dtype=bool))

    def _logp(self, tails: Tails) -> Floats:
        both = np.minimum(np.minimum(tails.upper, tails.lower) + LN2, 0)
        logp = {"greater": tails.upper, "less": tails.lower, "two-sided": both}[self._question.alternative]
        return np.where(np.isnan(tails.t), np.nan, logp)

    def _directions(self, fit: Fit) -> Floats:
        """For each test, 1 if a high score adds to its evidence, and -1 if a low one does."""
        if self._question.alternative == "two-sided":
            return np.where(fit.beta < 0, -1.0, 1.0)
        return np.full(len(fit.beta), 1.0 if self._question.alternative == "greater" else -1.0)

    def _frame(
        self, first: pd.DataFrame, fit: Fit, tails: Tails, lead: Ints, without_lead: Tails, noted: Notes
    ) -> pd.DataFrame:
        untestable = np.isnan(fit.d)
        noted.add(notes.NO_CONTRAST, np.flatnonzero(untestable))
        noted.add(notes.BEYOND_THE_GENES, np.flatnonzero(tails.bounded & (tails.t * self._directions(fit) > 0)))
        if self._robust is not None and len(self._genes) < _FEW_GENES:
            noted.add(notes.FEW_GENES, np.arange(len(first)))
        null_se = np.sqrt(self._regression.total / self._regression.degrees / fit.d)
        return first.assign(
            beta=fit.beta,
            se=np.divide(fit.beta, tails.t, out=null_se, where=tails.t != 0),
            statistic=tails.t,
            **pvalue_columns(self._logp(tails)),
            lead=values_at(self._genes.labels["gene"], np.where(untestable, -1, lead)),
            pvalue_without_lead=np.where(untestable, np.nan, np.exp(self._logp(without_lead))),
            note=noted.column(len(first)).array,
        )

    def _members(self, sets: pd.DataFrame) -> tuple[pd.Index, Members, Ints]:
        """The sets of an allowed size, their scored genes, and how many of their genes have no score."""
        count = len(self._genes)
        place, gene = members_of(sets, self._genes.labels, "those scored", self._warnings.append, SYMBOLS)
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

    def _residuals(self, values: Floats) -> Floats:
        """What the covariates leave of each property. A gap gets the value that they predict, so it has no say."""
        design = self._regression.design
        for column in values.T:
            gaps = np.isnan(column)
            if gaps.any():
                column[gaps] = design[gaps] @ np.linalg.lstsq(design[~gaps], column[~gaps], rcond=None)[0]
        residuals = self._regression.residual(values - values.mean(axis=0))
        varies = np.ptp(values, axis=0) > _ROUNDING * np.abs(values).max(axis=0)
        is_left = residuals.std(axis=0) > _NOTHING_LEFT * values.std(axis=0)
        return np.where(varies & is_left, residuals, 0)

    def _near(self, leads: Ints) -> Bools:
        """Genes × leads: those within a locus's reach of each."""
        genes = self._genes
        gap = np.maximum(genes.start[:, None] - genes.end[leads], genes.start[leads] - genes.end[:, None])
        return (genes.chromosome[:, None] == genes.chromosome[leads]) & ~(gap > LOCUS_GAP)

    def _correlated_pairs(self) -> Pairs:
        correlation = self._question.correlation
        if correlation is None:
            return Pairs(np.empty(0, dtype=np.intp), np.empty(0, dtype=np.intp), np.empty(0))
        labels = pd.Index(gene_labels(self._genes.labels["gene"]))
        one, other = (labels.get_indexer(correlation[name]) for name in ("gene", "neighbour"))
        if len(correlation) and (one < 0).all() and (other < 0).all():
            raise PdcombineError(
                f"No gene of correlation= ({listing(correlation['gene'])}) is among those scored ({listing(labels)}). "
                "Use the same kind of id in both."
            )
        r = correlation["r"].to_numpy()
        kept = (one >= 0) & (other >= 0) & (one != other) & (r != 0)
        return Pairs(one[kept], other[kept], r[kept])
