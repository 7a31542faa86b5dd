"""Checks that a table's P-values and signs are what the call takes them for. Each yields its warnings, or raises."""

from collections.abc import Hashable, Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from ..columns.consistency import NamedValues, check_logarithm, disagreements, holds_other_pvalues, opposite_signs
from ..columns.families import result_parameter_columns
from ..columns.names import SIGN_ROLES, columns_named, companion_columns, is_adjusted, is_result, may_be_ratio, role_of
from ..columns.roles import optional_numbers, roles_of
from ..columns.statistics import Trait, effects, read_statistic
from ..columns.values import column, numbers
from ..diagnostics import Diagnostic, warning
from ..errors import PdcombineError, listing
from ..methods.pvalues import PValues
from ..numerics import LN2, LN10, Floats, Ints
from ..numerics.ragged import Groups
from ..numerics.tails import log
from .grouping import Grouping
from .merged import describe_copy

_ROWS_WITH_NULLS = 1000  # fewer rows could all be real effects
_FAMILY_WITH_NULLS = 20  # the same, for a procedure that relies on there being null tests
_STUDY_WITH_NULLS = 50  # and for a table that is said to be a whole study
_SNP_THRESHOLD, _NOMINAL = 5e-8, 0.05
_MANY_AT_THE_TOP = 0.1  # of the rows
_CHANGES_INSPECTED = 20_000
_CLEARLY_ONE_SIDE, _MOST_OPPOSED = np.log(0.2), 0.05  # ln P, and a share of the rows below it
_ROWS_CUT_AT_THRESHOLD = 100
_HARMLESS_CUT = 0.95  # in P
_NOT_BY_CHANCE = np.log(1e-5)
_SURELY_UNSIGNED = 100  # rows; fewer could all be positive effects
_FEWEST_OF_A_SIGN = 10  # rows; with two-sided P, 90% of as many lie above 0.5 once in a hundred tables
_NEARLY_ALL, _MOST = 0.9, 0.75
_FEWEST_RATIOS = 5  # rows; fewer could well be positive effects around 1
_SURELY_NOT_EFFECTS = 8  # rows between 0 and 1; real effects are all positive once in 256 such tables
_FOLLOWS_Z = 0.8  # the least correlation that the sizes of real effects would have with z, in so small a table


def check_pvalue_column(trait: Trait, frame: pd.DataFrame, p: PValues) -> Iterator[Diagnostic]:
    """Warn if the P-values look adjusted, or if another column may be the one that was meant."""
    name = trait.source.name
    if is_adjusted(name):
        text = f"{name!r} looks adjusted for multiple testing, which costs power. Give the raw P-values."
        yield warning("adjusted_pvalues", text)
    if trait.scale == "mlog10p" and "10" not in str(name):
        with suppress(PdcombineError):  # the call does not need the effects, so they may be unreadable
            if (z := read_statistic(trait)) is not None:
                yield from check_logarithm(NamedValues(name, p.log / -LN10), z)
    if trait.copy is not None:
        consequence = "Each copy was counted as a test: " if trait.copy.repeated else ""
        yield warning("copied_pvalues", consequence + describe_copy(name, trait.copy))
    elif others := [other for other in trait.alternative_p if holds_other_pvalues(frame[other], p.log)]:
        yield warning(
            "other_pvalue_column",
            f"The P-values were taken from {name!r}, though {listing(others)} may hold them. "
            "Choose with p=, mlog10p= or z=.",
        )


def check_packed_column(trait: Trait, frame: pd.DataFrame) -> Iterator[Diagnostic]:
    """Warn of a tool's raw table that keeps its accurate statistics in a column of key=value pairs."""
    tool = roles_of(frame.columns).tool
    if (
        tool.packed is not None
        and columns_named(frame.columns, [tool.packed.column])
        and "mlog10p" not in trait.by_scale
    ):
        yield warning(
            "capped_pvalues",
            f"This is a raw table of {tool.name}, whose P-values are capped and whose effects may be crude odds "
            "ratios. Read its file with read_sumstats(), which takes the better numbers from its Info column.",
        )


