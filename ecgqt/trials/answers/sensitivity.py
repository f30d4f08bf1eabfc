"""Whether a positive control showed its own effect, by time point or by concentration."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ecgqt._display import listed
from ecgqt._types import Floats
from ecgqt.cautions import Caution
from ecgqt.errors import InputError
from ecgqt.trials.answers.findings import Evidence
from ecgqt.trials.endpoints import ENDPOINTS, NO_PLACEBO, TAIL, row_of_most, times_of
from ecgqt.trials.listing.labels import SAME_TIME_H

CONTROL_LIMIT_MS = 5.0  # ICH E14: a positive control's lower bound must lie above this
CONTROL_HOURS = (1.0, 4.0)  # clinical: when moxifloxacin's effect is usually tested


def control_times(
    listed_h: Floats, given: Sequence[float] | None, *, is_sampled: bool
) -> list[float]:
    """Return the times at which to test a positive control that has ECGs at `listed_h`."""
    dosed = np.unique(listed_h[listed_h > 0]).tolist()
    first, last = CONTROL_HOURS
    wanted = [time for time in dosed if first <= time <= last] if given is None else given
    times = [min(dosed, key=lambda own: abs(own - time), default=math.inf) for time in wanted]
    can_do_without = is_sampled and given is None
    if not (times or can_do_without) or not np.allclose(times, wanted, rtol=0, atol=SAME_TIME_H):
        lack = f"none from {first:g} to {last:g} h" if given is None else "not those given"
        raise InputError(
            f"The positive control's time points are {listed(f'{t:g}' for t in dosed) or 'none'}, "
            f"and {lack}; name some with --control-times."
        )
    return sorted(set(times))


def sensitivity_note(control: Evidence, times_h: list[float]) -> str:
    """Say whether the study could see an effect of the size that matters; if not, as a caution."""
    drug = control.arm.drug
    if control.arm.design == NO_PLACEBO:
        text = f"Assay sensitivity is not shown: without a placebo, a change on {drug} proves none."
        return Caution("no_sensitivity", text)
    tests = [test for test in (_by_time(control, times_h), _by_concentration(control)) if test]
    if not tests:
        text = f"Assay sensitivity is not shown: too few subjects have a QTc on {drug}."
        return Caution("no_sensitivity", text)
    shown = any(passed for passed, _ in tests)
    text = (
        f"Assay sensitivity is {'shown' if shown else 'not shown'}: a lower bound of {drug} on "
        f"{ENDPOINTS[control.endpoint].label} must exceed {CONTROL_LIMIT_MS:g} ms. "
        + " ".join(sentence for _, sentence in tests)
    )
    return text if shown else Caution("no_sensitivity", text)


def _by_time(control: Evidence, times_h: list[float]) -> tuple[bool, str] | None:
    tested = control.top[control.top["time_h"].isin(times_h)]
    if tested["se"].isna().all():
        return None
    quantile = stdtrit(tested["df"].to_numpy(), 1 - TAIL / len(tested))
    lower: pd.Series[float] = tested["estimate"] - quantile * tested["se"]
    if lower.isna().all():
        return None
    sentence = (
        f"By time point the best is {lower.max():.1f} ms, at "
        f"{control.arm.place(row_of_most(tested, lower))}, with Bonferroni's allowance for testing "
        f"at {times_of(tested)}."
    )
    return lower.max() > CONTROL_LIMIT_MS, sentence


def _by_concentration(control: Evidence) -> tuple[bool, str] | None:
    exposure = control.exposure
    if exposure is None or control.model_faults:
        return None
    models = filter(None, (exposure.best, exposure.paired_best))
    lower = min(float(model.at(control.arm.top.cmax).lower) for model in models)
    rises = bool(exposure.line.slope.lower > 0)
    sentence = (
        f"By concentration it is {lower:.1f} ms at Cmax, and the slope is "
        f"{'' if rises else 'not '}above zero."
    )
    return rises and lower > CONTROL_LIMIT_MS, sentence
