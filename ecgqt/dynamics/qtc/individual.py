"""Corrections fitted to one subject, and the reasons to doubt them."""

import math
from dataclasses import dataclass

import numpy as np

from ecgqt.dynamics.curves import FAMILIES, REFERENCE_RR, AdditiveCurve, slope_at_reference
from ecgqt.dynamics.jacquemet.memory_search import SEED_DECAY, SLOWEST_C
from ecgqt.dynamics.jacquemet.optimiser import Solution, optimise
from ecgqt.dynamics.memory import FIXED_F, FIXED_LAG, FastSlow, Memory, MovingAverage, TimeDecay
from ecgqt.dynamics.qtc.correction import Correction
from ecgqt.dynamics.qtc.result import covered_range, share_near
from ecgqt.dynamics.series import Series
from ecgqt.dynamics.uncertainty.drifting_errors import LEAST_NOISE
from ecgqt.dynamics.uncertainty.margins import fit_margins
from ecgqt.dynamics.uncertainty.paper_intervals import independent_beats, paper_intervals

UNIVERSAL_DECAY = 7.462  # Malik's universal profile, which reaches 95% at 120 s
PLAUSIBLE_SLOPES = (0.01, 0.7)  # over the rates seen; Karjalainen 1994 has 0.12 to 0.38
STEEPEST_REFERENCE_SLOPE = 0.35  # at 1 s; the paper's subjects have 0.12 to 0.23
NARROW_RR = 0.02  # s, SD of the effective RR: over so little, a drift in QT passes for a slope
CURVATURE_EVIDENCE = 6.63  # chi-squared, one degree of freedom, 99%
SLOPE_EVIDENCE = 3.84  # the same at 95%
NEGLIGIBLE_GAIN = 0.005  # share of the variance


@dataclass(frozen=True)
class Individual:
    """A fitted correction. `faults` are reasons not to use it; `notes` only describe it."""

    correction: Correction
    notes: list[str]
    faults: list[str]


def fit_individual(
    series: Series, method: str, weighted: bool, family: str | None, unit: str
) -> Individual:
    """Fit `method`, with `family` or with the best curve that the data justify."""
    families = (family,) if family else tuple(FAMILIES)
    memory = _memory(series, method, unit)
    solution, *lines = optimise(series, families, memory, weighted=weighted, unit=unit)
    notes = []
    if lines and (reason := _prefer_line(solution, lines[0], _independent_beats(solution))):
        solution = lines[0]
        notes.append(f"A straight line was fitted, because {reason}.")
    return assess(method, solution, notes + _describe(solution, series))


def assess(method: str, solution: Solution, notes: list[str]) -> Individual:
    """The correction that `solution` gives, with its uncertainty and its faults."""
    count = _independent_beats(solution)
    correction = Correction(
        method,
        solution.memory,
        solution.curve,
        covered_range(solution.rr),
        fit_margins(solution),
        paper_intervals(solution),
    )
    return Individual(
        correction, notes + _describe_memory(solution.memory), _faults(solution, count)
    )


def _memory(series: Series, method: str, unit: str) -> Memory | None:
    if method == "karjalainen":
        return MovingAverage()
    if method == "fixed_memory" and unit == "seconds":
        return TimeDecay(UNIVERSAL_DECAY)
    if method == "fixed_memory":
        return FastSlow.with_tau(FIXED_LAG / float(series.rr.mean()), FIXED_F)
    return None


def _independent_beats(solution: Solution) -> float:
    """What the beats are worth, given their drift and their uneven weights (Kish's rule)."""
    evenness = float(np.mean(solution.weights) ** 2 / np.mean(solution.weights**2))
    return evenness * independent_beats(solution.trust * (solution.qtc - solution.level))


def _prefer_line(curved: Solution, line: Solution, count: float) -> str | None:
    """Why the line should stand in for the best curve, if it should.

    Among the rates that were seen a needless bend does no harm, but beyond them it does.
    """
    gain = (line.variance - curved.variance) / max(curved.variance, LEAST_NOISE**2)
    shown = count * gain > CURVATURE_EVIDENCE
    if share_near(REFERENCE_RR, covered_range(curved.rr)):
        needless = not shown and gain < NEGLIGIBLE_GAIN
        return "no curve fits appreciably better" if needless else None
    if not shown:
        return "the data show too little curvature to extrapolate it to 1 s"
    slopes = [slope_at_reference(each.curve, each.level) for each in (curved, line)]
    if slopes[0] > max(STEEPEST_REFERENCE_SLOPE, slopes[1]):
        return f"the best curve would reach 1 s with an implausible slope of {slopes[0]:.2f}"
    return None


def _describe(solution: Solution, series: Series) -> list[str]:
    notes = []
    if strays := np.count_nonzero(solution.trust < 1):
        notes.append(
            f"Stray beats ({strays} of {solution.trust.size}) counted less in the fit; "
            "they remain in QTc, its mean and its SD."
        )
    if spikes := np.count_nonzero(solution.series.rr != series.rr):
        notes.append(
            f"Lone RR intervals that QT did not follow ({spikes} of {series.rr.size}) were "
            "smoothed while fitting; QTc uses them as given."
        )
    if solution.gamma_on_bound:
        notes.append(
            f"Gamma ended on its bound, so the {solution.curve.family} family does not suit "
            "these data."
        )
    return notes


def _describe_memory(memory: Memory) -> list[str]:
    if isinstance(memory, FastSlow) and memory.tau == 0:
        return ["QT follows RR with no lag here, so c and f are not determined."]
    if isinstance(memory, FastSlow) and memory.f == 0:
        return ["f ended on its bound of 0: no instantaneous response was found."]
    return []


def _is_slowest(memory: Memory) -> bool:
    if isinstance(memory, FastSlow):
        return memory.tau > 0 and math.isclose(memory.c, SLOWEST_C)
    return memory == TimeDecay(float(SEED_DECAY[0]))


def _faults(solution: Solution, count: float) -> list[str]:
    qt, rr, weights = solution.series.measured_qt, solution.rr, solution.weights
    slope = AdditiveCurve.decorrelating("lin", math.nan, qt, rr, weights).alpha
    explained = slope**2 * float(np.cov(rr, aweights=weights, ddof=0))
    faults = []
    if not PLAUSIBLE_SLOPES[0] < slope < PLAUSIBLE_SLOPES[1]:
        faults.append(f"the QT-RR slope of {slope:.2f} is implausible")
    elif slope_at_reference(solution.curve, solution.level) > PLAUSIBLE_SLOPES[1]:
        faults.append("the curve is implausibly steep at 1 s")
    elif slope > STEEPEST_REFERENCE_SLOPE and rr.std() < NARROW_RR:
        faults.append(f"a slope as steep as {slope:.2f} rests on almost no change of rate")
    elif count * explained <= SLOPE_EVIDENCE * solution.variance:
        faults.append("the QT-RR slope cannot be told from zero")
    if _is_slowest(solution.memory):
        faults.append("the memory ended on its slowest bound, which suggests a drift in QT")
    return faults
