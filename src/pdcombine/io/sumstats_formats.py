"""Summary statistics as a header and rows, whether they are delimited text, GWAS-VCF or Parquet."""

import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import pandas as pd

from ..columns.names import may_be_p, normalise_name
from ..columns.tools import KNOWN
from ..errors import import_extra, listing
from .delimited import DelimitedTable, Layout, find_layout
from .files import File, FilePath, Format, TextFile, choose_format

_VCF_COLUMNS = ["chrom", "pos", "id", "ref", "alt", "qual", "filter", "info", "format"]
#: The fields of GWAS-VCF, under names that are known here. All are for the ALT allele.
_VCF_FIELDS = {"ES": "beta", "SE": "se", "EZ": "z", "LP": "mlog10p", "ID": "study_id"}


class RawTable(Protocol):
    @property
    def file(self) -> File: ...

    @property
    def header(self) -> list[str]: ...

    @property
    def sample(self) -> list[list[str]]:
        """The first rows as they are written, if they are text."""

    def rows(self, types: Mapping[int, type], decimal: str = ".") -> pd.DataFrame:
        """With the columns numbered from 0."""

    def underflowed_text(self, place: int, rows: list[int]) -> list[str]:
        """A column's text in these rows, whose numbers are too small for a double."""


@dataclass(frozen=True)
class _Request:
    file: File
    named: Collection[str]  # some names that the header is known to have
    trait: str | None

    @cached_property
    def text(self) -> TextFile:
        return TextFile(self.file.path)


def open_table(path: FilePath, named: Collection[str], trait: str | None) -> RawTable:
    request = _Request(File(path), named, trait)
    if trait is not None and (_is_parquet(request) or _vcf_layout(request) is None):
        raise request.file.error(
            "is no GWAS-VCF, so it has no trait= to choose. Read it whole, and then choose its rows"
        )
    return choose_format(request, _FORMATS).read(request)


def _delimited(request: _Request) -> DelimitedTable:
    file = request.text
    known = KNOWN | set(map(normalise_name, request.named))
    layout = find_layout(file, lambda fields: len(known.intersection(map(normalise_name, fields))))
    layout = layout or find_layout(file, lambda fields: any(map(may_be_p, fields)))
    if layout is None:
        raise file.error("has no header with a name that is known here. Add one, or name its columns, as in pvalue=")
    return DelimitedTable(file, layout)


class _InMemory:
    def __init__(self, file: File, frame: pd.DataFrame) -> None:
        self.file = file
        self.header = list(map(str, frame.columns))
        self.sample: list[list[str]] = []
        self._frame = frame.set_axis(range(frame.shape[1]), axis=1).reset_index(drop=True)

    def rows(self, types: Mapping[int, type], decimal: str = ".") -> pd.DataFrame:
        rows = self._frame.copy(deep=False)
        for place in types:
            if pd.api.types.infer_dtype(rows[place]) != "string":
                rows[place] = pd.Series(["", *rows[place].astype(object).map(_text, "ignore")])[1:].array
        return rows

    def underflowed_text(self, place: int, rows: list[int]) -> list[str]:
        return list(map(str, self._frame[place][rows]))


def _text(value: object) -> str:
    is_list = isinstance(value, Iterable) and not isinstance(value, str)
    return ",".join(map(str, value)) if is_list else str(value)  # type: ignore[call-overload]


def _is_parquet(request: _Request) -> bool:
    path = request.file.path
    if os.path.isdir(path):
        return any(name.endswith(".parquet") for _, _, names in os.walk(path) for name in names)
    with open(path, "rb") as file:
        return file.read(4) == b"PAR1"


def _parquet(request: _Request) -> _InMemory:
    file = request.file
    arrow = import_extra("pyarrow", "parquet", "pyarrow")
    try:
        frame = pd.read_parquet(file.path)
    except (arrow.ArrowException, OSError, ValueError) as error:
        raise file.error(f"is damaged or cut short ({error}). Fetch it again") from error
    named_levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return _InMemory(file, frame.reset_index(named_levels) if named_levels else frame)


def _vcf_layout(request: _Request) -> Layout | None:
    return find_layout(
        request.text, lambda fields: list(map(normalise_name, fields[: len(_VCF_COLUMNS)])) == _VCF_COLUMNS
    )


def _gwas_vcf(request: _Request) -> _InMemory:
    """One study's fields become columns. Which fields a row has may differ from row to row."""
    file, layout = request.text, _vcf_layout(request)
    assert layout is not None
    table = DelimitedTable(file, layout)
    studies = [name for name in table.header[len(_VCF_COLUMNS) :] if name]
    chosen = [name for name in studies if request.trait is None or str(request.trait) == name]
    if len(chosen) != 1:
        raise file.error(f"has {len(studies)} studies or samples ({listing(studies, 12)}). Choose one with trait=")
    rows = table.rows({i: str for i, name in enumerate(table.header) if name.upper() != "POS"})
    keys, values = rows[len(_VCF_COLUMNS) - 1], rows[table.header.index(chosen[0], len(_VCF_COLUMNS))]
    if rows[_VCF_COLUMNS.index("alt")].astype(object).str.contains(",", na=False).any():
        raise file.error("has several ALT alleles in one row. Split them with bcftools norm -m -any")
    parts = [_split_fields(file, str(names).split(":"), each) for names, each in values.groupby(keys)]
    fields = pd.concat(parts).reindex(rows.index) if parts else pd.DataFrame(columns=["LP"])
    if not {"LP", "EZ", "SE"} & set(fields):
        raise file.error("is a VCF without GWAS-VCF's fields ES, SE and LP. For genotypes, see Panel.from_plink()")
    fixed = rows.iloc[:, : len(_VCF_COLUMNS) - 1].set_axis([name.upper() for name in _VCF_COLUMNS[:-1]], axis=1)
    return _InMemory(file, pd.concat([fixed, fields.rename(columns=_VCF_FIELDS)], axis=1))


def _split_fields(file: File, names: list[str], values: pd.Series) -> pd.DataFrame:
    """The ID field comes last, and may itself hold colons. Fields at the end of a row may be left out."""
    split = values.astype(object).fillna(".").str.split(":", n=len(names) - 1, expand=True)
    if len(set(names)) < len(names):
        raise file.error(f"has a FORMAT with one field twice: {':'.join(names)!r}. Correct it")
    split = split.set_axis(names[: split.shape[1]], axis=1).mask(lambda frame: frame == ".")
    return split.apply(_numbers_if_all)


def _numbers_if_all(text: pd.Series) -> pd.Series:
    try:
        return text if text.name == "ID" else text.astype(float)
    except ValueError:
        return text


_FORMATS: tuple[Format[_Request, RawTable], ...] = (
    Format("parquet", _is_parquet, _parquet),
    Format("vcf", _vcf_layout, _gwas_vcf),
    Format("text", lambda request: request.text, _delimited),
)
