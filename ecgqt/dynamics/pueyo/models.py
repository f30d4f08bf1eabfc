"""The choice among Pueyo's regression models, each on its own best memory; Veski's is the same."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ecgqt._types import Floats
from ecgqt.dynamics.curves import MODELS, ModelCurve, Regression
from ecgqt.dynamics.jacquemet.memory_search import find_memory
from ecgqt.dynamics.jacquemet.optimiser import Solution, optimise
from ecgqt.dynamics.memory import HISTORY, Memory, past_weights
from ecgqt.dynamics.pueyo.profile import FREEDOMS, ProfileSolver
from ecgqt.dynamics.pueyo.regression import least_squares, regression
from ecgqt.dynamics.series import Series

MAX_PROFILE_BEATS = 1000  # for speed: 300 s at 200 bpm; the time grows with the cube of this
LEAST_WITHIN_HISTORY = 0.9  # share of a memory that the profile must have room for; chosen by eye


@dataclass(frozen=True, eq=False)
class Search:
    """The beats that memories are judged on, and how a model finds its own."""

    series: Series
    trust: Floats
    memory_of: Callable[[str], Memory]
    notes: Sequence[str] = ()

    def best(
        self, given: Series, families: tuple[str, ...]
    ) -> tuple[ModelCurve, Memory, dict[str, Regression]]:
        """The correction of `given` by the model of least residual, its memory, and all models."""
        memories, regressions = {}, {}
        for family in families:
            memories[family] = memory = self.memory_of(family)
            rr = self.series.measured_rr(memory)
            fitted = least_squares(family, self.series.measured_qt, rr, self.trust)
            regressions[family] = regression(
                family, fitted, given.measured_qt, given.measured_rr(memory)
            )
        best = min(families, key=lambda family: regressions[family].residual)
        return ModelCurve(best, regressions[best].correction_alpha), memories[best], regressions


def arx_search(series: Series, unit: str) -> Search:
    """Give each model a memory of Jacquemet's form (his method vii), or Malik's in seconds."""
    first = _first_fit(series, unit)

    def memory_of(family: str) -> Memory:
        return find_memory(lambda memory: _variance(first, family, memory), unit, first.memory)

    return Search(first.series, first.trust, memory_of)


def profile_search(series: Series) -> Search:
    """Give each model a profile of weights."""
    first = _first_fit(series, "beats")
    mean_rr, notes = float(first.series.rr.mean()), []
    beats = round(HISTORY / mean_rr)
    if beats > MAX_PROFILE_BEATS:
        beats = MAX_PROFILE_BEATS
        notes.append(
            f"The profile covers {beats} beats, only {beats * mean_rr:.0f} s at this rate."
        )
    start = np.pad(past_weights(first.memory, mean_rr), (0, beats))[:beats]
    family = min(MODELS, key=lambda name: _variance(first, name, first.memory))
    solver = ProfileSolver.around(start / start.sum(), family, first.series, first.trust)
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
    return Search(first.series, first.trust, solver.solve, notes)


def _first_fit(series: Series, unit: str) -> Solution:
    """Jacquemet's fit, which finds the valley, the stray QTs and the false RRs."""
    return optimise(series, ("lin", "pow"), None, weighted=False, unit=unit)[0]


def _variance(first: Solution, family: str, memory: Memory) -> float:
    qt, rr = first.series.measured_qt, first.series.measured_rr(memory)
    return least_squares(family, qt, rr, first.trust).variance
