"""95% margins of a fitted QTc, tau and slope that allow for drift and for a doubtful curve.

A fit commits to one curve, often a line. So a freer model is fitted beside it by linear
regression: level, slope, two terms of curvature, and the memory. Each margin reaches from the
fit's figure to wherever that model may put the truth.
"""

import math
from dataclasses import dataclass

import numpy as np

from ecgqt._types import Floats
from ecgqt.dynamics.curves import AdditiveCurve, slope_at_reference
from ecgqt.dynamics.jacquemet.optimiser import Solution
from ecgqt.dynamics.memory import FIXED_F, FIXED_LAG, FastSlow, adaptation_lag
from ecgqt.dynamics.uncertainty.drifting_errors import DriftRegression
from ecgqt.dynamics.uncertainty.paper_intervals import Interval, memory_sensitivities, tau_gradient

# Where the data say little, the spread among healthy subjects does. In QT ~ RR^g the slope is
# 0.15 and g is 0.67 with an SD of 0.7 (Malik 2013): an RMS of 0.77 from a straight line.
USUAL_SLOPE = 0.15
BEND_SDS = (0.77, 0.5)  # RMS of g - 1 and of (g - 1)^2 / 2: the two bends, over the slope
# Of ln c and of f, when they were assumed: tau is 91 to 166 beats and f 0.19 +- 0.12 over the
# groups in Jacquemet 2011, section 4.2.
ASSUMED_MEMORY_SDS = (0.4, 0.12)
RR_KNOTS = np.linspace(0.3, 2.0, 18)  # s
LARGEST_LOG = 10.0  # keeps the interval of a tau that is not determined finite


@dataclass(frozen=True)
class Margins:
    """How far each 95% interval reaches below and above its figure; NaN if that was not fitted."""

    qtc: Interval  # s, of the mean over the fitted beats
    slope: Interval
    log_tau: Interval
    shifts: tuple[float, ...]  # s, of the correction from each of `RR_KNOTS` to 1 s; the wider side

    def shift(self, rr: Floats) -> float:
        """What the correction's own uncertainty adds on other beats, with effective `rr`."""
        return float(np.interp(rr, RR_KNOTS, self.shifts).mean())


def fit_margins(solution: Solution) -> Margins:
    """The margins of `solution`, from the freer model."""
    memory = _nearest_fast_slow(solution)
    qt, rr = solution.series.measured_qt, solution.series.measured_rr(memory)
    # Curvature is judged from a straight line: the fit's own bend may have come from the drift.
    line = AdditiveCurve.decorrelating("lin", math.nan, qt, rr, solution.trust)
    linear_qtc = line.correct(qt, rr)
    level = float(np.average(linear_qtc, weights=solution.trust))
    columns = np.array([np.ones(rr.size), *_shapes(rr), *memory_sensitivities(solution, memory)])
    root_trust = np.sqrt(solution.trust)
    regression = DriftRegression.fit(
        columns * root_trust, (linear_qtc - level) * root_trust, _prior_sds(solution, memory, line)
    )
    tau_fitted = solution.memory_fitted and memory is solution.memory and memory.tau > 0
    levers = np.zeros((3 + RR_KNOTS.size, len(columns)))
    levers[0, 0] = levers[1, 1] = 1
    levers[2, 4:] = tau_gradient(memory) / memory.tau if tau_fitted else 0
    levers[3:, 1:4] = _shapes(RR_KNOTS).T
    claims = [
        solution.qtc.mean() - level,
        slope_at_reference(solution.curve, solution.level) - line.alpha,
        0.0,
        *(solution.curve.rise(RR_KNOTS) - line.rise(RR_KNOTS)),
    ]
    mean, slope, log_tau, *shifts = regression.margins(levers, np.array(claims)).tolist()
    log_tau = [min(side, LARGEST_LOG) if tau_fitted else math.nan for side in log_tau]
    return Margins(tuple(mean), tuple(slope), tuple(log_tau), tuple(map(max, shifts)))


def _shapes(rr: Floats) -> Floats:
    """Terms of the first, second and third order in RR - 1 s, from the series of RR^g in g - 1."""
    log = np.log(rr)
    bend = rr * log - (rr - 1)
    return np.array([rr - 1, bend, rr * log**2 - 2 * bend])


def _nearest_fast_slow(solution: Solution) -> FastSlow:
    """The fit's memory, or one of Jacquemet's form with the fitted lag or else the usual one."""
    if isinstance(solution.memory, FastSlow):
        return solution.memory
    rr = float(solution.rr.mean())
    lag = adaptation_lag(solution.memory, rr) if solution.memory_fitted else FIXED_LAG
    return FastSlow.with_tau(lag / rr, FIXED_F)


def _prior_sds(solution: Solution, memory: FastSlow, line: AdditiveCurve) -> Floats:
    slope = max(line.alpha, USUAL_SLOPE)
    assumed = np.multiply(ASSUMED_MEMORY_SDS, (memory.c, 1))
    recall = (math.inf, math.inf) if solution.memory_fitted else assumed
    return np.array([math.inf, math.inf, *(slope * np.array(BEND_SDS)), *recall])
