"""Which source each kind of ``ld=`` is."""

from collections.abc import Mapping

from .matrix_sources import MatrixFunction, MatrixMapping, SharedMatrix
from .panel import Panel, source_of_panel
from .source import Source


def source_of(given: object) -> Source:
    if isinstance(given, Panel):
        return source_of_panel(given)
    if isinstance(given, Mapping):
        return MatrixMapping(given)
    if callable(given):
        return MatrixFunction(given)
    return SharedMatrix(given)
