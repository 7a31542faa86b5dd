"""The options that every method takes: their types and their help."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, Literal, TypeAlias, TypedDict

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..frames.inputs import Column, Columns
from ..ld.sources.panel import Panel

Matrix: TypeAlias = pd.DataFrame | ArrayLike
K: TypeAlias = float | Sequence[float]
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

    rule: Literal["all", "best"]
    rank_weights: Sequence[float] | Literal["sparse"] | None
    shape: float
    tau: float | Sequence[float]
    adaptive: bool
    weights: Weights
    signed: bool
    r: float


K_HELP = """\
k : int, float or list of these, default 0.5
    How many of the smallest P-values to use: a count, or a share of the group in (0, 1). A count above
    the group's size uses the whole group. A share rounds half to even, to at least 1. For arta, artp and rra
    a share stops at 100, and a count at 1,000. A list gives a row for each.
"""
ONE_K_HELP = """\
k : int or float, optional
    For a method on the k smallest P-values: a count, or a share of the group in (0, 1).
"""
WEIGHTS_HELP = """\
weights : column name or array, optional
    Positive weights, one for each row; with axis="columns", a number or a column name for each study.
"""
OPTIONS_HELP = """\
p, mlog10p, z : column name, list of names, or Series, optional
    The test results, as P, as -log10 P or as z-scores. By default it is the selected column, or is found by its
    usual name in any letter case. A list gives a result for each column.
sign : column name, list of names, or Series, optional
    A column whose sign is the direction of effect. By default z, beta, or the log of an odds ratio.
    A log fold change is found too, but only by a call that asks for a direction.
id : column name or Series, optional
    Labels that match rows to LD and fill ``lead``. By default snp, rsid or the like, else the index.
alternative : {"two-sided", "greater", "less"}, default "two-sided"
    How P relates to z. It describes the input, and does not convert P-values.
nan_policy : {"omit", "propagate", "raise"}, default "omit"
    Whether a missing value is dropped and counted, makes its group's result NaN, or is an error.
ld : DataFrame, array, mapping, function, Panel or "independent", optional
    Linkage disequilibrium (LD), as signed correlations: one labelled matrix; a bare array, in row order; a mapping from
    group key to either; a function of (key, ids) that returns either; a Panel; or a dict with a Panel for
    each value of the first group key. "independent" gives the same results as no ``ld``,
    without the warning about neighbouring SNPs.
ld_n : int, optional
    The number of individuals behind a matrix. It turns on regularisation for decorrelation, without which results
    can be far too small, even with in-sample LD. A Panel sets it.
keep_variance : float, optional
    The share of each LD block's variance to keep: 0.9 with regularisation. 1 turns regularisation off.
workers : int, default 1
    The number of cores for LD and its simulation; -1 for all. Long work then runs in that many processes.
progress : bool, optional
    Show a progress bar for LD work. By default only long work in a terminal or notebook shows one.
"""
COMBINING_HELP = """\
direction : {"up", "down", "either"}, optional
    Test for effects in one direction. "up" or "down" makes each two-sided P one-sided by its sign, which may also
    be a log fold change. "either" tests both, doubles the smaller result, and adds a ``direction`` column.
lead_columns : column name or list of names, optional
    Columns to copy from the lead row, as ``lead_<name>``.
given : DataFrame, optional
    Rows of SNPs from the same study, with signs, to condition on. They need not be among the grouped rows.
    It needs ``ld``, and a group whose SNPs they all explain has P = 1.
decorrelate : bool, optional
    True decorrelates the z-scores and uses the independent null. False keeps the observed P-values and uses
    their null under ``ld``. By default True if directions are known or P is one-sided, else False.
    With ``direction`` or ``Panel.from_data`` it is False by default. With ``direction``, giving False
    yourself adds ``pvalue_se``.
n_tests : int or column name, optional
    How many tests each group had, when only its smallest P-values are present. Taken by art, rtp, arta,
    artp, rank_gamma, rra, tpm, simes, sidak, bonferroni, wilkinson and holm_min, without ``ld``.
n_resamples : int, default 50,000
    The most draws to spend on a simulated result. More than the default also lowers the target error.
rng : int or numpy.random.Generator, default 0
    The seed. A group's result does not depend on which other groups are present.
axis : {"index", "columns"}, default "index"
    "columns" gives one result for each row of a DataFrame, across its columns.
"""
RESULT_HELP = """\
Returns
-------
DataFrame
    A row for each group: its keys, ``method``, ``n``, ``n_dropped``, ``statistic``, ``pvalue``, ``mlog10p``
    (finite where ``pvalue`` underflows), ``lead`` and ``note``. Where they apply, also ``column``, ``k``,
    ``k_used``, ``k_best``, ``tau``, ``dependence``, ``n_eff`` and ``pvalue_se``. A problem in a group is reported
    in its ``note`` and in one PdcombineWarning. An option that the call would not use is an error.
"""
