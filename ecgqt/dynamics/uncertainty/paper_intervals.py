"""95% intervals: the paper's, for the parameters, and that of a plain mean that drifts."""

import math

import numpy as np
from scipy.special import stdtrit

from ecgqt._types import Floats
from ecgqt.dynamics.curves import REFERENCE_RR
from ecgqt.dynamics.jacquemet.optimiser import Solution
from ecgqt.dynamics.memory import FastSlow

Interval = tuple[float, float]

RISK = 0.05  # by definition of a 95% interval
DIFFERENCE_STEP = 1e-4  # of c and of f; Jacquemet 2011, section 3.4


def independent_beats(values: Floats) -> float:
    """How many independent beats `values` is worth (Geyer's initial positive sequence)."""
    size = 1 << (2 * values.size).bit_length()
    power = np.abs(np.fft.rfft(values - values.mean(), size)) ** 2
    covariance = np.fft.irfft(power)[: values.size // 2 * 2]
    if not covariance.any():
        return float(values.size)
    pairs = covariance.reshape(-1, 2).sum(axis=1) / covariance[0]
    span = 2 * pairs[np.logical_and.accumulate(pairs > 0)].sum() - 1
    return float(values.size / max(span, 1.0))


def mean_margin(qtc: Floats) -> float:
    """Half the interval of the mean, for a correction that is taken as exact."""
    if qtc.size == 1:
        return math.nan
    count = independent_beats(qtc)
    return student(count - 1) * float(np.std(qtc, ddof=1)) / math.sqrt(count)


def paper_intervals(solution: Solution) -> dict[str, Interval]:
    """The intervals of Jacquemet 2011, sections 3.3 and 3.4, for independent residuals.

    The curvature of the error in Eq. 16 is the Gauss-Newton one, which cannot be negative.
    """
    curve, weights, freedom = solution.curve, solution.weights, solution.rr.size - 2
    shape = curve.shape(solution.rr)
    centre = np.average(shape, weights=weights)
    # A runaway curve can be flat over every RR seen, or underflow there.
    spread = max(np.average((shape - centre) ** 2, weights=weights), np.finfo(float).tiny)
    margin = student(freedom) * math.sqrt(solution.variance / freedom)
    beta = solution.level - curve.alpha * float(curve.shape(np.array(REFERENCE_RR)))
    intervals = {
        "alpha": _around(curve.alpha, margin / math.sqrt(spread)),
        "beta": _around(beta, margin * math.sqrt(1 + centre**2 / spread)),
    }
    if solution.memory_fitted and isinstance(solution.memory, FastSlow):
        sensitivities = memory_sensitivities(solution, solution.memory)
        information = np.cov([shape, *sensitivities.values()], aweights=weights, ddof=0)
        # With two parameters the F quantile in Eq. 16 has this closed form.
        excess = solution.variance * (RISK ** (-2 / freedom) - 1)
        intervals |= _memory_intervals(solution.memory, excess * invert(information)[1:, 1:])
    return intervals


def _around(centre: float, margin: float, low: float = -np.inf, high: float = np.inf) -> Interval:
    """`centre` plus and minus `margin`, cut to what is possible."""
    return float(max(centre - margin, low)), float(min(centre + margin, high))


def _memory_intervals(memory: FastSlow, ellipse: Floats) -> dict[str, Interval]:
    if memory.tau == 0:
        return {}  # without a slow response, c and f cannot be told apart
    gradient = np.array(list(tau_gradient(memory).values()))
    c, f, tau = np.sqrt(np.abs([ellipse[0, 0], ellipse[1, 1], gradient @ ellipse @ gradient]))
    return {
        "c": _around(memory.c, c, 0, 1),
        "f": _around(memory.f, f, 0, 1),
        "tau": _around(memory.tau, tau, 0),
    }


def _nudged(memory: FastSlow) -> dict[str, FastSlow]:
    c, f = memory.c, memory.f
    return {"c": FastSlow(c + DIFFERENCE_STEP, f), "f": FastSlow(c, f + DIFFERENCE_STEP)}


def memory_sensitivities(solution: Solution, memory: FastSlow) -> dict[str, Floats]:
    """The derivatives of the predicted QT by c and by f, at `memory`."""
    here = solution.curve.rise(solution.series.measured_rr(memory))
    return {
        name: (solution.curve.rise(solution.series.measured_rr(there)) - here) / DIFFERENCE_STEP
        for name, there in _nudged(memory).items()
    }


def tau_gradient(memory: FastSlow) -> dict[str, float]:
    """The derivatives of tau by c and by f."""
    nudged = _nudged(memory)
    return {name: (there.tau - memory.tau) / DIFFERENCE_STEP for name, there in nudged.items()}


def invert(information: Floats) -> Floats:
    """Invert a matrix whose columns differ widely in scale, and may be dependent."""
    scale = np.sqrt(np.diag(information))
    scale[scale == 0] = 1
    scales = np.outer(scale, scale)
    return np.asarray(np.linalg.pinv(information / scales, hermitian=True) / scales)


def student(freedom: float) -> float:
    """Half of a 95% interval, in standard errors."""
    return float(stdtrit(max(freedom, 1.0), 1 - RISK / 2))
