"""Pueyo's and Veski's models as the papers print them, and Pueyo's search by DIRECT."""

import numpy as np
from scipy.optimize import curve_fit, direct

from ecgqt.dynamics.pueyo.profile import ProfileSolver
from ecgqt.dynamics.series import check_series
from evaluation import twin

# name: (QT from alpha, beta and RR; QTc from QT, alpha and RR; an alpha and a beta)
MODELS = {
    "linear": (lambda r, a, b: b + a * r, lambda q, a, r: q + a * (1 - r), (0.16, 0.24)),
    "hyperbolic": (lambda r, a, b: b + a / r, lambda q, a, r: q + a * (1 - 1 / r), (-0.1, 0.5)),
    "parabolic": (lambda r, a, b: b * r**a, lambda q, a, r: q / r**a, (0.35, 0.4)),
    "logarithmic": (
        lambda r, a, b: b + a * np.log(r),
        lambda q, a, r: q - a * np.log(r),
        (0.13, 0.4),
    ),
    "shifted_log": (
        lambda r, a, b: np.log(b + a * r),
        lambda q, a, r: np.log(np.exp(q) + a * (1 - r)),
        (0.24, 1.25),
    ),
    "exponential": (
        lambda r, a, b: b + a * np.exp(-r),
        lambda q, a, r: q + a * (np.exp(-1) - np.exp(-r)),
        (-0.35, 0.53),
    ),
    "arctan": (
        lambda r, a, b: b + a * np.arctan(r),
        lambda q, a, r: q + a * (np.pi / 4 - np.arctan(r)),
        (0.27, 0.19),
    ),
    "tanh": (
        lambda r, a, b: b + a * np.tanh(r),
        lambda q, a, r: q + a * (np.tanh(1) - np.tanh(r)),
        (0.3, 0.17),
    ),
    "asinh": (
        lambda r, a, b: b + a * np.arcsinh(r),
        lambda q, a, r: q + a * (np.arcsinh(1) - np.arcsinh(r)),
        (0.2, 0.22),
    ),
    "acosh": (
        lambda r, a, b: b + a * np.arccosh(1 + r),
        lambda q, a, r: q + a * (np.arccosh(2) - np.arccosh(1 + r)),
        (0.23, 0.1),
    ),
}
JITTER = 0.003


def holter_rr(minutes, seed=0):
    """A rate that moves to a new level every few minutes."""
    rng = np.random.default_rng(seed)
    times = np.arange(0, minutes + 3, 3.0)
    levels = rng.uniform(0.6, 1.1, times.size)
    corners = [(t + late, rr) for t, rr in zip(times, levels, strict=True) for late in (0, 2.7)]
    rr = twin.simulate(corners)[1]
    return rr[np.cumsum(rr) < 60 * minutes]


def weighted_rr(rr, weights):
    """The paper's sum, with the newest weight first and a steady past."""
    past = np.full(len(weights) - 1, rr[:10].mean())
    return np.convolve(np.concatenate([past, rr]), weights, "valid")


def qt_from(rr, weights, family="parabolic", jitter=JITTER, seed=0):
    model, _, coefficients = MODELS[family]
    noise = np.random.default_rng([seed, 1]).normal(0, jitter, rr.size)
    return model(weighted_rr(rr, weights), *coefficients) + noise


def exponential(beats=45, size=600):
    weights = np.exp(-np.arange(size) / beats)
    return weights / weights.sum()


def humped(beats=40, size=300):
    """A profile that no exponential resembles: the weight peaks `beats` ago."""
    weights = np.exp(-(((np.arange(size) - beats) / 20) ** 2))
    return weights / weights.sum()


def lag(weights, rr):
    """The paper's: the beats from where the oldest weights sum to 0.1, at the mean RR."""
    return np.count_nonzero(np.cumsum(weights[::-1]) >= 0.1) * rr.mean()


def residual(qt, rr, weights, family):
    model, _, start = MODELS[family]
    effective = weighted_rr(rr, weights)
    coefficients, _ = curve_fit(model, effective, qt, start)
    return np.sqrt(np.mean((qt - model(effective, *coefficients)) ** 2))


def by_direct(qt, rr, size, family, evaluations):
    """The weights that DIRECT finds."""
    found = direct(
        lambda w: residual(qt, rr, w / w.sum(), family), [(0, 1)] * size, maxfun=evaluations
    )
    return found.x / found.x.sum()


def unregularised(qt, rr, size, family):
    """The weights that our solver finds for the paper's own objective, from an even start."""
    series, start = check_series(qt, rr, None), np.full(size, 1 / size)
    solver = ProfileSolver.around(start, family, series, np.ones(qt.size), freedom=np.inf)
    return np.array(solver.solve(family).weights)
