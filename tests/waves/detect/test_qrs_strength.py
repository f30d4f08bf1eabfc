import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import convolve1d

from ecgqt.waves.detect import qrs_strength as module

seeds = st.integers(0, 2**32 - 1)


@given(seeds, st.integers(1, 200))
def test_decimate_matches_its_twin(seed, n):
    x = np.random.default_rng(seed).random(n, np.float32)
    found = np.empty(60, np.float32)
    module._decimate(x, found)
    inner = np.convolve(x, np.array([1, 2, 3, 4, 3, 2, 1]) / 16)[7:n:4]
    expected = np.concatenate([x[:1], inner, np.full(59 - len(inner), x[-1])])
    np.testing.assert_allclose(found, expected, atol=1e-6)


@given(seeds, st.sampled_from([1, 5, 125, 2048, 2050, 4102, 7000]))
def test_centred_filter_matches_its_twin(seed, n):
    x = np.random.default_rng(seed).random(n, np.float32)
    found = np.empty_like(x)
    module._apply_centred(x, module._BAND_PASS, found)
    np.testing.assert_allclose(found, convolve1d(x, module._BAND_PASS, mode="nearest"), atol=1e-6)


@given(seeds)
def test_frame_summaries_match_their_twin(seed):
    x = np.random.default_rng(seed).random(250, np.float32)
    found = np.empty((3, 10), np.float32)
    module._summarise_frames(x, *found)
    frames = x.reshape(10, 25)[:, ::2]
    np.testing.assert_allclose(found, [frames.max(1), frames.min(1), frames.mean(1)], atol=1e-6)


@given(seeds)
def test_fuse_matches_its_twin(seed):
    rng = np.random.default_rng(seed)
    envelope = rng.random((3, 250), np.float32)
    height, weight = 0.1 + rng.random((2, 3, 10), np.float32)
    found = np.empty(250, np.float32)
    module._fuse(envelope, height, weight, found)
    x = envelope / height.repeat(25, axis=1)
    x = np.where(x > 1.5, 1.5 + 0.02 * (x - 1.5), x)
    expected = (weight.repeat(25, axis=1) * np.sqrt(x)).sum(axis=0) ** 2
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_a_typical_beat_has_strength_one_whatever_its_size():
    leads = np.zeros((2, 5000), np.float32)
    leads[:, 200::400] = [[2.0], [-70.0]]
    strength = module.qrs_strength(leads).strength
    np.testing.assert_allclose(strength[50::100], 1, atol=0.01)
    np.testing.assert_allclose(strength[::100], 0, atol=0.01)
