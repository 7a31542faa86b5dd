"""Which source each kind of ``ld=`` is."""

from collections.abc import Hashable, Mapping

from ..errors import PdcombineError
from .matrix_sources import MatrixFunction, MatrixMapping, SharedMatrix
from .panel import Panel, source_of_panel
from .panel_mapping import PanelMapping
from .source import Source


def source_of(given: object) -> Source:
    if isinstance(given, Panel):
        return source_of_panel(given)
    if isinstance(given, dict) and any(isinstance(each, Panel) for each in given.values()):
        return _panel_mapping(given)  # another kind of mapping may read a file for each value
    if isinstance(given, Mapping):
        return MatrixMapping(given)
    if callable(given):
        return MatrixFunction(given)
    return SharedMatrix(given)


def _panel_mapping(given: Mapping[Hashable, Panel]) -> PanelMapping:
    if len(set(map(type, given.values()))) > 1:
        raise PdcombineError(
            "ld= mixes a Panel with other kinds of LD. Give a panel of genotypes under every key, or one from "
            "from_data() under every key; otherwise make a call for each kind."
        )
    return PanelMapping({key: source_of_panel(panel) for key, panel in given.items()})
