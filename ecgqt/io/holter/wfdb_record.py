"""WFDB records: which files make one up, and its samples, read by the window through wfdb."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ecgqt._types import Samples
from ecgqt.errors import InputError
from ecgqt.io import limits
from ecgqt.io.contents import Channel, Contents
from ecgqt.io.stated_filter import stated_cutoff

_DIFFERENCE_FORMAT = "8"  # each sample is a step from the last, so a window cannot be read alone
_MICROVOLTS = re.compile(rb"/(\xb5|\xc2\xb5|\xce\xbc)V")  # with a micro sign or a Greek mu
# The record's line, then a signal's file and format, or a segment's name and length.
_ONE_SEGMENT = re.compile(rb"[-\w]+[ \t]+\d+([ \t].*)?\n(~|\S+\.[A-Za-z]\w*)[ \t]+\d")
_SEGMENTS = re.compile(rb"[-\w]+/\d+[ \t]+\d+([ \t].*)?\n(~|[-\w]+)[ \t]+\d+(\n|$)")
_ABSENT = "~"  # in place of a segment's or a signal file's name


def find_header(path: Path) -> Path | None:
    """Return the header for a path to a record's name, header or samples, if there is one."""
    if path.suffix == ".hea":
        return path if path.is_file() else None
    if not path.is_file() and (named := Path(f"{path}.hea")).is_file():
        return named
    if not path.suffix or not (header := path.with_suffix(".hea")).is_file():
        return None
    is_samples = path.suffix in (".dat", ".mat") or path.name in _first_words(header)[1:]
    return header if is_samples else None


def record_files(header: Path) -> list[Path]:
    """Return every header and signal file of the record, whether or not it exists."""
    record, *names = _first_words(header)
    segments = [name for name in names if name != header.stem] if "/" in record else []
    files = [header]
    for part in [header.parent / f"{name}.hea" for name in segments] or [header]:
        files += [part, *(part.parent / name for name in _first_words(part)[1:])]
    return list(dict.fromkeys(files))


def _first_words(header: Path) -> list[str]:
    """The record's name, then the name on each further line. Damage is left to the reader."""
    try:
        with header.open(encoding="ascii", errors="ignore") as text:
            lines = text.read(limits.MAX_HEADER_BYTES).replace("\0", "").splitlines()
    except OSError:
        lines = []
    words = [line.split()[0] for line in lines if line.strip()]
    return [word for word in words if not word.startswith("#") and word != _ABSENT] or [""]


def recognises(head: bytes) -> bool:
    """Tell whether a file that begins with `head` is a WFDB header."""
    text = b"\n".join(_lines(head)[:2])
    return bool(_ONE_SEGMENT.match(text) or _SEGMENTS.match(text))


def read_contents(path: Path) -> Contents:
    """Describe the record whose header is at the absolute `path`."""
    if path.suffix != ".hea":
        raise InputError("This is a WFDB header; give it the suffix .hea, beside its samples.")
    if "::" in str(path):  # wfdb would take it for a URL
        raise InputError("A WFDB path cannot hold '::'; rename the file or its folder.")
    with _refusing("The header is not valid WFDB"):
        n_frames, signals, signal_header = _read_header(path)
        units = _units(signals, signal_header)
    windows = _Windows(path, signals, n_frames)
    lines = path.read_text("utf-8", "replace").splitlines()
    cutoff_hz = stated_cutoff(line for line in lines if line.lstrip().startswith("#"))
    channels = [
        Channel(name or "", unit, signals.fs * per_frame, windows.n_frames * per_frame, cutoff_hz)
        for name, unit, per_frame in zip(
            signals.sig_name, units, signals.samps_per_frame, strict=True
        )
    ]
    return Contents("WFDB", channels, windows.read)


def _lines(header: bytes) -> list[bytes]:
    lines = (line.strip() for line in header.splitlines())
    return [line for line in lines if line and not line.startswith(b"#")]


