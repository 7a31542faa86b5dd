"""The genes' P-values as ``enrich`` takes them: as they are, or made one-sided for each direction."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..columns.names import SIGNED_STATISTICS, named_like
from ..columns.statistics import read_pvalues, read_signs, signed
from ..errors import PdcombineError, listing
from ..frames.checks import check_pvalue_column, check_signs, signs_predict_the_side
from ..frames.grouping import Grouping
from ..frames.inputs import ColumnOptions, find_traits
from ..numerics import Floats
from ..numerics.tails import one_sided

_SIDES = {"up": (1,), "down": (-1,), "either": (1, -1)}


def log_p_values(grouping: Grouping, inputs: ColumnOptions, warnings: list[str]) -> list[Floats]:
    """ln P for each side that is to be tested."""
    frame = grouping.frame
    trait, *more = find_traits(grouping, inputs)
    if more or (trait.scale in ("z", "beta") and inputs.direction is None):
        raise PdcombineError("enrich() takes one P-value for each gene. Name its column with p=.")
    evidence = read_pvalues(trait)
    warnings += [each.text for each in check_pvalue_column(trait, frame, evidence.p)]
    if inputs.direction is None:
        return [evidence.p.log]
    if trait.direction is None and "direction" in frame.columns:  # as a result of direction="either" has
        trait = replace(trait, found_sign=frame["direction"])
    signs = read_signs(trait, evidence, for_a_direction=True)
    if signs is None or (trait.sign is None and trait.other_signs):
        found = "none was found" if signs is None else f"{listing(trait.other_signs)} could give it too"
        raise PdcombineError(
            f"direction= needs the sign of each effect, and {found}. Name a signed column, such as a log fold "
            'change, with sign=. A method\'s result has one after direction="either".'
        )
    warnings += [each.text for each in check_signs(trait, signs, evidence.p.log)]
    logp = np.where(np.isnan(signs), np.nan, evidence.p.log)
    return [one_sided(logp, side * signs > 0) for side in _SIDES[inputs.direction]]


def powers_of(grouping: Grouping, inputs: ColumnOptions, logp: Floats) -> tuple[int, ...]:
    """Signed scores are correlated as their genes are, and two-sided ones as the square of that.

    P-values are known to be two-sided only beside signs that do not predict them. Any others may be either.
    """
    if inputs.direction is not None:
        return (1,)
    frame = grouping.frame
    found = [find_traits(grouping, inputs)[0].direction]
    found += [frame[name] for name in named_like(frame.columns, ("direction", *SIGNED_STATISTICS))]
    for series in found:
        with suppress(PdcombineError):  # a column of this name may hold anything
            signs = np.zeros(0) if series is None else np.sign(signed(series))
            if (signs > 0).any() and (signs < 0).any():
                return (1, 2) if signs_predict_the_side(signs, logp) else (2,)
    return (1, 2)
