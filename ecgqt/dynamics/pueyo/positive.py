"""Non-negative least squares, started from a nearby point."""

import numpy as np

from ecgqt._types import Floats, Mask

BOLD_PIVOTS = 40  # dropping every negative entry at once is quick, but may cycle
PIVOTS_EACH = 30  # for each unknown: only rounding could use them up
LEAST_PULL = 1e-15  # of the largest term in the gradient: anything less is rounding


def least_positive(curvature: Floats, near: Floats, downhill: Floats) -> Floats:
    """Minimise a convex quadratic over x >= 0, given minus its gradient at a point `near` >= 0.

    An active-set method that starts from the zeros of `near` and changes many at a time
    (Portugal et al. 1994, Math Comp 63:625). If that does not settle, entries leave by the rule of
    Lawson and Hanson (1974, chapter 23), under which the value can only fall.
    """
    goal = curvature @ near + downhill
    least_pull, point, free = LEAST_PULL * np.abs(goal).max(), near, near > 0
    for bold, pivots in ((True, BOLD_PIVOTS), (False, PIVOTS_EACH * near.size)):
        tried: set[bytes] = set()
        growing = 0
        for _ in range(pivots):
            trial = _least_among(free, curvature, goal)
            if trial.min() < 0:
                point, free = _retreat(point, trial, free, bold=bold)
                growing = 0
                continue
            point = trial
            entering = ~free & (downhill - curvature @ (point - near) > least_pull)
            if not entering.any():
                return point
            if free.tobytes() in tried:  # a cycle; under the cautious rule, only from rounding
                break
            tried.add(free.tobytes())
            # A smooth solution would otherwise grow by one entry a pivot.
            free = free | (_widened(entering, 2**growing // 4) if bold else entering)
            growing += 1
    return point


def _retreat(point: Floats, trial: Floats, free: Mask, *, bold: bool) -> tuple[Floats, Mask]:
    """Fix at zero every entry that `trial` makes negative, or the first on the way to it."""
    negative = trial < 0
    if bold:
        return np.where(negative, 0, point), free & ~negative
    reach = np.full(point.size, np.inf)
    reach[negative] = point[negative] / (point - trial)[negative]
    free = free & (reach > reach.min())
    return np.where(free, np.maximum(point + reach.min() * (trial - point), 0), 0), free


def _widened(mask: Mask, width: int) -> Mask:
    width = min(width, mask.size)
    return np.convolve(mask, np.ones(2 * width + 1))[width : width + mask.size] > 0


def _least_among(free: Mask, curvature: Floats, goal: Floats) -> Floats:
    point = np.zeros(goal.size)
    if free.any():
        point[free] = _solve_definite(curvature[free].compress(free, axis=1), goal[free])
    return point


def _solve_definite(matrix: Floats, goal: Floats) -> Floats:
    """Solve a symmetric positive definite system. `matrix` is overwritten."""
    from scipy.linalg.lapack import dposv

    _, solution, failed = dposv(matrix.T, goal, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("The curvature is not positive definite.")
    return np.asarray(solution)
