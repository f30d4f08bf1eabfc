"""What each block's usual QRS looks like, kept for judging the recording as a whole."""

from typing import NamedTuple

import numpy as np

from ecgqt._types import Floats, Indices, Samples
from ecgqt.recording import WORKING_FS_HZ
from ecgqt.waves.align import align
from ecgqt.waves.average.shapes import LOBE_REACH, P_ROOM, QRS_ANCHOR, QRS_SMOOTH_HZ, Shapes
from ecgqt.waves.windows import TINY, as_signal, group_median, magnitude, samples, smoothed

JOINED_ANCHOR = P_ROOM + QRS_ANCHOR  # where the QRS sits once `lead_in` and `qrs` are joined
HEIGHT_REACH = samples(0.1)  # from the anchor, for the QRS's height; chosen by eye
STEEPEST_REACH = samples(0.06)  # from the anchor, for its steepest slope; chosen by eye
STEEP_SHARE = 0.06  # of the steepest slope: where a QRS begins and ends; tuned on LUDB
STEEP_OVER_NOISE = 2.5  # and it is this many times as steep as the noise; chosen by eye
MAX_STEEP_SHARE = 3 * STEEP_SHARE  # however much noise there is; chosen by eye
NOISE_QUANTILE = 1 / 8  # of a beat's slopes, taken as its noise; chosen by eye
QRS_LULL = samples(0.02)  # a QRS may be less steep for this long; chosen by eye
P_HALF = samples(0.05)  # physiological: half a P wave
EARLIEST_P_PEAK = samples(0.28)  # before the QRS onset; physiological
LATEST_P_PEAK = samples(0.06)  # before the QRS onset; physiological
SPIKE_HALF = samples(0.008)  # half a pacing spike, after the recorder's filters; chosen by eye
SPIKE_REACH = samples(0.028)  # it is over this soon after the onset; chosen by eye
MAX_SPIKE_GAIN = 2  # most that a spike counts for being steeper than its QRS; chosen by eye
LOOK_BACK_BLOCKS = 4  # how far away the shape before may lie; chosen by eye
ROUGH_QTC_S = 0.42  # physiological: tells where the T wave before may still be


class UsualQRS(NamedTuple):
    """One row a block."""

    beats: Floats  # how many have this shape, in the block and its context
    share: Floats  # of all the beats there
    rr: Floats  # s, the median interval before them
    jitter: Floats  # s, the median change of that interval from beat to beat
    width: Floats  # s
    p_wave: Floats  # height over the QRS's; zero where the T wave leaves it no room
    spike: Floats  # height of a spike at the onset, over the QRS's
    clarity: Floats  # height of the QRS over the SD of a beat about the average
    change: Floats  # misfit with the shape before; infinite if there is none within reach
    echo: Floats  # as in `Shapes`
    dead_leads: Floats  # how many were left out as flat, missing or clipped

    @classmethod
    def blank(cls, count: int) -> "UsualQRS":
        """Return the rows of blocks without a beat."""
        return cls(*np.zeros((len(cls._fields), count)))


def usual_qrs(shapes: Shapes) -> UsualQRS:
    """Describe each block's usual QRS, with the leads weighted as they were in sorting."""
    count = len(shapes.leads)
    beats = np.bincount(shapes.block, shapes.alike, count).astype(float)
    rr, jitter = _rhythm(shapes)
    weights = 1 / np.sqrt(shapes.pattern.noise.T)
    sharp = np.concatenate([shapes.lead_in, shapes.qrs], axis=2) * weights[..., None]
    wave = smoothed(sharp, QRS_SMOOTH_HZ)
    onset, end = _bounds(wave)
    qrs = wave[..., JOINED_ANCHOR - HEIGHT_REACH : JOINED_ANCHOR + HEIGHT_REACH]
    height = magnitude(np.ptp(qrs, axis=2)).astype(float) + TINY
    t_end = JOINED_ANCHOR + (ROUGH_QTC_S * np.sqrt(rr) - rr) * WORKING_FS_HZ
    p_from = np.maximum(onset - EARLIEST_P_PEAK, t_end + P_HALF)
    return UsualQRS(
        beats=beats,
        share=beats / np.maximum(np.bincount(shapes.block, minlength=count), 1),
        rr=rr,
        jitter=jitter,
        width=(end - onset) / WORKING_FS_HZ,
        p_wave=_highest(_bumps(wave, P_HALF), p_from, onset - LATEST_P_PEAK) / height,
        spike=_spike(sharp, onset, end) / height,
        clarity=height / (magnitude(np.sqrt(shapes.scatter).T * weights) + TINY),
        change=_change(shapes, np.flatnonzero(beats)),
        echo=shapes.echo,
        dead_leads=(~shapes.leads).sum(axis=1).astype(float),
    )


