"""The sources of LD, one for each form of ``ld=``. `base` has their interface.

For another format of genotypes, write a class with the members of the ``Genotypes`` protocol in `genotype_source`, as
`plink` does, and add a constructor to ``Panel``. Allele alignment and regularisation come with it. For Dask it has to
pickle, preferably as its path.

For the LD of SNPs without genotypes, subclass ``PanelSource``, as `precomputed` does, to keep allele alignment. For
other correlations, subclass ``LdSource``, as `features` does. This module recognises each type of ``ld=``.
"""

from collections.abc import Mapping
from contextlib import suppress
from itertools import islice

from ...errors import PdcombineError
from .base import LdSource
from .matrices import MatrixPerGroup, SharedMatrix
from .panel import Panel, PanelPerKey, source_of_panel


def ld_source(ld: object) -> LdSource:
    """The source for a value of ``ld=``."""
    if isinstance(ld, Panel):
        return source_of_panel(ld)
    if isinstance(ld, Mapping) and _holds_panels(ld):
        if len(set(map(type, ld.values()))) > 1:
            raise PdcombineError(
                "ld= mixes a Panel with other forms of LD. Give a panel of genotypes under every key, or one from "
                "from_data() under every key; otherwise make a call for each form."
            )
        return PanelPerKey({key: source_of_panel(panel) for key, panel in ld.items()})
    return MatrixPerGroup(ld) if isinstance(ld, Mapping) or callable(ld) else SharedMatrix(ld)


def _holds_panels(ld: Mapping[object, object]) -> bool:
    """Whether a mapping has a Panel. Unless it is a dict, it may read a file for each value, so one value decides."""
    with suppress(Exception):  # which the group with that key will report
        return any(isinstance(each, Panel) for each in islice(ld.values(), None if isinstance(ld, dict) else 1))
    return False
