"""The genes' results along the genome."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from ..columns.roles import find_column
from ..columns.values import numbers
from ..errors import PdcombineError, listing, warn
from ..genomics.chromosomes import normalise_chromosomes
from ..genomics.gene_ids import match_genes
from ..genomics.places import gene_identifiers, gene_positions
from ..numerics import Bools, Floats, Ints
from .canvas import P_LABEL, axes, finish, marker
from .labels import Labeller
from .points import Points, thinned

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Shares of the plot's width:
_BETWEEN_TICKS = 0.022  # closer names of chromosomes would overlap
_ONE_PEAK = 0.01

_LOWEST_KNEE = 20  # in -log10 P; up to the knee the axis is linear
_FLATTENING = 3  # times the knee
_BELOW_THE_KNEE = 1.5  # times the room above it


class _Genome(NamedTuple):
    x: Floats  # of each gene
    chromosome: Ints
    ticks: dict[str, float]  # the middle of each chromosome that has room for its name


def draw_manhattan(
    points: Points, table: pd.DataFrame | None, threshold: float | None, top: int, ax: "Axes | None"
) -> "Axes":
    if table is None:
        table = _own_places(points.frame)
        gene = np.where(table["chrom"].notna(), np.arange(len(table)), -1)
    else:
        gene = _rows_in_gene_table(points.frame, table)
    if (gene < 0).any():
        warn(f"{(gene < 0).sum():,} of {len(gene):,} rows are not in the table of genes, and are not drawn.")
    points = points.where(gene >= 0)
    genes = table.iloc[gene[gene >= 0]]
    x, chromosome, ticks = _along_the_genome(genes)
    height = points.height
    series = points.analyses()

    ax = axes(ax, (10, 4))
    lines = []
    for i, (label, rows) in enumerate(series):
        rows = rows[thinned(x[rows], height[rows])]
        for shade, alpha in enumerate([1, 0.5]):
            on = rows[chromosome[rows] % 2 == shade]
            (line,) = ax.plot(x[on], height[on], marker(i), color=f"C{i}", alpha=alpha, markersize=3, markeredgewidth=0)
            if label and not shade:
                line.set_label(label)
                lines.append(line)
    threshold = threshold or 0.05 / max(len(rows) for _, rows in series)
    level = -np.log10(threshold)
    lines.append(ax.axhline(level, color="0.3", linestyle="--", linewidth=0.8, label=f"P = {threshold:.2g}"))
    if chromosome.any():
        ax.set_xticks(list(ticks.values()), list(ticks), parse_math=False, fontsize="small")
        x_label = "chromosome"
    else:
        ax.ticklabel_format(axis="x", useOffset=False)
        x_label = f"position on chromosome {next(iter(ticks))} (Mb)"
    _squeeze_the_top(ax, height, level)
    ax.margins(x=0.03, y=0.1)
    ax.set_ylim(bottom=0)
    finish(ax, x_label, P_LABEL, lines)

    names = genes["symbol"].fillna(genes["gene"]) if "symbol" in genes else genes["gene"]
    if "independent" in points.frame:
        worth_a_name, peak = points.frame["independent"].to_numpy(dtype=bool, na_value=False), 0.0
    else:
        worth_a_name, peak = height > level, _ONE_PEAK * float(np.ptp(x))
    _name_the_peaks(ax, x, height, names, worth_a_name, peak, top)
    return ax


def _squeeze_the_top(ax: "Axes", height: Floats, level: float) -> None:
    """If the highest point would flatten the rest, the upper part of the axis is logarithmic."""
    knee = max(_LOWEST_KNEE, 10 * np.ceil(level / 5))
    if height.max() > _FLATTENING * knee:
        decades = np.log10(height.max() / knee)
        ax.set_yscale("symlog", linthresh=knee, linscale=_BELOW_THE_KNEE * decades)
        above = knee * np.unique(np.round(np.logspace(0, decades, 4)))
        ticks = [*np.linspace(0, knee, 4, endpoint=False), *above]
        ax.set_yticks(ticks, [f"{each:g}" for each in ticks])
        ax.set_yticks([], minor=True)
        ax.hlines(knee, 0, 1, transform=ax.get_yaxis_transform(), color="0.85", linewidth=0.6, zorder=0)


def _own_places(frame: pd.DataFrame) -> pd.DataFrame:
    """The result's genes, at their own positions or else at their leads'."""
    labels = gene_identifiers(frame)
    places = gene_positions(frame, labels, None)
    if places["chrom"].isna().all():
        leads = frame.filter(regex="^lead_").rename(columns=lambda name: name.removeprefix("lead_"))
        chrom, pos = find_column(leads, "chrom"), find_column(leads, "pos")
        if chrom is None or pos is None:
            raise PdcombineError(
                "The result has no positions. Give genes=, as read_genes() gives, or combine with "
                'lead_columns=["chrom", "pos"].'
            )
        places = gene_positions(pd.DataFrame({"chrom": chrom.array, "start": pos.array}), labels, None)
    return pd.concat([labels, places], axis=1)


def _name_the_peaks(
    ax: "Axes", x: Floats, height: Floats, names: pd.Series, unnamed: Bools, peak: float, top: int
) -> None:
    """Within ``peak`` of a point that has been named, no other is."""
    if not (top and unnamed.any()):
        return
    labeller = Labeller(ax, x, height)
    for _ in range(top):
        row = int(np.argmax(np.where(unnamed, height, -1)))
        labeller.add(str(names.iloc[row]), row)
        unnamed = unnamed & (np.abs(x - x[row]) > peak)  # not in place: it may be the caller's column
        if not unnamed.any():
            return


def _rows_in_gene_table(frame: pd.DataFrame, genes: pd.DataFrame) -> Ints:
    """For each row of the result, the first row of ``genes`` that has its gene and a position, or -1.

    A match of ids takes precedence over one of symbols.
    """
    if not isinstance(genes, pd.DataFrame) or not {"gene", "chrom", "start", "end"} <= set(genes.columns):
        raise PdcombineError("genes must be a DataFrame with gene, chrom, start and end, as read_genes() gives.")
    located = np.flatnonzero(genes[["chrom", "start", "end"]].notna().all(axis=1))
    best = np.full(len(frame), -1)
    for in_result, in_table in ("gene", "gene"), ("symbol", "symbol"), ("gene", "symbol"):
        if in_result in frame and in_table in genes:
            first = match_genes(frame[in_result], genes[[in_table]].take(located)).groupby("query")["row"].min()
            first = first[best[first.index] < 0]
            best[first.index] = located[first]
    if (best < 0).all():
        raise PdcombineError(
            f"The result needs a 'gene' or 'symbol' column with ids like {listing(genes['gene'])}. "
            f"Its columns are {listing(frame.columns, 6)}."
        )
    return best


def _along_the_genome(genes: pd.DataFrame) -> _Genome:
    """In Mb, with the chromosomes laid end to end. The first keeps its own positions."""
    chrom = normalise_chromosomes(genes["chrom"])
    middle = (numbers(genes["start"]) + numbers(genes["end"])) / 2e6
    names = sorted(chrom.unique(), key=lambda name: (not name.isdigit(), name == "MT", name.zfill(3)))
    number = pd.Index(names).get_indexer(chrom)
    low, high = pd.Series(middle).groupby(number).agg(["min", "max"]).to_numpy().T
    gap = 0.1 * (high - low).mean() or 1
    width = high - low + gap
    start = low[0] + np.cumsum(width) - width
    ticks = {}
    last = -np.inf
    for name, place in zip(names, start + (high - low) / 2, strict=True):
        if place - last > _BETWEEN_TICKS * width.sum():
            ticks[name] = last = place
    return _Genome(middle + (start - low)[number], number, ticks)
