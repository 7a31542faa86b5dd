"""PLINK's binary filesets: variants (.bim, .pvar), samples (.fam, .psam) and genotypes (.bed, .pgen)."""

import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from itertools import takewhile
from pathlib import Path
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import PdcombineError
from ..numerics import Array, Ints
from ..numerics.memory import release_after
from ..numerics.ragged import chunks, expand

# A .pvar without a header is a .bim, whose first allele is ALT. Its centimorgans may be left out.
_BIM_COLUMNS = {6: ["CHROM", "ID", "CM", "POS", "ALT", "REF"], 5: ["CHROM", "ID", "POS", "ALT", "REF"]}
_VARIANT_COLUMNS = {"CHROM": "chrom", "ID": "snp", "POS": "pos", "ALT": "effect_allele", "REF": "other_allele"}
_MAX_PREAMBLE_LINE = 1 << 20
# A .bed file has two bits for each genotype, the lowest first. Unpacking them by table is several times quicker
# than bed-reader, which also holds the interpreter's lock.
_BED_MAGIC = b"\x6c\x1b\x01"
_COUNT_OF_CODE = np.array([2, -1, 1, 0], dtype=np.int8)
_UNPACKED = _COUNT_OF_CODE[(np.arange(256)[:, None] >> np.array([0, 2, 4, 6])) & 3].view(np.uint32).ravel()
_GENOTYPES_PER_CHUNK = 1 << 20  # genotypes
_PAGE = 1 << 21  # bytes; touching one row of a mapped file can bring in this much
_PAGES_PER_CHUNK = 16