def check_filtering(
    p: PValues, name: Hashable, remedy: str, families: Ints | None = None, *, corrects: bool = False
) -> Iterator[Diagnostic]:
    """Warn if the P-values of the column ``name`` look filtered, because the large ones of null tests are absent.

    That is so if 1,000 rows have none above 0.5, or if 100 rows stop just below 5e-8. A call that ``corrects`` for
    multiple testing is about a whole study, so there 50 different values suffice, or 20 that stop just below 0.05.

    ``families`` numbers each row's family, for a procedure that estimates the null from each family's own P-values,
    as q-values and ``enrich`` do. None may then be missing. A family of 20 rows looks filtered if it has none above
    0.5, or if it stops short of 1 by more than chance allows.
    """
    if families is None and (p.values[:_ROWS_WITH_NULLS] > p.on_scale(0.5)).any():  # settles most tables at once
        return
    values = p.plain
    count, largest = np.count_nonzero(~np.isnan(values)), float(np.fmax.reduce(values, initial=0))
    filtered = count >= _ROWS_WITH_NULLS and largest <= 0.5
    filtered |= count >= _ROWS_CUT_AT_THRESHOLD and _SNP_THRESHOLD / 2 < largest <= _SNP_THRESHOLD
    if corrects and not filtered and largest <= 0.5:
        stops_at_nominal = _NOMINAL / 2 < largest <= _NOMINAL
        filtered = len(np.unique(values)) >= (_FAMILY_WITH_NULLS if stops_at_nominal else _STUDY_WITH_NULLS)
    where = f"in {name!r}"
    if families is not None and count and not filtered:
        groups = Groups.of(families, int(families.max()) + 1)
        top = groups.max(values)
        # Of the uniform P-values above top / 2, each is below top with probability top / (2 - top).
        log_chance = np.bincount(families, values > top[families] / 2) * log(np.maximum(top / (2 - top), 1e-300))
        # Many rows at the top are the largest P-value of a discrete test, and no threshold.
        is_discrete = np.bincount(families, values == top[families]) > _MANY_AT_THE_TOP * groups.sizes
        cut = (top <= 0.5) | ((top < _HARMLESS_CUT) & (log_chance < _NOT_BY_CHANCE) & ~is_discrete)
        cut &= groups.sizes >= _FAMILY_WITH_NULLS
        filtered, largest = bool(cut.any()), top[cut].min(initial=1)
        where = where if len(groups) == 1 else f"of one family {where}"
    if filtered:
        limit = max(np.ceil(np.round(100 * largest, 6)) / 100, 0.05)
        text = f"No P-value {where} is above {limit:g}, so the table looks filtered and the results would be too small."
        yield warning("filtered_table", f"{text} {remedy}")


