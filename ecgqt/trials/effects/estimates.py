"""Run every analysis of a trial on its ECGs, and hold the results."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ecgqt._display import labelled, listed, printable
from ecgqt._plain import plain
from ecgqt.cautions import Caution
from ecgqt.trials.effects import assumptions, concentration, losses
from ecgqt.trials.effects.by_time import (
    CONTROL_LIMIT_MS,
    Sensitivity,
    assay_sensitivity,
    effects_by_time,
)
from ecgqt.trials.effects.changes import Arm, arms_of, time_points
from ecgqt.trials.effects.concentration import Exposure, fit_exposure
from ecgqt.trials.effects.conclusions import Conclusion, conclude, finding_by_time
from ecgqt.trials.effects.outliers import count_outliers
from ecgqt.trials.endpoints import ENDPOINTS
from ecgqt.trials.inputs.signals import Ecgs
from ecgqt.trials.inputs.trial_table import TrialTable

LEAST_QTCI_SHARE = 0.8  # of a drug's changes in QTcF, for QTcI to give the answer; chosen by eye


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Trial:
    """What `trial` found. The tables are those of its files, so intervals are in ms.

    Attributes
    ----------
    conclusions : dict
        For each drug, its `answer` ("excluded", "not excluded" or "uncertain"), the `endpoint`
        that it rests on, and a `headline` and `evidence` in words.
    by_time, concentration : pandas.DataFrame
        Each drug's effect on each endpoint with its 90% interval: at each time point, and at the
        geometric mean Cmax.
    outliers, withheld : pandas.DataFrame
        The counts of long QTc and large changes, and of ECGs without a QTc.
    ecgs : pandas.DataFrame
        One row an ECG: its intervals and where it came from, or why it has none.
    corrections : pandas.DataFrame
        Each subject's own correction; empty without long recordings.
    flatness : pandas.DataFrame
        The slope of each QTc on RR, without drug.
    failed : dict
        The error of each recording that could not be measured.
    settings : dict
    files : tuple of Path
        Where the results were written.
    """

    conclusions: dict[str, Conclusion]
    by_time: pd.DataFrame
    concentration: pd.DataFrame
    outliers: pd.DataFrame
    withheld: pd.DataFrame
    ecgs: pd.DataFrame
    corrections: pd.DataFrame
    flatness: pd.DataFrame
    failed: dict[str, str]
    settings: dict[str, Any]
    files: tuple[Path, ...] = ()
    _shared_notes: list[str]
    _exposures: dict[tuple[str, str], Exposure]
    _arms: dict[str, Arm]
    _drug_free: pd.DataFrame

    @property
    def notes(self) -> tuple[str, ...]:
        """Every remark and caution, on the trial and on each drug."""
        return tuple(map(str, self._notes))

    @property
    def cautions(self) -> tuple[Caution, ...]:
        """The notes that bear on whether the results may be used, with a `code` and a `text`."""
        return tuple(note for note in self._notes if isinstance(note, Caution))

    @property
    def _notes(self) -> list[str]:
        own = (note for conclusion in self.conclusions.values() for note in conclusion.notes)
        return [*self._shared_notes, *own]

    def to_dict(self) -> dict[str, Any]:
        """Return the answers, the cautions, the notes and the settings as plain values."""
        answers = {
            drug: {name: value for name, value in found._asdict().items() if name != "treatment"}
            for drug, found in self.conclusions.items()
        }
        cautions = [caution.to_dict() for caution in self.cautions]
        rest = {"notes": self.notes, "failed": self.failed, "settings": self.settings}
        return plain({"conclusions": answers, "cautions": cautions, **rest})

    def __repr__(self) -> str:
        answers = (f"{drug} {found.answer}" for drug, found in self.conclusions.items())
        return f"<Trial: 10 ms for {listed(answers)}; cautions: {len(self.cautions)}>"

    def __str__(self) -> str:
        def lines(notes: list[str]) -> list[str]:
            return [labelled("Caution" if isinstance(n, Caution) else "Note", n) for n in notes]

        parts = []
        for drug, found in self.conclusions.items():
            parts += [f"{printable(drug)} ({found.design})", labelled("Answer", found.headline)]
            parts += [*(labelled("", text) for text in found.evidence), *lines(found.notes), ""]
        return "\n".join([*parts, *lines(self._shared_notes)]).rstrip()


def estimate_effects(table: TrialTable, measured: Ecgs, settings: dict[str, Any]) -> Trial:
    """Analyse the `measured` ECGs of a `table`."""
    ecgs = losses.with_looks(measured.table)
    notes = [*table.notes, *measured.notes]
    notes += assumptions.correction_notes(measured.corrections, ecgs)
    points = time_points(ecgs, notes)
    arms = {arm.drug: arm for arm in arms_of(points, table.placebo, notes)}
    pairs = [(drug, endpoint) for drug, arm in arms.items() for endpoint in arm.endpoints]
    effects = {(drug, endpoint): effects_by_time(arms[drug], endpoint) for drug, endpoint in pairs}
    fitted = {(drug, endpoint): fit_exposure(arms[drug], endpoint) for drug, endpoint in pairs}
    exposures = {pair: exposure for pair, exposure in fitted.items() if exposure}
    models = {
        (drug, endpoint): dict.fromkeys(concentration.COLUMNS, math.nan)
        | exposure.to_row(endpoint)
        | {"treatment": drug, "unit": table.concentration_units[drug]}
        for (drug, endpoint), exposure in exposures.items()
    }
    withheld = losses.count_withheld(ecgs)
    if lost := withheld["withheld"].sum():
        notes.append(f"{lost} of the {len(ecgs)} ECGs have no QTc; ecgs.csv says why.")
    if measured.reviewed:
        notes.append(f"Recordings that include a reviewer's edits: {measured.reviewed}.")
    if control := settings["positive_control"]:
        tested = effects[control, _primary(arms[control])]
        notes.append(_on_sensitivity(assay_sensitivity(tested, settings["control_times"])))

    conclusions = {}
    for drug, arm in arms.items():
        primary = drug, _primary(arm)
        own = losses.loss_notes(withheld, drug, table.placebo)
        if (drug, "hr") in effects:
            own += assumptions.rate_notes(effects[drug, "hr"], *primary)
        if primary[1] == "qtci":
            on_drug = ecgs[(ecgs["treatment"] == drug) & (ecgs["time_h"] > 0)]
            own += assumptions.outside_notes(on_drug, drug)
            own.append(finding_by_time(effects[drug, "qtcf"]).text)
        own += assumptions.model_notes(arm, exposures.get(primary), effects[primary])
        own += _on_simplifying(exposures.get(primary))
        conclusions[drug] = conclude(effects[primary], models.get(primary), own, notes)

    drug_free = measured.drug_free
    if drug_free.empty:
        drug_free = ecgs[(ecgs["time_h"] <= 0) | (ecgs["treatment"] == table.placebo)]
    flatness = assumptions.flatness(drug_free)
    notes += assumptions.slope_notes(flatness, {each.endpoint for each in conclusions.values()})
    found = {"placebo": table.placebo, "t_end": measured.t_end, "reviewed": measured.reviewed}
    return Trial(
        conclusions=conclusions,
        by_time=pd.concat(effects.values(), ignore_index=True),
        concentration=pd.DataFrame(models.values(), columns=concentration.COLUMNS),
        outliers=count_outliers(points, measured.t_end),
        withheld=withheld,
        ecgs=ecgs,
        corrections=measured.corrections,
        flatness=flatness,
        failed=measured.failed,
        settings=settings | found,
        _shared_notes=notes,
        _exposures=exposures,
        _arms=arms,
        _drug_free=drug_free,
    )


def _primary(arm: Arm) -> str:
    """QTcI where nearly every change has one. The choice never looks at the effect."""
    qtcf, qtci = arm.active[["change_qtcf", "change_qtci"]].count()
    return "qtci" if qtci and qtci >= LEAST_QTCI_SHARE * qtcf else "qtcf"


def _on_sensitivity(test: Sensitivity) -> str:
    if math.isnan(test.lower):
        text = f"Assay sensitivity is not shown: too few subjects have a QTc on {test.treatment}."
        return Caution("no_sensitivity", text)
    text = (
        f"Assay sensitivity is {'shown' if test.shown else 'not shown'}: the best lower bound of "
        f"{test.treatment} on {ENDPOINTS[test.endpoint].label} is {test.lower:.1f} ms, at "
        f"{test.best_time_h:g} h, and it must exceed {CONTROL_LIMIT_MS:g} ms. That is with "
        f"Bonferroni's allowance for testing at {listed(f'{t:g}' for t in test.times_h)} h."
    )
    return text if test.shown else Caution("no_sensitivity", text)


def _on_simplifying(exposure: Exposure | None) -> list[str]:
    if not (exposure and (fit := exposure.line.fit).simplified):
        return []
    return [f"The concentration model was simplified to {fit.structure}: {fit.simplified}."]
