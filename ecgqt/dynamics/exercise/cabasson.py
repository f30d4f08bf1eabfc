"""The fast and the slow adaptation of QT to RR (Cabasson 2012)."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ecgqt._display import Shown
from ecgqt._types import Floats
from ecgqt.dynamics.exercise.cabasson_filters import A_GRID, C_GRID, LOOSEST_A, Adaptation, Estimate
from ecgqt.dynamics.exercise.phases import find_phases
from ecgqt.dynamics.series import Series, check_series
from ecgqt.errors import InputError

LEAST_BEATS = 60  # with a QT: ten for each unknown
LEAST_RR_SD = 0.001  # s: less is the jitter of a pacemaker or a detector
LEAST_TREND_RANGE = 0.1  # of the mean RR: with less, QT's own drift decides c
LOOSEST_C = 0.25  # standard error, as a share of 1 - c
LEAST_TIME_CONSTANTS = 3  # in the longest run of beats
NOTED_MISSING_SHARE = 0.2
POOR_NMSE = 1e-3  # an RMS error of 3% of QT; the paper's worst is 1.49e-4
TRANSIENT_BEATS = 30  # left out as the load begins: section IV-B

Spans = Mapping[str, tuple[int, int]]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FastSlowFit(Shown):
    """Cabasson's model, fitted to one series.

    Attributes
    ----------
    a, c : float
        The slope of the restitution curve (Eq. 8), and the pole of the slow filter (Eq. 9).
        This `c` is near 1: it answers to ``1 - c`` of `fit_qtc`.
    a_error, c_error : float
        Their approximate standard errors, if the model holds.
    nmse : float
        Eq. 11, over the beats that have a QT.
    predicted : ndarray
        The model's QT for every beat, in s.
    a_by_beat : ndarray
        `a` in a window of 201 beats around each beat; NaN where the data do not fix it.
    drive : {"variability", "split", "whole", "mixed"}
        What drives the filters: see `fit_fast_slow`.
    beats : int
        How many beats have a QT.
    mean_rr : float
        In s.
    span : tuple of int
        The first beat, and one past the last, in the series given.
    pieces : dict of str to FastSlowFit
        The fit of each phase, if `phases` was given.
    piecewise_nmse : float or None
        Eq. 11 over all the pieces.
    notes : tuple of str
        Cautions.
    """

    a: float
    c: float
    a_error: float
    c_error: float
    nmse: float
    predicted: Floats
    a_by_beat: Floats
    drive: str
    beats: int
    mean_rr: float
    span: tuple[int, int]
    pieces: dict[str, "FastSlowFit"] = field(default_factory=dict)
    piecewise_nmse: float | None = None
    notes: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Return the headline figures, ready for JSON."""
        plain = ("a", "c", "a_error", "c_error", "nmse", "drive", "beats", "piecewise_nmse")
        return {name: getattr(self, name) for name in plain} | {
            "mean_rr_ms": self.mean_rr * 1e3,
            "span": list(self.span),
            "pieces": {name: piece.to_dict() for name, piece in self.pieces.items()},
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        figures = f"a {self.a:.3f}, c {self.c:.4f}, NMSE {self.nmse:.2e}"
        return f"<FastSlowFit: {figures}, {len(self.notes)} notes>"


def fit_fast_slow(
    qt: ArrayLike,
    rr: ArrayLike,
    *,
    restart: ArrayLike | None = None,
    phases: Spans | Literal["auto"] | None = None,
    joint: bool = True,
) -> FastSlowFit:
    """Fit QT as the sum of a fast and a slow response to RR.

    Follows Cabasson, Meste and Vesin, IEEE Trans Biomed Eng 59:956 (2012), Eqs. 8, 9 and 11, with
    initial conditions by least squares. The paper's RR(n) is ``rr[n + 1]`` here.

    Parameters
    ----------
    qt, rr : array_like
        Each beat's QT (NaN if missing) and the interval before it, in s.
    restart : array_like of bool, optional
        True on the first beat after a gap, where both filters get new initial conditions.
    phases : "auto" or dict, optional
        Also fit piece by piece. "auto" finds rest, exercise and recovery; a dict goes from a name
        to its first beat and one past its last.
    joint : bool
        False is the paper: `a` from the variability of QT, then `c` from its trend. That biases
        `c`, so by default both are then refined against QT itself. The refinement picks what
        drives the filters: the "variability" of RR and RR; variability and trend ("split"); the
        "whole" RR for both (Eq. 5); or the first, with a fitted fast share of the trend ("mixed").

    Raises
    ------
    InputError
        If fewer than 60 beats have a QT, RR does not vary, or "auto" finds no exercise.
    """
    series = check_series(qt, rr, restart)
    whole = _fit(series, (0, series.rr.size), joint)
    if phases is None:
        return whole
    spans, notes = _spans(series, phases)
    pieces, error, size = {}, 0.0, 0.0
    for name, span in spans.items():
        try:
            pieces[name] = piece = _fit(series, span, joint)
        except InputError as refusal:
            notes.append(f"The phase {name!r} was not fitted. {refusal}")
            continue
        energy = float(np.nansum(series.qt[slice(*span)] ** 2))
        error, size = error + piece.nmse * energy, size + energy
        notes += [f"In the phase {name!r}: {note}" for note in piece.notes]
    nmse = error / size if pieces else None
    return replace(whole, pieces=pieces, piecewise_nmse=nmse, notes=(*whole.notes, *notes))


def _spans(series: Series, phases: Spans | str) -> tuple[Spans, list[str]]:
    size = series.rr.size
    if isinstance(phases, Mapping):
        return {name: _checked_span(name, span, size) for name, span in phases.items()}, []
    if not isinstance(phases, str) or phases != "auto":
        raise InputError("phases must be 'auto', or a dict such as {'rest': (0, 420)} of beats.")
    time = np.cumsum(series.rr) - series.rr[0]
    found = find_phases(time, series.rr)
    load, peak = np.searchsorted(time, found.time[[found.load, found.peak]]).tolist()
    margin = TRANSIENT_BEATS // 2
    rest, exercise = (0, max(load - margin, 0)), (min(load + margin, peak), peak)
    return {"rest": rest, "exercise": exercise, "recovery": (peak, size)}, list(found.notes)


def _checked_span(name: str, span: object, size: int) -> tuple[int, int]:
    match span:
        case [Integral() as start, Integral() as stop] if 0 <= int(start) < int(stop) <= size:
            return int(start), int(stop)
    raise InputError(
        f"The phase {name!r} is {span!r}; give its first beat and one past its last, as whole "
        f"numbers from 0 to {size}."
    )


def _fit(whole: Series, span: tuple[int, int], joint: bool) -> FastSlowFit:
    rows = slice(*span)
    series = Series(whole.qt[rows], whole.rr[rows], whole.restart[rows])
    beats = series.measured_qt.size
    needed = LEAST_BEATS + 2 * int(series.restart[1:].sum())  # two initial conditions a gap
    if beats < needed:
        raise InputError(f"Only {beats} beats have a QT; Cabasson's model needs {needed} or more.")
    if series.rr[series.measured].std() < LEAST_RR_SD:
        raise InputError("RR does not vary, so QT has nothing to adapt to; give a change of rate.")
    model = Adaptation(series)
    estimate = model.fit_jointly() if joint else model.fit_in_two_steps()
    nmse = float(np.nansum((series.qt - estimate.predicted) ** 2) / np.nansum(series.qt**2))
    return FastSlowFit(
        a=estimate.a,
        c=estimate.c,
        a_error=estimate.a_error,
        c_error=estimate.c_error,
        nmse=nmse,
        predicted=estimate.predicted,
        a_by_beat=model.follow_a(estimate),
        drive=estimate.drive.value,
        beats=beats,
        mean_rr=float(series.rr.mean()),
        span=span,
        notes=_cautions(model, estimate, nmse),
    )


def _cautions(model: Adaptation, estimate: Estimate, nmse: float) -> tuple[str, ...]:
    a, c, series = estimate.a, estimate.c, model.series
    trend, missing = model.rr_trend[series.measured], 1 - series.measured.mean()
    longest = max(run.stop - run.start for run in model.runs)
    doubts_of_c = {
        "heart rate hardly changes": np.ptp(trend) < LEAST_TREND_RANGE * trend.mean(),
        "it is at an end of its range": np.isclose(c, C_GRID[[0, -1]], rtol=0, atol=1e-5).any(),
        "the series is too short for so slow a response": longest * (1 - c) < LEAST_TIME_CONSTANTS,
        "its standard error is large": estimate.c_error > LOOSEST_C * (1 - c),
    }
    doubts_of_a = {
        "RR varies too little from beat to beat": estimate.a_error > LOOSEST_A,
        "it is at an end of its range": np.isclose(abs(a), A_GRID[-1], atol=1e-3),
        "it is negative, which no restitution curve gives": a < -2 * estimate.a_error,
    }
    others = {
        "The recording has gaps; both filters start afresh after each.": len(model.runs) > 1,
        f"{missing:.0%} of the beats have no QT.": missing > NOTED_MISSING_SHARE,
        f"The model fits poorly (NMSE {nmse:.1e}); look for wrong QTs.": nmse > POOR_NMSE,
    }
    notes = [
        f"Do not rely on {name}: {next(filter(doubts.get, doubts))}."
        for name, doubts in (("a", doubts_of_a), ("c", doubts_of_c))
        if any(doubts.values())
    ]
    return (*notes, *filter(others.get, others))
