"""Real beats laid along known intervals, in recorded noise.

The subjects are the first records of LUDB, by number, that are in sinus rhythm, have a T wave of
0.2 mV or more in vector magnitude, and are slow enough to hold a whole beat between two P waves.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import islice
from pathlib import Path

import numpy as np
import wfdb
from scipy.interpolate import CubicSpline
from scipy.signal import resample_poly
from scipy.signal.windows import tukey

import ecgqt
from ecgqt._types import Floats
from ecgqt.preprocess.leads import to_xyz
from ecgqt.recording import TWELVE_LEADS, Recording
from ecgqt.simulate import Noise, Simulation, simulate_intervals
from ecgqt.simulate.dipole import XYZ, in_leads
from ecgqt.simulate.laying import BeatShape, lay_beats
from ecgqt.simulate.noise import hum
from ecgqt.simulate.protocols import FLUTTER
from evaluation.common import database
from evaluation.reference import Marks, load_ludb, ludb_records
from evaluation.scoring import Tracking, qt_errors, score_tracking

FS_HZ = 500
NOISE = Noise(baseline=0.15, muscle=0.03, mains=0.02, breathing=0.06)

MIN_T_MV = 0.2
MIN_BEATS = 5  # for a median worth the name
BEFORE_Q_ON_S = 0.26  # holds the P wave
AFTER_T_OFF_S = (0.1, 0.2)  # least and most that is kept, as far as the next P wave allows
TAPER_S = 0.05
ISOELECTRIC_S = (-0.024, -0.006)  # about the QRS onset


def median_beat(recording: Recording, marks: Marks) -> BeatShape | None:
    """Return the median beat by the cardiologists' marks, or None if no whole one can be cut."""
    if len(marks.r) <= MIN_BEATS:
        return None
    qt = np.median(marks.qt)
    tail = min(np.median(np.diff(marks.r)) - qt - BEFORE_Q_ON_S, AFTER_T_OFF_S[1])
    if tail < AFTER_T_OFF_S[0]:
        return None
    fs = recording.fs
    signal = CubicSpline(np.arange(recording.n_samples) / fs, recording.samples())
    levels = signal(marks.q_on[:, None] + np.arange(*ISOELECTRIC_S, 1 / fs)).mean(axis=1)
    baseline = CubicSpline(marks.q_on, levels, bc_type="natural")

    r = BEFORE_Q_ON_S + np.median(marks.r - marks.q_on)
    # The last beat is left out: no baseline is known beyond its onset.
    times = marks.r[:-1, None] - r + np.arange(0, BEFORE_Q_ON_S + qt + tail, 1 / fs)
    beat = np.median(signal(times) - baseline(times), axis=0)
    return BeatShape(
        signal=beat * tukey(len(beat), 2 * TAPER_S * fs / len(beat))[:, None],
        fs=fs,
        leads=TWELVE_LEADS,
        q_on=BEFORE_Q_ON_S,
        r=r,
        qrs_end=r + np.nanmedian(marks.qrs_end - marks.r),
        t_peak=r + np.median(marks.t_peak - marks.r),
        t_off=BEFORE_Q_ON_S + qt,
    )


def as_xyz(shape: BeatShape) -> BeatShape:
    """Return a 12-lead beat as Kors's X, Y and Z."""
    return replace(shape, signal=to_xyz(shape.signal, shape.leads, "kors"), leads=XYZ)


def without_p_wave(shape: BeatShape) -> BeatShape:
    """Return the beat with nothing before its PR segment."""
    time = np.arange(len(shape.signal)) / shape.fs - shape.q_on
    return replace(shape, signal=shape.signal * np.interp(time, ISOELECTRIC_S, [0, 1])[:, None])


def subjects(data: Path, count: int = 6, skip: int = 0) -> list[str]:
    """Name the first `count` records of LUDB that meet the rule, after `skip` of them."""
    return list(islice(_eligible(data), skip, skip + count))


