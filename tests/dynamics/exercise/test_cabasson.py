import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgqt.dynamics.exercise.cabasson import fit_fast_slow, hamming_trend
from ecgqt.errors import InputError
from ecgqt.simulate import simulate_intervals

DRIVES = ["variability", "split", "whole"]
PROTOCOLS = ["step", "tilt", "exercise"]
# a, c and the noise in s
MODELS = [(0.05, 0.995, 0.003), (0.3, 0.98, 0.003), (0.6, 0.95, 0.001), (0.2, 0.97, 0)]


def rr_series(protocol, seed=0):
    if protocol != "step":
        return simulate_intervals(protocol, seed=seed).rr
    steps = np.repeat([1.0, 0.7, 0.95, 0.6, 0.9], 500)
    return steps + np.random.default_rng(seed).normal(0, 0.02, steps.size)


def model_qt(rr, a, c, drive="variability", noise=0.0, seed=0):
    """The paper's recursions, written out; `a` may change from beat to beat."""
    window = np.hamming(25)
    trend = np.convolve(np.pad(rr, 12, "edge"), window / window.sum(), "valid")
    to_fast = rr - rr[0] if drive == "whole" else rr - trend
    to_slow = trend if drive == "split" else rr
    fast, slow, qt = 0.004, 1.05 * rr[0] / (1 - c), []
    for slope, x, y in zip(np.broadcast_to(a, rr.shape), to_fast, to_slow, strict=True):
        fast, slow = slope * (x - fast), c * slow + y
        qt.append(0.25 + fast + 0.16 * (1 - c) * slow)
    return qt + np.random.default_rng(seed + 1).normal(0, noise, rr.size)


@pytest.mark.parametrize("drive", DRIVES)
@pytest.mark.parametrize("model", MODELS, ids=str)
def test_recovers_the_model(drive, model):
    a, c, noise = model
    # In turn, so that each protocol meets every drive and every model.
    rr = rr_series(PROTOCOLS[(DRIVES.index(drive) + MODELS.index(model)) % len(PROTOCOLS)])
    qt = model_qt(rr, a, c, drive, noise)
    qt[np.random.default_rng(5).random(rr.size) < 0.1] = np.nan
    fit = fit_fast_slow(qt, rr)
    assert fit.a == pytest.approx(a, abs=0.03)
    assert fit.c == pytest.approx(c, abs=0.004)
    assert fit.nmse <= 1.5e-4
    assert np.isfinite(fit.predicted).all()
    assert fit.nmse == pytest.approx(np.nansum((qt - fit.predicted) ** 2) / np.nansum(qt**2))
    assert fit.notes == ()


def test_the_papers_two_steps_recover_its_own_reading():
    rr = rr_series("tilt")
    qt = model_qt(rr, 0.2, 0.98, noise=0.002)
    fit = fit_fast_slow(qt, rr, joint=False)
    assert fit.a == pytest.approx(0.2, abs=0.03)
    assert fit.c == pytest.approx(0.98, abs=0.004)
    assert fit_fast_slow(qt, rr).nmse < fit.nmse <= 1.5e-4


def test_a_is_followed_through_time_and_by_phase():
    rr = np.concatenate([np.full(500, 0.9), np.linspace(0.9, 0.5, 700), np.linspace(0.5, 0.9, 600)])
    rr += np.random.default_rng(0).normal(0, 0.015, rr.size)
    qt = model_qt(rr, np.repeat([0.1, 0.4, 0.25], [540, 660, 600]), 0.98, noise=0.001)
    fit = fit_fast_slow(qt, rr, phases="auto")
    assert list(fit.pieces) == ["rest", "exercise", "recovery"]
    assert [p.a for p in fit.pieces.values()] == pytest.approx([0.1, 0.4, 0.25], abs=0.03)
    assert fit.a_by_beat[[250, 850, 1500]] == pytest.approx([0.1, 0.4, 0.25], abs=0.03)
    assert fit.piecewise_nmse < fit.nmse / 2
    assert json.loads(json.dumps(fit.to_dict(), allow_nan=False))["pieces"]["rest"]["span"][0] == 0
    assert f"a {fit.a:.3f}" in repr(fit)

    mine = fit_fast_slow(qt, rr, phases={"load": (540, 1200), "short": (0, 20)})
    assert list(mine.pieces) == ["load"]
    assert mine.pieces["load"].a == pytest.approx(0.4, abs=0.03)
    assert any("'short' was not fitted" in note for note in mine.notes)


def test_a_is_not_followed_where_rr_is_steady():
    rr = rr_series("paced")
    followed = fit_fast_slow(model_qt(rr, 0.2, 0.98, noise=0.002), rr).a_by_beat
    assert np.isnan(followed[:300]).all()
    assert followed[480] == pytest.approx(0.2, abs=0.03)


def test_filters_start_afresh_after_a_gap():
    parts = [rr_series("tilt")[:900], rr_series("tilt", 1)]
    qt = np.concatenate([model_qt(rr, 0.3, 0.99, noise=0.001) for rr in parts])
    qt[900:940] = np.nan
    fit = fit_fast_slow(qt, np.concatenate(parts), restart=np.arange(qt.size) == 900)
    assert fit.c == pytest.approx(0.99, abs=0.001)
    assert fit.nmse < 1e-5
    assert 0.3 < fit.predicted.min() < fit.predicted.max() < 0.5
    assert "gaps" in fit.notes[0]


def test_rest_and_a_constant_qt_get_a_note():
    rest = simulate_intervals("rest")
    assert any("rely on c" in note for note in fit_fast_slow(rest.qt, rest.rr).notes)
    rr = rr_series("tilt")
    assert any("rely on c" in note for note in fit_fast_slow(np.full(rr.size, 0.4), rr).notes)


def test_refusals():
    rest = simulate_intervals("rest")
    with pytest.raises(InputError, match="Only 40 beats"):
        fit_fast_slow(rest.qt[:40], rest.rr[:40])
    with pytest.raises(InputError, match="does not vary"):
        fit_fast_slow(rest.qt, np.ones(rest.qt.size))
    for phases, cause in [("auto", "No load"), ("on", "must be"), ({"x": (0.5, 90)}, "whole")]:
        with pytest.raises(InputError, match=cause):
            fit_fast_slow(rest.qt, rest.rr, phases=phases)


@given(st.lists(st.tuples(st.floats(0.3, 2.0), st.booleans()), min_size=1, max_size=60))
def test_a_trend_stays_within_its_own_run(beats):
    values, restart = map(np.array, zip(*beats, strict=True))
    trend, run = hamming_trend(values, restart), np.cumsum(restart)
    for n in range(values.size):
        own = values[run == run[n]]
        assert own.min() - 1e-12 <= trend[n] <= own.max() + 1e-12
