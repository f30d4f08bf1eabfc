"""RR and QT series with known answers: heart-rate protocols, arrhythmias, Jacquemet's model."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgqt._types import Floats
from ecgqt.dynamics.memory import FastSlow
from ecgqt.errors import InputError, require_choice

NORMAL, VENTRICULAR, ATRIAL = "N", "V", "A"  # the MIT-BIH labels
FLUTTER = "flutter"

BREATHING_HZ = 0.25  # physiological: 15 breaths a minute
MAYER_WAVE_HZ = 0.1  # physiological: the baroreflex rhythm in RR
FIRST_R_S = 0.5  # room for the first P wave; chosen by eye
LAST_R_MARGIN_S = 0.7  # room for the last T wave; chosen by eye
MIN_DURATION_S = 2.0  # holds one beat; chosen by eye
_CLOCK_STEP_S = 0.1  # of the sum that turns a rate into beats; numerical
COUPLING_RANGE = (0.6, 0.75)  # an ectopic beat's RR, as a share of the sinus RR; physiological
FLUTTER_MINUTES = 10  # chosen by eye
WAVES_TO_A_BEAT = (2, 3, 4)  # physiological: the usual blocks in flutter
DRIFT_SHARE = 0.02  # peak change of the flutter rate; chosen by eye
DRIFT_PERIOD_S = 150.0  # chosen by eye
CONDUCTION_SD_S = 0.004  # of the delay through the AV node; chosen by eye


class RateCourse(NamedTuple):
    """A heart rate through time, as straight lines between knots."""

    minutes: tuple[float, ...]
    bpm: tuple[float, ...]
    variability: float  # SD of RR over RR, at 60 bpm


_PROTOCOLS = {  # chosen by eye, but for the last
    "rest": RateCourse((0, 10), (64, 64), 0.03),
    "tilt": RateCourse((0, 8, 8.4, 16, 16.3, 24), (60, 60, 85, 88, 60, 60), 0.03),
    "exercise": RateCourse((0, 3, 13, 14, 15, 18, 24), (66, 66, 145, 145, 118, 88, 66), 0.03),
    # The pacemaker patient of Jacquemet 2011, section 2.1.
    "paced": RateCourse((0, 8, 8, 12, 12, 20), (60, 60, 80, 80, 100, 100), 0.0),
}
PROTOCOLS = (*_PROTOCOLS, FLUTTER)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Intervals:
    """The true intervals of every beat, and the model behind them.

    Attributes
    ----------
    r, rr, qt : ndarray
        Time of each beat, the interval before it, and its QT, in seconds.
    qt_jitter : ndarray
        The part of each `qt` that RR does not explain.
    kind : ndarray of str
        "N" for a normal beat, "V" for a ventricular and "A" for an atrial premature one.
    flutter_waves : ndarray
        When each flutter wave starts, in seconds; empty in sinus rhythm.
    duration : float
        Length of the protocol in seconds.
    qtc, c, f, slope, gamma : float
        The model, as given to `simulate_intervals`.
    """

    r: Floats
    rr: Floats
    qt: Floats
    qt_jitter: Floats
    kind: NDArray[np.str_]
    flutter_waves: Floats
    duration: float
    qtc: float
    c: float
    f: float
    slope: float
    gamma: float

    @property
    def tau(self) -> float:
        """Beats that QT takes to make 90% of a step (Jacquemet 2011, equation 9)."""
        return FastSlow(self.c, self.f).tau

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self.r)} beats in {self.duration:g} s>"


def simulate_intervals(
    protocol: str | RateCourse = "tilt",
    *,
    duration: float | None = None,
    seed: int = 0,
    qtc: float = 0.4,
    c: float = 0.021,
    f: float = 0.183,
    slope: float = 0.16,
    gamma: float = 0.5,
    jitter: float = 0.003,
    ventricular: float = 0.0,
    atrial: float = 0.0,
    flutter_rate: float = 280.0,
    hold: float = 0.0,
) -> Intervals:
    """Simulate RR and QT, without a signal.

    QT follows equations 4 to 6 and 10 of Jacquemet et al., Physiol Meas 32:619 (2011), with the
    family ``pow``: ``qtc + slope * (effective_rr**gamma - 1) / gamma``, plus white jitter.

    Parameters
    ----------
    protocol : {"tilt", "rest", "exercise", "paced", "flutter"}
        Supine, upright and supine again (24 min); 64 bpm (10 min); load to 145 bpm and recovery
        (24 min); steps of 60, 80 and 100 bpm (20 min); atrial flutter with 2:1 to 4:1 block
        (10 min).
    duration : float, optional
        Seconds. A shorter time squeezes the protocol, and a longer one repeats it.
    seed : int
        The same seed gives the same series.
    qtc : float
        QT at a steady RR of 1 s, in seconds.
    c, f : float
        Rate of the slow memory, and share of the instant response. The defaults are those of
        the paper's pacemaker patient.
    slope : float
        dQT/dRR at 1 s.
    gamma : float
        Curvature; 1 is a straight line.
    jitter : float
        SD of the QT that RR does not explain, in seconds.
    ventricular, atrial : float
        Share of the beats that are premature, with and without a compensatory pause.
    flutter_rate : float
        Flutter waves a minute; it drifts by 2%.
    hold : float
        Seconds for which each block of the flutter lasts; at least one beat.
    """
    if not isinstance(protocol, RateCourse):
        require_choice("protocol", protocol, PROTOCOLS)
    plan = protocol if isinstance(protocol, RateCourse) else _PROTOCOLS.get(protocol)
    if duration is None:
        duration = 60.0 * (plan.minutes[-1] if plan else FLUTTER_MINUTES)
    # Each range is chosen by eye, to let any heart through and stop a value in the wrong unit.
    _require(MIN_DURATION_S <= duration < math.inf, "duration", duration, "2 s or more")
    _require(0.2 <= qtc <= 0.8, "qtc", qtc, "seconds, from 0.2 to 0.8")
    _require(0 <= jitter <= 0.05, "jitter", jitter, "seconds, from 0 to 0.05")
    _require(0 < c <= 1, "c", c, "more than 0 and at most 1")
    _require(0 <= f <= 1, "f", f, "0 to 1")
    _require(0 <= slope <= 1, "slope", slope, "0 to 1")
    _require(0 < abs(gamma) <= 10, "gamma", gamma, "-10 to 10, but not 0")
    _require(0 <= ventricular <= 0.5, "ventricular", ventricular, "a share from 0 to 0.5")
    _require(0 <= atrial <= 0.5 - ventricular, "atrial", atrial, "0 to 0.5, less ventricular")
    _require(bool(plan) or atrial == 0, "atrial", atrial, "0 in flutter")
    _require(200 <= flutter_rate <= 360, "flutter_rate", flutter_rate, "200 to 360 a minute")
    _require(0 <= hold < math.inf, "hold", hold, "0 s or more")

    rng = np.random.default_rng(seed)
    waves: Floats = np.empty(0)
    if plan:
        rr = _sinus_intervals(plan, duration, atrial, rng)
    else:
        waves, beats = _flutter_rhythm(duration, flutter_rate, hold, rng)
        waves, rr = waves + FIRST_R_S - beats[1], np.diff(beats)
    rr, kind = _with_ectopics(rr, ventricular, atrial, rng.spawn(2)[1])
    r = FIRST_R_S + np.cumsum(rr) - rr[0]
    inside = r <= duration - LAST_R_MARGIN_S
    r, rr, kind = r[inside], rr[inside], kind[inside]
    qt_jitter = rng.normal(0.0, jitter, len(r))
    effective = FastSlow(float(c), float(f))(rr, np.zeros(len(rr), bool))
    qt = qtc + slope * (effective**gamma - 1) / gamma + qt_jitter
    model = {"qtc": qtc, "c": c, "f": f, "slope": slope, "gamma": gamma}
    return Intervals(
        r=r,
        rr=rr,
        qt=qt,
        qt_jitter=qt_jitter,
        kind=kind,
        flutter_waves=waves,
        duration=duration,
        **model,
    )


def _require(holds: bool, name: str, value: float, allowed: str) -> None:
    if not holds:
        raise InputError(f"{name}={value!r} cannot be simulated; give {allowed}.")


def _sinus_intervals(
    plan: RateCourse, duration: float, atrial: float, rng: np.random.Generator
) -> Floats:
    """Return the interval before each beat, to beyond `duration`."""
    cycle = min(duration, 60.0 * plan.minutes[-1])
    knots = np.array(plan.minutes) * cycle / plan.minutes[-1]
    # Spare beats, as variability and atrial beats move the end.
    clock = np.arange(0.0, (1.02 + atrial) * duration + 5.0, _CLOCK_STEP_S)
    bpm = np.interp(np.minimum(clock, duration - _CLOCK_STEP_S) % cycle, knots, plan.bpm)
    count = np.cumsum(bpm) * _CLOCK_STEP_S / 60.0
    steady = np.interp(np.arange(1.0, count[-1]), count, clock)
    rr, time = np.diff(steady), steady[1:]

    # Three sources of equal power; variability fades as the rate rises.
    rhythms = np.outer(time, [BREATHING_HZ, MAYER_WAVE_HZ]) + rng.random(2)
    wobble = math.sqrt(2) * np.sin(2 * np.pi * rhythms).sum(axis=1) + rng.normal(size=len(rr))
    return np.asarray(rr * (1 + plan.variability * rr**2 * wobble / math.sqrt(3)))


def _with_ectopics(
    rr: Floats, ventricular: float, atrial: float, rng: np.random.Generator
) -> tuple[Floats, NDArray[np.str_]]:
    """Make these shares of the beats early, never two running; return RR and each beat's kind.

    The pause after a ventricular beat is compensatory. An atrial beat resets the sinus node.
    """
    kind = np.full(len(rr), NORMAL)
    places = rng.permutation(np.arange(1, len(rr) - 1, 2))
    counts = np.cumsum([round(ventricular * len(rr)), round(atrial * len(rr))])
    kind[places[: counts[1]]] = ATRIAL
    kind[places[: counts[0]]] = VENTRICULAR
    early = np.where(kind == NORMAL, 0.0, rr * (1 - rng.uniform(*COUPLING_RANGE, len(rr))))
    return rr - early + np.roll(early * (kind == VENTRICULAR), 1), kind


def _flutter_rhythm(
    duration: float, rate: float, hold: float, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return when each flutter wave starts and when each beat comes, to beyond `duration`.

    `rate` is in waves a minute. A block is drawn anew after `hold` seconds, or after each beat.
    """
    steady = np.arange(-2.0, 1.05 * duration + 5.0, 60.0 / rate)
    drift = DRIFT_SHARE * np.sin(2 * np.pi * (steady / DRIFT_PERIOD_S + rng.random()))
    waves = steady + np.cumsum(drift) * 60.0 / rate
    blocks = rng.choice(WAVES_TO_A_BEAT, len(waves))
    runs = np.maximum(np.rint(hold * rate / 60.0 / blocks), 1).astype(int)
    conducted = np.cumsum(np.repeat(blocks, np.minimum(runs, len(waves)))[: len(waves)])
    beats = waves[conducted[conducted < len(waves)]] + rng.random() * 60.0 / rate
    return waves, beats + rng.normal(0.0, CONDUCTION_SD_S, len(beats))
