import numpy as np
import pytest

from ecgqt import InputError
from ecgqt.dynamics.exercise.phases import find_phases, is_exercise_test
from evaluation import twin


@pytest.mark.parametrize(
    ("course", "expected"),
    [
        pytest.param(twin.EXERCISE, True, id="exercise"),
        pytest.param(twin.TILT, False, id="never fast"),
        pytest.param(twin.EXERCISE[:3], False, id="no recovery"),
        pytest.param(twin.tilt(0.65, 0.54), False, id="a small rise"),
        pytest.param(twin.tilt(1.0, 0.4, minutes=3), False, id="too short"),
        pytest.param([*twin.EXERCISE, (130, 0.85)], False, id="a Holter"),
    ],
)
def test_an_exercise_test_is_told_by_its_rates_and_its_length(course, expected):
    _, rr = twin.simulate(course)
    assert is_exercise_test(np.cumsum(rr), rr) is expected


def phases(rest, peak, *, minutes=6, sway=0.02):
    course = [(0, rest), (3, rest), (3 + minutes, peak), (4 + minutes, peak), (20, rest)]
    _, rr = twin.simulate(course, sway=sway)
    return find_phases(np.cumsum(rr), rr)


@pytest.mark.parametrize(
    ("rest", "peak", "sway", "cause"),
    [(1.4, 0.85, 0.02, "peaks at 7"), (0.8, 0.66, 0.02, "peaks at 9"), (1, 0.5, 0.15, "irregular")],
)
def test_a_rise_that_is_no_exercise_is_refused(rest, peak, sway, cause):
    with pytest.raises(InputError, match=cause):
        phases(rest, peak, sway=sway)


def test_mild_exercise_is_taken_and_a_sudden_rise_is_noted():
    assert phases(1.1, 0.72).notes == phases(0.74, 0.6).notes == ()
    assert "as in a tilt" in phases(1.0, 0.6, minutes=0.2).notes[0]
