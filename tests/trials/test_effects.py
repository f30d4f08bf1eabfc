import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ecgqt
from ecgqt.trials.effects.losses import loss_notes
from evaluation.trial_tables import DESIGNS, simulate_table, true_effects
from tests.trials.helpers import BOUNDED, codes, qtcf, shifted


@pytest.mark.parametrize("design", DESIGNS)
def test_each_design_is_told_and_gets_its_t_interval(design):
    table = simulate_table(design, 0)
    values = table.assign(qtc=table["qt_ms"] / np.cbrt(table["rr_ms"] / 1000))
    means = values.pivot_table("qtc", ["treatment", "subject"], "time_h")
    change = means[2.0] - means[-0.5]
    test = {
        "crossover": lambda: stats.ttest_rel(change["drug"], change["placebo"]),
        "parallel": lambda: stats.ttest_ind(change["drug"], change["placebo"], equal_var=False),
        "no placebo": lambda: stats.ttest_1samp(change["drug"], 0),
    }[design]()
    result = ecgqt.trial(table)
    row = qtcf(result.by_time).set_index("time_h").loc[2.0]
    assert (row["design"], row["n"]) == (design, 12)
    assert (row["lower"], row["upper"]) == pytest.approx(tuple(test.confidence_interval(0.9)))
    assert row["change"] == pytest.approx(change["drug"].mean())
    assert ("no_placebo" in codes(result)) == (design == "no placebo")


@pytest.mark.parametrize("design", DESIGNS)
def test_a_large_trial_finds_the_true_effect(design):
    result = ecgqt.trial(simulate_table(design, 0, subjects=300))
    assert qtcf(result.by_time)["estimate"].to_numpy() == pytest.approx(true_effects(), abs=1.5)
    model = qtcf(result.concentration).iloc[0]
    assert model["estimate"] == pytest.approx(0.1 * model["cmax"], abs=1.2)


def test_the_order_of_rows_and_the_unit_of_concentration_change_nothing(table):
    other = table.sample(frac=1, random_state=0).assign(concentration=1e6 * table["concentration"])
    first, second = ecgqt.trial(table), ecgqt.trial(other)
    for name in ("by_time", "concentration"):
        one, two = (qtcf(getattr(result, name))[BOUNDED].to_numpy() for result in (first, second))
        assert one == pytest.approx(two, abs=1e-3)


def test_an_inert_drug_is_excluded_and_a_delayed_one_is_not(inert):
    assert ecgqt.trial(inert).conclusions["drug"].answer == "excluded"
    late = ecgqt.trial(shifted(shifted(inert, 8), 12, inert["time_h"] == 8))
    assert "delay" in codes(late)
    assert late.conclusions["drug"].answer != "excluded"


def test_a_time_point_without_an_interval_is_not_excluded(inert):
    inert = inert.drop(columns="concentration")
    result = ecgqt.trial(inert[(inert["treatment"] == "drug") | (inert["time_h"] != 2)])
    assert result.conclusions["drug"].answer == "not excluded"
    assert "too few subjects at 2 h" in result.conclusions["drug"].evidence[0]


def test_a_bent_response_is_noted(inert):
    assert "not_linear" not in codes(ecgqt.trial(inert))
    assert "not_linear" in codes(ecgqt.trial(shifted(inert, 0.003 * inert["concentration"] ** 2)))


@pytest.mark.parametrize("bpm", [-14, 14])
def test_a_change_of_rate_with_only_fridericia_is_never_excluded(bpm):
    result = ecgqt.trial(shifted(simulate_table("crossover", 0, added_bpm=bpm), -25))
    assert "rate_change" in codes(result)
    assert result.conclusions["drug"].answer == "uncertain"


def test_a_correction_that_follows_the_rate_is_noted(inert):
    assert "poor_correction" not in codes(ecgqt.trial(inert))
    result = ecgqt.trial(inert.assign(qt_ms=inert["qt_ms"] + 0.1 * (inert["rr_ms"] - 1000)))
    assert "poor_correction" in codes(result)
    assert result.flatness["slope"].iloc[0] == pytest.approx(0.1, abs=0.02)


def test_more_ecgs_lost_on_the_drug_are_counted_and_warned_of(inert):
    lost = (inert["time_h"] == 2) & (inert["subject"] < "s17")
    result = ecgqt.trial(
        inert.assign(qt_ms=inert["qt_ms"].mask(lost & (inert["treatment"] == "drug")))
    )
    counted = result.withheld.set_index(["treatment", "time_h"])
    assert counted.loc[("drug", 2), ["ecgs", "withheld", "time_points_lost"]].tolist() == [
        72,
        27,
        9,
    ]
    assert result.conclusions["drug"].answer == "uncertain"
    on_placebo = inert["qt_ms"].mask(lost & (inert["treatment"] == "placebo"))
    assert "lost_on_drug" not in codes(ecgqt.trial(inert.assign(qt_ms=on_placebo)))


