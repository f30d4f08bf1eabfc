"""Keeping each mark on the same wave from one template to the next.

A track is a run of templates, each linked to the one before by a like QRS and T wave.
"""

import math
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgqt._jit import kernel
from ecgqt._types import Floats, Indices
from ecgqt.waves.average.templates import QRS_LEAD_IN
from ecgqt.waves.mark.carry import P_LEAD_IN
from ecgqt.waves.mark.methods import BlockMarks
from ecgqt.waves.mark.opinion import CROWDED_QT
from ecgqt.waves.windows import samples

MARK_POOL_BLOCKS = 6  # each side: a mark is pooled over two minutes; chosen by eye
LENDING_SHARE = 0.25  # of them must have a mark, to give one to a template without; chosen by eye
WAVE_POOL_BLOCKS = 24  # each side: eight minutes vote on which wave is T; chosen by eye
MAX_PULL = samples(0.006)  # an outlier counts as if it lay this far from the median; chosen by eye
# A mark has full weight this far ahead of the next P wave; tuned on the tracking benchmark.
CLEAR_OF_P = samples(0.18)
WEIGHT_FADE = samples(0.02)  # e times less for each so much closer; tuned on the tracking benchmark
LEAST_LOG_WEIGHT = -12.0  # tuned on the tracking benchmark
CARRY_BLOCKS = 8  # a borrowed mark counts e times less for each so many blocks away; chosen by eye
CROWDED_QT_SHARE = 0.82  # of RR; physiological: what QT takes at about 190 bpm
OTHER_WAVE = samples(0.04)  # a T end this far from its neighbours' is misplaced; chosen by eye


def agreed_marks(blocks: BlockMarks, *, constant: bool) -> BlockMarks:
    """Give each template the marks that its track agrees on; NaN if it is withheld."""
    track = tracks(blocks.back, blocks.r)
    r = pooled(blocks.r, blocks.qrs_delay, track)
    if constant:
        names = ("q_on", "qrs_off", "t_peak", "t_off")
        held: dict[str, Any] = {name: held_constant(getattr(blocks, name), track) for name in names}
        return blocks._replace(r=r, **held)
    q_on = _near_or_far(blocks.q_on, blocks.qrs_delay, track)
    usual = pooled(blocks.t_off, blocks.t_delay, track, reach=WAVE_POOL_BLOCKS)
    on_that_wave = np.where(np.abs(blocks.t_off - usual) > OTHER_WAVE, np.nan, blocks.t_off)
    seen = _near_or_far(on_that_wave, blocks.t_delay, track)
    t_off = carried_under_p(seen, blocks.t_delay, blocks.p_onset, track)
    # A T end this near the next QRS may be the P wave's, unless slower beats show the same wave.
    rr = blocks.p_onset + P_LEAD_IN + QRS_LEAD_IN
    crowded = t_off - q_on > np.maximum(CROWDED_QT_SHARE * rr, CROWDED_QT)
    confirmed = np.isin(track, track[np.isfinite(t_off) & (t_off < blocks.p_onset)])
    t_off[(np.abs(t_off - seen) > OTHER_WAVE) | (crowded & ~confirmed)] = np.nan
    qrs_off = _near_or_far(blocks.qrs_off, blocks.qrs_delay, track)
    t_peak = _near_or_far(blocks.t_peak, blocks.t_delay, track)
    return blocks._replace(r=r, q_on=q_on, qrs_off=qrs_off, t_peak=t_peak, t_off=t_off)


def _near_or_far(mark: Floats, delay: Floats, track: Indices) -> Floats:
    """Pool over the nearest templates, or over more where too few of those have a mark."""
    near = pooled(mark, delay, track)
    if not np.isnan(near[track >= 0]).any():
        return near
    return np.where(np.isnan(near), pooled(mark, delay, track, reach=WAVE_POOL_BLOCKS), near)


def tracks(back: Indices, mark: Floats) -> Indices:
    """Number the runs of linked templates; -1 where a block has no mark."""
    marked = np.isfinite(mark)
    return np.where(marked, np.cumsum(marked & (back == 0)), -1)


def pooled(mark: Floats, delay: Floats, track: Indices, *, reach: int = MARK_POOL_BLOCKS) -> Floats:
    """Give each template the mark that it and its neighbours agree on.

    A mark is noisier than the delay between two templates, so each neighbour's mark is carried
    over by that delay before they are averaged. QT itself is not smoothed: whatever moves the
    wave moves the delay, and so the mark.
    """
    if len(mark) == 1:  # for speed: a strip
        return np.where(track >= 0, mark, np.nan)
    drift = np.cumsum(delay)
    width = 2 * reach + 1
    votes = sliding_window_view(np.pad(mark - drift, reach), width)
    peers = sliding_window_view(np.pad(track, reach, constant_values=-1), width)
    votes = np.sort(np.where((peers == track[:, None]) & (peers >= 0), votes, np.nan), axis=1)
    rows, count = np.arange(len(mark)), np.isfinite(votes).sum(axis=1)
    median = (votes[rows, (count - 1) // 2] + votes[rows, count // 2]) / 2
    pull = np.nan_to_num(np.clip(votes - median[:, None], -MAX_PULL, MAX_PULL))
    agreed = median + pull.sum(axis=1) / np.maximum(count, 1) + drift
    return np.where(np.isfinite(mark) | (count >= LENDING_SHARE * 2 * reach), agreed, np.nan)


def carried_under_p(mark: Floats, delay: Floats, p_onset: Floats, track: Indices) -> Floats:
    """Where T runs into P, take T end from the nearest templates in which it was still clear.

    It is carried from there by the delays, which are measured on the part of T before P.
    """
    drift = np.cumsum(delay)
    offset = mark - drift
    # By the track's usual mark: by its own, a mark on too early a wave would gain weight.
    clearance = p_onset - drift - held_constant(offset, track)
    weight = np.exp(np.clip((clearance - CLEAR_OF_P) / WEIGHT_FADE, LEAST_LOG_WEIGHT, 0))
    marked = np.isfinite(mark)
    borrowed = np.full(len(mark), np.nan)
    borrowed[marked] = _fading_mean(offset[marked], weight[marked], track[marked])
    carried: Floats = mark + (1 - weight) * (borrowed - offset)
    return carried


@kernel
def _fading_mean(values: Floats, weights: Floats, track: Indices) -> Floats:
    """Return the weighted mean around each value, within its track, fading with distance."""
    n, kept = len(values), math.exp(-1 / CARRY_BLOCKS)
    mean, mass = np.empty(n), np.empty(n)
    total = weight = 0.0
    for k in range(n):
        fade = kept if k > 0 and track[k] == track[k - 1] else 0.0
        total, weight = fade * total + weights[k] * values[k], fade * weight + weights[k]
        mean[k], mass[k] = total, weight
    for k in range(n - 1, -1, -1):
        fade = kept if k < n - 1 and track[k] == track[k + 1] else 0.0
        mean[k] = (mean[k] + fade * total) / (mass[k] + fade * weight)
        total, weight = fade * total + weights[k] * values[k], fade * weight + weights[k]
    return mean


def held_constant(mark: Floats, track: Indices) -> Floats:
    """Give each template the median mark of its whole track."""
    marked = np.flatnonzero((track >= 0) & np.isfinite(mark))
    constant = np.full(len(mark), np.nan)
    for members in np.split(marked, np.flatnonzero(np.diff(track[marked])) + 1):
        if members.size:
            constant[members] = np.median(mark[members])
    return constant
