"""Noise above 35 Hz, from muscle or the harmonics of mains, taken out where it is large.

No wave but the QRS lives up there, so such noise should not cost a beat. Where there is little, the
signal keeps its full band, in which the QRS begins most sharply.
"""

import math

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from ecgqt._jit import fast_kernel
from ecgqt._types import Floats, Samples
from ecgqt.preprocess.fir import low_pass
from ecgqt.recording import WORKING_FS_HZ

HISS_HZ = 35.0  # clinical: a cart's muscle filter
NOISE_SHARES = (0.035, 0.055)  # of the QRS: none of it goes, and all; tuned on the scoreboard
FRAME = 50  # samples; physiological: holds a QRS, and most hold none
QRS_REACH_S = 3  # physiological: holds a beat at 20 bpm
JUDGED_OVER_S = 5  # chosen by eye
_SECOND = int(WORKING_FS_HZ)


def subtract_hiss(lead: Samples) -> None:
    """Low-pass one lead at 500 Hz, in place, in the seconds in which it is noisy."""
    if len(lead) < _SECOND:
        return
    noise, size = np.empty((2, len(lead) // _SECOND))
    _by_second(lead, noise, size)
    share = noise / (maximum_filter1d(size, QRS_REACH_S) + 1e-12)
    if share.max() <= NOISE_SHARES[0]:  # for speed
        return
    gate = np.interp(median_filter(share, JUDGED_OVER_S), NOISE_SHARES, (0, 1))
    if gate.any():
        _blend(lead, low_pass(lead, HISS_HZ)[:, 0], gate)


@fast_kernel
def _by_second(lead: Samples, noise: Floats, size: Floats) -> None:
    """Give each second the noise of its second quietest frame, and the range of its largest."""
    for second in range(len(noise)):
        quietest = quiet = np.inf
        size[second] = 0.0
        for first in range(second * _SECOND, (second + 1) * _SECOND, FRAME):
            frame = lead[first : first + FRAME]
            low = high = frame[0]
            power = np.float32(0.0)
            for n in range(FRAME - 4):
                bend = frame[n] - np.float32(2) * frame[n + 2] + frame[n + 4]
                power += bend * bend
            for n in range(1, FRAME, 2):
                low, high = min(low, frame[n]), max(high, frame[n])
            quiet = min(quiet, max(quietest, float(power)))
            quietest = min(quietest, float(power))
            size[second] = max(size[second], high - low)
        noise[second] = math.sqrt(quiet / (6 * (FRAME - 4)))  # the bend has 6 times its variance


@fast_kernel
def _blend(lead: Samples, smooth: Samples, gate: Floats) -> None:
    """Move `lead` towards `smooth` by the `gate`, which is given at the middle of each second."""
    for n in range(len(lead)):
        at = min(max(n / _SECOND - 0.5, 0.0), len(gate) - 1.0)
        second = int(at)
        share = gate[second] + (at - second) * (gate[min(second + 1, len(gate) - 1)] - gate[second])
        lead[n] += np.float32(share) * (smooth[n] - lead[n])
