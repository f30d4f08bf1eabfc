"""Recordings per minute through `ecgqt.batch`, at one worker and at two."""

import argparse
import shutil
import tempfile
import time
from pathlib import Path

import ecgqt
from evaluation.common import print_table
from evaluation.holter_files import write_holter


def _row(holters: Path, out: Path, workers: int) -> list[object]:
    """Time a whole batch: starting the workers, reading, analysing and writing."""
    start = time.perf_counter()
    table = ecgqt.batch(holters, out, jobs=workers).table
    seconds = time.perf_counter() - start
    if error := max(table["error"]):
        raise SystemExit(error)
    shutil.rmtree(out)
    return [workers, len(table), f"{seconds:.1f}", f"{60 * len(table) / seconds:.1f}"]


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=24, help="length of each recording")
    parser.add_argument("--recordings", type=int, default=8)
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 2])
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        holters = Path(name, "holters")
        holters.mkdir()
        header = write_holter(holters / "holter.hea", round(3600 * args.hours), 3)
        for n in range(1, args.recordings):  # one signal file under many headers spares the disk
            shutil.copy(header, holters / f"holter{n}.hea")
        ecgqt.analyze(header)  # so that no timed run compiles a kernel
        print(f"Simulated Holters of {args.hours:g} h, three leads at 500 Hz\n")
        print_table(
            ["Workers", "Recordings", "Seconds", "Recordings per minute"],
            (_row(holters, Path(name, "out"), workers) for workers in args.workers),
        )


if __name__ == "__main__":
    main()
