"""Name the columns that play no role, and refuse one that shows rows to be no replicates."""

import re

import pandas as pd

from ecgqt._display import listed
from ecgqt.cautions import Caution
from ecgqt.errors import InputError
from ecgqt.trials.endpoints import NO_DOSE, PERIOD, TIME_POINT, WHEN, is_dosed, when
from ecgqt.trials.listing.headings import key_of
from ecgqt.trials.listing.sheet import Sheet

# Whatever their values, these say that rows were taken apart from each other...
_OF_THE_DESIGN = re.compile(
    r"(a|study|nominal|dosing)?(day|visit|period|session|occ(asion)?|week|cycle|phase|part|epoch"
    r"|dose|cohort|condition|food|fed|pcspec|matrix|analyte)(id|n|c|no|nr|num|number|name|level)?"
)
# ...and these differ between true replicates.
_OF_AN_ECG = re.compile(
    r"(eg|ecg)?(rep(l|licate|eat|etition)?|(tri|du)p(licate)?|strip|reading|measurement|extraction"
    r"|snapshot|trace|tracing|beats?|seq|ref|index|row|line|record|ecg|sample)"
    r"(id|n|no|nr|num|number)?|n|no|nr|r|(unnamed|column)\d+"
    r"|.*(comment|remark|note|reader|quality|flag|interpretation|noise).*|.*fl"
    r"|(qt|rr|pr|qrs|jt|tpeak|hr|heartrate).*|withheld|look|cautions|outsidefit|doubt"
)
_DOSE_LIKE = re.compile(r"dos(e(?!(date|time|dt|n))|age|is)|cohort|level|strength|mg$|food|fed")
_A_DOSE = r"(?i)\d ?[m\N{MICRO SIGN}u]?g\b"
OTHER_DOSE_RATIO = 1.5  # of two groups' mean Cmax; clinical: the least usual step between doses


def dose_notes(sheet: Sheet, rows: pd.DataFrame) -> list[str]:
    """Warn of an unused column that may tell a drug's doses apart, where no dose is given."""
    unknown = rows[is_dosed(rows) & (rows["dose"] == NO_DOSE)]
    for heading in sheet.unused:
        values = sheet.cells[heading].loc[unknown["line"]]
        is_dose = any(re.search(_A_DOSE, value) for value in values.unique())
        if not (is_dose or _DOSE_LIKE.search(key_of(heading))):
            continue
        for drug, own in unknown.assign(value=values.to_numpy()).groupby("treatment"):
            peaks = own.groupby(["value", "subject"])["concentration"].max().groupby("value").mean()
            is_alike = peaks.max() < OTHER_DOSE_RATIO * peaks.min() and not is_dose
            if 1 < len(peaks) <= own["subject"].nunique() / 2 and not is_alike:
                text = (
                    f"The column {heading} may tell doses or exposures of {drug} apart, and they "
                    f"were pooled. If it does, give --column dose={heading}, or treatment=; if all "
                    "had one dose, add a column dose that says so."
                )
                return [Caution("unclear_doses", text)]
    return []


def unused_notes(sheet: Sheet, rows: pd.DataFrame) -> list[str]:
    """Check the unused columns of `sheet`, whose `rows` have their labels, and name them."""
    if not sheet.unused:
        return []
    notes: list[str] = [f"These columns were not used: {listed(map(str.strip, sheet.unused))}."]
    point = rows.groupby(TIME_POINT, sort=False).ngroup()
    if "replicate" in sheet.headings:
        point = rows.groupby([point, pd.Series(sheet.words("replicate"))], sort=False).ngroup()
    for heading in sheet.unused:
        key = key_of(heading)
        if _OF_AN_ECG.fullmatch(key):
            continue
        values = sheet.cells[heading].reset_index(drop=True)
        values = values[values != ""]
        split = values.groupby(point).transform("nunique") > 1
        is_design = bool(_OF_THE_DESIGN.fullmatch(key))
        if not (split.any() and (is_design or _recurs(values, point, rows))):
            continue
        first = int(split.index[split][0])
        row = rows.iloc[first]
        found = (
            f"The column {heading} splits the rows of a time point, as for subject "
            f"{row['subject']} at {when(row['day'], row['time_h'])} on line {row['line']} "
            f"({listed(values[point == point[first]], most=4)})"
        )
        cure = (
            f"say what it is with --column day={heading}, or period= or dose=; or keep only one of "
            f"its values; or, if those rows are replicates, give --column replicate={heading}"
        )
        if is_design or not _counts_rows(values, point):
            raise InputError(f"{found}; {cure}.")
        notes.append(Caution("unclear_replicates", f"{found}. They were averaged; {cure}."))
    return notes


def _recurs(values: "pd.Series[str]", point: "pd.Series[int]", rows: pd.DataFrame) -> bool:
    """Tell a factor, which splits time points the same way again and again, from a measurement."""
    codes = pd.Series(pd.factorize(values)[0], values.index)
    points = rows.assign(point=point).loc[values.index].drop_duplicates("point")
    levels = points["point"].map(codes.groupby(point).agg(frozenset))
    points = points.assign(levels=pd.factorize(levels)[0])
    recurs = pd.Series(False, points.index)
    for keys in (PERIOD, ["treatment", *WHEN]):
        alike = points.groupby([*keys, "levels"])["point"].transform("size")
        recurs |= (alike > 1) & (2 * alike >= points.groupby(keys)["point"].transform("size"))
    # Dates differ between subjects, but give each visit its own set of replicates.
    fewest = values.groupby([point, values]).size().groupby(level=0).min()
    in_sets = (levels.map(len) > 1) & (points["point"].map(fewest) > 1)
    recurs |= in_sets.groupby([points[key] for key in WHEN]).transform("mean") > 1 / 2
    return bool(recurs[levels.map(len) > 1].mean() >= 1 / 2)


def _counts_rows(values: "pd.Series[str]", point: "pd.Series[int]") -> bool:
    """Tell whether the values might only number the rows of each time point: 1, 2, 3 or a, b, c."""
    seen = {value.lower().removesuffix(".0") for value in values.unique()}
    runs = (range(len(seen)), range(1, len(seen) + 1), "abcdefghij"[: len(seen)])
    once_each = not pd.DataFrame({"value": values, "point": point[values.index]}).duplicated().any()
    return once_each and any(seen == set(map(str, run)) for run in runs)
