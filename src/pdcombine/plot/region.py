"""The SNPs of a locus, above a track of its genes."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..numerics import Floats, Ints
from .canvas import P_LABEL, axes, finish
from .locus import Locus

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Text

_R2_STEPS = (0.0, 0.2, 0.4, 0.6, 0.8)
_R2_COLOURS = ("#3b4a8c", "#4f9fcf", "#58b368", "#f0a030", "#cf2e2e")
_GREY, _SIGNIFICANT, _INDEPENDENT = "0.6", "#e08a7a", "#8c1515"
_LEVEL = -np.log10(2.5e-6)
# In typographic points:
_FONT, _ROW, _GAP = 8, 20, 8
_TEXT: dict[str, Any] = {"fontsize": _FONT, "ha": "center", "parse_math": False, "in_layout": False}
_MOST_FOR_GENES = 0.6  # of the height of axes that we did not make; beyond it the rows and their names shrink


def draw_region(locus: Locus, ax: "Axes | None") -> "Axes":
    made = ax is None
    ax = axes(ax, (9, 4))
    snps = locus.snps
    unknown = snps[snps["r2"].isna()]
    ax.plot(unknown["x"], unknown["height"], "o", color="0.75", markersize=3.5, markeredgewidth=0)
    step = np.searchsorted(_R2_STEPS, snps["r2"], side="right") - 1
    lines = []
    for i, colour in enumerate(_R2_COLOURS if len(unknown) < len(snps) else ()):
        rows = snps[(step == i) & snps["r2"].notna()]
        label = f"r² {_R2_STEPS[i]:g} to {_R2_STEPS[i] + 0.2:.1f}"
        lines += ax.plot(rows["x"], rows["height"], "o", color=colour, markersize=4, markeredgewidth=0, label=label)
    lead = snps.iloc[locus.lead]
    ax.plot(lead["x"], lead["height"], "D", color="#7030a0", markersize=6)
    ax.annotate(str(lead["snp"]), (lead["x"], lead["height"]), (0, 6), textcoords="offset points", **_TEXT)

    top = 1.12 * max(snps["height"].max(), 1)
    ax.set(xlim=locus.limits, ylim=(0, top))
    ax.set_yticks([tick for tick in ax.get_yticks() if 0 <= tick <= top])
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.axhline(0, color="0.3", linewidth=0.6)
    ax.spines["left"].set_bounds(0, top)
    finish(ax, f"position on chromosome {locus.chrom} (Mb)", P_LABEL, lines[::-1])
    _draw_genes(ax, locus.genes.sort_values("start"), top, made)
    return ax


def _draw_genes(ax: "Axes", genes: pd.DataFrame, top: float, may_grow: bool) -> None:
    """Below 0, in as many rows as keep their names apart."""
    figure = ax.figure.figure
    figure.draw_without_rendering()
    width, height = np.array(ax.bbox.size) * 72 / figure.dpi
    low, high = ax.get_xlim()
    texts = [_label(ax, gene.name, gene.height, gene.asked) for gene in genes.itertuples()]
    halves = np.array([text.get_window_extent().width for text in texts]) / ax.bbox.width * (high - low) / 2
    middles = np.clip((genes["start"] + genes["end"]).to_numpy() / 2, low + halves, high - halves)
    left, right = np.minimum(genes["start"], middles - halves), np.maximum(genes["end"], middles + halves)
    rows = _rows(left.to_numpy(), right.to_numpy() + _GAP * (high - low) / width)

    wanted = _ROW * (rows.max() + 1.4)
    if may_grow:
        figure.set_figheight(figure.get_figheight() + wanted / 72)
        height += wanted
    share = wanted / height if may_grow else min(wanted / height, _MOST_FOR_GENES)
    depth = top * share / (1 - share)
    y = -depth * (rows + 0.6) / (rows.max() + 1.4)
    colours = np.where(genes["height"] < _LEVEL, _GREY, np.where(genes["independent"], _INDEPENDENT, _SIGNIFICANT))
    ax.hlines(y, genes["start"], genes["end"], colors=list(colours), linewidth=3, capstyle="projecting")
    for text, middle, own in zip(texts, middles, y - 0.17 * depth / (rows.max() + 1.4), strict=True):
        text.set(position=(middle, own), fontsize=_FONT * share * height / wanted)
    ax.set_ylim(-depth, top)
    ax.yaxis.label.set_y((1 + share) / 2)


def _label(ax: "Axes", name: object, height: float, asked: bool) -> "Text":
    return ax.text(0, 0, f"{name} {height:.1f}", va="top", fontweight="bold" if asked else "normal", **_TEXT)


def _rows(left: Floats, right: Floats) -> Ints:
    """For each span, the first row in which it touches no other."""
    rows, ends = np.zeros(len(left), dtype=np.intp), np.full(len(left), -np.inf)
    for span in np.argsort(left):
        rows[span] = np.argmax(ends < left[span])
        ends[rows[span]] = right[span]
    return rows
