"""Recordings and interval series with known answers."""

import numpy as np

from ecgqt._types import Floats
from ecgqt.errors import InputError
from ecgqt.preprocess.leads import INDEPENDENT_LEADS
from ecgqt.recording import TWELVE_LEADS, checked_rate
from ecgqt.simulate.dipole import ECTOPIC, dipole_beat, flutter_axis, with_limb_leads
from ecgqt.simulate.laying import Simulation, lay_beats
from ecgqt.simulate.noise import Noise, noise_loop
from ecgqt.simulate.protocols import FLUTTER, NORMAL, PROTOCOLS, Intervals, simulate_intervals

__all__ = ["PROTOCOLS", "Intervals", "Noise", "Simulation", "simulate", "simulate_intervals"]

_TYPICAL_NOISE = Noise()


def simulate(
    protocol: str = "tilt",
    *,
    duration: float | None = None,
    leads: int = 3,
    fs: float = 500.0,
    noise: Noise | None = _TYPICAL_NOISE,
    flutter: float = 0.1,
    seed: int = 0,
    **model: float,
) -> Simulation:
    """Simulate an ECG whose every QT is known.

    The true marks follow Jacquemet et al., Physiol Meas 32:619 (2011), section 2.2, on the vector
    magnitude of one beat without noise: R is the centre of gravity of the QRS, Qon its 2% point,
    and Toff the foot of the tangent to the T wave low-passed at 15 Hz.

    Parameters
    ----------
    protocol : {"tilt", "rest", "exercise", "paced", "flutter"}
    duration : float, optional
        Seconds; see `simulate_intervals`.
    leads : {3, 12}
        X, Y and Z, or the standard twelve.
    fs : float
        Sampling rate in Hz.
    noise : Noise or None
        None gives a clean signal.
    flutter : float
        For the protocol "flutter": mV of the wave's fundamental in the largest lead. Zero gives
        the same recording without the wave.
    seed : int
        The same seed gives the same recording, and the same intervals as `simulate_intervals`.
    **model
        `qtc`, `c`, `f`, `slope`, `gamma`, `jitter`, `ventricular`, `atrial`, `flutter_rate` and
        `hold`, as in `simulate_intervals`.
    """
    fs = checked_rate(fs)
    if not 0 <= flutter < np.inf:
        raise InputError(f"flutter={flutter!r} cannot be simulated; give 0 mV or more.")
    intervals = simulate_intervals(protocol, duration=duration, seed=seed, **model)
    return simulate_signal(intervals, leads=leads, fs=fs, noise=noise, flutter=flutter, seed=seed)


def simulate_signal(
    intervals: Intervals,
    *,
    leads: int = 3,
    fs: float,
    noise: Noise | None = _TYPICAL_NOISE,
    flutter: float = 0.0,
    seed: int,
) -> Simulation:
    """`simulate`, for `intervals` that are already known."""
    in_flutter = intervals.flutter_waves.size > 0
    return lay_beats(
        dipole_beat(leads, FLUTTER if in_flutter else NORMAL),
        intervals,
        fs=fs,
        breathing=noise.breathing if noise else 0.0,
        noise=_noise_in_leads(noise, leads, fs, seed).astype(np.float32) if noise else None,
        ectopic={kind: dipole_beat(leads, kind) for kind in ECTOPIC},
        flutter=flutter * flutter_axis(leads) if in_flutter else None,
    )


def _noise_in_leads(noise: Noise, leads: int, fs: float, seed: int) -> Floats:
    rng = np.random.default_rng(seed).spawn(1)[0]
    if leads == len(TWELVE_LEADS):
        return with_limb_leads(noise_loop(noise, len(INDEPENDENT_LEADS), fs, rng))
    return noise_loop(noise, leads, fs, rng)
