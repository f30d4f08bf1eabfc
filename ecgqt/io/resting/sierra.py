"""Philips Sierra ECG XML, versions 1.03 to 1.04.02."""

from xml.etree.ElementTree import Element

import numpy as np

from ecgqt.errors import InputError
from ecgqt.io.contents import Contents
from ecgqt.io.lead_names import TWELVE_LEADS
from ecgqt.io.resting.safe_xml import base64_bytes, listed_samples, number, optional_number, text_at
from ecgqt.io.resting.strips import Strip, assemble, check_size, damaged, no_rhythm, scaled
from ecgqt.io.resting.xli import decode_xli

FORMAT = "Philips Sierra"
_STANDARD_LEADS = list(TWELVE_LEADS)
_STANDARD_ACQUISITIONS = ("STD-12", "10-WIRE", "MASON-LIKAR", "")
_QT_PATHS = (
    "interpretations/interpretation/globalmeasurements/qtint",  # 1.04
    "interpretations/interpretation/interpretationmeasurements/meanqtint",  # 1.03
    ".//crossleadmeasurements/meanqtint",
    ".//globalmeasurements/meanqtint",
)


def read_sierra(root: Element, notes: list[str]) -> Contents:
    """Read the parsed waveforms."""
    waveforms = root.find(".//parsedwaveforms")
    if waveforms is None or not text_at(waveforms, "."):
        raise no_rhythm(FORMAT)
    # Version 1.04 describes the stored signal in attributes, 1.03 only as it was acquired.
    acquired = root.iterfind(".//signalcharacteristics/*")
    facts = {item.tag: text_at(item, ".") for item in acquired} | waveforms.attrib
    fs = number(_first(facts, "samplespersecond", "samplingrate"), "sampling rate")
    step = number(_first(facts, "resolution", "signalresolution"), "resolution") / 1000
    names = _lead_names(facts, notes)
    declared = number(_first(facts, "durationperchannel"), "duration") * fs / 1000
    if declared < 1:
        raise damaged("The duration or the sampling rate is not positive")
    check_size(len(names), len(names) * declared)
    leads = _counts(text_at(waveforms, "."), facts, names, round(declared), notes)
    origin = -step * (optional_number(_first(facts, "signaloffset")) or 0.0)
    strips = [
        Strip(name, scaled(counts, step, origin), fs)
        for name, counts in zip(names, leads, strict=True)
    ]
    qts_ms = (optional_number(text_at(root, path)) for path in _QT_PATHS)
    return assemble(FORMAT, [strips], notes, next((qt / 1000 for qt in qts_ms if qt), None))


def _first(facts: dict[str, str], *names: str) -> str:
    return next((facts[name] for name in names if facts.get(name)), "")


def _lead_names(facts: dict[str, str], notes: list[str]) -> list[str]:
    labels = _first(facts, "leadlabels").split()
    stated = _first(facts, "numberofleads") or str(len(labels) or "")
    stated = stated or _first(facts, "numberchannelsvalid", "numberchannelsallocated")
    count = int(number(stated, "number of leads"))
    if count < 1:
        raise no_rhythm(FORMAT)
    check_size(count, 0)
    if not labels:
        standard = _first(facts, "acquisitiontype").upper() in _STANDARD_ACQUISITIONS
        labels = _STANDARD_LEADS if standard else _STANDARD_LEADS[:6]
    if len(labels) < count:
        notes.append("The file does not name all its leads; the rest were numbered.")
    return labels[:count] + [f"lead{index + 1}" for index in range(len(labels), count)]


def _counts(
    text: str, facts: dict[str, str], names: list[str], n_samples: int, notes: list[str]
) -> np.ndarray:
    """Return leads x samples, in steps of the resolution."""
    method = _first(facts, "compression", "compressmethod").upper()
    if _first(facts, "compressflag").lower() == "false" or method in ("", "NONE", "UNCOMPRESSED"):
        leads = _uncompressed(text, facts, len(names), n_samples)
        residual = names[:6] == _STANDARD_LEADS[:6] and _look_like_residuals(leads)
    elif method == "XLI":
        leads = decode_xli(base64_bytes(text), len(names), n_samples)
        residual = names[:6] == _STANDARD_LEADS[:6]
    else:
        raise InputError("The waveforms' compression is not XLI; export them uncompressed.")
    if leads.shape[1] != n_samples:
        notes.append("The leads are shorter than the file declares; what is there was read.")
    return _with_limb_leads(leads) if residual else leads


def _uncompressed(text: str, facts: dict[str, str], n_leads: int, n_samples: int) -> np.ndarray:
    encoding = _first(facts, "dataencoding").lower()
    if encoding == "plain":
        values = listed_samples(text)
    elif encoding == "base64" and _first(facts, "nbitspersample", "bitspersample") in ("16", ""):
        data = base64_bytes(text)
        unsigned = _first(facts, "signalsigned").lower() == "false"
        values = np.frombuffer(data, "<u2" if unsigned else "<i2", len(data) // 2)
    else:
        raise InputError("The waveforms are neither plain nor 16-bit Base64; export them as such.")
    # Leads follow one another with nothing between, so a wrong length would mix them.
    if len(values) % n_samples or len(values) < n_leads * n_samples:
        raise damaged("The waveforms do not have the length that the file declares")
    return scaled(values, 1.0).reshape(-1, n_samples)[:n_leads]


def _look_like_residuals(leads: np.ndarray) -> bool:
    """Say whether III and aVR are nearer to nothing than to what I and II make them.

    Tools that only decompress a file leave the residuals in it, and do not say so.
    """
    one, two, three, avr = leads[:4]
    as_leads = _spread(three - (two - one)) + _spread(avr + (one + two) / 2)
    return _spread(three) + _spread(avr) < as_leads


def _spread(lead: np.ndarray) -> float:
    """Return the range of the middle 60%. It leaves out the pulse, which obeys no lead's law."""
    return float(np.ptp(np.percentile(lead, [20, 80])))


def _with_limb_leads(stored: np.ndarray) -> np.ndarray:
    """Rebuild III, aVR, aVL and aVF, which are stored as what I and II fail to predict."""
    leads = stored.astype(float)
    one, two = leads[:2]
    leads[2] = two - one - leads[2]
    leads[3] = -((one + two) // 2) - leads[3]
    leads[4] = (one - leads[2]) // 2 - leads[4]
    leads[5] = (two + leads[2]) // 2 - leads[5]
    return leads
