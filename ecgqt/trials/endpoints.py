"""What a trial estimates, and the columns and limits that its parts share."""

from typing import Any, NamedTuple

import pandas as pd

LIMIT_MS = 10.0  # ICH E14: the effect on QTc that a study sets out to exclude
TAIL = 0.05  # ICH E14: on each side of a 90% interval

PERIOD = ["subject", "treatment", "period"]
TIME_POINT = [*PERIOD, "time_h"]
INTERVALS = ["qt_ms", "rr_ms", "qrs_ms", "jtpeak_ms", "tpeak_tend_ms"]

CROSSOVER = "crossover"
PARALLEL = "parallel"
NO_PLACEBO = "no placebo"


class Endpoint(NamedTuple):
    """How an endpoint is shown, and its column in ecgs.csv."""

    label: str
    unit: str
    column: str


ENDPOINTS = {
    "qtcf": Endpoint("QTcF", "ms", "qtcf_ms"),
    "qtci": Endpoint("QTcI", "ms", "qtci_ms"),
    "hr": Endpoint("heart rate", "bpm", "hr_bpm"),
    "qrs": Endpoint("QRS", "ms", "qrs_ms"),
    "jtpeakc": Endpoint("J-Tpeakc", "ms", "jtpeakc_ms"),
    "tpeak_tend": Endpoint("Tpeak-Tend", "ms", "tpeak_tend_ms"),
}
CORRECTED = ("qtcf", "qtci")


def row_of_most(table: pd.DataFrame, values: "pd.Series[float]") -> "pd.Series[Any]":
    """Return the row of `table` at which `values` are largest."""
    return table.iloc[int(values.argmax())]
