"""Programs written against a release keep working, and what it stored still opens."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ecgqt
from ecgqt import io
from ecgqt.review.worklist import of_folder
from tests.releases.stored import (
    applied,
    figures,
    reviewed_recording,
    write_recordings,
    write_strip_trial,
)
from tests.releases.surface import breaks, public_surface

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.json"))
FITS = [path for release in RELEASES for path in sorted(release.glob("fits/*.json"))]
ANALYSES = [path.parent for release in RELEASES for path in sorted(release.rglob("beats.csv"))]
WITH_TRIALS = [release for release in RELEASES if (release / "trial").exists()]
LOGS = [path for release in RELEASES for path in release.glob("*/edits.jsonl")]


def short(path):
    return path.relative_to(Path(__file__).parent).as_posix()


def load(path):
    return json.loads(path.read_text())


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_every_release_is_pinned():
    assert [release.name for release in RELEASES] == ["0223e2b", "0e560cc"]
    assert WITH_TRIALS
    assert LOGS


def test_every_released_name_argument_and_flag_is_still_there():
    current = public_surface()
    for release in RELEASES:
        assert breaks(load(release / "surface.json"), current) == []


def parameter(name, **changes):
    usual = {"kind": "positional_or_keyword", "required": False, "default": 1, "choices": ["on"]}
    return {"name": name} | usual | changes


@pytest.mark.parametrize(
    ("now", "fault"),
    [
        ([parameter("a")], "f: b is gone"),
        ([parameter("b"), parameter("a")], "f: the positional arguments have moved"),
        ([parameter("a"), parameter("b", default=2)], "f: b has changed"),
        ([parameter("a"), parameter("b", required=True)], "f: b has changed"),
        ([parameter("a"), parameter("b", kind="keyword_only")], "f: b has changed"),
        ([parameter("a"), parameter("b", choices=[])], "f: b has changed"),
        (
            [parameter("a"), parameter("b"), parameter("c", required=True)],
            "f: c is new and required",
        ),
    ],
)
def test_a_break_is_seen(now, fault):
    assert fault in breaks({"f": [parameter("a"), parameter("b")]}, {"f": now})


def test_a_lost_name_is_a_break_and_a_new_option_is_not():
    released = {"f": [parameter("a")], "g": None}
    assert breaks(released, {"f": [parameter("a"), parameter("b")]}) == ["g is gone"]


@pytest.mark.parametrize("path", FITS, ids=short)
def test_a_saved_fit_applies_as_it_did(path):
    expected = load(path.parents[1] / "applied.json")
    fit = io.load_fit(path)
    assert list(fit.notes) == load(path)["fit"]["notes"]
    for name, value in expected[path.stem]["figures"].items():
        if isinstance(value, str):
            assert figures(fit)[name] == value
        else:  # None becomes NaN on both sides
            np.testing.assert_allclose(*np.array([figures(fit)[name], value], float), rtol=1e-9)
    for name, value in applied(fit, expected["series"]).items():
        assert value == pytest.approx(expected[path.stem]["applied"][name], abs=2e-9)


@pytest.mark.parametrize("folder", ANALYSES, ids=short)
def test_stored_results_open_whole(folder):
    summary = load(folder / "summary.json")
    assert summary.items() <= io.read_summary(folder).items()
    written = rows(folder / "beats.csv")
    beats = io.read_beats(folder)
    for heading in written[0]:
        cells = [row[heading] for row in written]
        if beats[heading].dtype == float:
            np.testing.assert_array_equal(beats[heading], [float(c or "nan") for c in cells])
        else:
            assert list(map(str, beats[heading])) == cells


@pytest.mark.parametrize("folder", ANALYSES, ids=short)
def test_a_stored_fit_gives_its_stored_beats_their_qtc(folder):
    again = ecgqt.analyze(folder / "beats.csv", correction=io.load_fit(folder))
    stored = io.read_beats(folder)
    np.testing.assert_allclose(1e3 * again.fit.qtc, stored["qtc_ms"], atol=0.01)
    assert list(again.beats.reason) == list(stored["reason"])


@pytest.mark.parametrize("release", RELEASES, ids=short)
def test_a_batch_goes_on_in_a_stored_folder_and_keeps_its_columns(release, tmp_path):
    out = shutil.copytree(release / "batch", tmp_path / "batch")
    manifest = write_recordings(tmp_path / "recordings")
    cohort = ecgqt.batch(manifest, out, fs=500, report=False, jobs=1)
    assert list(cohort.table["error"]) == ["", ""]
    for stored in (release / "batch").rglob("*.csv"):
        now = out / stored.relative_to(release / "batch")
        assert rows(stored)[0].keys() <= rows(now)[0].keys()


@pytest.mark.parametrize("release", WITH_TRIALS, ids=short)
def test_a_trial_goes_on_in_a_stored_folder_and_keeps_its_figures(release, tmp_path):
    out = shutil.copytree(release / "trial", tmp_path / "trial")
    result = ecgqt.trial(release / "trial_table.csv", out)
    for path in (release / "trial").glob("*.csv"):
        stored, now = pd.read_csv(path), pd.read_csv(out / path.name)
        if "endpoint" in stored:  # a later release may have more
            now = now[now["endpoint"].isin(stored["endpoint"])].reset_index(drop=True)
        pd.testing.assert_frame_equal(now[stored.columns], stored, check_dtype=False, rtol=1e-4)
    stored, now = load(release / "trial" / "trial.json"), load(out / "trial.json")
    assert stored.keys() <= now.keys()
    assert stored["settings"].items() <= now["settings"].items()
    # A program may unpack a conclusion, so it can gain no field.
    assert result.conclusions["drug"]._fields == ("treatment", *stored["conclusions"]["drug"])


@pytest.mark.parametrize("release", WITH_TRIALS, ids=short)
def test_a_stored_trials_ecgs_can_be_given_back(release):
    again = ecgqt.trial(release / "trial" / "ecgs.csv").by_time
    stored = pd.read_csv(release / "trial" / "by_time.csv")
    np.testing.assert_allclose(again["estimate"], stored["estimate"], atol=1e-4)


@pytest.mark.parametrize("release", WITH_TRIALS, ids=short)
def test_a_stored_trial_of_recordings_can_be_reviewed_and_finished(release, tmp_path, monkeypatch):
    out = shutil.copytree(release / "strip_trial", tmp_path / "trial")
    write_strip_trial(tmp_path / "recordings")
    monkeypatch.chdir(tmp_path)
    queue = of_folder(out, blind=False, overwrite=False)
    assert len(queue.items) == 2
    assert queue.opened(0)[0].beats.valid.any()
    queue.finish(False)
    for stored in (release / "strip_trial").rglob("*.csv"):
        now = out / stored.relative_to(release / "strip_trial")
        assert set(pd.read_csv(stored)) <= set(pd.read_csv(now))


@pytest.mark.parametrize("log", LOGS, ids=short)
def test_a_stored_log_puts_each_mark_where_the_reviewer_put_it(log):
    result = ecgqt.analyze(reviewed_recording(), edits=log)
    stored, beats = io.read_beats(log.parent), result.beats
    assert [edit.to_dict() for edit in result.edits] == load(log.with_name("summary.json"))["edits"]
    assert list(beats.reason == "excluded") == list(stored["reason"] == "excluded")
    assert (beats.reason == "excluded").sum() > 5
    for edit, marks in zip(result.edits, (beats.t_off, beats.q_on), strict=False):
        assert marks[np.abs(beats.r - edit.beat_s).argmin()] == pytest.approx(edit.to_s, abs=1e-4)
    np.testing.assert_allclose(1e3 * beats.qt, stored["qt_ms"], atol=2)
