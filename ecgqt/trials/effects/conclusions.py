"""Whether a trial excludes an effect of 10 ms, in plain words."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from ecgqt._display import listed
from ecgqt.cautions import Caution
from ecgqt.trials.endpoints import ENDPOINTS, LIMIT_MS, NO_PLACEBO, row_of_most

EXCLUDED = "excluded"
NOT_EXCLUDED = "not excluded"
UNCERTAIN = "uncertain"
# With any of these, bounds under the limit do not settle the question.
UNDERMINING = ("lost_on_drug", "no_sensitivity", "long_qt_hidden", "other_leads")
UNDERMINING_ONE = {"qtcf": ("rate_change",), "qtci": ("outside_fit", "steady_rate")}


class Conclusion(NamedTuple):
    """The answer for one drug, a sentence for each analysis, and the drug's own notes."""

    treatment: str
    endpoint: str
    design: str
    answer: str
    headline: str
    evidence: list[str]
    notes: list[str]


class Finding(NamedTuple):
    """What one analysis says."""

    excludes: bool
    text: str


def conclude(
    effects: pd.DataFrame, model: Mapping[str, Any] | None, own: list[str], shared: list[str]
) -> Conclusion:
    """Judge a drug by its `effects` by time, its row of concentration.csv, and the notes."""
    drug, endpoint, design = effects[["treatment", "endpoint", "design"]].iloc[0]
    findings = [finding_by_time(effects), *([_by_concentration(model)] if model else [])]
    codes = [note.code for note in [*own, *shared] if isinstance(note, Caution)]
    against = [code for code in codes if code in (*UNDERMINING, *UNDERMINING_ONE[endpoint])]
    kind = "A change from baseline" if design == NO_PLACEBO else "An effect"
    subject = f"{kind} of {LIMIT_MS:g} ms in {ENDPOINTS[endpoint].label}"
    if not any(finding.excludes for finding in findings):
        answer, headline = NOT_EXCLUDED, f"{subject} is not excluded."
    elif not all(finding.excludes for finding in findings):
        which = "by time point" if findings[0].excludes else "by concentration"
        answer, headline = UNCERTAIN, f"{subject} is excluded {which}, but not by both analyses."
    elif against:
        answer = UNCERTAIN
        headline = (
            f"{subject} cannot be excluded with confidence: the bounds are under it, but see the "
            f"cautions ({listed(against)})."
        )
    else:
        answer, headline = EXCLUDED, f"{subject} is excluded."
    evidence = [finding.text for finding in findings]
    return Conclusion(drug, endpoint, design, answer, headline, evidence, own)


def finding_by_time(effects: pd.DataFrame) -> Finding:
    """Say whether the upper bound is under the limit at every time point."""
    label = ENDPOINTS[effects["endpoint"].iloc[0]].label
    known = effects.dropna(subset="upper")
    if known.empty:
        return Finding(False, f"No time point has enough subjects for an interval of {label}.")
    peak, highest = (row_of_most(known, known[name]) for name in ("estimate", "upper"))
    text = (
        f"By time point, the highest change in {label} is {_interval(peak)}, at "
        f"{peak['time_h']:g} h, in {peak['n']} subjects."
    )
    if highest["time_h"] != peak["time_h"]:
        text += (
            f" The highest upper bound is {highest['upper']:.1f} ms, at {highest['time_h']:g} h."
        )
    if (lowest := known["estimate"].min()) < -abs(peak["estimate"]):
        text += f" The lowest change is {lowest:.1f} ms."
    unknown = effects["time_h"][effects["upper"].isna()]
    if len(unknown):
        text += f" There are too few subjects at {listed(f'{time:g}' for time in unknown)} h."
    return Finding(highest["upper"] < LIMIT_MS and unknown.empty, text)


def _by_concentration(model: Mapping[str, Any]) -> Finding:
    def level(name: str) -> str:
        return f"{float(f'{model[name]:.4g}'):g} {model['unit']}".strip()

    text = f"At the geometric mean Cmax of {level('cmax')}, the model gives {_interval(model)}."
    if model["reaches_10_ms"] == 0:
        text += f" Its upper bound is over {LIMIT_MS:g} ms from the lowest concentrations on."
    elif model["reaches_10_ms"] > 0:
        text += f" Its upper bound reaches {LIMIT_MS:g} ms at {level('reaches_10_ms')}."
    else:
        text += f" Its upper bound stays under {LIMIT_MS:g} ms at every concentration seen."
    paired_over = model["paired_upper"] >= LIMIT_MS
    if paired_over and model["upper"] < LIMIT_MS:
        text += (
            " But fitted to each subject's own difference from placebo, the upper bound at Cmax "
            f"is {model['paired_upper']:.1f} ms."
        )
    return Finding(model["upper"] < LIMIT_MS and not paired_over, text)


def _interval(row: "Mapping[str, Any] | pd.Series[Any]") -> str:
    return f"{row['estimate']:.1f} ms (90% interval {row['lower']:.1f} to {row['upper']:.1f})"
