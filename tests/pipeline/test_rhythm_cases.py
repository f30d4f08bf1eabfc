"""Holes, bad leads and unusual rhythms: what can be measured is kept, and named in a note."""

from dataclasses import replace

import numpy as np
import pytest

import ecgqt
from ecgqt.simulate import simulate
from ecgqt.simulate.dipole import dipole_beat
from evaluation.beat_labels import reasons_at
from evaluation.scoring import match
from evaluation.tracking_cases import without_p_wave

FS = 500
SINUS, VENTRICULAR = dipole_beat(3), dipole_beat(3, "V")


def measure(signal, fs=FS):
    return ecgqt.measure(ecgqt.Recording(signal, fs))


def noted(beats, words):
    return any(words in note for note in beats.notes)


def qt_at(times, beats):
    return np.append(beats.qt, np.nan)[match(times, beats.r)]


@pytest.fixture(scope="module")
def cases(data_dir):
    return lambda name: ecgqt.measure(data_dir.parent / "cases" / "waves" / f"{name}.csv")


@pytest.fixture(scope="module")
def rest():
    return simulate("rest", duration=30)


@pytest.mark.parametrize("length", [1, 4])
def test_scattered_holes_are_bridged(rest, length):
    signal = rest.recording.samples().copy()
    whole = measure(signal)
    for first in range(50, len(signal), 173):
        signal[first : first + length] = np.nan
    np.testing.assert_allclose(measure(signal).qt, whole.qt, atol=0.003)


@pytest.mark.parametrize(
    ("delay", "length", "kept"), [(0, 14, False), (0.25, 14, True), (0.25, 30, False)]
)
def test_a_hole_is_bridged_only_where_it_cannot_move_a_mark(rest, delay, length, kept):
    signal = rest.recording.samples().copy()
    first = round((rest.r[10] + delay) * FS)
    signal[first : first + length] = np.nan
    assert measure(signal).reason[10] == ("" if kept else "missing_samples")


def test_the_shorter_sound_part_of_a_recording_is_measured(rest):
    signal = rest.recording.samples(0, 10 * FS).copy()
    signal[: 6 * FS][np.arange(6 * FS) % 200 < 30] = np.nan
    beats = measure(signal)
    assert beats.valid[(beats.r > 6.3) & (beats.r < 9.4)].all()


@pytest.mark.parametrize("fault", ["late", "missing", "off", "steps", "pops", "bursts"])
def test_a_bad_lead_does_not_cost_the_other_its_beats(rest, fault):
    good, bad = rest.recording.samples()[:, :2].T
    rng, time = np.random.default_rng(0), np.arange(len(good)) / FS
    spell = time % 8 < 2.5
    bad = {
        "late": np.where(time < 4, -1.0, bad),
        "missing": np.where(spell, np.nan, bad),
        "off": np.where(spell, rng.normal(0, 0.01, len(bad)), bad),
        "steps": bad + 2 * (time % 4.6 < 2.3),
        "pops": bad + 2 * np.exp(-(time % 1.9) / 0.03),
        "bursts": bad + spell * rng.normal(0, 1, len(bad)),
    }[fault]
    alone, beats = measure(good), measure(np.column_stack([good, bad]))
    error = qt_at(alone.r[alone.valid], beats) - alone.qt[alone.valid]
    assert (np.abs(error) < 0.015).mean() > 0.95
    assert noted(beats, "left out")


def laid(cycle, repeats=20):
    """Lay a cycle of (shape, seconds to the next beat). Return the signal, and R by cycle."""
    shapes, gaps = zip(*cycle * repeats, strict=True)
    times = 0.6 + np.cumsum([0, *gaps[:-1]])
    signal = np.random.default_rng(0).normal(0, 0.01, (round((times[-1] + 1.5) * FS), 3))
    for shape, time in zip(shapes, times, strict=True):
        wave = shape.signal[:: round(shape.fs / FS)]
        first = round((time - shape.r) * FS)
        signal[first : first + len(wave)] += wave
    return signal, times.reshape(repeats, -1)


