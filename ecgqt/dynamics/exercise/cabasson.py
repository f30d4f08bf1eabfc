"""The fast and the slow adaptation of QT to RR (Cabasson 2012)."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from numbers import Integral
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ecgqt._display import Shown
from ecgqt._types import Floats, Mask
from ecgqt.dynamics.exercise.phases import find_phases
from ecgqt.dynamics.memory import FastSlow, unbroken_runs
from ecgqt.dynamics.series import TIMING_SD_S, Series, check_series
from ecgqt.errors import InputError

TREND_BEATS = 25  # Cabasson 2012, section III-C
A_GRID = np.linspace(-0.9, 0.9, 37)  # the range of Cabasson 2012, section III-A
C_GRID = 1 - np.geomspace(0.1, 0.001, 12)  # the range of Cabasson 2012, section III-B
TRANSIENT_BEATS = 30  # left out as the load begins; Cabasson 2012, section IV-B
LEAST_BEATS = 60  # with a QT; chosen by eye: ten for each unknown
ERROR_BLOCK_BEATS = 100  # chosen by eye: residuals drift together for about this long
TRACK_BEATS = 201  # the window in which `a` is followed; chosen by eye
MIXED_PENALTY = 3  # times BIC's; chosen by eye: on a ramp, a free fast share takes the place of c
FINEST_QT_S = 1e-6  # numerical: a smaller residual is rounding
LEAST_TREND_RANGE = 0.1  # of the mean RR; chosen by eye: with less, QT's own drift decides c
LEAST_TIME_CONSTANTS = 3  # in the longest run of beats; chosen by eye
LOOSEST_A = 0.05  # standard error beyond which `a` says nothing; chosen by eye
LOOSEST_C = 0.25  # the same for c, as a share of 1 - c; chosen by eye
A_AT_END = 1e-3  # numerical: `a` this near an end of its range is on it
C_AT_END = 1e-5  # numerical: the same for c
NEGATIVE_A_ERRORS = 2  # standard errors below zero at which `a` is negative; chosen by eye
NOTED_MISSING_SHARE = 0.2  # of the beats, without a QT; chosen by eye
POOR_NMSE = 1e-3  # chosen by eye: an RMS error of 3% of QT; the paper's worst is 1.49e-4

Spans = Mapping[str, tuple[int, int]]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FastSlowFit(Shown):
    """Cabasson's model, fitted to one series.

    Attributes
    ----------
    a, c : float
        The slope of the restitution curve (Eq. 8), and the pole of the slow filter (Eq. 9).
        This `c` is near 1: it answers to ``1 - c`` of `fit_qtc`.
    a_error, c_error : float
        Their approximate standard errors, if the model holds.
    nmse : float
        Eq. 11, over the beats that have a QT.
    predicted : ndarray
        The model's QT for every beat, in s.
    a_by_beat : ndarray
        `a` in a window of 201 beats around each beat; NaN where the data do not fix it.
    drive : {"variability", "split", "whole", "mixed"}
        What drives the filters: see `fit_fast_slow`.
    beats : int
        How many beats have a QT.
    mean_rr : float
        In s.
    span : tuple of int
        The first beat, and one past the last, in the series given.
    pieces : dict of str to FastSlowFit
        The fit of each phase, if `phases` was given.
    piecewise_nmse : float or None
        Eq. 11 over all the pieces.
    notes : tuple of str
        Cautions.
    """

    a: float
    c: float
    a_error: float
    c_error: float
    nmse: float
    predicted: Floats
    a_by_beat: Floats
    drive: str
    beats: int
    mean_rr: float
    span: tuple[int, int]
    pieces: dict[str, "FastSlowFit"] = field(default_factory=dict)
    piecewise_nmse: float | None = None
    notes: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Return the headline figures, ready for JSON."""
        plain = ("a", "c", "a_error", "c_error", "nmse", "drive", "beats", "piecewise_nmse")
        return {name: getattr(self, name) for name in plain} | {
            "mean_rr_ms": self.mean_rr * 1e3,
            "span": list(self.span),
            "pieces": {name: piece.to_dict() for name, piece in self.pieces.items()},
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        figures = f"a {self.a:.3f}, c {self.c:.4f}, NMSE {self.nmse:.2e}"
        return f"<FastSlowFit: {figures}, {len(self.notes)} notes>"


def fit_fast_slow(
    qt: ArrayLike,
    rr: ArrayLike,
    *,
    restart: ArrayLike | None = None,
    phases: Spans | Literal["auto"] | None = None,
    joint: bool = True,
) -> FastSlowFit:
    """Fit QT as the sum of a fast and a slow response to RR.

    Follows Cabasson, Meste and Vesin, IEEE Trans Biomed Eng 59:956 (2012), Eqs. 8, 9 and 11, with
    initial conditions by least squares. The paper's RR(n) is ``rr[n + 1]`` here.

    Parameters
    ----------
    qt, rr : array_like
        Each beat's QT (NaN if missing) and the interval before it, in s.
    restart : array_like of bool, optional
        True on the first beat after a gap, where both filters get new initial conditions.
    phases : "auto" or dict, optional
        Also fit piece by piece. "auto" finds rest, exercise and recovery; a dict goes from a name
        to its first beat and one past its last.
    joint : bool
        False is the paper: `a` from the variability of QT, then `c` from its trend. That biases
        `c`, so by default both are then refined against QT itself. The refinement picks what
        drives the filters: the "variability" of RR and RR; variability and trend ("split"); the
        "whole" RR for both (Eq. 5); or the first, with a fitted fast share of the trend ("mixed").

    Raises
    ------
    InputError
        If fewer than 60 beats have a QT, RR does not vary, or "auto" finds no exercise.
    """
    series = check_series(qt, rr, restart)
    whole = _fit(series, (0, series.rr.size), joint)
    if phases is None:
        return whole
    spans, notes = _spans(series, phases)
    pieces, error, size = {}, 0.0, 0.0
    for name, span in spans.items():
        try:
            pieces[name] = piece = _fit(series, span, joint)
        except InputError as refusal:
            notes.append(f"The phase {name!r} was not fitted. {refusal}")
            continue
        energy = float(np.nansum(series.qt[slice(*span)] ** 2))
        error, size = error + piece.nmse * energy, size + energy
        notes += [f"In the phase {name!r}: {note}" for note in piece.notes]
    nmse = error / size if pieces else None
    return replace(whole, pieces=pieces, piecewise_nmse=nmse, notes=(*whole.notes, *notes))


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
            error = np.nanmean((self.series.qt - estimate.predicted) ** 2) + FINEST_QT_S**2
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
        sharp = beats * bend * LOOSEST_A**2 > 2 * (at + FINEST_QT_S**2) * step**2
        sound = sharp & (best == middle) & (beats >= TREND_BEATS)
        return np.asarray(
            A_GRID[middle] + step * (below - above) / np.where(sound, 2 * bend, np.nan)
        )


def _standard_errors(jacobian: Floats, residual: Floats) -> Floats:
    """The larger of the errors for independent beats and for independent blocks of beats."""
    # A parameter without any effect gets a huge error here, where a plain inverse would fail.
    left, singular, right = np.linalg.svd(jacobian, full_matrices=False)
    influence = left / (singular + FINEST_QT_S**2) @ right
    plain = (np.mean(residual**2) + FINEST_QT_S) * (influence**2).sum(axis=0)
    starts = np.arange(0, residual.size, ERROR_BLOCK_BEATS)
    blocks = np.add.reduceat(influence * residual[:, None], starts)
    return np.asarray(np.sqrt(np.maximum(plain, (blocks**2).sum(axis=0))))


def _spans(series: Series, phases: Spans | str) -> tuple[Spans, list[str]]:
    size = series.rr.size
    if isinstance(phases, Mapping):
        return {name: _checked_span(name, span, size) for name, span in phases.items()}, []
    if not isinstance(phases, str) or phases != "auto":
        raise InputError("phases must be 'auto', or a dict such as {'rest': (0, 420)} of beats.")
    time = np.cumsum(series.rr) - series.rr[0]
    found = find_phases(time, series.rr)
    load, peak = np.searchsorted(time, found.time[[found.load, found.peak]]).tolist()
    margin = TRANSIENT_BEATS // 2
    rest, exercise = (0, max(load - margin, 0)), (min(load + margin, peak), peak)
    return {"rest": rest, "exercise": exercise, "recovery": (peak, size)}, list(found.notes)


def _checked_span(name: str, span: object, size: int) -> tuple[int, int]:
    match span:
        case [Integral() as start, Integral() as stop] if 0 <= int(start) < int(stop) <= size:
            return int(start), int(stop)
    raise InputError(
        f"The phase {name!r} is {span!r}; give its first beat and one past its last, as whole "
        f"numbers from 0 to {size}."
    )


def _fit(whole: Series, span: tuple[int, int], joint: bool) -> FastSlowFit:
    rows = slice(*span)
    series = Series(whole.qt[rows], whole.rr[rows], whole.restart[rows])
    beats = series.measured_qt.size
    needed = LEAST_BEATS + 2 * int(series.restart[1:].sum())  # two initial conditions a gap
    if beats < needed:
        raise InputError(f"Only {beats} beats have a QT; Cabasson's model needs {needed} or more.")
    if series.rr[series.measured].std() < TIMING_SD_S:
        raise InputError("RR does not vary, so QT has nothing to adapt to; give a change of rate.")
    model = Adaptation(series)
    estimate = model.fit_jointly() if joint else model.fit_in_two_steps()
    nmse = float(np.nansum((series.qt - estimate.predicted) ** 2) / np.nansum(series.qt**2))
    return FastSlowFit(
        a=estimate.a,
        c=estimate.c,
        a_error=estimate.a_error,
        c_error=estimate.c_error,
        nmse=nmse,
        predicted=estimate.predicted,
        a_by_beat=model.follow_a(estimate),
        drive=estimate.drive.value,
        beats=beats,
        mean_rr=float(series.rr.mean()),
        span=span,
        notes=_cautions(model, estimate, nmse),
    )


def _cautions(model: Adaptation, estimate: Estimate, nmse: float) -> tuple[str, ...]:
    a, a_error, c, series = estimate.a, estimate.a_error, estimate.c, model.series
    trend, missing = model.rr_trend[series.measured], 1 - series.measured.mean()
    longest = max(run.stop - run.start for run in model.runs)
    doubts_of_c = {
        "heart rate hardly changes": np.ptp(trend) < LEAST_TREND_RANGE * trend.mean(),
        "it is at an end of its range": np.abs(c - C_GRID[[0, -1]]).min() <= C_AT_END,
        "the series is too short for so slow a response": longest * (1 - c) < LEAST_TIME_CONSTANTS,
        "its standard error is large": estimate.c_error > LOOSEST_C * (1 - c),
    }
    doubts_of_a = {
        "RR varies too little from beat to beat": a_error > LOOSEST_A,
        "it is at an end of its range": np.isclose(abs(a), A_GRID[-1], atol=A_AT_END),
        "it is negative, which no restitution curve gives": a < -NEGATIVE_A_ERRORS * a_error,
    }
    others = {
        "The recording has gaps; both filters start afresh after each.": len(model.runs) > 1,
        f"{missing:.0%} of the beats have no QT.": missing > NOTED_MISSING_SHARE,
        f"The model fits poorly (NMSE {nmse:.1e}); look for wrong QTs.": nmse > POOR_NMSE,
    }
    notes = [
        f"Do not rely on {name}: {next(filter(doubts.get, doubts))}."
        for name, doubts in (("a", doubts_of_a), ("c", doubts_of_c))
        if any(doubts.values())
    ]
    return (*notes, *filter(others.get, others))
