"""What each block's usual QRS looks like, kept for judging the recording as a whole."""

from typing import NamedTuple

import numpy as np

from ecgqt._types import Floats, Indices, Samples
from ecgqt.recording import WORKING_FS_HZ
from ecgqt.waves.align import align
from ecgqt.waves.average.bigeminy import alternating
from ecgqt.waves.average.shapes import (
    LOBE_REACH,
    P_ROOM,
    QRS_ANCHOR,
    QRS_HALF,
    QRS_SMOOTH_HZ,
    Shapes,
)
from ecgqt.waves.windows import TINY, as_signal, group_median, magnitude, samples, smoothed

JOINED_ANCHOR = P_ROOM + QRS_ANCHOR  # where the QRS sits once `lead_in` and `qrs` are joined
WIDE_QRS_S = 0.12  # the clinical limit of a normal QRS
HEIGHT_REACH = samples(0.1)  # from the anchor, for the QRS's height; chosen by eye
STEEPEST_REACH = samples(0.06)  # from the anchor, for its steepest slope; chosen by eye
STEEP_SHARE = 0.06  # of the steepest slope: where a QRS begins and ends; tuned on LUDB
STEEP_OVER_NOISE = 2.5  # and it is this many times as steep as the noise; chosen by eye
MAX_STEEP_SHARE = 3 * STEEP_SHARE  # however much noise there is; chosen by eye
NOISE_QUANTILE = 1 / 3  # of a beat's slopes, taken as its noise; tuned on Chapman
QRS_LULL = samples(0.02)  # a QRS may be less steep for this long; chosen by eye
LIMB_SHARE = 0.25  # of the steepest slope: a limb of the QRS, even after a lull; tuned on Chapman
LIMB_BEFORE = samples(0.07)  # the first limb lies within this of that slope; tuned on Chapman
LIMB_AFTER = samples(0.12)  # and the last within this; tuned on Chapman and MIT-BIH
PLATEAU_SHARE = 0.4  # of the QRS's height: no ST segment lies so far off; tuned on the same
P_HALF = samples(0.05)  # physiological: half a P wave
EARLIEST_P_PEAK = samples(0.28)  # before the QRS onset; physiological
LATEST_P_PEAK = samples(0.06)  # before the QRS onset; physiological
SPIKE_BEFORE = samples(0.05)  # a spike starts at most this long before the onset; tuned on MIT-BIH
SPIKE_AFTER = samples(0.014)  # or this long after it; tuned on MIT-BIH, LUDB and Chapman
SPIKE_OVER = samples(0.04)  # and is over this long after it; tuned on the same
TURN_HALF = samples(0.012)  # physiological: half the narrowest wave of a QRS
SHORTEST_PR = samples(0.09)  # from the middle of a P wave to its QRS; physiological
LONGEST_PR = samples(0.28)  # physiological
BIGEMINAL_WEIGHT = 1 / 3  # of its ectopic beats in a share, as noise alternates too; tuned on NSTDB
PROVING_BEATS = 10  # alike and in step are a heart's, whatever follows them; tuned on NSTDB
IN_STEP = 0.15  # of RR: its largest change from beat to beat; physiological: sinus rhythm
LOOK_BACK_BLOCKS = 4  # how far away the shape before may lie; chosen by eye
ROUGH_QTC_S = 0.42  # physiological: tells where the T wave before may still be


class UsualQRS(NamedTuple):
    """One row a block."""

    beats: Floats  # how many have this shape, in the block and its context
    share: Floats  # of all the undamaged beats there; 1 if PROVING_BEATS of them come in a row
    rr: Floats  # s, the median interval before them
    jitter: Floats  # s, the median change of that interval from beat to beat
    width: Floats  # s
    size: Floats  # mV from peak to peak, in the largest lead
    p_wave: Floats  # height over the QRS's; zero where the T wave leaves it no room
    spike: Floats  # sharpness of a wide QRS's onset, over that of the rest of it
    clarity: Floats  # height of the QRS over the SD of a beat about the average
    change: Floats  # misfit with the shape before; infinite if there is none within reach
    echo: Floats  # as in `Shapes`
    later_qrs: Floats  # sharpness of what follows, over the QRS's: high if that is a P wave
    dead_leads: Floats  # how many were left out as flat, missing, clipped or disturbed

    @classmethod
    def blank(cls, count: int) -> "UsualQRS":
        """Return the rows of blocks without a beat."""
        return cls(*np.zeros((len(cls._fields), count)))


