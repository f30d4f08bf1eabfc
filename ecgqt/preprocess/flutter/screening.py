"""Two cheap looks for flutter: in the rhythm and the longest TQ segments, then for a pure tone."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d

from ecgqt._types import Floats, Indices, Mask, Samples
from ecgqt.recording import BLOCK_S, WORKING_FS_HZ

STEP = 8  # samples in each mean, for speed: 62.5 Hz holds five harmonics of the fastest flutter
STEP_S = STEP / WORKING_FS_HZ
QRS_HALF_S = 0.07  # cut out on each side of R; physiological
MIN_WAVE_MV = 0.02  # amplitude of the fundamental; tuned on Chapman-Shaoxing and MIT-BIH
IRREGULAR = 0.15  # SD of RR, in cycles, that makes a rhythm irregular; chosen by eye
LONG_RR_QUANTILE = 0.9  # of a window's RR, that gives it a long TQ segment; chosen by eye
_USUAL_QTC_S = 0.42  # physiological
_Q_TO_R_S = 0.04  # physiological
_STEADY_S = 0.02  # two intervals this close are the same; chosen by eye
_SHORTEST_CYCLE_S = 0.15  # physiological: 400 flutter waves a minute
_LONGEST_CYCLE_S = 0.304  # physiological: 200 a minute, with room for timing errors
_HIGHEST_RATIO = 4  # flutter waves to one beat; chosen by eye

_P_HALF = 24  # samples; physiological: half a P wave
_EARLIEST_P_PEAK_S = 0.16  # before R, in sinus tachycardia; tuned on Chapman-Shaoxing
_LATEST_P_PEAK_S = 0.084  # tuned on the same

_LONGEST_SEGMENTS = 4  # TQ segments of a block that get the first look; for speed
_SEGMENT_POINTS = 36  # at most 0.58 s of each; for speed
_LAGS = range(10, 20)  # steps; physiological: 200 to 375 waves a minute
_MIN_PAIRS = 12  # of points one cycle apart: 0.2 s; chosen by eye
_MIN_REPEAT = 0.68  # correlation of the slope a cycle apart; tuned on Chapman-Shaoxing and MIT-BIH
_MAX_OPPOSE = -0.48  # and half a cycle apart; tuned on the same
_REGULAR_RATIO = 1.15  # of the longest RR to the mean, in a regular rhythm; chosen by eye
_EVERY_N_REGULAR = 3  # blocks that are tried, for speed: flutter with a fixed block lasts

_PIECES = 4  # in the 20 s of the second look; chosen by eye
_PIECE_POINTS = 312  # 5 s, over which even a wobbling wave keeps its phase; chosen by eye
_RATES_HZ = np.fft.rfftfreq(1024, STEP_S)  # numerical
_BAND = slice(*np.searchsorted(_RATES_HZ, [195 / 60, 375 / 60]))  # physiological
_BLOCKS_AT_ONCE = 32  # for memory
_MIN_SHARE = 0.25  # of the TQ variance; tuned on the public records, to pass all that the fit does
_MIN_MV = 0.027  # of a tone with that share; tuned on the same
_MIN_PURE_SHARE = 0.45  # of a purer tone; tuned on the same
_MIN_PURE_MV = 0.014  # of a tone with that share; tuned on the same
_MIN_TQ_CYCLES = 1.0  # in a long TQ segment; tuned on the same
_MIN_TQ_CYCLES_REGULAR = 1.4  # likewise, in a regular rhythm; tuned on the same


def coarse(signal: Samples) -> Samples:
    """Return the means of `STEP` samples along the last axis."""
    count = signal.shape[-1] // STEP
    groups = signal[..., : count * STEP].reshape(*signal.shape[:-1], count, STEP)
    means: Samples = groups @ np.full(STEP, 1 / STEP, np.float32)
    return means


def usual_t_end(rr: Floats | float) -> Floats:
    """Return the seconds from R to T end by Fridericia's formula."""
    return np.asarray(_USUAL_QTC_S * np.cbrt(rr) - _Q_TO_R_S)


def suspect_blocks(leads: Samples, beats: Floats) -> Indices:
    """Return the blocks of a leads x samples signal that are worth a second look."""
    return np.union1d(_steps_in_conduction(beats), _repeating_tq(leads, beats))


def flutter_cycles(shortest_rr: Floats) -> Iterator[tuple[int, Floats, Mask]]:
    """Read an interval as 2:1 and as 3:1 block: yield the ratio, the cycle, and if it can be so."""
    for ratio in (2, 3):
        cycle = shortest_rr / ratio
        yield ratio, cycle, (cycle > _SHORTEST_CYCLE_S) & (cycle < _LONGEST_CYCLE_S)


