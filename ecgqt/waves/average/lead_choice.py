"""Which leads each block uses: one that would cost the others their beats is left out."""

import numpy as np

from ecgqt._types import Floats, Indices, Mask, Samples
from ecgqt.waves.average.outlines import cut_outlines, power_of
from ecgqt.waves.windows import samples

BEAT_LEAD_IN = samples(0.112)  # before the anchor; physiological: holds the PR segment
BEAT_POINTS = 32  # physiological: at the step below, they reach the end of most T waves
BEAT_STEP = 8  # samples averaged into one point, for speed
REPEATED_MISFIT = 0.1  # with the beat before, in a lead that repeats it; tuned on MIT-BIH, NSTDB
DISTURBED_MISFIT = 0.5  # and in a lead that is disturbed; tuned on MIT-BIH, NSTDB
HARMLESS_SHARE = 0.02  # of the repeating lead's power, for all disturbance; tuned on MIT-BIH, NSTDB
LEAST_POWER_MV2 = 1e-6  # numerical: a lead with less is flat, and repeats nothing
SPOILT_SHARE = 0.1  # of a block's beats, over those of its best lead; tuned on MIT-BIH, NSTDB


def leads_in_use(
    signal: Samples,
    positions: Floats,
    *,
    damaged: Mask,
    early: Mask,
    pairs: tuple[Indices, Indices],
    count: int,
) -> Mask:
    """Return blocks x leads: all but those that spoil many more beats than the best one does.

    `damaged` is beats x leads, and `pairs` lists the beats of each of the `count` blocks.
    """
    if len(signal) == 1:
        return np.ones((count, 1), bool)
    beat, block = pairs

    def totals(rows: Samples | Mask) -> Floats:
        return np.column_stack([np.bincount(block, column, count) for column in rows.T])

    disturbance, repeated = _disturbance(signal, positions, damaged, early)
    harmful = totals(disturbance[beat]) > HARMLESS_SHARE * totals(repeated[beat])
    spoilt = totals(damaged[beat] | ((disturbance[beat] > 0) & harmful[block]))
    allowed = spoilt.min(axis=1) + SPOILT_SHARE * np.bincount(block, minlength=count)
    in_use: Mask = spoilt <= allowed[:, None]
    return in_use


def _disturbance(
    signal: Samples, positions: Floats, damaged: Mask, early: Mask
) -> tuple[Samples, Samples]:
    """Find where a beat is unlike the one before, though another lead shows that the heart is not.

    Returns beats x leads of the power of such a change, and beats x 1 of the power of the largest
    lead that repeats. Early beats are not judged, since an ectopic one may show in one lead only.
    """
    outlines = cut_outlines(signal, positions - BEAT_LEAD_IN, points=BEAT_POINTS, step=BEAT_STEP)
    other = np.abs(np.arange(len(positions)) - 1).clip(max=len(positions) - 1)  # or the second
    power, change = power_of(outlines), power_of(outlines - outlines[other])
    size = (power + power[other]) / 2
    repeats = (change < REPEATED_MISFIT * size) & (size > LEAST_POWER_MV2)
    repeats &= ~damaged & ~(early | early[other])[:, None]
    repeated = (size * repeats).max(axis=1, keepdims=True)
    return change * ((repeated > 0) & (change > DISTURBED_MISFIT * size)), repeated
