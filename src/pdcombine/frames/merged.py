"""Recognising a group's P-value that a merge or ``transform`` has copied to the group's rows.

Such a column must not be taken for the rows' own tests. Its name does not give it away, since a merge may rename
either column, so the values decide. A column is a *copy* if it has one value for each gene, or for each value of any
other label, while another test in the table varies from row to row.

A copy may still be what the caller wants: a gene's P-value is a test within each of the gene's pathways. It is a
mistake if it is repeated within the call's own groups, because one test then counts several times.
"""

import re
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from functools import cache

import numpy as np
import pandas as pd

from ..columns.names import is_result, may_be_p, normalise_name
from ..columns.roles import roles_of
from ..columns.statistics import Copy, Trait
from ..columns.values import SMALLEST_P
from ..diagnostics import Diagnostic, warning
from ..errors import listing
from ..numerics import LN10, Array, Bools, Floats, Ints
from ..numerics.ragged import Groups
from ..numerics.tails import log, log_smaller_tail, logp_from_z
from .grouping import Grouping

#: The columns of a result that a later call would find by their names.
RESULT_PVALUES = ("pvalue", "mlog10p")
USE_TRANSFORM = "To put each group's P-value on its rows, use transform() in place of a merge."

_NO_TEST = re.compile(r"lead_|(pvalue|mlog10p)_(se|adj|given|tested|without_lead|bh|by|fdr|holm|bonf.*)(_|$)")
_RENAMED = re.compile(r"(pvalue|mlog10p)(?!s?$)")
_ID_LIKE = re.compile(r"gene|protein|entrez|group|region|pathway|locus|cluster|id$")
_COUNTS = re.compile(r"\d+[,/:]\d+")  # as in 7,9 or 12/300
_ROWS_INSPECTED = 20_000  # or 20 √rows if that is more, which holds 200 pairs even if all groups have two rows
_MOST_OTHER_COLUMNS = 10
_OTHER_TEST = 0.1  # in ln P; one test that is written in two ways differs by less
_SAME_EFFECT, _FEWEST_RANKS = 0.7, 30  # two tests of one effect have a larger rank correlation, over so many rows
_LEAST_REPEATS = 0.2  # of the rows; overlapping genes that have the same SNPs, and so the same result, are fewer
_CONSTANT_GROUPS = 5  # with different P-values; fewer may each be constant by chance


def is_renamed_pvalue(name: Hashable) -> bool:
    """Whether a column's name is ``pvalue`` or ``mlog10p`` with a suffix, as a merge gives to columns that clash."""
    return bool(_RENAMED.match(str(name))) and not _NO_TEST.match(str(name))


def shows_a_merge(columns: pd.Index) -> bool:
    """Whether a table's column names show that it includes a result, or has been merged with one."""
    return is_result(columns) or any(map(is_renamed_pvalue, columns))


def _has_clashed(names: Iterable[Hashable]) -> bool:
    """Whether any of these is the name that pandas gives to a result's P-values if they clash in a merge."""
    return any(is_renamed_pvalue(name) and str(name).endswith(("_x", "_y")) for name in names)


def columns_inspected(frame: pd.DataFrame) -> set[Hashable]:
    """The columns that `find_copies` needs, if the names alone show a merge with rows that have their own tests."""
    tests = _columns_of_tests(frame.columns)
    if not shows_a_merge(frame.columns) or tests.keys() <= set(RESULT_PVALUES):
        return set()
    return {name for name, dtype in frame.dtypes.items() if dtype.kind != "f"}.union(*tests.values())


