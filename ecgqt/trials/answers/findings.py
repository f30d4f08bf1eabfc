"""What each analysis says of a drug, and whether its own checks let it count."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd
from scipy.special import stdtrit

from ecgqt._types import Floats
from ecgqt.cautions import codes_among
from ecgqt.trials.effects.changes import Arm
from ecgqt.trials.effects.concentration import Exposure
from ecgqt.trials.effects.model_tables import is_covered
from ecgqt.trials.endpoints import ENDPOINTS, LIMIT_MS, TAIL, row_of_most, times_of

BY_TIME = "time"
BY_CONCENTRATION = "concentration"
ANALYSES = {BY_TIME: "by time point", BY_CONCENTRATION: "by concentration"}
# With any of these cautions, that analysis does not count.
AGAINST_TIME = ("peak_missed",)
AGAINST_MODEL = (
    "delay",
    "not_linear",
    "poor_fit",
    "beyond_model",
    "mixed_units",
    "unmatched_times",
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Evidence:
    """All that bears on one drug's answer, for the QTc that it rests on."""

    arm: Arm
    endpoint: str
    effects: pd.DataFrame  # by time point, at every dose
    top: pd.DataFrame  # the same, for `arm.top`
    exposure: Exposure | None
    named: Sequence[float]  # concentrations at which the user wants it judged
    notes: list[str]  # the drug's own
    beside: list[str]  # its large effects on the rest of the ECG

    def faults(self, codes: Sequence[str]) -> list[str]:
        """Return those of `codes` that the drug's cautions have."""
        return [code for code in codes_among(self.notes) if code in codes]

    @property
    def model_faults(self) -> list[str]:
        """The cautions against the concentration model. Emax mends a line that was rejected."""
        mended = "not_linear" if self.exposure and self.exposure.emax else ""
        return [code for code in self.faults(AGAINST_MODEL) if code != mended]


class Finding(NamedTuple):
    """What one analysis says, and the codes of the cautions that keep it from counting."""

    analysis: str
    excludes: bool
    text: str
    faults: list[str]

    @property
    def counts(self) -> bool:
        """Whether its own checks let it exclude an effect."""
        return not self.faults


def findings_of(evidence: Evidence) -> list[Finding]:
    """Return the finding by time point, and that by concentration if there is a model."""
    arm = evidence.arm
    excludes, text = by_time(arm, evidence.effects)
    if arm.hides_doses:
        top_excludes, top_text = by_time(arm.top, evidence.top, "In those with the highest Cmax")
        excludes, text = excludes and top_excludes, f"{text} {top_text}"
    findings = [Finding(BY_TIME, excludes, text, evidence.faults(AGAINST_TIME))]
    if evidence.exposure:
        excludes, text = _by_concentration(arm, evidence.exposure)
        findings.append(Finding(BY_CONCENTRATION, excludes, text, evidence.model_faults))
    return findings


def by_time(arm: Arm, effects: pd.DataFrame, opening: str = "By time point") -> tuple[bool, str]:
    """Tell whether the upper bound is under the limit at every time point, and say so."""
    known = effects.dropna(subset="upper")
    if known.empty:
        return False, f"{opening}, too few subjects have a change from baseline for an interval."
    peak, highest = (row_of_most(known, known[name]) for name in ("estimate", "upper"))
    text = (
        f"{opening}, the highest change in {ENDPOINTS[peak['endpoint']].label} is "
        f"{interval(peak['estimate'], peak['lower'], peak['upper'])}, at {arm.place(peak)}, in "
        f"{peak['n']} subjects."
    )
    if arm.place(highest) != arm.place(peak):
        text += f" The highest upper bound is {highest['upper']:.1f} ms, at {arm.place(highest)}."
    if (lowest := known["estimate"].min()) < -abs(peak["estimate"]):
        text += f" The lowest change is {lowest:.1f} ms."
    unknown = effects[effects["upper"].isna()]
    if len(unknown):
        text += f" There are too few subjects at {times_of(unknown)}."
    return highest["upper"] < LIMIT_MS and unknown.empty, text


