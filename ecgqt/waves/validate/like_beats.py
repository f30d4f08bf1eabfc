"""Runs of like beats: how a mark travels along one, and the groups that a reviewer is shown."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from ecgqt._types import Floats, Indices, Mask
from ecgqt.recording import BLOCK_S, WORKING_FS_HZ
from ecgqt.waves.mark.methods import BlockMarks
from ecgqt.waves.validate.chunks import Findings
from ecgqt.waves.validate.continuity import MARK_POOL_BLOCKS, OTHER_WAVE, pooled, tracks
from ecgqt.waves.windows import samples

# Delays add up errors over hours, so a carried mark follows the locator's slow changes.
LARGEST_SLOW_STEP = samples(0.008)  # between two templates; chosen by eye
GROUP_S = 1800.0  # a long run is cut into equal parts of about this; chosen by eye
SHOWN_QUANTILE = 0.8  # of a group's doubt, for the beat that stands for it; chosen by eye
FULL_GROUP_BEATS = 30  # chosen by eye: a smaller group moves no result, and can wait


class BeatMarks(NamedTuple):
    """Each beat's marks in seconds, whether or not the beat is withheld."""

    q_on: Floats
    qrs_off: Floats
    t_peak: Floats
    t_off: Floats

    @classmethod
    def of(cls, blocks: BlockMarks, findings: Findings) -> "BeatMarks":
        """Carry the marks of `blocks` to each beat, by its own delays."""
        rows, shifts = findings.rows, findings.shifts
        delays = (shifts.q_on, shifts.q_on, shifts.t_off, shifts.t_off)
        return cls._make(
            rows.anchor + (getattr(blocks, name)[rows.block] + delay) / WORKING_FS_HZ
            for name, delay in zip(cls._fields, delays, strict=True)
        )


class Runs(NamedTuple):
    """What carrying a mark takes, with one row a beat."""

    run: Indices  # -1 for a beat unlike its neighbours
    group: Indices  # a part of a run
    proposed: BeatMarks  # the agreed marks, or else their run's, or else the locator's guess
    carrier: BeatMarks  # right but for a constant in each run; it never jumps to another wave


class Group(NamedTuple):
    """Like beats that are reviewed together, and the one that stands for them."""

    beat_s: float
    start_s: float
    stop_s: float
    beats: int
    doubt: float


def runs_of(findings: Findings, agreed: BlockMarks, *, unlike: Mask, constant: bool) -> Runs:
    """Follow the `agreed` marks along each track. `constant` is as in `agreed_marks`."""
    blocks, block = findings.blocks, findings.rows.block
    track = tracks(blocks.back, blocks.r)
    proposed, carrier = agreed._asdict(), agreed._asdict()
    if not constant:
        delays = (blocks.qrs_delay, blocks.qrs_delay, blocks.t_delay, blocks.t_delay)
        for name, guess, delay in zip(BeatMarks._fields, blocks.guesses.T, delays, strict=True):
            mark = getattr(agreed, name)
            steps = _steps(mark, delay)
            # Pooling smears a jump over its neighbours.
            jumping = maximum_filter1d(abs(steps), 2 * MARK_POOL_BLOCKS + 1) > LARGEST_SLOW_STEP
            carrier[name] = np.cumsum(delay + np.where(jumping, 0, steps))
            lent = carrier[name] + _spread(mark - carrier[name], track)
            guessed = np.where(np.isnan(lent), pooled(guess, delay, track), lent)
            proposed[name] = np.where(np.isnan(mark), guessed, mark)

    hops = np.cumsum(np.abs(_steps(agreed.t_off, blocks.t_delay)) > OTHER_WAVE / 2)
    starts = np.diff(np.maximum.accumulate(track) + hops * (not constant), prepend=-2) > 0
    first, span = np.flatnonzero(starts), np.cumsum(starts) - 1
    length = np.diff(first, append=len(track))[span]
    parts = np.maximum(np.rint(length * BLOCK_S / GROUP_S), 1)
    part = (np.arange(len(track)) - first[span]) * parts // length
    group = np.cumsum(starts | (np.diff(part, prepend=0) != 0))
    run = np.where(unlike, -1, track[block])
    return Runs(
        run=run,
        group=np.where(run < 0, -1, group[block]),
        proposed=BeatMarks.of(BlockMarks(**proposed), findings),
        carrier=BeatMarks.of(BlockMarks(**carrier), findings),
    )


def _steps(mark: Floats, delay: Floats) -> Floats:
    """Return how far each mark has moved since the last, beyond what the wave itself has."""
    marked, steps = np.flatnonzero(np.isfinite(mark)), np.zeros(len(mark))
    steps[marked[1:]] = np.diff((mark - np.cumsum(delay))[marked])
    return steps


def _spread(values: Floats, track: Indices) -> Floats:
    """Fill each NaN with the last value of its track, or else with the next."""
    known = np.flatnonzero(np.isfinite(values))
    if not known.size:
        return values
    after = np.searchsorted(known, np.arange(len(values)))
    before, after = known.take([after - 1, after], mode="clip")
    source = np.where(track[before] == track, before, after)
    return np.where(track[source] == track, values[source], np.nan)


def groups_of(group: Indices, r: Floats, doubt: Floats) -> list[Group]:
    """Gather the beats whose `group` is not -1, and return the most doubtful group first."""
    rows = np.flatnonzero(group >= 0)
    groups = []
    for own in np.split(rows, np.flatnonzero(np.diff(group[rows])) + 1) if rows.size else []:
        shown = own[np.argsort(doubt[own], kind="stable")[int(SHOWN_QUANTILE * (len(own) - 1))]]
        weight = min(len(own) / min(FULL_GROUP_BEATS, rows.size), 1)
        beat_s, start_s, stop_s = r[[shown, own[0], own[-1]]].tolist()
        groups.append(Group(beat_s, start_s, stop_s, len(own), weight * float(doubt[own].mean())))
    return sorted(groups, key=lambda each: -each.doubt)
