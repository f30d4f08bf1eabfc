"""Jacquemet's model and nested search, written plainly with SciPy, and series made by it.

This shares no code with ecgqt. The tests hold the optimiser to it; the benchmark times it.
"""

import numpy as np
from scipy.optimize import minimize, minimize_scalar
from scipy.signal import lfilter

SHAPES = {
    "lin": (lambda rr, gamma: rr, None),
    "pow": (lambda rr, gamma: rr**gamma, (-10, 10)),
    "exp": (lambda rr, gamma: np.exp(-gamma * rr), (0.001, 10)),
    "log": (lambda rr, gamma: np.log(np.abs(gamma + rr)), (-0.3, 5)),
    "atan": (lambda rr, gamma: np.arctan(gamma * rr), (0.001, 10)),
    "tanh": (lambda rr, gamma: np.tanh(gamma * rr), (0.001, 10)),
    "asinh": (lambda rr, gamma: np.arcsinh(gamma * rr), (0.001, 10)),
    "acosh": (lambda rr, gamma: np.arccosh(1 + gamma * rr), (0.001, 10)),
}
QTC = 0.400  # s
SLOPE = 0.16  # at RR = 1 s
C = 0.022  # per beat
F = 0.19
GAMMA_MEAN = 0.65  # over healthy subjects (Malik 2013)
GAMMA_SD = 0.7
TAU = np.log(0.1 / (1 - F)) / np.log(1 - C) - 1

# (minute, RR in s), joined by straight lines.
TILT = [(0, 1.0), (10, 1.0), (10.2, 0.68), (20, 0.68), (20.2, 1.0), (30, 1.0), (30.2, 0.74)]
TILT += [(40, 0.74), (40.2, 1.0), (50, 1.0), (50.2, 0.84), (60, 0.84), (60.2, 1.0), (70, 1.0)]
EXERCISE = [(0, 0.85), (3, 0.85), (13, 0.38), (15, 0.6), (30, 0.85)]
PACED = [(0, 1.0), (8, 1.0), (8.001, 0.75), (12, 0.75), (12.001, 0.6), (20, 0.6)]


def memory(rr, c, f):
    """Eqs. 4-6."""
    slow, _ = lfilter([c], [1, c - 1], rr, zi=[(1 - c) * rr[:10].mean()])
    return f * rr + (1 - f) * slow


def qtc_sd(qt, effective, family, gamma, weights=None):
    """Eqs. 13 and 15."""
    measured = ~np.isnan(qt)
    qt, effective = qt[measured], effective[measured]
    shape = SHAPES[family][0](effective, gamma)
    lever = effective - np.average(effective, weights=weights)
    alpha = np.average(lever * qt, weights=weights) / np.average(lever * shape, weights=weights)
    qtc = qt - alpha * shape
    return np.sqrt(np.average((qtc - np.average(qtc, weights=weights)) ** 2, weights=weights))


def nested_search(qt, rr, families=SHAPES):
    """Eq. 17, unweighted: the least SD of QTc over the families with gamma inside its range."""

    def over_memory(gamma, family):
        return minimize(
            lambda point: 1000 * qtc_sd(qt, memory(rr, *point), family, gamma),
            x0=[0.03, 0.25],
            method="Nelder-Mead",
            bounds=[(0.001, 1), (0, 1)],
        ).fun

    errors = []
    for family in families:
        bounds = SHAPES[family][1]
        if bounds is None:
            errors.append(over_memory(None, family))
            continue
        best = minimize_scalar(over_memory, bounds=bounds, args=(family,), options={"xatol": 1e-3})
        if bounds[0] + 0.01 < best.x < bounds[1] - 0.01:
            errors.append(best.fun)
    return min(errors) / 1000


def simulate(
    protocol, seed=0, *, family="pow", gamma=0.4, slope=SLOPE, c=C, f=F, jitter=0.003, sway=0.03
):
    """QT and RR through `protocol`, with RR swaying by the share `sway` from beat to beat."""
    rng = np.random.default_rng(seed)
    minutes, levels = np.transpose(protocol)
    rr, now = [], 0.0
    while now < 60 * minutes[-1]:
        rr.append(np.interp(now / 60, minutes, levels) * (1 + sway * rng.standard_normal()))
        now += rr[-1]
    rr = np.array(rr)
    shape = SHAPES[family][0]
    alpha = slope * 2e-5 / (shape(1 + 1e-5, gamma) - shape(1 - 1e-5, gamma))
    qt = QTC + alpha * (shape(memory(rr, c, f), gamma) - shape(1.0, gamma))
    return qt + jitter * rng.standard_normal(rr.size), rr


def drift(size, seed, sd=0.003, pole=0.97):
    """Slow AR(1) wander of QT, in s."""
    noise = np.random.default_rng([seed, 1]).standard_normal(size + 500)
    return lfilter([sd * np.sqrt(1 - pole**2)], [1, -pole], noise)[500:]


def tilt(supine, upright, minutes=24):
    """Equal times supine, upright and supine again."""
    third = minutes / 3
    levels = (supine, supine, upright, upright, supine, supine)
    return list(
        zip((0, third, third + 0.3, 2 * third, 2 * third + 0.3, minutes), levels, strict=True)
    )


def subject(course, seed, drifts=True):
    """QT and RR of a subject with a curvature of their own."""
    gamma = np.random.default_rng([seed, 2]).normal(GAMMA_MEAN, GAMMA_SD)
    qt, rr = simulate(course, seed, gamma=gamma)
    return qt + drifts * drift(qt.size, seed), rr


def held(intervals, truth):
    """The share of `intervals` that hold `truth`; a missing interval does not."""
    return np.mean([low <= truth <= high for low, high in intervals])
