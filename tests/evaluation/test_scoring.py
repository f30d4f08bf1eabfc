import numpy as np
import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st

from evaluation.reference import Marks, load_ludb, load_qtdb, median_of_leads, read_marks
from evaluation.scoring import largest_step, match, qt_errors, score_accuracy, score_tracking
from evaluation.tracking_cases import real_noise, subjects, tracking_case

times = st.lists(st.floats(0, 3), max_size=12).map(np.array)


def marks(r, qt):
    r = np.array(r, float)
    return Marks(r, r - 0.04, r + 0.04, r + 0.25, r - 0.04 + np.array(qt))


@given(times, times)
def test_matching_is_one_to_one_and_leaves_no_close_pair_free(reference, found):
    partner = match(reference, found)
    paired = partner >= 0
    assert len(set(partner[paired])) == paired.sum()
    assert np.all(np.abs(found[partner[paired]] - reference[paired]) <= 0.1501)
    free = np.delete(found, partner[paired])
    assert np.all(np.abs(free[:, None] - reference[~paired]) > 0.1499)


def test_the_closer_beat_wins():
    assert match(np.array([1.0, 1.1]), np.array([1.09])).tolist() == [-1, 0]


def test_missed_and_withheld_beats_count_against_a_tool_and_nothing_is_trimmed():
    reference = marks([1, 2, 3, 4, 5, 6], 0.4)
    found = marks([1, 2, 3, 4, 5, 6.2, 7], [0.43, 0.44, 0.45, 0.64, np.nan, 0.4, 0.4])
    score = score_accuracy(qt_errors(reference, found))
    sd = np.std([0.03, 0.04, 0.05, 0.24], ddof=1)
    assert score == pytest.approx((6, 4 / 6, 3 / 6, 0.09, sd))


def test_a_tool_that_finds_nothing_scores_nothing():
    score = score_accuracy(qt_errors(marks([1, 2], 0.4), marks([], [])))
    assert (score.measured, score.within) == (0, 0)


def test_smoothing_shows_as_a_low_gain_and_noise_does_not():
    jitter, noise = np.random.default_rng(0).normal(0, [[0.003], [0.001]], (2, 5000))
    smoothed = np.convolve(jitter, np.ones(5) / 5, "same")
    assert score_tracking(smoothed - jitter, jitter).gain == pytest.approx(0.2, abs=0.02)
    assert score_tracking(noise + 0.02, jitter) == pytest.approx((1, 0.001, 1), rel=0.03)


def test_largest_step_sees_a_hop_across_withheld_beats_but_not_a_stray_beat():
    qtc = np.repeat([0.40, np.nan, 0.37], 40)
    qtc[5] = 0.6
    assert largest_step(qtc) == pytest.approx(0.03)


def test_t_ends_straight_after_its_label_and_never_with_the_u_wave(tmp_path):
    symbols = list("(p)(N)t)u)(N)tu)")
    wfdb.wrann("a", "marks", np.arange(1, 17) * 10, symbols, write_dir=str(tmp_path))
    found = read_marks(tmp_path / "a", "marks", 100)
    np.testing.assert_allclose(found.q_on, [0.4, 1.1])
    np.testing.assert_allclose(found.t_off, [0.8, np.nan])


def test_a_beat_needs_enough_leads_with_both_marks():
    leads = [marks([2], 0.38), marks([1, 2], [0.4, 0.39]), marks([1, 2], [np.nan, 0.5])]
    joined = median_of_leads(leads, 2)
    assert (joined.r, joined.qt) == (pytest.approx([2]), pytest.approx([0.39]))


def test_qt_database_marks(data_dir):
    recording, reference = load_qtdb(data_dir / "qtdb" / "sele0509")
    assert recording.fs == 250
    assert reference.qt[0] == pytest.approx(0.376)
    assert len(load_qtdb(data_dir / "qtdb" / "sel37")[1].r) == 0


def test_ludb_is_calibrated(data_dir):
    recording, reference = load_ludb(data_dir / "ludb" / "1")
    one, two, three = recording.samples().T[:3]
    assert np.std(one + three - two) < 0.005
    assert np.all((reference.qt > 0.4) & (reference.qt < 0.6))
    assert len(reference.r) >= 5


def test_tracking_noise_has_its_level_and_differs_between_leads(data_dir):
    noise = real_noise(data_dir, (300_000, 12), np.random.default_rng(0))
    np.testing.assert_allclose(noise.std(axis=0), np.hypot(0.15, 0.03), rtol=0.15)
    assert np.abs(np.corrcoef(np.diff(noise, axis=0)[::10].T) - np.eye(12)).max() < 0.1


def test_a_tracking_case_has_its_t_wave_where_the_truth_says(data_dir):
    (subject,) = subjects(data_dir, 1)
    case = tracking_case(data_dir, subject, protocol="rest", duration=60, noisy=False)
    magnitude = np.linalg.norm(case.recording.samples(), axis=1)
    at_t_off = np.interp(case.t_off - 0.03, np.arange(len(magnitude)) / 500, magnitude)
    assert at_t_off.min() > 0.05
    assert np.ptp(at_t_off) < 0.001
    assert case.qt.std() > 0.002
