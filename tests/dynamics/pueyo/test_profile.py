from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls

from ecgqt.dynamics.pueyo import profile
from ecgqt.dynamics.pueyo.profile import FREEDOMS, ProfileSolver
from ecgqt.dynamics.series import check_series


@pytest.mark.parametrize("bold", [0, 2, profile.BOLD_PIVOTS])
@given(st.integers(1, 60), st.sampled_from([0, 0.5, 1]), st.booleans(), st.integers(0, 10_000))
def test_any_start_gives_the_optimum_of_scipy(bold, size, zeros, alike, seed):
    rng = np.random.default_rng(seed)
    design, goal = rng.normal(size=(size + 5, size)), rng.normal(size=size + 5)
    if alike:  # as the RR of neighbouring ages are
        design = design.cumsum(axis=1)
    goal += design @ rng.random(size) / 3
    near = rng.random(size) * (rng.random(size) >= zeros)
    with patch.object(profile, "BOLD_PIVOTS", bold):
        found = profile.least_positive(design.T @ design, near, design.T @ (goal - design @ near))
    assert found.min() >= 0
    np.testing.assert_allclose(found, nnls(design, goal, maxiter=30 * size)[0], atol=1e-8)


def test_a_matrix_that_is_not_definite_is_refused():
    with pytest.raises(np.linalg.LinAlgError):
        profile.least_positive(np.diag([1.0, -1.0]), np.ones(2), np.ones(2))


@pytest.mark.parametrize("freedom", [FREEDOMS[0], np.inf])
@pytest.mark.parametrize("pattern", [[0.8], [0.6, 1.0], [0.6, 0.8, 1.1]], ids=str)
def test_a_repeating_rhythm_leaves_the_curvature_definite(pattern, freedom):
    rr = np.tile(pattern, 600)
    qt = 0.3 + 0.1 * rr + np.random.default_rng(0).normal(0, 0.003, rr.size)
    start, series = np.full(100, 0.01), check_series(qt, rr, None)
    start[0] += 0.5
    solver = ProfileSolver.around(start / 1.5, "linear", series, np.ones(rr.size), freedom)
    weights = np.array(solver.solve("linear").weights)
    assert weights.min() >= 0
    assert weights.sum() == pytest.approx(1)
