"""The rules that keep the results and the columns of released calls. Only the driver and `signals` apply them.

More column names are known than some calls use, because using them would change those calls' results:

* A sign is used by default if its column has a usual name (z, beta or an odds ratio), or shares the suffix of the
  P-values. Any other, such as a fold change, is used only by a call that needs signs.
* An id is used by default if its column has a usual name of SNPs. Any other, such as a transcript's, is used only by a
  call that is for such features, or that has to match labels.
* ``simes`` uses the weights, unless the call also has ``stouffer``, ``cauchy`` or ``harmonic``.

Where one of these makes a P-value depend on the rest of the call, a warning says so.
"""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace

import pandas as pd

from ..columns.names import CPG_IDS, SIGN_ROLES, companion_columns, normalise_name, role_of
from ..columns.statistics import Trait
from ..diagnostics import Diagnostic, warning
from ..errors import listing
from ..methods.base import Dependence, Method
from .call import Call

_EXCLUDE_WEIGHTED_SIMES = {"stouffer", "cauchy", "harmonic"}
_FOR_FEATURES = {"lancaster", "berger", "holm_min", "rra"}


def methods_to_run(call: Call) -> tuple[Method, ...]:
    """The call's methods, with simes unweighted if it stands beside stouffer, cauchy or harmonic."""
    if not _EXCLUDE_WEIGHTED_SIMES & {method.name for method in call.methods}:
        return call.methods
    return tuple(replace(method, weighted=False) if method.name == "simes" else method for method in call.methods)


def check_weights(call: Call) -> Iterator[Diagnostic]:
    """Warn if `methods_to_run` leaves simes unweighted although the call has weights."""
    if call.columns.weights is not None and methods_to_run(call) != call.methods:
        text = "Beside stouffer, cauchy or harmonic, simes does not use weights=. For weighted simes, call it alone."
        yield warning("unweighted_simes", text)


def without_unused_signs(call: Call, trait: Trait, columns: Iterable[Hashable]) -> Trait:
    """The trait, without a sign that is not used by default, unless the call needs signs.

    With ``ld=``, a sign turns decorrelation on, and so changes the result.
    """
    if _asks_for_signs(call) or _signed_by_default(trait, columns) or call.needs_signs:
        return trait
    return replace(trait, found_sign=None, other_signs=())


def check_default_signs(call: Call, traits: Sequence[Trait], columns: pd.Index) -> Iterator[Diagnostic]:
    """Warn if decorrelation is on for some method, or off for some trait, only because of the rest of the call."""
    if not call.has_snp_ld or _asks_for_signs(call) or call.decorrelate is not None or not call.columns.two_sided:
        return
    affected = [
        each for each in call.methods if each.dependence_under(Dependence.DECORRELATED) is Dependence.DECORRELATED
    ]
    others = list(dict.fromkeys(method.name for method in affected if not method.needs_signs))
    trait = traits[0]
    if trait.sign is not None or not others:
        return
    if trait.found_sign is not None and not _signed_by_default(trait, columns):
        cause = "ridge" if call.has_ridge else "signed=True"
        yield warning(
            "signs_for_another_method",
            f"The signs in {trait.found_sign.name!r} were read for {cause}, so the rows were decorrelated for "
            f"{listing(others, 9)} too. Called alone, those would use the correlated null. Choose with decorrelate=.",
        )
    if len(traits) > 1 and (signs := [name for each in traits for name in _companion_signs(each, columns)[:1]]):
        yield warning(
            "signs_of_several_traits",
            f"With several P columns the signs are not looked for, so {listing(signs)} were not used, and nothing was "
            "decorrelated. List a signed column for each as sign=, or confirm decorrelate=False.",
        )


def ids_to_use(call: Call, found: pd.Series | None) -> pd.Series | None:
    """The id column, or None if the index gives the ids. An id changes the result's ``lead``."""
    if found is None or call.columns.id is not None or role_of(found.name) == "id":
        return found
    if call.ld is not None and call.ld.matches_only_names:
        return found
    for_features = call.columns.direction is not None or any(method.name in _FOR_FEATURES for method in call.methods)
    return found if for_features and normalise_name(found.name) not in CPG_IDS else None


def dependence_of_columns(call: Call, trait: Trait, columns: Iterable[Hashable]) -> Dependence | None:
    """The dependence that decides whether the result has ``pvalue_se``, if it is not the call's own.

    A call with ``direction=`` is simulated, but has that column only with ``decorrelate``, ``n_resamples`` or ``rng``.
    A call that decorrelates by the signs that share the P-values' suffix has the column, as it does without them.
    """
    if not call.has_snp_ld or call.decorrelate is not None:
        return None
    if call.columns.direction is not None:
        return Dependence.DECORRELATED if call.n_resamples is None and call.seed is None else None
    needs_signs = _asks_for_signs(call) or call.needs_signs or not call.columns.two_sided
    by_suffix = trait.sign is None and trait.found_sign is not None and not _has_usual_sign(trait, columns)
    return Dependence.CORRELATED if by_suffix and not needs_signs else None


def _asks_for_signs(call: Call) -> bool:
    return bool(call.decorrelate) or call.columns.direction is not None or call.given is not None


def _signed_by_default(trait: Trait, columns: Iterable[Hashable]) -> bool:
    found = trait.found_sign
    has_numbers = found is not None and found.dtype.kind in "fi" and (found.empty or bool(found.notna().any()))
    return _has_usual_sign(trait, columns) or (has_numbers and bool(_companion_signs(trait, columns)))


def _has_usual_sign(trait: Trait, columns: Iterable[Hashable]) -> bool:
    return trait.scale == "beta" or any(role_of(name) in SIGN_ROLES for name in columns)


def _companion_signs(trait: Trait, columns: Iterable[Hashable]) -> list[Hashable]:
    """The signed columns with the prefix or suffix of the trait's P-values, such as beta_EUR for pval_EUR."""
    names = list(columns)
    return [names[i] for role in SIGN_ROLES for i in companion_columns(str(trait.source.name), names, role)]
