"""R, Qon and Toff as Jacquemet 2011 (section 2.2) defines them, on any stack of beats."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from ecgqt._types import Floats, Indices, Samples
from ecgqt.waves.average.shapes import QRS_HALF
from ecgqt.waves.average.templates import QUIET
from ecgqt.waves.windows import (
    ANCHOR,
    TINY,
    as_signal,
    cut,
    last_true,
    magnitude,
    samples,
    smoothed,
)

Q_ONSET_SHARE = 0.02  # of the QRS peak (Jacquemet 2011)
T_SMOOTH_HZ = 15.0  # Jacquemet 2011, after Xue and Reddy 1998
ONSET_SEARCH = samples(0.014)  # how far the 2% point may lie from the located onset; chosen by eye
ONSET_RUN_SAMPLES = 3  # in a row must lie below 2% there; chosen by eye
FINAL_SLOPE_SPAN = samples(0.11)  # the final slope is steepest this near the T end; chosen by eye
FINAL_SLOPE_SHARE = 0.6  # of the steepest: a later descent this steep is final; chosen by eye
LONGEST_DESCENT = samples(0.15)  # from the T peak to the steepest point; chosen by eye
REST_AFTER = samples(0.02)  # the tangent's baseline is read this long after T end; chosen by eye
LONGEST_TAIL = samples(0.06)  # or up to this much later, if T is still falling; chosen by eye
TAIL_SLOPE_SHARE = 0.3  # of the final slope: with more left, T is still falling; chosen by eye
TAIL_SLOPE_REACH = samples(0.02)  # each way, over which those slopes are taken; chosen by eye


class Search(NamedTuple):
    """Where to look for the marks of each beat in a stack, in samples from its start."""

    onset: Floats
    t_from: Floats
    t_to: Floats
    rest: Floats  # where the baseline for the tangent is read


class Marks(NamedTuple):
    """The marks of each beat in a stack, in samples from its start; NaN where none is found."""

    r: Floats
    q_on: Floats
    t_peak: Floats
    t_half: Floats  # half the peak, on the way down (Cabasson 2012, section II)
    t_steepest: Floats
    t_off: Floats
    rest: Floats  # where the baseline was read
    qrs_height: Floats  # mV of vector magnitude
    t_height: Floats


def search_before(onset: Floats, t_end: Floats) -> Search:
    """Place the search for the final slope just before a located T end."""
    return Search(onset, t_end - FINAL_SLOPE_SPAN, t_end, t_end + REST_AFTER)


def place_marks(stack: Samples, search: Search) -> Marks:
    """Put the marks on each beat of a stack whose QRS lies at `ANCHOR`.

    R is the centre of gravity of the QRS, Qon the point before it at 2% of its peak, and Toff
    where the tangent at the steepest final slope of the 15 Hz low-passed T wave meets the
    baseline, all on the vector magnitude. Where noise keeps the magnitude above 2%, Qon stays
    at the located onset.
    """
    early = stack[..., : ANCHOR + QRS_HALF]
    qrs = magnitude(early - _level(stack, search.onset - QUIET / 2))
    core = qrs[:, ANCHOR - QRS_HALF :].astype(float) ** 2
    height = np.sqrt(core.max(axis=1))
    r = ANCHOR - QRS_HALF + core @ np.arange(2 * QRS_HALF) / (core.sum(axis=1) + TINY)
    q_on = _onset(qrs, Q_ONSET_SHARE * height, search.onset)

    slow = smoothed(stack, T_SMOOTH_HZ)
    rest = _settled(slow, search)
    wave = magnitude(slow - _level(slow, rest))
    peak, half, steepest, t_off = _final_slope(wave, search)
    return Marks(r, q_on, peak, half, steepest, t_off, rest, height, _at(wave, peak))


def _settled(slow: Samples, search: Search) -> Floats:
    """Read the baseline later where a broad T wave is still on its way down."""
    steepest = (search.t_from + search.t_to) / 2
    falling, still = (
        (_level(slow, at + TAIL_SLOPE_REACH) - _level(slow, at - TAIL_SLOPE_REACH))[..., 0]
        for at in (steepest, search.rest)
    )
    share = (falling * still).sum(axis=0) / ((falling * falling).sum(axis=0) + TINY)
    excess = np.clip((share - TAIL_SLOPE_SHARE) / TAIL_SLOPE_SHARE, 0, 1)
    return np.asarray(search.rest + LONGEST_TAIL * excess)


def _level(stack: Samples, centre: Floats) -> Samples:
    starts = np.arange(stack.shape[1]) * stack.shape[2] + centre - (QUIET - 1) / 2
    level: Samples = cut(as_signal(stack), starts, QUIET).mean(axis=2, keepdims=True)
    return level


def _at(rows: Samples, index: Floats | Indices) -> Floats:
    """Read each row at its own fractional index."""
    whole = np.clip(index.astype(np.int64), 0, rows.shape[1] - 2)
    here, ahead = (rows[np.arange(len(rows)), whole + step].astype(float) for step in (0, 1))
    value: Floats = here + (index - whole) * (ahead - here)
    return value


def _crossing(rows: Samples, index: Indices, level: Floats) -> Floats:
    """Return where each row passes `level` between `index` and the next sample."""
    here, ahead = _at(rows, index), _at(rows, index + 1)
    return np.asarray(index + np.clip((level - here) / (ahead - here + TINY), 0, 1), float)


def _onset(qrs: Samples, level: Floats, located: Floats) -> Floats:
    index = np.arange(qrs.shape[1])
    near = np.abs(index - located[:, None]) <= ONSET_SEARCH
    lately = maximum_filter1d(qrs, ONSET_RUN_SAMPLES, axis=1, origin=ONSET_RUN_SAMPLES // 2)
    under = near & (lately < level[:, None])
    return np.where(under.any(axis=1), _crossing(qrs, last_true(under), level), located)


def _final_slope(wave: Samples, search: Search) -> tuple[Floats, Floats, Floats, Floats]:
    index = np.arange(wave.shape[1])
    fall = -np.gradient(wave, axis=1)
    turning = np.zeros(wave.shape, bool)
    turning[:, 1:-1] = (fall[:, 1:-1] > fall[:, :-2]) & (fall[:, 1:-1] >= fall[:, 2:])
    allowed = (index >= search.t_from[:, None]) & (index <= search.t_to[:, None]) & (fall > 0)
    turning &= allowed
    plain = ~turning.any(axis=1)  # the slope only eases off: take it where the search begins
    turning[plain] = allowed[plain] & (np.cumsum(allowed[plain], axis=1) == 1)
    sharpest = np.where(turning, fall, 0).max(axis=1, keepdims=True)
    at = last_true(turning & (fall >= FINAL_SLOPE_SHARE * sharpest))
    before, middle, after = (_at(fall, at + step) for step in (-1, 0, 1))
    steepest = np.clip((after - before) / (4 * middle - 2 * (before + after) + TINY), -1, 1) + at
    t_off = steepest + _at(wave, steepest) / np.maximum(middle, TINY)

    earliest = np.maximum(at - LONGEST_DESCENT, ANCHOR + QRS_HALF)[:, None]
    peak = last_true((index < at[:, None]) & ((fall <= 0) | (index <= earliest)))
    level = _at(wave, peak) / 2
    below = (index > peak[:, None]) & (wave < level[:, None])
    half = np.where(below.any(axis=1), _crossing(wave, below.argmax(axis=1) - 1, level), np.nan)
    found = turning.any(axis=1)
    return _crossing(fall, peak, 0 * level), half, steepest, np.where(found, t_off, np.nan)
