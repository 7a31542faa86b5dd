"""Giving freed memory back to the system."""

import ctypes
import sys

_WORTH_IT = 1_000_000  # rows


def release_after(rows: int) -> None:
    """Return freed memory to the system after work on a whole table, if the table has many rows.

    The allocators would otherwise keep half as much again as the table holds.
    """
    if rows < _WORTH_IT:
        return
    if arrow := sys.modules.get("pyarrow"):
        arrow.default_memory_pool().release_unused()
    if sys.platform == "linux" and hasattr(library := ctypes.CDLL(None), "malloc_trim"):
        library.malloc_trim(0)
