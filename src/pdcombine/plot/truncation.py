"""A result against its k."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..columns.values import numbers
from ..errors import PdcombineError
from .canvas import P_LABEL, axes, finish, marker
from .points import Points

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DASHES = ("-", "--", ":", "-.")


def draw_truncation(points: Points, top: int, ax: "Axes | None") -> "Axes":
    if not {"method", "k", "k_used"} <= set(points.frame.columns) or points.frame["k"].nunique() < 2:
        raise PdcombineError("truncation() needs a result with several k, such as that of art(k=[1, 2, 5, 10]).")
    points = points.where(points.frame["k"].notna().to_numpy())
    keys = points.keys()
    group = points.numbered(keys)
    best = pd.Series(points.height).groupby(group).max().nlargest(top).index
    method, methods = pd.factorize(points.frame["method"])
    k = numbers(points.frame["k_used"])

    ax = axes(ax, (7, 4))
    lines = []
    for i, number in enumerate(best):
        members = np.flatnonzero(group == number)
        members = members[np.argsort(k[members])]
        group_name = ", ".join(str(points.frame[key].iloc[members[0]]) for key in keys)
        for j, method_name in enumerate(methods):
            rows = members[method[members] == j]
            label = f"{group_name}: {method_name}" if keys and len(methods) > 1 else group_name or method_name
            colour = f"C{i if len(best) > 1 else j}"
            style = marker(j) + _DASHES[j % len(_DASHES)]
            lines += ax.plot(k[rows], points.height[rows], style, color=colour, markersize=3, label=label)
    ax.locator_params("x", integer=True)
    return finish(ax, "k", P_LABEL, lines)
