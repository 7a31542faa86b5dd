"""A call's input as flat, checked arrays.

Several P columns, or *traits*, are stacked: the table has a row for each input row in each trait, and a group for each
group key in each trait, as if the input had been long and grouped by trait too. With n input rows and t traits, input
row i of trait j is row j n + i, and key k of trait j is group k t + j. Each method gives one result for each group.
"""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd

from ..columns.names import normalise_name, role_of
from ..columns.roles import companion_alleles, roles_of, with_alleles_of
from ..columns.sample_sizes import sample_sizes, study_frame
from ..columns.statistics import Trait, effects, read_pvalues, read_signs, read_statistic, read_z
from ..columns.values import column, joined, numbers, positive_weights, refuse_rows
from ..diagnostics import Diagnostic, Diagnostics
from ..errors import PdcombineError, is_number
from ..methods.pvalues import AS_GOOD_AS_ONE, GroupedPValues, PValues
from ..numerics import Array, Bools, Floats, Ints
from ..numerics.ragged import Groups
from ..numerics.tails import logp_from_z, one_sided, z_from_logp
from .checks import (
    check_filtering,
    check_fold_changes,
    check_packed_column,
    check_pvalue_column,
    check_signs,
    refuse_mixed_results,
)
from .grouping import Grouping
from .inputs import Column, ColumnOptions
from .merged import check_repeated_results
from .status import RowStatus

P_OF_ZERO = Diagnostic(
    "p_of_zero", "P = 0 was read as 5e-324, so the result may be far off; give mlog10p, z, or beta and se"
)
NO_DIRECTION = Diagnostic("no_direction", "rows with a P-value but no direction of effect were dropped")
PROPAGATED = Diagnostic("propagated", "a value is missing and nan_policy is 'propagate'")

_USE_EVERY_ROW = "Use the whole table. Without ld=, art and others can take each group's full count as n_tests=."
_NO_EFFECT = 1e-4  # a z-score or an effect; a two-sided P within rounding of 1 has a z under 1e-6
_MOST_TESTS = 1e12  # the beta tails are checked this far


