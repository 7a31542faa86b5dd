"""The input of every method: the P-values of many groups, with the reductions that the methods need."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..diagnostics import Diagnostic, Severity
from ..numerics import LN2, Array, Bools, Floats, Ints
from ..numerics.caching import cached_property
from ..numerics.normals import log_cdf
from ..numerics.ragged import Groups, MatrixRows, elementwise, smallest_in_rows
from ..numerics.tails import log, log1mexp, z_from_logp

P_OF_ONE = Diagnostic(
    "p_of_one", "P = 1 was counted as just below 1, since it would cancel all other evidence", Severity.INFO
)

_LOWEST_NEIGHBOUR = 0.99  # a P of 1 was above this before it was rounded to two decimals
AS_GOOD_AS_ONE = 1 - 5e-7  # a two-sided P above this is 1 to six digits, as that of a z of 0 with rounding errors is
_WORTH_A_SHORTLIST = 3  # a shortlist pays if it is this many times shorter than the input


class PValues(NamedTuple):
    """P-values, held as P or as ln P.

    A column stays on the scale of P unless one of its values needs the logarithm, because the rank methods take the
    logarithm of only the few smallest.
    """

    values: Floats
    is_log: bool = True

    @property
    def log(self) -> Floats:
        return self.values if self.is_log else log(self.values)

    @property
    def plain(self) -> Floats:
        """P itself, which may underflow to 0."""
        return np.exp(self.values) if self.is_log else self.values

    def on_scale(self, p: Floats | float) -> Floats | float:
        """A threshold on the scale of ``values``."""
        return np.log(p) if self.is_log else p

    def take(self, rows: Ints | Bools | slice) -> "PValues":
        return PValues(self.values[rows], self.is_log)


class OrderStatistics(NamedTuple):
    """The k smallest P-values of each of g groups."""

    logp: Floats  # (g, largest k), ascending in each row; 0, which is P = 1, beyond the row's own k
    k: Ints  # (g,)
    n: Ints  # (g,) tests in the group
    correlated: Bools | None  # (g,) as in GroupedPValues

    @property
    def rank(self) -> Ints:
        """1, 2, ..., for the columns of ``logp``."""
        return np.arange(1, self.logp.shape[1] + 1)

    @property
    def present(self) -> Bools:
        """The entries of ``logp`` that are within their row's k."""
        return self.rank <= self.k[:, None]

    @property
    def last(self) -> Floats:
        """ln of each group's k-th smallest P-value."""
        return self.logp[np.arange(len(self.k)), self.k - 1]


def _in_place_of_one(highest: Floats) -> Floats:
    """The ln P that a P-value of 1 counts as, given the highest other ln P of its group."""
    return np.minimum(log1mexp(log1mexp(np.maximum(highest, np.log(_LOWEST_NEIGHBOUR))) - LN2), -1e-300)


