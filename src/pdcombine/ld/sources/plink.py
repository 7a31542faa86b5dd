"""PLINK 1 and 2 binary file sets, read lazily."""

import os
import zlib
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from ...errors import PdcombineError, import_extra, listing
from ...genomics.variants import VariantIndex
from ...io.plink_files import GenotypeFile, PgenReader, bed_reader, changed_file, read_sample_ids, read_variants
from ...numerics import Array, Ints
from ..genotypes import as_dosages, compact

Reader: TypeAlias = Callable[[Ints], Array]  # as `Genotypes.read`, for one file

_PLINK_1 = (".bed", ".bim", ".fam")
_PLINK_2 = (".pgen", ".pvar", ".psam")
_BYTES_SUMMED = 1 << 16


class PlinkFiles:
    """One or more file sets as one list of variants. It pickles as its paths."""

    def __init__(self, paths: tuple[str, ...], keep: tuple[str, ...] | None) -> None:
        """``paths`` are those of the .bed or .pgen files."""
        self._paths = paths
        self._keep = keep
        self._sets = [_file_set(path) for path in paths]
        self._opened = [GenotypeFile.of(Path(path)) for path in paths]
        self.checksums = tuple(map(_checksum, self._sets))
        for path in paths:
            if path.endswith(".pgen"):
                import_extra("pgenlib", "plink", "pgenlib")
        self._listed = [read_sample_ids(individuals) for _, _, individuals in self._sets]
        self._kept = [_kept_columns(keep, individuals) for individuals in self._listed]
        counts = {len(kept) for kept in self._kept}
        if len(counts) > 1:
            raise PdcombineError(
                f"The files list {sorted(counts)} individuals. Use the same individuals in all of them."
            )
        self.n_individuals = counts.pop()

    @staticmethod
    def open(prefixes: Sequence[str | os.PathLike[str]], keep: tuple[str, ...] | None = None) -> "PlinkFiles":
        paths = [_genotype_file(prefix) for prefix in prefixes]
        if not paths or len(set(paths)) < len(paths):
            raise PdcombineError("Give one PLINK prefix, or a list of different ones.")
        stats = [file.stat() for path in paths for file in _file_set(path)]
        return _shared(tuple(paths), keep, tuple((each.st_mtime_ns, each.st_size) for each in stats))

    def __reduce__(self) -> tuple[Callable[..., "PlinkFiles"], tuple[object, ...]]:
        for each in self._opened:
            each.require_unchanged()
        return _opened_again, (self._paths, self._keep, self.checksums)

    @property
    def absent_individuals(self) -> list[str]:
        """The ids in ``keep`` that the files lack."""
        return sorted(set(self._keep or ()) - set(self._listed[0]))

    @property
    def index(self) -> VariantIndex:
        return self._contents[0]

    @property
    def read_elsewhere(self) -> Reader | None:
        """See `Genotypes.read_elsewhere`. The reader of a .pgen file holds its table of variants, and is too large."""
        is_bed = all(path.endswith(".bed") for path in self._paths)
        return partial(_read_files, *self._contents[1:], self.n_individuals) if is_bed else None

    @cached_property
    def individuals(self) -> pd.Index:
        """The ids of the individuals that all the files have."""
        ids = [pd.Index(listed, dtype=object)[kept] for listed, kept in zip(self._listed, self._kept, strict=True)]
        return ids[0][np.logical_and.reduce([ids[0].isin(each) for each in ids])]

    def read(self, rows: Ints) -> Array:
        """The genotypes of these variants, which are numbered through all the files. See `Genotypes.read`."""
        return _read_files(*self._contents[1:], self.n_individuals, rows)

    def reader(self, individuals: Ints) -> Reader:
        """See `Genotypes.reader`. The files of different chromosomes may have the individuals in different orders."""
        readers: list[Reader] = []
        for read, listed, kept in zip(self._contents[1], self._listed, self._kept, strict=True):
            columns = pd.Index(listed, dtype=object)[kept].get_indexer(self.individuals[individuals])
            everyone = np.array_equal(columns, np.arange(len(kept)))
            readers.append(read if everyone else partial(_read_columns, read, columns))
        return partial(_read_files, readers, self._contents[2], len(individuals))

    @cached_property
    def _contents(self) -> tuple[VariantIndex, list[Reader], Ints]:
        """The index of the variants, a reader for each file, and the number of each file's first variant."""
        tables = [read_variants(variants) for _, variants, _ in self._sets]
        self._require_one_order_on_each_chromosome(tables)
        readers: list[Reader] = []
        for i, (path, listed, kept) in enumerate(zip(self._paths, self._listed, self._kept, strict=True)):
            individuals = len(listed), None if len(kept) == len(listed) else kept
            if path.endswith(".pgen"):
                pgen = PgenReader(self._opened[i], tables[i], *individuals)
                readers.append(partial(_read_compactly, pgen))
                tables[i] = pgen.variants
            else:
                readers.append(bed_reader(self._opened[i], len(tables[i]), *individuals))
        return VariantIndex(_joined(tables)), readers, np.cumsum([0, *map(len, tables)])

    def _require_one_order_on_each_chromosome(self, tables: list[pd.DataFrame]) -> None:
        individuals_on: dict[str, list[str]] = {}
        for path, table, listed, kept in zip(self._paths, tables, self._listed, self._kept, strict=True):
            individuals = [listed[i] for i in kept]
            for chrom in table["chrom"].cat.categories:
                if individuals_on.setdefault(chrom, individuals) != individuals:
                    raise PdcombineError(
                        f"{path} shares chromosome {chrom} with another file, but has other individuals or another "
                        "order of them. Merge those files with PLINK."
                    )


