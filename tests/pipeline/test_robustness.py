"""Signals that break QT tools. Damage must stay where it is, and noise must give no QT."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import resample_poly

import ecgqt
from ecgqt.simulate import Noise, simulate, simulate_intervals
from ecgqt.simulate.dipole import dipole_beat
from ecgqt.simulate.laying import lay_beats
from evaluation.reference import load_ludb
from evaluation.scoring import TOLERANCE_S, match, qt_errors


def measure(signal, fs=500, **options):
    return ecgqt.measure(ecgqt.Recording(signal, fs), **options)


def noted(beats, words):
    return any(words in note for note in beats.notes)


@pytest.fixture(scope="module")
def case():
    return simulate("rest", duration=120)


@pytest.fixture(scope="module")
def whole(case):
    return ecgqt.measure(case.recording)


@pytest.fixture
def signal(case):
    return case.recording.samples().copy()


def assert_unchanged(beats, whole, where=slice(None), atol=0.002):
    row = match(whole.r[where], beats.r)
    assert (row >= 0).all()
    assert beats.valid[row].all()
    np.testing.assert_allclose(beats.qt[row], whole.qt[where], atol=atol)


def assert_tracked(case, beats, share=0.95):
    errors = qt_errors(case, beats)
    assert len(beats) == len(case.r)
    assert np.isfinite(errors).mean() >= share
    assert abs(np.nanmean(errors)) < 0.015
    assert np.nanstd(errors) < 0.004


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_one_hole_costs_one_beat(signal, whole, bad):
    first = round((whole.r[50] + 0.2) * 500)
    signal[first : first + 40, 1] = bad
    beats = measure(signal)
    assert beats.reason[50] == "missing_samples"
    assert_unchanged(beats, whole, np.arange(len(whole)) != 50)


@pytest.mark.parametrize("noise_mv", [0, 0.05, 2])
def test_a_flat_or_noisy_first_45_s_spares_the_rest(signal, whole, noise_mv):
    signal[: 45 * 500] = np.random.default_rng(0).normal(0, noise_mv, (45 * 500, 3))
    beats = measure(signal)
    assert not beats.valid[beats.r < 45].any()
    assert_unchanged(beats, whole, whole.r > 47)


@pytest.mark.parametrize("level", [0, 3.3, np.nan])
def test_a_dead_lead_is_left_out_and_noted(signal, whole, level):
    beats = measure(np.column_stack([np.full(len(signal), level), signal]))
    assert_unchanged(beats, whole, atol=0.001)
    assert noted(beats, "One lead was dead")


def test_a_lead_of_noise_is_left_out(signal, whole):
    noise = np.random.default_rng(0).normal(0, 0.5, len(signal))
    assert_unchanged(measure(np.column_stack([signal, noise])), whole)


def with_scaled_t(factor):
    shape = dipole_beat(3)
    time = np.arange(len(shape.signal)) / shape.fs
    shape.signal[:] *= np.interp(time, shape.qrs_end + np.array([0, 0.05]), [1, factor])[:, None]
    return lay_beats(shape, simulate_intervals("rest", duration=60), fs=500)


@pytest.mark.parametrize("leads", [[0], [0, 1, 2]])
def test_a_t_wave_taller_than_r_is_no_beat(leads):
    case = with_scaled_t(5.5)
    signal = case.recording.samples()[:, leads]
    assert signal[round(case.r[9] * 500) + 50 :, 0][:150].max() > 1.3 * 1.2
    assert_tracked(case, measure(signal))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_t_wave_against_the_qrs_is_measured_in_a_single_lead(sign):
    case = with_scaled_t(-1)
    assert_tracked(case, measure(sign * case.recording.samples()[:, 0]))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_real_inverted_lead_is_measured_alone(data_dir, sign):
    recording, marks = load_ludb(data_dir / "ludb" / "11")
    beats = measure(sign * recording.samples()[:, 1], t_end="learned")
    assert (np.abs(qt_errors(marks, beats)) < 0.04).all()


def test_bundle_branch_block_is_measured_and_noted(data_dir):
    beats = measure(ecgqt.read(data_dir / "mitdb" / "109.hea").samples(0, 600 * 360), 360)
    assert beats.valid.mean() > 0.9
    assert 0.38 < np.nanmedian(beats.qt) < 0.48
    assert noted(beats, "QRS is wide")


@pytest.mark.parametrize("bpm", [140, 160, 180])
def test_a_fast_heart_is_counted_and_measured(bpm):
    shape, pace = dipole_beat(3), np.sqrt(bpm / 60)  # QT goes with the root of RR
    wave = resample_poly(shape.signal, 500, round(shape.fs * pace))
    starts = np.rint(np.arange(60) * 500 * 60 / bpm).astype(int) + 100
    signal = np.random.default_rng(0).normal(0, 0.01, (starts[-1] + 500, 3))
    for start in starts:
        signal[start : start + len(wave)] += wave
    beats = measure(signal)
    assert len(beats) == len(starts)
    assert beats.valid.mean() > 0.9
    assert np.nanmean(beats.qt) == pytest.approx((shape.t_off - shape.q_on) / pace, abs=0.015)


# Three PR segments say little of the baseline's wander, so in noise the limit is that of scoring.
@pytest.mark.parametrize(("noise", "limit"), [(None, 0.002), (Noise(), TOLERANCE_S)])
def test_a_strip_of_three_beats_is_measured(noise, limit):
    case = simulate("rest", duration=30, noise=noise)
    first, last = np.rint((case.r[[20, 22]] + [-0.35, 0.6]) * 500).astype(int)
    beats = measure(case.recording.samples(first, last))
    np.testing.assert_allclose(beats.qt, ecgqt.measure(case.recording).qt[20:23], atol=limit)


def test_the_first_and_the_last_beat_are_measured(case, whole):
    np.testing.assert_allclose(whole.qt[[0, -1]], case.qt[[0, -1]], atol=0.008)


def test_an_hour_of_noise_gives_no_qt_and_spares_the_ecg_after_it(signal, whole):
    noise = np.random.default_rng(0).standard_normal((3600 * 500, 3), np.float32) / 5
    beats = measure(np.vstack([noise, signal]))
    assert not beats.valid[beats.r < 3600].any()
    np.testing.assert_allclose(beats.qt[-100:], whole.qt[-100:], atol=0.002)


@pytest.mark.parametrize("level", [0, -300, 1e-9])
@pytest.mark.parametrize("fs", [128, 360, 500])
def test_a_flat_line_gives_no_beats(level, fs):
    assert len(measure(np.full((60 * fs, 2), level), fs)) == 0


@pytest.mark.parametrize("leads", [1, 2, 3])
@pytest.mark.parametrize("kind", ["white", "ma", "em"])
def test_noise_alone_gives_no_qt(request, kind, leads):
    if kind == "white":
        noise = np.random.default_rng(leads).normal(0, 0.3, (1800 * 360, 2))
    else:
        noise = ecgqt.read(request.getfixturevalue("data_dir") / "nstdb" / f"{kind}.hea").samples()
    noise = np.column_stack([noise, np.roll(noise[:, 0], 200_000)])[:, :leads]
    assert not measure(np.vstack([noise, noise]), 360).valid.any()
    for start in range(0, 1800 * 360, 90 * 360):
        assert not measure(noise[start : start + 3600], 360).valid.any()


@pytest.mark.parametrize("factor", [0.25, 0.3, 4, 5, 6])
def test_a_rate_that_no_heart_has_is_flagged(signal, factor):
    beats = measure(signal, 500 * factor)
    assert not beats.valid.any()
    assert (beats.reason == "rate_out_of_range").mean() > 0.9
    assert noted(beats, "check the sampling rate")
    assert noted(beats, "Most beats")


@given(st.integers(0, 1000), st.integers(1, 6000), st.integers(-30, 30), st.floats(0, 1))
def test_no_input_raises_a_warning(case, seed, length, exponent, spoilt):
    rng = np.random.default_rng(seed)
    signal = case.recording.samples(0, length + 3)[:, : seed % 3 + 1] * 10.0 ** (exponent / 5)
    bad = rng.random(signal.shape) < spoilt**6
    signal[bad] = rng.choice([np.nan, np.inf, 0, 1e4], bad.sum())
    peaks = rng.uniform(0, length / 500, seed % 7) if seed % 2 else None
    beats = measure(signal, r_peaks=peaks)
    np.testing.assert_array_equal(beats.valid, beats.reason == "")


def mains(hz):
    return lambda x, fs: (x + 0.3 * np.sin(2 * np.pi * hz * np.arange(len(x)) / fs)[:, None], fs)


def at_rate(new):
    return lambda x, fs: (resample_poly(x, new, fs, padtype="line"), new)


CHANGES = {  # and the most that each may move the mean QT, in ms
    "sign": (lambda x, fs: (-x, fs), 1),
    "sign of one lead": (lambda x, fs: (np.column_stack([-x[:, 0], x[:, 1:]]), fs), 1),
    "low gain": (lambda x, fs: (x / 10, fs), 1),
    "high gain": (lambda x, fs: (x * 10, fs), 1),
    "offset": (lambda x, fs: (x + 300, fs), 1),
    "lead order": (lambda x, fs: (x[:, ::-1], fs), 1),
    "float32": (lambda x, fs: (x.astype(np.float32), fs), 1),
    "2000 Hz": (at_rate(2000), 1),
    "50 Hz mains": (mains(50), 2),
    "60 Hz mains": (mains(60), 2),
    "180 Hz": (at_rate(180), 3),
    "128 Hz": (at_rate(128), 5),
}


@pytest.fixture(scope="module", params=["", "ptbdb/s0010_re", "qtdb/sel16265", "mitdb/103"])
def original(request, case):
    recording = case.recording
    if request.param:
        recording = ecgqt.read(request.getfixturevalue("data_dir") / f"{request.param}.hea")
    fs = round(recording.fs)
    signal = recording.samples(0, round(min(recording.duration, 120) * fs))[:, -3:].astype(float)
    return signal, fs, measure(signal, fs)


@pytest.mark.parametrize("change", CHANGES)
def test_mean_qt_does_not_depend_on_how_it_was_recorded(original, change):
    (signal, fs, before), (changed, limit_ms) = original, CHANGES[change]
    after = measure(*changed(signal, fs))
    assert min(before.valid.mean(), after.valid.mean()) > 0.9
    assert np.nanmean(after.qt) == pytest.approx(np.nanmean(before.qt), abs=limit_ms / 1e3)


def test_a_qrs_cut_by_the_start_does_not_cost_the_next_beat(case):
    first = round((case.r[5] - 0.006) * 500)
    assert measure(case.recording.samples(first, first + 10_000)).valid[1:-1].all()


def test_a_t_wave_that_ends_under_a_ventricular_beat_is_withheld(case):
    signal = case.recording.samples(0, 30_000).copy()
    centre = case.t_off[30] + 0.08
    wide = np.exp(-0.5 * ((np.arange(30_000) / 500 - centre) / 0.03) ** 2)
    signal += np.outer(wide, [-1.0, 1.2, 0.8]).astype(np.float32)
    beats = measure(signal, r_peaks=np.append(case.r[case.r < 59], centre))
    assert beats.valid[28:30].all()
    assert not beats.valid[30]


@pytest.mark.filterwarnings("ignore")  # NeuroKit2's simulator warns
@pytest.mark.parametrize("bpm", [120, 150, 180])
def test_a_tall_p_wave_at_a_fast_rate_is_not_given_as_the_t_end(bpm):
    import neurokit2 as nk

    beats = measure(nk.ecg_simulate(20, sampling_rate=500, heart_rate=bpm, random_state=1))
    assert np.median(beats.rr) == pytest.approx(60 / bpm, rel=0.03)
    assert not (beats.qt > 0.75 * 60 / bpm).any()
