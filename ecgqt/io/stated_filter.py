"""The cut-off of the recorder's high-pass filter, as a file states it."""

import math
import re
from collections.abc import Iterable, Iterator

from ecgqt.recording import HIGH_PASS_RANGE_HZ

_NUMBER = r"(?P<number>\d{1,6}(?:[.,]\d{1,20})?(?:e-\d\d?)?|\.\d{1,20})"
_LOW_NUMBER = r"(?<![\w.,-])(?P<number>\d(?:[.,]\d{1,20})?)"  # too low for a rate or a notch
_HIGH_PASS = r"(?:high[ _-]?pass|hi-?pass|hochpass|passe[ -]haut|low[ _-]?cut)"
_LABEL = rf"(?<![a-z])(?:hpf?|{_HIGH_PASS})(?:[ _-]?(?:filter|cut[ _-]?off|freq(?:uency)?)){{0,3}}"
_GAP = r"""[ "':=,;|]{0,6}"""
_OTHER_FILTER = r" (?:low[ _-]?pass|notch)(?![a-z ]{0,20}[:=\d])"  # with no figure after it
_TIME_UNIT = r"ms|s|sec|seconds?"
_STATEMENTS = [
    re.compile(pattern)
    for pattern in (
        # HP:0.5Hz or HP:2s; but in "1 Hz high-pass, 40 Hz low-pass" the figures come first.
        rf"{_LABEL}{_GAP}(?:at )?{_NUMBER} ?(?P<unit>hz|hertz|{_TIME_UNIT})\b(?!{_OTHER_FILTER})",
        rf"{_LABEL}[ _]?[(\[]?hz[)\]]?{_GAP}{_NUMBER}(?![\w.])",  # High-pass (Hz), 0.5
        rf"{_LABEL} ?[:=] ?{_NUMBER}(?![.,]\d)(?= ?(?:$|[\",;|])| \w+:)",  # HP:0.5 LP:40
        rf"{_LABEL}{_GAP}(?P<number>dc)\b",
        rf"\b(?:tc|time[ _]constant){_GAP}{_NUMBER} ?(?P<unit>{_TIME_UNIT})\b",
        rf"{_LOW_NUMBER} ?hz {_HIGH_PASS}",
        rf"\b(?:band[ _-]?(?:pass|width)|filter){_GAP}{_LOW_NUMBER} ?(?:hz ?)?(?:-|to) ?[\d.]+ ?hz",
    )
]


def stated_cutoff(lines: Iterable[str]) -> float | None:
    """Return the cut-off in Hz, if free text states one and only one; 0 if it states DC."""
    tidy = (" ".join(line.casefold().replace("\N{EN DASH}", "-").split()) for line in lines)
    return agreed(cutoff for line in tidy for cutoff in _cutoffs(line))


def _cutoffs(line: str) -> Iterator[float | None]:
    for found in (found for statement in _STATEMENTS for found in statement.finditer(line)):
        number = 0.0 if found["number"] == "dc" else float(found["number"].replace(",", "."))
        unit = found.groupdict().get("unit", "hz")
        if unit in ("hz", "hertz"):
            yield number
        else:
            seconds = number / 1000 if unit == "ms" else number
            yield 1 / (2 * math.pi * seconds) if seconds else None


def agreed(cutoffs_hz: Iterable[float | None]) -> float | None:
    """Return the cut-off that all give, or None if any is unknown or differs."""
    distinct = set(cutoffs_hz)
    return distinct.pop() if len(distinct) == 1 else None


def usable_cutoff(cutoffs_hz: Iterable[float | None]) -> tuple[float | None, list[str]]:
    """Return the cut-off that the leads share, if it can be an ECG's, and a note if it cannot."""
    cutoff_hz = agreed(cutoffs_hz)
    if cutoff_hz is None or not 0 <= cutoff_hz < math.inf:
        return None, []
    if cutoff_hz > HIGH_PASS_RANGE_HZ[1]:
        return None, [
            f"The file states a high-pass filter of {cutoff_hz:.3g} Hz, too high to undo. If that "
            "is true, the T wave is bent and QT cannot be trusted."
        ]
    return cutoff_hz, []
