"""From a recording's findings to its beats, each with a QT or a reason."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ecgqt._types import Floats, Indices, Mask
from ecgqt.beats import QT_RANGE_S, REASON_NAMES, T_WAVE_NAMES, Beats, Reason, TWave
from ecgqt.edits import Edit
from ecgqt.recording import WORKING_FS_HZ
from ecgqt.waves.average.usual_qrs import UsualQRS
from ecgqt.waves.validate.chunks import Findings
from ecgqt.waves.validate.continuity import agreed_marks
from ecgqt.waves.validate.like_beats import BeatMarks, Group, Runs, groups_of, runs_of
from ecgqt.waves.validate.notes import recording_notes
from ecgqt.waves.validate.replay import Replayed, edit_notes, replay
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
# What withholds a beat only for where the locator put T end.
LOCATOR_REASONS = (Reason.T_END_UNSURE, Reason.T_END_HIDDEN, Reason.IMPLAUSIBLE_QT)


class Judged:
    """Every beat's marks, and the reason to withhold those that may be wrong.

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

    def __init__(
        self, findings: Findings, *, duration: float, exclude: Floats, constant_marks: bool
    ) -> None:
        rows, shifts, blocks, qrs = self._findings = findings
        self._duration, self._exclude, self._constant = duration, exclude, constant_marks
        self._agreed = agreed_marks(blocks, constant=constant_marks)
        self._unlike = np.isin(shifts.reason, UNLIKE_REASONS)
        r = np.where(self._unlike, 0, np.nan_to_num(self._agreed.r[rows.block] / WORKING_FS_HZ))
        self.r = _in_order(rows.anchor + r, rows.anchor)
        self._marks = q_on, qrs_off, t_peak, t_off = BeatMarks.of(self._agreed, findings)
        borrowed = blocks.may_borrow[rows.block] & np.isfinite(t_off - q_on) & (not constant_marks)
        self._found = np.where(borrowed & (shifts.reason == Reason.T_END_UNSURE), 0, shifts.reason)
        self._disordered = ~((q_on < qrs_off) & (qrs_off < t_peak) & (t_peak < t_off))
        self._sorting = sort_beats(self.r, rows, shifts.reason, qrs, doubt=shifts.doubt)
        self._reason = self._reasons(self._marks, self._found, self._disordered)

    @cached_property
    def runs(self) -> Runs:
        """How a mark travels from beat to beat."""
        return runs_of(self._findings, self._agreed, unlike=self._unlike, constant=self._constant)

    @cached_property
    def reviewable(self) -> Mask:
        """The beats that have a QT, or would if a reviewer said where T ends."""
        open_to_a_mark = np.isin(self._reason, (0, *LOCATOR_REASONS)) & (self.runs.run >= 0)
        proposed = self.runs.proposed
        known = np.isfinite(proposed.t_off - proposed.q_on + self._findings.shifts.noise)
        return np.asarray(open_to_a_mark & known)

    def groups(self) -> list[Group]:
        """Return the groups of like beats, the most doubtful first. No edit changes them."""
        doubt = np.where(self._reason == 0, self._findings.shifts.doubt, 1.0)
        return groups_of(np.where(self.reviewable, self.runs.group, -1), self.r, doubt)

    def replayed(self, edits: Sequence[Edit]) -> Replayed:
        """Return every beat's marks after `edits`, the withheld beats' too."""
        return replay(edits, self.runs, self.r, self._reach(self._marks, self._found)[1:])

    def beats(self, edits: Sequence[Edit] = ()) -> Beats:
        """Return the beats, with a reviewer's `edits` if there are any."""
        shifts, before = self._findings.shifts, self._reason == 0
        if not edits:
            return self._beats(self._marks, self._reason, shifts.doubt, moved=False)
        edited = self.replayed(edits)
        # Where a reviewer has said where T ends, only the beat's own noise is in doubt.
        lifted = edited.t_moved & np.isin(self._found, LOCATOR_REASONS)
        found = np.where(lifted, Reason.NOISY_T * np.isnan(shifts.noise), self._found)
        moved = edited.t_moved | (edited.q_moved & before)
        marks = BeatMarks._make(np.where(moved, edited.marks, self._marks))
        reason = self._reasons(marks, found, self._disordered & ~edited.t_moved)
        reason[edited.struck] = Reason.EXCLUDED
        doubt = np.where(edited.t_moved, shifts.noise, shifts.doubt)
        beats = self._beats(marks, reason, doubt, moved=moved)
        changed = moved & (before | beats.valid)
        return replace(
            beats,
            auto_qt=np.where(before, self._marks.t_off - self._marks.q_on, np.nan),
            edit=np.select([edited.struck, changed], ["struck", "moved"], "").astype(object),
            notes=(*edit_notes(edited, before=before, after=beats.valid), *beats.notes),
        )

    def _reach(self, marks: BeatMarks, found: Indices) -> tuple[Mask, Floats, Floats]:
        """Return which beats are marked, and where each starts and ends."""
        marked = (found == 0) & np.isfinite(marks.t_off - marks.q_on)
        first = np.where(marked, marks.q_on, self.r - UNMARKED_BEFORE_S)
        return marked, first, np.where(marked, marks.t_off, self.r + UNMARKED_AFTER_S)

    def _reasons(self, marks: BeatMarks, found: Indices, disordered: Mask) -> Indices:
        rows, _, blocks, _ = self._findings
        marked, first, last = self._reach(marks, found)
        qt = marks.t_off - marks.q_on
        shortest_qt, longest_qt = QT_RANGE_S
        room = np.where(self._unlike, NEXT_WIDE_QRS_S, NEXT_QRS_S)
        next_qrs = np.append((self.r - room)[1:], np.inf)
        verdicts: list[tuple[Mask, Indices | int]] = [
            (_touching(first, last, self._exclude), Reason.EXCLUDED),
            (rows.damage > 0, rows.damage),
            ((first < EDGE_ROOM_S) | (last > self._duration - EDGE_ROOM_S), Reason.EDGE),
            (self._sorting.reason > 0, self._sorting.reason),
            (blocks.t_wave[rows.block] == TWave.FLAT, Reason.FLAT_T),
            (found > 0, found),
            (~marked, Reason.T_END_HIDDEN),
            (marks.t_off > next_qrs, Reason.T_END_HIDDEN),
            (disordered, Reason.T_END_UNSURE),
            ((qt < shortest_qt) | (qt > longest_qt), Reason.IMPLAUSIBLE_QT),
        ]
        return first_reason(verdicts)

    def _beats(
        self, marks: BeatMarks, reason: Indices, doubt: Floats, *, moved: Mask | bool
    ) -> Beats:
        rows, _, blocks, qrs = self._findings
        intervals, measured = self._sorting.intervals, reason == 0
        q_on, qrs_off, t_peak, t_off, doubt = np.where(measured, [*marks, doubt], np.nan)
        # A borrowed or a moved T end is not that of the template's own tangent.
        tangent = np.where(blocks.may_borrow, np.nan, blocks.tangent)[rows.block]
        tangent, other_qt = np.where(moved, np.nan, [tangent, blocks.other_qt[rows.block]])
        usual = UsualQRS(*(column[rows.block] for column in qrs))
        rough_qt = blocks.rough_qt[rows.block] / WORKING_FS_HZ
        return Beats(
            r=self.r,
            q_on=q_on,
            qrs_off=qrs_off,
            t_peak=t_peak,
            t_off=t_off,
            t_steepest=t_off - tangent / WORKING_FS_HZ,
            other_qt=t_off - q_on + other_qt / WORKING_FS_HZ,
            doubt=doubt,
            rr=intervals.rr,
            reason=REASON_NAMES[reason],
            rr_repaired=intervals.repaired,
            restart=intervals.restart,
            t_wave=T_WAVE_NAMES[np.where(self._unlike, TWave.UNKNOWN, blocks.t_wave[rows.block])],
            notes=(
                *long_qt_notes(rough_qt, usual.rr, self.r, reason),
                *doubt_notes(doubt[measured]),
                *recording_notes(reason, self._sorting, usual),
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
