import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline
from scipy.signal import butter, filtfilt

from ecgqt.errors import InputError
from ecgqt.simulate import Noise, simulate
from ecgqt.simulate.dipole import dipole_beat

QUIET = {"baseline": 0, "muscle": 0, "mains": 0, "breathing": 0}


@pytest.mark.parametrize("qtc", [0.34, 0.4, 0.52])
def test_true_marks_are_what_the_definitions_give_on_the_signal(qtc):
    fs = 2000
    truth = simulate("rest", duration=10, fs=fs, noise=None, qtc=qtc)
    magnitude = np.linalg.norm(truth.recording.samples(), axis=1).astype(float)
    smooth = filtfilt(*butter(2, 15, fs=fs), magnitude)
    slope = np.gradient(smooth)
    for r, q_on, t_off in zip(truth.r, truth.q_on, truth.t_off, strict=True):
        start = round((r - 0.07) * fs)
        qrs = magnitude[start : start + round(0.12 * fs)]
        assert (start + np.argmax(qrs > 0.02 * qrs.max())) / fs == pytest.approx(q_on, abs=6e-4)
        assert (start + np.average(range(len(qrs)), weights=qrs)) / fs == pytest.approx(r, abs=1e-3)
        start = round((r + 0.15) * fs)
        steepest = start + slope[start : start + round(0.4 * fs)].argmin()
        foot = steepest - smooth[steepest] / slope[steepest]
        assert foot / fs == pytest.approx(t_off, abs=5e-4)


@given(st.floats(100, 1000), st.integers(0, 99))
def test_laying_matches_its_slow_twin(fs, seed):
    truth = simulate("exercise", duration=6, fs=fs, noise=None, seed=seed)
    shape = dipole_beat(3)
    beat = CubicSpline(np.arange(len(shape.signal)) / shape.fs, shape.signal, extrapolate=False)
    time = np.arange(truth.recording.n_samples) / fs
    expected = np.zeros((len(time), 3))
    knots = np.array([-10, shape.qrs_end, shape.t_peak, 10])
    for r, qt in zip(truth.r, truth.qt, strict=True):
        moved = knots + r - shape.r + np.array([0, 0, 1, 1]) * (qt - shape.t_off + shape.q_on)
        expected += np.nan_to_num(beat(np.interp(time, moved, knots)))
    np.testing.assert_allclose(truth.recording.samples(), expected, atol=1e-5)


def test_twelve_leads_obey_einthoven_and_goldberger_with_noise_too():
    recording = simulate(duration=10, leads=12).recording
    lead = dict(zip(recording.leads, recording.samples().T, strict=True))
    np.testing.assert_allclose(lead["I"] + lead["III"], lead["II"], atol=1e-5)
    np.testing.assert_allclose(lead["aVR"], -(lead["I"] + lead["II"]) / 2, atol=1e-5)
    np.testing.assert_allclose(lead["aVL"], (lead["I"] - lead["III"]) / 2, atol=1e-5)
    np.testing.assert_allclose(lead["aVF"], (lead["II"] + lead["III"]) / 2, atol=1e-5)


@pytest.mark.parametrize(("source", "rms"), [("baseline", 0.1), ("muscle", 0.1), ("mains", 0.0707)])
def test_noise_has_the_level_asked_for(source, rms):
    clean = simulate("rest", noise=None).recording.samples()
    noisy = simulate("rest", noise=Noise(**QUIET | {source: 0.1})).recording.samples()
    np.testing.assert_allclose((noisy - clean).std(axis=0), rms, rtol=0.01)


def test_breathing_changes_the_amplitude():
    clean = simulate(duration=60, noise=None).recording.samples()
    noisy = simulate(duration=60, noise=Noise(**QUIET | {"breathing": 0.06})).recording.samples()
    ratio = noisy[clean > 0.1] / clean[clean > 0.1]
    assert (ratio.min(), ratio.max()) == pytest.approx((0.94, 1.06), abs=1e-3)


def test_a_day_reads_the_same_in_any_window_and_for_the_same_seed():
    first, again, other = (simulate(duration=86_400, seed=seed).recording for seed in (1, 1, 2))
    start = first.n_samples - 5000
    pieces = [again.samples(at, at + 125) for at in range(start, first.n_samples, 125)]
    np.testing.assert_array_equal(first.samples(start), np.vstack(pieces))
    assert not np.allclose(first.samples(start), other.samples(start))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"protocol": "sleep"}, "protocol"),
        ({"duration": 0}, "duration"),
        ({"leads": 5}, "leads"),
        ({"fs": 0.002}, "sampling rate"),
        ({"qtc": 400}, "qtc"),
        ({"jitter": 3}, "jitter"),
        ({"c": 0}, "c="),
        ({"protocol": "exercise", "qtc": 0.25}, "ST segment"),
    ],
)
def test_what_cannot_be_simulated_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        simulate(**options)


def test_negative_noise_is_refused():
    with pytest.raises(InputError, match="muscle"):
        Noise(muscle=-1)


def test_only_ventricular_beats_are_wide():
    truth = simulate("rest", duration=60, noise=None, ventricular=0.1, atrial=0.1)
    magnitude = np.linalg.norm(truth.recording.samples(), axis=1)
    late = magnitude[np.rint((truth.q_on + 0.11) * 500).astype(int)]
    assert set(truth.kind) == {"N", "V", "A"}
    np.testing.assert_array_equal(late > 0.3, truth.kind == "V")


@pytest.mark.parametrize("leads", [3, 12])
def test_flutter_is_a_sawtooth_locked_to_the_beats_and_can_be_left_out(leads):
    truth, without = (
        simulate("flutter", duration=60, leads=leads, noise=None, flutter=mv) for mv in (0.1, 0)
    )
    wave = truth.recording.samples() - without.recording.samples()
    assert np.ptp(wave, axis=0).max() == pytest.approx(0.24, abs=0.01)
    cycles = np.interp(truth.r, truth.flutter_waves, np.arange(len(truth.flutter_waves)))
    assert set(np.rint(np.diff(cycles))) == {2, 3, 4}
    assert abs(np.exp(2j * np.pi * cycles).mean()) > 0.98
