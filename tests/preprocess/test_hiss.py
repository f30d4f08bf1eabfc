import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ecgqt.preprocess.hiss import FRAME, _blend, _by_second, subtract_hiss

TIME = np.arange(20_000) / 500
BEATS = np.exp(-0.5 * ((TIME % 1 - 0.5) / 0.015) ** 2).astype(np.float32)


def test_a_quiet_lead_keeps_its_full_band():
    lead = BEATS + np.random.default_rng(0).normal(0, 0.01, TIME.size).astype(np.float32)
    before = lead.copy()
    subtract_hiss(lead)
    np.testing.assert_array_equal(lead, before)


def test_only_the_noisy_seconds_are_smoothed():
    noise = np.random.default_rng(0).normal(0, 0.15, TIME.size) * (TIME > 20)
    lead = (BEATS + noise).astype(np.float32)
    subtract_hiss(lead)
    np.testing.assert_array_equal(lead[TIME < 18], BEATS[TIME < 18])
    assert (lead - BEATS)[TIME > 22].std() < 0.07


@given(st.integers(0, 999), st.integers(1, 4))
def test_the_kernels_match_plain_numpy(seed, seconds):
    rng = np.random.default_rng(seed)
    lead, smooth = rng.normal(size=(2, 500 * seconds)).astype(np.float32)
    noise, size = np.empty((2, seconds))
    _by_second(lead, noise, size)
    frames = lead.reshape(seconds, -1, FRAME)
    bends = frames[..., :-4] - 2 * frames[..., 2:-2] + frames[..., 4:]
    second_quietest = np.sort((bends**2).mean(axis=2), axis=1)[:, 1]
    np.testing.assert_allclose(noise, np.sqrt(second_quietest / 6), rtol=1e-4)
    seen = frames[..., [0, *range(1, FRAME, 2)]]
    np.testing.assert_allclose(size, np.ptp(seen, axis=2).max(axis=1), rtol=1e-5)

    gate = rng.uniform(size=seconds)
    share = np.interp(np.arange(lead.size) / 500, np.arange(seconds) + 0.5, gate)
    expected = lead + share * (smooth - lead)
    _blend(lead, smooth, gate)
    np.testing.assert_allclose(lead, expected, atol=1e-5)
