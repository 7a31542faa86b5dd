"""Observed against expected P-values."""

from typing import TYPE_CHECKING

import numpy as np
import scipy

from ..numerics import LN10, Floats
from ..numerics.tails import z_from_logp
from .canvas import P_LABEL, axes, finish, marker
from .points import Points, thinned

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NULL_MEDIAN = 0.4549364  # of a chi-square with one degree of freedom


def draw_qq(points: Points, ax: "Axes | None") -> "Axes":
    series = points.analyses()
    ax = axes(ax, (5, 5))
    lines = []
    for i, (label, rows) in enumerate(series):
        observed = np.sort(points.height[rows])[::-1]
        expected = -np.log10((np.arange(len(rows)) + 0.5) / len(rows))
        shown = thinned(expected, observed)
        inflation = f"λ = {_inflation(observed):.2f}"
        text = f"{label}, {inflation}" if label else inflation
        lines += ax.plot(expected[shown], observed[shown], marker(i), markersize=3, label=text)
    _draw_null(ax, max(len(rows) for _, rows in series))
    return finish(ax, f"expected {P_LABEL}", f"observed {P_LABEL}", lines, legend_inside=True)


def _inflation(heights: Floats) -> float:
    (z,) = z_from_logp(np.median(heights, keepdims=True) * -LN10, "two-sided")
    return z**2 / _NULL_MEDIAN


def _draw_null(ax: "Axes", count: int) -> None:
    rank = np.unique(np.geomspace(1, count, 200).round())
    expected = -np.log10((rank - 0.5) / count)
    band = -np.log10(scipy.special.betaincinv(rank, count - rank + 1, [[0.975], [0.025]]))
    ax.fill_between(expected, *band, color="0.88", linewidth=0, zorder=0)
    ax.plot(expected, expected, color="0.5", linewidth=0.8, zorder=1)
