import numpy as np
import pytest
from numpy.testing import assert_allclose

from ecgqt import InputError
from ecgqt.io import limits
from ecgqt.io.resting import dicom as reader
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


def test_groups_are_joined_only_if_timed(read):
    def both(first, second):
        return read(dicom(group(LEADS, **first), group(LEADS, ["2:3", "2:4"], **second)))

    timed = samples(both({"MultiplexGroupTimeOffset": 0}, {"MultiplexGroupTimeOffset": 3000}))
    assert_allclose(timed[2:, 300:], 5 * LEADS)
    assert np.isnan(timed[2:, :300]).all()
    assert names(both({}, {})) == ["I", "II"]


def test_refusals(read, monkeypatch):
    huge = group(LEADS)
    huge.NumberOfWaveformSamples = 2**31
    for data, cause in [
        (dicom(), "no waveform"),
        (dicom(group(LEADS))[:-100], "cut short"),
        (dicom(group(LEADS, MultiplexGroupLabel="Median")), "no ECG rhythm"),
        (dicom(huge), "limits"),
    ]:
        with pytest.raises(InputError, match=cause):
            read(data)
    monkeypatch.setattr(limits, "MAX_BINARY_BYTES", 5000)
    with pytest.raises(InputError, match="inflates"):
        read(dicom(group(np.zeros((2, 5000))), syntax=DEFLATED))
