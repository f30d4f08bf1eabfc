"""The dose and the study day of every row, however the table numbers them."""

import pandas as pd

from ecgqt._display import listed
from ecgqt.cautions import Caution
from ecgqt.errors import InputError
from ecgqt.trials.endpoints import NO_DOSE, PERIOD, WHEN, any_in_group, is_dosed, periods_of


def settle_doses(rows: pd.DataFrame, placebo: str | None, notes: list[str]) -> str | None:
    """Give every row its period's dose, and return the placebo, which may be a dose of 0."""
    _separate_periods(rows)
    has_doses = (rows["treatment"] != placebo) & any_in_group(rows["dose"] > 0, rows, ["treatment"])
    doses = held_doses(rows.assign(dose=rows["dose"].where(rows["dose"] > 0)))
    undosed = has_doses & doses.isna() & any_in_group(is_dosed(rows), rows, PERIOD)
    if (unknown := undosed & ~any_in_group(rows["dose"] == 0, rows, PERIOD)).any():
        row = rows[unknown].iloc[0]
        raise InputError(
            f"Line {row['line']} gives no dose for subject {row['subject']}, though "
            f"{row['treatment']} has doses elsewhere; fill it in."
        )
    if undosed.any():
        placebo = placebo or "placebo"
        notes.append(f"A dose of 0 was taken as {placebo}, for: {periods_of(rows[undosed])}.")
        rows.loc[undosed, "treatment"] = placebo
    rows["dose"] = doses.where(has_doses).fillna(NO_DOSE)
    return placebo


def held_doses(rows: pd.DataFrame) -> "pd.Series[float]":
    """A period's dose holds until its next one, and the first stands for the time before it."""
    in_order = rows.sort_values(WHEN, kind="stable")
    filled = in_order.assign(dose=in_order.groupby(PERIOD)["dose"].ffill())
    return filled.groupby(PERIOD)["dose"].bfill().reindex(rows.index)


def _separate_periods(rows: pd.DataFrame) -> None:
    """A subject who has two doses at one nominal time had them in two periods."""
    several = rows.groupby([*PERIOD, *WHEN])["dose"].transform("nunique") > 1
    split = any_in_group(several & (rows["time_h"] > 0), rows, PERIOD) & rows["dose"].notna()
    own = rows.loc[split, ["period", "treatment", "dose"]].to_numpy()
    rows.loc[split, "period"] = [f"{period} {drug} {dose:g}".strip() for period, drug, dose in own]


def dose_units(rows: pd.DataFrame) -> dict[str, str]:
    """Return the unit of each drug's doses, where one is stated."""
    stated = rows[(rows["dose"] > 0) & (rows["dose_unit"] != "")]
    units = stated.assign(key=stated["dose_unit"].str.casefold()).drop_duplicates(
        ["treatment", "key"]
    )
    for row in units[units.duplicated("treatment")].itertuples():
        own = units["dose_unit"][units["treatment"] == row.treatment]
        raise InputError(
            f"The doses of {row.treatment} mix units ({listed(own)}), as line {row.line} shows; "
            "give them all in one."
        )
    return dict(zip(units["treatment"], units["dose_unit"], strict=True))


def restart_days(rows: pd.DataFrame, placebo: str | None, notes: list[str]) -> None:
    """Count each period's days from its own first dose, where the table shows when that was."""
    if rows["day"].max() == 1:  # for speed
        return
    skipped = int(0 not in set(rows["day"]))  # most studies have no day 0
    running = rows["day"] + skipped * (rows["day"] < 0)
    start = running.groupby([rows[key] for key in PERIOD]).transform("min")
    shifts = _later_starts(rows.assign(running=running, start=start), placebo)
    why = "The days run on through the crossover"
    before = rows["concentration"][(running == start) & (rows["time_h"] <= 0)]
    before = before[rows["treatment"] != placebo].dropna()
    if not shifts and is_dosed(rows).all() and len(before) and (before == 0).all():
        shifts = {day: day - 1 for day in start.unique()}
        why = "No drug is in the blood before the dose of the first day listed"
    if shifts:
        running -= start.map(shifts).fillna(0).astype(int)
        rows["day"] = running - skipped * (running < 1)
        notes.append(f"{why}, so the days were counted afresh in each period, from its first dose.")


def _later_starts(rows: pd.DataFrame, placebo: str | None) -> dict[int, int]:
    """Return, by the day on which a crossover's later periods start, how far their days run on.

    Unless placebo comes first in some subjects and later in others, a later treatment may as well
    be at steady state, or a step up with no washout.
    """
    keys = ["subject", "start", "treatment", "period"]
    dosed = rows[any_in_group(is_dosed(rows), rows, PERIOD)]
    periods = dosed.groupby(keys)["running"].agg(set).reset_index()
    shifts, unclear, orders = {}, {}, set()
    for subject, own in periods.groupby("subject"):
        (first, _, first_days), *later = own[["treatment", "start", "running"]].to_numpy()
        for treatment, start, own_days in later:
            if 1 in first_days and start > max(first_days):
                orders.add((first == placebo, treatment == placebo))
                shift = start - min(first_days)
                if min(first_days) == 1 or {day - shift for day in own_days} == first_days:
                    shifts[start] = shift
                else:
                    unclear[start] = subject
    if not orders >= {(True, False), (False, True)}:
        return {}
    for start in unclear.keys() - shifts.keys():
        raise InputError(
            f"The days of subject {unclear[start]} run on through the periods, and a later one's "
            "first dose cannot be told; number each period's days from its own first dose."
        )
    return shifts


def day_notes(rows: pd.DataFrame) -> list[str]:
    """Warn if day 0 may be that of the first dose, and no sample shows that it was not."""
    first = rows[(rows["day"] == 0) & (rows["time_h"] > 0)]
    if first.empty or 1 in set(rows["day"]) or first["concentration"].notna().any():
        return []
    text = (
        "Day 0 was taken as a baseline day, but there is no day 1. If the first dose was on day 0, "
        "add 1 to every day; if not, number that day -1."
    )
    return [Caution("unclear_days", text)]
