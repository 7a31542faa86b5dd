"""A text file's first lines as fields, and finding where a table starts among them."""

import csv
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from .opening import TextFile

BLANKS = " "  # as a delimiter, it stands for any run of blanks
DELIMITERS = ("\t", ";", ",", "|", BLANKS)
_SAMPLE_ROWS = 50
_DECIMAL = re.compile(r"[-+−]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_META = re.compile(r"##(\w+=|[a-z]+-[a-z]+ )")  # as VCF and GFF3 describe themselves
_WHOLE = re.compile(r"\d+|\d(\.\d+)?[eE]\+?\d\d?", re.ASCII)  # R writes 100000 as 1e+05


@dataclass(frozen=True)
class Layout:
    """Where a table starts, and how its lines split."""

    line: int
    delimiter: str
    fields: list[str]


def find_layout(file: TextFile, merit: Callable[[list[str]], int]) -> Layout | None:
    """The first of the lines of most merit. One that splits as the next row does comes before any other."""
    best = None
    best_fits, best_merit = False, 0
    for number, line in enumerate(file.head):
        describes = _META.match(line)
        for delimiter in () if describes else DELIMITERS:
            layout = Layout(number, delimiter, split(line, delimiter))
            own = merit(layout.fields) if any(layout.fields) else 0
            if own:
                fits = any(_fits(layout.fields, row) for row in rows_after(file, layout, 1))
                if (fits, own) > (best_fits, best_merit):
                    best, best_fits, best_merit = layout, fits, own
        if best is not None and best_fits and number > best.line + _SAMPLE_ROWS:
            break
    return best


def rows_after(file: TextFile, layout: Layout, most: int = _SAMPLE_ROWS) -> list[list[str]]:
    """The first few rows below a line."""
    rows = (split(line, layout.delimiter) for line in islice(file.head, layout.line + 1, None))
    return list(islice(filter(is_data, rows), most))


def split(line: str, delimiter: str) -> list[str]:
    """A line's fields as pandas will see them, for which a no-break space is no delimiter."""
    line = line.rstrip("\n")
    if delimiter == BLANKS:
        line = line.replace("\t", " ").strip(" ")
    fields = [field for field in line.split(delimiter) if field or delimiter != BLANKS]
    if '"' in line:
        with suppress(csv.Error):  # then the quote is part of a value
            fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=True))
    return [field.strip() for field in fields]


def is_data(fields: list[str]) -> bool:
    return any(fields) and not fields[0].startswith("#")


def is_row_behind_a_hash(fields: list[str], width: int) -> bool:
    """Whether a line that starts with # is as full as a row, as with a spreadsheet's #REF!, and so no comment."""
    marked = len(fields) == width and fields[0].startswith("#") and bool(fields[0].strip("#")) and fields[0][1] != " "
    return marked and 2 * sum(map(bool, fields)) > width and any(map(is_decimal, fields))


def is_decimal(field: str) -> bool:
    return _DECIMAL.fullmatch(field) is not None


def is_whole(field: str) -> bool:
    return _WHOLE.fullmatch(field) is not None


def decimal_mark(fields: list[str]) -> str:
    return "," if any("," in field and is_decimal(field) for field in fields) else "."


def _fits(fields: list[str], row: list[str]) -> bool:
    """A row may end in a delimiter."""
    return len(row) == len(fields) or (len(row) == len(fields) + 1 and not row[-1])
