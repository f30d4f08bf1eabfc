"""The rows of concentration.csv and parameters.csv."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ecgqt.trials.effects.changes import Arm
from ecgqt.trials.effects.concentration import LOG_EC50, OFFSET, SLOPE, Exposure, Response
from ecgqt.trials.effects.mixed_model import Contrast
from ecgqt.trials.endpoints import ENDPOINTS, NO_DOSE

Row = dict[str, Any]

AT_CMAX = "cmax"
AT_HIGHEST = "highest subjects"
AT_NAMED = "named"
EFFECT_COLUMNS = [
    *["treatment", "endpoint", "slope", "cmax", "estimate", "lower", "upper", "df", "se"],
    *["slope_lower", "slope_upper", "intercept", "unit", "reaches_10_ms", "n", "subjects"],
    *["model", "simplified", "curvature_p", "paired_estimate", "paired_lower", "paired_upper"],
    *["dose", "exposure", "slope_unit", "emax_estimate", "emax_lower", "emax_upper"],
]
PARAMETER_COLUMNS = [
    *["treatment", "endpoint", "model", "parameter", "unit"],
    *["estimate", "se", "df", "lower", "upper", "p"],
]


def effect_rows(arm: Arm, endpoint: str, exposure: Exposure, named: Sequence[float]) -> list[Row]:
    """Return the effect at each dose's Cmax, and at the `named` concentrations."""
    line = exposure.line
    shared = {
        "treatment": arm.drug,
        "endpoint": endpoint,
        "slope": float(line.slope.estimate),
        "slope_lower": float(line.slope.lower),
        "slope_upper": float(line.slope.upper),
        "slope_unit": _slope_unit(arm, endpoint),
        "intercept": line.fit.beta[OFFSET],
        "unit": arm.concentration_unit,
        "reaches_10_ms": line.reaches_limit(exposure.highest) if exposure.is_qtc else math.nan,
        "curvature_p": exposure.curvature_p,
        "n": len(exposure.regression.rows),
        "subjects": exposure.regression.rows["subject"].nunique(),
        "model": line.fit.structure,
        "simplified": line.fit.simplified,
    }
    places = [(dose, part.cmax, AT_CMAX) for dose, part in arm.by_dose.items()]
    if arm.hides_doses:
        places = [(NO_DOSE, arm.top.cmax, AT_HIGHEST)]
    places += [(NO_DOSE, level, AT_NAMED) for level in named]
    return [
        dict.fromkeys(EFFECT_COLUMNS, math.nan)
        | shared
        | {"dose": dose, "cmax": level, "exposure": kind}
        | _effect_at(exposure, level)
        for dose, level, kind in places
    ]


def _slope_unit(arm: Arm, endpoint: str) -> str:
    return f"{ENDPOINTS[endpoint].unit} per {arm.concentration_unit or 'unit of concentration'}"


def _effect_at(exposure: Exposure, level: float) -> Row:
    if not is_covered(exposure, level):
        return {}
    effect = exposure.line.at(level)
    row = {"df": float(effect.df), "se": float(effect.se), **_bounded(effect, "")}
    for prefix, other in (("paired_", exposure.paired_line), ("emax_", exposure.emax)):
        row |= _bounded(other.at(level), prefix) if other else {}
    return row


def is_covered(exposure: Exposure, level: float) -> bool:
    """Tell whether `level` lies within the concentrations fitted. No model is extrapolated."""
    return level <= exposure.highest or math.isclose(level, exposure.highest)


def _bounded(effect: Contrast, prefix: str) -> Row:
    bounds = {"estimate": effect.estimate, "lower": effect.lower, "upper": effect.upper}
    return {prefix + name: float(value) for name, value in bounds.items()}


def parameter_rows(arm: Arm, endpoint: str, exposure: Exposure) -> Iterator[Row]:
    """Yield every parameter of the line, and of the Emax model if there is one."""
    for model, response in (("line", exposure.line), ("emax", exposure.emax)):
        if response:
            for name, unit, figures in _parameters(arm, endpoint, exposure, response):
                known = {"treatment": arm.drug, "endpoint": endpoint, "model": model}
                yield known | {"parameter": name, "unit": unit} | figures


def _parameters(
    arm: Arm, endpoint: str, exposure: Exposure, response: Response
) -> Iterator[tuple[str, str, Row]]:
    unit, fit = ENDPOINTS[endpoint].unit, response.fit
    is_line = response is exposure.line
    slope, slope_unit = ("slope", _slope_unit(arm, endpoint)) if is_line else ("Emax", unit)
    yield "treatment", unit, _tested(response.term(OFFSET))
    yield slope, slope_unit, _tested(response.slope)
    if not is_line:
        margin = float(response.term(LOG_EC50, 1 / fit.beta[SLOPE]).margin)
        with np.errstate(over="ignore"):
            bounds = response.shape.ec50 * np.exp([0, -margin, margin])
        yield (
            "EC50",
            arm.concentration_unit,
            dict(zip(("estimate", "lower", "upper"), bounds, strict=True)),
        )
    others = exposure.regression.others()
    for place, name in enumerate(others, start=len(fit.beta) - len(others)):
        yield name, unit if name.startswith("time") else "", _tested(response.term(place))
    intercept_sd, slope_sd = np.sqrt(np.diag(fit.between))
    if intercept_sd:
        yield "SD of the intercept", unit, {"estimate": intercept_sd}
    if slope_sd:
        yield (
            f"SD of {'the ' * is_line}{slope}",
            slope_unit,
            {"estimate": slope_sd / response.shape.scale},
        )
    if fit.between[0, 1]:
        yield "their correlation", "", {"estimate": fit.between[0, 1] / (intercept_sd * slope_sd)}
    yield "residual SD", unit, {"estimate": math.sqrt(fit.residual_variance)}


def _tested(term: Contrast) -> Row:
    return {"se": float(term.se), "df": float(term.df), "p": float(term.p), **_bounded(term, "")}
