"""The harmonic fit of a flutter wave in one window.

The QRS is cut out. What is left is fitted by flutter, baseline, and curves locked to the beat
before (T and U) and to the beat after (P). Those curves are free where such waves may lie and
tied to zero elsewhere, so a flutter locked to the beats is learnt from the TQ segments alone.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legval, legvander

from ecgqt._types import Floats, Mask, Samples
from ecgqt.preprocess.flutter.screening import (
    BLOCK_S,
    MIN_WAVE_MV,
    QRS_HALF_S,
    STEP,
    STEP_S,
    coarse,
    usual_t_end,
)
from ecgqt.recording import WORKING_FS_HZ

HALF_WINDOW_S = 10.0
HARMONICS = np.arange(1, 6)
RATES_HZ = np.arange(200, 372, 0.75) / 60  # a quarter of the window's resolution apart
MIN_BEATS = 5

_DEGREE = 4  # of the phase in time: follows a drifting rate
_PHASE_SD = np.array([0.02, 0.3, 0.2, 0.05, 0.02])  # cycles: one step of each of its terms
_WOBBLE_KNOTS = np.linspace(-1, 1, 41)  # every half second
_WOBBLE_SD = 0.04  # cycles from one knot to the next
_WOBBLE_GAIN = 0.85  # a wobble is kept if it leaves less than this share of the residual
NO_WOBBLE = np.zeros(len(_WOBBLE_KNOTS))
_LOCKED_S = 0.015  # RMS distance of the beats from whole numbers of cycles
_SAME_CYCLES = 0.6  # by which the beats and the wave may part in half a window
_KNOT_S = 0.024
_T_KNOTS, _P_KNOTS = np.arange(0.06, 0.72, _KNOT_S), np.arange(0.06, 0.3, _KNOT_S)
_T_ENDS_S = np.arange(0.22, 0.55, 0.04)  # after R: tried in turn
_T_FADE_S = 0.025
# Sizes that are expected, in SDs of the noise.
_T_SIZE, _U_SIZE, _P_SIZES, _FREE = 20.0, 0.1, (0.05, 2.0), 1e3
_T_SCATTER = 3.0  # of one T wave about the mean


class Fit(NamedTuple):
    """What one window says of the flutter wave.

    The wave's coefficients solve ``information @ wave = moments``; windows pool by adding both.
    """

    phase: Floats  # Legendre series of cycles across the window
    wobble: Floats  # cycles to add to it, as real flutter is not quite regular
    locked: bool  # the beats come at whole numbers of cycles
    information: Floats
    moments: Floats

    @property
    def period(self) -> float:
        """Seconds a cycle."""
        return float(HALF_WINDOW_S / self.phase[1])

    def solve(self) -> tuple[Floats, float]:
        """Return the wave's coefficients, and its RMS error in SDs of the noise."""
        return _solve_wave(self.information, self.moments)

    def blind(self) -> "Fit":
        """Return the phase alone, with no say on the wave."""
        return self._replace(information=0 * self.information, moments=0 * self.moments)


class Evidence(NamedTuple):
    """How like flutter a fit is."""

    amplitude: float  # mV of the fundamental in the largest lead
    explained: float  # share of the TQ segments' variance
    fundamental: float  # its share of the wave's power
    cycles: float  # in a long TQ segment
    irregular: float  # SD of RR, in cycles


def across(time: Floats, block: int) -> Floats:
    """Return seconds as -1 to 1 across a block's window."""
    return (time - (block + 0.5) * BLOCK_S) / HALF_WINDOW_S


def cycles_at(at: Floats, phase: Floats, wobble: Floats = NO_WOBBLE) -> Floats:
    """Return the phase at places across a window."""
    return np.asarray(legval(at, phase) + np.interp(at, _WOBBLE_KNOTS, wobble))


def harmonics(cycles: Floats) -> Floats:
    """Return samples x (cosine, sine) of each harmonic."""
    angle = (2 * np.pi * (cycles % 1)[:, None] * HARMONICS).astype(np.float32)
    return np.stack([np.cos(angle), np.sin(angle)], axis=2).reshape(len(cycles), -1)


def _solve_wave(information: Floats, moments: Floats) -> tuple[Floats, float]:
    covariance = np.linalg.inv(information + np.eye(len(information)) / _T_SIZE**2)
    return covariance @ moments, float(np.sqrt(np.trace(covariance) / 2))


