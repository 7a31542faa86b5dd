"""The options that every method takes: their types. `help` describes them."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, Literal, TypeAlias, TypedDict

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..frames.inputs import Column, Columns
from ..ld.sources.panel import Panel

Matrix: TypeAlias = pd.DataFrame | ArrayLike
K: TypeAlias = float | Sequence[float]
Part: TypeAlias = Literal["cauchy", "chisq", "art", "ridge"]
Weights: TypeAlias = Column | ArrayLike | Mapping[Any, float]


class DecorrelateOptions(TypedDict, total=False):
    """The keyword arguments of ``decorrelate``, which every method takes too."""

    p: Columns
    mlog10p: Columns
    z: Columns
    sign: Columns
    id: Column
    alternative: Literal["two-sided", "greater", "less"]
    nan_policy: Literal["omit", "propagate", "raise"]
    ld: Matrix | Mapping[Any, Matrix | Panel] | Callable[[Any, pd.Index], Matrix | None] | Panel | None
    ld_n: float | None
    keep_variance: float | None
    workers: int | None
    progress: bool | None


class Options(DecorrelateOptions, total=False):
    """The keyword arguments that every method takes."""

    direction: Literal["up", "down", "either"] | None
    lead_columns: Hashable | Sequence[Hashable]
    given: pd.DataFrame | None
    n_tests: Column
    decorrelate: bool | None
    n_resamples: int | None
    rng: int | np.random.Generator | None
    axis: Literal["index", "columns", 0, 1]


class CombineOptions(Options, total=False):
    """The shared options, and the methods' own arguments."""

    parts: Sequence[Part] | None
    rule: Literal["all", "best"]
    rank_weights: Sequence[float] | Literal["sparse"] | None
    shape: float
    tau: float | Sequence[float]
    adaptive: bool
    weights: Weights
    signed: bool
    r: float
