"""DICOM waveforms (PS3.3 C.10.9), parsed by pydicom."""

import re
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import replace
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from ecgqt.errors import InputError
from ecgqt.io import limits
from ecgqt.io.contents import Contents
from ecgqt.io.resting.scp import LEAD_NAMES
from ecgqt.io.resting.strips import Strip, assemble, damaged, scaled
from ecgqt.recording import millivolts_per

FORMAT = "DICOM"
_ECG_CLASSES = "1.2.840.10008.5.1.4.1.1.9.1"  # 12-lead, general, ambulatory and 32-bit ECG
_DEFLATED = "1.2.840.10008.1.2.1.99"
_TAGS = ["SOPClassUID", "Modality", "WaveformSequence", "WaveformAnnotationSequence"]
_SAMPLE_TYPES = {"SB": "i1", "UB": "u1", "SS": "i2", "US": "u2", "SL": "i4", "UL": "u4"}
_LEAD_CODE = re.compile(r"(?:5\.6\.3-9-|2:)(\d{1,3})")  # SCPECG and MDC
_QT_CODES = ("5.13.5-11", "2:16160", "8634-8")  # SCPECG, MDC and LOINC
_MEDIAN_LABEL = re.compile("median|represent|average|template|dominant", re.IGNORECASE)
_MIN_RHYTHM_S = 2.0  # chosen by eye: median beats last 1.2 s, the strips of a 3 x 4 layout 2.5 s


def recognises(head: bytes) -> bool:
    """Say whether a file is DICOM, with or without its preamble and file meta information."""
    bare = head[:2] in (b"\2\0", b"\x08\0") and b"1.2.840.10008." in head
    return bare or b"DICM" in (head[128:132], head[:4])


def read_contents(path: Path) -> Contents:
    """Read the multiplex groups that hold the rhythm."""
    if find_spec("pydicom") is None:
        raise InputError("This format needs pydicom; run: pip install pydicom")
    data = limits.whole_file(path, limits.MAX_BINARY_BYTES, FORMAT)
    try:
        with warnings.catch_warnings(action="ignore"):  # pydicom's messages quote the file
            return _contents(data)
    except InputError:
        raise
    except Exception:  # pydicom parses on access, and raises a dozen kinds on a damaged file
        raise damaged("The DICOM file is cut short or damaged") from None


def _contents(data: bytes) -> Contents:
    notes = [] if data[128:132] == b"DICM" else ["The file has no DICOM preamble."]
    dataset = _parse(bytes(128) + data if data.startswith(b"DICM") and notes else data)
    if not dataset.get("WaveformSequence"):
        raise InputError(
            "This DICOM file holds no waveform: it is an image, a report or cut short; "
            "export the ECG as a DICOM waveform."
        )
    byte_order = ">" if dataset.original_encoding[1] is False else "<"
    groups = _rhythm_groups(list(dataset.WaveformSequence), notes)
    strips = [list(_strips(group, byte_order, notes)) for group in groups]
    is_ecg = dataset.get("Modality") == "ECG" or _ECG_CLASSES in dataset.get("SOPClassUID", "")
    return replace(assemble(FORMAT, strips, notes, _device_qt(dataset)), all_ecg=is_ecg)


def _parse(data: bytes) -> Any:
    """Parse from memory, where a length that lies allocates nothing; keep no patient's tag."""
    from pydicom.filereader import dcmread, read_dataset, read_preamble

    stream = BytesIO(data)
    read_preamble(stream, True)
    meta = read_dataset(stream, False, True, stop_when=lambda tag, *_: tag >> 16 != 2)
    if meta.get("TransferSyntaxUID") == _DEFLATED:  # pydicom would inflate it without limit
        inflater = zlib.decompressobj(-zlib.MAX_WBITS)
        inflater.decompress(stream.read(), limits.MAX_BINARY_BYTES)
        if not inflater.eof:
            megabytes = limits.MAX_BINARY_BYTES >> 20
            raise damaged(f"The file is cut short, or inflates past {megabytes} MB")
    return dcmread(BytesIO(data), force=True, specific_tags=list(_TAGS))


def _seconds(group: Any) -> float:
    return float(group.NumberOfWaveformSamples / group.SamplingFrequency)


