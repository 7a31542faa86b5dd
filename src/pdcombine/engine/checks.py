"""The diagnostics of a call that need its methods but no LD. `frames.checks` and `ld.checks` have the others."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..columns.names import DISTANCE_COLUMNS, columns_named
from ..columns.roles import optional_numbers, roles_of
from ..diagnostics import Diagnostic, Severity, warning
from ..errors import listing
from ..frames.grouping import Grouping
from ..ld.analysis import LdAnalysis
from ..methods.base import Dependence, Method, MethodResult, Resampling
from ..methods.pvalues import GroupedPValues
from ..numerics import LN2, Ints

AGAINST_THE_EFFECTS = Diagnostic(
    "against_the_effects",
    "the rows themselves show little in the direction tested, as decorrelation can reverse an effect and chisq "
    "squares it; use direction= with two-sided P, or another method than chisq or omnibus with decorrelate=False",
)
TAKEN_AS_ONE_SIDED = Diagnostic(
    "taken_as_one_sided",
    "a P-value within 5e-7 of 1 was taken to be one-sided, and cancelled small ones; "
    'say which it is with alternative="two-sided" or "greater"',
    Severity.INFO,
)
FEWER_ROWS_THAN_R = Diagnostic(
    "fewer_rows_than_r",
    "the group has fewer rows than r, so all of them were used; the result does not show that r effects are real",
    Severity.INFO,
)

_NOMINAL = np.log(0.05)
_CLOSE = 100_000  # base pairs; LD is usual within this
_MANY_CLOSE = 0.1  # of a group's positions, whose next is close; the leads of separate loci seldom are
_ROWS_INSPECTED = 20_000


def check_close_snps(grouping: Grouping, methods: Sequence[Method]) -> Iterator[Diagnostic]:
    """Without ``ld=``, warn if a method needs independence and the rows may lie close together.

    Such rows have positions. SNPs that have only frequencies count as close if their ids differ.
    """
    names = list(dict.fromkeys(method.name for method in methods if not method.tolerates_ld))
    columns, has = grouping.frame.columns, roles_of(grouping.frame.columns).candidates
    distances = columns_named(columns, DISTANCE_COLUMNS)
    placed = distances or has["pos"]
    if not (names and (placed or (has["frequency"] and has["id"]))):
        return
    last_group = np.searchsorted(grouping.sizes.cumsum(), _ROWS_INSPECTED)
    rows = np.flatnonzero((grouping.codes <= last_group) & (grouping.codes >= 0))[: 2 * _ROWS_INSPECTED]
    some = grouping.frame.take(rows)
    if has["pos"]:
        pos = optional_numbers(some, "pos")
    elif distances:
        pos = optional_numbers(some.loc[:, columns == distances[0]].iloc[:, :1].set_axis(["pos"], axis=1), "pos")
    else:
        pos = pd.factorize(some.iloc[:, has["id"][0]])[0].astype(float)
    positions = pd.DataFrame({"group": grouping.codes[rows], "pos": np.nan if pos is None else pos})
    positions["chrom"] = some.iloc[:, has["chrom"][0]].astype(str).array if has["chrom"] else 0
    positions = positions.drop_duplicates().sort_values("pos")
    if np.count_nonzero(positions.groupby(["group", "chrom"])["pos"].diff() < _CLOSE) > _MANY_CLOSE * len(positions):
        what = "SNPs" if has["effect_allele"] or has["frequency"] or distances else "sites"
        yield warning(
            "close_snps_without_ld",
            f"The rows are {what} that {'' if placed else 'may '}lie close together, and {listing(names, 9)} took them "
            'to be independent, so the results may be far too small. Give their LD as ld=, or ld="independent" if they '
            "are so.",
        )


def check_direction(
    method: Method,
    dependence: Dependence,
    result: MethodResult,
    observed: GroupedPValues,
    groups: Ints,
    resampling: Resampling,
) -> Iterator[Diagnostic]:
    """Note a significant one-sided result if the rows, tested on that side as they are, give over its square root.

    Decorrelation can change the sign of an effect, and a sum of squares ignores it. ``observed`` has the rows of
    ``groups``. They are taken to be independent, which overstates their evidence if they are positively correlated.
    """
    ignores_signs = method.squares_z and not method.directional
    if observed.alternative == "two-sided" or not (dependence is Dependence.DECORRELATED or ignores_signs):
        return
    of_rows = replace(method, directional=True).run_independent(observed, resampling).logp
    logp, tested = result.logp[groups], ~np.isnan(result.statistic.value[groups])
    yield AGAINST_THE_EFFECTS.at(groups[tested & (logp < _NOMINAL) & (of_rows > logp / 2)])


def check_sidedness(
    method: Method, result: MethodResult, observed: GroupedPValues, groups: Ints, resampling: Resampling
) -> Iterator[Diagnostic]:
    """Note a result that would be below 0.05, and under half as large, if its P-values near 1 were two-sided."""
    if observed.may_be_one_sided is not None and method.cancels:
        if_two_sided = method.run_independent(replace(observed, may_be_one_sided=None), resampling).logp
        yield TAKEN_AS_ONE_SIDED.at(groups[(if_two_sided < _NOMINAL) & (result.logp[groups] > if_two_sided + LN2)])


def check_rank(
    method: Method, observed: GroupedPValues, groups: Ints, analysis: LdAnalysis | None
) -> Iterator[Diagnostic]:
    """Note the groups that have fewer tests than the rank r of wilkinson or holm_min."""
    if "r" not in method.arguments():
        return
    n = observed.n
    if analysis is not None and method.dependence_under(analysis.dependence) is Dependence.DECORRELATED:
        n = analysis.ld.n_eff[groups]
    yield FEWER_ROWS_THAN_R.at(groups[(n > 0) & (n < vars(method)["r"])])
