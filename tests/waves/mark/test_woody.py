import numpy as np
import pytest

from ecgqt.waves.mark.woody import batches_of_ten, woody
from ecgqt.waves.windows import WIDTH, as_signal


def woody_delays(noise, improved):
    rng = np.random.default_rng(0)
    truth = rng.normal(0, 4, (40, 10))
    truth = (truth - truth.mean(axis=1, keepdims=True)).ravel()
    wave = np.exp(-0.5 * ((np.arange(WIDTH) - 300 - truth[:, None]) / 25) ** 2)
    beats = (np.array([0.3 * wave, -0.2 * wave]) + rng.normal(0, noise, (2, 400, WIDTH))).astype(
        np.float32
    )
    index = np.arange(400)
    edges = np.full(40, 290.0), np.full(40, 380.0)
    delay, _ = woody(as_signal(beats), index * 1.0 * WIDTH, index // 10, *edges, improved=improved)
    return truth, delay


def test_woody_recovers_the_delays_within_a_batch():
    np.testing.assert_allclose(*woody_delays(0.001, improved=True), atol=0.2)


def test_leaving_a_beat_out_of_its_template_frees_it_from_its_own_noise():
    improved, plain = (np.polyfit(*woody_delays(0.08, flag), 1)[0] for flag in (True, False))
    assert improved == pytest.approx(1, abs=0.1)
    assert plain < improved


def test_batches_hold_ten_beats_and_leftovers_join_the_last():
    sizes = np.bincount(batches_of_ten(np.arange(75) * 470.0))
    assert sizes.tolist() == [10, 10, 10, 10, 10, 14, 11]
