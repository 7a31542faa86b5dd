"""Multiple-testing correction that respects missing values, labels and P-values below 1e-308."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..columns.families import find_families
from ..columns.statistics import Trait, read_pvalues
from ..columns.values import SMALLEST_P, column, group_numbers, numbers, positive_weights
from ..diagnostics import Diagnostics, warning
from ..errors import OptionError, PdcombineError, check_choice, is_number, listing
from ..frames.checks import check_filtering, check_fold_changes, check_pvalue_column
from ..frames.grouping import as_series, grouping_of
from ..frames.inputs import Column, ColumnOptions, Columns, find_traits
from ..frames.merged import check_repeated_results
from ..methods.multiple_testing import PROCEDURES, STAGE_WISE, WEIGHTED, adjusted_p, is_rejected
from ..methods.pvalues import PValues
from ..numerics import LN10, Bools, Floats, Ints
from ..numerics.ragged import Groups
from ..numerics.tails import log
from .screening import check_rows_complete, check_same_column, read_screening

ADDED_COLUMNS = ["pvalue_adj", "mlog10p_adj", "reject"]
_R_NAMES = {"bh": "fdr_bh", "fdr": "fdr_bh", "by": "fdr_by", "hochberg": "simes-hochberg"}
# statsmodels' short names for some of PROCEDURES
_STATSMODELS_NAMES = {"b": "bonferroni", "h": "holm", "sh": "hochberg", "s": "sidak", "hs": "holm-sidak"}
_LEAST_FOR_LFDR = 1e-280
_MOST_TESTS = 1e12
_MOST_PADDED = 1e8  # statsmodels' procedures need a P-value in memory for each test


@dataclass(frozen=True)
class AdjustOptions:
    """The arguments of ``adjust``."""

    method: str
    alpha: float
    by: Columns
    inputs: ColumnOptions
    screening: pd.DataFrame | None = None

    @property
    def keys(self) -> list[Column]:
        """The columns of ``by=``, as a list."""
        if self.by is None:
            return []
        return self.by if isinstance(self.by, list) else [self.by]


def adjust(data: object, options: AdjustOptions) -> pd.DataFrame:
    """The data's own rows, with pvalue_adj, mlog10p_adj and reject."""
    procedure = _procedure(options.method, options.alpha)
    grouping = grouping_of(data)
    frame = grouping.frame
    by = [] if options.screening is not None else options.keys
    codes = [grouping.codes, *(pd.factorize(column(frame, name, "by"))[0] for name in by)]
    traits = find_traits(replace(grouping, codes=group_numbers(codes)) if by else grouping, options.inputs)
    if len(traits) > 1:
        raise PdcombineError("adjust() corrects one P column at a time. Choose it with p=.")
    p, logp = _p_values(traits[0])
    diagnostics = Diagnostics(check_pvalue_column(traits[0], frame, PValues(logp)))
    tested = ~np.isnan(p) & (grouping.codes >= 0)
    split_by = [
        *(key if pd.api.types.is_hashable(key) else getattr(key, "name", None) for key in options.keys),
        *grouping.named_keys(),
    ]
    families = find_families(frame, partial=options.inputs.n_tests is not None, by=split_by)
    diagnostics += families.warnings
    has_pvalue, screening = tested, None
    if options.screening is not None:
        if procedure not in STAGE_WISE:
            raise OptionError(f"screening= is for {listing(STAGE_WISE, 9)}, not {options.method!r}.")
        screening = read_screening(options.screening, grouping, options.alpha, options.keys, diagnostics)
        diagnostics += check_same_column(options.screening, traits[0].source.name, frame)
        tested = has_pvalue & np.append(screening.selected, False)[grouping.codes]
    if zeros := np.count_nonzero(np.isneginf(logp) & tested):
        text = (
            f"{zeros:,} P-values are exactly 0, and were rejected. If those tests failed, make them missing. If P "
            "underflowed, give mlog10p or z too. If it is from permutations, add 1 to both counts."
        )
        diagnostics.append(warning("adjusted_zeros", text))
    codes += [pd.factorize(column(frame, name, "by"))[0] for name in families.columns]
    family = group_numbers([each[tested] for each in codes])
    family_of_row = np.full(len(p), -1)
    family_of_row[tested] = family
    diagnostics += check_repeated_results(traits[0], frame, family_of_row)
    weights = _weights(frame, options, procedure, tested, family)
    n_tests = _n_tests(frame, options, procedure, tested, family)
    if n_tests is None:
        estimates_null = procedure == "qvalue"
        remedy = "Adjust all the tests, and then filter." + " Or give their number as n_tests=." * (not estimates_null)
        separately = family if estimates_null else None
        whole = PValues(p[has_pvalue], is_log=False)
        filtered = list(check_filtering(whole, traits[0].source.name, remedy, separately, corrects=screening is None))
        diagnostics += filtered or check_fold_changes(frame, remedy)
        if screening is not None:
            diagnostics += check_rows_complete(screening, grouping, np.where(has_pvalue, p, np.nan))
    adjusted = np.full(len(p), np.nan)
    log_adjusted = np.full(len(p), np.nan)
    reject = np.zeros(len(p), dtype=bool)
    if procedure in PROCEDURES:
        adjusted[tested], log_adjusted[tested] = adjusted_p(
            procedure, p[tested], logp[tested], family, weights, n_tests, screened=screening is not None
        )
        if screening is not None:  # times G / R, and at least the group's own adjusted P-value
            group = grouping.codes[tested]
            factor, least = screening.factor[group], screening.adjusted.take(group)
            adjusted[tested] = np.clip(adjusted[tested] * factor, least.plain, 1)
            log_adjusted[tested] = np.clip(log_adjusted[tested] + np.log(factor), least.log, 0)
        reject = is_rejected(adjusted, options.alpha)
    elif tested.any():
        rows = np.flatnonzero(tested)[np.argsort(family, kind="stable")]
        sizes = np.bincount(family)
        for members, family_size in zip(
            np.split(rows, sizes.cumsum()[:-1]), sizes if n_tests is None else n_tests, strict=True
        ):
            reject[members], adjusted[members] = _by_statsmodels(procedure, p[members], int(family_size), options.alpha)
        log_adjusted = log(adjusted)
        lost, limit = (p < _LEAST_FOR_LFDR, _LEAST_FOR_LFDR) if procedure == "lfdr" else (adjusted < SMALLEST_P, 1e-308)
        if (np.isfinite(logp) & lost).any():
            text = f"method={options.method!r} cannot adjust P below {limit}; {listing(PROCEDURES, 9)} can."
            diagnostics.append(warning("adjustment_underflows", text))
    diagnostics.report()
    return frame.assign(pvalue_adj=adjusted, mlog10p_adj=0.0 - log_adjusted / LN10, reject=reject)


