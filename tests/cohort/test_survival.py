"""Real processes, killed and interrupted."""

import os
import signal
import subprocess
import sys

import psutil
import pytest

import ecgqt
from ecgqt.cohort.job import Outcome
from tests.cohort.waiting import PATIENCE_S, wait_until


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def assert_nothing_half_written(out):
    names = {path.name for path in out.rglob("*") if path.is_file()}
    assert names <= {"beats.csv", "summary.json", "report.html", ".batch.json"}
    assert not list(out.glob(".batch-drafts*"))


def test_a_local_death_costs_only_the_recording_that_always_kills(trial, tmp_path, monkeypatch):
    def work(job):
        name = job.path.stem
        if name == "a" or (name == "d" and not (tmp_path / name).exists()):
            (tmp_path / name).touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return Outcome(error="reached")

    monkeypatch.setattr("ecgqt.cohort.work.run_job", work)
    deadly, *others = ecgqt.batch(trial, tmp_path / "out", jobs=2).table["error"]
    assert "worker died each time" in deadly
    assert others == ["reached"] * 6


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "killed"])
def test_stopping_the_command_leaves_no_orphan(trial, tmp_path, stop):
    (tmp_path / "stuck.hea").touch()  # its job never ends, so the batch cannot finish first
    (tmp_path / "m.csv").write_text(f"path\n{trial / 'a.hea'}\nstuck.hea\n")
    out = tmp_path / "out"
    script = (
        "import signal, time, ecgqt.cli, ecgqt.cohort.work as work\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "run = work.run_job\n"
        "work.run_job = lambda job: time.sleep(999) if job.path.stem == 'stuck' else run(job)\n"
        "ecgqt.cli.main()"
    )
    command = [sys.executable, "-c", script, "batch", tmp_path / "m.csv", "--out", out]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, process_group=0) as batch:
        try:
            wait_until(lambda: list(out.glob("*/summary.json")))
            children = psutil.Process(batch.pid).children(recursive=True)
            (os.killpg if stop == signal.SIGINT else os.kill)(batch.pid, stop)
            said = batch.communicate(timeout=PATIENCE_S)[1]
        finally:
            batch.kill()
    assert children
    wait_until(lambda: all(map(has_ended, children)))
    if stop == signal.SIGINT:
        assert (batch.returncode, said.strip()) == (1, "Aborted!")
        assert_nothing_half_written(out)
