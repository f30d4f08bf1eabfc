"""Each figure of a trial's report, as plain data."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ecgqt._types import Floats
from ecgqt.errors import InputError, require_choice
from ecgqt.report.chart import (
    BLUE,
    GREY,
    INK,
    VERMILION,
    Chart,
    Label,
    Trace,
    band,
    dots,
    segments,
    spanning,
)
from ecgqt.trials.effects.assumptions import LARGE_RATE_CHANGE_BPM
from ecgqt.trials.effects.concentration import Exposure
from ecgqt.trials.effects.estimates import Trial
from ecgqt.trials.endpoints import CORRECTED, ENDPOINTS, LIMIT_MS, NO_PLACEBO

BAND_POINTS = 60  # for display
GROUPS = 10  # for display: deciles
LEAST_RANGE = 10.0  # ms or bpm, for display
MOST_DOTS = 3000  # in a cloud, for speed


def chosen(trial: Trial, treatment: str | None, endpoint: str | None) -> tuple[str, str]:
    """Return the drug and the endpoint; by default the first drug, and what its answer rests on."""
    drug = next(iter(trial.conclusions)) if treatment is None else treatment
    require_choice("treatment", drug, trial.conclusions)
    endpoint = endpoint or trial.conclusions[drug].endpoint
    require_choice("endpoint", endpoint, trial._arms[drug].endpoints)
    return drug, endpoint


def time_chart(trial: Trial, drug: str, endpoint: str) -> Chart:
    """Return the effect at each time point, with its 90% interval."""
    rows = _course(trial, drug, endpoint)
    time, estimate, lower, upper = rows[["time_h", "estimate", "lower", "upper"]].to_numpy().T
    across = spanning([0, *time])
    limits = {"hr": [-LARGE_RATE_CHANGE_BPM, LARGE_RATE_CHANGE_BPM]}.get(endpoint, [])
    limits += [LIMIT_MS] * (endpoint in CORRECTED)
    return Chart(
        alt=f"The effect of {drug} on {ENDPOINTS[endpoint].label} at each time point.",
        x_label="Hours after the dose",
        y_label=_effect_label(trial, drug, endpoint),
        x_range=across,
        y_range=spanning([0, *limits, *estimate, *lower, *upper], LEAST_RANGE),
        traces=[
            *_levels(across, limits, ENDPOINTS[endpoint].unit),
            Trace(segments(time, time), segments(lower, upper), BLUE, size=1.2),
            Trace(time, estimate, BLUE, size=1),
            Trace(time, estimate, BLUE, "Mean, 90% interval", "dots", 6),
        ],
    )


def concentration_chart(trial: Trial, drug: str, endpoint: str) -> Chart:
    """Return the model's line and band, over the time points and their decile means."""
    exposure = _exposure(trial, drug, endpoint)
    rows = exposure.rows[exposure.rows["active"] == 1]
    level, effect = rows[["concentration", "effect"]].to_numpy().T
    grid = np.linspace(0, level.max(), BAND_POINTS)
    line = exposure.line.at(grid)
    lower, upper = line.estimate - line.margin, line.estimate + line.margin
    limits = [LIMIT_MS] * (endpoint in CORRECTED)
    across, up = spanning(grid), spanning([0, *limits, *effect, *lower, *upper], LEAST_RANGE)
    return Chart(
        alt=f"The effect of {drug} on {ENDPOINTS[endpoint].label} against its concentration.",
        x_label=_concentration_label(trial, drug),
        y_label=_effect_label(trial, drug, endpoint),
        x_range=across,
        y_range=up,
        traces=[
            _cloud(level, effect),
            band(grid, lower, upper, BLUE, "90% band"),
            *_levels(across, limits, "ms"),
            Trace([exposure.cmax] * 2, up, GREY, style="dashes", size=1),
            Trace(grid, line.estimate, BLUE, "Model", size=2),
            _deciles(level, effect),
        ],
        labels=[Label(exposure.cmax, up[1], "Cmax")],
    )


