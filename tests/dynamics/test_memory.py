import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgqt.dynamics.memory import (
    FastSlow,
    MovingAverage,
    Profile,
    TimeAverage,
    TimeDecay,
    past_weights,
)
from evaluation import twin

beats = st.lists(st.tuples(st.floats(0.3, 2), st.integers(0, 12)), min_size=1, max_size=60)


def runs(drawn):
    rr, die = np.array(drawn).T
    restart = die == 12
    return rr.copy(), restart, [part for part in np.split(rr, np.flatnonzero(restart)) if part.size]


@given(beats, st.floats(0.001, 1), st.floats(0, 1))
def test_filter_matches_scipy_on_each_run(drawn, c, f):
    rr, restart, parts = runs(drawn)
    expected = np.concatenate([twin.memory(part, c, f) for part in parts])
    np.testing.assert_allclose(FastSlow(c, f)(rr, restart), expected)


@given(beats)
def test_moving_average_takes_the_last_ten_beats_of_the_run(drawn):
    rr, restart, parts = runs(drawn)
    expected = [part[max(n - 9, 0) : n + 1].mean() for part in parts for n in range(part.size)]
    np.testing.assert_allclose(MovingAverage()(rr, restart), expected)


@given(st.integers(1, 300), st.floats(0, 0.8))
def test_tau_is_the_beat_at_ninety_percent_of_a_step(tau, f):
    memory = FastSlow.with_tau(tau, f)
    response = memory(np.repeat([1.0, 2.0], [10, 301]), np.zeros(311, bool))[10:] - 1
    assert response[tau] == pytest.approx(0.9)
    assert memory.tau == pytest.approx(tau)


@given(st.lists(st.floats(0.3, 20), min_size=1, max_size=80), st.floats(0.1, 100))
def test_time_decay_is_maliks_sum(intervals, decay):
    rr = np.array(intervals)
    endless = np.concatenate([np.full(1000, rr[:10].mean()), rr])
    expected = []
    for beat in range(rr.size):
        past = endless[1000 + beat :: -1]
        covered = np.expm1(-decay * np.minimum(np.cumsum(past), 300) / 300) / np.expm1(-decay)
        expected.append(np.diff(covered, prepend=0) @ past)
    np.testing.assert_allclose(TimeDecay(decay)(rr, np.zeros(rr.size, bool)), expected)


MEMORIES = [
    FastSlow(0.02, 0.2),
    MovingAverage(),
    TimeAverage(60.0),
    TimeDecay(7.0),
    Profile((0.5, 0.1, 0.4)),
]


@pytest.mark.parametrize("memory", MEMORIES)
def test_every_memory_forgets_at_a_restart(memory):
    rr = np.random.default_rng(0).uniform(0.6, 1.0, 300)
    restart = np.arange(rr.size) == 100
    apart = [memory(part, np.zeros(part.size, bool)) for part in (rr[:100], rr[100:])]
    np.testing.assert_allclose(memory(rr, restart), np.concatenate(apart))


@pytest.mark.parametrize("memory", MEMORIES)
def test_past_weights_give_the_effective_rr_near_a_steady_rate(memory):
    change = np.random.default_rng(0).normal(0, 1e-4, 1000)
    weights = past_weights(memory, 0.83)
    effective = memory(0.83 + change, np.zeros(change.size, bool))[-1]
    assert weights.sum() == pytest.approx(1, abs=1e-3)
    assert effective - 0.83 == pytest.approx(weights @ change[::-1][: weights.size], abs=2e-8)
