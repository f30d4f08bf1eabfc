import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from ecgqt.waves.align import align, make_pattern
from ecgqt.waves.windows import WIDTH, as_signal

TIME = np.arange(WIDTH)
START, STOP = np.array([290.0]), np.array([380.0])


def t_waves(delays):
    wave = np.exp(-0.5 * ((TIME - 300 - np.asarray(delays)[:, None]) / 25) ** 2)
    return (np.array([0.3, -0.2])[:, None, None] * wave).astype(np.float32)


def aligned(beat, noise=(1e-4, 1e-4)):
    pattern = make_pattern(t_waves([0]), START, STOP, np.array([noise]))
    return align(as_signal(beat), np.zeros(1), pattern, np.zeros(1, np.int64), 32), pattern


def slow_delay(beat, pattern, near):
    def window(lag):
        return np.array([np.interp(290 + lag + np.arange(96), TIME, x) for x in beat[:, 0]])

    def root(weights):
        return brentq(
            lambda lag: weights @ (pattern.probe[0] * window(lag)).sum(axis=1), near - 9, near + 9
        )

    taper, residual = np.sqrt(pattern.taper[0]), []
    for values, shape in zip(window(root(1 / pattern.noise[0])), pattern.shape[0], strict=True):
        residual.append(np.linalg.lstsq(np.c_[taper, taper * shape], taper * values)[1][0])
    return root(1 / (pattern.noise[0] + residual))


@given(st.floats(-20, 20), st.integers(0, 999))
def test_kernel_matches_a_root_search(delay, seed):
    noise = np.random.default_rng(seed).normal(size=(2, 1, WIDTH)) * [[[0.005]], [[0.02]]]
    beat = (t_waves([delay]) + noise).astype(np.float32)
    found, pattern = aligned(beat)
    assert found.delay[0] == pytest.approx(slow_delay(beat, pattern, delay), abs=0.01)


@given(st.floats(-25, 25), st.floats(0.3, 3), st.floats(-5, 5))
def test_delay_is_finer_than_a_sample_and_blind_to_gain_and_offset(delay, gain, offset):
    found, _ = aligned(t_waves([delay]) * gain + offset)
    assert found.delay[0] == pytest.approx(delay, abs=0.02)
    assert found.correlation[0] > 0.999


def test_a_lead_that_turns_to_noise_in_one_beat_is_ignored():
    beat = t_waves([3.3])
    beat[0] += np.random.default_rng(0).normal(0, 0.5, WIDTH).astype(np.float32)
    assert aligned(beat)[0].delay[0] == pytest.approx(3.3, abs=0.1)


def test_a_flat_beat_has_no_delay():
    assert np.isnan(aligned(np.zeros((2, 1, WIDTH), np.float32))[0].delay[0])
