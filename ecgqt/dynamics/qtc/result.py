"""A correction, and what it gives on a series of beats."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecgqt._display import Shown
from ecgqt._plain import in_ms, plain
from ecgqt._types import Floats
from ecgqt._version import MEASUREMENT_VERSION
from ecgqt.beats import Measurement
from ecgqt.dynamics.curves import (
    REFERENCE_RR,
    AdditiveCurve,
    PowerLaw,
    Regression,
    slope_at_reference,
)
from ecgqt.dynamics.memory import FastSlow, Profile, adaptation_lag, past_weights
from ecgqt.dynamics.qtc import storage
from ecgqt.dynamics.qtc.corrections import FORMULAS
from ecgqt.dynamics.qtc.individual import Correction, covered_range, share_near
from ecgqt.dynamics.series import Series, check_series
from ecgqt.dynamics.uncertainty.margins import Margins
from ecgqt.dynamics.uncertainty.paper_intervals import Interval, mean_margin

NOTED_OUTSIDE_SHARE = 0.05  # of the beats, well outside the rates of the fit; chosen by eye
FEW_BEATS = 3  # clinical: the fewest usually averaged for a QT
WIDE_MARGIN_S = 0.010  # ICH E14: the change in QTc that matters in a drug study


@dataclass(frozen=True, eq=False)
class QTcFit(Shown):
    """QT corrected to RR = 1 s. Times are in s; a number that the method lacks is NaN.

    Attributes
    ----------
    qtc, effective_rr : numpy.ndarray
        One value for each beat. `qtc` is NaN where `qt` was. Empty in a loaded fit.
    mean, sd : float
        The plain mean and SD of `qtc` over all beats with a QT, strays included.
    interval : tuple of float
        95% interval of `mean`, allowing for drift and for the uncertainty of a fitted curve.
        It need not be symmetric about `mean`.
    lag : float
        Seconds until QT has made 90% of its response to a step, at the mean rate.
    notes : tuple of str
        Why this method was used, and what to distrust.
    measurement : Measurement or None
        `Beats.measurement` of the beats that `ecgqt.analyze` fitted the correction to. None for
        a fit to bare arrays, or to another system's table.
    """

    qtc: Floats
    effective_rr: Floats
    mean: float
    sd: float
    interval: Interval
    lag: float
    notes: tuple[str, ...]
    _correction: Correction
    _rr: float  # the mean over the beats with a QT
    measurement: Measurement | None = None

    @property
    def method(self) -> str:
        """The method that was really used; never ``"auto"``."""
        return self._correction.method

    @property
    def c(self) -> float:
        """Rate of the slow response, per beat."""
        return self._fast_slow.c

    @property
    def f(self) -> float:
        """Share of the instantaneous response."""
        return self._fast_slow.f

    @property
    def tau(self) -> float:
        """Beats until QT has made 90% of its response to a step in rate."""
        return self._fast_slow.tau

    @property
    def profile(self) -> Floats:
        """The weight of each past RR in the effective RR, the newest first, at the mean rate."""
        return past_weights(self._correction.memory, self._rr)

    @property
    def time_constant(self) -> float:
        """Pueyo's lambda, in beats, from an exponential fitted to the cumulative `profile`."""
        memory = self._correction.memory
        return memory.time_constant if isinstance(memory, Profile) else math.nan

    @property
    def regressions(self) -> dict[str, Regression]:
        """Each of Pueyo's or Veski's models that was tried, by family."""
        return dict(self._correction.regressions)

    @property
    def family(self) -> str | None:
        """The fitted curve's family; None for a fixed formula."""
        curve = self._correction.curve
        return None if isinstance(curve, PowerLaw) or self.method in FORMULAS else curve.family

    @property
    def gamma(self) -> float:
        """The fitted curve's curvature parameter."""
        curve = self._correction.curve
        return curve.gamma if self.family and isinstance(curve, AdditiveCurve) else math.nan

    @property
    def alpha(self) -> float:
        """The curve's coefficient; the exponent for Bazett and Fridericia."""
        return self._correction.curve.alpha

    @property
    def slope(self) -> float:
        """The slope dQT/dRR at RR = 1 s."""
        return slope_at_reference(self._correction.curve, self.mean)

    @property
    def slope_interval(self) -> Interval:
        """95% interval of a fitted `slope`, allowing for drift and for doubt about curvature."""
        margins = self._correction.margins
        below, above = margins.slope if margins else (math.nan, math.nan)
        return self.slope - below, self.slope + above

    @property
    def tau_interval(self) -> Interval:
        """95% interval of a fitted `tau`, allowing for drift."""
        margins = self._correction.margins
        below, above = margins.log_tau if margins else (math.nan, math.nan)
        return self.tau / math.exp(below), self.tau * math.exp(above)

    @property
    def confidence(self) -> dict[str, Interval]:
        """The paper's 95% intervals of alpha, beta, c, f and tau, for those that were fitted.

        They assume independent residuals, and so are too narrow when QTc drifts.
        """
        return dict(self._correction.confidence)

    def curve(self, rr: ArrayLike) -> Floats:
        """The QT at a steady `rr`, in s. The curve passes through `mean` at 1 s."""
        return self._correction.curve.predict(self.mean, np.asarray(rr, dtype=np.float64))

    def apply(
        self,
        qt: ArrayLike,
        rr: ArrayLike,
        *,
        restart: ArrayLike | None = None,
        repaired: ArrayLike | None = None,
    ) -> "QTcFit":
        """Use this correction, unchanged, on other beats. The arguments are `fit_qtc`'s."""
        cautions = []
        # Bare arrays do not say what measured them, but it was most likely this ecgqt.
        if self.measurement and self.measurement.version != MEASUREMENT_VERSION:
            cautions.append(
                f"The fit was made on version {self.measurement.version} of the measurement, and "
                f"this ecgqt measures by version {MEASUREMENT_VERSION}. If it measured these "
                "beats, their QTc is not comparable with the fit's; measure both alike."
            )
        return _applied(self, check_series(qt, rr, restart, repaired), cautions)

    def to_dict(self) -> dict[str, Any]:
        """The headline figures as strict JSON holds them: QT in ms, and None for NaN."""
        return plain(
            {
                "method": self.method,
                "qtc_ms": in_ms(self.mean),
                "qtc_sd_ms": in_ms(self.sd),
                "qtc_interval_ms": [in_ms(bound) for bound in self.interval],
                "family": self.family,
                "alpha": self.alpha,
                "gamma": self.gamma,
                "slope": self.slope,
                "slope_interval": self.slope_interval,
                "c": self.c,
                "f": self.f,
                "tau_beats": self.tau,
                "tau_interval_beats": self.tau_interval,
                "lag_s": self.lag,
                "notes": self.notes,
            }
        )

    def to_json(self) -> str:
        """The correction and the summary figures, without the beats, for `from_json`."""
        return storage.dumps(self)

    @classmethod
    def from_json(cls, text: str | bytes) -> "QTcFit":
        """Rebuild a fit from `to_json`'s text. It applies exactly as the original does.

        Raises
        ------
        InputError
            If the text is not a saved fit, is of a later format, or holds an impossible value.
        """
        fit: QTcFit = storage.loads(cls, text)
        low, high = fit.interval
        storage.require(not (fit.sd < 0 or fit.lag < 0), "fit.sd or fit.lag")
        storage.require(not low > high, "fit.interval")
        storage.check_correction(fit._correction, qtc=fit.mean, rr=fit._rr)
        return fit

    def __repr__(self) -> str:
        parts = [f"QTc {1000 * self.mean:.1f} ms"]
        if not math.isnan(self.sd):
            low, high = self.interval
            parts[0] += f" (95% {1000 * low:.1f} to {1000 * high:.1f})"
            parts.append(f"SD {1000 * self.sd:.1f} ms")
        if not math.isnan(self.lag):
            parts.append(f"lag {self.lag:.0f} s")
        return f"<QTcFit {self.method}: {', '.join(parts)}, notes: {len(self.notes)}>"

    @property
    def _fast_slow(self) -> FastSlow:
        memory = self._correction.memory
        return memory if isinstance(memory, FastSlow) else FastSlow(math.nan, math.nan)


