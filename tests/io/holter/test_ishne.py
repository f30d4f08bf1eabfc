import binascii
import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ecgqt import InputError, read
from tests.io.fuzzing import fuzz

COUNTS = np.random.default_rng(0).integers(-30000, 30000, (500, 3)).astype("<i2")
COUNTS[20, 1] = -32768
MV = np.where(COUNTS == -32768, np.nan, COUNTS * [1e-3, 2e-3, 5e-3])


def ishne(path, *, claimed=500, offset=530, leads=3, fs=200, checksum=None, size=None):
    head = bytearray(b"ISHNE1.0".ljust(530, b"\0"))
    struct.pack_into("<4ih40s", head, 10, 8, claimed, 522, offset, 1, b"Surname")
    struct.pack_into("<4h", head, 156, leads, 6, 6, 0)
    struct.pack_into("<3h", head, 206, 1000, 2000, 5000)
    struct.pack_into("<h", head, 272, fs)
    struct.pack_into("<H", head, 8, checksum or binascii.crc_hqx(head[10:], 0xFFFF))
    path.write_bytes((head + COUNTS.tobytes())[:size])
    return path


@pytest.mark.parametrize(
    ("quirk", "notes"),
    [
        ({}, []),
        ({"claimed": 1500}, []),
        ({"claimed": 8056200}, ["the 500 in the file"]),
        ({"checksum": 1}, ["checksum"]),
        ({"offset": 0}, ["misplaces"]),
        ({"size": -1}, ["the 499 in the file"]),
    ],
)
def test_samples_are_read_and_quirks_noted(tmp_path, quirk, notes):
    recording = read(ishne(tmp_path / "a.ecg", **quirk))
    assert (recording.fs, recording.leads) == (200, ["II", "II_2", "lead3"])
    assert all(note in text for note, text in zip(notes, recording.notes, strict=True))
    assert_allclose(recording.samples(7, 490), MV[7:490], rtol=1e-6)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"size": 300}, "ends inside its header"),
        ({"size": 530}, "no samples"),
        ({"leads": 13}, "13 leads"),
        ({"fs": -9}, "--fs"),
    ],
)
def test_refusals(tmp_path, fault, cause):
    with pytest.raises(InputError, match=rf"a\.ecg: .*{cause}"):
        read(ishne(tmp_path / "a.ecg", **fault))


def test_a_damaged_file_is_read_or_refused(tmp_path):
    fuzz(ishne(tmp_path / "a.ecg"), header_bytes=280, runs=300)
