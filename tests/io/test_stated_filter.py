import struct

import pytest

import ecgqt
from ecgqt.io.stated_filter import stated_cutoff
from tests.io.resting import writers

LEADS = writers.counts(2, 300)
NAMED = dict(zip(["I", "II"], LEADS, strict=True))


@pytest.fixture
def read(tmp_path):
    def read(content, name="ecg", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return ecgqt.read(tmp_path / name, **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "HP:0.5Hz LP:75Hz N:50Hz",
        "LP:40Hz HP: 0,5 Hz",
        "HP:.5 LP:40",
        "hp=0.500",
        "High-pass: 0.5 Hz Low-pass: 40 Hz",
        "HP:0.318s",
        "TC:318ms",
        "Time constant: 0,318 s",
        "# Sampling rate: 360 Hz High-pass: 0.5 Hz",
        '"# High pass filter","0,5 Hz",,',
        "highpass_hz;0,5",
        "Hochpass (Hz)\t0,5",
        "0.5 Hz high-pass, 40 Hz low-pass",
        "Bandwidth: 0.5\N{EN DASH}40 Hz",
    ],
)
def test_a_cut_off_is_read_in_any_usual_spelling(text):
    assert stated_cutoff([text]) == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize(
    "text",
    [
        "LP:0.7Hz",
        "HP:-1Hz",
        "HP:NaN Hz",
        "HP:0s",
        "HP:0.5Hz HP:1Hz",
        "Recorder: HP 43400B",
        "High-pass: 2 poles",
        "High-pass: 1.5 kHz",
        "High-pass order: 2",
        "High-pass: off",
        "Notch filter: 49-51 Hz",
        "QTc: 0.42 s",
        "PHP: 1",
    ],
)
def test_other_text_states_none(text):
    assert stated_cutoff([text]) is None


@pytest.mark.parametrize(
    ("stated", "cutoff_hz", "noted"), [("1 Hz", 1, False), ("DC", 0, False), ("70 Hz", None, True)]
)
def test_a_table_and_a_wfdb_header_state_it_in_a_comment(read, tmp_path, stated, cutoff_hz, noted):
    comment = f"# High-pass: {stated}\n"
    table = read(f"# Sampling rate: 250 Hz\n{comment}ECG (uV)\n" + "\n".join(map(str, LEADS[0])))
    LEADS[0].astype("<i2").tofile(tmp_path / "r.dat")
    record = read(f"r 1 250 300\nr.dat 16 200/mV 16 0 0 0 0 II\n{comment}", "r.hea")
    for recording in (table, record):
        assert (recording.fs, recording.high_pass_hz) == (250, cutoff_hz)
        assert any("too high to undo" in note for note in recording.notes) == noted


@pytest.mark.parametrize(("stated", "cutoff_hz"), [(32, 0.32), (0, None), (-5, None), ("x", None)])
def test_muse_states_hundredths_of_a_hertz(read, stated, cutoff_hz):
    element = f"<HighPassFilter>{stated}</HighPassFilter><SampleBase>"
    assert read(writers.muse(NAMED).replace("<SampleBase>", element)).high_pass_hz == cutoff_hz


@pytest.mark.parametrize(
    ("fields", "cutoff_hz"),
    [
        (struct.pack("<BH3sBHH", 0, 3, b"\x1b\2\0", 27, 2, 50), 0.5),
        (struct.pack("<BHH", 27, 2, 0), None),
        (struct.pack("<BHBHH", 255, 0, 27, 2, 50), None),
        (struct.pack("<BHH", 0, 999, 50), None),
    ],
)
def test_scp_states_it_among_the_patients_fields(read, fields, cutoff_hz):
    assert read(writers.scp(writers.scp_sections(LEADS) | {1: fields})).high_pass_hz == cutoff_hz


@pytest.mark.parametrize(
    ("kind", "unit", "cutoff_hz"), [("HIGH", "Hz", 0.5), ("LOW", "Hz", None), ("HIGH", "s", None)]
)
def test_aecg_states_it_as_a_control_variable(read, kind, unit, cutoff_hz):
    setting = (
        '<controlVariable><controlVariable><code code="MDC_ECG_CTL_VBL_ATTR_FILTER_'
        f'{kind}_PASS"/><component><controlVariable>'
        '<code code="MDC_ECG_CTL_VBL_ATTR_FILTER_CUTOFF_FREQ"/>'
        f'<value value="0.5" unit="{unit}"/></controlVariable></component>'
        "</controlVariable></controlVariable>"
    )
    assert read(writers.aecg(setting, writers.sequence_set(NAMED))).high_pass_hz == cutoff_hz


def test_sierra_states_that_of_the_stored_signal(read):
    document = writers.sierra(writers.counts(12, 40)).replace(
        "resolution", 'hipass="0.5" resolution'
    )
    assert read(document).high_pass_hz == 0.5


@pytest.mark.parametrize(("other", "shared"), [(0.5, 0.5), (0.05, None), (0, None), ([1, 2], None)])
def test_leads_that_disagree_give_none_until_one_is_chosen(read, other, shared):
    pytest.importorskip("pydicom")
    group = writers.group(LEADS, channel={"FilterLowFrequency": 0.5})
    group.ChannelDefinitionSequence[1].FilterLowFrequency = other
    assert read(writers.dicom(group)).high_pass_hz == shared
    assert read(writers.dicom(group), leads=["I"]).high_pass_hz == 0.5


def test_real_files(formats_dir):
    pytest.importorskip("pydicom")
    stated = {
        "edf/actiwave_ecg_accel.edf": 0.4,
        "edf/nihon_kohden_eeg_ecg.edf": None,
        "dicom/mortara_12lead.dcm": 0.05,
        "muse/example1.xml": 0.16,
        "muse/example4.xml": 0.05,
        "philips/sierra_1_03.xml": 0.05,
        "philips/sierra_1_04_long_qt.xml": 0.05,  # its printout had 0.5 Hz
        "hl7_aecg/hl7_example.xml": None,  # names a filter, but no cut-off
        "scp/ecgtoolkit_example.scp": None,
        "ishne/holter_xyz_25min.ecg": None,
    }
    assert {name: ecgqt.read(formats_dir / name).high_pass_hz for name in stated} == stated
