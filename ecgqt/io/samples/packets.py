"""A wearable's packets of samples, which share one timestamp, and may be lost or sent twice."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ecgqt._types import Floats, Indices, Mask

_LEAST_PACKET_ROWS = 4  # chosen by eye: fewer equal times are only rounded
_FEWEST_PACKETS = 4  # chosen by eye
_CATCH_UP_PACKETS = 8  # chosen by eye: a delay that lasts so long is a loss
_LOST_SHARE = 0.6  # of a packet's duration, by which they must then stay late; chosen by eye
_WHOLE_PACKETS = 0.35  # of a packet: a delay this near a whole number of them is so; chosen by eye
_EVEN_TICKS = 1e-3  # numerical: stamps this near a multiple of their least rise are a coarse clock
_MOST_REPEATED = 1 / 3  # of the rows; chosen by eye: more is two recordings in one file
_PASSES = 2  # numerical: the rate and the losses depend on each other


def _packet_starts(times: Floats) -> Indices:
    """Return the first row of each timestamp. A row without one belongs to the packet before."""
    stamped = np.flatnonzero(np.isfinite(times))
    starts: Indices = stamped[np.diff(times[stamped], prepend=np.nan) != 0]
    return starts


def _usual_size(sizes: Indices) -> int:
    return int(np.quantile(sizes, 0.5, method="lower"))


def repeated_rows(times: Floats, signals: Sequence[Floats]) -> Mask:
    """Mark the rows that give again the time and the values of earlier ones."""
    repeated = np.zeros(len(times), bool)
    starts = _packet_starts(times)
    if len(starts) < _FEWEST_PACKETS or starts[0] > 0:
        return repeated
    sizes = np.diff(starts, append=len(times))
    size = _usual_size(sizes)
    if np.all(np.diff(times[starts]) > 0) and sizes.max() < 2 * size:
        return repeated
    # A packet that comes twice in a row looks like one of twice the size.
    place = np.arange(len(times)) - np.repeat(starts, sizes)
    place %= np.repeat(np.where(sizes % size, sizes, size), sizes)
    keys = np.column_stack([np.repeat(times[starts], sizes), place, *signals])
    repeated[:] = True
    repeated[np.unique(np.nan_to_num(keys), axis=0, return_index=True)[1]] = False
    # Whole packets only, and runs of rows: two equal samples may share a time by chance.
    whole = np.flatnonzero(place == 0)
    repeated = np.repeat(
        np.logical_and.reduceat(repeated, whole), np.diff(whole, append=len(times))
    )
    edges = np.flatnonzero(np.diff(repeated, prepend=False, append=False)).reshape(-1, 2)
    for start, stop in edges[np.diff(edges)[:, 0] < _LEAST_PACKET_ROWS]:
        repeated[start:stop] = False
    return np.asarray(repeated & (repeated.mean() < _MOST_REPEATED))


def packet_samples(times: Floats) -> tuple[NDArray[np.int64], Indices, Floats] | None:
    """Return each row's sample, the rows that the stamps time, and the stamps.

    Returns None unless the rows come in packets whose times advance.
    """
    starts = _packet_starts(times)
    sizes, stamps = np.diff(starts, append=len(times)), times[starts]
    if len(starts) < _FEWEST_PACKETS or (size := _usual_size(sizes)) < _LEAST_PACKET_ROWS:
        return None
    rises = np.diff(stamps)
    constant = not np.any(sizes[1:-1] % size)
    if rises.min() <= 0:
        return None
    ticks = rises / rises.min()
    if not constant and np.all(np.abs(ticks - np.rint(ticks)) < _EVEN_TICKS):
        return None
    # Some devices stamp a packet's first sample, and others its last.
    first, last = starts, starts + sizes - 1
    rows = min(first, last, key=lambda rows: _spread(rises / np.diff(rows)))
    step = float(np.median(rises / np.diff(rows)))
    for _ in range(_PASSES):
        late = np.pad((stamps - stamps[0]) / step - rows, (0, _CATCH_UP_PACKETS - 1), "edge")
        delay = np.diff(sliding_window_view(late, _CATCH_UP_PACKETS).min(axis=1), prepend=np.inf)
        packets = np.where(delay > _LOST_SHARE * size, delay / size, 0)
        whole = constant & (np.abs(packets - np.rint(packets)) < _WHOLE_PACKETS)
        lost = np.rint(np.where(whole, np.rint(packets), packets) * size)
        unbroken = np.diff(rows)[lost[1:] == 0]
        step = float(rises[lost[1:] == 0].sum() / unbroken.sum()) if unbroken.size else step
    skipped = np.zeros(len(times), np.int64)
    skipped[starts] = lost.clip(max=2**40)
    return np.arange(len(times)) + np.cumsum(skipped), rows, stamps


def _spread(values: Floats) -> float:
    return float(np.median(np.abs(values - np.median(values))))
