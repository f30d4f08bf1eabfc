"""Check what the estimates take for granted: the rate, the correction, no delay, a line."""

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ecgqt._display import listed
from ecgqt.cautions import Caution
from ecgqt.trials.effects.changes import Arm
from ecgqt.trials.effects.concentration import LEAST_SUBJECTS, Exposure, peaks
from ecgqt.trials.endpoints import CORRECTED, ENDPOINTS, TAIL, row_of_most

LARGE_RATE_CHANGE_BPM = 10.0  # Garnett 2018
NOTED_RATE_CHANGE_BPM = 5.0  # chosen by eye: Fridericia's formula then errs by a few ms
DELAY_H = 1.0  # Garnett 2018
DELAYED_EFFECT_MS = 5.0  # Garnett 2018
DELAYED_TIME_POINTS = 3  # Garnett 2018
SIGNIFICANT = 0.05  # by definition
OUTSIDE_SHARE = 0.05  # of the beats on drug, as for one recording; chosen by eye
MOSTLY_OUTSIDE_SHARE = 0.25  # chosen by eye: the effect itself then rests on extrapolation
LEVEL_SLOPE = 0.01  # of QTc on RR; chosen by eye: 10 bpm then move QTc by under 2 ms
LEAST_ECGS = 5  # drug-free, for a subject's slope; chosen by eye
LEAST_RR_SD_MS = 10.0  # among those; chosen by eye


def rate_notes(rate: pd.DataFrame, drug: str, primary: str) -> list[str]:
    """Say if the drug's `rate`, by time point, moves too far for Fridericia's formula."""
    if rate["estimate"].isna().all():
        return []
    peak = row_of_most(rate, rate["estimate"].abs())
    moves = f"On {drug} the rate moves by {peak['estimate']:+.1f} bpm at {peak['time_h']:g} h"
    size = abs(peak["estimate"])
    if size < NOTED_RATE_CHANGE_BPM:
        return []
    if primary == "qtci":
        return [f"{moves}, so QTcI is the better guide."]
    if size < LARGE_RATE_CHANGE_BPM:
        return [f"{moves}, so some of the change in QTcF may be the formula's."]
    text = (
        f"{moves}, and only Fridericia's formula is at hand. It can then hide an effect, or feign "
        "one; QTcI needs long recordings, with a drug-free one for each subject."
    )
    return [Caution("rate_change", text)]


def outside_notes(ecgs: pd.DataFrame, drug: str) -> list[str]:
    """Say if the rates of the `ecgs` on a drug leave those on which QTcI was fitted."""
    known = ecgs.dropna(subset="outside_fit")
    if known.empty or known["outside_fit"].mean() <= OUTSIDE_SHARE:
        return []
    worst = known.groupby("time_h")["outside_fit"].mean()
    subjects = known.groupby("subject")["outside_fit"].mean()
    text = (
        f"On {drug}, {known['outside_fit'].mean():.0%} of the beats ({worst.max():.0%} at "
        f"{worst.idxmax():g} h) lie outside the rates on which QTcI was fitted, so it is an "
        f"extrapolation there. The subjects: {listed(subjects.index[subjects > OUTSIDE_SHARE])}."
    )
    return [Caution("outside_fit", text) if worst.max() > MOSTLY_OUTSIDE_SHARE else text]


def model_notes(arm: Arm, exposure: Exposure | None, effects: pd.DataFrame) -> list[str]:
    """Say what speaks against a drug's concentration model, given its `effects` by time."""
    highest = peaks(arm)
    if not (highest > 0).any():
        return []
    if exposure is None:
        return [
            f"{arm.drug} has no concentration model: it takes {LEAST_SUBJECTS} subjects, and "
            "concentrations that vary apart from the treatment and the time."
        ]
    notes: list[str] = []
    if len(unsampled := arm.active[arm.active["concentration"].isna()]):
        notes.append(
            f"Time points with no concentration ({len(unsampled)}) are left out of the model of "
            f"{arm.drug} only. The subjects: {listed(unsampled['subject'])}."
        )
    if len(unexposed := highest.index[highest == 0]):
        notes.append(f"With no {arm.drug} in any sample, these have no Cmax: {listed(unexposed)}.")
    if exposure.curvature_p < SIGNIFICANT:
        text = (
            f"The effect of {arm.drug} is not a straight line in its concentration (a squared "
            f"term has p = {exposure.curvature_p:.1g}), so the model may mislead at Cmax."
        )
        notes.append(Caution("not_linear", text))
    return notes + _delay_notes(arm, effects)


