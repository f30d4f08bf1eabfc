import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ecgqt
from ecgqt.preprocess import cancel_flutter, clean
from ecgqt.simulate import protocols, simulate
from ecgqt.waves.detect.detector import detect_beats


def rms(values):
    return np.sqrt(np.mean(values**2, axis=0)).max()


def pair(duration=60, **options):
    return [simulate("flutter", duration=duration, flutter=mv, **options) for mv in (0.1, 0)]


def cancelled(recording, stop_s=300):
    stop = min(recording.n_samples, round(stop_s * recording.fs))
    signal = clean(recording.samples(0, stop), recording.fs)
    return signal, *cancel_flutter(signal, detect_beats(signal))


@pytest.mark.parametrize(
    "options",
    [{"flutter_rate": 220}, {"flutter_rate": 350}, {"leads": 12}, {"hold": 20, "duration": 150}],
    ids=str,
)
def test_the_wave_is_taken_out_and_the_beats_are_left(options):
    truth, without = pair(**options)
    signal, flutter = cancel_flutter(truth.recording.samples(), truth.r)
    assert not flutter.refused
    assert rms(signal - without.recording.samples()) < 0.015  # of 0.075 mV


def test_qt_under_flutter_is_that_without_it():
    truth, without = pair(120, seed=1)  # at this phase the wave lies across the T end
    beats, reference = ecgqt.measure(truth.recording), ecgqt.measure(without.recording)
    spoilt = ecgqt.measure(truth.recording, flutter=False)
    assert beats.valid.mean() > 0.85
    assert np.nanmean(beats.qt) == pytest.approx(np.nanmean(reference.qt), abs=0.003)
    assert np.nanstd(beats.qt - truth.qt) < 0.003
    assert abs(np.nanmean(spoilt.qt) - np.nanmean(reference.qt)) > 0.005
    assert "were cancelled in 120 s" in beats.notes[0]
    assert not any("flutter" in note.lower() for note in spoilt.notes + reference.notes)


def test_chunks_do_not_change_the_result():
    recording = simulate("flutter", duration=260, hold=40).recording
    whole, cut = ecgqt.measure(recording), ecgqt.measure(recording, chunk_s=60)
    assert whole.notes == cut.notes
    assert "were cancelled" in whole.notes[0]
    np.testing.assert_allclose(whole.qt, cut.qt, atol=2e-4)


def test_a_fixed_two_to_one_block_is_not_passed_off_as_cancelled(monkeypatch):
    monkeypatch.setattr(protocols, "WAVES_TO_A_BEAT", (2,))
    recording = simulate("flutter", duration=40).recording
    forced = ecgqt.measure(recording, flutter=True)
    assert set(forced.reason) == {"flutter"}
    assert "could not be cancelled in 40 s" in forced.notes[0]
    assert "may be flutter" in ecgqt.measure(recording).notes[0]


def test_sinus_rhythm_after_flutter_is_left_alone():
    parts = [simulate(name, duration=60) for name in ("flutter", "rest")]
    signal = np.vstack([part.recording.samples() for part in parts])
    result, flutter = cancel_flutter(signal, np.append(parts[0].r, parts[1].r + 60))
    assert set(range(5)) <= set(flutter.waves)
    np.testing.assert_array_equal(result[75 * 500 :], signal[75 * 500 :])


@pytest.mark.parametrize("protocol", ["exercise", "paced", "tilt"])
def test_simulated_sinus_rhythm_is_left_alone(protocol):
    truth = simulate(protocol, duration=300, atrial=0.03, ventricular=0.03)
    signal, result, flutter = cancelled(truth.recording)
    assert flutter.notes(300) == ()
    np.testing.assert_array_equal(result, signal)


@given(st.integers(0, 12_000), st.floats(0.05, 30), st.booleans(), st.sampled_from([0, 1]))
def test_any_signal_and_rhythm_give_a_finite_result(length, rr, force, size):
    signal = size * np.random.default_rng(length).normal(size=(length, 2))
    result, flutter = cancel_flutter(signal, np.arange(0.01, length / 500, rr), force=force)
    assert result.shape == signal.shape
    assert np.isfinite(result).all()
    assert force or not flutter.waves


@pytest.mark.parametrize(("record", "rate"), [("JS00190", 222), ("JS00406", 285)])
def test_real_flutter_loses_its_spectral_line(data_dir, record, rate):
    signal, result, flutter = cancelled(ecgqt.read(data_dir / "chapman" / record))
    beats = detect_beats(signal)
    time = np.arange(len(signal)) / 500
    between = np.abs(time[:, None] - beats).min(axis=1) > 0.07
    tones = np.exp(2j * np.pi * np.outer(np.arange(rate - 6, rate + 7) / 60, time)) * between
    before, after = (
        np.abs(tones @ (x[:, 1] - x[between, 1].mean())).max() for x in (signal, result)
    )
    assert list(flutter.waves) == [0]
    assert after < 0.4 * before


@pytest.mark.parametrize(
    "record", ["chapman/JS00036", "cpsc2021/data_84_1", "mitdb/103", "mitdb/210", "stdb/303"]
)
def test_real_sinus_rhythm_and_fibrillation_are_left_alone(data_dir, record):
    assert cancelled(ecgqt.read(data_dir / record))[2].notes(300) == ()


@pytest.mark.parametrize("record", ["chapman/JS00914", "ludb/52", "ludb/103"])
def test_real_flutter_passes_both_screens(data_dir, record):
    assert list(cancelled(ecgqt.read(data_dir / record))[2].waves) == [0]


def test_tremor_in_one_lead_is_not_flutter(data_dir):
    recording = ecgqt.read(data_dir / "mitdb" / "101")
    signal = clean(recording.samples(1320 * 360, 1500 * 360), 360)
    assert cancel_flutter(signal, detect_beats(signal))[1].notes(180) == ()


@pytest.mark.parametrize("switch", ["on", None, 0.1])
def test_an_unknown_switch_is_refused(switch):
    with pytest.raises(ecgqt.InputError, match="'auto', True or False"):
        ecgqt.measure(simulate(duration=5).recording, flutter=switch)
