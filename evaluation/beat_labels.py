"""Cardiologists' beat labels, and the reasons that we gave those beats."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import wfdb

import ecgqt
from ecgqt._types import Floats, Mask
from evaluation.reference import BEAT_SYMBOLS
from evaluation.scoring import match

SORTED_OUT = (
    "abnormal_shape",
    "no_template",
    "premature",
    "after_premature",
    "artefact",
    "saturation",
    "rate_out_of_range",
)


class Labels(NamedTuple):
    """A record's beats, and the spans of ventricular flutter in seconds."""

    r: Floats
    symbol: np.ndarray
    fibrillation: Mask
    flutter_spans: list[tuple[float, float]]


def read_labels(record: Path) -> Labels:
    """Read the reference annotations."""
    marks = wfdb.rdann(str(record), "atr")
    times, symbol = marks.sample / marks.fs, np.array(marks.symbol)
    rhythm, fibrillation = "", []
    for note in marks.aux_note:
        rhythm = note if note.startswith("(") else rhythm
        fibrillation.append(rhythm.startswith(("(AFIB", "(AFL")))
    spans = list(zip(times[symbol == "["], [*times[symbol == "]"], np.inf], strict=False))
    beat = np.isin(symbol, list(BEAT_SYMBOLS))
    return Labels(times[beat], symbol[beat], np.array(fibrillation)[beat], spans)


def reasons_at(times: Floats, beats: ecgqt.Beats) -> np.ndarray:
    """Return the reason given to the beat at each time; `missed` where there is none."""
    return np.append(beats.reason, "missed")[match(times, beats.r)]
