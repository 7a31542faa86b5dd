"""Finding ids among millions, without a Python object for each."""

from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..numerics import Array, Ints
from ..numerics.ragged import chunks, expand

Keys = NDArray[np.uint64]

NO_KEY = np.uint64(0)  # that of a missing id, which matches nothing
_WORD = 8  # bytes
_MASKS = np.array([(1 << (8 * length)) - 1 for length in range(_WORD + 1)], dtype=np.uint64)
_ODD = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio, which spreads a word's bits evenly


def mixed(words: Keys) -> Keys:
    """A one-to-one scrambling of 64-bit words, which keeps 0."""
    words = words * _ODD
    words ^= words >> np.uint64(32)
    words *= _ODD
    return words


def fingerprints(ids: pd.Series) -> Keys:
    """A 64-bit key for each id. Two different ids share one with a chance of about 1e-19."""
    keys = [_of_bytes(*text) for text in _as_bytes(ids)]
    return keys[0] if len(keys) == 1 else np.concatenate([np.empty(0, dtype=np.uint64), *keys])


def _as_bytes(ids: pd.Series) -> list[tuple[Array, Ints, Ints]]:
    """The ids in UTF-8, in some parts: the bytes, and where each id starts and ends. A missing one is empty."""
    if isinstance(ids.array, pd.arrays.ArrowExtensionArray) and pd.api.types.is_string_dtype(ids.dtype):
        return [_from_arrow(part) for part in ids.array.__arrow_array__().chunks if len(part)]
    parts = []
    for part in chunks(len(ids), budget=1 << 20):
        values = ids.iloc[part].to_numpy(dtype=object)
        if pd.api.types.infer_dtype(values, skipna=False) != "string":
            values = [_as_text(value) for value in values]
        data = np.frombuffer("\0".join([*values, ""]).encode(errors="surrogatepass"), dtype=np.uint8)
        ends = np.flatnonzero(data == 0)
        if len(ends) > len(values):  # some id holds the separator itself
            ends = np.cumsum([len(value.encode(errors="surrogatepass")) + 1 for value in values]) - 1
        parts.append((data, np.append(0, ends[:-1] + 1), ends))
    return parts


def _from_arrow(part: pd.api.extensions.ExtensionArray) -> tuple[Array, Ints, Ints]:
    part = part.cast("large_string")
    if part.null_count:
        part = part.fill_null("")
    _, offsets, data = part.buffers()
    edges = np.frombuffer(offsets, dtype=np.int64)[part.offset : part.offset + len(part) + 1]
    return np.frombuffer(data or b"", dtype=np.uint8), edges[:-1], edges[1:]


def _as_text(value: object) -> str:
    """Text that is equal for equal ids. A number does not equal its digits."""
    if isinstance(value, str):
        return value
    if pd.isna(value) is True:
        return ""
    if isinstance(value, tuple):
        return "\1(" + ",".join(map(_as_text, value))
    if isinstance(value, Real) and float(value).is_integer():
        return f"\1{int(float(value)) if isinstance(value, float) else value}"
    return f"\1{value}"


def _of_bytes(data: Array, starts: Ints, ends: Ints) -> Keys:
    keys = np.empty(len(starts), dtype=np.uint64)
    for part in chunks(len(starts)):
        first = starts[part.start]
        padded = np.concatenate([data[first : ends[part.stop - 1]], np.zeros(_WORD, dtype=np.uint8)])
        word_at = np.ndarray(len(padded) - _WORD + 1, np.dtype("<u8"), padded, strides=(1,))
        keys[part] = _folded(word_at, starts[part] - first, ends[part] - starts[part])
    return keys


def _folded(word_at: Keys, starts: Ints, lengths: Ints) -> Keys:
    """Each text's words, mixed into one."""
    keys = mixed(word_at[starts] & _MASKS[np.minimum(lengths, _WORD)])
    longer = np.flatnonzero(lengths > _WORD)
    done = _WORD
    while len(longer):
        left = lengths[longer] - done
        keys[longer] = mixed(keys[longer] ^ (word_at[starts[longer] + done] & _MASKS[np.minimum(left, _WORD)]))
        longer = longer[left > _WORD]
        done += _WORD
    return keys


class Lookup:
    """From a key to all the rows that have it. Keys are searched for in order, which is many times quicker."""

    def __init__(self, keys: Keys) -> None:
        self._trailing_halves = keys.astype(np.uint32)  # their leading bits are in `_sorted`
        self._sorted = _sorted_with_rows(keys)
        self._row_bits = _bits_for(len(keys))

    def find(self, keys: Keys) -> tuple[Ints, Ints, Ints]:
        """Each key's row, or -1 unless it has exactly one; and for the keys with several, each key and row."""
        found = np.full(len(keys), -1, dtype=np.int32)
        owners, candidates = [np.empty(0, dtype=np.intp)], [np.empty(0, dtype=np.intp)]
        wanted = _sorted_with_rows(keys)
        own_bits = _bits_for(len(keys))
        for part in chunks(len(wanted) if len(self._sorted) else 0):
            owner, candidate = self._with_leading_bits_of(wanted[part], own_bits)
            equal = self._trailing_halves[candidate] == keys[owner].astype(np.uint32)
            owner, candidate = owner[equal], candidate[equal]
            found[owner] = candidate
            repeats = owner[1:] == owner[:-1]
            if repeats.any():
                several = np.append(repeats, False) | np.append(False, repeats)
                found[owner[several]] = -1
                owners.append(owner[several])
                candidates.append(candidate[several])
        return found, np.concatenate(owners), np.concatenate(candidates)

    def _with_leading_bits_of(self, wanted: Keys, own_bits: np.uint64) -> tuple[Ints, Ints]:
        """Pairs of a wanted key's row and a row here whose key starts alike."""
        trailing = own_bits | self._row_bits
        lowest = wanted & ~trailing
        near = self._sorted[
            self._sorted.searchsorted(lowest[0]) : self._sorted.searchsorted(wanted[-1] | trailing, "right")
        ]
        first = near.searchsorted(lowest)
        which, place = expand(first, near.searchsorted(wanted | trailing, "right") - first)
        return (wanted[which] & own_bits).view(np.int64), (near[place] & self._row_bits).view(np.int64)


def _bits_for(rows: int) -> np.uint64:
    """A mask of the lowest bits, enough to number these rows."""
    return np.uint64((1 << rows.bit_length()) - 1)


def _sorted_with_rows(keys: Keys) -> Keys:
    """The keys that there are, in order, each with its row as its lowest bits: three times quicker than argsort."""
    packed = keys & ~_bits_for(len(keys))
    for part in chunks(len(keys)):
        packed[part] |= np.arange(part.start, part.stop, dtype=np.uint64)
    if not keys.all():
        packed = packed[keys != NO_KEY]
    packed.sort()
    return packed
