import sys

import numpy as np
import pytest

import ecgqt
from ecgqt.simulate import simulate

TRUTH = simulate("rest", duration=40)


@pytest.mark.parametrize("detector", ["neurokit2", "neurokit2:engzeemod2012"])
def test_neurokit_stands_in_on_inverted_leads_beside_a_dead_and_a_noisy_one(detector):
    pytest.importorskip("neurokit2")
    signal = -TRUTH.recording.samples()
    noise = np.random.default_rng(0).normal(0, 0.2, len(signal))
    recording = ecgqt.Recording(np.column_stack([0 * noise, noise, signal]), 500)
    ours, theirs = ecgqt.measure(recording), ecgqt.measure(recording, detector=detector)
    assert abs(len(theirs) - len(TRUTH.r)) <= 1
    assert theirs.valid.mean() > 0.9
    assert np.nanmean(theirs.qt) == pytest.approx(np.nanmean(ours.qt), abs=0.002)


def test_a_flat_line_has_no_beats():
    pytest.importorskip("neurokit2")
    assert len(ecgqt.measure(ecgqt.Recording(np.zeros(5000), 500), detector="neurokit2")) == 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"detector": "other"}, "is not known"),
        ({"detector": "neurokit2:other"}, "give another method"),
        ({"detector": "neurokit2", "r_peaks": TRUTH.r}, "give one of them"),
    ],
)
def test_a_wrong_detector_is_refused(options, cause):
    pytest.importorskip("neurokit2")
    with pytest.raises(ecgqt.InputError, match=cause):
        ecgqt.measure(TRUTH.recording, **options)


def test_a_missing_package_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "neurokit2", None)
    with pytest.raises(ecgqt.InputError, match=r"pip install neurokit2"):
        ecgqt.analyze(TRUTH.recording, detector="neurokit2")