def twice_a_beat(leads: Samples, beats: Floats) -> float:
    """Return how much of a steady fast beat, outside its QRS, repeats at half its interval.

    The best lead counts. Flutter with 2:1 block scores high, but so do a T and a P wave that
    happen to lie half an interval apart.
    """
    rr = np.diff(beats)
    if (
        len(rr) < MIN_BEATS
        or rr.std() > _LOCKED_S
        or not RATES_HZ[0] < 2 / rr.mean() < RATES_HZ[-1]
    ):
        return 0.0
    since = np.arange(QRS_HALF_S, rr.mean() - QRS_HALF_S, STEP_S / 2)
    index = np.rint((beats[:-1, None] + since) * WORKING_FS_HZ).astype(np.int64)
    beat = leads.take(index, axis=1, mode="clip").mean(axis=1).T
    basis = np.column_stack([harmonics(2 * since / rr.mean())[:, :4], np.ones(len(since))])
    wave, left, *_ = np.linalg.lstsq(basis, beat)
    large = np.hypot(*wave[:2]) > np.maximum(np.hypot(*wave[2:4]), MIN_WAVE_MV)
    return float(np.max(large * (1 - left / (len(since) * beat.var(axis=0) + 1e-12))))


def lock_to_beats(beats: Floats, block: int, period: float) -> tuple[Floats, Floats] | None:
    """Return the phase that puts every beat on a whole cycle, and its precision; or None."""
    at = across(beats, block)
    at = at[np.abs(at) <= 1]
    if len(at) < 2 * _DEGREE:
        return None
    counts = np.rint(np.diff(at) * HALF_WINDOW_S / period)
    steady = at * HALF_WINDOW_S / period
    late = np.append(0, np.cumsum(counts)) - steady
    terms = legvander(at, _DEGREE)
    stiffness = np.diag(np.append([0, 0], (_LOCKED_S / 3 / period / _PHASE_SD[2:]) ** 2))
    phase = np.linalg.solve(terms.T @ terms + stiffness, terms.T @ late)
    miss = np.sqrt(np.mean((late - terms @ phase) ** 2))
    if miss * period > _LOCKED_S or counts.min() < 2:
        return None
    phase[1] += HALF_WINDOW_S / period
    return phase, terms.T @ terms / (miss**2 + (0.001 / period) ** 2)


class Window:
    """The points of one block's window that lie between two QRS complexes."""

    def __init__(self, leads: Samples, beats: Floats, block: int) -> None:
        half = round(HALF_WINDOW_S / STEP_S)
        centre = round((block + 0.5) * BLOCK_S * WORKING_FS_HZ)
        starts = centre + STEP * np.arange(-half, half)
        grid = np.flatnonzero((starts >= 0) & (starts + STEP <= leads.shape[1]))
        values = coarse(leads[:, starts[grid[0]] : starts[grid[-1]] + STEP]).T
        time = (starts[grid] + (STEP - 1) / 2) / WORKING_FS_HZ
        self.block = block
        self.beats = beats = beats[(beats > time[0] - 1) & (beats < time[-1] + 1)]
        edges = np.concatenate([[np.inf], beats, [-np.inf]])
        segment = np.searchsorted(beats, time)
        since, until = time - edges[segment], edges[segment + 1] - time
        kept = (since > QRS_HALF_S) & (until > QRS_HALF_S)
        self.grid, self.time, self.segment = grid[kept], time[kept], segment[kept]
        self.at = across(self.time, block)
        self.since, self.until = since[kept], until[kept]
        self.values = values[kept].astype(np.float64)
        self.usable = len(beats) >= MIN_BEATS and kept.sum() > 10 * MIN_BEATS

    def tq(self) -> Mask:
        """Return which points lie after the usual T end."""
        return np.asarray(self.since > usual_t_end(np.diff(self.beats).mean()))

    def in_tq(self, values: Floats) -> Floats:
        """Return the points of the TQ segments, less each segment's mean."""
        tq = self.tq()
        segment = self.segment[tq]
        member = segment == np.unique(segment)[:, None]
        return np.asarray(values[tq] - member.T @ (member @ values[tq] / member.sum(1)[:, None]))


def fit_window(window: Window, near: float | None = None) -> tuple[Fit, Evidence]:
    """Fit the flutter wave, with a period within 5% of `near` if that is given."""
    t_end = float(usual_t_end(np.diff(window.beats).mean()))
    others = _other_waves(window)
    weights = (1 + (_T_SCATTER * _t_wave(window.since, t_end)) ** 2) ** -0.5
    sizes = _sizes(others.shape[1], t_end, _P_SIZES[0])
    model = _Model(others, weights, sizes)
    period = _best_period(window, model, near)
    lock = lock_to_beats(window.beats, window.block, period)
    if lock and abs(lock[0][1] - HALF_WINDOW_S / period) > _SAME_CYCLES:
        lock = None
    phase = lock[0] if lock else np.eye(_DEGREE + 1)[1] * HALF_WINDOW_S / period
    phase = _follow_phase(window, model, phase, lock)

    basis = harmonics(cycles_at(window.at, phase))
    weights = weights * _segment_weights(window, model, basis)
    model = _Model(others, weights, sizes)
    wobble = _wobble(window, model, phase)
    basis = harmonics(cycles_at(window.at, phase, wobble))
    model = _Model(others, weights, _likeliest_sizes(window.values, others, weights, basis))
    if not wobble.any():
        phase = _follow_phase(window, model, phase, lock)
    basis = harmonics(cycles_at(window.at, phase, wobble))
    fit = Fit(phase, wobble, lock is not None, *model.equations(basis, window.values))
    return fit, _evidence(window, fit, basis)


