import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ecgqt
from ecgqt import InputError
from ecgqt.io import limits
from ecgqt.io.resting import dicom as reader
from tests.io.fuzzing import fuzz
from tests.io.resting.writers import counts, dicom, group, item, names, samples

pytest.importorskip("pydicom")
LEADS = counts(2, 300)
DEFLATED = "1.2.840.10008.1.2.1.99"


@pytest.fixture
def read(tmp_path):
    def read(data):
        assert reader.recognises(data[:8192])
        (tmp_path / "ecg").write_bytes(data)
        return reader.read_contents(tmp_path / "ecg")

    return read


def test_every_transfer_syntax_with_or_without_preamble(read):
    plain = dicom(group(LEADS))
    for data in [
        plain,
        plain[128:],
        plain[132:],
        dicom(group(LEADS), bare=True),
        dicom(group(LEADS), syntax="1.2.840.10008.1.2"),
        dicom(group(LEADS), syntax=DEFLATED),
        dicom(group(LEADS, dtype=">i2"), syntax="1.2.840.10008.1.2.2"),
    ]:
        contents = read(data)
        assert contents.all_ecg
        assert_allclose(samples(contents), 5 * LEADS)


def test_sensitivity_correction_baseline_and_padding(read):
    channel = {
        "ChannelSensitivity": 0.002,
        "ChannelSensitivityUnitsSequence": [item(CodeValue="mV")],
        "ChannelSensitivityCorrectionFactor": 1.5,
        "ChannelBaseline": 0.1,
    }
    padded = np.where(np.arange(300) < 280, LEADS, -32768)
    contents = read(dicom(group(padded, channel=channel, WaveformPaddingValue=b"\0\x80")))
    assert_allclose(samples(contents), np.where(padded == LEADS, 100 + 3 * LEADS, np.nan))


def test_leads_are_named_by_code_and_else_by_meaning(read):
    contents = read(dicom(group(counts(3), codes=["2:62", "5.6.3-9-3", "X9"])))
    assert names(contents) == ["aVR", "V1", "Ableitung X9"]


@pytest.mark.parametrize(
    ("n_samples", "marks"),
    [
        (400, {"MultiplexGroupLabel": "MEDIAN BEAT"}),
        (400, {"WaveformOriginality": "DERIVED"}),
        (120, {}),
    ],
)
def test_a_median_beat_that_comes_first_is_passed_over(read, n_samples, marks):
    median = group(counts(2, n_samples), ["2:3", "2:4"], MultiplexGroupTimeOffset=0, **marks)
    contents = read(dicom(median, group(LEADS, MultiplexGroupTimeOffset=0)))
    assert_allclose(samples(contents), 5 * LEADS)


def test_timed_groups_keep_their_times(read):
    def both(first, second):
        return read(dicom(group(LEADS, **first), group(LEADS, ["2:3", "2:4"], **second)))

    timed = samples(both({"MultiplexGroupTimeOffset": 0}, {"MultiplexGroupTimeOffset": 3000}))
    assert_allclose(timed[2:, 300:], 5 * LEADS)
    assert np.isnan(timed[2:, :300]).all()


@pytest.mark.parametrize(
    ("codes", "delay", "expected"),
    [
        (["2:3", "2:4"], 0, ["I", "II", "V1", "V2"]),
        (["2:3", "2:4"], 7, ["I", "II"]),
        (["2:1", "2:2"], 0, ["I", "II"]),
    ],
)
def test_untimed_groups_are_joined_if_they_show_the_same_beats(read, codes, delay, expected):
    other = np.roll(-counts(2, 300, seed=1), delay, axis=1)
    contents = read(dicom(group(LEADS), group(other, codes)))
    assert names(contents) == expected
    assert_allclose(samples(contents), 5 * np.vstack([LEADS, other])[: len(expected)])
    assert "does not time" in contents.notes[0]


@pytest.mark.parametrize("size", [1, 20])
@pytest.mark.parametrize(
    "channel",
    [
        {"ChannelSensitivity": None, "ChannelSensitivityUnitsSequence": []},
        {"ChannelSensitivity": None},
        {"ChannelSensitivity": 0},
        {"ChannelSensitivityUnitsSequence": []},
    ],
)
def test_with_no_sensitivity_the_ecg_gets_a_usual_size_and_a_caution(read, channel, size):
    contents = read(dicom(group(size * LEADS, channel=channel)))
    assert [note.code for note in contents.notes] == ["assumed_gain"]
    step = samples(contents).max() / LEADS.max()
    assert_allclose(samples(contents), step * LEADS)
    assert step * np.ptp(LEADS, axis=1).mean() == pytest.approx(1000, rel=0.1)