def _weights(frame: pd.DataFrame, options: AdjustOptions, procedure: str, tested: Bools, family: Ints) -> Floats | None:
    """The weights of the tested rows, or None. ``tested`` masks the rows, and ``family`` numbers the tested ones."""
    if options.inputs.weights is None:
        return None
    if procedure not in WEIGHTED:
        raise OptionError(f"weights= is for 'bonferroni', 'holm', 'fdr_bh' and 'fdr_by', not {options.method!r}.")
    weights = positive_weights(frame, options.inputs.weights, tested, or_zero=True)[tested]
    if not np.bincount(family, weights).all():
        raise PdcombineError("All the weights of a family are 0. Give at least one of its tests a positive weight.")
    return weights


def _n_tests(frame: pd.DataFrame, options: AdjustOptions, procedure: str, tested: Bools, family: Ints) -> Ints | None:
    """The number of tests in each family before any filter, (families,), from ``n_tests=``; or None without it."""
    n_tests = options.inputs.n_tests
    if n_tests is None:
        return None
    if procedure == "qvalue" or options.inputs.weights is not None:
        raise OptionError("q-values and weights need every test, so they cannot take n_tests=. Give the whole table.")
    counts = np.full(len(frame), float(n_tests)) if is_number(n_tests) else numbers(column(frame, n_tests, "n_tests"))
    families = Groups(family, np.bincount(family))
    least, most = families.min(np.nan_to_num(counts[tested])), families.max(np.nan_to_num(counts[tested]))
    limit = _MOST_TESTS if procedure in PROCEDURES else _MOST_PADDED
    if (wrong := np.flatnonzero((least != most) | (least % 1 != 0) | (least < families.sizes) | (least > limit))).size:
        raise PdcombineError(
            f"n_tests must be one whole number for each family, from its count of P-values up to {limit:g}, but is "
            f"{least[wrong[0]]:g} for a family of {families.sizes[wrong[0]]:,}. Count the tests before any filter."
        )
    return least.astype(np.int64)


