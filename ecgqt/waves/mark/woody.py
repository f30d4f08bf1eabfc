"""Batch processing with the improved Woody method (Cabasson 2012, section II)."""

import numpy as np

from ecgqt._types import Floats, Indices, Samples
from ecgqt.waves.align import align, make_pattern
from ecgqt.waves.mark.carry import T_PATTERN_HZ, T_REACH
from ecgqt.waves.windows import TINY, WIDTH, average, cut, samples, smoothed

BATCH_BEATS = 10  # Cabasson 2012, section II
RECOUNT_S = 60.0  # batches are counted afresh this often, so that chunks agree; chosen by eye
MAX_SWEEPS = 6  # for speed
CONVERGED_SAMPLES = 0.05  # numerical: a sweep that moves no beat further than this is the last


def batches_of_ten(positions: Floats) -> Indices:
    """Number consecutive beats in batches of ten; a minute's leftovers join its last batch."""
    minute = (positions // samples(RECOUNT_S)).astype(np.int64)
    rank = np.arange(len(minute)) - np.searchsorted(minute, minute)
    last = np.maximum(np.bincount(minute)[minute] // BATCH_BEATS - 1, 0)
    batch = minute * len(minute) + np.minimum(rank // BATCH_BEATS, last)
    return np.unique(batch, return_inverse=True)[1]


def woody(
    signal: Samples,
    origins: Floats,
    batch: Indices,
    start: Floats,
    stop: Floats,
    *,
    improved: bool = True,
) -> tuple[Floats, Samples]:
    """Align the beats of each batch with one another.

    Parameters
    ----------
    signal : ndarray
        Leads x samples at 500 Hz.
    origins, batch : ndarray
        Where each beat's window starts, and its batch, sorted by batch.
    start, stop : ndarray
        The span of each batch's windows to align, in samples.
    improved : bool
        Leave each beat out of the template it is aligned with, and use its new delay at once
        (Cabasson and Meste 2008). In Woody's own method its noise holds it where it is.

    Returns
    -------
    delay : ndarray
        In samples, with a mean of zero in each batch.
    waves : ndarray
        Leads x batches x samples: the average of each aligned batch.
    """
    sizes = np.bincount(batch)
    rank = np.arange(len(batch)) - (np.cumsum(sizes) - sizes)[batch]
    turns = [rank == turn for turn in range(sizes.max())] if improved else [rank >= 0]
    delay, moving = np.zeros(len(batch)), sizes > 1
    for _ in range(MAX_SWEEPS):
        before = delay.copy()
        waves, scatter = average(signal, origins + delay, batch, (len(sizes), WIDTH))
        noise = np.add.reduceat(scatter, np.cumsum(sizes) - sizes) / sizes[:, None]
        for turn in turns:
            beats = np.flatnonzero(turn & moving[batch])
            if beats.size == 0:
                continue
            k = batch[beats]
            share = (improved / sizes[k, None]).astype(np.float32)
            others = waves[:, k] - share * cut(signal, origins[beats] + delay[beats], WIDTH)
            pattern = make_pattern(smoothed(others, T_PATTERN_HZ), start[k], stop[k], noise[k])
            found = align(signal, origins[beats], pattern, np.arange(len(k)), T_REACH).delay
            delay[beats] = np.where(np.isfinite(found), found, delay[beats])
            waves[:, k] = others + share * cut(signal, origins[beats] + delay[beats], WIDTH)
        delay -= (np.bincount(batch, delay) / (sizes + TINY))[batch]
        moving &= np.bincount(batch, np.abs(delay - before) > CONVERGED_SAMPLES) > 0
    return delay, average(signal, origins + delay, batch, (len(sizes), WIDTH))[0]
