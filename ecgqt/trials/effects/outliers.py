"""Count the long QTc, and the large changes, on each treatment (ICH E14)."""

import pandas as pd

from ecgqt.trials.endpoints import CORRECTED

VALUE_LIMITS_MS = (450, 480, 500)  # ICH E14
CHANGE_LIMITS_MS = (30, 60)  # ICH E14


def count_outliers(points: pd.DataFrame, t_end: str) -> pd.DataFrame:
    """Return outliers.csv. Counts are cumulative, of replicate means strictly over a limit."""
    limits = [("value", limit) for limit in VALUE_LIMITS_MS]
    limits += [("change", limit) for limit in CHANGE_LIMITS_MS]
    endpoints = [name for name in CORRECTED if name == "qtcf" or points[name].notna().any()]
    rows = []
    for treatment, own in points.groupby("treatment", sort=False):
        subjects = own["subject"].to_numpy()
        for endpoint in endpoints:
            baseline = own[f"baseline_{endpoint}"].to_numpy()
            for measure, limit in limits:
                values = own[endpoint if measure == "value" else f"change_{endpoint}"]
                over, known = (values > limit).to_numpy(), values.notna().to_numpy()
                already = over & (baseline > limit) & (measure == "value")
                rows.append(
                    {
                        "treatment": treatment,
                        "endpoint": endpoint,
                        "measure": measure,
                        "over_ms": limit,
                        "subjects": len(set(subjects[over])),
                        "of_subjects": len(set(subjects[known])),
                        "over_at_baseline": len(set(subjects[already])),
                        "time_points": over.sum(),
                        "of_time_points": known.sum(),
                        "t_end": t_end,
                    }
                )
    return pd.DataFrame(rows)
