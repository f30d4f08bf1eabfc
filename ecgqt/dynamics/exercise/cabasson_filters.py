"""The fast and the slow filter of Cabasson 2012, section III, and how they are fitted."""

from collections.abc import Callable, Iterable, Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np

from ecgqt._types import Floats, Mask
from ecgqt.dynamics.memory import FastSlow, unbroken_runs
from ecgqt.dynamics.series import Series

TREND_BEATS = 25  # section III-C
A_GRID = np.linspace(-0.9, 0.9, 37)  # the range of section III-A
C_GRID = 1 - np.geomspace(0.1, 0.001, 12)  # the range of section III-B
ERROR_BLOCK_BEATS = 100  # residuals drift together for about this long
TRACK_BEATS = 201  # the window in which `a` is followed
LOOSEST_A = 0.05  # standard error beyond which `a` says nothing
MIXED_PENALTY = 3  # times that of BIC: on a ramp, a free fast share takes the place of c
FINEST_QT = 1e-6  # s: a smaller residual is rounding


class Drive(Enum):
    """What drives the two filters. The paper can be read in the first three ways."""

    VARIABILITY = "variability"  # fast on the variability of RR (Eq. 8), slow on RR (Eq. 9)
    SPLIT = "split"  # fast on the variability, slow on the trend (section III-C)
    WHOLE = "whole"  # both on RR itself (Eqs. 5 and 9)
    MIXED = "mixed"  # as the first, and the fast filter passes a fitted share of the trend


class Estimate(NamedTuple):
    """The two coefficients, their standard errors, and the QT that they predict."""

    a: float
    c: float
    a_error: float
    c_error: float
    predicted: Floats
    drive: Drive


def hamming_trend(values: Floats, restart: Mask, beats: int = TREND_BEATS) -> Floats:
    """Average under a centred Hamming window, over the beats that are there."""
    present = ~np.isnan(values)
    weight = _window_sum(present.astype(float), restart, beats)
    total = _window_sum(np.where(present, values, 0.0), restart, beats)
    return total / np.where(weight > 0, weight, np.nan)


def _window_sum(values: Floats, restart: Mask, beats: int) -> Floats:
    window, half = np.hamming(beats), beats // 2
    runs = [np.convolve(values[run], window)[half:-half] for run in unbroken_runs(restart)]
    return np.concatenate(runs)


