"""P-QRS-T beats from a moving dipole, marked by Jacquemet's definitions."""

import numpy as np

from ecgqt._types import Floats
from ecgqt.errors import InputError
from ecgqt.recording import TWELVE_LEADS
from ecgqt.simulate.laying import BeatShape
from ecgqt.simulate.protocols import ATRIAL, FLUTTER, NORMAL, VENTRICULAR

ECTOPIC = (VENTRICULAR, ATRIAL)
XYZ = ("X", "Y", "Z")

Q_ON_SHARE = 0.02  # of the QRS maximum (Jacquemet 2011, section 2.2)
T_LOW_PASS_HZ = 15.0  # Jacquemet 2011, section 2.2

_FS_HZ = 4000.0  # numerical: marks fall within 0.25 ms even before interpolation
_START_S = -0.26  # from the R peak; numerical: every lobe has died away
_END_S = 0.56  # likewise numerical

# Gaussian lobes: peak (s), width before and after it (s), then X, Y, Z in mV (left, down, back).
# Chosen by eye: a PR of 155 ms, a QRS of 90 ms, and a T wave that falls faster than it rises.
_P_WAVE = (
    (-0.165, 0.015, 0.015, (0.04, 0.09, -0.04)),  # right atrium
    (-0.135, 0.015, 0.015, (0.07, 0.06, 0.03)),  # left atrium
)
_QRST = (  # chosen by eye
    (-0.026, 0.006, 0.007, (-0.11, -0.05, -0.22)),  # septum
    (0.000, 0.010, 0.010, (1.20, 0.80, 0.15)),  # free walls
    (0.023, 0.010, 0.009, (-0.22, -0.12, 0.60)),  # base
    (0.170, 0.055, 0.040, (0.03, 0.01, -0.05)),  # ST segment
    (0.280, 0.055, 0.036, (0.32, 0.20, -0.17)),  # T wave
)
_LOW_P_WAVE = ((-0.130, 0.018, 0.018, (0.03, -0.10, 0.02)),)  # low in the atria; chosen by eye
_WIDE_QRST = (  # from the right ventricle: 150 ms wide, with the T wave against it; chosen by eye
    (-0.015, 0.020, 0.020, (0.50, -0.70, 1.00)),
    (0.025, 0.020, 0.020, (0.70, -0.60, 0.60)),
    (0.280, 0.070, 0.045, (-0.30, 0.35, -0.40)),
)
_BEATS = {  # lobes, and the end of the QRS in s, chosen by eye
    NORMAL: (_P_WAVE + _QRST, 0.055),
    ATRIAL: (_LOW_P_WAVE + _QRST, 0.055),
    VENTRICULAR: (_WIDE_QRST, 0.085),
    FLUTTER: (_QRST, 0.055),
}
_FLUTTER_AXIS = np.array([[0.2, -1.0, -0.4]])  # physiological: plainest in II, III, aVF and V1

# I, II and V1 to V6 from X, Y, Z: Dower et al., Clin Cardiol 3:87 (1980).
_DOWER = np.array(
    [
        [0.632, -0.235, 0.059],
        [0.235, 1.066, -0.132],
        [-0.515, 0.157, -0.917],
        [0.044, 0.164, -1.387],
        [0.882, 0.098, -1.277],
        [1.213, 0.127, -0.601],
        [1.125, 0.127, -0.086],
        [0.831, 0.076, 0.230],
    ]
)
# I, II, III, aVR, aVL and aVF from I and II, by definition (Einthoven and Goldberger).
_LIMBS = np.array([[1, 0], [0, 1], [-1, 1], [-0.5, -0.5], [1, -0.5], [-0.5, 1]])


def with_limb_leads(independent: Floats) -> Floats:
    """Turn samples x (I, II, V1 to V6) into the twelve standard leads."""
    return np.hstack([independent[:, :2] @ _LIMBS.T, independent[:, 2:]])


def in_leads(xyz: Floats, leads: int) -> Floats:
    """Turn samples x (X, Y, Z) into 3 or 12 leads."""
    if leads not in (len(XYZ), len(TWELVE_LEADS)):
        raise InputError(f"leads={leads!r} cannot be simulated; give 3 or 12.")
    return xyz if leads == len(XYZ) else with_limb_leads(xyz @ _DOWER.T)


def flutter_axis(leads: int) -> Floats:
    """Return the size of the flutter wave in each of 3 or 12 leads; one in the largest."""
    sizes = in_leads(_FLUTTER_AXIS, leads)[0]
    return np.asarray(sizes / np.abs(sizes).max())


def dipole_beat(leads: int, kind: str = NORMAL) -> BeatShape:
    """Return a beat in 3 or 12 leads, with marks from the magnitude of X, Y and Z."""
    lobes, qrs_end_s = _BEATS[kind]
    time = np.arange(_START_S, _END_S, 1 / _FS_HZ)
    xyz = np.zeros((len(time), 3))
    for peak, before, after, vector in lobes:
        width = np.where(time < peak, before, after)
        xyz += np.outer(np.exp(-0.5 * ((time - peak) / width) ** 2), vector)

    magnitude = np.linalg.norm(xyz, axis=1)
    qrs_end = round((qrs_end_s - _START_S) * _FS_HZ)
    q_on = _qrs_onset(magnitude)
    qrs = np.arange(int(q_on), qrs_end)
    t_peak, t_off = _t_marks(magnitude, qrs_end)
    return BeatShape(
        signal=in_leads(xyz, leads),
        fs=_FS_HZ,
        leads=XYZ if leads == len(XYZ) else TWELVE_LEADS,
        q_on=q_on / _FS_HZ,
        r=float(np.average(qrs, weights=magnitude[qrs])) / _FS_HZ,
        qrs_end=qrs_end / _FS_HZ,
        t_peak=t_peak / _FS_HZ,
        t_off=t_off / _FS_HZ,
    )


def _qrs_onset(magnitude: Floats) -> float:
    level = Q_ON_SHARE * magnitude.max()
    below = np.flatnonzero(magnitude[: magnitude.argmax()] < level)[-1]
    return float(np.interp(level, magnitude[below : below + 2], [below, below + 1]))


def _t_marks(magnitude: Floats, qrs_end: int) -> tuple[int, float]:
    """Return the T peak, and where the tangent at the steepest fall meets zero, in samples."""
    from scipy.signal import butter, sosfiltfilt

    smooth = sosfiltfilt(butter(2, T_LOW_PASS_HZ, fs=_FS_HZ, output="sos"), magnitude)
    slope = np.gradient(smooth)
    peak = qrs_end + int(magnitude[qrs_end:].argmax())
    steepest = peak + int(slope[peak:].argmin())
    return peak, float(steepest - smooth[steepest] / slope[steepest])