@lru_cache(maxsize=6)  # a call may have a panel for each ancestry
def _shared(paths: tuple[str, ...], keep: tuple[str, ...] | None, stamps: tuple[tuple[int, int], ...]) -> PlinkFiles:
    """Unchanged files are indexed once in a process, however many tasks name them."""
    return PlinkFiles(paths, keep)


def _checksum(files: list[Path]) -> int:
    """A checksum of the sizes and the beginnings of a set's files. Unlike their times, it is the same for a copy."""
    checksum = 0
    for path in files:
        with path.open("rb") as file:
            checksum = zlib.crc32(file.read(_BYTES_SUMMED) + str(path.stat().st_size).encode(), checksum)
    return checksum


def _opened_again(paths: tuple[str, ...], keep: tuple[str, ...] | None, checksums: tuple[int, ...]) -> PlinkFiles:
    """The files of a pickled panel, which may be copies on another machine."""
    files = PlinkFiles.open(paths, keep)
    for path, expected, found in zip(paths, checksums, files.checksums, strict=True):
        if found != expected:
            raise changed_file(Path(path))
    return files


def _read_files(readers: list[Reader], starts: Ints, n_individuals: int, rows: Ints) -> Array:
    if len(readers) == 1:
        return readers[0](rows)
    file = np.searchsorted(starts, rows, side="right") - 1
    parts = {each: readers[each](rows[file == each] - starts[each]) for each in np.unique(file)}
    whole = all(part.dtype == np.int8 for part in parts.values())
    genotypes = np.empty((len(rows), n_individuals), dtype=np.int8 if whole else float)
    for each, part in parts.items():
        genotypes[file == each] = part if whole else as_dosages(part)
    return genotypes


def _read_columns(read: Reader, columns: Ints, rows: Ints) -> Array:
    return read(rows).take(columns, axis=1)


def _read_compactly(read: Reader, rows: Ints) -> Array:
    return compact(read(rows))


def _genotype_file(prefix: str | os.PathLike[str]) -> str:
    """The .bed or .pgen file that a prefix, or the path of any file of the set, stands for."""
    path = os.path.abspath(os.path.expanduser(prefix)).removesuffix(".zst")
    stem, suffix = os.path.splitext(path)
    if suffix == ".bed":
        return path
    if suffix in _PLINK_2:
        return f"{stem}.pgen"
    stem = stem if suffix in _PLINK_1 else path
    has_pgen = os.path.exists(f"{stem}.pgen") or os.path.exists(f"{stem}.pgen.zst")
    only_pgen = has_pgen and not os.path.exists(f"{stem}.bed")
    return f"{stem}.pgen" if only_pgen else f"{stem}.bed"


def _file_set(path: str) -> list[Path]:
    """The files of genotypes, of variants and of individuals."""
    stem, suffix = os.path.splitext(path)
    files = [Path(stem + each) for each in (_PLINK_2 if suffix == ".pgen" else _PLINK_1)]
    for i in 1, 2:  # plink2 also takes a .pgen with PLINK 1's tables
        if not files[i].is_file() and Path(stem + _PLINK_1[i]).is_file():
            files[i] = Path(stem + _PLINK_1[i])
    for file in files:
        if Path(f"{file}.zst").is_file() and not file.is_file():
            raise PdcombineError(f"{file}.zst is compressed with Zstandard. Decompress it with zstd -d.")
        if not file.is_file():
            raise FileNotFoundError(
                f"{file} does not exist. A panel is a .bed, a .bim and a .fam file with one prefix, or a .pgen, a "
                ".pvar and a .psam file; make them from other formats with plink2 --make-bed."
            )
    return files


def _kept_columns(keep: tuple[str, ...] | None, individuals: list[str]) -> Ints:
    """The indices of the individuals to keep, among those that a file lists."""
    if keep is None:
        return np.arange(len(individuals))
    columns = np.flatnonzero(pd.Index(individuals, dtype=object).isin(keep))
    if not len(columns):
        raise PdcombineError(
            f"No id of keep= ({listing(keep)}) is in the panel, whose individuals are like {listing(individuals)}. "
            "Give their own ids, PLINK's IID."
        )
    return columns


def _joined(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """The files' tables of variants as one, with their categorical columns kept so."""
    if len(tables) == 1:
        return tables[0]
    if any("split" in table for table in tables):
        tables = [table if "split" in table else table.assign(split=False) for table in tables]
    columns = {}
    for name, dtype in tables[0].dtypes.items():
        parts = [table[name] for table in tables]
        categorical = isinstance(dtype, pd.CategoricalDtype)
        columns[name] = pd.api.types.union_categoricals(parts) if categorical else pd.concat(parts).array
    return pd.DataFrame(columns, copy=False)
