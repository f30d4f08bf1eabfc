"""The three ways from a chunk's templates to the marks of its beats."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ecgqt._types import Floats, Indices, Mask, Samples
from ecgqt.beats import Reason
from ecgqt.waves.align import Alignment, Pattern, align
from ecgqt.waves.average.shapes import Shapes
from ecgqt.waves.average.templates import Templates, room_after
from ecgqt.waves.mark.carry import BEAT_LEAD_IN, T_REACH, link_templates, next_p_onset, t_pattern
from ecgqt.waves.mark.locator import STRIP_TEMPLATES, Located
from ecgqt.waves.mark.marks import Marks, Search, place_marks, search_near
from ecgqt.waves.mark.network import N_FILTERS
from ecgqt.waves.mark.opinion import (
    MAX_CHANCE,
    MAX_STRIP_CHANCE,
    second_opinion,
)
from ecgqt.waves.mark.t_peak import t_peaks
from ecgqt.waves.mark.woody import batches_of_ten, woody
from ecgqt.waves.windows import ANCHOR, WIDTH, cut, samples

T_ENDS = ("tangent", "learned")

FLAT_T_SHARE = 0.02  # of the QRS: a lower T wave is lost in the baseline; chosen by eye
MIN_T_NOISE_SDS = 2.0  # a T wave must stand this far above its template's noise; chosen by eye
# With so much of T's height still to come, the mark is on the way up. The training sets hold too
# few such marks to teach doubt that, and they hide a long QT.
MOSTLY_TO_COME = 0.8  # tuned on FDA's strips
# T cannot end before its tangent does, but the locator is early where T ends in a corner.
CORNER_PULL = samples(0.008)  # the most that it is moved on; chosen by eye
NOISY_T_ERROR = samples(0.036)  # Alignment.error of a delay some 12 ms unsure; tuned on lead II
NOISE_POWER = 3  # of that error's share of its limit, in a beat's doubt; chosen by eye
NOISY_T_CORRELATION = 0.6  # of a beat's T wave with its template's; chosen by eye


class Averaged(NamedTuple):
    """A chunk's signal without baseline wander, with its beats sorted, averaged and located."""

    signal: Samples
    positions: Floats  # of each beat's anchor
    shapes: Shapes
    pairs: Indices  # each beat's row in `shapes`
    templates: Templates
    located: Located


class BlockMarks(NamedTuple):
    """Each template's marks, in samples from its anchor, and how it follows the one before."""

    r: Floats
    q_on: Floats
    qrs_off: Floats
    t_peak: Floats
    t_off: Floats
    rough_qt: Floats  # the longest that the template allows, whether it is withheld or not
    other_qt: Floats  # how much longer QT is by the other kind of T end
    tangent: Floats  # from the steepest point to where the tangent ends
    p_onset: Floats  # of the next beat
    back: Indices
    qrs_delay: Floats
    t_delay: Floats
    t_wave: Indices  # a TWave; known only for a single lead
    filters: Floats  # as in `Located`
    may_borrow: Mask  # only doubt speaks against its own marks, so its neighbours' will do
    guesses: Floats  # templates x its four marks before any was judged, for a reviewer

    @classmethod
    def blank(cls, count: int) -> "BlockMarks":
        """Return the rows of blocks without a template."""
        unmarked, still = np.full(count, np.nan), np.zeros(count)
        none = np.zeros(count, np.int64)
        filters = np.zeros((count, N_FILTERS), np.float32)
        guesses = np.full((count, 4), np.nan)
        rest = [still, none, still, still, none, filters, none > 0, guesses]
        return cls._make([*[unmarked] * 8, *rest])


class BeatShifts(NamedTuple):
    """How much later each beat's marks lie than its template's, in samples."""

    q_on: Floats
    t_off: Floats
    doubt: Floats  # as in `Beats`
    reason: Indices
    noise: Floats  # the part of that doubt which is the beat's own; NaN if it is too noisy


class _Measured(NamedTuple):
    marks: Marks
    search: Search
    pattern: Pattern
    blocks: BlockMarks
    shifts: BeatShifts