class Adaptation:
    """One series, split into trend and variability, and the model's least squares on it."""

    def __init__(self, series: Series) -> None:
        self.series = series
        self.rr_trend = hamming_trend(series.rr, series.restart)
        self.rr_variability = series.rr - self.rr_trend
        self.qt_trend = hamming_trend(series.qt, series.restart)
        self.runs = unbroken_runs(series.restart)
        # Beats since each run's first QT: no earlier state can be estimated.
        self.age = np.concatenate(
            [np.cumsum(np.cumsum(series.measured[run]) > 0) - 1 for run in self.runs]
        ).clip(min=0)

    def lagged(self, rr: Floats, pole: float) -> Floats:
        """Filter with one pole and a steady gain of one."""
        return FastSlow(1 - pole, 0.0)(rr, self.series.restart)

    def fast(self, rr: Floats, a: float) -> Floats:
        """Eq. 8, with RR the interval before the beat: y[n] = a rr[n] - a y[n-1]."""
        return a / (1 + a) * self.lagged(rr, -a)

    def regress(self, target: Floats, columns: Sequence[Floats], poles: Sequence[float]) -> Floats:
        """Fit the columns, and in each run an initial condition for each pole."""
        measured = self.series.measured
        table = np.column_stack([target, *columns])
        initial = np.empty_like(table)
        for run in self.runs:
            decays = np.power(poles, self.age[run, None])
            rows = measured[run]
            initial[run] = decays @ np.linalg.lstsq(decays[rows], table[run][rows], rcond=None)[0]
        table -= initial
        gains = np.linalg.lstsq(table[measured, 1:], table[measured, 0], rcond=None)[0]
        return np.asarray(initial[:, 0] + table[:, 1:] @ gains)

    def predict(self, a: float, c: float, drive: Drive) -> Floats:
        """QT from both filters at once, with the best gain, offset and initial conditions."""
        rr = self.series.rr
        fast = self.fast(rr if drive is Drive.WHOLE else self.rr_variability, a)
        columns = [np.ones_like(rr), self.lagged(self.rr_trend if drive is Drive.SPLIT else rr, c)]
        if drive is Drive.MIXED:
            columns.append(self.lagged(self.rr_trend, -a))
        return fast + self.regress(self.series.qt - fast, columns, (-a, c))

    def predict_variability(self, a: float) -> Floats:
        """The reconstruction of section III-A."""
        fast = self.fast(self.rr_variability, a)
        return fast + self.regress(self.series.qt - self.qt_trend - fast, [], (-a,))

    def predict_trend(self, c: float) -> Floats:
        """The reconstruction of section III-B."""
        rr = self.series.rr
        return self.regress(self.qt_trend, [np.ones_like(rr), self.lagged(rr, c)], (c,))

    def fit_in_two_steps(self) -> Estimate:
        """Fit `a` to the variability of QT and `c` to its trend, as the paper does."""
        variability = self.series.qt - self.qt_trend
        (a,), (a_error,) = self._minimise(variability, self.predict_variability, [A_GRID])
        (c,), (c_error,) = self._minimise(self.qt_trend, self.predict_trend, [C_GRID])
        predicted = self.predict_variability(a) + self.predict_trend(c)
        return Estimate(a, c, a_error, c_error, predicted, Drive.VARIABILITY)

    def fit_jointly(self) -> Estimate:
        """Refine the two steps against QT itself, and keep the drive that fits best."""
        start, beats = self.fit_in_two_steps().a, self.series.measured_qt.size

        def fit(drive: Drive) -> Estimate:
            (a, c), (a_error, c_error) = self._minimise(
                self.series.qt, lambda a, c: self.predict(a, c, drive), [A_GRID, C_GRID], start
            )
            return Estimate(a, c, a_error, c_error, self.predict(a, c, drive), drive)

        def bic(estimate: Estimate) -> float:
            error = np.nanmean((self.series.qt - estimate.predicted) ** 2) + FINEST_QT**2
            penalty = MIXED_PENALTY * np.log(beats) if estimate.drive is Drive.MIXED else 0.0
            return float(beats * np.log(error) + penalty)

        return min(map(fit, Drive), key=bic)

    def _minimise(
        self, target: Floats, model: Callable[..., Floats], grids: list[Floats], *start: float
    ) -> tuple[list[float], list[float]]:
        """Scan the last parameter, then refine all; return them and their standard errors."""
        from scipy.optimize import least_squares

        def residual(parameters: Iterable[float]) -> Floats:
            return (model(*parameters) - target)[self.series.measured] * 1e3  # ms suit the solver

        first = min(([*start, x] for x in grids[-1]), key=lambda x: float(np.sum(residual(x) ** 2)))
        bounds = [grid[0] for grid in grids], [grid[-1] for grid in grids]
        found = least_squares(residual, first, bounds=bounds, x_scale="jac", method="dogbox")
        return found.x.tolist(), _standard_errors(np.asarray(found.jac), found.fun).tolist()

    def follow_a(self, estimate: Estimate) -> Floats:
        """Refit `a` in a sliding window, all else held; NaN where RR varies too little to tell."""
        restart = self.series.restart
        fast = self.series.qt - estimate.predicted + self.fast(self.rr_variability, estimate.a)

        def local_error(a: float) -> Floats:
            error = fast - self.fast(self.rr_variability, a)
            return hamming_trend((error - hamming_trend(error, restart)) ** 2, restart, TRACK_BEATS)

        errors = np.nan_to_num([local_error(a) for a in A_GRID])
        best = errors.argmin(axis=0)
        middle = best.clip(1, A_GRID.size - 2)
        below, at, above = (errors[middle + k, np.arange(best.size)] for k in (-1, 0, 1))
        bend, step = below - 2 * at + above, A_GRID[1] - A_GRID[0]
        beats = _window_sum(self.series.measured.astype(float), restart, TRACK_BEATS)
        sharp = beats * bend * LOOSEST_A**2 > 2 * (at + FINEST_QT**2) * step**2
        sound = sharp & (best == middle) & (beats >= TREND_BEATS)
        return np.asarray(
            A_GRID[middle] + step * (below - above) / np.where(sound, 2 * bend, np.nan)
        )


def _standard_errors(jacobian: Floats, residual: Floats) -> Floats:
    """The larger of the errors for independent beats and for independent blocks of beats."""
    # A parameter without any effect gets a huge error here, where a plain inverse would fail.
    left, singular, right = np.linalg.svd(jacobian, full_matrices=False)
    influence = left / (singular + FINEST_QT**2) @ right
    plain = (np.mean(residual**2) + FINEST_QT) * (influence**2).sum(axis=0)
    starts = np.arange(0, residual.size, ERROR_BLOCK_BEATS)
    blocks = np.add.reduceat(influence * residual[:, None], starts)
    return np.asarray(np.sqrt(np.maximum(plain, (blocks**2).sum(axis=0))))
