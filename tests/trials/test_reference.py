"""FDA's crossover of four drugs, against R's lmerTest and pbkrtest."""

import json

import pandas as pd
import pytest

ENDPOINTS = {"QTcF": "qtcf", "JTpc": "jtpeakc", "TpTe": "tpeak_tend", "HR": "hr", "QRS": "qrs"}
DRUGS = ["Dofetilide", "Quinidine Sulph", "Ranolazine", "Verapamil HCL"]
BOUNDED = ["estimate", "lower", "upper"]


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
    assert there.estimate + there.margin == pytest.approx(10)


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