def _measure(averaged: Averaged, t_end: str) -> _Measured:
    templates = averaged.templates
    search = search_near(*averaged.located.marks, length=templates.length)
    marks = place_marks(templates.stack, search)
    blocks, verdict, unsure = _judge_templates(averaged, marks, t_end)

    block = averaged.shapes.block[averaged.pairs]
    pattern = t_pattern(templates, marks, BEAT_LEAD_IN)
    match = align(averaged.signal, averaged.positions - ANCHOR, pattern, block, T_REACH)
    own = _beat_reasons(match)
    own_first = (verdict[block] == 0) | (blocks.may_borrow[block] & (own > 0))
    reason = np.where(own_first, own, verdict[block])
    reason[~averaged.shapes.alike[averaged.pairs]] = Reason.ABNORMAL_SHAPE
    reason[templates.beats[block] == 0] = Reason.NO_TEMPLATE
    # Only near its limit does a beat's own noise put its QT grossly wrong.
    noisy = np.minimum(match.error / NOISY_T_ERROR, 1) ** NOISE_POWER
    doubt = 1 - (1 - unsure[block]) * (1 - noisy)
    shifts = BeatShifts(
        np.zeros(len(block)), match.delay, doubt, reason, np.where(own, np.nan, noisy)
    )
    return _Measured(marks, search, pattern, blocks, shifts)


def _judge_templates(
    averaged: Averaged, marks: Marks, t_end: str
) -> tuple[BlockMarks, Indices, Floats]:
    """Return the templates' marks, the reason against each or zero, and its doubt."""
    templates, located = averaged.templates, averaged.located
    learned_end = located.t_end + np.nan_to_num(marks.t_off - located.t_end).clip(0, CORNER_PULL)
    q_on, t_off = (located.q_on, learned_end) if t_end == "learned" else (marks.q_on, marks.t_off)
    opinion = second_opinion(templates, located, marks, t_end)
    chance = opinion.chance_of_gross(t_end)
    limits = MAX_STRIP_CHANCE[t_end], MAX_CHANCE[t_end]
    limit = np.interp(len(chance), (1, STRIP_TEMPLATES), limits)
    variance = np.where(templates.leads, templates.noise, 0).max(axis=1)
    noise = np.sqrt(variance / np.maximum(templates.beats, 1))
    rising = opinion.to_come > MOSTLY_TO_COME
    verdicts = [
        (templates.beats == 0, Reason.NO_TEMPLATE),
        (opinion.t_height < FLAT_T_SHARE * marks.qrs_height, Reason.FLAT_T),
        (opinion.t_height < MIN_T_NOISE_SDS * noise, Reason.NOISY_T),
        (
            opinion.cut_short | (np.fmin(t_off, located.t_end) > templates.length),
            Reason.T_END_HIDDEN,
        ),
        (rising | ~(chance < limit) | np.isnan(t_off), Reason.T_END_UNSURE),
    ]
    verdict = np.select([found for found, _ in verdicts], [why for _, why in verdicts])

    def kept(mark: Floats) -> Floats:
        return np.where(verdict == 0, mark - ANCHOR, np.nan)

    present = templates.beats > 0
    learned_excess = (located.t_end - located.q_on) - (marks.t_off - marks.q_on)
    links = link_templates(averaged.shapes, templates, marks)
    t_peak = t_peaks(marks.slow, located)
    likely_end = np.where(np.abs(t_off - located.t_end) < T_REACH, t_off, located.t_end)
    guesses = [q_on, located.qrs_off, t_peak, likely_end]
    blocks = BlockMarks(
        r=np.where(present, marks.r - ANCHOR, np.nan),
        q_on=kept(q_on),
        qrs_off=kept(located.qrs_off),
        t_peak=kept(t_peak),
        t_off=kept(t_off),
        rough_qt=np.where(present, opinion.latest_end - located.q_on, np.nan),
        other_qt=learned_excess if t_end == "tangent" else -learned_excess,
        tangent=marks.t_off - marks.t_steepest + (0 if t_end == "tangent" else np.nan),
        p_onset=next_p_onset(templates) - ANCHOR,
        back=links.back,
        qrs_delay=links.qrs,
        t_delay=links.t,
        t_wave=np.zeros_like(links.back),
        filters=located.filters,
        may_borrow=(verdict == Reason.T_END_UNSURE) & ~rising & np.isfinite(t_off),
        guesses=np.where(present, guesses, np.nan).T - ANCHOR,
    )
    return blocks, verdict, np.minimum(chance / MAX_CHANCE[t_end], 1)


