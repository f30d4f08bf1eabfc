"""Simulated recordings of any length as WFDB files, written without holding them in memory."""

import sys
from pathlib import Path

import numpy as np

from ecgqt.simulate import simulate

UNITS_PER_MV = 1000
WINDOW_S = 600


def write_holter(header: Path, seconds: float, leads: int, fs: int = 500, seed: int = 0) -> Path:
    """Write a noisy tilt test, repeated for `seconds`, in format 16; a strip is at rest."""
    protocol = "tilt" if seconds > WINDOW_S else "rest"
    recording = simulate(protocol, duration=seconds, leads=leads, fs=fs, seed=seed).recording
    samples = header.with_suffix(".dat")
    with samples.open("wb") as file:
        for start in range(0, recording.n_samples, WINDOW_S * fs):
            window = recording.samples(start, start + WINDOW_S * fs)
            file.write(np.rint(window * UNITS_PER_MV).astype("<i2").tobytes())
    lines = [f"{header.stem} {leads} {fs} {recording.n_samples}"]
    lines += [f"{samples.name} 16 {UNITS_PER_MV}/mV 16 0 0 0 0 {name}" for name in recording.leads]
    header.write_text("\n".join(lines) + "\n")
    return header


if __name__ == "__main__":
    write_holter(Path(sys.argv[1]), *map(int, sys.argv[2:]))
