"""What a method is: a score for each group, and that score's tail under the null."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from enum import Enum
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from .. import notes
from ..errors import PdcombineError, as_list, is_number
from ..numerics import Bools, Floats, Ints
from .pvalues import GroupedPValues

LARGEST_COUNT = 2**62  # a larger rank would overflow NumPy's integers
SUGGESTIVE = np.log(1e-5)  # a corrected P below this would be followed up
_MOST_RANKS_TRIED = 1000  # by a method that chooses k; its null is tabulated up to here
_MOST_RANKS_OF_A_SHARE = 100  # for such a method, so that the default k stays quick in large groups


class Dependence(Enum):
    """What a score is compared with. The value is what the result's ``dependence`` column says."""

    INDEPENDENT = "independent"  # the observed P-values, as if independent
    DECORRELATED = "decorrelated"  # decorrelated scores, which are independent
    CORRELATED = "correlated"  # the observed P-values, under their LD
    ANY = "any"  # the observed P-values, by a method that holds under any dependence


@dataclass(frozen=True)
class Resampling:
    """The most draws to spend on a group, and the seed."""

    draws: int = 50_000
    seed: int = 0


@dataclass
class Statistic:
    """A number for each group that grows with the evidence, and what was learnt on the way."""

    value: Floats
    k_used: Ints | None = None
    k_best: Ints | None = None
    notes: Mapping[str, Bools] = field(default_factory=dict)


@dataclass
class MethodResult:
    """One method's result for each group."""

    statistic: Statistic
    logp: Floats
    relative_se: Floats | None = None
    untested: Bools | None = None  # the groups that had no scores, for which logp is only a stand-in

    def note(self, found: Mapping[str, Bools]) -> None:
        self.statistic.notes = {**self.statistic.notes, **found}


class NullCovariance(Protocol):
    """What a method may ask of one group's LD."""

    @property
    def eigenvalues(self) -> Floats:
        """Those above 0."""

    def variance_of_sum(self, weights: Floats) -> float:
        """That of Σ w z, under the null."""


class Component(NamedTuple):
    """One test that a method needs, and the null under which it is made."""

    method: "Method"
    null: Dependence


@dataclass(frozen=True)
class Method:
    """A way to combine P-values. Its fields are its own arguments, and its docstring is its help."""

    name: ClassVar[str]
    listed: ClassVar[str | None] = None  # the argument for which a list gives a row for each value
    takes_n_tests: ClassVar[bool] = False
    takes_weights: ClassVar[bool] = False
    truncates: ClassVar[bool] = False  # its score needs only the `n_ranks_used` smallest P-values, and L
    chooses_k: ClassVar[bool] = False
    uses_spacings: ClassVar[bool] = False  # between ordered P-values, so that it has to know of `Sample.linked`
    simulated: ClassVar[bool] = False  # even for independent P-values
    cancels: ClassVar[bool] = False  # a one-sided P near 1 offsets a small one, so that opposite rows have no spread
    squares_z: ClassVar[bool] = False  # so that, unless it is directed, it counts effects on both sides
    tolerates_ld: ClassVar[bool] = False  # its small results hold for correlated two-sided tests, without `ld`

    # Set by the call, and no arguments of the method's own:
    weighted: bool = field(default=True, kw_only=True)  # the sample's weights are meant for it
    directional: bool = field(default=False, kw_only=True)  # only effects in one direction are evidence

    @classmethod
    def arguments(cls) -> list[str]:
        """The names of the method's own arguments."""
        return [each.name for each in fields(cls) if not each.kw_only]

    @classmethod
    def instances(cls, **own: Any) -> list["Method"]:
        """The method with the caller's arguments: one for each row that a group gets."""
        if cls.listed is None or cls.listed not in own:
            return [cls(**own)]
        made = [cls(**{**own, cls.listed: value}) for value in as_list(cls.listed, own[cls.listed])]
        return list({getattr(method, cls.listed): method for method in made}.values())

    def dependence_under(self, chosen: Dependence) -> Dependence:
        """What the result's ``dependence`` column says, when the call has chosen this null."""
        return chosen

    def components(self, chosen: Dependence) -> list[Component]:
        """The tests that this method needs, when the call has chosen this null."""
        return [Component(self, self.dependence_under(chosen))]

    def combine_components(self, components: list[MethodResult]) -> MethodResult:
        """The method's result from those of its parts."""
        (only,) = components
        return only

    @property
    def needs_z(self) -> bool:
        return False

    @property
    def needs_signs(self) -> bool:
        return False

    def statistic(self, pvalues: GroupedPValues) -> Statistic:
        raise NotImplementedError

    def log_tail(self, statistic: Statistic, pvalues: GroupedPValues) -> Floats:
        """ln P of the score, for independent P-values."""
        raise NotImplementedError

    def reported_statistic(self, statistic: Floats) -> Floats:
        """The score on the scale on which it is usually reported."""
        return statistic

    def tail(self, statistic: Statistic, pvalues: GroupedPValues, resampling: Resampling) -> MethodResult:
        return MethodResult(statistic, self.log_tail(statistic, pvalues))

    def n_ranks_used(self, n: int) -> int:
        """How many of n P-values a large score depends on. Only the speed of simulation rests on it."""
        return n

    def exact_under_ld(self, alternative: str) -> bool:
        """Whether ``log_tail_under_ld`` spares this method a simulation of the correlated null."""
        return False

    def log_tail_under_ld(self, statistic: float, pvalues: GroupedPValues, ld: NullCovariance) -> float:
        raise NotImplementedError

    def test(self, pvalues: GroupedPValues, resampling: Resampling) -> MethodResult:
        """The result for independent P-values. A group of one test keeps its own P-value."""
        result = self.tail(self.statistic(pvalues), pvalues, resampling)
        result.logp = np.minimum(result.logp, 0.0)
        single = pvalues.n == 1
        if single.any():
            result.logp = np.where(single, pvalues.min_logp, result.logp)
            result.statistic.notes = {text: where & ~single for text, where in result.statistic.notes.items()}
            if result.relative_se is not None:
                result.relative_se[single] = 0.0
        return result


