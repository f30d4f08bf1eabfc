"""Read the time column of a table of intervals, as numbers in any unit or as times of day."""

import numpy as np

from ecgqt._types import Floats
from ecgqt.errors import InputError
from ecgqt.io.samples.sample_times import clock_seconds
from ecgqt.io.text.number_table import Column, Table

SECONDS_PER = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0}

_LATEST_START_S = 1e6  # a later first time is a date, and not a time into the recording
_STEP_PER_RR = (0.7, 3.0)  # of rows that are beats, though some may be missing
_STEP_S = (0.25, 3.0)  # with no RR to compare
_SPAN_ROWS = 10  # over these a step is averaged, as times may be rounded to seconds


def beat_times(table: Table, column: Column, rr: Floats | None) -> Floats | None:
    """Return the column in seconds; None if it has no unit, and none makes it the beats' times."""
    values = column.values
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
        return bool(_STEP_S[0] <= step <= _STEP_S[1])
    return bool(_STEP_PER_RR[0] <= step / np.nanmedian(rr) <= _STEP_PER_RR[1])
