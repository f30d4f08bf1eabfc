"""How a long analysis runs: threads, progress, interrupts, and where kernels are cached."""

import os
import pty
import shutil
import signal
import subprocess
import sys
import termios
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ecgqt
from ecgqt.pipeline.threads import in_threads
from ecgqt.simulate import simulate, simulate_intervals
from evaluation.holter_files import write_holter


@pytest.mark.parametrize("record", ["stdb/301", "mitdb/119", "svdb/809"])
def test_real_results_depend_on_neither_chunks_nor_threads(data_dir, record):
    whole = ecgqt.measure(data_dir / record, chunk_s=4000, threads=1)
    for chunk_s, threads in ((None, None), (170, 3)):
        pieces = ecgqt.measure(data_dir / record, chunk_s=chunk_s, threads=threads)
        np.testing.assert_array_equal(pieces.reason, whole.reason)
        np.testing.assert_allclose(pieces.qt, whole.qt, atol=1e-4)


def test_progress_counts_every_chunk():
    calls = []
    recording = simulate("rest", duration=300).recording
    ecgqt.measure(recording, chunk_s=60, progress=lambda *call: calls.append(call))
    assert calls == [(1, 4), (2, 4), (3, 4), (4, 4)]


@pytest.mark.parametrize("options", [{"threads": 0}, {"threads": 1.5}, {"chunk_s": 0}])
def test_an_impossible_pace_is_refused(options):
    with pytest.raises(ecgqt.InputError, match="give"):
        ecgqt.measure(ecgqt.Recording(np.zeros(5000), 500), **options)


def test_a_failure_drops_the_chunks_not_yet_begun():
    begun, release = [], threading.Event()

    def work(item):
        begun.append(item)
        if item == 0:
            raise KeyboardInterrupt
        release.wait(30)

    with pytest.raises(KeyboardInterrupt):
        in_threads(work, range(50), 1, None)
    release.set()
    assert len(begun) <= 2


@pytest.fixture(scope="module")
def hour(tmp_path_factory):
    return write_holter(tmp_path_factory.mktemp("long") / "hour.hea", 3600, 3)


def test_a_terminal_sees_a_bar_and_ctrl_c_leaves_no_file(hour, tmp_path):
    two_days = hour.with_name("long.hea")
    two_days.write_text(f"long/48 3 500 {48 * 1_800_000}\n" + "hour 1800000\n" * 48)
    script = (  # a test run in the background hands on an ignored SIGINT
        "import signal, ecgqt.cli\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "ecgqt.cli.main()"
    )
    command = [sys.executable, "-c", script, "analyze", two_days, "--out", tmp_path]
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    with subprocess.Popen(command, stderr=terminal) as process:
        os.close(terminal)
        shown = b""
        while b"%|" not in shown:
            shown += os.read(screen, 1000)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) != 0
    os.close(screen)
    assert b"Measuring" in shown
    assert list(tmp_path.iterdir()) == []


def stderr_of(*arguments, env=None):
    command = [sys.executable, "-m", "ecgqt", "analyze", *arguments, "--overwrite"]
    return subprocess.run(command, env=env, capture_output=True, check=True).stderr


def test_a_first_run_says_that_it_compiles_and_the_next_is_quiet(tmp_path):
    """A table of intervals needs few kernels, where a signal needs nearly all."""
    truth, table = simulate_intervals("tilt", duration=300), tmp_path / "intervals.csv"
    pd.DataFrame({"rr_ms": 1e3 * truth.rr, "qt_ms": 1e3 * truth.qt}).to_csv(table, index=False)
    arguments = table, "--out", tmp_path / "out", "--no-report"
    fresh = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert stderr_of(*arguments, env=fresh).startswith(b"Compiling")
    assert stderr_of(*arguments, env=fresh) == b""


def test_a_long_signal_runs_quietly_from_the_cache(hour, tmp_path):
    if stderr_of(hour, "--out", tmp_path):  # a kernel may not have been needed before
        assert stderr_of(hour, "--out", tmp_path) == b""


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    """Files stand where the cache folders would, which stops root too."""
    package = tmp_path / "ecgqt"
    shutil.copytree(Path(ecgqt.__file__).parent, package, ignore=shutil.ignore_patterns("__pyc*"))
    for folder in [package, *(path for path in package.rglob("*") if path.is_dir())]:
        (folder / "__pycache__").touch()
    blocked = str(package / "__pycache__")
    homeless = {"HOME": blocked, "XDG_CACHE_HOME": blocked, "PYTHONPATH": str(tmp_path)}
    script = (
        "import numpy as np; from ecgqt.dynamics import memory;"
        "print(memory.__file__, memory.FastSlow(0.02, 0.2)(np.ones(20), np.zeros(20, bool))[-1])"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], env=homeless, cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout.split() == [str(package / "dynamics" / "memory.py"), "1.0"], done.stderr
