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
RIDGE = 1e-9  # of the information; numerical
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
    def lower(self) -> Floats:
        """The lower end of that interval."""
        return self.estimate - self.margin

    @property
    def upper(self) -> Floats:
        """Its upper end."""
        return self.estimate + self.margin

    @property
    def p(self) -> Floats:
        """The two-sided p-value against zero."""
        return np.asarray(2 * stdtr(self.df, -np.abs(self.estimate / self.se)))


@dataclass(frozen=True, eq=False, kw_only=True)
class MixedFit:
    """The fixed terms, and what the uncertainty of any contrast of them takes."""

    beta: Floats
    residuals: Floats  # after the random effects too
    deviance: float  # -2 log likelihood at these variances, by which fixed terms are compared
    between: Floats  # the covariance of the subjects' intercepts and slopes
    residual_variance: float
    structure: str
    simplified: str  # why the last richer structure was given up; empty if none was
    covariance: Floats
    adjusted_covariance: Floats
    derivatives: Floats  # of `covariance`, by each variance parameter
    parameter_covariance: Floats
    jackknife: Floats  # the covariance of the fixed terms, by leaving out each subject in turn

    def contrast(self, weights: Floats, *, robust: bool = False) -> Contrast:
        """Estimate each row of `weights` times the fixed terms.

        A `robust` standard error is the jackknife's over subjects, where that is larger. It holds
        even if a subject's errors hang together in ways that the model lacks, as those of a day do.
        """
        variance = np.einsum("...i,ij,...j", weights, self.covariance, weights)
        adjusted = np.einsum("...i,ij,...j", weights, self.adjusted_covariance, weights)
        if robust:
            adjusted = np.maximum(
                adjusted, np.einsum("...i,ij,...j", weights, self.jackknife, weights)
            )
        gradient = np.einsum("...i,aij,...j->...a", weights, self.derivatives, weights)
        spread = np.einsum("...a,ab,...b", gradient, self.parameter_covariance, gradient)
        df = np.maximum(2 * variance**2 / spread, LEAST_DF)
        return Contrast(weights @ self.beta, np.sqrt(adjusted), df)


class _Profile(NamedTuple):
    """The REML criterion and what comes with it, once the fixed terms are at their best."""

    criterion: float
    gradient: Floats  # of the criterion, by each entry of the Cholesky factor
    deviance: float
    residual_variance: float


class _Data:
    """The rows, and the few products of each subject's that a fit takes."""

    def __init__(self, y: Floats, fixed: Floats, slope: Floats, subject: Indices) -> None:
        self.y, self.fixed = y, fixed
        self.random = np.column_stack([np.ones(len(y)), slope])
        self.subject = np.unique(subject, return_inverse=True)[1]
        self.df = len(y) - fixed.shape[1]
        both = np.column_stack([fixed, y])
        self.subjects = [np.flatnonzero(self.subject == n) for n in range(self.subject.max() + 1)]
        self.all = both.T @ both
        self.own = np.array([self.random[rows].T @ self.random[rows] for rows in self.subjects])
        self.cross = np.array([self.random[rows].T @ both[rows] for rows in self.subjects])

    def left_by(self, shrinking: Floats) -> Floats:
        """Sum [X y]' (I - Z S Z') [X y] over the subjects, for each one's 2 x 2 matrix S."""
        return self.all - _summed(self.cross, shrinking @ self.cross)

    def shrinking(self, root: Floats) -> tuple[Floats, float]:
        """Return the S that makes that the inverse covariance, and the sum of log determinants."""
        inner = np.eye(2) + root.T @ self.own @ root
        return root @ np.linalg.inv(inner) @ root.T, np.linalg.slogdet(inner)[1].sum()

    def profiled(self, root: Floats) -> _Profile:
        """Return the fit for a Cholesky factor, which is relative to the residual SD."""
        shrinking, volume = self.shrinking(root)
        left = self.left_by(shrinking)
        information, pull = left[:-1, :-1], left[:-1, -1]
        covariance = np.linalg.inv(information)
        beta = covariance @ pull
        squares = max(left[-1, -1] - pull @ beta, LEAST_RESIDUAL * (1 + self.all[-1, -1]))
        restricted, full = (
            count * (1 + math.log(2 * math.pi * squares / count))
            for count in (self.df, len(self.y))
        )
        # With W the inverse covariance, these are Z'W X and Z'W e for each subject.
        z_w = np.eye(2) - self.own @ shrinking
        weighted = z_w @ self.cross
        z_w_x, z_w_e = weighted[..., :-1], weighted @ np.append(-beta, 1.0)
        by_covariance = (z_w @ self.own - z_w_x @ covariance @ z_w_x.swapaxes(1, 2)).sum(axis=0)
        by_covariance -= z_w_e.T @ z_w_e * self.df / squares
        return _Profile(
            criterion=float(volume + np.linalg.slogdet(information)[1] + restricted),
            gradient=2 * by_covariance @ root,
            deviance=volume + full,
            residual_variance=float(squares / self.df),
        )

    def jackknife(self, shrinking: Floats, beta: Floats) -> Floats:
        """Return the fixed terms' covariance, from how they move without each subject."""
        information, shifts = self.left_by(shrinking)[:-1, :-1], []
        ridge = RIDGE * np.diag(np.diag(information))  # a time may have one subject alone
        for rows, cross, own in zip(self.subjects, self.cross, shrinking, strict=True):
            both = np.column_stack([self.fixed[rows], self.y[rows]])
            part = (both.T @ both - cross.T @ own @ cross)[:-1]
            pull = part @ np.append(-beta, 1.0)
            shifts.append(np.linalg.solve(information - part[:, :-1] + ridge, -pull))
        return np.asarray((len(shifts) - 1) * np.cov(np.transpose(shifts), bias=True))


