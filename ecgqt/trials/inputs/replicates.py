"""Choose the strips that stand for a time point of a long recording, by rate and noise alone.

No standard says what "steady" means. Only whether a beat has a QT counts, never how long it is.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgqt._types import Floats, Indices, Mask
from ecgqt.beats import REASON_NAMES, Beats, Reason
from ecgqt.recording import STRIP_S, Recording

HISTORY_S = 120.0  # physiological: about the time that QT takes to follow the rate
LEAST_HISTORY_S = 30.0  # chosen by eye: with less, nothing shows that the rate was steady
STEADY_BPM = 5.0  # of a strip's rate from that before it; chosen by eye
LEAST_MEASURED_SHARE = 0.8  # of a strip's beats; chosen by eye
LEAST_FILLED_SHARE = 0.75  # of a strip, by its beats' RR; chosen by eye
AFTER_ECTOPIC_S = 5.0  # chosen by eye: for so long an ectopic beat disturbs the rate
NOISE_PERCENTILE = 70  # of each second; physiological: the QRS takes less than the rest
MOST_NOISE_RATIO = 2.5  # to the quietest strip of the window; chosen by eye
LEAST_NOISE_MV = 0.005  # chosen by eye: a recorder's step, under which all strips are quiet
_ECTOPIC = REASON_NAMES[[Reason.ABNORMAL_SHAPE, Reason.PREMATURE, Reason.AFTER_PREMATURE]]


class Strips(NamedTuple):
    """Strips of one recording. Each holds the beats from `first` to just before `stop`."""

    start_s: Floats
    first: Indices
    stop: Indices
    rate_step_bpm: Floats  # from the minutes before
    fault: NDArray[np.str_]  # why it cannot serve; empty if it can

    def tally(self, flags: Mask) -> Floats:
        """Return how many of each strip's beats are flagged."""
        return _sums(flags, self.first, self.stop)

    def means(self, values: Floats) -> Floats:
        """Return each strip's mean of a value for each beat, leaving out NaN."""
        known = np.isfinite(values)
        count = self.tally(known)
        total = _sums(np.where(known, values, 0), self.first, self.stop)
        return np.where(count > 0, total / np.maximum(count, 1), np.nan)

    def only(self, kept: Mask | Indices) -> "Strips":
        """Return some of the strips."""
        return Strips._make(column[kept] for column in self)


def strips_between(beats: Beats, start_s: float, stop_s: float) -> Strips:
    """Lay strips end to end, back from `stop_s`, and judge each."""
    count = max(int((stop_s - max(start_s, 0)) // STRIP_S), 0)
    starts = stop_s - STRIP_S * np.arange(count, 0, -1)
    offsets = (-HISTORY_S, -AFTER_ECTOPIC_S, 0, STRIP_S)
    long_before, just_before, first, stop = np.searchsorted(beats.r, np.add.outer(offsets, starts))
    true_rr = np.where(beats.rr_repaired, 0, beats.rr)

    def rate(begin: Indices, end: Indices) -> tuple[Floats, Floats]:
        seconds = _sums(true_rr, begin, end)
        return 60 * _sums(~beats.rr_repaired, begin, end) / np.maximum(seconds, 1), seconds

    (own, filled_s), (earlier, history_s) = rate(first, stop), rate(long_before, first)
    broken = beats.rr_repaired | (beats.reason == REASON_NAMES[Reason.MISSING_SAMPLES])
    faults = {
        "a gap": (filled_s < LEAST_FILLED_SHARE * STRIP_S) | (_sums(broken, first, stop) > 0),
        "an ectopic beat": _sums(np.isin(beats.reason, _ECTOPIC), just_before, stop) > 0,
        "too few beats with a QT": (
            _sums(beats.valid, first, stop) < LEAST_MEASURED_SHARE * (stop - first)
        ),
        "too little signal before it": history_s < LEAST_HISTORY_S,
        "an unsteady rate": np.abs(own - earlier) > STEADY_BPM,
    }
    fault = np.select(list(faults.values()), list(faults), "")
    return Strips(starts, first, stop, own - earlier, fault)


def with_noise(strips: Strips, recording: Recording | None) -> tuple[Strips, Floats]:
    """Rule out the strips that are far noisier than the best, and return each one's noise in mV."""
    noise, usable = np.full(len(strips.fault), np.nan), strips.fault == ""
    if recording is None or not usable.any():
        return strips, noise
    noise[usable] = [_noise_mv(recording, start) for start in strips.start_s[usable]]
    noisy = _relative(noise) > MOST_NOISE_RATIO
    return strips._replace(fault=np.where(noisy, "much noise", strips.fault)), noise


def best_rows(strips: Strips, noise: Floats, count: int) -> Indices:
    """Return the `count` steadiest and quietest usable strips, in order of time."""
    penalty = np.abs(strips.rate_step_bpm) / STEADY_BPM + np.nan_to_num(_relative(noise))
    ranked = np.lexsort((-strips.start_s, penalty))  # among equals, the nearest to the time point
    return np.sort(ranked[strips.fault[ranked] == ""][:count])


def _relative(noise: Floats) -> Floats:
    quietest = noise[np.isfinite(noise)].min(initial=np.inf)
    return np.asarray(noise / max(quietest, LEAST_NOISE_MV))


def shortfall(strips: Strips, beats: Beats) -> str:
    """Say why `strips` gave too few replicates."""
    if not strips.fault.size:
        return f"less than {STRIP_S:g} s lie between it and the start, or the time point before"
    faults = Counter(filter(None, strips.fault.tolist())).most_common()
    if not faults:
        return f"its window holds only {strips.fault.size} strips"
    text = ", ".join(f"{count} had {fault}" for fault, count in faults)
    reasons = Counter(filter(None, beats.reason[strips.first[0] : strips.stop[-1]]))
    commonest = f" (beats withheld mostly as {reasons.most_common(1)[0][0]})" if reasons else ""
    return f"of the {strips.fault.size} strips in its window, {text}{commonest}"


def _sums(values: Floats | Mask, first: Indices, stop: Indices) -> Floats:
    total = np.append(0.0, np.cumsum(values))
    return np.asarray(total[stop] - total[first])


def _noise_mv(recording: Recording, start_s: float) -> float:
    """The roughness of the signal between QRS complexes, as an RMS over seconds and leads."""
    second, first = int(recording.fs), round(start_s * recording.fs)
    samples = recording.samples(first, first + int(STRIP_S) * second)
    seconds = samples[: len(samples) // second * second].reshape(-1, second, samples.shape[1])
    turns = np.abs(np.nan_to_num(np.diff(seconds, 2, axis=1)))
    return float(np.sqrt(np.mean(np.percentile(turns, NOISE_PERCENTILE, axis=1) ** 2)))