class _Model:
    """Least squares in which the other waves take their share."""

    def __init__(self, others: Floats, weights: Floats, sizes: Floats) -> None:
        self.weights = weights[:, None] ** 2
        self.weighted = others * self.weights
        self.inverse = np.linalg.inv(others.T @ self.weighted + np.diag(sizes**-2))

    def free(self, columns: Floats) -> Floats:
        """Return the columns less the other waves, times the weights."""
        return columns * self.weights - self.weighted @ (self.inverse @ (self.weighted.T @ columns))

    def equations(self, basis: Floats, values: Floats) -> tuple[Floats, Floats]:
        """Return the information and the moments of a wave."""
        both, count = np.hstack([basis, values]), basis.shape[1]
        shared = self.weighted.T @ both
        products = (basis * self.weights).T @ both - shared[:, :count].T @ self.inverse @ shared
        return products[:, :count], products[:, count:]

    def wave(self, basis: Floats, values: Floats) -> Floats:
        """Return the coefficients of the wave that fits best."""
        return _solve_wave(*self.equations(basis, values))[0]


def _tents(at: Floats, knots: Floats) -> Floats:
    place = np.interp(at, knots, np.arange(len(knots)))
    tents, rows, left = np.zeros((len(at), len(knots) + 1)), np.arange(len(at)), place.astype(int)
    tents[rows, left], tents[rows, left + 1] = 1 - (place - left), place - left
    return tents[:, :-1]


def _other_waves(window: Window) -> Floats:
    t_wave, p_wave = _tents(window.since, _T_KNOTS), _tents(window.until, _P_KNOTS)
    return np.hstack([t_wave, p_wave, _tents(window.time, window.beats)])


def _t_wave(since: Floats, t_end: float) -> Floats:
    return np.asarray(np.exp(-np.maximum(since - t_end + 2 * _T_FADE_S, 0) / _T_FADE_S))


def _sizes(count: int, t_end: float, p_size: float) -> Floats:
    t_wave = _U_SIZE + _T_SIZE * _t_wave(_T_KNOTS, t_end)
    p_wave = np.append(np.full(len(_P_KNOTS) - 1, p_size), _P_SIZES[0])
    return np.concatenate([t_wave, p_wave, np.full(count - len(t_wave) - len(p_wave), _FREE)])


def _likeliest_sizes(values: Floats, others: Floats, weights: Floats, basis: Floats) -> Floats:
    """Choose where T ends, and whether there is a P wave, by marginal likelihood."""
    count = len(_T_KNOTS) + len(_P_KNOTS)
    rest = np.hstack([others[:, count:], basis])
    model = _Model(rest, weights, np.full(rest.shape[1], _FREE))
    freed = model.free(others[:, :count])
    trials = np.array([_sizes(others.shape[1], end, p) for end in _T_ENDS_S for p in _P_SIZES])
    sizes, moments = trials[:, :count], freed.T @ values
    normal = freed.T @ others[:, :count] + np.eye(count) / sizes[:, None] ** 2
    taken = (moments * np.linalg.solve(normal, moments[None])).sum(axis=(1, 2))
    left = np.maximum((model.free(values) * values).sum() - taken, 1e-12)
    cost = len(values) * np.log(left) + np.linalg.slogdet(normal)[1] + 2 * np.log(sizes).sum(axis=1)
    return np.asarray(trials[cost.argmin()])


@cache
def _tones() -> tuple[Samples, Samples]:
    """Return the window's grid x (cosine, sine) of each rate, and their squares."""
    angle = 2 * np.pi * np.outer(np.arange(0, 2 * HALF_WINDOW_S, STEP_S), RATES_HZ)
    tones = np.hstack([np.cos(angle), np.sin(angle)]).astype(np.float32)
    return tones, tones**2


