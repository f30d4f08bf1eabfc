"""Columns that play no role, and cells as people type them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ecgqt
from ecgqt.trials.listing import typed
from ecgqt.trials.listing.headings import find_headings, name_and_unit
from evaluation.trial_designs import DESIGNS, simulate_design
from tests.trials.helpers import answer, assert_same_effects, codes, designed


@pytest.fixture(scope="module")
def days():
    return designed("several days, no concentrations", 14)


@pytest.mark.parametrize(
    "hidden",
    [
        lambda t: t.rename(columns={"day": "Visit"}),
        lambda t: t.rename(columns={"day": "Tag"}).sample(frac=0.7, random_state=0),
        lambda t: t.query("day == 1 or time_h == 2").rename(columns={"day": "Tag"}),
        lambda t: t.query("day == 1 or subject < 's0_12'").rename(columns={"day": "Tag"}),
        lambda t: t.assign(Tag=t["subject"] + "/" + t["day"].astype(str)).drop(columns="day"),
        lambda t: t[::3].rename(columns={"day": "Tag"}),
        lambda t: (
            t.query("day == 7 or time_h < 0")
            .assign(Tag=lambda own: own["subject"] + own["day"].astype(str))
            .drop(columns="day")
        ),
        lambda t: t.assign(Visit=np.where(t.index == 4, 2, 1)),
    ],
    ids=[
        "known",
        "with holes",
        "at one time",
        "in some subjects",
        "dates",
        "single ECGs",
        "trough",
        "once",
    ],
)
def test_an_unused_column_that_splits_time_points_is_named(days, hidden):
    with pytest.raises(ecgqt.InputError, match=r"The column (Visit|Tag) splits .* --column day="):
        ecgqt.trial(hidden(days))


def test_each_cure_works(days):
    table = days.rename(columns={"day": "Visit"})
    assert_same_effects(table, days, columns={"day": "visit"})
    assert_same_effects(table, days.drop(columns="day"), columns={"replicate": "Visit"})


def test_columns_that_differ_between_replicates_are_only_named(days):
    rng, count = np.random.default_rng(0), len(days)
    extras = {
        "Rep #": days.index % 3 + 1,
        "Reader": rng.choice(["A", "B"], count),
        "uid": days.index,
        "T amplitude": rng.normal(500, 30, count).round(),
        "axis": rng.integers(40, 48, count),
        "Lead": np.where(days.index == 4, "V5", "II"),
        "Hinweis": np.where(rng.random(count) < 0.05, "noisy", "ok"),
    }
    result = assert_same_effects(days.assign(**extras), days)
    assert f"These columns were not used: {', '.join(extras)}." in result.notes
    assert not codes(result)


def test_a_column_that_may_count_replicates_or_visits_excludes_nothing(inert):
    table = inert.assign(Wdh=inert.index % 3 + 1)
    assert (answer(table), answer(table, columns={"replicate": "Wdh"})) == ("uncertain", "excluded")


@pytest.mark.parametrize("kept", ["day > 0", "day == 1 or time_h == 2"])
def test_days_with_no_column_at_all_are_seen_by_their_concentrations_or_rows(kept):
    table = simulate_design(DESIGNS["several days"], 0, 0).query(kept).drop(columns="day")
    result = ecgqt.trial(table if kept == "day > 0" else table.drop(columns="concentration"))
    assert "unclear_replicates" in codes(result)
    assert result.conclusions["drug"].answer != "excluded"


def test_an_unused_column_that_may_hold_doses_excludes_nothing():
    table = simulate_design(
        replace(DESIGNS["ascending doses"], subjects=30, on_placebo=30), 14, 0
    ).rename(columns={"dose": "Cohort"})
    bare = table.drop(columns="concentration")
    assert "unclear_doses" in codes(ecgqt.trial(bare))
    assert (answer(bare), answer(bare, columns={"dose": "Cohort"})) == ("uncertain", "not excluded")
    assert "unclear_doses" in codes(ecgqt.trial(table))
    named = bare.assign(Arm=bare["Cohort"].map("Drug {:g} mg".format)).drop(columns="Cohort")
    assert "unclear_doses" in codes(ecgqt.trial(named))


def test_cohorts_at_one_exposure_are_no_doses(inert):
    assert answer(inert.assign(Cohort=inert["subject"] < "s2")) == "excluded"


def test_a_placebo_with_more_to_its_name_is_found_or_asked_for(inert):
    assert_same_effects(inert.replace("placebo", "Placebo QD"), inert)
    twice = inert["treatment"].mask(inert["subject"] < "s2", inert["treatment"] + " BID")
    with pytest.raises(ecgqt.InputError, match="Several treatments may be the placebo"):
        ecgqt.trial(inert.assign(treatment=twice.replace("placebo", "placebo QD")))
    assert "no_placebo" in codes(ecgqt.trial(inert.replace("placebo", "moxi + placebo")))


def test_a_sheet_with_the_same_headings_that_was_not_read_excludes_nothing(inert, tmp_path):
    for other, expected in ((inert[:30], "uncertain"), (inert[:3].T, "excluded")):
        with pd.ExcelWriter(tmp_path / f"{expected}.xlsx") as book:
            inert.to_excel(book, sheet_name="A", index=False)
            other.to_excel(book, sheet_name="B", index=False)
        assert answer(tmp_path / f"{expected}.xlsx") == expected


def test_typed_times_are_said(table):
    result = ecgqt.trial(table.astype({"time_h": object}).replace({"time_h": {-0.5: "pre"}}))
    assert "Times were read in hours as follows: pre as 0." in result.notes


def test_two_periods_on_one_dose_are_said_to_be_averaged(days):
    result = ecgqt.trial(days.rename(columns={"day": "period"}))
    assert any("days of continued dosing" in note for note in result.notes)


def test_subjects_01_and_1_are_two_people_if_both_fill_the_same_time_points(table):
    renamed = table.replace({"subject": {"s0": "01", "s1": "1"}})
    assert_same_effects(renamed, table)


def test_times_a_minute_apart_in_one_period_are_kept_apart(table):
    result = ecgqt.trial(table.replace({"time_h": {1.0: 1.98}}))
    assert sorted(set(result.by_time["time_h"])) == [1.98, 2, 4, 8]


@pytest.mark.parametrize(
    ("cell", "hours"),
    [
        *[(cell, 0) for cell in ("pre-dose", "PREDOSE", "Pre", "baseline", "0 h (pre-dose)")],
        *[(cell, -0.5) for cell in ("30 min pre-dose", "-0:30", "-PT30M", "-0.5 hrs")],
        *[(cell, 1.5) for cell in ("1.5h", "1h30", "1 h 30 min", "90min", "01:30:00.000", "H1.5")],
        *[
            (cell, 25)
            for cell in (
                "1 day, 1:00:00",
                "P1DT1H",
                "25 Hours Post Dose",
                "1900-01-01T01:00:00.000",
            )
        ],
        *[
            (cell, None)
            for cell in (
                "T2",
                "post-dose",
                "8 am",
                "Day 7",
                "1-2 h",
                "screening",
                "p",
                "24 h (pre-dose)",
            )
        ],
    ],
)
def test_a_typed_time(cell, hours):
    assert typed.hours(cell, ".", bare_unit_h=1.0) == pytest.approx(hours)


@given(minutes=st.integers(-600, 6000))
def test_every_spelling_of_a_time_is_that_time(minutes):
    sign, (h, m) = "-" * (minutes < 0), divmod(abs(minutes), 60)
    for cell in (
        f"{minutes} min",
        f"{sign}{h}:{m:02}",
        f"{sign}{h} h {m} min",
        f"{sign}PT{h}H{m}M",
    ):
        assert typed.hours(cell, ",", bare_unit_h=1.0) == pytest.approx(minutes / 60)


@pytest.mark.parametrize(
    ("heading", "role", "unit"),
    [
        ("Plasma conc. (ng/mL)", "concentration", "ng/mL"),
        ("conc_ng_per_ml", "concentration", "ng/ml"),
        ("Cp [µM]", "concentration", "µM"),
        ("Dose (mg/kg)", "dose", "mg/kg"),
        ("dose_mg", "dose", "mg"),
        ("Time post-dose, min", "time_h", "min"),
        ("Study Day", "day", ""),
        ("Vent. rate (1/min)", "hr_bpm", "1/min"),
        ("PQ (s)", "pr_ms", "s"),
        ("QRS duration", "qrs_ms", ""),
        ("Tpeak-Tend (ms)", "tpeak_tend_ms", "ms"),
        ("Patient ID", "subject", ""),
    ],
)
def test_a_usual_heading_is_found_with_its_unit(heading, role, unit):
    assert find_headings([heading], {}) == {role: heading}
    assert name_and_unit(role, heading)[1] == unit


def test_headings_that_only_look_like_a_role_are_left():
    others = ["QTc", "QTcF (ms)", "QT (corrected)", "Actual time", "ATPTN", "Visit", "Cmax", "PRE"]
    assert find_headings(others, {}) == {}
    assert find_headings(["Timepoint", "Time (h)"], {}) == {"time_h": "Time (h)"}
    assert find_headings(["Nominal time", "Time (h)"], {}) == {"time_h": "Nominal time"}


def test_a_rate_serves_where_rr_is_missing(table):
    both = table.assign(hr=60_000 / table["rr_ms"], rr_ms=table["rr_ms"].mask(table.index % 2 == 0))
    assert_same_effects(both, table)


def test_twin_headings_are_refused_only_if_they_are_needed(table):
    assert_same_effects(pd.concat([table, table.assign(x=1)[["x", "x"]]], axis=1), table)
    with pytest.raises(ecgqt.InputError, match="2 columns for qt_ms"):
        ecgqt.trial(pd.concat([table, table["qt_ms"]], axis=1))
