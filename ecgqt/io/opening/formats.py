"""Tell a file's format from its content, and make a Recording of what its reader finds."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from numbers import Real
from os import PathLike
from pathlib import Path

import numpy as np

from ecgqt._types import Samples
from ecgqt.errors import InputError
from ecgqt.io import limits
from ecgqt.io.channels import select_leads
from ecgqt.io.contents import Contents
from ecgqt.io.holter.wfdb_files import find_header, record_files
from ecgqt.io.intervals.interval_table import is_interval_table
from ecgqt.io.text.table_text import sniff_table
from ecgqt.recording import Recording

_WFDB, _XML, _TABLE = "holter.wfdb_record", "resting.ecg_xml", "samples.sample_table"
# Modules of ecgqt.io with `recognises(head)` and `read_contents(path)`. The last takes any text.
_READERS = (
    "holter.edf",
    "holter.ishne",
    _WFDB,
    "resting.dicom",
    "resting.scp",
    _XML,
    "samples.npy",
    _TABLE,
)
_HEAD_BYTES = 8192
_PROBE_SAMPLES = 64

# In a folder, a file with such a suffix is a recording even if damaged: it must fail, not vanish.
_RECORDING_SUFFIXES = (".hea", ".edf", ".bdf", ".dcm", ".scp")
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".asc")
_ECG_ELEMENT = re.compile(rb"<[\w:.-]*ecg", re.IGNORECASE)  # the root in all three XML formats
_LEAST_TABLE_ROWS = 200  # 2 s at the lowest rate
_LIST_COLUMNS = {"path", "record", "r_s"}  # of manifests, and of the tables that ecgqt writes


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
    with _blaming(file, absolute):
        contents = _contents(absolute)
        selection = select_leads(contents, fs=fs, leads=leads, units=units)
        n_samples = min(contents.channels[column].n_samples for column in selection.columns)
        if n_samples <= 0:
            raise InputError("The file holds no samples; check that it was copied whole.")
        limits.require_duration(n_samples / selection.fs)
        first, end = _span(start, stop, n_samples, selection.fs)
        # A file that is cut short is refused before any work is done on it.
        contents.read(selection.columns, max(end - _PROBE_SAMPLES, first), end)

    def window(start: int, stop: int) -> Samples:
        with _blaming(file, absolute):
            stored = np.asarray(contents.read(selection.columns, first + start, first + stop))
        leads = np.empty(stored.shape[::-1], np.float32)  # lead-major, as the stages take it
        for lead, values, factor in zip(leads, stored.T, selection.to_millivolts, strict=True):
            with np.errstate(invalid="ignore"):
                np.multiply(values, factor, out=lead)
        return leads.T

    notes = [*contents.notes, *selection.notes]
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
    )


@contextmanager
def _blaming(file: Path, absolute: Path) -> Iterator[None]:
    """Begin a refusal with the file as the user gave it, once, and keep it to one line."""
    try:
        yield
    except InputError as error:
        cause = " ".join(str(error).removeprefix(f"{absolute}: ").splitlines())
        raise InputError(f"{file}: {cause}") from error.__cause__


def _contents(file: Path) -> Contents:
    if file.is_dir():
        raise InputError("This is a folder; give one recording, or use batch.")
    if not file.exists():
        raise InputError("No such file; check the path.")
    if not file.is_file():
        raise InputError("This is a pipe or a device; save the recording as a file.")
    if not file.stat().st_size:
        raise InputError("The file is empty; check that it was copied whole.")
    reader = _reader_of(file)
    if file.suffix == ".hea" and reader in (None, _TABLE):  # most likely a damaged header
        with suppress(InputError):
            if _has_rows_of_samples(file):
                return _read_with(_TABLE, file)
        reader = _WFDB
    if reader is None and file.suffix == ".dat":
        raise InputError(f"Its header {file.stem}.hea is missing; put it beside the samples.")
    if reader is None:
        raise InputError(
            "This is in no format that ecgqt reads, or is cut short; export it as EDF or CSV."
        )
    if reader == _TABLE and is_interval_table(file):
        raise InputError(
            "This is a table of intervals, not a signal; give it to ecgqt.analyze, or read it "
            "with ecgqt.io.read_intervals."
        )
    return _read_with(reader, file)


def _read_with(reader: str, file: Path) -> Contents:
    contents: Contents = import_module(f"ecgqt.io.{reader}").read_contents(file)
    limits.require_channels(len(contents.channels))
    return contents


def _head(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(_HEAD_BYTES)


def _reader_of(file: Path) -> str | None:
    head = _head(file)
    return next((r for r in _READERS if import_module(f"ecgqt.io.{r}").recognises(head)), None)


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


def recordings_among(files: Sequence[Path]) -> list[Path]:
    """Pick, from the files of one folder, the one to give `read` for each recording."""
    headers = [file for file in files if file.suffix.lower() == ".hea"]
    parts = {part for header in headers for part in record_files(header)[1:]}
    return [file for file in files if file not in parts and _is_recording(file)]


def _is_recording(file: Path) -> bool:
    suffix = file.suffix.lower()
    if suffix in _RECORDING_SUFFIXES:
        return True
    with suppress(OSError, InputError):
        reader = _reader_of(file) if file.is_file() else None
        if reader == _TABLE:
            return suffix in TABLE_SUFFIXES and _has_rows_of_samples(file)
        if reader == _XML:
            return bool(_ECG_ELEMENT.search(_head(file).replace(b"\0", b"")))
        return reader not in (None, _WFDB)  # under another suffix, a header is a stale copy
    return False


def _has_rows_of_samples(file: Path) -> bool:
    """Tell a table of samples from prose, a list of files or a table of results."""
    numeric = 0
    for count, (_, cells) in enumerate(sniff_table(file).rows()):
        text = "".join(cells)
        if count > 2 * _LEAST_TABLE_ROWS or _LIST_COLUMNS & {c.strip().lower() for c in cells}:
            break
        numeric += sum(map(str.isdigit, text)) > sum(map(str.isalpha, text))
        if numeric >= _LEAST_TABLE_ROWS:
            return True
    return False


def recording_files(path: Path) -> list[Path]:
    """Return every file that `read(path)` depends on, the one that stands for it first."""
    header = find_header(path)
    return record_files(header) if header else [path]
