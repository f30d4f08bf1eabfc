"""Write a simulated recording as a WFDB record, without holding it in memory."""

from pathlib import Path

import numpy as np

from ecgqt.recording import Recording

UNITS_PER_MV = 1000  # chosen by eye: format 16 then holds 32 mV each way
WINDOW_SAMPLES = 300_000  # for memory


def write_record(recording: Recording, header: Path) -> Path:
    """Write `recording`, which has no gap, in format 16 beside its `header`."""
    samples = header.with_suffix(".dat")
    with samples.open("wb") as file:
        for start in range(0, recording.n_samples, WINDOW_SAMPLES):
            window = recording.samples(start, start + WINDOW_SAMPLES)
            file.write(np.rint(window * UNITS_PER_MV).astype("<i2").tobytes())
    lines = [f"{header.stem} {len(recording.leads)} {recording.fs:g} {recording.n_samples}"]
    lines += [f"{samples.name} 16 {UNITS_PER_MV}/mV 16 0 0 0 0 {name}" for name in recording.leads]
    header.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return header
