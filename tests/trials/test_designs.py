"""Doses, days and baselines."""

import re

import numpy as np
import pandas as pd
import pytest

import ecgqt
from ecgqt.trials.showing.trial_page import render_trial
from evaluation.trial_designs import DESIGNS
from tests.trials.helpers import answer, assert_same_effects, codes, designed, qtcf, shifted

NO_BASELINE = "steady state, no drug-free baseline"


def mean_qtc(table):
    values = table.assign(qtc=table["qt_ms"] / np.cbrt(table["rr_ms"] / 1000))
    return values.pivot_table("qtc", ["treatment", "subject"], ["day", "time_h"])


def effect(result, day, time_h):
    return qtcf(result.by_time).set_index(["day", "time_h"]).loc[(day, time_h), "estimate"]


def from_placebo(changes):
    return changes["drug"].mean() - changes["placebo"].mean()


@pytest.mark.parametrize("name", DESIGNS)
def test_a_harmful_drug_is_not_excluded_and_a_harmless_one_is(name):
    harmful = ecgqt.trial(designed(name, 15))
    assert harmful.conclusions["drug"].answer == "not excluded"
    assert not re.search(r"\bnan\b", render_trial(harmful, ""))
    harmless = (answer(designed(name, seed=seed)) for seed in range(2))  # one may fail by chance
    assert ("excluded" in harmless) == (name != NO_BASELINE)


def test_doses_share_one_line_and_each_has_its_own_cmax_and_time_points():
    table = designed("ascending doses", 16)
    result = ecgqt.trial(table)
    peaks = table.query("dose > 0").groupby(["dose", "subject"])["concentration"].max()
    models, times = qtcf(result.concentration), qtcf(result.by_time)
    assert models["cmax"].tolist() == pytest.approx(np.exp(np.log(peaks).groupby("dose").mean()))
    assert models["slope"].nunique() == 1
    line = models["intercept"] + models["slope"] * models["cmax"]
    assert models["estimate"].tolist() == pytest.approx(line.tolist())
    assert times.groupby("dose").size().to_dict() == dict.fromkeys(models["dose"], 6)
    alone = qtcf(ecgqt.trial(table.query("dose in (0, 300)")).by_time)
    assert times.query("dose == 300")["upper"].tolist() == pytest.approx(alone["upper"].tolist())
    assert len(qtcf(result.outliers)) == 7 * 5


@pytest.mark.parametrize(
    "retyped",
    [
        lambda t: t.assign(treatment="drug"),
        lambda t: t.assign(dose=t["dose"].mask(t["time_h"] != 1)),
        lambda t: t.assign(dose=t["dose"].mask(t["time_h"] < 0, 0)),
        lambda t: t.assign(dose=t["dose"].map("{:g} mg".format).replace("0 mg", "placebo")),
        lambda t: t.assign(dose=t["dose"].replace(0, 30)),
    ],
    ids=["0 is placebo", "typed once", "0 before the dose", "with a unit", "placebo's cohort"],
)
def test_doses_as_people_type_them(retyped):
    table = designed("ascending doses", 8)
    assert_same_effects(retyped(table), table)


def test_a_subjects_doses_are_periods_with_their_own_baselines():
    table = designed("three doses, crossover", 8)
    assert_same_effects(table, table.assign(period=table["dose"]))
    assert_same_effects(table.assign(treatment="drug"), table)


def test_a_dose_that_is_stepped_up_is_measured_from_before_the_first():
    table = designed("several days", 12)
    stepped = ecgqt.trial(table.assign(dose=table["dose"] * table["day"]))
    assert qtcf(stepped.by_time).groupby("day")["dose"].max().tolist() == [100, 700]
    assert effect(stepped, 7, 2) == pytest.approx(effect(ecgqt.trial(table), 7, 2))
    later = (table["day"] == 7) & (table["treatment"] == "drug")
    renamed = ecgqt.trial(table.assign(treatment=table["treatment"].mask(later, "more")))
    assert effect(renamed, 7, 2) == pytest.approx(effect(stepped, 7, 2))


