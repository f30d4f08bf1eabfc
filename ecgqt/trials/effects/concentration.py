"""A drug's effect as a line in its concentration: the white paper's model (Garnett 2018)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from ecgqt._types import Floats
from ecgqt.trials.effects.changes import Arm
from ecgqt.trials.effects.mixed_model import Contrast, MixedFit, fit_mixed
from ecgqt.trials.endpoints import CORRECTED, CROSSOVER, LIMIT_MS, NO_PLACEBO, PERIOD

LEAST_SUBJECTS = 3  # on the drug; chosen by eye: fewer show nothing of how slopes vary
SEARCH_POINTS = 200  # numerical: over the concentrations seen
COLUMNS = [
    *["treatment", "endpoint", "slope", "cmax", "estimate", "lower", "upper", "df", "se"],
    *["slope_lower", "slope_upper", "intercept", "unit", "reaches_10_ms", "n", "subjects"],
    *["model", "simplified", "curvature_p", "paired_estimate", "paired_lower", "paired_upper"],
]
# The first two fixed terms of every model here are those of the effect.
_OFFSET = 0  # by definition
_SLOPE = 1  # by definition


@dataclass(frozen=True, eq=False)
class Line:
    """A fitted model, whose concentrations were divided by `scale`."""

    fit: MixedFit
    scale: float

    def at(self, concentration: float | Floats) -> Contrast:
        """Return the drug's effect there."""
        weights = np.zeros((*np.shape(concentration), len(self.fit.beta)))
        weights[..., _OFFSET], weights[..., _SLOPE] = 1.0, concentration / self.scale
        return self.fit.contrast(weights)

    def term(self, place: int) -> Contrast:
        """Return one fixed term, with concentration in units of `scale`."""
        return self.fit.contrast(np.eye(len(self.fit.beta))[place])


@dataclass(frozen=True, eq=False, kw_only=True)
class Exposure:
    """One drug's model for one endpoint.

    `rows` are the time points fitted. Their ``effect`` is the change from baseline, less what the
    model puts down to the time of day and the baseline.
    """

    line: Line
    rows: pd.DataFrame
    cmax: float
    paired: Line | None  # of each subject's own difference from placebo
    curvature_p: float

    def reaches_limit(self) -> float:
        """Return the least concentration seen at which the upper bound is 10 ms, or NaN."""

        def excess(concentration: float | Floats) -> Floats:
            effect = self.line.at(concentration)
            return effect.estimate + effect.margin - LIMIT_MS

        grid = np.linspace(0, self.rows["concentration"].max(), SEARCH_POINTS)
        over = np.flatnonzero(excess(grid) >= 0)
        if not over.size:
            return math.nan
        if over[0] == 0:
            return 0.0
        return float(brentq(lambda at: float(excess(at)), grid[over[0] - 1], grid[over[0]]))

    def to_row(self, endpoint: str) -> dict[str, Any]:
        """Return its figures in concentration.csv."""
        effect, slope, scale = self.line.at(self.cmax), self.line.term(_SLOPE), self.line.scale
        figures = {
            "slope": slope.estimate / scale,
            "slope_lower": (slope.estimate - slope.margin) / scale,
            "slope_upper": (slope.estimate + slope.margin) / scale,
            "cmax": self.cmax,
            **_bounded(effect, ""),
            "df": effect.df,
            "se": effect.se,
            "intercept": self.line.fit.beta[_OFFSET],
            "reaches_10_ms": self.reaches_limit() if endpoint in CORRECTED else math.nan,
            "curvature_p": self.curvature_p,
            **(_bounded(self.paired.at(self.cmax), "paired_") if self.paired else {}),
        }
        return {name: float(value) for name, value in figures.items()} | {
            "endpoint": endpoint,
            "n": len(self.rows),
            "subjects": self.rows["subject"].nunique(),
            "model": self.line.fit.structure,
            "simplified": self.line.fit.simplified,
        }


def _bounded(effect: Contrast, prefix: str) -> dict[str, Floats]:
    return {
        f"{prefix}estimate": effect.estimate,
        f"{prefix}lower": effect.estimate - effect.margin,
        f"{prefix}upper": effect.estimate + effect.margin,
    }


def peaks(arm: Arm) -> "pd.Series[float]":
    """Return each subject's largest concentration, whether or not an ECG was measured then."""
    return arm.active.groupby("subject")["concentration"].max()


def fit_exposure(arm: Arm, endpoint: str) -> Exposure | None:
    """Fit the change from baseline on the drug and placebo; None if the data cannot bear it."""
    rows = pd.concat([arm.active.assign(active=1.0), arm.placebo.assign(active=0.0)])
    rows = rows.rename(columns={f"change_{endpoint}": "change", f"baseline_{endpoint}": "baseline"})
    rows = rows[[*PERIOD, "time_h", "active", "concentration", "change", "baseline"]]
    rows = rows.dropna().reset_index(drop=True)
    exposed = rows[rows["concentration"] > 0]
    if exposed["subject"].nunique() < LEAST_SUBJECTS or rows["concentration"].nunique() == 1:
        return None
    scale = float(rows["concentration"].std())
    level = rows["concentration"].to_numpy() / scale
    fixed = np.column_stack([rows["active"], level, *_other_terms(rows, arm.design)])
    change, subject = rows["change"].to_numpy(), pd.factorize(rows["subject"])[0]
    fit = fit_mixed(change, fixed, level, subject)
    if fit is None:
        return None
    bent = paired = None
    if endpoint in CORRECTED:
        bent = fit_mixed(change, np.column_stack([fixed, level**2]), level, subject)
        paired = _paired_line(rows, scale) if arm.design == CROSSOVER else None
    others = slice(_SLOPE + 1, None)
    highest = peaks(arm)
    return Exposure(
        line=Line(fit, scale),
        rows=rows.assign(effect=change - fixed[:, others] @ fit.beta[others]),
        cmax=float(np.exp(np.log(highest[highest > 0].to_numpy()).mean())),
        paired=paired,
        curvature_p=float(Line(bent, scale).term(-1).p) if bent else math.nan,
    )


def _other_terms(rows: pd.DataFrame, design: str) -> list[Floats]:
    """The centred baseline and a level for each time. Without placebo, time is the drug's."""
    baselines = rows.drop_duplicates(PERIOD)["baseline"]
    terms = [rows["baseline"].to_numpy() - baselines.mean()] if baselines.nunique() > 1 else []
    if design != NO_PLACEBO:
        times = rows["time_h"].to_numpy()
        terms += [1.0 * (times == time) for time in np.unique(times)]
    return terms


def _paired_line(rows: pd.DataFrame, scale: float) -> Line | None:
    """Fit each subject's difference from placebo, which keeps the error of each baseline.

    All the rows of a period share that error, and the white paper's model has no term for it.
    """
    keys = ["subject", "time_h"]
    placebo = rows[rows["active"] == 0].groupby(keys)["change"].mean().rename("placebo")
    pairs = rows[rows["active"] == 1].join(placebo, on=keys, how="inner")
    if pairs["subject"].nunique() < LEAST_SUBJECTS:
        return None
    level = pairs["concentration"].to_numpy() / scale
    fit = fit_mixed(
        (pairs["change"] - pairs["placebo"]).to_numpy(),
        np.column_stack([np.ones(len(level)), level]),
        level,
        pd.factorize(pairs["subject"])[0],
    )
    return Line(fit, scale) if fit else None
