"""What spoils a simulated ECG: baseline wander, muscle, mains and breathing."""

import math
from dataclasses import dataclass

import numpy as np

from ecgqt._types import Floats
from ecgqt.errors import InputError

BASELINE_BAND_HZ = (0.03, 0.3)  # physiological: breathing and slow movement
MUSCLE_BAND_HZ = (5.0, 100.0)  # physiological: the electromyogram within an ECG amplifier's band
LOOP_S = 600.0  # noise repeats after this, far longer than any average of beats; for memory


@dataclass(frozen=True, kw_only=True)
class Noise:
    """Levels of noise in each recorded lead.

    Attributes
    ----------
    baseline, muscle : float
        RMS in mV.
    mains : float
        Amplitude in mV.
    mains_hz : float
    breathing : float
        Peak change of the beats' amplitude, as a share.
    """

    baseline: float = 0.15
    muscle: float = 0.03
    mains: float = 0.02
    mains_hz: float = 50.0
    breathing: float = 0.06

    def __post_init__(self) -> None:
        for name, level in vars(self).items():
            if not 0 <= level < math.inf:
                raise InputError(f"{name}={level!r} is not a level of noise; give 0 or more.")


def hum(noise: Noise, size: tuple[int, int], fs: float, rng: np.random.Generator) -> Floats:
    """Return mains as samples x leads, with its own phase in each lead."""
    cycles = np.arange(size[0])[:, None] * noise.mains_hz / fs + rng.random(size[1])
    return np.asarray(noise.mains * np.sin(2 * np.pi * cycles))


def noise_loop(noise: Noise, n_leads: int, fs: float, rng: np.random.Generator) -> Floats:
    """Return samples x leads of noise whose end joins its start."""
    size = (round(LOOP_S * fs), n_leads)
    hz = np.fft.rfftfreq(size[0], 1 / fs)[1:, None]
    spectrum = np.zeros((len(hz) + 1, n_leads), complex)
    for rms, (low, high) in ((noise.baseline, BASELINE_BAND_HZ), (noise.muscle, MUSCLE_BAND_HZ)):
        gain = 1 / np.sqrt((1 + (low / hz) ** 4) * (1 + (hz / high) ** 8))
        phases = np.exp(2j * np.pi * rng.random((len(hz), n_leads)))
        spectrum[1:] += rms * size[0] / np.sqrt(2 * np.sum(gain**2)) * gain * phases
    return np.fft.irfft(spectrum, size[0], axis=0) + hum(noise, size, fs, rng)
