"""From a recording's findings to its beats, each with a QT or a reason."""

import numpy as np

from ecgqt._types import Floats, Indices, Mask
from ecgqt.beats import QT_RANGE_S, REASON_NAMES, T_WAVE_NAMES, Beats, Reason, TWave
from ecgqt.recording import WORKING_FS_HZ
from ecgqt.waves.average.usual_qrs import UsualQRS
from ecgqt.waves.validate.chunks import Findings
from ecgqt.waves.validate.continuity import agreed_marks
from ecgqt.waves.validate.notes import recording_notes
from ecgqt.waves.validate.sorting import (
    UNLIKE_REASONS,
    first_reason,
    sort_beats,
)
from ecgqt.waves.validate.t_wave_notes import doubt_notes, long_qt_notes

EDGE_ROOM_S = 0.02  # of signal needed before Qon and after Toff; chosen by eye
UNMARKED_BEFORE_S = 0.08  # how far a beat without marks reaches before R; chosen by eye
UNMARKED_AFTER_S = 0.35  # and after R; chosen by eye
NEXT_QRS_S = 0.05  # a T wave must end this long before the next beat's centre; chosen by eye
NEXT_WIDE_QRS_S = 0.12  # or this long, if that beat has another shape; chosen by eye


def validated_beats(
    findings: Findings, *, duration: float, exclude: Floats, constant_marks: bool
) -> Beats:
    """Place every beat's marks, and withhold those that may be wrong.

    Jacquemet 2011 (section 2.2) does this by hand.

    Parameters
    ----------
    findings : Findings
    duration : float
        Of the recording, in seconds.
    exclude : ndarray
        Spans x (start, stop) in seconds: beats that touch one are withheld.
    constant_marks : bool
        Hold the templates' marks constant while they keep one shape, in place of pooling them.
    """
    rows, shifts, blocks, qrs = findings
    agreed = agreed_marks(blocks, constant=constant_marks)
    r = agreed.r[rows.block] / WORKING_FS_HZ
    unlike = np.isin(shifts.reason, UNLIKE_REASONS)
    r = _in_order(rows.anchor + np.where(unlike, 0, np.nan_to_num(r)), rows.anchor)
    q_on, qrs_off, t_peak, t_off = (
        rows.anchor + (mark[rows.block] + shift) / WORKING_FS_HZ
        for mark, shift in (
            (agreed.q_on, shifts.q_on),
            (agreed.qrs_off, shifts.q_on),
            (agreed.t_peak, shifts.t_off),
            (agreed.t_off, shifts.t_off),
        )
    )
    borrowed = blocks.may_borrow[rows.block] & np.isfinite(t_off - q_on) & (not constant_marks)
    found = np.where(borrowed & (shifts.reason == Reason.T_END_UNSURE), 0, shifts.reason)
    marked = (found == 0) & np.isfinite(t_off - q_on)
    first = np.where(marked, q_on, r - UNMARKED_BEFORE_S)
    last = np.where(marked, t_off, r + UNMARKED_AFTER_S)

    sorting = sort_beats(r, rows, shifts.reason, qrs, doubt=shifts.doubt)
    intervals = sorting.intervals
    qt = t_off - q_on
    shortest_qt, longest_qt = QT_RANGE_S
    next_qrs = np.append((r - np.where(unlike, NEXT_WIDE_QRS_S, NEXT_QRS_S))[1:], np.inf)
    verdicts: list[tuple[Mask, Indices | int]] = [
        (_touching(first, last, exclude), Reason.EXCLUDED),
        (rows.damage > 0, rows.damage),
        ((first < EDGE_ROOM_S) | (last > duration - EDGE_ROOM_S), Reason.EDGE),
        (sorting.reason > 0, sorting.reason),
        (blocks.t_wave[rows.block] == TWave.FLAT, Reason.FLAT_T),
        (found > 0, found),
        (~marked, Reason.T_END_HIDDEN),
        (t_off > next_qrs, Reason.T_END_HIDDEN),
        (~((q_on < qrs_off) & (qrs_off < t_peak) & (t_peak < t_off)), Reason.T_END_UNSURE),
        ((qt < shortest_qt) | (qt > longest_qt), Reason.IMPLAUSIBLE_QT),
    ]
    reason = first_reason(verdicts)
    # A borrowed T end is not that of the template's own tangent.
    tangent = np.where(blocks.may_borrow, np.nan, blocks.tangent)
    t_steepest = t_off - tangent[rows.block] / WORKING_FS_HZ
    usual = UsualQRS(*(column[rows.block] for column in qrs))
    rough_qt = blocks.rough_qt[rows.block] / WORKING_FS_HZ
    return Beats(
        r=r,
        q_on=np.where(reason == 0, q_on, np.nan),
        qrs_off=np.where(reason == 0, qrs_off, np.nan),
        t_peak=np.where(reason == 0, t_peak, np.nan),
        t_off=np.where(reason == 0, t_off, np.nan),
        t_steepest=np.where(reason == 0, t_steepest, np.nan),
        other_qt=np.where(reason == 0, qt + blocks.other_qt[rows.block] / WORKING_FS_HZ, np.nan),
        doubt=np.where(reason == 0, shifts.doubt, np.nan),
        rr=intervals.rr,
        reason=REASON_NAMES[reason],
        rr_repaired=intervals.repaired,
        restart=intervals.restart,
        t_wave=T_WAVE_NAMES[np.where(unlike, TWave.UNKNOWN, blocks.t_wave[rows.block])],
        notes=(
            *long_qt_notes(rough_qt, usual.rr, r, reason),
            *doubt_notes(shifts.doubt[reason == 0]),
            *recording_notes(reason, sorting, usual),
        ),
    )


def _in_order(refined: Floats, detected: Floats) -> Floats:
    """Keep the detected time wherever refining it would put two beats out of order."""
    swapped = np.diff(refined) <= 0
    return np.sort(np.where(np.append(swapped, False)[: len(refined)], detected, refined))


def _touching(first: Floats, last: Floats, spans: Floats) -> Mask:
    begun = np.searchsorted(np.sort(spans[:, 0]), last, side="right")
    ended = np.searchsorted(np.sort(spans[:, 1]), first, side="left")
    touching: Mask = begun > ended
    return touching
