"""A linear model with a random intercept and slope for each subject.

It is fitted by restricted maximum likelihood (REML). A contrast gets the standard error and the
degrees of freedom of Kenward and Roger (Biometrics 53:983, 1997).
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import stdtr, stdtrit

from ecgqt._types import Floats, Indices
from ecgqt.trials.endpoints import TAIL

AT_ZERO = 1e-3  # numerical: a random effect's SD, as a share of the residual SD
SETTLED_GRADIENT = 1e-2  # of the REML criterion; numerical
AIMED_GRADIENT = 1e-5  # numerical
LEAST_RESIDUAL = 1e-12  # of the sum of squares; numerical: an exact fit has no variance
LEAST_DF = 1.0  # numerical: with fewer, an interval means nothing

Entry = tuple[int, int]  # of the 2 x 2 covariance of the intercept and the slope
INTERCEPT = (0, 0)  # by definition
SLOPE = (1, 1)  # by definition
BOTH = (1, 0)  # by definition
STRUCTURES: dict[tuple[Entry, ...], str] = {
    (INTERCEPT, BOTH, SLOPE): "correlated random intercept and slope",
    (INTERCEPT, SLOPE): "uncorrelated random intercept and slope",
    (INTERCEPT,): "random intercept only",
    (SLOPE,): "random slope only",
    (): "no random effects",
}


class Contrast(NamedTuple):
    """Estimates of weighted sums of the fixed terms."""

    estimate: Floats
    se: Floats
    df: Floats

    @property
    def margin(self) -> Floats:
        """Half of the 90% interval."""
        return np.asarray(stdtrit(self.df, 1 - TAIL) * self.se)

    @property
    def p(self) -> Floats:
        """The two-sided p-value against zero."""
        return np.asarray(2 * stdtr(self.df, -np.abs(self.estimate / self.se)))


@dataclass(frozen=True, eq=False, kw_only=True)
class MixedFit:
    """The fixed terms, and what the uncertainty of any contrast of them takes."""

    beta: Floats
    residuals: Floats  # after the random effects too
    criterion: float  # -2 log restricted likelihood
    structure: str
    simplified: str  # why the last richer structure was given up; empty if none was
    covariance: Floats
    adjusted_covariance: Floats
    derivatives: Floats  # of `covariance`, by each variance parameter
    parameter_covariance: Floats

    def contrast(self, weights: Floats) -> Contrast:
        """Estimate each row of `weights` times the fixed terms."""
        variance = np.einsum("...i,ij,...j", weights, self.covariance, weights)
        adjusted = np.einsum("...i,ij,...j", weights, self.adjusted_covariance, weights)
        gradient = np.einsum("...i,aij,...j->...a", weights, self.derivatives, weights)
        spread = np.einsum("...a,ab,...b", gradient, self.parameter_covariance, gradient)
        df = np.maximum(2 * variance**2 / spread, LEAST_DF)
        return Contrast(weights @ self.beta, np.sqrt(adjusted), df)


class _Data:
    """The rows by subject, and the few products of them that the REML criterion takes."""

    def __init__(self, y: Floats, fixed: Floats, slope: Floats, subject: Indices) -> None:
        self.y, self.fixed = y, fixed
        self.random = np.column_stack([np.ones(len(y)), slope])
        self.subjects = [np.flatnonzero(subject == each) for each in np.unique(subject)]
        self.df = len(y) - fixed.shape[1]
        both = np.column_stack([fixed, y])
        self._all = both.T @ both
        self._own = np.array([self.random[rows].T @ self.random[rows] for rows in self.subjects])
        self._cross = np.array([self.random[rows].T @ both[rows] for rows in self.subjects])

    def profiled(self, root: Floats) -> tuple[float, float]:
        """Return the criterion and the residual variance, for a relative Cholesky factor."""
        inner = np.eye(2) + root.T @ self._own @ root
        cross = root.T @ self._cross
        left = self._all - (cross.swapaxes(1, 2) @ np.linalg.solve(inner, cross)).sum(axis=0)
        information, pull = left[:-1, :-1], left[:-1, -1]
        squares = left[-1, -1] - pull @ np.linalg.solve(information, pull)
        variance = max(squares, LEAST_RESIDUAL * (1 + self._all[-1, -1])) / self.df
        volume = np.linalg.slogdet(inner)[1].sum() + np.linalg.slogdet(information)[1]
        return float(volume + self.df * (1 + math.log(2 * math.pi * variance))), float(variance)


def fit_mixed(y: Floats, fixed: Floats, slope: Floats, subject: Indices) -> MixedFit | None:
    """Fit `y` on rows x `fixed` terms; None if those cannot be told apart.

    `slope`, whose coefficient varies between subjects, should have an SD of about 1. A model
    that does not converge, or lies on a boundary, loses its correlation and then a variance.
    """
    if len(y) <= fixed.shape[1] or np.linalg.matrix_rank(fixed) < fixed.shape[1]:
        return None
    data = _Data(y, fixed, slope, subject)
    entries: tuple[Entry, ...] = (INTERCEPT, BOTH, SLOPE)
    simplified = ""
    while True:
        root, settled = _likeliest_root(data, entries)
        at_zero = [e for e in (SLOPE, INTERCEPT) if e in entries and abs(root[e]) < AT_ZERO]
        fit = None if at_zero or not settled else _finished(data, entries, root, simplified)
        if fit or not entries:
            return fit
        why = "did not converge"
        if settled and at_zero:
            tied = BOTH in entries and np.abs(root[:, 0]).min() >= AT_ZERO
            why = "had a correlation of 1 or -1" if tied else "had a variance of zero"
        simplified = f"with {STRUCTURES[entries]}, it {why}"
        dropped = BOTH if BOTH in entries else [*at_zero, entries[-1]][0]
        entries = tuple(entry for entry in entries if entry != dropped)


def _likeliest_root(data: _Data, entries: tuple[Entry, ...]) -> tuple[Floats, bool]:
    def root(values: Floats) -> Floats:
        matrix = np.zeros((2, 2))
        for entry, value in zip(entries, values, strict=True):
            matrix[entry] = value
        return matrix

    def criterion(values: Floats) -> float:
        return data.profiled(root(values))[0]

    if not entries:
        return root(np.empty(0)), True
    start = np.array([float(entry != BOTH) for entry in entries])
    try:
        found = minimize(criterion, start, method="BFGS", jac="3-point", tol=AIMED_GRADIENT)
    except np.linalg.LinAlgError:
        return root(start), False
    return root(found.x), bool(np.abs(found.jac).max() < SETTLED_GRADIENT)


def _finished(
    data: _Data, entries: tuple[Entry, ...], root: Floats, simplified: str
) -> MixedFit | None:
    """Add Kenward and Roger's terms; None if the variances cannot be told apart."""
    criterion, residual_variance = data.profiled(root)
    between = residual_variance * root @ root.T
    terms, count = data.fixed.shape[1], len(entries) + 1
    information, pull = np.zeros((terms, terms)), np.zeros(terms)
    first, second = np.zeros((count, terms, terms)), np.zeros((count, count, terms, terms))
    traces, inverses = np.zeros((count, count)), []
    for rows in data.subjects:
        x, z, identity = data.fixed[rows], data.random[rows], np.eye(len(rows))
        inverse = np.linalg.inv(z @ between @ z.T + residual_variance * identity)
        outers = [np.outer(z[:, i], z[:, j]) for i, j in entries]
        derivatives = np.array([*((outer + outer.T) / 2 for outer in outers), identity])
        weighted = inverse @ x
        moved, scaled = derivatives @ weighted, inverse @ derivatives
        information += x.T @ weighted
        pull += weighted.T @ data.y[rows]
        first += weighted.T @ moved
        second += moved.swapaxes(1, 2)[:, None] @ (inverse @ moved)
        traces += np.einsum("aij,bji->ab", scaled, scaled)
        inverses.append(inverse)

    covariance = np.linalg.inv(information)
    through = (first @ covariance)[:, None] @ first
    expected = (traces + np.einsum("ij,abji->ab", covariance, through - 2 * second)) / 2
    scale = np.sqrt(np.diag(traces))
    if np.linalg.eigvalsh(expected / np.outer(scale, scale))[0] < AT_ZERO**3:
        return None
    parameter_covariance = np.linalg.inv(expected)
    inflation = np.einsum("ab,abij->ij", parameter_covariance, second - through)
    beta = covariance @ pull
    residuals = data.y - data.fixed @ beta
    for rows, inverse in zip(data.subjects, inverses, strict=True):
        residuals[rows] = residual_variance * inverse @ residuals[rows]
    return MixedFit(
        beta=beta,
        residuals=residuals,
        criterion=criterion,
        structure=STRUCTURES[entries],
        simplified=simplified,
        covariance=covariance,
        adjusted_covariance=covariance + 2 * covariance @ inflation @ covariance,
        derivatives=covariance @ first @ covariance,
        parameter_covariance=parameter_covariance,
    )
