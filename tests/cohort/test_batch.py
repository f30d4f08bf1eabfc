import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial

import pandas as pd
import pytest
from click.testing import CliRunner

import ecgqt
from ecgqt.cli import main
from ecgqt.cohort import batch_options, study
from ecgqt.cohort.job import Job, run_job
from ecgqt.cohort.workers import LocalWorkers
from ecgqt.io import read_summary


class InProcess(LocalWorkers):
    """Spares the start of a process, in tests that are not about processes."""

    def _new_pool(self):
        return ThreadPoolExecutor(1)

    def close(self):
        self._pool.shutdown()


batch = partial(ecgqt.batch, report=False)  # drawing it takes most of a short recording's time


@pytest.fixture
def folder(trial, tmp_path, monkeypatch):
    """Two different recordings, both named a."""
    monkeypatch.setattr(study, "LocalWorkers", InProcess)
    for site, samples in (("x", "a.dat"), ("y", "f.dat")):
        (tmp_path / "in" / site).mkdir(parents=True)
        shutil.copy(trial / "a.hea", tmp_path / "in" / site)
        shutil.copy(trial / samples, tmp_path / "in" / site / "a.dat")
    return tmp_path / "in"


def test_the_table_has_each_result_and_the_manifest_unchanged(trial, local):
    out = local.files[0].parent
    table = pd.read_csv(out / "cohort.csv", dtype=str, keep_default_na=False).set_index("record")
    assert list(table.index) == ["a", "b", "broken", "c", "d", "e", "f"]
    assert list(table.loc["b"][:4]) == ["b.hea", "001", "NA", "'=1+1"]
    assert table.loc["broken", "manifest_notes"] == " Müller "
    assert "not valid WFDB" in table.loc["broken", "error"]
    assert (table.loc["broken", "qtc_ms"], table.loc["d", "error"]) == ("", "")
    alone = ecgqt.analyze(trial / "d.hea")
    assert float(table.loc["d", "qtc_ms"]) == pytest.approx(alone.fit.mean * 1e3, abs=1e-3)
    assert float(table.loc["d", "share_measured"]) == pytest.approx(alone.beats.valid.mean())
    assert read_summary(out / table.loc["d", "folder"])["method"] == table.loc["d", "method"]
    groups = local.groups[local.groups["figure"] == "qtc_ms"]
    assert list(groups["recordings"]) == [3, 3]
    assert groups["mean"].diff().iloc[1] == pytest.approx(50, abs=5)
    assert groups["p_between_groups"].max() < 0.05


def test_the_command_resumes_a_python_run_and_tells_of_failure(trial, local, monkeypatch):
    monkeypatch.setattr(study, "LocalWorkers", InProcess)
    before = local.files[0].read_bytes()
    arguments = ["batch", str(trial / "trial.csv"), "--out", str(local.files[0].parent)]
    result = CliRunner().invoke(main, [*arguments, "--no-report"], catch_exceptions=False)
    assert result.exit_code == 1
    assert "0 analysed, 6 already done, 1 failed" in result.stdout
    assert "p_between_groups" in result.stdout
    assert result.stderr.startswith("Failed: broken: ")
    assert local.files[0].read_bytes() == before


def test_a_rerun_does_only_what_changed(folder, monkeypatch):
    def run(**options):
        return batch(folder, folder / "out", **options)

    first = run()
    assert list(first.table["folder"]) == ["x_a", "y_a"]
    assert first.table["qtc_ms"].diff()[1] == pytest.approx(70, abs=8)
    assert (first.reused, run().reused) == (0, 2)
    shutil.copy2(folder / "x/a.dat", folder / "y/a.dat")
    changed = run()
    assert (changed.reused, changed.table["qtc_ms"].nunique()) == (1, 1)
    (folder / "out/x_a/beats.csv").unlink()
    assert run().reused == 1
    assert run(leads=["X", "Y"]).reused == 0
    assert run().reused == 0
    monkeypatch.setattr(batch_options, "__version__", "99")
    assert run().reused == 0


