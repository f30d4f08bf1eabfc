"""Tell what each column of a table of intervals holds, and read the times of its beats."""

import re
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ecgqt._types import Floats
from ecgqt.errors import InputError
from ecgqt.io.channels import standard_name
from ecgqt.io.text.cells import SECONDS_PER
from ecgqt.io.text.number_table import Column, Table

_LATEST_START_S = 1e6  # chosen by eye: a later first time is a date, not a time into the recording
_STEP_PER_RR = (0.7, 3.0)  # of rows that are beats, though some may be missing; chosen by eye
_STEP_S = (0.25, 3.0)  # of such rows, with no RR to compare; physiological (240 to 20 bpm)
_SPAN_ROWS = 10  # chosen by eye: a step is averaged over these, as times may be whole seconds


class Role(Enum):
    """What a column holds."""

    QT = auto()
    LEAD_QT = auto()
    LEAD = auto()  # a lead's bare name: QT only if the table is one of beats
    QT_LIKE = auto()  # QTc, QT peak, QT dispersion: never QT
    RR = auto()
    RATE = auto()
    TIME = auto()
    VALID = auto()
    REJECTED = auto()
    REASON = auto()
    SERIES = auto()  # names whose beats these are, and so must not change
    OTHER = auto()


class Meaning(NamedTuple):
    """A column's role; its lead, if any; and its rank, the lowest being the plainest heading."""

    role: Role
    lead: str = ""
    rank: int = 0


_INTERVAL = r"(?:int|interval[lo]?e?s?|dur|duration|time|zeit|dauer)?(?:ms|msec|sec)?"
_QT = rf"(?:interval[lo]?e?)?qt(?:e|end|off)?{_INTERVAL}"
_LEAD = r"i{1,3}|av[rlf]|v\dr?|v?[xyz]|mlii|mcl\d|c[mc]\d|(?:lead|ch|channel|ecg)\d+"
_NUMBERED = r"[1-9]|1[0-5]"  # QT50 and QT90 are parts of QT
_QUALIFIERS = re.compile(
    r"\b(mean|median|avg|average|global|raw|uncorrected|measured|prev|previous|preceding|pre)\b"
)
_PATTERNS = {
    Role.QT: _QT,
    Role.RR: rf"(interval[lo]?e?)?(rri?|nni?|ibi|rtor|interbeat|heartperiod){_INTERVAL}",
    Role.RATE: r"(hr|hf|fc|bpm|pulse|(heart|vent|ventricular)?rate|herzfrequenz)"
    r"(bpm|beats|1|(beats|1)?(per)?min)?",
    Role.TIME: r"(r|rpeak|rwave|qrs|beat|elapsed|date|clock)?(times?|timestamp)(ofday)?(hh?mmss.*)?"
    r"|t|rpeaks?|elapsed|zeit|uhrzeit|temps|tiempo|tempo|tijd|s|secs?|seconds|ms",
    Role.VALID: r"(is)?(valid|accepted|included?|keep|use|ok|good)",
    Role.REJECTED: r"(is)?(invalid|excluded?|rejected|reject|art[ei]fact|bad)",
    Role.REASON: r"reason",
    Role.SERIES: r"(u?subj(ect)?|patient|participant|volunteer|animal|record(ing)?|file|visit|lead)"
    r"(id|name|no|nr|number|code)?|(rand|pat|pt|p|egref)id",
}
_TIME_UNITS = (None, "s", "ms", "us")
_UNITS = {  # the reader takes the min of QT_min for a unit, and RR in bpm is breathing
    **dict.fromkeys((Role.QT, Role.LEAD_QT, Role.LEAD, Role.RR), _TIME_UNITS),
    Role.TIME: (*_TIME_UNITS, "ns", "min"),
}


def meaning(name: str, unit: str | None) -> Meaning:
    """Return what the column with this name and unit holds."""
    found = _by_name(name, unit)
    if found.role in _UNITS and unit not in _UNITS[found.role]:
        if found.role is Role.TIME and unit and ":" in unit:  # hh:mm:ss
            return found
        return Meaning(Role.QT_LIKE if found.role in (Role.QT, Role.LEAD_QT) else Role.OTHER)
    return found


def _by_name(name: str, unit: str | None) -> Meaning:
    words, rank = _QUALIFIERS.subn("", re.sub(r"[\W_]+", " ", name.casefold()))
    key = words.replace(" ", "")
    if key == "r" and unit:
        return Meaning(Role.TIME, rank=-1)
    for role, pattern in _PATTERNS.items():
        if re.fullmatch(pattern, key):
            return Meaning(role, rank=rank + (role is Role.TIME and "time" not in key))
    lead = rf"(?:lead)?({_LEAD})"
    for pattern in (rf"{_QT}(?:{lead}|({_NUMBERED})){_INTERVAL}", rf"{lead}{_QT}"):
        # QTi, in one word, is an individually corrected QT.
        if (found := re.fullmatch(pattern, key)) and "qti" not in words.split():
            return Meaning(Role.LEAD_QT, lead_name(next(filter(None, found.groups()))), rank)
    if found := re.fullmatch(lead, key):
        return Meaning(Role.LEAD, lead_name(found[1]), rank)
    return Meaning(Role.QT_LIKE if re.search(r"\bqt", words) else Role.OTHER)


def lead_name(typed: str) -> str:
    """Return one spelling for a lead, however it was typed."""
    return standard_name(typed.upper())


def beat_times(table: Table, column: Column, rr: Floats | None) -> Floats | None:
    """Return the column in seconds; None if it has no unit, and none makes it the beats' times."""
    from ecgqt.io.samples.sample_times import clock_seconds  # late, to keep start-up short

    values: Floats = column.values
    if column.text is not None:
        is_clock = np.isnan(values).all()
        values = clock_seconds(column.text) if is_clock else values
        if (unread := np.isnan(values) & (column.text != "")).any():
            line = table.lines[unread][0]
            raise InputError(f"Line {line} has no time in column {column.heading}; correct it.")
        if all(cell.count(":") < 2 for cell in column.text) and not _paces(values, rr):
            raise InputError(
                f"Column {column.heading} could be hh:mm or mm:ss; save it as hh:mm:ss or in s."
            )
        return np.asarray(values - np.nanmin(values))
    fitting = (factor for factor in SECONDS_PER.values() if _paces(values * factor, rr))
    if (factor := SECONDS_PER.get(column.unit or "") or next(fitting, None)) is None:
        return None
    first = np.nanmin(values)
    return (values - first if first * factor > _LATEST_START_S else values) * factor


def _paces(time: Floats, rr: Floats | None) -> bool:
    """Tell whether the times advance by about a beat a row."""
    time = time[np.isfinite(time)]
    span = min(_SPAN_ROWS, len(time) // 2)
    if not span:
        return False
    step = np.median(np.abs(time[span:] - time[:-span])) / span
    if rr is None or np.isnan(rr).all():
        low, high = _STEP_S
    else:
        low, high = _STEP_PER_RR
        step /= np.nanmedian(rr)
    return bool(low <= step <= high)
