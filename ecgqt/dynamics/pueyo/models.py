"""The methods that choose among fixed regression models: Pueyo's, its ARX form, and Veski's."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ecgqt._types import Floats
from ecgqt.dynamics.curves import MODELS, ModelCurve
from ecgqt.dynamics.jacquemet.memory_search import find_memory
from ecgqt.dynamics.jacquemet.optimiser import Solution, optimise
from ecgqt.dynamics.memory import HISTORY, Memory, TimeAverage, past_weights
from ecgqt.dynamics.pueyo.profile import FREEDOMS, ProfileSolver
from ecgqt.dynamics.pueyo.regression import LeastSquares, least_squares, regression
from ecgqt.dynamics.qtc.individual import Individual, assess
from ecgqt.dynamics.series import Series
from ecgqt.dynamics.weights import stray_weights

MODELS_OF = {"pueyo": tuple(MODELS), "pueyo_arx": tuple(MODELS), "veski": tuple(MODELS)[:6]}
VESKI_WINDOW = 60.0  # s (Veski 2010, section 2.3)
MAX_PROFILE_BEATS = 1000  # 300 s at 200 bpm; the solver's time grows with the cube of this
LEAST_WITHIN_HISTORY = 0.9  # share of an exponential memory that the profile must have room for


@dataclass(frozen=True, eq=False)
class _Search:
    """The beats that memories are judged on, and how a model finds its own."""

    series: Series
    trust: Floats
    memory_of: Callable[[str], Memory]
    notes: list[str]


def fit_model(series: Series, method: str, family: str | None, unit: str) -> Individual:
    """Fit each of the method's models with its own best memory, and keep the least residual."""
    search, notes = _prepare(series, method, unit), []
    memories = {
        name: search.memory_of(name) for name in ([family] if family else MODELS_OF[method])
    }
    regressions = {
        name: regression(
            name,
            _regress(search.series, search.trust, name, memory),
            series.measured_qt,
            series.measured_rr(memory),
        )
        for name, memory in memories.items()
    }
    winner = min(regressions, key=lambda name: regressions[name].residual)
    best, even = regressions[winner], np.ones(search.trust.size)
    curve = ModelCurve(winner, best.correction_alpha)
    additive = curve.additive(best.qtc)
    solution = Solution(series, memories[winner], method != "veski", additive, False, even, even)
    if strays := np.count_nonzero(stray_weights(solution.qtc) < 1):
        notes.append(
            f"Stray beats ({strays} of {even.size}) count in full towards zero correlation, "
            "as in the paper, and may bend the correction."
        )
    fitted = assess(method, solution, search.notes + notes)
    # The paper's intervals of alpha and beta would be those of the additive twin.
    confidence = {
        name: interval
        for name, interval in fitted.correction.confidence.items()
        if name not in ("alpha", "beta") or not MODELS[winner].link
    }
    correction = replace(
        fitted.correction, curve=curve, regressions=regressions, confidence=confidence
    )
    return replace(fitted, correction=correction)


def _prepare(series: Series, method: str, unit: str) -> _Search:
    if method == "veski":
        return _Search(series, np.ones(series.measured_qt.size), _veski_memory, [])
    # Jacquemet's fit finds the valley, the stray QTs and the false RRs.
    first = optimise(series, ("lin", "pow"), None, weighted=False, unit=unit)[0]
    if method == "pueyo":
        return _prepare_profile(first)
    return _Search(first.series, first.trust, partial(_refined_memory, first, unit), [])


def _veski_memory(family: str) -> Memory:
    return TimeAverage(VESKI_WINDOW)


def _refined_memory(first: Solution, unit: str, family: str) -> Memory:
    def error(memory: Memory) -> float:
        return _regress(first.series, first.trust, family, memory).variance

    return find_memory(error, unit, first.memory)


def _prepare_profile(first: Solution) -> _Search:
    series, mean_rr, notes = first.series, float(first.series.rr.mean()), []
    beats = round(HISTORY / mean_rr)
    if beats > MAX_PROFILE_BEATS:
        beats = MAX_PROFILE_BEATS
        notes.append(
            f"The profile covers {beats} beats, only {beats * mean_rr:.0f} s at this rate."
        )
    start = np.pad(past_weights(first.memory, mean_rr), (0, beats))[:beats]
    family = min(
        MODELS, key=lambda name: _regress(series, first.trust, name, first.memory).variance
    )
    solver = ProfileSolver.around(start / start.sum(), family, series, first.trust)
    if solver.freedom == FREEDOMS[0]:
        notes.append(
            "The profile was kept close to a fast response and an exponential tail, "
            "because no freer one predicts held-out beats better."
        )
    if start.sum() < LEAST_WITHIN_HISTORY:
        notes.append(
            f"QT seems to adapt for longer than the profile's {HISTORY:.0f} s, or to drift, "
            "so the lag is not to be trusted."
        )
    return _Search(series, first.trust, solver.solve, notes)


def _regress(series: Series, trust: Floats, family: str, memory: Memory) -> LeastSquares:
    return least_squares(family, series.measured_qt, series.measured_rr(memory), trust)
