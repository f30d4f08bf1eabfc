import gzip
import re

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import ecgqt
from ecgqt.cli import main
from ecgqt.trials.answers.findings import ANALYSES
from ecgqt.trials.effects.baselines import BASELINES
from ecgqt.trials.showing.trial_page import render_trial
from evaluation.trial_tables import DESIGNS, HOURS, simulate_table
from tests.trials.helpers import BOUNDED


def changed(table, row, **cells):
    table = table.astype(object)
    for name, value in cells.items():
        table.loc[row, name] = value
    return table


def under_units(table, **units):
    return pd.concat([pd.DataFrame([units], columns=table.columns), table.astype(object)])


def timed(table, *spellings):
    return table.assign(time_h=table["time_h"].map(dict(zip(HOURS, spellings, strict=True))))


def as_csv(change):
    return lambda table: change(table).to_csv(index=False).encode()


SAVINGS = {
    "semicolons.csv": lambda t: t.to_csv(sep=";", decimal=",", index=False).encode("cp1252"),
    "tabs.txt": lambda t: t.to_csv(sep="\t", index=False, lineterminator="\r\n").encode("utf-16"),
    "titled.csv": lambda t: b"Study 7\n\n" + t.to_csv().encode(),
    "packed.csv.gz": lambda t: gzip.compress(t.to_csv(index=False).encode()),
    "joined.csv": lambda t: (t[:30].to_csv(index=False) + t[30:].to_csv(index=False)).encode(),
    "headings.csv": lambda t: t.to_csv(
        index=False,
        header=["Subject", "TREATMENT", "Time (h)", "Concentration [µM]", "QT (ms)", "RR"],
    ).encode(),
    "seconds.csv": lambda t: t.assign(rr_ms=t["rr_ms"] / 1000).to_csv(index=False).encode(),
    "book.xlsx": None,
    "words.csv": as_csv(lambda t: timed(t, "Pre-dose", "1h", "2 hrs", "4 h post-dose", "+8 hours")),
    "clock.csv": as_csv(lambda t: timed(t, "-0:30", "1:00", "02:00:00", "4h00", "PT8H")),
    "minutes.csv": as_csv(
        lambda t: under_units(timed(t, -30, 60, 120, 240, 480), time_h="(min)", qt_ms="msec")
    ),
    "rate.csv": as_csv(
        lambda t: t.assign(rr_ms=60_000 / t["rr_ms"]).rename(columns={"rr_ms": "Heart rate (bpm)"})
    ),
    "padded.csv": as_csv(
        lambda t: t.assign(
            subject=np.where(t["treatment"] == "drug", "00", "") + t["subject"].str[1:]
        )
    ),
    "usual.csv": lambda t: (
        b"Subject:,all\n"
        + t.replace("placebo", "PBO")
        .assign(clock="08:00")
        .to_csv(
            index=False,
            header=[
                "Subj. No",
                "Arm",
                "Nominal time [hr]",
                "conc_ng_ml",
                "QT_msec",
                "mean RR",
                "Time",
            ],
        )
        .encode()
    ),
}


@pytest.mark.parametrize("name", SAVINGS)
def test_any_way_of_saving_gives_the_same_result(table, tmp_path, name):
    if SAVINGS[name]:
        (tmp_path / name).write_bytes(SAVINGS[name](table))
    else:
        table.to_excel(tmp_path / name, index=False)
    found, known = ecgqt.trial(tmp_path / name), ecgqt.trial(table)
    pd.testing.assert_frame_equal(found.by_time, known.by_time)
    assert found.concentration["cmax"].tolist() == pytest.approx(
        known.concentration["cmax"].tolist()
    )


