"""One curve from all leads that is near 1 on a typical QRS and near 0 between beats.

Each lead's envelope in the QRS band is divided by the height of its own recent and coming beats.
The leads are then averaged, weighted by their signal-to-noise ratio of the moment. A value
depends on the signal within 6.2 s only (11.2 s for the two that say
what lasts), on grids that start at sample 0 and divide a second.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgqt._jit import fast_kernel
from ecgqt._types import Samples
from ecgqt.recording import WORKING_FS_HZ

DECIMATION = 4
STRENGTH_FS_HZ = WORKING_FS_HZ / DECIMATION
BLOCK = 25  # samples in 0.2 s, the shortest heartbeat: noise and weights are per block
_BLOCKS_PER_SECOND = 5

_QRS_SCALE_S = 0.012  # with the anti-alias filter, the pass band peaks near 17 Hz
_ENVELOPE_SCALE_S = 0.026  # merges the Q, R and S of one complex
_SILENCE_MV = 0.002  # envelope of a QRS of about 10 uV: below any recorder's resolution
_CLEAN = 0.2  # in typical beats, added to the noise: keeps clean leads' weights alike
_CEILING = 1.5  # in typical beats: an artefact or a giant beat counts no more than this
_ABOVE_CEILING = 0.02  # slope
_MOMENT = 7  # blocks either way over which a lead's quality is judged: a beat at 20 bpm
_FUSED = 32  # a block, rounded up to whole vectors
_TILE = 2048  # samples filtered at a time, to stay in the first-level cache


class QrsStrength(NamedTuple):
    """What the choice of beats is made from, at `STRENGTH_FS_HZ`."""

    strength: Samples  # per sample
    floor: Samples  # per block: the strength between beats
    lasting_floor: Samples  # per block: the same, without bursts of noise
    scale: Samples  # per block: 1, but less where a long pause has sunk the typical height
    band: Samples  # leads x samples, band-passed, in mV
    gain: Samples  # leads x blocks: weight over typical QRS height, in 1/mV


def qrs_strength(leads: Samples) -> QrsStrength:
    """Combine `leads` (leads x samples, mV, 500 Hz); the end is padded to a whole second."""
    seconds = -(-leads.shape[1] // int(WORKING_FS_HZ))
    blocks = seconds * _BLOCKS_PER_SECOND
    band = np.empty((len(leads), blocks * BLOCK), np.float32)
    envelope = np.empty_like(band)
    peak, trough, mean = np.empty((3, len(leads), blocks), np.float32)
    scratch = np.empty(blocks * BLOCK, np.float32)
    for i, lead in enumerate(leads):
        _decimate(lead, scratch)
        _convolve(scratch, _BAND_PASS, band[i])
        _convolve(np.square(band[i], out=scratch), _SMOOTHER, envelope[i])
        np.sqrt(envelope[i], out=envelope[i])
        _summarise_blocks(envelope[i], peak[i], trough[i], mean[i])

    recorded = -(-leads.shape[1] // (BLOCK * DECIMATION))
    trough[:, recorded:] = trough[:, recorded - 1 : recorded]  # padding is not a quiet stretch
    by_second = np.max([peak[:, i::_BLOCKS_PER_SECOND] for i in range(_BLOCKS_PER_SECOND)], axis=0)
    typical = _typical_height(by_second)
    slow = [typical, typical / _bridged(typical, 5), _steadiness(by_second, typical)]
    height, depth, steadiness = np.repeat(slow, _BLOCKS_PER_SECOND, axis=2)
    noise = _neighbours(trough, 3).mean(axis=0)
    activity = _neighbours(mean, _MOMENT).mean(axis=0)  # also sees artefacts with quiet between
    weight = _weights(peak, 2 * noise + activity, height, steadiness)
    _fuse(envelope, height, weight, scratch)
    gain = weight / height
    floor, scale = (gain * noise).sum(axis=0), (weight * depth).sum(axis=0)
    return QrsStrength(scratch, floor, _lasting(floor), scale, band, gain)


def _neighbours(values: Samples, reach: int) -> Samples:
    """Stack `values` (leads x time) shifted by -reach..reach, mirrored at the ends."""
    padded = np.pad(values, ((0, 0), (reach, reach)), mode="symmetric")
    return sliding_window_view(padded, values.shape[1], axis=1).swapaxes(0, 1)


def _bridged(values: Samples, reach: int) -> Samples:
    """Fill dips: the lower of the maxima within `reach` before and within `reach` after."""
    around = _neighbours(values, reach)
    return np.asarray(np.minimum(around[: reach + 1].max(axis=0), around[reach:].max(axis=0)))


def _lasting(floor: Samples) -> Samples:
    """Limit the floor to its mean over the 5 s before or the 5 s after, whichever is higher."""
    reach = 5 * _BLOCKS_PER_SECOND
    around = _neighbours(floor[None], reach)[:, 0]
    sides = np.maximum(around[:reach].mean(axis=0), around[-reach:].mean(axis=0))
    return np.asarray(np.minimum(floor, sides))


def _typical_height(by_second: Samples) -> Samples:
    """Median over 9 s of the 3 s maxima: each holds a beat down to 20 bpm."""
    maxima = _neighbours(by_second, 1).max(axis=0)
    median = np.sort(_neighbours(maxima, 4), axis=0)[4]
    return np.asarray(np.maximum(median, np.float32(_SILENCE_MV)))


def _steadiness(by_second: Samples, typical: Samples) -> Samples:
    """Near 1 if every second has a peak of the typical height; artefacts come and go."""
    ratio = _neighbours(by_second, 4) / typical + np.float32(1e-3)
    return np.asarray(np.minimum(ratio, 1 / ratio).mean(axis=0))


def _weights(peak: Samples, noise: Samples, height: Samples, steadiness: Samples) -> Samples:
    """Squared signal-to-noise ratios that sum to one; a lead that drops out has no signal."""
    alive = _bridged(peak, _MOMENT)
    signal = np.clip(alive - np.float32(_SILENCE_MV), np.float32(1e-4) * height, height)
    weight = np.square(steadiness * signal / (noise + np.float32(_CLEAN) * height))
    return np.asarray(weight / weight.sum(axis=0))


def _gaussian(scale_s: float, *, curvature: bool = False) -> Samples:
    """Taps of a Gaussian, or of its second derivative, which ignores an offset and a slope."""
    reach = round((4.0 if curvature else 2.5) * scale_s * STRENGTH_FS_HZ)
    x = np.arange(-reach, reach + 1) / (scale_s * STRENGTH_FS_HZ)
    taps = np.exp(-0.5 * x**2)
    taps /= taps.sum()
    if curvature:
        taps *= taps @ x**2 - x**2
    return np.asarray(taps, np.float32)


_BAND_PASS = _gaussian(_QRS_SCALE_S, curvature=True)
_SMOOTHER = _gaussian(_ENVELOPE_SCALE_S)


@fast_kernel
def _decimate(x: Samples, out: Samples) -> None:
    """Keep every fourth sample of a 7-point triangular mean; the end samples are held."""
    last = len(x) - 1
    inner = max((last - 3) // DECIMATION, 0)
    for i in range(inner):
        j = DECIMATION * i
        total = np.float32(4) * x[j + 4] + np.float32(3) * (x[j + 3] + x[j + 5])
        total += np.float32(2) * (x[j + 2] + x[j + 6]) + x[j + 1] + x[j + 7]
        out[i + 1] = total / np.float32(16)
    out[0] = x[0]
    for i in range(inner + 1, len(out)):
        out[i] = x[last]


@fast_kernel
def _convolve(x: Samples, taps: Samples, out: Samples) -> None:
    """Apply an odd number of symmetric `taps` without delay; the end samples are held."""
    reach = len(taps) // 2
    padded = np.empty(_TILE + 2 * reach, np.float32)
    for start in range(0, len(x), _TILE):
        tile = out[start : start + _TILE]
        if reach <= start <= len(x) - len(padded):
            source = x[start - reach :]
        else:
            for i in range(len(padded)):
                padded[i] = x[min(max(start - reach + i, 0), len(x) - 1)]
            source = padded
        centre, tap = source[reach:], taps[reach]
        for i in range(len(tile)):
            tile[i] = tap * centre[i]
        for k in range(reach):
            left, right, tap = source[k:], source[2 * reach - k :], taps[k]
            for i in range(len(tile)):
                tile[i] += tap * (left[i] + right[i])


@fast_kernel
def _summarise_blocks(x: Samples, peak: Samples, trough: Samples, mean: Samples) -> None:
    for block in range(len(peak)):
        high = low = total = x[block * BLOCK]
        for i in range(2, BLOCK, 2):  # the envelope is smooth: every other sample will do
            high = max(high, x[block * BLOCK + i])
            low = min(low, x[block * BLOCK + i])
            total += x[block * BLOCK + i]
        peak[block], trough[block], mean[block] = high, low, total / (BLOCK // 2 + 1)


@fast_kernel
def _fuse(envelope: Samples, height: Samples, weight: Samples, out: Samples) -> None:
    """Average the square roots, then square: a peak that only one lead has counts for less.

    Above the ceiling an envelope still rises slowly, so that its peak stays a peak.
    """
    ceiling, slope = np.float32(_CEILING), np.float32(_ABOVE_CEILING)
    total = np.empty(_FUSED, np.float32)
    for block in range(height.shape[1]):
        for i in range(_FUSED):
            total[i] = 0.0
        for lead in range(len(envelope)):
            x = envelope[lead, block * BLOCK :]
            scale, share = np.float32(1) / height[lead, block], weight[lead, block]
            for i in range(min(_FUSED, len(x))):
                value = scale * x[i]
                total[i] += share * np.sqrt(min(value, ceiling + slope * (value - ceiling)))
        fused = out[block * BLOCK :]
        for i in range(BLOCK):
            fused[i] = total[i] * total[i]
