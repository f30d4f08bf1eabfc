"""Find the columns of a table of samples that tell time, and place its rows by them."""

import re
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ecgqt.errors import InputError
from ecgqt.io import lead_names
from ecgqt.io.samples import sample_times
from ecgqt.io.samples.sample_times import CURE, Grid
from ecgqt.io.text.cells import known_unit
from ecgqt.io.text.number_table import Column, Table

_SECONDS_PER = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0}
_TIME = re.compile(
    r"t|ts|(.*[\W_])?((date)?time(stamp)?s?|elapsed|zeit|temps|tiempo|tempo|tijd|clock|epoch)([\W_].*)?",
    re.IGNORECASE,
)
_COUNTER = re.compile(
    r"#|n|i?dx|index|row|nr|no|nseq|seq|counter|unnamed: 0|(sample|frame)s?"
    r"[ _]?(#|no\.?|nr\.?|num|number|index|idx|id|count|counter|interval)?",
    re.IGNORECASE,
)
_INTERVAL = re.compile(r"(\d*\.?\d+) ?(\w+)")  # rdsamp's unit of a counter: "0.004 sec"
_UNITLESS_RATES = (20.0, 20_000.0)  # Hz; a thousandfold, so that only one unit fits
_EPOCH_MS = 1e11  # a count this large is Unix time, not samples
_MOST_SCATTER = 0.25  # s off an even grid, beyond the clock's own resolution
_HEAD_ROWS = 20_000


@dataclass(frozen=True)
class Timing:
    """Each row's sample, and the rate if the columns give one."""

    samples: NDArray[np.int64]
    fs: float | None = None
    notes: list[str] = field(default_factory=list)


def names_time(column: Column) -> bool:
    """Tell whether the heading is that of times or of a counter."""
    return bool(_TIME.fullmatch(column.name) or _COUNTER.fullmatch(column.name)) or (
        column.unit in _SECONDS_PER and known_unit(column.name) is not None
    )


def tells_time(column: Column) -> bool:
    """Tell whether the column holds times or counts rows, by its heading or its values."""
    if _is_clock(column) or (_TIME.fullmatch(column.name) and np.isfinite(column.values).any()):
        return not str(column.unit).endswith("V")
    # To R, V1 is the first column and not a lead.
    if lead_names.is_ecg(column.name) and column.name != "V1":
        return False
    return not str(column.unit).endswith("V") and sample_times.is_rising(column.values[:_HEAD_ROWS])


def timing_of(table: Table, columns: list[Column]) -> Timing:
    """Place the rows by the best of `columns`: numbers, then clock times, then a counter."""
    columns = [column for column in columns if _is_trusted(column)]
    counters = [column for column in columns if _is_counter(column)]
    times = [column for column in columns if not _is_counter(column)]
    refusals = []
    for clocks in (False, True):
        found = []
        for column in (column for column in times if _is_clock(column) == clocks):
            try:
                found.append(_by_times(table, column))
            except InputError as refusal:
                refusals.append(refusal)
        if found:
            return min(found, key=lambda scattered: scattered[0])[1]
    if refusals:
        raise refusals[0]
    if counters:
        samples = sample_times.counted_samples(table.numbers(counters[0]), table.lines)
        return Timing(samples, _rate_of_counter(counters[0]))
    # With nothing else to tell time, a row of empty cells must keep its place.
    skipped = np.searchsorted(table.empty_lines, table.lines)
    return Timing(np.arange(len(table.lines)) + _undoubled(skipped - skipped[0]))


def _is_trusted(column: Column) -> bool:
    """A stage or a distance rises too. With no word for time, it must lead and rise steadily."""
    if names_time(column) or column.unit in _SECONDS_PER or _is_clock(column):
        return True
    values = column.values[:_HEAD_ROWS]
    steady = np.count_nonzero(values[1:] > values[:-1]) > len(values) / 4
    return bool(steady) and (column.position == 0 or not column.heading.strip("0123456789"))


def _undoubled(skipped: NDArray[np.intp]) -> NDArray[np.intp]:
    """Take out the empty line that a doubled line ending puts after every row."""
    between = np.diff(skipped)
    return np.r_[0, np.cumsum((between - 1) // 2)] if between.all() else skipped


def _is_clock(column: Column) -> bool:
    if column.text is None:
        return False
    cells = [cell for cell in column.text[:100] if cell]
    return 2 * sum(bool(sample_times.TIME_OF_DAY.search(cell[:64])) for cell in cells) > len(cells)


def _is_counter(column: Column) -> bool:
    """Steps of 1 with no unit may count samples or ms, and so give no rate."""
    if column.unit in _SECONDS_PER or _is_clock(column):
        return False
    values = column.values[:_HEAD_ROWS]
    if _COUNTER.fullmatch(column.name) and not np.any(values % 1 > 0):
        return True
    return sample_times.counts(values) and not values[0] > _EPOCH_MS


def _rate_of_counter(column: Column) -> float | None:
    found = _INTERVAL.fullmatch(column.unit or "")
    if not found or not (step := float(found[1]) * _SECONDS_PER.get(known_unit(found[2]) or "", 0)):
        return None
    return float(f"{1 / step:.5g}")  # the interval is printed to six figures


def _by_times(table: Table, column: Column) -> tuple[float, Timing]:
    """Return how far the times lie from an even grid in s, and the timing that they give."""
    unit, notes = column.unit, []
    if column.text is not None and _is_clock(column):
        times, unit = sample_times.clock_seconds(column.text), "s"
        if (unread := np.isnan(times) & (column.text != "")).any():
            raise InputError(f"Line {table.lines[np.argmax(unread)]} has no valid time; {CURE}")
    else:
        times = table.numbers(column)
    grid = sample_times.fit_grid(times, table.lines)
    if unit not in _SECONDS_PER:
        unit = _unit_of(grid)
        notes.append(f"The times have no unit, and were taken as {unit}; if not, give --fs.")
    seconds = _SECONDS_PER[unit]
    if (grid.scatter - grid.tick) * seconds > _MOST_SCATTER:
        raise InputError(f"The times are not evenly spaced; resample the signal, {CURE}")
    fs = grid.rate(seconds)
    if grid.scatter > grid.step:
        notes.append(
            f"The times are coarse or uneven, by up to {1000 * grid.scatter * seconds:.0f} ms; the "
            f"samples were taken as evenly spaced at {fs:g} Hz. If you know the rate, give --fs."
        )
    return grid.scatter * seconds, Timing(grid.samples, fs, notes)


def _unit_of(grid: Grid) -> str:
    low, high = _UNITLESS_RATES
    for unit in ("s", "ms", "us", "ns"):
        if low <= 1 / (grid.step * _SECONDS_PER[unit]) < high:
            return unit
    raise InputError(
        "The times have no unit, and in none do they rise as an ECG's samples do; head them "
        "'time (s)' or 'time (ms)', or delete that column and give the rate (--fs)."
    )
