"""Other open tools, each made to give one QT for each beat."""

import warnings
from pathlib import Path

import numpy as np

from ecgqt._types import Floats
from ecgqt.recording import Recording
from evaluation.reference import Marks, median_of_leads, read_marks

MARGIN_S = 10.0  # of signal given to NeuroKit2 on each side of the marked beats


def ecgpuwave(record: Path, recording: Recording) -> Marks:
    """Return ecgpuwave's marks on the first lead, which come with the QT Database."""
    return read_marks(record, "pu0", recording.fs)


def neurokit(recording: Recording, around: Floats, method: str, n_leads: int) -> Marks:
    """Run NeuroKit2 near the times `around`, and take the median of the first `n_leads` leads."""
    start = max(round((around.min() - MARGIN_S) * recording.fs), 0)
    signal = recording.samples(start, round((around.max() + MARGIN_S) * recording.fs))
    leads = [_neurokit_lead(lead, recording.fs, method) for lead in signal.T[:n_leads]]
    return Marks(*np.array(median_of_leads(leads, 1)) + start / recording.fs)


def _neurokit_lead(lead: Floats, fs: float, method: str) -> Marks:
    import neurokit2 as nk

    with warnings.catch_warnings(action="ignore"):
        try:
            clean = nk.ecg_clean(lead.astype(float), sampling_rate=round(fs))
            r = nk.ecg_peaks(clean, sampling_rate=round(fs))[1]["ECG_R_Peaks"]
            waves = nk.ecg_delineate(clean, r, sampling_rate=round(fs), method=method)[1]
        except (ValueError, IndexError, ZeroDivisionError):  # it raises when it finds few beats
            return Marks(*np.empty((len(Marks._fields), 0)))
    # Its lists can skip a beat, so marks are given to beats by time and not by position.
    q_on, t_off, unused = np.full((3, len(r)), np.nan)
    for onset in np.array(waves["ECG_R_Onsets"], float):
        if onset <= r[-1]:
            q_on[np.searchsorted(r, onset)] = onset
    for end in np.array(waves["ECG_T_Offsets"], float)[::-1]:
        if end > r[0]:
            t_off[np.searchsorted(r, end) - 1] = end
    return Marks(r / fs, q_on / fs, unused, unused, t_off / fs)
