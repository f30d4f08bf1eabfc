"""The QT-RR hysteresis index of an exercise test (Varadarajan 2009)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from ecgqt._display import Shown
from ecgqt._types import Floats, Mask
from ecgqt.beats import Beats
from ecgqt.dynamics.exercise.phases import RECOVERED_SHARE, Phases, find_phases, slow_trend
from ecgqt.dynamics.series import Series, check_series
from ecgqt.errors import InputError

NOISE_TOLERANCE = 0.2  # share of the least noise; Varadarajan 2009, section 3
STAGE_SAMPLES = 84  # K, 12 s at 7 Hz; Varadarajan 2009, section 3
HISTORY_SAMPLES = 7  # M, 1 s; Varadarajan 2009, section 3
LMS_STEP = 0.3  # mu; Varadarajan 2009, section 3
LMS_PASSES = 10  # over each stage, with the step divided by the number of the pass; numerical
LEAST_RR_POWER = 1e-8  # s^2; numerical: an RR that varies less than this explains nothing
NOISE_FLOOR_S = 1e-4  # chosen by eye: leads quieter than this are equally good
STATIC_CURVE_TERMS = 3  # a parabola in ln RR; chosen by eye
LEAST_MEASURED_SHARE = 0.5  # of the beats of the exercise; chosen by eye
LONGEST_HOLE_S = 120.0  # chosen by eye: about one period of the trend
NOTED_HOLE_S = 20.0  # chosen by eye
LEAST_QT_RANGE_S = 0.005  # chosen by eye: in a lower box the index is a ratio of noise to noise
NEGLIGIBLE_INDEX = 0.02  # chosen by eye
NOTED_SPREAD = 0.1  # of the index, among the selected leads; chosen by eye


@dataclass(frozen=True, eq=False, repr=False)
class Loop:
    """One lead's trends at 7 Hz, in s, from the closing line through sample `peak` and back."""

    time: Floats
    rr: Floats
    qt: Floats
    peak: int

    @property
    def signed_index(self) -> float:
        """Area over bounding box; positive if QT is longer under load than in recovery."""
        area = (self.rr - np.roll(self.rr, -1)) @ (self.qt + np.roll(self.qt, -1)) / 2
        return float(area / (np.ptp(self.rr) * np.ptp(self.qt)))

    def __repr__(self) -> str:
        return f"<Loop: {self.time[0]:.0f} to {self.time[-1]:.0f} s>"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Hysteresis(Shown):
    """The hysteresis of one exercise test.

    Attributes
    ----------
    index : float
        The median over the selected leads, 0 to 1. The paper prints it times 1000.
    selected : list of str
        The leads quiet enough to count, in the order given.
    per_lead, noise : dict of str to float
        Each lead's index, and its LMS noise figure in s. NaN for a lead that was left out.
    loops : dict of str to Loop
        The loop of each lead that has one.
    load_start, peak, recovery_end : float
        In s: on the clock of `Beats.r` if `Beats` were given, or else from the first beat.
    closing_rr : float
        The RR at which the loops are closed, in s.
    notes : tuple of str
        Cautions, and why any lead was left out.
    """

    index: float
    selected: list[str]
    per_lead: dict[str, float]
    noise: dict[str, float]
    loops: dict[str, Loop]
    load_start: float
    peak: float
    recovery_end: float
    closing_rr: float
    notes: tuple[str, ...]

    @property
    def relative_noise(self) -> dict[str, float]:
        """The paper's L_norm: each lead's noise above the quietest lead's, as a share of that."""
        return _relative(self.noise)

    def to_dict(self) -> dict[str, Any]:
        """Return the headline figures, ready for JSON; a lead that was left out has None."""
        relative = self.relative_noise
        figures = {
            name: {
                "index": self.per_lead[name],
                "noise_ms": self.noise[name] * 1e3,
                "relative_noise": relative[name],
            }
            for name in self.loops
        }
        return {
            "index": self.index,
            "selected": list(self.selected),
            "leads": {name: figures.get(name) for name in self.per_lead},
            "load_start_s": self.load_start,
            "peak_s": self.peak,
            "recovery_end_s": self.recovery_end,
            "closing_rr_ms": self.closing_rr * 1e3,
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        leads = f"{len(self.selected)} of {len(self.per_lead)} leads"
        return f"<Hysteresis: index {self.index:.3f} from {leads}, {len(self.notes)} notes>"


def hysteresis_index(
    qt_by_lead: Mapping[str, ArrayLike | Beats],
    rr: ArrayLike | None = None,
    *,
    restart: ArrayLike | None = None,
    tolerance: float = NOISE_TOLERANCE,
) -> Hysteresis:
    """Measure how far QT lags RR through load and recovery, on the quietest leads.

    Follows Varadarajan et al., Computers in Cardiology (2009), sections 2 and 3. Departures: the
    LMS filter is normalised and run to convergence; load and recovery are found from RR; and
    the static QT-RR curve bypasses the low-pass, which would otherwise bend it into a loop.

    Parameters
    ----------
    qt_by_lead : dict
        From lead name to QT in s (NaN for a missing beat), or the result of `measure_leads`.
    rr : array_like
        The interval before each beat, in s. `Beats` bring their own.
    restart : array_like of bool, optional
        True on the first beat after a gap. `Beats` bring their own.
    tolerance : float
        A lead is selected if its noise exceeds the quietest lead's by less than this share.

    Raises
    ------
    InputError
        If there is no load and recovery, or no lead has a QT through them.
    """
    if not tolerance > 0:
        raise InputError(f"tolerance={tolerance!r} would select no lead; give a share above 0.")
    leads, beat_time = _checked_leads(qt_by_lead, rr, restart)
    shared = next(iter(leads.values()))
    phases = find_phases(beat_time, shared.rr)
    closing_rr, span, notes = _close_loop(phases)
    loops, noise, left_out = _measure_leads(leads, beat_time, phases, span)
    left_out |= {name: "no beat has a QT" for name in qt_by_lead if name not in leads}
    if not loops:
        name, cause = next(iter(left_out.items()))
        raise InputError(
            f"No lead has a usable QT through load and recovery (in {name}, {cause}); "
            "check the signal around peak exercise."
        )
    selected = [name for name, excess in _relative(noise).items() if excess < tolerance]
    notes += [f"Lead {name} was left out: {cause}." for name, cause in left_out.items()]
    notes += _gap_notes([leads[name] for name in selected], beat_time, phases.time[span])
    notes += _loop_notes([loops[name].signed_index for name in selected])
    # Only a loop that winds twice can exceed its box.
    indices = {name: min(abs(loop.signed_index), 1.0) for name, loop in loops.items()}
    return Hysteresis(
        index=float(np.median([indices[name] for name in selected])),
        selected=selected,
        per_lead={name: indices.get(name, math.nan) for name in qt_by_lead},
        noise={name: noise.get(name, math.nan) for name in qt_by_lead},
        loops=loops,
        load_start=float(phases.time[phases.load]),
        peak=float(phases.time[phases.peak]),
        recovery_end=float(phases.time[phases.recovery]),
        closing_rr=closing_rr,
        notes=(*phases.notes, *notes),
    )


def _checked_leads(
    qt_by_lead: Mapping[str, ArrayLike | Beats], rr: ArrayLike | None, restart: ArrayLike | None
) -> tuple[dict[str, Series], Floats]:
    """Return the leads that have any QT, and the time of each beat."""
    if not isinstance(qt_by_lead, Mapping):
        raise InputError("qt_by_lead must be a dict from lead name to QT, such as {'V5': qt}.")
    beats = next((lead for lead in qt_by_lead.values() if isinstance(lead, Beats)), None)
    if beats is not None:
        rr, restart = beats.rr if rr is None else rr, beats.restart if restart is None else restart
    if rr is None:
        raise InputError("rr is missing; give the interval before each beat, in seconds.")
    leads = {}
    for name, lead in qt_by_lead.items():
        qt = lead.qt if isinstance(lead, Beats) else lead
        try:
            if not _is_blank(qt):
                leads[name] = check_series(qt, rr, restart)
        except InputError as error:
            raise InputError(f"Lead {name}: {error}") from None
    if not leads:
        raise InputError("No lead has a QT; give at least one that has.")
    intervals = next(iter(leads.values())).rr
    return leads, np.cumsum(intervals) - intervals[0] if beats is None else beats.r


def _is_blank(qt: ArrayLike) -> bool:
    try:
        return bool(np.isnan(np.ma.asarray(qt, dtype=float).filled(np.nan)).all())
    except (TypeError, ValueError):
        return False  # `check_series` names the cause


def _close_loop(phases: Phases) -> tuple[float, slice, list[str]]:
    """Return the closing RR, the samples between its two crossings, and any caution."""
    closing, notes = RECOVERED_SHARE * phases.recovered_rr, []
    if closing >= phases.rr[phases.rest]:
        closing = RECOVERED_SHARE * float(phases.rr[phases.rest])
        notes.append("RR recovers beyond its start, so the loop is closed at 95% of the first RR.")
    outside = np.flatnonzero(phases.rr >= closing)
    after = np.searchsorted(outside, phases.peak)
    return closing, slice(outside[after - 1], outside[after] + 1), notes


def _measure_leads(
    leads: dict[str, Series], beat_time: Floats, phases: Phases, span: slice
) -> tuple[dict[str, Loop], dict[str, float], dict[str, str]]:
    """Return the loop and the noise of each usable lead, and the fault of each other."""
    time = phases.time[min(phases.load, span.start) : max(phases.recovery, span.stop)]
    loops, noise, left_out = {}, {}, {}
    for name, lead in leads.items():
        measured = np.interp(time, beat_time, lead.measured).round() == 1  # at the nearest beat
        hole = _longest_hole(lead.measured, beat_time, phases.time[span])
        if measured.mean() < LEAST_MEASURED_SHARE:
            left_out[name] = f"only {measured.mean():.0%} of the exercise has a QT"
        elif hole > LONGEST_HOLE_S:
            left_out[name] = f"{hole:.0f} s of the exercise pass without a QT"
        elif np.ptp(trend := _qt_trend(lead, beat_time, phases)[span]) < LEAST_QT_RANGE_S:
            left_out[name] = "QT does not change with the load"
        else:
            loops[name] = Loop(phases.time[span], phases.rr[span], trend, phases.peak - span.start)
            qt = np.interp(time, beat_time[lead.measured], lead.measured_qt)
            rr = np.interp(time, beat_time[lead.measured], lead.rr[lead.measured])
            noise[name] = _lms_noise(qt, measured, rr)
    return loops, noise, left_out


def _qt_trend(lead: Series, beat_time: Floats, phases: Phases) -> Floats:
    """Low-pass only what a static curve leaves: the mean of a curve lies off the curve."""
    powers = np.vander(np.log(lead.rr[lead.measured]), STATIC_CURVE_TERMS)
    curve = np.linalg.lstsq(powers, lead.measured_qt, rcond=None)[0]
    rest = np.interp(phases.time, beat_time[lead.measured], lead.measured_qt - powers @ curve)
    return np.asarray(np.polyval(curve, np.log(phases.rr)) + slow_trend(rest))


def _longest_hole(measured: Mask, beat_time: Floats, time: Floats) -> float:
    edges = np.concatenate(([time[0]], beat_time[measured], [time[-1]]))
    return float(np.diff(np.clip(edges, time[0], time[-1])).max())


def _relative(noise: dict[str, float]) -> dict[str, float]:
    floored = np.maximum(list(noise.values()), NOISE_FLOOR_S)
    return dict(zip(noise, (floored / np.nanmin(floored) - 1).tolist(), strict=True))


def _gap_notes(leads: list[Series], beat_time: Floats, time: Floats) -> list[str]:
    notes = []
    if leads[0].restart[1:].any():
        notes.append("The recording has gaps; the trends run across them, which can bend the loop.")
    hole = max(_longest_hole(lead.measured, beat_time, time) for lead in leads)
    if hole > NOTED_HOLE_S:
        notes.append(f"A selected lead has no QT for {hole:.0f} s; its loop is bridged there.")
    return notes


def _loop_notes(signed: list[float]) -> list[str]:
    notes = []
    if np.median(signed) < -NEGLIGIBLE_INDEX:
        notes.append("The loop runs backwards (QT is shorter under load), so it is not a lag.")
    if np.ptp(signed) > NOTED_SPREAD:
        notes.append(f"The selected leads disagree: their indices span {np.ptp(signed):.2f}.")
    return notes


def _lms_noise(qt: Floats, measured: Mask, rr: Floats) -> float:
    """The QT that recent RR cannot explain (section 2): the stages' mean RMS error, in s.

    Three things differ from the paper. The step is divided by the stage's greatest input power,
    as the plain one diverges above RR = 0.976 s. Each stage's means are removed. And the error is
    that of the converged weights: on the way from zero it is the size of QT, in every lead alike.
    Only `measured` samples fill the stages, or a lead would look quiet for its gaps.
    """
    stages = max(measured.sum() // STAGE_SAMPLES, 1)
    samples = np.flatnonzero(measured)[: stages * STAGE_SAMPLES].reshape(stages, -1)
    history = sliding_window_view(np.pad(rr, (HISTORY_SAMPLES - 1, 0), "edge"), HISTORY_SAMPLES)
    inputs, target = (x - x.mean(axis=1, keepdims=True) for x in (history[samples], qt[samples]))
    step = LMS_STEP / ((inputs**2).sum(axis=2).max(axis=1) + LEAST_RR_POWER)
    weights = np.zeros((stages, HISTORY_SAMPLES))
    for number in range(1, LMS_PASSES + 1):
        for n in range(samples.shape[1]):
            error = target[:, n] - (weights * inputs[:, n]).sum(axis=1)
            weights += (step / number * error)[:, None] * inputs[:, n]
    return float((target - np.einsum("snm,sm->sn", inputs, weights)).std(axis=1).mean())
