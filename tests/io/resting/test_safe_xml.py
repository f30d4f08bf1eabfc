import pytest
from numpy.testing import assert_allclose

from ecgqt import InputError
from ecgqt.io import limits
from ecgqt.io.resting import safe_xml
from tests.io.resting.writers import (
    PATIENT,
    aecg,
    counts,
    muse,
    names,
    samples,
    sequence_set,
    twelve,
)
from tests.io.resting.writers import sierra as sierra_xml

LEADS = counts()
NAMED = dict(zip(["I", "II"], LEADS, strict=True))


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
    monkeypatch.setattr(safe_xml, "MAX_XML_ELEMENTS", 5)
    with pytest.raises(InputError, match="elements"):
        read(muse(NAMED))
    monkeypatch.setattr(limits, "MAX_XML_BYTES", 100)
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