def _delay_notes(arm: Arm, effects: pd.DataFrame) -> list[str]:
    if (effects["estimate"] > DELAYED_EFFECT_MS).sum() < DELAYED_TIME_POINTS:
        return []
    levels = arm.active.groupby("time_h", as_index=False)[["concentration"]].mean()
    effect_h = row_of_most(effects, effects["estimate"])["time_h"]
    drug_h = row_of_most(levels, levels["concentration"])["time_h"]
    if effect_h - drug_h < DELAY_H:
        return []
    text = (
        f"The effect of {arm.drug} peaks at {effect_h:g} h, after its concentration ({drug_h:g} "
        "h). The model assumes no delay, and may understate the effect; go by the time points."
    )
    return [Caution("delay", text)]


def flatness(drug_free: pd.DataFrame) -> pd.DataFrame:
    """Return how each QTc slopes with RR within subjects, on the subjects who have every QTc."""
    names = [name for name in CORRECTED if drug_free[ENDPOINTS[name].column].notna().any()]
    columns = [ENDPOINTS[name].column for name in names]
    ecgs = drug_free[["subject", "rr_ms", *columns]].dropna().set_index("subject")
    centred = ecgs - ecgs.groupby("subject").transform("mean")
    products = centred.mul(centred["rr_ms"], axis=0).groupby("subject")
    means = products.mean()
    means = means[(products.size() >= LEAST_ECGS) & (means["rr_ms"] >= LEAST_RR_SD_MS**2)]
    slopes = means[columns].div(means["rr_ms"], axis=0)
    margin = slopes.sem() * float(stdtrit(len(slopes) - 1, 1 - TAIL))
    figures = {
        "subjects": slopes.count(),
        "slope": slopes.mean(),
        "lower": slopes.mean() - margin,
        "upper": slopes.mean() + margin,
        "rms_slope": np.sqrt((slopes**2).mean()),
    }
    table = pd.DataFrame(figures).set_axis(pd.Index(names, name="endpoint")).reset_index()
    return table[table["subjects"] > 0]


def slope_notes(slopes: pd.DataFrame, endpoints: set[str]) -> list[str]:
    """Say if a QTc on which an answer rests still follows the rate, by its drug-free `slopes`."""
    sloping = slopes[(slopes["lower"] > LEVEL_SLOPE) | (slopes["upper"] < -LEVEL_SLOPE)]
    return [
        Caution(
            "poor_correction",
            f"Without drug, {ENDPOINTS[name].label} changes by {100 * slope:+.1f} ms for each "
            "100 ms of RR. Part of that may be QT's lag, but a drug's change of rate may show "
            "in it.",
        )
        for name, slope in zip(sloping["endpoint"], sloping["slope"], strict=True)
        if name in endpoints
    ]


def correction_notes(corrections: pd.DataFrame, ecgs: pd.DataFrame) -> list[str]:
    """Say which subjects with long recordings have no QTcI, or a doubtful one."""
    recorded = ecgs["subject"][ecgs["start_s"].notna()]
    fits = corrections.reindex(columns=["subject", "cautions", "own_slope"])
    notes: list[str] = []
    if len(lacking := recorded[~recorded.isin(fits["subject"])]):
        text = (
            "QTcI needs drug-free signal with a changing rate, from a baseline day or placebo. "
            f"These subjects lack it, and count in QTcF only: {listed(lacking)}."
        )
        notes.append(Caution("no_qtci", text))
    if fits.empty:
        return notes
    if len(steady := fits["subject"][~fits["own_slope"]]):
        text = (
            "The drug-free rate hardly changes in these subjects, so their QTcI rests mostly on "
            f"the usual curve: {listed(steady)}."
        )
        notes.append(Caution("steady_rate", text))
    if len(faulty := fits["subject"][fits["cautions"].str.contains("faulty_fit|qtc_step")]):
        text = f"The own correction is in doubt (see corrections.csv) for: {listed(faulty)}."
        notes.append(Caution("doubtful_fit", text))
    return notes
