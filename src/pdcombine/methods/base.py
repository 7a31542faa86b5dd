"""The interface of a method: a test statistic for each group, and that statistic's tail probability under the null."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from enum import Enum
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from ..diagnostics import Diagnostic, Diagnostics
from ..errors import PdcombineError, as_list, is_number
from ..numerics import Array, Bools, Floats, Ints
from .pvalues import GroupedPValues

TOO_FEW_ROWS = Diagnostic(
    "too_few_rows",
    "fewer rows than the rank asked for, though n_tests has more; the rows present were used, so if the table was "
    "cut at a P-value the result can be three times too small; lower k or r, or keep more rows",
)

LARGEST_COUNT = 2**62  # a larger rank would overflow NumPy's integers
SUGGESTIVE = np.log(1e-5)  # ln of a corrected P-value that would be followed up
_MOST_RANKS_TRIED = 1000  # by a method that chooses k; its null is tabulated up to here
_MOST_RANKS_OF_A_SHARE = 100  # for such a method, so that the default k stays quick in large groups


class Dependence(Enum):
    """How a test allows for dependence between P-values."""

    INDEPENDENT = "independent"  # the observed P-values are taken to be independent
    DECORRELATED = "decorrelated"  # the z-scores are decorrelated, and are then independent
    CORRELATED = "correlated"  # the observed statistic is referred to its null distribution under the LD
    ANY = "any"  # the method holds under any dependence
    RIDGE = "ridge"  # the z-scores are partly decorrelated, and their sum of squares is referred to its correlated null

    @property
    def label(self) -> str:
        """The value of the result's ``dependence`` column."""
        return Dependence.CORRELATED.value if self is Dependence.RIDGE else self.value


@dataclass(frozen=True)
class Resampling:
    """The most draws that a simulation may spend on one group, and its seed."""

    draws: int = 50_000
    seed: int = 0


@dataclass
class Statistic:
    """A method's test statistic for each group, on a scale on which it grows with the evidence."""

    value: Floats
    k_used: Ints | None = None
    k_best: Ints | None = None
    diagnostics: list[Diagnostic] = field(default_factory=list)

    def take(self, groups: Ints) -> "Statistic":
        """The statistic of some of the groups, without its diagnostics."""
        k_used, k_best = (None if k is None else k[groups] for k in (self.k_used, self.k_best))
        return Statistic(self.value[groups], k_used, k_best)


@dataclass
class MethodResult:
    """One method's result. Each array has a value for each group."""

    statistic: Statistic
    logp: Floats
    relative_se: Floats | None = None  # pvalue_se / pvalue, as `monte_carlo.reported_se` gives it; None if exact
    by_bonferroni: Bools | None = None  # the groups without decorrelated z-scores, whose logp is Bonferroni's
    part_logp: dict[str, Floats] = field(default_factory=dict)  # of the components that the result shows, by name

    @classmethod
    def missing(cls, count: int) -> "MethodResult":
        """The result of groups that have nothing to test."""
        return cls(Statistic(np.full(count, np.nan)), np.full(count, np.nan))

    def spread(self, groups: Ints, count: int) -> "MethodResult":
        """This result for ``groups``, as one for ``count`` groups. The others have NaN, and a k of 0."""
        if len(groups) == count:
            return self

        def filled(values: Array, otherwise: float) -> Array:
            whole = np.full(count, otherwise, dtype=values.dtype)
            whole[groups] = values
            return whole

        old = self.statistic
        k_used, k_best = (None if k is None else filled(k, 0) for k in (old.k_used, old.k_best))
        diagnostics = Diagnostics(old.diagnostics).take(filled(np.arange(len(groups)), -1))
        statistic = Statistic(filled(old.value, np.nan), k_used, k_best, diagnostics)
        relative_se = None if self.relative_se is None else filled(self.relative_se, 0)
        part_logp = {name: filled(logp, np.nan) for name, logp in self.part_logp.items()}
        return MethodResult(statistic, filled(self.logp, np.nan), relative_se, part_logp=part_logp)


