import numpy as np
import pytest

import ecgqt
from ecgqt.simulate import simulate
from evaluation.scoring import qt_errors, score_tracking
from evaluation.tracking_cases import subjects, track, tracking_case

METHODS = ["template", "cabasson", "jacquemet"]


@pytest.fixture(scope="module")
def case():
    return simulate("tilt", duration=300)


@pytest.fixture(scope="module")
def beats(case):
    return ecgqt.measure(case.recording)


def test_every_beat_has_a_row_and_every_missing_qt_a_reason(case, beats):
    np.testing.assert_allclose(beats.r, case.r, atol=0.004)
    assert np.isfinite(beats.rr).all()
    assert beats.rr_repaired[0]
    np.testing.assert_array_equal(beats.valid, beats.reason == "")
    assert len(beats.to_frame()) == len(case.r)


@pytest.mark.parametrize(("method", "limit_ms"), [*zip(METHODS, [2, 5, 20], strict=True)])
def test_each_method_follows_the_true_qt(case, method, limit_ms):
    errors = qt_errors(case, ecgqt.measure(case.recording, method))
    score = score_tracking(errors, case.qt_jitter)
    assert score.measured > 0.95
    assert score.sd < limit_ms / 1e3
    uncertainty = score.sd / case.qt_jitter.std() / np.sqrt(len(errors))
    assert score.gain == pytest.approx(1, abs=0.02 + 3 * uncertainty)
    assert abs(np.nanmean(errors)) < (0.003 + limit_ms / 4e3)


@pytest.mark.parametrize("method", METHODS)
def test_chunks_leave_no_seam(case, method):
    whole, pieces = (ecgqt.measure(case.recording, method, chunk_s=s) for s in (900, 60))
    np.testing.assert_array_equal(whole.reason, pieces.reason)
    np.testing.assert_allclose(whole.qt, pieces.qt, atol=1e-4)


def test_samples_are_read_by_the_window(case):
    asked = []

    def read(start, stop):
        asked.append(stop - start)
        return case.recording.samples(start, stop)

    lazy = ecgqt.Recording.from_reader(read, n_samples=150_000, fs=500, leads=list("XYZ"))
    assert ecgqt.measure(lazy, chunk_s=60).valid.mean() > 0.95
    assert max(asked) < 150_000


def test_excluded_beats_keep_their_rows(case, beats):
    found = ecgqt.measure(case.recording, exclude=[(50, 60), (55, 70)])
    inside = (beats.t_off >= 50) & (beats.q_on <= 70)
    np.testing.assert_array_equal(found.reason == "excluded", inside)
    np.testing.assert_array_equal(found.r, beats.r)


@pytest.mark.parametrize("as_samples", [False, True])
def test_own_beats_stand_in_for_the_detector(case, beats, as_samples):
    times = case.r[10:200] + 0.012
    found = ecgqt.measure(case.recording, r_peaks=np.rint(times * 500) if as_samples else times)
    np.testing.assert_allclose(found.qt, beats.qt[10:200], atol=0.002)


def test_missed_and_false_beats_get_a_repaired_rr(case):
    false = (case.r[99] + case.r[100]) / 2 + 0.05
    found = ecgqt.measure(case.recording, r_peaks=np.append(np.delete(case.r, 50), false))
    assert np.flatnonzero(found.rr_repaired).tolist() == [0, 50, 99, 100]
    assert found.reason[99] == "artefact"
    assert found.rr[50] == pytest.approx(np.median(case.rr[41:60]), rel=0.05)


def test_no_rr_is_measured_across_a_gap(case):
    signal = case.recording.samples().copy()
    signal[50_000:90_000] = np.nan
    found = ecgqt.measure(ecgqt.Recording(signal, 500))
    first = np.searchsorted(found.r, 180)
    assert found.rr.max() < 1.3
    assert found.rr_repaired[first]
    assert found.restart[first]
    assert found.valid.mean() > 0.95


def test_a_saturated_beat_is_withheld(case):
    signal = case.recording.samples().copy()
    at = round(case.r[40] * 500)
    signal[at + 80 : at + 160, 1] = 5.0
    found = ecgqt.measure(ecgqt.Recording(signal, 500), r_peaks=case.r)
    assert np.flatnonzero(found.reason == "saturation").tolist() == [40]


def test_a_beat_cut_by_the_end_keeps_its_row(case):
    signal = case.recording.samples(0, round((case.r[20] + 0.2) * 500))
    assert ecgqt.measure(ecgqt.Recording(signal, 500)).reason.tolist() == [""] * 20 + ["edge"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("signal", [np.zeros(5000), np.full((5000, 2), np.nan), np.ones(3)])
def test_no_heartbeat_gives_no_rows_and_a_refusal(signal, method):
    recording = ecgqt.Recording(signal, 500)
    assert len(ecgqt.measure(recording, method)) == 0
    with pytest.raises(ecgqt.InputError, match="No heartbeat"):
        ecgqt.analyze(recording, method)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "best"}, "choose one of"),
        ({"t_end": "peak"}, "choose one of"),
        ({"exclude": [(9, 3)]}, "start first"),
        ({"exclude": [1, 2, 3]}, "pairs"),
        ({"r_peaks": [1.5, 900.5]}, "outside the recording"),
        ({"r_peaks": "abc"}, "numbers"),
    ],
)
def test_bad_options_are_refused(case, options, cause):
    with pytest.raises(ecgqt.InputError, match=cause):
        ecgqt.measure(case.recording, **options)


def test_a_bare_array_is_refused():
    with pytest.raises(ecgqt.InputError, match="Recording"):
        ecgqt.measure(np.zeros(5000))


def test_individual_qtc_is_steady_through_a_real_exercise_test(data_dir):
    result = ecgqt.analyze(data_dir / "stdb" / "303.hea")
    fridericia = ecgqt.fit_qtc(result.beats.qt, result.beats.rr, "fridericia")
    assert result.beats.valid.mean() >= 0.9
    assert result.fit.sd <= min(0.005, fridericia.sd / 2)


def test_real_beats_in_real_noise_are_tracked(data_dir):
    cases = [tracking_case(data_dir, name, duration=300) for name in subjects(data_dir)]
    measured, sd, gain = np.transpose([track(case, "template") for case in cases])
    assert measured.min() >= 0.95
    assert np.median(sd) <= 0.002
    assert sd.max() <= 0.004
    assert gain.min() >= 0.85
