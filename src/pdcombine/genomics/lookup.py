"""Finding ids among millions by their 64-bit hashes, without a Python object for each id."""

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
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio, which spreads a word's bits evenly


def mix_bits(words: Keys) -> Keys:
    """A bijective hash of 64-bit words (multiply, xor-shift, multiply), which maps 0 to 0."""
    words = words * _MULTIPLIER
    words ^= words >> np.uint64(32)
    words *= _MULTIPLIER
    return words


def hash_ids(ids: pd.Series) -> Keys:
    """A 64-bit hash of each id, or NO_KEY for a missing one. Two different ids collide with probability about 1e-19."""
    keys = [_hash_bytes(*text) for text in _as_bytes(ids)]
    return keys[0] if len(keys) == 1 else np.concatenate([np.empty(0, dtype=np.uint64), *keys])


def _as_bytes(ids: pd.Series) -> list[tuple[Array, Ints, Ints]]:
    """The ids in UTF-8, in chunks of (bytes, start of each id, end of each id). A missing id is empty."""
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
    """One chunk of Arrow strings as (bytes, starts, ends), read from its buffers."""
    part = part.cast("large_string")
    if part.null_count:
        part = part.fill_null("")
    _, offsets, data = part.buffers()
    edges = np.frombuffer(offsets, dtype=np.int64)[part.offset : part.offset + len(part) + 1]
    return np.frombuffer(data or b"", dtype=np.uint8), edges[:-1], edges[1:]


def _as_text(value: object) -> str:
    """An id as text that is equal for equal ids. The number 1 and the text "1" remain different."""
    if isinstance(value, str):
        return value
    if pd.isna(value) is True:
        return ""
    if isinstance(value, tuple):
        return "\1(" + ",".join(map(_as_text, value))
    if isinstance(value, Real) and float(value).is_integer():
        return f"\1{int(float(value)) if isinstance(value, float) else value}"
    return f"\1{value}"


def _hash_bytes(data: Array, starts: Ints, ends: Ints) -> Keys:
    """The hash of each byte string ``data[starts[i]:ends[i]]``."""
    keys = np.empty(len(starts), dtype=np.uint64)
    for part in chunks(len(starts)):
        first = starts[part.start]
        padded = np.concatenate([data[first : ends[part.stop - 1]], np.zeros(_WORD, dtype=np.uint8)])
        word_at = np.ndarray(len(padded) - _WORD + 1, np.dtype("<u8"), padded, strides=(1,))
        keys[part] = _hash_words(word_at, starts[part] - first, ends[part] - starts[part])
    return keys


def _hash_words(word_at: Keys, starts: Ints, lengths: Ints) -> Keys:
    """The hash of each byte string, into which its 8-byte words are mixed one after another.

    ``word_at[i]`` is the word that begins at byte i.
    """
    keys = mix_bits(word_at[starts] & _MASKS[np.minimum(lengths, _WORD)])
    longer = np.flatnonzero(lengths > _WORD)
    done = _WORD
    while len(longer):
        left = lengths[longer] - done
        keys[longer] = mix_bits(keys[longer] ^ (word_at[starts[longer] + done] & _MASKS[np.minimum(left, _WORD)]))
        longer = longer[left > _WORD]
        done += _WORD
    return keys


class HashIndex:
    """An index from a 64-bit key to all the rows that have it. Queries are sorted first, which is many times faster."""

    def __init__(self, keys: Keys) -> None:
        self._trailing_halves = keys.astype(np.uint32)  # their leading bits are in `_sorted`
        self._sorted = _sorted_with_rows(keys)
        self._row_mask = _row_mask(len(keys))

    def find(self, keys: Keys) -> tuple[Ints, Ints, Ints]:
        """Look up some keys, and return (row, query, candidate).

        ``row`` has each key's row, or -1 unless exactly one row has that key. For the keys that several rows have,
        ``query`` and ``candidate`` list every pair of an index into ``keys`` and such a row.
        """
        found = np.full(len(keys), -1, dtype=np.int32)
        queries, candidates = [np.empty(0, dtype=np.intp)], [np.empty(0, dtype=np.intp)]
        wanted = _sorted_with_rows(keys)
        query_mask = _row_mask(len(keys))
        for part in chunks(len(wanted) if len(self._sorted) else 0):
            query, candidate = self._match_leading_bits(wanted[part], query_mask)
            equal = self._trailing_halves[candidate] == keys[query].astype(np.uint32)
            query, candidate = query[equal], candidate[equal]
            found[query] = candidate
            repeats = query[1:] == query[:-1]
            if repeats.any():
                several = np.append(repeats, False) | np.append(False, repeats)
                found[query[several]] = -1
                queries.append(query[several])
                candidates.append(candidate[several])
        return found, np.concatenate(queries), np.concatenate(candidates)

    def _match_leading_bits(self, wanted: Keys, query_mask: np.uint64) -> tuple[Ints, Ints]:
        """The pairs (query, row) whose keys agree in the bits that hold no row number.

        ``wanted`` is from `_sorted_with_rows`, and ``query_mask`` selects its row numbers.
        """
        trailing = query_mask | self._row_mask
        lowest = wanted & ~trailing
        near = self._sorted[
            self._sorted.searchsorted(lowest[0]) : self._sorted.searchsorted(wanted[-1] | trailing, "right")
        ]
        first = near.searchsorted(lowest)
        which, index = expand(first, near.searchsorted(wanted | trailing, "right") - first)
        return (wanted[which] & query_mask).view(np.int64), (near[index] & self._row_mask).view(np.int64)


def _row_mask(rows: int) -> np.uint64:
    """A mask of the lowest bits, enough to number these rows."""
    return np.uint64((1 << rows.bit_length()) - 1)


def _sorted_with_rows(keys: Keys) -> Keys:
    """The keys other than NO_KEY, sorted, each with its lowest bits replaced by its row number.

    This is three times faster than argsort.
    """
    packed = keys & ~_row_mask(len(keys))
    for part in chunks(len(keys)):
        packed[part] |= np.arange(part.start, part.stop, dtype=np.uint64)
    if not keys.all():
        packed = packed[keys != NO_KEY]
    packed.sort()
    return packed
