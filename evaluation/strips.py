"""Ten-second strips with one reference QT each, and the views of them that are scored."""

import csv
from collections import defaultdict
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import butter, sosfilt, sosfilt_zi, sosfiltfilt

import ecgqt
from ecgqt.recording import Recording
from evaluation.common import database, records
from evaluation.reference import Marks, load_ludb, load_qtdb, ludb_records, qtdb_records, read_pr

TWELVE_LEAD_SETS = ("ludb", "rdb", "chapman_ge")
DRUG_SET = "fda"
CHANGE_SET = "cipa"
FIBRILLATION = "AFIB"  # as Chapman's sets name the rhythms
FLUTTER = "AF"
SINUS = ("SR", "SB", "ST", "SI")
LEAST_P_SHARE = 0.5  # of the marked beats have a P wave, for a strip to have a PR
MOST_STRAY_SHARE = 0.05  # of them, for it to have no P wave


class Strip(NamedTuple):
    """A strip and its reference, in seconds; NaN or None for what its database lacks."""

    recording: Recording
    qt: float
    qrs: float = np.nan
    marks: Marks | None = None
    pr: float = np.nan
    lacks_p: bool = False  # the reference says that there is none
    rr: float = np.nan
    rhythm: str = ""


def strip_records(data: Path, name: str) -> list[Path]:
    """List the strips of one database."""
    folder = database(data, name)
    if name == "ludb":
        return ludb_records(folder)
    if name == "qtdb":
        return qtdb_records(folder)
    return records(folder) if folder.name == name else []


def subject_of(name: str, record: Path) -> str:
    """Name the subject of a record. Only FDA's sets have several of one, named before a `_`."""
    return record.name.split("_")[0] if name in (DRUG_SET, CHANGE_SET) else record.name


def load_strip(name: str, record: Path) -> Strip:
    """Load one strip of database `name`, or a whole record of the QT Database."""
    if name == "qtdb":
        recording, marks = load_qtdb(record)
        return _with_p(Strip(recording, np.nan, marks=marks), read_pr(record, "q1c", recording.fs))
    if name == "ludb":
        recording, marks = load_ludb(record)
        strip = Strip(recording, _median(marks.qt), _median(marks.qrs_end - marks.q_on), marks)
        by_lead = [read_pr(record, lead.lower(), recording.fs) for lead in recording.leads]
        return _with_p(strip, np.concatenate(by_lead))
    recording = ecgqt.read(record.with_suffix(".hea"))
    recording = Recording(recording.samples(), recording.fs, recording.leads)
    (row,) = _rows(record.with_name("qt.csv"))[record.name]
    given = {
        part: float(row.get(f"{part}_ms") or "nan") / 1e3 for part in ("qt", "qrs", "pr", "rr")
    }
    if name != "rdb":
        rhythm = row.get("rhythm", "")
        return Strip(recording, **given, rhythm=rhythm, lacks_p=rhythm in (FIBRILLATION, FLUTTER))
    beats = _rows(record.with_name("marks.csv"))[record.name]
    q_on, qrs_end, t_off = (
        np.array([float(beat[column] or "nan") for beat in beats]) / recording.fs
        for column in ("qrs_on", "qrs_off", "t_off")
    )
    marks = Marks((q_on + qrs_end) / 2, q_on, qrs_end, np.full(len(beats), np.nan), t_off)
    p_waves = _rows(record.with_name("p_marks.csv")).get(record.name, [])
    pr = [(float(wave["qrs_on"]) - float(wave["p_on"])) / recording.fs for wave in p_waves]
    rhythm = record.name.rstrip("0123456789")
    strip = Strip(recording, given["qt"], _median(qrs_end - q_on), marks.with_qt(), rhythm=rhythm)
    return _with_p(strip, np.append(pr, np.full(max(len(beats) - len(pr), 0), np.nan)))


def _with_p(strip: Strip, pr: np.ndarray) -> Strip:
    """Add what the marked beats' `pr` say of the P wave."""
    share = np.isfinite(pr).mean() if pr.size else np.nan
    usual = _median(pr) if share >= LEAST_P_SHARE else np.nan
    return strip._replace(pr=usual, lacks_p=bool(share <= MOST_STRAY_SHARE))


def one_lead(recording: Recording, lead: str = "II") -> Recording:
    """Return one lead as a recording of its own."""
    column = [name.upper() for name in recording.leads].index(lead)
    return Recording(recording.samples()[:, column], recording.fs, [lead])


def without_phase_shift(recording: Recording, cutoff_hz: float) -> Recording:
    """Return what a cart stores whose high-pass runs both ways, with the cut-off that it states."""
    sections = butter(2, cutoff_hz, "highpass", fs=recording.fs, output="sos")
    padding = min(recording.n_samples - 1, round(3 * recording.fs))
    signal = sosfiltfilt(sections, recording.samples(), axis=0, padlen=padding, padtype="even")
    filtered = Recording(signal, recording.fs, recording.leads)
    filtered.high_pass_hz = cutoff_hz
    return filtered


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
