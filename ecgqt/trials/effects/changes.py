"""From ECGs to each time point's change from baseline, and each drug's design."""

from dataclasses import dataclass

import pandas as pd

from ecgqt._display import listed
from ecgqt.cautions import Caution
from ecgqt.trials.endpoints import (
    CROSSOVER,
    ENDPOINTS,
    NO_PLACEBO,
    PARALLEL,
    PERIOD,
    TIME_POINT,
)

LEAST_PAIRED_SHARE = 0.5  # of a drug's subjects, for a crossover; chosen by eye


@dataclass(frozen=True, eq=False)
class Arm:
    """A drug's time points after the dose, and those on placebo that they are set against.

    Each endpoint has the columns of its own name, ``baseline_`` and ``change_``.
    """

    drug: str
    design: str
    active: pd.DataFrame
    placebo: pd.DataFrame

    @property
    def endpoints(self) -> list[str]:
        """Those that have a change on the drug; QTcF in any case."""
        known = self.active.notna().any()
        return [name for name in ENDPOINTS if name == "qtcf" or known[f"change_{name}"]]

    def changes(self, endpoint: str) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return subjects x times of the change from baseline, on the drug and on placebo."""
        active, placebo = (
            points.groupby(["subject", "time_h"])[f"change_{endpoint}"].mean().unstack()
            for points in (self.active, self.placebo)
        )
        return active, placebo.reindex(columns=active.columns)


def time_points(ecgs: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Average the replicates, and return the time points after a dose with their changes."""
    names = {endpoint.column: name for name, endpoint in ENDPOINTS.items()}
    points = ecgs.groupby(TIME_POINT, sort=False)[[*names, "concentration"]].mean()
    points = points.rename(columns=names).reset_index()
    dosed = points[points["time_h"] > 0].reset_index(drop=True)
    baseline = _baselines(points[points["time_h"] <= 0], dosed, notes)
    change = dosed[list(ENDPOINTS)] - baseline
    dosed = pd.concat(
        [dosed, baseline.add_prefix("baseline_"), change.add_prefix("change_")], axis=1
    )

    counts = dosed.groupby(PERIOD, sort=False)[["qtcf", "baseline_qtcf"]].transform("count")
    for column, lack in (("baseline_qtcf", "at baseline"), ("qtcf", "after the dose")):
        if len(lacking := dosed[counts[column] == 0]):
            text = f"With no QTc {lack}, these give no change: {_subjects_on(lacking)}."
            notes.append(Caution("no_baseline" if column != "qtcf" else "no_result", text))
    if idle := sorted(set(points["subject"]) - set(dosed["subject"])):
        text = f"These subjects have only baseline ECGs, and give no change: {listed(idle)}."
        notes.append(Caution("no_result", text))
    return dosed


def _baselines(before: pd.DataFrame, dosed: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Return the baseline of each `dosed` point: its period's, or else a baseline day's."""

    def mean_by(points: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
        means = points.groupby(keys)[list(ENDPOINTS)].mean().reset_index()
        return dosed[keys].merge(means, how="left", on=keys)[list(ENDPOINTS)]

    baseline = mean_by(before, PERIOD)
    dosed_periods = pd.MultiIndex.from_frame(dosed[PERIOD])
    spare = before[~pd.MultiIndex.from_frame(before[PERIOD]).isin(dosed_periods)]
    if spare.empty:
        return baseline
    # A baseline day may be listed under its treatment, or under a name of its own.
    unassigned = spare[~spare["treatment"].isin(dosed["treatment"])]
    lacking = baseline["qtcf"].isna()
    for points, keys in ((spare, ["subject", "treatment"]), (unassigned, ["subject"])):
        baseline = baseline.mask(baseline["qtcf"].isna(), mean_by(points, keys), axis=0)
    if len(lent := dosed[lacking & baseline["qtcf"].notna()]):
        notes.append(f"The baseline comes from a period with no dose for: {_subjects_on(lent)}.")
    dosed_pairs = pd.MultiIndex.from_frame(dosed[["subject", "treatment"]])
    stopped = spare[~pd.MultiIndex.from_frame(spare[["subject", "treatment"]]).isin(dosed_pairs)]
    if len(stopped := stopped[stopped["treatment"].isin(dosed["treatment"])]):
        text = f"These have a baseline, but no ECG after the dose: {_subjects_on(stopped)}."
        notes.append(Caution("no_result", text))
    return baseline


def _subjects_on(points: pd.DataFrame) -> str:
    return listed(points["subject"] + " on " + points["treatment"])


def arms_of(points: pd.DataFrame, placebo: str | None, notes: list[str]) -> list[Arm]:
    """Tell each drug's design from which of its subjects also had placebo."""
    on_placebo = points[points["treatment"] == placebo]
    if on_placebo.empty:
        text = (
            "No ECG is on placebo, so each effect is a change from baseline, with the daily "
            "rhythm of QTc left in. If a treatment is the placebo, name it with --placebo."
        )
        notes.append(Caution("no_placebo", text))
    drugs = points[points["treatment"] != placebo].groupby("treatment", sort=False)
    return [_arm(str(drug), active, on_placebo, notes) for drug, active in drugs]


def _arm(drug: str, active: pd.DataFrame, placebo: pd.DataFrame, notes: list[str]) -> Arm:
    if placebo.empty:
        return Arm(drug, NO_PLACEBO, active, placebo)
    subjects, controls = set(active["subject"]), set(placebo["subject"])
    both = subjects & controls
    if len(both) < LEAST_PAIRED_SHARE * len(subjects) and controls - both:
        if both:
            notes.append(
                f"{drug} was taken as a parallel study, and its own subjects were left out of "
                f"its placebo group: {listed(sorted(both))}."
            )
        return Arm(drug, PARALLEL, active, placebo[~placebo["subject"].isin(both)])
    for unpaired, lack in ((subjects - both, "placebo"), (controls - both, drug)):
        if unpaired:
            notes.append(
                f"With no period on {lack}, these subjects are in no pair for {drug} by time "
                f"point, but stay in its concentration model: {listed(sorted(unpaired))}."
            )
    return Arm(drug, CROSSOVER, active, placebo)
