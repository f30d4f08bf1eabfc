"""Which beats keep a QT, and what the notes say, through `measure`."""

import numpy as np
import pytest

import ecgqt
from ecgqt.simulate import simulate
from ecgqt.simulate.dipole import dipole_beat
from evaluation.beat_labels import SORTED_OUT, read_labels, reasons_at

NORMAL, WIDE = dipole_beat(3), dipole_beat(3, "V")
TURN = np.array([[0.0, 1, 0], [0, 0, -1], [1, 0, 0]])


def beat(kind):
    """Return a beat at 500 Hz, and the sample of its R."""
    shape = NORMAL if kind in ("sinus", "turned") else WIDE
    signal, step = shape.signal.copy(), round(shape.fs / 500)
    if kind == "blocked":
        p_wave = slice(round((NORMAL.q_on - 0.03) * NORMAL.fs))
        signal[p_wave] += NORMAL.signal[p_wave]
    if kind == "paced":
        spike = round(shape.q_on * shape.fs)
        signal[spike : spike + 2 * step] += 2.0
    return (signal @ TURN if kind == "turned" else signal)[::step], round(shape.r * 500)


def measure_rhythms(*rhythms):
    """Measure (kind, bpm, seconds) in turn. Return the beats, and the reasons in each rhythm."""
    rng = np.random.default_rng(0)
    signal = rng.normal(0, 0.01, (500 * (sum(seconds for *_, seconds in rhythms) + 5), 3))
    times, now = [], 0.5
    for kind, bpm, seconds in rhythms:
        count = round(seconds * bpm / 60)
        times.append(now + np.cumsum(60 / bpm * rng.normal(1, 0.01, count)))
        now, (wave, r) = times[-1][-1], beat(kind)
        for start in np.rint(times[-1] * 500).astype(int) - r:
            signal[start : start + len(wave)] += wave
    beats = ecgqt.measure(ecgqt.Recording(signal[: round((now + 1) * 500)], 500))
    return beats, [reasons_at(r, beats) for r in times]


def noted(beats, words):
    return any(words in note for note in beats.notes)


@pytest.mark.parametrize("bpm", [50, 75, 110, 160])
@pytest.mark.parametrize("seconds", [15, 150])
def test_a_ventricular_run_is_not_measured(bpm, seconds):
    sinus = ("sinus", 70, 60)
    beats, (before, run, after) = measure_rhythms(sinus, ("ventricular", bpm, seconds), sinus)
    assert (run != "").all()
    assert after[0] != ""
    assert min((before == "").mean(), (after == "").mean()) > 0.9
    assert not noted(beats, "wide")


@pytest.mark.parametrize(("kind", "wide"), [("turned", False), ("blocked", True), ("paced", True)])
def test_a_lasting_change_of_shape_is_measured(kind, wide):
    beats, (before, after) = measure_rhythms(("sinus", 70, 64), (kind, 70, 60))
    assert min((before == "").mean(), (after == "").mean()) > 0.9
    assert noted(beats, "wide") == wide
    assert noted(beats, "paced") == (kind == "paced")


def test_a_plain_recording_has_no_notes():
    assert ecgqt.measure(simulate("rest", duration=60).recording).notes == ()


def test_the_beat_after_a_ventricular_one_is_withheld_in_fibrillation(data_dir):
    labels = read_labels(data_dir / "mitdb" / "221")
    beats = ecgqt.measure(data_dir / "mitdb" / "221.hea")
    reason, ventricular = reasons_at(labels.r, beats), labels.symbol == "V"
    touched = ventricular | np.roll(ventricular, 1)
    assert (reason[touched] != "").all()
    assert np.isin(reason[~touched], SORTED_OUT).mean() < 0.02
    assert noted(beats, "irregular")


@pytest.mark.parametrize("name", ["124", "207"])
def test_a_real_idioventricular_rhythm_is_not_measured(data_dir, name):
    labels = read_labels(data_dir / "mitdb" / name)
    beats = ecgqt.measure(data_dir / "mitdb" / f"{name}.hea")
    reason = reasons_at(labels.r, beats)
    assert (reason[np.isin(labels.symbol, ["V", "E"])] == "").mean() < 0.01
    assert np.isin(reason[np.isin(labels.symbol, ["L", "R"])], SORTED_OUT).mean() < 0.12
    assert noted(beats, "ventricular")
    assert not noted(beats, "paced")