def test_without_a_dose_column_the_highest_exposures_are_judged():
    table = designed("ascending doses", 16)
    result = ecgqt.trial(table.drop(columns="dose"))
    (model,) = qtcf(result.concentration).to_dict("records")
    assert "mixed_doses" in codes(result)
    assert model["cmax"] >= 0.95 * qtcf(ecgqt.trial(table).concentration)["cmax"].max()
    assert answer(table.drop(columns="dose"), primary="time") == "not excluded"
    assert "mixed_doses" not in codes(ecgqt.trial(designed("one small group").drop(columns="dose")))


def test_one_subject_on_a_far_higher_dose_is_not_lost_in_the_mean():
    table = designed("one dose, crossover").drop(columns="dose")
    more = np.where(table["subject"] == "s0", 7, 1)
    assert "mixed_doses" in codes(
        ecgqt.trial(table.assign(concentration=more * table["concentration"]))
    )


def test_subjects_who_left_before_the_last_day_do_not_lower_cmax():
    table = designed("several days")
    stayed = table[table["subject"].str[-1] < "5"]
    left = pd.concat([stayed, table.drop(index=stayed.index).query("day == 1")])
    one, two = (qtcf(ecgqt.trial(each).concentration)["cmax"].item() for each in (left, stayed))
    assert one == pytest.approx(two)


def test_later_days_are_measured_from_before_the_first_dose():
    table = designed("several days", 14)
    result, qtc = ecgqt.trial(table), mean_qtc(table)
    for time_h in (-0.5, 2):
        assert effect(result, 7, time_h) == pytest.approx(
            from_placebo(qtc[7, time_h] - qtc[1, -0.5])
        )
    assert set(result.by_time["baseline"]) == {"pre-dose"}
    assert_same_effects(table.assign(day="Day " + table["day"].astype(str)), table)


@pytest.mark.parametrize(
    ("asked", "baseline"),
    [
        (None, lambda qtc: qtc[-1, 2]),
        ("pre-dose", lambda qtc: qtc[1, -0.5]),
        ("day-mean", lambda qtc: qtc[-1].mean(axis=1)),
    ],
)
def test_each_kind_of_baseline_is_used_and_named(asked, baseline):
    table = designed("baseline day", 14)
    result, qtc = ecgqt.trial(table, baseline=asked), mean_qtc(table)
    assert effect(result, 1, 2) == pytest.approx(from_placebo(qtc[1, 2] - baseline(qtc)))
    assert set(result.by_time["baseline"]) == {asked or "time-matched"}
    (note,) = (note for note in result.notes if note.startswith("The baseline is"))
    assert (asked or "time-matched") in note
    assert "not part of it" in note


def test_a_baseline_day_however_it_is_listed():
    table = designed("baseline day", 14)
    before = table["day"] < 1
    counted_back = table.assign(time_h=table["time_h"] - 24 * before).drop(columns="day")
    for retyped in (
        table.assign(day=table["day"].clip(lower=0)),
        table.assign(treatment=table["treatment"].mask(before, "none")),
        table.assign(day=np.where(before, "Baseline", "Day 1")),
        table.assign(period=np.where(before, "run-in", "1")),
        table.assign(treatment=table["treatment"].mask(before, "placebo")),
        counted_back,
    ):
        assert "no_result" not in codes(assert_same_effects(retyped, table))


def test_a_time_that_the_baseline_day_lacks_takes_the_pre_dose_on_every_treatment():
    table = designed("baseline day", 14)
    lacking = table.query("not (day == -1 and time_h == 12 and treatment == 'placebo')")
    result = ecgqt.trial(lacking)
    assert qtcf(result.by_time)["baseline"].tolist() == ["time-matched"] * 5 + ["pre-dose"]
    assert effect(result, 1, 12) == pytest.approx(
        effect(ecgqt.trial(table, baseline="pre-dose"), 1, 12)
    )
    few = ecgqt.trial(table.query("day == 1 or time_h == 2"))
    assert set(few.by_time["baseline"]) == {"pre-dose"}
    holed = ecgqt.trial(table.query("not (day == -1 and time_h == 2 and subject == 's100_0')"))
    assert any("no baseline of their own (1)" in note for note in holed.notes)


