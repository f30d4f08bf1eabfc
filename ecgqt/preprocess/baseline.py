"""Baseline wander, removed through one isoelectric point a beat."""

import numpy as np
from numpy.typing import ArrayLike

from ecgqt._jit import fast_kernel
from ecgqt._types import Floats, Indices, Samples
from ecgqt.recording import WORKING_FS_HZ, lead_major

KNOT_HALF_WIDTH = 5  # samples; physiological: a 20 ms mean fits the PR segment, and nulls 50 Hz


def remove_baseline(signal: ArrayLike, knots: ArrayLike) -> Samples:
    """Subtract a cubic spline drawn through the PR segments.

    Unlike a high-pass filter, the spline never sees the ST segment or the T wave, so it
    cannot bend them. Its slope at a knot comes from the two neighbouring knots alone, which
    keeps an artefact within two beats.

    Parameters
    ----------
    signal : array_like
        Samples x leads at 500 Hz.
    knots : array_like
        Isoelectric times in seconds, one a beat, shortly before each QRS onset.

    Returns
    -------
    ndarray
        Samples x leads; unchanged if no knot lies inside the signal.
    """
    leads = lead_major(signal)
    at = np.unique(np.rint(np.asarray(knots, dtype=float) * WORKING_FS_HZ).astype(np.int64))
    at = at[(at >= KNOT_HALF_WIDTH) & (at + KNOT_HALF_WIDTH <= leads.shape[1])]
    if at.size == 0:
        return leads.copy().T
    around = at[:, None] + np.arange(-KNOT_HALF_WIDTH, KNOT_HALF_WIDTH)
    level = np.ascontiguousarray(leads[:, around].mean(axis=2, dtype=np.float64))
    slope = np.gradient(level, at, axis=1) if at.size > 1 else np.zeros_like(level)
    levelled = np.empty_like(leads)
    _subtract_spline(leads, at, level, np.ascontiguousarray(slope), levelled)
    return levelled.T


@fast_kernel
def _subtract_spline(
    leads: Samples, at: Indices, level: Floats, slope: Floats, out: Samples
) -> None:
    """Subtract the cubic Hermite spline, held level outside the first and last knots."""
    for lead in range(leads.shape[0]):
        for piece in range(len(at) + 1):
            left = max(piece - 1, 0)
            start = at[left] if piece > 0 else 0
            stop = at[piece] if piece < len(at) else leads.shape[1]
            c0 = np.float32(level[lead, left])
            c1 = c2 = c3 = np.float32(0.0)
            if 0 < piece < len(at):
                span = stop - start
                chord = (level[lead, piece] - level[lead, left]) / span
                c1 = np.float32(slope[lead, left])
                c2 = np.float32((3 * chord - 2 * slope[lead, left] - slope[lead, piece]) / span)
                c3 = np.float32((slope[lead, left] + slope[lead, piece] - 2 * chord) / span**2)
            source, target = leads[lead, start:stop], out[lead, start:stop]
            for sample in range(len(source)):
                t = np.float32(np.int32(sample))
                target[sample] = source[sample] - (c0 + t * (c1 + t * (c2 + t * c3)))