REFUSALS = {
    "No column is headed 'subject'.*--column subject=": lambda t: t.drop(columns="subject"),
    "gives no ECG": lambda t: t.assign(rr_ms=""),
    "No column is headed 'treatment' or 'time_h' or 'rr_ms'.*It has: subject": lambda t: t.drop(
        columns=["treatment", "time_h", "rr_ms"]
    ),
    r"2 columns for qt_ms \(QT, QT interval\)": lambda t: t.assign(x=1).rename(
        columns={"qt_ms": "QT", "x": "QT interval"}
    ),
    "Line 5 has 'noon' under time_h, which is not a time": lambda t: changed(t, 3, time_h="noon"),
    "Line 5 has '1.5' under day": lambda t: changed(t.assign(day=1), 3, day=1.5),
    "Line 5 has nothing under day": lambda t: changed(t.assign(day=1), 3, day=""),
    "Line 5 has 'high' under dose": lambda t: changed(t.assign(dose=1), 3, dose="high"),
    "Line 2 gives no dose for subject s0": lambda t: t.assign(
        dose=np.where(t["subject"] == "s0", np.nan, 10)
    ),
    r"doses of drug mix units \(g, mg\)": lambda t: t.assign(
        dose=np.where(t["subject"] == "s0", "1 g", "100 mg")
    ),
    "under HR cannot be a heart rate": lambda t: t.rename(columns={"rr_ms": "HR"}),
    "The unit of time_h, 'weeks'": lambda t: under_units(t, time_h="weeks", qt_ms="ms"),
    "No ECG is listed": lambda t: t[:0],
    "Line 5 has nothing under treatment": lambda t: changed(t, 3, treatment=""),
    "Line 5 has nothing under time_h": lambda t: changed(t, 3, time_h="NA"),
    "Line 5 has '4O1' under qt_ms": lambda t: changed(t, 3, qt_ms="4O1"),
    "qt_ms mixes ms and seconds, as line 5": lambda t: changed(t, 3, qt_ms=0.4),
    "Most values under rr_ms cannot be": lambda t: t.assign(rr_ms=60_000 / t["rr_ms"]),
    "No ECG is a baseline": lambda t: t[t["time_h"] > 0],
    "No ECG is on a drug": lambda t: t[t["treatment"] == "placebo"],
    "second treatment in period 1": lambda t: t.assign(period=1),
    r"mix units \(ng/mL, pg/mL\), as line 9": lambda t: changed(
        t.assign(concentration_unit="ng/mL"), 7, concentration_unit="pg/mL"
    ),
    "Line 3 lists subject s0 on drug at -0.5 h again": lambda t: t.drop(columns="qt_ms").assign(
        path="a.hea", at_s=5
    ),
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_a_refusal_names_the_file_and_the_cause(table, tmp_path, cause):
    REFUSALS[cause](table).to_csv(tmp_path / "bad.csv", index=False)
    with pytest.raises(ecgqt.InputError, match=f"bad.csv: .*{cause}"):
        ecgqt.trial(tmp_path / "bad.csv", tmp_path / "out")
    assert not (tmp_path / "out").exists()


NOTES = {
    "Impossible qt_ms values were left out, on lines: 5.": lambda t: changed(t, 3, qt_ms=-4e9),
    "Impossible qt_ms values were left out, on lines: 6.": lambda t: changed(t, 4, rr_ms=300),
    "Impossible rr_ms values": lambda t: changed(t, 3, rr_ms=0),
    "Negative concentrations": lambda t: changed(t, 3, concentration=-99),
    "on placebo were taken as 0": lambda t: changed(t, len(t) - 1, concentration=5),
    "several concentrations": lambda t: changed(t, 3, concentration=5),
    "may mix units": lambda t: t.assign(
        concentration=t["concentration"] * np.where(t["subject"] == "s2", 1000, 1)
    ),
    "repeat an earlier one exactly": lambda t: pd.concat([t, t[3:4]]),
    "twice the usual 3 rows": lambda t: pd.concat([t, t[3:6].assign(qt_ms=400)]),
    "Other spellings of one treatment": lambda t: changed(t, len(t) - 1, treatment="PLACEBO"),
    "files under path were not measured": lambda t: t.assign(path="a.hea"),
    "no row for 1 of the time points on drug": lambda t: t.drop(index=[3, 4, 5]),
    "These columns were not used: sex, site.": lambda t: t.assign(sex="F", site=3),
    "These columns were not used: hr.": lambda t: t.assign(hr=60),
    "These columns were not used: day, dose.": lambda t: t.assign(day="Monday", dose="high"),
    "Columns were read as follows: conc as concentration.": lambda t: t.rename(
        columns={"concentration": "conc"}
    ),
    "ND may mean not done or not detected": lambda t: changed(t, 3, concentration="ND"),
    "drug has no concentration, and is judged by time point": lambda t: t.assign(
        concentration="ND"
    ),
    "taken as the same: 1.02 as 1.": lambda t: t.assign(
        time_h=t["time_h"].mask((t["time_h"] == 1) & (t["treatment"] == "drug"), 1.02)
    ),
    "have no Cmax: s2": lambda t: t.assign(
        concentration=t["concentration"].astype(object).mask(t["subject"] == "s2", "BLQ")
    ),
}


@pytest.mark.parametrize("said", NOTES)
def test_what_was_mended_is_said(table, said):
    result = ecgqt.trial(NOTES[said](table))
    assert any(said in note for note in result.notes), result.notes
    assert result.by_time["estimate"].abs().max() < 25
    assert set(result.by_time["treatment"]) == {"drug"}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"placebo": "sugar"}, "--placebo sugar is no treatment"),
        ({"positive_control": "placebo"}, "is the placebo"),
        ({"positive_control": "drug", "control_times": [3]}, "are 1, 2, 4, 8, and not those"),
        ({"control_times": [2]}, "give --positive-control too"),
        ({"columns": {"qtc": "x"}}, "'qtc' is not known"),
        ({"columns": {"period": "VISIT"}}, "No column is headed 'VISIT'"),
        ({"primary": "both"}, "primary='both' is not known"),
        ({"primary": "concentration", "columns": {"concentration": ""}}, "needs concentrations"),
        ({"baseline": "time-matched"}, "No time point has a time-matched baseline"),
        ({"baseline": "first"}, "baseline='first' is not known"),
        ({"exposure": -1}, "is no concentration"),
        ({"exposure": "high"}, "is no concentration"),
        ({"exposure": {"placebo": 5}}, "which has no concentrations"),
        ({"exposure": 5, "positive_control": "drug"}, "needs one drug with concentrations"),
        ({"analyte": "parent"}, "give --concentrations too"),
        ({"t_end": "learned"}, "--t-end needs signals"),
        ({"correction": "bazett"}, "no option correction"),
        ({"replicates": 0}, "not a count"),
        ({"window_s": 5}, "cannot hold 10 strips"),
    ],
)
def test_options_that_cannot_work_are_refused(table, options, cause):
    with pytest.raises(ecgqt.InputError, match=cause):
        ecgqt.trial(table, **options)


