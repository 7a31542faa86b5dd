"""Text files as people save them: compression, encoding, titles, delimiters and damaged rows."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import os
import re
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import filterfalse, islice, pairwise
from typing import IO, Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from ..errors import PdcombineError, warn
from ..frames.columns import MISSING_MARKS, SMALLEST_P
from .fields import TO_POINTS

FilePath: TypeAlias = str | os.PathLike[str]
Result = TypeVar("Result")

DELIMITERS = ("\t", ";", ",", "|", " ")  # " " stands for any run of blanks
_HEAD_LINES, _HEAD_BYTES = 5000, 1 << 21
_OPENERS: dict[bytes, Callable[[str], Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_MISSING = sorted({*MISSING_MARKS, *map(str.upper, MISSING_MARKS), "NaN", "None"} - {"-"})  # "-" may be an allele


@dataclass(frozen=True)
class Layout:
    """Where a table starts, and how its lines split."""

    line: int
    delimiter: str
    fields: list[str]


class TextFile:
    def __init__(self, path: FilePath) -> None:
        if not isinstance(path, str | os.PathLike):
            raise PdcombineError(f"Give the path of a file, not this {type(path).__name__}.")
        self.path = os.path.expanduser(path)
        with self._bytes() as stream:
            self._encoding = _encoding_of(stream.read(4096))
        self.head = self.read(lambda stream: stream.readlines(_HEAD_BYTES)[:_HEAD_LINES])
        if any("\0" in line for line in self.head):
            raise self.error("is not text. Save it as tab-separated text, plain or compressed by gzip, bzip2 or xz")

    def error(self, problem: str) -> PdcombineError:
        return PdcombineError(f"{self.path} {problem}.")

    def read(self, parse: Callable[[IO[str]], Result]) -> Result:
        """Apply ``parse`` to the decoded text."""
        try:
            errors = "replace" if self._encoding == "cp1252" else "strict"
            with self._bytes() as stream, io.TextIOWrapper(stream, self._encoding, errors) as text:
                return parse(text)
        except UnicodeError as error:
            if self._encoding != "utf-8":
                raise self.error(f"is damaged ({error}). Save it again as UTF-8") from error
        self._encoding = "cp1252"
        result = self.read(parse)
        warn(f"{self.path} is not UTF-8 and was read as Windows-1252, so letters beyond ASCII may be wrong.")
        return result

    def find(self, score: Callable[[list[str]], int]) -> Layout | None:
        """The first of the lines that score best. One that splits as the next row does comes before any other."""
        best, best_rank = None, (False, 0)
        for number, line in enumerate(self.head):
            for delimiter in DELIMITERS:
                layout = Layout(number, delimiter, split(line, delimiter))
                if any(layout.fields) and (merit := score(layout.fields)):
                    rank = (
                        any(_width(row) <= len(layout.fields) <= len(row) for row in self.rows_after(layout, 1)),
                        merit,
                    )
                    if rank > best_rank:
                        best, best_rank = layout, rank
            if best is not None and best_rank[0] and number > best.line + 50:
                break
        return best

    def rows_after(self, layout: Layout, most: int = 50) -> list[list[str]]:
        """The first few rows below a line."""
        rows = (split(line, layout.delimiter) for line in islice(self.head, layout.line + 1, None))
        return list(islice(filter(is_data, rows), most))

    def table(self, layout: Layout, header: bool, types: Mapping[int, Any], decimal: str = ".") -> pd.DataFrame:
        """The rows, with the columns numbered from 0. Comments and repeated headers leave gaps in the index."""
        width, first = len(layout.fields), layout.line + header
        rows = self.rows_after(layout)
        trailing = bool(rows) and all(len(row) == width + 1 and not row[-1] for row in rows)
        quoted = layout.delimiter in ",;" or any('"' in line for line in self.head[layout.line :])
        if not header:
            self._refuse_skipped_rows(layout)
        if not trailing:
            self._refuse_ragged_rows(layout, iter(self.head), width)

        def parse(stream: Any, types: Mapping[int, Any] = types) -> pd.DataFrame:
            # Given the path of a plain file, pandas 3 reads it on several threads.
            plain = self._encoding == "utf-8" and layout.line == 0 and isinstance(stream.buffer, io.BufferedReader)
            for _ in range(first):
                stream.readline()
            plain = plain and stream.newlines == "\n"
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", pd.errors.DtypeWarning)
                return pd.read_csv(
                    self.path if plain else stream,
                    skiprows=first if plain else 0,
                    compression=None,
                    sep=r"\s+" if layout.delimiter == " " else layout.delimiter,
                    names=range(width + trailing),
                    dtype=dict(types),
                    na_values=_MISSING,
                    keep_default_na=False,
                    skipinitialspace=True,
                    decimal=decimal,
                    quoting=csv.QUOTE_MINIMAL if quoted else csv.QUOTE_NONE,
                )

        # pandas 3 is much quicker to find that a column is text than to be told so.
        obvious = [i for i in types if types[i] is str and rows and not is_decimal("".join(rows[0][i : i + 1]))]
        try:
            table = self.read(lambda stream: parse(stream, {i: types[i] for i in types if i not in obvious}))
            if any(pd.api.types.infer_dtype(table[i]) != "string" for i in obvious):
                table = self.read(parse)
        except pd.errors.ParserError as error:
            self.read(lambda stream: self._refuse_ragged_rows(layout, stream, width + trailing))
            raise self.error(f"cannot be split into rows ({str(error).strip()}). Look for a stray quote") from error
        if not isinstance(table.index, pd.RangeIndex):  # pandas took a first row with more fields for row names
            raise self.error(f"has a line of more than {width} fields where its table starts. Remove that line")
        if table[width - 1].isna().any():  # pandas pads a short row in silence
            self.read(lambda stream: self._refuse_ragged_rows(layout, stream, width + trailing))
        for _, values in table.select_dtypes(exclude=["number", "bool"]).items() if quoted else ():
            if values.astype(str).str.contains("\n", regex=False, na=False).any():
                raise self.error(
                    "has a quoted value that runs over several lines, and may hide rows. Remove its quotes"
                )
        return self._without_other_lines(table.iloc[:, :width], layout.fields if header else [])

    def underflowed(self, layout: Layout, place: int, rows: list[int]) -> list[str]:
        """The text of a column in those rows, in order, where its number is too small for a double."""

        def pick(stream: IO[str]) -> list[str]:
            lines = filterfalse(str.isspace, islice(stream, layout.line + 1, None))
            picked = [next(islice(lines, row - last - 1, None), "") for last, row in pairwise([-1, *rows])]
            return ["".join(split(line, layout.delimiter)[place : place + 1]) for line in picked]

        texts = self.read(pick)
        if all(is_decimal(text) and float(text.translate(TO_POINTS)) < SMALLEST_P for text in texts):
            return texts
        return self.table(layout, True, {place: object})[place][rows].tolist()  # the lines were not the rows

    def _without_other_lines(self, table: pd.DataFrame, header: list[str]) -> pd.DataFrame:
        first = table[0]
        other = first.isna().to_numpy(copy=True)
        if other.any():
            other[other] = table[other].isna().all(axis=1)
        if first.dtype.kind not in "fiub" and not other.all():
            text = first if isinstance(first.dtype, pd.StringDtype) else first.astype(str)
            other |= text.str.startswith("#", na=False).to_numpy(dtype=bool)
            for row in np.flatnonzero(first.isin(header)) if table.iloc[:, -1].dtype.kind not in "fi" else ():
                fields = ["" if pd.isna(value) else str(value).strip() for value in table.iloc[row]]
                if fields != header and 2 * len(set(fields) & set(header)) > len(header):
                    raise self.error("has a second header with other columns. Read the files that it joins one by one")
                other[row] |= fields == header
        return table[~other] if other.any() else table

    def _refuse_ragged_rows(self, layout: Layout, lines: Iterator[str], width: int) -> None:
        blanks = layout.delimiter == " "
        for number, line in enumerate(islice(lines, layout.line + 1, None), layout.line + 2):
            if (len(line.encode().split()) if blanks else line.count(layout.delimiter) + 1) != width:
                fields = split(line, layout.delimiter)
                comment = not is_data(fields) and len(fields) < width
                if len(fields) != width and any(fields) and not comment and fields != layout.fields:
                    raise self.error(
                        f"has {len(fields)} fields on line {number:,}, but {width} on line {layout.line + 1:,}. "
                        "Give every column a name and every row a value for it, with NA for a gap; a file that "
                        "was cut short has to be fetched again"
                    )

    def _refuse_skipped_rows(self, layout: Layout) -> None:
        """Above a table without a header, a line that looks like one of its rows is no title."""
        for number, line in enumerate(self.head[: layout.line], 1):
            fields = split(line, layout.delimiter)
            least = 4 if len(fields) == len(layout.fields) else max(len(fields), 4)
            numeric = is_data(fields) and 2 * sum(map(is_decimal, fields)) >= least
            if numeric and not all(field.isdigit() for field in fields if field):  # those would be column names
                raise self.error(f"has a row on line {number} that does not fit those below it. Correct or remove it")

    @contextmanager
    def _bytes(self) -> Iterator[Any]:
        with open(self.path, "rb") as file:
            magic = file.read(6)
        if magic.startswith(b"\x28\xb5\x2f\xfd"):
            raise self.error("is compressed with Zstandard. Unpack it with zstd -d")
        opener = next((each for start, each in _OPENERS.items() if magic.startswith(start)), None)
        try:
            with self._zip_member() if magic.startswith(b"PK\3\4") else (opener or _open)(self.path) as stream:
                yield stream
        except (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
            raise self.error(f"is damaged or cut short ({error}). Fetch it again") from error

    def _zip_member(self) -> IO[bytes]:
        with zipfile.ZipFile(self.path) as archive:
            names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
            if len(names) != 1:
                raise self.error("is a workbook or an archive of several files. Save the table as text")
            return archive.open(names[0])


def split(line: str, delimiter: str) -> list[str]:
    """A line's fields as pandas will see them, for which a no-break space is no delimiter."""
    line = line.rstrip("\n").replace("\t", " ").strip(" ") if delimiter == " " else line.rstrip("\n")
    fields = [field for field in line.split(delimiter) if field or delimiter != " "]
    if '"' in line:
        with suppress(csv.Error):  # then the quote is part of a value
            fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=True))
    return [field.strip() for field in fields]


def is_data(fields: list[str]) -> bool:
    return any(fields) and not fields[0].startswith("#")


def is_decimal(field: str) -> bool:
    return re.fullmatch(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", field, re.ASCII) is not None


def decimal_mark(fields: list[str]) -> str:
    return "," if any("," in field and is_decimal(field) for field in fields) else "."


def _width(row: list[str]) -> int:
    """The count of fields, were the last delimiter only a trailing one."""
    return len(row) - (not row[-1])


def _open(path: str) -> IO[bytes]:
    return open(path, "rb")


def _encoding_of(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for encoding, high_bytes in ("utf-16-le", start[1::2]), ("utf-16-be", start[::2]):
        if high_bytes.count(0) > 0.9 * len(high_bytes):
            return encoding
    return "utf-8-sig" if start.startswith(codecs.BOM_UTF8) else "utf-8"
