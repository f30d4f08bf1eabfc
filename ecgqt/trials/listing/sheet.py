"""A table's text, with the column that plays each role and the numbers in it."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import pandas as pd

from ecgqt._display import listed
from ecgqt._types import Floats
from ecgqt.cohort.manifest import read_headed
from ecgqt.errors import InputError
from ecgqt.io import limits
from ecgqt.io.text import cells
from ecgqt.trials.endpoints import INTERVALS
from ecgqt.trials.listing import typed
from ecgqt.trials.listing.headings import find_headings, has_role, is_unit, key_of, name_and_unit

Reader = Callable[[str, str], float | None]  # of a cell and the decimal mark

_NUMERIC = ("time_h", *INTERVALS, "hr_bpm", "concentration", "dose", "at_s")
_READERS: dict[str, Reader] = {
    "concentration": typed.concentration,
    "day": typed.day,
    "dose": typed.dose,
}
_WANTED = {
    "time_h": "a time from the dose, such as 24, -0.5, 30 min or pre-dose",
    "day": "a study day, such as -1, 7 or Day 7",
    "dose": "a dose, such as 10 or 10 mg",
}


@dataclass(eq=False)
class Sheet:
    """The trimmed cells, by line and heading. `headings` holds the columns that are used."""

    cells: pd.DataFrame
    delimiter: str = ","
    notes: list[str] = field(default_factory=list)
    headings: dict[str, str] = field(default_factory=dict)  # by role
    units: dict[str, str] = field(default_factory=dict)  # by role, where not in the heading

    def named(self, *names: str) -> str:
        """Return the first of these headings that the table has, as it spells it, or nothing."""
        own = {key_of(heading): heading for heading in self.cells.columns}
        return next((own[key_of(name)] for name in names if key_of(name) in own), "")

    def assign_roles(self, given: Mapping[str, str]) -> None:
        """Find each role's column, and take in a row of units."""
        self.headings = find_headings(list(self.cells.columns), given)
        if self.cells.empty:
            return
        first = self.cells.iloc[0]
        numeric = (role for role in _NUMERIC if role in self.headings)
        texts = {role: str(first[self.headings[role]]).strip("()[]") for role in numeric}
        if any(map(is_unit, texts, texts.values())) and not any(
            map(cells.is_number, texts.values())
        ):
            self.units |= {role: text for role, text in texts.items() if not cells.is_missing(text)}
            self.cells = self.cells[~(self.cells == first).all(axis=1)]

    def require(self, wanted: Iterable[Sequence[str]], given: Mapping[str, str]) -> None:
        """Refuse the table unless it has one role of each choice, and every heading `given`."""
        choices = [*wanted, *((role,) for role, heading in given.items() if heading)]
        lacking = [roles[0] for roles in choices if not self.headings.keys() & set(roles)]
        if lacking := list(dict.fromkeys(lacking)):
            names = " or ".join(f"'{given.get(role) or role}'" for role in lacking)
            flags = " ".join(f"--column {role}=HEADING" for role in lacking)
            has = f" It has: {listed(self.cells.columns)}." if len(self.cells.columns) else ""
            raise InputError(
                f"No column is headed {names}; add or rename each, or name it with {flags}.{has}"
            )

    @property
    def lines(self) -> list[int]:
        """Each row's line in the file."""
        return self.cells.index.tolist()

    @property
    def unused(self) -> list[str]:
        """The headings that play no role."""
        return [name for name in self.cells.columns if name not in self.headings.values()]

    def words(self, role: str) -> list[str]:
        """Return the cells of `role`, which are empty if the table lacks it."""
        if role not in self.headings:
            return [""] * len(self.cells)
        return self.cells[self.headings[role]].tolist()

    def numbers(self, role: str) -> Floats:
        """Return the values of `role`, with NaN for what is missing. Times are in hours."""
        read = _READERS.get(role, cells.to_number)
        if role == "time_h":
            read = partial(typed.hours, bare_unit_h=self.hours_per_unit(role) or 1.0)
        words, values = self.words(role), {}
        for word in dict.fromkeys(words):
            cell = _tidy(word)
            value = math.nan if typed.is_missing(cell) else read(cell, self._decimal_mark)
            if value is None:
                raise InputError(
                    f"Line {self.lines[words.index(word)]} has {cell!r} under "
                    f"{self.headings[role]}, which is not "
                    f"{_WANTED.get(role, 'a number like the others')}; correct the cell."
                )
            values[word] = value if math.isfinite(value) else math.nan
        return np.array([values[word] for word in words], float)

    def unit(self, role: str) -> str:
        """Return the unit that a row of units, or the heading, states for `role`."""
        return self.units.get(role) or name_and_unit(role, self.headings.get(role, ""))[1]

    def hours_per_unit(self, role: str) -> float | None:
        """Return the length of the unit of time that is stated for `role`, if one is."""
        unit = self.unit(role).lower()
        if unit and not is_unit(role, unit):
            raise InputError(
                f"The unit of {self.headings[role]}, {unit!r}, is not known; give h, min or s."
            )
        if known := cells.known_unit(unit):
            return cells.SECONDS_PER[known] * typed.HOURS_PER["s"]
        return typed.HOURS_PER[unit[0]] if unit else None

    @cached_property
    def _decimal_mark(self) -> str:
        words = (word for role in _NUMERIC for word in dict.fromkeys(self.words(role)))
        return cells.proven_mark(map(_tidy, words)) or ("," if self.delimiter == ";" else ".")


def _tidy(cell: str) -> str:
    return cells.trimmed(cells.tidied(cell))


def read_sheet(table: Path | pd.DataFrame, known: Iterable[str] = ()) -> Sheet:
    """Read `table`, whose header has usual headings or the `known` ones."""
    if isinstance(table, pd.DataFrame):
        texts = table.astype(object).where(table.notna(), "").map(_typed_text).to_numpy(object)
        return Sheet(_frame(texts, list(map(str, table.columns)), range(2, len(table) + 2)))
    if not table.is_file():
        raise InputError("No such file; check the path of the table.")
    limits.require_size(table.stat().st_size, limits.MAX_TABLE_BYTES, "a table")
    keys = {key_of(heading) for heading in known if heading}

    def is_known(cell: str) -> bool:
        return key_of(cell) in keys or (not cells.is_number(cell) and has_role(cell))

    text = read_headed(table, is_known)
    texts = np.array(text.rows, object).reshape(len(text.rows), len(text.headings))
    text.rows.clear()
    return Sheet(_frame(texts, text.headings, text.lines), text.delimiter, list(text.notes))


def _typed_text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _frame(texts: np.ndarray, headings: list[str], lines: Iterable[int]) -> pd.DataFrame:
    """Trim the cells, and drop the headings that tables joined end to end repeat."""
    texts = np.frompyfunc(str.strip, 1, 1)(texts)
    frame = pd.DataFrame(texts, index=list(lines), dtype=object, copy=False)
    if len(headings) > 1:
        frame = frame[~(texts[:, 1:] == np.array(headings[1:], object)).all(axis=1)]
    # Spaces keep twin headings apart, and leave them alike to whatever looks for one.
    distinct = [name + " " * headings[:n].count(name) for n, name in enumerate(headings)]
    return frame.set_axis(pd.Index(distinct, dtype=object), axis=1)
