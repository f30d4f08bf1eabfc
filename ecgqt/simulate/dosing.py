"""A Holter of a dosing day, in which a drug moves both the heart rate and QTc."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ecgqt.simulate.protocols import Intervals, RateCourse, simulate_intervals

# Each is chosen by eye, to be as short as leaves the rate steady before every time point.
ACTIVE_MINUTES = (0, 2, 2.5, 6, 6.5, 9, 9.5, 15)  # chosen by eye
ACTIVE_BPM = (0, 0, 14, 14, 30, 30, 0, 0)  # above the rate at rest; chosen by eye
STAGE_MINUTES = 7.0  # chosen by eye
RAMP_MINUTES = 0.5  # chosen by eye
VARIABILITY = 0.03  # of RR at 60 bpm; chosen by eye


def dosing_day(
    levels: Sequence[float],
    *,
    resting_bpm: float,
    added_bpm: float,
    added_qtc: float,
    seed: int,
    **model: float,
) -> tuple[Intervals, list[float]]:
    """Simulate some activity, a rest, and then a stage at each of the drug's `levels`.

    At level 1 the drug adds `added_bpm` and `added_qtc`, in s. Returns the intervals, and the
    second at which the rest and each stage end.
    """
    ends = ACTIVE_MINUTES[-1] + STAGE_MINUTES * np.arange(len(levels) + 1)
    knots = np.column_stack([ends[:-1] + RAMP_MINUTES, ends[1:]]).ravel()
    minutes = np.append(ACTIVE_MINUTES, knots)
    level = np.append(np.zeros(len(ACTIVE_MINUTES)), np.repeat(levels, 2))
    bpm = resting_bpm + np.append(ACTIVE_BPM, np.zeros(len(knots))) + added_bpm * level
    course = RateCourse(tuple(minutes), tuple(bpm), VARIABILITY)
    intervals = simulate_intervals(course, seed=seed, **model)
    effect = added_qtc * np.interp(intervals.r / 60, minutes, level)
    return replace(intervals, qt=intervals.qt + effect), (60 * ends).tolist()
