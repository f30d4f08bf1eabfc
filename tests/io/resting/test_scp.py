import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ecgqt import InputError
from ecgqt.io.resting.scp import read_contents, recognises
from tests.io.resting.writers import counts, names, samples, scp, scp_sections, scp_signal

LEADS = counts()


@pytest.fixture
def read(tmp_path):
    def read(data):
        assert recognises(data[:8192])
        (tmp_path / "ecg").write_bytes(data)
        return read_contents(tmp_path / "ecg")

    return read


@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("huffman", [None, "default", "custom"])
def test_every_lossless_coding(read, huffman, order):
    contents = read(scp(scp_sections(LEADS, huffman, order=order)))
    assert (names(contents), contents.channels[0].fs, contents.notes) == (["I", "II"], 500, [])
    assert_allclose(samples(contents), 5 * LEADS)


def test_the_reference_beat_is_added_back_to_beats_of_its_type(read):
    beat = counts(2, 50, seed=1)
    residual = LEADS.copy()
    residual[:, 52:95] -= 2 * beat[:, 2:45]  # its sample 11 lies on the rhythm's 61
    sections = scp_sections(residual, "default", flags=5, order=2)
    sections[4] = struct.pack("<3H H3I H3I", 100, 11, 2, 0, 53, 61, 95, 1, 140, 150, 180)
    sections[5] = scp_signal(beat, "default", order=1, nanovolts=10000)
    assert_allclose(samples(read(scp(sections))), 5 * LEADS, atol=1e-9)
    sections[4] = struct.pack("<3H", 100, 11, 0)
    with pytest.raises(InputError, match="subtracted"):
        read(scp(sections))


def test_bimodal_compression_is_refused(read):
    sections = scp_sections(LEADS, interval_us=8000, bimodal=1) | {5: scp_signal(LEADS)}
    with pytest.raises(InputError, match="bimodal"):
        read(scp(sections))


def test_leads_recorded_in_turn(read):
    sections = scp_sections(LEADS) | {3: struct.pack("<BB IIB IIB", 2, 0, 1, 200, 3, 201, 400, 61)}
    contents = read(scp(sections))
    gap = np.full(200, np.nan)
    assert names(contents) == ["V1", "III"]
    assert_allclose(samples(contents), 5 * np.array([[*LEADS[0], *gap], [*gap, *LEADS[1]]]))


def test_no_checksums_and_no_signature(read):
    contents = read(scp(scp_sections(LEADS), checksums=False).replace(b"SCPECG", bytes(6)))
    assert_allclose(samples(contents), 5 * LEADS)
    assert "checksum" in contents.notes[0]


@pytest.mark.parametrize(("onset", "end", "qt"), [(400, 810, 0.41), (400, 29999, None)])
def test_device_qt(read, onset, end, qt):
    block = struct.pack("<BB10H", 1, 0, 0, 0, 0, 0, onset, 0, end, 0, 0, 0)
    assert read(scp(scp_sections(LEADS) | {7: block})).device_qt == qt


def test_damage_is_refused(read):
    sections = scp_sections(LEADS, "default")
    whole = scp(sections)

    def claiming(n_samples):
        return scp(sections | {3: struct.pack("<BB IIB IIB", 2, 4, 1, n_samples, 1, 1, 200, 2)})

    for data, cause in [
        (whole[:-20], "cut short"),
        (whole[:40], "cut short"),
        (whole[:-20] + bytes(20), "checksum"),
        (scp({3: sections[3], 5: sections[6]}), "no ECG rhythm"),
        (claiming(400), "fewer samples"),
        (claiming(2**32 - 1), "limits"),
    ]:
        with pytest.raises(InputError, match=cause):
            read(data)
