"""Read a text table of samples: one row a sample, one column a lead."""

import re
from pathlib import Path

import numpy as np

from ecgqt.errors import InputError
from ecgqt.io import lead_names
from ecgqt.io.contents import Channel, Contents
from ecgqt.io.samples import opensignals
from ecgqt.io.samples.bare_samples import assumed_unit, gap_notes, placed
from ecgqt.io.samples.time_columns import names_time, tells_time, timing_of
from ecgqt.io.text import table_titles
from ecgqt.io.text.number_table import Column, Table, read_table
from ecgqt.io.text.table_text import looks_like_text

_RAW_UNITS = re.compile(r"adu|adc|raw|counts?|a\.?u\.?|lsb|digital", re.IGNORECASE)
_IDENTIFIER = re.compile(r"[a-z]+|\w{1,2}|[A-Za-z]+[ _-]?\d{1,2}")
_PERSONAL = re.compile(r"name|patient|subject|birth|\bdob\b|\bnom\b|geb", re.IGNORECASE)
_SPARSE = 0.1  # of the fullest column's cells; one with fewer marks events


def recognises(head: bytes) -> bool:
    """Tell whether a file that begins with `head` is text, and so may be a table."""
    return looks_like_text(head)


def read_contents(path: Path) -> Contents:
    """Read the table `path` into memory."""
    table = read_table(path)
    if any(opensignals.SIGNATURE in line.lower() for line in table.preamble):
        return opensignals.contents_of(table)
    if table_titles.is_apple_watch(table.preamble):
        return _apple_watch(table)
    return contents_of(table, "Text table")


def contents_of(table: Table, format: str) -> Contents:
    """Sort the columns into times and signals."""
    # Above a single column, "time" is a word of the title.
    clocks = [column for column in table.columns if len(table.columns) > 1 and tells_time(column)]
    signals = _signals([column for column in table.columns if column not in clocks])
    leads = [table.numbers(column) for column in signals]
    timing = timing_of(table, clocks)
    names = _names(table, signals)
    units, unit_notes = _units(table, signals, names)
    fs, stated = timing.fs, table_titles.stated_rate(table.preamble)
    notes = [*table.notes, *timing.notes, *gap_notes(timing.samples), *unit_notes]
    if unused := [str(c.position + 1) for c in table.columns if c not in clocks + signals]:
        notes.append(f"Columns left out, as text, flags or mostly empty: {', '.join(unused)}.")
    if fs and stated and abs(fs / stated - 1) > 0.01:
        notes.append(f"The title says {stated:g} Hz, but the times give {fs:g} Hz; see --fs.")
    n_samples = int(timing.samples[-1]) + 1
    channels = [Channel(n, u, fs or stated, n_samples) for n, u in zip(names, units, strict=True)]
    return Contents(format, channels, placed(leads, timing.samples), notes)


def _apple_watch(table: Table) -> Contents:
    """The watch records lead I in microvolts, whatever language says so."""
    filled = [column for column in table.columns if np.isfinite(column.values).any()]
    if len(filled) != 1:
        raise InputError(
            "An Apple Watch export has one value a line, and this has more; export it again, "
            "without saving it from a spreadsheet."
        )
    samples = timing_of(table, []).samples
    unit = table_titles.stated_unit(table.preamble) or "uV"
    channel = Channel("I", unit, table_titles.stated_rate(table.preamble), int(samples[-1]) + 1)
    read = placed([table.numbers(filled[0])], samples)
    return Contents("Apple Watch", [channel], read, gap_notes(samples))


def _signals(columns: list[Column]) -> list[Column]:
    """Pass over columns of words, of events and of flags, unless they are headed as leads."""
    filled = [np.count_nonzero(np.isfinite(column.values)) for column in columns]
    least = max(_SPARSE * max(filled, default=0), 1)
    signals = [
        column
        for column, count in zip(columns, filled, strict=True)
        if count >= least or (count and lead_names.is_ecg(column.name))
    ]
    if not signals:
        raise InputError("No column holds a signal; give one row a sample and one column a lead.")
    return [c for c in signals if lead_names.is_ecg(c.name) or not _is_flag(c)] or signals


def _is_flag(column: Column) -> bool:
    values = column.values
    return not np.any((values > np.nanmin(values)) & (values < np.nanmax(values)))


def _names(table: Table, signals: list[Column]) -> list[str]:
    """Return the headings, but none that may be a title with the patient's name in it."""
    several = len(table.columns) > 1
    known = [c for c in table.columns if (several and names_time(c)) or _names_a_signal(c.name)]
    personal = any(_PERSONAL.search(c.heading) for c in table.columns if c.text is None)
    is_header = several and (any(map(names_time, known)) or 2 * len(known) > len(table.columns))

    def name(column: Column, number: int) -> str:
        plain = several and not personal and _IDENTIFIER.fullmatch(column.name)
        if not column.name.isdigit() and column.name and (is_header or plain or column in known):
            return column.name
        return f"lead{number}"

    return [name(column, n + 1) for n, column in enumerate(signals)]


def _names_a_signal(heading: str) -> bool:
    """Tell whether every word of the heading is one for a lead or another signal."""
    words = re.findall(r"[^\W_]+", heading)
    return bool(words) and all(
        lead_names.is_ecg(word)
        or lead_names.is_other_signal(word)
        or len(word) == 1
        or (lead_names.is_only_numbered(word) and not re.search(r"\d{3}", word))
        for word in words
    )


def _units(table: Table, signals: list[Column], names: list[str]) -> tuple[list[str], list[str]]:
    """Return each column's unit, and a note if that of the leads had to be assumed."""
    stated = table_titles.stated_unit(table.preamble)
    units = [None if _RAW_UNITS.fullmatch(c.unit or "") else c.unit or stated for c in signals]
    leads = [n for n, name in enumerate(names) if lead_names.is_ecg(name)] or [
        n for n, name in enumerate(names) if not lead_names.is_other_signal(name)
    ]
    bare = [signals[n].values for n in leads if units[n] is None]
    assumed, note = assumed_unit(bare or [column.values for column in signals])
    return [unit or assumed for unit in units], [note] if bare else []
