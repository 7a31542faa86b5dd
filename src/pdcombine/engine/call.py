"""The arguments of a call, checked as far as they can be without the data, as a typed `Call`."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import OptionError, PdcombineError, as_list, check_choice, check_flag, is_number, listing
from ..frames.inputs import ColumnOptions
from ..ld.conditioning_snps import GivenRows
from ..ld.sources import ld_source
from ..ld.sources.base import LdSource
from ..methods import METHODS
from ..methods.base import Method
from ..parallel import worker_count
from .options import DecorrelateOptions, Options

_CHOICES = {
    "alternative": ["two-sided", "greater", "less"],
    "direction": ["up", "down", "either"],
    "nan_policy": ["omit", "propagate", "raise"],
    "axis": ["index", "columns"],
}
_FLAGS = ("decorrelate", "progress")
_RANGES: dict[str, tuple[Callable[[float], bool], str]] = {
    "ld_n": (lambda n: n >= 4, "the number of individuals behind the LD, at least 4"),
    "keep_variance": (lambda share: 0 < share <= 1, "a share in (0, 1]"),
    "n_resamples": (lambda n: n % 1 == 0 and 100 <= n <= 1e9, "a whole number from 100 to 1,000,000,000"),
    "rng": (lambda n: n % 1 == 0 and n >= 0, "a whole number of at least 0, or a numpy Generator"),
}


@dataclass(frozen=True)
class Call:
    """A call's methods and options. An option that was not given is None."""

    methods: tuple[Method, ...]  # one for each row that a group gets; none if the call only decorrelates
    columns: ColumnOptions
    across_columns: bool
    ld: LdSource | None
    said_independent: bool  # by ld="independent"
    ld_n: float | None
    keep_variance: float | None
    decorrelate: bool | None
    n_resamples: int | None
    seed: int | None
    workers: int
    progress: bool | None
    given: GivenRows | None
    explains: bool = False  # it is that of ``explain``

    @property
    def has_ridge(self) -> bool:
        """Whether the call has the ridge test under LD, alone or as a part of the omnibus test."""
        return self.ld is not None and any("ridge" in (each.name, *each.part_names) for each in self.methods)

    @property
    def needs_signs(self) -> bool:
        """Whether one of the methods cannot do without the direction of each effect."""
        return self.has_ridge or any(method.needs_signs for method in self.methods)

    @property
    def has_snp_ld(self) -> bool:
        """Whether ``ld=`` gives the LD of SNPs, and not the correlations of measured features."""
        return self.ld is not None and self.ld.of_snps

    def require_conditioning(self, what: str) -> None:
        """Raise unless conditional analysis is possible. ``what`` names the argument or function that needs it."""
        if not self.has_snp_ld or self.across_columns:
            raise OptionError(f"{what} is for rows of SNPs, and needs their LD. Give a Panel of genotypes as ld=.")
        if by_order := self.columns.by_row_order():
            raise OptionError(f"With {what}, give {by_order[0]}= as the name of a column.")


def call_to_combine(names: object, arguments: Mapping[str, Any]) -> Call:
    """The call that applies the methods of these names, with the caller's keyword arguments."""
    options = _normalised(arguments)
    classes = _method_classes(names)
    own = {argument for cls in classes for argument in _arguments(cls)}
    _refuse_unknown(options, own | Options.__optional_keys__, " or ".join(cls.name for cls in classes))
    _check_values(options)
    if "n_tests" in options:
        _check_n_tests(classes, options)
    if "direction" in options and options.get("alternative", "two-sided") != "two-sided":
        raise OptionError("direction= makes two-sided P one-sided, and alternative= says that it already is. Give one.")
    if "lead_columns" in options:
        if options.get("axis") == "columns":
            raise OptionError('With axis="columns" the lead is a column, so it has no lead_columns=. Leave them out.')
        options["lead_columns"] = lead_names(options["lead_columns"])
    methods = []
    for cls in classes:
        methods += cls.instances(**{name: options[name] for name in cls.arguments() if name in options})
    if "k" in options and not any(method.has_k for method in methods):
        raise OptionError('k= would have no effect here: it is for the part "art" of omnibus. Leave it out.')
    if "direction" in options:
        methods = [replace(method, directional=True) for method in methods]
    return _call(methods, options, _says_independent(arguments.get("ld")))


def call_to_decorrelate(arguments: Mapping[str, Any]) -> Call:
    """The call of ``decorrelate()``, which has no methods."""
    options = _normalised(arguments)
    _refuse_unknown(options, DecorrelateOptions.__optional_keys__, "decorrelate")
    _check_values(options)
    if "ld" not in options:
        raise OptionError("decorrelate needs the correlations: give ld=.")
    return _call([], {**options, "decorrelate": True})


