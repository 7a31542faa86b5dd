"""The errors and the warning that pdcombine raises, and the phrases that they share."""

import difflib
import importlib
import inspect
import warnings
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from types import ModuleType


class PdcombineError(ValueError):
    """A mistake in a call or its input. The message names the cause and the remedy."""


class OptionError(PdcombineError, TypeError):
    """An argument that the call does not take, or would not use."""


class PdcombineWarning(UserWarning):
    """Something to know about a result before relying on it. See also its ``note`` column."""


def warn(message: str) -> None:
    """Give a PdcombineWarning that points at the caller's own line."""
    package, frame, level = Path(__file__).parent, inspect.currentframe(), 1
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, PdcombineWarning, stacklevel=level)


def listing(items: Iterable[object], most: int = 3) -> str:
    """The first few items, quoted, with NumPy scalars shown as plain values."""
    first = list(islice(items, most + 1))
    shown = [repr(item.item() if hasattr(item, "item") else item) for item in first[:most]]
    return ", ".join(shown + ["..."] * (len(first) > most))


def check_choice(argument: str, value: object, choices: Iterable[str]) -> None:
    """Raise unless ``value`` is among ``choices``, listing them and the nearest."""
    allowed = list(choices)
    if not isinstance(value, str) or value not in allowed:
        near = difflib.get_close_matches(str(value), allowed, n=1)
        hint = f" Did you mean {near[0]!r}?" if near else ""
        raise PdcombineError(f"{argument}={value!r} is not one of {listing(allowed, 50)}.{hint}")


def import_extra(module: str, extra: str, requirement: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f'This needs the "{extra}" extra of pdcombine. Install it with: python -m pip install "{requirement}"'
        ) from error