def test_an_applied_fit_counts_as_a_setting(folder, tmp_path):
    one, other = (ecgqt.analyze(folder / "x/a", correction=c).fit for c in ("bazett", "hodges"))
    runs = [batch(folder, tmp_path / "out", correction=fit) for fit in (one, one, other)]
    assert [run.reused for run in runs] == [0, 2, 0]
    assert list(runs[-1].table["method"]) == ["hodges"] * 2


@pytest.mark.parametrize("name", ["cohort.csv", "y_a/beats.csv", "y_a/summary.json"])
@pytest.mark.parametrize("edited", [False, True])
def test_a_file_that_batch_did_not_write_is_replaced_only_if_asked(folder, tmp_path, name, edited):
    out = tmp_path / "out"
    if edited:
        batch(folder, out)
    (out / name).parent.mkdir(parents=True, exist_ok=True)
    (out / name).write_text("mine")
    with pytest.raises(ecgqt.InputError, match="--overwrite"):
        batch(folder, out)
    assert (out / name).read_text() == "mine"
    batch(folder, out, overwrite=True)
    assert (out / name).read_text() != "mine"


def test_what_would_mislead_the_tests_between_groups_is_noted(folder, tmp_path):
    (folder / "m.csv").write_text("path,subject,arm\nx/a,1,Drug\ny/a,1,drug\nz/a,2,\n")
    notes = batch(folder / "m.csv", tmp_path / "out", group="Arm").notes
    for note, cause in zip(notes, ["several recordings", "no group", "letter case"], strict=True):
        assert cause in note


def test_each_recording_gets_a_report_unless_told_otherwise(folder, tmp_path):
    ecgqt.batch(folder / "x", tmp_path / "out")
    assert "<html" in (tmp_path / "out/a/report.html").read_text("utf-8")


def test_another_recording_of_the_same_name_keeps_its_results(folder, tmp_path):
    batch(folder / "x", tmp_path / "out")
    with pytest.raises(ecgqt.InputError, match="are the results of"):
        batch(folder / "y", tmp_path / "out")


def test_methods_are_compared_on_request_and_never_left_stale(folder, tmp_path):
    arguments = ["batch", str(folder), "--out", str(tmp_path / "out"), "--no-report"]
    assert CliRunner().invoke(main, [*arguments, "--add", "compare"]).exit_code == 0
    methods = pd.read_csv(tmp_path / "out/methods.csv").set_index(["figure", "method"])
    each = [read_summary(tmp_path / "out" / name)["compare"] for name in ("x_a", "y_a")]
    mean = sum(table["bazett"]["sd_ms"] for table in each) / 2
    assert methods.loc[("sd_ms", "bazett"), "mean_ms"] == pytest.approx(mean)
    assert CliRunner().invoke(main, arguments).exit_code == 0
    assert not (tmp_path / "out/methods.csv").exists()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"jobs": 0}, "1 or more"),
        ({"jobs": 1, "scheduler": "unused"}, "one of them"),
        ({"scheduler": ""}, "not an address"),
        ({"group": "arm"}, "No column 'arm'"),
        ({"method": "guess"}, "not known"),
        ({"correction": "guess"}, "not known"),
        ({"r_peaks": [1.0]}, "no option r_peaks"),
    ],
)
def test_a_bad_option_is_refused_before_any_work(folder, tmp_path, options, cause):
    with pytest.raises(ecgqt.InputError, match=cause):
        batch(folder, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_worker_with_another_version_or_no_shared_folder_stops_the_batch(trial, tmp_path):
    with pytest.raises(ecgqt.InputError, match="install the same"):
        run_job(Job(trial / "a.hea", tmp_path, {}, {}, 1, version="0"))
    with pytest.raises(ecgqt.InputError, match="share the folder"):
        run_job(Job(trial / "a.hea", tmp_path / "elsewhere", {}, {}, 1))


def test_a_worker_keeps_its_libraries_to_one_thread(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    with closing(LocalWorkers(1)) as workers:
        assert workers.submit(os.getenv, "OPENBLAS_NUM_THREADS").result() == "1"


def test_a_script_needs_no_main_guard(folder, tmp_path):
    script = (
        "import ecgqt\n"
        "print('start')\n"
        "print(*ecgqt.batch('in/x', 'out', report=False).table['folder'])\n"
    )
    (tmp_path / "script.py").write_text(script)
    run = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert (run.stdout, run.stderr) == ("start\na\n", "")
