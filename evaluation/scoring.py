"""How every QT is scored, for ecgqt and its peers alike."""

from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from ecgqt._types import Floats, Indices

MATCH_S = 0.150  # ANSI/AAMI EC57's window for the same beat
BLOCK_BEATS = 20  # enough for a median to hide jitter, and short beside QT's memory
GROSS_S = 0.05  # from the usual error: the mark is on another wave, or as good as
TOLERANCE_S = 0.025  # IEC 60601-2-25's limit for the mean error of QT


class HasQT(Protocol):
    """Beats, marks or a simulation: a time and a QT for each beat, in seconds."""

    r: Floats
    qt: Floats


class Accuracy(NamedTuple):
    """Scores over a database; `measured` and `within` are shares of all reference beats."""

    beats: int
    measured: float
    within: float
    mean: float
    sd: float


class Tracking(NamedTuple):
    """Share of beats measured, SD of the error in seconds, and share of the jitter kept."""

    measured: float
    sd: float
    gain: float


def match(reference: Floats, found: Floats) -> Indices:
    """Return for each reference time the index of its beat in `found`, or -1.

    Pairs are one to one and at most 150 ms apart; the closest are made first.
    """
    order = np.argsort(found)
    firsts = np.searchsorted(found[order], reference - MATCH_S, "left")
    lasts = np.searchsorted(found[order], reference + MATCH_S, "right")
    pairs = [
        (abs(found[j] - time), i, j)
        for i, time in enumerate(reference)
        for j in order[firsts[i] : lasts[i]]
    ]
    partner = np.full(len(reference), -1)
    taken = set()
    for _, i, j in sorted(pairs):
        if partner[i] < 0 and j not in taken:
            partner[i] = j
            taken.add(j)
    return partner


def qt_errors(reference: HasQT, found: HasQT) -> Floats:
    """Return found minus true QT for each reference beat; NaN if it was missed or withheld."""
    return np.append(found.qt, np.nan)[match(reference.r, found.r)] - reference.qt


def median_error(errors: Floats) -> float:
    """Return the median over the measured beats; NaN if there are none."""
    return float(np.nanmedian(errors)) if np.isfinite(errors).any() else np.nan


def within_tolerance(errors: Floats, centre: float) -> float:
    """Return the share of all beats whose error is within 25 ms of `centre`."""
    return float(np.mean(np.abs(errors - centre) <= TOLERANCE_S + 1e-9))


def score_accuracy(errors: Floats) -> Accuracy:
    """Score the pooled errors of a database, about their median and with nothing trimmed."""
    measured = errors[np.isfinite(errors)]
    share = len(measured) / len(errors)
    mean = measured.mean() if len(measured) else np.nan
    sd = measured.std(ddof=1) if len(measured) > 1 else np.nan
    return Accuracy(len(errors), share, within_tolerance(errors, median_error(errors)), mean, sd)


def score_tracking(errors: Floats, jitter: Floats) -> Tracking:
    """Score one subject. Gain is the slope of the measured QT on the true `jitter`."""
    measured = np.isfinite(errors)
    if measured.sum() < 3:
        return Tracking(measured.mean(), np.inf, 0.0)
    gain = 1 + np.polyfit(jitter[measured], errors[measured], 1)[0]
    return Tracking(measured.mean(), errors[measured].std(ddof=1), gain)


def change_gain(
    found: Floats, reference: Floats, rr: Floats, subject: Floats
) -> tuple[float, float]:
    """Return the slope of the change in QTcF on the reference's, and the SD of their difference.

    Both take the reference's `rr`, and a change is from the mean of a subject's measured strips.
    """
    qtc = pd.DataFrame({"found": found, "reference": reference}).div(np.cbrt(rr), axis=0)
    qtc = qtc.assign(subject=subject).dropna().set_index("subject")
    change = qtc - qtc.groupby("subject").transform("mean")
    slope = change["found"] @ change["reference"] / (change["reference"] @ change["reference"])
    return float(slope), float((change["found"] - change["reference"]).std())


def largest_step(qtc: Floats) -> float:
    """Return the largest step between the medians of successive blocks of 20 measured beats."""
    measured = qtc[np.isfinite(qtc)]
    blocks = measured[: len(measured) // BLOCK_BEATS * BLOCK_BEATS].reshape(-1, BLOCK_BEATS)
    return float(np.abs(np.diff(np.median(blocks, axis=1))).max()) if len(blocks) > 1 else np.nan