def _rhythm_groups(groups: list[Any], notes: list[str]) -> list[Any]:
    """Drop the median beats, which not every device labels."""
    groups = [g for g in groups if not _MEDIAN_LABEL.search(g.get("MultiplexGroupLabel") or "")]
    groups = [g for g in groups if _seconds(g) >= _MIN_RHYTHM_S] or groups
    groups = [g for g in groups if g.get("WaveformOriginality") != "DERIVED"] or groups
    if len(groups) > 1 and any(g.get("MultiplexGroupTimeOffset") is None for g in groups):
        notes.append("The file does not time its waveform groups; only the largest was read.")
        return [max(groups, key=lambda g: _seconds(g) * g.NumberOfWaveformChannels)]
    return groups


def _strips(group: Any, byte_order: str, notes: list[str]) -> Iterator[Strip]:
    counts = _counts(group, byte_order)
    start = float(group.get("MultiplexGroupTimeOffset") or 0) / 1000
    channels = zip(group.ChannelDefinitionSequence, counts.T, strict=True)
    for number, (channel, samples) in enumerate(channels, 1):
        try:
            unit = millivolts_per(_coded(channel, "ChannelSensitivityUnitsSequence")[0])
        except InputError:
            notes.append("A channel with no sensitivity in volts was left out.")
            continue
        correction = float(channel.get("ChannelSensitivityCorrectionFactor") or 1)
        step = float(channel.ChannelSensitivity) * correction * unit
        baseline = float(channel.get("ChannelBaseline") or 0) * unit
        yield Strip(
            _lead_name(channel) or f"lead{number}",
            scaled(samples, step, baseline),
            float(group.SamplingFrequency),
            start + float(channel.get("ChannelOffset") or 0),
            _high_pass_hz(channel),
        )


def _high_pass_hz(channel: Any) -> float | None:
    """Return the pass band's lower edge. Writers put 0 for one that they do not know."""
    try:
        return float(channel.get("FilterLowFrequency") or 0) or None
    except (TypeError, ValueError):  # no reason to refuse the samples
        return None


def _counts(group: Any, byte_order: str) -> np.ndarray:
    """Return samples x channels, with NaN for the padding value."""
    kind = _SAMPLE_TYPES.get(group.get("WaveformSampleInterpretation") or "SS")
    if kind is None or int(kind[1]) * 8 != group.WaveformBitsAllocated:
        raise InputError("The samples are not linear 8, 16 or 32-bit integers; export them so.")
    dtype = np.dtype(byte_order + kind)
    n_samples, n_channels = group.NumberOfWaveformSamples, group.NumberOfWaveformChannels
    limits.require_strips(n_channels, n_samples * n_channels)
    data = group.WaveformData
    if len(data) < n_samples * n_channels * dtype.itemsize:
        raise damaged("The waveform is cut short")
    counts = np.frombuffer(data, dtype, n_samples * n_channels).astype(float)
    padding = group.get("WaveformPaddingValue")
    if isinstance(padding, bytes) and len(padding) >= dtype.itemsize:
        value = np.frombuffer(padding, dtype, 1)[0]
        if value:  # a padding of 0 cannot be told from the signal
            counts[counts == value] = np.nan
    return counts.reshape(n_samples, n_channels)


def _coded(item: Any, sequence: str) -> tuple[str, str]:
    """Return the value and the meaning of a code sequence, or nothing."""
    code: Any = (item.get(sequence) or [{}])[0]
    return str(code.get("CodeValue") or ""), str(code.get("CodeMeaning") or "")


def _lead_name(channel: Any) -> str:
    """Prefer the code, as its meaning is free text in any language."""
    value, meaning = _coded(channel, "ChannelSourceSequence")
    match = _LEAD_CODE.fullmatch(value)
    label = str(channel.get("ChannelLabel") or "")
    return LEAD_NAMES.get(int(match[1]), label or meaning) if match else meaning or label


def _device_qt(dataset: Any) -> float | None:
    for annotation in dataset.get("WaveformAnnotationSequence") or []:
        value, meaning = _coded(annotation, "ConceptNameCodeSequence")
        qt = annotation.get("NumericValue")
        if (value in _QT_CODES or meaning.lower() == "qt interval") and isinstance(qt, float):
            in_seconds = _coded(annotation, "MeasurementUnitsCodeSequence")[0] == "s"
            return float(qt) if in_seconds else qt / 1000
    return None
