"""Combine P-values by group. Importing this package registers the ``.pcomb`` accessor on pandas.

The names in ``__all__``, the accessor's methods and ``import pdcombine.dask`` are the public
interface. The modules behind them are private.
"""

from . import numerics
from .accessor import combine
from .engine.adjust import fdrcorrection, multipletests
from .errors import PdcombineError, PdcombineWarning
from .gene_sets.assign_pathways import assign_pathways
from .gene_sets.gene_correlation import gene_correlation
from .genomics.assign_genes import assign_genes
from .io.gene_files import read_genes
from .io.gene_set_files import read_gene_sets, read_gmt
from .io.magma_files import read_annotation, read_magma, read_magma_correlation, write_magma
from .io.sumstats import read_sumstats
from .ld.sources.haplotypes import ld_from_haplotypes
from .ld.sources.panel import Panel
from .ld.sources.read_ld import read_ld

numerics.silence_false_matmul_warnings()

__version__ = "0.5.0"
__all__ = [
    "Panel",
    "PdcombineError",
    "PdcombineWarning",
    "assign_genes",
    "assign_pathways",
    "combine",
    "fdrcorrection",
    "gene_correlation",
    "ld_from_haplotypes",
    "multipletests",
    "read_annotation",
    "read_gene_sets",
    "read_genes",
    "read_gmt",
    "read_ld",
    "read_magma",
    "read_magma_correlation",
    "read_sumstats",
    "write_magma",
]
