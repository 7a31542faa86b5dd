"""Normal draws and their tails in bulk, to the single precision that a simulation works in."""

from collections.abc import Sequence
from functools import cache

import numpy as np
import scipy

from . import Floats

_NODES = 1024  # for each unit of z; a chord between them is within 1.2e-7 of ln Φ
_TABULATED = 40  # in z, on either side


def standard_normals(streams: Sequence[np.random.BitGenerator], rows: int, columns: int) -> Floats:
    """Standard normal draws, (streams, rows, columns), with one matrix from each stream of random bits.

    The Box-Muller transform is three times as quick as NumPy's own draws. Its 32 bits give no pair a radius above
    6.8, which has a probability of 1e-10.
    """
    pairs = (rows * columns + 1) // 2
    words = np.array([stream.random_raw(pairs) for stream in streams]).view(np.uint32)
    radius = words[:, :pairs].astype(np.float32)
    radius += 0.5
    radius *= 2.0**-32
    np.log(radius, out=radius)
    radius *= -2
    np.sqrt(radius, out=radius)
    angle = words[:, pairs:].view(np.int32).astype(np.float32)
    angle *= np.pi * 2.0**-31
    normals = np.empty((len(streams), 2, pairs), dtype=np.float32)
    np.cos(angle, out=normals[:, 0])
    np.sin(angle, out=normals[:, 1])
    normals *= radius[:, None]
    return normals.reshape(len(streams), -1)[:, : rows * columns].reshape(len(streams), rows, columns)


def log_cdf(z: Floats) -> Floats:
    """ln Φ(z) by linear interpolation in a table, which is five times as quick as SciPy's function."""
    z = z.astype(float)
    if not -_TABULATED < z.min() <= z.max() < _TABULATED:
        return scipy.special.log_ndtr(z)
    starts, rises = _chords()
    position = z * _NODES
    below = np.floor(position)
    node = below.astype(np.intp)
    node += _TABULATED * _NODES
    position -= below
    position *= rises.take(node)
    position += starts.take(node)
    return position


@cache
def _chords() -> tuple[Floats, Floats]:
    """ln Φ at the start of each interval of the table, and its rise over that interval."""
    values = scipy.special.log_ndtr(np.arange(-_TABULATED * _NODES, _TABULATED * _NODES + 1) / _NODES)
    return values[:-1], np.diff(values)
