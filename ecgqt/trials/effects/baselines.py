"""The drug-free value from which each time point's change is measured."""

import pandas as pd

from ecgqt._display import listed
from ecgqt.errors import InputError
from ecgqt.trials.endpoints import ENDPOINTS, PERIOD, WHEN, is_among, periods_of, times_of

TIME_MATCHED = "time-matched"
PRE_DOSE = "pre-dose"
DAY_MEAN = "day-mean"
BASELINES = {  # in the order of preference
    TIME_MATCHED: "the same time on the baseline day",
    PRE_DOSE: "the mean of the time points before the first dose",
    DAY_MEAN: "the mean of the baseline day",
}
DAY_H = 24.0  # by definition
DAY_BEFORE_H = -12.0  # chosen by eye: an earlier time point lies on a baseline day
CLOCK_DECIMALS = 1  # of an hour; numerical: -23.67 h and 0.33 h are one time of day
LEAST_SERVED_SHARE = 0.8  # of the time points that some baseline serves; chosen by eye
LEAST_MATCHED_SHARE = 0.5  # of the nominal times; chosen by eye: fewer match by chance
_VALUES = list(ENDPOINTS)


def baselines_of(
    dosed: pd.DataFrame, free: pd.DataFrame, asked: str | None, notes: list[str]
) -> pd.DataFrame:
    """Return the baseline of each `dosed` point and its ``kind``, from the drug-`free` points.

    A nominal time has one kind on every treatment. The kinds differ by the daily rhythm of QTc,
    which placebo takes out only if it was measured alike.
    """
    dosed, free = (
        points.assign(clock=points["time_h"].round(CLOCK_DECIMALS).mod(DAY_H).round(CLOCK_DECIMALS))
        for points in (dosed, free)
    )
    earlier = free["day"] < 1
    counts_back = bool((free["time_h"][~earlier] <= DAY_BEFORE_H).any())
    found = {
        TIME_MATCHED: _means(dosed, free[earlier | counts_back], by=["clock"]),
        PRE_DOSE: _means(dosed, free[~earlier], by=[]),
        DAY_MEAN: _means(dosed, free[earlier], by=[]),
    }
    served = pd.DataFrame({kind: means["qtcf"].notna() for kind, means in found.items()})
    if asked and not served[asked].any():
        raise InputError(
            f"No time point has a {asked} baseline; list its ECGs, or leave --baseline out."
        )
    kinds = pd.Series(asked, dosed.index) if asked else _kinds(dosed, served)
    chosen = pd.concat([means[kinds == kind] for kind, means in found.items()]).sort_index()
    chosen["kind"] = kinds.where(chosen["qtcf"].notna(), "")
    if len(lent := dosed[chosen["is_lent"]]):
        notes.append(
            "The baseline comes from a period with no dose, or another period, for: "
            f"{periods_of(lent)}."
        )
    notes += _on_kinds(dosed, chosen["kind"], free)
    return chosen.drop(columns="is_lent")


def _means(dosed: pd.DataFrame, free: pd.DataFrame, *, by: list[str]) -> pd.DataFrame:
    """Return for each `dosed` point its own period's mean, or else the nearest that can serve."""

    def mean_by(points: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
        means = points.groupby([*keys, *by])[_VALUES].mean().reset_index()
        return dosed[[*keys, *by]].merge(means, how="left", on=[*keys, *by])[_VALUES]

    baseline = mean_by(free, PERIOD)
    lacking = baseline["qtcf"].isna()
    if lacking.any() and len(free):
        spare = free[~is_among(free, dosed, PERIOD)]
        starts_late = dosed.groupby(PERIOD)["day"].transform("min") > 1
        # A baseline day may be listed under its treatment, a name of its own, or another period.
        for other in (
            mean_by(spare, ["subject", "treatment"]),
            mean_by(spare[~spare["treatment"].isin(dosed["treatment"])], ["subject"]),
            mean_by(free[free["day"] < 1], ["subject"]),
            mean_by(free, ["subject"]).where(starts_late, axis=0),
        ):
            baseline = baseline.mask(baseline["qtcf"].isna(), other, axis=0)
    return baseline.assign(is_lent=lacking & baseline["qtcf"].notna())


def _kinds(dosed: pd.DataFrame, served: pd.DataFrame) -> "pd.Series[str]":
    """Choose for each nominal time the first kind that nearly all on each treatment have."""
    time = dosed.groupby(WHEN).ngroup()
    if served[TIME_MATCHED].groupby(dosed["time_h"]).any().mean() < LEAST_MATCHED_SHARE:
        served = served.assign(**{TIME_MATCHED: False})
    counts = served.groupby([time, dosed["treatment"]]).sum()
    shares = counts.div(counts.max(axis=1), axis=0).groupby(level=0).min().fillna(0)
    return time.map(shares.clip(upper=LEAST_SERVED_SHARE).idxmax(axis=1))


def _on_kinds(dosed: pd.DataFrame, kinds: "pd.Series[str]", free: pd.DataFrame) -> list[str]:
    used = [kind for kind in BASELINES if (kinds == kind).any()]
    if not used:
        return []
    text = f"The baseline is {used[0]}: {BASELINES[used[0]]}."
    for kind in used[1:]:
        text += f" At {times_of(dosed[kinds == kind])} it is {BASELINES[kind]}."
    if used == [PRE_DOSE] and (free["day"] < 1).any():
        days = listed(sorted(free["day"][free["day"] < 1]))
        text += f" The ECGs of day {days} are not part of it."
    if PRE_DOSE not in used and (free["day"] == 1).any() and (free["day"] < 1).any():
        text += " The pre-dose ECGs of day 1 are not part of it."
    return [text]
