"""Fit one subject's memory and QT-RR curve (Jacquemet 2011, sections 3.3 to 3.5)."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ecgqt._types import Floats
from ecgqt.dynamics.curves import FAMILIES, AdditiveCurve
from ecgqt.dynamics.jacquemet.curve_search import CurveTable, gamma_at
from ecgqt.dynamics.memory import FastSlow, Memory, TimeDecay
from ecgqt.dynamics.series import Series
from ecgqt.dynamics.weights import density_weights, stray_weights, without_spikes

MAX_REWEIGHTINGS = 6  # numerical
SETTLED_WEIGHTS = 0.05  # RMS change, with the median beat's weight at 1; numerical
SLOWEST_C = 0.001  # per beat; chosen by eye: tau is then over 2,000 beats, twenty times the usual
SEED_C = np.geomspace(SLOWEST_C, 0.7, 10)  # per beat; numerical
SEED_F = (0.0, 0.2, 0.45, 0.75)  # numerical
SEEDS_FOLLOWED = 2  # for speed
SEED_DECAY = np.geomspace(0.1, 3000, 16)  # numerical: from nearly even weights to 0.1 s of memory
LOG_DECAY_TOLERANCE = 1e-3  # numerical
F_UNIT = 0.2  # numerical: the search runs on (ln c, f / F_UNIT), where steps matter about equally
LOWEST = np.array([math.log(SLOWEST_C), 0.0])
HIGHEST = np.array([0.0, 1 / F_UNIT])
PROBE = 0.02  # numerical: the step of a difference, in the search's units
SETTLED_GAIN = 1e-5  # share of the variance at which a descent stops; numerical
MAX_STEPS = 40  # numerical
MAX_HALVINGS = 6  # of one step; numerical

Error = Callable[[Memory], float]


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """A memory and a curve, with the series and the weights they were fitted on.

    `weights` and `trust` (the part of them that is due to strays) cover the measured beats.
    """

    series: Series
    memory: Memory
    memory_fitted: bool
    curve: AdditiveCurve
    gamma_on_bound: bool = False
    weights: Floats
    trust: Floats

    @cached_property
    def rr(self) -> Floats:
        """The effective RR of the measured beats."""
        return self.series.measured_rr(self.memory)

    @cached_property
    def qtc(self) -> Floats:
        """The QTc of the measured beats."""
        return self.curve.correct(self.series.measured_qt, self.rr)

    @cached_property
    def level(self) -> float:
        """The fitted QT at 1 s (Eq. 14)."""
        return float(np.average(self.qtc, weights=self.weights))

    @cached_property
    def variance(self) -> float:
        """The error that was minimised (Eq. 15), squared."""
        return float(np.average((self.qtc - self.level) ** 2, weights=self.weights))


@dataclass(frozen=True, eq=False)
class _Problem:
    """The error surface for one set of weights. `fixed` is the memory, unless it is sought."""

    series: Series
    table: CurveTable
    fixed: Memory | None
    unit: str
    weights: Floats
    trust: Floats

    def score(self, memory: Memory) -> tuple[Floats, Floats]:
        rr = self.series.measured_rr(memory)
        return self.table.score(self.series.measured_qt, rr, self.weights)

    def error(self, memory: Memory) -> float:
        return float(self.score(memory)[0].min())

    def solve(self, start: Memory | None = None) -> Solution:
        """The best memory and curve: near `start`, or anywhere."""
        memory = self.fixed or find_memory(self.error, self.unit, start)
        variances, places = self.score(memory)
        best = int(variances.argmin())
        family, place = self.table.families[best], places[best]
        qt, rr = self.series.measured_qt, self.series.measured_rr(memory)
        gamma = float(gamma_at(family, place))
        curve = AdditiveCurve.decorrelating(family, gamma, qt, rr, self.weights)
        return Solution(
            series=self.series,
            memory=memory,
            memory_fitted=self.fixed is None,
            curve=curve,
            gamma_on_bound=FAMILIES[family].bounds is not None and not 0 < place < 1,
            weights=self.weights,
            trust=self.trust,
        )


def optimise(
    series: Series,
    families: tuple[str, ...],
    memory: Memory | None,
    *,
    weighted: bool,
    unit: str = "beats",
) -> list[Solution]:
    """Minimise the SD of QTc over `families`, gamma and, unless it is given, the memory.

    This is Eq. 17 with the memory as the outer block, which leaves the optimum unchanged.
    The paper recomputes the weights at each trial memory, which rewards a memory for the
    weights it brings; here they are held during a search and renewed until they settle.

    Returns
    -------
    list of Solution
        The best, then the straight line if that is among `families` and did not win. A family
        with gamma on its bound is returned only if it is the only one asked for.
    """
    problem, solution = _first_fit(series, families, memory, unit)
    problem, solution = _reweigh(problem, solution, weighted)
    table = problem.table.zoomed(problem.score(solution.memory)[1])
    variances, _ = replace(problem, table=table).score(solution.memory)

    def polish(family: str) -> Solution:
        return replace(problem, table=table.only(family)).solve(solution.memory)

    for row in np.argsort(variances):
        best = polish(families[row])
        if not best.gamma_on_bound:
            break
    return [best, polish("lin")] if "lin" in families and best.curve.family != "lin" else [best]


def _first_fit(
    series: Series, families: tuple[str, ...], memory: Memory | None, unit: str
) -> tuple[_Problem, Solution]:
    """Fit with even weights, and let QT tell whether lone spikes in RR really happened.

    Residuals cannot expose a false RR: least squares shrinks f until it leaves none.
    """
    candidates = [series]
    smooth = without_spikes(series.rr)
    if not np.array_equal(smooth, series.rr):
        candidates.append(replace(series, rr=smooth))
    even = np.ones(series.measured_qt.size)
    problems = [
        _Problem(each, CurveTable.spanning(families, each.rr), memory, unit, even, even)
        for each in candidates
    ]
    fits = [(problem, problem.solve()) for problem in problems]
    return min(fits, key=lambda fit: float(np.mean(np.abs(fit[1].qtc - np.median(fit[1].qtc)))))


def _reweigh(problem: _Problem, solution: Solution, weighted: bool) -> tuple[_Problem, Solution]:
    for attempt in range(MAX_REWEIGHTINGS):
        trust = stray_weights(solution.qtc)
        if np.ptp(solution.rr[trust > 0]) < np.std(solution.rr):
            break  # the strays hold all the change of rate, and no slope is left without them
        weights = trust * density_weights(solution.rr) if weighted else trust
        change = np.sqrt(np.mean((weights - problem.weights) ** 2))
        strays_changed = np.abs(trust - problem.trust).max() > SETTLED_WEIGHTS
        if change < SETTLED_WEIGHTS and not strays_changed:
            break
        problem = replace(problem, weights=weights, trust=trust)
        # Strays may have led the first search into the wrong valley.
        solution = problem.solve(None if attempt == 0 and strays_changed else solution.memory)
    return problem, solution


def find_memory(error: Error, unit: str, start: Memory | None) -> Memory:
    """The best memory in `unit`, "beats" or "seconds": near `start`, or anywhere."""
    if unit == "seconds":
        return _search_decay(error)
    return _refine_memory(error, start) if isinstance(start, FastSlow) else search_memory(error)


def _search_decay(error: Error) -> TimeDecay:
    """Minimise `error` over Malik's lambda: a grid, then Brent's method in its best cell."""
    from scipy.optimize import minimize_scalar

    grid = [error(TimeDecay(float(decay))) for decay in SEED_DECAY]
    best = int(np.argmin(grid))
    if best in (0, SEED_DECAY.size - 1):
        return TimeDecay(float(SEED_DECAY[best]))
    found = minimize_scalar(
        lambda place: error(TimeDecay(math.exp(place))),
        bounds=tuple(np.log(SEED_DECAY[[best - 1, best + 1]])),
        method="bounded",
        options={"xatol": LOG_DECAY_TOLERANCE},
    )
    return TimeDecay(math.exp(found.x))


def search_memory(error: Error) -> FastSlow:
    """Minimise `error` over all c and f: a coarse grid, then down each of its deepest valleys."""
    grid = np.array([[error(FastSlow(float(c), f)) for f in SEED_F] for c in SEED_C])
    profile = grid.min(axis=1)
    walled = np.pad(profile, 1, constant_values=np.inf)
    valleys = np.flatnonzero((profile <= walled[:-2]) & (profile <= walled[2:]))
    deepest = valleys[np.argsort(profile[valleys])[:SEEDS_FOLLOWED]]
    seeds = [FastSlow(float(SEED_C[row]), SEED_F[grid[row].argmin()]) for row in deepest]
    return min((_refine_memory(error, seed) for seed in seeds), key=error)


def _refine_memory(error: Error, start: FastSlow) -> FastSlow:
    """Descend from `start` by Newton steps, kept within the bounds of c and f."""
    point, value = np.array([math.log(start.c), start.f / F_UNIT]), error(start)
    for _ in range(MAX_STEPS):
        step = _newton_step(error, point, value)
        for halving in range(MAX_HALVINGS):
            trial = np.clip(point + step / 2**halving, LOWEST, HIGHEST)
            gain = value - error(_memory_at(trial))
            if gain > 0:
                point, value = trial, value - gain
                break
        if not gain > SETTLED_GAIN * abs(value):
            break
    return _memory_at(point)


def _memory_at(point: Floats) -> FastSlow:
    return FastSlow(math.exp(point[0]), float(point[1] * F_UNIT))


def _newton_step(error: Error, point: Floats, value: float) -> Floats:
    # Probes may cross a bound: the filter is stable up to c = 2, for any f.
    offsets = PROBE * np.array([[1, 0], [0, 1], [-1, 0], [0, -1], [1, 1]])
    probes = np.array([error(_memory_at(point + offset)) - value for offset in offsets])
    if not np.isfinite(probes).all():
        return np.zeros(2)
    ahead, behind = probes[:2], probes[2:4]
    gradient = (ahead - behind) / (2 * PROBE)
    free = np.where(gradient > 0, point > LOWEST, point < HIGHEST)
    twist = (probes[4] - ahead.sum()) * free.all()
    hessian = (np.diag(ahead + behind) + twist * np.array([[0, 1], [1, 0]])) / PROBE**2
    bends, axes = np.linalg.eigh(hessian)
    pull = axes.T @ (gradient * free)
    # Downhill even on a ridge, and never more than one unit along an axis.
    stiffness = np.maximum(np.maximum(np.abs(bends), np.abs(pull)), np.finfo(float).tiny)
    return np.asarray(-axes @ (pull / stiffness))
