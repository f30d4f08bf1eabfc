"""95% margins of a fitted QTc, tau and slope that allow for drift and for a doubtful curve.

A fit commits to one curve, often a line. So a freer model is fitted beside it by linear
regression: level, slope, two terms of curvature, and the memory. Each margin reaches from the
fit's figure to wherever that model may put the truth.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.fft import dct

from ecgqt._types import Floats
from ecgqt.dynamics.curves import AdditiveCurve, slope_at_reference
from ecgqt.dynamics.jacquemet.optimiser import Solution
from ecgqt.dynamics.memory import FIXED_F, FIXED_LAG_S, FastSlow, adaptation_lag
from ecgqt.dynamics.uncertainty import paper_intervals as paper
from ecgqt.dynamics.uncertainty.paper_intervals import Interval

# Where the data say little, the spread among healthy subjects does. The curve is QT ~ RR^g.
USUAL_SLOPE = 0.15  # Malik 2013
BEND_RMS = 0.77  # of g - 1, where g is 0.67 with an SD of 0.7; Malik 2013
SECOND_BEND_RMS = 0.5  # of (g - 1)^2 / 2; Malik 2013
ASSUMED_LOG_C_SD = 0.4  # Jacquemet 2011, section 4.2: tau is 91 to 166 beats over the groups
ASSUMED_F_SD = 0.12  # Jacquemet 2011, section 4.2
RR_KNOTS = np.linspace(0.3, 2.0, 18)  # s; physiological: 200 to 30 bpm
LARGEST_LOG = 10.0  # numerical: keeps the interval of a tau that is not determined finite
LEAST_NOISE_S = 1e-4  # chosen by eye: no QT is measured more finely, so less proves nothing
# Cosines in the slowest band. More would give a steadier margin, but mistake fast noise for drift.
LEAST_SLOW_COSINES = 11  # chosen by eye
SLOW_COSINES_PER_ROOT_BEAT = 0.25  # chosen by eye
PASSES = 3  # numerical: the pull of the priors and the slow noise's power depend on each other
LEAST_VARIANCE = 1e-30  # numerical: stands for zero, so that shares of it are defined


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


class DriftRegression:
    """Linear regression whose errors drift: standard errors from the residuals' own spectrum.

    Cosine coefficients of a stationary series are nearly independent, each with the variance of the
    spectrum at its frequency. The spectrum is taken as flat within bands that double in width, so
    no model of the drift is assumed.
    """

    def __init__(
        self, columns: dict[str, Floats], values: Floats, prior_sds: dict[str, float]
    ) -> None:
        """Regress `values`, less their main trend; a term without a prior about zero is free."""
        self.terms = list(columns)
        spectra = dct(np.vstack([*columns.values(), values]), norm="ortho")
        terms, target = spectra[:-1], spectra[-1]
        starts = _band_starts(target.size)
        grams = np.array([band @ band.T for band in np.split(terms, starts[1:], axis=1)])
        sizes = np.diff(starts, append=target.size)
        power = np.add.reduceat(target**2, starts) / sizes
        for _ in range(PASSES):
            slow_power = max(power[0], LEAST_NOISE_S**2)
            penalty = np.diag([slow_power / prior_sds.get(term, math.inf) ** 2 for term in columns])
            inverse = paper.invert(grams.sum(axis=0) + penalty)
            self.coefficients = inverse @ (terms @ target)
            freedoms = np.maximum(sizes - np.einsum("ij,bji->b", inverse, grams), 1)
            power = np.add.reduceat((target - self.coefficients @ terms) ** 2, starts) / freedoms
        # The covariance is kept in parts, each with its degrees of freedom.
        parts = np.array([*(power[:, None, None] * grams), slow_power * penalty])
        self.covariances = inverse @ parts @ inverse
        self.freedoms = np.append(freedoms, np.inf)

    def margin(self, weights: Mapping[str, Floats | float], *, claim: Floats | float) -> Interval:
        """How far below and above `claim` the sum of the coefficients times `weights` may lie.

        This is the 95% interval, widened if need be to one standard error past the claim.
        """
        lever = np.array([weights.get(term, 0.0) for term in self.terms])
        parts = np.maximum(self.covariances @ lever @ lever, LEAST_VARIANCE)
        freedom = 1 / np.sum((parts / parts.sum()) ** 2 / self.freedoms)  # Satterthwaite's rule
        error, offset = math.sqrt(parts.sum()), float(lever @ self.coefficients - claim)
        reach = paper.student(freedom) * error
        return max(reach - offset, error), max(reach + offset, error)


def fit_margins(solution: Solution) -> Margins:
    """The margins of `solution`, from the freer model."""
    memory = _nearest_fast_slow(solution)
    qt, rr = solution.series.measured_qt, solution.series.measured_rr(memory)
    # Curvature is judged from a straight line: the fit's own bend may have come from the drift.
    line = AdditiveCurve.decorrelating("lin", math.nan, qt, rr, solution.trust)
    linear_qtc = line.correct(qt, rr)
    level = float(np.average(linear_qtc, weights=solution.trust))
    sensitivities = paper.memory_sensitivities(solution, memory)
    columns = {"level": np.ones(rr.size), **_shapes(rr), **sensitivities}
    root_trust = np.sqrt(solution.trust)
    regression = DriftRegression(
        {term: column * root_trust for term, column in columns.items()},
        (linear_qtc - level) * root_trust,
        _prior_sds(solution, memory, line),
    )
    log_tau = math.nan, math.nan
    if solution.memory_fitted and memory is solution.memory and memory.tau > 0:
        gradient = {term: rate / memory.tau for term, rate in paper.tau_gradient(memory).items()}
        below, above = regression.margin(gradient, claim=0.0)
        log_tau = min(below, LARGEST_LOG), min(above, LARGEST_LOG)
    slope = slope_at_reference(solution.curve, solution.level)
    shifts = (
        regression.margin(_shapes(knot), claim=solution.curve.rise(knot) - line.rise(knot))
        for knot in RR_KNOTS
    )
    return Margins(
        qtc=regression.margin({"level": 1}, claim=solution.qtc.mean() - level),
        slope=regression.margin({"slope": 1}, claim=slope - line.alpha),
        log_tau=log_tau,
        shifts=tuple(map(max, shifts)),
    )


def _shapes(rr: Floats) -> dict[str, Floats]:
    """Terms of the first, second and third order in RR - 1 s, from the series of RR^g in g - 1."""
    log = np.log(rr)
    bend = rr * log - (rr - 1)
    return {"slope": rr - 1, "bend": bend, "second_bend": rr * log**2 - 2 * bend}


def _nearest_fast_slow(solution: Solution) -> FastSlow:
    """The fit's memory, or one of Jacquemet's form with the fitted lag or else the usual one."""
    if isinstance(solution.memory, FastSlow):
        return solution.memory
    rr = float(solution.rr.mean())
    lag = adaptation_lag(solution.memory, rr) if solution.memory_fitted else FIXED_LAG_S
    return FastSlow.with_tau(lag / rr, FIXED_F)


def _prior_sds(solution: Solution, memory: FastSlow, line: AdditiveCurve) -> dict[str, float]:
    slope = max(line.alpha, USUAL_SLOPE)
    sds = {"bend": slope * BEND_RMS, "second_bend": slope * SECOND_BEND_RMS}
    if not solution.memory_fitted:
        sds |= {"c": ASSUMED_LOG_C_SD * memory.c, "f": ASSUMED_F_SD}
    return sds


def _band_starts(beats: int) -> list[int]:
    start = max(LEAST_SLOW_COSINES, round(SLOW_COSINES_PER_ROOT_BEAT * math.sqrt(beats)))
    starts = [0]
    while 2 * start <= beats:
        starts.append(start)
        start *= 2
    return starts
