"""Reading genotypes from a .bed file."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...errors import PdcombineError
from ...numerics import Array, Ints
from ...numerics.ragged import chunks

# A .bed file has two bits for each genotype, the lowest first. Unpacking them by table is several times quicker
# than bed-reader, which also holds the interpreter's lock.
_BED_MAGIC = b"\x6c\x1b\x01"
_COUNT_OF_CODE = np.array([2, -1, 1, 0], dtype=np.int8)
_UNPACKED = _COUNT_OF_CODE[(np.arange(256)[:, None] >> np.array([0, 2, 4, 6])) & 3].view(np.uint32).ravel()
_AT_ONCE = 1 << 20  # genotypes
_PAGE = 1 << 21  # bytes; touching one row of a mapped file can bring in this much
_PAGES_AT_ONCE = 16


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
