"""Simulated trials of the designs that people run, with a known largest effect."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

HOURS = np.array([-0.5, 0.5, 1.0, 2.0, 4.0, 8.0, 12.0])
LEVELS = np.array([0.0, 0.4, 0.8, 1.0, 0.7, 0.35, 0.15])  # of each subject's Cmax
LATE_LEVELS = np.array([0.0, 0.0, 0.05, 0.15, 0.4, 0.8, 1.0])  # of the largest effect
DAILY_MS = np.array([0.0, -1.0, -3.0, -5.0, -2.0, 2.0, 4.0])
CMAX = 100.0  # ng/mL at the highest dose on the last day, as a geometric mean
CMAX_LOG_SD = 0.3
SLOPE_CV = 0.3
POINT_SD_MS = 4.0
DAY_SD_MS = 2.0  # shared by all of a day's time points
ECG_SD_MS = 5.0


@dataclass(frozen=True, kw_only=True)
class Design:
    """Who has what, and when."""

    doses: tuple[float, ...] = (100.0,)
    subjects: int = 24  # on each dose
    on_placebo: int = 24
    is_crossover: bool = False
    days: tuple[int, ...] = (1,)  # listed; any after the first of dosing is at steady state
    first_day_share: float = 1.0  # of the last day's concentrations
    trough: float = 0.0  # at steady state, of Cmax
    delayed: bool = False
    builds_up: bool = False  # the effect comes only after the first day, at like concentrations
    without: tuple[str, ...] = ()  # columns


_ASCENDING = {"doses": (3.0, 10.0, 30.0, 100.0, 300.0, 1000.0), "subjects": 6, "on_placebo": 12}
_REPEATED = {"days": (1, 7), "first_day_share": 0.3, "trough": 0.5}
_SMALL = {"doses": (100.0, 200.0, 400.0), "subjects": 8, "on_placebo": 8}
DESIGNS = {
    "one dose, crossover": Design(is_crossover=True),
    "one small group": Design(subjects=9, on_placebo=9),
    "ascending doses": Design(**_ASCENDING),
    "ascending doses, no dose column": Design(**_ASCENDING, without=("dose",)),
    "ascending doses, delayed effect": Design(**_ASCENDING, delayed=True),
    "three doses, crossover": Design(**_SMALL, is_crossover=True),
    "several days": Design(**_REPEATED),
    "several days, no concentrations": Design(**_REPEATED, without=("concentration",)),
    "several days, ascending doses": Design(**_REPEATED, **_SMALL),
    "several days, effect builds up": Design(**_SMALL, days=(1, 7), builds_up=True),
    "baseline day": Design(days=(-1, 1)),
    "baseline day, no concentrations": Design(days=(-1, 1), without=("concentration",)),
    "steady state, with a baseline day": Design(days=(-1, 7), trough=0.75),
    "steady state, no drug-free baseline": Design(days=(7,), trough=0.75, without=("day",)),
}


def simulate_design(design: Design, effect_ms: float, seed: int, *, replicates: int = 3):
    """Return the table of a drug whose mean effect over all subjects peaks at `effect_ms`."""
    rng = np.random.default_rng(seed)
    periods = [
        (f"s{n}" if design.is_crossover else f"s{dose:g}_{n}", dose)
        for dose in (0.0, *design.doses)
        for n in range(design.subjects if dose else design.on_placebo)
    ]
    hearts = {
        name: (rng.normal(400, 15), rng.normal(1, SLOPE_CV), rng.lognormal(0, CMAX_LOG_SD))
        for name in dict(periods)
    }
    slope = effect_ms / (CMAX * np.exp(CMAX_LOG_SD**2 / 2))
    rows = []
    for name, dose in periods:
        usual, sensitivity, exposure = hearts[name]
        peak = CMAX * exposure * dose / max(design.doses)
        for day in design.days:
            share = design.first_day_share if day == 1 else float(day > 1)
            trough = design.trough * (day > 1)
            levels = peak * share * (trough + (1 - trough) * LEVELS)
            acting = peak * share * LATE_LEVELS if design.delayed else levels
            qtc = usual + DAILY_MS + rng.normal(rng.normal(0, DAY_SD_MS), POINT_SD_MS, HOURS.size)
            qtc += slope * sensitivity * acting * (day > 1 or not design.builds_up)
            treatment = "drug" if dose else "placebo"
            points = zip(HOURS, levels, qtc, strict=True)
            rows += [(name, treatment, dose, day, *point) for point in points]
    columns = ["subject", "treatment", "dose", "day", "time_h", "concentration", "qtc"]
    table = pd.DataFrame(rows, columns=columns)
    table = table.loc[table.index.repeat(replicates)].reset_index(drop=True)
    rr_ms = 60_000 / rng.normal(62, 3, len(table))
    qt_ms = rng.normal(table["qtc"], ECG_SD_MS) * np.cbrt(rr_ms / 1000)
    return table.assign(qt_ms=qt_ms, rr_ms=rr_ms).drop(columns=["qtc", *design.without])
