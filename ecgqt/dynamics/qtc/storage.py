"""The JSON text of a saved fit, and the checks it must pass to be loaded."""

import json
import math
from dataclasses import dataclass

import numpy as np

from ecgqt._version import __version__
from ecgqt.dynamics.curves import FAMILIES, MODELS, AdditiveCurve, Curve, ModelCurve
from ecgqt.dynamics.memory import FastSlow, Memory, MovingAverage, Profile, TimeAverage, TimeDecay
from ecgqt.dynamics.qtc.codec import CURE, decode, encode, require
from ecgqt.dynamics.qtc.correction import Correction
from ecgqt.dynamics.series import LONGEST_QT, LONGEST_RR
from ecgqt.dynamics.uncertainty.margins import LARGEST_LOG, RR_KNOTS, Margins
from ecgqt.dynamics.uncertainty.paper_intervals import Interval
from ecgqt.errors import InputError

FORMAT_KEY = "ecgqt_fit"
FORMAT = 1  # goes up with any change to a stored class; earlier formats must still load
LONGEST_AVERAGE = 100_000  # beats: a day
WEIGHT_ROUNDING = 1e-6


@dataclass(frozen=True)
class SavedFit:
    """A `QTcFit` without its beats. `rr` is their mean RR."""

    mean: float
    sd: float
    interval: Interval
    lag: float
    notes: tuple[str, ...]
    correction: Correction
    rr: float


def dumps(saved: SavedFit) -> str:
    """`saved` as strict JSON, in s."""
    document = {FORMAT_KEY: FORMAT, "version": __version__, "fit": encode(saved)}
    return json.dumps(document, indent=2, allow_nan=False)


def loads(text: str | bytes) -> SavedFit:
    """Read what `dumps` wrote, or refuse it with the cause."""
    try:
        document = json.loads(text)
    except (TypeError, ValueError, RecursionError) as error:
        raise InputError(f"This is not valid JSON text; {CURE}.") from error
    if not isinstance(document, dict) or FORMAT_KEY not in document:
        raise InputError(f"This holds no saved fit; {CURE}.")
    if (found := decode(int, document[FORMAT_KEY], "format")) != FORMAT:
        raise InputError(f"Format {found} of a saved fit is not known; upgrade ecgqt.")
    saved: SavedFit = decode(SavedFit, document.get("fit"), "fit")
    _check(saved)
    return saved


def _check(saved: SavedFit) -> None:
    correction = saved.correction
    covered = correction.rr_range
    require(abs(saved.mean) <= LONGEST_QT, "fit.mean")
    require(0 < saved.rr <= LONGEST_RR, "fit.rr")
    require(not (saved.sd < 0 or saved.lag < 0), "fit.sd or fit.lag")
    require(not saved.interval[0] > saved.interval[1], "fit.interval")
    require(correction.method.isidentifier(), "fit.correction.method")
    require(not covered or 0 < covered[0] <= covered[1] <= LONGEST_RR, "fit.correction.rr_range")
    require(_is_memory(correction.memory), "fit.correction.memory")
    require(_is_curve(correction.curve, saved), "fit.correction.curve")
    require(not correction.margins or _are_margins(correction.margins), "fit.correction.margins")


def _is_memory(memory: Memory) -> bool:
    match memory:
        case FastSlow(c, f):
            return 0 < c <= 1 and 0 <= f <= 1
        case MovingAverage(beats):
            return 0 < beats <= LONGEST_AVERAGE
        case TimeAverage(size) | TimeDecay(size):
            return size > 0
        case Profile(weights):
            return abs(sum(weights) - 1) < WEIGHT_ROUNDING and min(weights) >= 0


def _is_curve(curve: Curve, saved: SavedFit) -> bool:
    if isinstance(curve, ModelCurve) and curve.family not in MODELS:
        return False
    if isinstance(curve, AdditiveCurve) and curve.family not in FAMILIES:
        return False
    with np.errstate(all="ignore"):
        qt = curve.predict(saved.mean, np.array([saved.rr]))
    return math.isfinite(curve.alpha) and bool(abs(qt[0]) <= LONGEST_QT)


def _are_margins(margins: Margins) -> bool:
    widths = (*margins.qtc, *margins.slope, *margins.shifts)
    return (
        len(margins.shifts) == RR_KNOTS.size
        and all(width >= 0 for width in widths)
        and all(math.isnan(side) or 0 <= side <= LARGEST_LOG for side in margins.log_tau)
    )
