"""A drug's effect at each time point, and whether a positive control showed its own."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ecgqt._display import listed
from ecgqt._types import Floats
from ecgqt.errors import InputError
from ecgqt.trials.effects.changes import Arm
from ecgqt.trials.endpoints import CROSSOVER, PARALLEL, TAIL

CONTROL_LIMIT_MS = 5.0  # ICH E14: a positive control's lower bound must lie above this
CONTROL_HOURS = (1.0, 4.0)  # clinical: when moxifloxacin's effect is usually tested
LEAST_VARIANCE = 1e-100  # numerical: gives identical values an interval of no width


class _Means(NamedTuple):
    """For each time point: a mean, the variance of that mean, and its degrees of freedom."""

    n: Floats
    mean: Floats
    variance: Floats
    df: Floats

    @classmethod
    def of(cls, values: pd.DataFrame) -> "_Means":
        n = np.asarray(values.count(), float)
        variance = np.maximum(values.var().to_numpy(float), LEAST_VARIANCE) / np.maximum(n, 1)
        return cls(n, values.mean().to_numpy(float), variance, np.where(n > 1, n - 1, np.nan))

    def less(self, other: "_Means") -> "_Means":
        """Welch's difference of two independent groups."""
        variance = self.variance + other.variance
        df = variance**2 / (self.variance**2 / self.df + other.variance**2 / other.df)
        return _Means(self.n, self.mean - other.mean, variance, df)

    def columns(self, *names: str) -> dict[str, Floats]:
        """The mean and its 90% bounds, under `names`."""
        margin = stdtrit(self.df, 1 - TAIL) * np.sqrt(self.variance)
        return dict(zip(names, (self.mean, self.mean - margin, self.mean + margin), strict=True))


def effects_by_time(arm: Arm, endpoint: str) -> pd.DataFrame:
    """Return the rows of by_time.csv for one drug and endpoint.

    A crossover is analysed by each subject's own difference from placebo, so that no variance is
    shared between drugs or times.
    """
    active, placebo = arm.changes(endpoint)
    effect = change = _Means.of(active)
    control = _Means.of(placebo)
    if arm.design == CROSSOVER:
        effect = _Means.of(active - placebo)
    elif arm.design == PARALLEL:
        effect = change.less(control)
    return pd.DataFrame(
        {
            "treatment": arm.drug,
            "endpoint": endpoint,
            "time_h": active.columns.to_numpy(),
            "n": effect.n.astype(int),
            **effect.columns("estimate", "lower", "upper"),
            "se": np.sqrt(effect.variance),
            "df": effect.df,
            "design": arm.design,
            **change.columns("change", "change_lower", "change_upper"),
            "placebo_n": control.n.astype(int),
            **control.columns("placebo_change", "placebo_lower", "placebo_upper"),
        }
    )


class Sensitivity(NamedTuple):
    """A positive control's best lower bound, with Bonferroni's allowance for `times_h`."""

    treatment: str
    endpoint: str
    times_h: list[float]
    best_time_h: float
    lower: float

    @property
    def shown(self) -> bool:
        """Whether the study could see an effect of the size that matters."""
        return self.lower > CONTROL_LIMIT_MS


def control_times(listed_h: Floats, given: Sequence[float] | None) -> list[float]:
    """Return the times at which to test a positive control that has ECGs at `listed_h`."""
    dosed = np.unique(listed_h[listed_h > 0]).tolist()
    first, last = CONTROL_HOURS
    times = [time for time in dosed if first <= time <= last] if given is None else list(given)
    if not times or set(times) - set(dosed):
        lack = f"none from {first:g} to {last:g} h" if given is None else "not those given"
        raise InputError(
            f"The positive control's time points are {listed(f'{t:g}' for t in dosed) or 'none'}, "
            f"and {lack}; name some with --control-times."
        )
    return sorted(set(times))


def assay_sensitivity(effects: pd.DataFrame, times_h: list[float]) -> Sensitivity:
    """Test the rows of one positive control and endpoint at `times_h`."""
    tested = effects[effects["time_h"].isin(times_h)]
    quantile = stdtrit(tested["df"].to_numpy(), 1 - TAIL / len(times_h))
    lower = (tested["estimate"] - quantile * tested["se"]).to_numpy()
    best = int(np.nan_to_num(lower, nan=-np.inf).argmax())
    row = tested.iloc[best]
    return Sensitivity(row["treatment"], row["endpoint"], times_h, row["time_h"], lower[best])
