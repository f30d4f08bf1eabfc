import numpy as np
import pytest

from ecgqt.beats import Reason
from ecgqt.waves.validate.t_wave_notes import doubt_notes, long_qt_notes


def notes(*, qt=0.5, rr=1.0, count=40, why=Reason.T_END_UNSURE, measured=1000):
    withheld = np.arange(measured + count) >= measured
    rough_qt, rrs = np.where(withheld, qt, 0.4), np.where(withheld, rr, 1.0)
    return long_qt_notes(rough_qt, rrs, np.cumsum(rrs), withheld * why)


def test_longer_withheld_beats_are_counted_sized_and_placed():
    (note,) = notes()
    assert "40 beats" in note
    assert "100 ms" in note
    assert "0:17:0" in note


@pytest.mark.parametrize(
    "change",
    [{"qt": 0.42}, {"rr": 1.8}, {"count": 10}, {"why": Reason.ABNORMAL_SHAPE}, {"qt": np.nan}],
    ids=["no longer", "only slower", "few", "ventricular", "no template"],
)
def test_other_withheld_beats_raise_no_alarm(change):
    assert notes(**change) == ()


def test_many_doubtful_beats_are_noted_and_a_few_are_not():
    assert "40%" in doubt_notes(np.repeat([0.1, 0.8], [6, 4]))[0]
    assert doubt_notes(np.repeat([0.1, 0.8], [9, 1])) == ()
    assert doubt_notes(np.empty(0)) == ()


def test_a_strip_without_a_qt_says_if_it_looks_long():
    assert "500 ms" in notes(measured=0, count=9)[0]
    assert notes(measured=0, count=9, qt=0.42) == ()
