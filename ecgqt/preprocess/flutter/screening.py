"""A cheap first look for flutter, in the rhythm and in the longest TQ segments."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgqt._types import Floats, Indices, Mask, Samples
from ecgqt.recording import WORKING_FS_HZ

BLOCK_S = 10.0  # one verdict, and one wave, for each block
STEP = 8  # samples in each mean: 62.5 Hz holds five harmonics of the fastest flutter
STEP_S = STEP / WORKING_FS_HZ
QRS_HALF_S = 0.07
MIN_WAVE_MV = 0.02  # amplitude of the fundamental

_SEGMENTS, _POINTS = 4, 36  # the longest TQ segments of a block, and at most 0.58 s of each
_LAGS = range(10, 20)  # steps: 200 to 375 waves a minute
_MIN_PAIRS = 12  # of points one cycle apart: 0.2 s
_REPEAT, _OPPOSE = 0.68, -0.48  # correlation of the slope a cycle and half a cycle apart
_STEADY_S = 0.02  # two intervals this close are the same; chosen by eye
_SHORTEST_CYCLE_S = 0.15  # physiological: 400 flutter waves a minute
_LONGEST_CYCLE_S = 0.304  # physiological: 200 a minute, with room for timing errors
_HIGHEST_RATIO = 4  # flutter waves to one beat; chosen by eye
_REGULAR = 1.15  # longest RR over the mean
_REGULAR_EVERY = 3  # blocks: flutter with a fixed block lasts, so these few are enough to try


def coarse(signal: Samples) -> Samples:
    """Return the means of `STEP` samples along the last axis."""
    count = signal.shape[-1] // STEP
    groups = signal[..., : count * STEP].reshape(*signal.shape[:-1], count, STEP)
    means: Samples = groups @ np.full(STEP, 1 / STEP, np.float32)
    return means


def usual_t_end(rr: Floats | float) -> Floats:
    """Return the seconds from R to T end for a Fridericia QTc of 0.42 s."""
    return np.asarray(0.42 * np.cbrt(rr) - 0.04)


def suspect_blocks(leads: Samples, beats: Floats) -> Indices:
    """Return the blocks of a leads x samples signal that are worth a full fit."""
    return np.union1d(_steps_in_conduction(beats), _repeating_tq(leads, beats))


def flutter_cycles(shortest_rr: Floats) -> Iterator[tuple[int, Floats, Mask]]:
    """Read an interval as 2:1 and as 3:1 block: yield the ratio, the cycle, and if it can be so."""
    for ratio in (2, 3):
        cycle = shortest_rr / ratio
        yield ratio, cycle, (cycle > _SHORTEST_CYCLE_S) & (cycle < _LONGEST_CYCLE_S)


def _steps_in_conduction(beats: Floats) -> Indices:
    """Return the blocks in which a steady RR steps to another whole number of cycles.

    One step is only a hint, for the full fit to confirm. It is no verdict on the rhythm.
    """
    rr = np.diff(beats)
    steady = np.abs(np.diff(rr)) < _STEADY_S
    at = np.flatnonzero(steady[:-2] & ~steady[1:-1] & steady[2:])
    short, long = np.sort([rr[at] + rr[at + 1], rr[at + 2] + rr[at + 3]], axis=0) / 2
    found = np.zeros(len(at), bool)
    for ratio, cycle, possible in flutter_cycles(short):
        for higher in range(ratio + 1, _HIGHEST_RATIO + 1):
            found |= possible & (np.abs(long - higher * cycle) < _STEADY_S)
    return np.asarray(beats[at[found] + 2] // BLOCK_S, np.int64)


def _repeating_tq(leads: Samples, beats: Floats) -> Indices:
    """Return the blocks whose longest TQ segments repeat themselves at a flutter's rate."""
    width = _POINTS * STEP
    stop = np.rint((beats[1:] - QRS_HALF_S) * WORKING_FS_HZ).astype(np.int64)
    inside = np.flatnonzero((stop >= width) & (stop <= leads.shape[1]))
    if inside.size == 0:
        return inside
    stop, rr = stop[inside], np.diff(beats)[inside]
    blocks, first, count = np.unique(
        (beats[1:][inside] // BLOCK_S).astype(np.int64), return_index=True, return_counts=True
    )
    longest = np.lexsort((-rr, np.repeat(blocks, count)))
    chosen = longest[first[:, None] + np.arange(_SEGMENTS) % count[:, None]].T
    mean_rr = np.add.reduceat(rr, first) / count
    tried = (rr[chosen[0]] > _REGULAR * mean_rr) | (blocks % _REGULAR_EVERY == 0)
    blocks, chosen = blocks[tried], chosen[:, tried]
    tq = rr[chosen] - QRS_HALF_S - usual_t_end(mean_rr[tried])

    points = coarse(sliding_window_view(leads, width, axis=1)[:, stop[chosen] - width])
    points = np.ascontiguousarray(points.transpose(3, 1, 0, 2))  # time x segments x leads x blocks
    seen = (np.arange(_POINTS - 1, 3, -1)[:, None, None] * STEP_S <= tq)[:, :, None].astype(
        np.float32
    )
    slope = (points[4:] + points[3:-1] - points[1:-3] - points[:-4]) * seen
    slope -= seen * (slope.sum(axis=0) / np.maximum(seen.sum(axis=0), 1))
    power = slope * slope

    def correlation(lag: int) -> tuple[Samples, Samples]:
        both = "tslb,tslb->lb"
        energy = power[:-lag].sum(axis=(0, 1)) + np.einsum(both, power[lag:], seen[:-lag])
        return 2 * np.einsum(both, slope[lag:], slope[:-lag]) / (energy + 1e-12), energy

    halves = {lag: correlation(lag)[0] for lag in {whole // 2 for whole in _LAGS}}
    suspect = np.zeros(len(blocks), bool)
    for lag in _LAGS:
        repeat, energy = correlation(lag)
        pairs = seen[:-lag].sum(axis=(0, 1))
        large = (pairs >= _MIN_PAIRS) & (energy > pairs * MIN_WAVE_MV**2)
        suspect |= (large & (repeat > _REPEAT) & (halves[lag // 2] < _OPPOSE)).any(axis=0)
    return np.asarray(blocks[suspect])
