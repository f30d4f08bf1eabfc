"""Files to recordings, and results to files."""

from ecgqt.io.intervals.interval_table import read_intervals
from ecgqt.io.opening.sources import read
from ecgqt.io.results.annotations import write_annotations
from ecgqt.io.results.result_files import (
    load_fit,
    read_beats,
    read_summary,
    save_fit,
    write_results,
)

__all__ = [
    "load_fit",
    "read",
    "read_beats",
    "read_intervals",
    "read_summary",
    "save_fit",
    "write_annotations",
    "write_results",
]
