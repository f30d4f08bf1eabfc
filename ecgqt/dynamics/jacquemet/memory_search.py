"""The outer block of the nested search: the memory with the least error."""

import math
from collections.abc import Callable

import numpy as np

from ecgqt._types import Floats
from ecgqt.dynamics.memory import FastSlow, Memory, TimeDecay

SLOWEST_C = 0.001  # per beat: tau is then over 2,000 beats, twenty times the usual
SEED_C = np.geomspace(SLOWEST_C, 0.7, 10)
SEED_F = (0.0, 0.2, 0.45, 0.75)
SEEDS_FOLLOWED = 2

# The search runs on (ln c, f / F_UNIT), where a unit step in either matters about equally.
F_UNIT = 0.2
LOWEST = np.array([math.log(SLOWEST_C), 0.0])
HIGHEST = np.array([0.0, 1 / F_UNIT])
PROBE = 0.02
TOLERANCE = 1e-5  # relative gain in variance at which a descent stops
MAX_STEPS = 40
MAX_HALVINGS = 6

# Malik's lambda: from nearly even weights over 300 s to a time constant of 0.1 s.
SEED_DECAY = np.geomspace(0.1, 3000, 16)

Error = Callable[[Memory], float]


def find_memory(error: Error, unit: str, start: Memory | None) -> Memory:
    """The best memory in `unit`, "beats" or "seconds": near `start`, or anywhere."""
    if unit == "seconds":
        return search_decay(error)
    return refine_memory(error, start) if isinstance(start, FastSlow) else search_memory(error)


def search_decay(error: Error) -> TimeDecay:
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
        options={"xatol": 1e-3},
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
    return min((refine_memory(error, seed) for seed in seeds), key=error)


def refine_memory(error: Error, start: FastSlow) -> FastSlow:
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
        if not gain > TOLERANCE * abs(value):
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