def _rhythm(shapes: Shapes) -> tuple[Floats, Floats]:
    """Return the median interval before a block's usual beats, and its median change."""
    count = len(shapes.leads)
    rr = np.diff(shapes.position, prepend=0.0) / WORKING_FS_HZ
    timed = shapes.alike & (np.diff(shapes.block, prepend=-1) == 0)
    rr, block = np.abs(rr[timed]), shapes.block[timed]
    same = np.diff(block) == 0
    jitter = group_median(np.abs(np.diff(rr))[same], block[1:][same], count)
    return group_median(rr, block, count), jitter


def _change(shapes: Shapes, filled: Indices) -> Floats:
    """Return the misfit of each filled block's QRS with that of the one before."""
    near = np.diff(filled) <= LOOK_BACK_BLOCKS
    earlier, later = filled[:-1][near], filled[1:][near]
    origins = later * 2.0 * QRS_ANCHOR
    change = np.full(len(shapes.leads), np.inf)
    match = align(as_signal(shapes.qrs), origins, shapes.pattern, earlier, LOBE_REACH)
    change[later] = match.misfit
    return change


def _bounds(wave: Samples) -> tuple[Indices, Indices]:
    """Return the first and last sample of the steep span around each anchor."""
    slope = magnitude(wave[..., P_ROOM + 2 :] - wave[..., P_ROOM:-2])
    slope = slope[:, :-QRS_LULL]  # smoothing mixed the end with the next block
    near = slice(QRS_ANCHOR - STEEPEST_REACH, QRS_ANCHOR + STEEPEST_REACH)
    peak = near.start + slope[:, near].argmax(axis=1, keepdims=True)
    steepest = np.take_along_axis(slope, peak, axis=1)
    noise = np.sort(slope, axis=1)[:, int(NOISE_QUANTILE * slope.shape[1]), None]
    least = np.clip(STEEP_OVER_NOISE * noise, STEEP_SHARE * steepest, MAX_STEEP_SHARE * steepest)
    steep = np.cumsum(slope > least, axis=1)
    quiet = steep[:, QRS_LULL:] == steep[:, :-QRS_LULL]  # over the QRS_LULL samples that follow
    at = np.arange(quiet.shape[1])
    onset = np.where(quiet & (at < peak), at + QRS_LULL, 0).max(axis=1)
    end = np.where(quiet & (at >= peak), at, at[-1]).min(axis=1)
    return onset + P_ROOM + 1, end + P_ROOM + 2


def _spike(sharp: Samples, onset: Indices, end: Indices) -> Floats:
    """Return the height of a spike at the onset, discounted if the rest of the QRS is as steep."""
    first, last = onset - SPIKE_REACH, onset + SPIKE_REACH
    slope = magnitude(np.diff(sharp))
    steepness = _highest(slope, first, last) / (_highest(slope, last, end) + TINY)
    return _highest(_bumps(sharp, SPIKE_HALF), first, last) * np.minimum(steepness, MAX_SPIKE_GAIN)


def _bumps(wave: Samples, half: int) -> Samples:
    """Return how far each sample up to the anchor stands out from those `half` either side."""
    middle = wave[..., half:JOINED_ANCHOR]
    left = middle - wave[..., : JOINED_ANCHOR - half]
    right = middle - wave[..., 2 * half : JOINED_ANCHOR + half]
    return np.pad(np.sqrt(np.maximum(left * right, 0).sum(axis=0)), ((0, 0), (half, 0)))


def _highest(curves: Samples, first: Floats | Indices, last: Indices) -> Floats:
    at = np.arange(curves.shape[1])
    inside = (at >= first[:, None]) & (at <= last[:, None])
    return np.asarray(curves.max(axis=1, where=inside, initial=0))
