import numpy as np
import pytest
from scipy.optimize import curve_fit

from ecgqt import InputError, fit_qtc
from ecgqt.dynamics.curves import ModelCurve
from ecgqt.dynamics.memory import TimeDecay
from evaluation import twin
from evaluation import twin_models as paper

METHODS = ["pueyo", "pueyo_arx", "veski"]
SIX = list(paper.MODELS)[:6]


@pytest.fixture(scope="module")
def hour():
    rr = paper.holter_rr(60)
    return paper.qt_from(rr, paper.exponential()), rr


def correlation(fit):
    kept = ~np.isnan(fit.qtc)
    return np.corrcoef(fit.qtc[kept], fit.effective_rr[kept])[0, 1]


def says(fit, words):
    return any(words in note for note in fit.notes)


@pytest.mark.parametrize("family", ["logarithmic", "parabolic"])
def test_pueyo_recovers_four_hours_of_exponential_memory(family):
    rr, weights = paper.holter_rr(240), paper.exponential(45)
    fit = fit_qtc(paper.qt_from(rr, weights, family), rr, "pueyo")
    # QT / RR^alpha scales the jitter along with QT.
    scale = np.mean(fit.effective_rr**-0.35) if family == "parabolic" else 1
    assert fit.lag == pytest.approx(paper.lag(weights, rr), rel=0.05)
    assert fit.sd == pytest.approx(scale * paper.JITTER, rel=0.02)
    assert fit.regressions[fit.family].residual == pytest.approx(paper.JITTER, rel=0.02)
    assert fit.time_constant == pytest.approx(45, rel=0.05)
    assert fit.mean == pytest.approx(0.4, abs=5e-4)
    assert fit.profile.size == round(300 / rr.mean())
    assert fit.profile.min() >= 0
    assert fit.profile.sum() == pytest.approx(1)
    np.testing.assert_allclose(fit.effective_rr, paper.weighted_rr(rr, fit.profile))
    assert list(fit.regressions) == list(paper.MODELS)
    assert fit.regressions[fit.family].residual == min(r.residual for r in fit.regressions.values())


def test_pueyo_finds_a_profile_that_is_not_exponential():
    rr, weights = paper.holter_rr(120), paper.humped()
    qt = paper.qt_from(rr, weights, "logarithmic")
    fit = fit_qtc(qt, rr, "pueyo", family="logarithmic")
    assert fit.lag == pytest.approx(paper.lag(weights, rr), rel=0.1)
    assert fit.profile.argmax() == pytest.approx(weights.argmax(), abs=8)
    assert fit.sd < 1.07 * paper.JITTER < fit_qtc(qt, rr, "pueyo_arx").sd
    assert not says(fit, "kept close")


@pytest.mark.parametrize("family", ["hyperbolic", "parabolic"])
def test_the_solver_is_at_least_as_good_as_direct(family):
    rr = np.random.default_rng(0).uniform(0.6, 1.1, 200)
    qt = paper.qt_from(rr, [0.5, 0.3, 0, 0.2, 0], family)
    ours = paper.residual(qt, rr, paper.unregularised(qt, rr, 5, family), family)
    theirs = paper.residual(qt, rr, paper.by_direct(qt, rr, 5, family, 1500), family)
    assert ours <= theirs < 1.05 * ours


def test_a_short_record_does_not_put_its_noise_in_the_profile():
    rr, weights = paper.holter_rr(12), paper.exponential()
    qt = paper.qt_from(rr, weights)
    fit = fit_qtc(qt, rr, "pueyo", family="parabolic")
    free = paper.unregularised(qt, rr, fit.profile.size, "parabolic")
    truth = weights[: free.size]
    assert np.abs(fit.profile - truth).sum() < 0.25 * np.abs(free - truth).sum()


@pytest.mark.parametrize(
    ("method", "family"),
    [("pueyo", name) for name in paper.MODELS] + [("veski", name) for name in SIX],
)
def test_each_model_is_the_papers_at_zero_correlation(hour, method, family):
    qt, rr = hour[0][:1500], hour[1][:1500]
    fit = fit_qtc(qt, rr, method, family=family)
    model, correct, start = paper.MODELS[family]
    found, effective = fit.regressions[family], fit.effective_rr
    assert fit.family == family
    assert abs(correlation(fit)) < 1e-6
    np.testing.assert_allclose(fit.qtc, correct(qt, fit.alpha, effective))
    np.testing.assert_allclose(correct(fit.curve(effective), fit.alpha, effective), fit.mean)
    assert (found.alpha, found.beta) == pytest.approx(
        curve_fit(model, effective, qt, start)[0], rel=1e-5
    )
    assert (found.correction_alpha, found.qtc_sd) == pytest.approx((fit.alpha, fit.sd))
    assert fit.interval[0] < fit.mean < fit.interval[1]
    additive = ModelCurve(family, fit.alpha).additive(fit.mean)
    np.testing.assert_allclose(additive.predict(fit.mean, rr), fit.curve(rr))


@pytest.mark.parametrize("family", paper.MODELS)
def test_the_true_model_has_the_least_residual(hour, family):
    rr = hour[1][:1500]
    qt = paper.qt_from(rr, paper.exponential(), family, jitter=1e-5)
    assert fit_qtc(qt, rr, "pueyo_arx").family == family


