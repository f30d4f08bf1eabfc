"""Write the marks as a WFDB annotation file."""

import re
import tempfile
from os import PathLike
from pathlib import Path

import numpy as np

from ecgqt._types import Floats
from ecgqt.beats import Beats
from ecgqt.errors import InputError
from ecgqt.io.files import staged
from ecgqt.io.results.summary import Results
from ecgqt.recording import Recording

ANNOTATOR = "ecgqt"

_SYMBOLS = np.array(["(", "N", "t", ")"])
_WAVES = np.array([1, 0, 0, 2])  # `num`, as in the QT Database: ( opens a QRS, and ) closes a T
_T_SEARCH = np.linspace(0.4, 0.95, 64)  # shares of the way from R to T end; chosen by eye
_SMOOTHING_S = 0.02  # by definition, one period of 50 Hz mains
_VALUES_AT_ONCE = 2e6  # samples x leads; for memory
_LONGEST_NAME = 200  # characters; chosen by eye: with a draft's affixes, within 255 bytes


def write_annotations(
    analysis: Results, path: str | PathLike[str], *, overwrite: bool = False
) -> Path:
    """Write every beat's marks as a WFDB annotation file.

    A measured beat is ``(``, ``N``, ``t``, ``)``: QRS onset, QRS, T peak and T end. A withheld
    one is a lone ``N`` with its reason in the aux note. Samples count from the start of the
    source file, at the recording's rate.

    Parameters
    ----------
    analysis : Analysis
    path : str or path
        For ``wfdb.rdann("out/holter", "ecgqt")``, give ``out/holter.ecgqt``.
    overwrite : bool
        Replace the file if it exists. Otherwise that raises `InputError`.
    """
    with staged([Path(path)], overwrite=overwrite) as (draft,):
        draft.write_bytes(encode_annotations(analysis))
    return Path(path)


def annotations_name(source: str) -> str:
    """Return the name of the annotation file for the file `source`: one that WFDB accepts."""
    record = re.sub(r"[^-\w]", "_", Path(source).stem, flags=re.ASCII) or "record"
    return f"{record[:_LONGEST_NAME]}.{ANNOTATOR}"


def encode_annotations(analysis: Results) -> bytes:
    """Return the content of the annotation file."""
    recording, beats = analysis.recording, analysis.beats
    if recording is None:
        raise InputError(
            f"{analysis.name}: A table of intervals has no signal to annotate; leave out "
            "--annotations."
        )
    import wfdb

    times = np.column_stack([beats.q_on, beats.r, _t_peaks(recording, beats), beats.t_off])
    beat, mark = np.nonzero(np.isfinite(times))
    samples = np.rint((times[beat, mark] + recording.start) * recording.fs).astype(int).clip(0)
    order = np.argsort(samples, kind="stable")
    beat, mark = beat[order], mark[order]
    with tempfile.TemporaryDirectory() as folder:  # wfdb refuses most file names
        wfdb.wrann(
            "marks",
            ANNOTATOR,
            samples[order],
            symbol=_SYMBOLS[mark].tolist(),
            num=_WAVES[mark],
            aux_note=beats.reason[beat].tolist(),
            fs=recording.fs,
            write_dir=folder,
        )
        return Path(folder, f"marks.{ANNOTATOR}").read_bytes()


def _t_peaks(recording: Recording, beats: Beats) -> Floats:
    """Find where each T wave is furthest from its level at T end. QT does not depend on it."""
    fs, peaks = recording.fs, np.full(len(beats), np.nan)
    half = round(_SMOOTHING_S * fs / 2)
    measured = np.flatnonzero(beats.valid)
    window = beats.r[measured] * fs * len(recording.leads) // _VALUES_AT_ONCE
    for rows in np.split(measured, np.flatnonzero(np.diff(window)) + 1):
        r, t_off = beats.r[rows, None], beats.t_off[rows, None]
        times = np.hstack([r + _T_SEARCH * (t_off - r), t_off])
        at = np.rint(times * fs).astype(int).clip(half, recording.n_samples - half - 1)
        first = at.min() - half
        signal = np.nan_to_num(recording.samples(first, at.max() + half + 1))
        total = signal.cumsum(axis=0, dtype=float)
        level = total[at - first + half] - total[at - first - half]
        distance = np.square(level[:, :-1] - level[:, -1:]).sum(axis=2)
        peaks[rows] = times[np.arange(len(rows)), distance.argmax(axis=1)]
    return peaks