def _best_period(window: Window, model: _Model, near: float | None) -> float:
    tones, squares = _tones()

    def on_grid(columns: Floats) -> Samples:
        spread = np.zeros((len(tones), columns.shape[1]), np.float32)
        spread[window.grid] = columns
        return spread.T

    shared = on_grid(model.weighted) @ tones
    energy = (on_grid(model.weights) @ squares)[0] - (shared * (model.inverse @ shared)).sum(axis=0)
    moments = ((on_grid(model.free(window.values)) @ tones) ** 2).sum(axis=0)
    power = moments.reshape(2, -1).sum(axis=0) / (energy.reshape(2, -1).sum(axis=0) + 1)
    if near is not None:
        power *= np.abs(RATES_HZ * near - 1) < 0.05
    return float(1 / RATES_HZ[power.argmax()])


def _follow_phase(
    window: Window, model: _Model, phase: Floats, lock: tuple[Floats, Floats] | None
) -> Floats:
    """Refine the phase by Gauss-Newton steps, held near the beats' if they are locked."""
    terms = legvander(window.at, _DEGREE)
    for _ in range(3):
        normal, pull, _ = _phase_equations(window, model, terms @ phase, terms)
        if lock:
            normal, pull = normal + lock[1], pull + lock[1] @ (lock[0] - phase)
        phase = phase + np.linalg.solve(normal + np.diag(_PHASE_SD**-2), pull)
    return phase


def _wobble(window: Window, model: _Model, phase: Floats) -> Floats:
    """Fit a random walk about the phase, and return it if it explains much."""
    terms, smooth = _tents(window.at, _WOBBLE_KNOTS), cycles_at(window.at, phase)
    steps = np.diff(np.eye(len(NO_WOBBLE)), axis=0) / _WOBBLE_SD
    prior = steps.T @ steps + np.eye(len(NO_WOBBLE)) / _PHASE_SD[1] ** 2
    wobble, noises = NO_WOBBLE, []
    for _ in range(4):
        normal, pull, noise = _phase_equations(window, model, smooth + terms @ wobble, terms)
        wobble = wobble + np.linalg.solve(normal + prior, pull - prior @ wobble)
        noises.append(noise)
    return wobble if noises[-1] < _WOBBLE_GAIN * noises[0] else NO_WOBBLE


def _phase_equations(
    window: Window, model: _Model, cycles: Floats, terms: Floats
) -> tuple[Floats, Floats, float]:
    """Return the normal equations for adding `terms` to the phase, and the noise in mV^2."""
    basis = harmonics(cycles)
    wave = model.wave(basis, window.values)
    axis = np.linalg.svd(wave[:2])[2][0]
    left = model.free((window.values @ axis - basis @ (wave @ axis))[:, None])[:, 0]
    # Neighbouring points share their noise, so about three count as one.
    noise = 3 * float(np.mean(left**2 / model.weights[:, 0])) + 1e-12
    cosine, sine = (wave @ axis).reshape(-1, 2).T * 2 * np.pi * HARMONICS
    slope = basis @ np.column_stack([sine, -cosine]).ravel()
    change = slope[:, None] * terms
    return change.T @ (model.weights * change) / noise, change.T @ left / noise, noise


def _segment_weights(window: Window, model: _Model, basis: Floats) -> Floats:
    """Weigh down the beats that fit badly: ectopic ones, and bursts of noise."""
    wave = model.wave(basis, window.values)
    left = (model.free(window.values - basis @ wave) ** 2 / model.weights).sum(axis=1)
    count = np.bincount(window.segment)
    power = np.bincount(window.segment, left) / np.maximum(count, 1) + 1e-12
    usual = np.median(power[count > 0])
    return np.asarray(np.sqrt(np.minimum(1.5 * usual / power, 1))[window.segment])


def _evidence(window: Window, fit: Fit, basis: Floats) -> Evidence:
    wave, _ = fit.solve()
    rr = np.diff(window.beats)
    # Judged along the wave's own axis, so that leads without it have no say.
    axis = np.linalg.svd(wave[:2])[2][0]
    seen, expected = window.values @ axis, basis @ wave @ axis
    tq = window.tq()
    explained = 0.0
    if len(np.unique(window.segment[tq])) > 1:
        level = np.bincount(window.segment[tq], (seen - expected)[tq])
        count = np.bincount(window.segment[tq])
        middle = np.bincount(window.segment[tq], window.time[tq])[count > 0] / count[count > 0]
        seen = seen - np.interp(window.time, middle, level[count > 0] / count[count > 0])
        before, after = (window.in_tq(np.column_stack([seen, seen - expected])) ** 2).sum(axis=0)
        explained = float(1 - after / (before + 1e-12))
    power = (wave @ axis) ** 2
    return Evidence(
        amplitude=float(np.hypot(*wave[:2]).max()),
        explained=explained,
        fundamental=float(power[:2].sum() / (power.sum() + 1e-12)),
        cycles=float((np.quantile(rr, 0.9) - QRS_HALF_S - usual_t_end(rr.mean())) / fit.period),
        irregular=float(rr.std() / fit.period),
    )
