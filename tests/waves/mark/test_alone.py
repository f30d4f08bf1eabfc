import numpy as np
import pytest

from ecgqt import InputError
from ecgqt.simulate import simulate
from ecgqt.waves import average_beat, mark_beat, woody_delays

CASE = simulate("rest", duration=15, noise=None)
SIGNAL = CASE.recording.samples()


def test_the_average_beat_has_the_mean_qt():
    marks = mark_beat(average_beat(SIGNAL, CASE.r))
    assert marks.t_off - marks.q_on == pytest.approx(CASE.qt.mean(), abs=0.003)
    assert marks.t_steepest < marks.t_off < marks.learned_t_off
    assert marks.confidence > 0.9


def test_a_beat_cut_anywhere_is_marked_in_its_own_time():
    first = round(CASE.r[3] * 500) - 100
    marks = mark_beat(SIGNAL[first : first + 450], r=0.2)
    truth = [CASE.r[3], CASE.q_on[3], CASE.t_off[3]]
    found = np.array([marks.r, marks.q_on, marks.t_off]) + first / 500
    np.testing.assert_allclose(found, truth, atol=0.002)


def test_woody_delays_are_the_changes_of_qt():
    delays = woody_delays(SIGNAL, CASE.r[:10], (0.27, 0.42))
    np.testing.assert_allclose(delays, CASE.qt[:10] - CASE.qt[:10].mean(), atol=0.0005)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: average_beat(SIGNAL, []), "one or more"),
        (lambda: average_beat(SIGNAL, CASE.r * 500), "in seconds"),
        (lambda: average_beat(SIGNAL * np.nan, CASE.r), "gaps"),
        (lambda: mark_beat(SIGNAL[:170]), "before its T wave"),
        (lambda: woody_delays(SIGNAL, CASE.r, (250, 400)), "not a span"),
    ],
)
def test_bad_input_is_refused(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