@pytest.fixture(scope="module")
def sinus_qt():
    return np.nanmedian(measure(laid([(SINUS, 1.0)])[0]).qt)


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize(
    ("ectopic", "coupling", "pause"),
    [(VENTRICULAR, 0.55, 1.2), (VENTRICULAR, 0.75, 0.8), (SINUS, 0.65, 1.1)],
    ids=["ventricular", "late ventricular", "atrial"],
)
def test_the_sinus_beats_of_bigeminy_are_measured(sinus_qt, ectopic, coupling, pause, first):
    cycle = [(SINUS, coupling), (ectopic, pause)]
    signal, times = laid(cycle[first:] + cycle[:first])
    beats = measure(signal)
    np.testing.assert_allclose(qt_at(times[1:-1, first], beats), sinus_qt, atol=0.008)
    assert np.isnan(qt_at(times[1:-1, 1 - first], beats)).all()
    assert noted(beats, "bigeminy")
    assert not noted(beats, "irregular")


@pytest.mark.parametrize("coupling", [0.4, 0.44])
def test_a_t_end_under_the_ectopic_beat_of_bigeminy_is_withheld(coupling):
    assert not measure(laid([(SINUS, coupling), (VENTRICULAR, 1.3)])[0]).valid[1:].any()


def test_trigeminy_keeps_the_beat_that_follows_a_sinus_beat():
    signal, times = laid([(SINUS, 0.9), (SINUS, 0.6), (VENTRICULAR, 1.2)], repeats=12)
    beats = measure(signal)
    assert set(reasons_at(times[1:, 0], beats)) == {"after_premature"}
    assert set(reasons_at(times[:, 1], beats)) == {""}
    assert not noted(beats, "bigeminy")


def drawn(waves, times):
    """Draw (mV, seconds from R, SD in seconds) of each wave at every beat of one lead."""
    since = np.arange(round((times[-1] + 0.6) * FS))[:, None] / FS - times
    signal = sum(mv * np.exp(-0.5 * ((since - at) / sd) ** 2).sum(axis=1) for mv, at, sd in waves)
    return signal + np.random.default_rng(0).normal(0, 0.003, len(since))


@pytest.mark.parametrize("pr", [0.13, 0.2])
@pytest.mark.parametrize("qrs_mv", [0.06, 0.09, 0.25])
def test_a_tall_p_wave_is_not_measured_as_the_qrs(pr, qrs_mv):
    times = np.arange(0.6, 15, 0.9)
    beats = measure(drawn([(0.35, -pr, 0.02), (qrs_mv, 0, 0.009), (0.15, 0.27, 0.045)], times))
    assert (match(beats.r[beats.valid], times) >= 0).all()
    assert not (beats.qt > 0.45).any()
    assert beats.valid.any() or noted(beats, "looks like a P wave")


@pytest.mark.parametrize("sign", [1, -1])
def test_pacing_with_a_lull_after_its_spike_is_noted_in_one_lead(sign):
    waves = [(1.2, 0, 0.004), (-0.7, 0.11, 0.022), (0.3, 0.36, 0.06)]
    beats = measure(sign * drawn(waves, np.arange(0.6, 15, 0.85)))
    assert noted(beats, "paced")
    assert noted(beats, "wide")


@pytest.mark.parametrize("sign", [1, -1])
def test_sinus_tachycardia_is_not_suspected_of_flutter(sign):
    waves = [(0.2, -0.12, 0.022), (1.0, 0, 0.011), (0.3, 0.15, 0.04)]
    assert not noted(measure(sign * drawn(waves, np.arange(0.4, 10, 0.48))), "flutter")


