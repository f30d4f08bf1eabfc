"""Carrying a template's marks to each beat, and from one template to the next."""

from typing import NamedTuple

import numpy as np

from ecgqt._types import Floats, Indices, Samples
from ecgqt.waves.align import Alignment, Pattern, align, make_pattern
from ecgqt.waves.average.shapes import ALIKE_MISFIT, QRS_REACH, Shapes
from ecgqt.waves.average.templates import Templates
from ecgqt.waves.mark.marks import Marks
from ecgqt.waves.windows import ANCHOR, WIDTH, as_signal, samples, smoothed

T_REACH = samples(0.064)  # how far a beat's T wave may lie from its template's
T_PATTERN_HZ = 20.0  # keeps a T wave, and keeps a beat from matching its own noise
AFTER_END = samples(0.04)  # the aligned stretch goes this far past the T end
# It starts this far before the T peak: further for a noisy beat than for a quiet template.
BEAT_LEAD_IN, LINK_LEAD_IN = samples(0.04), samples(0.02)
P_LEAD_IN = samples(0.15)  # before a template's end: a PR interval of about 180 ms
LINK_BLOCKS = 2  # a track may skip one block without a template
LINK_CORRELATION = 0.8  # below this, two T waves are different waves


class Links(NamedTuple):
    """How each template follows an earlier one."""

    back: Indices  # how many blocks earlier that one is; zero starts a new track
    qrs: Floats  # samples by which the QRS comes later than in that one
    t: Floats


def next_p_onset(templates: Templates) -> Floats:
    """Return the earliest that the next P wave is likely to begin."""
    return templates.length - float(P_LEAD_IN)


def t_pattern(templates: Templates, marks: Marks, lead_in: int) -> Pattern:
    """Prepare each template's final slope, from just before the peak to just after the end.

    The early T wave is left out: it shifts less than the end does when QT changes. So is
    whatever the next P wave may cover, which moves with the next QRS.
    """
    start = marks.t_peak - lead_in
    end = np.fmin(marks.t_off, marks.t_steepest + samples(0.1))
    stop = np.clip(next_p_onset(templates), marks.t_steepest, end + AFTER_END)
    stop = np.minimum(stop, templates.length)
    start = np.clip(start, np.maximum(stop - samples(0.3), ANCHOR), WIDTH - samples(0.1))
    return make_pattern(smoothed(templates.stack, T_PATTERN_HZ), start, stop, templates.noise)


def _follow(
    stack: Samples, pattern: Pattern, earlier: Indices, later: Indices, reach: int
) -> Alignment:
    signal, width = as_signal(stack), float(stack.shape[2])
    match = align(signal, later * width, pattern, earlier, reach)
    # Smoothing shifts a pattern by a hair, which would add up along a track.
    own = align(signal, earlier * width, pattern, earlier, reach)
    return match._replace(delay=match.delay - own.delay)


def link_templates(shapes: Shapes, templates: Templates, marks: Marks) -> Links:
    """Align each template with the one before it."""
    count = len(templates.beats)
    present = np.flatnonzero(templates.beats)
    earlier, later = present[:-1], present[1:]
    qrs = _follow(shapes.qrs, shapes.pattern, earlier, later, QRS_REACH)
    t = _follow(templates.stack, t_pattern(templates, marks, LINK_LEAD_IN), earlier, later, T_REACH)
    joined = (
        (later - earlier <= LINK_BLOCKS)
        & (qrs.misfit < 2 * ALIKE_MISFIT)
        & (t.correlation > LINK_CORRELATION)
        & np.isfinite(qrs.delay + t.delay)
    )
    links = Links(np.zeros(count, np.int64), np.zeros(count), np.zeros(count))
    for column, values in zip(links, (later - earlier, qrs.delay, t.delay), strict=True):
        column[later[joined]] = values[joined]
    return links
