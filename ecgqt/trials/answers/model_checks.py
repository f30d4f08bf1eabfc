"""Check what a concentration model takes for granted: one line, no delay, every dose sampled."""

import math

import pandas as pd

from ecgqt._display import listed
from ecgqt._types import Floats
from ecgqt.cautions import Caution
from ecgqt.trials.effects.changes import Arm, mean_peak
from ecgqt.trials.effects.concentration import LEAST_SUBJECTS, SIGNIFICANT, Exposure
from ecgqt.trials.effects.model_tables import is_covered
from ecgqt.trials.endpoints import (
    LIMIT_MS,
    NO_PLACEBO,
    PERIOD,
    WHEN,
    is_among,
    row_of_most,
    times_of,
    when,
)

DELAY_H = 1.0  # Garnett 2018
NOTABLE_MS = 5.0  # Garnett 2018: a smaller effect shows no delay
DELAYED_TIME_POINTS = 3  # Garnett 2018
PLATEAU_SHARE = 0.9  # of the highest mean concentration; chosen by eye: it has not yet fallen
LEAST_PEAK_SHARE = 0.8  # of Cmax, at the times of the ECGs; clinical: the limit of bioequivalence


def sampling_notes(arm: Arm, endpoint: str) -> list[str]:
    """Say what the times and the concentrations leave unseen, for either analysis."""
    notes: list[str] = []
    if arm.design != NO_PLACEBO:
        alone = arm.active[~is_among(arm.active, arm.placebo, WHEN)]
        if len(alone := alone[alone.duplicated(WHEN, keep=False)]):  # one ECG is no nominal time
            text = (
                f"Placebo has no ECG at {times_of(alone)}, so the effect of {arm.drug} is unknown "
                "there; give both the same nominal times and days."
            )
            notes.append(Caution("unmatched_times", text))
    if math.isnan(arm.cmax):
        lack = "no concentration" if arm.samples.empty else "no concentration above zero"
        return [*notes, f"{arm.drug} has {lack}, and is judged by time point alone."]
    if arm.hides_doses:
        text = (
            f"The subjects' Cmax of {arm.drug} differ more than one dose explains, so it is judged "
            f"in those with the highest ({listed(arm.top.active['subject'])}). Give each row its "
            "dose, in a column of that name; if all had one dose, that column says so."
        )
        notes.append(Caution("mixed_doses", text))
    seen = mean_peak(arm.top.active.dropna(subset=endpoint))
    if seen < LEAST_PEAK_SHARE * arm.top.cmax:
        text = (
            f"The ECGs on {arm.drug} miss its peak: at their times it reaches "
            f"{arm.level_name(seen)}, of a Cmax of {arm.level_name(arm.top.cmax)}."
        )
        notes.append(Caution("peak_missed", text))
    return notes


def model_notes(
    arm: Arm, exposure: Exposure | None, effects: pd.DataFrame, top: pd.DataFrame
) -> list[str]:
    """Say what speaks against a drug's model, given its `effects` by time and its `top` dose's."""
    if math.isnan(arm.cmax):
        return []
    if exposure is None:
        return [
            f"{arm.drug} has no concentration model: it takes {LEAST_SUBJECTS} subjects with a "
            "change, and concentrations that vary apart from the treatment and the time."
        ]
    notes = _on_gaps(arm, exposure) + _on_shape(arm, exposure) + _on_delay(arm, exposure, top)
    if (fit := exposure.best.fit).simplified:
        notes.append(
            f"The concentration model was simplified to {fit.structure}: {fit.simplified}."
        )
    return notes + _on_misfit(arm, exposure, effects, top)


def _on_gaps(arm: Arm, exposure: Exposure) -> list[str]:
    notes: list[str] = []
    if len(unsampled := arm.active[arm.active["concentration"].isna()]):
        notes.append(
            f"Time points with no concentration ({len(unsampled)}) are left out of the model of "
            f"{arm.drug} only. The subjects: {listed(unsampled['subject'])}."
        )
    peaks = arm.samples.groupby("subject")["concentration"].max()
    if len(unexposed := peaks.index[peaks == 0]):
        notes.append(f"With no {arm.drug} in any sample, these have no Cmax: {listed(unexposed)}.")
    if not is_covered(exposure, arm.top.cmax):
        text = f"The model of {arm.drug} has no ECG near the Cmax of its highest dose."
        notes.append(Caution("beyond_model", text))
    elif len(unseen := _unsampled_at_peak(arm.top)):
        text = (
            f"The highest dose of {arm.drug} has no concentration at {times_of(unseen)}, where it "
            "may peak, so its Cmax is not known."
        )
        notes.append(Caution("beyond_model", text))
    return notes


