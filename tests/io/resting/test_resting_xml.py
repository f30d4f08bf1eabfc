import base64
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ecgqt import InputError
from ecgqt.io.resting import ecg_xml, safe_xml
from tests.io.resting.writers import (
    PATIENT,
    TWELVE,
    aecg,
    counts,
    muse,
    names,
    samples,
    sequence_set,
)
from tests.io.resting.writers import sierra as sierra_xml

LEADS = counts()
NAMED = dict(zip(["I", "II"], LEADS, strict=True))


@pytest.fixture
def read(tmp_path):
    def read(document, encoding="utf-8"):
        data = document.encode(encoding)
        assert ecg_xml.recognises(data[:8192])
        (tmp_path / "ecg").write_bytes(data)
        return ecg_xml.read_contents(tmp_path / "ecg")

    return read


def twelve(n_samples=1200):
    leads = counts(12, n_samples)
    one, two = leads[:2]
    leads[2:6] = two - one + 1, -(one + two) // 2, one - two // 2, two - one // 2
    return leads


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "latin-1", "utf-16", "utf-16-le", "utf-16-be"]
)
@pytest.mark.parametrize(("before", "after"), [("", ""), ("\r\n\n", "\n\0\0")])
def test_any_encoding_whatever_is_declared(read, encoding, before, after):
    contents = read(before + muse(NAMED).replace(PATIENT, "Müller") + after, encoding)
    assert_allclose(samples(contents), 5 * LEADS)
    assert not contents.notes


def test_unescaped_text_is_read_with_a_note(read):
    contents = read(muse(NAMED).replace(PATIENT, "A & E\x0b &uuml;"))
    assert_allclose(samples(contents), 5 * LEADS)
    assert "does not allow" in contents.notes[0]


@pytest.mark.parametrize("entity", ['a "text"', 'a SYSTEM "other.txt"', '% a SYSTEM "other.txt"'])
def test_entities_are_refused(read, entity):
    with pytest.raises(InputError, match="entities"):
        read(f"<!DOCTYPE RestingECG [<!ENTITY {entity}>]><RestingECG>&a;</RestingECG>")


def test_a_dtd_is_not_opened(read, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "restecg.dtd").write_text('<!ENTITY lead "V1">')
    assert names(read(muse({"I&lead;": LEADS[0]}))) == ["I"]


