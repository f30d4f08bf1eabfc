"""Recordings with cardiologists' marks: the QT Database and LUDB."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import wfdb

from ecgqt._types import Floats
from ecgqt.recording import Recording
from evaluation.common import records
from evaluation.scoring import match

LUDB_MIN_LEADS = 7  # a majority of the twelve
LUDB_UNITS_PER_MV = 1000.0  # the headers' gains only scale each lead to 1 mV
BEAT_SYMBOLS = frozenset("NLRBAaJSVrFejnE/fQ?")  # WFDB's beat labels


class Marks(NamedTuple):
    """Marks of each beat in seconds; NaN where one is missing."""

    r: Floats
    q_on: Floats
    qrs_end: Floats
    t_peak: Floats
    t_off: Floats

    @property
    def qt(self) -> Floats:
        """QT in seconds."""
        return self.t_off - self.q_on

    def with_qt(self) -> "Marks":
        """Keep the beats that have both a QRS onset and a T end."""
        return Marks(*np.array(self)[:, np.isfinite(self.qt)])


def read_marks(record: Path, extension: str, fs: float) -> Marks:
    """Read a WFDB file of wave boundaries, in which `(` and `)` enclose a wave's label."""
    annotations = wfdb.rdann(str(record), extension)
    symbols, times = ["", *annotations.symbol, ""], [np.nan, *annotations.sample / fs, np.nan]
    beats = []
    for i, symbol in enumerate(symbols[:-1]):
        end = times[i + 1] if symbols[i + 1] == ")" else np.nan
        if symbol in BEAT_SYMBOLS:
            onset = times[i - 1] if symbols[i - 1] == "(" else np.nan
            beats.append([times[i], onset, end, np.nan, np.nan])
        elif symbol == "t" and beats and np.isnan(beats[-1][-1]):
            beats[-1][-2:] = times[i], end
    return Marks(*np.reshape(beats, (-1, len(Marks._fields))).T)


def read_pr(record: Path, extension: str, fs: float) -> Floats:
    """Return the PR of each beat whose QRS onset is marked; NaN if it has no P wave."""
    annotations = wfdb.rdann(str(record), extension)
    symbols, times = annotations.symbol, annotations.sample / fs
    p_on, intervals = np.nan, []
    for i in range(1, len(symbols)):
        onset = times[i - 1] if symbols[i - 1] == "(" else np.nan
        if symbols[i] == "p":
            p_on = onset
        elif symbols[i] in BEAT_SYMBOLS:
            intervals += [onset - p_on] if np.isfinite(onset) else []
            p_on = np.nan
    return np.array(intervals)


def median_of_leads(leads: list[Marks], min_leads: int) -> Marks:
    """Join the leads' marks beat by beat, where `min_leads` or more have a QT."""
    beats: list[list[Floats]] = []
    for lead in (marks.with_qt() for marks in leads):
        known = match(lead.r, np.array([beat[0][0] for beat in beats]))
        for row, index in zip(np.transpose(lead), known, strict=True):
            if index < 0:
                beats.append([row])
            else:
                beats[index].append(row)
    medians = [
        np.ma.median(np.ma.masked_invalid(beat), axis=0).filled(np.nan)
        for beat in beats
        if len(beat) >= min_leads
    ]
    medians.sort(key=lambda row: row[0])
    return Marks(*np.reshape(medians, (-1, len(Marks._fields))).T)


def load_qtdb(record: Path) -> tuple[Recording, Marks]:
    """Load a record of the QT Database, with the first cardiologist's beats that have a QT."""
    data = wfdb.rdrecord(str(record))
    recording = Recording(data.p_signal, data.fs, data.sig_name)
    recording.name = record.name
    return recording, read_marks(record, "q1c", data.fs).with_qt()


def load_ludb(record: Path) -> tuple[Recording, Marks]:
    """Load a record of LUDB, with the median of its leads' marks."""
    data = wfdb.rdrecord(str(record), physical=False)
    recording = Recording(data.d_signal / LUDB_UNITS_PER_MV, data.fs, data.sig_name)
    recording.name = record.name
    leads = [read_marks(record, lead, data.fs) for lead in data.sig_name]
    return recording, median_of_leads(leads, LUDB_MIN_LEADS)


def qtdb_records(folder: Path) -> list[Path]:
    """List the marked records of the QT Database under `folder`."""
    return records(folder, "q1c")


def ludb_records(folder: Path) -> list[Path]:
    """List the marked records of LUDB under `folder`."""
    return records(folder, "avf")
