import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import minimize_scalar

from ecgqt import fit_qtc
from ecgqt.dynamics.curves import FAMILIES
from ecgqt.dynamics.jacquemet.curve_search import CurveTable, gamma_at
from ecgqt.dynamics.jacquemet.optimiser import search_memory
from ecgqt.dynamics.weights import MAX_WEIGHT, density_weights
from evaluation import twin


@pytest.fixture(scope="module")
def tilt():
    return twin.simulate(twin.TILT)


def says(fit, words):
    return any(words in note for note in fit.notes)


@given(st.sampled_from(list(FAMILIES)), st.integers(0, 1000))
def test_table_finds_the_error_and_gamma_that_direct_sums_do(family, seed):
    rng = np.random.default_rng(seed)
    rr, weights = rng.uniform(0.45, 1.2, 300), rng.uniform(0, 2, 300)
    qt = 0.4 * rr**0.4 + rng.normal(0, 0.004, 300)
    table = CurveTable.spanning((family,), rr)
    (variance,), place = table.zoomed(table.score(qt, rr, weights)[1]).score(qt, rr, weights)

    def direct(gamma):
        return twin.qtc_sd(qt, rr, family, gamma, weights)

    least = minimize_scalar(direct, bounds=twin.SHAPES[family][1] or (0, 1)).fun
    assert np.sqrt(variance) == pytest.approx(least, rel=1e-3)
    assert direct(gamma_at(family, place[0])) == pytest.approx(least, rel=1e-4)


def test_search_leaves_a_wide_shallow_valley_for_a_narrow_deep_one():
    def error(memory):
        wide, narrow = np.log(memory.c / 0.004), np.log(memory.c / 0.23)
        return min(1 + 0.01 * wide**2, 0.8 + 2 * narrow**2) + (memory.f + 0.1) ** 2

    found = search_memory(error)
    assert (found.c, found.f) == (pytest.approx(0.23, rel=0.01), 0)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("weighted", "tolerance"), [(False, 0.10), (True, 0.15)])
def test_seventy_minutes_give_back_tau_and_qtc(seed, weighted, tolerance):
    fit = fit_qtc(*twin.simulate(twin.TILT, seed), "jacquemet", weighted=weighted)
    assert fit.method == "jacquemet"
    assert fit.tau == pytest.approx(twin.TAU, rel=tolerance)
    assert fit.mean == pytest.approx(twin.QTC, abs=0.0015)
    assert fit.slope == pytest.approx(0.16, abs=0.01)


@pytest.mark.parametrize(
    ("protocol", "model"),
    [(twin.TILT, {}), (twin.EXERCISE, {"family": "tanh", "gamma": 1.6, "c": 0.008, "f": 0.4})],
)
def test_unweighted_fit_reaches_the_sd_of_the_nested_search(protocol, model):
    qt, rr = twin.simulate(protocol, **model)
    qt[::7] = np.nan
    fit = fit_qtc(qt, rr, "jacquemet", weighted=False)
    assert fit.sd == pytest.approx(twin.nested_search(qt, rr), rel=0.005)
    measured = ~np.isnan(qt)
    assert abs(np.corrcoef(fit.qtc[measured], fit.effective_rr[measured])[0, 1]) < 1e-9


@pytest.mark.parametrize("seed", range(3))
def test_pacemaker_case_gives_tau_near_100_beats(seed):
    model = {"family": "atan", "gamma": 0.65, "c": 0.021, "f": 0.183, "jitter": 0.004, "sway": 0}
    assert fit_qtc(*twin.simulate(twin.PACED, seed, **model)).tau == pytest.approx(100, abs=8)


@pytest.mark.parametrize("family", list(FAMILIES))
def test_each_family_recovers_its_own_curve(family):
    gamma = {"pow": -0.7, "log": 0.1}.get(family, 1.5)
    qt, rr = twin.simulate(twin.EXERCISE, family=family, gamma=gamma, jitter=0)
    fit = fit_qtc(qt, rr, "jacquemet", family=family)
    assert fit.family == family
    assert fit.gamma == pytest.approx(np.nan if family == "lin" else gamma, rel=0.01, nan_ok=True)
    assert (fit.c, fit.f) == pytest.approx((twin.C, twin.F), rel=0.005)
    np.testing.assert_allclose(fit.curve(fit.effective_rr), qt, atol=5e-5)