def delay_chart(trial: Trial, drug: str, endpoint: str) -> Chart:
    """Return the mean effect against the mean concentration, joined in the order of time."""
    _exposure(trial, drug, endpoint)
    levels = trial._arms[drug].active.groupby("time_h")["concentration"].mean()
    course = _course(trial, drug, endpoint).join(levels, on="time_h")
    time, level, effect = course[["time_h", "concentration", "estimate"]].dropna().to_numpy().T
    peak = int(level.argmax()) if level.size else 0
    rising, falling = slice(peak + 1), slice(peak, None)
    named = dict.fromkeys([0, peak, len(time) - 1] if level.size else [])
    return Chart(
        alt=f"The mean effect of {drug} against its mean concentration, in the order of time.",
        x_label=_concentration_label(trial, drug),
        y_label=_effect_label(trial, drug, endpoint),
        x_range=spanning([0, *level]),
        y_range=spanning([0, *effect], LEAST_RANGE),
        traces=[
            Trace(level[rising], effect[rising], VERMILION, "Rising"),
            Trace(level[falling], effect[falling], BLUE, "Falling"),
            Trace(level, effect, INK, style="dots", size=5),
        ],
        labels=[
            Label(level[n], effect[n], f"{time[n]:g} h", align="right" if n == peak else "left")
            for n in named
        ],
    )


def residual_chart(trial: Trial, drug: str, endpoint: str) -> Chart:
    """Return the model's residuals against those of a normal distribution."""
    residuals = np.sort(_exposure(trial, drug, endpoint).line.fit.residuals)
    normal = residuals.std() * ndtri((np.arange(len(residuals)) + 0.5) / len(residuals))
    unit = ENDPOINTS[endpoint].unit
    return Chart(
        alt=f"The residuals of the model of {drug}, against a normal distribution.",
        x_label=f"Expected if normal ({unit})",
        y_label=f"Residual ({unit})",
        x_range=spanning(normal, 1),
        y_range=spanning([*residuals, *normal], 1),
        traces=[
            Trace(normal[[0, -1]], normal[[0, -1]], GREY, size=1),
            dots(normal, residuals, BLUE),
        ],
    )


def correction_chart(trial: Trial, endpoint: str) -> Chart:
    """Return drug-free QTc against RR, each less the subject's own mean."""
    require_choice("endpoint", endpoint, CORRECTED)
    label, _, column = ENDPOINTS[endpoint]
    ecgs = trial._drug_free.dropna(subset=column)
    if ecgs.empty:
        raise InputError(f"The trial has no drug-free {label}; choose another endpoint.")
    columns = ["rr_ms", *(ENDPOINTS[name].column for name in CORRECTED)]
    centred = ecgs[columns] - ecgs.groupby("subject")[columns].transform("mean")
    rr, qtc = centred[["rr_ms", column]].to_numpy().T
    across = spanning(rr, LEAST_RANGE)
    return Chart(
        alt=f"{label} against RR without drug, each less the subject's mean.",
        x_label="RR less the subject's mean (ms)",
        y_label=f"{label} less the subject's mean (ms)",
        x_range=across,
        y_range=spanning(centred[columns[1:]].to_numpy(), LEAST_RANGE),  # the same for both
        traces=[_cloud(rr, qtc), *_levels(across, [], "ms"), _deciles(rr, qtc)],
    )


def _course(trial: Trial, drug: str, endpoint: str) -> pd.DataFrame:
    table = trial.by_time
    return table[(table["treatment"] == drug) & (table["endpoint"] == endpoint)]


def _exposure(trial: Trial, drug: str, endpoint: str) -> Exposure:
    if (drug, endpoint) not in trial._exposures:
        raise InputError(f"{drug} has no concentration model; give the table a concentration.")
    return trial._exposures[drug, endpoint]


def _effect_label(trial: Trial, drug: str, endpoint: str) -> str:
    label, unit, _ = ENDPOINTS[endpoint]
    against = "baseline" if trial.conclusions[drug].design == NO_PLACEBO else "placebo"
    return f"Change in {label} from {against} ({unit})"


def _concentration_label(trial: Trial, drug: str) -> str:
    unit = trial.concentration["unit"][trial.concentration["treatment"] == drug].iloc[0]
    return f"Concentration ({unit})" if unit else "Concentration"


def _levels(across: tuple[float, float], limits: list[float], unit: str) -> list[Trace]:
    """A line at zero, and one at each limit."""
    dashed = (
        Trace(across, [at] * 2, VERMILION, f"{abs(at):g} {unit}", "dashes", 1) for at in limits
    )
    return [Trace(across, [0, 0], GREY, size=1), *dashed]


def _cloud(x: Floats, y: Floats) -> Trace:
    step = len(x) // MOST_DOTS + 1
    return Trace(x[::step], y[::step], GREY, style="dots", size=3.5, opacity=0.55)


def _deciles(x: Floats, y: Floats) -> Trace:
    groups = np.array_split(np.argsort(x), min(GROUPS, len(x)))
    means = np.array([(x[rows].mean(), y[rows].mean()) for rows in groups])
    return Trace(means[:, 0], means[:, 1], INK, "Decile means", "dots", 7)
