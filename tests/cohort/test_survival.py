"""Real processes, killed and interrupted. Every server is our own, on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import closing
from functools import partial

import psutil
import pytest

import ecgqt
from ecgqt.cohort import study
from ecgqt.cohort.job import Outcome, run_job
from ecgqt.cohort.workers import DaskWorkers, run_all

PATIENCE_S = 120
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def assert_nothing_half_written(out):
    names = {path.name for path in out.rglob("*") if path.is_file()}
    assert names <= {"beats.csv", "summary.json", "report.html", ".batch.json"}
    assert not list(out.glob(".batch-drafts*"))


@pytest.fixture
def cluster(tmp_path):
    """Start a scheduler, and give a function that starts workers and returns its address."""
    processes = []
    file = tmp_path / "scheduler.json"

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK, "--scheduler-file", file]
        # A job is given up at its first death, so that few workers need be spent on it.
        settings = {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0", "TMPDIR": str(tmp_path)}
        processes.append(subprocess.Popen(command, env=os.environ | settings))

    def with_workers(count):
        for _ in range(count):
            start("worker", "--nthreads", "1", "--no-nanny")
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        with closing(DaskWorkers(address)) as workers:
            wait_until(lambda: workers.capacity() == count)
        return address, processes

    start("scheduler", "--port", "0")
    yield with_workers
    for process in processes:
        process.kill()
        process.wait()


def test_dask_outlives_a_worker_and_an_interrupt(trial, local, cluster, tmp_path, monkeypatch):
    address, processes = cluster(2)
    out, killed = tmp_path / "out", tmp_path / "killed"

    def dying_once(job):
        if job.path.stem == "b" and not killed.exists():
            killed.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return run_job(job)

    def interrupt(done, total):
        if done >= 4 and killed.exists():
            raise KeyboardInterrupt

    monkeypatch.setattr(study, "run_job", dying_once)
    batch = partial(ecgqt.batch, trial / "trial.csv", out, scheduler=address, report=False)
    with pytest.raises(KeyboardInterrupt):
        batch(progress=interrupt)
    assert sum(process.poll() is not None for process in processes) == 1
    assert not (out / "cohort.csv").exists()
    resumed = batch()
    assert 3 <= resumed.reused < 6
    assert [f.read_bytes() for f in resumed.files] == [f.read_bytes() for f in local.files]


def test_dask_gives_up_on_a_job_that_always_kills_and_on_a_lost_scheduler(cluster, monkeypatch):
    def work(job):
        if job == "always":
            os.kill(os.getpid(), signal.SIGKILL)
        return job.upper()

    address, processes = cluster(4)
    monkeypatch.setattr("ecgqt.cohort.workers._CONNECT_S", 3)  # a lost one is awaited this long
    with closing(DaskWorkers(address)) as workers:
        results = dict(run_all(work, ["always", "never"], workers))
        assert results == {"always": None, "never": "NEVER"}
        processes[0].kill()
        processes[0].wait()
        with pytest.raises(ecgqt.InputError, match="scheduler has gone"):
            list(run_all(work, ["never"], workers))


def test_a_scheduler_that_does_not_answer_is_refused(monkeypatch):
    monkeypatch.setattr("ecgqt.cohort.workers._CONNECT_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(ecgqt.InputError, match="No Dask scheduler answers"):
            DaskWorkers(f"tcp://127.0.0.1:{deaf.getsockname()[1]}")


def test_a_local_death_costs_only_the_recording_that_always_kills(trial, tmp_path, monkeypatch):
    def work(job):
        name = job.path.stem
        if name == "a" or (name == "d" and not (tmp_path / name).exists()):
            (tmp_path / name).touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return Outcome(error="reached")

    monkeypatch.setattr(study, "run_job", work)
    deadly, *others = ecgqt.batch(trial, tmp_path / "out", jobs=2).table["error"]
    assert "worker died each time" in deadly
    assert others == ["reached"] * 6


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "killed"])
def test_stopping_the_command_leaves_no_orphan(trial, tmp_path, stop):
    (tmp_path / "stuck.hea").touch()  # its job never ends, so the batch cannot finish first
    (tmp_path / "m.csv").write_text(f"path\n{trial / 'a.hea'}\nstuck.hea\n")
    out = tmp_path / "out"
    script = (
        "import signal, time, ecgqt.cli, ecgqt.cohort.study as study\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "run = study.run_job\n"
        "study.run_job = lambda job: time.sleep(999) if job.path.stem == 'stuck' else run(job)\n"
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
