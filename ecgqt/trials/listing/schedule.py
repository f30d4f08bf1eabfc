"""The dose and the study day of every row, however the table numbers them."""

import pandas as pd

from ecgqt._display import listed
from ecgqt.errors import InputError
from ecgqt.trials.endpoints import NO_DOSE, PERIOD, WHEN, is_dosed, periods_of


def settle_doses(rows: pd.DataFrame, placebo: str | None, notes: list[str]) -> str | None:
    """Give every row its period's dose, and return the placebo, which may be a dose of 0."""
    _separate_periods(rows)
    has_doses = (rows["treatment"] != placebo) & _of_group(rows["dose"] > 0, rows, ["treatment"])
    doses = held_doses(rows.assign(dose=rows["dose"].where(rows["dose"] > 0)))
    undosed = has_doses & doses.isna() & _of_group(is_dosed(rows), rows, PERIOD)
    if (unknown := undosed & ~_of_group(rows["dose"] == 0, rows, PERIOD)).any():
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


def _of_group(flags: "pd.Series[bool]", rows: pd.DataFrame, keys: list[str]) -> "pd.Series[bool]":
    """Tell each row whether any in its group is flagged."""
    return flags.groupby([rows[key] for key in keys]).transform("any")


def _separate_periods(rows: pd.DataFrame) -> None:
    """A subject who has two doses at one nominal time had them in two periods."""
    several = rows.groupby([*PERIOD, *WHEN])["dose"].transform("nunique") > 1
    split = _of_group(several & is_dosed(rows), rows, PERIOD) & rows["dose"].notna()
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
    """Count a crossover's days from each period's own first dose, where they run on through all.

    Without a crossover to placebo, a later treatment may as well be a step up with no washout, and
    its days are left to count from the very first dose.
    """
    dosed = rows[is_dosed(rows)]
    on_placebo = dosed["treatment"] == placebo
    if not set(dosed["subject"][on_placebo]) & set(dosed["subject"][~on_placebo]):
        return
    skipped = int(0 not in set(rows["day"]))  # most studies have no day 0
    running = rows["day"] + skipped * (rows["day"] < 0)
    period = rows.groupby(PERIOD).ngroup()
    days = running.groupby(period).agg(set)
    shifts = {}
    for subject, own in period[dosed.index].groupby(dosed["subject"]):
        first, *later = sorted(set(own), key=lambda each: min(days[each]))
        for each in later:
            if 1 not in days[first] or min(days[each]) <= max(days[first]):
                continue
            shifts[each] = min(days[each]) - min(days[first])
            if min(days[first]) < 1 and {day - shifts[each] for day in days[each]} != days[first]:
                raise InputError(
                    f"The days of subject {subject} run on through the periods, and a later one's "
                    "first dose cannot be told; number each period's days from its own first dose."
                )
    if shifts:
        running -= period.map(shifts).fillna(0).astype(int)
        rows["day"] = running - skipped * (running < 1)
        notes.append(
            "The days run on through the crossover, and were counted afresh in each period: its "
            "first dose was taken to follow a washout, on the first day listed after any baseline "
            "day."
        )
