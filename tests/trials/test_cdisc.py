"""ADEG and ADPC, in CSV and SAS transport, and concentrations in a table of their own."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import ecgqt
from tests.trials.helpers import assert_same_effects, codes, designed

NAMES = {"subject": "USUBJID", "treatment": "TRTA", "day": "APERDAY", "time_h": "NRRLT"}


@pytest.fixture(scope="module")
def known():
    return designed("several days, ascending doses", 12).replace({"time_h": {-0.5: 0.0}})


def as_adeg(table):
    wide = table.drop(columns="concentration").rename(columns=NAMES | {"dose": "DOSEA"})
    wide = wide.rename(columns={"qt_ms": "QT", "rr_ms": "RR"}).assign(QTCF=999.0, RRLTU="HOURS")
    wide["EGREPNUM"] = wide.index % 3 + 1
    rows = wide.melt(
        wide.columns.difference(["QT", "RR", "QTCF"]), var_name="PARAMCD", value_name="AVAL"
    )
    means = rows.query("EGREPNUM == 1").assign(DTYPE="AVERAGE", EGREPNUM=np.nan, AVAL=500.0)
    return pd.concat([rows.assign(DTYPE=""), means]).sample(frac=1, random_state=0)


def as_samples(table):
    return table.query("treatment == 'drug'")[[*NAMES, "concentration"]].drop_duplicates()


def as_adpc(table):
    rows = as_samples(table).rename(columns=NAMES | {"concentration": "AVAL"})
    below = rows["AVAL"] == 0
    flags = np.where(below, "Y", "")
    return rows.assign(PARAMCD="X1", AVALU="ng/mL", AVAL=rows["AVAL"].mask(below, 40), LLOQFL=flags)


def save(table, path, **options):
    if path.suffix == ".xpt":
        pyreadstat.write_xport(table, path, **{"file_format_version": 5} | options)
    else:
        table.to_csv(path, index=False)
    return path


@pytest.mark.parametrize("suffix", [".csv", ".xpt"])
def test_adeg_finds_the_adpc_beside_it(known, tmp_path, suffix):
    save(as_adpc(known), tmp_path / f"ADPC{suffix}")
    result = assert_same_effects(save(as_adeg(known), tmp_path / f"adeg{suffix}"), known)
    assert set(result.concentration["unit"]) == {"ng/mL"}
    assert not codes(result) - codes(ecgqt.trial(known))
    for part in ("Derived rows", "PARAMCD were not used: QTCF", f"are from ADPC{suffix}"):
        assert any(part in note for note in result.notes)
    alone = ecgqt.trial(tmp_path / f"adeg{suffix}", columns={"concentration": ""})
    assert alone.concentration.empty


@pytest.mark.parametrize(
    "other",
    [
        lambda t: t.assign(NRRLT=60 * t["NRRLT"], RRLTU="MINUTES"),
        lambda t: t.assign(ATPT=t["NRRLT"].map("{:g} h".format), ATPTN=1).drop(columns="NRRLT"),
        lambda t: t.assign(AVISIT="Day " + t["APERDAY"].astype(str), ADY=1).drop(columns="APERDAY"),
        lambda t: t.rename(columns={"APERDAY": "ADY"}),
        lambda t: t.replace({"PARAMCD": {"QT": "QTAG", "RR": "RRAG"}}),
        lambda t: pd.concat([t.assign(BASETYPE="first"), t.assign(BASETYPE="last")]),
        lambda t: pd.concat([t, t[:9].assign(NRRLT=np.nan)]),
    ],
    ids=["minutes", "ATPT", "AVISIT", "ADY", "codes", "two baselines", "unscheduled"],
)
def test_other_sponsors_adeg(known, other):
    assert_same_effects(other(as_adeg(known)), known.drop(columns="concentration"))


def test_an_adeg_of_means_alone_is_read(known):
    adeg = as_adeg(known).query("EGREPNUM == 1").assign(DTYPE="AVERAGE")
    assert_same_effects(adeg, known[::3].drop(columns="concentration"))


@pytest.mark.parametrize(
    ("spoilt", "cause"),
    [
        (lambda t: t.rename(columns={"APERDAY": "AVISIT"}), "The column AVISIT splits"),
        (lambda t: pd.concat([t.assign(EGLEAD="II"), t.assign(EGLEAD="V5")]), "EGLEAD splits"),
        (lambda t: t.assign(RRLTU=np.where(t["APERDAY"] > 1, "DAYS", "HOURS")), "RRLTU mixes"),
        (lambda t: t.query("PARAMCD == 'QTCF'"), "No column is headed 'qt_ms' or 'rr_ms'"),
    ],
)
def test_an_adeg_that_is_not_understood_is_refused(known, spoilt, cause):
    with pytest.raises(ecgqt.InputError, match=cause):
        ecgqt.trial(spoilt(as_adeg(known)))


def test_a_transport_file_that_cannot_be_read_whole_is_refused(known, tmp_path):
    whole = save(as_adeg(known), tmp_path / "a.xpt").read_bytes()
    later = save(as_adeg(known), tmp_path / "a.xpt", file_format_version=8).read_bytes()
    spoilt = {
        "cut short": whole[:-100],
        "several data sets": whole + whole[240:],
        "damaged": whole[:240] + bytes(800),
        "later version": later,
    }
    for cause, content in spoilt.items():
        (tmp_path / "a.xpt").write_bytes(content)
        with pytest.raises(ecgqt.InputError, match=rf"a\.xpt: .*{cause}.*version 5"):
            ecgqt.trial(tmp_path / "a.xpt")


def test_one_analyte_is_chosen_or_none(known):
    adeg, parent = as_adeg(known), as_adpc(known)
    both = pd.concat([parent, parent.assign(PARAMCD="M1", AVAL=1.0)])
    unchosen = ecgqt.trial(adeg, concentrations=both)
    assert unchosen.concentration.empty
    assert any("several analytes (X1, M1)" in note for note in unchosen.notes)
    assert_same_effects(adeg, known, concentrations=both, analyte="x1")
    named = assert_same_effects(adeg, known, concentrations=both.replace("X1", "DRUG"))
    assert any("DRUG was used, and not M1" in note for note in named.notes)
    with pytest.raises(ecgqt.InputError, match=r"--analyte M2 is not in the table.*X1, M1"):
        ecgqt.trial(adeg, concentrations=both, analyte="M2")


@pytest.mark.parametrize("columns", [[], ["treatment"], ["period"], ["dose"]])
def test_samples_find_their_period_in_a_crossover(columns):
    has_doses = columns in (["period"], ["dose"])
    table = designed("three doses, crossover" if has_doses else "one dose, crossover", 9)
    table = table.assign(period=table["dose"])
    samples = table.query("dose > 0")[["subject", "time_h", "concentration", *columns]]
    assert_same_effects(
        table.drop(columns="concentration"), table, concentrations=samples.drop_duplicates()
    )


def test_samples_on_one_clock_fit_ecgs_without_days(table):
    samples = table[["subject", "treatment", "time_h", "concentration"]].drop_duplicates()
    samples = samples.assign(day=np.where(samples["time_h"] > 4, 2, 1))
    assert_same_effects(table.drop(columns="concentration"), table, concentrations=samples)


def test_drug_in_a_sample_before_the_dose_spoils_that_days_baseline(known):
    samples = as_samples(known).replace({"time_h": {0.0: -1.0}, "concentration": {0.0: 30.0}})
    result = ecgqt.trial(known.drop(columns="concentration"), concentrations=samples)
    assert "few_baselines" in codes(result)


def test_samples_of_no_known_subject_are_named(known):
    samples = as_samples(known).replace("s100_0", "stranger")
    result = ecgqt.trial(known, concentrations=samples)
    assert any("were left out; their subjects: stranger" in note for note in result.notes)
    assert "These columns were not used: concentration." in result.notes


@pytest.mark.parametrize(
    ("spoilt", "cause"),
    [
        (lambda t: t.query("day == 1").drop(columns="day"), "the samples none"),
        (lambda t: t.assign(subject="x" + t["subject"]), "No sample has the subject"),
        (lambda t: t.assign(time_h=t["time_h"] + 0.2), "No sample is at the time of an ECG"),
        (lambda t: t.drop(columns=["concentration", "time_h"]), "'time_h' or 'concentration'"),
        (
            lambda t: pd.concat([t.assign(PCSPEC="PLASMA"), t.assign(PCSPEC="URINE")]),
            "PCSPEC splits",
        ),
    ],
)
def test_samples_that_cannot_be_joined_are_refused(known, tmp_path, spoilt, cause):
    path = save(spoilt(as_samples(known)), tmp_path / "pk.csv")
    with pytest.raises(ecgqt.InputError, match=rf"pk\.csv: .*{cause}"):
        ecgqt.trial(known, concentrations=path)


def test_samples_that_fit_several_periods_are_refused():
    table = designed("three doses, crossover")
    with pytest.raises(ecgqt.InputError, match="fits several periods of subject s0"):
        ecgqt.trial(table, concentrations=as_samples(table.query("dose == 100")))


def test_results_do_not_replace_the_samples(known, tmp_path):
    path = save(as_samples(known), tmp_path / "concentration.csv")
    with pytest.raises(ecgqt.InputError, match="would replace this table"):
        ecgqt.trial(known, tmp_path, concentrations=path, overwrite=True)
