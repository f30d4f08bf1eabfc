"""The regression models of Pueyo and Veski: least squares, and zero correlation."""

from dataclasses import dataclass

import numpy as np

from ecgqt._types import Floats
from ecgqt.dynamics.curves import MODELS, ModelCurve, Regression

MAX_STEPS = 30
SETTLED_ALPHA = 1e-9


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """The coefficients of link(QT) = offset + alpha g(RR), and what they leave of each QT."""

    offset: float
    alpha: float
    residuals: Floats
    variance: float


def least_squares(family: str, qt: Floats, rr: Floats, weights: Floats) -> LeastSquares:
    """Fit a model with the least error in QT itself, so that all ten can be compared."""
    link, shape = MODELS[family].link, MODELS[family].shape(rr)
    offset, alpha = _line(shape, link.forward(qt) if link else qt, weights)
    predicted = offset + alpha * shape
    if link:
        predicted = link.back(predicted)
        for _ in range(MAX_STEPS):  # Gauss-Newton
            slope = link.back_slope(predicted)
            shift, turn = _line(shape, (qt - predicted) / slope, weights * slope**2)
            offset, alpha = offset + shift, alpha + turn
            predicted = link.back(offset + alpha * shape)
            if abs(turn) < SETTLED_ALPHA:
                break
    residuals = qt - predicted
    return LeastSquares(offset, alpha, residuals, float(weights @ residuals**2 / weights.sum()))


def slopes(family: str, fitted: LeastSquares, rr: Floats) -> Floats:
    """The slope dQT/dRR of a fitted model at each `rr`."""
    model, step = MODELS[family], 1e-5
    before, after = (fitted.offset + fitted.alpha * model.shape(rr + by) for by in (-step, step))
    if model.link:
        before, after = model.link.back(before), model.link.back(after)
    return np.asarray((after - before) / (2 * step))


def decorrelating(family: str, qt: Floats, rr: Floats) -> ModelCurve:
    """The correction whose QTc has no correlation with `rr`, by Newton's method on alpha."""
    model, lever = MODELS[family], rr - rr.mean()
    rise = model.shape(rr) - model.shape(np.array(1.0))
    scaled = model.link.forward(qt) if model.link else qt
    curve = ModelCurve(family, float(lever @ scaled / (lever @ rise)))
    if not model.link:
        return curve  # Jacquemet 2011, Eq. 13, is exact
    for _ in range(MAX_STEPS):
        qtc = curve.correct(qt, rr)
        step = float(lever @ qtc / (lever @ (rise * model.link.back_slope(qtc))))
        curve = ModelCurve(family, curve.alpha + step)
        if abs(step) < SETTLED_ALPHA:
            break
    return curve


def regression(family: str, fitted: LeastSquares, qt: Floats, rr: Floats) -> Regression:
    """`fitted` as the papers write it, beside its correction of `qt`."""
    curve = decorrelating(family, qt, rr)
    qtc = curve.correct(qt, rr)
    beta = float(np.exp(fitted.offset)) if family == "parabolic" else fitted.offset
    residual = float(np.sqrt(fitted.variance))
    return Regression(
        fitted.alpha, beta, residual, curve.alpha, float(qtc.mean()), float(qtc.std())
    )


def _line(x: Floats, y: Floats, weights: Floats) -> tuple[float, float]:
    share = weights / weights.sum()
    centre = float(share @ x)
    lever = share * (x - centre)
    slope = float(lever @ y) / max(float(lever @ (x - centre)), 1e-30)
    return float(share @ y) - slope * centre, slope
