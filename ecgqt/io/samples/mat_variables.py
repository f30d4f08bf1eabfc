"""Read the numbers and the text of a MAT file, in versions 4, 5 to 7, and 7.3.

SciPy's reader is not used: a damaged type code crashes it, and it inflates without limit.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ecgqt.errors import InputError, require_extra
from ecgqt.io import limits

Found = Iterator[tuple[str, np.ndarray | list[str]]]

# All by the specification, "MAT-File Format" of The MathWorks.
_V4_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_V5_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_V5_TYPES |= {12: "i8", 13: "u8", 16: "u1", 17: "u2", 18: "u4"}
_V5_HEADER_BYTES = 128  # by the specification
_COMPRESSED = 15  # by the specification, as are the next seven
_MATRIX = 14  # by the specification
_UTF8 = 16  # by the specification
_CELL = 1  # by the specification
_STRUCT = 2  # by the specification
_CHAR = 4  # by the specification
_NUMERIC = range(6, 16)
_COMPLEX_OR_LOGICAL = 0xA00  # by the specification
_DEEPEST = 6  # structs within structs; chosen by eye
_MOST_VARIABLES = 10_000  # chosen by eye
_LONGEST_TEXT = 1 << 16  # characters; chosen by eye: more is no name or unit


def is_version_4(head: bytes) -> bool:
    """Tell whether a file begins with the header of a matrix, for that version has no other."""
    if len(head) < 22:
        return False
    for order, machine in (("<", 0), (">", 1000)):
        kind, rows, columns, imaginary, length = struct.unpack_from(f"{order}5i", head)
        name = head[20 : 20 + max(length, 0)]
        if 0 <= kind - machine < 60 and min(rows, columns) >= 0 and imaginary in (0, 1):
            return name.endswith(b"\0") and name[:-1].decode("latin-1").isidentifier()
    return False


def read_variables(path: Path) -> dict[str, np.ndarray | list[str]]:
    """Return each array of real numbers or of text, with a struct's fields named as in rec.ecg."""
    with path.open("rb") as file:
        head = file.read(_V5_HEADER_BYTES)
    try:
        if head.startswith(b"MATLAB 7.3"):
            found = _version_7_3(path)
        else:
            data = memoryview(np.memmap(path, np.uint8, "r").data)
            found = _version_4(data) if is_version_4(head) else _version_5(data)
        variables, held = {}, 0
        for count, (name, value) in enumerate(found):
            limits.require_held(held := held + np.size(value))
            if count > _MOST_VARIABLES:
                raise InputError("It has too many variables; save the ECG in a file of its own.")
            variables[name] = value
    except (InputError, PermissionError):
        raise
    except Exception as error:  # h5py alone raises half a dozen kinds
        raise InputError("The MAT file is cut short or damaged; save it again.") from error
    return variables


def _as_text(codes: np.ndarray) -> list[str]:
    rows = np.atleast_2d(codes).astype(np.int64).tolist() if codes.size <= _LONGEST_TEXT else []
    return ["".join(map(chr, row)).strip("\0 ") for row in rows]


