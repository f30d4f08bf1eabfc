"""Lay one beat along a series of intervals, so that every mark is known exactly."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ecgqt._jit import kernel
from ecgqt._types import Floats, Samples
from ecgqt.errors import InputError
from ecgqt.recording import Recording
from ecgqt.simulate.protocols import BREATHING_HZ, NORMAL, Intervals

FINE_FS_HZ = 16_000.0  # numerical: straight lines between such samples miss a QRS by under 0.1 uV
MIN_ST_S = 0.02  # the least that may remain between QRS end and T peak; chosen by eye
SAWTOOTH = (1.0, 0.35, 0.15)  # sizes of flutter's harmonics, 2.4 from peak to peak; chosen by eye


@dataclass(frozen=True, eq=False, kw_only=True)
class BeatShape:
    """One beat, P wave included, that starts and ends at zero.

    Attributes
    ----------
    signal : ndarray
        Samples x leads in mV.
    fs : float
    leads : sequence of str
    q_on, r, qrs_end, t_peak, t_off : float
        Seconds from the first sample.
    """

    signal: Floats
    fs: float
    leads: Sequence[str]
    q_on: float
    r: float
    qrs_end: float
    t_peak: float
    t_off: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Simulation(Intervals):
    """A recording with its true marks, and all that `Intervals` holds.

    Attributes
    ----------
    recording : Recording
        Its samples are computed as they are read, so a day takes little memory.
    q_on, t_off : ndarray
        QRS onset and T end of each beat, in seconds from the start.
    """

    recording: Recording
    q_on: Floats
    t_off: Floats


def lay_beats(
    shape: BeatShape,
    intervals: Intervals,
    *,
    fs: float,
    breathing: float = 0.0,
    noise: Samples | None = None,
    ectopic: Mapping[str, BeatShape] | None = None,
    flutter: Floats | None = None,
) -> Simulation:
    """Repeat `shape` at each time in `intervals`, with that beat's QT.

    The span from QRS end to T peak takes up the change of QT; what lies before and after it
    moves rigidly. Beats add where they overlap, so at fast rates P rides on the T wave before it.

    Parameters
    ----------
    shape : BeatShape
    intervals : Intervals
    fs : float
        Sampling rate of the recording in Hz.
    breathing : float
        Peak change of the beats' amplitude, as a share.
    noise : ndarray, optional
        Samples x leads in mV to add; repeated if shorter than the recording.
    ectopic : mapping, optional
        The shape of each other kind of beat in `intervals`.
    flutter : ndarray, optional
        Amplitude in mV of the flutter wave's fundamental in each lead.
    """
    shapes = {NORMAL: shape, **(ectopic or {})}
    q_on = np.empty(len(intervals.r))
    layers = []
    for kind in np.unique(intervals.kind):
        own, beats = shapes[kind], intervals.kind == kind
        q_on[beats] = intervals.r[beats] - own.r + own.q_on
        layers.append(_layer(own, intervals.r[beats], intervals.qt[beats], float(fs)))

    def read(start: int, stop: int) -> Samples:
        out = np.zeros((stop - start, len(shape.leads)), np.float32)
        for add in layers:
            add(out, start)
        index = np.arange(start, stop)
        if flutter is not None:
            waves = intervals.flutter_waves
            phase = 2 * np.pi * np.interp(index / fs, waves, np.arange(len(waves)))
            sawtooth = np.sin(np.outer(phase, np.arange(1, len(SAWTOOTH) + 1))) @ SAWTOOTH
            out += np.outer(sawtooth, flutter)
        out *= 1 + breathing * np.sin(2 * np.pi * BREATHING_HZ / fs * index)[:, None]
        if noise is not None:
            out += noise.take(index % len(noise), axis=0)
        return out

    recording = Recording.from_reader(
        read, n_samples=round(intervals.duration * fs), fs=fs, leads=shape.leads, name="simulation"
    )
    return Simulation(**vars(intervals), recording=recording, q_on=q_on, t_off=q_on + intervals.qt)


def _layer(shape: BeatShape, r: Floats, qt: Floats, fs: float) -> Callable[[Samples, int], None]:
    """Return a function that adds these beats to a window, given its first sample."""
    from scipy.interpolate import CubicSpline

    shifts = qt - (shape.t_off - shape.q_on)
    if shape.t_peak + shifts.min() - shape.qrs_end < MIN_ST_S:
        raise InputError(
            f"A QT of {qt.min():.3f} s leaves this beat no ST segment; "
            "give a longer qtc or a smaller slope."
        )
    time = np.arange(len(shape.signal)) / shape.fs
    fine = CubicSpline(time, shape.signal)(np.arange(0.0, time[-1], 1 / FINE_FS_HZ))
    starts = r - shape.r
    longest = time[-1] + shifts.max()

    def add(out: Samples, first: int) -> None:
        near = slice(*np.searchsorted(starts, [first / fs - longest, (first + len(out)) / fs]))
        _add_beats(out, first, fs, fine, starts[near], shifts[near], shape.qrs_end, shape.t_peak)

    return add


@kernel
def _add_beats(
    out: Samples,
    first: int,
    fs: float,
    fine: Floats,
    starts: Floats,
    shifts: Floats,
    qrs_end: float,
    t_peak: float,
) -> None:
    """Add to `out`, which begins at sample `first`, each beat with its T wave shifted."""
    length = (len(fine) - 1) / FINE_FS_HZ
    for beat in range(len(starts)):
        start, shift = starts[beat], shifts[beat]
        begin = max(int(np.ceil(start * fs)), first)
        end = min(int(np.ceil((start + length + shift) * fs)), first + len(out))
        for sample in range(begin, end):
            time = sample / fs - start
            share = min(max((time - qrs_end) / (t_peak + shift - qrs_end), 0.0), 1.0)
            position = (time - share * shift) * FINE_FS_HZ
            below = min(int(position), len(fine) - 2)
            for lead in range(out.shape[1]):
                rise = fine[below + 1, lead] - fine[below, lead]
                out[sample - first, lead] += fine[below, lead] + (position - below) * rise
