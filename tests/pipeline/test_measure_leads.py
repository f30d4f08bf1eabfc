import numpy as np
import pytest

import ecgqt
from ecgqt.simulate import simulate
from evaluation.reference import load_ludb

TIME = np.arange(20 * 500) / 500 % 1


def bell(centre, width):
    return np.exp(-0.5 * ((TIME - centre) / width) ** 2)


T_WAVES = {
    "upright": 0.3 * bell(0.6, 0.04),
    "inverted": -0.3 * bell(0.63, 0.04),
    "biphasic_up_down": 0.2 * (bell(0.54, 0.03) - bell(0.63, 0.03)),
    "biphasic_down_up": 0.2 * (bell(0.63, 0.03) - bell(0.54, 0.03)),
    "flat": 0.02 * bell(0.6, 0.04),
}


@pytest.fixture(scope="module")
def leads():
    signal = [0.1 * bell(0.15, 0.02) + bell(0.3, 0.01) + wave for wave in T_WAVES.values()]
    noise = np.random.default_rng(0).normal(0, 0.003, (len(TIME), 5))
    return ecgqt.measure_leads(ecgqt.Recording(np.transpose(signal) + noise, 500, list(T_WAVES)))


def test_each_class_of_t_wave_is_recognised(leads):
    assert leads.t_wave == {name: name for name in T_WAVES}


def test_a_flat_lead_gets_no_qt(leads):
    assert set(leads["flat"].reason) == {"flat_t"}


def test_dispersion_is_the_spread_of_the_true_ends(leads):
    later = leads["inverted"].qt - leads["upright"].qt
    assert np.median(later) == pytest.approx(0.03, abs=0.004)
    assert np.median(leads.dispersion) == pytest.approx(0.03, abs=0.004)


def test_all_twelve_leads_share_the_global_rows_and_verdicts():
    case = simulate("rest", duration=200, leads=12, ventricular=0.05)
    signal = case.recording.samples().copy()
    signal[:, 7] = np.nan
    recording = ecgqt.Recording(signal, 500, case.recording.leads)
    together, leads = ecgqt.measure(recording), ecgqt.measure_leads(recording, chunk_s=60)
    assert list(leads) == recording.leads
    for beats in leads.values():
        np.testing.assert_allclose(beats.r, together.r, atol=1e-4)
        np.testing.assert_array_equal(beats.valid, beats.reason == "")
        assert not beats.valid[case.kind == "V"].any()
    assert not leads[recording.leads[7]].valid.any()
    assert leads["II"].valid.mean() > 0.85
    assert np.nanmedian(np.abs(leads["II"].qt - together.qt)) < 0.012


def test_no_beats_give_empty_leads():
    leads = ecgqt.measure_leads(ecgqt.Recording(np.zeros((5000, 2)), 500))
    assert [len(beats) for beats in leads.values()] == [0, 0]
    assert leads.dispersion.size == 0


def test_a_real_lead_with_an_inverted_t_wave_is_measured(data_dir):
    recording, marks = load_ludb(data_dir / "ludb" / "11")
    leads = ecgqt.measure_leads(recording, t_end="learned")
    assert leads.t_wave["ii"] == "inverted"
    assert np.nanmedian(leads["ii"].qt) == pytest.approx(np.median(marks.qt), abs=0.025)
