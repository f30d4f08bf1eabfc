"""Concentrations: join them from a table of their own, check them, and find drug before a dose."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ecgqt._display import listed
from ecgqt.cautions import Caution
from ecgqt.errors import InputError
from ecgqt.io.text.cells import is_missing
from ecgqt.trials.endpoints import NO_DOSE, PERIOD, TIME_POINT, any_in_group, is_dosed
from ecgqt.trials.listing import cdisc, typed
from ecgqt.trials.listing.labels import folded, read_labels, unpadded
from ecgqt.trials.listing.sheet import Sheet, read_sheet
from ecgqt.trials.listing.table_checks import replicate_code
from ecgqt.trials.listing.unused import unused_notes

TRACE_SHARE = 0.05  # of Cmax; clinical: so much before a dose is allowed in bioequivalence studies
OTHER_UNIT_RATIO = 100.0  # of a Cmax to the median; chosen by eye: units differ by 1000
SAME_CONCENTRATION = 1e-6  # relative; numerical
_ADPC_FILE = re.compile(r"adpc\.(xpt|csv|tsv|txt|xlsx)(\.gz|\.zip)?", re.IGNORECASE)
_SHARED_ROLES = ("subject", "treatment", "period", "day", "dose", "time_h")
_OWN_ROLES = ("concentration", "concentration_unit")


def adpc_beside(adeg: Path) -> Path | None:
    """Return the ADPC in the folder of `adeg`, of the same format if there are several."""
    found = sorted(path for path in adeg.parent.iterdir() if _ADPC_FILE.fullmatch(path.name))
    return min(found, key=lambda path: path.suffixes != adeg.suffixes, default=None)


def concentrations_in(sheet: Sheet) -> pd.DataFrame:
    """Return each row's concentration and its unit, and whether it is typed as ND."""
    words, usual = sheet.words("concentration"), sheet.unit("concentration")
    units = sheet.words("concentration_unit")
    columns = {
        "concentration": sheet.numbers("concentration"),
        "concentration_unit": [usual if is_missing(unit) else unit for unit in units],
        "is_nd": [bool(typed.NOT_DETECTED_OR_DONE.fullmatch(word)) for word in words],
    }
    return pd.DataFrame(columns)


def read_samples(
    table: Path | pd.DataFrame,
    ecgs: pd.DataFrame,
    *,
    columns: Mapping[str, str],
    placebo: str | None,
    analytes: Sequence[str],
) -> tuple[pd.DataFrame, list[str]]:
    """Return the blood samples in `table`, each labelled as its period is in `ecgs`, and notes."""
    sheet = read_sheet(table, columns.values())
    given = {role: columns[role] for role in _OWN_ROLES if role in columns}
    given |= {role: columns[role] for role in _SHARED_ROLES if sheet.named(columns.get(role, ""))}
    if cdisc.is_cdisc(sheet):
        unit = sheet.named("AVALU", "PCSTRESU")
        usual = {"concentration": sheet.named(*cdisc.VALUE), "concentration_unit": unit}
        given = cdisc.keep_observed(sheet, usual | given)
    sheet.assign_roles(given)
    sheet.headings = {r: h for r, h in sheet.headings.items() if r in (*_SHARED_ROLES, *_OWN_ROLES)}
    dosed = ecgs[is_dosed(ecgs)]
    if (dosed["dose"] == NO_DOSE).all():
        sheet.headings.pop("dose", None)
    sheet.require([("subject",), ("time_h",), ("concentration",)], given)
    if sheet.cells.empty:
        raise InputError("No sample is listed; add a row for each.")
    if analyte := sheet.named("analyte", *cdisc.TEST, "PCTEST"):
        sheet.headings["analyte"] = analyte
    samples = pd.concat([read_labels(sheet), concentrations_in(sheet)], axis=1)
    samples["analyte"] = sheet.words("analyte")
    samples.loc[_flagged_below_limit(sheet), "concentration"] = 0.0
    # Each analyte has its own rows, as each period has.
    apart = samples.assign(
        period=samples["period"] + samples["analyte"], dose=samples["dose"].fillna(0)
    )
    notes = [*sheet.notes, *unused_notes(sheet, apart)]
    samples = _in_periods(_on_days(samples, dosed, sheet), dosed, sheet, placebo, notes)
    return _of_one_analyte(samples, analytes, placebo, notes), notes


