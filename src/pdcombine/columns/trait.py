"""A trait: one set of tests, and the columns that speak of it."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import pandas as pd

Scale: TypeAlias = Literal["p", "mlog10p", "z", "beta"]


@dataclass(frozen=True)
class Trait:
    """The columns that speak of one set of tests."""

    sizes: dict[Scale, pd.Series]  # the first gives the P-values; the others stand in where it underflows
    sign: pd.Series | None = None  # as named by the caller
    found_sign: pd.Series | None = None  # z or an effect, found by its name
    effect: pd.Series | None = None  # beta or an odds ratio, likewise
    se: pd.Series | None = None
    statistic: pd.Series | None = None  # a signed one, which is no z
    other_signs: tuple[Hashable, ...] = ()  # columns that have as good a claim as the found sign
    passed_over: tuple[Hashable, ...] = ()  # columns that may hold P, where another was taken unasked
    rival: Hashable | None = None  # a usual column that was passed over, to which the found sign may belong

    @property
    def scale(self) -> Scale:
        return next(iter(self.sizes))

    @property
    def source(self) -> pd.Series:
        return self.sizes[self.scale]

    @property
    def direction(self) -> pd.Series | None:
        return self.found_sign if self.sign is None else self.sign

    @property
    def names(self) -> set[Hashable]:
        used = *self.sizes.values(), self.sign, self.found_sign, self.effect, self.se, self.statistic
        return {series.name for series in used if series is not None}
