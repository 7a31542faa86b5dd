"""The axes, markers and legend that all plots share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..errors import import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

P_LABEL = "−log₁₀ P"
_MARKERS = "os^Dv"
_COLOURS = 10  # in Matplotlib's cycle


def axes(given: "Axes | None", size: tuple[float, float]) -> "Axes":
    """The user's axes, or else those of a new figure of this size in inches."""
    if given is not None:
        return given
    _, made = import_extra("matplotlib.pyplot", "plot", "matplotlib").subplots(figsize=size, layout="constrained")
    return made


def marker(series: int) -> str:
    """The marker of the series with this number. Two series of one colour get different markers."""
    return _MARKERS[(series + series // _COLOURS) % len(_MARKERS)]


def finish_axes(
    ax: "Axes", x_label: str, y_label: str, lines: Sequence["Line2D"], legend_inside: bool = False
) -> "Axes":
    """Label the axes, and add a legend of ``lines``.

    The labels of x and of the lines may hold the user's text, so Matplotlib must not read a $ as mathematics or a
    leading _ as hidden.
    """
    ax.set_xlabel(x_label, parse_math=False)
    ax.set_ylabel(y_label)
    ax.spines[["top", "right"]].set_visible(False)
    if lines:
        anchor = None if legend_inside else (1, 1)
        blanks = [" "] * len(lines)
        legend = ax.legend(lines, blanks, frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=anchor)
        for text, line in zip(legend.get_texts(), lines, strict=True):
            text.set(text=line.get_label(), parse_math=False)
    return ax
