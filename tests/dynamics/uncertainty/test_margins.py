import numpy as np
import pytest
from scipy import stats

from ecgqt import fit_qtc
from ecgqt.dynamics.uncertainty.margins import DriftRegression
from evaluation import twin
from evaluation.twin import SLOPE, held, subject, tilt


def test_with_one_band_the_margin_is_that_of_least_squares():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(2, 20))
    regression = DriftRegression({"level": np.ones(20), "slope": x}, y, {})
    line = stats.linregress(x, y)
    agreed = regression.margin({"slope": 1}, claim=line.slope)
    disputed = regression.margin({"slope": 1}, claim=line.slope + 10)
    margin = stats.t.ppf(0.975, 18) * line.stderr
    assert agreed == pytest.approx([margin, margin])
    assert disputed == pytest.approx([10 + margin, line.stderr])


@pytest.fixture(scope="module")
def subjects():
    return [subject(tilt(0.95, 0.7), seed, drifts=False) for seed in range(250)]


@pytest.mark.parametrize("drifts", [True, False])
def test_intervals_hold_the_truth_neither_too_seldom_nor_always(subjects, drifts):
    fits = [
        fit_qtc(qt + drifts * twin.drift(qt.size, seed), rr)
        for seed, (qt, rr) in enumerate(subjects)
    ]
    assert max(np.ptp(fit.interval) for fit in fits) < 0.012
    assert 0.9 <= held([fit.interval for fit in fits], twin.QTC) <= 0.99
    assert 0.9 <= held([fit.tau_interval for fit in fits], twin.TAU) <= 0.99
    assert 0.9 <= held([fit.slope_interval for fit in fits], SLOPE) <= 0.99


def test_a_long_extrapolation_carries_the_doubt_about_curvature():
    course = tilt(0.74, 0.6)
    fits = [fit_qtc(*subject(course, seed), "halamek") for seed in range(40)]
    assert np.std([fit.mean for fit in fits]) > 0.005  # the line is often far off
    assert held([fit.interval for fit in fits], twin.QTC) >= 0.9


def test_figures_that_were_not_fitted_have_no_interval():
    qt, rr = subject(tilt(1.0, 0.7), 0)
    assert np.isnan(fit_qtc(qt, rr, "bazett").slope_interval).all()
    for method in ("bazett", "karjalainen", "fixed_memory"):
        assert np.isnan(fit_qtc(qt, rr, method).tau_interval).all()


def test_an_applied_correction_is_less_sure_away_from_the_rates_it_learned():
    fit = fit_qtc(*subject(tilt(1.0, 0.8), 0))
    near, far = (fit.apply(*twin.simulate([(0, rr), (5, rr)])) for rr in (0.95, 0.55))
    assert np.ptp(far.interval) > 5 * np.ptp(near.interval)
    outside = [any("outside the RR range" in note for note in each.notes) for each in (near, far)]
    assert outside == [False, True]