class Table:
    """The P-values of a call, with their signs, weights and ids, and the diagnostics of its groups."""

    def __init__(
        self, grouping: Grouping, traits: list[Trait], ids: pd.Series | None, options: ColumnOptions, read_sign: bool
    ) -> None:
        refuse_mixed_results(grouping)
        frame = grouping.frame
        self.grouping = replace(grouping, frame=with_alleles_of(frame, traits[0].source.name))
        #: Whether the names leave it open to which of several columns of effect alleles the signs refer.
        self.signs_may_have_other_alleles = _may_have_other_alleles(traits, frame.columns)
        self.trait_names = [trait.source.name for trait in traits]
        #: For each trait, a frame in which its sample sizes and allele frequencies are found by their names.
        self.studies = [study_frame(frame, name) for name in self.trait_names]
        self.alternative = options.alternative
        #: The direction that each trait is tested in. See `towards`.
        self.directions: tuple[str | None, ...] = (None,)
        self.diagnostics = Diagnostics()

        #: The id of each input row, and the name of their column, or None for the index.
        self.ids: pd.Index | pd.Series = frame.index if ids is None else ids
        self.id_name = None if ids is None else ids.name
        #: Each row's group, which is negative if its key is missing; and each group's count of rows.
        self.group = grouping.codes
        if self.n_traits > 1:
            self.group = _stack([grouping.codes * self.n_traits + i for i in range(self.n_traits)])
        self.sizes = np.repeat(grouping.sizes, self.n_traits)

        columns = [read_pvalues(trait, self.alternative) for trait in traits]
        is_log = any(each.p.is_log for each in columns)
        self.p = PValues(_stack([each.p.log if is_log else each.p.values for each in columns]), is_log)
        #: The rows where P is 0 and no other column gives its size.
        self.zeros = _stack([each.zeros + i * len(frame) for i, each in enumerate(columns)])
        self.signs: Floats | None = None  # this and the next are as in GroupedPValues
        self.known_z: Floats | None = None
        if read_sign and options.two_sided:
            directional = options.direction is not None
            self.signs = _stack_if_all([read_signs(*pair, directional) for pair in zip(traits, columns, strict=True)])
        elif read_sign:
            self.known_z = _stack_if_all([read_z(trait) for trait in traits])

        #: The rows that can be used, or None if all can.
        self.valid: Bools | None = None
        all_grouped = self.sizes.sum() == len(self.group)
        if self.signs is not None or not all_grouped or not all(each.complete for each in columns):
            self.valid = self._apply_nan_policy(traits, options.nan_policy)
        self.may_be_one_sided: Bools | None = None  # as in GroupedPValues, once `find_one_sided` has set it
        self.weights: Floats | None = None
        if options.weights is not None:
            needed = None if self.valid is None else np.logical_or.reduce(self.by_trait(self.valid))
            self.weights = np.tile(positive_weights(frame, options.weights, needed), self.n_traits)
        self.n_tests = None if options.n_tests is None else self._read_n_tests(options.n_tests)
        self.lead_columns = {f"lead_{name}": column(frame, name, "lead_columns") for name in options.lead_columns}

        for i, trait in enumerate(traits):
            rows = slice(i * len(frame), (i + 1) * len(frame))
            self.diagnostics += check_pvalue_column(trait, frame, self.p.take(rows))
            self.diagnostics += check_repeated_results(trait, frame, grouping.codes)
            self.diagnostics += check_packed_column(trait, frame)
            if self.n_tests is None:
                self.diagnostics += check_filtering(self.p.take(rows), trait.source.name, _USE_EVERY_ROW)
                self.diagnostics += check_fold_changes(frame, _USE_EVERY_ROW)
            if self.signs is not None:
                self.diagnostics += check_signs(trait, self.signs[rows], self.p.take(rows).log)

    @property
    def n_groups(self) -> int:
        return len(self.sizes)

    @property
    def n_traits(self) -> int:
        return len(self.trait_names)

    @property
    def signed(self) -> bool:
        """Whether the rows' z-scores have the signs of their effects."""
        return self.signs is not None or self.alternative != "two-sided"

    @property
    def key_of_group(self) -> Ints:
        """For each group, the number of its key in ``grouping``."""
        return np.arange(self.n_groups) // self.n_traits

    @property
    def distinct_studies(self) -> list[pd.DataFrame]:
        """The `studies` of all the traits, or only one if they all share it."""
        return self.studies[:1] if all(study is self.studies[0] for study in self.studies) else self.studies

    def by_trait(self, values: Array) -> Array:
        """A value for each row, as a (traits, input rows) matrix."""
        return values.reshape(self.n_traits, -1)

    def from_studies(self, read: Callable[[pd.DataFrame], Floats | None]) -> Floats | None:
        """What ``read`` finds in the traits' `studies`, such as sample sizes, with NaN for a trait that has none.

        If all the traits share those columns, there is a value for each input row. So index it modulo its length.
        """
        studies = self.distinct_studies
        return joined(studies, list(map(read, studies)))

    def effective_sizes(self) -> Floats | None:
        """The effective sample sizes, as `from_studies` gives them."""

        def read(study: pd.DataFrame) -> Floats | None:
            sizes = sample_sizes([study], self.grouping.codes)
            return None if sizes is None else sizes.effective

        return self.from_studies(read)

    def any_row(self, rows: Bools | Ints) -> Bools:
        """For each group, whether it has any of these rows, which all have a group."""
        found = np.zeros(self.n_groups, dtype=bool)
        found[self.group[rows]] = True
        return found

    def row_status(self) -> Ints:
        """Each row's `RowStatus`, as far as its key and its values decide it."""
        status = np.full(len(self.group), RowStatus.USED, dtype=np.int8)
        if self.valid is not None:
            status[~self.valid] = RowStatus.PROPAGATED
            if self.signs is not None:
                status[np.isnan(self.signs)] = RowStatus.NO_SIGN
            status[np.isnan(self.p.values)] = RowStatus.MISSING
            status[self.group < 0] = RowStatus.NO_GROUP
        return status

    def grouped(self, used: Bools | None) -> tuple[GroupedPValues, Ints]:
        """The P-values of the rows that are ``used``, or of all, as a method takes them; and the groups that have any.

        Those groups are renumbered from 0, since a method takes no empty group.
        """
        everything = used is None or used.all()
        rows: Bools | slice = slice(None) if used is None or everything else used
        groups = Groups(self.group, self.sizes) if everything else Groups.of(self.group[rows], self.n_groups)
        present = np.flatnonzero(groups.sizes)
        if len(present) < self.n_groups:
            renumbered = np.cumsum(groups.sizes > 0) - 1
            groups = Groups(renumbered[groups.codes], groups.sizes[present])
        weights, signs, z = (None if each is None else each[rows] for each in (self.weights, self.signs, self.known_z))
        n_tests = None if self.n_tests is None else self.n_tests[present]
        pvalues = GroupedPValues(self.p.take(rows), groups, self.alternative, n_tests, weights, signs, z)
        pvalues.may_be_one_sided = None if self.may_be_one_sided is None else self.may_be_one_sided[rows]
        if used is not None and not everything:
            pvalues.incomplete = self.any_row(~used & ~np.isnan(self.p.values) & (self.group >= 0))[present]
        return pvalues, present

    def grouped_z(self, z: Floats, used: Bools) -> tuple[GroupedPValues, Ints]:
        """As `grouped`, for other z-scores than the table's own. ``z`` has a value for each row that is ``used``."""
        pvalues, present = self.grouped(used)
        return replace(pvalues, p=PValues(logp_from_z(z, self.alternative)), known_z=z, incomplete=None), present

    def towards(self, directions: tuple[str, ...]) -> "Table":
        """The table with one-sided P-values for effects that go "up" or "down". Each direction becomes a trait."""
        assert self.signs is not None
        count = len(directions)

        def repeated(values: Array) -> Array:
            return self.by_trait(values).repeat(count, axis=0).ravel()

        direction = np.tile(np.arange(count), self.n_traits).repeat(len(self.ids))
        logp = repeated(self.p.log)
        agrees = repeated(self.signs) * np.where(np.array(directions) == "up", 1, -1)[direction] > 0
        size = z_from_logp(logp, "two-sided")
        table = copy(self)
        table.directions = directions
        table.trait_names = [name for name in self.trait_names for _ in directions]
        table.studies = [study for study in self.studies for _ in directions]
        table.group = repeated(self.group) * count + direction
        table.sizes = self.sizes.repeat(count)
        table.diagnostics = self.diagnostics.take(np.arange(self.n_groups).repeat(count))
        table.zeros = np.flatnonzero(repeated(np.isin(np.arange(len(self.group)), self.zeros)))
        table.valid = None if self.valid is None else repeated(self.valid)
        table.weights = None if self.weights is None else repeated(self.weights)
        table.p, table.alternative = PValues(one_sided(logp, agrees)), "greater"
        table.signs, table.known_z = None, np.where(agrees, size, -size)
        return table

    def with_z(self, rows: Bools, z: Floats) -> "Table":
        """The table with other z-scores in these rows. NaN drops a row. The two tables share their diagnostics."""
        table = copy(self)
        table.p = PValues(self.p.log.copy())
        table.p.values[rows] = logp_from_z(z, self.alternative)
        table.valid = ~np.isnan(table.p.values) & (True if self.valid is None else self.valid)
        if self.signs is not None:
            table.signs = self.signs.copy()
            table.signs[rows] = np.copysign(1, z)
        if self.known_z is not None:
            table.known_z = self.known_z.copy()
            table.known_z[rows] = z
        return table

    def find_one_sided(self, traits: list[Trait]) -> None:
        """Mark the P-values within rounding of 1 that may be one-sided, though the call does not say so.

        Such a two-sided P is that of an effect of 0. So a row is known to be two-sided if its P comes from z, or if its
        effect is about 0. Without any effect, it is if the rows are SNPs, or if its column's name says so.
        """
        near_one = (self.p.values >= self.p.on_scale(AS_GOOD_AS_ONE)) & (self.p.values < self.p.on_scale(1.0))
        if self.alternative != "two-sided" or not near_one.any():
            return
        has = roles_of(self.grouping.frame.columns).candidates
        of_snps = bool(has["effect_allele"] or (has["chrom"] and has["pos"]))
        for trait, rows in zip(traits, self.by_trait(near_one), strict=True):
            effect = read_statistic(trait)
            for series in trait.statistic, trait.signed_column:
                if effect is None and series is not None and series.dtype.kind in "fi":
                    effect = effects(series)
            rows &= not of_snps if effect is None else np.abs(effect) > _NO_EFFECT
            rows &= "twosided" not in normalise_name(trait.source.name)
        self.may_be_one_sided = near_one if near_one.any() else None

    def note_zeros(self, used: Bools | None) -> None:
        """Note the groups in which a P-value of 0 is among the rows that are ``used``."""
        zeros = self.zeros if used is None else self.zeros[used[self.zeros]]
        self.diagnostics.append(P_OF_ZERO.at(self.group[zeros]))

    def _apply_nan_policy(self, traits: list[Trait], policy: str) -> Bools:
        """The rows that can be used. A P-value without its sign counts as missing, if signs are read."""
        grouped = self.group >= 0
        missing = np.isnan(self.p.values) & grouped
        unsigned = np.zeros_like(missing) if self.signs is None else np.isnan(self.signs) & grouped & ~missing
        if policy == "raise":
            remedy = "Drop those rows, or use nan_policy='omit'."
            for i, trait in enumerate(traits):
                refuse_rows(trait.source, self.by_trait(missing)[i], "has missing values", remedy)
                refuse_rows(trait.signed_column, self.by_trait(unsigned)[i], "gives no direction", remedy)
        missing |= unsigned
        self.diagnostics.append(NO_DIRECTION.at(self.group[unsigned]))
        if policy == "propagate" and missing.any():
            incomplete = self.any_row(missing)
            self.diagnostics.append(PROPAGATED.at(incomplete))
            missing[grouped] = incomplete[self.group[grouped]]
        return grouped & ~missing

    def _read_n_tests(self, n_tests: Column) -> Ints:
        """Each group's whole number of tests, from one number or from a column that is constant within each group."""
        grouping = self.grouping
        if is_number(n_tests):
            by_key = np.full(len(grouping), float(n_tests))
        else:
            series = column(grouping.frame, n_tests, "n_tests")
            values, grouped = numbers(series), grouping.codes >= 0
            refuse_rows(series, np.isnan(values) & grouped, "has missing values", "Give n_tests in every row.")
            groups = Groups(grouping.codes[grouped], grouping.sizes)
            by_key = groups.min(values[grouped]).astype(float)
            if len(varying := np.flatnonzero(groups.max(values[grouped]) != by_key)):
                raise PdcombineError(
                    f"n_tests varies within {grouping.name_groups(varying)}. Give one count for each group."
                )
        counts = np.repeat(by_key, self.n_traits)
        present = self.sizes if self.valid is None else np.bincount(self.group[self.valid], minlength=self.n_groups)
        wrong = np.flatnonzero((counts < present) | (counts > _MOST_TESTS) | (counts != np.floor(counts)))
        if len(wrong):
            raise PdcombineError(
                f"n_tests must be a whole number from the group's count of P-values up to 1e12, but is "
                f"{counts[wrong[0]]:g} for the {present[wrong[0]]:,} in "
                f"{grouping.name_groups(wrong[:1] // self.n_traits)}. Count the tests before any filter."
            )
        return counts.astype(np.intp)


def _stack(parts: Sequence[Array]) -> Array:
    """The traits' arrays end to end. One alone is not copied."""
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _stack_if_all(parts: Sequence[Array | None]) -> Array | None:
    known = [each for each in parts if each is not None]
    return _stack(known) if len(known) == len(parts) else None


def _may_have_other_alleles(traits: list[Trait], columns: pd.Index) -> bool:
    """False if the signs and the alleles in use both have usual names, or both share the suffix of the only test."""
    if companion_alleles(columns, traits[0].source.name):
        return len(traits) > 1 or not (traits[0].sign is None or traits[0].sign.name == traits[0].source.name)
    return any(each.signed_column is not None and not role_of(each.signed_column.name) for each in traits)