def test_no_gain_is_guessed_for_a_pressure_or_beside_calibrated_leads(read):
    mixed = group(LEADS)
    del mixed.ChannelDefinitionSequence[1].ChannelSensitivity
    contents = read(dicom(mixed))
    assert (names(contents), contents.notes) == (
        ["I"],
        ["A channel with no sensitivity was left out."],
    )
    pressure = {"ChannelSensitivityUnitsSequence": [item(CodeValue="mm[Hg]")]}
    with pytest.raises(InputError, match="no ECG rhythm"):
        read(dicom(group(LEADS, channel=pressure)))


def in_parts(n_parts, spacing_ms=3000, **keywords):
    parts = [group(LEADS + n, MultiplexGroupTimeOffset=n * spacing_ms) for n in range(n_parts)]
    for part in parts:
        part.add_new(0x54010010, "LO", "after the samples")
    return dicom(*parts, **keywords)


@pytest.mark.parametrize("syntax", ["1.2.840.10008.1.2", "1.2.840.10008.1.2.1", DEFLATED])
@pytest.mark.parametrize("delimited", [False, True])
def test_successive_groups_are_one_recording(read, monkeypatch, syntax, delimited):
    monkeypatch.setattr(limits, "MAX_STRIP_GAPS_S", 1)
    contents = read(in_parts(3, syntax=syntax, delimited=delimited))
    assert_allclose(samples(contents), 5 * np.hstack([LEADS, LEADS + 1, LEADS + 2]))
    assert contents.notes == []
    assert "is a gap" in read(in_parts(2, 3500)).notes[0]
    with pytest.raises(InputError, match="apart"):
        read(in_parts(2, 9000))


@pytest.mark.parametrize("n_leads", [3, 12])
def test_a_day_is_read_by_the_window(tmp_path, n_leads):
    last, fs = counts(n_leads, 300), 250
    day = group(last[:, :0], [f"2:{n + 1}" for n in range(n_leads)])
    day.SamplingFrequency, day.NumberOfWaveformSamples = fs, 86_400 * fs
    head = dicom(day, delimited=True)
    ending, size = head[-16:], 86_400 * fs * n_leads * 2
    with (tmp_path / "day.dcm").open("wb") as file:  # sparse, so it takes no room
        file.write(head[:-20] + struct.pack("<L", size))
        file.seek(size - 2 * last.size, 1)
        file.write(last.T.astype("<i2").tobytes() + ending)
    recording = ecgqt.read(tmp_path / "day.dcm")
    assert (recording.duration, len(recording.leads), recording.notes) == (86_400, n_leads, ())
    assert_allclose(recording.samples(recording.n_samples - 300), last.T / 200, rtol=1e-6)


@pytest.mark.parametrize("delimited", [False, True])
def test_damaged_groups_with_no_times_or_gain_are_read_or_refused(tmp_path, delimited):
    channel = {"ChannelSensitivity": None}
    groups = [group(LEADS[:1, :200], [code], channel) for code in ("2:1", "2:2")]
    (tmp_path / "ecg").write_bytes(dicom(*groups, delimited=delimited))
    fuzz(tmp_path / "ecg")


def test_refusals(read, monkeypatch):
    huge = group(LEADS)
    huge.NumberOfWaveformSamples = 2**31
    for data, cause in [
        (dicom(), "no waveform"),
        (dicom(group(LEADS))[:-100], "cut short"),
        (dicom(group(LEADS, MultiplexGroupLabel="Median")), "no ECG rhythm"),
        (dicom(huge), "cut short"),
        (dicom(group(counts(257), ["2:1"] * 257)), "limits"),
    ]:
        with pytest.raises(InputError, match=cause):
            read(data)
    monkeypatch.setattr(limits, "MAX_BINARY_BYTES", 5000)
    with pytest.raises(InputError, match="inflates"):
        read(dicom(group(np.zeros((2, 5000))), syntax=DEFLATED))
    assert samples(read(dicom(group(np.zeros((2, 5000)))))).shape == (2, 5000)
    with pytest.raises(InputError, match="besides its samples"):
        read(dicom(group(LEADS, TextValue="x" * 5000)))
    monkeypatch.setattr(limits, "MAX_DICOM_GROUPS", 2)
    with pytest.raises(InputError, match="over 2 groups"):
        read(in_parts(3))