def check_fold_changes(frame: pd.DataFrame, remedy: str) -> Iterator[Diagnostic]:
    """Warn if the table looks filtered by the size of its log fold changes, because none is near 0.

    In a whole table the sizes are densest near 0. So each is below a small t with probability at least t / (2 median).
    """
    changes = optional_numbers(frame[:: len(frame) // _CHANGES_INSPECTED + 1], "fold_change")
    if changes is None or not len(sizes := np.abs(changes[np.isfinite(changes)])) or not (smallest := sizes.min()):
        return
    log_chance = len(np.unique(sizes)) * np.log1p(-smallest / (2 * np.median(sizes)))
    if log_chance < _NOT_BY_CHANCE and len(sizes) >= _STUDY_WITH_NULLS:
        yield warning(
            "filtered_by_fold_change",
            f"No log fold change is within about {smallest:.2g} of 0, so the table looks filtered and the results "
            f"would be too small. {remedy}",
        )


def check_side(trait: Trait, frame: pd.DataFrame, logp: Floats, alternative: str) -> Iterator[Diagnostic]:
    """Warn if P-values that the call takes to be one-sided are small for effects on the other side."""
    by_suffix = (
        frame.iloc[:, i] for role in SIGN_ROLES for i in companion_columns(str(trait.source.name), frame.columns, role)
    )
    series = next((each for each in (trait.signed_column, *by_suffix, trait.statistic) if each is not None), None)
    if trait.scale not in ("p", "mlog10p") or series is None or series.dtype.kind not in "fi":
        return
    if series is trait.statistic and not (numbers(series) < 0).any():  # it may be a likelihood ratio, which has no sign
        return
    signs = np.sign(effects(series)) * (1 if alternative == "greater" else -1)
    small = (logp < _CLEARLY_ONE_SIDE) & (np.abs(signs) > 0)
    opposed = np.count_nonzero(small & (signs < 0))
    if opposed > _MOST_OPPOSED * np.count_nonzero(small) and not signs_predict_the_side(signs, logp):
        direction = "up" if alternative == "greater" else "down"
        yield warning(
            "signs_contradict_the_side",
            f"alternative={alternative!r} says that {trait.source.name!r} is one-sided, but {opposed:,} of its small "
            f"P-values have the opposite sign in {series.name!r}, and counted as evidence. If it is two-sided, give "
            f'direction="{direction}" in place of alternative=, and name the signed column with sign=.',
        )


def check_signs(trait: Trait, signs: Floats, logp: Floats) -> Iterator[Diagnostic]:
    """Warn if the signs do not look like those of the effects behind these two-sided P-values."""
    assert trait.signed_column is not None
    name, signed = trait.source.name, trait.signed_column.name
    if signs_predict_the_side(signs, logp):
        yield warning(
            "one_sided_pvalues",
            f"{name!r} looks one-sided, as the sign of {signed!r} tells on which side of 0.5 it is. It was taken to be "
            "two-sided. Give the two-sided P-values, or alternative= and no direction=.",
        )
        return
    if trait.sign is None and not trait.overridden and (found := list(_check_consistency(trait, logp))):
        yield from found
        return
    if trait.overridden and trait.sign is None:
        yield warning(
            "sign_of_another_analysis",
            f"The signs for {name!r} were taken from {signed!r}, which may belong to {trait.overridden!r} instead. "
            "Name the right column with sign=.",
        )
    positive = np.count_nonzero(signs > 0)
    all_positive = positive and not (signs < 0).any()
    if all_positive and (may_be_ratio(signed) or positive >= _SURELY_UNSIGNED or _are_methylation_levels(trait, logp)):
        yield warning(
            "no_negative_effect",
            f"No value in {signed!r} is negative. If it is a ratio, give its log as sign=. If it is no "
            "effect at all, name one with sign=; with ld=, decorrelate=False needs none.",
        )


def signs_predict_the_side(signs: Floats, logp: Floats) -> bool:
    """Whether the P-values are one-sided: nearly all are above 0.5 for one sign, and most are below it for the other.

    Real effects that all have one sign also make its P-values small, but they leave those of the other sign uniform.
    """
    above, below = logp > -LN2, logp <= -LN2
    counts = [[np.count_nonzero(side & sign) for side in (above, below)] for sign in (signs > 0, signs < 0)]
    if min(map(sum, counts)) < _FEWEST_OF_A_SIGN:
        return False
    low, high = sorted(each[0] / sum(each) for each in counts)
    return bool(high > _NEARLY_ALL and 1 - low > _MOST)


def _check_consistency(trait: Trait, logp: Floats) -> Iterator[Diagnostic]:
    """Compare P, z, beta and se, as far as they were found by their column names."""

    def named(series: pd.Series | None) -> NamedValues | None:
        numeric = series is not None and pd.api.types.is_any_real_numeric_dtype(series.dtype)
        return NamedValues(series.name, effects(series)) if series is not None and numeric else None

    p = NamedValues(trait.source.name, logp / -LN10) if trait.scale in ("p", "mlog10p") else None
    yield from disagreements(p, named(trait.by_scale.get("z")), named(trait.effect), named(trait.se), _FEWEST_RATIOS)
    statistic, effect = named(trait.statistic), named(trait.signed_column)
    # A statistic that is never clearly negative may be a likelihood ratio, which has no sign.
    if statistic is not None and effect is not None and (statistic.values < -1).any():
        yield from opposite_signs(statistic, effect, used=effect)


def _are_methylation_levels(trait: Trait, logp: Floats) -> bool:
    """Whether a `beta` that was found by its name looks like levels of methylation, and not like effects."""
    found = trait.signed_column
    if trait.sign is not None or trait.se is not None or found is None or role_of(found.name) != "beta":
        return False
    if not pd.api.types.is_any_real_numeric_dtype(found.dtype):
        return False
    known = np.isfinite(numbers(found) + logp)
    values, sizes = numbers(found)[known], np.sqrt(-logp[known])
    if len(np.unique(values)) < 3 or values.max() > 1:
        return False
    follows_z = np.ptp(sizes) > 1e-6 and np.corrcoef(values, sizes)[0, 1] > _FOLLOWS_Z
    return not follows_z and (len(values) >= _SURELY_NOT_EFFECTS or bool(values.max() > 0.5))


def refuse_mixed_results(grouping: Grouping) -> None:
    """Raise if a group mixes the rows of several methods in one of our own results, which are not separate tests."""
    frame = grouping.frame
    if not is_result(frame.columns):
        return
    grouped = grouping.codes >= 0
    groups = Groups(grouping.codes[grouped], grouping.sizes)
    for name in result_parameter_columns(frame):
        values = pd.factorize(column(frame, name, name))[0][grouped].astype(float)
        mixed = np.flatnonzero(groups.min(values) != groups.max(values))
        if len(mixed) and not name.endswith("_group"):
            raise PdcombineError(
                f"The input mixes results of several {name!r} in {grouping.name_groups(mixed)}, and these are "
                f"not separate tests. Keep one {name!r}, or add it to the group keys."
            )