def find_copies(grouping: Grouping, chosen: Collection[Hashable]) -> dict[Hashable, Copy]:
    """The columns that are copies of a group's P-value.

    ``chosen`` are the columns that the call reads. A table may have hundreds of other traits, and those are not
    compared with each other.
    """
    frame = grouping.frame
    tests = _columns_of_tests(frame.columns)
    single = frame.dtypes[~frame.columns.duplicated(keep=False)]
    numeric = [name for name, dtype in single.items() if dtype.kind == "f" and name not in tests]
    if len(frame) < 2 or len(tests) + len(numeric) < 2:
        return {}
    size = min(len(frame), max(_ROWS_INSPECTED, int(20 * np.sqrt(len(frame)))))
    sample, codes = frame, grouping.codes
    if size < len(frame):
        rows = np.sort(np.random.default_rng(0).choice(len(frame), size, replace=False))
        sample, codes = frame.take(rows), codes[rows]
    group = pd.util.hash_array(-1 - codes)

    @cache
    def values(name: Hashable) -> Floats:
        return (
            _approximate_logp(sample[tests[name]]) if name in tests else sample[name].to_numpy(float, na_value=np.nan)
        )

    @cache
    def labels() -> list[Array]:
        return _labels(
            sample.drop(columns=list(tests)),
            codes,
            any_integers=is_result(frame.columns) or _has_clashed(frame.columns),
        )

    @cache
    def key(name: Hashable, in_groups: bool) -> Array:
        return _coarsest_key(values(name), labels(), group if in_groups else np.zeros_like(group))

    def enough(rows: Bools) -> float:
        """A fifth of some rows, as repeats in the sample, which has a pair with probability (size / rows)²."""
        return max(_LEAST_REPEATS * np.count_nonzero(rows) * size / len(frame), 1)

    def has_ties(name: Hashable, rows: Bools, in_groups: bool) -> bool:
        within = group[rows] if in_groups else np.uint64(0)
        return _count_repeats(pd.util.hash_array(values(name)[rows]) + within) >= enough(rows)

    def repeats_more(name: Hashable, other: Hashable, rows: Bools, in_groups: bool) -> bool:
        """Whether enough of some rows repeat one column's value under its label, and not the other column's."""
        if not has_ties(name, rows, in_groups):  # settles most tables at once
            return False
        return _count_repeats(key(name, in_groups)[rows]) - _count_repeats(key(other, in_groups)[rows]) >= enough(rows)

    def as_copy(name: Hashable) -> Copy | None:
        logp = values(name)
        inside = (logp < 0) & (logp > -np.inf)  # rounded and discrete P-values tie at 0 and 1
        others = [other for other in tests if other != name and (name in (*chosen, *RESULT_PVALUES) or other in chosen)]
        differ = {other: inside & (np.abs(np.where(inside, logp, 0) - values(other)) > _OTHER_TEST) for other in others}
        for in_groups in True, False:
            for other, rows in differ.items():
                if repeats_more(name, other, rows, in_groups):
                    return Copy(tuple(tests[other]), in_groups)
        if name not in RESULT_PVALUES:
            return None
        # Without a label, P-values that tie and contradict the z-scores show it. The z-scores may also confirm them.
        if z := next((other for other in others if not _holds_pvalues(other)), None):
            if not has_ties(name, inside, in_groups=True):
                return None
            tied = pd.util.hash_array(logp[inside]) + group[inside]
            if _count_repeats(tied) - _count_repeats(tied + pd.util.hash_array(values(z)[inside])) < enough(inside):
                return None  # whole rows are repeated, as genes are in their pathways
            logp = np.where(inside, logp, np.nan)
            found = _contradict(logp, values(z)) and not _follows_a_count(logp, sample)
            return Copy(tuple(tests[z]), repeated=True) if found else None
        # Otherwise the rows' own test may have any name.
        if len(pd.unique(logp[inside])) >= _CONSTANT_GROUPS:
            unknown = numeric[:_MOST_OTHER_COLUMNS]
            if any(repeats_more(name, other, inside & ~np.isnan(values(other)), in_groups=True) for other in unknown):
                return Copy((), repeated=True)
        return None

    return {name: found for name in filter(_holds_pvalues, tests) if (found := as_copy(name))}


