"""CDISC's ADEG and ADPC, which have a row for each test, with its name and its value."""

from collections.abc import Mapping

import pandas as pd

from ecgqt._display import listed
from ecgqt.errors import InputError
from ecgqt.trials.endpoints import INTERVALS
from ecgqt.trials.listing import typed
from ecgqt.trials.listing.headings import find_headings
from ecgqt.trials.listing.sheet import Sheet

TEST = ("PARAMCD", "EGTESTCD", "PCTESTCD")
VALUE = ("AVAL", "EGSTRESN", "PCSTRESN")
_ECG_IDS = ("EGREFID", "EGREPNUM", "ADTM", "EGDTC")
_VISITS = ("AVISIT", "VISIT")
_ACTUAL_DAYS = ("ADY", "EGDY", "PCDY")
_PLACING = ("subject", "treatment", "day", "time_h")
_MEASURED = (*INTERVALS, "hr_bpm")


def is_cdisc(sheet: Sheet) -> bool:
    """Tell whether the table has a row for each test."""
    return bool(sheet.named(*TEST) and sheet.named(*VALUE))


def keep_observed(sheet: Sheet, given: Mapping[str, str]) -> dict[str, str]:
    """Leave out derived rows and those at no nominal time. Return `given`, with the day's column.

    Means of replicates, and values carried forward, would count as further ECGs or samples.
    """
    if kind := sheet.named("DTYPE"):
        derived = ~sheet.cells[kind].map(typed.is_missing).astype(bool)
        if derived.all():  # some tables hold nothing but the means
            derived = sheet.cells[kind].str.upper() != "AVERAGE"
        if derived.any():
            sheet.notes.append(
                f"Derived rows ({derived.sum()}) were left out, by their {kind}: "
                f"{listed(sheet.cells[kind][derived])}."
            )
        sheet.cells = sheet.cells[~derived]
    headings = find_headings(list(sheet.cells.columns), given)
    if "day" not in {*headings, *given} and (day := _day_heading(sheet, headings.get("time_h"))):
        headings["day"], given = day, {**given, "day": day}
    placing = [headings[role] for role in _PLACING if role in headings]
    unplaced = sheet.cells[placing].isin(["", "NA", "."]).any(axis=1)
    if unplaced.any() and not unplaced.all():
        sheet.notes.append(
            f"Rows that lack one of {listed(placing)} ({unplaced.sum()}) were left out, on lines: "
            f"{listed(sheet.cells.index[unplaced])}."
        )
        sheet.cells = sheet.cells[~unplaced]
    if (unit := sheet.named("RRLTU")) and headings.get("time_h") == sheet.named("NRRLT"):
        units = set(sheet.cells[unit].str.lower()) - {""}
        if len(units) > 1:
            raise InputError(f"{unit} mixes units ({listed(sorted(units))}); give one.")
        sheet.units["time_h"] = min(units, default="")
    return dict(given)


def _day_heading(sheet: Sheet, time: str | None) -> str:
    """Prefer visits named as days, which are nominal, to the days on which they really fell."""
    if time and (visit := sheet.named(*_VISITS)):
        names = set(sheet.cells[visit][sheet.cells[time] != ""])
        if all(name[:1].isalpha() and typed.day(name, ".") is not None for name in names):
            return visit
    return sheet.named(*_ACTUAL_DAYS)


def widen(sheet: Sheet, given: Mapping[str, str]) -> None:
    """Give each ECG one row, on the line of its QT, and each test a column."""
    test, value = sheet.named(*TEST), sheet.named(*VALUE)
    tests = list(sheet.cells[test].unique())
    roles = find_headings(tests, {role: given[role] for role in _MEASURED if role in given})
    used = [name for role, name in roles.items() if role in _MEASURED]
    if others := [name for name in tests if name not in used]:
        sheet.notes.append(f"These values of {test} were not used: {listed(others)}.")
    rows = sheet.cells[sheet.cells[test].isin(used)]

    placing = find_headings(list(rows.columns), given)
    ids = [heading for name in _ECG_IDS if (heading := sheet.named(name))]
    if (own_id := sheet.named("EGREFID")) and (rows[own_id] != "").all():
        ids = [own_id]  # each test may number its replicates by itself
    keys = [placing[role] for role in (*_PLACING, "period", "dose") if role in placing]
    keys = list(dict.fromkeys(filter(None, [*keys, *ids, sheet.named(*_VISITS)])))
    if sheet.named("BASETYPE") and ids:  # ADaM repeats a row for each kind of baseline
        rows = rows.drop_duplicates([*keys, test, value])
    place = rows.groupby(keys or [test], sort=False).ngroup()
    repeat = rows.groupby([place, rows[test]]).cumcount()
    ecg = rows.groupby([place, repeat], sort=False).ngroup()

    # The other columns of a test, such as its lead, are taken from QT's row alone.
    is_qt = rows[test] == roles.get("qt_ms")
    stands_for_ecg = is_qt | (~is_qt.groupby(ecg).transform("any") & ~ecg.duplicated())
    wide = rows[stands_for_ecg].drop(columns=[test, value])
    wide.loc[~is_qt[stands_for_ecg], wide.columns.difference([*keys, *placing.values()])] = ""
    for name in used:
        own = rows[test] == name
        values = pd.Series(rows[value][own].to_numpy(), ecg[own].to_numpy(), dtype=object)
        wide[name] = values.reindex(ecg[stands_for_ecg], fill_value="").to_numpy()
    sheet.cells = wide
