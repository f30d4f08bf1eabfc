"""Writers of small resting ECGs in each format, from samples that the tests know."""

import base64
import binascii
import io
import struct
import zlib

import numpy as np

PATIENT = "Zzyzx"
TWELVE = ["I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6"]


def counts(n_leads=2, n_samples=200, seed=0):
    """Leads x samples, with steps small and large enough to need every kind of code."""
    steps = np.random.default_rng(seed).integers(-4, 5, (n_leads, n_samples))
    steps[:, 20::50], steps[:, 21::50], steps[:, 30::50] = 400, -440, 40
    return steps.cumsum(axis=1)


def samples(contents):
    """Leads x samples in uV."""
    columns = range(len(contents.channels))
    return 1000 * np.asarray(contents.read(columns, 0, contents.channels[0].n_samples)).T


def names(contents):
    return [channel.name for channel in contents.channels]


def sequence_set(leads, head='value="20200101235959.000"', step='value="0.002" unit="s"'):
    body = "".join(
        f'<component><sequence><code code="MDC_ECG_LEAD_{name}"/><value>'
        '<origin value="0" unit="uV"/><scale value="5" unit="uV"/>'
        f"<digits>{' '.join(map(str, lead))}</digits></value></sequence></component>"
        for name, lead in leads.items()
    )
    code = "TIME_RELATIVE" if "unit" in head else "TIME_ABSOLUTE"
    return (
        f'<component><sequenceSet><component><sequence><code code="{code}"/><value><head {head}/>'
        f"<increment {step}/></value></sequence></component>{body}</sequenceSet></component>"
    )


def aecg(*sets, code="RHYTHM"):
    return (
        f'<AnnotatedECG xmlns="urn:hl7-org:v3"><name>{PATIENT}</name><component><series>'
        f'<code code="{code}"/>{"".join(sets)}</series></component></AnnotatedECG>'
    )


def muse(leads, base=500, exponent=0, kind="Rhythm"):
    body = ""
    for name, lead in leads.items():
        data = lead.astype("<i2").tobytes()
        body += (
            f"<LeadData><LeadSampleCountTotal>{len(lead)}</LeadSampleCountTotal>"
            "<LeadAmplitudeUnitsPerBit>5.0</LeadAmplitudeUnitsPerBit>"
            f"<LeadAmplitudeUnits>MICROVOLTS</LeadAmplitudeUnits><LeadID>{name}</LeadID>"
            f"<LeadDataCRC32>{zlib.crc32(data)}</LeadDataCRC32>"
            f"<WaveFormData>\n{base64.encodebytes(data).decode()}</WaveFormData></LeadData>"
        )
    return (
        '<?xml version="1.0" encoding="ISO-8859-1"?>\n<!DOCTYPE RestingECG SYSTEM "restecg.dtd">\n'
        f"<RestingECG><PatientLastName>{PATIENT}</PatientLastName><Waveform><WaveformType>{kind}"
        f"</WaveformType><SampleBase>{base}</SampleBase><SampleExponent>{exponent}"
        f"</SampleExponent>{body}</Waveform></RestingECG>"
    )


def _lzw(data):
    table = {bytes([byte]): byte for byte in range(256)}
    codes, string = [], b""
    for byte in (bytes([byte]) for byte in data):
        if string + byte not in table:
            codes.append(table[string])
            if len(table) < 1023:
                table[string + byte] = len(table)
            string = b""
        string += byte
    return _packed("".join(f"{code:010b}" for code in [*codes, table[string], 1023]))


def _packed(bits):
    return np.packbits([int(bit) for bit in bits]).tobytes()


def xli(leads):
    data = b""
    for lead in leads:
        errors = -np.diff(lead, 2)
        words = np.r_[lead[:2], errors[1:] + 64, 0].astype(">i2").tobytes()
        chunk = _lzw(words[::2] + words[1::2])
        data += struct.pack("<Ihh", len(chunk), 1, errors[0]) + chunk
    return data