def test_a_baseline_with_drug_in_the_blood_is_no_baseline(inert):
    def with_trough(share, subjects):
        peak = inert.groupby(["subject", "treatment"])["concentration"].transform("max")
        chosen = (inert["time_h"] < 0) & inert["subject"].isin(inert["subject"].unique()[:subjects])
        return ecgqt.trial(
            inert.assign(concentration=inert["concentration"].mask(chosen, share * peak))
        )

    trace, one, many = with_trough(0.03, 24), with_trough(0.1, 1), with_trough(0.1, 6)
    assert [set(each.by_time["n"]) for each in (trace, one, many)] == [{24}, {23}, {18}]
    assert [codes(each) for each in (trace, one)] == [set(), {"drug_at_baseline"}]
    assert [each.conclusions["drug"].answer for each in (one, many)] == ["excluded", "uncertain"]
    assert many.ecgs["drug_in_blood"].sum() == 6 * 3


def test_a_pre_dose_after_day_1_is_no_baseline_even_without_concentrations():
    table = designed(NO_BASELINE, 15).drop(columns="concentration")
    assert answer(table.assign(day=7)) == "not excluded"


def test_a_first_dose_on_day_0_is_caught_by_its_concentrations():
    table = designed("several days", 15)
    result = ecgqt.trial(table.assign(day=table["day"] - 1))
    assert "drug_at_baseline" in codes(result)
    assert result.conclusions["drug"].answer == "not excluded"


def test_a_day_0_with_no_day_1_and_no_concentration_excludes_nothing():
    table = designed("several days, no concentrations")
    result = ecgqt.trial(table.assign(day=table["day"] - 1))
    assert (codes(result), result.conclusions["drug"].answer) == ({"unclear_days"}, "uncertain")


@pytest.mark.parametrize("day", [0, 3])
def test_the_only_day_is_the_first_if_nothing_else_can_be(inert, day):
    assert_same_effects(inert.assign(day=day), inert)


def test_a_fixed_sequence_may_be_at_steady_state_and_keeps_its_days(inert):
    table = inert.assign(day=np.where(inert["treatment"] == "drug", 8, 1))
    assert answer(table.drop(columns="concentration")) == "not excluded"


def test_drug_in_the_blood_on_placebo_settles_nothing_unless_it_is_a_trace(inert):
    on_placebo = (inert["treatment"] == "placebo") & (inert["time_h"] > 0)
    for level, expected in ((0.5, "excluded"), (30, "uncertain")):
        assert (
            answer(inert.assign(concentration=inert["concentration"].mask(on_placebo, level)))
            == expected
        )


def crossover_with_running_days(name):
    table = designed(name, 12)
    table = table.assign(subject=table["subject"].str.split("_").str[-1].astype(int))
    second = (table["subject"] % 2 == 0) == (table["treatment"] == "drug")
    return table, table.assign(day=table["day"].mask(second, table["day"].clip(lower=0) + 14))


@pytest.mark.parametrize("name", ["several days", "baseline day"])
def test_days_that_run_on_through_a_crossover_start_again(name):
    table, running = crossover_with_running_days(name)
    # One subject lacks the first period, and one the end of the second.
    lacking = table.query("subject == 0 and treatment == 'placebo'").index
    lacking = lacking.union(
        table.query(
            f"subject == 1 and treatment == 'placebo' and day == {table['day'].max()}"
        ).index
    )
    result = assert_same_effects(running.drop(index=lacking), table.drop(index=lacking))
    assert any("counted afresh in each period" in note for note in result.notes)


def test_running_days_whose_first_dose_cannot_be_told_are_refused():
    running = crossover_with_running_days("baseline day")[1]
    with pytest.raises(ecgqt.InputError, match="first dose cannot be told"):
        ecgqt.trial(running.query("day != 14"))


def test_ecgs_lost_at_the_highest_dose_alone_are_warned_of():
    table = designed("ascending doses")
    lost = (table["subject"] == "s1000_0") & table["time_h"].isin([1, 2])
    result = ecgqt.trial(table.assign(qt_ms=table["qt_ms"].mask(lost)))
    assert any("withheld on the highest dose" in caution for caution in result.cautions)


def test_the_ecgs_written_give_the_same_doses_and_days(tmp_path):
    table = shifted(designed("several days, ascending doses"), 3)
    ecgqt.trial(table, tmp_path)
    assert_same_effects(tmp_path / "ecgs.csv", table)
