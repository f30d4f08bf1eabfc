"""Ten-second strips with one reference QT each, and the views of them that are scored."""

import csv
from collections import defaultdict
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import butter, sosfilt, sosfilt_zi

import ecgqt
from ecgqt.recording import Recording
from evaluation.common import database, records
from evaluation.reference import Marks, load_ludb, ludb_records

TWELVE_LEAD_SETS = ("ludb", "rdb", "chapman_ge")
DRUG_SET = "fda"


class Strip(NamedTuple):
    """A strip and its reference, in seconds; NaN or None for what its database lacks."""

    recording: Recording
    qt: float
    qrs: float
    marks: Marks | None


def strip_records(data: Path, name: str) -> list[Path]:
    """List the strips of one database."""
    folder = database(data, name)
    if name == "ludb":
        return ludb_records(folder)
    return records(folder) if folder.name == name else []


def load_strip(name: str, record: Path) -> Strip:
    """Load one strip of database `name`."""
    if name == "ludb":
        recording, marks = load_ludb(record)
        return Strip(recording, _median(marks.qt), _median(marks.qrs_end - marks.q_on), marks)
    recording = ecgqt.read(record.with_suffix(".hea"))
    recording = Recording(recording.samples(), recording.fs, recording.leads)
    (row,) = _rows(record.with_name("qt.csv"))[record.name]
    qt = float(row["qt_ms"]) / 1e3
    if name != "rdb":
        return Strip(recording, qt, float(row.get("qrs_ms", "nan")) / 1e3, None)
    beats = _rows(record.with_name("marks.csv"))[record.name]
    q_on, qrs_end, t_off = (
        np.array([float(beat[column] or "nan") for beat in beats]) / recording.fs
        for column in ("qrs_on", "qrs_off", "t_off")
    )
    marks = Marks((q_on + qrs_end) / 2, q_on, qrs_end, np.full(len(beats), np.nan), t_off)
    return Strip(recording, qt, _median(qrs_end - q_on), marks.with_qt())


def one_lead(recording: Recording, lead: str = "II") -> Recording:
    """Return one lead as a recording of its own."""
    column = [name.upper() for name in recording.leads].index(lead)
    return Recording(recording.samples()[:, column], recording.fs, [lead])


def behind_high_pass(recording: Recording, cutoff_hz: float, order: int) -> Recording:
    """Return what a recorder with a causal Butterworth high-pass would have stored."""
    sections = butter(order, cutoff_hz, "highpass", fs=recording.fs, output="sos")
    signal = recording.samples().astype(float)
    state = sosfilt_zi(sections)[..., None] * signal[0]
    return Recording(sosfilt(sections, signal, axis=0, zi=state)[0], recording.fs, recording.leads)


@cache
def _rows(table: Path) -> dict[str, list[dict[str, str]]]:
    by_record = defaultdict(list)
    with table.open(newline="", encoding="utf-8") as file:
        for row in csv.DictReader(file):
            by_record[row["record"]].append(row)
    return by_record


def _median(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if known.size else np.nan