@pytest.mark.parametrize(("p_mv", "irregular"), [(0.15, False), (0.0, True)])
def test_sinus_arrhythmia_is_told_from_fibrillation_by_its_p_wave(p_mv, irregular):
    times = np.cumsum(np.random.default_rng(1).uniform(0.8, 1.15, 40))
    beats = measure(drawn([(p_mv, -0.16, 0.022), (1.0, 0, 0.011), (0.3, 0.27, 0.045)], times))
    assert noted(beats, "irregular") == irregular


def test_scattered_loss(cases):
    np.testing.assert_allclose(cases("scattered_loss").qt, cases("control_103").qt, atol=0.003)


def test_late_lead(cases):
    assert cases("late_lead").valid.tolist() == [True] * 9


def test_bigeminy(cases):
    beats = cases("bigeminy")
    assert not beats.valid[1::2].any()
    assert beats.valid[::2].mean() > 0.5
    assert noted(beats, "bigeminy")


def test_paced_no_note(cases):
    assert noted(cases("paced_no_note"), "paced")


@pytest.mark.parametrize("name", ["clean_120bpm", "clean_140bpm"])
def test_clean_tachycardia(cases, name):
    assert not any(noted(cases(name), words) for words in ("flutter", "wide", "irregular"))


def test_a_sinus_beat_of_bigeminy_needs_room_for_a_usual_t_wave():
    # The short T wave here is over in time, but the start of a longer one would look the same.
    sinus = np.arange(0.6, 30, 2.2)
    signal = drawn([(0.12, -0.15, 0.02), (1.0, 0, 0.01), (0.3, 0.19, 0.03)], sinus)
    signal += drawn([(-1.2, 0, 0.025), (0.5, 0.25, 0.05)], sinus + 0.44)[: len(signal)]
    assert set(reasons_at(sinus[1:-1], measure(signal))) == {"after_premature"}


def test_bigeminy_in_fibrillation_is_not_measured():
    gaps = np.random.default_rng(0).uniform(0.6, 1.3, 60)
    no_p = without_p_wave(SINUS)
    cycle = [(VENTRICULAR if 20 < n < 34 and n % 2 else no_p, gap) for n, gap in enumerate(gaps)]
    signal, (times,) = laid(cycle, repeats=1)
    assert np.isnan(qt_at(times[22:33:2], measure(signal))).all()


def test_a_rhythm_that_jumps_about_is_irregular_even_with_p_waves():
    gaps = np.random.default_rng(0).uniform(0.65, 1.5, 60)
    assert noted(measure(laid([(SINUS, gap) for gap in gaps], repeats=1)[0]), "irregular")


def test_the_early_beats_of_atrial_bigeminy_leave_no_trace_in_the_average():
    sinus = np.arange(0.6, 30, 1.75)
    qrs = [(1.0, 0, 0.01), (0.12, -0.15, 0.02)]
    signal = drawn([*qrs, (0.3, 0.28, 0.04)], sinus)
    mixed = signal + drawn([*qrs, (0.3, 0.22, 0.04)], sinus + 0.65)[: len(signal)]
    alone, among_early = (np.nanmedian(qt_at(sinus, measure(x))) for x in (signal, mixed))
    assert among_early == pytest.approx(alone, abs=0.004)


def test_a_lead_that_alone_shows_the_ectopic_beats_is_kept():
    disguised = replace(SINUS, signal=SINUS.signal * [1, -1, 1])
    signal, times = laid([(SINUS, 0.9), (SINUS, 0.65), (disguised, 1.15)], repeats=12)
    beats = measure(signal)
    assert (reasons_at(times[:, 2], beats) == "abnormal_shape").mean() > 0.5
    assert not noted(beats, "left out")


def test_a_small_noisy_lead_does_no_harm_and_is_kept(rest):
    good = rest.recording.samples()[:, 0]
    small = np.random.default_rng(0).normal(0, 0.02, len(good))
    assert not noted(measure(np.column_stack([good, small])), "left out")
