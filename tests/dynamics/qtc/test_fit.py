import re
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ecgqt import InputError, fit_qtc
from ecgqt.dynamics.memory import FastSlow
from ecgqt.dynamics.qtc.individual import (
    SLOWEST_C,
    _independent_beats,
    _memory_faults,
    covered_range,
)
from evaluation import twin
from evaluation.twin import tilt

INDIVIDUAL = ["jacquemet", "halamek", "fixed_memory", "karjalainen"]


def step(minutes, **model):
    protocol = [(0, 1.0), (0.4 * minutes, 1.0), (0.45 * minutes, 0.75), (minutes, 0.75)]
    return twin.simulate(protocol, **model)


@pytest.mark.parametrize(
    ("method", "qtc", "slope"),
    [
        ("bazett", 0.45, 0.225),
        ("fridericia", 0.41774, 0.13925),
        ("hodges", 0.41906, 0.105),
        ("sagie", 0.41544, 0.154),
        ("framingham", 0.41544, 0.154),
    ],
)
def test_fixed_formulas(method, qtc, slope):
    fit = fit_qtc([0.36] * 5, [0.64] * 5, method)
    assert (fit.mean, fit.slope) == pytest.approx((qtc, slope), abs=1e-5)
    assert fit.curve(0.64) == pytest.approx(0.36)
    assert fit.family is None
    assert np.isnan([fit.c, fit.f, fit.tau, fit.lag, fit.gamma]).all()


@pytest.mark.parametrize(
    ("minutes", "method"),
    [
        (0.2, "fridericia"),
        (1.8, "fridericia"),
        (1.95, "fixed_memory"),
        (9.8, "fixed_memory"),
        (9.95, "jacquemet"),
    ],
)
def test_auto_is_named_by_the_length_and_a_strip_gets_plain_fridericia(minutes, method):
    qt, rr = step(minutes)
    fit = fit_qtc(qt, rr)
    assert (fit.method, fit.blended) == (method, method != "fridericia")
    if not fit.blended:
        assert "too short" in fit.notes[0]
        np.testing.assert_array_equal(fit.qtc, fit_qtc(qt, rr, "fridericia").qtc)


def test_fixed_memory_lasts_two_minutes():
    assert fit_qtc(*step(7), "fixed_memory").lag == pytest.approx(120)


@pytest.mark.parametrize(("every", "method"), [(40, "fridericia"), (20, "fixed_memory")])
def test_auto_counts_the_time_that_has_a_qt(every, method):
    qt, rr = step(30)
    qt[np.arange(qt.size) % every > 0] = np.nan
    fit = fit_qtc(qt, rr)
    assert fit.method == method
    assert fit.blended or "the part with a QT" in fit.notes[0]


def test_auto_needs_thirty_beats_however_slow():
    rr = np.linspace(4, 4.8, 30)
    assert [fit_qtc(0.4 + 0.02 * rr[n:], rr[n:]).blended for n in (0, 1)] == [True, False]


def test_auto_does_not_fit_a_constant_rate_even_with_a_missed_beat():
    qt, rr = twin.simulate([(0, 0.7), (20, 0.7)], sway=0)
    rr[100::100] *= 2
    fit = fit_qtc(qt, rr)
    assert fit.method == "fridericia"
    assert "RR is constant" in fit.notes[0]


def faults(fit):
    return " ".join(caution.text for caution in fit.cautions if caution.code == "faulty_fit")


@pytest.mark.parametrize("method", ["auto", "jacquemet"])
@pytest.mark.parametrize(("slope", "jitter"), [(-0.1, 0.003), (0, 0), (0.8, 0.003)])
def test_an_implausible_slope_is_unreliable(slope, jitter, method):
    qt, rr = twin.simulate(tilt(1.0, 0.8, 45), family="lin", slope=slope, jitter=jitter)
    fit = fit_qtc(qt, rr, method)
    assert fit.verdict == "unreliable"
    assert "is implausible" in faults(fit)
    assert "steep at 1 s" not in faults(fit)  # one cause is given for one fault


