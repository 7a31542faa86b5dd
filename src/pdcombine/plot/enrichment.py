"""The forest plot of a result of ``enrich``."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..columns.values import numbers
from ..errors import PdcombineError
from .canvas import axes, finish_axes, marker
from .data import PlotData

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Z_95 = 1.96  # half the width of a 95% confidence interval, in standard errors
_NAME_WIDTH = 48  # characters in each of a name's two lines


def draw_enrichment(data: PlotData, top: int, ax: "Axes | None") -> "Axes":
    """Draw beta ± 1.96 se for the ``top`` sets or properties, ranked by their smallest P-value in any analysis."""
    frame = data.frame
    name_columns = [name for name in ("pathway", "property") if name in frame.columns]
    if not name_columns or not {"beta", "se"} <= set(frame.columns):
        raise PdcombineError("enrichment() needs a result of enrich(), with pathway or property, beta and se.")
    which, names = pd.factorize(frame[name_columns[0]], use_na_sentinel=False)
    strength = pd.Series(data.mlog10p).groupby(which).max()
    parents = frame["parent"].dropna() if "parent" in frame else ()
    if len(parents) and pd.Index(parents).isin(names).all():  # otherwise some were renamed or removed
        strength = strength[names.isin(parents)]
    best = strength.nlargest(top).index
    rank = best.get_indexer(which)
    before = frame.columns[: frame.columns.get_loc(name_columns[0])]
    several_analyses = len(names) < len(frame)
    series = data.series(list(before) if several_analyses else [])
    beta, se = numbers(frame["beta"]), numbers(frame["se"])
    signed = "direction" in frame
    if signed:
        beta = np.where(frame["direction"].isin(["down"]), -beta, beta)
    filled = frame["reject"].to_numpy(dtype=bool) if "reject" in frame else np.ones(len(frame), dtype=bool)

    ax = axes(ax, (8, 1 + len(best) * (0.2 + 0.13 * len(series))))
    lines = []
    for i, (label, rows) in enumerate(series):
        rows = rows[rank[rows] >= 0]
        y = rank[rows] + 0.8 * ((i + 0.5) / len(series) - 0.5)
        colour = f"C{i}"
        ax.hlines(y, beta[rows] - _Z_95 * se[rows], beta[rows] + _Z_95 * se[rows], colour, linewidth=1.2)
        lines += ax.plot(beta[rows][filled[rows]], y[filled[rows]], marker(i), color=colour, label=label)
        ax.plot(beta[rows][~filled[rows]], y[~filled[rows]], marker(i), color=colour, markerfacecolor="white")
        for at, mlog10p in zip(y, data.mlog10p[rows], strict=True):
            ax.text(
                1.02, at, _format_pvalue(mlog10p), transform=ax.get_yaxis_transform(), va="center", fontsize="small"
            )
    ax.axvline(0, color="0.5", linewidth=0.8)
    ax.set_yticks(range(len(best)), [_short_name(name) for name in names[best]], parse_math=False, fontsize="small")
    ax.set_ylim(len(best) - 0.5, -0.5)
    key = "\n(filled if it passes the correction)" if "reject" in frame else ""
    sides = " (down to the left, up to the right)" if signed else ""
    finish_axes(ax, f"effect on the genes' z{sides}, with its 95% interval{key}", "", lines if len(series) > 1 else [])
    if legend := ax.get_legend():
        legend.set_bbox_to_anchor((1.25, 1))  # beyond the P-values
    return ax


def _short_name(name: object) -> str:
    """A set's name on two lines at most, without the source and id that WikiPathways and others put after a %."""
    title = str(name).split("%")[0] if str(name).count("%") > 1 else str(name)
    return textwrap.fill(title, _NAME_WIDTH, max_lines=2, placeholder=" …")


def _format_pvalue(mlog10p: float) -> str:
    """A label such as "P = 2.3e-400", formed from -log10 P so that it cannot underflow."""
    if mlog10p < 3:
        return f"P = {10**-mlog10p:.2g}"
    exponent = np.ceil(mlog10p)
    digits = round(10 ** (exponent - mlog10p), 1)
    return f"P = {digits:g}e-{exponent:.0f}" if digits < 10 else f"P = 1e-{exponent - 1:.0f}"
