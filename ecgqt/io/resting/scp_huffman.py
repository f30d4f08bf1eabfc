"""The Huffman coding of SCP-ECG (EN 1064, section 2)."""

import struct
from typing import NamedTuple

import numpy as np

from ecgqt.io.resting.strips import damaged

_DEFAULT_TABLE_MARK = 19999
_CODE = struct.Struct("<BBBhI")  # bits in the prefix, bits in all, mode, value, prefix
_MAX_BITS = 32


class Code(NamedTuple):
    """What a prefix stands for: a value, the bits of one, or the number of another table."""

    value: int
    literal_bits: int = 0
    switches: bool = False


Table = dict[str, Code]  # by prefix, as a string of 0 and 1

DEFAULT_TABLE: Table = {
    "0": Code(0),
    **{"1" * size + "00": Code(size) for size in range(1, 9)},
    **{"1" * size + "01": Code(-size) for size in range(1, 9)},
    "1111111110": Code(0, 8),
    "1111111111": Code(0, 16),
}


def read_tables(section: bytes) -> list[Table]:
    """Read section 2. Raises struct.error if it is too short."""
    (n_tables,) = struct.unpack_from("<H", section)
    if n_tables == _DEFAULT_TABLE_MARK:
        return [DEFAULT_TABLE]
    tables = []
    position = 2
    for _ in range(n_tables):
        (n_codes,) = struct.unpack_from("<H", section, position)
        position += 2
        table = {}
        for _ in range(n_codes):
            prefix_bits, all_bits, mode, value, prefix = _CODE.unpack_from(section, position)
            position += _CODE.size
            sound = 1 <= value <= n_tables and prefix_bits if mode == 0 else all_bits
            if not sound or prefix_bits > _MAX_BITS or not 0 <= all_bits - prefix_bits <= _MAX_BITS:
                raise damaged("A Huffman table is damaged")
            bits = f"{prefix:032b}"[::-1][:prefix_bits]  # its first bit is stored lowest
            table[bits] = Code(value, all_bits - prefix_bits, mode == 0)
        tables.append(table)
    return tables


def decode(data: bytes, tables: list[Table], count: int) -> np.ndarray:
    """Return the first `count` values, or as many as `data` hold."""
    bits = (np.unpackbits(np.frombuffer(data, np.uint8)) + ord("0")).tobytes().decode()
    table = tables[0]
    values: list[int] = []
    start = stop = 0
    while len(values) < count and stop <= len(bits):
        code = table.get(bits[start:stop])
        if code is None:
            stop += 1
            if stop - start > _MAX_BITS:
                raise damaged("The samples do not fit their Huffman table")
            continue
        if code.switches:
            table = tables[code.value - 1]
        elif code.literal_bits:
            literal = bits[stop : stop + code.literal_bits]
            stop += code.literal_bits
            if stop <= len(bits):
                values.append(int(literal, 2) - (int(literal[0]) << code.literal_bits))
        else:
            values.append(code.value)
        start = stop
    return np.array(values, np.int64)
