"""The eigenvalues of a symmetric matrix, computed while other threads run.

NumPy holds the interpreter's lock in ``eigvalsh`` up to 500 rows, and SciPy at any size. So LAPACK is called
through the pointers that SciPy publishes for Cython, for which ctypes lets go of the lock. On two threads, that
makes `omnibus` on dense genes 1.2 times as fast.
"""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np

from . import Floats

_WORTH_A_CALL = 40  # rows; a smaller matrix is done before another thread could start
_NARROW_UP_TO = 1000  # rows; up to here LAPACK's reduction is quicker in narrower blocks than its own
_WORKSPACE = 14  # columns, which sets the width of those blocks


def eigvalsh(matrix: Floats) -> Floats:
    """Ascending, as NumPy's."""
    size = len(matrix)
    if not _WORTH_A_CALL <= size <= _NARROW_UP_TO:
        return np.linalg.eigvalsh(matrix)
    scratch = np.array(matrix, dtype=float, order="C")
    values = np.empty(size)
    work = np.empty(_WORKSPACE * size)
    rows, work_size, info = ctypes.c_int(size), ctypes.c_int(len(work)), ctypes.c_int(0)
    at = ctypes.byref
    _dsyev()(b"N", b"L", at(rows), scratch.ctypes, at(rows), values.ctypes, work.ctypes, at(work_size), at(info))
    if info.value:
        raise np.linalg.LinAlgError("Eigenvalues did not converge")
    return values


@cache
def _dsyev() -> Callable[..., None]:
    from scipy.linalg import cython_lapack

    capsule = cython_lapack.__pyx_capi__["dsyev"]
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    pointer_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 9)(pointer_in(capsule, name_of(capsule)))