def test_the_command_writes_every_file_and_its_own_ecgs_give_the_same(table, tmp_path):
    names = {"drug": "=cmd()", "placebo": "Sugar"}
    table.replace({"treatment": names}).rename(columns={"subject": "ID"}).to_csv(tmp_path / "t.csv")
    words = ["trial", f"{tmp_path}/t.csv", "--out", f"{tmp_path}/out", "--placebo", "sugar"]
    done = CliRunner().invoke(main, [*words, "--column", "subject=ID"])
    assert done.exit_code == 0, done.output
    assert "An effect of 10 ms in QTcF is not excluded." in done.output
    by_time, models = (
        pd.read_csv(tmp_path / "out" / f"{n}.csv") for n in ("by_time", "concentration")
    )
    assert list(by_time)[:7] == ["treatment", "endpoint", "time_h", "n", *BOUNDED]
    assert list(models)[:8] == ["treatment", "endpoint", "slope", "cmax", *BOUNDED, "df"]
    assert set(by_time["treatment"]) == {"'=cmd()"}
    again = ecgqt.trial(tmp_path / "out" / "ecgs.csv", placebo="sugar").by_time
    assert again[BOUNDED].to_numpy() == pytest.approx(by_time[BOUNDED].to_numpy(), abs=1e-4)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--exposure", "50", "--exposure", "60"], "At 60, as asked"),
        (["--exposure", "Drug=50", "--primary", "time"], "by time point, as asked"),
        (["--exposure", "50 ng/mL"], "is not a number"),
        (["--exposure", "50", "--exposure", "drug=60"], "Only some --exposure"),
    ],
)
def test_the_command_takes_a_plan(table, tmp_path, flags, said):
    table.to_csv(tmp_path / "t.csv")
    done = CliRunner().invoke(
        main, ["trial", f"{tmp_path}/t.csv", "--out", f"{tmp_path}/o", *flags]
    )
    assert said in " ".join(done.output.split())


def test_the_commands_choices_are_the_trials_own():
    choices = {
        flag.name: getattr(flag.type, "choices", ()) for flag in main.commands["trial"].params
    }
    assert (choices["primary"], choices["baseline"]) == (tuple(ANALYSES), tuple(BASELINES))


def test_only_a_trials_own_files_are_replaced(table, tmp_path):
    ecgqt.trial(table, tmp_path)
    ecgqt.trial(table, tmp_path)
    with pytest.raises(ecgqt.InputError, match="would replace this table"):
        ecgqt.trial(tmp_path / "ecgs.csv", tmp_path, overwrite=True)
    (tmp_path / "list.csv").write_text("path\nabsent.hea\n")
    with pytest.raises(ecgqt.InputError, match="A batch did not write this file"):
        ecgqt.batch(tmp_path / "list.csv", tmp_path)
    ecgqt.batch(tmp_path / "list.csv", tmp_path / "batch")
    with pytest.raises(ecgqt.InputError, match=r"cohort\.csv: A trial did not write"):
        ecgqt.trial(table, tmp_path / "batch")
    (tmp_path / "by_time.csv").write_text("mine")
    with pytest.raises(ecgqt.InputError, match="edited since"):
        ecgqt.trial(table, tmp_path)
    assert (tmp_path / "by_time.csv").read_text() == "mine"


@settings(max_examples=12)
@given(seed=st.integers(0, 9999), kept=st.sampled_from([0.04, 0.15, 0.5]), holes=st.booleans())
def test_any_remnant_of_a_trial_gives_a_report_or_a_refusal(seed, kept, holes):
    table = simulate_table(DESIGNS[seed % 3], seed, subjects=4).sample(frac=kept, random_state=seed)
    for n, name in enumerate(["qt_ms", "rr_ms", "concentration"] * holes):
        table[name] = table[name].sample(frac=0.6, random_state=seed + n)
    try:
        result = ecgqt.trial(table, positive_control="drug" if seed % 2 else None)
    except ecgqt.InputError:
        return
    assert not re.search(r"\bnan\b", render_trial(result, "") + str(result))
