"""Which analysis counts, and what is said beside the answer."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ecgqt
from ecgqt.cautions import CODES, Caution
from ecgqt.trials.answers import conclusions, estimates, findings
from ecgqt.trials.showing.trial_page import render_trial
from evaluation.trial_designs import DESIGNS, simulate_design
from evaluation.trial_tables import simulate_table
from tests.trials.helpers import answer, codes, designed, qtcf, shifted


def said(result):
    return " ".join(result.conclusions["drug"].evidence)


@pytest.fixture(scope="module")
def large():
    """An inert drug, in so many subjects that chance plays no part."""
    table = simulate_table("crossover", 0, subjects=120)
    return shifted(table, -0.1 * table["concentration"])


def peaking_apart(table, ms):
    """Each subject peaks at a time of their own, so that no time point shows the whole effect."""
    own_time = table["subject"].str[1:].astype(int).mod(4).map(dict(enumerate([1, 2, 4, 8])))
    peak = table.groupby(["subject", "treatment"])["concentration"].transform("max")
    level = peak * (table["time_h"] > 0) * np.where(table["time_h"] == own_time, 1, 0.1)
    return shifted(table.assign(concentration=level), ms * level / 100)


def test_the_codes_that_undermine_are_in_the_one_table():
    lists = (findings.AGAINST_MODEL, findings.AGAINST_TIME, *conclusions.UNDERMINING.values())
    assert {code for each in lists for code in each} <= CODES.keys()


def test_an_exclusion_says_what_it_rests_on(inert):
    result = ecgqt.trial(inert.assign(dose="40 mg", concentration_unit="ng/mL"))
    cmax = result.concentration["cmax"].iloc[0]
    for part in (
        f"Cmax of {cmax:.4g} ng/mL, after 40 mg",
        "at 1, 2, 4, 8 h",
        "pre-dose",
        "No positive",
    ):
        assert part in result.conclusions["drug"].evidence[-1]
    assert "which no concentration shows" in said(ecgqt.trial(inert.drop(columns="concentration")))


def test_analyses_that_disagree_leave_it_uncertain_unless_one_is_primary(large):
    table = peaking_apart(large, 14)
    found = ecgqt.trial(table).conclusions["drug"]
    assert found.answer == "uncertain"
    assert "by time point, but not by both" in found.headline
    assert answer(table, primary="time") == "excluded"
    assert answer(table, primary="concentration") == "not excluded"


def test_a_model_that_does_not_count_cannot_exclude_even_if_it_is_primary(inert):
    result = ecgqt.trial(shifted(inert, 16, inert["time_h"] == 8), primary="concentration")
    assert result.concentration["upper"].iloc[0] < 10
    assert "poor_fit" in codes(result)
    assert "does not count" in said(result)
    assert result.conclusions["drug"].answer == "not excluded"


def test_a_model_that_does_not_count_can_still_speak_against_the_drug(large):
    table = peaking_apart(large, 0)
    result = ecgqt.trial(shifted(table, 15 * (table["concentration"] / 100) ** 2))
    assert "Emax fits no better" in " ".join(result.cautions)
    assert qtcf(result.by_time)["upper"].max() < 10
    assert result.conclusions["drug"].answer == "uncertain"


def test_with_small_groups_the_model_is_primary():
    table = designed("ascending doses", 3, seed=2)
    assert (answer(table), answer(table, primary="time")) == ("excluded", "not excluded")


@pytest.mark.parametrize(
    ("name", "sign"),
    [
        ("ascending doses, delayed effect", "outlasts"),
        ("several days, effect builds up", "grows from day"),
    ],
)
def test_a_late_effect_that_small_groups_hide_is_found_by_a_term(name, sign):
    result = ecgqt.trial(designed(name, 7, seed=3))
    assert any(sign in caution for caution in result.cautions if caution.code == "delay")
    assert result.conclusions["drug"].answer == "not excluded"


def test_a_late_peak_on_a_plateau_of_concentration_is_no_delay(inert):
    assert "delay" not in codes(
        ecgqt.trial(shifted(peaking_apart(inert, 0), 6 + (inert["time_h"] == 8)))
    )


@pytest.mark.parametrize(
    ("name", "allowance"),
    [
        ("one dose, crossover", "own difference from placebo"),
        ("one small group", "subjects differ"),
    ],
)
def test_a_wider_bound_beside_the_white_papers_can_withhold_an_exclusion(name, allowance):
    """Take a table in which this bound is the widest, and raise it to just over the limit."""
    for seed in range(20):
        table = designed(name, seed=seed)
        result = ecgqt.trial(table)
        arm = result._arms["drug"]
        bounds = findings._bounds(result._exposures["drug", "qtcf"], arm.cmax, arm.peaks)
        if allowance in max(bounds, key=bounds.get):
            break
    result = ecgqt.trial(shifted(table, 10.001 - max(bounds.values())), primary="concentration")
    assert qtcf(result.concentration)["upper"].max() < 10
    assert allowance in said(result)
    assert result.conclusions["drug"].answer != "excluded"


def test_the_bound_allows_for_a_cmax_that_is_unsure(large):
    result = ecgqt.trial(shifted(large, 0.1 * large["concentration"]))
    alike, apart = (
        max(findings._bounds(result._exposures["drug", "qtcf"], 100, np.array(peaks)).values())
        for peaks in ([100.0] * 4, [70.0, 70.0, 130.0, 130.0])
    )
    assert apart - alike > 2


@pytest.mark.parametrize("code", ["long_qt_hidden", "not_ecg"])
def test_a_caution_on_the_marks_can_withhold_an_exclusion(inert, monkeypatch, code):
    monkeypatch.setattr(estimates.assumptions, "correction_notes", lambda *_: [Caution(code, "")])
    assert answer(inert) == "uncertain"


@pytest.mark.parametrize(
    ("unsampled", "why"),
    [
        ("dose == 400", "no ECG near the Cmax"),
        ("day == 7", "12 h on day 7"),
        ("0 < time_h < 8", "at 4 h on day 1; 4 h on day 7"),
    ],
)
def test_the_model_does_not_count_where_the_highest_exposure_was_not_sampled(unsampled, why):
    table = designed("several days, ascending doses")
    table.loc[table.query(unsampled).index, "concentration"] = np.nan
    result = ecgqt.trial(table)
    assert any(why in caution for caution in result.cautions)
    assert result.conclusions["drug"].answer == "not excluded"


def test_times_that_placebo_lacks_are_named_and_nothing_is_excluded(inert):
    late = (inert["time_h"] == 2) & (inert["treatment"] == "drug")
    result = ecgqt.trial(
        inert.assign(time_h=inert["time_h"].mask(late, 2.5)), primary="concentration"
    )
    assert any("Placebo has no ECG at 2.5 h" in caution for caution in result.cautions)
    assert result.conclusions["drug"].answer == "not excluded"


def test_one_unscheduled_ecg_does_not_cost_the_model(inert):
    table = pd.concat([inert, inert[3:4].assign(time_h=5.0)])
    assert (answer(table), answer(table, primary="concentration")) == ("uncertain", "excluded")


def test_ecgs_that_miss_the_peak_exclude_nothing(inert):
    samples = inert[["subject", "treatment", "time_h", "concentration"]].drop_duplicates()
    ecgs = inert.drop(columns="concentration").query("time_h in (-0.5, 8)")
    result = ecgqt.trial(ecgs, concentrations=samples)
    assert {"peak_missed", "beyond_model"} <= codes(result)
    assert result.concentration["estimate"].isna().all()
    assert result.conclusions["drug"].answer != "excluded"


def test_a_named_exposure_is_judged_too_but_never_by_extrapolation(large):
    table = shifted(large, 0.06 * large["concentration"])
    highest = table["concentration"].max()
    assert [answer(table, exposure=level) for level in (50, highest, 2 * highest)] == [
        "excluded",
        "not excluded",
        "uncertain",
    ]
    rows = qtcf(ecgqt.trial(table, exposure={"DRUG": [50, 2 * highest]}).concentration)
    assert rows["exposure"].tolist() == ["cmax", "named", "named"]
    assert rows["estimate"].iloc[1] == pytest.approx(
        rows["intercept"].iloc[0] + 50 * rows["slope"].iloc[0]
    )
    assert np.isnan(rows["upper"].iloc[2])
    delayed = shifted(large, 6, large["time_h"] == 8)
    assert (answer(delayed), answer(delayed, exposure=50)) == ("excluded", "uncertain")


def test_an_effect_that_levels_off_gets_an_emax_model():
    table = simulate_design(replace(DESIGNS["ascending doses"], subjects=30, on_placebo=60), 0, 0)
    result = ecgqt.trial(
        shifted(table, 40 * table["concentration"] / (15 + table["concentration"]))
    )
    found = qtcf(result.parameters).query("model == 'emax'").set_index("parameter")
    assert found.loc["Emax", "estimate"] == pytest.approx(40, rel=0.15)
    assert found.loc["EC50", "estimate"] == pytest.approx(15, rel=0.3)
    assert 1.2 < found.loc["EC50", "upper"] / found.loc["EC50", "lower"] < 2
    top = qtcf(result.concentration).iloc[-1]
    assert (
        top["emax_lower"]
        < 40 * top["cmax"] / (15 + top["cmax"])
        < top["emax_upper"]
        < top["estimate"]
    )
    assert "Emax" in render_trial(result, "")


def test_a_slope_has_its_unit(table):
    result = ecgqt.trial(table.assign(concentration_unit="nM"))
    assert result.concentration["slope_unit"].tolist() == ["ms per nM", "bpm per nM"]
    assert result.parameters.query("parameter == 'slope'")["unit"].tolist() == [
        "ms per nM",
        "bpm per nM",
    ]


@pytest.mark.parametrize("against", ["normal", "concentration", "time", "treatment"])
def test_each_plot_of_residuals_names_its_drug(against):
    plt.switch_backend("agg")
    ax = ecgqt.trials.plot_residuals(
        ecgqt.trial(designed("three doses, crossover")), against=against
    )
    assert ax.get_title() == "drug"
    assert max(len(line.get_xdata()) for line in ax.lines) == 4 * 8 * 6
    plt.close("all")


def with_control(inert, ms, **options):
    control = shifted(inert, ms).query("treatment == 'drug'").assign(treatment="Moxi")
    return ecgqt.trial(pd.concat([inert, control]), positive_control="moxi", **options)


def test_assay_sensitivity_decides_whether_another_drug_is_excluded(inert):
    shown, weak = with_control(inert, 12), with_control(inert, 3)
    (note,) = (note for note in shown.notes if note.startswith("Assay sensitivity is shown"))
    tested = qtcf(shown.by_time).query("treatment == 'Moxi' and time_h <= 4")
    lower = (tested["estimate"] - stats.t.ppf(1 - 0.05 / 3, 23) * tested["se"]).max()
    assert f"is {lower:.1f} ms" in note
    assert shown.conclusions["drug"].answer == "excluded"
    assert "The positive control, Moxi, showed its effect." in said(shown)
    assert weak.conclusions["drug"].answer == "uncertain"


def test_assay_sensitivity_can_be_shown_by_concentration_if_the_slope_is_above_zero(large):
    spread = peaking_apart(large, 0)
    rising = with_control(spread, 0.09 * spread["concentration"])
    assert qtcf(rising.by_time)["lower"].max() < 5
    assert "no_sensitivity" not in codes(rising)
    falling = with_control(spread, 8 - 0.01 * spread["concentration"])
    assert "slope is not above zero" in " ".join(falling.notes)
    later = large.replace({"time_h": {1.0: 5.0, 2.0: 6.0, 4.0: 7.0}})
    only_late = with_control(later, 0.12 * later["concentration"])
    assert only_late.settings["control_times"] == []
    assert "no_sensitivity" not in codes(only_late)


def test_assay_sensitivity_needs_a_placebo(inert):
    result = with_control(inert.query("treatment == 'drug'"), 20)
    assert any("without a placebo" in caution for caution in result.cautions)


def test_a_control_of_one_subject_shows_no_sensitivity():
    result = ecgqt.trial(simulate_table("crossover", 0, subjects=1), positive_control="drug")
    assert any("too few subjects have a QTc on drug" in caution for caution in result.cautions)


@pytest.mark.parametrize(
    ("column", "usual", "added", "phrase"),
    [("pr_ms", 160, 25, "lengthens PR by 25 ms"), ("qrs_ms", 90, -12, "shortens QRS by 12 ms")],
)
def test_a_large_effect_on_the_rest_of_the_ecg_stands_beside_the_answer(
    inert, column, usual, added, phrase
):
    on_drug = (inert["treatment"] == "drug") & (inert["time_h"] == 2)
    large, small = (
        ecgqt.trial(inert.assign(**{column: usual + on_drug * ms})) for ms in (added, 5)
    )
    assert large.conclusions["drug"].headline.endswith(f"is excluded. But it {phrase}.")
    assert codes(large) == {column.replace("ms", "change")}
    assert small.conclusions["drug"].headline.endswith("is excluded.")
    assert ["verdict good" in render_trial(each, "") for each in (large, small)] == [False, True]
