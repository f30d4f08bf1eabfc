"""The inner blocks of the nested search: every family and gamma from one pass over the beats.

Each curve is tabulated on knots and taken as straight between them. Its error then depends
on the beats only through five sums for each bin, so a curve costs the same for any length
of recording.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ecgqt._jit import fast_kernel, kernel
from ecgqt._types import Floats
from ecgqt.dynamics.curves import FAMILIES

BINS = 96  # numerical: about 10 ms each, over which a QT-RR curve is straight within 0.01 ms
GAMMAS = 48  # numerical: even, so that no step falls on pow's degenerate gamma = 0
LAST_KNOT_S = 3.0  # or twice the mean RR; numerical: a pause must not widen the bins
ZOOM_STEPS = 2  # numerical: steps of gamma, each way, that a finer table covers
LEAST_SPREAD_SHARE = 1e-9  # of a curve's squares; numerical: a flatter curve explains nothing


@dataclass(frozen=True, eq=False)
class CurveTable:
    """`shapes[family, gamma, knot]`, with each gamma's place (0 to 1) in its family's range."""

    families: tuple[str, ...]
    places: Floats
    knots: Floats
    shapes: Floats

    @classmethod
    def spanning(cls, families: tuple[str, ...], rr: Floats) -> Self:
        """Tabulate the whole range of each family, for any average of `rr`."""
        last = min(rr.max(), max(LAST_KNOT_S, 2 * rr.mean()))
        places = np.tile(np.linspace(0, 1, GAMMAS), (len(families), 1))
        return cls._tabulate(families, places, np.linspace(rr.min(), last, BINS + 1))

    @classmethod
    def _tabulate(cls, families: tuple[str, ...], places: Floats, knots: Floats) -> Self:
        shapes = np.empty((*places.shape, knots.size))
        for row, name in enumerate(families):
            shapes[row] = FAMILIES[name].shape(knots, gamma_at(name, places[row, :, None]))
        # An offset changes no error, but would cost the nearly flat curves their digits.
        return cls(families, places, knots, shapes - shapes[:, :, BINS // 2, None])

    def zoomed(self, places: Floats) -> Self:
        """A finer table around one place in each family."""
        reach = ZOOM_STEPS / (GAMMAS - 1)
        low, high = np.maximum(places - reach, 0), np.minimum(places + reach, 1)
        finer = np.ascontiguousarray(np.linspace(low, high, GAMMAS, axis=1))
        return self._tabulate(self.families, finer, self.knots)

    def only(self, family: str) -> Self:
        """The table of one family."""
        row = [self.families.index(family)]
        return type(self)((family,), self.places[row], self.knots, self.shapes[row])

    def score(self, qt: Floats, rr: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Each family's least weighted variance of QTc (Eq. 15, squared), and its gamma's place."""
        sums = np.zeros((5, BINS))
        squares = _sum_bins(qt, rr, weights, self.knots[0], self.knots[1] - self.knots[0], sums)
        variances = np.empty(self.places.shape)
        _score_curves(self.shapes, sums, squares, variances)
        least, places = np.empty((2, len(self.families)))
        _find_vertices(variances, self.places, least, places)
        return least, places


def gamma_at(family: str, place: Floats) -> Floats:
    """Gamma at `place` (0 to 1) in the range of `family`; NaN if it has none."""
    low, high = FAMILIES[family].bounds or (np.nan, np.nan)
    return low + (high - low) * place ** FAMILIES[family].spacing


@kernel
def _sum_bins(
    qt: Floats, rr: Floats, weights: Floats, first: float, width: float, sums: Floats
) -> float:
    """Sum w, wt, wt^2, wy and wyt by bin, with t the place in the bin. Return the sum of wy^2."""
    per_second, squares = 1 / width, 0.0
    for n in range(rr.size):
        position = (rr[n] - first) * per_second
        k = min(max(int(position), 0), sums.shape[1] - 1)
        t, w, y = position - k, weights[n], qt[n] - qt[0]
        sums[0, k] += w
        sums[1, k] += w * t
        sums[2, k] += w * t * t
        sums[3, k] += w * y
        sums[4, k] += w * y * t
        squares += w * y * y
    return squares


@fast_kernel
def _score_curves(shapes: Floats, sums: Floats, squares: float, variances: Floats) -> None:
    """The variance of y - alpha g for every curve g, with alpha from Eq. 13 and x in bins."""
    w, wt, wtt, wy, wyt = sums[0], sums[1], sums[2], sums[3], sums[4]
    total = x = y = xy = 0.0
    for k in range(w.size):
        total += w[k]
        x += k * w[k] + wt[k]
        y += wy[k]
        xy += k * wy[k] + wyt[k]
    for family in range(shapes.shape[0]):
        for step in range(shapes.shape[1]):
            shape = shapes[family, step]
            g = gg = gx = gy = 0.0
            for k in range(w.size):
                start, rise = shape[k], shape[k + 1] - shape[k]
                wg, wgt = start * w[k] + rise * wt[k], start * wt[k] + rise * wtt[k]
                g += wg
                gg += start * wg + rise * wgt
                gx += k * wg + wgt
                gy += start * wy[k] + rise * wyt[k]
            alpha = (xy - x * y / total) / (gx - g * x / total)
            spread = gg - g * g / total
            left = squares - y * y / total - 2 * alpha * (gy - g * y / total) + alpha**2 * spread
            usable = spread > LEAST_SPREAD_SHARE * gg and left < np.inf
            variances[family, step] = max(left / total, 0.0) if usable else np.inf


@kernel
def _find_vertices(variances: Floats, places: Floats, least: Floats, where: Floats) -> None:
    """The least of each row, refined by a parabola unless it lies at an end."""
    for row in range(variances.shape[0]):
        values, best = variances[row], 0
        for step in range(values.size):
            if values[step] < values[best]:
                best = step
        least[row], where[row] = values[best], places[row, best]
        if 0 < best < values.size - 1:
            tilt = (values[best + 1] - values[best - 1]) / 2
            bend = values[best + 1] + values[best - 1] - 2 * values[best]
            if 0 < bend < np.inf:
                least[row] -= tilt * tilt / (2 * bend)
                where[row] -= tilt / bend * (places[row, 1] - places[row, 0])
