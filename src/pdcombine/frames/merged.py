"""Recognising a group's P-value that a merge or ``transform`` has copied to the group's rows.

Such a column must not be taken for the rows' own tests. Its name does not give it away, since a merge may rename
either column, so the values decide. A column is a *copy* if it has one value for each gene, or for each value of any
other label, while another test in the table varies from row to row.
"""

import re
from collections.abc import Collection, Hashable, Iterator, Sequence

import numpy as np
import pandas as pd

from ..columns.names import is_result, may_be_main_p, normalise_name
from ..columns.roles import roles_of
from ..columns.statistics import Trait
from ..columns.values import SMALLEST_P
from ..diagnostics import Diagnostic, warning
from ..errors import listing
from ..numerics import LN10, Array, Bools, Floats, Ints
from ..numerics.tails import log, logp_from_z
from .grouping import Grouping

#: The columns of a result that a later call would find by their names.
RESULT_PVALUES = ("pvalue", "mlog10p")
USE_TRANSFORM = "To put each group's P-value on its rows, use transform() in place of a merge."

_RENAMED = re.compile(r"(pvalue|mlog10p)(?!s?$|_(se|adj|given|tested|without_lead))")
_ROWS_INSPECTED = 20_000  # or 20 √rows if that is more, which holds 200 pairs even if all groups have two rows
_OTHER_TEST = 0.1  # in ln P; one test that is written in two ways differs by less
_LEAST_REPEATS = 0.2  # of the rows; overlapping genes that have the same SNPs, and so the same result, are fewer


def is_renamed_pvalue(name: Hashable) -> bool:
    """Whether a column's name is ``pvalue`` or ``mlog10p`` with a suffix, as a merge gives to columns that clash."""
    return bool(_RENAMED.match(str(name)))


def shows_a_merge(columns: pd.Index) -> bool:
    """Whether a table's column names show that it includes a result, or has been merged with one."""
    return is_result(columns) or any(map(is_renamed_pvalue, columns))


def columns_of_tests(columns: pd.Index) -> dict[Hashable, list[Hashable]]:
    """The tests that a table seems to have: each by its name, with its one column, or with its beta and se."""
    roles, single = roles_of(columns), ~columns.duplicated(keep=False)
    found = [[i] for role in ("p", "mlog10p") for i in roles.candidates[role]]
    found += [[i] for i in roles.other_p if may_be_main_p(columns[i]) and "given" not in str(columns[i])]
    found += [[i] for i in roles.candidates["z"][:1]]
    found += [[beta, se] for beta in roles.candidates["beta"][:1] for se in roles.candidates["se"][:1]]
    return {columns[each[0]]: list(columns[each]) for each in found if single[each].all()}


def columns_inspected(frame: pd.DataFrame) -> set[Hashable]:
    """The columns that `find_copies` needs, if the names alone show a merge with rows that have their own tests."""
    tests = columns_of_tests(frame.columns)
    if not shows_a_merge(frame.columns) or tests.keys() <= set(RESULT_PVALUES):
        return set()
    return {name for name, dtype in frame.dtypes.items() if dtype.kind != "f"}.union(*tests.values())


def find_copies(grouping: Grouping, chosen: Collection[Hashable]) -> dict[Hashable, list[Hashable]]:
    """The columns that are copies of a group's P-value, each with the columns of a test that is the rows' own.

    ``chosen`` are the columns that the call reads its P-values from. A table may have hundreds of other traits, and
    those are not compared with each other.
    """
    frame = grouping.frame
    tests = columns_of_tests(frame.columns)
    if len(tests) < 2 or len(frame) < 2:
        return {}
    size = min(len(frame), max(_ROWS_INSPECTED, int(20 * np.sqrt(len(frame)))))
    sample, codes = frame, grouping.codes
    if size < len(frame):
        rows = np.sort(np.random.default_rng(0).choice(len(frame), size, replace=False))
        sample, codes = frame.take(rows), codes[rows]
    logp = {name: _approximate_logp(sample[columns]) for name, columns in tests.items()}

    labels: list[Array] = []
    keys: dict[Hashable, Array] = {}

    def repeats(name: Hashable, among: Bools) -> int:
        """How many of some rows share their label, and so their value of this test, with an earlier one."""
        if name not in keys:
            labels[:] = labels or _labels(sample.drop(columns=list(tests)), codes)
            keys[name] = _coarsest_key(logp[name], labels)
        return _count_repeats(keys[name][among])

    copies: dict[Hashable, list[Hashable]] = {}
    for name in filter(may_be_main_p, tests):
        inside = (logp[name] < 0) & (logp[name] > -np.inf)  # rounded and discrete P-values tie at 0 and 1
        for other in tests if name in (*chosen, *RESULT_PVALUES) else tests.keys() & chosen:
            differs = inside & (np.abs(np.where(inside, logp[name], 0) - logp[other]) > _OTHER_TEST)
            # A sample has both rows of a pair with probability (size / rows)², and each row with size / rows.
            enough = max(_LEAST_REPEATS * np.count_nonzero(differs) * size / len(frame), 1)
            has_ties = _count_repeats(logp[name][differs]) >= enough
            if has_ties and repeats(name, differs) - repeats(other, differs) >= enough:
                copies[name] = tests[other]
                break
    return copies