@dataclass
class GroupedPValues:
    """A flat array of P-values, each with the number of its group. No group is empty and no value is missing."""

    p: PValues  # (rows,)
    groups: Groups
    alternative: str = "two-sided"
    n_tests: Ints | None = None  # (groups,) if only the smallest P-values of each group are present
    weights: Floats | None = None  # (rows,)
    signs: Floats | None = None  # (rows,) of the effects, for two-sided P
    known_z: Floats | None = None  # (rows,) if P came from z, which is still exact where a one-sided P rounds to 1
    correlated: Bools | None = None  # (groups,) under the correlated null, the groups that have any LD
    incomplete: Bools | None = None  # (groups,) the groups from which a row with a P-value was dropped
    may_be_one_sided: Bools | None = None  # (rows,) P is within rounding of 1, and nothing shows that it is two-sided

    def __post_init__(self) -> None:
        self._shortlist: tuple[Ints, Ints | None, Groups, Floats] | None = None

    @property
    def values(self) -> Floats:
        """Numbers that sort as the P-values do. `to_log` turns any of them into ln P."""
        return self.p.values

    def to_log(self, values: Floats) -> Floats:
        return PValues(values, self.p.is_log).log

    @property
    def n(self) -> Ints:
        """L, the number of tests in each group, whether or not all are present."""
        return self.groups.sizes if self.n_tests is None else self.n_tests

    @cached_property
    def logp(self) -> Floats:
        return self.to_log(self.values)

    @cached_property
    def z(self) -> Floats:
        """Each row's z-score, which is signed if the direction of its effect is known."""
        if self.known_z is not None:
            return self.known_z
        if self.alternative != "two-sided":
            return z_from_logp(self.without_ones[0].logp, self.alternative)
        size = elementwise(lambda values: z_from_logp(self.to_log(values), self.alternative), self.values)
        return size if self.signs is None else np.copysign(size, self.signs, out=size)

    @cached_property
    def min_logp(self) -> Floats:
        """ln of each group's smallest P-value."""
        return self.to_log(self.groups.min(self.values))

    @property
    def without_ones(self) -> tuple["GroupedPValues", Ints]:
        """The same P-values with P = 1 moved below 1, and how many were moved in each group.

        A 1 is a rounded or discrete P-value, yet its normal or Cauchy quantile would outweigh any evidence. It counts
        as halfway from 1 to 0.99, or to the group's next largest P-value if that is higher. A two-sided P within
        rounding of 1 counts as 1.
        """
        return self._with_ones_moved or (self, np.zeros_like(self.n))

    @property
    def for_sums(self) -> tuple["GroupedPValues", Ints]:
        """As `without_ones`, but a P that may be one-sided stays as it is, since it is then evidence against."""
        if self.may_be_one_sided is None:
            return self.without_ones
        ones = (self.values >= self.p.on_scale(self._counts_as_one)) & ~self.may_be_one_sided
        return self._move(ones) or (self, np.zeros_like(self.n))

    def smallest_without_ones(self, top: OrderStatistics) -> tuple[OrderStatistics, Bools]:
        """As `without_ones`, for some of the groups' smallest P-values; and which of those groups have a 1 there."""
        has_one = top.last >= np.log(self._counts_as_one)
        if not has_one.any():
            return top, has_one
        ones = top.logp >= np.log(self._counts_as_one)
        highest = top.logp.max(axis=1, where=~ones, initial=-np.inf, keepdims=True)
        return top._replace(logp=np.where(ones & top.present, _in_place_of_one(highest), top.logp)), has_one

    @cached_property
    def _with_ones_moved(self) -> tuple["GroupedPValues", Ints] | None:
        """None if no P is 1. An object that cached itself would keep its memory until the next garbage collection."""
        return self._move(self.values >= self.p.on_scale(self._counts_as_one))

    def _move(self, ones: Bools) -> tuple["GroupedPValues", Ints] | None:
        if not ones.any():
            return None
        highest = self.groups.max(np.where(ones, -np.inf, self.logp))
        logp = np.where(ones, self.groups.spread(_in_place_of_one(highest)), self.logp)
        moved = replace(self, p=PValues(logp), signs=None, known_z=None, may_be_one_sided=None)
        return moved, self.groups.sum(ones.astype(float)).astype(np.intp)

    @property
    def _counts_as_one(self) -> float:
        """The smallest P that counts as 1. A one-sided P near 1 does not: it is an effect in the other direction."""
        return AS_GOOD_AS_ONE if self.alternative == "two-sided" else 1.0

    @cached_property
    def row_weights(self) -> Floats:
        """Each row's weight divided by its group's largest, so that no sum of weights overflows."""
        if self.weights is None:
            return np.broadcast_to(1.0, self.values.shape)
        if self.values.ndim > 1:  # null draws, which share one row of weights
            return np.broadcast_to(self.weights / self.weights.max(), self.values.shape)
        return self.weights / self.groups.spread(self.groups.max(self.weights))

    def reduce_smallest(self, k: Ints, reduce: Callable[[OrderStatistics], tuple[Array, ...]]) -> list[Array]:
        """Apply ``reduce`` to each group's k smallest P-values. Each of its outputs has a value for each group.

        It is called on one block of groups at a time, and the blocks' outputs are joined.
        """
        _, groups, values = self.shortlist(k)
        outputs: list[Array] = []
        for members, block in groups.sorted_blocks(values):
            wanted = k[members]
            correlated = None if self.correlated is None else self.correlated[members]
            top = OrderStatistics(self.to_log(block[:, : wanted.max()]), wanted, self.n[members], correlated)
            if wanted.min() < wanted.max():
                top = top._replace(logp=np.where(top.present, top.logp, 0.0))
            parts = reduce(top)
            outputs = outputs or [np.empty(len(k), dtype=part.dtype) for part in parts]
            for output, part in zip(outputs, parts, strict=True):
                output[members] = part
        return outputs

    def shortlist(self, k: Ints) -> tuple[Ints | None, Groups, Floats]:
        """A subset that includes each group's k smallest P-values: its rows (None for all), groups and values.

        It spares a full sort. Under the null, a threshold a few standard deviations above k / L leaves enough rows.
        The rare group that falls short keeps all of its rows.
        """
        if self._shortlist is not None and np.all(k <= self._shortlist[0]):
            return self._shortlist[1:]
        sizes = self.groups.sizes
        expected = k + 5 * np.sqrt(k) + 10
        if _WORTH_A_SHORTLIST * np.minimum(expected, sizes).sum() > len(self.values):
            return None, self.groups, self.values
        limit = np.asarray(self.p.on_scale(expected / sizes))
        while True:
            rows = self.groups.at_most(self.values, limit)
            kept = Groups.of(self.groups.codes[rows], len(sizes))
            if np.all(kept.sizes >= k):
                self._shortlist = k, rows, kept, self.values[rows]
                return self._shortlist[1:]
            limit[kept.sizes < k] = np.inf

    def leading_rows(self) -> Ints:
        """The rows that hold their group's smallest P-value."""
        rows, groups, values = self.shortlist(np.ones_like(self.n))
        leading = groups.at_most(values, groups.min(values))
        return leading if rows is None else rows[leading]


