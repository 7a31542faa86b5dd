"""The leading sets or properties, with their effects."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..columns.values import numbers
from ..errors import PdcombineError
from .canvas import axes, finish, marker
from .points import Points

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HALF_WIDTH = 1.96  # standard errors
_NAME_WIDTH = 48  # characters in each of a name's two lines


def draw_enrichment(points: Points, top: int, ax: "Axes | None") -> "Axes":
    frame = points.frame
    kinds = [name for name in ("pathway", "property") if name in frame.columns]
    if not kinds or not {"beta", "se"} <= set(frame.columns):
        raise PdcombineError("enrichment() needs a result of enrich(), with pathway or property, beta and se.")
    which, names = pd.factorize(frame[kinds[0]], use_na_sentinel=False)
    best = pd.Series(points.height).groupby(which).max().nlargest(top).index
    place = best.get_indexer(which)
    before = frame.columns[: frame.columns.get_loc(kinds[0])]
    several_analyses = len(names) < len(frame)
    series = points.series(list(before) if several_analyses else [])
    beta, se = numbers(frame["beta"]), numbers(frame["se"])
    signed = "direction" in frame
    if signed:
        beta = np.where(frame["direction"].isin(["down"]), -beta, beta)
    filled = frame["reject"].to_numpy(dtype=bool) if "reject" in frame else np.ones(len(frame), dtype=bool)

    ax = axes(ax, (8, 1 + len(best) * (0.2 + 0.13 * len(series))))
    lines = []
    for i, (label, rows) in enumerate(series):
        rows = rows[place[rows] >= 0]
        y = place[rows] + 0.8 * ((i + 0.5) / len(series) - 0.5)
        colour = f"C{i}"
        ax.hlines(y, beta[rows] - _HALF_WIDTH * se[rows], beta[rows] + _HALF_WIDTH * se[rows], colour, linewidth=1.2)
        lines += ax.plot(beta[rows][filled[rows]], y[filled[rows]], marker(i), color=colour, label=label)
        ax.plot(beta[rows][~filled[rows]], y[~filled[rows]], marker(i), color=colour, markerfacecolor="white")
        for at, height in zip(y, points.height[rows], strict=True):
            ax.text(1.02, at, _p_text(height), transform=ax.get_yaxis_transform(), va="center", fontsize="small")
    ax.axvline(0, color="0.5", linewidth=0.8)
    ax.set_yticks(range(len(best)), [_short(name) for name in names[best]], parse_math=False, fontsize="small")
    ax.set_ylim(len(best) - 0.5, -0.5)
    key = "\n(filled if it passes the correction)" if "reject" in frame else ""
    sides = " (down to the left, up to the right)" if signed else ""
    finish(ax, f"effect on the genes' z{sides}, with its 95% interval{key}", "", lines if len(series) > 1 else [])
    if legend := ax.get_legend():
        legend.set_bbox_to_anchor((1.25, 1))  # beyond the P-values
    return ax


def _short(name: object) -> str:
    """WikiPathways and others put a source and an id after a %."""
    title = str(name).split("%")[0] if str(name).count("%") > 1 else str(name)
    return textwrap.fill(title, _NAME_WIDTH, max_lines=2, placeholder=" …")


def _p_text(mlog10p: float) -> str:
    if mlog10p < 3:
        return f"P = {10**-mlog10p:.2g}"
    exponent = np.ceil(mlog10p)
    digits = round(10 ** (exponent - mlog10p), 1)
    return f"P = {digits:g}e-{exponent:.0f}" if digits < 10 else f"P = 1e-{exponent - 1:.0f}"