@pytest.mark.parametrize("memory", ["beats", "seconds"])
def test_a_memory_on_its_slowest_bound_is_unreliable(memory):
    fit = fit_qtc(*step(30, c=0.0002, f=0), "halamek", memory=memory)
    assert "slowest bound" in faults(fit)
    assert not faults(fit_qtc(*step(30), "halamek", memory=memory))


def test_the_slowest_bound_is_no_fault_where_there_is_no_lag():
    assert [bool(_memory_faults(FastSlow(SLOWEST_C, f))) for f in (0.5, 0.95)] == [True, False]


def test_a_curve_that_is_too_steep_at_one_second_is_unreliable():
    qt, rr = twin.simulate(tilt(1.0, 0.6), gamma=6, slope=0.9)
    assert "steep at 1 s" in faults(fit_qtc(qt, rr, "jacquemet"))


@pytest.mark.parametrize(("upright", "narrow"), [(0.96, True), (0.9, False)])
def test_a_steep_slope_needs_a_change_of_rate(upright, narrow):
    qt, rr = twin.simulate(tilt(1.0, upright), family="lin", slope=0.45, sway=0.01)
    assert ("almost no change of rate" in faults(fit_qtc(qt, rr, "halamek"))) == narrow


def test_a_slope_that_drift_could_have_made_is_unreliable():
    qt, rr = twin.simulate(tilt(1.0, 0.94), slope=0.05)
    drifting = qt + twin.drift(qt.size, 3, sd=0.01, pole=0.995)
    assert "cannot be told from zero" in faults(fit_qtc(drifting, rr, "fixed_memory", family="lin"))
    assert not faults(fit_qtc(qt, rr, "fixed_memory", family="lin"))


@pytest.mark.parametrize(("t_value", "told"), [(1.5, False), (3, True)])
def test_a_slope_is_told_from_zero_at_about_two_standard_errors(t_value, told):
    qt, rr = twin.simulate(tilt(1.0, 0.95, 10))
    effective = fit_qtc(qt, rr, "karjalainen").effective_rr
    noise = np.random.default_rng(0).normal(0, 0.02, rr.size)
    noise -= np.polyval(np.polyfit(effective, noise, 1), effective)
    slope = t_value * noise.std() / effective.std() / np.sqrt(rr.size)
    fit = fit_qtc(0.4 + slope * effective + noise, rr, "karjalainen")
    assert ("cannot be told from zero" not in faults(fit)) == told


@pytest.mark.parametrize(("sway", "steady"), [(0.03, True), (0.06, False)])
def test_a_named_fit_to_a_nearly_constant_rate_is_unreliable(sway, steady):
    fit = fit_qtc(*twin.simulate([(0, 1.0), (20, 1.0)], sway=sway), "karjalainen")
    assert ("nearly constant" in faults(fit)) == steady
    assert ("an SD of 10 ms" in faults(fit)) == steady


@pytest.mark.parametrize("slope", [-0.55, 1.5])
def test_a_named_fit_with_an_impossible_qtc_is_refused(slope):
    rr = np.linspace(0.5, 0.6, 500)
    with pytest.raises(InputError, match="impossible QTc"):
        fit_qtc(0.33 + slope * (rr - 0.55), rr, "karjalainen")


@pytest.mark.parametrize(
    ("course", "model", "why"),
    [
        (tilt(1.0, 0.8), {"family": "lin"}, "no curve fits appreciably better"),
        (tilt(0.74, 0.68), {}, "too little curvature"),
        (tilt(0.75, 0.5), {"gamma": 4, "slope": 0.6}, "implausible slope"),
        (tilt(1.0, 0.5), {"gamma": -1}, None),
        (tilt(0.8, 0.45), {"gamma": -1}, None),
    ],
)
def test_a_bend_is_kept_only_where_the_data_show_it(course, model, why):
    fit = fit_qtc(*twin.simulate(course, **model), "jacquemet")
    assert (fit.family == "lin") == (why is not None)
    assert why is None or any(why in note for note in fit.notes)


def test_qt_without_lag_is_fitted_and_noted():
    fit = fit_qtc(*step(15, f=1))
    assert fit.tau == 0
    assert fit.sd < 0.0032
    assert any("no lag" in note for note in fit.notes)


