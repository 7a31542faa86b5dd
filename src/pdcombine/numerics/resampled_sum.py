"""The tails of a sum of m draws from some observed values, by the saddlepoint approximation r*.

With K the values' cumulant generating function and θ the root of K'(θ) = x, the mean of m draws exceeds x about as
often as a standard normal exceeds

    r* = a √m + b / √m,  a = sign(θ) sqrt(2 (θx - K(θ))),  b = ln(θ sqrt(K''(θ)) / a) / a.

a and b do not depend on m, so one table in x serves every sum. Where a few values lie far from the rest, b is vast
near the mean and r* is no guide. So no tail is ever taken to be smaller than the normal one.
"""

from collections.abc import Iterator

import numpy as np
import scipy

from . import Bools, Floats, Ints

_TILTS = np.sinh(np.arange(0.005, 4.5, 0.01))  # values of |θ|, finest near 0, where large sums lie
_FEWEST_VALUES = 3  # that share the tilted distribution; with fewer, it is too discrete for a saddlepoint


class ResampledSum:
    """The distribution of a standardised sum of draws with replacement from ``values``, as a table of x, a and b."""

    def __init__(self, values: Floats) -> None:
        standard = (values - values.mean()) / values.std()
        self._sides = _one_side(-standard), _one_side(standard)
        self._rows = [[next(side)] for side in self._sides]  # each side is tabulated only as far as it is needed

    def log_tails(self, t: Floats, m: Floats | Ints) -> tuple[Floats, Floats, Bools]:
        """ln of the upper and lower tails at t of the standardised sum of m draws, and a mask of t beyond the table.

        Beyond the table the tails are those of its end, so that the smaller is an upper bound.
        """
        root = np.sqrt(m)
        x = t / root
        for side, rows, sign in zip(self._sides, self._rows, (-1, 1), strict=True):
            furthest = np.fmax.reduce(sign * x, axis=None, initial=0)
            while rows[-1][0] < furthest and (row := next(side, None)):
                rows.append(row)
        below, above = map(np.transpose, self._rows)
        known, a, b = np.hstack([-below[:, ::-1], above])
        r = np.interp(x, known, a) * root + np.interp(x, known, b) / root
        upper = scipy.special.log_ndtr(-np.minimum(np.maximum(r, 0), t))
        lower = scipy.special.log_ndtr(np.maximum(np.minimum(r, 0), t))
        return upper, lower, (x < known[0]) | (x > known[-1])


def _one_side(values: Floats) -> Iterator[tuple[float, float, float]]:
    """The table's x, a and b for rising positive θ, as far as the approximation r* is reliable."""
    top = values.max()
    highest = -np.inf  # r* for one draw, at the table's end
    for tilt in _TILTS:
        tilted = np.exp(tilt * (values - top))
        cumulant = np.log(tilted.mean()) + tilt * top
        tilted /= tilted.sum()
        x = tilted @ values
        a = np.sqrt(2 * (tilt * x - cumulant))
        b = np.log(tilt * np.sqrt(tilted @ (values - x) ** 2) / a) / a
        too_discrete = 1 / (tilted @ tilted) < _FEWEST_VALUES
        not_monotone = b < 0 and a + b <= highest  # as it does once the tilt has settled on tied values
        if tilt > _TILTS[0] and (too_discrete or not_monotone):
            break
        yield x, a, b
        highest = a + b
