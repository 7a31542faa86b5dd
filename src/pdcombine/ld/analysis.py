"""The third pass of a call with ``ld=``: each method on all the groups at once, given what the LD said of them."""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from ..diagnostics import Diagnostic
from ..frames.status import RowStatus
from ..frames.table import Table
from ..methods.base import SUGGESTIVE, Component, Dependence, Method, MethodResult, Statistic
from ..methods.order_statistics import Bonferroni
from ..methods.pvalues import GroupedPValues, PValues
from ..numerics import LN2, Bools, Floats, Ints
from ..numerics.caching import cached_property
from ..numerics.tails import logp_from_z
from .group import LdResults
from .monte_carlo import IMPRECISE_SE
from .passes import LdOptions

ALL_FILTERED = Diagnostic(
    "all_filtered",
    "no SNP is common and well sampled enough to decorrelate, so this is Bonferroni's P-value, which is "
    "conservative; omnibus or decorrelate=False can use such SNPs, if they have ten or more minor alleles in the study",
)
WEAK_DIRECTIONS = Diagnostic(
    "weak_directions",
    "the result rests on the LD's weakest directions, where a few individuals or rounding can create a false signal; "
    "give the number of individuals behind the LD as ld_n, and leave out keep_variance",
)
UPPER_BOUND = Diagnostic("upper_bound", "no simulated draw was as extreme, so the P-value is only an upper bound")
IMPRECISE = Diagnostic("imprecise", "the simulated P-value is imprecise (see pvalue_se); raise n_resamples")
UNRELIABLE_TAIL = Diagnostic(
    "unreliable_tail",
    "importance sampling is unreliable for this method so far in the tail, and the P-value may be many times too "
    "small, whatever pvalue_se says; use art or fisher, or a k or r of at most 5",
)
OVERDISPERSED_NULL = Diagnostic(
    "overdispersed_null",
    "missing genotypes or an indefinite matrix widen the correlated null, so the P-value may be several times too "
    "large; use LD from complete or imputed genotypes",
)

_RELIABLE_RANKS, _RELIABLE_TAIL = 5, np.log(1e-6)  # for a method that needs every rank, either is enough
_MOSTLY_CANCELLING = 4  # times the ln P that independent rows would give


