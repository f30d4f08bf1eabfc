"""Signal to signal: resampling, filters, baseline and vector magnitude."""

from ecgqt.preprocess.baseline import remove_baseline
from ecgqt.preprocess.cleaning import bridge_gaps, clean, high_pass
from ecgqt.preprocess.fir import low_pass, resample
from ecgqt.preprocess.flutter.cancellation import cancel_flutter
from ecgqt.preprocess.leads import to_xyz, vector_magnitude
from ecgqt.preprocess.mains import remove_mains

__all__ = [
    "bridge_gaps",
    "cancel_flutter",
    "clean",
    "high_pass",
    "low_pass",
    "remove_baseline",
    "remove_mains",
    "resample",
    "to_xyz",
    "vector_magnitude",
]
