"""A real beat whose T wave a drug flattens, notches and lengthens, in recorded noise."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecgqt.recording import Recording
from ecgqt.simulate import Simulation, simulate_intervals
from ecgqt.simulate.laying import BeatShape, lay_beats
from evaluation.scoring import HasQT, largest_step, median_error, qt_errors
from evaluation.tracking_cases import FS_HZ, NOISE, real_noise, subject_beat

LENGTHENING_S = 0.08
FLATTENING = 0.5  # share of the T wave's height that is left
NOTCH_DEPTH = 0.5  # share of the wave
NOTCH_BEFORE_PEAK_S = 0.02  # so that the final slope keeps its shape, and T end stays known
NOTCH_SD_S = 0.014
STEADY_SHARE = 1 / 12  # of the recording at each end: no drug, and the full effect


class DrugScore(NamedTuple):
    """Shares of the beats measured and of the change recovered, and the error's largest step."""

    measured: float
    recovered: float
    step: float


def on_drug(shape: BeatShape) -> BeatShape:
    """Return the beat with a flat, notched T wave that ends where it did."""
    time = np.arange(len(shape.signal)) / shape.fs
    height = np.interp(time, [shape.qrs_end, shape.qrs_end + 0.04], [1, FLATTENING])
    notch = np.exp(-0.5 * ((time - shape.t_peak + NOTCH_BEFORE_PEAK_S) / NOTCH_SD_S) ** 2)
    return replace(shape, signal=shape.signal * (height * (1 - NOTCH_DEPTH * notch))[:, None])


def drug_case(data: Path, subject: str, *, leads: int = 3, duration: float = 3600) -> Simulation:
    """Return a recording at rest through which the effect grows evenly, with its truth."""
    shape, qtc = subject_beat(data, subject, leads)
    rng = np.random.default_rng(list(subject.encode()))
    intervals = simulate_intervals("rest", duration=duration, seed=1, qtc=qtc, jitter=0.003)
    ramp = duration * np.array([STEADY_SHARE, 1 - STEADY_SHARE]), (0, 1)
    intervals = replace(intervals, qt=intervals.qt + LENGTHENING_S * np.interp(intervals.r, *ramp))
    before, after = (
        lay_beats(beat, intervals, fs=FS_HZ, breathing=NOISE.breathing)
        for beat in (shape, on_drug(shape))
    )
    signal = before.recording.samples()
    effect = np.interp(np.arange(len(signal)) / FS_HZ, *ramp)[:, None]
    signal = signal + effect * (after.recording.samples() - signal)
    signal += real_noise(data, signal.shape, rng)
    return replace(before, recording=Recording(signal, FS_HZ, shape.leads))


def score_drug(case: Simulation, beats: HasQT) -> DrugScore:
    """Compare the change of QT between the two steady ends with the true one."""
    errors, share = qt_errors(case, beats), case.r / case.duration
    first, last = errors[share < STEADY_SHARE], errors[share > 1 - STEADY_SHARE]
    missed = median_error(last) - median_error(first)
    return DrugScore(np.isfinite(errors).mean(), 1 + missed / LENGTHENING_S, largest_step(errors))
