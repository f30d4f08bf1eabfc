"""The user's own beats and excluded spans, checked and put in seconds."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecgqt._types import Floats
from ecgqt.errors import InputError

REFRACTORY_S = 0.1  # physiological: no two heartbeats come closer
SAME_FS_SHARE = 1e-3  # share by which two sampling rates may differ and be one; chosen by eye
LENGTH_TOLERANCE = 1.5  # samples by which a column of flags may differ from the signal; numerical
NEUROKIT_PEAKS = "ECG_R_Peaks"  # the key in its `info`, and the column in its `signals`

Peaks = ArrayLike | Mapping[str, Any] | tuple[Any, Mapping[str, Any]]


def given_beats(r_peaks: object, fs: float, duration: float) -> Floats:
    """Return `r_peaks` as increasing seconds.

    Whole numbers are sample indices, unless they lie too close together to be heartbeats.
    NeuroKit2's results are taken as they come: `info`, `signals`, both as a pair, or the column
    of `signals` that is 1 at each beat.
    """
    r_peaks, from_neurokit = _unwrapped(r_peaks, fs)
    peaks = _numbers(r_peaks, "r_peaks").squeeze()
    if peaks.ndim > 1:
        raise InputError(f"r_peaks has shape {peaks.shape}; give one time for each beat.")
    if peaks.size > 2 and np.all((peaks == 0) | (peaks == 1)):
        return _flagged(peaks, fs, duration)
    peaks = np.unique(peaks[np.isfinite(peaks)])
    spacing = np.median(np.diff(peaks)) if peaks.size > 1 else peaks.sum()
    if from_neurokit or (np.all(peaks == np.rint(peaks)) and spacing >= REFRACTORY_S * fs):
        peaks = peaks / fs
    if peaks.size and (peaks[0] < 0 or peaks[-1] > duration):
        raise InputError(
            f"r_peaks run from {peaks[0]:g} to {peaks[-1]:g} s, outside the recording's "
            f"{duration:g} s; give seconds from its start, or whole sample indices."
        )
    return peaks


def _unwrapped(r_peaks: Any, fs: float) -> tuple[Any, bool]:
    """Take the peaks out of NeuroKit2's containers, and tell whether they were in one."""
    if isinstance(r_peaks, tuple) and len(r_peaks) == 2 and isinstance(r_peaks[1], Mapping):
        r_peaks = r_peaks[1]
    if isinstance(r_peaks, Mapping):
        if NEUROKIT_PEAKS not in r_peaks:
            raise InputError(f"r_peaks has no {NEUROKIT_PEAKS}; give what nk.ecg_peaks returns.")
        rate = _numbers(r_peaks.get("sampling_rate", fs), "The sampling_rate of r_peaks")
        if not np.allclose(rate, fs, rtol=SAME_FS_SHARE):
            raise InputError(
                f"r_peaks were found at {rate} Hz, but the recording is at {fs:g} Hz; give "
                "NeuroKit2 the right sampling_rate, or give the peaks in seconds."
            )
    elif NEUROKIT_PEAKS not in getattr(r_peaks, "columns", ()):
        return r_peaks, False
    return r_peaks[NEUROKIT_PEAKS], True


def _flagged(flags: Floats, fs: float, duration: float) -> Floats:
    """Return the times at which a column with a row for each sample is 1."""
    if abs(len(flags) - duration * fs) > LENGTH_TOLERANCE:
        raise InputError(
            f"r_peaks flags {len(flags)} samples, but the recording has {duration * fs:.0f}; "
            "find the peaks on this very signal, or give them in seconds."
        )
    return np.flatnonzero(flags) / fs


def given_spans(exclude: ArrayLike | None, name: str = "exclude") -> Floats:
    """Return `exclude` as spans x (start, stop)."""
    spans = _numbers(() if exclude is None else exclude, name)
    paired = spans.size == 0 or (spans.ndim in (1, 2) and spans.shape[-1] == 2)
    if not paired or not np.all(spans.reshape(-1, 2)[:, 0] <= spans.reshape(-1, 2)[:, 1]):
        raise InputError(f"{name} must be (start, stop) pairs in seconds, each start first.")
    return spans.reshape(-1, 2)


def _numbers(values: ArrayLike, name: str) -> Floats:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers.") from None
