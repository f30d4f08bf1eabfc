"""Windows of signal cut around beats, and their averages.

Inside `waves`, a signal is leads x samples at 500 Hz, a position is a fractional sample, and a
stack of beats or templates is leads x count x samples. A block is `BLOCK_S` of the recording, a
template is a block's average beat, and an anchor is the point of a QRS at which it is cut.
"""

import numpy as np

from ecgqt._jit import fast_kernel
from ecgqt._types import Floats, Indices, Mask, Samples
from ecgqt.preprocess import low_pass
from ecgqt.recording import WORKING_FS_HZ

TINY = 1e-20  # mV^2; numerical: keeps a flat lead from dividing by zero


def samples(seconds: float) -> int:
    """Return a duration as whole samples at the working rate."""
    return round(seconds * WORKING_FS_HZ)


ANCHOR = samples(0.32)  # where the QRS sits in a template: room for the P wave; physiological
WIDTH = ANCHOR + samples(0.96)  # of a template: room for the longest QT; physiological


@fast_kernel
def read_window(lead: Samples, start: float, out: Samples) -> None:
    """Fill `out` from the fractional sample `start`, holding the signal's ends level."""
    first = int(np.floor(start))
    late = np.float32(start - first)
    if first >= 0 and first + len(out) < len(lead):
        here, ahead = lead[first:], lead[first + 1 :]
        for j in range(len(out)):
            out[j] = here[j] + late * (ahead[j] - here[j])
    else:
        last = len(lead) - 1
        for j in range(len(out)):
            value = lead[min(max(first + j, 0), last)]
            out[j] = value + late * (lead[min(max(first + j + 1, 0), last)] - value)


@fast_kernel
def _cut(signal: Samples, starts: Floats, out: Samples) -> None:
    for lead in range(out.shape[0]):
        for beat in range(out.shape[1]):
            read_window(signal[lead], starts[beat], out[lead, beat])


def cut(signal: Samples, starts: Floats, width: int) -> Samples:
    """Return the stack of `width` samples from each start."""
    stack = np.empty((len(signal), len(starts), width), np.float32)
    _cut(signal, np.ascontiguousarray(starts, np.float64), stack)
    return stack


def as_signal(stack: Samples) -> Samples:
    """Lay a stack end to end, so that whatever works on a signal works on it."""
    return np.ascontiguousarray(stack).reshape(len(stack), -1)


def smoothed(stack: Samples, cutoff_hz: float) -> Samples:
    """Low-pass a stack. Its first and last few samples mix with their neighbours'."""
    return low_pass(as_signal(stack).T, cutoff_hz).T.reshape(stack.shape)


def magnitude(leads: Samples) -> Samples:
    """Return the vector magnitude over the first axis, which is that of the leads."""
    length: Samples = np.sqrt(np.einsum("l...,l...->...", leads, leads))
    return length


def last_true(found: Mask) -> Indices:
    """Return the last true column of each row; the last column where there is none."""
    last: Indices = found.shape[1] - 1 - found[:, ::-1].argmax(axis=1)
    return last


@fast_kernel
def _accumulate(
    signal: Samples,
    starts: Floats,
    lengths: Indices,
    group: Indices,
    weights: Samples,
    mean: Samples,
    scatter: Samples,
) -> None:
    """Average the windows of each group; then take each window's variance about that mean."""
    width = mean.shape[2]
    window = np.empty(width, np.float32)
    total = np.empty(width, np.float32)
    for lead in range(signal.shape[0]):
        first = 0
        while first < len(starts):
            stop = first
            row = mean[lead, group[first]]
            for j in range(width):
                total[j] = 0.0
            while stop < len(starts) and group[stop] == group[first]:
                part, weight = window[: lengths[stop]], weights[stop, lead]
                read_window(signal[lead], starts[stop], part)
                for j in range(len(part)):
                    row[j] += weight * part[j]
                    total[j] += weight
                stop += 1
            for j in range(width):
                row[j] = row[j] / total[j] if total[j] > 0 else np.float32(0.0)
            for beat in range(first, stop):
                part = window[: lengths[beat]]
                read_window(signal[lead], starts[beat], part)
                linear = square = np.float32(0.0)
                for j in range(len(part)):
                    difference = part[j] - row[j]
                    linear += difference
                    square += difference * difference
                variance = float(square / len(part) - (linear / len(part)) ** 2)
                scatter[beat, lead] = max(variance, 0.0)
            first = stop


def average(
    signal: Samples,
    starts: Floats,
    group: Indices,
    shape: tuple[int, int],
    *,
    lengths: Indices | None = None,
    weights: Samples | None = None,
) -> tuple[Samples, Samples]:
    """Average windows by group.

    Parameters
    ----------
    signal : ndarray
        Leads x samples.
    starts, group : ndarray
        Where each window starts and which average it joins, sorted by group.
    shape : tuple of int
        The number of groups and the width of a window.
    lengths : ndarray, optional
        How much of each window counts.
    weights : ndarray, optional
        Windows x leads.

    Returns
    -------
    mean : ndarray
        Leads x groups x width; zero where no window reaches.
    scatter : ndarray
        Windows x leads: the variance of each window about its average.
    """
    mean = np.zeros((len(signal), *shape), np.float32)
    scatter = np.empty((len(starts), len(signal)), np.float32)
    lengths = np.full(len(starts), shape[1]) if lengths is None else np.clip(lengths, 1, shape[1])
    weights = np.ones_like(scatter) if weights is None else weights
    weights = np.ascontiguousarray(weights, np.float32)
    _accumulate(signal, starts, lengths, group, weights, mean, scatter)
    return mean, scatter


def group_median(values: np.ndarray, group: Indices, count: int) -> np.ndarray:
    """Return the lower median of the rows of each sorted group; zero for an empty group."""
    sizes = np.bincount(group, minlength=count)
    table = np.full((count, *values.shape[1:], sizes.max(initial=1)), np.inf, values.dtype)
    table[group, ..., np.arange(len(group)) - (np.cumsum(sizes) - sizes)[group]] = values
    table.sort(axis=-1)
    median = table[np.arange(count), ..., (sizes - 1) // 2]
    median[sizes == 0] = 0
    return median