def sierra(leads, fs=500, form="XLI", residuals=True):
    stored = leads.copy()
    if residuals:
        one, two, three, avr, avl, avf = leads[:6]
        stored[2:4] = two - one - three, -((one + two) // 2) - avr
        stored[4:6] = (one - three) // 2 - avl, (two + three) // 2 - avf
    data = xli(stored) if form == "XLI" else stored.astype("<i2").tobytes()
    text = " ".join(map(str, stored.flat)) if form == "Plain" else base64.b64encode(data).decode()
    encoding = 'Base64" compression="XLI' if form == "XLI" else form
    return (
        f"<restingecgdata><lastname>{PATIENT}</lastname><waveforms><parsedwaveforms "
        f'dataencoding="{encoding}" numberofleads="12" leadlabels="{" ".join(TWELVE)}" '
        f'durationperchannel="{leads.shape[1] * 1000 // fs}" samplespersecond="{fs}" '
        f'resolution="5">{text}</parsedwaveforms></waveforms></restingecgdata>'
    )


def _literal(value, bits):
    return f"{value % 2**bits:0{bits}b}"


def _default_code(value):
    if abs(value) <= 8:
        return "1" * abs(value) + "0" + ("" if value == 0 else "01"[value < 0])
    return "1" * 9 + ("0" + _literal(value, 8) if abs(value) < 128 else "1" + _literal(value, 16))


def _custom_code(value):
    """Table 1: 0 is 0, 10 is 1, 110 switches. Table 2: 1 and 12 bits, then 01 switches back."""
    return {0: "0", 1: "10"}.get(value, "110" + "1" + _literal(value, 12) + "01")


def _table(*codes):
    return struct.pack("<H", len(codes)) + b"".join(struct.pack("<BBBhI", *code) for code in codes)


HUFFMAN = {
    "default": (struct.pack("<H", 19999), _default_code),
    "custom": (
        struct.pack("<H", 2)
        + _table((1, 1, 1, 0, 0), (2, 2, 1, 1, 0b01), (3, 3, 0, 2, 0b011))
        + _table((1, 13, 1, 0, 1), (2, 2, 0, 1, 0b10)),
        _custom_code,
    ),
}


def scp_signal(leads, huffman=None, order=0, nanovolts=5000, interval_us=2000, bimodal=0):
    chunks = []
    for lead in leads:
        values = np.r_[lead[:order], np.diff(lead, order)]
        if huffman:
            chunks.append(_packed("".join(map(HUFFMAN[huffman][1], values.tolist()))))
        else:
            chunks.append(values.astype("<i2").tobytes())
    header = struct.pack("<HHBB", nanovolts, interval_us, order, bimodal)
    return header + struct.pack(f"<{len(chunks)}H", *map(len, chunks)) + b"".join(chunks)


def scp_sections(leads, huffman=None, flags=4, **signal):
    spans = (struct.pack("<IIB", 1, len(lead), code) for code, lead in enumerate(leads, 1))
    return {
        1: PATIENT.encode(),
        **({2: HUFFMAN[huffman][0]} if huffman else {}),
        3: bytes([len(leads), flags]) + b"".join(spans),
        6: scp_signal(leads, huffman, **signal),
    }


def scp(sections, checksums=True):
    def checked(block):
        return struct.pack("<H", binascii.crc_hqx(block, 0xFFFF) * checksums) + block

    def section(number, body):
        body += bytes(len(body) % 2)
        mark = b"" if number else b"SCPECG"
        return checked(struct.pack("<HIBB6s", number, 16 + len(body), 20, 20, mark) + body)

    index, rest = struct.pack("<HII", 0, 136, 7), b""
    for number in range(1, 12):
        block = section(number, sections[number]) if number in sections else b""
        index += struct.pack("<HII", number, len(block), 143 + len(rest) if block else 0)
        rest += block
    return checked(struct.pack("<I", 142 + len(rest)) + section(0, index) + rest)


def item(**values):
    from pydicom import Dataset

    dataset = Dataset()
    dataset.update(values)
    return dataset


def group(leads, codes=("2:1", "2:2"), channel=None, dtype="<i2", **values):
    defaults = {
        "ChannelSensitivity": 5,
        "ChannelSensitivityUnitsSequence": [item(CodeValue="uV")],
    }
    channels = [
        item(
            ChannelSourceSequence=[item(CodeValue=code, CodeMeaning=f"Ableitung {code}")],
            **defaults | (channel or {}),
        )
        for code in codes
    ]
    return item(
        NumberOfWaveformChannels=len(leads),
        NumberOfWaveformSamples=leads.shape[1],
        SamplingFrequency=100,
        ChannelDefinitionSequence=channels,
        WaveformBitsAllocated=16,
        WaveformSampleInterpretation="SS",
        WaveformData=leads.T.astype(dtype).tobytes(),
        **values,
    )


def dicom(*groups, syntax="1.2.840.10008.1.2.1", bare=False, delimited=False):
    from pydicom.dataset import FileMetaDataset

    dataset = item(
        SOPClassUID="1.2.840.10008.5.1.4.1.1.9.1.1",
        SOPInstanceUID="1.2.3",
        PatientName=PATIENT,
        WaveformSequence=list(groups),
    )
    dataset["WaveformSequence"].is_undefined_length = delimited
    for one in groups:
        one.is_undefined_length_sequence_item = delimited
    file = io.BytesIO()
    if bare:
        dataset.save_as(file, implicit_vr=True)
    else:
        dataset.file_meta = FileMetaDataset(item(TransferSyntaxUID=syntax))
        dataset.save_as(file, enforce_file_format=True)
    return file.getvalue()


def twelve(n_samples=1200):
    leads = counts(12, n_samples)
    one, two = leads[:2]
    leads[2:6] = two - one + 1, -(one + two) // 2, one - two // 2, two - one // 2
    return leads