def _by_concentration(arm: Arm, exposure: Exposure) -> tuple[bool, str]:
    parts = {math.nan: arm.top} if arm.hides_doses else arm.by_dose
    covered = {dose: part for dose, part in parts.items() if is_covered(exposure, part.cmax)}
    if not covered:
        return False, "The model does not reach Cmax."
    bounds = {dose: _bounds(exposure, part.cmax, part.peaks) for dose, part in covered.items()}
    dose = max(bounds, key=lambda dose: max(bounds[dose].values()))
    cmax, whose = covered[dose].cmax, " in those with the highest" if arm.hides_doses else ""
    if len(parts) > 1:
        whose = f" after {arm.dose_name(dose)}, the dose with the highest bound"
    excludes, prediction = _prediction(exposure, cmax, bounds[dose])
    text = f"At the geometric mean Cmax of {arm.level_name(cmax)}{whose}, {prediction}"
    lowest = arm.active["concentration"].min() if exposure.emax else 0.0  # Emax is wild below them
    reaches = exposure.best.reaches_limit(exposure.highest, lowest=lowest)
    if reaches == 0:
        text += f" Its upper bound is over {LIMIT_MS:g} ms from the lowest concentrations on."
    elif reaches > 0:
        text += f" Its upper bound reaches {LIMIT_MS:g} ms at {arm.level_name(reaches)}."
    else:
        text += f" Its upper bound stays under {LIMIT_MS:g} ms at every concentration seen."
    return excludes, text


def at_named(evidence: Evidence, level: float) -> tuple[bool | None, str]:
    """Tell whether the limit is excluded at a concentration; None if no model can tell."""
    exposure, opening = evidence.exposure, f"At {evidence.arm.level_name(level)}, as asked"
    if exposure and not is_covered(exposure, level):
        highest = evidence.arm.level_name(exposure.highest)
        return None, f"{opening}, nothing can be said: the concentrations seen end at {highest}."
    if exposure is None or evidence.model_faults:
        return None, f"{opening}, nothing can be said: no model counts."
    excludes, prediction = _prediction(exposure, level, _bounds(exposure, level))
    return excludes, f"{opening}, {prediction}"


def _bounds(exposure: Exposure, level: float, peaks: Floats | None = None) -> dict[str, float]:
    """Return each upper bound at `level` that must be under the limit, by what it allows for.

    The white paper takes Cmax as known, and its model of the errors as true. But the mean effect
    is that at the arithmetic mean of the `peaks`, and a few subjects' may fall short by chance.
    """
    models = {"": exposure.best, "each subject's own difference from placebo": exposure.paired_best}
    bounds = {name: float(model.at(level).upper) for name, model in models.items() if model}
    unsure = 0.0
    if peaks is not None and len(peaks) > 1:
        level = max(peaks.mean(), level)
        unsure = stdtrit(len(peaks) - 1, 1 - TAIL) * peaks.std(ddof=1) / math.sqrt(len(peaks))
    effect = exposure.best.at(level, robust=True)
    rise = max(float(exposure.best.at(level + unsure).estimate - effect.estimate), 0.0)
    bounds["how much the subjects differ"] = float(effect.estimate) + math.hypot(
        effect.margin, rise
    )
    return bounds


def _prediction(exposure: Exposure, level: float, bounds: dict[str, float]) -> tuple[bool, str]:
    line = exposure.line.at(level)
    text = f"the model gives {interval(line.estimate, line.lower, line.upper)}."
    if exposure.emax:
        emax = exposure.emax.at(level)
        text += (
            f" With Emax for its line, it gives {interval(emax.estimate, emax.lower, emax.upper)}."
        )
    worst = max(bounds, key=bounds.__getitem__)
    if bounds[""] < LIMIT_MS <= bounds[worst]:
        text += f" But allowing for {worst}, the upper bound is {bounds[worst]:.1f} ms."
    return bounds[worst] < LIMIT_MS, text


def interval(estimate: Any, lower: Any, upper: Any, unit: str = "ms") -> str:
    """Word an effect with its bounds."""
    return f"{estimate:.1f} {unit} (90% interval {lower:.1f} to {upper:.1f})"
