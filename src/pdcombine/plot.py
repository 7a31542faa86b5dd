"""Pictures of a result, drawn from ``mlog10p`` so that nothing underflows."""

from collections.abc import Hashable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy

from .errors import PdcombineError, import_extra, is_number, listing, warn
from .frames.chromosomes import chromosomes
from .frames.columns import numbers
from .frames.evidence import read_evidence
from .frames.families import family_columns
from .frames.grouping import grouping_of
from .frames.inputs import Inputs
from .frames.traits import find_traits
from .numerics import LN10, Floats, Ints
from .numerics.tails import z_from_logp

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_P_LABEL = "−log₁₀ P"
_MOST_SERIES = 20
_MARKERS = "os^Dv"


class Plots:
    """Pictures of a result. Each takes Matplotlib axes as ``ax``, or makes its own, and returns them."""

    def __init__(self, data: Any) -> None:
        self._data = data

    def qq(self, *, ax: "Axes | None" = None) -> "Axes":
        """Observed against expected -log10 P, with a pointwise 95% band for independent null tests.

        Each method, k, tau, column and trait is a series. The legend gives its inflation factor λ, the median
        chi-square over that of the null.

        Examples
        --------
        >>> import numpy as np, pandas as pd, pdcombine
        >>> ax = pd.Series(np.linspace(0.01, 0.99, 99)).pcomb.plot.qq()
        >>> ax.get_legend().get_texts()[0].get_text()
        'λ = 1.00'
        """
        frame, height = self._heights()
        series, ax = list(_series(frame)), _axes(ax, (5, 5))
        for i, (label, rows) in enumerate(series):
            observed = np.sort(height[rows])[::-1]
            expected = -np.log10((np.arange(len(rows)) + 0.5) / len(rows))
            inflation = z_from_logp(np.median(observed, keepdims=True) * -LN10, "two-sided")[0] ** 2 / 0.4549364
            shown, label = _thinned(expected, observed), f"{label}{', ' * bool(label)}λ = {inflation:.2f}"
            ax.plot(expected[shown], observed[shown], _marker(i), markersize=3, label=label)
        count = max(len(rows) for _, rows in series)
        rank = np.unique(np.geomspace(1, count, 200).round())
        expected = -np.log10((rank - 0.5) / count)
        band = -np.log10(scipy.special.betaincinv(rank, count - rank + 1, [[0.975], [0.025]]))
        ax.fill_between(expected, *band, color="0.88", linewidth=0, zorder=0)
        ax.plot(expected, expected, color="0.5", linewidth=0.8, zorder=1)
        return _finish(ax, f"expected {_P_LABEL}", f"observed {_P_LABEL}", "upper left")

    def manhattan(
        self, genes: pd.DataFrame, *, threshold: float | None = None, top: int = 10, ax: "Axes | None" = None
    ) -> "Axes":
        """Each gene's -log10 P at its place on the genome.

        Parameters
        ----------
        genes : DataFrame
            With ``gene``, ``chrom``, ``start`` and ``end``, as ``read_genes`` gives. The result is matched to
            it by ``gene``, or else by ``symbol``.
        threshold : float, optional
            The P-value at which to draw the line. By default 0.05 over the number of genes.
        top : int, default 10
            How many of the strongest genes above the line to name. Close neighbours yield to the strongest.

        Examples
        --------
        >>> import pandas as pd, pdcombine
        >>> genes = pd.DataFrame({"gene": ["A", "B"], "chrom": [1, 2], "start": 100, "end": 900})
        >>> ax = pd.DataFrame({"gene": ["A", "B"], "pvalue": [1e-9, 0.3]}).pcomb.plot.manhattan(genes)
        >>> [text.get_text() for text in ax.texts]
        ['A']
        """
        if not (threshold is None or (is_number(threshold) and 0 < threshold <= 1)):
            raise PdcombineError(f"threshold={threshold!r} is not allowed. Give a P-value, such as 2.5e-6.")
        _check_top(top)
        frame, height = self._heights()
        gene = _match_genes(frame, genes)
        frame, height, gene = frame[gene >= 0], height[gene >= 0], gene[gene >= 0]
        x, chromosome, ticks = _along_the_genome(genes.iloc[gene])
        series, ax = list(_series(frame)), _axes(ax, (10, 4))
        for i, (label, rows) in enumerate(series):
            rows = rows[_thinned(x[rows], height[rows])]
            odd = chromosome[rows] % 2 == 1
            style: dict[str, Any] = {"markersize": 3, "color": f"C{i}", "markeredgewidth": 0}
            ax.plot(x[rows[~odd]], height[rows[~odd]], _marker(i), label=label, **style)
            ax.plot(x[rows[odd]], height[rows[odd]], _marker(i), alpha=0.5, **style)
        threshold = threshold or 0.05 / max(len(rows) for _, rows in series)
        ax.axhline(-np.log10(threshold), color="0.3", linestyle="--", linewidth=0.8, label=f"P = {threshold:.2g}")

        names = genes["symbol"].fillna(genes["gene"]) if "symbol" in genes else genes["gene"]
        free = height > -np.log10(threshold)
        for _ in range(int(top)):
            if free.any():
                row = int(np.argmax(np.where(free, height, -1)))
                place: dict[str, Any] = {
                    "xytext": (0, 4),
                    "textcoords": "offset points",
                    "ha": "center",
                    "fontsize": "small",
                }
                ax.annotate(str(names.iloc[gene[row]]), (x[row], height[row]), parse_math=False, **place)
                apart = np.abs(x - x[row]) / (np.ptp(x) or 1)
                near = (apart <= 0.01) | ((apart <= 0.07) & (height[row] - height <= 0.07 * height.max()))
                free &= ~near & (gene != gene[row])
        ax.set_xticks(list(ticks.values()), list(ticks), parse_math=False, fontsize="small")
        ax.margins(x=0.03, y=0.1)
        ax.set_ylim(bottom=0)
        return _finish(ax, "chromosome", _P_LABEL, None)

    def truncation(self, *, top: int = 5, ax: "Axes | None" = None) -> "Axes":
        """-log10 P against k, for a result with a list of k: a line for each method in the ``top`` best groups.

        Choosing the k that looks best makes its P-value too small; ``artp`` and ``arta`` correct for that.

        Examples
        --------
        >>> import pandas as pd, pdcombine
        >>> result = pd.Series([0.7, 0.07, 0.15, 0.12]).pcomb.combine(["art", "rtp"], k=[1, 2, 3])
        >>> [line.get_label() for line in result.pcomb.plot.truncation().lines]
        ['art', 'rtp']
        """
        _check_top(top, least=1)
        frame, height = self._heights()
        if not {"method", "k", "k_used"} <= set(frame.columns) or frame["k"].nunique() < 2:
            raise PdcombineError("truncation() needs a result with several k, such as that of art(k=[1, 2, 5, 10]).")
        ranked = frame["k"].notna().to_numpy()
        frame, height = frame[ranked], height[ranked]
        keys = _keys(frame)
        group = _numbered(frame, keys)
        best = pd.Series(height).groupby(group).max().nlargest(int(top)).index
        methods, ax = list(frame["method"].unique()), _axes(ax, (7, 4))
        for i, number in enumerate(best):
            members = np.flatnonzero(group == number)
            name = ", ".join(str(frame[key].iloc[members[0]]) for key in keys)
            for j, method in enumerate(methods):
                rows = members[(frame["method"].iloc[members] == method).to_numpy(dtype=bool)]
                k = numbers(frame["k_used"].iloc[rows])
                label = ": ".join([name] * bool(keys) + [method] * (len(methods) > 1 or not keys))
                style: dict[str, Any] = {
                    "color": f"C{i if len(best) > 1 else j}",
                    "linestyle": ["-", "--", ":", "-."][j % 4],
                }
                ax.plot(
                    np.sort(k), height[rows[np.argsort(k)]], marker=_MARKERS[j % 5], markersize=3, label=label, **style
                )
        ax.locator_params("x", integer=True)
        return _finish(ax, "k", _P_LABEL, None)

    def _heights(self) -> tuple[pd.DataFrame, Floats]:
        """The rows that have a P-value, and their -log10 P."""
        grouping = grouping_of(self._data)
        traits = find_traits(grouping, Inputs())
        if grouping.keys is not None or len(traits) > 1:
            raise PdcombineError("Plots are drawn from a result, or from one column of P-values, not from a groupby.")
        height = 0.0 - read_evidence(traits[0], "two-sided").logp / LN10
        present = ~np.isnan(height)
        if not present.any():
            raise PdcombineError("There is no P-value to plot. See the result's `note` column.")
        keyed = "method" in grouping.frame and not {None, *grouping.frame.columns} & set(grouping.frame.index.names)
        return (grouping.frame.reset_index() if keyed else grouping.frame)[present], height[present]


