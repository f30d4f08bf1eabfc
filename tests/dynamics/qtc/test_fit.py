import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ecgqt import InputError, fit_qtc
from evaluation import twin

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
    ("minutes", "method", "why"),
    [
        (0.2, "fridericia", "too short"),
        (1.5, "fridericia", "too short"),
        (3, "karjalainen", "takes 5 minutes"),
        (5, "fixed_memory", "takes 10 minutes"),
        (9, "fixed_memory", "takes 10 minutes"),
        (10, "jacquemet", "rate varies"),
    ],
)
def test_auto_takes_the_richest_model_that_the_length_allows(minutes, method, why):
    qt, rr = step(minutes)
    fit = fit_qtc(qt, rr)
    assert fit.method == method
    assert why in fit.notes[0]
    np.testing.assert_array_equal(fit.qtc, fit_qtc(qt, rr, method).qtc)


def test_fixed_memory_lasts_two_minutes():
    assert fit_qtc(*step(7)).lag == pytest.approx(120)


def test_auto_counts_the_time_that_has_a_qt():
    qt, rr = step(30)
    qt[np.arange(qt.size) % 20 > 0] = np.nan
    assert "the part with a QT" in fit_qtc(qt, rr).notes[0]


@pytest.mark.parametrize("sway", [0, 0.02])
def test_auto_does_not_fit_a_steady_rate_even_with_a_missed_beat(sway):
    qt, rr = twin.simulate([(0, 0.7), (20, 0.7)], sway=sway)
    rr[100::100] *= 2
    fit = fit_qtc(qt, rr)
    assert fit.method == "fridericia"
    assert "nearly constant" in fit.notes[0]
    assert "extrapolation" in fit.notes[1]


@pytest.mark.parametrize(("slope", "jitter"), [(-0.1, 0.003), (0, 0.003), (0, 0)])
def test_an_implausible_slope_is_dropped_by_auto_and_noted_by_name(slope, jitter):
    qt, rr = step(15, slope=slope, jitter=jitter)
    assert fit_qtc(qt, rr).method == "fridericia"
    assert "unreliable: the QT-RR slope" in fit_qtc(qt, rr, "jacquemet").notes[0]


def test_auto_drops_a_memory_on_its_slowest_bound():
    fit = fit_qtc(*step(30, c=0.0002, f=0.1))
    assert fit.method != "jacquemet"
    assert "slowest bound" in fit.notes[1]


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
    assert f"only {beats} beat" in fit.notes[-1]
    assert np.isnan(fit.sd) == np.isnan(fit.interval[0]) == (beats == 1)


def test_a_beat_without_qt_still_feeds_the_memory():
    qt, rr = twin.simulate(twin.PACED)
    qt[470:530] = np.nan
    fit = fit_qtc(qt, rr)
    np.testing.assert_array_equal(np.isnan(fit.qtc), np.isnan(qt))
    np.testing.assert_allclose(fit.effective_rr, twin.memory(rr, fit.c, fit.f))
    assert (fit.mean, fit.sd) == pytest.approx((np.nanmean(fit.qtc), np.nanstd(fit.qtc)))
    np.testing.assert_array_equal(
        fit_qtc(np.ma.array(np.nan_to_num(qt), mask=np.isnan(qt)), rr).qtc, fit.qtc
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
