"""The QT noise of a lead: what recent RR cannot explain (Varadarajan 2009, section 2)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgqt._types import Floats, Mask

STAGE_SAMPLES = 84  # K: 12 s at 7 Hz
HISTORY_SAMPLES = 7  # M: 1 s
STEP = 0.3  # mu
PASSES = 10  # over each stage, with the step divided by the number of the pass
LEAST_POWER = 1e-8  # s^2: an RR that varies less than this explains nothing


def lms_noise(qt: Floats, measured: Mask, rr: Floats) -> float:
    """Return the mean over the stages of the RMS error, in s, from series at 7 Hz.

    Three things differ from the paper. The step is divided by the stage's greatest input power,
    as the plain one diverges above RR = 0.976 s. Each stage's means are removed. And the error is
    that of the converged weights: on the way from zero it is the size of QT, in every lead alike.
    Only `measured` samples fill the stages, or a lead would look quiet for its gaps.
    """
    stages = max(measured.sum() // STAGE_SAMPLES, 1)
    samples = np.flatnonzero(measured)[: stages * STAGE_SAMPLES].reshape(stages, -1)
    history = sliding_window_view(np.pad(rr, (HISTORY_SAMPLES - 1, 0), "edge"), HISTORY_SAMPLES)
    inputs, target = (x - x.mean(axis=1, keepdims=True) for x in (history[samples], qt[samples]))
    step = STEP / ((inputs**2).sum(axis=2).max(axis=1) + LEAST_POWER)
    weights = np.zeros((stages, HISTORY_SAMPLES))
    for number in range(1, PASSES + 1):
        for n in range(samples.shape[1]):
            error = target[:, n] - (weights * inputs[:, n]).sum(axis=1)
            weights += (step / number * error)[:, None] * inputs[:, n]
    return float((target - np.einsum("snm,sm->sn", inputs, weights)).std(axis=1).mean())
