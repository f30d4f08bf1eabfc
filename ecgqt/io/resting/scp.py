"""SCP-ECG (EN 1064). Section 1, which names the patient, is never opened."""

import binascii
import struct
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecgqt.errors import InputError
from ecgqt.io.contents import Contents
from ecgqt.io.resting import scp_huffman
from ecgqt.io.resting.strips import (
    MAX_BINARY_BYTES,
    Strip,
    assemble,
    check_size,
    damaged,
    no_rhythm,
    scaled,
    undo_differences,
    whole_file,
)

FORMAT = "SCP-ECG"
# The standard's lead numbers, which DICOM's SCPECG and MDC codes use too.
LEAD_NAMES = {
    **dict(enumerate(["I", "II", "V1", "V2", "V3", "V4", "V5", "V6", "V7"], 1)),
    **dict(enumerate(["V2R", "V3R", "V4R", "V5R", "V6R", "V7R", "X", "Y", "Z", "CC5", "CM5"], 10)),
    **dict(enumerate(["III", "aVR", "aVL", "aVF", "-aVR", "V8", "V9", "V8R", "V9R"], 61)),
}

_HUFFMAN, _LEADS, _QRS_PLACES, _REFERENCE_BEAT, _RHYTHM, _MEASUREMENTS = range(2, 8)
_LONG_TERM_RHYTHM = 12
_RECORD_HEADER_BYTES = 6
_SECTION_HEADER = struct.Struct("<HHIxB6x")  # checksum, number, length, protocol version x 10
_POINTER = struct.Struct("<HII")  # section number, length, position counted from 1
_SIGNAL_HEADER = struct.Struct("<HHBB")  # nV a step, us a sample, order of differences, bimodal
_MAX_MISSING_SAMPLES = 8  # encoders that lose their last byte; more is damage


class _Lead(NamedTuple):
    first: int  # sample numbers count from 1
    last: int
    code: int


def recognises(head: bytes) -> bool:
    """Say whether a file starts with SCP-ECG's section 0, which early devices left unsigned."""
    points_to_itself = head[8:10] == head[22:24] == b"\0\0" and head[28:32] == b"\7\0\0\0"
    return head[16:22] == b"SCPECG" or (points_to_itself and head[10:14] == head[24:28])


def read_contents(path: Path) -> Contents:
    """Read the rhythm data, with the reference beat added back if it was subtracted."""
    data = whole_file(path, MAX_BINARY_BYTES, FORMAT)
    notes: list[str] = []
    try:
        sections = _sections(data, notes)
        version = _SECTION_HEADER.unpack_from(data, _RECORD_HEADER_BYTES)[3]
        strips = _strips(sections, version, notes)
    except struct.error:
        raise damaged("An SCP-ECG section is cut short") from None
    return assemble(FORMAT, [strips], notes, _device_qt(sections.get(_MEASUREMENTS, b"")))


def _sections(data: bytes, notes: list[str]) -> dict[int, bytes]:
    """Return the bodies of the sections that are read, by number."""
    length = _SECTION_HEADER.unpack_from(data, _RECORD_HEADER_BYTES)[2]
    index = data[_RECORD_HEADER_BYTES:][:length]
    offsets = range(_SECTION_HEADER.size, length - _POINTER.size + 1, _POINTER.size)
    pointers = (_POINTER.unpack_from(index, offset) for offset in offsets)
    places = {number: (at - 1, size) for number, size, at in pointers if size and at}
    if _RHYTHM not in places and _LONG_TERM_RHYTHM in places:
        raise InputError("SCP-ECG's long-term rhythm (section 12) is not read; export it as EDF.")
    sections = {}
    for number in places.keys() & range(_HUFFMAN, _MEASUREMENTS + 1):
        start, size = places[number]
        section = data[start : start + size]
        if len(section) < size:
            raise damaged("The file is cut short")
        checksum, found, _, _ = _SECTION_HEADER.unpack_from(section)
        if found != number:
            raise damaged(f"Section {number} is not where the file says")
        # A writer that gets section 0's checksum right did not get this one wrong.
        if number == _RHYTHM and checksum and _intact(index) and not _intact(section):
            raise damaged("The rhythm data fail their checksum")
        if len(section) > _SECTION_HEADER.size:
            sections[number] = section[_SECTION_HEADER.size :]
    if not _intact(data[: int.from_bytes(data[2:_RECORD_HEADER_BYTES], "little")]):
        notes.append("The file's checksum does not match: it was edited or damaged.")
    return sections


def _intact(block: bytes) -> bool:
    return int.from_bytes(block[:2], "little") == binascii.crc_hqx(block[2:], 0xFFFF)