def _summed(left: Floats, right: Floats) -> Floats:
    """Sum left' right over the subjects, who lie along the first axis."""
    return left.reshape(-1, left.shape[-1]).T @ right.reshape(-1, right.shape[-1])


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

    def criterion(values: Floats) -> tuple[float, Floats]:
        profile = data.profiled(root(values))
        return profile.criterion, np.array([profile.gradient[entry] for entry in entries])

    if not entries:
        return root(np.empty(0)), True
    start = np.array([float(entry != BOTH) for entry in entries])
    try:
        found = minimize(criterion, start, method="BFGS", jac=True, tol=AIMED_GRADIENT)
    except np.linalg.LinAlgError:
        return root(start), False
    return root(found.x), bool(np.abs(found.jac).max() < SETTLED_GRADIENT)


def _finished(
    data: _Data, entries: tuple[Entry, ...], root: Floats, simplified: str
) -> MixedFit | None:
    """Add Kenward and Roger's terms; None if the variances cannot be told apart.

    With V a subject's covariance and D its derivative by a variance, they take X'WDWX, X'WDWDWX
    and the trace of WDWD, where W is the inverse of V. Woodbury's identity gives each from
    matrices of two rows, however many time points a subject has.
    """
    profile = data.profiled(root)
    variance, own = profile.residual_variance, data.own
    once = data.shrinking(root)[0]
    twice = 2 * once - once @ own @ once
    thrice = twice + once - twice @ own @ once
    by_w, by_w2, by_w3 = (
        data.left_by(shrinking) / variance**power
        for power, shrinking in enumerate((once, twice, thrice), start=1)
    )
    information, pull = by_w[:-1, :-1], by_w[:-1, -1]
    z_w = (np.eye(2) - own @ once) / variance  # Z'W is this times Z'
    z_w_x, z_w_z = z_w @ data.cross[..., :-1], z_w @ own
    patterns = [np.outer(np.eye(2)[i], np.eye(2)[j]) for i, j in entries]
    patterns = [(pattern + pattern.T) / 2 for pattern in patterns]  # D is Z times this times Z'
    moved = [pattern @ z_w_x for pattern in patterns]
    terms, count = len(pull), len(entries) + 1  # the residual variance comes last
    first = np.array([*(_summed(z_w_x, each) for each in moved), by_w2[:-1, :-1]])
    second, traces = np.empty((count, count, terms, terms)), np.empty((count, count))
    for a, pattern in enumerate(patterns):
        for b, other in enumerate(patterns):
            second[a, b] = _summed(moved[a], z_w_z @ moved[b])
            traces[a, b] = np.einsum("sij,sji", pattern @ z_w_z, other @ z_w_z)
        second[a, -1] = _summed(moved[a], z_w @ z_w_x)
        second[-1, a] = second[a, -1].T
        traces[a, -1] = traces[-1, a] = np.einsum("ij,sji->", pattern, z_w @ z_w_z)
    second[-1, -1] = by_w3[:-1, :-1]
    traces[-1, -1] = (len(data.y) - np.einsum("sij,sji", twice, own)) / variance**2
    if not (np.diag(traces) > 0).all():
        return None

    covariance = np.linalg.inv(information)
    through = (first @ covariance)[:, None] @ first
    expected = (traces + np.einsum("ij,abji->ab", covariance, through - 2 * second)) / 2
    scale = np.sqrt(np.diag(traces))
    if np.linalg.eigvalsh(expected / np.outer(scale, scale))[0] < AT_ZERO**3:
        return None
    parameter_covariance = np.linalg.inv(expected)
    inflation = np.einsum("ab,abij->ij", parameter_covariance, second - through)
    beta = covariance @ pull
    own_lines = once @ (data.cross @ np.append(-beta, 1.0))[..., None]
    random_part = (data.random * own_lines[data.subject, :, 0]).sum(axis=1)
    return MixedFit(
        beta=beta,
        residuals=data.y - data.fixed @ beta - random_part,
        deviance=profile.deviance,
        between=variance * root @ root.T,
        residual_variance=variance,
        structure=STRUCTURES[entries],
        simplified=simplified,
        covariance=covariance,
        adjusted_covariance=covariance + 2 * covariance @ inflation @ covariance,
        derivatives=covariance @ first @ covariance,
        parameter_covariance=parameter_covariance,
        jackknife=data.jackknife(once, beta),
    )
