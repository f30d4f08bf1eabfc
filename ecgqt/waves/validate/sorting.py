"""Which beats are normal ones, by their shape and their place in the rhythm."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from ecgqt._types import Floats, Indices, Mask
from ecgqt.beats import Reason
from ecgqt.waves.average.shapes import UNLIKE_MISFIT
from ecgqt.waves.average.usual_qrs import UsualQRS
from ecgqt.waves.validate.chunks import Rows
from ecgqt.waves.validate.episodes import artefact, inhuman, ventricular
from ecgqt.waves.validate.rr import RepairedRR, irregular_rhythm, premature_beats, repair_rr

HUMAN_BPM = (20, 250)  # the slowest escape rhythm, and the fastest that leaves room for a T wave
UNLIKE = (Reason.ABNORMAL_SHAPE, Reason.NO_TEMPLATE)
CUT_QRS_S = 0.1  # a QRS this near the start is misshapen by the edge, not ectopic
RATE_BEATS = 9  # a rate is the median of this many: one pause or one false beat is no rate


class Sorting(NamedTuple):
    """The result of `sort_beats`: one row for each beat."""

    reason: Indices  # why it is no normal beat, or zero
    irregular: Mask
    in_run: Mask  # of ventricular beats
    intervals: RepairedRR


def sort_beats(r: Floats, rows: Rows, found: Indices, qrs: UsualQRS) -> Sorting:
    """Judge every beat of a recording by its shape and its timing.

    Parameters
    ----------
    r : ndarray
        Beat times in s.
    rows : Rows
    found : ndarray
        The reason that the method of measuring gave each beat, or zero.
    qrs : UsualQRS
    """
    unlike = np.isin(found, UNLIKE)
    usual, with_t = (
        np.bincount(rows.block, kind, len(qrs.beats)) for kind in (~unlike, found == 0)
    )
    noise, impossible = artefact(qrs, with_t / np.maximum(usual, 1)), inhuman(qrs)
    in_run = ventricular(qrs, (qrs.beats > 0) & ~noise & ~impossible)[rows.block]
    abnormal = in_run | ((found == Reason.ABNORMAL_SHAPE) & (rows.misfit > UNLIKE_MISFIT))
    abnormal &= r > CUT_QRS_S
    intervals = repair_rr(r, after_gap=rows.after_gap, doubtful=unlike)
    real = ~intervals.false_beat
    premature, follows, irregular = np.zeros((3, len(r)), bool)
    times, after_gap = r[real], rows.after_gap[real]
    irregular[real] = irregular_rhythm(times, after_gap, abnormal=abnormal[real])
    premature[real] = premature_beats(times, after_gap, abnormal=abnormal[real])
    follows[real] = _after(premature[real])
    # An interpolated ventricular beat passes for a false one, so those count here too.
    follows |= _after(abnormal & (rows.damage == 0))
    verdicts: list[tuple[Mask, Indices | int]] = [
        (impossible[rows.block] | _out_of_range(r, rows.after_gap), Reason.RATE_OUT_OF_RANGE),
        (intervals.false_beat, Reason.ARTEFACT),
        (in_run, Reason.ABNORMAL_SHAPE),
        (unlike, found),
        (premature, Reason.PREMATURE),
        (follows & ~rows.after_gap, Reason.AFTER_PREMATURE),
        (noise[rows.block] & (found == 0), Reason.ARTEFACT),
    ]
    return Sorting(first_reason(verdicts), irregular, in_run, intervals)


def first_reason(verdicts: list[tuple[Mask, Indices | int]]) -> Indices:
    """Return for each beat the reason of the first verdict that holds for it, or zero."""
    return np.select([holds for holds, _ in verdicts], [why for _, why in verdicts])


def _out_of_range(r: Floats, after_gap: Mask) -> Mask:
    timed = np.flatnonzero(~after_gap[1:]) + 1
    if timed.size == 0:
        return np.zeros(len(r), bool)
    bpm = 60 / median_filter(r[timed] - r[timed - 1], RATE_BEATS, mode="reflect")
    bpm = np.interp(np.arange(len(r)), timed, bpm)
    outside: Mask = (bpm < HUMAN_BPM[0]) | (bpm > HUMAN_BPM[1])
    return outside


def _after(flags: Mask) -> Mask:
    return np.append(False, flags)[:-1]