def test_limits(read, monkeypatch):
    with pytest.raises(InputError, match="nested"):
        read("<RestingECG>" + "<a>" * 101)
    monkeypatch.setattr(safe_xml, "MAX_ELEMENTS", 5)
    with pytest.raises(InputError, match="elements"):
        read(muse(NAMED))
    monkeypatch.setattr(ecg_xml, "MAX_XML_BYTES", 100)
    with pytest.raises(InputError, match="limit"):
        read(muse(NAMED))


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        ("<?xml version='1.0'?><html/>", "holds no HL7"),
        (f"<!-- --><all>{aecg()}{aecg()}</all>", "2 ECGs"),
        (muse(NAMED)[:900], "cut short"),
        (muse(NAMED, kind="Median"), "no ECG rhythm"),
        (muse(NAMED, base=PATIENT), "sampling rate"),
        (muse(NAMED).replace("<WaveFormData>\n", "<WaveFormData>*"), "Base64"),
        (aecg(sequence_set(NAMED), code="REPRESENTATIVE_BEAT"), "no ECG rhythm"),
        (aecg(sequence_set(NAMED, step='value="0" unit="s"')), "not positive"),
        (aecg(sequence_set({"I": [1, PATIENT]})), "not all numbers"),
        (aecg(sequence_set(NAMED), sequence_set(NAMED, 'value="20300101"')), "a day apart"),
        ("<restingecgdata/>", "no ECG rhythm"),
        (sierra_xml(twelve()).replace('"2400"', '"2400000000"'), "limits"),
        (sierra_xml(twelve()).replace('"2400"', '"20"'), "far longer"),
        (sierra_xml(twelve()).replace('"12"', '"13"'), "fewer leads"),
        (sierra_xml(twelve()).replace("XLI", "ZIP"), "not XLI"),
        (sierra_xml(twelve(), form="Base64").replace('"2400"', '"2000"'), "length"),
    ],
    ids=lambda value: value[:16],
)
def test_refusals_give_the_cause_and_no_name(read, document, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        read(document)
    assert PATIENT not in str(refusal.value)


def test_aecg_in_other_units_with_prefixes(read):
    document = aecg(sequence_set(NAMED, 'value="0" unit="ms"', 'value="1" unit="ms"'))
    document = document.replace('"0" unit="uV"', '"0.1" unit="mV"')
    document = document.replace('"5" unit="uV"', '"2500" unit="nV"')
    contents = read(re.sub(r"<(/?)", r"<\1v3:", document).replace("xmlns", "xmlns:v3"))
    assert (names(contents), contents.channels[0].fs) == (["I", "II"], 1000)
    assert_allclose(samples(contents), 100 + 2.5 * LEADS, atol=1e-9)


@pytest.mark.parametrize(
    "heads",
    [
        ['value="20200101235959.800"', 'value="20200102000000.000+0100"'],
        ['value="0" unit="s"', 'value="200" unit="ms"'],
    ],
)
def test_aecg_sequence_sets_keep_their_times(read, heads):
    one, two = LEADS
    contents = read(
        aecg(
            sequence_set({"I": one[:100], "II": two[:100]}, heads[0]),
            sequence_set({"V1": one[100:]}, heads[1]),
            sequence_set({"II": two}, heads[0]),
        )
    )
    gap = np.full(100, np.nan)
    expected = 5 * np.array([np.r_[one[:100], gap], two, np.r_[gap, one[100:]]])
    assert names(contents) == ["I", "II", "V1"]
    assert_allclose(samples(contents), expected)
    assert_allclose(1000 * contents.read([2, 0], 90, 130).T, expected[[2, 0], 90:130])


def test_aecg_qt_is_not_one_leads(read):
    qt = '<code code="MDC_ECG_TIME_PD_QT"/><value value="{}" unit="s"/>'
    in_lead = (
        '<support><supportingROI><component><boundary><code code="MDC_ECG_LEAD_I"/>'
        "</boundary></component></supportingROI></support>"
    )
    annotations = "".join(
        f"<component><annotation>{body}</annotation></component>"
        for body in (qt.format(0.3) + in_lead, qt.format(0.4))
    )
    subject = f"<subjectOf><annotationSet>{annotations}</annotationSet></subjectOf>"
    assert read(aecg(sequence_set(NAMED), subject)).device_qt == 0.4


@pytest.mark.parametrize(("base", "exponent", "fs"), [(250, 0, 250), (1, 3, 1000), (2400, -1, 240)])
def test_muse_rates_and_fifteen_leads(read, base, exponent, fs):
    leads = dict(zip([*TWELVE, "V3R", "V4R", "V7"], counts(15), strict=True))
    contents = read(muse(leads, base, exponent))
    assert (names(contents), contents.channels[0].fs) == (list(leads), fs)
    assert_allclose(samples(contents), 5 * counts(15))


def test_muse_off_its_specification(read):
    document = muse(NAMED).replace(">5.0<", ">5,0<").replace(">200<", ">400<")
    contents = read(document.replace("<LeadDataCRC32>", "<LeadDataCRC32>1"))
    assert_allclose(samples(contents), 5 * LEADS)
    assert len(contents.notes) == 2


@pytest.mark.parametrize("fs", [500, 1000])
@pytest.mark.parametrize(
    ("form", "residuals"), [("XLI", True), ("Base64", True), ("Base64", False), ("Plain", False)]
)
def test_sierra_forms_lose_only_the_pulse(read, fs, form, residuals):
    pulse = np.tile(np.repeat([0, 200, 0], [fs // 10, fs // 5, fs // 10]), (12, 1))
    for leads in (twelve(), np.hstack([twelve(), pulse])):
        contents = read(sierra_xml(leads, fs, form, residuals))
        assert (names(contents), contents.channels[0].fs) == (TWELVE, fs)
        assert_allclose(samples(contents), 5 * twelve())


def test_sierra_cut_inside_its_waveforms(read):
    document = sierra_xml(twelve())
    text = re.search(r'"5">(.*?)<', document)[1]
    with pytest.raises(InputError, match="cut short"):
        read(document.replace(text, base64.b64encode(base64.b64decode(text)[:-9]).decode()))
