from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ecgqt
from ecgqt.beats import Reason, withheld
from ecgqt.simulate import simulate
from ecgqt.trials.inputs.replicates import best_rows, shortfall, strips_between, with_noise


@pytest.fixture(scope="module")
def rest():
    recording = simulate("rest", duration=420).recording
    return recording, ecgqt.measure(recording)


def chosen(beats, recording, count=10):
    strips, noise = with_noise(strips_between(beats, 100, 400), recording)
    return strips.start_s[best_rows(strips, noise, count)].tolist()


@given(seed=st.integers(0, 99))
def test_the_choice_never_depends_on_qt(rest, seed):
    beats = rest[1]
    scrambled = beats.t_off + np.random.default_rng(seed).normal(0, 0.05, len(beats))
    assert chosen(replace(beats, t_off=scrambled, doubt=scrambled % 1), None) == chosen(beats, None)


def test_noisy_strips_are_passed_over(rest):
    recording, beats = rest
    samples = recording.samples(0, recording.n_samples).copy()
    samples[: 360 * 500] += np.random.default_rng(0).normal(0, 0.2, (360 * 500, 3))
    assert chosen(beats, ecgqt.Recording(samples, 500, recording.leads)) == [360, 370, 380, 390]


def during(beats, start, stop):
    return (beats.r >= start) & (beats.r < stop)


SPOILERS = {
    "an ectopic beat": lambda b: withheld(b, during(b, 197, 198), Reason.PREMATURE),
    "a gap": lambda b: replace(b, rr_repaired=during(b, 204, 205)),
    "too few beats with a QT": lambda b: withheld(b, during(b, 202, 206), Reason.NOISY_T),
    "an unsteady rate": lambda b: replace(b, rr=b.rr * np.where(during(b, 200, 210), 0.85, 1)),
}


@pytest.mark.parametrize("fault", SPOILERS)
def test_a_spoiled_strip_is_never_taken(rest, fault):
    beats = SPOILERS[fault](rest[1])
    assert 200 in chosen(rest[1], None, 30)
    assert 200 not in chosen(beats, None, 30)
    assert f"had {fault}" in shortfall(strips_between(beats, 100, 400), beats)


def test_a_strip_that_the_beats_do_not_fill_has_a_gap(rest):
    assert strips_between(rest[1], 414, 424).fault.tolist() == ["a gap"]


def test_the_start_of_a_recording_cannot_be_known_to_be_steady(rest):
    assert set(strips_between(rest[1], -260, 40).fault[1:]) == {"too little signal before it"}
