"""The tables that release 0e560cc got wrong."""

import pandas as pd
import pytest

import ecgqt
from tests.trials.helpers import assert_same_effects, codes, qtcf


@pytest.fixture(scope="module")
def cases(data_dir):
    return data_dir.parent / "cases" / "0e560cc" / "trials"


@pytest.mark.parametrize(
    ("name", "day", "time_h", "ms"),
    [("two_dosing_days", 7, 2, 12.4), ("baseline_day", 1, 2, 11.2), ("delayed", 1, 12, 16.1)],
)
def test_the_effect_is_found(cases, name, day, time_h, ms):
    result = ecgqt.trial(cases / f"{name}.csv")
    rows = qtcf(result.by_time).set_index(["day", "time_h"])
    assert rows.loc[(day, time_h), "estimate"] == pytest.approx(ms, abs=0.1)
    assert result.conclusions["drug"].answer == "not excluded"


def test_each_ascending_dose_is_judged_at_its_own_cmax(cases):
    result = ecgqt.trial(cases / "ascending_doses.csv")
    models = qtcf(result.concentration)
    assert len(models) == 6
    assert models["estimate"].iloc[-1] == pytest.approx(16, abs=0.5)
    assert result.conclusions["drug"].answer == "not excluded"


def test_steady_state_has_no_baseline(cases):
    result = ecgqt.trial(cases / "steady_state.csv")
    assert "drug_at_baseline" in codes(result)
    assert result.conclusions["drug"].answer == "not excluded"


@pytest.mark.parametrize(
    ("name", "control"),
    [
        ("conc_heading", "control_conc"),
        ("times_033_and_0333", "control_times"),
        ("conc_ND", "predose"),
        ("ids_001_and_1", "predose"),
        ("placebo_dot_first", "predose"),
    ],
)
def test_another_spelling_gives_the_same(cases, name, control):
    found = assert_same_effects(cases / f"{name}.csv", cases / f"{control}.csv").conclusions["drug"]
    assert found.design == "crossover"
    assert found.answer != "excluded"


def test_a_rate_serves_in_place_of_rr(cases):
    table = pd.read_csv(cases / "hr_head.csv")
    assert_same_effects(cases / "hr_head.csv", table.assign(rr_ms=60_000 / table.pop("hr")))
