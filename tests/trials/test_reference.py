"""FDA's crossover against R's lmerTest and pbkrtest, and its ADEG against its own changes."""

import json

import pandas as pd
import pytest

import ecgqt
from ecgqt.trials.showing.trial_page import render_trial
from tests.trials.helpers import BOUNDED, qtcf

ENDPOINTS = {"QTcF": "qtcf", "JTpc": "jtpeakc", "TpTe": "tpeak_tend", "HR": "hr", "QRS": "qrs"}
DRUGS = ["Dofetilide", "Quinidine Sulph", "Ranolazine", "Verapamil HCL"]


@pytest.fixture(scope="module")
def reference(data_dir):
    return json.loads((data_dir.parent / "trials" / "ecgrdvq_reference.json").read_text())


def rows(table, drug, endpoint):
    return table[(table["treatment"] == drug) & (table["endpoint"] == endpoint)]


@pytest.mark.parametrize("drug", DRUGS)
def test_every_paired_estimate_and_bound(fda, reference, drug):
    for theirs, ours in ENDPOINTS.items():
        known = pd.DataFrame(reference["drugs"][drug][theirs]["paired"])
        found = rows(fda.by_time, drug, ours)[["time_h", "n", *BOUNDED]]
        assert found.to_numpy() == pytest.approx(
            known[["time", "n", *BOUNDED]].to_numpy(), abs=1e-4
        )


@pytest.mark.parametrize("drug", DRUGS)
def test_the_concentration_models(fda, reference, drug):
    known = reference["drugs"][drug]
    for name in ("QTcF", "JTpc", "TpTe"):
        (row,) = rows(fda.concentration, drug, ENDPOINTS[name]).to_dict("records")
        model = known[name]["white_paper"]
        at_cmax = model["at_cmax"]["kenward_roger"]
        assert {key: row[key] for key in at_cmax} == pytest.approx(at_cmax, abs=0.005)
        assert 1000 * row["slope"] == pytest.approx(model["fixed"]["conc"], abs=0.005)
        assert row["cmax"] == pytest.approx(1000 * known["geometric_mean_cmax"])
        assert row["n"] == model["n"]
    (row,) = rows(fda.concentration, drug, "qtcf").to_dict("records")
    paired = known["QTcF"]["double_delta"]["at_cmax"]["kenward_roger"]
    assert [row[f"paired_{n}"] for n in BOUNDED] == pytest.approx(
        [paired[n] for n in BOUNDED], abs=0.005
    )
    there = fda._exposures[drug, "qtcf"].line.at(row["reaches_10_ms"])
    assert there.upper == pytest.approx(10)


def test_the_outliers(fda, reference):
    for drug, known in reference["outliers"].items():
        counted = rows(fda.outliers, drug, "qtcf")
        assert [counted["of_subjects"].iloc[0], *counted["subjects"]] == list(known.values())
        assert set(counted["t_end"]) == {"table"}


def test_the_answers_and_what_is_missing(fda):
    answers = {drug: found.answer for drug, found in fda.conclusions.items()}
    assert answers == dict.fromkeys(DRUGS, "not excluded") | {"Verapamil HCL": "excluded"}
    assert fda.withheld["withheld"].sum() == 13
    assert any("no pair for Quinidine Sulph" in note and "1002" in note for note in fda.notes)
    assert any("Dofetilide only. The subjects: 1006, 1007" in note for note in fda.notes)
    assert "2710 pg/mL" in fda.conclusions["Dofetilide"].evidence[1]


def test_verapamils_pr_stands_beside_its_answer(fda):
    assert fda.conclusions["Verapamil HCL"].headline.endswith("But it lengthens PR by 31 ms.")
    assert "verdict good" not in render_trial(fda, "")


def test_its_headings_need_no_flags(fda, data_dir):
    bare = ecgqt.trial(data_dir / "ecgrdvq" / "SCR-002.Clinical.Data.csv")
    pd.testing.assert_frame_equal(bare.by_time, fda.by_time)
    assert set(bare.concentration["slope_unit"]) >= {"ms per pg/mL", "bpm per ng/mL"}


def test_fdas_adeg_gives_fdas_own_changes_from_placebo(data_dir):
    path = data_dir / "cipa_adeg" / "adeg.csv.gz"
    adeg = pd.read_csv(path, low_memory=False).query("PARAMCD == 'QTCF' and NRRLT > 0")
    known = adeg.groupby(["TRTA", "APERDAY", "NRRLT"])["CCOMPCHG"].mean()
    found = qtcf(ecgqt.trial(path).by_time).set_index(["treatment", "day", "time_h"])["estimate"]
    for drug in ("Chloroquine", "Lopinavir+Ritonavir", "Ranolazine", "Verapamil"):
        assert len(found[drug]) == 25
        assert found.loc[drug].to_dict() == pytest.approx(known[drug].to_dict(), abs=0.05)


@pytest.mark.parametrize("drug", DRUGS)
def test_the_table_of_parameters(fda, reference, drug):
    known = reference["drugs"][drug]["QTcF"]["white_paper"]
    found = rows(fda.parameters, drug, "qtcf").query("model == 'line'").set_index("parameter")
    for ours, theirs, scale in (("treatment", "treatment_intercept", 1), ("slope", "slope", 1000)):
        figures = found.loc[ours, [*BOUNDED, "se"]] * scale
        expected = {name: known[theirs]["kenward_roger"][name] for name in figures.index}
        assert figures.to_dict() == pytest.approx(expected, abs=0.005)
    assert found.loc["centred baseline", "estimate"] == pytest.approx(
        known["fixed"]["cbase"], abs=1e-4
    )
    assert found.loc["time 0.5 h", "estimate"] == pytest.approx(
        known["fixed"]["(Intercept)"], abs=1e-3
    )
    spreads = found["estimate"].iloc[-4:] * [1, 1000, 1, 1]
    assert spreads.tolist() == pytest.approx([each["sdcor"] for each in known["random"]], abs=0.005)