def describe_copy(name: Hashable, copy: Copy) -> str:
    """The message for a column that is a copy."""
    if copy.own and _holds_pvalues(copy.own[0]):
        remedy = f"Give the rows' own tests as {option_for(copy.own)}."
    elif copy.own:
        remedy = f"The rows' own tests are in {listing(copy.own)}: drop the result's columns."
    else:
        remedy = "Name the rows' own P-values with p=."
    if copy.repeated:
        cause = f"{name!r} is the P-value of a whole group, repeated in its rows as after a merge."
        return f"{cause} {remedy} {USE_TRANSFORM}"
    return (
        f"The P-values were taken from {name!r}, which is a merged result. If you meant that, say so with "
        f"{option_for([name])}. If not: {remedy}"
    )


def option_for(columns: Sequence[Hashable]) -> str:
    """The argument that names the first of these columns as the P-values, such as ``p="pvalue_x"``."""
    name = columns[0]
    option = "mlog10p" if "log" in normalise_name(name) else "p"
    return f'{option}="{name}"'


def check_repeated_results(trait: Trait, frame: pd.DataFrame, groups: Ints) -> Iterator[Diagnostic]:
    """Warn if the P-values have a result's name, and most rows repeat one that their group has already.

    Unlike `find_copies`, this needs no other test in the table. ``groups`` numbers the rows that are used together.
    """
    name, p = trait.source.name, trait.source
    if trait.copy is not None or not (name in RESULT_PVALUES or is_renamed_pvalue(name)) or p.dtype.kind != "f":
        return
    if is_result(frame.columns):  # a repeated result has the same lead, unlike two results that tie
        leads = [
            series for label, series in frame.items() if str(label).startswith("lead") and series.dtype.kind != "f"
        ]
        repeated = any(_mostly_repeated(p, lead, groups) for lead in leads)
    else:
        repeated = _constant_groups(p, groups) >= (1 if _has_clashed([name]) else _CONSTANT_GROUPS)
    if repeated:
        yield warning(
            "repeated_results",
            f"{name!r} repeats the same results in many rows, as after a merge, and each copy was counted as a test. "
            f"Name the rows' own P-values with p=, or use the result itself. {USE_TRANSFORM}",
        )


def _mostly_repeated(p: pd.Series, lead: pd.Series, groups: Ints) -> bool:
    """Whether half of the rows have the P-value and the lead of an earlier row of their group."""
    tested = p.notna().to_numpy() & (groups >= 0)
    half = max(np.count_nonzero(tested) / 2, 1)
    if np.count_nonzero(p.duplicated().to_numpy() & tested) < half:
        return False
    results = pd.DataFrame({"group": groups, "p": p.array, "lead": lead.astype(str).array})
    return bool(np.count_nonzero(results[tested].duplicated()) >= half)


def _constant_groups(p: pd.Series, groups: Ints) -> int:
    """If every group has one P-value in all its rows, how many different ones the groups of several rows have."""
    for rows in slice(_ROWS_INSPECTED), slice(None):  # the first rows settle most tables
        values = p.iloc[rows].to_numpy(float, na_value=np.nan)
        known = ~np.isnan(values) & (groups[rows] >= 0)
        by_group = Groups.of(groups[rows][known], int(groups[rows].max(initial=-1)) + 1)
        lowest = by_group.min(values[known])
        if (by_group.spread(lowest) != values[known]).any():
            return 0
    return len(np.setdiff1d(lowest[by_group.sizes > 1], (0, 1, np.inf)))


def _holds_pvalues(name: Hashable) -> bool:
    return (may_be_p(name) or is_renamed_pvalue(name)) and not _NO_TEST.match(str(name))


def _columns_of_tests(columns: pd.Index) -> dict[Hashable, list[Hashable]]:
    """The tests that a table seems to have: each by its name, with its one column, or with its beta and se."""
    roles, single = roles_of(columns), ~columns.duplicated(keep=False)
    found = [[i] for role in ("p", "mlog10p") for i in roles.candidates[role]]
    found += [[i] for i, name in enumerate(columns) if _holds_pvalues(name)]
    found += [[i] for i in roles.candidates["z"][:1]]
    found += [[beta, se] for beta in roles.candidates["beta"][:1] for se in roles.candidates["se"][:1]]
    return {columns[each[0]]: list(columns[each]) for each in found if single[each].all()}