def test_veski_averages_a_minute_and_tries_six_models(hour):
    qt, rr = hour
    fit, time = fit_qtc(qt, rr, "veski"), np.cumsum(rr)
    assert fit.effective_rr[900] == pytest.approx(rr[:901][time[:901] > time[900] - 60].mean())
    assert list(fit.regressions) == SIX
    assert fit.lag == pytest.approx(54, abs=1)


@pytest.mark.parametrize("method", METHODS)
def test_strays_and_missing_beats_leave_the_correlation_at_zero(hour, method):
    qt, rr = hour[0].copy(), hour[1]
    qt[::200] += 0.15
    qt[7::9] = np.nan
    fit = fit_qtc(qt, rr, method)
    assert abs(correlation(fit)) < 1e-6
    assert says(fit, "Stray beats")
    np.testing.assert_array_equal(fit.apply(qt, rr).qtc, fit.qtc)
    assert fit.apply(qt + 0.012, rr).mean - fit.mean == pytest.approx(0.012, abs=0.001)


def test_pueyo_rejects_beats_with_no_valid_history(hour):
    qt, rr = hour
    time = np.cumsum(rr)
    repaired, restart = np.zeros((2, rr.size), bool)
    repaired[1000:1600] = repaired[3000] = restart[3000] = True
    expected = repaired & (time >= time[999] + 300)
    fit = fit_qtc(qt, rr, "pueyo", family="linear", restart=restart, repaired=repaired)
    np.testing.assert_array_equal(np.isnan(fit.qtc), expected)
    assert sum("were rejected" in note for note in fit.notes) == 1
    np.testing.assert_array_equal(
        fit.apply(qt, rr, restart=restart, repaired=repaired).qtc, fit.qtc
    )
    with pytest.raises(InputError, match="No beat with a QT has a measured RR"):
        fit_qtc(qt, rr, "pueyo", repaired=np.ones(rr.size))


@pytest.mark.parametrize("method", METHODS)
def test_too_little_is_refused_or_noted(hour, method):
    qt, rr = hour
    with pytest.raises(InputError, match="too few beats"):
        fit_qtc(qt[:20], rr[:20], method)
    with pytest.raises(InputError, match="RR is constant"):
        fit_qtc(qt, np.full(qt.size, 0.8), method)
    assert says(fit_qtc(qt[:200], rr[:200], method), "too short")
    assert says(fit_qtc(*twin.simulate([(0, 0.8), (12, 0.8)]), method), "nearly constant")


@pytest.mark.parametrize("method", [*METHODS, "auto", "bazett"])
def test_gaps_are_noted(hour, method):
    qt, rr = hour[0][:1500].copy(), hour[1][:1500].copy()
    assert not says(fit_qtc(qt, rr, method), "gap")
    qt[500:1100], rr[1200] = np.nan, 45
    fit = fit_qtc(qt, rr, method, restart=np.arange(rr.size) == 300)
    assert says(fit, "After each gap (1)")
    assert says(fit, "were taken as real")
    assert says(fit, "longest gap without a QT")


@pytest.mark.parametrize("method", ["auto", "halamek", "pueyo_arx"])
def test_a_memory_in_seconds_is_recovered(hour, method):
    rr = hour[1]
    effective = TimeDecay(5.0)(rr, np.zeros(rr.size, bool))
    qt = 0.24 + 0.16 * effective + np.random.default_rng(1).normal(0, 0.003, rr.size)
    fit = fit_qtc(qt, rr, method, memory="seconds")
    assert fit.lag == pytest.approx(-60 * np.log(0.1 + 0.9 * np.exp(-5)), rel=0.03)
    assert fit.sd < fit_qtc(qt, rr, method).sd


def test_the_fixed_memory_in_seconds_is_maliks_universal_one(hour):
    fit = fit_qtc(*hour, "fixed_memory", memory="seconds")
    ages = hour[1].mean() * np.arange(1, fit.profile.size + 1)
    assert np.interp(120, ages, np.cumsum(fit.profile)) == pytest.approx(0.95, abs=0.001)


@pytest.mark.parametrize(("method", "rejects"), [("pueyo", True), ("halamek", False)])
def test_beats_with_no_history_are_kept_out_of_the_profile_alone(method, rejects):
    qt, rr = twin.simulate(twin.tilt(1.0, 0.7))
    repaired = np.arange(rr.size) < 200
    options = {"family": "linear"} if rejects else {}
    fit = fit_qtc(qt, rr, method, repaired=repaired, **options)
    expected = fit_qtc(np.where(repaired & rejects, np.nan, qt), rr, method, **options)
    np.testing.assert_array_equal(fit.qtc, expected.qtc)


@pytest.mark.parametrize("strays", [0, 3])
def test_a_model_counts_its_stray_beats_and_gives_its_memory_an_interval(strays):
    qt, rr = twin.simulate(twin.tilt(1.0, 0.7))
    qt[100 : 100 + strays] += 0.08
    fit = fit_qtc(qt, rr, "pueyo_arx", family="linear")
    counts = [note.split(" of ")[0] for note in fit.notes if note.startswith("Stray")]
    assert counts == (["Stray beats (3"] if strays else [])
    assert fit.confidence["tau"][0] < fit.tau < fit.confidence["tau"][1]