def _check_top(top: Any, least: int = 0) -> None:
    if not (is_number(top) and least <= top <= 1000 and top % 1 == 0):
        raise PdcombineError(f"top={top!r} is not allowed. Give a whole number from {least} to 1000.")


def _axes(ax: "Axes | None", size: tuple[float, float]) -> "Axes":
    if ax is None:
        _, ax = import_extra("matplotlib.pyplot", "plot", "matplotlib").subplots(figsize=size, layout="constrained")
    return ax


def _finish(ax: "Axes", x_label: str, y_label: str, inside: str | None) -> "Axes":
    ax.set(xlabel=x_label, ylabel=y_label)
    ax.spines[["top", "right"]].set_visible(False)
    place = {"loc": inside} if inside else {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    for text in ax.legend(frameon=False, fontsize="small", **place).get_texts():
        text.set_parse_math(False)
    return ax


def _marker(series: int) -> str:
    return _MARKERS[(series + series // 10) % 5]


def _numbered(frame: pd.DataFrame, keys: list[Hashable]) -> Ints:
    if not keys:
        return np.zeros(len(frame), dtype=np.intp)
    return frame.groupby(keys, sort=False, dropna=False, observed=True).ngroup().to_numpy()


def _keys(frame: pd.DataFrame) -> list[Hashable]:
    """A result's group keys, which stand before its method."""
    names = list(frame.columns)
    return (
        [name for name in names[: names.index("method")] if name not in ("method", "k", "tau")]
        if "method" in names
        else []
    )


def _series(frame: pd.DataFrame) -> Iterator[tuple[str, Ints]]:
    """A label and the rows of each analysis in a long result. A key of few values, such as a trait, counts too."""
    keys: list[Hashable] = [*family_columns(frame)]
    own = [key for key in _keys(frame) if key != "column"]
    for key in own[: len(own) * (len(own) > 1)]:
        if frame[key].nunique() < max(frame[each].nunique() for each in own):
            keys = [key, *keys] if _numbered(frame, [key, *keys]).max() < _MOST_SERIES else keys
    number = _numbered(frame, keys)
    if number.max() >= _MOST_SERIES:
        raise PdcombineError(f"The result has {number.max() + 1} analyses, by {listing(keys)}. Plot up to 20 at once.")
    for each in range(number.max() + 1):
        rows = np.flatnonzero(number == each)
        values = {key: frame[key].iloc[rows[0]] for key in keys}
        parts = [
            f"{key}={value:g}" if is_number(value) else str(value) for key, value in values.items() if pd.notna(value)
        ]
        yield ", ".join(parts), rows


def _thinned(x: Floats, y: Floats) -> Ints:
    """One point in each cell of a grid too fine to see, once there are many."""
    if len(x) <= 20_000:
        return np.arange(len(x))
    column, row = (np.rint((each - each.min()) / (np.ptp(each) or 1) * 1000) for each in (x, y))
    return np.flatnonzero(~pd.Index(column * 1001 + row).duplicated())


def _match_genes(frame: pd.DataFrame, genes: pd.DataFrame) -> Ints:
    """Each result row's place in the table of genes, or -1."""
    if not isinstance(genes, pd.DataFrame) or not {"gene", "chrom", "start", "end"} <= set(genes.columns):
        raise PdcombineError("genes must be a DataFrame with gene, chrom, start and end, as read_genes() gives.")
    placed = np.flatnonzero(genes[["chrom", "start", "end"]].notna().all(axis=1))
    best = np.full(len(frame), -1)
    for ours, theirs in ("gene", "gene"), ("symbol", "symbol"), ("gene", "symbol"):
        if ours in frame and theirs in genes and (best < 0).all():
            labels = pd.Index(genes[theirs].iloc[placed].astype(str))
            once = ~labels.duplicated()
            best = np.append(placed[once], -1)[labels[once].get_indexer(frame[ours].astype(str))]
    if (best < 0).all():
        raise PdcombineError(
            f"The result needs a 'gene' or 'symbol' column with ids like {listing(genes['gene'])}. "
            f"Its columns are {listing(frame.columns, 6)}."
        )
    if (best < 0).any():
        warn(f"{(best < 0).sum():,} of {len(best):,} rows are not in the table of genes, and are not drawn.")
    return best


def _along_the_genome(genes: pd.DataFrame) -> tuple[Floats, Ints, dict[str, float]]:
    """With the chromosomes laid end to end: each gene's place, its chromosome's number, and the middle of each."""
    chrom, middle = chromosomes(genes["chrom"]), pd.Series((numbers(genes["start"]) + numbers(genes["end"])) / 2)
    names = sorted(chrom.unique(), key=lambda name: (not name.isdigit(), name == "MT", name.zfill(3)))
    number = pd.Index(names).get_indexer(chrom)
    low, high = middle.groupby(number).agg(["min", "max"]).to_numpy().T
    width = high - low + 0.1 * (high - low).mean() + 1
    start = np.cumsum(width) - width
    ticks, last = {}, -np.inf
    for name, place in zip(names, start + (high - low) / 2, strict=True):
        if place - last > 0.022 * width.sum():  # closer names would overlap
            ticks[name] = last = place
    return middle.to_numpy() + (start - low)[number], number, ticks
