"""A format is a record with its signature. Each reader lists its own, and they are tried here."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from ..errors import check_choice, warn

Source = TypeVar("Source")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Format(Generic[Source, Result]):
    name: str
    signature: Callable[[Source], object]  # true if the file shows that it is of this format
    read: Callable[[Source], Result]
    doubt: Callable[[Source], str | None] = lambda _: None  # what to say if another reading remains


def read_as(source: Source, formats: Sequence[Format[Source, Result]], name: str | None = None) -> Result:
    """By the format of that name, or else by the first whose signature fits. The last is for all other files."""
    if name is not None:
        by_name = {each.name: each for each in formats}
        check_choice("format", name, by_name)
        return by_name[name].read(source)
    format = next((each for each in formats[:-1] if each.signature(source)), formats[-1])
    result = format.read(source)
    if doubt := format.doubt(source):
        warn(doubt)
    return result