def _flagged_below_limit(sheet: Sheet) -> np.ndarray:
    """ADPC leaves such a value empty or imputes it, and says so in another column."""
    below = np.zeros(len(sheet.cells), bool)
    if flag := sheet.named("LLOQFL", "BLQFL"):
        sheet.headings["below_limit"] = flag
        below |= sheet.cells[flag].str.upper().to_numpy() == "Y"
    if text := sheet.named("AVALC", "PCSTRESC"):
        sheet.headings["as_text"] = text
        below |= np.array([typed.concentration(cell, ".") == 0 for cell in sheet.cells[text]], bool)
    return below


def _on_days(samples: pd.DataFrame, dosed: pd.DataFrame, sheet: Sheet) -> pd.DataFrame:
    """Where the ECGs after the dose have one day, samples on one clock are all of that day."""
    has_days = "day" in sheet.headings
    if dosed["day"].nunique() > 1:
        if not has_days:
            raise InputError("The ECGs have several days, and the samples none; add a column day.")
        return samples
    # A sample at 24 h may be listed on the next day. Days with clocks of their own start anew.
    by_day = samples.groupby("day")["time_h"].agg(["min", "max"])
    is_one_clock = (by_day["min"].to_numpy()[1:] > by_day["max"].to_numpy()[:-1]).all()
    if not has_days or (len(by_day) > 1 and is_one_clock):
        return samples.assign(day=dosed["day"].iloc[0])
    return samples


def _in_periods(
    samples: pd.DataFrame, dosed: pd.DataFrame, sheet: Sheet, placebo: str | None, notes: list[str]
) -> pd.DataFrame:
    """Find each sample's period among the `dosed` ECGs, by the labels that both tables have."""
    periods = dosed.drop_duplicates([*PERIOD, "dose"])[[*PERIOD, "dose"]]
    names = ["subject"]
    if set(map(unpadded, set(samples["period"]))) & set(map(unpadded, periods["period"])) - {""}:
        names.append("period")
    elif "treatment" in sheet.headings:
        names.append("treatment")

    def keys(rows: pd.DataFrame) -> list[str]:
        return ["\n".join(map(unpadded, labels)) for labels in rows[names].to_numpy()]

    own = samples.drop(columns=PERIOD).assign(key=keys(samples))
    joined = own.merge(periods.assign(key=keys(periods)), on="key", suffixes=("_typed", ""))
    # Of several periods, a sample is from that with its dose, and else from one on a drug.
    misfit = 2 * (joined["dose"] != joined["dose_typed"]) + (joined["treatment"] == placebo)
    joined = joined[misfit == misfit.groupby(joined["line"]).transform("min")]
    joined = joined.drop_duplicates(["line", *PERIOD])
    for row in joined[joined.duplicated("line")].itertuples():
        raise InputError(
            f"Line {row.line} fits several periods of subject {row.subject}; give both tables a "
            "column for the period, or for the treatment and the dose."
        )
    if joined.empty:
        raise InputError(f"No sample has the {' and '.join(names)} of any ECG; check their names.")
    if len(lost := samples[~samples["line"].isin(joined["line"])]):
        notes.append(
            f"Samples whose {' and '.join(names)} no ECG has ({len(lost)}) were left out; their "
            f"subjects: {listed(lost['subject'])}."
        )
    return joined[samples.columns].assign(dose=np.nan)


def _of_one_analyte(
    samples: pd.DataFrame, wanted: Sequence[str], placebo: str | None, notes: list[str]
) -> pd.DataFrame:
    """Keep for each treatment the analyte that was asked for, its only one, or its namesake."""
    known = {folded(name) for name in samples["analyte"].unique()}
    for name in wanted:
        if folded(name) not in known:
            has = listed(filter(None, samples["analyte"])) or "it names none"
            raise InputError(f"--analyte {name} is not in the table; give one of its own: {has}.")
    asked, kept = set(map(folded, wanted)), []
    for drug, own in samples.groupby("treatment", sort=False):
        found = list(own["analyte"][own["concentration"] > 0].unique())
        chosen = [name for name in found if folded(name) in asked]
        chosen = chosen or [name for name in found if folded(name) in folded(str(drug))] or found
        if drug == placebo or not found:
            kept.append(own)
        elif len(chosen) > 1:
            notes.append(
                f"{drug} has several analytes ({listed(chosen)}), and a model takes one; choose it "
                "with --analyte."
            )
        else:
            kept.append(own[own["analyte"] == chosen[0]])
            if others := [name for name in found if name != chosen[0]]:
                notes.append(f"For {drug}, {chosen[0]} was used, and not {listed(others)}.")
    return pd.concat(kept or [samples[:0]]).drop(columns="analyte")