def usual_qrs(shapes: Shapes) -> UsualQRS:
    """Describe each block's usual QRS, with the leads weighted as they were in sorting."""
    count = len(shapes.leads)
    beats = np.bincount(shapes.block, shapes.alike, count).astype(float)
    counted = shapes.sound * np.where(alternating(~shapes.alike), BIGEMINAL_WEIGHT, 1.0)
    share = beats / np.maximum(np.bincount(shapes.block, counted, count), 1)
    rr, jitter = _rhythm(shapes)
    weights = 1 / np.sqrt(shapes.pattern.noise.T)
    sharp = np.concatenate([shapes.lead_in, shapes.qrs, shapes.lead_out], axis=2)
    sharp = sharp * weights[..., None]
    wave = smoothed(sharp, QRS_SMOOTH_HZ)
    onset, end = _bounds(wave)
    qrs = wave[..., JOINED_ANCHOR - HEIGHT_REACH : JOINED_ANCHOR + HEIGHT_REACH]
    height = magnitude(np.ptp(qrs, axis=2)).astype(float) + TINY
    t_end = JOINED_ANCHOR + (ROUGH_QTC_S * np.sqrt(rr) - rr) * WORKING_FS_HZ
    p_from = np.maximum(onset - EARLIEST_P_PEAK, t_end + P_HALF)
    spike, wide = np.zeros(count), end - onset >= samples(WIDE_QRS_S)
    if wide.any():
        spike[wide] = _spike(sharp[:, wide], wave[:, wide])
    return UsualQRS(
        beats=beats,
        share=np.maximum(share, _longest_row(shapes) >= PROVING_BEATS),
        rr=rr,
        jitter=jitter,
        width=(end - onset) / WORKING_FS_HZ,
        size=(np.ptp(qrs, axis=2) / np.maximum(weights, TINY)).max(axis=0).astype(float),
        p_wave=_highest(_bumps(wave, P_HALF), p_from, onset - LATEST_P_PEAK) / height,
        spike=spike,
        clarity=height / (magnitude(np.sqrt(shapes.scatter).T * weights) + TINY),
        change=_change(shapes, np.flatnonzero(beats)),
        echo=shapes.echo,
        later_qrs=_later_qrs(wave, rr),
        dead_leads=(~shapes.leads).sum(axis=1).astype(float),
    )


def _longest_row(shapes: Shapes) -> Floats:
    """Return the most beats of each block's usual shape that follow one another in step."""
    rr = np.diff(shapes.position, prepend=0.0)
    out_of_step = np.abs(np.diff(rr, prepend=0.0)) > IN_STEP * rr
    row = np.cumsum(~shapes.alike | out_of_step | (np.diff(shapes.block, prepend=-1) != 0))
    longest = np.zeros(len(shapes.leads))
    np.maximum.at(longest, shapes.block, np.bincount(row, shapes.alike)[row])
    return longest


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
    """Return the first and last sample of the QRS around each anchor.

    It reaches from lull to lull, past any that lies before another limb or far from the baseline.
    """
    wave = wave[..., P_ROOM : JOINED_ANCHOR + QRS_ANCHOR - QRS_LULL]
    slope = magnitude(wave[..., 2:] - wave[..., :-2])
    near = slice(QRS_ANCHOR - STEEPEST_REACH, QRS_ANCHOR + STEEPEST_REACH)
    peak = near.start + slope[:, near].argmax(axis=1, keepdims=True)
    steepest = np.take_along_axis(slope, peak, axis=1)
    noise = np.sort(slope, axis=1)[:, int(NOISE_QUANTILE * slope.shape[1]), None]
    least = np.clip(STEEP_OVER_NOISE * noise, STEEP_SHARE * steepest, MAX_STEEP_SHARE * steepest)
    steep = np.cumsum(slope > least, axis=1)
    quiet = steep[:, QRS_LULL:] == steep[:, :-QRS_LULL]  # over the QRS_LULL samples that follow
    at = np.arange(quiet.shape[1])

    limb = (slope > np.maximum(LIMB_SHARE * steepest, least))[:, at]
    first = np.where(limb & (at >= peak - LIMB_BEFORE), at, peak).min(axis=1, keepdims=True)
    onset = np.where(quiet & (at < first), at + QRS_LULL, 0).max(axis=1)
    away = magnitude(wave[..., at] - wave[:, np.arange(len(onset)), onset, None])
    limb |= away > PLATEAU_SHARE * magnitude(np.ptp(wave[..., near], axis=2))[:, None]
    last = np.where(limb & (at <= peak + LIMB_AFTER), at, peak).max(axis=1, keepdims=True)
    end = np.where(quiet & (at >= last), at, at[-1]).min(axis=1)
    return onset + P_ROOM + 1, end + P_ROOM + 2


def _spike(sharp: Samples, wave: Samples) -> Floats:
    """Return the sharpest turn at the onset of a wide QRS, over the sharpest in the rest of it.

    A conducted QRS begins gently and turns sharply later, and a paced one does the opposite.
    Many leads show no spike, so each is taken alone, and the plainest counts.
    """
    alone = (1, -1, sharp.shape[2])
    onset, end = _bounds(wave.reshape(alone))
    turns = _turns(sharp.reshape(alone), 1)
    first = _highest(turns, onset - SPIKE_BEFORE, onset + SPIKE_AFTER)
    ratio = first / (_highest(turns, onset + SPIKE_OVER, end) + TINY)
    ratio[end - onset < samples(WIDE_QRS_S)] = 0
    return np.asarray(ratio.reshape(sharp.shape[:2]).max(axis=0))


def _later_qrs(wave: Samples, rr: Floats) -> Floats:
    """Return the sharpest turn a PR interval after the anchor, over the sharpest at the anchor."""
    turns, anchor = _turns(wave, TURN_HALF), np.full(len(rr), JOINED_ANCHOR)
    latest = np.minimum(LONGEST_PR, rr * WORKING_FS_HZ - HEIGHT_REACH).astype(np.int64)
    own = _highest(turns, anchor - QRS_HALF, anchor + QRS_HALF)
    return _highest(turns, anchor + SHORTEST_PR, anchor + latest) / (own + TINY)


def _turns(wave: Samples, half: int) -> Samples:
    """Return the size of the second difference over `half` samples each way."""
    second = wave[..., 2 * half :] - 2 * wave[..., half:-half] + wave[..., : -2 * half]
    return np.pad(magnitude(second), ((0, 0), (half, half)))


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
