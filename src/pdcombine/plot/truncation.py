"""The plot of a combined P-value against the truncation point k."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..columns.values import numbers
from ..errors import PdcombineError
from .canvas import P_LABEL, axes, finish_axes, marker
from .data import PlotData

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DASHES = ("-", "--", ":", "-.")


def draw_truncation(data: PlotData, top: int, ax: "Axes | None") -> "Axes":
    """Draw -log10 P against ``k_used`` for each method, in the ``top`` groups with the smallest P-values."""
    if not {"method", "k", "k_used"} <= set(data.frame.columns) or data.frame["k"].nunique() < 2:
        raise PdcombineError("truncation() needs a result with several k, such as that of art(k=[1, 2, 5, 10]).")
    data = data.where(data.frame["k"].notna().to_numpy())
    keys = data.keys()
    group = data.group_numbers(keys)
    best = pd.Series(data.mlog10p).groupby(group).max().nlargest(top).index
    method, methods = pd.factorize(data.frame["method"])
    k = numbers(data.frame["k_used"])

    ax = axes(ax, (7, 4))
    lines = []
    for i, number in enumerate(best):
        members = np.flatnonzero(group == number)
        members = members[np.argsort(k[members])]
        group_name = ", ".join(str(data.frame[key].iloc[members[0]]) for key in keys)
        for j, method_name in enumerate(methods):
            rows = members[method[members] == j]
            label = f"{group_name}: {method_name}" if keys and len(methods) > 1 else group_name or method_name
            colour = f"C{i if len(best) > 1 else j}"
            style = marker(j) + _DASHES[j % len(_DASHES)]
            lines += ax.plot(k[rows], data.mlog10p[rows], style, color=colour, markersize=3, label=label)
    ax.locator_params("x", integer=True)
    return finish_axes(ax, "k", P_LABEL, lines)
