import json

import numpy as np
import pytest
import wfdb
from click.testing import CliRunner

import ecgqt
from ecgqt.cli import main
from ecgqt.simulate import simulate


@pytest.fixture(scope="module")
def exercise():
    return simulate("exercise", duration=720)


@pytest.fixture(scope="module")
def record(exercise, tmp_path_factory):
    folder, ecg = tmp_path_factory.mktemp("exercise"), exercise.recording
    signal = ecg.samples().astype(float)
    wfdb.wrsamp("ex", 500, ["mV"] * 3, ecg.leads, signal, fmt=["16"] * 3, write_dir=str(folder))
    return str(folder / "ex.hea")


@pytest.fixture(scope="module")
def rest():
    return simulate("rest", duration=120).recording


def run(record, out, *flags):
    result = CliRunner().invoke(main, ["analyze", record, "--out", str(out), *flags])
    assert result.exit_code == 0, result.output
    return json.loads((out / "summary.json").read_text()), result.output


def test_every_further_analysis_runs_from_the_command(record, tmp_path):
    names = "compare,fast-slow,hysteresis,variability,leads"
    spans = ["--stretch", "load=0:400", "--stretch", "recovery=400:720"]
    summary, printed = run(record, tmp_path, "--add", names, *spans)
    assert summary["compare"]["jacquemet"]["sd_ms"] < summary["compare"]["bazett"]["sd_ms"] / 2
    assert summary["fast_slow"]["nmse"] < 2e-4
    assert 0.05 < summary["hysteresis"]["index"] < 0.5
    assert summary["variability"]["stv_ms"] == pytest.approx(3, abs=1.5)
    assert summary["leads"]["per_lead"]["X"]["t_wave"] == "upright"
    assert summary["stretches"]["load"]["qtc_ms"] == pytest.approx(400, abs=8)
    assert all(word in printed for word in ("held_out_ms", "nmse", "dispersion_ms", "recovery"))


@pytest.mark.parametrize("method", ["pueyo", "veski", "halamek", "pueyo_arx"])
def test_each_correction_runs_from_a_raw_recording(exercise, method):
    result = ecgqt.analyze(exercise.recording, correction=method)
    assert result.fit.method == method
    assert result.fit.sd < 0.007
    assert any("most accepted beats" in note for note in result.notes) == (method == "pueyo")


def test_pueyo_takes_the_lead_with_most_accepted_beats(exercise):
    signal = exercise.recording.samples().copy()
    signal[:30_000, 0] = signal[-30_000:, 2] = np.nan
    result = ecgqt.analyze(ecgqt.Recording(signal, 500, list("XYZ")), correction="pueyo")
    np.testing.assert_array_equal(result.beats.qt, result.leads["Y"].qt)


def test_a_correction_from_one_day_shows_a_prolongation_on_another(record, tmp_path):
    summary, _ = run(record, tmp_path / "first", "--no-report")
    later = simulate("tilt", duration=400, qtc=0.412, seed=1).recording
    applied = ecgqt.analyze(later, correction=ecgqt.io.load_fit(tmp_path / "first"))
    assert 1e3 * applied.fit.mean - summary["qtc_ms"] == pytest.approx(12, abs=2)
    again, _ = run(record, tmp_path / "again", "--apply", str(tmp_path / "first"))
    assert again["qtc_ms"] == summary["qtc_ms"]
    assert again["settings"]["correction"] == "applied"


def test_the_flutter_detector_and_memory_flags_reach_the_analysis(record, tmp_path):
    flags = ["--flutter", "off", "--detector", "neurokit2", "--memory", "seconds"]
    summary, _ = run(record, tmp_path, *flags)
    asked = {"flutter": False, "detector": "neurokit2", "memory": "seconds"}
    assert summary["settings"].items() >= asked.items()
    assert summary["qtc_ms"] == pytest.approx(400, abs=8)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"add": ["hysteresis"]}, "exercise|load"),
        ({"add": ["everything"]}, "choose one of"),
        ({"correction": "basett"}, "choose one of"),
        ({"stretches": {"a": (0, 60), "b": (50, 90)}}, "overlap"),
        ({"stretches": {"late": (900, 990)}}, "No beat lies"),
    ],
)
def test_what_does_not_suit_is_refused(rest, options, cause):
    with pytest.raises(ecgqt.InputError, match=cause):
        ecgqt.analyze(rest, **options)


def test_a_drift_in_qt_at_a_steady_rate_is_not_taken_for_a_steep_slope(data_dir):
    result = ecgqt.analyze(data_dir / "mitdb" / "119.hea")
    assert result.fit.slope < 0.35
    formula = ecgqt.fit_qtc(result.beats.qt, result.beats.rr, "fridericia")
    assert result.fit.mean == pytest.approx(formula.mean, abs=0.015)


def test_a_runaway_fit_is_refused_without_a_warning(formats_dir):
    table = ecgqt.analyze(formats_dir / "edf" / "derived_actiwave.bdf").compare
    assert table["qtc_ms"].dropna().between(150, 900).all()
    assert table["qtc_ms"].isna().any()


@pytest.mark.parametrize(("record", "start"), [("mitdb/201", 16.79), ("qtdb/sel100", 191.84)])
def test_every_method_answers_or_refuses_on_under_a_minute(data_dir, record, start):
    table = ecgqt.analyze(ecgqt.read(data_dir / record, start=start, stop=start + 50)).compare
    assert table["note"][table["qtc_ms"].isna()].str.len().gt(0).all()
    assert table["qtc_ms"].dropna().between(150, 900).all()
