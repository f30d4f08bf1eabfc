"""Beat-to-beat variability of QT."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecgqt._display import Shown
from ecgqt._plain import in_ms, plain
from ecgqt._types import Floats
from ecgqt.dynamics.memory import MovingAverage
from ecgqt.dynamics.series import ROUNDING_SD_S, TIMING_SD_S, Series, check_series
from ecgqt.dynamics.weights import stray_weights, without_spikes
from ecgqt.errors import InputError

STV_BEATS = 30  # Thomsen 2004: the usual count, and the fewest accepted here
SHORT_EPOCH_S = 128.0  # chosen by eye: half of Berger 1997's
TREND_BEATS = 60  # chosen by eye: long enough to average out breathing and the baroreflex
STEADY_RR_SHARE = 0.1  # range of that mean over its median, and so 15 ms of QT; chosen by eye
NOTED_MISSING_SHARE = 0.1  # of the beats, without a QT; chosen by eye


@dataclass(frozen=True)
class QTVariability(Shown):
    """Four indices of QT variability. One that is undefined is NaN, and `notes` say why.

    Attributes
    ----------
    sdqt : float
        SD of QT, in s.
    qtvn : float
        Variance of QT over its squared mean.
    qtvi : float
        log10 of `qtvn` over the same quotient for heart rate (not RR).
    stv : float
        Short-term variability: the mean step in QT between adjacent beats over sqrt 2, in s.
    beats : int
        How many beats have a QT.
    notes : tuple of str
        What to distrust.
    """

    sdqt: float
    qtvn: float
    qtvi: float
    stv: float
    beats: int
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """The figures as strict JSON holds them: intervals in ms, None for NaN."""
        figures = {"sdqt_ms": in_ms(self.sdqt), "qtvn": self.qtvn, "qtvi": self.qtvi}
        figures["stv_ms"] = in_ms(self.stv)
        return plain(figures | {"beats": self.beats, "notes": self.notes})

    def __repr__(self) -> str:
        return (
            f"<QTVariability: SDQT {1000 * self.sdqt:.2f} ms, QTVN {self.qtvn:.2e}, "
            f"QTVI {self.qtvi:.2f}, STV {1000 * self.stv:.2f} ms, notes: {len(self.notes)}>"
        )


def qt_variability(
    qt: ArrayLike, rr: ArrayLike, *, restart: ArrayLike | None = None
) -> QTVariability:
    """Compute SDQT, QTVN, QTVI and STV over all the beats given.

    QTVI is that of Berger et al. 1997 and STV that of Thomsen et al. 2004, both in Circulation.
    Unlike Berger, this neither resamples, detrends nor cuts epochs: give a few minutes at a
    steady rate. Errors of measurement count as variability.

    Parameters
    ----------
    qt, rr, restart
        As for `fit_qtc`. Only beats with a QT count, and STV spans no missing beat or restart.

    Raises
    ------
    InputError
        If the intervals cannot be right, or fewer than 30 beats have a QT.
    """
    series = check_series(qt, rr, restart)
    qt, rr = series.measured_qt, series.rr[series.measured]
    if qt.size < STV_BEATS:
        raise InputError(
            f"Too few beats have a QT ({qt.size}) for its variability; give {STV_BEATS} or more."
        )
    notes = _cautions(series)
    sdqt, qtvn = float(qt.std(ddof=1)), _normalised_variance(qt)
    qtvi = stv = math.nan
    if sdqt < ROUNDING_SD_S:
        notes.append("QTVI is undefined, because QT is constant.")
    elif rr.std() < TIMING_SD_S:
        notes.append("QTVI is undefined, because RR is constant.")
    else:
        qtvi = math.log10(qtvn / _normalised_variance(1 / rr))
    steps = np.abs(np.diff(series.qt))[~series.restart[1:]]
    steps = steps[~np.isnan(steps)]
    if steps.size < STV_BEATS - 1:
        notes.append(f"STV is undefined: only {steps.size} pairs of adjacent beats have a QT.")
    else:
        stv = float(steps.mean()) / math.sqrt(2)
    return QTVariability(sdqt, qtvn, qtvi, stv, beats=qt.size, notes=tuple(notes))


def _normalised_variance(values: Floats) -> float:
    return float(values.var(ddof=1) / values.mean() ** 2)


def _cautions(series: Series) -> list[str]:
    notes = []
    measured = series.measured
    if (duration := series.rr[measured].sum()) < SHORT_EPOCH_S:
        notes.append(f"The beats span {duration:.0f} s; SDQT, QTVN and QTVI usually take 256 s.")
    trend = MovingAverage(TREND_BEATS)(series.rr, series.restart)[measured][TREND_BEATS:]
    if trend.size and np.ptp(trend) > STEADY_RR_SHARE * np.median(trend):
        notes.append(
            f"The rate is not steady (RR {1000 * trend.min():.0f} to {1000 * trend.max():.0f} ms), "
            "so SDQT, QTVN and QTVI include its trend; give a steady span."
        )
    elif strays := np.count_nonzero(stray_weights(series.measured_qt) < 1):
        notes.append(f"Stray QTs ({strays}) raise every index; check them, and set false ones NaN.")
    if spikes := np.count_nonzero((without_spikes(series.rr) != series.rr)[measured]):
        notes.append(f"Lone short or long RR intervals ({spikes}) lower QTVI.")
    if (missing := 1 - measured.mean()) > NOTED_MISSING_SHARE:
        notes.append(f"{missing:.0%} of the beats have no QT, and were left out.")
    if gaps := np.count_nonzero(series.restart[1:]):
        notes.append(f"The beats on either side of gaps ({gaps}) were pooled.")
    return notes
