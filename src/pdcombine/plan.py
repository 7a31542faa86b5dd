"""A call's methods and options, checked before any work is done."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from .errors import OptionError, PdcombineError, check_choice, listing
from .frames.evidence import Trait
from .ld.decorrelate import Safeguard
from .ld.panel import Panel
from .methods import METHODS
from .methods.adaptive import AdaptiveTpm
from .methods.base import Method, Resampling
from .methods.heavy_tailed import Omnibus
from .methods.tpm import Tpm
from .options import Options, check_values


@dataclass(frozen=True)
class Plan:
    """``methods`` has an entry for each row that a group gets; none if the call only decorrelates."""

    methods: list[Method]
    options: Mapping[str, Any]  # only those given

    @classmethod
    def of(cls, names: Any, given: Mapping[str, Any]) -> "Plan":
        options = _normalise(given)
        kinds = [METHODS[name] for name in _checked_names(names)]
        own = {argument for kind in kinds for argument in _arguments(kind)}
        _refuse_unknown(options, own | Options.__optional_keys__, " or ".join(kind.name for kind in kinds))
        check_values(options)
        if "n_tests" in options and (unable := [kind.name for kind in kinds if not kind.takes_n_tests]):
            able = [name for name, kind in METHODS.items() if kind.takes_n_tests]
            raise OptionError(
                f"{unable[0]} needs every P-value, so it cannot take n_tests. These can: {', '.join(able)}."
            )
        if "n_tests" in options and "ld" in options:
            raise OptionError("n_tests cannot be used with ld=, which needs every SNP's score. Give the whole table.")
        return cls([method for kind in kinds for method in _instances(kind, options)], options)

    @classmethod
    def to_decorrelate(cls, given: Mapping[str, Any], allowed: frozenset[str]) -> "Plan":
        options = _normalise(given)
        _refuse_unknown(options, allowed, "decorrelate")
        check_values(options)
        if "ld" not in options:
            raise OptionError("decorrelate needs the correlations: give ld=.")
        return cls([], {**options, "decorrelate": True})

    @property
    def alternative(self) -> str:
        return self.options.get("alternative", "two-sided")

    @property
    def resampling(self) -> Resampling:
        return Resampling(int(self.options.get("n_resamples", Resampling.draws)), int(self.options.get("rng", 0)))

    @property
    def workers(self) -> int:
        workers = int(self.options.get("workers", 1))
        return (os.cpu_count() or 1) if workers == -1 else workers

    @property
    def safeguard(self) -> Safeguard:
        ld = self.options.get("ld")
        people = self.options.get("ld_n", ld._reference_size if isinstance(ld, Panel) else None)
        return Safeguard(people, self.options.get("keep_variance"))

    def dependence(self, traits: list[Trait]) -> str | None:
        """How the call deals with LD, now that it is known whether the data has directions."""
        directed = self.alternative != "two-sided" or traits[0].direction is not None
        decorrelate = "ld" in self.options and self.options.get("decorrelate", directed)
        if not directed and (decorrelate or any(method.needs_signs for method in self.methods)):
            raise PdcombineError(
                f"{'Decorrelation' if decorrelate else 'signed=True'} needs the direction of each effect, which a "
                "two-sided P-value lacks. Name a signed column with sign= (one for each P column), or give "
                "alternative= if P is one-sided" + (", or use decorrelate=False." if decorrelate else ".")
            )
        dependence = None if "ld" not in self.options else "decorrelated" if decorrelate else "correlated"
        self._refuse_unused(dependence, traits)
        return dependence

    def needs_signs(self, dependence: str | None) -> bool:
        one_sided_z = self.alternative != "two-sided" and any(method.needs_z for method in self.methods)
        return dependence == "decorrelated" or one_sided_z or any(method.needs_signs for method in self.methods)

    def simulates(self, dependence: str | None) -> bool:
        if dependence == "correlated":
            return any(not (isinstance(m, Omnibus) or m.exact_under_ld(self.alternative)) for m in self.methods)
        return any(method.simulated for method in self.methods)

    def _refuse_unused(self, dependence: str | None, traits: list[Trait]) -> None:
        converts = traits[0].scale in ("z", "beta") or any(method.needs_z for method in self.methods)
        signed = self.needs_signs(dependence) and self.alternative == "two-sided"
        needs = {
            "ld_n": (dependence, "ld="),
            "decorrelate": (dependence, "ld="),
            "workers": (dependence or self.workers == 1, "ld="),
            "keep_variance": (dependence == "decorrelated", "ld= and decorrelation"),
            "sign": (signed, "two-sided P that is decorrelated by ld=, or stouffer(signed=True)"),
            "alternative": (dependence or converts or self.alternative == "two-sided", "ld= or z-scores"),
            "n_resamples": (self.simulates(dependence), "a simulated result"),
            "rng": (self.simulates(dependence), "a simulated result"),
        }
        for name, (used, need) in needs.items():
            if name in self.options and not used:
                raise OptionError(f"{name}= would have no effect here: it applies only with {need}. Leave it out.")


def _normalise(given: Mapping[str, Any]) -> dict[str, Any]:
    options = {name: value for name, value in given.items() if value is not None}
    if isinstance(options.get("rng"), np.random.Generator):
        options["rng"] = int(options["rng"].integers(2**53))
    if isinstance(options.get("axis"), int) and options["axis"] in (0, 1):
        options["axis"] = ("index", "columns")[options["axis"]]
    return options


def _checked_names(names: Any) -> list[str]:
    listed = _as_list("method", names)
    for name in listed:
        check_choice("method", name, METHODS)
    return list(dict.fromkeys(listed))


def _arguments(kind: type[Method]) -> list[str]:
    return [field.name for field in fields(kind)] + ["weights"] * kind.takes_weights + ["adaptive"] * (kind is Tpm)


def _refuse_unknown(options: Mapping[str, Any], allowed: set[str] | frozenset[str], caller: str) -> None:
    for name in options:
        if name not in allowed:
            takers = [method for method, kind in METHODS.items() if name in _arguments(kind)]
            hint = f" It is for {', '.join(takers)}." if takers else ""
            raise OptionError(
                f"{name}= is not an option of {caller}.{hint} Allowed here: {listing(sorted(allowed), 50)}."
            )


def _instances(kind: type[Method], options: Mapping[str, Any]) -> list[Method]:
    """The method with its own arguments: once, or once for each k or tau."""
    own = {field.name: options[field.name] for field in fields(kind) if field.name in options}
    if kind is Tpm and options.get("adaptive"):
        return [AdaptiveTpm.over(_as_list("tau", own.get("tau", Tpm.tau)))]
    for name in own.keys() & {"k", "tau"}:
        made = [kind(**{**own, name: value}) for value in _as_list(name, own[name])]
        return list({getattr(method, name): method for method in made}.values())
    return [kind(**own)]


def _as_list(argument: str, value: Any) -> list[Any]:
    values = list(value) if pd.api.types.is_list_like(value) else [value]
    if not values:
        raise PdcombineError(f"{argument}= is an empty list. Give at least one value.")
    return values
