"""A recorder's causal high-pass filter, and its undoing."""

import math

import numpy as np
from scipy.linalg import solveh_banded

from ecgqt._types import Floats, Samples
from ecgqt.recording import WORKING_FS_HZ, HighPass

ORDERS = (1, 2)  # of the filters in recorders; chosen by eye
TREND_HZ = 0.2  # physiological: below any heart rate, so removing it bends no wave
TREND_STEP = 50  # samples in each mean that the trend is fitted to, for speed
_SECOND_DIFFERENCE = np.array([1.0, -2.0, 1.0])  # by definition


def integral_gains(cutoff_hz: Floats | float, order: np.ndarray | int) -> tuple[Floats, Floats]:
    """Return a and b such that the filter's input is y + a ∫y + b ∫∫y, for its output y."""
    corner = 2 * np.pi * np.asarray(cutoff_hz)
    return np.where(order == 1, corner, math.sqrt(2) * corner), np.where(order == 1, 0, corner**2)


def undo_high_pass(leads: Samples, high_pass: HighPass | None) -> Samples:
    """Return what leads x samples at 500 Hz were before the filter, less their slow trend.

    The exact inverse integrates, so it would turn any offset into a drift without bound. The
    trend that is taken off in its place shifts nothing in time.
    """
    if high_pass is None:
        return leads
    once_gain, twice_gain = integral_gains(*high_pass)
    restored = np.empty_like(leads)
    for lead, out in zip(leads, restored, strict=True):
        once = _integral(lead - lead.mean(dtype=float))
        whole = lead + once_gain * once + twice_gain * _integral(once)
        out[:] = whole - _trend(whole)
    return restored


def _integral(values: Floats) -> Floats:
    return np.asarray((np.cumsum(values, dtype=float) - values / 2) / WORKING_FS_HZ)


def _trend(values: Floats) -> Floats:
    """Smooth by Whittaker's method, which follows a straight line right up to the ends."""
    count = len(values) // TREND_STEP
    if count < len(_SECOND_DIFFERENCE):
        return np.full(len(values), values.mean())
    means = values[: count * TREND_STEP].reshape(count, -1).mean(axis=1)
    stiffness = (WORKING_FS_HZ / TREND_STEP / (2 * np.pi * TREND_HZ)) ** 4
    bands = np.zeros((3, count))
    for lag in range(3):
        products = _SECOND_DIFFERENCE[lag:] * _SECOND_DIFFERENCE[: 3 - lag]
        bands[lag, : count - lag] = stiffness * np.convolve(np.ones(count - 2), products)
    bands[0] += 1
    smooth = np.pad(solveh_banded(bands, means, lower=True), 2, "reflect", reflect_type="odd")
    centres = (np.arange(-2, count + 2) + 0.5) * TREND_STEP - 0.5
    return np.asarray(np.interp(np.arange(len(values)), centres, smooth))