@contextmanager
def _refusing(cause: str) -> Iterator[None]:
    """Turn wfdb's failures on a damaged file, which come in every type, into InputError."""
    try:
        yield
    except FileNotFoundError as error:
        missing = Path(error.filename or "").name
        raise InputError(f"Its file {missing} is missing; put it beside the header.") from error
    except (InputError, PermissionError, MemoryError, Warning):
        raise
    except Exception as error:
        raise InputError(f"{cause}; check that the record was copied whole.") from error


def _read_header(header: Path) -> tuple[int | None, Any, Path]:
    """Return the number of frames, and the signals' description with the file that holds it."""
    import wfdb

    signals = record = _parsed(header)
    if isinstance(record, wfdb.MultiRecord):
        first = next(name for name in record.seg_name if name != _ABSENT)
        header = header.with_name(f"{first}.hea")
        signals = _parsed(header)
    if not signals.n_sig:
        raise InputError("The record holds no signal; give one with an ECG.")
    limits.require_channels(max(record.n_sig, signals.n_sig))
    if len(signals.fmt) != signals.n_sig:
        raise ValueError("the number of signals is not the number of their lines")
    if not all(0 < count <= limits.MAX_FRAME_SAMPLES for count in signals.samps_per_frame):
        raise ValueError("samples a frame")
    limits.require_held(max(skew or 0 for skew in signals.skew) * sum(signals.samps_per_frame))
    return record.sig_len, signals, header


def _parsed(header: Path) -> Any:
    import wfdb

    stored = limits.whole_file(header, limits.MAX_HEADER_BYTES, "a WFDB header")
    first, *others = _lines(stored.decode("ascii", "ignore").encode())  # as wfdb reads it
    # wfdb sets memory aside for as many segments as the first line claims.
    if (claim := re.match(rb"[-\w]+/(\d+)", first)) and int(claim[1]) > len(others):
        raise ValueError("fewer segments than claimed")
    return wfdb.rdheader(str(header.with_suffix("")))


def _units(signals: Any, header: Path) -> list[str]:
    # wfdb drops bytes that are not ASCII, which would turn microvolts into volts.
    lines = _lines(header.read_bytes())[1:]
    return ["uV" if _MICROVOLTS.search(lines[n]) else unit for n, unit in enumerate(signals.units)]


class _Windows:
    """Reads channels in their own units. No file stays open, so threads share nothing."""

    def __init__(self, header: Path, signals: Any, n_frames: int | None) -> None:
        self._header = header
        self._signals = signals
        self._whole: list[Samples] | None = None
        if n_frames == 0:
            raise InputError("The header gives no samples; correct the length on its first line.")
        if n_frames is None or _DIFFERENCE_FORMAT in signals.fmt:
            limits.require_held((n_frames or 0) * sum(signals.samps_per_frame))
            self._whole = self._frames(range(signals.n_sig), 0, None)
            n_frames = len(self._whole[0]) // signals.samps_per_frame[0]
        self.n_frames: int = n_frames

    def read(self, columns: Sequence[int], start: int, stop: int) -> Samples:
        if self._whole is not None:
            return np.array([self._whole[column][start:stop] for column in columns]).T
        per_frame = self._signals.samps_per_frame[columns[0]]
        first, skip = divmod(start, per_frame)
        leads = self._frames(columns, first, -(-stop // per_frame))
        for column, lead in zip(columns, leads, strict=True):
            if len(lead) < skip + stop - start:
                raise InputError(f"Signal {column} is cut short; check that it was copied whole.")
        return np.array([lead[skip : skip + stop - start] for lead in leads], np.float32).T

    def _frames(self, columns: Sequence[int], first: int, stop: int | None) -> list[Samples]:
        import wfdb

        with _refusing("The samples are cut short or do not match the header"):
            record = wfdb.rdrecord(
                str(self._header.with_suffix("")),
                sampfrom=first,
                sampto=stop,
                channels=list(columns),
                smooth_frames=False,
                return_res=32,
            )
        leads: list[Samples] = record.e_p_signal
        for n, (column, lead) in enumerate(zip(columns, leads, strict=True)):
            same_units = record.units and record.units[n] == self._signals.units[column]
            if not same_units and not np.isnan(lead).all():
                raise InputError("Its segments differ in units; analyse them one at a time.")
        return leads
