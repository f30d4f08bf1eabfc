"""Open what can be analysed: a recording, or a table of intervals."""

from os import PathLike
from typing import Any

from ecgqt.errors import InputError
from ecgqt.io.intervals.interval_table import IntervalTable, is_interval_table, read_intervals
from ecgqt.io.opening.formats import read
from ecgqt.recording import Recording


def read_source(path: str | PathLike[str], **reading: Any) -> Recording | IntervalTable:
    """Open a recording or a table of intervals, with the keywords of `read`."""
    if not is_interval_table(path):
        return read(path, **reading)
    given = {name: value for name, value in reading.items() if value is not None}
    if unfit := given.keys() - {"units", "leads"}:
        cure = "leave it out" if "fs" in unfit else "use --exclude START:STOP"
        raise InputError(
            f"{path}: --{min(unfit)} needs a signal, and this is a table of intervals; {cure}."
        )
    return read_intervals(path, **given)