def check_concentrations(
    rows: pd.DataFrame, placebo: str | None, notes: list[str]
) -> dict[str, str]:
    """Mend the concentrations in `rows`, add to `notes`, and return each drug's unit."""
    on_drug = rows["treatment"] != placebo
    if (negative := rows["concentration"] < 0).any():
        text = f"Negative concentrations were left out, on lines: {listed(rows['line'][negative])}."
        notes.append(Caution("impossible_value", text))
        rows.loc[negative, "concentration"] = np.nan
    if (unclear := rows["is_nd"] & on_drug & is_dosed(rows)).any():
        notes.append(
            "ND may mean not done or not detected, and was taken as missing. If it means 0, type "
            f"BLQ on lines: {listed(rows['line'][unclear])}."
        )
    sampled = rows[on_drug].dropna(subset="concentration")
    points = sampled.groupby(TIME_POINT)["concentration"]
    highest, lowest = points.transform("max"), points.transform("min")
    if (several := highest - lowest > SAME_CONCENTRATION * highest).any():
        text = (
            "A time point has several concentrations, so may be listed twice, or stand for several "
            f"days; their mean was used. See lines: {listed(sampled['line'][several])}."
        )
        notes.append(Caution(replicate_code(sampled, several), text))
    drugs = sampled[sampled["concentration"] > 0].groupby("treatment")
    return {str(drug): _one_unit(str(drug), own, notes) for drug, own in drugs}


def _one_unit(drug: str, rows: pd.DataFrame, notes: list[str]) -> str:
    stated = rows[rows["concentration_unit"] != ""]
    units = stated[~stated["concentration_unit"].str.casefold().duplicated()]
    if len(units) > 1:
        raise InputError(
            f"The concentrations of {drug} mix units ({listed(units['concentration_unit'])}), as "
            f"line {units['line'].iloc[1]} shows; give them all in one."
        )
    peaks = rows.groupby(["dose", "subject"])["concentration"].max()
    usual = peaks.groupby("dose").transform("quantile", 0.5, "lower")
    if (apart := np.abs(np.log(peaks / usual)) > np.log(OTHER_UNIT_RATIO)).any():
        text = (
            f"The concentrations of {drug} may mix units: the peak is over {OTHER_UNIT_RATIO:g} "
            "times from the usual one in subjects: "
            f"{listed(peaks.index.get_level_values('subject')[apart])}."
        )
        notes.append(Caution("mixed_units", text))
    return str(units["concentration_unit"].iloc[0]) if len(units) else ""


def drug_in_blood(rows: pd.DataFrame, placebo: str | None, notes: list[str]) -> "pd.Series[bool]":
    """Tell the rows that should be free of drug, but whose day has a sample with over a trace."""
    dosed, on_placebo = is_dosed(rows), rows["treatment"] == placebo
    peaks = rows.groupby(PERIOD)["concentration"].transform("max")
    on_drug = dosed & ~on_placebo & (peaks > 0)
    lowest_cmax = peaks[on_drug].groupby(rows["treatment"]).median().min()
    trace = TRACE_SHARE * peaks.where(any_in_group(on_drug, rows, PERIOD), lowest_cmax)
    found = (~dosed | on_placebo) & (rows["concentration"] > trace.fillna(0))
    if (given := on_placebo & (rows["concentration"] > 0)).any():
        text = (
            "Concentrations on placebo were taken as 0, though the table has some for subjects: "
            f"{listed(rows['subject'][given])}."
        )
        notes.append(Caution("drug_on_placebo", text) if (found & dosed).any() else text)
    return found.groupby([*(rows[key] for key in PERIOD), rows["day"], dosed]).transform("any")
