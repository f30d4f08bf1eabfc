"""NeuroKit2's beat detectors, as stand-ins for ours."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

from ecgqt._types import Floats, Samples
from ecgqt.errors import InputError
from ecgqt.recording import WORKING_FS_HZ
from ecgqt.waves.windows import TINY

NAME = "neurokit2"
_PIECE = round(2 * WORKING_FS_HZ)  # samples; physiological: holds a beat down to 30 bpm
_DEAD_LEAD_FLOOR = 0.02  # of the tallest lead, as noise: a dead lead has none; chosen by eye


def neurokit_detector(name: object) -> Callable[[Samples], Floats]:
    """Return the detector named "neurokit2" or "neurokit2:<method of ecg_peaks>"."""
    package, _, method = str(name).partition(":")
    if package.lower() != NAME:
        raise InputError(f"detector={name!r} is not known; give '{NAME}' or '{NAME}:<method>'.")
    try:
        import neurokit2  # noqa: F401
    except ImportError:
        raise InputError(
            f"detector={name!r} needs NeuroKit2; install it with: pip install neurokit2"
        ) from None
    return partial(detect_with_neurokit, method=method or "neurokit")


def detect_with_neurokit(signal: Samples, *, method: str) -> Floats:
    """Return the R peaks in seconds that `ecg_peaks` finds on the cleanest lead.

    Makowski et al., Behav Res Methods 53:1689 (2021). The signal is samples x leads at 500 Hz.
    """
    import neurokit2 as nk

    if len(signal) < _PIECE or not np.ptp(signal, axis=0).any():
        return np.empty(0)
    fs = round(WORKING_FS_HZ)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # on its own dependencies, and on spans without beats
        lead = _upright_cleanest(np.array([nk.ecg_clean(lead, fs) for lead in signal.T]))
        try:
            peaks = nk.ecg_peaks(lead, sampling_rate=fs, method=method)[1]["ECG_R_Peaks"]
        except (ValueError, IndexError, ImportError) as error:
            cause = " ".join(str(error).split())
            raise InputError(
                f"NeuroKit2's detector {method!r} failed ({cause}); give another method of "
                "ecg_peaks, or no detector."
            ) from error
    return np.asarray(np.unique(np.asarray(peaks, float)) / WORKING_FS_HZ)


def _upright_cleanest(leads: Floats) -> Floats:
    """Return the lead whose peaks stand highest above the rest of it, with its QRS upwards."""
    pieces = leads[:, : leads.shape[1] // _PIECE * _PIECE].reshape(len(leads), -1, _PIECE)
    up, down = np.median(pieces.max(axis=2), axis=1), np.median(-pieces.min(axis=2), axis=1)
    height = np.maximum(up, down)
    noise = np.abs(leads).mean(axis=1) + _DEAD_LEAD_FLOOR * height.max()
    best = (height / (noise + TINY)).argmax()
    return np.asarray(leads[best] if up[best] >= down[best] else -leads[best])
