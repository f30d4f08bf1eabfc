"""A second look at suspect blocks, for a spectral line in all of their TQ segments."""

import numpy as np

from ecgqt._types import Floats, Indices, Mask, Samples
from ecgqt.preprocess.flutter.screening import (
    BLOCK_S,
    QRS_HALF_S,
    STEP,
    STEP_S,
    coarse,
    usual_t_end,
)
from ecgqt.recording import WORKING_FS_HZ

IRREGULAR = 0.15  # SD of RR, in cycles

_PIECES, _POINTS = 4, 312  # 20 s in pieces of 5 s, over which even a wobbling wave keeps its phase
_RATES_HZ = np.fft.rfftfreq(1024, STEP_S)
_BAND = slice(*np.searchsorted(_RATES_HZ, [195 / 60, 375 / 60]))
_BLOCKS_AT_ONCE = 32
# Each limit lies under the least that the full fit accepts in the public records.
_SHARE, _SHARE_PURE = 0.25, 0.45  # of the TQ segments' variance
_MIN_MV, _MIN_PURE_MV = 0.027, 0.014
_CYCLES, _CYCLES_REGULAR = 1.0, 1.4  # in a long TQ segment


def with_line(leads: Samples, beats: Floats, blocks: Indices) -> list[int]:
    """Return the blocks whose TQ segments, 10 s either way, hold one tone at a flutter's rate."""
    batches = (blocks[at : at + _BLOCKS_AT_ONCE] for at in range(0, len(blocks), _BLOCKS_AT_ONCE))
    return [block for some in batches for block in some[_has_line(leads, beats, some)].tolist()]


def _has_line(leads: Samples, beats: Floats, blocks: Indices) -> Mask:
    values, seen, spread, long_tq = (
        np.array(column) for column in zip(*(_tq(leads, beats, at) for at in blocks), strict=True)
    )
    share, amplitude, rate = _strongest_line(values, seen)
    regular, cycles = spread * rate < IRREGULAR, long_tq * rate
    pure = (share > _SHARE_PURE) & (amplitude > _MIN_PURE_MV)
    large = (share > _SHARE) & (amplitude > _MIN_MV)
    shown = np.where(regular, pure, pure | large)
    return np.asarray(shown & (cycles > np.where(regular, _CYCLES_REGULAR, _CYCLES)))


def _tq(leads: Samples, beats: Floats, block: int) -> tuple[Samples, Mask, float, float]:
    """Return a window that is zero outside its TQ segments, those, the SD of RR, and a long TQ."""
    size = _PIECES * _POINTS
    values, seen = np.zeros((len(leads), size), np.float32), np.zeros(size, bool)
    origin = round((block + 0.5) * BLOCK_S * WORKING_FS_HZ) - size * STEP // 2
    first, stop = max(-(origin // STEP), 0), min((leads.shape[1] - origin) // STEP, size)
    middle = (origin + (STEP - 1) / 2) / WORKING_FS_HZ
    near = beats[slice(*beats.searchsorted([middle - 1, middle + size * STEP_S + 1]))] - middle
    rr = near[1:] - near[:-1]
    if rr.size == 0:
        return values, seen, 0.0, 0.0
    t_end = float(usual_t_end((near[-1] - near[0]) / rr.size))
    edges = np.ceil(np.array([near[:-1] + t_end, near[1:] - QRS_HALF_S]) / STEP_S)
    starts, stops = edges.clip(first, stop).astype(np.int64)
    starts, counts = starts[stops > starts], (stops - starts)[stops > starts]
    if counts.size:
        at = np.arange(counts.sum()) + (starts - counts.cumsum() + counts).repeat(counts)
        means = coarse(leads[:, origin + first * STEP : origin + stop * STEP])
        values[:, at], seen[at] = _detrended(means.take(at - first, axis=1), counts), True
    long_rr = np.sort(rr)[round(0.9 * (rr.size - 1))]
    return values, seen, float(rr.std()), long_rr - QRS_HALF_S - t_end


def _detrended(points: Samples, counts: Indices) -> Floats:
    """Take from each run of so many points its own straight line."""
    starts = counts.cumsum() - counts
    lever = np.arange(points.shape[1]) - (starts + (counts - 1) / 2).repeat(counts)
    level = np.add.reduceat(points, starts, axis=1) / counts
    slope = np.add.reduceat(points * lever, starts, axis=1) * 12 / np.maximum(counts**3 - counts, 1)
    return np.asarray(points - level.repeat(counts, axis=1) - slope.repeat(counts, axis=1) * lever)


def _strongest_line(values: Samples, seen: Mask) -> tuple[Floats, Floats, Floats]:
    """Return for each window its share of its lead's variance, its mV and its Hz."""
    pieces = values.reshape(*values.shape[:2], _PIECES, _POINTS)
    spectra = np.fft.rfft(pieces, 2 * (len(_RATES_HZ) - 1))[..., _BAND]
    counts = seen.reshape(-1, 1, _PIECES, _POINTS).sum(axis=3, keepdims=True)
    energy = (2 * np.abs(spectra) ** 2 / np.maximum(counts, 1)).sum(axis=2).reshape(len(seen), -1)
    lead, rate = np.divmod(energy.argmax(axis=1), spectra.shape[3])
    line, total = energy.max(axis=1), (values[np.arange(len(seen)), lead] ** 2).sum(axis=1)
    amplitude = np.sqrt(2 * line / np.maximum(seen.sum(axis=1), 1))
    return line / (total + 1e-12), amplitude, _RATES_HZ[_BAND][rate]