def _version_4(data: memoryview) -> Found:
    order = "<" if 0 <= struct.unpack_from("<i", data)[0] < 1000 else ">"
    while len(data):
        kind, rows, columns, imaginary, length = struct.unpack_from(f"{order}5I", data)
        dtype = np.dtype(order + _V4_TYPES[kind // 10 % 10])
        name = bytes(data[20 : 20 + length]).rstrip(b"\0").decode("latin-1")
        values = np.frombuffer(data, dtype, rows * columns, 20 + length).reshape(columns, rows).T
        data = data[20 + length + values.nbytes * (1 + imaginary) :]
        if not imaginary and kind % 10 < 2:
            yield name, _as_text(values) if kind % 10 else values


def _version_5(data: memoryview) -> Found:
    order = {b"IM": "<", b"MI": ">"}[bytes(data[_V5_HEADER_BYTES - 2 : _V5_HEADER_BYTES])]
    inflated = 0
    for kind, body in _elements(data[_V5_HEADER_BYTES:], order):
        if kind == _COMPRESSED:
            size = 8 + struct.unpack(f"{order}2I", zlib.decompressobj().decompress(body, 8))[1]
            limits.require_unpacked(inflated := inflated + size, len(data))
            kind, body = next(
                _elements(memoryview(zlib.decompressobj().decompress(body, size)), order)
            )
        if kind == _MATRIX:
            yield from _matrix(body, order, "", 0)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """Yield the type and the bytes of each data element."""
    while len(data) >= 8:
        kind, size = struct.unpack_from(f"{order}2I", data)
        if kind >> 16:  # a small element, packed into its tag
            yield kind & 0xFFFF, data[4:8][: kind >> 16]
            size = 0
        elif size > len(data) - 8:
            raise ValueError("an element is cut short")
        else:
            yield kind, data[8 : 8 + size]
        data = data[8 + size + (0 if kind == _COMPRESSED else -size % 8) :]


def _matrix(data: memoryview, order: str, name: str, depth: int) -> Found:
    if not len(data) or depth > _DEEPEST:
        return
    parts = _elements(data, order)

    def numbers() -> tuple[int, np.ndarray]:
        kind, body = next(parts)
        return kind, np.frombuffer(body, order + _V5_TYPES[kind])

    flags = int(numbers()[1][0])
    if (group := flags & 0xFF) not in (_CELL, _STRUCT, _CHAR, *_NUMERIC):
        return
    shape = numbers()[1].tolist()
    name += numbers()[1].tobytes().decode("latin-1")
    if group == _STRUCT:
        width, packed = int(numbers()[1][0]), numbers()[1].tobytes()
        fields = [packed[at : at + width].rstrip(b"\0") for at in range(0, len(packed), width)]
        for n, (_, body) in enumerate(parts):
            item, field = divmod(n, len(fields))
            own = name if math.prod(shape) == 1 else f"{name}({item + 1})"
            yield from _matrix(body, order, f"{own}.{fields[field].decode('latin-1')}", depth + 1)
    elif group == _CELL:
        items = enumerate(parts, start=1)
        yield from _cell(
            name, [f for n, (_, b) in items for f in _matrix(b, order, f"{name}({n})", depth + 1)]
        )
    elif not flags & _COMPLEX_OR_LOGICAL:
        kind, values = numbers()
        if kind == _UTF8:
            values = np.frombuffer(values.tobytes().decode().encode("utf-32-le"), "<u4")
        values = values.reshape(shape, order="F")
        yield name, _as_text(values) if group == _CHAR else values


def _cell(name: str, items: list[tuple[str, np.ndarray | list[str]]]) -> Found:
    """Yield a cell array of text as one list, and any other item by item."""
    if all(isinstance(value, list) for _, value in items):
        yield name, ["".join(value[:1]) for _, value in items]
    else:
        yield from items


def _version_7_3(path: Path) -> Found:
    require_extra("h5py", "matlab", "A MAT file of version 7.3")
    import h5py

    inflated, seen = 0, set()

    def walk(node: Any, name: str, depth: int) -> Found:
        nonlocal inflated
        if depth > _DEEPEST or node.id in seen:
            return
        if isinstance(node, h5py.Group):
            seen.add(node.id)
            for key in node:
                if not key.startswith("#") and isinstance(
                    node.get(key, getlink=True), h5py.HardLink
                ):
                    yield from walk(node[key], f"{name}.{key}".lstrip("."), depth + 1)
        elif node.external or node.is_virtual:
            raise InputError("It refers to data in other files; save it as a plain MAT file.")
        elif not node.attrs.get("MATLAB_empty"):
            limits.require_held(node.size)
            limits.require_unpacked(inflated := inflated + node.nbytes, path.stat().st_size)
            if h5py.check_ref_dtype(node.dtype):
                seen.add(node.id)
                items = enumerate(node[()].flat, start=1)
                yield from _cell(
                    name,
                    [f for n, ref in items for f in walk(file[ref], f"{name}({n})", depth + 1)],
                )
            elif node.dtype.kind in "iuf":
                values = np.asarray(node[()]).T
                yield (
                    name,
                    _as_text(values)
                    if node.attrs.get("MATLAB_class") in (b"char", "char")
                    else values,
                )

    with h5py.File(path, "r") as file:
        yield from walk(file, "", 0)