def _approximate_logp(test: pd.DataFrame) -> Floats:
    """ln P, (rows,), from one of `_columns_of_tests`, whose name gives its scale. NaN where it cannot be read."""
    name = test.columns[0]
    values, *se = (
        pd.to_numeric(series, errors="coerce").to_numpy(dtype=float, na_value=np.nan) for _, series in test.items()
    )
    if se:
        return logp_from_z(values / np.where(se[0] > 0, se[0], np.nan), "two-sided")
    if not _holds_pvalues(name):
        return logp_from_z(values, "two-sided")
    if "log" in normalise_name(name):
        return -LN10 * np.abs(values)
    return log(np.where((values < 0) | (values > 1), np.nan, np.where(values < SMALLEST_P, 0, values)))


def _contradict(logp: Floats, of_z: Floats) -> bool:
    """Whether P-values, taken to be two-sided or one-sided, rank the rows otherwise than those of the z-scores do."""
    readings = pd.DataFrame({"z": of_z, "two-sided": logp, "one-sided": log_smaller_tail(logp)}).dropna()
    return len(readings) >= _FEWEST_RANKS and bool(readings.corr("spearman")["z"].iloc[1:].max() < _SAME_EFFECT)


def _follows_a_count(logp: Floats, frame: pd.DataFrame) -> bool:
    """Whether P-values only rise or only fall along a column of integers, as those of a discrete test do."""
    known = ~np.isnan(logp)
    counts = (values.to_numpy(float, na_value=np.nan) for _, values in frame.items() if values.dtype.kind in "iu")
    counts = (each for each in counts if _count_repeats(each[known]))  # a rank is no count
    steps = (np.diff(logp[known][each[known].argsort()]) for each in counts)
    return any((each >= 0).all() or (each <= 0).all() for each in steps)


def _labels(frame: pd.DataFrame, groups: Ints, any_integers: bool) -> list[Array]:
    """A hash of each row's value in every column or index level that may name groups, from the finest to the coarsest.

    The hashes of different columns are unrelated, so their sum stands for the combination of the values. Whole numbers
    may be the counts that a discrete P-value follows from, so they are labels only under a name like that of ids, or
    with ``any_integers``.
    """
    codes = [groups, *(pd.factorize(frame.index.get_level_values(i))[0] for i in range(frame.index.nlevels))]
    for name, values in frame.items():
        may_be_ids = any_integers or _ID_LIKE.search(normalise_name(name))
        if values.dtype.kind in "iuf" and not (may_be_ids and not (values.dropna() % 1).any()):
            continue
        if values.dtype.kind not in "iuf" and _COUNTS.fullmatch(str(values.iloc[0])) and not may_be_ids:
            continue
        try:
            codes.append(pd.factorize(values)[0])
        except (TypeError, NotImplementedError):  # lists, say
            continue
    codes.sort(key=lambda each: -each.max())
    return [pd.util.hash_array((each.astype(np.int64) + 1) * len(codes) + i + 1) for i, each in enumerate(codes)]


def _coarsest_key(values: Floats, labels: list[Array], always: Array) -> Array:
    """A key for each row, made of the hash ``always`` and as few of the `_labels` as will determine the values.

    If no labels do, it is the row numbers.
    """
    known = ~np.isnan(values)
    hashed = pd.util.hash_array(values[known])

    def determines(key: Array) -> bool:
        return _count_repeats(key[known]) == _count_repeats(key[known] + hashed)

    key = np.sum([always, *labels], axis=0)
    if not determines(key):
        return np.arange(len(values), dtype=np.uint64)
    for label in labels:
        if determines(key - label):
            key = key - label
    return key


def _count_repeats(values: Array) -> int:
    return len(values) - len(pd.unique(values))
