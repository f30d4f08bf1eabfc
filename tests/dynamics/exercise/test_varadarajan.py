import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ecgqt
from ecgqt.dynamics.exercise.varadarajan import Loop, hysteresis_index
from ecgqt.errors import InputError
from ecgqt.simulate import simulate, simulate_intervals
from evaluation import twin

QUIET = ["L1", "L4", "L5", "L10"]
TRUTH = simulate_intervals("exercise", jitter=0)


def twelve_leads(qt, seed=0):
    rng, names = np.random.default_rng(seed), [f"L{k}" for k in range(12)]
    return {name: qt + rng.normal(0, 0.003 if name in QUIET else 0.02, qt.size) for name in names}


@pytest.mark.parametrize(("seed", "slowing"), [(0, 1.0), (1, 1.7), (2, 1.0), (3, 1.7)])
def test_exactly_the_quiet_leads_are_chosen(seed, slowing):
    truth = simulate_intervals("exercise", seed=seed, jitter=0)
    found = hysteresis_index(twelve_leads(truth.qt, seed), truth.rr * slowing)
    assert found.selected == QUIET
    assert found.index == np.median([found.per_lead[name] for name in QUIET])
    assert min(found.relative_noise.values()) == 0
    assert found.notes == ()


def test_the_index_is_nil_without_memory_and_grows_with_it():
    indices = [
        hysteresis_index(twelve_leads(0.4 * twin.memory(TRUTH.rr, c, 0) ** 0.4), TRUTH.rr).index
        for c in (1, 0.05, 0.02, 0.01, 0.005)
    ]
    assert indices[0] < 0.02
    assert np.all(np.diff(indices) > 0.02)


@pytest.mark.parametrize("power", [-1, 0.5, 1])
def test_curvature_and_a_sudden_recovery_make_no_loop(power):
    rr = np.concatenate([np.ones(100), np.linspace(1, 0.4, 900), np.ones(150)])
    assert hysteresis_index({"II": 0.4 + 0.1 * (rr**power - 1) / power}, rr).index < 0.005


def test_a_pure_delay_on_a_triangle_gives_the_known_index():
    """QT 60 s behind ramps of 1200 s; the loop spans 1080 s of each, 10% being above 95%."""
    clock = np.arange(0, 3400.0)
    course = np.interp(clock, [500, 1700, 2900], [1, 0.5, 1])
    time = np.interp(np.arange(np.sum(1 / course) - 1), np.cumsum(1 / course), clock)
    qt = 0.2 + 0.2 * np.interp(time - 60, clock, course)
    found = hysteresis_index({"II": qt}, np.interp(time, clock, course))
    assert found.index == pytest.approx((2 * 60 * 1080 - 60**2) / (1080 * 1140), rel=0.04)
    assert found.closing_rr == pytest.approx(0.95, abs=0.003)
    times = found.load_start, found.peak, found.recovery_end
    assert times == pytest.approx((620, 1700, 2780), abs=10)
    loop = found.loops["II"]
    assert loop.rr[[0, -1]] == pytest.approx(found.closing_rr, abs=1e-3)
    assert loop.rr.argmin() == loop.peak


@given(st.floats(0.01, 1), st.floats(0.01, 1))
def test_an_ellipse_fills_a_quarter_of_pi_of_its_box(width, height):
    turn = np.linspace(0, 2 * np.pi, 401)
    loop = Loop(turn, 2 + width * np.cos(turn), 2 + height * np.sin(turn), 200)
    assert loop.signed_index == pytest.approx(np.pi / 4, abs=1e-3)


def test_leads_with_few_or_no_qts_are_left_out():
    leads = twelve_leads(TRUTH.qt)
    leads["L0"][:] = np.nan
    leads["L2"][5:] = np.nan
    leads["L3"][:] = 0.4
    leads["L4"][np.random.default_rng(0).random(TRUTH.qt.size) < 0.3] = np.nan
    leads["L5"][900:1400] = np.nan
    leads["L10"][1200:1320] = np.nan
    found = hysteresis_index(leads, TRUTH.rr, restart=np.arange(TRUTH.rr.size) == 50)
    assert found.selected == ["L1", "L4", "L10"]
    assert [name for name in leads if np.isnan(found.per_lead[name])] == ["L0", "L2", "L3", "L5"]
    for words in ("L0 was left", "L3 was left", "bridged", "gaps"):
        assert words in " ".join(found.notes)
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["leads"]["L0"] is None
    assert "3 of 12 leads" in repr(found)


def test_a_backward_loop_is_noted():
    assert "backwards" in hysteresis_index({"II": TRUTH.qt[::-1]}, TRUTH.rr[::-1]).notes[0]


@pytest.mark.parametrize("protocol", ["rest", "paced", "flutter"])
def test_no_load_and_recovery_is_refused(protocol):
    truth = simulate_intervals(protocol)
    with pytest.raises(InputError, match="No load and recovery"):
        hysteresis_index({"II": truth.qt}, truth.rr)


@pytest.mark.parametrize(
    ("leads", "rr", "cause"),
    [
        ({"II": TRUTH.qt[:50]}, TRUTH.rr[:50], "too short"),
        ({"II": TRUTH.qt[:1300]}, TRUTH.rr[:1300], "No load and recovery"),
        ({"II": TRUTH.qt * 1e3}, TRUTH.rr, "Lead II: qt must be in seconds"),
        ({"II": np.where(TRUTH.rr > 0.6, TRUTH.qt, np.nan)}, TRUTH.rr, "No lead has a usable"),
        ({"II": TRUTH.qt}, None, "rr is missing"),
        ({}, TRUTH.rr, "No lead"),
        (TRUTH.qt, TRUTH.rr, "must be a dict"),
    ],
)
def test_refusals(leads, rr, cause):
    with pytest.raises(InputError, match=cause):
        hysteresis_index(leads, rr)


def test_from_a_raw_twelve_lead_exercise_ecg():
    truth = simulate("exercise", duration=720, leads=12, fs=250)
    known = simulate_intervals("exercise", duration=720)
    found = hysteresis_index(ecgqt.measure_leads(truth.recording))
    assert found.index == pytest.approx(hysteresis_index({"": known.qt}, known.rr).index, abs=0.03)
    assert 390 <= found.peak <= 420
