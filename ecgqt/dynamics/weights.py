"""How much each beat counts in a fit."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgqt._types import Floats

SCOTT_FACTOR = 3.49  # histogram bin, in SD / N^(1/3); Jacquemet 2011, section 3.5
MAX_WEIGHT = 3.0  # times the median beat's; chosen by eye, or the sparse tails decide the fit
SD_PER_MAD = 1.4826  # by definition, for a normal distribution
STRAY_SDS = 4.0  # chosen by eye: normal noise goes this far once in 16,000 beats
LEAST_STRAY_QT_S = 0.020  # chosen by eye: a smaller residual may be real
LEAST_SPIKE_SIZE = 0.2  # share of the local RR; chosen by eye
SPIKE_WINDOW_BEATS = 9  # chosen by eye: a run of five or more is a change of rate
MAX_SPIKE_SHARE = 0.05  # of the beats; chosen by eye: more is an irregular rhythm


def density_weights(rr: Floats) -> Floats:
    """Weigh each beat by the inverse density of effective RR, up to `MAX_WEIGHT`."""
    width = SCOTT_FACTOR * np.std(rr) / rr.size ** (1 / 3)
    position = (rr - rr.min()) / width
    counts = np.bincount(position.astype(np.int64))
    weights = np.interp(position, np.arange(counts.size) + 0.5, 1 / np.maximum(counts, 1))
    return np.asarray(np.minimum(weights / np.median(weights), MAX_WEIGHT))


def stray_weights(qtc: Floats) -> Floats:
    """1 for a beat near the median QTc, falling to 0 between one and two stray limits."""
    distance = np.abs(qtc - np.median(qtc))
    limit = max(_stray_limit(distance), LEAST_STRAY_QT_S)
    return np.asarray(np.clip(2 - distance / limit, 0, 1))


def without_spikes(rr: Floats) -> Floats:
    """Put the local median in place of a few lone intervals that stand far from it."""
    middle = SPIKE_WINDOW_BEATS // 2
    windows = sliding_window_view(np.pad(rr, middle, mode="reflect"), SPIKE_WINDOW_BEATS)
    local = np.sort(windows, axis=1)[:, middle]
    distance = np.abs(rr / local - 1)
    spike = distance > max(_stray_limit(distance), LEAST_SPIKE_SIZE)
    return np.where(spike, local, rr) if spike.mean() <= MAX_SPIKE_SHARE else rr


def _stray_limit(distance: Floats) -> float:
    return STRAY_SDS * SD_PER_MAD * float(np.median(distance))
