"""Open what can be analysed: a recording, or a table of intervals."""

import math
from collections.abc import Sequence
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ecgqt._types import Samples
from ecgqt.errors import InputError
from ecgqt.io import limits
from ecgqt.io.channels import select_leads
from ecgqt.io.files import naming
from ecgqt.io.holter.wfdb_record import find_header
from ecgqt.io.intervals.interval_table import IntervalTable, is_interval_table, read_intervals
from ecgqt.io.opening.formats import read_contents
from ecgqt.io.stated_filter import usable_cutoff
from ecgqt.recording import Recording

_PROBE_SAMPLES = 64  # for speed: the last so many show whether a file is cut short


def read(
    path: str | PathLike[str],
    *,
    fs: float | None = None,
    leads: Sequence[str] | None = None,
    units: str | None = None,
    start: float | None = None,
    stop: float | None = None,
) -> Recording:
    """Open an ECG file. The samples of a long one are read later, a window at a time.

    Parameters
    ----------
    path : str or path
        A local file: WFDB, EDF, BDF, ISHNE, DICOM, SCP-ECG, HL7 aECG, GE MUSE, Philips Sierra,
        ``.npy`` or a text table of samples. The format is told from the content. A WFDB record
        is given by its ``.hea``, its ``.dat``, or its name with no suffix.
    fs : float, optional
        The sampling rate in Hz, in place of the file's.
    leads : sequence of str, optional
        The channels to use, in any usual spelling. By default, the ECG channels that have the
        highest rate among them.
    units : {"mV", "uV", "V"}, optional
        The unit of those channels, in place of the file's.
    start, stop : float, optional
        The part to take, in seconds from the file's first sample. Times in the results count
        from `start`; adding `Recording.start` gives times in the file.

    Returns
    -------
    Recording
        In mV, with NaN for missing samples.

    Raises
    ------
    InputError
        If the file is missing or damaged, holds no ECG, or lacks a rate or units not given here.
    """
    if not isinstance(path, str | PathLike):
        raise InputError(f"A {type(path).__name__} is not a path; for an array use Recording.")
    if "://" in str(path):
        raise InputError(f"{path}: Only local files are read; download the record first.")
    file = find_header(Path(path)) or Path(path)
    absolute = file.absolute()  # windows are read later, perhaps from another folder
    with naming(file, opened_as=absolute):
        contents = read_contents(absolute)
        selection = select_leads(contents, fs=fs, leads=leads, units=units)
        n_samples = min(contents.channels[column].n_samples for column in selection.columns)
        if n_samples <= 0:
            raise InputError("The file holds no samples; check that it was copied whole.")
        limits.require_duration(n_samples / selection.fs)
        first, end = _span(start, stop, n_samples, selection.fs)
        # A file that is cut short is refused before any work is done on it.
        contents.read(selection.columns, max(end - _PROBE_SAMPLES, first), end)

    def window(start: int, stop: int) -> Samples:
        with naming(file, opened_as=absolute):
            stored = np.asarray(contents.read(selection.columns, first + start, first + stop))
        leads = np.empty(stored.shape[::-1], np.float32)  # lead-major, as the stages take it
        for lead, values, factor in zip(leads, stored.T, selection.to_millivolts, strict=True):
            with np.errstate(invalid="ignore"):
                np.multiply(values, factor, out=lead)
        return leads.T

    cutoffs_hz = (contents.channels[column].high_pass_hz for column in selection.columns)
    high_pass_hz, filter_notes = usable_cutoff(cutoffs_hz)
    notes = [*contents.notes, *selection.notes, *filter_notes]
    given = {"assumed_rate": fs, "assumed_gain": units}  # what the user gave was not assumed
    notes = [note for note in notes if given.get(getattr(note, "code", "")) is None]
    if first:
        notes.append(f"Times count from {first / selection.fs:.10g} s into the file.")
    return Recording.from_reader(
        window,
        n_samples=end - first,
        fs=selection.fs,
        leads=selection.leads,
        name=file.name,
        notes=notes,
        format=contents.format,
        start=first / selection.fs,
        device_qt=contents.device_qt,
        high_pass_hz=high_pass_hz,
    )


def _span(start: float | None, stop: float | None, n_samples: int, fs: float) -> tuple[int, int]:
    """The first sample to take, and the one after the last."""
    for flag, seconds in (("start", start), ("stop", stop)):
        if seconds is not None and (not isinstance(seconds, Real) or not 0 <= seconds <= math.inf):
            raise InputError(f"{flag}={seconds!r} is not a time; give seconds from 0 up.")
    first = round(min((start or 0) * fs, n_samples))
    end = n_samples if stop is None else round(min(stop * fs, n_samples))
    if end <= first:
        raise InputError(
            f"Nothing lies between that start and stop; the recording lasts {n_samples / fs:g} s."
        )
    return first, end


def read_source(path: str | PathLike[str], **reading: Any) -> Recording | IntervalTable:
    """Open a recording or a table of intervals, with the keywords of `read`."""
    if not is_interval_table(path):
        return read(path, **reading)
    given = {name: value for name, value in reading.items() if value is not None}
    if unfit := given.keys() - {"units", "leads"}:
        cure = "leave it out" if "fs" in unfit else "use --exclude START:STOP"
        raise InputError(
            f"{path}: --{min(unfit)} needs a signal, and this is a table of intervals; {cure}."
        )
    return read_intervals(path, **given)
