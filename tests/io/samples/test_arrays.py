"""MAT files, NumPy archives, DataFrames and MNE's Raw."""

import struct
import zlib

import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

import ecgqt
from ecgqt.simulate import simulate
from tests.io.fuzzing import fuzz

SIGNAL = simulate("rest", duration=4).recording.samples().astype(float)[:, :2]
TIME = np.arange(len(SIGNAL)) / 500
SLOW = np.sin(TIME)


def save_7_3(path, variables):
    """Write as MATLAB does: arrays transposed, text as codes, and a cell as references."""

    def put(group, name, value):
        if isinstance(value, dict):
            inner = group.create_group(name)
            for key, item in value.items():
                put(inner, key, item)
        elif isinstance(value, str):
            group[name] = np.array([[ord(char)] for char in value], np.uint16)
            group[name].attrs["MATLAB_class"] = np.bytes_("char")
        elif np.asarray(value).dtype == object:
            store = group.file.require_group("#refs#")
            for item in value:
                put(store, item, item)
            group[name] = np.array([[store[item].ref] for item in value], h5py.ref_dtype)
        else:
            group[name] = np.atleast_2d(value).T

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


SAVERS = {
    "4": lambda path, variables: savemat(path, variables, format="4"),
    "5": savemat,
    "7": lambda path, variables: savemat(path, variables, do_compression=True),
    "7.3": save_7_3,
    "npz": lambda path, variables: np.savez_compressed(path, **variables),
}


def saved(tmp_path, version, variables):
    path = tmp_path / ("ecg.npz" if version == "npz" else "ecg.mat")
    SAVERS[version](path, variables)
    return path


@pytest.mark.parametrize("version", SAVERS)
@pytest.mark.parametrize(
    "variables",
    [
        {"ecg": SIGNAL, "Fs": 500.0},
        {"data": 1e3 * SIGNAL.T, "sampling_rate": 500.0, "units": "uV", "events": np.arange(9.0)},
        {"t": TIME, "II": SIGNAL[:, 0], "V5": SIGNAL[:, 1], "resp": SLOW},
        {"ecg": SIGNAL, "ecg_fs": 500.0, "bp": np.tile(SLOW, 2), "bp_fs": 1000.0},
        {"data": np.column_stack([TIME, SIGNAL, SLOW])},
        {"data": SIGNAL, "isi": 2.0, "isi_units": "ms"},
    ],
    ids=lambda variables: " ".join(variables),
)
def test_plain_variables_give_the_signal_and_its_rate(tmp_path, version, variables):
    recording = ecgqt.read(saved(tmp_path, version, variables))
    assert recording.fs == 500
    assert_allclose(recording.samples(), SIGNAL, atol=1e-6)


@pytest.mark.parametrize("version", ["7", "7.3"])
def test_a_struct_gives_its_labels(tmp_path, version):
    labels = np.array(["Resp", "II", "V5"], object)
    study = {"name": "Jane Doe", "fs": 500, "labels": labels, "x": np.column_stack([SLOW, SIGNAL])}
    recording = ecgqt.read(saved(tmp_path, version, {"study": study}))
    assert (recording.fs, recording.leads) == (500, ["II", "V5"])
    assert "Jane" not in str(recording.notes)


def test_each_struct_has_its_own_rate(tmp_path):
    parts = {"ecg": {"data": SIGNAL, "fs": 500}, "eeg": {"data": np.tile(SLOW, 4), "fs": 2000}}
    recording = ecgqt.read(saved(tmp_path, "5", parts))
    assert (recording.fs, recording.n_samples) == (500, len(SIGNAL))


def test_labcharts_export_for_matlab_is_cut_into_channels_and_blocks(tmp_path):
    variables = {
        "data": np.concatenate([SLOW, SIGNAL[:, 0] / 1e3] * 2),
        "datastart": [[1, 4001], [2001, 6001]],
        "dataend": [[2000, 6000], [4000, 8000]],
        "titles": ["Pulse", "ECG  "],
        "samplerate": np.full((2, 2), 500.0),
        "unittext": ["V"],
        "unittextmap": np.ones((2, 2)),
        "blocktimes": 738000 + np.array([0, 10]) / 86400,
    }
    recording = ecgqt.read(saved(tmp_path, "5", variables))
    assert (recording.leads, recording.duration) == (["ECG"], 14)
    assert_allclose(recording.samples(5000)[:, 0], SIGNAL[:, 0], atol=1e-6)


def test_physionets_export_is_scaled_by_its_notes_or_by_default(tmp_path):
    counts = np.rint(200 * SIGNAL.T).astype(np.int16)
    counts[0, 7] = -32768
    expected = np.where(counts == -32768, np.nan, counts).T
    path = saved(tmp_path, "4", {"val": counts})
    assert_allclose(ecgqt.read(path, fs=500).samples(), expected / 200, atol=1e-6)
    assert_allclose(ecgqt.read(path, fs=500, units="uV").samples(), expected / 1000, atol=1e-6)
    path.with_suffix(".info").write_text(
        "Sampling frequency: 500 Hz  Sampling interval: 0.002 sec\n"
        "Row\tSignal\tGain\tBase\tUnits\n1\tMLII\t100\t10\tmV\n2\tV5\t100\t10\tmV\n"
    )
    recording = ecgqt.read(path)
    assert (recording.fs, recording.leads) == (500, ["MLII", "V5"])
    assert_allclose(recording.samples(), (expected - 10) / 100, atol=1e-6)


