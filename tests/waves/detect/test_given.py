import numpy as np
import pandas as pd
import pytest

import ecgqt
from ecgqt.simulate import simulate
from ecgqt.waves.detect.given import given_beats

FS, DURATION = 250, 4.0
PEAKS = np.array([100, 350, 610, 880])
INFO = {"ECG_R_Peaks": PEAKS, "sampling_rate": FS}
SIGNALS = pd.DataFrame({"ECG_Raw": 0.5, "ECG_R_Peaks": np.bincount(PEAKS, minlength=1000)})
COLUMN = SIGNALS["ECG_R_Peaks"]


@pytest.mark.parametrize(
    "peaks",
    [INFO, (SIGNALS, INFO), SIGNALS, COLUMN, COLUMN.to_numpy() == 1, PEAKS, list(PEAKS / FS)],
)
def test_every_form_of_peaks_gives_the_same_seconds(peaks):
    np.testing.assert_allclose(given_beats(peaks, FS, DURATION), PEAKS / FS)


@pytest.mark.parametrize("peaks", [{"ECG_R_Peaks": []}, 0 * COLUMN])
def test_no_peaks_are_no_beats(peaks):
    assert given_beats(peaks, FS, DURATION).size == 0


@pytest.mark.parametrize(
    ("peaks", "cause"),
    [
        (INFO | {"sampling_rate": 1000}, "found at 1000"),
        ((SIGNALS, INFO | {"sampling_rate": 1000}), "found at 1000"),
        ({"PPG_Peaks": PEAKS}, "no ECG_R_Peaks"),
        (COLUMN[:500], "flags 500 samples"),
    ],
)
def test_peaks_of_another_signal_are_refused(peaks, cause):
    with pytest.raises(ecgqt.InputError, match=cause):
        given_beats(peaks, FS, DURATION)


@pytest.mark.filterwarnings("ignore:::neurokit2", "ignore::DeprecationWarning")
def test_the_result_of_neurokit2_is_taken_as_it_comes():
    nk = pytest.importorskip("neurokit2")
    case = simulate("rest", duration=30, noise=None)
    found = nk.ecg_peaks(case.recording.samples()[:, 0], sampling_rate=500)
    np.testing.assert_allclose(ecgqt.measure(case.recording, r_peaks=found).r, case.r, atol=0.004)