def multipletests(
    pvals: Any,
    alpha: float = 0.05,
    method: str = "hs",
    maxiter: int = 1,
    is_sorted: bool = False,
    returnsorted: bool = False,
) -> tuple[Any, Any, float, float]:
    """statsmodels' ``multipletests``, extended to missing values and labels.

    Returns ``reject``, the corrected P-values, and the Šidák and Bonferroni levels. A missing P-value
    stays missing, is not rejected and does not count as a test. A Series gives Series on its index.
    ``is_sorted`` is only a hint, and is not relied on.

    Examples
    --------
    >>> import pdcombine
    >>> pdcombine.multipletests([0.001, None, 0.04], method="holm")[:2]
    (array([ True, False,  True]), array([0.002,   nan, 0.04 ]))
    """
    procedure = _procedure(method, alpha)
    p, logp = _p_values(Trait({"p": pvals if isinstance(pvals, pd.Series) else as_series(pvals)}))
    tested = ~np.isnan(p)
    count = np.count_nonzero(tested)
    reject = np.zeros(len(p), dtype=bool)
    corrected = np.full(len(p), np.nan)
    if procedure in PROCEDURES:
        corrected[tested], _ = adjusted_p(procedure, p[tested], logp[tested], np.zeros(count, dtype=np.intp))
        reject = is_rejected(corrected, alpha)
    elif count:
        reject[tested], corrected[tested] = _by_statsmodels(procedure, p[tested], int(count), alpha, maxiter)

    order = np.argsort(p, kind="stable") if returnsorted else np.arange(len(p))
    results = [reject[order], corrected[order]]
    if isinstance(pvals, pd.Series):
        results = [pd.Series(each, index=pvals.index[order], name=pvals.name) for each in results]
    sidak, bonferroni = (1 - np.power(1 - alpha, 1 / count), alpha / count) if count else (np.nan, np.nan)
    return results[0], results[1], sidak, bonferroni


def fdrcorrection(pvals: Any, alpha: float = 0.05, method: str = "indep", is_sorted: bool = False) -> tuple[Any, Any]:
    """statsmodels' ``fdrcorrection``, which handles missing values and labels as ``multipletests`` does.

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


def _procedure(method: str, alpha: float) -> str:
    """The canonical name of ``method``: one of PROCEDURES, or else statsmodels' name. It also validates ``alpha``."""
    from statsmodels.stats.multitest import multitest_alias

    name = method.lower() if isinstance(method, str) else method
    check_choice("method", name, [*multitest_alias, *_R_NAMES, "qvalue"])
    if not (is_number(alpha) and 0 < alpha < 1):
        raise PdcombineError(f"alpha={alpha!r} is not allowed. Give a level between 0 and 1.")
    short = multitest_alias.get(_R_NAMES.get(name, name), name)
    return _STATSMODELS_NAMES.get(short, short)


def _p_values(trait: Trait) -> tuple[Floats, Floats]:
    """A trait's P and ln P, each (rows,). A P of 0 stays 0, unlike in the methods that combine P-values."""
    parsed = read_pvalues(trait)
    logp = parsed.p.log.copy()
    logp[parsed.zeros] = -np.inf
    return np.exp(logp) if parsed.p.is_log else parsed.p.values, logp


def _by_statsmodels(method: str, p: Floats, n_tests: int, alpha: float, maxiter: int = 1) -> tuple[Bools, Floats]:
    """The rejections and the adjusted P-values of one family, from statsmodels' ``multipletests``.

    Those of its ``n_tests`` that ``p`` lacks count as P = 1, as in R.
    """
    from statsmodels.stats.multitest import multipletests

    if method == "lfdr":  # it divides by the gaps between the P-values, starting from 0
        p = np.maximum(p, _LEAST_FOR_LFDR)
    try:
        padded = np.append(p, np.ones(n_tests - len(p)))
        with np.errstate(divide="ignore", invalid="ignore"):  # it takes log(1 - p) of P = 1
            reject, adjusted, *_ = multipletests(padded, alpha=alpha, method=method, maxiter=maxiter)
    except MemoryError as error:
        raise PdcombineError(
            f"This method holds all {n_tests:,} tests in memory, and there is too little. With n_tests=, "
            f"{listing(STAGE_WISE, 9)} need only the P-values that you have."
        ) from error
    return reject[: len(p)], adjusted[: len(p)]