@pytest.mark.parametrize("method", INDIVIDUAL)
def test_an_individual_method_needs_beats_and_a_change_of_rate(method):
    with pytest.raises(InputError, match="RR is constant"):
        fit_qtc(*twin.simulate([(0, 0.8), (20, 0.8)], sway=0.002), method)
    with pytest.raises(InputError, match="too few beats"):
        fit_qtc(*step(0.2), method)
    assert "too short" in fit_qtc(*step(1), method).notes[0]


@pytest.mark.parametrize("beats", [1, 2, 3])
def test_one_to_three_beats_get_a_formula_and_a_note(beats):
    fit = fit_qtc([0.40, 0.41, 0.39][:beats], [1.0] * beats)
    assert fit.method == "fridericia"
    assert any(f"only {beats} beat" in caution for caution in fit.cautions)
    assert np.isnan(fit.sd) == np.isnan(fit.interval[0]) == (beats == 1)


def test_a_beat_without_qt_still_feeds_the_memory():
    qt, rr = twin.simulate(twin.PACED)
    qt[470:530] = np.nan
    fit = fit_qtc(qt, rr, "jacquemet")
    np.testing.assert_array_equal(np.isnan(fit.qtc), np.isnan(qt))
    np.testing.assert_allclose(fit.effective_rr, twin.memory(rr, fit.c, fit.f))
    assert (fit.mean, fit.sd) == pytest.approx((np.nanmean(fit.qtc), np.nanstd(fit.qtc)))
    np.testing.assert_array_equal(
        fit_qtc(np.ma.array(np.nan_to_num(qt), mask=np.isnan(qt)), rr, "jacquemet").qtc, fit.qtc
    )


def test_apply_keeps_the_correction_and_finds_a_prolongation():
    fit = fit_qtc(*twin.simulate(twin.TILT))
    qt, rr = step(4, seed=1)
    later = fit.apply(qt + 0.012, rr)
    assert (later.method, later.c, later.alpha) == (fit.method, fit.c, fit.alpha)
    assert later.mean - fit.mean == pytest.approx(0.012, abs=0.001)
    assert any("outside" in note for note in fit.apply(*twin.simulate(twin.EXERCISE)).notes)
    with pytest.raises(InputError, match="seconds"):
        fit.apply(1000 * qt, rr)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"qt": [400, 410], "rr": [900, 950]}, "qt must be in seconds.*divide by 1000"),
        ({"rr": [900, 950]}, "rr must be in seconds.*divide by 1000"),
        ({"qt": [0.0004, 0.0004]}, "qt must be in seconds"),
        ({"qt": [0.4, 0.4, 400], "rr": [1, 1, 1]}, r"qt\[2\] is 400"),
        ({"qt": [0.4, 0.4, 0.4], "rr": [1, 900, 1]}, r"rr\[1\] is 900"),
        ({"qt": [0.9, 0.9], "rr": [0.4, 0.4]}, "qt first"),
        ({"qt": [0.4]}, "qt has 1 values and rr has 2"),
        ({"qt": [np.nan, np.nan]}, "No beat has a QT"),
        ({"qt": [], "rr": []}, "No beat has a QT"),
        ({"qt": [0.4, 0]}, "by NaN"),
        ({"qt": [[0.4, 0.4]]}, "shape"),
        ({"qt": ["a", "b"]}, "real numbers"),
        ({"qt": np.array([0.4j, 0.4])}, "real numbers"),
        ({"rr": [np.nan, 1]}, r"rr\[0\] is nan"),
        ({"rr": [1, -1]}, r"rr\[1\] is -1"),
        ({"restart": [True]}, "restart has 1 values"),
        ({"restart": [0, 7]}, "true or false"),
        ({"method": "bazet"}, "choose one of"),
        ({"family": "cubic"}, "choose one of"),
        ({"weighted": "lin"}, "choose one of"),
        ({"method": "halamek", "family": "pow"}, "leave family out"),
    ],
)
def test_bad_input_is_refused_with_its_cause(arguments, cause):
    with pytest.raises(InputError, match=cause):
        fit_qtc(**{"qt": [0.4, 0.4], "rr": [1, 1]} | arguments)


