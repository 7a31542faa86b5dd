"""The help and the signatures of the calls that take ``**options``, as a notebook shows them.

Type checkers read the options from the classes in `options`. This module spells them out at run time.
"""

import inspect
import re
from collections.abc import Callable, Collection
from typing import Any, TypeVar

from ..methods import METHODS
from ..methods.base import RankMethod
from .options import Options

Function = TypeVar("Function", bound=Callable[..., Any])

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
RESULT_HELP = """\
Returns
-------
DataFrame
    A row for each group: its keys, ``method``, ``n``, ``n_dropped``, ``statistic``, ``pvalue``, ``mlog10p``
    (finite where ``pvalue`` underflows), ``lead`` and ``note``. Where they apply, also ``column``, ``k``,
    ``k_used``, ``k_best``, ``tau``, ``dependence``, ``n_eff`` and ``pvalue_se``. A problem in a group is reported
    in its ``note`` and in one PdcombineWarning. An option that the call would not use is an error.
"""
# The options that most calls need, and then the others. Signatures list them in this order too.
_MAIN_HELP = """\
p, mlog10p, z : column name, list of names, or Series, optional
    The test results, as P, as -log10 P or as z-scores. By default it is the selected column, or is found by its
    usual name in any letter case. A list gives a result for each column.
ld : DataFrame, array, mapping, function, Panel or "independent", optional
    The signed correlations between the rows; for SNPs, their linkage disequilibrium (LD). Give a Panel; a matrix
    labelled by id; a bare array, in row order; a mapping from group key to a matrix; a function of (key, ids) that
    returns one; or a dict with a Panel for each value of the first group key. "independent" gives the same results as
    no ``ld``, without the warning about neighbouring SNPs.
direction : {"up", "down", "either"}, optional
    Test for effects in one direction. "up" or "down" makes each two-sided P one-sided by its sign, which may also
    be a log fold change. "either" tests both, doubles the smaller result, and adds a ``direction`` column.
id : column name or Series, optional
    Labels that match rows to LD and fill ``lead``. By default snp, rsid or the like, else the index.
"""
_OTHER_HELP = """\
sign : column name, list of names, or Series, optional
    A column whose sign is the direction of effect. By default z, beta, or the log of an odds ratio.
    A log fold change is found too, but only by a call that asks for a direction.
alternative : {"two-sided", "greater", "less"}, default "two-sided"
    How P relates to z. It describes the input, and does not convert P-values.
nan_policy : {"omit", "propagate", "raise"}, default "omit"
    Whether a missing value is dropped and counted, makes its group's result NaN, or is an error.
n_tests : int or column name, optional
    How many tests each group had, when only its smallest P-values are present. Taken by art, rtp, arta,
    artp, rank_gamma, rra, tpm, simes, sidak, bonferroni, wilkinson and holm_min, without ``ld``.
lead_columns : column name or list of names, optional
    Columns to copy from the lead row, as ``lead_<name>``.
ld_n : int, optional
    The number of individuals behind a matrix. It turns on regularisation for decorrelation, without which results
    can be far too small, even with in-sample LD. A Panel sets it.
keep_variance : float, optional
    The share of each LD block's variance to keep: 0.9 with regularisation. 1 turns regularisation off.
decorrelate : bool, optional
    True decorrelates the z-scores and uses the independent null. False keeps the observed P-values and uses
    their null under ``ld``. By default True if directions are known or P is one-sided, else False.
    With ``direction`` or ``Panel.from_data`` it is False by default.
given : DataFrame, optional
    Rows of SNPs from the same study, with signs, to condition on. They need not be among the grouped rows.
    It needs ``ld``, and a group whose SNPs they all explain has P = 1.
n_resamples : int, default 50,000
    The most draws to spend on a simulated result. More than the default also lowers the target error.
rng : int or numpy.random.Generator, default 0
    The seed. A group's result does not depend on which other groups are present.
workers : int, default 1
    The number of cores for LD and its simulation; -1 for all. Long work then runs in that many processes.
progress : bool, optional
    Show a progress bar for LD work. By default only long work in a terminal or notebook shows one.
axis : {"index", "columns"}, default "index"
    "columns" gives one result for each row of a DataFrame, across its columns.
"""
_MAIN = ("p", "ld", "direction", "id")
_DEFAULTS = {"nan_policy": "omit", "workers": 1, "axis": "index"}  # the others are None, for not given


def documented(options: Collection[str], own: str = "", returns: str = "") -> Callable[[Function], Function]:
    """A decorator that lists these ``options`` in a function's signature and help.

    ``own`` is the help of further parameters, and ``returns`` that of the result.
    """

    def attach(function: Function) -> Function:
        function.__signature__ = _signature(function, options)  # type: ignore[attr-defined]
        if function.__doc__ and "Examples" in function.__doc__:  # python -OO strips docstrings
            function.__doc__ = _docstring(function.__doc__, options, own, returns)
        return function

    return attach


def documented_method(function: Function) -> Function:
    """Give an accessor method the help of the Method class of the same name, and the options that all methods share."""
    method = METHODS[function.__name__]
    own = K_HELP.replace("0.5", str(method.k), 1) if issubclass(method, RankMethod) else ""
    if method.takes_weights:
        own += WEIGHTS_HELP
    function.__doc__ = method.__doc__
    options = Options.__optional_keys__ - (set() if method.takes_n_tests else {"n_tests"})
    return documented(options, own, RESULT_HELP)(function)


def _entries(text: str) -> dict[str, str]:
    """The entries of a list of parameters, by each name that they describe."""
    entries = re.split(r"(?m)^(?=\S)", text)[1:]
    return {name: entry for entry in entries for name in entry.partition(" : ")[0].split(", ")}


def _docstring(text: str, options: Collection[str], own: str, returns: str) -> str:
    """A docstring with the parameters added, ahead of its sections on the result and the examples."""
    head, examples = inspect.cleandoc(text).split("\nExamples\n")
    head, heading, result = head.partition("\nReturns\n")
    summary, _, parameters = head.partition("\nParameters\n----------\n")
    main, other = (
        "".join(dict.fromkeys(entry for name, entry in _entries(each).items() if name in options))
        for each in (_MAIN_HELP, _OTHER_HELP)
    )
    listed = parameters + own if parameters.startswith(("data", "method")) else own + parameters
    returns = f"\n{returns}" if returns else heading + result
    return (
        f"{summary}\nParameters\n----------\n{listed}{main}\nOther Parameters\n----------------\n{other}"
        f"{returns}\nExamples\n{examples}"
    )


def _signature(function: Callable[..., Any], options: Collection[str]) -> inspect.Signature:
    """The function's signature with each option as a keyword. It has no annotations, which would bury the names."""
    declared = inspect.Signature.from_callable(function).parameters
    *own, others = (each.replace(annotation=each.empty) for each in declared.values())
    shared = [*_MAIN, *_entries(_MAIN_HELP + _OTHER_HELP)]
    names = dict.fromkeys([*_MAIN, *sorted(set(options) - set(shared)), *shared])
    keywords = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=_DEFAULTS.get(name))
        for name in names
        if name in options and name not in declared
    ]
    return inspect.Signature([*own, *keywords, others])
