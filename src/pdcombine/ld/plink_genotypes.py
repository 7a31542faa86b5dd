"""Reading genotypes from a .bed or a .pgen file.

Each reader takes the file, its table of variants, its number of people and the places of those to keep.
"""

import os
from collections.abc import Callable
from pathlib import Path
from threading import Lock
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..errors import PdcombineError
from ..numerics import Array, Ints
from ..numerics.ragged import chunks

#: From some variants' rows in a file to their int8 counts, with a negative number where missing.
Reader: TypeAlias = Callable[[Ints], Array]

# A .bed file has two bits for each genotype, the lowest first. Unpacking them by table is several times quicker
# than bed-reader, which also holds the interpreter's lock.
_BED_MAGIC = b"\x6c\x1b\x01"
_COUNT_OF_CODE = np.array([2, -1, 1, 0], dtype=np.int8)
_UNPACKED = _COUNT_OF_CODE[(np.arange(256)[:, None] >> np.array([0, 2, 4, 6])) & 3].view(np.uint32).ravel()


def bed_reader(path: Path, variants: pd.DataFrame, people: int, kept: Ints | None) -> Reader:
    with path.open("rb") as file:
        magic = file.read(len(_BED_MAGIC))
    bytes_for_each = (people + 3) // 4
    if magic != _BED_MAGIC or path.stat().st_size != len(_BED_MAGIC) + len(variants) * bytes_for_each:
        raise PdcombineError(
            f"{path} is not a PLINK .bed file of {people:,} people and {len(variants):,} variants, as its "
            ".fam and .bim say. It may be cut short; write the three again with plink --make-bed."
        )

    def read(rows: Ints) -> Array:
        # Mapped anew for each read, so that the pages of a large file do not add up in the process's memory.
        packed = np.memmap(path, np.uint8, "r", len(_BED_MAGIC), (len(variants), bytes_for_each)).view(np.ndarray)
        counts = np.empty((len(rows), people if kept is None else len(kept)), dtype=np.int8)
        for part in chunks(len(rows), people, budget=1 << 20):
            everyone = _UNPACKED.take(packed.take(rows[part], axis=0)).view(np.int8)
            counts[part] = everyone[:, :people] if kept is None else everyone.take(kept, axis=1)
        return counts

    return read


def pgen_reader(path: Path, variants: pd.DataFrame, people: int, kept: Ints | None) -> Reader:
    """It gives the hard calls of the first ALT allele."""
    from pgenlib import PgenReader

    def damaged(error: Exception) -> PdcombineError:
        return PdcombineError(
            f"{path} is not a PLINK .pgen file of {people:,} people and {len(variants):,} variants, as its .psam and "
            f".pvar say ({str(error).strip()}). It may be cut short; write the three again with plink2 --make-pgen."
        )

    alts = variants["effect_allele"].cat
    alleles = (2 + alts.categories.str.count(",").to_numpy())[alts.codes]
    offsets = np.append(0, np.cumsum(alleles)).astype(np.uintp) if alleles.max() > 2 else None
    subset = None if kept is None else kept.astype(np.uint32)
    try:
        pgen = PgenReader(os.fsencode(path), people, len(variants), subset, offsets)
    except RuntimeError as error:
        raise damaged(error) from error
    one_at_a_time = Lock()

    def read(rows: Ints) -> Array:
        counts = np.empty((len(rows), people if kept is None else len(kept)), dtype=np.int8)
        try:
            with one_at_a_time:
                pgen.read_list(rows.astype(np.uint32), counts)
        except RuntimeError as error:
            raise damaged(error) from error
        return counts

    return read
