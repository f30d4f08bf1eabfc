"""Frozen dataclasses to and from JSON values, checked against their type hints.

The hints alone decide what is built: a document can only choose among a union's members.
So the names of stored classes and fields are part of the format.
"""

import math
import sys
from dataclasses import fields, is_dataclass
from types import NoneType, UnionType
from typing import Any, get_args, get_origin, get_type_hints

from ecgqt.errors import InputError

KIND = "kind"
CURE = "give the file as ecgqt saved it, or fit again"


def encode(value: object) -> Any:
    """`value` as strict JSON holds it, with None for NaN. Floats keep every digit."""
    if is_dataclass(value):
        stored = {field.name: encode(getattr(value, field.name)) for field in fields(value)}
        return {KIND: type(value).__name__, **stored}
    if isinstance(value, dict):
        return {key: encode(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [encode(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value


def decode(hint: Any, value: object, where: str) -> Any:
    """Build a `hint` from what `encode` gave. `where` names the value in a refusal."""
    origin, members = get_origin(hint), get_args(hint)
    if origin is UnionType:
        return _decode_union(members, value, where)
    if origin is tuple and isinstance(value, list):
        hints = members[:1] * len(value) if members[-1] is Ellipsis else members
        if len(hints) == len(value):
            return tuple(decode(*pair, where) for pair in zip(hints, value, strict=True))
    if origin is dict and isinstance(value, dict):
        return {key: decode(members[1], item, where) for key, item in value.items()}
    if is_dataclass(hint) and isinstance(value, dict) and value.get(KIND) == _name(hint):
        return _decode_dataclass(hint, value, where)
    if hint is float and value is None:
        return math.nan
    if hint is float and isinstance(value, int | float) and not isinstance(value, bool):
        require(abs(value) <= sys.float_info.max, where)
        return float(value)
    require(hint in (int, str, bool) and type(value) is hint, where)
    return value


def require(holds: object, where: str) -> None:
    """Refuse a saved fit whose part `where` is wrong."""
    if not holds:
        raise InputError(f"The saved {where} is missing or cannot be right; {CURE}.")


def _name(hint: Any) -> str:
    return str(hint.__name__)


def _decode_union(members: tuple[Any, ...], value: object, where: str) -> Any:
    if value is None and NoneType in members:
        return None
    kind = value.get(KIND) if isinstance(value, dict) else None
    named = [member for member in members if _name(member) == kind]
    return decode((named or members)[0], value, where)


def _decode_dataclass(cls: Any, stored: dict[str, object], where: str) -> Any:
    hints = get_type_hints(cls)
    if unknown := sorted(stored.keys() - hints.keys() - {KIND}):
        raise InputError(f"The saved {where} has an unknown field {unknown[0]!r}; upgrade ecgqt.")
    values = {}
    for field in fields(cls):
        place = f"{where}.{field.name}"
        require(field.name in stored, place)
        values[field.name] = decode(hints[field.name], stored[field.name], place)
    return cls(**values)