@dataclass(frozen=True)
class LdAnalysis:
    """A table with its LD results. Arrays and notes that come from here number all the groups of the table."""

    table: Table  # with conditional z-scores in place of the observed ones, if the call has given=
    ld: LdResults
    options: LdOptions
    unused_status: Ints  # for each row, its `RowStatus` if it has a P-value and the LD does not use it

    @property
    def dependence(self) -> Dependence:
        return Dependence.DECORRELATED if self.options.decorrelate else Dependence.CORRELATED

    @cached_property
    def observed(self) -> tuple[GroupedPValues, Ints]:
        """The P-values of the rows that have LD, and the groups that have any such row."""
        return self.table.grouped(self.ld.used)

    @cached_property
    def decorrelated(self) -> tuple[GroupedPValues, Ints]:
        """The P-values of the decorrelated z-scores, and the groups that have any."""
        return self.table.grouped_z(self.ld.decorrelated_z[self.ld.decorrelated], self.ld.decorrelated)

    @cached_property
    def partly_decorrelated(self) -> tuple[GroupedPValues, Ints]:
        """The same for the z-scores of the ridge test, if the options ask for them."""
        return self.table.grouped_z(self.ld.ridge_z[self.ld.in_ridge], self.ld.in_ridge)

    @cached_property
    def best_row(self) -> tuple[Floats, Floats]:
        """Each group's smallest ln P and its number of rows, with the rows that have no LD included.

        Such a row cannot be conditioned. So it loses as much of its |z| as conditioning took from any row of its group.
        """
        table = self.table
        pvalues, groups = table.grouped(table.valid)
        if (removed := self.ld.conditioning["z_removed"]).any():
            assert table.valid is not None
            z, loss = pvalues.z, np.where(self.ld.used, 0, removed[table.group])[table.valid]
            logp = logp_from_z(z - np.clip(z, -loss, loss), table.alternative)
            pvalues = replace(pvalues, p=PValues(np.where(loss > 0, logp, pvalues.p.log)))
        return self.per_group(pvalues.min_logp, groups), self.per_group(pvalues.n, groups)

    @cached_property
    def fully_explained(self) -> Bools:
        """The groups of which the conditioning SNPs leave nothing to test."""
        if not self.ld.conditioned.any():
            return np.zeros(self.table.n_groups, dtype=bool)
        return self.table.any_row(np.isnan(self.ld.conditional_z)) & ~self.table.any_row(self.ld.used)

    def rows_used_by(self, method: Method) -> Bools:
        """The rows on which a method's results depend. Decorrelation uses those that pass its filters, if any do."""
        ways = {dependence for _, dependence in method.components(self.dependence)}
        if not ways <= {Dependence.DECORRELATED, Dependence.RIDGE}:
            return self.ld.used
        if Dependence.RIDGE in ways:
            return self.ld.in_ridge
        return self.ld.passes_filters | (self.ld.used & (self.ld.n_eff == 0)[self.table.group])

    def n_eff(self, dependence: Dependence) -> Ints:
        """The column ``n_eff`` of a method that allows for dependence in this way."""
        return {Dependence.RIDGE: self.ld.ridge_rank, Dependence.CORRELATED: self.ld.rank}.get(
            dependence, self.ld.n_eff
        )

    def row_status(self, dependence: Dependence) -> Ints:
        """The `RowStatus` of each row that has a P-value, in a test that allows for dependence in this way."""
        ld = self.ld
        status = np.where(ld.used, np.int8(RowStatus.USED), self.unused_status)
        status[ld.conditioned & np.isnan(ld.conditional_z)] = RowStatus.EXPLAINED
        if dependence is Dependence.DECORRELATED:
            rows = np.flatnonzero(ld.used & ~ld.decorrelated)
            causes = {
                RowStatus.BONFERRONI: ld.n_eff[self.table.group[rows]] == 0,
                RowStatus.BEYOND_RANK: ld.passes_filters[rows],
                RowStatus.RARE: ld.rare[rows],
            }
            status[rows] = np.select(list(causes.values()), list(causes), RowStatus.SMALL_SAMPLE)
        elif dependence is Dependence.RIDGE:
            status[ld.used & ~ld.in_ridge] = RowStatus.SMALL_SAMPLE
        return status

    def without_weak_directions(self) -> "LdAnalysis":
        """The same analysis, with the weak directions of the LD taken out of the decorrelated z-scores."""
        ld = copy(self.ld)
        ld.decorrelated_z = ld.decorrelated_z - ld.weak_part
        return replace(self, ld=ld)

    def per_group(self, values: Floats | Ints, groups: Ints) -> Floats:
        """Values for some groups, as an array over all the groups with NaN for the others."""
        result = np.full(self.table.n_groups, np.nan)
        result[groups] = values
        return result

    def run(self, method: Method) -> MethodResult:
        """A method's result for every group, which is NaN for a group without LD."""
        _, groups = self.observed
        if not len(groups):
            return MethodResult.missing(self.table.n_groups)
        return method.run(self.dependence, self._test).spread(groups, self.table.n_groups)

    def _test(self, component: Component) -> MethodResult:
        """One test, for the groups of `observed`."""
        method, dependence = component
        if dependence is Dependence.DECORRELATED:
            return self._on_decorrelated(method)
        if dependence is Dependence.CORRELATED:
            return self._under_correlated_null(method)
        if dependence is Dependence.RIDGE:
            return self._by_ridge()
        return method.test(self.observed[0], self.options.resampling)

    def _by_ridge(self) -> MethodResult:
        """The results of `ridge.ridge_test`. A group of one test keeps its own P-value, which may be one-sided."""
        observed, groups = self.observed
        logp = np.where(observed.n == 1, observed.min_logp, self.ld.ridge_logp[groups])
        return MethodResult(Statistic(self.ld.ridge_statistic[groups]), logp)

    def _on_decorrelated(self, method: Method) -> MethodResult:
        """A group in which no SNP passes the filters gets Bonferroni's P-value, which holds under any LD."""
        (observed, groups), resampling = self.observed, self.options.resampling
        filtered = self.ld.n_eff[groups] == 0
        result = MethodResult.missing(len(groups))
        if not filtered.all():
            result = method.test(self.decorrelated[0], resampling).spread(np.flatnonzero(~filtered), len(groups))
        if filtered.any():
            result.logp[filtered], result.by_bonferroni = (
                Bonferroni().test(observed, resampling).logp[filtered],
                filtered,
            )
            result.statistic.diagnostics.append(ALL_FILTERED.at(filtered))
        return result

    def _under_correlated_null(self, method: Method) -> MethodResult:
        """The tails from `correlated_null`, completed for the groups that needed none, and limited for a signed sum."""
        (observed, groups), resampling, ld = self.observed, self.options.resampling, self.ld
        column = self.options.correlated_methods.index(method)
        logp, relative_se, upper_bound = (each[groups, column] for each in (ld.logp, ld.relative_se, ld.upper_bound))
        single = observed.n == 1
        logp[single] = observed.min_logp[single]

        if method.uses_spacings:
            statistic = method.statistic(replace(observed, correlated=ld.correlated[groups]))
            if (uncorrelated := ~ld.correlated[groups] & ~single).any():
                logp[uncorrelated] = method.test(observed, resampling).logp[uncorrelated]
        else:
            statistic = method.statistic(observed)

        # Where r is near -1 a signed sum has almost no variance, so any error in r or z looks extreme. With
        # regularisation it is therefore never more significant than for independent rows. Without, it gets a note.
        if method.cancels and (observed.alternative != "two-sided" or method.needs_signs):
            independent = np.minimum(method.test(observed, resampling).logp, -LN2)
            limited = ld.regularised[groups] & ~single & (logp < independent)
            logp[limited], relative_se[limited], upper_bound[limited] = independent[limited], 0, False
            suspect = ~ld.regularised[groups] & (logp < np.minimum(SUGGESTIVE, _MOSTLY_CANCELLING * independent))
            statistic.diagnostics.append(WEAK_DIRECTIONS.at(suspect))

        imprecise = (relative_se > IMPRECISE_SE) & ~upper_bound
        statistic.diagnostics += [UPPER_BOUND.at(upper_bound), IMPRECISE.at(imprecise)]
        statistic.diagnostics.append(OVERDISPERSED_NULL.at(ld.too_wide[groups, column] & ~ld.unmeasured_pairs[groups]))
        if method.needs_every_rank:  # its tail is a corner in many dimensions, which a shifted normal covers badly
            far = (logp < _RELIABLE_TAIL) & (relative_se > 0) & ~upper_bound
            sizes, size = np.unique(observed.n[far], return_inverse=True)
            far[far] = np.array([method.n_ranks_used(n) > _RELIABLE_RANKS for n in sizes.tolist()], dtype=bool)[size]
            statistic.diagnostics.append(UNRELIABLE_TAIL.at(far))
        return MethodResult(statistic, logp, relative_se)
