import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from ecgqt.trials.effects import mixed_model
from ecgqt.trials.effects.mixed_model import fit_mixed

SUBJECT = np.repeat(np.arange(10), 6)
X = np.tile(np.linspace(-1.5, 1.5, 6), 10)
FIXED = np.column_stack([np.ones(X.size), X])


def lines(intercepts, slopes, seed=0):
    """Each subject's own least-squares line is exactly the one given."""
    noise = np.random.default_rng(seed).normal(size=(10, 6))
    own = FIXED[:6]
    noise -= noise @ own @ np.linalg.pinv(own)
    return (
        np.broadcast_to(intercepts, 10)[SUBJECT]
        + np.broadcast_to(slopes, 10)[SUBJECT] * X
        + noise.ravel()
    )


@given(st.integers(0, 1000))
def test_a_balanced_slope_is_a_t_test_on_each_subjects_own(seed):
    intercepts, slopes = np.random.default_rng(seed).normal(2, 8, (2, 10))
    found = fit_mixed(lines(intercepts, slopes), FIXED, X, SUBJECT).contrast(np.array([0, 1.0]))
    assert found.estimate == pytest.approx(slopes.mean())
    assert (found.se, found.df) == pytest.approx((stats.sem(slopes), 9), rel=1e-3)
    assert found.p == pytest.approx(stats.ttest_1samp(slopes, 0).pvalue, rel=0.01)


SPREAD = np.linspace(-9, 9, 10)


@pytest.mark.parametrize(
    ("intercepts", "slopes", "structure", "why"),
    [
        (SPREAD, SPREAD, "uncorrelated random intercept and slope", "correlation of 1 or -1"),
        (SPREAD, 2, "random intercept only", "variance of zero"),
        (2, SPREAD, "random slope only", "variance of zero"),
        (2, 2, "no random effects", "variance of zero"),
    ],
)
def test_a_model_on_a_boundary_is_simplified_and_says_how(intercepts, slopes, structure, why):
    fit = fit_mixed(lines(intercepts, slopes), FIXED, X, SUBJECT)
    assert fit.structure == structure
    assert why in fit.simplified


def test_a_model_that_does_not_converge_ends_as_least_squares(monkeypatch):
    monkeypatch.setattr(mixed_model, "SETTLED_GRADIENT", -1)
    y = lines(SPREAD, np.roll(SPREAD, 3))
    fit, plain = fit_mixed(y, FIXED, X, SUBJECT), stats.linregress(X, y)
    assert "did not converge" in fit.simplified
    assert fit.contrast(np.array([0, 1.0])) == pytest.approx((plain.slope, plain.stderr, 58))


def test_the_variances_and_the_jackknife_are_those_of_the_subjects_own_lines():
    intercepts, slopes = np.random.default_rng(1).normal(2, 8, (2, 10))
    fit = fit_mixed(lines(intercepts, slopes), FIXED, X, SUBJECT)
    within = fit.residual_variance * np.linalg.inv(FIXED[:6].T @ FIXED[:6])
    assert fit.between + within == pytest.approx(np.cov(intercepts, slopes), rel=1e-3)
    assert fit.jackknife == pytest.approx(np.cov(intercepts, slopes) / 10, rel=1e-3)


def test_a_robust_error_allows_for_what_the_model_lacks():
    bend = X**2 - (X**2).mean()
    bends = np.random.default_rng(0).normal(0, 5, 10)
    y = lines(SPREAD, np.roll(SPREAD, 3)) + bends[SUBJECT] * bend
    fit, weights = fit_mixed(y, np.column_stack([FIXED, bend]), X, SUBJECT), np.array([0, 0, 1.0])
    assert fit.contrast(weights, robust=True).se == pytest.approx(stats.sem(bends), rel=0.15)
    assert fit.contrast(weights).se < 0.7 * stats.sem(bends)


def test_terms_that_cannot_be_told_apart_give_no_fit():
    assert fit_mixed(lines(1, 1), np.column_stack([FIXED, 2 * X]), X, SUBJECT) is None


def test_one_row_a_subject_cannot_have_a_random_intercept():
    fit = fit_mixed(lines(SPREAD, 1), FIXED, X, np.arange(X.size))
    assert "intercept" not in fit.structure


def test_an_exact_line_is_found():
    fit = fit_mixed(3 + 2 * X, FIXED, X, SUBJECT)
    assert fit.beta == pytest.approx([3, 2], abs=1e-3)