def p_wave_share(leads: Samples, beats: Floats) -> float:
    """Return the height of a steady rhythm's P wave, over the range of the beat outside its QRS.

    A sinus P wave is narrow, lies shortly before the QRS, and points the same way as the QRS.
    Flutter can mimic that in one lead, so the two plainest leads are averaged.
    """
    rr = float(np.diff(beats).mean())
    before = np.arange(0, rr, 1 / WORKING_FS_HZ)
    index = np.rint((beats[1:-1, None] - before) * WORKING_FS_HZ).astype(np.int64)
    beat = uniform_filter1d(leads.take(index, axis=1, mode="clip").mean(axis=1), STEP, mode="wrap")
    from_r = np.minimum(before, rr - before)
    qrs = beat[:, from_r < _Q_TO_R_S] - np.median(beat, axis=1, keepdims=True)
    beat *= np.sign(qrs.max(axis=1) + qrs.min(axis=1))[:, None]
    earlier, later = (np.maximum(beat - np.roll(beat, by, axis=1), 0) for by in (-_P_HALF, _P_HALF))
    peaks = (before > _LATEST_P_PEAK_S) & (before < _EARLIEST_P_PEAK_S)
    height = np.sqrt(earlier * later)[:, peaks].max(axis=1)
    shares = height / (np.ptp(beat[:, from_r > QRS_HALF_S], axis=1) + 1e-12)
    return float(np.sort(shares)[-2:].mean())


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
    width = _SEGMENT_POINTS * STEP
    stop = np.rint((beats[1:] - QRS_HALF_S) * WORKING_FS_HZ).astype(np.int64)
    inside = np.flatnonzero((stop >= width) & (stop <= leads.shape[1]))
    if inside.size == 0:
        return inside
    stop, rr = stop[inside], np.diff(beats)[inside]
    blocks, first, count = np.unique(
        (beats[1:][inside] // BLOCK_S).astype(np.int64), return_index=True, return_counts=True
    )
    longest = np.lexsort((-rr, np.repeat(blocks, count)))
    chosen = longest[first[:, None] + np.arange(_LONGEST_SEGMENTS) % count[:, None]].T
    mean_rr = np.add.reduceat(rr, first) / count
    tried = (rr[chosen[0]] > _REGULAR_RATIO * mean_rr) | (blocks % _EVERY_N_REGULAR == 0)
    blocks, chosen = blocks[tried], chosen[:, tried]
    tq = rr[chosen] - QRS_HALF_S - usual_t_end(mean_rr[tried])

    points = coarse(sliding_window_view(leads, width, axis=1)[:, stop[chosen] - width])
    points = np.ascontiguousarray(points.transpose(3, 1, 0, 2))  # time x segments x leads x blocks
    before_qrs = np.arange(_SEGMENT_POINTS - 1, 3, -1)[:, None, None] * STEP_S
    seen = (before_qrs <= tq)[:, :, None].astype(np.float32)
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
        suspect |= (large & (repeat > _MIN_REPEAT) & (halves[lag // 2] < _MAX_OPPOSE)).any(axis=0)
    return np.asarray(blocks[suspect])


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
    pure = (share > _MIN_PURE_SHARE) & (amplitude > _MIN_PURE_MV)
    large = (share > _MIN_SHARE) & (amplitude > _MIN_MV)
    shown = np.where(regular, pure, pure | large)
    return np.asarray(shown & (cycles > np.where(regular, _MIN_TQ_CYCLES_REGULAR, _MIN_TQ_CYCLES)))


def _tq(leads: Samples, beats: Floats, block: int) -> tuple[Samples, Mask, float, float]:
    """Return a window that is zero outside its TQ segments, those, the SD of RR, and a long TQ."""
    size = _PIECES * _PIECE_POINTS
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
    long_rr = np.sort(rr)[round(LONG_RR_QUANTILE * (rr.size - 1))]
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
    pieces = values.reshape(*values.shape[:2], _PIECES, _PIECE_POINTS)
    spectra = np.fft.rfft(pieces, 2 * (len(_RATES_HZ) - 1))[..., _BAND]
    counts = seen.reshape(-1, 1, _PIECES, _PIECE_POINTS).sum(axis=3, keepdims=True)
    energy = (2 * np.abs(spectra) ** 2 / np.maximum(counts, 1)).sum(axis=2).reshape(len(seen), -1)
    lead, rate = np.divmod(energy.argmax(axis=1), spectra.shape[3])
    line, total = energy.max(axis=1), (values[np.arange(len(seen)), lead] ** 2).sum(axis=1)
    amplitude = np.sqrt(2 * line / np.maximum(seen.sum(axis=1), 1))
    return line / (total + 1e-12), amplitude, _RATES_HZ[_BAND][rate]
