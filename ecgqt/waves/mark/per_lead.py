"""One lead's view of a chunk, and the class of its T wave."""

from dataclasses import replace
from typing import Any

import numpy as np

from ecgqt._types import Floats, Indices, Mask, Samples
from ecgqt.beats import MEASURED_FIELDS, REASON_NAMES, Beats, Reason, TWave
from ecgqt.waves.average.shapes import MIN_TEMPLATE_BEATS, Shapes
from ecgqt.waves.mark.marks import T_SMOOTH_HZ
from ecgqt.waves.windows import WIDTH, smoothed

FLAT_T_MV = 0.05  # clinical: half a millimetre on paper, below which a lead's QT is not read
SECOND_LOBE_SHARE = 0.4  # of the larger lobe, for a wave to be biphasic; chosen by eye
T_START_SHARE = 0.45  # of QT: before this lies the ST segment; chosen by eye

# What rules out a beat in every lead, whatever that lead shows.
SHARED_REASONS = REASON_NAMES[
    [
        Reason.RATE_OUT_OF_RANGE,
        Reason.ARTEFACT,
        Reason.ABNORMAL_SHAPE,
        Reason.PREMATURE,
        Reason.AFTER_PREMATURE,
        Reason.T_END_HIDDEN,
        Reason.T_END_UNSURE,
    ]
]


def on_lead(shapes: Shapes, damaged: Mask) -> Shapes:
    """Keep the sorting made on all leads, less the beats that are `damaged` in this one."""
    alike = shapes.alike & ~damaged[shapes.beat]
    enough = np.bincount(shapes.block[alike], minlength=len(shapes.leads)) >= MIN_TEMPLATE_BEATS
    return shapes._replace(alike=alike, leads=enough[:, None])


def t_wave_classes(stack: Samples, q_on: Floats, t_end: Floats) -> Indices:
    """Classify the T wave of each template of a one-lead stack, as a `TWave`.

    A lobe must stand out from both the PR segment and the level at T end, so that neither a
    drifting baseline nor a U wave makes one.
    """
    wave = smoothed(stack, T_SMOOTH_HZ)[0]
    index = np.arange(WIDTH)
    inside = (index >= (q_on + T_START_SHARE * (t_end - q_on))[:, None]) & (index <= t_end[:, None])
    rest = wave[np.arange(len(wave)), np.clip(t_end, 0, WIDTH - 1).astype(np.int64), None]
    above = np.where(inside, wave - np.maximum(rest, rest / 2), 0)
    below = np.where(inside, np.minimum(rest, rest / 2) - wave, 0)
    up, down = above.max(axis=1), below.max(axis=1)
    larger, smaller = np.maximum(up, down), np.minimum(up, down)
    biphasic = smaller > np.maximum(SECOND_LOBE_SHARE * larger, FLAT_T_MV)
    rises_first = above.argmax(axis=1) < below.argmax(axis=1)
    return np.select(
        [larger < FLAT_T_MV, biphasic & rises_first, biphasic, up > down],
        [TWave.FLAT, TWave.BIPHASIC_UP_DOWN, TWave.BIPHASIC_DOWN_UP, TWave.UPRIGHT],
        TWave.INVERTED,
    )


def on_shared_rows(lead: Beats, together: Beats) -> Beats:
    """Give one lead's beats the times, the intervals and the verdicts of all leads together."""
    shared = np.isin(together.reason, SHARED_REASONS) | (together.edit == "struck")
    reason = np.where(shared, together.reason, lead.reason)
    own: dict[str, Any] = {
        name: np.where(reason == "", getattr(lead, name), np.nan) for name in MEASURED_FIELDS
    }
    return replace(together, reason=reason, t_wave=lead.t_wave, auto_qt=None, edit=None, **own)