@pytest.mark.parametrize(
    ("points", "lost", "warned"), [(10, 3, True), (500, 30, True), (500, 3, False)]
)
def test_a_loss_is_warned_of_if_it_is_large_or_beyond_chance(points, lost, warned):
    counts = {"ecgs": 3 * points, "time_points": points, "time_points_unlisted": 0}
    counts |= {"dose": 0.0, "day": 1}
    table = pd.DataFrame({"treatment": "drug", "time_h": [0, 1], "withheld": [0, lost], **counts})
    assert bool(loss_notes(table, "drug", None)) == warned


def test_an_ecg_far_from_its_replicates_is_listed(inert):
    inert.loc[40, "qt_ms"] += 80
    looks = ecgqt.trial(inert).ecgs.query("look != ''").sort_values("from_replicates_ms")
    assert looks["line"].iloc[-1] == 42
    assert len(looks) < 5


def test_outliers_are_strictly_over_and_those_long_at_baseline_count_apart():
    rows = [
        ("a", 0, 420),
        ("a", 1, 450),
        ("b", 0, 460),
        ("b", 1, 481),
        ("c", 0, 400),
        ("c", 1, 461),
    ]
    table = pd.DataFrame(rows, columns=["subject", "time_h", "qt_ms"])
    counts = qtcf(ecgqt.trial(table.assign(treatment="drug", rr_ms=1000)).outliers)
    assert counts["subjects"].tolist() == [2, 1, 0, 1, 1]
    assert counts["over_at_baseline"].tolist() == [1, 0, 0, 0, 0]


def test_outliers_of_rate_pr_and_qrs_take_a_limit_and_a_change_of_a_quarter():
    rows = [
        *[("a", 0, 70, 150, 90), ("a", 1, 101, 201, 121)],
        *[("b", 0, 90, 190, 110), ("b", 1, 105, 230, 130)],
        *[("c", 0, 70, 100, 70), ("c", 1, 49, 200, 120)],
        *[("d", 0, 55, 210, 90), ("d", 1, 45, 270, 90)],
    ]
    table = pd.DataFrame(rows, columns=["subject", "time_h", "hr_bpm", "pr_ms", "qrs_ms"])
    counts = ecgqt.trial(table.assign(treatment="drug", qt_ms=380)).outliers.query(
        "endpoint != 'qtcf'"
    )
    assert counts[
        ["endpoint", "measure", "limit", "subjects", "over_at_baseline"]
    ].values.tolist() == [
        ["hr", "high", 100, 1, 0],
        ["hr", "low", 50, 1, 0],
        ["pr", "high", 200, 2, 1],
        ["qrs", "high", 120, 1, 0],
    ]


@pytest.mark.parametrize(
    ("dropped", "said"),
    [
        (
            "treatment == 'drug' and time_h < 0",
            "no QTc at baseline, these give no change: s1 on drug",
        ),
        ("treatment == 'placebo'", "no period on placebo"),
        ("treatment == 'drug'", "no period on drug"),
        ("treatment == 'drug' and time_h > 0", "no ECG after the dose: s1 on drug"),
        ("time_h > 0", "only baseline ECGs"),
    ],
)
def test_no_subject_is_dropped_in_silence(table, dropped, said):
    result = ecgqt.trial(table.query(f"not (subject == 's1' and {dropped})"))
    assert set(result.by_time["n"]) == {5}
    assert any(said in note and "s1" in note for note in result.notes)


@pytest.mark.parametrize("label", ["drug", "run-in"])
def test_a_baseline_day_of_its_own_serves_as_the_baseline(label):
    table = simulate_table("no placebo", 0)
    before = table["time_h"] < 0
    apart = table.assign(period=np.where(before, "day -1", "day 1"))
    result = ecgqt.trial(apart.assign(treatment=np.where(before, label, "drug")))
    pd.testing.assert_frame_equal(result.by_time, ecgqt.trial(table).by_time)
    assert any("from a period with no dose" in note for note in result.notes)


def test_a_parallel_study_keeps_its_groups_apart():
    table = simulate_table("parallel", 0).replace({"subject": {"p0": "s0"}})
    result = ecgqt.trial(table)
    assert set(result.by_time["design"]) == {"parallel"}
    assert set(result.by_time["placebo_n"]) == {11}


def test_too_few_subjects_get_no_model_and_a_note():
    result = ecgqt.trial(simulate_table("crossover", 0, subjects=2))
    assert result.concentration.empty
    assert any("no concentration model" in note for note in result.notes)