def _call(methods: list[Method], options: Mapping[str, Any], said_independent: bool = False) -> Call:
    columns = ColumnOptions(
        **{name: value for name, value in options.items() if name in ColumnOptions.__dataclass_fields__},
        says_two_sided=options.get("alternative") == "two-sided",
    )
    ld = ld_source(options["ld"]) if "ld" in options else None
    call = Call(
        methods=tuple(methods),
        columns=columns,
        across_columns=options.get("axis") == "columns",
        ld=ld,
        said_independent=said_independent,
        ld_n=options.get("ld_n"),
        keep_variance=options.get("keep_variance"),
        decorrelate=options.get("decorrelate"),
        n_resamples=options.get("n_resamples"),
        seed=options.get("rng"),
        workers=worker_count(options.get("workers", 1)),
        progress=options.get("progress"),
        given=GivenRows((_given_rows(options["given"]),)) if "given" in options else None,
    )
    if call.given is not None:
        call.require_conditioning("given=")
    return call


def _given_rows(given: object) -> pd.DataFrame:
    if not isinstance(given, pd.DataFrame) or not len(given):
        raise PdcombineError(
            'given= takes one or more rows of summary statistics, as in given=sumstats[sumstats["snp"] == "rs429358"].'
        )
    return given.copy()  # on Dask it is read later


def _normalised(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The options that are not None, with each alternative form, such as ``axis=1``, turned into the standard one."""
    options = {name: value for name, value in arguments.items() if value is not None}
    if _says_independent(options.get("ld")):
        del options["ld"]
    if isinstance(options.get("rng"), np.random.Generator):
        options["rng"] = int(options["rng"].integers(2**53))
    if isinstance(options.get("axis"), int) and options["axis"] in (0, 1):
        options["axis"] = _CHOICES["axis"][options["axis"]]
    return options


def _says_independent(ld: object) -> bool:
    return isinstance(ld, str) and ld == "independent"


def _method_classes(names: object) -> list[type[Method]]:
    listed = as_list("method", names)
    for name in listed:
        check_choice("method", name, METHODS)
    return [METHODS[str(name)] for name in dict.fromkeys(listed)]


def _arguments(cls: type[Method]) -> list[str]:
    """The options that this method takes and others do not."""
    arguments = cls.arguments()
    if cls.takes_weights:
        arguments.append("weights")
    return arguments


def _refuse_unknown(options: Mapping[str, Any], allowed: set[str] | frozenset[str], caller: str) -> None:
    for name in options:
        if name not in allowed:
            takers = [method for method, cls in METHODS.items() if name in _arguments(cls)]
            hint = f" It is for {', '.join(takers)}." if takers else ""
            raise OptionError(
                f"{name}= is not an option of {caller}.{hint} Allowed here: {listing(sorted(allowed), 50)}."
            )


def _check_values(options: Mapping[str, Any]) -> None:
    """Check the shared options that can be judged without the data."""
    for name, value in options.items():
        if name in _CHOICES:
            check_choice(name, value, _CHOICES[name])
        elif name in _FLAGS:
            check_flag(name, value)
        elif name in _RANGES:
            allowed, remedy = _RANGES[name]
            if not (is_number(value) and allowed(value)):
                raise PdcombineError(f"{name}={value!r} is not allowed. Give {remedy}.")


def lead_names(value: Any) -> tuple[Hashable, ...]:
    """The distinct column names in a value of ``lead_columns=``."""
    names = list(value) if isinstance(value, list | tuple | pd.Index) else [value]
    if not all(map(pd.api.types.is_hashable, names)):
        raise OptionError('lead_columns= takes the names of columns, as in lead_columns=["pvalue", "pos"].')
    return tuple(dict.fromkeys(names))


def _check_n_tests(classes: list[type[Method]], options: Mapping[str, Any]) -> None:
    for cls in classes:
        if not cls.takes_n_tests:
            able = ", ".join(name for name, each in METHODS.items() if each.takes_n_tests)
            raise OptionError(f"{cls.name} needs every P-value, so it cannot take n_tests. These can: {able}.")
    if "weights" in options:
        raise OptionError(
            "n_tests cannot be used with weights=, as the weights of the absent rows are unknown. Give the whole table."
        )
    if "direction" in options:
        raise OptionError(
            "n_tests cannot be used with direction=, as the smallest two-sided P-values are not the smallest one-sided "
            "ones. Give the whole table."
        )
    if "ld" in options:
        raise OptionError("n_tests cannot be used with ld=, which needs every SNP's z-score. Give the whole table.")
