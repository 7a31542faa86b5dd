"""What a method sees: the P-values of many groups, and the reductions that it may ask of them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..numerics import LN2, Array, Bools, Floats, Ints
from ..numerics.caching import cached_property
from ..numerics.normals import log_cdf
from ..numerics.ragged import Groups, MatrixRows, elementwise, smallest_in_rows
from ..numerics.tails import log, log1mexp, z_from_logp

_LOWEST_NEIGHBOUR = 0.99  # a P of 1 was above this before it was rounded to two decimals
_AS_GOOD_AS_ONE = 5e-7  # a two-sided P this near 1 is 1 to six digits, as that of a z of 0 with rounding errors is
_WORTH_A_SHORTLIST = 3  # it pays if it is this many times shorter than the sample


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

    def on_scale(self, p: Floats | float) -> Floats | float:
        """A threshold on the scale of ``values``."""
        return np.log(p) if self.is_log else p

    def take(self, rows: Ints | slice) -> "PValues":
        return PValues(self.values[rows], self.is_log)


class OrderStatistics(NamedTuple):
    """The smallest P-values of some groups, a row each."""

    logp: Floats  # ascending; 0, which is P = 1, beyond the row's k
    k: Ints
    n: Ints  # tests in the group
    correlated: Bools | None  # as in a Sample

    @property
    def rank(self) -> Ints:
        return np.arange(1, self.logp.shape[1] + 1)

    @property
    def present(self) -> Bools:
        return self.rank <= self.k[:, None]

    @property
    def last(self) -> Floats:
        """ln of the k-th smallest."""
        return self.logp[np.arange(len(self.k)), self.k - 1]


@dataclass
class GroupedPValues:
    """Rows of evidence in groups. No group is empty and no value is missing."""

    values: Floats  # P, or ln P if `logged`: the rank methods need the logarithm of only a few
    groups: Groups
    logged: bool = True
    alternative: str = "two-sided"
    n_tests: Ints | None = None
    weights: Floats | None = None
    signs: Floats | None = None  # of the effects, for two-sided P
    known_z: Floats | None = None  # if P came from z, which is still exact where a one-sided P has rounded to 1
    correlated: Bools | None = None  # the groups whose P-values are correlated, under the correlated null
    incomplete: Bools | None = None  # the groups of which a row with a P-value was left out

    def __post_init__(self) -> None:
        self._shortlist: tuple[Ints, Ints | None, Groups, Floats] | None = None

    @property
    def n(self) -> Ints:
        """The number of tests in each group, whether or not all are present."""
        return self.groups.sizes if self.n_tests is None else self.n_tests

    @cached_property
    def logp(self) -> Floats:
        return self.to_log(self.values)

    @cached_property
    def z(self) -> Floats:
        """Normal scores, signed where the directions are known."""
        if self.known_z is not None:
            return self.known_z
        if self.alternative != "two-sided":
            return z_from_logp(self.without_ones[0].logp, self.alternative)
        size = elementwise(lambda values: z_from_logp(self.to_log(values), self.alternative), self.values)
        return size if self.signs is None else np.copysign(size, self.signs, out=size)

    @cached_property
    def min_logp(self) -> Floats:
        return self.to_log(self.groups.min(self.values))

    @property
    def without_ones(self) -> tuple["GroupedPValues", Ints]:
        """The sample with P = 1 moved below 1, and how many were moved in each group.

        A 1 is a rounded or discrete P-value, yet its normal or Cauchy score would outweigh any
        evidence. It counts as halfway from 1 to 0.99, or to the group's next largest if that is higher.
        A two-sided P within rounding of 1 counts as 1.
        """
        return self._with_ones_moved or (self, np.zeros_like(self.n))

    @cached_property
    def _with_ones_moved(self) -> tuple["GroupedPValues", Ints] | None:
        """None if there are none. A sample that held itself would keep its memory until the next collection."""
        ones = self.values >= (-self._near_one if self.logged else 1 - self._near_one)
        if not ones.any():
            return None
        highest = self.groups.max(np.where(ones, -np.inf, self.logp))
        halfway = log1mexp(log1mexp(np.maximum(highest, np.log(_LOWEST_NEIGHBOUR))) - LN2)
        values = np.where(ones, self.groups.spread(np.minimum(halfway, -1e-300)), self.logp)
        moved = GroupedPValues(
            values, self.groups, True, self.alternative, self.n_tests, self.weights, correlated=self.correlated
        )
        return moved, self.groups.sum(ones.astype(float)).astype(np.intp)

    @property
    def _near_one(self) -> float:
        """A one-sided P near 1 is no accident: it is an effect in the other direction."""
        return _AS_GOOD_AS_ONE if self.alternative == "two-sided" else 0.0

    @cached_property
    def row_weights(self) -> Floats:
        """Each row's weight over its group's largest, so that no sum of them overflows."""
        if self.weights is None:
            return np.broadcast_to(1.0, self.values.shape)
        if self.values.ndim > 1:  # the groups share one row of weights
            return np.broadcast_to(self.weights / self.weights.max(), self.values.shape)
        return self.weights / self.groups.spread(self.groups.max(self.weights))

    def to_log(self, values: Floats) -> Floats:
        return values if self.logged else log(values)

    def reduce_smallest(self, k: Ints, reduce: Callable[[OrderStatistics], tuple[Array, ...]]) -> list[Array]:
        """Apply ``reduce`` to each group's k smallest, a block of groups at a time; gather its outputs."""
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
        """Rows (None for all), groups and values that include each group's k smallest.

        Under the null a cut a few standard deviations above k / n leaves enough rows. The rare group
        that falls short keeps all of its rows.
        """
        if self._shortlist is not None and np.all(k <= self._shortlist[0]):
            return self._shortlist[1:]
        sizes = self.groups.sizes
        expected = k + 5 * np.sqrt(k) + 10
        if self.values.ndim > 1 or _WORTH_A_SHORTLIST * np.minimum(expected, sizes).sum() > len(self.values):
            return None, self.groups, self.values
        limit = np.log(expected / sizes) if self.logged else expected / sizes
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
    """Normal scores as a sample, with a group in each row of the matrix. Only those that are used become P-values."""

    def __init__(self, z: Floats, alternative: str, weights: Floats | None, n_tests: int | None = None) -> None:
        values = -np.abs(z) if alternative == "two-sided" else -z  # they sort as their P-values do
        super().__init__(values, MatrixRows(*z.shape), alternative=alternative, weights=weights)
        self.n_tests = None if n_tests is None else np.full(len(z), n_tests)
        self.correlated = np.ones(len(z), dtype=bool)
        self.__dict__["z"] = z

    @cached_property
    def _with_ones_moved(self) -> tuple[GroupedPValues, Ints] | None:
        if self.to_log(self.values.max(keepdims=True)) < -self._near_one:
            return None
        return GroupedPValues(
            self.logp, self.groups, True, self.alternative, None, self.weights, correlated=self.correlated
        ).without_ones

    def to_log(self, values: Floats) -> Floats:
        logp = log_cdf(values)
        if self.alternative == "two-sided":
            logp += LN2
        return logp

    def reduce_smallest(self, k: Ints, reduce: Callable[[OrderStatistics], tuple[Array, ...]]) -> list[Array]:
        return list(
            reduce(OrderStatistics(self.to_log(smallest_in_rows(self.values, int(k[0]))), k, self.n, self.correlated))
        )
