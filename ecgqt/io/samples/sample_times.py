"""Turn a column of times, rounded or jittery, into a sampling rate and the places of gaps."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ecgqt.errors import InputError

Floats = NDArray[np.float64]

_DAY = 86_400.0  # s
TIME_OF_DAY = re.compile(
    r"(?<![\d:+-])(?:(\d+):)?(\d+):(\d\d(?:[.,]\d+|:\d{3})?)(?![\d:])", re.ASCII
)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d[T ]")
_SHORTEST_WINDOW = 16  # rows on each side of a jump that must agree that time was lost
_EXACT = 0.01  # steps; a time nearer than this to the grid lies on it
_LARGEST_INDEX = 2.0**53
_FEWEST_RISES = 5  # a marker that is switched on once is no clock
CURE = "correct the times, or delete that column and give the rate (--fs)."


@dataclass(frozen=True)
class Grid:
    """The evenly spaced samples that the rows stand for, in the unit of their times."""

    samples: NDArray[np.int64]  # each row's place, from 0
    step: float
    scatter: float  # how far a time lies from the grid, at most
    tick: float  # the usual rise, which is the clock's resolution if times repeat
    longest: int  # rows in the longest stretch with no gap

    def rate(self, seconds_per_unit: float) -> float:
        """Return the roundest rate in Hz that the times allow."""
        rate = 1 / (self.step * seconds_per_unit)
        doubt = rate * max(self.scatter / (self.step * self.longest), 1e-9)
        return next((r for n in range(7) if abs((r := round(rate, n)) - rate) <= doubt), rate)


def clock_seconds(text: NDArray[np.object_]) -> Floats:
    """Return ISO timestamps or clock times in s from some origin; NaN where a cell is neither."""
    import pandas as pd

    if _ISO_DATE.match(next(filter(None, text), "")):
        stamps = pd.to_datetime(pd.Series(text), format="ISO8601", utc=True, errors="coerce")
        if stamps.notna().sum() == np.count_nonzero(text != ""):
            return np.asarray((stamps - stamps.dropna().iloc[0]).dt.total_seconds(), np.float64)
    # Day and month have no fixed order, so only the time of day is read.
    seconds = np.fromiter(map(_time_of_day, text), np.float64, len(text))
    known = np.flatnonzero(np.isfinite(seconds))
    before, after = seconds[known[:-1]], seconds[known[1:]]
    # A clock turns over at midnight; one of 12 hours at 13:00; minutes and seconds on the hour.
    periods = np.array([3600, _DAY / 2, _DAY])
    period = periods[np.minimum(np.searchsorted(periods + 3600 * (periods == _DAY / 2), before), 2)]
    seconds[known[1:]] += np.cumsum(np.where(before - after > period / 2, period, 0))
    return seconds


def _time_of_day(cell: str) -> float:
    if not (found := TIME_OF_DAY.search(cell[:64])):
        return np.nan
    hours, minutes, seconds = found.groups("0")
    return (
        3600 * int(hours) + 60 * int(minutes) + float(seconds.replace(",", ".").replace(":", "."))
    )


def fit_grid(times: Floats, lines: NDArray[np.int64]) -> Grid:
    """Fit an even grid to `times`, in which NaN is a row that follows its neighbour."""
    rows = np.flatnonzero(np.isfinite(times))
    if len(rows) < 2 or np.abs(times[rows]).max() > 1e30:
        raise InputError(f"The time column does not give two usable times; {CURE}")
    times = times[rows] - times[rows[0]]
    rises = np.diff(times) / np.diff(rows)
    if (rises < 0).any():
        raise InputError(f"Time goes backwards at line {lines[rows[1:][rises < 0][0]]}; {CURE}")
    if not (rises > 1e-12).any():
        raise InputError(f"The time column never advances; {CURE}")
    tick = float(np.quantile(rises[rises > 1e-12], 0.5, method="lower"))
    starts = np.r_[0, 1 + np.flatnonzero(_jumps(times, rows, rises, tick))]
    sizes = np.diff(starts, append=len(rows))

    def centred(values: NDArray[np.float64] | NDArray[np.intp]) -> tuple[Floats, Floats]:
        means = np.add.reduceat(values, starts) / sizes
        return means, values - np.repeat(means, sizes)

    (mean_row, x), (mean_time, y) = centred(rows), centred(times)
    step = float(x @ y / (x @ x)) if x @ y > 0 else tick
    if times[-1] / step > _LARGEST_INDEX:
        raise InputError(f"The times jump further than any recording lasts; {CURE}")
    lost = np.zeros(len(lines), np.int64)
    lost[rows[starts[1:]]] = np.maximum(np.rint(np.diff(mean_time / step - mean_row)), 1)
    samples = np.arange(len(lines)) + np.cumsum(lost)
    return Grid(samples, step, float(np.abs(y - step * x).max()), tick, int(sizes.max()))


def _jumps(times: Floats, rows: NDArray[np.intp], rises: Floats, tick: float) -> NDArray[np.bool_]:
    """Mark the rises across which samples were lost, as rounding and jitter lose none."""
    ticks = rises / tick
    on_grid = np.abs(ticks - np.maximum(np.rint(ticks), 1)) < _EXACT
    rounded = _twos_are_rounding(ticks, tick)
    long = ticks > (2.5 if rounded else 1.5 - _EXACT)
    if not long.any() or (on_grid.all() and not rounded):
        return long

    from scipy.ndimage import maximum_filter1d, minimum_filter1d

    if ticks.min() > 0.5 - _EXACT and not rounded:  # a steady clock, so gaps may lie close
        step, width = rises[ticks < 1.5 + _EXACT].mean(), 3
    else:
        step = rises[rises <= 2.5 * np.quantile(rises[rises > 0], 0.9)].mean()
        width = min(max(_SHORTEST_WINDOW, round(2 * tick / step)), len(rows)) | 1
    late = times - step * rows
    latest_before = maximum_filter1d(late, width, origin=width // 2, mode="nearest")[:-1]
    earliest_after = minimum_filter1d(late, width, origin=-(width // 2), mode="nearest")[1:]
    lost: NDArray[np.bool_] = (earliest_after - latest_before > 0.4 * step) & (rises > 1.5 * step)
    return long & lost


def _twos_are_rounding(ticks: Floats, tick: float) -> bool:
    """Rises of 1 and 2 ms are 900 Hz rounded if the twos come regularly, and else lost samples."""
    twos = np.flatnonzero(np.abs(ticks - 2) < _EXACT)
    is_power_of_ten = abs(np.log10(tick) - round(np.log10(tick))) < _EXACT
    if not is_power_of_ten or len(twos) < max(_FEWEST_RISES, len(ticks) / 1000):
        return False
    return bool(np.ptp(np.quantile(np.diff(twos), [0.1, 0.9])) <= 2)


def is_rising(values: Floats) -> bool:
    """Tell times or a count of rows, even one that wraps around, from a signal."""
    known = values[np.isfinite(values)]
    up, down = np.count_nonzero(known[1:] > known[:-1]), np.count_nonzero(known[1:] < known[:-1])
    return bool(up >= min(_FEWEST_RISES, len(known) - 1) > 0 and down <= up / 100) or counts(values)


def counts(values: Floats) -> bool:
    """Tell whether the values go up by one from row to row, but for gaps and wrapping."""
    return bool(np.count_nonzero(values[1:] == values[:-1] + 1) > 0.8 * max(len(values) - 1, 1))


def counted_samples(counter: Floats, lines: NDArray[np.int64]) -> NDArray[np.int64]:
    """Return each row's place by a sample counter, which may wrap around."""
    rows = np.flatnonzero(np.isfinite(counter))
    known = np.clip(counter[rows], -_LARGEST_INDEX, _LARGEST_INDEX)
    wraps = np.r_[False, known[1:] < known[:-1]][: len(rows)]
    if wraps.any():
        period = np.ptp(known) + 1
        if (known[np.roll(wraps, -1)] - known[wraps]).min() >= period / 2:  # else out of order
            counter = counter.copy()
            counter[rows] = known + period * np.cumsum(wraps)
    return fit_grid(counter, lines).samples
