import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgqt.preprocess.recorder_filter import undo_high_pass
from ecgqt.recording import HighPass, Recording
from evaluation.strips import behind_high_pass

FS = 500


def beats(seconds, rr):
    since = np.arange(seconds * FS) / FS % rr
    return np.exp(-0.5 * ((since - 0.1) / 0.012) ** 2) + 0.3 * np.exp(
        -0.5 * ((since - 0.36) / 0.04) ** 2
    )


def undone(signal, high_pass, offset=0.0):
    stored = behind_high_pass(Recording(signal, FS), *high_pass).samples().T + np.float32(offset)
    return stored[0], undo_high_pass(stored, high_pass)[0]


@given(st.floats(0.5, 2), st.sampled_from([1, 2]), st.floats(0.6, 1.1), st.floats(-2, 2))
def test_the_waves_come_back_whatever_the_offset(cutoff_hz, order, rr, offset):
    signal = beats(30, rr)
    stored, restored = undone(signal, HighPass(cutoff_hz, order), offset)
    middle = slice(8 * FS, -8 * FS)
    assert np.ptp((stored - signal)[middle]) > 0.05
    assert np.ptp((restored - signal)[middle]) < 0.006


def test_the_ends_of_a_strip_come_back_too():
    signal = beats(10, 0.8)
    _, restored = undone(signal, HighPass(1.0, 2))
    assert np.ptp(restored - signal) < 0.15


@pytest.mark.parametrize("samples", [1, 60, 149, 150, 151])
def test_a_signal_too_short_for_a_trend_stays_finite(samples):
    assert np.isfinite(undo_high_pass(np.ones((2, samples), np.float32), HighPass(1.0, 2))).all()
