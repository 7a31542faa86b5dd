"""A text file's first lines as fields, and finding where a table starts among them."""

import csv
import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import filterfalse, islice, pairwise
from typing import IO

import numpy as np
import pandas as pd

from ..columns.values import MISSING_MARKS, SMALLEST_P, numbers, refuse_rows
from ..errors import PdcombineError
from ..numerics import Ints
from .files import TextFile

BLANKS = " "  # as a delimiter, it stands for any run of blanks
DELIMITERS = ("\t", ";", ",", "|", BLANKS)
_SAMPLE_ROWS = 50
_DECIMAL = re.compile(r"[-+−]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_META = re.compile(r"##(\w+=|[a-z]+-[a-z]+ )")  # as VCF and GFF3 describe themselves
_WHOLE = re.compile(r"\d+|\d(\.\d+)?[eE]\+?\d\d?", re.ASCII)  # R writes 100000 as 1e+05
_MISSING = sorted({*MISSING_MARKS, *map(str.upper, MISSING_MARKS), "NaN", "None"} - {"-"})  # "-" may be an allele
_TOTALS = ("total", "totals", "grand total")
_FEWEST_NUMBERS = 2  # in a line that is taken for a row, and not for a title
_FARTHEST = 2**39  # base pairs, which leaves room for a chromosome's number in the same double
TO_POINTS = str.maketrans(",−", ".-")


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


class Delimited:
    def __init__(self, file: TextFile, layout: Layout, has_header: bool = True, gaps: list[str] = _MISSING) -> None:
        self.file = file
        self._gaps = gaps
        self.sample = rows_after(file, layout)
        self._has_header = has_header
        self._as_written = layout.fields
        if has_header and _has_row_names(file, layout, self.sample):
            layout = replace(layout, fields=["", *layout.fields])
        self._layout = layout
        self._width = len(layout.fields)
        self._trailing = bool(self.sample) and all(len(row) == self._width + 1 and not row[-1] for row in self.sample)
        self._quoted = layout.delimiter in ",;" or any('"' in line for line in file.head[layout.line :])

    @property
    def header(self) -> list[str]:
        return self._layout.fields

    def rows(self, types: Mapping[int, type], decimal: str = ".") -> pd.DataFrame:
        """With the columns numbered from 0. Comments and repeated headers leave gaps in the index."""
        if not self._has_header:
            self._refuse_skipped_rows()
        if not self._trailing:
            self._refuse_ragged_rows(self.file.head)
        try:
            table = self._parse_as(types, decimal)
        except pd.errors.ParserError as error:
            self.file.read(self._refuse_ragged_rows)
            problem = f"cannot be split into rows ({str(error).strip()}). Look for a stray quote"
            raise self.file.error(problem) from error
        if not isinstance(table.index, pd.RangeIndex):  # pandas took a first row with more fields for row names
            raise self.file.error(f"has a line of over {self._width} fields where its table starts. Remove that line")
        if table[self._width - 1].isna().any():  # pandas pads a short row in silence
            self.file.read(self._refuse_ragged_rows)
        if self._quoted:
            self._refuse_quoted_line_breaks(table)
        return self._without_other_lines(table.iloc[:, : self._width])

    def underflowed(self, place: int, rows: list[int]) -> list[str]:
        """The text of a column in those rows, in order, where its number is too small for a double."""

        def pick(stream: IO[str]) -> list[str]:
            lines = filterfalse(str.isspace, islice(stream, self._layout.line + 1, None))
            picked = [next(islice(lines, row - last - 1, None), "") for last, row in pairwise([-1, *rows])]
            return ["".join(split(line, self._layout.delimiter)[place : place + 1]) for line in picked]

        texts = [text.removeprefix("<") for text in self.file.read(pick)]
        if all(is_decimal(text) and float(text.translate(TO_POINTS)) < SMALLEST_P for text in texts):
            return texts
        return self.rows({place: object})[place][rows].tolist()  # the lines were not the rows

    def _parse_as(self, types: Mapping[int, type], decimal: str) -> pd.DataFrame:
        """pandas 3 is much quicker to find that a column is text than to be told so."""
        first_row = self.sample[0] if self.sample else []
        obvious = [i for i, field in enumerate(first_row) if types.get(i) is str and not is_decimal(field)]
        told = {i: kind for i, kind in types.items() if i not in obvious}
        table = self.file.read(lambda stream: self._parse(stream, told, decimal))
        if any(pd.api.types.infer_dtype(table[i]) != "string" for i in obvious):
            table = self.file.read(lambda stream: self._parse(stream, types, decimal))
        return table

    def _parse(self, stream: IO[str], types: Mapping[int, type], decimal: str) -> pd.DataFrame:
        layout = self._layout
        skipped = layout.line + 1 if self._has_header else layout.line
        for _ in range(skipped):
            stream.readline()
        # Given the path of a plain file, pandas 3 reads it on several threads.
        by_path = self.file.is_plain and layout.line == 0 and getattr(stream, "newlines", None) == "\n"
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            return pd.read_csv(
                self.file.path if by_path else stream,
                skiprows=skipped if by_path else 0,
                compression=None,
                sep=r"\s+" if layout.delimiter == BLANKS else layout.delimiter,
                names=range(self._width + self._trailing),
                dtype=dict(types),
                na_values=self._gaps,
                keep_default_na=False,
                skipinitialspace=True,
                decimal=decimal,
                quoting=csv.QUOTE_MINIMAL if self._quoted else csv.QUOTE_NONE,
            )

    def _without_other_lines(self, table: pd.DataFrame) -> pd.DataFrame:
        """Without blank rows, comments and repeated headers."""
        first = table[0]
        other = first.isna().to_numpy(copy=True)
        if other.any():
            other[other] = table[other].isna().all(axis=1)
        if first.dtype.kind not in "fiub" and not other.all():
            text = first if isinstance(first.dtype, pd.StringDtype) else first.astype(str)
            suspects = text.str.startswith("#", na=False).to_numpy(dtype=bool)
            if self._has_header and table.iloc[:, -1].dtype.kind not in "fi":
                suspects = suspects | first.isin(self.header).to_numpy()
            for row in np.flatnonzero(suspects):
                fields = ["" if pd.isna(value) else str(value).strip() for value in table.iloc[row]]
                other[row] = self._is_no_row(fields)
        table = table[~other] if other.any() else table
        if len(table) and any(str(value).strip(" :").lower() in _TOTALS for value in table.iloc[-1, :2]):
            raise self.file.error("ends in a row of totals, which would be read as data. Remove it")
        return table

    def _is_no_row(self, fields: list[str]) -> bool:
        if self._has_header and fields == self.header:
            return True
        if self._has_header and 2 * len(set(fields) & set(self.header) - {""}) > self._width:
            raise self.file.error("has a second header with other columns. Read the files that it joins one by one")
        if is_row_behind_a_hash(fields, self._width):
            raise self._hash_error(fields)
        return not is_data(fields)

    def _hash_error(self, fields: list[str]) -> PdcombineError:
        return self.file.error(
            f"has a whole row that starts with {fields[0]!r}, which may be data or a comment. Correct or remove it"
        )

    def _refuse_ragged_rows(self, lines: Iterable[str]) -> None:
        layout = self._layout
        width = self._width + self._trailing
        for number, line in enumerate(islice(lines, layout.line + 1, None), layout.line + 2):
            rough_count = len(line.encode().split()) if layout.delimiter == BLANKS else line.count(layout.delimiter) + 1
            if rough_count == width:
                continue
            fields = split(line, layout.delimiter)
            comment = not is_data(fields) and len(fields) < width
            if len(fields) != width and any(fields) and not comment and fields != self._as_written:
                raise self.file.error(
                    f"has {len(fields)} fields on line {number:,}, but {width} on line {layout.line + 1:,}. "
                    "Give every column a name and every row a value for it, with NA for a gap; a file that "
                    "was cut short has to be fetched again"
                )

    def _refuse_skipped_rows(self) -> None:
        """Above a table without a header, a line that looks like one of its rows is no title."""
        for number, line in enumerate(self.file.head[: self._layout.line], 1):
            fields = split(line, self._layout.delimiter)
            if is_row_behind_a_hash(fields, self._width):
                raise self._hash_error(fields)
            numbers = sum(map(is_decimal, fields))
            like_a_row = numbers >= _FEWEST_NUMBERS and (len(fields) == self._width or 2 * numbers >= len(fields))
            numbered_columns = all(field.isdigit() for field in fields if field)
            if is_data(fields) and like_a_row and not numbered_columns:
                raise self.file.error(
                    f"has a row on line {number} that does not fit those below it. Correct or remove it"
                )

    def _refuse_quoted_line_breaks(self, table: pd.DataFrame) -> None:
        for _, values in table.select_dtypes(exclude=["number", "bool"]).items():
            if values.astype(str).str.contains("\n", regex=False, na=False).any():
                raise self.file.error(
                    "has a quoted value that runs over several lines, and may hide rows. Remove its quotes"
                )


def _has_row_names(file: TextFile, layout: Layout, rows: list[list[str]]) -> bool:
    """R's write.table starts each row with its name or number, for which the header has no field."""
    if not rows or any(len(row) != len(layout.fields) + 1 or not row[-1] for row in rows):
        return False
    names = [row[0] for row in rows]
    if len(set(names)) < len(names):
        return False
    all_quoted = file.head[layout.line].count('"') == 2 * len(layout.fields)
    numbered = all(name.isdigit() for name in names) and (len(names) > 1 or names == ["1"])
    return all_quoted or numbered or all(row[0] in row[1:] for row in rows)


def with_points(series: pd.Series) -> pd.Series:
    """Numbers that are still text, with a point for a decimal comma and a hyphen for a minus sign."""
    if series.dtype.kind in "fiu":
        return series
    return series.astype(object).map(lambda value: value.translate(TO_POINTS) if isinstance(value, str) else value)


def positions(series: pd.Series) -> Ints | pd.arrays.IntegerArray:
    """Base-pair positions as integers, which are nullable if some are missing."""
    if series.dtype == np.int64 and (series.empty or 0 <= series.min() <= series.max() < _FARTHEST):
        return series.to_numpy(copy=True)
    values = numbers(series)
    missing = np.isnan(values)
    wrong = ~missing & ~((values >= 0) & (values < _FARTHEST) & (values == np.floor(values)))
    if series.dtype.kind == "O":  # beside decimal commas, 12.000 is twelve thousand
        wrong |= series.astype(str).str.contains(r"\.\d{3}\s*$", na=False).to_numpy(dtype=bool)
    refuse_rows(series, wrong, "holds values that are not base-pair positions", "Write them as plain whole numbers.")
    whole = np.where(missing, 0, values).astype(np.int64)
    return pd.arrays.IntegerArray(whole, missing) if missing.any() else whole
