"""A drug's effect at each dose, day and time."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ecgqt._types import Floats
from ecgqt.trials.effects.changes import Arm
from ecgqt.trials.endpoints import CROSSOVER, PARALLEL, TAIL, WHEN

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
    parts = (_of_one_dose(part, endpoint, dose) for dose, part in arm.by_dose.items())
    return pd.concat(parts, ignore_index=True)


def _of_one_dose(arm: Arm, endpoint: str, dose: float) -> pd.DataFrame:
    active, placebo = arm.changes(endpoint)
    kinds = arm.active.groupby(WHEN)["baseline_kind"].max()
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
            "time_h": active.columns.get_level_values("time_h"),
            "n": effect.n.astype(int),
            **effect.columns("estimate", "lower", "upper"),
            "se": np.sqrt(effect.variance),
            "df": effect.df,
            "design": arm.design,
            **change.columns("change", "change_lower", "change_upper"),
            "placebo_n": control.n.astype(int),
            **control.columns("placebo_change", "placebo_lower", "placebo_upper"),
            "dose": dose,
            "day": active.columns.get_level_values("day"),
            "baseline": kinds.to_numpy(),
        }
    )
