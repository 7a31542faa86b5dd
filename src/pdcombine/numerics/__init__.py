"""Log-scale tails, quadrature and ragged arrays, on NumPy and scipy.special alone.

Throughout the package SciPy is imported as ``import scipy``, which loads a submodule on first use
and so keeps ``import pdcombine`` quick.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.signedinteger[Any]]
Bools: TypeAlias = NDArray[np.bool_]

MAX_MATRIX = 20_000  # rows of the largest matrix that is decomposed, which takes 3.2 GB
LARGEST_R = 1.02  # the largest entry of a rounded correlation matrix
LN2 = float(np.log(2.0))
LN10 = float(np.log(10.0))
