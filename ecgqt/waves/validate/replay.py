"""Replay a reviewer's edits on the marks of every beat."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ecgqt._types import Floats, Mask
from ecgqt.cautions import Caution
from ecgqt.edits import EXCLUDE, Q_ON, RESTORE, SAME_BEAT_S, T_END, Edit
from ecgqt.waves.validate.like_beats import BeatMarks, Runs

SAME_PLACE_S = 60.0  # chosen by eye: a move this near an earlier one takes its place


class Replayed(NamedTuple):
    """The marks after the edits, which beats those touched, and the edits that found no beat."""

    marks: BeatMarks
    q_moved: Mask
    t_moved: Mask
    struck: Mask
    lost: list[Edit]


def replay(edits: Sequence[Edit], runs: Runs, r: Floats, reach: tuple[Floats, Floats]) -> Replayed:
    """Apply `edits` in order to the beats at `r`, each of which lies within its `reach`."""
    lost: list[Edit] = []
    q_on, q_moved = _carried(Q_ON, "q_on", edits, runs, r, lost)
    t_off, t_moved = _carried(T_END, "t_off", edits, runs, r, lost)
    _, qrs_off, t_peak, _ = runs.proposed
    qrs_off = np.where((q_on < qrs_off) & (qrs_off < t_off), qrs_off, np.nan)
    t_peak = np.where((np.fmax(q_on, qrs_off) < t_peak) & (t_peak < t_off), t_peak, np.nan)

    struck = np.zeros(len(r), bool)
    for edit in edits:
        if edit.action in (EXCLUDE, RESTORE):
            named = _named(edit, runs, r, reach)
            struck[named] = edit.action == EXCLUDE
            lost += [] if named.any() else [edit]
    return Replayed(BeatMarks(q_on, qrs_off, t_peak, t_off), q_moved, t_moved, struck, lost)


def beat_at(r: Floats, time_s: float | None) -> int | None:
    """Return the row of the beat at `time_s`, if there is one."""
    if time_s is None or not r.size:
        return None
    after = min(int(np.searchsorted(r, time_s)), r.size - 1)
    nearest = min(max(after - 1, 0), after, key=lambda row: abs(r[row] - time_s))
    return nearest if abs(r[nearest] - time_s) <= SAME_BEAT_S else None


def _carried(
    mark: str, name: str, edits: Sequence[Edit], runs: Runs, r: Floats, lost: list[Edit]
) -> tuple[Floats, Mask]:
    """Give each beat of a run with a moved mark that of the nearest edit, by their delays.

    An edit in the beat's own group comes first. An accepted mark counts as an edit, but alone it
    moves nothing.
    """
    carrier: Floats = getattr(runs.carrier, name)
    offsets: dict[int, dict[int, float]] = {}  # by run, and then by the edited beat
    moved_runs = set()
    for edit in edits:
        if (target := edit.target(mark)) is None:
            continue
        row = beat_at(r, edit.beat_s)
        if row is None or runs.run[row] < 0 or np.isnan(carrier[row]):
            lost += [edit] * (edit.action == mark)
            continue
        run = int(runs.run[row])
        earlier = offsets.get(run, {})
        if edit.action == mark:
            moved_runs.add(run)
            earlier = {at: by for at, by in earlier.items() if abs(r[at] - r[row]) > SAME_PLACE_S}
        offsets[run] = earlier | {row: target - carrier[row]}

    marks, moved = getattr(runs.proposed, name).copy(), np.zeros(len(r), bool)
    for run in moved_runs:
        edited = np.array(sorted(offsets[run]))
        by = np.array([offsets[run][row] for row in edited])
        own = np.flatnonzero((runs.run == run) & np.isfinite(carrier))
        nearest = np.searchsorted((r[edited][1:] + r[edited][:-1]) / 2, r[own])
        first = np.searchsorted(runs.group[edited], runs.group[own], "left")
        last = np.searchsorted(runs.group[edited], runs.group[own], "right") - 1
        nearest = np.where(first <= last, nearest.clip(first, last), nearest)
        marks[own], moved[own] = carrier[own] + by[nearest], True
    return marks, moved


def _named(edit: Edit, runs: Runs, r: Floats, reach: tuple[Floats, Floats]) -> Mask:
    if edit.start_s is not None and edit.stop_s is not None:
        return (reach[1] >= edit.start_s) & (reach[0] <= edit.stop_s)
    named = np.zeros(len(r), bool)
    if (row := beat_at(r, edit.beat_s)) is not None:
        named[row] = True
        named |= edit.like & (runs.run >= 0) & (runs.run == runs.run[row])
    return named


def edit_notes(replayed: Replayed, *, before: Mask, after: Mask) -> tuple[str, ...]:
    """Say what was edited, given which beats had a QT `before` and `after` that."""
    counts = {
        "T end was moved in {}": replayed.t_moved & after,
        "QRS onset was moved in {}": replayed.q_moved & after,
        "{} got a QT back": after & ~before,
        "{} lost a QT that a moved mark made impossible": before & ~after & ~replayed.struck,
        "{} struck out": replayed.struck,
    }
    parts = [
        text.format(f"{beats.sum():,} beat{'s' * int(beats.sum() > 1)}")
        for text, beats in counts.items()
        if beats.any()
    ]
    notes = [f"After review: {'; '.join(parts)}."] if parts else []
    if replayed.lost:
        lines = ", ".join(str(edit.line) for edit in sorted(replayed.lost, key=lambda e: e.line))
        text = (
            "Some edits were not applied, because no beat lies there, or none that is like its "
            f"neighbours; see these lines of the log: {lines}."
        )
        notes.append(Caution("edit_lost", text))
    return tuple(notes)
