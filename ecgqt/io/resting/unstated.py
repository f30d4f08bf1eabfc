"""Tell from the signal what a file leaves out: its gain, and which leads were taken together."""

from collections.abc import Sequence

import numpy as np

from ecgqt.io.resting.strips import Strip
from ecgqt.recording import MAX_FS_HZ

_LOOK_S = 10.0  # for speed: so much of a long recording is looked at in one place
_LOOKS = 9  # for speed: places, since a Holter may begin with its leads off
_BEAT_S = 2.0  # physiological: so long a span holds a QRS complex
_USUAL_SWING_MV = 1.0  # physiological: of the median lead, from trough to peak
_FLAT_STEP_MV = 0.005  # chosen by eye: the commonest gain, for a signal with no swing
_SLOPE_S = 0.01  # chosen by eye: the rise of a QRS complex
_BURST_S = 0.04  # tuned on LUDB
_LEAST_CORRELATION = 0.7  # tuned on LUDB: limb against chest leads, together and in turn


def guessed_step(strips: Sequence[Strip]) -> float:
    """Return the mV a count that gives strips in counts the size of a usual ECG."""
    swings = []
    for strip in strips:
        length = _n_samples(_BEAT_S, strip)
        for start in np.linspace(0, max(len(strip.millivolts) - length, 0), _LOOKS, dtype=int):
            counts = strip.millivolts[start : start + length]
            if len(counts := counts[np.isfinite(counts)]) and (swing := np.ptp(counts)):
                swings.append(swing)
    return _USUAL_SWING_MV / float(np.median(swings)) if swings else _FLAT_STEP_MV


def beat_together(some: Sequence[Strip], others: Sequence[Strip]) -> bool:
    """Tell whether two groups of leads, laid from one start, have their QRS at the same times."""
    length = min(len(some[0].millivolts), len(others[0].millivolts), _n_samples(_LOOK_S, some[0]))
    if some[0].fs != others[0].fs or length < _n_samples(_BEAT_S, some[0]):
        return False
    one, other = _bursts(some, length), _bursts(others, length)
    return bool(one @ other > _LEAST_CORRELATION * np.linalg.norm(one) * np.linalg.norm(other))


def _bursts(strips: Sequence[Strip], length: int) -> np.ndarray:
    """Return the energy of the slopes over all leads, less its mean."""
    leads = np.array([strip.millivolts[:length] for strip in strips])
    lag = _n_samples(_SLOPE_S, strips[0])
    energy = np.nansum((leads[:, lag:] - leads[:, :-lag]) ** 2, axis=0)
    smooth = np.convolve(energy, np.ones(_n_samples(_BURST_S, strips[0])), "same")
    return np.asarray(smooth - smooth.mean())


def _n_samples(seconds: float, strip: Strip) -> int:
    return max(round(seconds * min(strip.fs, MAX_FS_HZ)), 1)
