"""The rules that exist only so that released calls keep their results and columns. Nothing below knows of them."""

from collections.abc import Hashable, Iterable
from dataclasses import replace

import pandas as pd

from ..columns.names import EFFECT_ROLES, role_of
from ..columns.statistics import Trait
from ..methods.base import Method
from .call import Call

_BEFORE_SIMES = {"stouffer", "cauchy", "harmonic"}
_FOR_FEATURES = {"lancaster", "berger", "holm_min", "rra"}


def methods_of(call: Call) -> tuple[Method, ...]:
    """Beside a method that took weights before it did, simes leaves the weights to that one."""
    if not _BEFORE_SIMES & {method.name for method in call.methods}:
        return call.methods
    return tuple(replace(method, weighted=False) if method.name == "simes" else method for method in call.methods)


def signs_of(call: Call, trait: Trait, columns: Iterable[Hashable]) -> Trait:
    """A sign of another than the usual names is used only if one is asked for, as it would turn decorrelation on."""
    asked = call.decorrelate or call.inputs.direction is not None or any(each.needs_signs for each in call.methods)
    asked = asked or call.given is not None
    has_usual = any(role_of(name) in ("z", *EFFECT_ROLES) for name in columns)
    return trait if asked or has_usual or trait.scale == "beta" else replace(trait, found_sign=None, other_signs=())


def ids_of(call: Call, found: pd.Series | None) -> pd.Series | None:
    """An id of another than the usual names is used only by the later kinds of call, as it would change `lead`."""
    later = call.inputs.direction is not None or any(method.name in _FOR_FEATURES for method in call.methods)
    later = later or (call.ld is not None and call.ld.has_names)
    return found if later or call.inputs.id is not None or found is None or role_of(found.name) == "id" else None


def hides_errors(call: Call) -> bool:
    """Whether a test of a direction keeps the columns that it has when decorrelated. Any option of the null asks."""
    unasked = call.decorrelate is None and call.n_resamples is None and call.seed is None
    return unasked and call.inputs.direction is not None and call.ld is not None and call.ld.of_genotypes
