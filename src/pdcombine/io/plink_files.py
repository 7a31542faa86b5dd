"""PLINK's tables of variants and of people: .bim and .fam, .pvar and .psam."""

import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from itertools import takewhile
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np
import pandas as pd

from ..errors import PdcombineError
from ..numerics import Array, Ints
from ..numerics.memory import release_after
from ..numerics.ragged import chunks, expand

# A .pvar without a header is a .bim, whose first allele is ALT. Its centimorgans may be left out.
_BIM_COLUMNS = {6: ["CHROM", "ID", "CM", "POS", "ALT", "REF"], 5: ["CHROM", "ID", "POS", "ALT", "REF"]}
_OUR_NAMES = {"CHROM": "chrom", "ID": "snp", "POS": "pos", "ALT": "effect_allele", "REF": "other_allele"}
_LONGEST_LINE = 1 << 20
# A .bed file has two bits for each genotype, the lowest first. Unpacking them by table is several times quicker
# than bed-reader, which also holds the interpreter's lock.
_BED_MAGIC = b"\x6c\x1b\x01"
_COUNT_OF_CODE = np.array([2, -1, 1, 0], dtype=np.int8)
_UNPACKED = _COUNT_OF_CODE[(np.arange(256)[:, None] >> np.array([0, 2, 4, 6])) & 3].view(np.uint32).ravel()
_AT_ONCE = 1 << 20  # genotypes
_PAGE = 1 << 21  # bytes; touching one row of a mapped file can bring in this much
_PAGES_AT_ONCE = 16


def read_variants(path: str | os.PathLike[str]) -> pd.DataFrame:
    """chrom, snp, pos, effect_allele and other_allele, from a .bim or a .pvar file."""
    try:
        comments, first_row = _top_of(Path(path))
        header = comments[-1][1:].split() if comments and comments[-1].startswith("#CHROM") else None
        names = header or _BIM_COLUMNS.get(len(first_row.split()), [])
        if not _OUR_NAMES.keys() <= set(names):
            raise ValueError(f"it starts with {first_row[:80]!r}")
        try:
            table = _parse(path, names, len(comments), "\t" if "\t" in first_row else r"\s+")
        except ValueError:  # tabs and blanks may be mixed
            table = _parse(path, names, len(comments), r"\s+")
    except ValueError as error:
        raise PdcombineError(
            f"{path} is not a .bim or .pvar file: {error}. The columns of a .bim file are chromosome, id, "
            "centimorgans, position and two alleles."
        ) from error
    release_after(len(table))
    return table.rename(columns=_OUR_NAMES)[list(_OUR_NAMES.values())]


def read_sample_ids(path: Path) -> list[str]:
    """Each person's own id, the IID, from a .fam or a .psam file."""
    rows = [line.split() for line in path.read_text(encoding="utf-8-sig", errors="replace").splitlines()]
    rows = [row for row in rows if row]
    top = list(takewhile(lambda row: row[0].startswith("#") or row[:2] == ["FID", "IID"], rows))
    place = 0 if top and top[-1][0] == "#IID" else 1
    return [row[min(place, len(row) - 1)] for row in rows[len(top) :]]


def _top_of(path: Path) -> tuple[list[str], str]:
    """The lines above the table, and its first row."""
    comments = []
    with path.open(encoding="utf-8-sig") as file:
        while (line := file.readline(_LONGEST_LINE)).startswith("#") or line.isspace():
            comments.append(line)
    return comments, line


def _parse(path: str | os.PathLike[str], names: list[str], skipped: int, delimiter: str) -> pd.DataFrame:
    types: dict[str, object] = {"CHROM": "category", "POS": "int64", "ALT": "category", "REF": "category"}

    def parse() -> pd.DataFrame:
        wanted = list(_OUR_NAMES)
        return pd.read_csv(
            path, sep=delimiter, names=names, usecols=wanted, skiprows=skipped, dtype=types, na_filter=False
        )

    # pandas 3 is much quicker to find that the ids are text than to be told so.
    with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
        table = parse()
    if pd.api.types.infer_dtype(table["ID"]) != "string":
        types["ID"] = str
        table = parse()
    if "" in table["ALT"].cat.categories or "" in table["REF"].cat.categories:
        raise ValueError("a line has too few fields")
    return table


