"""Multiple-testing correction that respects missing values, labels and P-values below 1e-308."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy

from .errors import PdcombineError, check_choice, is_number, warn
from .frames.columns import SMALLEST_P, column
from .frames.evidence import read_evidence
from .frames.grouping import as_series, grouping_of
from .frames.inputs import Columns, Inputs
from .frames.result import family_columns
from .frames.traits import Trait, find_traits
from .numerics import LN10, Bools, Floats, Ints
from .numerics.tails import log

# statsmodels' own long names for the methods that are also worked out here, on the log scale.
_BONFERRONI, _HOLM, _BH, _BY = "Bonferroni", "Holm", "FDR Benjamini-Hochberg", "FDR Benjamini-Yekutieli"


@dataclass(frozen=True)
class Adjustment:
    """The arguments of ``adjust``."""

    method: str
    alpha: float
    by: Columns
    inputs: Inputs


def adjust(data: object, adjustment: Adjustment) -> pd.DataFrame:
    """The data's own rows, with pvalue_adj, mlog10p_adj and reject."""
    method, alpha, by = adjustment.method, adjustment.alpha, adjustment.by
    procedure = check_procedure(method, alpha)
    grouping = grouping_of(data)
    frame = grouping.frame
    traits = find_traits(grouping, adjustment.inputs)
    if len(traits) > 1:
        raise PdcombineError("adjust() corrects one P column at a time. Choose it with p=.")
    evidence = read_evidence(traits[0], "two-sided")
    logp = evidence.logp
    p = np.exp(logp) if evidence.logged else evidence.values
    logp = np.where(np.isin(np.arange(len(p)), evidence.zeros), -np.inf, logp)

    keys = [column(frame, key, "by") for key in [*as_keys(by), *family_columns(frame)]]
    rows = np.flatnonzero(~np.isnan(p) & (grouping.codes >= 0))
    parts = pd.DataFrame(dict(enumerate([grouping.codes, *(pd.factorize(key)[0] for key in keys)]))).iloc[rows]
    family = parts.groupby(list(parts.columns), sort=False).ngroup().to_numpy(dtype=np.intp)
    order = np.lexsort((logp[rows], family))
    rows, family = rows[order], family[order]

    adjusted, log_adjusted, reject = np.full(len(p), np.nan), np.full(len(p), np.nan), np.zeros(len(p), dtype=bool)
    if procedure in (_BONFERRONI, _HOLM, _BH, _BY):
        adjusted[rows], log_adjusted[rows] = _stepwise(procedure, p[rows], logp[rows], family)
        reject[rows] = adjusted[rows] <= alpha * (1 + 1e-14)
    elif len(rows):
        for members in np.split(rows, np.flatnonzero(np.diff(family)) + 1):
            reject[members], adjusted[members], _, _ = _statsmodels(p[members], alpha=alpha, method=method)
        log_adjusted = log(adjusted)
        if (np.isfinite(logp) & (adjusted < SMALLEST_P)).any():
            warn(f"method={method!r} cannot adjust P below 1e-308; 'bonferroni', 'holm', 'fdr_bh' and 'fdr_by' can.")
    return frame.assign(pvalue_adj=adjusted, mlog10p_adj=0.0 - log_adjusted / LN10, reject=reject)