def describe_copy(name: Hashable, own: Sequence[Hashable]) -> str:
    """The message for a column that is a copy. ``own`` are the columns of the rows' own test."""
    remedy = f"Give the rows' own tests as {option_for(own)}." if len(own) == 1 else "Drop the result's columns."
    return (
        f"{name!r} is the P-value of a whole group, repeated in its rows as after a merge, while the rows' own tests "
        f"are in {listing(own)}. {remedy} {USE_TRANSFORM}"
    )


def option_for(columns: Sequence[Hashable]) -> str:
    """The argument that names the first of these columns as the tests, such as ``p="pvalue_x"``."""
    name = columns[0]
    option = "z" if not may_be_main_p(name) else "mlog10p" if "log" in normalise_name(name) else "p"
    return f'{option}="{name}"'


def check_repeated_results(trait: Trait, frame: pd.DataFrame, groups: Ints) -> Iterator[Diagnostic]:
    """Warn if the P-values are a result's, and most rows repeat a result that their group has already.

    Unlike `find_copies`, this needs no other test in the table. ``groups`` numbers the rows that are used together.
    """
    name = trait.source.name
    if trait.own_test or name not in RESULT_PVALUES or not is_result(frame.columns):
        return
    tested = trait.source.notna().to_numpy() & (groups >= 0)
    half = max(np.count_nonzero(tested) / 2, 1)
    if np.count_nonzero(trait.source.duplicated().to_numpy() & tested) < half:
        return
    leads = [each for each in frame.columns[~frame.columns.duplicated(keep=False)] if str(each).startswith("lead")]
    results = pd.DataFrame({"group": groups, "p": trait.source.array})
    results["lead"] = frame[leads[0]].astype(str).array if leads else np.arange(len(frame))
    if np.count_nonzero(results[tested].duplicated()) >= half:
        yield warning(
            "repeated_results",
            f"{name!r} repeats the same results in many rows, as after a merge, and each copy was counted as a test. "
            f"Name the rows' own P-values with p=, or use the result itself. {USE_TRANSFORM}",
        )


def _approximate_logp(test: pd.DataFrame) -> Floats:
    """ln P, (rows,), from one of `columns_of_tests`, whose name gives its scale. NaN where it cannot be read."""
    name = test.columns[0]
    values, *se = (
        pd.to_numeric(series, errors="coerce").to_numpy(dtype=float, na_value=np.nan) for _, series in test.items()
    )
    if se:
        return logp_from_z(values / np.where(se[0] > 0, se[0], np.nan), "two-sided")
    if not may_be_main_p(name):
        return logp_from_z(values, "two-sided")
    if "log" in normalise_name(name):
        return -LN10 * np.abs(values)
    return log(np.where((values < 0) | (values > 1), np.nan, np.where(values < SMALLEST_P, 0, values)))


def _labels(frame: pd.DataFrame, groups: Ints) -> list[Array]:
    """A hash of each row's value in every column or index level that may name groups, from the finest to the coarsest.

    The hashes of different columns are unrelated, so their sum stands for the combination of the values.
    """
    levels = [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
    codes = [groups]
    for values in [*levels, *(series for _, series in frame.items())]:
        if values.dtype.kind == "f" and (values.dropna() % 1).any():
            continue
        try:
            codes.append(pd.factorize(values)[0])
        except (TypeError, NotImplementedError):  # lists, say
            continue
    codes.sort(key=lambda each: -each.max())
    return [pd.util.hash_array(each.astype(np.int64) * len(codes) + i) for i, each in enumerate(codes)]


def _coarsest_key(values: Floats, labels: list[Array]) -> Array:
    """A key for each row, made of as few of the `_labels` as will determine the values. If none do, the row numbers."""
    known = ~np.isnan(values)
    hashed = pd.util.hash_array(values[known])

    def determines(key: Array) -> bool:
        return _count_repeats(key[known]) == _count_repeats(key[known] + hashed)

    key = np.sum(labels, axis=0)
    if not determines(key):
        return np.arange(len(values))
    for label in labels:
        if determines(key - label):
            key = key - label
    return key


def _count_repeats(values: Array) -> int:
    return len(values) - len(pd.unique(values))
