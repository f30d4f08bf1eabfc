"""One decoder along each run of like templates: their marks, and how sure those are.

A template's own mark is noisier than the delay between two templates. So each template votes in
its neighbours, with its mark carried over by those delays; QT itself is not smoothed, since what
moves the wave moves the delay. The place amid the votes is the mark, and the share of them that lie
near it is its probability. That one step keeps T end on one wave, lends it to a template that is
unsure, and carries it under the P wave. A strip is a run of one.

Votes are averaged and not multiplied, because one heart's templates are no independent witnesses.
"""

import math
from typing import NamedTuple

import numpy as np

from ecgqt._jit import kernel
from ecgqt._types import Floats, Indices
from ecgqt.waves.mark.network import T_ENDS
from ecgqt.waves.mark.template_marks import TemplateMarks
from ecgqt.waves.windows import samples

FADE_BLOCKS = 6.0  # a vote counts e times less for each so many blocks; tuned on the scoreboard
REACH_BLOCKS = 72  # numerical: by then a clear vote has faded to the weight of a covered one
SAME_PLACE = samples(0.04)  # votes this near a mark are for it; tuned on the scoreboard
CLEAR_OF_P = samples(0.2)  # a T end this far ahead of P has a full vote; tuned on the scoreboard
COVER_FADE = samples(0.02)  # and e times less for each so much closer; tuned on the scoreboard
LEAST_VOTE = 1e-3  # numerical: where every template is in doubt, their marks are still a guess
SHIFTS = 3  # numerical: of a mark to the mean of the votes for it


class Decoded(NamedTuple):
    """Each template's marks of one kind, in samples from its anchor; NaN if there is none."""

    q_on: Floats
    qrs_off: Floats
    t_peak: Floats
    t_off: Floats
    chance: Floats  # that T end is on the wrong wave


def runs_of(table: TemplateMarks) -> Indices:
    """Number the runs of linked templates; -1 where a block has none."""
    present = np.isfinite(table.r)
    return np.where(present, np.cumsum(present & (table.back == 0)), -1)


def decode(table: TemplateMarks, *, method: str, t_end: str) -> Decoded:
    """Return the marks to which the beats' own shifts by `method` are added."""
    kind, run = T_ENDS.index(t_end), runs_of(table)
    q_on, t_off, chance = (column[:, kind] for column in (table.q_on, table.t_off, table.chance))
    if method == "jacquemet":  # each beat has marks of its own
        return Decoded(q_on, table.qrs_off, table.t_peak, t_off, chance)
    if method == "cabasson":  # which gives QT up to a constant, for as long as the shape lasts
        sure = np.where(chance < 1 / 2, run, -1)
        q_on, qrs_off = (_held(mark, sure) for mark in (q_on, table.qrs_off))
        t_peak, t_off = (
            table.t_half + _held(m - table.t_half, sure) for m in (table.t_peak, t_off)
        )
        return Decoded(q_on, qrs_off, t_peak, t_off, chance)

    # By the run's mark: by its own, a mark on too early a wave would gain weight.
    clearance = table.next_p - voted(t_off, table.t_delay, run, sure=1 - chance)[0]
    cover = np.clip((clearance - CLEAR_OF_P) / COVER_FADE, -REACH_BLOCKS / FADE_BLOCKS, 0)
    t_off, share = voted(t_off, table.t_delay, run, sure=1 - chance, weight=np.exp(cover))
    return Decoded(
        q_on=voted(q_on, table.qrs_delay, run)[0],
        qrs_off=voted(table.qrs_off, table.qrs_delay, run)[0],
        t_peak=voted(table.t_peak, table.t_delay, run, sure=1 - chance)[0],
        t_off=t_off,
        chance=1 - share,
    )


def voted(
    mark: Floats,
    delay: Floats,
    run: Indices,
    *,
    sure: Floats | None = None,
    weight: Floats | None = None,
) -> tuple[Floats, Floats]:
    """Return the mark that each template's run votes for, and the share of the votes for it.

    A template has a `weight`, of which the share `sure` goes to its mark and the rest to no mark.
    """
    drift, full = np.cumsum(delay), np.ones(len(mark))
    place, share = np.full((2, len(mark)), np.nan)
    sure = full if sure is None else np.maximum(sure, LEAST_VOTE)
    _vote(mark - drift, sure, full if weight is None else weight, run, place, share)
    return place + drift, share


@kernel
def _vote(
    marks: Floats, sure: Floats, weight: Floats, run: Indices, place: Floats, share: Floats
) -> None:
    fade = np.exp(-np.arange(REACH_BLOCKS + 1) / FADE_BLOCKS)
    votes, places = np.empty(2 * REACH_BLOCKS + 1), np.empty(2 * REACH_BLOCKS + 1)
    for k in range(len(marks)):
        if run[k] < 0:
            continue
        count, total = 0, 0.0
        for other in range(max(k - REACH_BLOCKS, 0), min(k + REACH_BLOCKS + 1, len(marks))):
            if run[other] == run[k]:
                own = fade[abs(other - k)] * weight[other]
                votes[count], places[count] = own * sure[other], marks[other]
                total += own
                count += 1
        at = _median(places[:count], votes[:count])
        for _ in range(SHIFTS):
            near = moved = support = 0.0
            for n in range(count):
                apart = (places[n] - at) / SAME_PLACE
                closeness = max(1 - apart * apart, 0.0)
                near += votes[n] * closeness**2
                moved += votes[n] * closeness**2 * apart
                support += votes[n] * (closeness > 0)
            at += SAME_PLACE * moved / near
        place[k], share[k] = at, support / total


@kernel
def _median(places: Floats, votes: Floats) -> float:
    """Return a place that has a vote, within an eighth of `SAME_PLACE` of their weighted median."""
    low, high, half = places.min(), places.max(), votes.sum() / 2
    while high - low > SAME_PLACE / 8:
        middle, below = (low + high) / 2, 0.0
        for n in range(len(places)):
            below += votes[n] * (places[n] <= middle)
        low, high = (low, middle) if below >= half else (middle, high)
    best = -math.inf
    for at in places:
        best = max(best, at) if at <= high else best
    return best


def _held(mark: Floats, run: Indices) -> Floats:
    """Give each template of a run that run's median mark, and leave the others their own."""
    marked, held = np.flatnonzero((run >= 0) & np.isfinite(mark)), mark.copy()
    for members in np.split(marked, np.flatnonzero(np.diff(run[marked])) + 1):
        if members.size:
            held[members] = np.median(mark[members])
    return held
