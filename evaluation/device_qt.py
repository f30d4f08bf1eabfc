"""Our QT beside the one that the recording device wrote into its file."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import ecgqt

TOLERANCE_MS = 25.0


@dataclass(frozen=True)
class Comparison:
    """One file's beats, and the QT that its device wrote."""

    name: str
    recording: ecgqt.Recording
    beats: ecgqt.Beats
    device_ms: float

    @property
    def qt_ms(self) -> float:
        """The median over the measured beats."""
        return 1000 * float(np.nanmedian(self.beats.qt)) if self.beats.valid.any() else np.nan

    @property
    def difference_ms(self) -> float:
        """Ours less the device's."""
        return self.qt_ms - self.device_ms


def compare(formats: Path, t_end: str = "learned") -> list[Comparison]:
    """Measure every file to which `formats`/expected.json gives a device's QT."""
    comparisons = []
    for name, facts in json.loads((formats / "expected.json").read_text()).items():
        if facts["device_qt_ms"]:
            recording = ecgqt.read(formats / name)
            beats = ecgqt.measure(recording, t_end=t_end)
            comparisons.append(Comparison(name, recording, beats, facts["device_qt_ms"]))
    return comparisons