def _beat_reasons(match: Alignment) -> Indices:
    sure = (match.error < NOISY_T_ERROR) & (match.correlation > NOISY_T_CORRELATION)
    return np.where(sure & np.isfinite(match.delay), Reason.NONE, Reason.NOISY_T)


def by_template(averaged: Averaged, t_end: str) -> tuple[BlockMarks, BeatShifts]:
    """Mark the templates, and carry the marks to each beat by its QRS and T delays."""
    measured = _measure(averaged, t_end)
    return measured.blocks, measured.shifts


def by_single_beat(averaged: Averaged, t_end: str) -> tuple[BlockMarks, BeatShifts]:
    """Mark every beat by itself (Jacquemet 2011, section 2.2).

    The paper leaves the search to a detector that it only cites, and validation to a person.
    Here the templates do both: they say where to look, and which beats to keep.
    """
    marks, search, _, blocks, shifts = _measure(averaged, t_end)
    block = averaged.shapes.block[averaged.pairs]
    stack = cut(averaged.signal, averaged.positions - ANCHOR, WIDTH)
    stack *= averaged.templates.leads[block].T[..., None]
    own = place_marks(stack, _search_around(marks, search, block))
    lost = (shifts.reason == 0) & ~np.isfinite(own.t_off)
    reason = np.where(lost, Reason.NOISY_T, shifts.reason)
    shifts = shifts._replace(q_on=own.q_on - ANCHOR, t_off=own.t_off - ANCHOR, reason=reason)
    at_anchor = 0 * blocks.r  # NaN where there is no template
    qrs, t_tail = blocks.qrs_off - blocks.q_on, blocks.t_off - blocks.t_peak
    return blocks._replace(q_on=at_anchor, qrs_off=qrs, t_peak=-t_tail, t_off=at_anchor), shifts


def by_batch(averaged: Averaged, t_end: str) -> tuple[BlockMarks, BeatShifts]:
    """Align batches of ten, and join them at half the T wave's peak (Cabasson 2012, section II).

    That gives QT up to a constant. The templates supply it: QR, and the way from the half
    maximum to the tangent's end, are held constant for as long as the beat keeps its shape.
    """
    marks, search, pattern, blocks, shifts = _measure(averaged, t_end)
    half, reason = np.full(len(shifts.reason), np.nan), shifts.reason.copy()
    beats = np.flatnonzero(reason == 0)
    if beats.size:
        batch = batches_of_ten(averaged.positions[beats])
        middle = beats[(np.searchsorted(batch, np.arange(batch[-1] + 1), "right") - 1)]
        block = averaged.shapes.block[averaged.pairs[middle]]
        start = pattern.start[block]
        room = room_after(averaged.positions, averaged.signal.shape[1])[middle]
        stop = np.minimum(start + pattern.length[block], np.maximum(room, start + T_REACH))
        origins = averaged.positions[beats] - ANCHOR
        delay, waves = woody(averaged.signal, origins, batch, start, stop)
        waves *= averaged.templates.leads[block].T[..., None]
        joint = place_marks(waves, _search_around(marks, search, block))
        half[beats] = np.where(np.isfinite(joint.t_off), joint.t_half, np.nan)[batch] + delay
        reason[beats[~np.isfinite(half[beats])]] = Reason.NOISY_T
    joined_at = marks.t_half - ANCHOR
    blocks = blocks._replace(t_peak=blocks.t_peak - joined_at, t_off=blocks.t_off - joined_at)
    return blocks, shifts._replace(t_off=half - ANCHOR, reason=reason)


def _search_around(marks: Marks, search: Search, block: Indices) -> Search:
    """Let each beat's final slope lie on either side of its template's."""
    around = search._replace(
        onset=marks.q_on,
        t_from=marks.t_steepest - T_REACH,
        t_to=marks.t_steepest + T_REACH,
        expected=np.fmin(marks.t_off, search.after_t),
    )
    return Search(*(column[block] for column in around))


class Method(NamedTuple):
    """A way of measuring, and whether its templates' marks are held while they keep a shape."""

    measure: Callable[[Averaged, str], tuple[BlockMarks, BeatShifts]]
    constant_marks: bool


METHODS = {
    "template": Method(by_template, constant_marks=False),
    "jacquemet": Method(by_single_beat, constant_marks=True),
    "cabasson": Method(by_batch, constant_marks=True),
}
