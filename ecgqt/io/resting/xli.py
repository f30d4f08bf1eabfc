"""Philips' XLI compression: for each lead, second differences packed by 10-bit LZW."""

import struct

import numpy as np

from ecgqt.io.resting.strips import damaged, undo_differences

_HEADER = struct.Struct("<I2xh")  # the bytes that follow, and the first difference
_CODE_BITS = 10
_END_CODE = 2**_CODE_BITS - 1
_DIFFERENCE_BIAS = 64
_SLACK = 2  # times the declared length that a lead may unpack to


def decode_xli(data: bytes, n_leads: int, n_samples: int) -> np.ndarray:
    """Return the first `n_leads` leads x at most `n_samples` samples."""
    leads = []
    position = 0
    for _ in range(n_leads):
        if position + _HEADER.size > len(data):
            raise damaged("The compressed waveforms hold fewer leads than the file declares")
        size, first = _HEADER.unpack_from(data, position)
        position += _HEADER.size + size
        if position > len(data):
            raise damaged("The compressed waveforms are cut short")
        unpacked = _unpack_lzw(data[position - size : position], 2 * n_samples * _SLACK)
        leads.append(_samples(unpacked, first)[:n_samples])
    if len({len(lead) for lead in leads}) > 1:
        raise damaged("The compressed leads differ in length")
    return np.array(leads)


def _samples(unpacked: bytes, first: int) -> np.ndarray:
    """Join the high bytes, which come first, to the low bytes, and sum twice."""
    high, low = np.frombuffer(unpacked + bytes(len(unpacked) % 2), np.uint8).reshape(2, -1)
    words = high.astype(np.int64) * 256 + low
    values = np.concatenate([words[:2], [-first], _DIFFERENCE_BIAS - words[2:-1]])
    return undo_differences(values[: len(words)], 2)


def _unpack_lzw(packed: bytes, most_bytes: int) -> bytes:
    table = [bytes([byte]) for byte in range(256)]
    out = bytearray()
    previous = b""
    pending = n_bits = 0
    for byte in packed:
        pending, n_bits = pending << 8 | byte, n_bits + 8
        if n_bits < _CODE_BITS:
            continue
        n_bits -= _CODE_BITS
        code, pending = divmod(pending, 1 << n_bits)
        if code == _END_CODE:
            break
        if code > len(table) or (code == len(table) and not previous):
            raise damaged("The compressed waveforms are damaged")
        string = table[code] if code < len(table) else previous + previous[:1]
        if previous and len(table) < _END_CODE:
            table.append(previous + string[:1])
        out += string
        previous = string
        if len(out) > most_bytes:
            raise damaged("A compressed lead is far longer than the file declares")
    if not out:
        raise damaged("A compressed lead is empty")
    return bytes(out)
