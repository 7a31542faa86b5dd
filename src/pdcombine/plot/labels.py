"""Naming points without covering any point or any other name."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ..numerics import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In typographic points:
_CLEARANCE = 3  # around a name; a marker's radius is half of it
_REACHES = (4, 14, 26, 40)  # from a point to its name; beyond the first, a line joins them


class Labeller:
    def __init__(self, ax: "Axes", x: Floats, y: Floats) -> None:
        figure = ax.figure.figure  # the axes may be in a subfigure
        figure.draw_without_rendering()  # which settles the layout
        self._ax = ax
        self._data = np.column_stack([x, y])
        self._per_pixel = 72 / figure.dpi
        self._places = ax.transData.transform(self._data) * self._per_pixel
        self._frame = ax.bbox.get_points() * self._per_pixel
        #: The centre and the half-size of everything that has to stay clear.
        self._centres = self._places
        self._halves = np.zeros_like(self._places)

    def add(self, name: str, point: int) -> None:
        """At the nearest free place, if there is one."""
        probe = self._ax.text(0, 0, name, fontsize="small", parse_math=False)
        half = np.array(probe.get_window_extent().size) * self._per_pixel / 2
        probe.remove()
        for reach, offset in _offsets(half):
            centre = self._places[point] + offset
            if self._is_free(centre, half):
                line = {"arrowstyle": "-", "color": "0.6", "linewidth": 0.5, "shrinkA": 0}
                self._ax.annotate(
                    name,
                    tuple(self._data[point]),
                    tuple(offset),
                    textcoords="offset points",
                    arrowprops=line if reach > _REACHES[0] else None,
                    ha="center",
                    va="center",
                    fontsize="small",
                    parse_math=False,
                    in_layout=False,
                )
                self._centres = np.vstack([self._centres, centre])
                self._halves = np.vstack([self._halves, half])
                return

    def _is_free(self, centre: Floats, half: Floats) -> bool:
        inside = (centre - half >= self._frame[0]).all() and (centre + half <= self._frame[1]).all()
        touching = (np.abs(self._centres - centre) < self._halves + half + _CLEARANCE).all(axis=1)
        return bool(inside and not touching.any())


def _offsets(half: Floats) -> Iterator[tuple[int, Floats]]:
    """From a point to the centre of its name, the best first."""
    for reach in _REACHES:
        for direction in (0, 1), (1, 0), (-1, 0), (1, 1), (-1, 1):
            yield reach, (half + reach) * direction
