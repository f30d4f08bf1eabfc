"""Read a trial's table into one row for each ECG, or for each time point of a long recording."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from ecgqt._display import listed
from ecgqt._types import Floats
from ecgqt.errors import InputError
from ecgqt.io.files import naming
from ecgqt.io.text.cells import SECONDS_PER, trimmed
from ecgqt.trials.endpoints import INTERVALS
from ecgqt.trials.inputs import table_checks
from ecgqt.trials.inputs.roles import RoleColumns

HOUR_S = 3600.0  # by definition
TIME_DECIMALS = 6  # of an hour; numerical: 0.1 + 0.2 is the time point 0.3


@dataclass(frozen=True, eq=False, kw_only=True)
class TrialTable:
    """The rows, with a column for each role and one for the line, and what they share."""

    rows: pd.DataFrame
    path: Path | None
    placebo: str | None
    concentration_units: dict[str, str]  # by treatment; empty where none is stated
    has_signals: bool
    notes: list[str]

    def treatment(self, name: str, flag: str) -> str:
        """Return the treatment that the user named with `flag`."""
        return _named(self.rows, name, flag)


def read_trial_table(
    table: str | PathLike[str] | pd.DataFrame, *, columns: Mapping[str, str], placebo: str | None
) -> TrialTable:
    """Read and check `table`, whose `columns` map roles to other headings."""
    source = table if isinstance(table, pd.DataFrame) else Path(table)
    path = source if isinstance(source, Path) else None
    with naming(path) if path else nullcontext():
        found = RoleColumns.of(source, columns)
        notes = list(found.text.notes)
        rows = _labels(found, notes)
        has_signals = _add_ecgs(rows, found, notes)
        is_placebo = rows["treatment"].str.casefold() == "placebo"
        usual = rows["treatment"][is_placebo].iloc[0] if is_placebo.any() else None
        placebo = usual if placebo is None else _named(rows, placebo, "--placebo")
        table_checks.require_a_study(rows, placebo)
        rows["concentration"] = found.numbers("concentration")
        rows["concentration_unit"] = found.words("concentration_unit")
        units = table_checks.check_concentrations(rows, placebo, notes)
        notes += table_checks.repeated_rows(rows, found.text.rows, has_signals=has_signals)
    return TrialTable(
        rows=rows.drop(columns="concentration_unit"),
        path=path,
        placebo=placebo,
        concentration_units={
            name: unit or found.unit("concentration") for name, unit in units.items()
        },
        has_signals=has_signals,
        notes=notes,
    )


def _named(rows: pd.DataFrame, name: str, flag: str) -> str:
    treatments = {_folded(treatment): str(treatment) for treatment in rows["treatment"].unique()}
    if _folded(str(name)) not in treatments:
        raise InputError(
            f"{flag} {name} is no treatment in the table; give one of: "
            f"{listed(treatments.values())}."
        )
    return treatments[_folded(str(name))]


def _folded(name: str) -> str:
    return " ".join(trimmed(name).casefold().rstrip(".").split())


def _labels(found: RoleColumns, notes: list[str]) -> pd.DataFrame:
    """Return whose each row is, and when."""
    if not found.lines:
        raise InputError("No ECG is listed; add a row for each.")
    rows = pd.DataFrame({"line": found.lines})
    for role in ("subject", "treatment", "period"):
        typed, first = found.words(role), dict[str, str]()
        names = [first.setdefault(_folded(name), name) for name in typed]
        if merged := [name for name, usual in zip(typed, names, strict=True) if name != usual]:
            notes.append(f"Other spellings of one {role} were taken as the same: {listed(merged)}.")
        rows[role] = names
    unit_s = SECONDS_PER.get(found.unit("time_h"), HOUR_S)
    rows["time_h"] = (found.numbers("time_h") * (unit_s / HOUR_S)).round(TIME_DECIMALS) + 0.0
    empty = {role: rows[role] == "" for role in ("subject", "treatment")}
    empty["time_h"] = rows["time_h"].isna()
    for role, lacking in empty.items():
        if lacking.any():
            raise InputError(
                f"Line {rows['line'][lacking].iloc[0]} has nothing under {found.headings[role]}; "
                "fill it in, or remove the row."
            )
    return rows


def _add_ecgs(rows: pd.DataFrame, found: RoleColumns, notes: list[str]) -> bool:
    """Add the intervals or the paths, and tell whether it is the paths."""
    rows["path"] = [path.strip('"') for path in found.words("path")]  # as Windows copies one
    rows["at_s"] = found.numbers("at_s") * SECONDS_PER.get(found.unit("at_s"), 1.0)
    has_paths = (rows["path"] != "").any()
    measured = np.isfinite(found.numbers("qt_ms"))
    if has_paths and not measured.any():
        return True
    if not measured.any() or not np.isfinite(found.numbers("rr_ms")).any():
        raise InputError(
            "The table gives no ECG; it needs values under qt_ms and rr_ms, or files under path. "
            "Name other headings with --column ROLE=HEADING."
        )
    if has_paths:
        notes.append(
            "The table's own intervals were used, and the files under path were not measured; "
            "to measure them, give --column qt_ms= with no heading."
        )
    for role in INTERVALS:
        rows[role] = _in_ms(found, role, notes)
    notes += table_checks.withhold_impossible(rows)
    return False


def _in_ms(found: RoleColumns, role: str, notes: list[str]) -> Floats:
    values = found.numbers(role)
    if not (values > 0).any():
        return values
    heading = found.headings[role]
    shortest, longest = table_checks.POSSIBLE_MS[role]
    as_ms = (values >= shortest) & (values <= longest)
    as_s = (1e3 * values >= shortest) & (1e3 * values <= longest)
    if as_ms.any() and as_s.any():
        rarer = min(as_ms, as_s, key=np.count_nonzero).argmax()
        raise InputError(
            f"{heading} mixes ms and seconds, as line {found.lines[rarer]} shows "
            f"({values[rarer]:g}); give every value in ms."
        )
    if (as_ms | as_s).sum() <= (values > 0).sum() / 2:
        raise InputError(
            f"Most values under {heading} cannot be {role} (their median is "
            f"{np.nanmedian(values):g}); check the column and its unit."
        )
    if as_s.any() and found.unit(role) != "s":
        notes.append(f"The values under {heading} were taken as seconds.")
    return 1e3 * values if as_s.any() else values