def test_a_family_on_its_bound_does_not_win():
    qt, rr = twin.simulate(twin.TILT, family="pow", gamma=13, slope=0.3)
    bounded, free = fit_qtc(qt, rr, "jacquemet", family="pow"), fit_qtc(qt, rr, "jacquemet")
    assert bounded.gamma == 10
    assert says(bounded, "Gamma ended on its bound")
    assert bounded.sd < free.sd
    assert not says(free, "Gamma")


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("where", ["scattered", "fastest"])
def test_stray_qts_stay_in_the_sd_but_do_not_bend_the_fit(weighted, where):
    qt, rr = twin.simulate(twin.EXERCISE, family="tanh", gamma=1.6)
    clean = fit_qtc(qt, rr, "jacquemet", weighted=weighted)
    qt[slice(None, None, 40) if where == "scattered" else clean.effective_rr.argsort()[:40]] += 0.1
    fit = fit_qtc(qt, rr, "jacquemet", weighted=weighted)
    assert (fit.tau, fit.slope) == pytest.approx((clean.tau, clean.slope), rel=0.03)
    assert fit.sd == pytest.approx(np.std(fit.qtc))
    assert fit.sd > 0.01
    assert says(fit, "Stray beats")


@pytest.mark.parametrize("factor", [0.4, 2, 20])
def test_false_rrs_do_not_bend_the_fit(tilt, factor):
    qt, rr = tilt
    false = rr.copy()
    false[100::250] *= factor
    fit, clean = fit_qtc(qt, false, "jacquemet"), fit_qtc(qt, rr, "jacquemet")
    assert (fit.tau, fit.f, fit.slope) == pytest.approx((clean.tau, clean.f, clean.slope), rel=0.03)
    np.testing.assert_allclose(fit.effective_rr, twin.memory(false, fit.c, fit.f))
    assert says(fit, "Lone RR intervals")


def test_lone_rrs_that_qt_follows_are_kept(tilt):
    qt, rr = tilt
    real = rr.copy()
    real[100::50] *= 1.6
    rise = 0.4 * (twin.memory(real, twin.C, twin.F) ** 0.4 - twin.memory(rr, twin.C, twin.F) ** 0.4)
    fit = fit_qtc(qt + rise, real, "jacquemet")
    assert fit.sd < 0.0031
    assert not says(fit, "Lone RR")


def test_rare_rates_count_more_but_never_hugely():
    rr = np.concatenate([np.linspace(0.9, 1, 2000), np.linspace(0.7, 0.8, 1000), [0.3]])
    weights = density_weights(rr)
    assert weights[2500] / weights[1000] == pytest.approx(2, rel=0.05)
    assert weights[-1] == MAX_WEIGHT


def test_memory_starts_afresh_after_a_gap():
    parts = [twin.simulate(twin.PACED, seed) for seed in range(2)]
    qt, rr = np.concatenate(parts, axis=1)
    restart = np.arange(rr.size) == parts[0][1].size
    assert fit_qtc(qt, rr, restart=restart).sd < 0.0031
    assert fit_qtc(qt, rr).sd > 0.004


def test_a_narrow_range_is_extrapolated_by_a_line_and_without_confidence():
    narrow = [(0, 0.6), (5, 0.6), (5.2, 0.65), (10, 0.65), (10.2, 0.6), (15, 0.6)]
    fit = fit_qtc(*twin.simulate(narrow), "jacquemet")
    assert fit.family == "lin"
    assert fit.interval[0] < twin.QTC < fit.interval[1]
    assert all(says(fit, words) for words in ("straight line", "extrapolation", "uncertain by"))


def test_interval_holds_the_truth_when_qt_drifts():
    held = []
    for seed in range(60):
        qt, rr = twin.simulate([*twin.TILT[:5], (24, 1.0)], seed)
        low, high = fit_qtc(qt + twin.drift(qt.size, seed), rr).interval
        assert high - low < 0.012
        held.append(low < twin.QTC < high)
    assert np.mean(held) >= 0.9


def test_papers_intervals_match_linear_regression_and_equation_16(tilt):
    qt, rr = tilt
    fit = fit_qtc(qt, rr, "halamek")
    line, student = stats.linregress(fit.effective_rr, qt), stats.t.ppf(0.975, rr.size - 2)
    for name, value, error in (
        ("alpha", line.slope, line.stderr),
        ("beta", line.intercept, line.intercept_stderr),
    ):
        assert fit.confidence[name] == pytest.approx(value + student * error * np.array([-1, 1]))

    def sd(c, f):
        return twin.qtc_sd(qt, twin.memory(rr, c, f), "lin", None)

    excess = 2 / (rr.size - 2) * stats.f.ppf(0.95, 2, rr.size - 2)
    at_c = minimize_scalar(lambda f: sd(fit.confidence["c"][1], f), bounds=(0, 1)).fun
    at_f = minimize_scalar(lambda c: sd(c, fit.confidence["f"][0]), bounds=(0.01, 0.04)).fun
    assert (np.array([at_c, at_f]) / fit.sd) ** 2 - 1 == pytest.approx([excess] * 2, rel=0.1)
    assert fit.confidence["tau"][0] < fit.tau < fit.confidence["tau"][1]
