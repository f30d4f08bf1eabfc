"""Find the rate and the unit in the lines above a table, such as an Apple Watch export's.

Those lines also name the patient, so nothing but a number or a known unit leaves this module.
"""

import re

from ecgqt.io.text.cells import known_unit, to_number

_APPLE_WATCH = re.compile(r"\bwatch\d+[,.]\d+", re.IGNORECASE)  # the model, in any language
_NUMBER = r"(?<![\d.])(\d+(?:[.,' \u00a0\u202f]\d+)?)"
_HERTZ = (
    r"(?:hz|her[tzc]\w*|\u0433\u0435?\u0440?\u0446|\u30d8\u30eb\u30c4|\u8d6b|\ud5e4\ub974\uce20)"
)
_IN_HERTZ = re.compile(rf"{_NUMBER}\s*{_HERTZ}", re.IGNORECASE)
_LABELLED_RATE = re.compile(
    r"(?:\bfs|\bsrate|\bsfreq|sampl\w*[ _-]?(?:rate|freq\w*|at)|abtast\w+|messrate|chantillonnage)"
    rf"[\s_]*(?:[(\[]?(k?)hz[)\]]?)?[\s\"':=,;|]*{_NUMBER}\s*(?:(k?)(?:{_HERTZ}|sps|samples)|(?![\w.]))",
    re.IGNORECASE,
)
_LABELLED_UNIT = re.compile(r"\b(?:units?|einheit|unit\u00e9|unidad)\b\W*(\w+)", re.IGNORECASE)
_LOWEST_RATE = 20.0  # Hz; below it, the mark in 1,000 groups thousands


def is_apple_watch(lines: list[str]) -> bool:
    """Tell whether these are the first lines of an Apple Watch export."""
    return any(map(_APPLE_WATCH.search, lines)) and any(map(_IN_HERTZ.search, lines))


def stated_rate(lines: list[str]) -> float | None:
    """Return the sampling rate in Hz, if the lines state one and only one."""
    if is_apple_watch(lines):  # its labels are translated, and it names no other frequency
        rates = {_rate(found[1], 1) for found in map(_IN_HERTZ.search, lines) if found}
    else:
        labelled = [found for line in lines for found in _LABELLED_RATE.finditer(line)]
        rates = {_rate(found[2], 1000 if found[1] or found[3] else 1) for found in labelled}
    return rates.pop() if len(rates) == 1 else None


def _rate(text: str, hertz: int) -> float | None:
    readings = sorted(hertz * n for mark in ".," if (n := to_number(text, mark)))
    return next((rate for rate in readings if rate >= _LOWEST_RATE), None)


def stated_unit(lines: list[str]) -> str | None:
    """Return the unit of voltage, if the lines state one and only one."""
    units = {known_unit(word) for line in lines for word in _LABELLED_UNIT.findall(line)}
    voltages = [unit for unit in units if unit and unit.endswith("V")]
    return voltages[0] if len(voltages) == 1 else None
