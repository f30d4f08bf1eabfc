"""Coarse outlines of beats, which are quick to compare."""

import numpy as np

from ecgqt._jit import fast_kernel
from ecgqt._types import Floats, Samples
from ecgqt.waves.windows import read_window


def cut_outlines(signal: Samples, starts: Floats, *, points: int, step: int) -> Samples:
    """Return beats x leads x points: means of `step` samples, less their offset and drift."""
    means = np.empty((len(starts) * len(signal), points), np.float32)
    _means(signal, np.ascontiguousarray(starts, np.float64), step, means)
    trend, _ = np.linalg.qr(np.vander(np.arange(points), 2))
    detrend = (np.eye(points) - trend @ trend.T).astype(np.float32)
    return np.asarray(means @ detrend).reshape(len(starts), len(signal), points)


@fast_kernel
def _means(signal: Samples, starts: Floats, step: int, out: Samples) -> None:
    window = np.empty(out.shape[1] * step, np.float32)
    for beat in range(len(starts)):
        for lead in range(len(signal)):
            read_window(signal[lead], starts[beat], window)
            row = out[beat * len(signal) + lead]
            for point in range(len(row)):
                total = np.float32(0.0)
                for j in range(step):
                    total += window[np.uint64(point * step + j)]
                row[point] = total / step


def power_of(outlines: Samples) -> Samples:
    """Return beats x leads: the mean square of each outline."""
    power: Samples = np.einsum("blw,blw->bl", outlines, outlines) / outlines.shape[2]
    return power