def read_variants(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a .bim or .pvar file into the columns chrom, snp, pos, effect_allele (ALT) and other_allele (REF)."""
    try:
        comments, first_row = _read_preamble(Path(path))
        header = comments[-1][1:].split() if comments and comments[-1].startswith("#CHROM") else None
        names = header or _BIM_COLUMNS.get(len(first_row.split()), [])
        if not _VARIANT_COLUMNS.keys() <= set(names):
            raise ValueError(f"it starts with {first_row[:80]!r}")
        try:
            table = _parse_variants(path, names, len(comments), "\t" if "\t" in first_row else r"\s+")
        except ValueError:  # tabs and blanks may be mixed
            table = _parse_variants(path, names, len(comments), r"\s+")
    except ValueError as error:
        raise PdcombineError(
            f"{path} is not a .bim or .pvar file: {error}. The columns of a .bim file are chromosome, id, "
            "centimorgans, position and two alleles."
        ) from error
    release_after(len(table))
    return table.rename(columns=_VARIANT_COLUMNS)[list(_VARIANT_COLUMNS.values())]


def read_sample_ids(path: Path) -> list[str]:
    """Read each sample's individual id (IID) from a .fam or .psam file."""
    rows = [line.split() for line in path.read_text(encoding="utf-8-sig", errors="replace").splitlines()]
    rows = [row for row in rows if row]
    top = list(takewhile(lambda row: row[0].startswith("#") or row[:2] == ["FID", "IID"], rows))
    column = 0 if top and top[-1][0] == "#IID" else 1
    return [row[min(column, len(row) - 1)] for row in rows[len(top) :]]


def _read_preamble(path: Path) -> tuple[list[str], str]:
    """The comment and blank lines at the top of a variant file, and its first data line."""
    comments = []
    with path.open(encoding="utf-8-sig") as file:
        while (line := file.readline(_MAX_PREAMBLE_LINE)).startswith("#") or line.isspace():
            comments.append(line)
    return comments, line


def _parse_variants(path: str | os.PathLike[str], names: list[str], skipped: int, delimiter: str) -> pd.DataFrame:
    """Parse the columns that we use of a .bim or .pvar file, under PLINK's names. Raises ValueError if malformed."""
    types: dict[str, object] = {"CHROM": "category", "POS": "int64", "ALT": "category", "REF": "category"}

    def parse() -> pd.DataFrame:
        wanted = list(_VARIANT_COLUMNS)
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


class GenotypeFile(NamedTuple):
    """A .bed or .pgen file as it was when it was opened.

    Its rows mean something only beside the table of variants that was read then, so it must not be read once changed.
    """

    path: Path
    version: tuple[int, int]  # the time of its last change, and its size

    @classmethod
    def of(cls, path: Path) -> "GenotypeFile":
        status = path.stat()
        return cls(path, (status.st_mtime_ns, status.st_size))

    @contextmanager
    def unchanged(self) -> Iterator[None]:
        """A block that reads the file, and raises if the file has been written again before or during that."""
        self.require_unchanged()
        try:
            yield
        finally:
            self.require_unchanged()

    def require_unchanged(self) -> None:
        is_open = self.path.suffix == ".pgen"  # and so can still be read after it has been deleted
        changed = self.of(self.path) != self if self.path.exists() else not is_open
        if changed:
            raise changed_file(self.path)


def changed_file(path: Path) -> PdcombineError:
    return PdcombineError(f"{path} has changed since the panel was opened. Open it again with Panel.from_plink().")


def bed_reader(opened: GenotypeFile, n_variants: int, n_samples: int, kept: Ints | None) -> Callable[[Ints], Array]:
    """Check a .bed file's signature and size, and return a function that reads its genotypes.

    The function maps variants' row numbers to int8 counts of the .bim file's first allele, of shape (variants, kept
    samples), with -1 for a missing call. ``kept`` has the indices of the samples to keep, or is None for all.
    It pickles as little more than the path.
    """
    path = opened.path
    with opened.unchanged(), path.open("rb") as file:
        magic = file.read(len(_BED_MAGIC))
    bytes_per_variant = (n_samples + 3) // 4
    if magic != _BED_MAGIC or path.stat().st_size != len(_BED_MAGIC) + n_variants * bytes_per_variant:
        raise PdcombineError(
            f"{path} is not a PLINK .bed file of {n_samples:,} individuals and {n_variants:,} variants, as its "
            ".fam and .bim say. It may be cut short; write the three again with plink --make-bed."
        )
    return partial(_read_bed, opened, n_variants, n_samples, kept)


def _read_bed(opened: GenotypeFile, n_variants: int, n_samples: int, kept: Ints | None, rows: Ints) -> Array:
    """Unpack some variants' genotypes in chunks, which are smaller if the rows are scattered over the file."""
    bytes_per_variant = (n_samples + 3) // 4
    counts = np.empty((len(rows), n_samples if kept is None else len(kept)), dtype=np.int8)
    scattered = np.count_nonzero(np.diff(rows // max(_PAGE // bytes_per_variant, 1))) > _PAGES_PER_CHUNK
    budget = min(_GENOTYPES_PER_CHUNK, _PAGES_PER_CHUNK * n_samples) if scattered else _GENOTYPES_PER_CHUNK
    for part in chunks(len(rows), n_samples, budget):
        # The file is mapped anew each time, so that its pages do not pile up.
        with opened.unchanged():
            packed = np.memmap(opened.path, np.uint8, "r", len(_BED_MAGIC), (n_variants, bytes_per_variant))
            unpacked = _UNPACKED.take(packed.view(np.ndarray).take(rows[part], axis=0)).view(np.int8)
        counts[part] = unpacked[:, :n_samples] if kept is None else unpacked.take(kept, axis=1)
    return counts


class PgenReader:
    """Reads ALT dosages from a .pgen file, since those are what plink2 tests. Without dosages it reads hard calls.

    ``variants`` is the table from `read_variants`. ``kept`` has the indices of the samples to keep, or is None for all.
    """

    def __init__(self, opened: GenotypeFile, variants: pd.DataFrame, n_samples: int, kept: Ints | None) -> None:
        self._opened, self._path = opened, opened.path
        self._n_samples = n_samples
        self._kept = None if kept is None else kept.astype(np.uint32)
        self._n_listed = len(variants)
        alts = _alt_counts(variants)
        self._offsets = np.append(0, np.cumsum(1 + alts)).astype(np.uintp) if alts.max() > 1 else None
        self._multiallelic = alts > 1
        self._split_from, alt_index = expand(np.zeros(len(alts), dtype=np.intp), np.where(self._multiallelic, alts, 0))
        self._split_allele = alt_index + 1
        #: The variants of the .pvar file, and then a row for each ALT allele of each multiallelic variant.
        self.variants = _with_split_alleles(variants, self._split_from)
        self._handles: dict[int, tuple[Any, AbstractContextManager[object]]] = {}
        self._handle()

    def __call__(self, rows: Ints) -> Array:
        """The float32 dosages of some rows of ``self.variants``, of shape (rows, kept samples). NaN is missing."""
        dosages = np.empty((len(rows), self._n_samples if self._kept is None else len(self._kept)), dtype=np.float32)
        pgen, lock = self._handle()
        with lock, self._opened.unchanged(), self._translate_errors():
            pgen.read_dosages_list(np.where(rows < self._n_listed, rows, 0).astype(np.uint32), dosages)
            for i in np.flatnonzero(self._multiallelic.take(rows, mode="clip") | (rows >= self._n_listed)):
                self._read_allele(pgen, rows[i], dosages[i])
        return np.where(dosages < 0, np.nan, dosages)

    def _read_allele(self, pgen: Any, row: int, into: Array) -> None:
        """Fill ``into`` for a multiallelic variant: with one ALT allele's dosage, or their sum for the listed row."""
        if row >= self._n_listed:
            split = row - self._n_listed
            pgen.read_dosages(self._split_from[split], into, allele_idx=self._split_allele[split])
        else:
            pgen.read_dosages(row, into, allele_idx=0)
            np.subtract(2, into, out=into, where=into >= 0)

    def _handle(self) -> tuple[Any, AbstractContextManager[object]]:
        """This process's pgenlib reader, and its lock.

        A forked process shares its parent's file offset, so it must not use or even close the parent's reader.
        """
        import pgenlib

        if os.getpid() not in self._handles:
            with self._opened.unchanged(), self._translate_errors():
                pgen = pgenlib.PgenReader(
                    os.fsencode(self._path), self._n_samples, self._n_listed, self._kept, self._offsets
                )
            self._handles[os.getpid()] = pgen, Lock()
        return self._handles[os.getpid()]

    @contextmanager
    def _translate_errors(self) -> Iterator[None]:
        """Turn pgenlib's errors into a PdcombineError that names the file."""
        try:
            yield
        except RuntimeError as error:
            raise PdcombineError(
                f"{self._path} is not a PLINK .pgen file of {self._n_samples:,} individuals and {self._n_listed:,} "
                f"variants, as its tables say ({str(error).strip()}). It may be cut short; write the three again with "
                "plink2 --make-pgen."
            ) from error


def _alt_counts(variants: pd.DataFrame) -> Ints:
    """The number of ALT alleles of each variant."""
    alts = variants["effect_allele"].cat
    return (1 + alts.categories.str.count(",").to_numpy())[alts.codes]


def _with_split_alleles(variants: pd.DataFrame, split_from: Ints) -> pd.DataFrame:
    """The variants, followed by a row marked ``split`` for each ALT allele of each multiallelic variant.

    ``split_from`` has, for each added row, the row of the variant that it comes from.
    """
    if not len(split_from):
        return variants
    alts = variants["effect_allele"].array
    each = ",".join(alts.take(np.unique(split_from))).split(",")
    alleles = pd.api.types.union_categoricals([alts, pd.Categorical(pd.Index(each, dtype=alts.categories.dtype))])
    table = variants.take(np.append(np.arange(len(variants)), split_from)).reset_index(drop=True)
    return table.assign(effect_allele=alleles, split=table.index >= len(variants))