def apply_to_measured(fit: QTcFit, series: Series, measurement: Measurement | None) -> QTcFit:
    """`QTcFit.apply`, on beats whose `measurement` is known, or known not to be ecgqt's."""
    return _applied(fit, series, _mismatches(fit.measurement, measurement))


def _applied(fit: QTcFit, series: Series, cautions: list[str]) -> QTcFit:
    note = f"The {fit.method} correction was applied unchanged, not fitted to these beats."
    result = correct(fit._correction, series, [note, *cautions], fitted=False)
    return replace(result, measurement=fit.measurement)


def _mismatches(fitted: Measurement | None, beats: Measurement | None) -> list[str]:
    if fitted is None or beats is None:
        return []
    notes = []
    if fitted.version != beats.version:
        notes.append(
            f"The fit was made on version {fitted.version} of the measurement, and these beats "
            f"come from version {beats.version}. The marks differ, so their QTc is not comparable "
            "with the fit's; measure both recordings with one version, and fit again."
        )
    if fitted.t_end and beats.t_end and fitted.t_end != beats.t_end:
        notes.append(
            f"The fit was made on {fitted.t_end} T ends, and these beats have {beats.t_end} ones, "
            "so their QTc is not comparable with the fit's; use one --t-end for both."
        )
    return notes


