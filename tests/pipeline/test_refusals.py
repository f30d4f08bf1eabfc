import numpy as np
import pytest

import ecgqt
from ecgqt.beats import Reason
from ecgqt.pipeline.refusals import CAUSES
from ecgqt.simulate import simulate

SIGNAL = simulate("rest", duration=12).recording.samples()


@pytest.mark.parametrize(
    ("signal", "fs", "cause"),
    [
        (SIGNAL[:700], 500, r"\(1.4 s\) is too short"),
        (0 * SIGNAL, 500, "signal is flat"),
        (np.nan * SIGNAL, 500, "samples are missing"),
        (np.where(np.arange(6000)[:, None] % 200 < 40, np.nan, SIGNAL), 500, "samples are missing"),
        (np.random.default_rng(0).normal(size=6000), 500, "mostly noise"),
        (np.tile(SIGNAL, (4, 1)), 2500, "sampling rate"),
    ],
    ids=["short", "flat", "empty", "holed", "noise", "too fast"],
)
def test_a_refusal_names_its_own_cause(signal, fs, cause):
    with pytest.raises(ecgqt.InputError, match=cause):
        ecgqt.analyze(ecgqt.Recording(signal, fs))


def test_every_reason_that_a_signal_can_give_has_a_cause():
    assert set(CAUSES) == {reason for reason in Reason if 0 < reason < Reason.NOT_GIVEN}


@pytest.mark.parametrize("heading", ["time,RR", "beat,rr_ms", "t (s),IBI (ms)"])
def test_a_table_of_rr_is_told_that_it_lacks_qt(tmp_path, heading):
    rr = np.random.default_rng(0).integers(700, 900, 300)
    rows = np.column_stack([np.cumsum(rr) / 1000, rr])
    np.savetxt(tmp_path / "rr.csv", rows, "%g", ",", header=heading, comments="")
    with pytest.raises(ecgqt.InputError, match="table of RR with no column of QT"):
        ecgqt.analyze(tmp_path / "rr.csv")


def test_samples_beside_a_pulse_are_no_table_of_beats(tmp_path):
    time = np.arange(6000) / 500
    rows = np.column_stack([time, SIGNAL[:, 0], 70 + 20 * np.sin(6 * time)])
    np.savetxt(tmp_path / "a.csv", rows, "%.4f", ",", header="time,II,pulse", comments="")
    assert ecgqt.analyze(tmp_path / "a.csv").recording.leads == ["II"]
