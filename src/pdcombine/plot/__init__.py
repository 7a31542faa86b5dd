"""``.pcomb.plot``: the public plotting methods. They draw from ``mlog10p``, so that no P-value underflows."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import pandas as pd

from ..errors import PdcombineError, is_number
from ..ld.sources.panel import Panel
from .data import PlotData
from .enrichment import draw_enrichment
from .manhattan import draw_manhattan
from .qq import draw_qq
from .region import RegionData, draw_region
from .truncation import draw_truncation

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Plots:
    """Plots of a result. Each takes Matplotlib axes as ``ax``, or makes its own, and returns them."""

    def __init__(self, data: object) -> None:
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
        return draw_qq(PlotData.of(self._data), ax)

    def manhattan(
        self,
        genes: pd.DataFrame | None = None,
        *,
        threshold: float | None = None,
        top: int = 10,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Each gene's -log10 P at its position on the genome. For a single chromosome the axis is in Mb.

        If some values are huge, the axis is logarithmic above a grey line. In a result of ``signals``, the top gene
        of each signal has a ring, and only those genes are named.

        Parameters
        ----------
        genes : DataFrame, optional
            With ``gene``, ``chrom``, ``start`` and ``end``, as ``read_genes`` gives. The result is matched to
            it by ``gene``, or else by ``symbol``. By default the result's own positions are used, or its leads'.
        threshold : float, optional
            The P-value at which to draw the line. By default it is the threshold of ``signals``, or for any other
            result 0.05 over the number of genes. After a merge or a text file, give the threshold of ``signals`` again.
        top : int, default 10
            How many of the strongest genes above the line to name. Of close neighbours only the strongest is named,
            and a name is left out if it would cover a point.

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
        return draw_manhattan(PlotData.of(self._data), genes, threshold, _check_top(top, least=0), ax)

    def region(
        self,
        gene: Hashable,
        *,
        snps: pd.DataFrame,
        ld: Panel | pd.DataFrame | None = None,
        genes: pd.DataFrame | None = None,
        window: float = 250_000,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """The SNPs around a gene, coloured by r² with its lead, above the genes and their -log10 P.

        The dashed line is genome-wide significance for a SNP. Genes are coloured if they pass 2.5e-6, or the threshold
        of ``signals``, and the top gene of a signal is darker. An arrow shows a gene's strand, if the table has it.

        Parameters
        ----------
        gene : id or symbol
            A gene of the result.
        snps : DataFrame
            Summary statistics with positions, on the genes' genome build.
        ld : Panel or labelled DataFrame, optional
            Without it, and where it lacks a SNP, the points are grey.
        genes : DataFrame, optional
            Positions, as ``read_genes`` gives, if the result has no ``chrom``, ``start`` and ``end``.
        window : int, default 250,000
            Base pairs to show on each side of the gene.

        Examples
        --------
        >>> import pandas as pd, pdcombine
        >>> snps = pd.DataFrame({"snp": ["rs1", "rs2"], "chrom": 1, "pos": [200, 5000], "pvalue": [1e-9, 0.3]})
        >>> result = pd.DataFrame({"gene": ["A"], "chrom": 1, "start": 100, "end": 900, "pvalue": 2e-9})
        >>> [text.get_text() for text in result.pcomb.plot.region("A", snps=snps).texts]
        ['rs1', 'A 8.7']
        """
        if not (is_number(window) and 0 <= window <= 10_000_000):
            raise PdcombineError(f"window={window!r} is not allowed. Give up to 10,000,000 base pairs.")
        return draw_region(RegionData.of(PlotData.of(self._data), gene, snps, ld, genes, window), ax)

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
        return draw_truncation(PlotData.of(self._data), _check_top(top, least=1), ax)

    def enrichment(self, *, top: int = 15, ax: "Axes | None" = None) -> "Axes":
        """The ``top`` sets or properties of a result of ``enrich``, each with its effect, interval and P-value.

        The interval is beta ± 1.96 se. It is not corrected for the number of tests, nor for choosing the best.
        After ``adjust``, only the points of the rejected ones are filled. After ``direction="either"``, the sets
        that go down lie to the left. After ``collapse=True``, only the parents are shown, if there are any; to see
        the other sets too, drop the column ``parent``.

        Examples
        --------
        >>> import pandas as pd, pdcombine
        >>> result = pd.DataFrame({"pathway": ["A", "B"], "beta": [0.1, 0.9], "se": 0.2, "pvalue": [0.3, 3e-6]})
        >>> [label.get_text() for label in result.pcomb.plot.enrichment().get_yticklabels()]
        ['B', 'A']
        """
        return draw_enrichment(PlotData.of(self._data), _check_top(top, least=1), ax)


def _check_top(top: float, least: int) -> int:
    """The argument ``top``, validated, as an integer."""
    if not (is_number(top) and least <= top <= 1000 and top % 1 == 0):
        raise PdcombineError(f"top={top!r} is not allowed. Give a whole number from {least} to 1000.")
    return int(top)
