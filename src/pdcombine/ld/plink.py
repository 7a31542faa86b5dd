"""PLINK 1 binary file sets, read lazily."""

import os
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import PdcombineError, import_extra
from ..numerics import Floats, Ints
from .alleles import Reference

_SUFFIXES = (".bed", ".bim", ".fam")


class PlinkFiles:
    """One or more file sets as one list of variants. It pickles as its paths."""

    def __init__(self, prefixes: tuple[str, ...]) -> None:
        self._prefixes = prefixes
        self._open_bed = import_extra("bed_reader", "plink", "bed-reader").open_bed
        counts = {sum(1 for line in Path(f"{p}.fam").read_bytes().splitlines() if line.strip()) for p in prefixes}
        if len(counts) > 1:
            raise PdcombineError(f"The .fam files list {sorted(counts)} people. Use the same people in all of them.")
        self.people = counts.pop()

    @staticmethod
    def open(prefixes: list[Any]) -> "PlinkFiles":
        paths = [os.path.abspath(os.path.expanduser(prefix)) for prefix in prefixes]
        paths = [path[:-4] if path.endswith(_SUFFIXES) else path for path in paths]
        if not paths or len(set(paths)) < len(paths):
            raise PdcombineError("Give one PLINK prefix, or a list of different ones.")
        files = [Path(path + suffix) for path in paths for suffix in _SUFFIXES]
        for file in files:
            if not file.is_file():
                raise FileNotFoundError(
                    f"{file} does not exist. A panel is a .bed, a .bim and a .fam file with one prefix; "
                    "make them from other formats with plink2 --make-bed."
                )
        return _shared(tuple(paths), tuple((file.stat().st_mtime_ns, file.stat().st_size) for file in files))

    def __reduce__(self) -> tuple[Any, ...]:
        return PlinkFiles.open, (list(self._prefixes),)

    @property
    def reference(self) -> Reference:
        return self._contents[0]

    def read(self, rows: Ints) -> Floats:
        """Counts of the first allele, a row for each variant, with NaN where missing."""
        _, beds, starts = self._contents
        if len(beds) == 1:
            return beds[0].read(np.s_[:, rows], dtype="float64").T
        genotypes, file = np.empty((len(rows), self.people)), np.searchsorted(starts, rows, side="right") - 1
        for each in np.unique(file):
            genotypes[file == each] = beds[each].read(np.s_[:, rows[file == each] - starts[each]], dtype="float64").T
        return genotypes

    @cached_property
    def _contents(self) -> tuple[Reference, list[Any], Ints]:
        tables, beds = [read_bim(f"{prefix}.bim") for prefix in self._prefixes], []
        for prefix, table in zip(self._prefixes, tables, strict=True):
            path = Path(f"{prefix}.bed")
            with path.open("rb") as file:
                fits = file.read(3) == b"\x6c\x1b\x01" and path.stat().st_size == 3 + len(table) * -(-self.people // 4)
            if not fits:
                raise PdcombineError(
                    f"{path} is not a PLINK .bed file of {self.people:,} people and {len(table):,} variants, as its "
                    ".fam and .bim say. It may be cut short; write the three again with plink --make-bed."
                )
            beds.append(self._open_bed(path, iid_count=self.people, sid_count=len(table), num_threads=1))
        starts = np.cumsum([0, *map(len, tables)])
        return Reference(pd.concat(tables, ignore_index=True)), beds, starts


@lru_cache(maxsize=2)
def _shared(prefixes: tuple[str, ...], stamps: tuple[tuple[int, int], ...]) -> PlinkFiles:
    """Unchanged files are indexed once in a process, however many tasks name them."""
    return PlinkFiles(prefixes)


def read_bim(path: str | os.PathLike[str]) -> pd.DataFrame:
    names = ["chrom", "snp", "cm", "pos", "effect_allele", "other_allele"]
    types = {0: "category", 1: str, 2: "float32", 3: "int64", 4: str, 5: str}
    try:
        table = pd.read_csv(path, sep=r"\s+", header=None, dtype=types, keep_default_na=False)
        return table.set_axis(names, axis=1).drop(columns="cm")
    except ValueError as error:
        raise PdcombineError(
            f"{path} is not a .bim file, whose six columns are chromosome, id, centimorgans, position and "
            f"two alleles: {error}"
        ) from error
