"""Slow trends in time, and the load and recovery of an exercise test."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ecgqt._types import Floats
from ecgqt.errors import InputError

GRID_HZ = 7.0  # Varadarajan 2009, section 3
TREND_HZ = 0.008  # Varadarajan 2009, section 3
TREND_ORDER = 2  # Butterworth, run both ways; chosen by eye: a higher order rings after a step
TREND_PADDING_PERIODS = 3  # numerical: the filter settles within these
RECOVERED_SHARE = 0.95  # of RR; Varadarajan 2009, Figure 3
ONSET_SHARE = 0.1  # of the fall in RR, where the load has begun; chosen by eye
LEAST_CHANGE = 1.15  # RR, at rest and recovered, over RR at the peak; chosen by eye
LONGEST_PHASE_S = 2400.0  # chosen by eye: rest and recovery are sought this near the peak
SHORTEST_TEST_S = 2 / TREND_HZ  # the trend cannot follow a quicker test
LONGEST_TEST_S = 2 * 3600.0  # chosen by eye: a longer recording is a Holter
LONGEST_PEAK_RR_S = 0.6  # 100 bpm; chosen by eye, to tell exercise from a tilt
MILD_PEAK_RR_S = 0.75  # 80 bpm is exercise after a large rise; tuned on the MIT-BIH ST Change tests
PLAIN_PEAK_RR_S = 0.63  # and 95 bpm after any; tuned on the same
SHORTEST_LOAD_S = 150.0  # chosen by eye: under one stage of a treadmill protocol
MOST_IRREGULARITY = 0.08  # median change of RR from beat to beat, as a share; chosen by eye
LEAST_EXERCISE_RISE = 1.3  # RR at rest over RR at the peak; chosen by eye, for the same


@dataclass(frozen=True, eq=False)
class Phases:
    """The trend of RR on an even grid of times, and the landmarks on it, as indices."""

    time: Floats
    rr: Floats
    rest: int  # the longest RR before the peak
    load: int
    peak: int
    recovery: int  # RR is back at 95% of `recovered_rr`
    recovered_rr: float
    notes: tuple[str, ...]


def slow_trend(values: Floats) -> Floats:
    """Low-pass an even series at 0.008 Hz without delay, mirroring it at its ends."""
    from scipy.signal import butter, sosfiltfilt

    sections = butter(TREND_ORDER, TREND_HZ, fs=GRID_HZ, output="sos")
    padding = min(values.size - 1, round(TREND_PADDING_PERIODS * GRID_HZ / TREND_HZ))
    return np.asarray(sosfiltfilt(sections, values, padtype="even", padlen=padding))


def find_phases(beat_time: Floats, rr: Floats) -> Phases:
    """Find the deepest fall of RR that is followed by a recovery, or refuse the recording."""
    from scipy.signal import find_peaks

    duration = beat_time[-1] - beat_time[0]
    if duration < SHORTEST_TEST_S:
        raise InputError(
            f"The {rr.size} beats span {duration:.0f} s, too short to show load and recovery; "
            f"give an exercise test of {SHORTEST_TEST_S:.0f} s or more."
        )
    time = np.arange(beat_time[0], beat_time[-1], 1 / GRID_HZ)
    trend = np.maximum(slow_trend(np.interp(time, beat_time, rr)), rr.min())
    found: Any
    peaks, found = find_peaks(
        -np.log(trend), prominence=np.log(LEAST_CHANGE), wlen=round(2 * LONGEST_PHASE_S * GRID_HZ)
    )
    if peaks.size == 0:
        raise InputError(
            f"No load and recovery were found: the trend of heart rate ({60 / trend.max():.0f} to "
            f"{60 / trend.min():.0f} bpm) never rises by {LEAST_CHANGE - 1:.0%} and falls again; "
            "give a whole exercise test."
        )
    best = np.argmax(found["prominences"])
    peak, rest, end = (int(x[best]) for x in (peaks, found["left_bases"], found["right_bases"]))
    onset_rr = trend[rest] - ONSET_SHARE * (trend[rest] - trend[peak])
    load = int(np.flatnonzero(trend[:peak] >= onset_rr)[-1])
    recovery = peak + int(np.argmax(trend[peak:] >= RECOVERED_SHARE * trend[end]))
    under_load = rr[(beat_time >= time[load]) & (beat_time <= time[recovery])]
    _require_exertion(float(trend[rest]), float(trend[peak]), under_load)
    notes = []
    if time[peak] - time[load] < SHORTEST_LOAD_S:
        notes.append(
            f"Heart rate rises in only {time[peak] - time[load]:.0f} s, as in a tilt or a run of "
            "tachycardia. The index means little unless this was an exercise test."
        )
    if peaks.size > 1:
        notes.append(
            f"Heart rate rises and falls {peaks.size} times; the largest rise, which peaks at "
            f"{time[peak]:.0f} s, was taken as the exercise."
        )
    if trend[end] < (trend[rest] + trend[peak]) / 2:
        notes.append("RR recovers less than half of its fall, so the recovery is incomplete.")
    return Phases(time, trend, rest, load, peak, recovery, float(trend[end]), tuple(notes))


def _require_exertion(rest_rr: float, peak_rr: float, rr: Floats) -> None:
    """Refuse a rise of rate, through these `rr`, that exercise did not cause."""
    cure = "give an exercise test in sinus rhythm"
    large = rest_rr >= LEAST_EXERCISE_RISE * peak_rr
    if peak_rr > (MILD_PEAK_RR_S if large else PLAIN_PEAK_RR_S):
        raise InputError(
            f"No exercise was found: heart rate rises from {60 / rest_rr:.0f} and peaks at "
            f"{60 / peak_rr:.0f} bpm, as it may at rest; {cure}."
        )
    if np.median(np.abs(np.diff(np.log(rr)))) > MOST_IRREGULARITY:
        raise InputError(
            f"No exercise was found: the rhythm is irregular where it is fast; {cure}."
        )


def is_exercise_test(times: Floats, rr: Floats) -> bool:
    """Tell an exercise test from a tilt test and a Holter, all of which may have phases."""
    duration = times[-1] - times[0]
    if not SHORTEST_TEST_S <= duration <= LONGEST_TEST_S or rr.min() > LONGEST_PEAK_RR_S:
        return False
    try:
        phases = find_phases(times, rr)
    except InputError:
        return False
    rest, peak = phases.rr[phases.rest], phases.rr[phases.peak]
    return bool(peak <= LONGEST_PEAK_RR_S and rest >= LEAST_EXERCISE_RISE * peak)
