"""The quantile-quantile (Q-Q) plot of observed against expected P-values."""

from typing import TYPE_CHECKING

import numpy as np
import scipy

from ..numerics import LN10, Floats
from ..numerics.tails import z_from_logp
from .canvas import P_LABEL, axes, finish_axes, marker
from .data import PlotData, thin_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NULL_MEDIAN = 0.4549364  # of a chi-square with one degree of freedom


def draw_qq(data: PlotData, ax: "Axes | None") -> "Axes":
    """Draw each analysis's sorted -log10 P. Rank i of n is drawn at the expected P = (i - 0.5) / n."""
    series = data.analyses()
    ax = axes(ax, (5, 5))
    lines = []
    for i, (label, rows) in enumerate(series):
        observed = np.sort(data.mlog10p[rows])[::-1]
        expected = -np.log10((np.arange(len(rows)) + 0.5) / len(rows))
        shown = thin_points(expected, observed)
        inflation = f"λ = {_inflation_factor(observed):.2f}"
        text = f"{label}, {inflation}" if label else inflation
        lines += ax.plot(expected[shown], observed[shown], marker(i), markersize=3, label=text)
    _draw_null_band(ax, max(len(rows) for _, rows in series))
    return finish_axes(ax, f"expected {P_LABEL}", f"observed {P_LABEL}", lines, legend_inside=True)


def _inflation_factor(mlog10p: Floats) -> float:
    """The genomic inflation factor λ: the χ² (1 df) of the median P-value, over its median under the null."""
    (z,) = z_from_logp(np.median(mlog10p, keepdims=True) * -LN10, "two-sided")
    return z**2 / _NULL_MEDIAN


def _draw_null_band(ax: "Axes", count: int) -> None:
    """Draw the diagonal and a pointwise 95% band for ``count`` independent null P-values.

    The i-th smallest of n uniform values has the distribution Beta(i, n - i + 1).
    """
    rank = np.unique(np.geomspace(1, count, 200).round())
    expected = -np.log10((rank - 0.5) / count)
    band = -np.log10(scipy.special.betaincinv(rank, count - rank + 1, [[0.975], [0.025]]))
    ax.fill_between(expected, *band, color="0.88", linewidth=0, zorder=0)
    ax.plot(expected, expected, color="0.5", linewidth=0.8, zorder=1)
