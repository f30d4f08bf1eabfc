import numpy as np
import pytest
from numpy.testing import assert_array_equal

import ecgqt

FS = 130
VALUES = np.random.default_rng(0).integers(-500, 500, 73 * 60)


def written(path, order, *, sizes=(73,), stamp=-1, jitter_ms=0, each_sample=False, once=False):
    edges = np.cumsum(np.resize([0, *np.resize(sizes, 59)], 60))
    packets = np.split(np.arange(VALUES.size), edges[1:])
    late = np.random.default_rng(1).exponential(jitter_ms, len(packets)).clip(max=500)
    lines = ["timestamp (ms),ecg (uV)"]
    for number in order:
        for place, row in enumerate(packets[number]):
            time = 6e11 + 1000 * (row if each_sample else packets[number][stamp]) / FS
            cell = "" if once and place else f"{time + late[number]:.0f}"
            lines.append(f"{cell},{VALUES[row]}")
    path.write_text("\n".join(lines))
    expected = np.full(VALUES.size, np.nan)
    for number in order:
        expected[packets[number]] = VALUES[packets[number]]
    return ecgqt.read(path), expected[: packets[max(order)][-1] + 1]


@pytest.mark.parametrize(
    "clock",
    [{}, {"stamp": 0, "once": True}, {"sizes": (60, 73, 80)}, {"sizes": (60, 80), "stamp": 0}],
    ids=str,
)
@pytest.mark.parametrize("lost", [(), (7,), (7, 8, 9, 30, 32, 54)], ids=str)
def test_lost_packets_are_gaps_and_leave_the_rate_true(tmp_path, clock, lost):
    recording, expected = written(tmp_path / "a.csv", sorted({*range(56)} - {*lost}), **clock)
    assert recording.fs == FS
    assert_array_equal(np.rint(1e3 * recording.samples()[:, 0]), expected)


def test_packets_that_arrive_late_are_not_lost(tmp_path):
    recording, expected = written(tmp_path / "a.csv", sorted({*range(56)} - {20}), jitter_ms=70)
    assert recording.fs == pytest.approx(FS, abs=0.2)
    assert_array_equal(np.rint(1e3 * recording.samples()[:, 0]), expected)


@pytest.mark.parametrize("clock", [{}, {"each_sample": True}, {"stamp": 0, "once": True}], ids=str)
@pytest.mark.parametrize("again", [9, 7])
def test_a_repeated_packet_is_dropped_with_a_note(tmp_path, clock, again):
    order = [*range(10), again, *range(10, 40), *range(41, 56)]
    recording, expected = written(tmp_path / "a.csv", order, **clock)
    assert recording.fs == FS
    assert_array_equal(np.rint(1e3 * recording.samples()[:, 0]), expected)
    assert any("repeats of earlier ones: 73" in note for note in recording.notes)


@pytest.mark.parametrize("order", [[*range(9), 10, 9, *range(11, 20)], [*range(20)] * 2])
def test_packets_out_of_order_and_a_doubled_file_are_refused(tmp_path, order):
    with pytest.raises(ecgqt.InputError, match="goes backwards"):
        written(tmp_path / "a.csv", order)
