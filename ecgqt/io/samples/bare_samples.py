"""What tables and arrays share: samples whose unit is not stated, and rows that skip some."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ecgqt.io.contents import held

_WINDOW = 2000  # samples: a beat or more at the usual rates
_WINDOWS = 32
# An ECG spans about 1 mV, so each unit is given the spans from 0.02 to 20 mV.
_UNIT_BELOW = {"V": 0.02, "mV": 20.0, "uV": 20_000.0, "nV": np.inf}


def assumed_unit(leads: Sequence[np.ndarray]) -> tuple[str, str]:
    """Return the unit in which these signals have the size of an ECG, and a note that says so."""
    spans = []
    for lead in leads:
        for start in np.linspace(0, max(len(lead) - _WINDOW, 0), _WINDOWS, dtype=int):
            window = lead[start : start + _WINDOW]
            if (known := window[np.isfinite(window)]).size:
                spans.append(float(known.max()) - float(known.min()))
    spans = sorted(filter(None, spans))
    span = spans[len(spans) // 2] if spans else 1.0
    unit = next((unit for unit, limit in _UNIT_BELOW.items() if span < limit), "nV")
    return unit, (
        f"The file states no units. Unless --units gives them they are taken as {unit}, from the "
        "size of the signal; QT does not depend on the gain."
    )


def placed(
    leads: Sequence[np.ndarray], samples: NDArray[np.int64]
) -> Callable[[Sequence[int], int, int], ArrayLike]:
    """Return the `read` of leads whose rows fall at `samples`. A gap takes no memory."""
    signal = np.empty((len(leads), len(samples)), np.float32).T
    with np.errstate(over="ignore"):
        for column, lead in enumerate(leads):
            signal[:, column] = lead
    if samples[-1] == len(samples) - 1:
        return held(signal)

    def read(columns: Sequence[int], start: int, stop: int) -> ArrayLike:
        first, end = np.searchsorted(samples, [start, stop])
        window = np.full((stop - start, len(columns)), np.nan, np.float32)
        window[samples[first:end] - start] = signal[first:end, list(columns)]
        return window

    return read


def gap_notes(samples: NDArray[np.int64]) -> list[str]:
    """Say how many samples the rows skip."""
    gaps = np.count_nonzero(np.diff(samples) > 1)
    lost = samples[-1] + 1 - len(samples)
    return [f"Gaps between rows: {gaps}, with {lost} samples missing in all."] if gaps else []
