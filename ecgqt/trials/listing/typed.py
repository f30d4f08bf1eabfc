"""Read the cells of a trial's table as people type them: times, days, doses, concentrations."""

import re

from ecgqt.io.text import cells

HOURS_PER = {"d": 24.0, "h": 1.0, "m": 1 / 60, "s": 1 / 3600}  # by a unit's first letter
LONGEST_LEAD_H = 6.0  # of an ECG before its dose; clinical: doses are seldom closer than this
NOT_DETECTED_OR_DONE = re.compile(r"n[./]?d\.?", re.IGNORECASE)
_NO_VALUE = re.compile(
    rf"{NOT_DETECTED_OR_DONE.pattern}|n[./]?[acmrs]\.?|missing|no sample"
    r"|not (done|available|measured|measurable|reported|determined|collected|applicable)",
    re.IGNORECASE,
)
_BELOW_LIMIT = re.compile(r"(b(lq|ql|loq|lloq|ld|lod)|<|below).*|l?loq|nq|not detect(ed|able)")
_BEFORE = re.compile(r"(pre|before|prior to)[ _-]?(dos(e|ing)|treatment)?|baseline|\bbl\b")
_AFTER = re.compile(r"(post|after)[ _-]?(dos(e|ing)|treatment)?")
_NUMBER = r"\d*[.,]?\d+"
_UNIT = "days?|d|hours?|hrs?|h|minutes?|mins?|m|seconds?|secs?|s"
_SPAN = re.compile(rf"({_NUMBER}) ?({_UNIT})\.?[, ]*")
_CLOCK = re.compile(r"(?:(\d+) days?,? )?(\d+)[:h](\d\d)(?::(\d\d)(?:\.0+)?)?")
_DAY = re.compile(r"(?:study )?(?:day|d)[ _]?([+-]? ?\d+)")
_AMOUNT = re.compile(r"([\d.,]+) ?([^\W\d]+(?:/\w+)*)")


def is_missing(cell: str) -> bool:
    """Tell whether a trimmed cell says that there is no value."""
    return cells.is_missing(cell) or bool(_NO_VALUE.fullmatch(cell))


def concentration(cell: str, mark: str) -> float | None:
    """Read a concentration; one below the limit of quantification is 0."""
    return 0.0 if _BELOW_LIMIT.fullmatch(cell.lower()) else cells.to_number(cell, mark)


def day(cell: str, mark: str) -> float | None:
    """Read ``7``, ``Day 7``, ``D-1``, or ``Baseline``, which is -1."""
    if cell.lower() == "baseline":
        return -1.0
    named = _DAY.fullmatch(cell.lower())
    number = cells.to_number(named[1].replace(" ", "") if named else cell, mark)
    return number if number is not None and number.is_integer() else None


def dose(cell: str, mark: str) -> float | None:
    """Read ``10``, ``10 mg`` or ``placebo``, which is 0."""
    amount = _AMOUNT.fullmatch(cell)
    number = (
        0.0 if cell.lower() == "placebo" else cells.to_number(amount[1] if amount else cell, mark)
    )
    return number if number is not None and number >= 0 else None


def dose_unit(cell: str) -> str:
    """Return the unit that follows a dose, if any does."""
    return amount[2] if (amount := _AMOUNT.fullmatch(cell)) else ""


def hours(cell: str, mark: str, *, bare_unit_h: float) -> float | None:
    """Read ``pre-dose``, ``1h``, ``0:30``, ``30 min pre-dose``, ``PT2H`` and the like."""
    if (number := cells.to_number(cell, mark)) is not None:
        return number * bare_unit_h
    text, before = _BEFORE.subn("", cell.lower())
    text = _AFTER.sub("", text).strip(" ()[],_")
    is_negative, text = text.startswith("-"), text.lstrip("+- ")
    if not text:
        return 0.0 if before else None
    number = cells.to_number(text, mark)
    length = _length_h(text, mark) if number is None else number * bare_unit_h
    if length is None or not (before or is_negative):
        return length
    # "24 h (pre-dose)" is as likely to be a trough, a day after the first dose.
    return -length if is_negative or length < LONGEST_LEAD_H else None


def _length_h(text: str, mark: str) -> float | None:
    text = re.sub(r"^1900-01-(\d\d)t", r"\1 days ", text)  # how a workbook holds 24:00 and more
    if clock := _CLOCK.fullmatch(text):
        parts = zip(clock.groups("0"), HOURS_PER.values(), strict=True)
        return sum(int(count) * unit_h for count, unit_h in parts)
    text = re.sub(r"^p(\d+d)?t?", r"\1", text)  # ISO 8601
    text = re.sub(rf"^(?:hour|hr|h) ?({_NUMBER})$", r"\1h", text)
    if not text or _SPAN.sub("", text):
        return None
    total = 0.0
    for digits, unit in _SPAN.findall(text):
        if (number := cells.to_number(digits, mark)) is None:
            return None
        total += number * HOURS_PER[unit[0]]
    return total