def multipletests(
    pvals: Any,
    alpha: float = 0.05,
    method: str = "hs",
    maxiter: int = 1,
    is_sorted: bool = False,
    returnsorted: bool = False,
) -> tuple[Any, Any, float, float]:
    """statsmodels' ``multipletests``, with care for missing values and labels.

    Returns ``reject``, the corrected P-values, and the Šidák and Bonferroni levels. A missing P-value
    stays missing, is not rejected and does not count as a test. A Series gives Series on its index.
    ``is_sorted`` is only a hint, and is not relied on.

    Examples
    --------
    >>> import pdcombine
    >>> pdcombine.multipletests([0.001, None, 0.04], method="holm")[:2]
    (array([ True, False,  True]), array([0.002,   nan, 0.04 ]))
    """
    check_procedure(method, alpha)
    series = pvals if isinstance(pvals, pd.Series) else as_series(pvals)
    evidence = read_evidence(Trait({"p": series}), "two-sided")
    p = np.exp(evidence.values) if evidence.logged else evidence.values.copy()
    p[evidence.zeros] = 0.0
    present = ~np.isnan(p)
    reject, corrected, levels = np.zeros(len(p), dtype=bool), np.full(len(p), np.nan), [np.nan, np.nan]
    if present.any():
        reject[present], corrected[present], *levels = _statsmodels(p[present], alpha, method, maxiter=maxiter)
    order = np.argsort(p, kind="stable") if returnsorted else np.arange(len(p))
    results: list[Any] = [reject[order], corrected[order]]
    if isinstance(pvals, pd.Series):
        results = [pd.Series(each, index=pvals.index[order], name=pvals.name) for each in results]
    return results[0], results[1], levels[0], levels[1]


def fdrcorrection(pvals: Any, alpha: float = 0.05, method: str = "indep", is_sorted: bool = False) -> tuple[Any, Any]:
    """statsmodels' ``fdrcorrection``, with the care of ``multipletests`` for missing values and labels.

    ``method`` is "indep" for Benjamini-Hochberg or "negcorr" for Benjamini-Yekutieli. Returns ``reject``
    and the corrected P-values.

    Examples
    --------
    >>> import pdcombine
    >>> pdcombine.fdrcorrection([0.001, None, 0.04])[1]
    array([0.002,   nan, 0.04 ])
    """
    names = dict.fromkeys(["indep", "i", "poscorr", "p"], "fdr_bh") | dict.fromkeys(["negcorr", "n"], "fdr_by")
    check_choice("method", method, names)
    return multipletests(pvals, alpha, names[method], is_sorted=is_sorted)[:2]


def as_keys(by: Columns) -> list[Hashable]:
    return [] if by is None else by if isinstance(by, list) else [by]


def check_procedure(method: str, alpha: float) -> str:
    """statsmodels' long name for the method."""
    from statsmodels.stats.multitest import multitest_alias, multitest_methods_names

    name = method.lower() if isinstance(method, str) else method
    check_choice("method", name, multitest_alias)
    if not (is_number(alpha) and 0 < alpha < 1):
        raise PdcombineError(f"alpha={alpha!r} is not allowed. Give a level between 0 and 1.")
    return multitest_methods_names[multitest_alias[name]]


def _statsmodels(p: Floats, alpha: float, method: str, **more: int) -> tuple[Bools, Floats, float, float]:
    from statsmodels.stats.multitest import multipletests

    with np.errstate(divide="ignore", invalid="ignore"):  # it takes log(1 - p) of P = 1
        return multipletests(p, alpha=alpha, method=method, **more)


def _stepwise(procedure: str, p: Floats, logp: Floats, family: Ints) -> tuple[Floats, Floats]:
    """Adjusted P and its ln, for all families at once. Rows are sorted by family and then by P."""
    sizes = np.bincount(family)
    n, rank = sizes[family], np.arange(1, len(p) + 1) - (np.cumsum(sizes) - sizes)[family]
    factor = n if procedure == _BONFERRONI else n - rank + 1 if procedure == _HOLM else n / rank
    if procedure == _BY:
        factor = factor * (scipy.special.digamma(n + 1) + np.euler_gamma)
    both = pd.DataFrame({"p": np.minimum(p * factor, 1.0), "log": np.minimum(logp + np.log(factor), 0.0)})
    if procedure == _HOLM:
        both = both.groupby(family).cummax()
    elif procedure != _BONFERRONI:
        both = both[::-1].groupby(family[::-1]).cummin()[::-1]
    return both["p"].to_numpy(), both["log"].to_numpy()