def bed_reader(path: Path, variants: int, people: int, kept: Ints | None) -> Callable[[Ints], Array]:
    """From some variants' rows in the file to their int8 counts, in the people who are kept."""
    with path.open("rb") as file:
        magic = file.read(len(_BED_MAGIC))
    bytes_for_each = (people + 3) // 4
    if magic != _BED_MAGIC or path.stat().st_size != len(_BED_MAGIC) + variants * bytes_for_each:
        raise PdcombineError(
            f"{path} is not a PLINK .bed file of {people:,} people and {variants:,} variants, as its "
            ".fam and .bim say. It may be cut short; write the three again with plink --make-bed."
        )

    def fetch(rows: Ints) -> Array:
        """The file is mapped anew each time, so that its pages do not add up in the process's memory."""
        packed = np.memmap(path, np.uint8, "r", len(_BED_MAGIC), (variants, bytes_for_each)).view(np.ndarray)
        return packed.take(rows, axis=0)

    def read(rows: Ints) -> Array:
        counts = np.empty((len(rows), people if kept is None else len(kept)), dtype=np.int8)
        scattered = np.count_nonzero(np.diff(rows // max(_PAGE // bytes_for_each, 1))) > _PAGES_AT_ONCE
        budget = min(_AT_ONCE, _PAGES_AT_ONCE * people) if scattered else _AT_ONCE
        for part in chunks(len(rows), people, budget):
            everyone = _UNPACKED.take(fetch(rows[part])).view(np.int8)
            counts[part] = everyone[:, :people] if kept is None else everyone.take(kept, axis=1)
        return counts

    return read


class PgenReader:
    """It gives dosages, which are what plink2 tests. A file without any has its hard calls read as such."""

    def __init__(self, path: Path, variants: pd.DataFrame, people: int, kept: Ints | None) -> None:
        self._path = path
        self._people = people
        self._kept = None if kept is None else kept.astype(np.uint32)
        self._listed = len(variants)
        alts = _alt_counts(variants)
        self._offsets = np.append(0, np.cumsum(1 + alts)).astype(np.uintp) if alts.max() > 1 else None
        self._several = alts > 1
        self._split_from, place = expand(np.zeros(len(alts), dtype=np.intp), np.where(self._several, alts, 0))
        self._split_allele = place + 1
        #: Those listed, and then each ALT allele of a variant that has several, as a variant of its own.
        self.variants = _with_split_alleles(variants, self._split_from)
        self._handles: dict[int, tuple[Any, AbstractContextManager[object]]] = {}
        self._handle()

    def __call__(self, rows: Ints) -> Array:
        dosages = np.empty((len(rows), self._people if self._kept is None else len(self._kept)), dtype=np.float32)
        pgen, one_at_a_time = self._handle()
        with one_at_a_time, self._checked():
            pgen.read_dosages_list(np.where(rows < self._listed, rows, 0).astype(np.uint32), dosages)
            for i in np.flatnonzero(self._several.take(rows, mode="clip") | (rows >= self._listed)):
                self._read_allele(pgen, rows[i], dosages[i])
        return np.where(dosages < 0, np.nan, dosages)

    def _read_allele(self, pgen: Any, row: int, into: Array) -> None:
        """One ALT allele's count, or for the variant as it is listed, that of them all."""
        if row >= self._listed:
            split = row - self._listed
            pgen.read_dosages(self._split_from[split], into, allele_idx=self._split_allele[split])
        else:
            pgen.read_dosages(row, into, allele_idx=0)
            np.subtract(2, into, out=into, where=into >= 0)

    def _handle(self) -> tuple[Any, AbstractContextManager[object]]:
        """This process's own. A forked one shares its parent's place in the file, and must not even close it."""
        import pgenlib

        if os.getpid() not in self._handles:
            with self._checked():
                pgen = pgenlib.PgenReader(
                    os.fsencode(self._path), self._people, self._listed, self._kept, self._offsets
                )
            self._handles[os.getpid()] = pgen, Lock()
        return self._handles[os.getpid()]

    @contextmanager
    def _checked(self) -> Iterator[None]:
        try:
            yield
        except RuntimeError as error:
            raise PdcombineError(
                f"{self._path} is not a PLINK .pgen file of {self._people:,} people and {self._listed:,} variants, as "
                f"its tables say ({str(error).strip()}). It may be cut short; write the three again with plink2 "
                "--make-pgen."
            ) from error


def _alt_counts(variants: pd.DataFrame) -> Ints:
    alts = variants["effect_allele"].cat
    return (1 + alts.categories.str.count(",").to_numpy())[alts.codes]


def _with_split_alleles(variants: pd.DataFrame, split_from: Ints) -> pd.DataFrame:
    if not len(split_from):
        return variants
    alts = variants["effect_allele"].array
    each = ",".join(alts.take(np.unique(split_from))).split(",")
    alleles = pd.api.types.union_categoricals([alts, pd.Categorical(pd.Index(each, dtype=alts.categories.dtype))])
    table = variants.take(np.append(np.arange(len(variants)), split_from)).reset_index(drop=True)
    return table.assign(effect_allele=alleles, split=table.index >= len(variants))
