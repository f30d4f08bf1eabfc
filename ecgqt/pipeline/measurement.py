"""From a recording to a QT for every beat."""

import math
import os
from collections.abc import Callable
from dataclasses import replace

from numpy.typing import ArrayLike

from ecgqt._types import Floats, Samples
from ecgqt.beats import Beats, LeadBeats
from ecgqt.errors import InputError, require_choice
from ecgqt.io import read
from ecgqt.pipeline.stages import Options, measure_chunks
from ecgqt.pipeline.threads import Progress, checked_threads
from ecgqt.preprocess.flutter.cancellation import (
    Switch,
    checked_switch,
)
from ecgqt.recording import WORKING_FS_HZ, Recording
from ecgqt.waves.detect.detector import detect_beats
from ecgqt.waves.detect.given import Peaks, given_beats, given_spans
from ecgqt.waves.mark.methods import METHODS, T_ENDS
from ecgqt.waves.mark.per_lead import on_shared_rows
from ecgqt.waves.validate.chunks import plan_chunks
from ecgqt.waves.validate.withholding import validated_beats

CHUNK_S = (300.0, 1800.0)  # long against its margins, short enough for the processor's cache
CHUNK_VALUES = 8e6  # of all leads, raw or resampled: bounds memory at high rates or many leads
PARTNER_CHUNK_S = 900.0  # another detector's beats may depend on its chunks, so these are fixed

Source = Recording | str | os.PathLike[str]


def measure(
    recording: Source,
    method: str = "template",
    t_end: str = "tangent",
    *,
    exclude: ArrayLike | None = None,
    r_peaks: Peaks | None = None,
    flutter: Switch = "auto",
    detector: str | None = None,
    chunk_s: float | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Beats:
    """Measure QT on every beat.

    Parameters
    ----------
    recording : Recording or path
    method : {"template", "jacquemet", "cabasson"}
        Marks on running templates, carried to each beat by alignment; marks on each single beat
        (Jacquemet 2011, section 2.2); or aligned batches of ten (Cabasson 2012, section II).
    t_end : {"tangent", "learned"}
        Where the tangent to the T wave meets the baseline, or where cardiologists put the mark.
    exclude : array_like, optional
        (start, stop) pairs in seconds. Beats that touch one keep their row but get no QT.
    r_peaks : array_like or NeuroKit2 result, optional
        Your own beats, in place of the detector's: seconds, whole sample indices, or whatever
        NeuroKit2's `ecg_peaks` returned.
    flutter : {"auto", True, False}
        Cancel flutter waves where they are found, everywhere, or nowhere.
    detector : str, optional
        "neurokit2" or "neurokit2:<method>" finds the beats with NeuroKit2's `ecg_peaks`.
    chunk_s : float, optional
        Seconds of signal worked on at a time. It bears on memory, not on the result.
    threads : int, optional
        Chunks worked on at once; by default one for each core, up to four. Nor does this.
    progress : callable, optional
        Called with the chunks done and their total.

    Returns
    -------
    Beats
        One row for every heartbeat found; none if there is no heartbeat.
    """
    check_measuring(method, t_end, flutter, detector)
    if detector is not None and r_peaks is not None:
        raise InputError("Both r_peaks and a detector were given; give one of them.")
    recording = opened(recording)
    peaks = None if r_peaks is None else given_beats(r_peaks, recording.fs, recording.duration)
    pace = checked_threads(threads), progress
    options = Options(method, t_end, checked_switch(flutter), _detector(detector), peaks, *pace)
    return _measure(recording, options, given_spans(exclude), chunk_s)[0]


def measure_leads(
    recording: Source,
    method: str = "template",
    t_end: str = "tangent",
    *,
    exclude: ArrayLike | None = None,
    r_peaks: Peaks | None = None,
    flutter: Switch = "auto",
    detector: str | None = None,
    chunk_s: float | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> LeadBeats:
    """Measure QT in each lead by itself, on the rows that `measure` gives.

    Beats are found and sorted on all leads together, and each lead's T end is sought near the
    one that they share. Arguments are as in `measure`.

    Returns
    -------
    LeadBeats
        A dict from lead name to `Beats`, with each lead's T-wave class and the QT dispersion.
    """
    recording = opened(recording)
    together = measure(
        recording,
        method,
        t_end,
        exclude=exclude,
        r_peaks=r_peaks,
        flutter=flutter,
        detector=detector,
        chunk_s=chunk_s,
        threads=threads,
        progress=progress,
    )
    peaks = together.r.clip(0, recording.duration)
    pace = checked_threads(threads), progress
    options = Options(method, t_end, checked_switch(flutter), detect_beats, peaks, *pace, True)
    leads = _measure(recording, options, given_spans(exclude), chunk_s)
    shared = (on_shared_rows(lead, together) for lead in leads)
    return LeadBeats(zip(recording.leads, shared, strict=True), together)


def opened(source: Source) -> Recording:
    """Return `source` as a recording, reading it if it is a path."""
    if isinstance(source, Recording):
        return source
    if isinstance(source, str | os.PathLike):
        return read(source)
    raise InputError(
        f"Got a {type(source).__name__}, not a recording; give a path, "
        "or wrap samples as ecgqt.Recording(signal, fs)."
    )


def check_measuring(method: str, t_end: str, flutter: Switch, detector: str | None) -> None:
    """Raise `InputError` for options that `measure` would refuse, whatever the recording."""
    require_choice("method", method, METHODS)
    require_choice("t_end", t_end, T_ENDS)
    if method == "jacquemet" and t_end == "learned":
        raise InputError("method='jacquemet' draws a tangent on each beat; leave t_end out.")
    checked_switch(flutter)
    _detector(detector)


def _detector(name: str | None) -> Callable[[Samples], Floats]:
    if name is None:
        return detect_beats
    from ecgqt.waves.detect.neurokit import neurokit_detector

    return neurokit_detector(name)


def _measure(
    recording: Recording, options: Options, spans: Floats, chunk_s: float | None
) -> list[Beats]:
    if chunk_s is None:
        per_second = len(recording.leads) * max(recording.fs, WORKING_FS_HZ)
        a_thread = max(recording.duration / options.threads, CHUNK_S[0])
        chunk_s = min(a_thread, CHUNK_S[1], CHUNK_VALUES / per_second)
        if options.detect is not detect_beats:
            chunk_s = PARTNER_CHUNK_S
    elif not 0 < chunk_s < math.inf:
        raise InputError(f"chunk_s={chunk_s!r} is not a length; give seconds, such as 600.")
    views, flutter = measure_chunks(recording, plan_chunks(recording.duration, chunk_s), options)
    constant, notes = METHODS[options.method].constant_marks, flutter.notes(recording.duration)
    measured = (
        validated_beats(view, duration=recording.duration, exclude=spans, constant_marks=constant)
        for view in views
    )
    return [replace(beats, notes=(*notes, *beats.notes)) for beats in measured]
