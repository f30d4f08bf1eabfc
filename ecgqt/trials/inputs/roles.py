"""Find the column that plays each role in a trial's table, and read its cells."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from ecgqt._display import listed
from ecgqt._types import Floats
from ecgqt.cohort.manifest import Manifest, heading_key, read_headed
from ecgqt.errors import InputError, require_choice
from ecgqt.io import limits
from ecgqt.io.text import cells
from ecgqt.trials.endpoints import INTERVALS

REQUIRED = ("subject", "treatment", "time_h")
ROLES = (*REQUIRED, "period", "concentration", "concentration_unit", *INTERVALS, "path", "at_s")
_BRACKETED = re.compile(r"(.+?)\s*[(\[](.+)[)\]]\s*")
_BELOW_LIMIT = re.compile(r"blq|bql|bloq|blloq|<.+", re.IGNORECASE)  # of quantification


@dataclass(frozen=True, eq=False)
class RoleColumns:
    """A table's text, and the heading of each role that it has."""

    text: Manifest
    headings: dict[str, str]

    @classmethod
    def of(cls, table: Path | pd.DataFrame, given: Mapping[str, str]) -> Self:
        """Read `table`. `given` maps roles to headings; an empty heading leaves a role out."""
        for role in given:
            require_choice("column role", role, ROLES)
        if isinstance(table, Path):
            if not table.is_file():
                raise InputError("No such file; give the table that lists the trial's ECGs.")
            limits.require_size(table.stat().st_size, limits.MAX_TABLE_BYTES, "a table")
            text = read_headed(table, [given.get(role) or role for role in REQUIRED])
        else:
            rows = table.astype(object).where(table.notna(), "").map(str).to_numpy().tolist()
            text = Manifest(list(map(str, table.columns)), rows, (), [*range(2, len(rows) + 2)])
        found = {role: _heading(text, role, given.get(role)) for role in ROLES}
        for role in ROLES:
            if not found[role] and (role in REQUIRED or given.get(role)):
                has = f" It has: {listed(text.headings)}." if text.headings else ""
                raise InputError(
                    f"No column is headed '{given.get(role) or role}'; rename one, or name it "
                    f"with --column {role}=HEADING.{has}"
                )
        return cls(_without_repeated_headings(text), {r: h for r, h in found.items() if h})

    @property
    def lines(self) -> list[int]:
        """Each row's line in the file."""
        return self.text.lines

    def words(self, role: str) -> list[str]:
        """Return the trimmed cells of `role`, which are empty if the table lacks it."""
        column = self.text.column(self.headings[role]) if role in self.headings else None
        return column or [""] * len(self.lines)

    def numbers(self, role: str) -> Floats:
        """Return the values of `role`, with NaN for what is missing."""
        values = np.full(len(self.lines), np.nan)
        for row, cell in enumerate(self._tidy(role)):
            if role == "concentration" and _BELOW_LIMIT.fullmatch(cell):
                values[row] = 0.0
            elif (number := cells.to_number(cell, self._decimal_mark)) is not None:
                values[row] = number
            elif not cells.is_missing(cell):
                raise InputError(
                    f"Line {self.lines[row]} has {cell!r} under {self.headings[role]}, which is "
                    "not a number like the others; correct it, or empty the cell."
                )
        return np.where(np.isfinite(values), values, np.nan)

    def unit(self, role: str) -> str:
        """Return the unit that the heading of `role` states, if any."""
        heading = self.headings.get(role, "")
        bracketed = _BRACKETED.fullmatch(heading)
        return cells.split_unit(heading)[1] or (bracketed[2] if bracketed else "")

    def _tidy(self, role: str) -> list[str]:
        return [cells.trimmed(cells.tidied(cell)) for cell in self.words(role)]

    @cached_property
    def _decimal_mark(self) -> str:
        numeric = ("time_h", *INTERVALS, "concentration", "at_s")
        proven = cells.proven_mark(cell for role in numeric for cell in self._tidy(role))
        return proven or ("," if self.text.delimiter == ";" else ".")


def _heading(text: Manifest, role: str, given: str | None) -> str:
    """Return the heading that was `given`, or else the role's own, with any unit."""
    if given == "":
        return ""
    for heading in text.headings:
        if heading_key(heading) == heading_key(given or role):
            return heading
    if given is None and role in (*INTERVALS, "concentration"):
        for heading in text.headings:
            bracketed = _BRACKETED.fullmatch(heading) if role == "concentration" else None
            name = bracketed[1] if bracketed else cells.split_unit(heading)[0]
            if heading_key(name) == heading_key(role.removesuffix("_ms")):
                return heading
    return ""


def _without_repeated_headings(text: Manifest) -> Manifest:
    """Tables that were joined end to end repeat them."""
    kept = [
        n
        for n, row in enumerate(text.rows)
        if [cells.tidied(cell).strip() for cell in row] != text.headings
    ]
    rows, lines = [text.rows[n] for n in kept], [text.lines[n] for n in kept]
    return Manifest(text.headings, rows, text.notes, lines, text.delimiter)