@dataclass(frozen=True)
class RankMethod(Method):
    """A method on each group's k smallest P-values."""

    k: float = 0.5
    listed = "k"
    truncates = True
    takes_n_tests = True

    def __post_init__(self) -> None:
        k = self.k
        # k=1.0 could be one P-value or the whole group, so it is neither.
        is_count = is_number(k) and k >= 1 and k % 1 == 0 and not (k == 1 and isinstance(k, float))
        is_share = is_number(k) and 0 < k < 1
        if not (is_count or is_share):
            raise PdcombineError(
                f"k={k!r} is not allowed. Give a whole count of at least 1 (such as k=5), a share of the "
                "group strictly between 0 and 1 (such as k=0.5), or a list of these."
            )
        if self.chooses_k and k > _MOST_RANKS_TRIED:
            raise PdcombineError(
                f"{self.name} takes k up to {_MOST_RANKS_TRIED}, not k={k!r}. Use art or rtp for more."
            )

    def ranks(self, n: Ints) -> Ints:
        """k as a count, for groups of n tests."""
        if self.k >= 1:
            return np.minimum(n, min(int(self.k), LARGEST_COUNT))
        # The inner rounding makes 0.7 * 45 the half that it is.
        count = np.maximum(np.rint(np.round(self.k * n, 9)), 1).astype(np.intp)
        return np.minimum(count, _MOST_RANKS_OF_A_SHARE) if self.chooses_k else count

    def n_ranks_used(self, n: int) -> int:
        return int(self.ranks(np.array([n]))[0])

    def statistic(self, pvalues: GroupedPValues) -> Statistic:
        wanted = self.ranks(pvalues.n)
        k = np.minimum(wanted, pvalues.groups.sizes)
        statistic = self.statistic_of_smallest(pvalues, k)
        statistic.k_used = k
        statistic.notes = {**statistic.notes, notes.TOO_FEW_ROWS: k < wanted}
        return statistic

    def log_tail(self, statistic: Statistic, pvalues: GroupedPValues) -> Floats:
        assert statistic.k_used is not None
        return self.log_tail_at(statistic.value, statistic.k_used, pvalues.n)

    def statistic_of_smallest(self, pvalues: GroupedPValues, k: Ints) -> Statistic:
        raise NotImplementedError

    def log_tail_at(self, statistic: Floats, k: Ints, n: Ints) -> Floats:
        raise NotImplementedError
