"""Simulated recordings of any length as WFDB files, written without holding them in memory."""

import sys
from pathlib import Path

from ecgqt.io.holter.wfdb_writer import write_record
from ecgqt.simulate import simulate

LONGEST_REST_S = 600


def write_holter(header: Path, seconds: float, leads: int, fs: int = 500, seed: int = 0) -> Path:
    """Write a noisy tilt test, repeated for `seconds`, in format 16; a strip is at rest."""
    protocol = "tilt" if seconds > LONGEST_REST_S else "rest"
    recording = simulate(protocol, duration=seconds, leads=leads, fs=fs, seed=seed).recording
    return write_record(recording, header)


if __name__ == "__main__":
    write_holter(Path(sys.argv[1]), *map(int, sys.argv[2:]))
