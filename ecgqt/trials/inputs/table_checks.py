"""What can be wrong in a trial's table: each is refused, or mended with a note."""

from collections import Counter

import numpy as np
import pandas as pd

from ecgqt._display import listed
from ecgqt.beats import QT_RANGE_S
from ecgqt.cautions import Caution
from ecgqt.errors import InputError
from ecgqt.trials.endpoints import INTERVALS, TIME_POINT

POSSIBLE_MS = {  # physiological, and generous
    "qt_ms": (1e3 * QT_RANGE_S[0], 1e3 * QT_RANGE_S[1]),
    "rr_ms": (240.0, 3000.0),
    "qrs_ms": (30.0, 300.0),
    "jtpeak_ms": (30.0, 800.0),
    "tpeak_tend_ms": (10.0, 500.0),
}
OTHER_UNIT_RATIO = 100.0  # of a Cmax to the median; chosen by eye: units differ by 1000
SAME_CONCENTRATION = 1e-6  # relative; numerical


def require_a_study(rows: pd.DataFrame, placebo: str | None) -> None:
    """Refuse a table from which no effect could be estimated, or whose periods conflict."""
    dosed = rows[rows["time_h"] > 0]
    if (dosed["treatment"] == placebo).all():
        raise InputError("No ECG is on a drug; list some whose time_h, after the dose, is over 0.")
    if len(dosed) == len(rows):
        raise InputError("No ECG is a baseline; give those before the dose a time_h of 0 or less.")
    periods = dosed[dosed["period"] != ""].drop_duplicates(["subject", "period", "treatment"])
    for row in periods[periods.duplicated(["subject", "period"])].itertuples():
        raise InputError(
            f"Line {row.line} gives subject {row.subject} a second treatment in period "
            f"{row.period}; correct the treatment or the period."
        )


def withhold_impossible(rows: pd.DataFrame) -> list[str]:
    """Blank the intervals that no heart has, and say in `withheld` why a row has no QTc."""
    rows["withheld"] = np.select(
        [rows["qt_ms"].isna(), rows["rr_ms"].isna()],
        ["no QT in the table", "no RR in the table"],
        "",
    )
    impossible = {role: ~rows[role].between(*POSSIBLE_MS[role]) for role in INTERVALS}
    impossible["qt_ms"] |= (rows["qt_ms"] >= rows["rr_ms"]) & ~impossible["rr_ms"]
    notes: list[str] = []
    for role in INTERVALS:
        wrong = impossible[role] & rows[role].notna()
        if not wrong.any():
            continue
        if role in ("qt_ms", "rr_ms"):
            rows.loc[wrong, "withheld"] = [
                f"{role} of {v:g} is impossible" for v in rows[role][wrong]
            ]
        text = f"Impossible {role} values were left out, on lines: {listed(rows['line'][wrong])}."
        notes.append(Caution("impossible_value", text))
        rows.loc[wrong, role] = np.nan
    return notes


def check_concentrations(
    rows: pd.DataFrame, placebo: str | None, notes: list[str]
) -> dict[str, str]:
    """Mend the concentrations in `rows`, add to `notes`, and return each drug's unit."""
    on_placebo = rows["treatment"] == placebo
    if (found := on_placebo & (rows["concentration"] > 0)).any():
        text = (
            "Concentrations on placebo were taken as 0, though the table has some for subjects: "
            f"{listed(rows['subject'][found])}."
        )
        notes.append(Caution("drug_on_placebo", text))
    if (negative := rows["concentration"] < 0).any():
        text = f"Negative concentrations were left out, on lines: {listed(rows['line'][negative])}."
        notes.append(Caution("impossible_value", text))
        rows.loc[negative, "concentration"] = np.nan
    if rows["concentration"].notna().any():
        rows.loc[on_placebo, "concentration"] = 0.0
    given = rows[rows["concentration"] > 0]
    points = rows.groupby(TIME_POINT)["concentration"]
    highest, lowest = points.transform("max"), points.transform("min")
    if (several := highest - lowest > SAME_CONCENTRATION * highest).any():
        text = (
            "A time point has several concentrations, so may be listed twice; their mean was "
            f"used. See lines: {listed(rows['line'][several])}."
        )
        notes.append(Caution("listed_twice", text))
    return {str(drug): _one_unit(str(drug), own, notes) for drug, own in given.groupby("treatment")}


def _one_unit(drug: str, rows: pd.DataFrame, notes: list[str]) -> str:
    stated = rows[rows["concentration_unit"] != ""]
    units = stated[~stated["concentration_unit"].str.casefold().duplicated()]
    if len(units) > 1:
        raise InputError(
            f"The concentrations of {drug} mix units ({listed(units['concentration_unit'])}), as "
            f"line {units['line'].iloc[1]} shows; give them all in one."
        )
    peaks = rows.groupby("subject")["concentration"].max()
    apart = np.abs(np.log(peaks / peaks.quantile(0.5, "lower"))) > np.log(OTHER_UNIT_RATIO)
    if apart.any():
        text = (
            f"The concentrations of {drug} may mix units: the peak is over {OTHER_UNIT_RATIO:g} "
            f"times from the usual one in subjects: {listed(peaks.index[apart])}."
        )
        notes.append(Caution("mixed_units", text))
    return str(units["concentration_unit"].iloc[0]) if len(units) else ""


def repeated_rows(rows: pd.DataFrame, cells: list[list[str]], *, has_signals: bool) -> list[str]:
    """Refuse a long recording's time point that is listed twice; note other rows that may be."""
    if has_signals:
        points = rows[rows.groupby(TIME_POINT)["at_s"].transform("count") > 0]
        for row in points[points.duplicated(TIME_POINT)].itertuples():
            raise InputError(
                f"Line {row.line} lists subject {row.subject} on {row.treatment} at "
                f"{row.time_h:g} h again; a long recording takes one row for each time point."
            )
        return []
    notes: list[str] = []
    if (copied := pd.Series(map(tuple, cells)).duplicated()).any():
        notes.append(
            "Some rows repeat an earlier one exactly, and were kept as replicates. If they are "
            f"copies, remove lines: {listed(rows['line'][copied])}."
        )
    sizes = rows.groupby(TIME_POINT)["line"].transform("size")
    usual = Counter(sizes[~rows.duplicated(TIME_POINT) & (rows["time_h"] > 0)]).most_common(1)[0][0]
    if (crowded := (sizes >= 2 * usual) & (rows["time_h"] > 0)).any():
        text = (
            f"Some time points have twice the usual {usual} rows or more, so may be listed twice; "
            f"all were averaged. See lines: {listed(rows['line'][crowded])}."
        )
        notes.append(Caution("listed_twice", text))
    return notes
