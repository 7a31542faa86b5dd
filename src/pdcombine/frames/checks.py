"""Signs that a table is not what the call takes it for. Each check raises, or gives the warnings that it has."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..columns.consistency import Named, disagreements, holds_other_pvalues, opposite_signs
from ..columns.families import own_columns
from ..columns.names import is_adjusted, may_be_ratio, named_like, role_of
from ..columns.roles import roles_of
from ..columns.statistics import Trait, effects
from ..columns.values import column, numbers
from ..errors import PdcombineError, listing
from ..numerics import LN2, LN10, Floats
from ..numerics.ragged import Groups
from ..numerics.tails import log
from .grouping import Grouping

USUAL_FILTER = 0.05
SURELY_FILTERED = 1000  # rows; fewer could all be real hits
_GENOME_WIDE = 5e-8
_SURELY_CUT = 100  # rows, of which the largest P is just below that
_SURELY_UNSIGNED = 100  # rows; fewer could all be positive effects
_FEWEST_OF_A_SIGN = 10  # rows; with two-sided P, 90% of as many lie above 0.5 once in a hundred tables
_NEARLY_ALL, _MOST = 0.9, 0.75
_FEWEST_RATIOS = 5  # rows; fewer could well be positive effects around 1
_SURELY_NOT_EFFECTS = 8  # rows between 0 and 1; real effects are all positive once in 256 such tables
_FOLLOWS_Z = 0.8  # the least correlation that the sizes of real effects would have with z, in so small a table


def check_pvalue_column(trait: Trait, frame: pd.DataFrame, values: Floats, logged: bool) -> Iterator[str]:
    if is_adjusted(trait.source.name):
        yield f"{trait.source.name!r} looks adjusted for multiple testing, which costs power. Give the raw P-values."
    rivals = [name for name in trait.passed_over if holds_other_pvalues(frame[name], values if logged else log(values))]
    if rivals:
        yield (
            f"The P-values were taken from {trait.source.name!r}, though {listing(rivals)} may hold "
            "them. Choose with p=, mlog10p= or z=."
        )


def packed_numbers(trait: Trait, frame: pd.DataFrame) -> Iterator[str]:
    tool = roles_of(frame.columns).tool
    if tool.packed is not None and named_like(frame.columns, [tool.packed.column]) and "mlog10p" not in trait.sizes:
        yield (
            f"This is a raw table of {tool.name}, whose P-values are capped and whose effects may be crude odds "
            "ratios. Read its file with read_sumstats(), which takes the better numbers from its Info column."
        )


def filtered(trait: Trait, values: Floats, logged: bool) -> Iterator[str]:
    limit = np.log(USUAL_FILTER) if logged else USUAL_FILTER
    if (values[:SURELY_FILTERED] > limit).any() or (values > limit).any():  # the first test is the quick one
        return
    count = np.count_nonzero(values <= limit)
    largest = np.fmax.reduce(np.exp(values) if logged else values, initial=0)
    if count >= SURELY_FILTERED or (count >= _SURELY_CUT and _GENOME_WIDE / 2 < largest <= _GENOME_WIDE):
        yield (
            f"No P-value in {trait.source.name!r} is above 0.05, so the table looks filtered and the results would be "
            "too small. Use the whole table. Without ld=, art and others can take each group's full count as n_tests=."
        )


def check_signs(trait: Trait, signs: Floats, logp: Floats) -> Iterator[str]:
    assert trait.direction is not None
    if signs_predict_the_side(signs, logp):
        yield (
            f"{trait.source.name!r} looks one-sided, as the sign of {trait.direction.name!r} tells on which side of "
            "0.5 it is. It was taken to be two-sided. Give the two-sided P-values, or alternative= and no direction=."
        )
        return
    if trait.sign is None and not trait.rival and (doubts := list(_inconsistencies(trait, logp))):
        yield from doubts
        return
    if trait.rival and trait.sign is None:
        yield (
            f"The signs for {trait.source.name!r} were taken from {trait.direction.name!r}, which may "
            f"belong to {trait.rival!r} instead. Name the right column with sign=."
        )
    is_ratio = may_be_ratio(trait.direction.name)
    positive = np.count_nonzero(signs > 0)
    if positive and not (signs < 0).any() and (is_ratio or positive >= _SURELY_UNSIGNED or _are_shares(trait, logp)):
        yield (
            f"No value in {trait.direction.name!r} is negative. If it is a ratio, give its log as sign=. If it is no "
            "effect at all, name one with sign=; with ld=, decorrelate=False needs none."
        )


def signs_predict_the_side(signs: Floats, logp: Floats) -> bool:
    """Effects that all go one way also make one sign's P-values small, but they leave the other's uniform."""
    above, below = logp > -LN2, logp <= -LN2
    counts = [[np.count_nonzero(side & sign) for side in (above, below)] for sign in (signs > 0, signs < 0)]
    if min(map(sum, counts)) < _FEWEST_OF_A_SIGN:
        return False
    low, high = sorted(each[0] / sum(each) for each in counts)
    return bool(high > _NEARLY_ALL and 1 - low > _MOST)


def _inconsistencies(trait: Trait, logp: Floats) -> Iterator[str]:
    """Among the columns that were found by their names."""

    def named(series: pd.Series | None) -> Named | None:
        numeric = series is not None and pd.api.types.is_any_real_numeric_dtype(series.dtype)
        return Named(series.name, effects(series)) if series is not None and numeric else None

    p = Named(trait.source.name, logp / -LN10) if trait.scale in ("p", "mlog10p") else None
    yield from disagreements(p, named(trait.sizes.get("z")), named(trait.effect), named(trait.se), _FEWEST_RATIOS)
    statistic, effect = named(trait.statistic), named(trait.direction)
    if statistic is not None and effect is not None:
        yield from opposite_signs(statistic, effect, used=effect)


def _are_shares(trait: Trait, logp: Floats) -> bool:
    """Whether a `beta` that was found by its name looks like levels of methylation, and not like effects."""
    found = trait.direction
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
    """A long result holds each gene several times; combining those rows would count it as many."""
    frame = grouping.frame
    if "n_dropped" not in frame.columns:
        return
    grouped = grouping.codes >= 0
    groups = Groups(grouping.codes[grouped], grouping.sizes)
    for name in own_columns(frame):
        kinds = pd.factorize(column(frame, name, name))[0][grouped].astype(float)
        mixed = np.flatnonzero(groups.min(kinds) != groups.max(kinds))
        if len(mixed) and not name.endswith("_group"):
            raise PdcombineError(
                f"The input mixes results of several {name!r} in {grouping.name_groups(mixed)}, and these are "
                f"not separate tests. Keep one {name!r}, or add it to the group keys."
            )
