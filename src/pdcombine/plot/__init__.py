"""Pictures of a result, drawn from ``mlog10p`` so that nothing underflows."""

from typing import TYPE_CHECKING

import pandas as pd

from ..errors import PdcombineError, is_number
from .enrichment import draw_enrichment
from .manhattan import draw_manhattan
from .points import Points
from .qq import draw_qq
from .truncation import draw_truncation

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Plots:
    """Pictures of a result. Each takes Matplotlib axes as ``ax``, or makes its own, and returns them."""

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
        return draw_qq(Points.of(self._data), ax)

    def manhattan(
        self, genes: pd.DataFrame, *, threshold: float | None = None, top: int = 10, ax: "Axes | None" = None
    ) -> "Axes":
        """Each gene's -log10 P at its place on the genome. For a single chromosome the axis is in Mb.

        Parameters
        ----------
        genes : DataFrame
            With ``gene``, ``chrom``, ``start`` and ``end``, as ``read_genes`` gives. The result is matched to
            it by ``gene``, or else by ``symbol``.
        threshold : float, optional
            The P-value at which to draw the line. By default 0.05 over the number of genes.
        top : int, default 10
            How many of the strongest genes above the line to name. Close neighbours yield to the strongest,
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
        return draw_manhattan(Points.of(self._data), genes, threshold, _count(top, least=0), ax)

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
        return draw_truncation(Points.of(self._data), _count(top, least=1), ax)

    def enrichment(self, *, top: int = 15, ax: "Axes | None" = None) -> "Axes":
        """The ``top`` sets or properties of a result of ``enrich``, each with its effect, interval and P-value.

        The interval is beta ± 1.96 se. It is not corrected for the number of tests, nor for choosing the best.
        After ``adjust``, only the points of the rejected ones are filled.

        Examples
        --------
        >>> import pandas as pd, pdcombine
        >>> result = pd.DataFrame({"pathway": ["A", "B"], "beta": [0.1, 0.9], "se": 0.2, "pvalue": [0.3, 3e-6]})
        >>> [label.get_text() for label in result.pcomb.plot.enrichment().get_yticklabels()]
        ['B', 'A']
        """
        return draw_enrichment(Points.of(self._data), _count(top, least=1), ax)


def _count(top: float, least: int) -> int:
    if not (is_number(top) and least <= top <= 1000 and top % 1 == 0):
        raise PdcombineError(f"top={top!r} is not allowed. Give a whole number from {least} to 1000.")
    return int(top)