class NullDraws(GroupedPValues):
    """Simulated z-scores, (draws, SNPs), with a group for each draw. Only those that a method uses become P-values.

    If the columns are only the largest z-scores of each draw, ``n_tests`` is the whole number of SNPs.
    """

    def __init__(self, z: Floats, alternative: str, weights: Floats | None, n_tests: int | None = None) -> None:
        values = -np.abs(z) if alternative == "two-sided" else -z  # they sort as their P-values do
        super().__init__(PValues(values), MatrixRows(*z.shape), alternative, weights=weights)
        self.n_tests = None if n_tests is None else np.full(len(z), n_tests)
        self.correlated = np.ones(len(z), dtype=bool)
        self.__dict__["z"] = z

    @cached_property
    def _with_ones_moved(self) -> tuple[GroupedPValues, Ints] | None:
        if self.to_log(self.values.max(keepdims=True)) < np.log(self._counts_as_one):
            return None
        logp = PValues(self.logp)
        return GroupedPValues(
            logp, self.groups, self.alternative, weights=self.weights, correlated=self.correlated
        ).without_ones

    def to_log(self, values: Floats) -> Floats:
        logp = log_cdf(values)
        if self.alternative == "two-sided":
            logp += LN2
        return logp

    def reduce_smallest(self, k: Ints, reduce: Callable[[OrderStatistics], tuple[Array, ...]]) -> list[Array]:
        smallest = smallest_in_rows(self.values, int(k[0]))
        return list(reduce(OrderStatistics(self.to_log(smallest), k, self.n, self.correlated)))