@pytest.mark.parametrize(("name", "fs", "hours"), [("e0103m", 250, 1), ("16265m", 128, 2.17)])
def test_physionets_real_exports_are_read(data_dir, name, fs, hours):
    recording = ecgqt.read(data_dir / "holter_mat" / f"{name}.mat", fs=fs)
    assert (len(recording.leads), round(recording.duration / 3600, 2)) == (2, hours)
    assert 1 < np.ptp(recording.samples(0, 10 * fs)[:, 0]) < 5


class Trap:
    def __reduce__(self):
        return pytest.fail, ("unpickled",)


def test_objects_are_never_unpickled(tmp_path):
    trap = np.array([Trap()] * 200, object)
    assert ecgqt.read(saved(tmp_path, "npz", {"ecg": SIGNAL, "fs": 500, "x": trap})).fs == 500
    with pytest.raises(ecgqt.InputError, match="No variable holds a signal"):
        ecgqt.read(saved(tmp_path, "npz", {"ecg": trap}))


def test_a_variable_that_would_inflate_past_the_limit_is_refused(tmp_path):
    packed = zlib.compress(struct.pack("<2I", 14, 1 << 30) + bytes(1000))
    head = b"MATLAB 5.0".ljust(124) + b"\0\1IM" + struct.pack("<2I", 15, len(packed))
    (tmp_path / "ecg.mat").write_bytes(head + packed)
    with pytest.raises(ecgqt.InputError, match="200 times its size"):
        ecgqt.read(tmp_path / "ecg.mat")


def test_data_in_another_file_are_not_read(tmp_path):
    path = saved(tmp_path, "7.3", {"fs": 500})
    SIGNAL.tofile(tmp_path / "other")
    with h5py.File(path, "r+") as file:
        file.create_dataset("ecg", (2000,), float, external=[(tmp_path / "other", 0, 16000)])
    with pytest.raises(ecgqt.InputError, match="other files"):
        ecgqt.read(path)


@pytest.mark.parametrize("version", SAVERS)
def test_damaged_variables_are_read_or_refused(tmp_path, version):
    variables = {"fs": 500.0, "units": "mV", "ecg": SIGNAL[:120]}
    nested = {"study": variables} if version in ("5", "7", "7.3") else variables
    fuzz(saved(tmp_path, version, nested), runs=100, header_bytes=3000 if "." in version else 500)


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"time": TIME, "II": SIGNAL[:, 0], "V5": SIGNAL[:, 1], "stage": "rest"}),
        pd.DataFrame(SIGNAL, index=TIME),
        pd.DataFrame(1e3 * SIGNAL, pd.to_timedelta(TIME, "s"), ["II (uV)", "V5 (uV)"]),
        pd.DataFrame(SIGNAL, pd.date_range("2026-01-01", periods=2000, freq="2ms", tz="UTC")),
    ],
    ids=["column", "seconds", "timedelta", "datetime"],
)
def test_a_dataframe_is_taken_as_it_comes(frame):
    before = frame.copy()
    recording = ecgqt.analyze(frame).recording
    assert recording.fs == 500
    assert_allclose(recording.samples(), SIGNAL, atol=1e-6)
    pd.testing.assert_frame_equal(frame, before)


def test_a_dataframe_without_times_needs_its_rate_and_one_of_intervals_is_fitted():
    with pytest.raises(ecgqt.InputError, match="sampling rate"):
        ecgqt.measure(pd.DataFrame(SIGNAL))
    assert ecgqt.read(pd.Series(SIGNAL[:, 0]), fs=500).n_samples == 2000
    assert ecgqt.analyze(pd.DataFrame({"RR": [1000] * 9, "QT": 410})).fit.mean == pytest.approx(
        0.41
    )


@pytest.mark.parametrize(
    ("names", "types", "bad", "expected"),
    [
        (["EXG1", "EXG2", "V2"], ["ecg", "ecg", "eeg"], [], ["EXG1", "EXG2"]),
        (["EXG1", "EXG2", "Cz"], ["ecg", "ecg", "eeg"], ["EXG2"], ["EXG1"]),
        (["ECG", "EKG 2", "Cz"], "eeg", [], ["ECG", "EKG 2"]),
    ],
)
def test_a_raw_of_mne_is_taken_as_it_comes(names, types, bad, expected):
    import mne

    volts = np.vstack([SIGNAL.T, SIGNAL[:, 0]]) / 1e3
    raw = mne.io.RawArray(volts, mne.create_info(names, 500, types), verbose="error")
    raw.info["bads"] = bad
    recording = ecgqt.analyze(raw).recording
    assert recording.leads == expected
    assert_allclose(recording.samples(), SIGNAL[:, : len(expected)], atol=1e-6)
