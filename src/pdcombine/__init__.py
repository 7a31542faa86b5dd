"""Combine P-values by group. Importing this package registers the ``.pcomb`` accessor on pandas.

The names in ``__all__``, the accessor's methods and ``import pdcombine.dask`` are the public
interface. The modules behind them are private.
"""

from .accessor import combine
from .errors import PdcombineError, PdcombineWarning
from .ld.haplotypes import ld_from_haplotypes
from .ld.panel import Panel
from .multitest import fdrcorrection, multipletests

__version__ = "0.1.0"
__all__ = [
    "Panel",
    "PdcombineError",
    "PdcombineWarning",
    "combine",
    "fdrcorrection",
    "ld_from_haplotypes",
    "multipletests",
]
