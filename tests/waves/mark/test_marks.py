import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgqt.waves.mark.marks import place_marks, search_before
from ecgqt.waves.windows import ANCHOR, WIDTH

ONE = np.ones(1)


def bell(centre, width):
    return np.exp(-0.5 * ((np.arange(WIDTH) - centre) / width) ** 2)


def marks_of(t_wave, t_end):
    stack = np.array([0.6, -0.8])[:, None, None] * (bell(ANCHOR, 6) + t_wave)
    return place_marks(stack.astype(np.float32), search_before(ONE * ANCHOR - 22, ONE * t_end))


@given(st.floats(290, 380), st.sampled_from([0.3, -0.3]))
def test_marks_of_gaussian_waves_lie_where_calculus_puts_them(peak, height):
    marks = marks_of(height * bell(peak, 25), peak + 75)
    assert marks.r[0] == pytest.approx(ANCHOR, abs=0.05)
    assert marks.q_on[0] == pytest.approx(ANCHOR - 6 * np.sqrt(-2 * np.log(0.02)), abs=0.3)
    widened = 25.2  # by the 15 Hz low-pass
    assert marks.t_half[0] == pytest.approx(peak + widened * np.sqrt(2 * np.log(2)), abs=0.5)
    assert marks.t_off[0] == pytest.approx(peak + 2 * widened, abs=0.5)


def test_a_notched_t_wave_ends_on_its_last_slope():
    marks = marks_of(0.3 * bell(280, 14) + 0.25 * bell(340, 14), 380)
    assert marks.t_off[0] == pytest.approx(340 + 28, abs=2)