class NullCovariance(Protocol):
    """What a method with a closed-form tail under LD needs of one group's correlation matrix R."""

    @property
    def eigenvalues(self) -> Floats:
        """The positive eigenvalues of R."""

    def variance_of_sum(self, weights: Floats) -> float:
        """Variance of the weighted sum Σ wᵢzᵢ under the null, wᵀRw."""


class Component(NamedTuple):
    """One test of which a method consists. Only the omnibus test has more than one."""

    method: "Method"
    dependence: Dependence


@dataclass(frozen=True)
class Method:
    """A way to combine P-values. A subclass's fields are its own arguments, and its docstring is its help.

    A subclass defines `statistic`, and `log_tail` for independent P-values. The correlated null needs no more, since
    it can be simulated from `statistic`.
    """

    name: ClassVar[str]
    listed: ClassVar[str | None] = None  # the argument for which a list gives a row for each value
    takes_n_tests: ClassVar[bool] = False
    takes_weights: ClassVar[bool] = False
    truncates: ClassVar[bool] = False  # the statistic needs only L and the `n_ranks_used` smallest P-values
    chooses_k: ClassVar[bool] = False  # the result has k_best
    uses_spacings: ClassVar[bool] = False  # the statistic uses the spacings between ordered P-values
    simulated: ClassVar[bool] = False  # the tail is simulated even for independent P-values
    needs_every_rank: ClassVar[bool] = False  # one strong P-value cannot make up for the others that it uses
    cancels: ClassVar[bool] = False  # a one-sided P near 1 offsets a small one
    squares_z: ClassVar[bool] = False  # effects of both signs are evidence, unless `directional` is set
    tolerates_ld: ClassVar[bool] = False  # small results hold for correlated two-sided tests, without ld=

    # These two are set by the call, and are not arguments of the method.
    weighted: bool = field(default=True, kw_only=True)  # the rows' weights are meant for this method
    directional: bool = field(default=False, kw_only=True)  # the call has direction=

    @classmethod
    def arguments(cls) -> list[str]:
        """The names of the method's own arguments."""
        return [each.name for each in fields(cls) if not each.kw_only]

    @classmethod
    def instances(cls, **own: Any) -> list["Method"]:
        """The method with the caller's arguments: one instance for each row that a group gets in the result."""
        if cls.listed is None or cls.listed not in own:
            return [cls(**own)]
        values = own[cls.listed]
        labels = values.keys() if hasattr(values, "keys") else ()  # of a Series
        if isinstance(values, Mapping) or any(isinstance(label, str) for label in labels):
            raise PdcombineError(
                f"{cls.listed}= cannot have a value for each group. Give one value, or a list to get a row for each; "
                "a k between 0 and 1 is a share of each group."
            )
        made = [cls(**{**own, cls.listed: value}) for value in as_list(cls.listed, values)]
        return list({getattr(method, cls.listed): method for method in made}.values())

    def dependence_under(self, chosen: Dependence) -> Dependence:
        """How this method allows for dependence, given what the call has chosen for all of its methods."""
        return chosen

    def components(self, chosen: Dependence) -> list[Component]:
        """The tests of which this method consists, given how the call allows for dependence."""
        return [Component(self, self.dependence_under(chosen))]

    def run_independent(self, pvalues: GroupedPValues, resampling: Resampling) -> MethodResult:
        """The method's result when every component takes the P-values to be independent."""
        return self.run(Dependence.INDEPENDENT, lambda component: component.method.test(pvalues, resampling))

    def run(self, chosen: Dependence, test: Callable[[Component], MethodResult]) -> MethodResult:
        """The method's result, given a function that carries out one of its `components`."""
        (only,) = self.components(chosen)
        return test(only)

    @property
    def has_k(self) -> bool:
        """Whether the method has a truncation point ``k``, which its result then shows."""
        return False

    @property
    def part_names(self) -> tuple[str, ...]:
        """The components whose P-values the result shows too."""
        return ()

    @property
    def needs_z(self) -> bool:
        """Whether the statistic is computed from z-scores, so that ``alternative`` matters."""
        return False

    @property
    def needs_signs(self) -> bool:
        """Whether the statistic needs the direction of each effect."""
        return False

    def statistic(self, pvalues: GroupedPValues) -> Statistic:
        """Each group's test statistic, on a scale on which it grows with the evidence."""
        raise NotImplementedError

    def log_tail(self, statistic: Statistic, pvalues: GroupedPValues) -> Floats:
        """ln of the probability of a statistic at least as large, for independent null P-values."""
        raise NotImplementedError

    def pvalues_tested(self, pvalues: GroupedPValues) -> GroupedPValues:
        """The P-values as `statistic` counts them. Some methods move a P-value of 1 below 1."""
        return pvalues

    def ranks_in_statistic(self, statistic: Statistic, pvalues: GroupedPValues) -> Ints:
        """For each group, how many of its smallest P-values its ``statistic`` is made of."""
        counts = statistic.k_best if self.chooses_k else statistic.k_used
        return pvalues.groups.sizes if counts is None else counts

    def reported_statistic(self, statistic: Floats) -> Floats:
        """The statistic on its customary scale, for the result's ``statistic`` column."""
        return statistic

    def tail(self, statistic: Statistic, pvalues: GroupedPValues, resampling: Resampling) -> MethodResult:
        """`log_tail` as a result. A method whose tail is simulated overrides this instead, to give its error."""
        return MethodResult(statistic, self.log_tail(statistic, pvalues))

    def n_ranks_used(self, n: int) -> int:
        """On how many of n P-values a large statistic depends. Importance sampling tunes its proposal by this."""
        return n

    def uses_only_smallest(self, n: int) -> bool:
        """Whether the statistic of n P-values ranks as the smallest of them does."""
        return self.truncates and self.n_ranks_used(n) == 1

    def exact_under_ld(self, alternative: str) -> bool:
        """Whether the method has `log_tail_under_ld`, so that its correlated null need not be simulated."""
        return False

    def log_tail_under_ld(self, statistic: Floats, pvalues: GroupedPValues, nulls: Sequence[NullCovariance]) -> Floats:
        """ln P of each group's statistic under its correlated null. ``pvalues`` has the groups one after another."""
        raise NotImplementedError

    def test(self, pvalues: GroupedPValues, resampling: Resampling) -> MethodResult:
        """The result for independent P-values. A group of one test keeps its own P-value."""
        result = self.tail(self.statistic(pvalues), pvalues, resampling)
        result.logp = np.minimum(result.logp, 0.0)
        single = pvalues.n == 1
        if single.any():
            result.logp = np.where(single, pvalues.min_logp, result.logp)
            notes = result.statistic.diagnostics
            result.statistic.diagnostics = [note.at(note.groups[~single[note.groups]]) for note in notes]
            if result.relative_se is not None:
                result.relative_se[single] = 0.0
        return result


@dataclass(frozen=True)
class RankMethod(Method):
    """A method on each group's k smallest P-values. A subclass defines `statistic_of_smallest` and `log_tail_at`."""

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

    @property
    def has_k(self) -> bool:
        return True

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
        statistic.diagnostics.append(TOO_FEW_ROWS.at(k < wanted))
        return statistic

    def log_tail(self, statistic: Statistic, pvalues: GroupedPValues) -> Floats:
        assert statistic.k_used is not None
        return self.log_tail_at(statistic.value, statistic.k_used, pvalues.n)

    def statistic_of_smallest(self, pvalues: GroupedPValues, k: Ints) -> Statistic:
        """The statistic of each group's k smallest P-values. ``k`` has a count for each group."""
        raise NotImplementedError

    def log_tail_at(self, statistic: Floats, k: Ints, n: Ints) -> Floats:
        """ln of the upper tail of the statistic, for the k smallest of n independent null P-values."""
        raise NotImplementedError