def _eligible(data: Path) -> Iterator[str]:
    for record in ludb_records(database(data, "ludb")):
        if "Rhythm: Sinus" not in " ".join(wfdb.rdheader(str(record)).comments):
            continue
        shape = median_beat(*load_ludb(record))
        if shape is None:
            continue
        if np.linalg.norm(as_xyz(shape).signal[round(shape.t_peak * shape.fs)]) >= MIN_T_MV:
            yield record.name


@cache
def _noise_record(record: Path) -> Floats:
    data = wfdb.rdrecord(str(record))
    return resample_poly(data.p_signal, FS_HZ, round(data.fs), padtype="line")


def real_noise(data: Path, size: tuple[int, int], rng: np.random.Generator) -> Floats:
    """Return samples x leads of recorded wander and muscle noise, plus mains.

    Each lead takes its own part, which turns back at the record's ends so that nothing jumps.
    """
    noise = hum(NOISE, size, FS_HZ, rng)
    for name, rms in (("bw", NOISE.baseline), ("ma", NOISE.muscle)):
        source = _noise_record(database(data, "nstdb") / name)
        loop = np.vstack([source, source[::-1]])
        first = rng.integers(len(loop))
        for lead in range(size[1]):
            index = first + lead * len(source) // size[1] + np.arange(size[0])
            part = loop[index % len(loop), lead % loop.shape[1]]
            noise[:, lead] += rms * (part - part.mean()) / part.std()
    return noise


def subject_beat(data: Path, subject: str, leads: int) -> tuple[BeatShape, float]:
    """Return a subject's median beat in lead II, in X, Y and Z or in twelve, and the QTc."""
    record = {path.name: path for path in ludb_records(database(data, "ludb"))}[subject]
    recording, marks = load_ludb(record)
    shape = median_beat(recording, marks)
    if shape is None:
        raise ValueError(f"No whole beat can be cut from {record}; pick one of subjects().")
    lead_ii = replace(shape, signal=shape.signal[:, [TWELVE_LEADS.index("II")]], leads=["II"])
    qtc = np.median(marks.qt) / np.cbrt(np.median(np.diff(marks.r)))
    return {1: lead_ii, 3: as_xyz(shape), 12: shape}[leads], qtc


def tracking_case(
    data: Path,
    subject: str,
    *,
    protocol: str = "tilt",
    leads: int = 3,
    duration: float | None = None,
    seed: int = 0,
    noisy: bool = True,
    flutter: float = 0.1,
    p_wave: bool = False,
    locked: bool = True,
    **rhythm: float,
) -> Simulation:
    """Return one subject's recording (`.recording`) with its truth (`.r`, `.qt`, `.qt_jitter`).

    The protocol "flutter" adds a wave of `flutter` mV along a random axis, and takes the P wave
    out unless `p_wave`. If not `locked`, the wave runs 7% faster than the beats imply.
    """
    shape, qtc = subject_beat(data, subject, leads)
    rng = np.random.default_rng([seed, *subject.encode()])
    intervals = simulate_intervals(
        protocol, duration=duration, seed=rng.integers(2**32), qtc=qtc, jitter=0.003, **rhythm
    )
    sizes = None
    if protocol == FLUTTER:
        shape = shape if p_wave else without_p_wave(shape)
        sizes = in_leads(rng.normal(size=(1, 3)), leads)[0]
        sizes *= flutter / np.abs(sizes).max()
        if not locked:
            waves = intervals.flutter_waves
            intervals = replace(
                intervals, flutter_waves=np.append(waves, waves[-1] + waves[1:] - waves[0]) / 1.07
            )
    if not noisy:
        return lay_beats(shape, intervals, fs=FS_HZ, flutter=sizes)
    noise = real_noise(data, (round(intervals.duration * FS_HZ), leads), rng).astype(np.float32)
    return lay_beats(
        shape, intervals, fs=FS_HZ, breathing=NOISE.breathing, noise=noise, flutter=sizes
    )


def track(case: Simulation, method: str) -> Tracking:
    """Measure a case and score it."""
    beats = ecgqt.measure(case.recording, method=method)
    return score_tracking(qt_errors(case, beats), case.qt_jitter)