def _unsampled_at_peak(arm: Arm) -> pd.DataFrame:
    """Return the times with only ECGs that lie beside a day's highest mean concentration."""
    points = pd.concat([arm.active, arm.samples])
    means = points[points["time_h"] > 0].groupby(WHEN, as_index=False)[["concentration"]].mean()
    days = means.groupby("day")["concentration"]
    highest = days.transform("max")
    beside = (days.shift(1) == highest) | (days.shift(-1) == highest)
    has_none = highest.isna() & (days.transform("size") > 1)
    return means[means["concentration"].isna() & (beside | has_none)]


def _on_shape(arm: Arm, exposure: Exposure) -> list[str]:
    if not exposure.curvature_p < SIGNIFICANT:
        return []
    instead = "An Emax model fits better, and takes its place"
    text = (
        f"The effect of {arm.drug} is not a straight line in its concentration (a squared term has "
        f"p = {exposure.curvature_p:.1g}). {instead if exposure.emax else 'Emax fits no better'}."
    )
    return [Caution("not_linear", text)]


def _on_delay(arm: Arm, exposure: Exposure, top: pd.DataFrame) -> list[str]:
    """Look for a late peak, as the white paper does, and test terms for what a late peak misses."""
    ending = "The model assumes no delay, and may understate the effect."
    levels = arm.top.active.groupby(WHEN, as_index=False)[["concentration"]].mean().dropna()
    for day, course in top.groupby("day"):
        of_day = levels[levels["day"] == day]
        if (course["estimate"] > NOTABLE_MS).sum() >= DELAYED_TIME_POINTS and len(of_day):
            peak = row_of_most(course, course["estimate"])
            drug_h, highest = row_of_most(of_day, of_day["concentration"])[
                ["time_h", "concentration"]
            ]
            then = of_day["concentration"][of_day["time_h"] == peak["time_h"]].max()
            if peak["time_h"] - drug_h >= DELAY_H and not then > PLATEAU_SHARE * highest:
                text = (
                    f"The effect of {arm.drug} peaks at {when(peak['day'], peak['time_h'])}, after "
                    f"its concentration ({drug_h:g} h). {ending}"
                )
                return [Caution("delay", text)]
    for sign, values in _lag_terms(exposure.regression.rows).items():
        term = exposure.further_term(values, robust=True)
        if term and term.estimate > 0 and term.p < SIGNIFICANT:
            text = f"The effect of {arm.drug} {sign} (p = {float(term.p):.1g}). {ending}"
            return [Caution("delay", text)]
    return []


def _lag_terms(rows: pd.DataFrame) -> dict[str, Floats]:
    in_order = rows.sort_values(WHEN)
    so_far = in_order.groupby(PERIOD)["concentration"].cummax().reindex(rows.index)
    on_last_day = rows["day"] == rows["day"][rows["active"] == 1].max()
    terms = {"outlasts its concentration": so_far - rows["concentration"]}
    if rows["day"].nunique() > 1:
        terms["grows from day to day at like concentrations"] = rows["concentration"] * on_last_day
    return {sign: values.to_numpy() for sign, values in terms.items()}


def _on_misfit(arm: Arm, exposure: Exposure, effects: pd.DataFrame, top: pd.DataFrame) -> list[str]:
    """Say if the time points reach the limit where the model stays under it."""
    # Among the many small groups of lower doses, some estimate reaches it by chance.
    telling = pd.concat([top, effects[effects["lower"] > NOTABLE_MS]])
    over = telling[telling["estimate"] >= LIMIT_MS]
    if over.empty or not exposure.best.at(arm.top.cmax).upper < LIMIT_MS:
        return []
    peak = row_of_most(over, over["estimate"])
    text = (
        f"The effect of {arm.drug} is {peak['estimate']:.1f} ms at {arm.place(peak)}, which its "
        "concentration does not explain."
    )
    return [Caution("poor_fit", text)]
