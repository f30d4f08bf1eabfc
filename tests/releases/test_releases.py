"""Programs written against a release keep working, and what it stored still opens."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import ecgqt
from ecgqt import io
from tests.releases.stored import applied, figures, write_recordings
from tests.releases.surface import breaks, public_surface

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.json"))
FITS = [path for release in RELEASES for path in sorted(release.glob("fits/*.json"))]
ANALYSES = [path.parent for release in RELEASES for path in sorted(release.rglob("beats.csv"))]


def short(path):
    return path.relative_to(Path(__file__).parent).as_posix()


def load(path):
    return json.loads(path.read_text())


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_the_first_release_is_pinned():
    assert "0223e2b" in [release.name for release in RELEASES]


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
