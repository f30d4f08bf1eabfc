import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgqt.simulate import PROTOCOLS, simulate_intervals


@pytest.mark.parametrize(
    ("protocol", "minutes", "lowest", "highest"),
    [("rest", 10, 64, 64), ("tilt", 24, 60, 88), ("exercise", 24, 66, 145), ("paced", 20, 60, 100)],
)
def test_protocols_reach_their_rates(protocol, minutes, lowest, highest):
    truth = simulate_intervals(protocol)
    bpm = 60 / np.convolve(truth.rr, np.ones(30) / 30, "valid")
    assert truth.duration == 60 * minutes
    assert (bpm.min(), bpm.max()) == pytest.approx((lowest, highest), abs=1.5)


@given(st.sampled_from(PROTOCOLS), st.floats(2, 6000), st.integers(0, 99))
def test_beats_fill_the_duration_and_rr_comes_before_its_beat(protocol, duration, seed):
    truth = simulate_intervals(protocol, duration=duration, seed=seed)
    np.testing.assert_allclose(np.diff(truth.r), truth.rr[1:])
    assert duration - 2 < truth.r[-1] < duration - 0.5


def test_qt_takes_tau_beats_to_make_most_of_a_paced_step():
    truth = simulate_intervals("paced", gamma=1, jitter=0, qtc=0.42, slope=0.2)
    step = np.argmax(truth.rr < 0.9)
    assert truth.qt[step - 5] == pytest.approx(0.42)
    assert truth.tau == pytest.approx(98, abs=0.5)
    assert np.argmax(truth.qt < 0.42 - 0.9 * 0.2 * 0.25) - step == pytest.approx(truth.tau, abs=2)


def test_jitter_is_all_that_differs_from_the_model():
    rough, smooth = simulate_intervals(jitter=0.003), simulate_intervals(jitter=0)
    np.testing.assert_allclose(rough.qt - rough.qt_jitter, smooth.qt)
    assert rough.qt_jitter.std() == pytest.approx(0.003, rel=0.05)


def test_a_ventricular_beat_has_a_compensatory_pause_and_an_atrial_beat_none():
    sinus = simulate_intervals("rest")
    truth = simulate_intervals("rest", ventricular=0.1)
    early = truth.kind == "V"
    assert early.mean() == pytest.approx(0.1, abs=0.01)
    np.testing.assert_allclose(truth.r[~early][:500], sinus.r[: len(early)][~early][:500])
    assert np.all(truth.rr[early] < 0.76 * sinus.rr[: len(early)][early])

    truth = simulate_intervals("paced", duration=3000, atrial=0.1)
    early = np.flatnonzero(truth.kind[:300] == "A")
    assert len(early) > 15
    assert truth.rr[early].max() <= 0.75
    np.testing.assert_allclose(truth.rr[early + 1], 1.0)
