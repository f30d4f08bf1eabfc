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
from ecgqt.trials.showing.trial_page import render_trial
from evaluation.trial_tables import DESIGNS, simulate_table

BOUNDED = ["estimate", "lower", "upper"]


def changed(table, row, **cells):
    table = table.astype(object)
    for name, value in cells.items():
        table.loc[row, name] = value
    return table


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
    "gives no ECG": lambda t: t.drop(columns="rr_ms"),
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