def _strips(sections: dict[int, bytes], version: int, notes: list[str]) -> list[Strip]:
    if _LEADS not in sections or _RHYTHM not in sections:
        raise no_rhythm(FORMAT)
    n_leads, flags = struct.unpack_from("<BB", sections[_LEADS])
    leads = [
        _Lead(*struct.unpack_from("<IIB", sections[_LEADS], 2 + 9 * n)) for n in range(n_leads)
    ]
    counts = [max(lead.last - lead.first + 1, 0) for lead in leads]
    check_size(n_leads, sum(counts))
    _, interval_us, _, bimodal = _SIGNAL_HEADER.unpack_from(sections[_RHYTHM])
    if not interval_us:
        raise damaged("The time between samples is zero")
    same_rate = sections.get(_REFERENCE_BEAT, b"")[2:4] == sections[_RHYTHM][2:4]
    subtracted = flags & 1
    if (bimodal or subtracted) and not same_rate and version < 30:
        raise InputError(
            "The rhythm has SCP-ECG's lossy bimodal compression, which thins out the T waves, "
            "or lacks its reference beat; export it with lossless compression."
        )
    if version >= 30 and (subtracted or (bimodal and _HUFFMAN not in sections)):
        raise InputError("This SCP-ECG 3 compression is not read; export the ECG uncompressed.")
    signals = _signals(sections, _RHYTHM, counts)
    missing = max((n - len(signal) for n, signal in zip(counts, signals, strict=True)), default=0)
    if missing > _MAX_MISSING_SAMPLES:
        raise damaged("The rhythm data hold fewer samples than the file declares")
    if missing:
        notes.append(f"A lead is {missing} samples shorter than the file declares.")
    if subtracted:
        _add_reference_beat(sections, leads, signals, interval_us)
        notes.append("The rhythm was rebuilt from a reference beat and residuals, maybe with loss.")
    fs = 1e6 / interval_us
    return [
        Strip(LEAD_NAMES.get(lead.code, f"lead{lead.code}"), signal, fs, lead.first / fs)
        for lead, signal in zip(leads, signals, strict=True)
    ]


def _signals(sections: dict[int, bytes], number: int, counts: list[int]) -> list[np.ndarray]:
    """Decode section 5 or 6 to mV, at most `counts` samples of each lead."""
    section = sections[number]
    nanovolts, _, order, _ = _SIGNAL_HEADER.unpack_from(section)
    sizes = struct.unpack_from(f"<{len(counts)}H", section, _SIGNAL_HEADER.size)
    position = _SIGNAL_HEADER.size + 2 * len(counts)
    if order > 2 or position + sum(sizes) > len(section):
        raise damaged(f"Section {number} does not hold the leads that it declares")
    tables = scp_huffman.read_tables(sections[_HUFFMAN]) if _HUFFMAN in sections else []
    signals = []
    for size, count in zip(sizes, counts, strict=True):
        data = section[position : position + size]
        position += size
        if tables:
            values = scp_huffman.decode(data, tables, count)
        else:
            values = np.frombuffer(data, "<i2", min(count, size // 2))
        signals.append(scaled(undo_differences(values, order), nanovolts / 1e6))
    return signals


def _add_reference_beat(
    sections: dict[int, bytes], leads: list[_Lead], signals: list[np.ndarray], interval_us: int
) -> None:
    """Add the reference beat, in place, over the subtraction zone of each beat of type 0."""
    places = sections.get(_QRS_PLACES, b"")
    length_ms, beat_fiducial, n_beats = struct.unpack_from("<3H", places)
    length = length_ms * 1000 // interval_us
    check_size(len(leads), len(leads) * length)
    beats = _signals(sections, _REFERENCE_BEAT, [length] * len(leads))
    zones = [struct.unpack_from("<H3I", places, 6 + 14 * n) for n in range(n_beats)]
    zones = [zone for zone in zones if zone[0] == 0 and zone[3]]
    if not zones or sum(abs(end - start) for _, start, _, end in zones) > 2 * max(
        (lead.last for lead in leads), default=0
    ):
        raise damaged("The places where the reference beat was subtracted are missing or overlap")
    for _, start, fiducial, end in zones:
        shift = fiducial - beat_fiducial + 1  # the sample under the reference beat's first
        for lead, signal, beat in zip(leads, signals, beats, strict=True):
            if start < shift - _MAX_MISSING_SAMPLES or end > shift + length + _MAX_MISSING_SAMPLES:
                raise damaged("A subtraction zone reaches beyond the reference beat")
            first = max(start, shift, lead.first)
            stop = min(end + 1, shift + len(beat), lead.first + len(signal))
            if first < stop:
                signal[first - lead.first : stop - lead.first] += beat[first - shift : stop - shift]


def _device_qt(section: bytes) -> float | None:
    """Return T end less QRS onset in the first block of section 7, the reference beat's."""
    if len(section) < 16 or not section[0]:
        return None
    qrs_onset_ms, _, t_end_ms = struct.unpack_from("<3H", section, 10)
    return float(t_end_ms - qrs_onset_ms) / 1000