@settings(max_examples=100)
@given(
    levels=st.lists(st.floats(0.5, 2.5), min_size=1, max_size=6),
    repeats=st.sampled_from([1, 15, 300]),
    slope=st.floats(-0.05, 0.1),
    noise=st.sampled_from([0, 0.02]),
    method=st.sampled_from(["auto", *INDIVIDUAL, "pueyo", "pueyo_arx", "veski"]),
)
def test_any_series_gives_finite_numbers_or_a_refusal(levels, repeats, slope, noise, method):
    rr = np.repeat(levels, repeats)
    qt = 0.3 + slope * rr + noise * np.random.default_rng(0).standard_normal(rr.size)
    try:
        fit = fit_qtc(qt, rr, method)
    except InputError:
        assert method != "auto"
    else:
        assert np.isfinite(fit.qtc).all()
        assert rr.size == 1 or fit.interval[0] <= fit.mean <= fit.interval[1]


def test_auto_says_how_much_of_the_slope_is_the_subjects():
    qt, rr = twin.simulate([(0, 0.7), (5, 0.7)], sway=0.012)
    share = re.search(r"rests (\d+)%", fit_qtc(qt + twin.drift(qt.size, 0), rr).notes[0])[1]
    assert 0 < int(share) < 90


def test_a_clean_fit_has_no_notes_and_its_arrays_are_locked():
    fit = fit_qtc(*twin.simulate(tilt(1.0, 0.6), gamma=-0.5), "jacquemet")
    assert fit.notes == ()
    assert not fit.qtc.flags.writeable
    assert not fit.effective_rr.flags.writeable
    assert any("f ended on its bound" in note for note in fit_qtc(*step(15, f=-0.1)).notes)


def test_rare_rates_count_more_unless_told_otherwise():
    qt, rr = twin.simulate(twin.EXERCISE)
    means = [fit_qtc(qt, rr, "jacquemet", *flag).mean for flag in ((), (True,), (False,))]
    assert means[0] == means[1] != means[2]


def test_a_named_fit_to_a_strip_is_as_unsure_as_a_formula():
    qt, rr = twin.simulate([(0, 0.7), (0.5, 0.7), (0.6, 0.6), (1.5, 0.6)])
    named, formula = fit_qtc(qt, rr, "karjalainen"), fit_qtc(qt, rr)
    assert np.ptp(named.interval) == pytest.approx(np.ptp(formula.interval), rel=0.25)


def test_uneven_weights_leave_fewer_independent_beats():
    qtc = np.random.default_rng(0).normal(0.4, 0.003, 1000)
    weights = np.tile([1.0, 3.0], 500)
    fit = SimpleNamespace(qtc=qtc, level=0.4, weights=weights, trust=np.tile([1, 0.5], 500))
    even = SimpleNamespace(**vars(fit) | {"weights": np.ones(1000)})
    assert _independent_beats(fit) == pytest.approx(0.8 * _independent_beats(even))


def test_a_run_of_stray_beats_is_not_taken_for_drift():
    qtc = np.random.default_rng(0).normal(0.4, 0.003, 1000)
    trust = np.repeat([1.0, 0.0], [900, 100])
    fit = SimpleNamespace(qtc=qtc, level=0.4, weights=np.ones(1000), trust=trust)
    assert _independent_beats(fit) > 700


def test_a_fit_does_not_cover_its_rarest_rates():
    assert covered_range(np.linspace(0.5, 1.5, 101)) == pytest.approx((0.51, 1.49))


def test_auto_gives_the_member_of_a_family_that_is_nearest_over_the_beats():
    qt, rr = twin.simulate(twin.EXERCISE)
    free, line = fit_qtc(qt, rr), fit_qtc(qt, rr, family="lin")
    slope, _ = np.polyfit(free.effective_rr, free.curve(free.effective_rr), 1)
    assert line.alpha == pytest.approx(slope, rel=0.005)


def test_a_slight_bend_is_kept_near_one_second_if_it_is_plain():
    qt, rr = twin.simulate(tilt(1.0, 0.7, 300), gamma=0.55)
    fit, line = fit_qtc(qt, rr, "jacquemet", False), fit_qtc(qt, rr, "halamek")
    assert 1 < (line.sd / fit.sd) ** 2 < 1.005
    assert fit.family != "lin"