def correct(
    correction: Correction, series: Series, notes: list[str], *, fitted: bool = True
) -> QTcFit:
    """Run `correction` on the `series` it was `fitted` to, or another, and add to `notes`."""
    if isinstance(correction.memory, Profile):
        series, rejected = series.with_valid_history()
        notes = notes + rejected
    effective = correction.memory(series.rr, series.restart)
    qtc = correction.curve.correct(series.qt, effective)
    measured = qtc[series.measured]
    mean = float(measured.mean())
    sd = float(measured.std()) if measured.size > 1 else math.nan
    below, above = _margins(correction.margins, measured, effective[series.measured], fitted)
    cautions = _cautions(correction, effective[series.measured], max(below, above))
    qtc.flags.writeable = effective.flags.writeable = False
    rr = float(series.rr[series.measured].mean())
    return QTcFit(
        qtc=qtc,
        effective_rr=effective,
        mean=mean,
        sd=sd,
        interval=(mean - below, mean + above),
        lag=adaptation_lag(correction.memory, rr),
        notes=(*notes, *cautions),
        _correction=correction,
        _rr=rr,
    )


def _margins(margins: Margins | None, qtc: Floats, rr: Floats, fitted: bool) -> Interval:
    if margins and fitted:
        return margins.qtc
    margin = math.hypot(mean_margin(qtc), margins.shift(rr) if margins else 0.0)
    return margin, margin


def _cautions(correction: Correction, rr: Floats, margin: float) -> list[str]:
    notes = []
    covered = correction.rr_range or covered_range(rr)
    span = f"{1000 * covered[0]:.0f} to {1000 * covered[1]:.0f} ms"
    if not share_near(REFERENCE_RR, covered):
        notes.append(f"RR ({span}) never comes near 1 s, so QTc is an extrapolation.")
    outside = 1 - share_near(rr, covered)
    if outside > NOTED_OUTSIDE_SHARE:
        notes.append(
            f"{outside:.0%} of the beats lie well outside the RR range of the fit ({span}), "
            "so their correction is an extrapolation."
        )
    if rr.size <= FEW_BEATS:
        notes.append(f"QTc rests on only {rr.size} beat{'s' * (rr.size > 1)}.")
    elif margin > WIDE_MARGIN_S:
        notes.append(f"The mean QTc is uncertain by up to {1000 * margin:.0f} ms.")
    return notes
