"""Delimited text tables: finding where one starts, reading its rows, and converting its columns.

Input that pandas would silently shift, pad or skip is an error here. This module knows nothing of what the columns
mean.
"""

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

WHITESPACE = " "  # as a delimiter, it stands for any run of blanks
DELIMITERS = ("\t", ";", ",", "|", WHITESPACE)
_SAMPLE_ROWS = 50
_DECIMAL = re.compile(r"[-+−]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_METADATA = re.compile(r"##(\w+=|[a-z]+-[a-z]+ )")  # a metadata line of VCF or GFF3
_WHOLE_NUMBER = re.compile(r"\d+|\d(\.\d+)?[eE]\+?\d\d?", re.ASCII)  # R writes 100000 as 1e+05
_MISSING_FIELDS = sorted(
    {*MISSING_MARKS, *map(str.upper, MISSING_MARKS), "NaN", "None"} - {"-"}
)  # "-" may be an allele
_TOTALS = ("total", "totals", "grand total")
_MIN_NUMBERS_IN_ROW = 2  # in a line that is taken for a row, and not for a title
_NUMBER_FIELD = r'(?<![^\s;,|"])-?\d[\d.eE+-]*+(?![^\s;,|"])'
_ROW_OF_NUMBERS = re.compile(rf"(?!#)(?>.*?{_NUMBER_FIELD}){{{_MIN_NUMBERS_IN_ROW}}}")
_ROWS_TRIED = 16  # of a run of such rows, as the start of a table; the rest continue whatever those began
_MAX_POSITION = 2**39  # base pairs, which leaves room for a chromosome's number in the same double
QUOTED_LINE_BREAK = (
    "has a quoted value that runs over several lines, and may hide rows. Remove its quotes or line breaks"
)
ASCII_NUMBER_MARKS = str.maketrans(",−", ".-")


@dataclass(frozen=True)
class Layout:
    """Where a table starts in a text file, and how its lines split into fields."""

    line: int  # the index, from 0, of the header, or of the first row if there is none
    delimiter: str
    fields: list[str]  # the fields of that line


def find_layout(file: TextFile, score: Callable[[list[str]], int], every_row: bool = False) -> Layout | None:
    """Find the line on which a table starts, and its delimiter. None if no line qualifies.

    ``score`` rates a line's fields as the start of the table, with 0 for a line that cannot be. The first line with the
    highest score wins, but a line with as many fields as the next row beats any line without.

    Of a run of lines with numbers, only the first few are tried, so that a format which does not match is soon ruled
    out. To read a table without a header, try ``every_row``, since it may start within such a run.
    """
    best = None
    best_fits, best_score, run = False, 0, 0
    for number, line in enumerate(file.head):
        if best is not None and best_fits and number > best.line + _SAMPLE_ROWS + 1:
            break
        run = run + 1 if not every_row and _ROW_OF_NUMBERS.match(line) else 0
        if run > _ROWS_TRIED or _METADATA.match(line):
            continue
        for delimiter in DELIMITERS:
            layout = Layout(number, delimiter, split_fields(line, delimiter))
            line_score = score(layout.fields) if any(layout.fields) else 0
            if line_score:
                fits = any(_has_same_width(layout.fields, row) for row in rows_after(file, layout, 1))
                if (fits, line_score) > (best_fits, best_score):
                    best, best_fits, best_score = layout, fits, line_score
    return best


def _has_same_width(fields: list[str], row: list[str]) -> bool:
    """Whether a row has as many fields as a table's first line, allowing for a trailing delimiter."""
    return len(row) == len(fields) or (len(row) == len(fields) + 1 and not row[-1])


def rows_after(file: TextFile, layout: Layout, limit: int = _SAMPLE_ROWS) -> list[list[str]]:
    """The fields of the first ``limit`` data rows below the layout's line."""
    rows = (split_fields(line, layout.delimiter) for line in islice(file.head, layout.line + 1, None))
    return list(islice(filter(is_data, rows), limit))


class DelimitedTable:
    """A table in a text file. ``header`` has its column names, and ``sample`` the fields of its first rows."""

    def __init__(
        self, file: TextFile, layout: Layout, has_header: bool = True, missing_marks: list[str] = _MISSING_FIELDS
    ) -> None:
        self.file = file
        self._missing_marks = missing_marks
        self.sample = rows_after(file, layout)
        self._has_header = has_header
        self._written_header = layout.fields
        if has_header and _has_row_names(file, layout, self.sample):
            layout = replace(layout, fields=["", *layout.fields])
        self._layout = layout
        self._width = len(layout.fields)
        self._trailing_delimiter = bool(self.sample) and all(
            len(row) == self._width + 1 and not row[-1] for row in self.sample
        )
        self._quoted = layout.delimiter in ",;" or any('"' in line for line in file.head[layout.line :])

    @property
    def header(self) -> list[str]:
        return self._layout.fields

    def rows(self, types: Mapping[int, type], decimal: str = ".") -> pd.DataFrame:
        """Parse the table into a frame whose columns are numbered from 0.

        ``types`` maps a column's number to its type; other columns are inferred. Blank rows, comments and repeated
        headers are dropped, and may leave gaps in the index.
        """
        if not self._has_header:
            self._refuse_skipped_rows()
        if not self._trailing_delimiter:
            self._refuse_ragged_rows(self.file.head)
        try:
            table = self._parse_with_types(types, decimal)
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
        return self._drop_non_data_rows(table.iloc[:, : self._width])

    def underflowed_text(self, column: int, rows: list[int]) -> list[str]:
        """The text of a column in the ascending ``rows``, whose numbers are too small for a double."""

        def pick(stream: IO[str]) -> list[str]:
            lines = filterfalse(str.isspace, islice(stream, self._layout.line + 1, None))
            picked = [next(islice(lines, row - last - 1, None), "") for last, row in pairwise([-1, *rows])]
            return ["".join(split_fields(line, self._layout.delimiter)[column : column + 1]) for line in picked]

        texts = [text.removeprefix("<") for text in self.file.read(pick)]
        if all(is_decimal(text) and float(text.translate(ASCII_NUMBER_MARKS)) < SMALLEST_P for text in texts):
            return texts
        return self.rows({column: object})[column][rows].tolist()  # line numbers and row numbers did not correspond

    def _parse_with_types(self, types: Mapping[int, type], decimal: str) -> pd.DataFrame:
        """Parse the table, declaring a column as text only if necessary: pandas 3 infers text much faster."""
        first_row = self.sample[0] if self.sample else []
        obvious = [i for i, field in enumerate(first_row) if types.get(i) is str and not is_decimal(field)]
        declared = {i: dtype for i, dtype in types.items() if i not in obvious}
        table = self.file.read(lambda stream: self._parse(stream, declared, decimal))
        if any(pd.api.types.infer_dtype(table[i]) != "string" for i in obvious):
            table = self.file.read(lambda stream: self._parse(stream, types, decimal))
        return table

    def _parse(self, stream: IO[str], types: Mapping[int, type], decimal: str) -> pd.DataFrame:
        """Call ``pd.read_csv`` once on the table's rows."""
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
                sep=r"\s+" if layout.delimiter == WHITESPACE else layout.delimiter,
                names=range(self._width + self._trailing_delimiter),
                dtype=dict(types),
                na_values=self._missing_marks,
                keep_default_na=False,
                skipinitialspace=True,
                decimal=decimal,
                quoting=csv.QUOTE_MINIMAL if self._quoted else csv.QUOTE_NONE,
            )

    def _drop_non_data_rows(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table without blank rows, comments and repeated headers. Raises if it ends in a row of totals."""
        first = table[0]
        dropped = first.isna().to_numpy(copy=True)
        if dropped.any():
            dropped[dropped] = table[dropped].isna().all(axis=1)
        if first.dtype.kind not in "fiub" and not dropped.all():
            text = first if isinstance(first.dtype, pd.StringDtype) else first.astype(str)
            suspects = text.str.startswith("#", na=False).to_numpy(dtype=bool)
            if self._has_header and table.iloc[:, -1].dtype.kind not in "fi":
                suspects = suspects | first.isin(self.header).to_numpy()
            for row in np.flatnonzero(suspects):
                fields = ["" if pd.isna(value) else str(value).strip() for value in table.iloc[row]]
                dropped[row] = self._is_comment_or_header(fields)
        table = table[~dropped] if dropped.any() else table
        if len(table) and any(str(value).strip(" :").lower() in _TOTALS for value in table.iloc[-1, :2]):
            raise self.file.error("ends in a row of totals, which would be read as data. Remove it")
        return table

    def _is_comment_or_header(self, fields: list[str]) -> bool:
        """Whether a row is a comment or a repeat of the header. Raises for a different header or an ambiguous #."""
        if self._has_header and fields == self.header:
            return True
        if self._has_header and 2 * len(set(fields) & set(self.header) - {""}) > self._width:
            raise self.file.error("has a second header with other columns. Read the files that it joins one by one")
        if is_commented_row(fields, self._width):
            raise self._hash_error(fields)
        return not is_data(fields)

    def _hash_error(self, fields: list[str]) -> PdcombineError:
        """The error for a row that starts with #, and may be either data or a comment."""
        return self.file.error(
            f"has a whole row that starts with {fields[0]!r}, which may be data or a comment. Correct or remove it"
        )

    def _refuse_ragged_rows(self, lines: Iterable[str]) -> None:
        """Raise if a data line has a different number of fields than the table. ``lines`` start at the file's top."""
        layout = self._layout
        width = self._width + self._trailing_delimiter
        for number, line in enumerate(islice(lines, layout.line + 1, None), layout.line + 2):
            rough_count = (
                len(line.encode().split()) if layout.delimiter == WHITESPACE else line.count(layout.delimiter) + 1
            )
            if rough_count == width:
                continue
            fields = split_fields(line, layout.delimiter)
            comment = not is_data(fields) and len(fields) < width
            if len(fields) != width and any(fields) and not comment and fields != self._written_header:
                raise self.file.error(
                    f"has {len(fields)} fields on line {number:,}, but {width} on line {layout.line + 1:,}. "
                    "Give every column a name and every row a value for it, with NA where it is missing; a file that "
                    "was cut short has to be fetched again"
                )

    def _refuse_skipped_rows(self) -> None:
        """Raise if a line above a table without a header looks like one of its rows, and not like a title."""
        for number, line in enumerate(self.file.head[: self._layout.line], 1):
            fields = split_fields(line, self._layout.delimiter)
            if is_commented_row(fields, self._width):
                raise self._hash_error(fields)
            numbers = sum(map(is_decimal, fields))
            like_a_row = numbers >= _MIN_NUMBERS_IN_ROW and (len(fields) == self._width or 2 * numbers >= len(fields))
            numbered_columns = all(field.isdigit() for field in fields if field)
            if is_data(fields) and like_a_row and not numbered_columns:
                raise self.file.error(
                    f"has a row on line {number} that does not fit those below it. Correct or remove it"
                )

    def _refuse_quoted_line_breaks(self, table: pd.DataFrame) -> None:
        """Raise if a quoted value spans lines, since a stray quote can swallow whole rows."""
        for _, values in table.select_dtypes(exclude=["number", "bool"]).items():
            if values.astype(str).str.contains("\n", regex=False, na=False).any():
                raise self.file.error(QUOTED_LINE_BREAK)


def _has_row_names(file: TextFile, layout: Layout, rows: list[list[str]]) -> bool:
    """Whether each row starts with a name or number that has no field in the header, as from R's write.table."""
    if not rows or any(len(row) != len(layout.fields) + 1 or not row[-1] for row in rows):
        return False
    names = [row[0] for row in rows]
    if len(set(names)) < len(names):
        return False
    all_quoted = file.head[layout.line].count('"') == 2 * len(layout.fields)
    numbered = all(name.isdigit() for name in names) and (len(names) > 1 or names == ["1"])
    return all_quoted or numbered or all(row[0] in row[1:] for row in rows)


# Lines and fields


def split_fields(line: str, delimiter: str) -> list[str]:
    """Split a line into stripped fields as pandas would. A no-break space is not a delimiter."""
    line = line.rstrip("\n")
    if delimiter == WHITESPACE:
        line = line.replace("\t", " ").strip(" ")
    fields = [field for field in line.split(delimiter) if field or delimiter != WHITESPACE]
    if '"' in line:
        with suppress(csv.Error):  # then the quote is part of a value
            fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=True))
    return [field.strip() for field in fields]


