"""The three ways from a chunk's templates to the marks of its beats."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ecgqt._types import Floats, Indices, Samples
from ecgqt.beats import Reason
from ecgqt.waves.align import Alignment, Pattern, align
from ecgqt.waves.average.shapes import Shapes
from ecgqt.waves.average.templates import Templates, room_after
from ecgqt.waves.mark.carry import BEAT_LEAD_IN, T_REACH, link_templates, next_p_onset, t_pattern
from ecgqt.waves.mark.locator import Located
from ecgqt.waves.mark.marks import Marks, Search, place_marks, search_before
from ecgqt.waves.mark.woody import batches_of_ten, woody
from ecgqt.waves.windows import ANCHOR, WIDTH, cut, samples

T_ENDS = ("tangent", "learned")

FLAT_T_SHARE = 0.02  # of the QRS: a lower T wave is lost in the baseline; chosen by eye
MIN_T_NOISE_SDS = 2.0  # a T wave must stand this far above its template's noise; chosen by eye
# A tangent needs only the right wave; a learned mark, the right place.
MIN_CONFIDENCE = {"tangent": 0.7, "learned": 0.9}  # tuned on QTDB and LUDB, by cross-validation
DISAGREEMENT = samples(0.1)  # a tangent this far from the located end missed T; chosen by eye
NOISY_T_ERROR = samples(0.024)  # Alignment.error of a delay some 8 ms unsure; chosen by eye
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
    t_off: Floats
    tangent: Floats  # from the steepest point to where the tangent ends
    p_onset: Floats  # of the next beat
    back: Indices
    qrs_delay: Floats
    t_delay: Floats
    t_wave: Indices  # a TWave; known only for a single lead

    @classmethod
    def blank(cls, count: int) -> "BlockMarks":
        """Return the rows of blocks without a template."""
        unmarked, still = np.full(count, np.nan), np.zeros(count)
        none = np.zeros(count, np.int64)
        return cls(unmarked, unmarked, unmarked, unmarked, still, none, still, still, none)


class BeatShifts(NamedTuple):
    """How much later each beat's marks lie than its template's, in samples."""

    q_on: Floats
    t_off: Floats
    doubt: Floats  # as in `Beats`
    reason: Indices


class _Measured(NamedTuple):
    marks: Marks
    pattern: Pattern
    blocks: BlockMarks
    shifts: BeatShifts


def _measure(averaged: Averaged, t_end: str) -> _Measured:
    templates, located = averaged.templates, averaged.located
    marks = place_marks(templates.stack, search_before(located.q_on, located.t_end))
    chosen = (located.q_on, located.t_end) if t_end == "learned" else (marks.q_on, marks.t_off)
    verdict = _template_reasons(templates, located, marks, chosen[1], MIN_CONFIDENCE[t_end])
    q_on, t_off = (np.where(verdict == 0, mark - ANCHOR, np.nan) for mark in chosen)
    r = np.where(templates.beats > 0, marks.r - ANCHOR, np.nan)
    links = link_templates(averaged.shapes, templates, marks)
    tangent = marks.t_off - marks.t_steepest if t_end == "tangent" else np.full(len(r), np.nan)
    p_onset = next_p_onset(templates) - ANCHOR
    blocks = BlockMarks(r, q_on, t_off, tangent, p_onset, *links, t_wave=np.zeros_like(links.back))

    block = averaged.shapes.block[averaged.pairs]
    pattern = t_pattern(templates, marks, BEAT_LEAD_IN)
    match = align(averaged.signal, averaged.positions - ANCHOR, pattern, block, T_REACH)
    reason = np.where(verdict[block] > 0, verdict[block], _beat_reasons(match))
    reason[~averaged.shapes.alike[averaged.pairs]] = Reason.ABNORMAL_SHAPE
    reason[templates.beats[block] == 0] = Reason.NO_TEMPLATE
    unsure = (1 - located.confidence[block]) / (1 - MIN_CONFIDENCE[t_end])
    doubt = np.maximum(match.error / NOISY_T_ERROR, unsure)
    shifts = BeatShifts(np.zeros(len(block)), match.delay, doubt, reason)
    return _Measured(marks, pattern, blocks, shifts)


def _template_reasons(
    templates: Templates, located: Located, marks: Marks, t_off: Floats, confidence: float
) -> Indices:
    variance = np.where(templates.leads, templates.noise, 0).max(axis=1)
    noise = np.sqrt(variance / np.maximum(templates.beats, 1))
    verdicts = [
        (templates.beats == 0, Reason.NO_TEMPLATE),
        (marks.t_height < FLAT_T_SHARE * marks.qrs_height, Reason.FLAT_T),
        (marks.t_height < MIN_T_NOISE_SDS * noise, Reason.NOISY_T),
        (t_off > templates.length, Reason.T_END_HIDDEN),
        (located.confidence < confidence, Reason.T_END_UNSURE),
        (~(np.abs(t_off - located.t_end) < DISAGREEMENT), Reason.T_END_UNSURE),
    ]
    return np.select([found for found, _ in verdicts], [why for _, why in verdicts])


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
    marks, _, blocks, shifts = _measure(averaged, t_end)
    block = averaged.shapes.block[averaged.pairs]
    stack = cut(averaged.signal, averaged.positions - ANCHOR, WIDTH)
    stack *= averaged.templates.leads[block].T[..., None]
    own = place_marks(stack, _search_around(marks, block))
    lost = (shifts.reason == 0) & ~np.isfinite(own.t_off)
    reason = np.where(lost, Reason.NOISY_T, shifts.reason)
    shifts = BeatShifts(own.q_on - ANCHOR, own.t_off - ANCHOR, shifts.doubt, reason)
    at_anchor = 0 * blocks.r  # NaN where there is no template
    return blocks._replace(q_on=at_anchor, t_off=at_anchor), shifts


def by_batch(averaged: Averaged, t_end: str) -> tuple[BlockMarks, BeatShifts]:
    """Align batches of ten, and join them at half the T wave's peak (Cabasson 2012, section II).

    That gives QT up to a constant. The templates supply it: QR, and the way from the half
    maximum to the tangent's end, are held constant for as long as the beat keeps its shape.
    """
    marks, pattern, blocks, shifts = _measure(averaged, t_end)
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
        joint = place_marks(waves, _search_around(marks, block))
        half[beats] = np.where(np.isfinite(joint.t_off), joint.t_half, np.nan)[batch] + delay
        reason[beats[~np.isfinite(half[beats])]] = Reason.NOISY_T
    blocks = blocks._replace(t_off=blocks.t_off - (marks.t_half - ANCHOR))
    return blocks, BeatShifts(shifts.q_on, half - ANCHOR, shifts.doubt, reason)


def _search_around(marks: Marks, block: Indices) -> Search:
    onset, steepest = marks.q_on[block], marks.t_steepest[block]
    return Search(onset, steepest - T_REACH, steepest + T_REACH, marks.rest[block])


class Method(NamedTuple):
    """A way of measuring, and whether its templates' marks are held while they keep a shape."""

    measure: Callable[[Averaged, str], tuple[BlockMarks, BeatShifts]]
    constant_marks: bool


METHODS = {
    "template": Method(by_template, constant_marks=False),
    "jacquemet": Method(by_single_beat, constant_marks=True),
    "cabasson": Method(by_batch, constant_marks=True),
}
