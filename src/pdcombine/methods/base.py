"""What a method is: a score for each group, and that score's tail under the null."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from ..errors import PdcombineError
from ..numerics import Bools, Floats, Ints
from .sample import Sample

P_OF_ONE = "P = 1 was counted as just below 1, since it would cancel all other evidence"
TOO_FEW_ROWS = "fewer rows than the rank asked for, though n_tests has more; the rows present were used"


@dataclass(frozen=True)
class Resampling:
    """The most draws to spend on a group, and the seed."""

    draws: int = 50_000
    seed: int = 0


@dataclass
class Score:
    """A number for each group that grows with the evidence, and what was learnt on the way."""

    value: Floats
    k_used: Ints | None = None
    k_best: Ints | None = None
    notes: Mapping[str, Bools] = field(default_factory=dict)


@dataclass
class Outcome:
    """One method's result for each group."""

    score: Score
    logp: Floats
    relative_se: Floats | None = None


@dataclass(frozen=True)
class Method:
    """A way to combine P-values. Its fields are its own arguments, and its docstring is its help."""

    name: ClassVar[str]
    takes_n_tests: ClassVar[bool] = False
    takes_weights: ClassVar[bool] = False
    chooses_k: ClassVar[bool] = False
    simulated: ClassVar[bool] = False  # even for independent P-values

    @property
    def needs_z(self) -> bool:
        return False

    @property
    def needs_signs(self) -> bool:
        return False

    def score(self, sample: Sample) -> Score:
        raise NotImplementedError

    def log_tail(self, score: Score, sample: Sample) -> Floats:
        """ln P of the score, for independent P-values."""
        raise NotImplementedError

    def statistic(self, score: Floats) -> Floats:
        """The score on the scale on which it is usually reported."""
        return score

    def tail(self, score: Score, sample: Sample, resampling: Resampling) -> Outcome:
        return Outcome(score, self.log_tail(score, sample))

    def ranks_that_count(self, n: int) -> int:
        """How many of n P-values a large score depends on. Only the speed of simulation rests on it."""
        return n

    def exact_under_ld(self, alternative: str) -> bool:
        """Whether ``log_tail_under_ld`` spares this method a simulation of the correlated null."""
        return False

    def log_tail_under_ld(self, score: float, sample: Sample, eigenvalues: Floats, vectors: Floats) -> float:
        raise NotImplementedError

    def test(self, sample: Sample, resampling: Resampling) -> Outcome:
        """The result for independent P-values. A group of one test keeps its own P-value."""
        outcome = self.tail(self.score(sample), sample, resampling)
        outcome.logp = np.minimum(outcome.logp, 0.0)
        single = sample.n == 1
        if single.any():
            outcome.logp = np.where(single, sample.min_logp, outcome.logp)
            outcome.score.notes = {text: where & ~single for text, where in outcome.score.notes.items()}
            if outcome.relative_se is not None:
                outcome.relative_se[single] = 0.0
        return outcome


@dataclass(frozen=True)
class RankMethod(Method):
    """A method on each group's k smallest P-values."""

    k: float = 0.5
    takes_n_tests = True

    def __post_init__(self) -> None:
        k = self.k
        whole = is_number(k) and k >= 1 and k % 1 == 0 and (k > 1 or not isinstance(k, float))
        if not (whole or (is_number(k) and 0 < k < 1)):
            raise PdcombineError(
                f"k={k!r} is not allowed. Give a whole count of at least 1 (such as k=5), a share of the "
                "group strictly between 0 and 1 (such as k=0.5), or a list of these."
            )
        if self.chooses_k and k > 1000:
            raise PdcombineError(f"{self.name} takes k up to 1000, not k={k!r}. Use art or rtp for more.")

    def ranks(self, n: Ints) -> Ints:
        """k as a count, for groups of n tests."""
        if self.k >= 1:
            return np.minimum(n, min(int(self.k), 2**62))
        # The inner rounding makes 0.7 * 45 the half that it is.
        count = np.maximum(np.rint(np.round(self.k * n, 9)), 1).astype(np.intp)
        return np.minimum(count, 100) if self.chooses_k else count

    def ranks_that_count(self, n: int) -> int:
        return int(self.ranks(np.array([n]))[0])

    def score(self, sample: Sample) -> Score:
        wanted = self.ranks(sample.n)
        k = np.minimum(wanted, sample.groups.sizes)
        score = self.score_smallest(sample, k)
        score.k_used, score.notes = k, {**score.notes, TOO_FEW_ROWS: k < wanted}
        return score

    def log_tail(self, score: Score, sample: Sample) -> Floats:
        assert score.k_used is not None
        return self.log_tail_at(score.value, score.k_used, sample.n)

    def score_smallest(self, sample: Sample, k: Ints) -> Score:
        raise NotImplementedError

    def log_tail_at(self, score: Floats, k: Ints, n: Ints) -> Floats:
        raise NotImplementedError


def is_number(value: Any) -> bool:
    """Whether this is one finite real number; True and False are not."""
    return isinstance(value, Real) and not isinstance(value, bool) and bool(abs(float(value)) < np.inf)


def check_flag(argument: str, value: object) -> None:
    if not isinstance(value, bool | np.bool_):
        raise PdcombineError(f"{argument}={value!r} is not allowed. Give True or False.")
