"""The estimate of `auto`."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgqt import fit_qtc
from ecgqt.dynamics.curves import FAMILIES, STEP_RR_S, OwnCurve
from ecgqt.dynamics.memory import FastSlow, TimeDecay, unseen_share
from evaluation import twin
from evaluation.twin import tilt

RECOVERY = [(0, 0.5), (6, 0.5), (6.2, 1.0), (12, 1.0), (12.2, 0.75), (18, 0.75)]


@given(st.floats(0.05, 0.4), st.floats(-3, 2), st.integers(0, 99))
def test_the_curve_and_its_gradient_agree(slope, gamma, seed):
    point = np.array([slope, gamma, *np.random.default_rng(seed).normal(0, 0.01, STEP_RR_S.size)])
    rr = np.array([0.4, 0.8, 1.0, 1.5])

    def rise(at):
        return OwnCurve(at[0], at[1], tuple(at[2:])).rise(rr)

    by_differences = [(rise(point + d) - rise(point - d)) / 2e-5 for d in 1e-5 * np.eye(point.size)]
    curve = OwnCurve(slope, gamma, tuple(point[2:]))
    np.testing.assert_allclose(curve.gradient(rr).T, by_differences, atol=1e-5)
    assert curve.rise(rr)[2] == 0


@pytest.mark.parametrize("memory", [FastSlow(0.03, 0.2), TimeDecay(3.0)])
def test_the_unseen_share_is_what_a_different_past_would_change(memory):
    def after(past):
        rr = np.append(np.full(2000, past), np.full(500, 0.8))
        return memory(rr, np.zeros(rr.size, bool))[2000:]

    changed = (after(0.81) - after(0.8)) / 0.01
    np.testing.assert_allclose(unseen_share(memory, np.full(500, 0.8)), changed, atol=1e-6)


@pytest.mark.parametrize(
    ("c", "f", "slope"), [(0.022, 0.19, 0.16), (0.06, 0.0, 0.24), (0.009, 0.45, 0.11)]
)
def test_plain_data_outweigh_what_is_usual(c, f, slope):
    fit = fit_qtc(*twin.simulate(twin.TILT, c=c, f=f, slope=slope))
    assert fit.mean == pytest.approx(twin.QTC, abs=0.0003)
    assert fit.tau == pytest.approx(FastSlow(c, f).tau, rel=0.05)
    assert fit.slope == pytest.approx(slope, rel=0.1)
    assert fit.f == pytest.approx(f, abs=0.02)
    assert fit.f >= 0
    assert fit.confidence.keys() == {"alpha", "beta", "c", "f", "tau"}
    assert fit.sd < 0.00305
    assert (fit.verdict, fit.blended) == ("good", True)
    assert "rests 100%" in fit.notes[0] or "rests 99%" in fit.notes[0]


def test_a_steady_rate_gets_the_usual_curve_and_memory():
    qt, rr = twin.simulate([(0, 0.7), (20, 0.7)], sway=0.012, slope=0.25, f=0.1)
    fit = fit_qtc(qt + twin.drift(qt.size, 0), rr)
    assert fit.slope == pytest.approx(0.16, abs=0.025)
    assert fit.lag == pytest.approx(120, rel=0.3)


def test_within_the_rates_seen_the_curve_is_the_subjects_and_beyond_them_it_bends_back():
    qt, rr = twin.simulate(tilt(0.72, 0.58), family="lin", slope=0.4)
    qt += twin.drift(qt.size, 0)
    fit, line = fit_qtc(qt, rr), fit_qtc(qt, rr, "halamek")
    assert fit.sd < 1.03 * line.sd
    assert fit.slope < 0.33
    assert fit_qtc(qt, rr, "fridericia").mean < fit.mean < line.mean - 0.01
    assert fit.usual_qt == pytest.approx(line.usual_qt, abs=0.003)
    assert fit.usual_rr == pytest.approx(rr.mean())


@pytest.mark.parametrize("memory", ["beats", "seconds"])
def test_the_rate_before_the_recording_is_fitted(memory):
    qt, rr = (each[730:] for each in twin.simulate(RECOVERY, f=0, sway=0.01))
    fit = fit_qtc(qt, rr, memory=memory)
    assert qt[0] < twin.QTC - 0.05
    assert fit.qtc[:20].mean() == pytest.approx(twin.QTC, abs=0.005)
    assert fit.mean == pytest.approx(twin.QTC, abs=0.001)
    np.testing.assert_array_equal(fit.apply(qt, rr).qtc, fit.qtc)


def test_so_is_the_rate_in_a_gap():
    qt, rr = (np.delete(each, np.s_[100:730]) for each in twin.simulate(RECOVERY, sway=0.01))
    restart = np.arange(qt.size) == 100
    qt[:100], rr[:100] = (each[:100] for each in twin.simulate([(0, 1), (3, 1)], sway=0.01))
    fit = fit_qtc(qt, rr, restart=restart)
    assert fit.qtc[100:120].mean() == pytest.approx(twin.QTC, abs=0.003)
    assert fit.tau == pytest.approx(twin.TAU, rel=0.1)


@pytest.mark.parametrize("measured", [np.s_[:40], np.s_[:200:25]], ids=["a strip", "a few beats"])
def test_the_start_is_not_fitted_to_beats_that_cannot_show_it(measured):
    fit = fit_qtc(*twin.simulate(twin.TILT))
    rr, qt = np.full(200, 0.9), np.full(200, np.nan)
    qt[measured] = np.linspace(0.36, 0.39, 200)[measured]
    np.testing.assert_allclose(fit.apply(qt, rr).effective_rr, 0.9)


def test_an_absurd_start_leaves_every_figure_finite():
    fit = fit_qtc(*twin.simulate(twin.TILT))
    qt = 0.36 - 0.3 * np.exp(-np.arange(600) / 45)
    assert (fit.apply(qt, np.full(600, 0.6)).effective_rr > 0.25).all()


def test_stray_beats_and_false_intervals_do_not_bend_it():
    qt, rr = twin.simulate(tilt(1.0, 0.7))
    clean = fit_qtc(qt, rr)
    qt[600:900:4] += 0.12
    rr[50::100] *= 2
    fit = fit_qtc(qt, rr)
    assert (fit.slope, fit.f, fit.tau) == pytest.approx((clean.slope, clean.f, clean.tau), rel=0.1)
    assert any("Stray beats" in note for note in fit.notes)


def test_a_step_in_qt_that_falls_with_a_change_of_rate_makes_no_runaway():
    qt, rr = twin.simulate([(0, 1.4), (6, 1.4), (6.1, 1.33), (12, 1.33)], sway=0.01, f=0.6)
    fit = fit_qtc(qt + 0.5 * (rr - 1.4), rr)
    assert fit.gamma <= 2.8


@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_that_is_asked_for_is_used(family):
    fit = fit_qtc(*twin.simulate(tilt(1.0, 0.7)), family=family)
    assert fit.family == family
    assert fit.mean == pytest.approx(twin.QTC, abs=0.001)
    assert fit.sd < 0.0031


def test_qtc_moves_smoothly_as_the_recording_grows():
    qt, rr = twin.simulate([(0, 0.75), (2, 0.7), (12, 0.78)])
    qt += twin.drift(qt.size, 0)
    means = [fit_qtc(qt[:count], rr[:count]).mean for count in range(200, qt.size, 25)]
    assert np.abs(np.diff(means)).max() < 0.005
