"""Choose a correction, and know when not to fit one."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ecgqt.beats import QT_RANGE_S
from ecgqt.dynamics.curves import FAMILIES, FORMULAS
from ecgqt.dynamics.memory import HISTORY, MovingAverage
from ecgqt.dynamics.pueyo.models import MODELS_OF, fit_model
from ecgqt.dynamics.qtc.correction import Correction
from ecgqt.dynamics.qtc.individual import Individual, fit_individual
from ecgqt.dynamics.qtc.result import QTcFit, correct
from ecgqt.dynamics.series import Series, check_series
from ecgqt.dynamics.weights import without_spikes
from ecgqt.errors import InputError, require_choice

# Minutes that each individual method needs (Jacquemet 2011, section 5). Pueyo and Veski
# used whole days; theirs are those of Jacquemet's fitted and fixed memory.
MINUTES_NEEDED = {
    "jacquemet": 10,
    "halamek": 10,
    "fixed_memory": 5,
    "karjalainen": 2,
    "pueyo": 10,
    "pueyo_arx": 10,
    "veski": 5,
}
# What "auto" tries, in this order, before it settles for Fridericia.
LADDER = {
    "jacquemet": "the full model with an individual memory",
    "fixed_memory": "an individual curve with a fixed two-minute memory",
    "karjalainen": "an individual slope",
}
ALIASES = {"framingham": "sagie"}
METHODS = ("auto", *MINUTES_NEEDED, *FORMULAS, *ALIASES)
FAMILIES_OF = {
    **dict.fromkeys(("auto", "jacquemet", "fixed_memory"), tuple(FAMILIES)),
    **MODELS_OF,
}
STRAIGHT_METHODS = ("halamek", "karjalainen")
MEMORIES = ("beats", "seconds")
METHODS_WITH_MEMORY = ("auto", "jacquemet", "halamek", "fixed_memory", "pueyo_arx")

EDGE_ALLOWANCE = 0.1  # minutes: a ten-minute recording loses a beat or two at its ends
LEAST_MEASURED = 0.5  # share of the minutes needed that must have a QT
LEAST_BEATS = 30
# SD of the ten-beat mean RR, in s. At a slope of 0.15, these move QT by 0.3 and by 2 ms.
CONSTANT_RR = 0.002
NEAR_CONSTANT_RR = 0.015
LONG_GAP = 30.0  # s: in this time the rate, and QT with it, may have moved unseen


def fit_qtc(
    qt: ArrayLike,
    rr: ArrayLike,
    method: str = "auto",
    weighted: bool = True,
    family: str | None = None,
    *,
    memory: str = "beats",
    restart: ArrayLike | None = None,
    repaired: ArrayLike | None = None,
) -> QTcFit:
    """Correct QT to RR = 1 s, by a model fitted to this subject where the data allow.

    The model is that of Jacquemet et al. 2011, Physiol Meas 32:619, Eqs. 4-17. Unlike the
    paper, it caps the weights, down-weights stray beats, and extrapolates a bend only if the
    data show one.

    Parameters
    ----------
    qt
        Each beat's QT, in s. NaN leaves a beat out, while its RR still feeds the memory.
    rr
        The interval before each beat, in s.
    method
        ``"auto"`` takes the richest model that the data support (the paper's section 5).
        Individual: ``"jacquemet"`` (memory and curve), ``"halamek"`` (memory and line),
        ``"fixed_memory"`` (two-minute memory and curve), ``"karjalainen"`` (a slope).
        The best of fixed regression models, at zero correlation: ``"pueyo"`` (a profile of
        weights over 300 s, held smooth by cross-validation; Pueyo, Smetana, Laguna and
        Malik), ``"pueyo_arx"`` (the same models on Jacquemet's memory, his method vii)
        and ``"veski"`` (the mean RR of 60 s; Veski et al. 2010).
        Fixed: ``"bazett"``, ``"fridericia"``, ``"hodges"``, ``"sagie"`` or ``"framingham"``.
        The fixed formulas and Karjalainen use the mean of the last ten RR (section 4.5).
    weighted
        Give rare rates more weight (section 3.5), in ``"jacquemet"`` and ``"fixed_memory"``.
    family
        For the same two methods, one of ``"lin"``, ``"pow"``, ``"exp"``, ``"log"``, ``"atan"``,
        ``"tanh"``, ``"asinh"`` and ``"acosh"`` (Table 1). For ``"veski"``, one of
        ``"linear"``, ``"hyperbolic"``, ``"parabolic"``, ``"logarithmic"``, ``"shifted_log"`` and
        ``"exponential"``. For both of Pueyo's, also ``"arctan"``, ``"tanh"``, ``"asinh"`` and
        ``"acosh"``, with no gamma. By default the best is chosen.
    memory
        ``"seconds"`` replaces Jacquemet's memory, which fades beat by beat, with one that fades
        in time and has no separate fast response (Malik et al. 2008).
    restart
        True on the first beat after a long gap, where the memory starts afresh.
    repaired
        True where `rr` is not a measurement. ``"pueyo"`` rejects a beat that has only such
        intervals in the 300 s before it.

    Returns
    -------
    QTcFit
        Its `method` and `notes` say what was used, and why.

    Raises
    ------
    InputError
        If the intervals cannot be right, or an individual method is asked for by name with
        fewer than 30 QTs or a constant RR.
    """
    check_options(method, weighted, family, memory)
    series = check_series(qt, rr, restart, repaired)
    method = ALIASES.get(method, method)
    if method in FORMULAS:
        fit = _use_formula(series, method, [])
    elif method == "auto":
        fit = _fit_auto(series, weighted, family, memory)
    else:
        fit = _fit_named(series, method, weighted, family, memory)
    return replace(fit, notes=(*fit.notes, *_gaps(series)))


def check_options(
    method: str = "auto", weighted: bool = True, family: str | None = None, memory: str = "beats"
) -> None:
    """Raise `InputError` for options that `fit_qtc` would refuse, whatever the beats."""
    require_choice("method", method, METHODS)
    require_choice("weighted", weighted, (True, False))
    require_choice("memory", memory, MEMORIES)
    if method in FAMILIES_OF:
        require_choice("family", family, (None, *FAMILIES_OF[method]))
    elif family is not None and not (family == "lin" and method in STRAIGHT_METHODS):
        raise InputError(f"method={method!r} has its own curve; leave family out.")
    if memory != "beats" and method not in METHODS_WITH_MEMORY:
        raise InputError(f"method={method!r} has its own memory; leave memory out.")


def _use_formula(series: Series, method: str, notes: list[str]) -> QTcFit:
    return correct(Correction(method, MovingAverage(), FORMULAS[method]), series, notes)


def _fit_auto(series: Series, weighted: bool, family: str | None, unit: str) -> QTcFit:
    obstacle = _too_short(series, "karjalainen") or _too_steady(_rate_spread(series))
    if obstacle:
        return _use_formula(series, "fridericia", [f"Used Fridericia's formula: {obstacle}."])
    reason = f"there are {_minutes(series):.1f} minutes of beats and the rate varies"
    rejections: list[str] = []
    for method, description in LADDER.items():
        if shortfall := _too_short(series, method):
            reason = shortfall
            continue
        fitted = _fit(series, method, weighted, family, unit)
        if not fitted.faults:
            notes = [f"Used {description}: {reason}.", *rejections, *fitted.notes]
            return correct(fitted.correction, series, notes)
        rejections.append(f"Rejected {description}: {' and '.join(fitted.faults)}.")
        reason = "a richer model did not hold"
    note = "Used Fridericia's formula: no individual fit held."
    return _use_formula(series, "fridericia", [note, *rejections])


def _fit_named(
    series: Series, method: str, weighted: bool, family: str | None, unit: str
) -> QTcFit:
    series, rejected = series.with_valid_history() if method == "pueyo" else (series, [])
    cure = "use method='auto' or a fixed formula such as 'fridericia'"
    if shortfall := _too_few(series):
        raise InputError(f"method={method!r} cannot be fitted: {shortfall}; {cure}.")
    spread = _rate_spread(series)
    if spread < CONSTANT_RR:
        raise InputError(f"method={method!r} needs a change of rate, but RR is constant; {cure}.")
    # Over a narrow range of RR a curve can run away, until its arithmetic overflows.
    runaway = InputError(f"method={method!r} gives an impossible QTc on these beats; {cure}.")
    try:
        with np.errstate(all="ignore"):
            fitted = _fit(series, method, weighted, family, unit)
            doubts = [_too_short(series, method), _too_steady(spread), *fitted.faults]
            notes = [f"This fit is unreliable: {doubt}." for doubt in doubts if doubt]
            fit = correct(fitted.correction, series, notes + rejected + fitted.notes)
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        raise runaway from error
    if not QT_RANGE_S[0] < fit.mean < QT_RANGE_S[1]:
        raise runaway
    return fit


def _fit(series: Series, method: str, weighted: bool, family: str | None, unit: str) -> Individual:
    if method in MODELS_OF:
        return fit_model(series, method, family, unit)
    if method in STRAIGHT_METHODS:
        family, weighted = "lin", False
    return fit_individual(series, method, weighted, family, unit)


def _gaps(series: Series) -> list[str]:
    notes = []
    if restarts := np.count_nonzero(series.restart[1:]):
        notes.append(
            f"After each gap ({restarts}) the rate before is unknown and was taken as steady, "
            "so the next minutes of QTc are less sure."
        )
    if long := np.count_nonzero(series.rr >= LONG_GAP):
        notes.append(
            f"RR intervals of {LONG_GAP:.0f} s or more ({long}) were taken as real, and distort "
            "QTc; if they are gaps, give a usual RR there and mark them with restart."
        )
    time = np.concatenate(([0.0], np.cumsum(series.rr)))
    beats = np.flatnonzero(series.measured)
    unmeasured = time[np.append(beats, series.rr.size)] - time[np.append(0, beats + 1)]
    if unmeasured.max() >= HISTORY:
        notes.append(
            f"The longest gap without a QT lasts {unmeasured.max() / 60:.0f} minutes; "
            "QTc says nothing about it."
        )
    return notes


def _minutes(series: Series) -> float:
    return float(series.rr.sum()) / 60


def _too_few(series: Series) -> str | None:
    beats = series.measured_qt.size
    return (
        f"too few beats have a QT ({beats}; it takes {LEAST_BEATS})"
        if beats < LEAST_BEATS
        else None
    )


def _too_short(series: Series, method: str) -> str | None:
    needed = MINUTES_NEEDED[method]
    goal = f"too short for {LADDER.get(method, repr(method))}, which takes {needed} minutes"
    if _minutes(series) < needed - EDGE_ALLOWANCE:
        return f"the recording ({_minutes(series):.1f} minutes) is {goal}"
    measured = float(series.rr[series.measured].sum()) / 60
    if measured < LEAST_MEASURED * needed:
        return f"the part with a QT ({measured:.1f} minutes) is {goal}"
    return _too_few(series)


def _rate_spread(series: Series) -> float:
    averaged = MovingAverage()(without_spikes(series.rr), series.restart)
    return float(np.std(averaged[series.measured]))


def _too_steady(spread: float) -> str | None:
    if spread >= NEAR_CONSTANT_RR:
        return None
    return f"RR is nearly constant (its ten-beat mean has an SD of {1000 * spread:.0f} ms)"
