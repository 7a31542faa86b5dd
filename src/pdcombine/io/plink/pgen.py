"""Reading genotypes from a .pgen file."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np
import pandas as pd

from ...errors import PdcombineError
from ...numerics import Array, Ints
from ...numerics.ragged import expand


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
