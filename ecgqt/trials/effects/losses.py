"""The ECGs that have no QTc, and those whose QTc most needs a look."""

import numpy as np
import pandas as pd
from scipy.stats import hypergeom

from ecgqt.cautions import Caution
from ecgqt.trials.endpoints import PERIOD, TIME_POINT, WHEN, is_dosed, row_of_most, when
from ecgqt.waves.validate.t_wave_notes import DOUBTFUL

UNLIKELY = 0.05  # by definition: the p-value of Fisher's one-sided test
LARGE_EXCESS_SHARE = 0.05  # of the ECGs on drug, which matters in any trial; chosen by eye
FAR_MS = 20.0  # about four SDs of QTcF among the replicates of Johannesen 2014


def count_withheld(ecgs: pd.DataFrame) -> pd.DataFrame:
    """Return withheld.csv: for each treatment, dose and time, what was listed and what was lost."""
    points = ecgs.assign(lost=ecgs["qtcf_ms"].isna()).groupby(TIME_POINT)["lost"]
    each = pd.DataFrame({"ecgs": points.size(), "withheld": points.sum(), "time_points": 1})
    each["time_points_lost"] = each["withheld"] == each["ecgs"]
    table = each.groupby(["treatment", "dose", *WHEN]).sum().reset_index()
    periods = ecgs[is_dosed(ecgs)].drop_duplicates([*PERIOD, "dose"]).groupby(["treatment", "dose"])
    expected = table.join(periods.size().rename("periods"), on=["treatment", "dose"])["periods"]
    unlisted = (expected.fillna(0) - table["time_points"]).clip(lower=0).astype(int)
    columns = ["treatment", "time_h", *each.columns, "time_points_unlisted", "dose", "day"]
    return table.assign(time_points_unlisted=unlisted)[columns]


def loss_notes(withheld: pd.DataFrame, drug: str, placebo: str | None) -> list[str]:
    """Warn if more ECGs are withheld on `drug`, or on its highest dose, than without drug."""
    dosed = is_dosed(withheld)
    on_drug = withheld[dosed & (withheld["treatment"] == drug)]
    free = withheld[~dosed | (withheld["treatment"] == placebo)]
    notes: list[str] = []
    if unlisted := on_drug["time_points_unlisted"].sum():
        notes.append(f"The table has no row for {unlisted} of the time points on {drug}.")
    if free.empty:
        return notes
    highest = on_drug[on_drug["dose"] == on_drug["dose"].max()]
    return notes + (
        _excess_notes(on_drug, free, drug)
        or _excess_notes(highest, free, f"the highest dose of {drug}")
    )


def _excess_notes(on_drug: pd.DataFrame, free: pd.DataFrame, name: str) -> list[str]:
    (lost, listed), (lost_free, listed_free) = (
        (part["withheld"].sum(), part["ecgs"].sum()) for part in (on_drug, free)
    )
    excess = lost / listed - lost_free / listed_free
    # Replicates are lost together, so the test counts time points.
    points, free_points = on_drug["time_points"].sum(), free["time_points"].sum()
    gone, free_gone = round(points * lost / listed), round(free_points * lost_free / listed_free)
    chance = hypergeom.sf(gone - 1, points + free_points, gone + free_gone, points)
    if excess < LARGE_EXCESS_SHARE and chance >= UNLIKELY:
        return []
    worst = row_of_most(on_drug, on_drug["withheld"])
    text = (
        f"More ECGs are withheld on {name} ({lost} of {listed}, most at "
        f"{when(worst['day'], worst['time_h'])}) than without drug ({lost_free} of {listed_free}). "
        "The longest QTs are the hardest to measure, so the effect may be understated; look at "
        "those ECGs."
    )
    return [Caution("lost_on_drug", text)]


def with_looks(ecgs: pd.DataFrame) -> pd.DataFrame:
    """Add how far each ECG lies from its replicates, and why it needs a look, if it does."""
    qtcf = ecgs["qtcf_ms"].to_numpy()
    apart = np.full(len(ecgs), np.nan)
    for rows in map(np.asarray, ecgs.groupby(TIME_POINT).indices.values()):
        known = rows[np.isfinite(qtcf[rows])]
        if len(known) > 1:  # of two, either may be the wrong one
            gaps = qtcf[known] - np.median(qtcf[known])
            apart[known] = gaps if len(known) > 2 else 2 * gaps
    looks = []
    for gap, doubt, cautions in zip(apart, ecgs["doubt"], ecgs["cautions"], strict=True):
        reasons = [f"{gap:+.0f} ms from its replicates"] if abs(gap) > FAR_MS else []
        reasons += ["doubtful T end"] if doubt > DOUBTFUL else []
        looks.append("; ".join([*reasons, *cautions.split()]))
    return ecgs.assign(from_replicates_ms=apart, look=looks)


def most_in_need(ecgs: pd.DataFrame) -> pd.DataFrame:
    """Return the ECGs that need a look, the worst first."""
    flagged = ecgs[ecgs["look"] != ""]
    by_replicates = flagged["from_replicates_ms"].abs().fillna(0) / FAR_MS
    need = by_replicates + flagged["doubt"].fillna(0) / DOUBTFUL + (flagged["cautions"] != "")
    return flagged.loc[need.sort_values(ascending=False, kind="stable").index]
