"""The one error that refuses a user's input."""

from collections.abc import Collection
from importlib.util import find_spec


class InputError(ValueError):
    """The input cannot be analysed. The message gives the cause and the cure."""


def require_choice(parameter: str, value: object, allowed: Collection[object]) -> None:
    """Refuse `value` unless it is one of `allowed`."""
    if value not in list(allowed):
        choices = ", ".join(repr(choice) for choice in allowed)
        raise InputError(f"{parameter}={value!r} is not known; choose one of {choices}.")


def require_extra(module: str, extra: str, user: str) -> None:
    """Refuse unless `module`, which the `extra` installs and the `user` needs, can be imported."""
    if find_spec(module) is None:
        raise InputError(
            f"{user} needs {module}; run: pip install {module} (or the extra {extra})."
        )
