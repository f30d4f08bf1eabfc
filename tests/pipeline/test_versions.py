"""Every result says what measured it, and a fit warns of beats that were measured otherwise."""

import json
from dataclasses import asdict
from pathlib import Path

import pytest
from click.testing import CliRunner

import ecgqt
from ecgqt._plain import plain
from ecgqt._version import MEASUREMENT_VERSION
from ecgqt.beats import Measurement
from ecgqt.cli import main
from ecgqt.io import load_fit, read_summary, save_fit, write_results
from ecgqt.simulate import simulate

FIRST = Path(__file__).parents[1] / "releases" / "0223e2b"
NOW = Measurement(MEASUREMENT_VERSION, "tangent", "template", ("X", "Y", "Z"))


@pytest.fixture(scope="module")
def result():
    return ecgqt.analyze(simulate("rest", duration=20).recording, stretches={"a": (0, 10)})


@pytest.fixture
def foreign(tmp_path):
    (tmp_path / "theirs.csv").write_text("QT,RR\n400,1000\n404,1010\n398,990\n")
    return tmp_path / "theirs.csv"


def warned(result):
    return " ".join(note for note in result.notes if "not comparable" in note)


def test_every_result_and_file_records_the_measurement(result, tmp_path):
    write_results(result, tmp_path)
    saved = save_fit(result.fit, tmp_path / "fit.json")
    results = [result.beats, result.leads["X"], result.fit, result.stretches["a"]]
    results += [load_fit(tmp_path), load_fit(saved)]
    from_table = ecgqt.analyze(tmp_path / "beats.csv").fit  # which names no method and no leads
    assert from_table.measurement == Measurement(MEASUREMENT_VERSION, "tangent")
    assert {each.measurement for each in results} == {NOW}
    assert read_summary(tmp_path)["measurement"] == plain(asdict(NOW))
    assert not warned(ecgqt.analyze(result.recording, correction=load_fit(saved)))


def test_the_first_releases_files_count_as_version_1(tmp_path):
    stated = read_summary(FIRST / "analysis")["measurement"]
    assert (stated["version"], stated["t_end"]) == (1, "tangent")
    assert load_fit(FIRST / "analysis").measurement == Measurement(1, "tangent")
    assert load_fit(FIRST / "fits/auto.json").measurement == Measurement(1)
    write_results(ecgqt.analyze(FIRST / "analysis/beats.csv"), tmp_path)
    assert ecgqt.analyze(tmp_path / "beats.csv").beats.measurement == Measurement(1)


@pytest.mark.parametrize(("correction", "expected"), [("auto", None), ("applied", Measurement(1))])
def test_an_old_summary_of_a_table_has_no_version_but_an_applied_fit_may(
    tmp_path, correction, expected
):
    summary = json.loads((FIRST / "analysis/summary.json").read_text())
    summary["settings"] |= {"t_end": None, "correction": correction}
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    assert read_summary(tmp_path)["measurement"] is None
    assert load_fit(tmp_path).measurement == expected


def test_another_systems_table_and_bare_arrays_have_no_version(result, foreign, tmp_path):
    theirs = ecgqt.analyze(foreign, correction=load_fit(FIRST / "analysis"))
    assert (theirs.beats.measurement, warned(theirs)) == (None, "")
    write_results(ecgqt.analyze(foreign), tmp_path / "out")
    assert ecgqt.analyze(tmp_path / "out/beats.csv").beats.measurement is None
    bare = save_fit(ecgqt.fit_qtc([0.4], [1.0]), tmp_path / "bare.json")
    for fit in map(load_fit, (bare, tmp_path / "out")):
        assert fit.measurement is None
        assert not warned(ecgqt.analyze(result.recording, correction=fit))


def test_a_fit_warns_of_beats_from_another_version(result):
    old_fit, old_beats = load_fit(FIRST / "analysis"), FIRST / "analysis/beats.csv"
    applied = ecgqt.analyze(result.recording, correction=old_fit)
    assert "made on version 1" in warned(applied)
    assert applied.fit.measurement == old_fit.measurement  # so that it warns when saved again
    assert "come from version 1" in warned(ecgqt.analyze(old_beats, correction=result.fit))
    assert not warned(ecgqt.analyze(old_beats, correction=old_fit))
    assert "version 1" in warned(old_fit.apply(result.beats.qt, result.beats.rr))
    assert not warned(result.fit.apply(result.beats.qt, result.beats.rr))


def test_a_fit_warns_of_the_other_kind_of_t_end(result, tmp_path):
    learned = ecgqt.analyze(result.recording, t_end="learned", correction=result.fit)
    write_results(learned, tmp_path)
    for each in (learned, ecgqt.analyze(tmp_path / "beats.csv", correction=result.fit)):
        assert "made on tangent T ends, and these beats have learned" in warned(each)


def test_the_warning_reaches_the_terminal_the_summary_and_the_report(result, tmp_path):
    beats, _ = write_results(result, tmp_path / "new")
    flags = ["--apply", str(FIRST / "fits/auto.json"), "--out", str(tmp_path)]
    printed = CliRunner().invoke(main, ["analyze", str(beats), *flags]).stdout
    for text in (printed, *(p.read_text("utf-8") for p in tmp_path.glob("[sr]*.*"))):
        assert "made on version 1 of the measurement" in " ".join(text.split())
    assert {path.name for path in tmp_path.glob("[sr]*.*")} == {"summary.json", "report.html"}
