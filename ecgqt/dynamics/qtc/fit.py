"""Choose a correction, and know when not to fit one."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ecgqt.beats import LONG_GAP_S, QT_RANGE_S
from ecgqt.dynamics.memory import HISTORY_S, MovingAverage
from ecgqt.dynamics.qtc.corrections import ALIASES, CORRECTIONS, FORMULAS, LADDER, FitOptions
from ecgqt.dynamics.qtc.individual import Correction
from ecgqt.dynamics.qtc.result import QTcFit, correct
from ecgqt.dynamics.series import Series, check_series
from ecgqt.dynamics.weights import without_spikes
from ecgqt.errors import InputError

EDGE_ALLOWANCE_MINUTES = 0.1  # chosen by eye: a recording loses a beat or two at its ends
LEAST_MEASURED_SHARE = 0.5  # chosen by eye: of the minutes needed, this must have a QT
LEAST_BEATS = 30  # with a QT; chosen by eye
CONSTANT_RR_SD_S = 0.002  # of the ten-beat mean, and so 0.3 ms of QT; chosen by eye
NEAR_CONSTANT_RR_SD_S = 0.015  # the same, and so 2 ms of QT; chosen by eye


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
    options = FitOptions(method=method, weighted=weighted, family=family, memory=memory)
    return fit_series(check_series(qt, rr, restart, repaired), options)


def fit_series(series: Series, options: FitOptions) -> QTcFit:
    """`fit_qtc`, on beats and options that have been checked."""
    if options.method == "auto":
        fit = _fit_auto(series, options)
    elif options.row.formula:
        fit = _use_formula(series, ALIASES.get(options.method, options.method), [])
    else:
        fit = _fit_named(series, options)
    return replace(fit, notes=(*fit.notes, *_gaps(series)))


def _use_formula(series: Series, method: str, notes: list[str]) -> QTcFit:
    return correct(Correction(method, MovingAverage(), FORMULAS[method]), series, notes)


def _fit_auto(series: Series, options: FitOptions) -> QTcFit:
    obstacle = _too_short(series, LADDER[-1]) or _too_steady(_rate_spread(series))
    if obstacle:
        return _use_formula(series, "fridericia", [f"Used Fridericia's formula: {obstacle}."])
    reason = f"there are {series.rr.sum() / 60:.1f} minutes of beats and the rate varies"
    rejections: list[str] = []
    for method in LADDER:
        if shortfall := _too_short(series, method):
            reason = shortfall
            continue
        fitted, description = options.fit(method, series), CORRECTIONS[method].in_auto
        if not fitted.faults:
            notes = [f"Used {description}: {reason}.", *rejections, *fitted.notes]
            return correct(fitted.correction, series, notes)
        rejections.append(f"Rejected {description}: {' and '.join(fitted.faults)}.")
        reason = "a richer model did not hold"
    note = "Used Fridericia's formula: no individual fit held."
    return _use_formula(series, "fridericia", [note, *rejections])


def _fit_named(series: Series, options: FitOptions) -> QTcFit:
    method = options.method
    series, rejected = series.with_valid_history() if options.row.needs_history else (series, [])
    cure = "use method='auto' or a fixed formula such as 'fridericia'"
    if shortfall := _too_few(series):
        raise InputError(f"method={method!r} cannot be fitted: {shortfall}; {cure}.")
    spread = _rate_spread(series)
    if spread < CONSTANT_RR_SD_S:
        raise InputError(f"method={method!r} needs a change of rate, but RR is constant; {cure}.")
    # Over a narrow range of RR a curve can run away, until its arithmetic overflows.
    runaway = InputError(f"method={method!r} gives an impossible QTc on these beats; {cure}.")
    try:
        with np.errstate(all="ignore"):
            fitted = options.fit(method, series)
            doubts = [_too_short(series, method), _too_steady(spread), *fitted.faults]
            notes = [f"This fit is unreliable: {doubt}." for doubt in doubts if doubt]
            fit = correct(fitted.correction, series, notes + rejected + fitted.notes)
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        raise runaway from error
    shortest, longest = QT_RANGE_S
    if not shortest < fit.mean < longest:
        raise runaway
    return fit


def _gaps(series: Series) -> list[str]:
    notes = []
    if restarts := np.count_nonzero(series.restart[1:]):
        notes.append(
            f"After each gap ({restarts}) the rate before is unknown and was taken as steady, "
            "so the next minutes of QTc are less sure."
        )
    if long := np.count_nonzero(series.rr >= LONG_GAP_S):
        notes.append(
            f"RR intervals of {LONG_GAP_S:.0f} s or more ({long}) were taken as real, and distort "
            "QTc; if they are gaps, give a usual RR there and mark them with restart."
        )
    time = np.concatenate(([0.0], np.cumsum(series.rr)))
    beats = np.flatnonzero(series.measured)
    unmeasured = time[np.append(beats, series.rr.size)] - time[np.append(0, beats + 1)]
    if unmeasured.max() >= HISTORY_S:
        notes.append(
            f"The longest gap without a QT lasts {unmeasured.max() / 60:.0f} minutes; "
            "QTc says nothing about it."
        )
    return notes


def _too_few(series: Series) -> str | None:
    if series.measured_qt.size >= LEAST_BEATS:
        return None
    return f"too few beats have a QT ({series.measured_qt.size}; it takes {LEAST_BEATS})"


def _too_short(series: Series, name: str) -> str | None:
    method, minutes = CORRECTIONS[name], series.rr.sum() / 60
    goal = f"too short for {method.in_auto or repr(name)}, which takes {method.minutes} minutes"
    if minutes < method.minutes - EDGE_ALLOWANCE_MINUTES:
        return f"the recording ({minutes:.1f} minutes) is {goal}"
    measured = series.rr[series.measured].sum() / 60
    if measured < LEAST_MEASURED_SHARE * method.minutes:
        return f"the part with a QT ({measured:.1f} minutes) is {goal}"
    return _too_few(series)


def _rate_spread(series: Series) -> float:
    averaged = MovingAverage()(without_spikes(series.rr), series.restart)
    return float(np.std(averaged[series.measured]))


def _too_steady(spread: float) -> str | None:
    if spread >= NEAR_CONSTANT_RR_SD_S:
        return None
    return f"RR is nearly constant (its ten-beat mean has an SD of {1000 * spread:.0f} ms)"