def is_data(fields: list[str]) -> bool:
    """Whether a line's fields are neither blank nor a comment."""
    return any(fields) and not fields[0].startswith("#")


def is_commented_row(fields: list[str], width: int) -> bool:
    """Whether a line that starts with # is as full as a data row, as with a spreadsheet's #REF!."""
    marked = len(fields) == width and fields[0].startswith("#") and bool(fields[0].strip("#")) and fields[0][1] != " "
    return marked and 2 * sum(map(bool, fields)) > width and any(map(is_decimal, fields))


def is_decimal(field: str) -> bool:
    """Whether a field is a number, with a decimal point or a decimal comma."""
    return _DECIMAL.fullmatch(field) is not None


def is_whole_number(field: str) -> bool:
    return _WHOLE_NUMBER.fullmatch(field) is not None


def decimal_mark(fields: list[str]) -> str:
    """The decimal mark of some fields: a comma if any number among them has one, or else a point."""
    return "," if any("," in field and is_decimal(field) for field in fields) else "."


# Columns


def normalise_number_text(series: pd.Series) -> pd.Series:
    """A column with decimal commas and Unicode minus signs replaced by ASCII points and hyphens, if it is text."""
    if series.dtype.kind in "fiu":
        return series
    return series.astype(object).map(
        lambda value: value.translate(ASCII_NUMBER_MARKS) if isinstance(value, str) else value
    )


def parse_positions(series: pd.Series) -> Ints | pd.arrays.IntegerArray:
    """A column of base-pair positions as integers, nullable if some are missing. Raises for any other value."""
    if series.dtype == np.int64 and (series.empty or 0 <= series.min() <= series.max() < _MAX_POSITION):
        return series.to_numpy(copy=True)
    values = numbers(series)
    missing = np.isnan(values)
    wrong = ~missing & ~((values >= 0) & (values < _MAX_POSITION) & (values == np.floor(values)))
    if series.dtype.kind == "O":  # beside decimal commas, 12.000 is twelve thousand
        wrong |= series.astype(str).str.contains(r"\.\d{3}\s*$", na=False).to_numpy(dtype=bool)
    refuse_rows(series, wrong, "holds values that are not base-pair positions", "Write them as plain whole numbers.")
    whole = np.where(missing, 0, values).astype(np.int64)
    return pd.arrays.IntegerArray(whole, missing) if missing.any() else whole
