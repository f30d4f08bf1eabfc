import numpy as np
import pytest

from ecgqt.dynamics.exercise.phases import is_exercise_test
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
